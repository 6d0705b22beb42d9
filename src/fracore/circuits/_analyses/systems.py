"""The state equations that are handed out, checked at every time scale of their circuit."""

import contextlib
from collections.abc import Sequence

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
from fracore._numerics.generic import generic_numbers
from fracore.circuits._analyses.sweeps import spanning_points
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.rounding import (
    Excitation,
    Points,
    differences_at,
    largest_ratio,
    may_shift_resonance,
    ray,
    resonances,
)
from fracore.circuits._equations.unrounded import unrounded_size, unrounded_system
from fracore.circuits._network import Network, Signal
from fracore.systems import MOST_STATES, StateSpace, dynamics_of

# With no horizon to go by, a mode is followed for at most so many radians.
_MOST_RADIANS = 1e4
# Rounding harms the slowest resonances most, and so many of them are checked.
_MOST_RESONANCES = 12
# The poles of a larger system take longer to find than its equations do.
_MOST_STATES_FOR_POLES = 200


def _test_points(system: StateSpace, network: Network, excitation: Excitation) -> Points:
    """Return the ray, and the slowest resonances if the eigenvalues of a small matrix give them."""
    points = ray(excitation)
    has_one_order = len(dynamics_of(system).poles.pencil.dynamic_orders) <= 1
    has_cheap_poles = has_one_order and system.nstates <= _MOST_STATES_FOR_POLES
    if has_cheap_poles and may_shift_resonance(system, network, excitation.slowest):
        # Equations whose eigenvalues are lost in rounding are still returned.
        with contextlib.suppress(AccuracyError):
            ringing = resonances(system, excitation.slowest, _MOST_RADIANS)
            slow = (each[:_MOST_RESONANCES] for each in ringing)
            points = Points._make(map(np.append, points, slow))
    return points


def _error_of(
    system: StateSpace, model: Model, signals: Sequence[Signal], *, sizes: Real, x0: Real
) -> float:
    """Return the relative error of the response to steps of some sizes, and to a state x0."""
    if not system.nstates or not signals:
        return 0.0
    slowest, fastest = np.abs(spanning_points(model.network, 2))
    # All the reactive elements together may be slower than any one of them.
    slowest /= max(len(x0), 1) ** 2
    excitation = Excitation(sizes=sizes, x0=x0, slowest=slowest, fastest=fastest)
    start = np.zeros(system.nstates)
    if x0.any():
        start[: len(x0)] = x0
    points = _test_points(system, model.network, excitation)
    found = differences_at(
        points, system, start, model=model, signals=signals, excitation=excitation
    )
    # Each output is judged by its peak, wherever it is not negligible in the circuit.
    errors = np.where(found.magnitudes < found.sizes, 0.0, found.errors)
    return largest_ratio(errors.max(axis=0), found.sizes.max(axis=0))


def _warn_of_rounding(error: float) -> None:
    if not CONTINUOUS_RESPONSE.is_met(error):
        warn_accuracy(
            f"the circuit's values are so far apart that its state equations, once rounded to "
            f"doubles, are accurate to only {error:.0e}; the circuit's own transient, ac and "
            "impedance avoid this"
        )


def check_rounding(
    system: StateSpace, model: Model, signals: Sequence[Signal], *, has_own_states: bool
) -> None:
    """Warn if rounding has spoilt a system from all the sources to some signals.

    If there are no sources, it is judged by a free response, provided that it `has_own_states`.
    """
    network = model.network
    sizes, x0 = np.ones(len(network.sources)), np.zeros(len(network.reactive))
    if has_own_states and not network.sources:
        x0 = _generic_state(model)
    _warn_of_rounding(_error_of(system, model, signals, sizes=sizes, x0=x0))


def _generic_state(model: Model) -> Real:
    """Return an initial state that excites every mode."""
    return np.asarray(2 + generic_numbers(len(model.network.reactive)))


def accurate_system(model: Model, signals: Sequence[Signal], source: int | None) -> StateSpace:
    """Return the system from one source, or from none, to some signals.

    Where rounding would spoil it, the resistors' currents follow its states as algebraic ones.
    """
    network = model.network
    inputs = [] if source is None else [source]
    sizes = np.zeros(len(network.sources))
    sizes[inputs] = 1
    x0 = _generic_state(model) if source is None else np.zeros(len(network.reactive))
    system = model.equations.system(signals, inputs)
    error = _error_of(system, model, signals, sizes=sizes, x0=x0)
    can_enlarge = unrounded_size(model.tableau) + len(signals) <= MOST_STATES
    if can_enlarge and not CONTINUOUS_RESPONSE.is_met(error):
        return unrounded_system(model.tableau, signals, inputs, sums_as_states=True)
    _warn_of_rounding(error)
    return system
