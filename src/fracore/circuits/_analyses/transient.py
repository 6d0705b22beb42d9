"""Transients: where they start, and the response to the sources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from fracore._arguments.arrays import as_real
from fracore._arguments.memory import check_memory
from fracore._arguments.vectors import as_times
from fracore._arrays import Real, without_float_warnings
from fracore._errors import warn
from fracore._laplace.inversion import invert
from fracore._resolvent.power_sums import collect
from fracore.circuits._analyses.drive import Drive, drive
from fracore.circuits._cards import Cards, TranCard
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._equations.equilibrium import Equilibrium
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.state_equations import check_size
from fracore.circuits._network import Network, Signal, listed
from fracore.circuits._spelling import key
from fracore.circuits._waveforms import Burst, Defaults
from fracore.systems import StateSpace, dynamics_of, is_linear


@dataclass(frozen=True)
class Transient:
    """A run that can give any signal. It starts from the `resting` point, or else from `x0`."""

    model: Model
    drive: Drive
    x0: Real
    resting: Equilibrium | None

    @without_float_warnings
    def solve(self, signals: Sequence[Signal]) -> Real:
        """Return signals at the output times, as (p, N)."""
        drive = self.drive
        times = drive.grid[drive.shown]
        check_memory(3.0 * len(signals) * len(drive.grid), "the transient")
        # Only the change from an operating point is simulated, so a large bias costs no digits.
        u = drive.samples - drive.rest[:, None] if self.resting else drive.samples
        sizes = np.abs(u).max(axis=1)
        for source, burst in drive.bursts:
            sizes[source] += abs(burst.amplitude)
        out = np.zeros((len(signals), len(times)))
        if signals and (sizes.any() or not self.resting):
            system, x0 = self.model.faithful_system(signals, sizes, self.x0, *self._rates())
            out = self._held(system, x0[None], u[sizes != 0])
            for source, burst in drive.bursts:
                if burst.amplitude:
                    later = times >= burst.start
                    column = int(np.count_nonzero(sizes[:source]))
                    out[:, later] += _burst(system, column, burst, times[later] - burst.start)
        if self.resting:
            out += self.resting.values(signals)[:, None]
        return out

    def _rates(self) -> tuple[float, float]:
        """Return the slowest and the fastest rate that the run can show."""
        grid = self.drive.grid
        steps, span = np.diff(grid), float(grid[-1] - grid[0]) or 1.0
        fastest = 1 / max(steps.min(where=steps > 0, initial=span), 1e-300)
        return 1 / max(span, 1e-300), max([fastest, *(abs(b.rate) for _, b in self.drive.bursts)])

    def _held(self, system: StateSpace, x0: Real, u: Real) -> Real:
        """Return the response to x0 and the held samples."""
        drive = self.drive
        elapsed = drive.grid[drive.shown] - drive.grid[0]
        charges = np.abs(system.E * x0)
        if ((charges > 0) & (charges < 1e-4 * charges.max(axis=1, keepdims=True, initial=0))).any():
            # E x0 would lose a small charge beside a large one, so x - x0 is simulated instead.
            change = replace(
                dynamics_of(system).forced_transform(system.C), B={-1.0: system.A @ x0.T}
            )
            forced = self._held(system, 0 * x0, u)
            return np.asarray(forced + system.C @ x0.T + invert(change, elapsed)[:, 0])
        if (u != u[:, :1]).any():
            values = dynamics_of(system).forced_response(
                (system.C, system.D), drive.grid, u=u, x0=x0, linear=drive.linear
            )
            return values[:, drive.shown]
        # A step response needs no grid, and is as accurate at early times as at late ones.
        free = dynamics_of(system).free_transform(system.C, x0)
        both = replace(free, B=collect([*free.B.items(), (-1.0, system.B @ u[:, :1])]))
        return np.asarray(invert(both, elapsed)[:, 0] + system.D @ u[:, :1])


def _burst(system: StateSpace, column: int, burst: Burst, elapsed: Real) -> Real:
    """Return the response to ``Re(amplitude (exp(rate t) - 1))``, made by states of order 1."""
    rate, push = complex(burst.rate), complex(burst.amplitude * burst.rate)
    k, n = 2 if rate.imag else 1, system.nstates
    A = block_diag(system.A, np.array([[rate.real, -rate.imag], [rate.imag, rate.real]])[:k, :k])
    A[:n, n] = system.B[:, column]
    C = np.pad(system.C, ((0, 0), (0, k)))
    C[:, n] = system.D[:, column]
    B, order = np.append(np.zeros(n), [push.real, push.imag][:k]), np.append(system.order, [1] * k)
    whole = StateSpace(A, B, C, order=order, E=block_diag(system.E, np.eye(k)))
    return dynamics_of(whole).step_response((whole.C, whole.D), elapsed)[:, 0]


def prepare_transient(
    model: Model,
    cards: Cards,
    t: ArrayLike | None,
    *,
    inputs: Mapping[str, ArrayLike] | None,
    hold: str,
    uic: bool | None,
) -> Transient:
    """Read the arguments of `Circuit.transient`, and find where the run starts."""
    network, card = model.network, cards.tran
    check_size(len(network.reactive))
    times = _output_times(card, t, inputs is not None and len(inputs) > 0)
    logs = _logs(network, {} if inputs is None else inputs, len(times))
    defaults = Defaults(card.step, card.stop) if card else Defaults(0.0, abs(times[-1]) or 1.0)
    sources = drive(list(network.sources.values()), logs, times, is_linear(hold), defaults)
    stated = {k: store.ic for k, store in network.reactive.items() if store.ic is not None}
    nodes = {network.node(name): value for name, value in cards.initial.items()}
    if uic or (uic is None and card and card.uic):
        return Transient(model, sources, _initial_conditions(network, stated, nodes), None)
    if stated and (card or uic is not None):
        if uic is None:
            warn(
                f"the ic= of {listed(network.names(stated))} is ignored, as in SPICE, because the "
                ".tran card has no uic"
            )
        stated = {}
    point = model.equilibrium(sources.rest.tolist(), nodes, stated)
    if nodes or stated:
        return Transient(model, sources, point.values(network.states()), None)
    return Transient(model, sources, np.zeros(len(network.reactive)), point)


def _initial_conditions(
    network: Network, stated: Mapping[int, float], nodes: Mapping[int, float]
) -> Real:
    """Return the state that ``uic`` starts from: ``ic=``, or else what ``.ic`` implies."""
    x0 = np.zeros(len(network.reactive))
    for place, (k, store) in enumerate(network.reactive.items()):
        a, b = (nodes.get(node, 0.0) for node in network.edges[k])
        x0[place] = stated.get(k, a - b if store._state is VOLTAGE else 0.0)
    return x0


def _output_times(card: TranCard | None, t: ArrayLike | None, logged: bool) -> Real:
    if t is not None:
        times = np.array(as_times(t))
        if times[0] < 0 and not logged:
            raise ValueError(f"a transient starts at 0, so t must not be negative, got {times[0]}")
        return times
    if card is None:
        raise ValueError("there are no times to simulate: pass t, or add a .tran card")
    steps = (card.stop - card.start) / card.step
    check_memory(8 * steps, f"a .tran card of {steps:.3g} steps")
    if math.isclose(steps, round(steps), rel_tol=1e-12):
        return np.linspace(card.start, card.stop, round(steps) + 1)
    return np.append(card.start + card.step * np.arange(math.ceil(steps)), card.stop)


def _logs(network: Network, inputs: Mapping[str, ArrayLike], count: int) -> dict[int, Real]:
    """Return the samples that drive sources, by the sources' places."""
    if not isinstance(inputs, Mapping):
        raise TypeError(f"inputs must map names of sources to samples, got {type(inputs).__name__}")
    names, logs = network.names(network.sources), {}
    places = {key(name): k for k, name in enumerate(names)}
    for name, samples in inputs.items():
        place = places.get(key(str(name)))
        if place is None:
            raise ValueError(
                f"there is no source {name!r}; the circuit has {listed(names) or 'none'}"
            )
        if place in logs:
            raise ValueError(f"inputs names the source {name} twice")
        values = as_real(samples, f"inputs[{name!r}]")
        if values.shape not in ((), (count,)):
            raise ValueError(
                f"inputs[{name!r}] must hold one value for each of the {count} times, or be a "
                f"constant; got shape {values.shape}"
            )
        logs[place] = np.broadcast_to(values, count)
    return logs
