"""The choice of state equations for a transient.

An entry of A is a rounded sum, which loses a tiny conductance beside a huge one. So the reduced
equations are compared with sparse solves of the tableau, over the rates that the transient spans
and at its resonances. Where they differ, a larger descriptor system with no sums takes over: the
unrounded system.
"""

from collections.abc import Sequence

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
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
from fracore.circuits._network import Signal
from fracore.systems import MOST_STATES, StateSpace

# Up to this size the unrounded system costs little, so a smaller error is reason enough to use it.
_CHEAP_SIZE = 40
_ALLOWED_ERROR_IF_CHEAP = 2e-13
# Otherwise the equations may take a third of the error that a response is allowed.
_ALLOWED_ERROR = CONTINUOUS_RESPONSE.promised / 3
# An error at a resonance is that of the response itself, so it needs less of a margin.
_ALLOWED_AT_RESONANCE = CONTINUOUS_RESPONSE.promised / 10


def transient_system(
    model: Model, signals: Sequence[Signal], excitation: Excitation
) -> tuple[StateSpace, Real]:
    """Return a system that is accurate for an excitation, and that system's initial state.

    Its inputs are the sources whose size is not zero.
    """
    x0 = excitation.x0
    driven = np.flatnonzero(excitation.sizes).tolist()
    system, kept = model.equations.reduced_system(signals, driven, x0)
    start = _padded(x0[kept], system)
    if not system.nstates:
        return system, start

    size = unrounded_size(model.tableau)
    is_cheap = size <= _CHEAP_SIZE

    def error_at(points: Points) -> float:
        if not points.s.size:
            return 0.0
        found = differences_at(
            points, system, start, model=model, signals=signals, excitation=excitation
        )
        # If the remedy is cheap, even a negligible output is judged by its own size.
        return largest_ratio(found.errors, found.magnitudes if is_cheap else found.sizes)

    error = error_at(ray(excitation))
    is_accurate = error <= (_ALLOWED_ERROR_IF_CHEAP if is_cheap else _ALLOWED_ERROR)
    if is_accurate and may_shift_resonance(system, model.network, excitation.slowest):
        error = error_at(resonances(system, excitation.slowest))
        is_accurate = error <= (_ALLOWED_AT_RESONANCE if is_cheap else _ALLOWED_ERROR)
    if is_accurate:
        return system, start
    if size + len(signals) <= MOST_STATES:
        system = unrounded_system(model.tableau, signals, driven, sums_as_states=True)
        return system, _padded(x0, system)

    problem = (
        f"the circuit's values are so far apart that its state equations hold to only "
        f"{error:.0e}, and it is too large for the form that avoids this"
    )
    if CONTINUOUS_RESPONSE.is_useless(error):
        raise AccuracyError(problem)
    warn_accuracy(problem)
    return system, start


def _padded(x0: Real, system: StateSpace) -> Real:
    """Return an initial state with zeros for a system's algebraic states."""
    return np.pad(x0, (0, system.nstates - len(x0)))
