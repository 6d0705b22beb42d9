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
from fracore._text import listed
from fracore.circuits._analyses.source_values import SourceValues, sample_sources
from fracore.circuits._cards import Cards, TranCard
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._equations.equilibrium import Equilibrium
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.rounding import Excitation
from fracore.circuits._equations.state_equations import check_state_count
from fracore.circuits._equations.transient_system import transient_system
from fracore.circuits._network import Network, Signal
from fracore.circuits._spelling import key
from fracore.circuits._waveforms import ExponentialTerm, Timing
from fracore.systems import StateSpace, dynamics_of, is_linear

# A shorter interval counts as this long, so that its reciprocal is finite.
_SHORTEST_INTERVAL = 1e-300
# A term of E x0 below this share of the largest in its row would lose too many digits in the sum.
_SMALL_CHARGE = 1e-4
# A .tran card's span is a whole number of steps if it misses one by at most this relative amount.
_WHOLE_STEPS_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Transient:
    """A run that can give any signal. It starts from the `operating_point`, or else from `x0`."""

    model: Model
    sources: SourceValues
    x0: Real
    operating_point: Equilibrium | None = None

    @without_float_warnings
    def solve(self, signals: Sequence[Signal]) -> Real:
        """Return signals at the output times, as (p, N)."""
        sources, point = self.sources, self.operating_point
        check_memory(3.0 * len(signals) * len(sources.grid), "the transient")
        # Only the change from an operating point is simulated, so a large bias costs no digits.
        u = sources.samples if point is None else sources.samples - sources.before_start[:, None]
        sizes = np.abs(u).max(axis=1)
        for source, term in sources.exponentials:
            sizes[source] += abs(term.amplitude)
        stays_at_rest = point is not None and not sizes.any()
        if signals and not stays_at_rest:
            values = self._simulate(signals, u, sizes)
        else:
            values = np.zeros((len(signals), len(sources.output_times)))
        if point is not None:
            values += point.values(signals)[:, None]
        return values

    def _simulate(self, signals: Sequence[Signal], u: Real, sizes: Real) -> Real:
        """Return the response to x0, the samples u and the exponential terms."""
        slowest, fastest = self._rate_range()
        excitation = Excitation(sizes=sizes, x0=self.x0, slowest=slowest, fastest=fastest)
        system, x0 = transient_system(self.model, signals, excitation)
        values = self._response_to_samples(system, x0[None], u[sizes != 0])
        times = self.sources.output_times
        for source, term in self.sources.exponentials:
            if not term.amplitude:
                continue
            later = times >= term.start
            # The system has an input only for each source that is not zero.
            column = int(np.count_nonzero(sizes[:source]))
            elapsed = times[later] - term.start
            values[:, later] += _response_to_exponential(system, term, elapsed, column=column)
        return values

    def _rate_range(self) -> tuple[float, float]:
        """Return the slowest and the fastest rate that the run can show."""
        grid = self.sources.grid
        span = float(grid[-1] - grid[0]) or 1.0
        steps = np.diff(grid)
        shortest_step = steps.min(where=steps > 0, initial=span)
        rates = [1 / max(shortest_step, _SHORTEST_INTERVAL)]
        rates += [abs(term.rate) for _, term in self.sources.exponentials]
        return 1 / max(span, _SHORTEST_INTERVAL), max(rates)

    def _response_to_samples(self, system: StateSpace, x0: Real, u: Real) -> Real:
        """Return the response to the (1, n) initial state x0 and to the samples u."""
        sources, dynamics = self.sources, dynamics_of(system)
        elapsed = sources.output_times - sources.grid[0]
        if _has_small_charge(system, x0):
            # E x0 would lose the small charge. So x - x0 is simulated, driven by a step of A x0.
            change = replace(dynamics.forced_transform(system.C), B={-1.0: system.A @ x0.T})
            forced = self._response_to_samples(system, 0 * x0, u)
            return np.asarray(forced + system.C @ x0.T + invert(change, elapsed)[:, 0])
        first = u[:, :1]
        if (u != first).any():
            values = dynamics.forced_response(
                (system.C, system.D),
                sources.grid,
                u=u,
                x0=x0,
                linear=sources.linear,
                steps=sources.steps,
            )
            return values[:, sources.output_indices]
        # A step response needs no grid, and is as accurate at early times as at late ones.
        free = dynamics.free_transform(system.C, x0)
        with_step = replace(free, B=collect([*free.B.items(), (-1.0, system.B @ first)]))
        return np.asarray(invert(with_step, elapsed)[:, 0] + system.D @ first)


def _has_small_charge(system: StateSpace, x0: Real) -> bool:
    """Tell whether a row of ``E x0`` adds a small charge or flux to a much larger one."""
    charges = np.abs(system.E * x0)
    largest = charges.max(axis=1, keepdims=True, initial=0)
    return bool(((charges > 0) & (charges < _SMALL_CHARGE * largest)).any())


def _response_to_exponential(
    system: StateSpace, term: ExponentialTerm, elapsed: Real, *, column: int
) -> Real:
    """Return the response to ``Re(amplitude (exp(rate t) - 1))`` at one input.

    That is the real part of the step response of ``z' = rate z + amplitude rate``, so the parts of
    z join the system as states of order 1.
    """
    rate, gain = complex(term.rate), complex(term.amplitude * term.rate)
    if rate.imag:
        generator = [[rate.real, -rate.imag], [rate.imag, rate.real]]
        generator_input = [gain.real, gain.imag]
        generator_poles = [rate, rate.conjugate()]
    else:
        generator = [[rate.real]]
        generator_input = [gain.real]
        generator_poles = [rate]
    n, added = system.nstates, len(generator)
    A = block_diag(system.A, np.array(generator))
    A[:n, n] = system.B[:, column]
    B = np.append(np.zeros(n), generator_input)
    C = np.pad(system.C, ((0, 0), (0, added)))
    C[:, n] = system.D[:, column]
    E = block_diag(system.E, np.eye(added))
    whole = StateSpace(A, B, C, order=np.append(system.order, [1] * added), E=E)
    dynamics = dynamics_of(whole)
    # A is block triangular, so no new search for poles is needed.
    dynamics.assume_poles(
        candidates=np.append(dynamics_of(system).poles.locations, generator_poles)
    )
    return dynamics.step_response((whole.C, whole.D), elapsed)[:, 0]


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
    check_state_count(len(network.reactive))
    if inputs is None:
        inputs = {}
    has_inputs = len(inputs) > 0
    times = _card_times(card) if t is None else _read_times(t, may_be_negative=has_inputs)
    given = _read_inputs(network, inputs, len(times))
    timing = Timing(card.step, card.stop) if card else Timing(0.0, abs(times[-1]) or 1.0)
    sources = sample_sources(
        list(network.sources.values()), times, given=given, linear=is_linear(hold), timing=timing
    )
    return _start(model, sources, cards, uic=uic)


def _start(model: Model, sources: SourceValues, cards: Cards, *, uic: bool | None) -> Transient:
    """Return the run from the initial conditions, or from the operating point, as SPICE chooses."""
    network, card = model.network, cards.tran
    states = {k: element.ic for k, element in network.reactive.items() if element.ic is not None}
    nodes = {network.node(name): value for name, value in cards.initial.items()}
    if uic is None and card is not None:
        uic = card.uic
        if states and not uic:
            warn(
                f"the ic= of {listed(network.names(states))} is ignored, as in SPICE, because the "
                ".tran card has no uic"
            )
    if uic:
        return Transient(model, sources, _initial_conditions(network, states, nodes))
    # The ic= values are held only if neither the call nor a card says anything of uic.
    if uic is not None:
        states = {}
    point = model.equilibrium(sources.before_start.tolist(), held_nodes=nodes, held_states=states)
    if nodes or states:
        # The held values are let go at the start, so the circuit is not at rest there.
        return Transient(model, sources, point.values(network.states()))
    return Transient(model, sources, np.zeros(len(network.reactive)), operating_point=point)


def _initial_conditions(
    network: Network, states: Mapping[int, float], nodes: Mapping[int, float]
) -> Real:
    """Return the state that ``uic`` starts from: ``ic=``, or else what ``.ic`` implies."""
    x0 = np.zeros(len(network.reactive))
    for k, (branch, element) in enumerate(network.reactive.items()):
        if branch in states:
            x0[k] = states[branch]
        elif element._state is VOLTAGE:
            a, b = network.edges[branch]
            x0[k] = nodes.get(a, 0.0) - nodes.get(b, 0.0)
    return x0


def _read_times(t: ArrayLike, *, may_be_negative: bool) -> Real:
    times = np.array(as_times(t))
    if times[0] < 0 and not may_be_negative:
        raise ValueError(f"a transient starts at 0, so t must not be negative, got {times[0]}")
    return times


def _card_times(card: TranCard | None) -> Real:
    if card is None:
        raise ValueError("there are no times to simulate: pass t, or add a .tran card")
    steps = (card.stop - card.start) / card.step
    check_memory(8 * steps, f"a .tran card of {steps:.3g} steps")
    if math.isclose(steps, round(steps), rel_tol=_WHOLE_STEPS_TOLERANCE):
        return np.linspace(card.start, card.stop, round(steps) + 1)
    return np.append(card.start + card.step * np.arange(math.ceil(steps)), card.stop)


def _read_inputs(network: Network, inputs: Mapping[str, ArrayLike], count: int) -> dict[int, Real]:
    """Return the samples that drive sources, with the sources counted from 0."""
    if not isinstance(inputs, Mapping):
        raise TypeError(f"inputs must map names of sources to samples, got {type(inputs).__name__}")
    names = network.names(network.sources)
    numbers = {key(name): k for k, name in enumerate(names)}
    given = {}
    for name, samples in inputs.items():
        source = numbers.get(key(str(name)))
        if source is None:
            raise ValueError(
                f"there is no source {name!r}; the circuit has {listed(names) or 'none'}"
            )
        if source in given:
            raise ValueError(f"inputs names the source {name} twice")
        values = as_real(samples, f"inputs[{name!r}]")
        if values.shape not in ((), (count,)):
            raise ValueError(
                f"inputs[{name!r}] must hold one value for each of the {count} times, or be a "
                f"constant; got shape {values.shape}"
            )
        given[source] = np.broadcast_to(values, count)
    return given
