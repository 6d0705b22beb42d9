"""The search for ladders with which a circuit's signals meet a tolerance.

Each fractional element becomes a ladder that approximates ``s^order`` over the band. The error of
the whole circuit is then measured. If it is too large, the ladders are made more accurate, and if
they have made a stable circuit unstable, their band is widened.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracore._arrays import Complex, Mask, Real
from fracore._errors import AccuracyError, NetlistError, warn
from fracore._numerics.rational.band import Target, resonance_frequencies
from fracore._numerics.rational.powers import LEAST_ERROR, power_ladder
from fracore._text import listed
from fracore.analysis import is_stable
from fracore.circuits._analyses.sweeps import source_phasors
from fracore.circuits._cards import Cards
from fracore.circuits._elements.passive import ReactiveElement
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.phasors import Solution
from fracore.circuits._network import Network, Signal
from fracore.circuits._synthesis.ladders import Accuracy, LadderModel, with_ladders
from fracore.systems import MOST_STATES, dynamics_of

# Above this many states the poles cost more than the whole search; the grid then finds resonances.
_MOST_STATES_FOR_POLES = 60
# This share of the circuit's largest voltage, or current, is rounding noise.
_NOISE = 1e-14
# So many frequencies decide whether an input reaches any fractional element.
_REACH_SAMPLES = 9
# A signal is never asked to be more accurate than this many times its own rounding error.
_ROUNDING_MARGIN = 10
# A state whose operating point changes by more than this share has moved.
_MOVED = 1e-6

# The first ladders aim this factor below the tolerance.
_FIRST_MARGIN = 1.003
# After a miss, their error is scaled by the ratio of the tolerance to the circuit's error, times
# the slack, but by a factor within the two limits.
_TIGHTENING_SLACK = 1.2
_LEAST_TIGHTENING, _MOST_TIGHTENING = 0.9, 1e-3
# After a loss of stability, each end of their band moves out by a factor, and their error is cut.
_WIDENING = 100.0
_TIGHTENING_WHEN_WIDENED = 3
_MOST_WIDENINGS = 6


def approximate_circuit(
    model: Model, cards: Cards, accuracy: Accuracy, *, signals: list[Signal] | None = None
) -> tuple[LadderModel, Cards]:
    """Return the model and the cards of `Circuit.approximate`.

    The tolerance holds for the given `signals`, or by default for all.
    """
    low, high = accuracy.angular_band
    tolerance = accuracy.tolerance
    fractional = _fractional_elements(model.network)
    if not fractional:
        return with_ladders(model, cards, ladders={})
    # This refuses a circuit that has no unique solution.
    model.equilibrium([0.0] * len(model.network.sources))
    signals = signals or _checked_signals(model.network, cards)
    target = _target(model, signals, fractional, band=(low, high), tolerance=tolerance)

    ladder_tolerance = tolerance / _FIRST_MARGIN
    widening = 1.0
    while True:
        ladders, errors = {}, {}
        for order in {element.order for element in fractional}:
            ladders[order], errors[order] = power_ladder(
                order, low / widening, high * widening, tolerance=ladder_tolerance
            )
        by_name = {element.name: ladders[element.order] for element in fractional}
        candidate, new_cards = with_ladders(model, cards, by_name)
        new_signals = _corresponding(signals, model.network, candidate.network)
        sample = partial(_values_and_errors, candidate, new_signals, fractional)
        peak = target.measure(sample, np.zeros(0), tolerance)

        if peak.error > tolerance:
            if ladder_tolerance <= LEAST_ERROR:
                input_count = target.values.shape[1] // len(signals)
                name = signals[peak.function // input_count].name
                raise AccuracyError(
                    f"even the longest ladders leave an error of {peak.error:.1e} in {name} at "
                    f"{peak.omega / (2 * math.pi):.6g} Hz; raise the tolerance, or leave that "
                    "frequency out of the band"
                )
            reached = min(ladder_tolerance, max(errors.values()))
            factor = _TIGHTENING_SLACK * tolerance / peak.error
            ladder_tolerance = reached * min(_LEAST_TIGHTENING, max(factor, _MOST_TIGHTENING))
        elif _loses_stability(model, candidate):
            if widening >= _WIDENING**_MOST_WIDENINGS:
                raise AccuracyError(
                    "the circuit is stable, but every version with ladders that was tried is not; "
                    "choose a band that covers the frequencies at which its feedback acts"
                )
            widening *= _WIDENING
            ladder_tolerance /= _TIGHTENING_WHEN_WIDENED
        else:
            _warn_if_operating_point_moves(model, candidate)
            candidate.error = peak.error
            return candidate, new_cards


def _fractional_elements(network: Network) -> list[ReactiveElement]:
    """Return the elements that need ladders, or refuse those that have none."""
    elements = [each for each in network.reactive.values() if each.order != 1 and each.value]
    coupled: set[str] = set()
    for coupling, first, second in network.couplings:
        if coupling.value:
            coupled.update(network.names([first, second]))
    refusals = {
        "an order above 1, which gives out energy": [e.name for e in elements if e.order > 1],
        "a negative value": [e.name for e in elements if e.value < 0],
        "a fractional order and a mutual inductance": [
            e.name for e in elements if e.name in coupled
        ],
    }
    for reason, names in refusals.items():
        if names:
            raise NetlistError(
                f"no ladder of positive elements stands for {listed(names)}, with {reason}. "
                "fc.approximate(circuit.state_space(), band) gives an order-1 system instead."
            )
    return elements


def _checked_signals(network: Network, cards: Cards) -> list[Signal]:
    """Return the node voltages, the currents, the states and whatever the cards print."""
    printed = [network.signal(name) for names in cards.probes.values() for name in names]
    signals = [*network.node_voltages(), *network.currents(), *network.states(), *printed]
    return list(dict.fromkeys(signals))


def _corresponding(signals: list[Signal], old: Network, new: Network) -> list[Signal]:
    """Return the same signals in a network whose nodes and branches have other numbers."""
    result = []
    for signal in signals:
        if signal.branch is None:
            a, b = (new.node(old.nodes[node]) for node in signal.nodes)
            result.append(new.voltage(a, b))
        else:
            result.append(new.signal(signal.name))
    return result


def _responses(
    model: Model, signals: list[Signal], fractional: Sequence[ReactiveElement], omega: Real
) -> Solution:
    """Return (N, p, q) signals for q inputs: each source, and all the AC values together.

    Without sources, a current is driven between the nodes of each fractional element instead.
    """
    network, phasors = model.network, model.phasors
    if network.sources:
        inputs = np.eye(len(network.sources), dtype=complex)
        ac_sources = [source for source in network.sources.values() if source.ac]
        if len(ac_sources) > 1:
            inputs = np.column_stack([inputs, source_phasors(network)])
        rhs = phasors.source_rhs(inputs)
    else:
        ends = [(network.node(element.a), network.node(element.b)) for element in fractional]
        rhs = phasors.injection_rhs([network.voltage(a, b) for a, b in ends])
    return phasors.solve((1j * omega).astype(complex), rhs, signals)


def _by_frequency(solution: Solution) -> Solution:
    """Give each pair of a signal and an input one column."""
    shape = len(solution.values), -1
    values, errors, sizes = solution
    return Solution(values.reshape(shape), errors.reshape(shape), sizes.reshape(shape))


def _values_and_errors(
    model: Model, signals: list[Signal], fractional: Sequence[ReactiveElement], omega: Real
) -> tuple[Complex, Real]:
    solution = _by_frequency(_responses(model, signals, fractional, omega=omega))
    return solution.values, solution.errors


def _target(
    model: Model,
    signals: list[Signal],
    fractional: Sequence[ReactiveElement],
    *,
    band: tuple[float, float],
    tolerance: float,
) -> Target:
    """Return the responses of the fractional circuit, with the sizes to judge errors by."""
    low, high = band
    unaffected = _unaffected_inputs(model, fractional, np.geomspace(low, high, _REACH_SAMPLES))
    is_ignored = np.tile(unaffected, len(signals))

    def sample(omega: Real) -> tuple[Complex, Real]:
        values, errors, sizes = _by_frequency(_responses(model, signals, fractional, omega=omega))
        sizes = np.maximum(sizes, _ROUNDING_MARGIN * errors / tolerance)
        return values, np.where(is_ignored, np.inf, sizes)

    return Target(sample, low, high, seeds=_resonances(model))


def _unaffected_inputs(model: Model, fractional: Sequence[ReactiveElement], omega: Real) -> Mask:
    """Mark the inputs that reach no fractional element, such as a cell's own voltage.

    No ladder changes their responses, many of which are nothing but rounding noise.
    """
    network = model.network
    branches = [k for k, element in network.reactive.items() if element in fractional]

    def is_noise(own: list[Signal], others: list[Signal]) -> Mask:
        sizes = np.abs(_responses(model, own + others, fractional, omega=omega).values)
        largest_own = sizes[:, : len(own)].max(axis=1)
        return np.asarray((largest_own <= _NOISE * sizes.max(axis=1)).all(axis=0))

    voltages = [network.voltage(*network.edges[k]) for k in branches]
    currents = [network.current(k) for k in branches]
    return is_noise(voltages, network.node_voltages()) | is_noise(currents, network.currents())


def _resonances(model: Model) -> Real:
    """Return frequencies across the sharp peaks of a circuit, if it may have any."""
    reactive = model.network.reactive.values()
    has_capacitors_and_inductors = len({element._state for element in reactive}) > 1
    may_resonate = has_capacitors_and_inductors or model.network.may_be_active
    if not may_resonate or len(reactive) > _MOST_STATES_FOR_POLES:
        return np.zeros(0)
    try:
        return resonance_frequencies(dynamics_of(model.equations.system([])).poles.locations)
    except AccuracyError:
        return np.zeros(0)


def _loses_stability(old: Model, new: Model) -> bool:
    if not old.network.may_be_active:
        return False
    if len(new.network.reactive) > MOST_STATES:
        warn(f"with more than {MOST_STATES} states, the stability of the result is not checked")
        return False
    return not is_stable(new.equations.system([])) and bool(is_stable(old.equations.system([])))


def _warn_if_operating_point_moves(old: Model, new: Model) -> None:
    """Warn if charge divides otherwise, as it may between capacitors of different orders."""
    dc_values = [source.value for source in old.network.sources.values()]
    try:
        point = old.equilibrium(dc_values)
    except NetlistError:
        return
    if point.is_unique:
        return
    states = old.network.states()
    before = point.values(states)
    after = new.equilibrium(dc_values).values(_corresponding(states, old.network, new.network))
    has_moved = np.abs(after - before) > _MOVED * (np.abs(before) + np.abs(after))
    if has_moved.any():
        warn(
            f"no resistor fixes {listed(states[k].name for k in np.flatnonzero(has_moved))} at "
            "DC, so the ladders have another operating point; add a leak, or start with uic"
        )
