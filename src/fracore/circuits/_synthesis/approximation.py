"""The search for ladders with which a circuit's signals meet a tolerance."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import as_band
from fracore._arguments.scalars import as_relative_tolerance
from fracore._arrays import Complex, Mask, Real
from fracore._errors import AccuracyError, NetlistError, warn
from fracore._numerics.rational.band import Target, resonance_frequencies
from fracore._numerics.rational.powers import LEAST_ERROR, power_ladder
from fracore.analysis import is_stable
from fracore.circuits._analyses.sweeps import source_phasors
from fracore.circuits._cards import Cards
from fracore.circuits._elements.passive import ReactiveElement
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.phasors import Solution
from fracore.circuits._network import Network, Signal, listed
from fracore.circuits._synthesis.ladders import LadderModel, with_ladders
from fracore.systems import MOST_STATES, dynamics_of

# Above this many states the poles cost more than the whole search; the grid then finds resonances.
_MOST_STATES_FOR_POLES = 60
_MOST_WIDENINGS = 6
# This share of the circuit's largest voltage, or current, is rounding noise.
_NOISE = 1e-14


def _fractional(network: Network) -> list[ReactiveElement]:
    """Return the elements that need ladders, or refuse those that have none."""
    stores = [store for store in network.reactive.values() if store.order != 1 and store.value]
    pairs = [pair for coupling, *pair in network.couplings if coupling.value]
    coupled = {network.branches[k].name for pair in pairs for k in pair}
    refusals = {
        "an order above 1, which gives out energy": [s for s in stores if s.order > 1],
        "a negative value": [s for s in stores if s.value < 0],
        "a fractional order and a mutual inductance": [s for s in stores if s.name in coupled],
    }
    for reason, refused in refusals.items():
        if refused:
            raise NetlistError(
                f"no ladder of positive elements stands for {listed(s.name for s in refused)}, "
                f"with {reason}. fc.approximate(circuit.state_space(), band) gives an order-1 "
                "system instead."
            )
    return stores


def _watched(network: Network, cards: Cards) -> list[Signal]:
    """Return the node voltages, the currents, the states and whatever the cards print."""
    probes = [network.signal(name) for names in cards.probes.values() for name in names]
    currents = map(network.current, range(len(network.branches)))
    return list(dict.fromkeys([*network.node_voltages(), *currents, *network.states(), *probes]))


def _same_signals(signals: list[Signal], old: Network, new: Network) -> list[Signal]:
    return [
        new.voltage(*(new.node(old.nodes[node]) for node in signal.nodes))
        if signal.branch is None
        else new.signal(signal.name)
        for signal in signals
    ]


def _solve(
    model: Model, signals: list[Signal], ports: Sequence[ReactiveElement], omega: Real
) -> Solution:
    """Return the signals for each source, and for all AC values together.

    Without sources, a current is driven between the nodes of each of the `ports` instead.
    """
    network, phasors = model.network, model.phasors
    if network.sources:
        inputs = np.eye(len(network.sources), dtype=complex)
        if sum(source.ac != 0 for source in network.sources.values()) > 1:
            inputs = np.column_stack([inputs, source_phasors(network)])
        rhs = phasors.driving(inputs)
    else:
        across = [network.voltage(network.node(port.a), network.node(port.b)) for port in ports]
        rhs = phasors.injecting(across)
    values, noise, sizes = phasors.solve((1j * omega).astype(complex), rhs, signals)
    shape = len(omega), -1
    return Solution(values.reshape(shape), noise.reshape(shape), sizes.reshape(shape))


def _values(
    model: Model, signals: list[Signal], ports: Sequence[ReactiveElement], omega: Real
) -> tuple[Complex, Real]:
    return _solve(model, signals, ports, omega)[:2]


def _idle(model: Model, stores: Sequence[ReactiveElement], omega: Real) -> Mask:
    """Mark the inputs of `_solve` that reach no fractional element, such as a cell's own voltage.

    No ladder changes their signals, many of which are nothing but rounding noise.
    """
    network = model.network
    places = [k for k, store in network.reactive.items() if store in stores]
    voltages = [network.voltage(*network.edges[k]) for k in places] + network.node_voltages()
    currents = [network.current(k) for k in (*places, *range(len(network.branches)))]
    quiet = []
    for signals in voltages, currents:
        found = _solve(model, signals, stores, omega).values
        sizes = np.abs(found).reshape(len(omega), len(signals), -1)
        quiet.append((sizes[:, : len(places)].max(axis=1) <= _NOISE * sizes.max(axis=1)).all(0))
    return np.asarray(quiet[0] | quiet[1])


def _resonances(model: Model) -> Real:
    stores = model.network.reactive.values()
    quiet = len({store._state for store in stores}) < 2 and not _is_active(model.network)
    if not quiet and len(stores) <= _MOST_STATES_FOR_POLES:
        with suppress(AccuracyError):
            return resonance_frequencies(dynamics_of(model.equations.system([])).poles.locations)
    return np.zeros(0)


def _is_active(network: Network) -> bool:
    """Tell whether anything could make the circuit unstable."""
    return bool(network.couplings) or any(branch._is_active for branch in network.branches)


def _loses_stability(old: Model, new: Model) -> bool:
    if not _is_active(old.network):
        return False
    if len(new.network.reactive) > MOST_STATES:
        warn(f"with more than {MOST_STATES} states, the stability of the result is not checked")
        return False
    return not is_stable(new.equations.system([])) and bool(is_stable(old.equations.system([])))


def _compare_operating_points(old: Model, new: Model) -> None:
    """Warn if charge divides otherwise, as it may between capacitors of different orders."""
    values, signals = [s.value for s in old.network.sources.values()], old.network.states()
    try:
        point = old.equilibrium(values)
    except NetlistError:
        return
    if not point.unique:
        before = point.values(signals)
        after = new.equilibrium(values).values(_same_signals(signals, old.network, new.network))
        moved = np.abs(after - before) > 1e-6 * (np.abs(before) + np.abs(after))
        if moved.any():
            warn(
                f"no resistor fixes {listed(signals[k].name for k in np.flatnonzero(moved))} at "
                "DC, so the ladders have another operating point; add a leak, or start with uic"
            )


def approximate_circuit(
    model: Model, cards: Cards, band: ArrayLike, tolerance: float
) -> tuple[LadderModel, Cards]:
    """Return the model and the cards of `Circuit.approximate`."""
    low, high = (2 * math.pi * end for end in as_band(band))
    tolerance, network = as_relative_tolerance(tolerance), model.network
    stores = _fractional(network)
    build = partial(with_ladders, [p for e in model.elements for p in e._parts()], network, cards)
    if not stores:
        return build({})
    # This refuses a circuit that has no unique solution.
    model.equilibrium([0.0] * len(network.sources))
    signals = _watched(network, cards)
    idle = np.tile(_idle(model, stores, np.geomspace(low, high, 9)), len(signals))

    def sample(omega: Real) -> tuple[Complex, Real]:
        values, noise, sizes = _solve(model, signals, stores, omega)
        return values, np.where(idle, np.inf, np.maximum(sizes, 10 * noise / tolerance))

    target = Target(sample, low, high, _resonances(model))
    each, margin = tolerance / 1.003, 1.0
    while True:
        found = {
            order: power_ladder(order, low / margin, high * margin, each)
            for order in {store.order for store in stores}
        }
        new, new_cards = build({store.name: found[store.order][0] for store in stores})
        solve = partial(_values, new, _same_signals(signals, network, new.network), stores)
        peak = target.measure(solve, np.zeros(0), tolerance)
        if peak.error > tolerance:
            if each <= LEAST_ERROR:
                name = signals[peak.function * len(signals) // target.values.shape[1]].name
                raise AccuracyError(
                    f"even the longest ladders leave an error of {peak.error:.1e} in {name} at "
                    f"{peak.omega / (2 * math.pi):.6g} Hz; raise the tolerance, or leave that "
                    "frequency out of the band"
                )
            reached = min(each, max(error for _, error in found.values()))
            each = reached * min(0.9, max(1.2 * tolerance / peak.error, 1e-3))
        elif _loses_stability(model, new):
            if margin >= 100.0**_MOST_WIDENINGS:
                raise AccuracyError(
                    "the circuit is stable, but every version with ladders that was tried is not; "
                    "choose a band that covers the frequencies at which its feedback acts"
                )
            margin, each = 100 * margin, each / 3
        else:
            _compare_operating_points(model, new)
            new.error = peak.error
            return new, new_cards
