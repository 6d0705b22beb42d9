"""The choice of state equations for a transient.

An entry of A is a rounded sum, which loses a tiny conductance beside a huge one. So the reduced
equations are compared with sparse solves of the tableau, over the rates that the transient spans.
Where they differ, a larger descriptor system with no sums takes over: the unrounded system.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.unrounded import unrounded_size, unrounded_system
from fracore.circuits._network import Signal
from fracore.systems import MOST_STATES, StateSpace, dynamics_of

# Up to this size the unrounded system costs little, so a smaller error is reason enough to use it.
_CHEAP_SIZE = 40
_ALLOWED_ERROR_IF_CHEAP = 2e-13
# Otherwise the equations may take a third of the error that a response is allowed.
_ALLOWED_ERROR = CONTINUOUS_RESPONSE.promised / 3
# The test points lie about a decade apart, on a ray in the right half plane.
_MOST_TEST_POINTS = 24
_TEST_ANGLE = 0.7
# A difference of up to so many times the estimated error of the sparse solve does not count.
_REFERENCE_ERROR_MARGIN = 4


class Excitation(NamedTuple):
    """The size of each source in a transient, its initial state, and the rates that it can show."""

    sizes: Real
    x0: Real
    slowest: float
    fastest: float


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
    error = _transform_error(
        system, start, model=model, signals=signals, excitation=excitation, strict=is_cheap
    )
    if error <= (_ALLOWED_ERROR_IF_CHEAP if is_cheap else _ALLOWED_ERROR):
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


def _test_points(excitation: Excitation) -> Complex:
    slowest, fastest = excitation.slowest, excitation.fastest
    decades = int(np.log10(fastest) - np.log10(slowest))
    moduli = np.geomspace(slowest, fastest, min(decades + 2, _MOST_TEST_POINTS))
    return np.asarray(moduli * np.exp(1j * _TEST_ANGLE))


@without_float_warnings
def _transform_error(
    system: StateSpace,
    start: Real,
    *,
    model: Model,
    signals: Sequence[Signal],
    excitation: Excitation,
    strict: bool,
) -> float:
    """Return the largest relative error in the transforms of a system's outputs.

    They are the responses to a step of each source, and to the initial state. If `strict`, even an
    output that is negligible beside the rest of the circuit is judged by its own size.
    """
    s = _test_points(excitation)
    sizes = excitation.sizes
    driven = sizes != 0
    phasors = model.phasors
    steps = phasors.source_rhs(np.diag(sizes).astype(complex)[:, driven]) / s[:, None, None]
    rhs = np.concatenate([steps, phasors.initial_state_rhs(excitation.x0, s)], axis=2)
    reference = phasors.solve(s, rhs, signals)

    dynamics = dynamics_of(system)
    transfer = dynamics.forced_transform(system.C).evaluate(s)[0] + system.D
    forced = transfer * sizes[driven] / s[:, None, None]
    free = dynamics.free_transform(system.C, start[None]).evaluate(s)[0]

    differences = np.abs(np.concatenate([forced, free], axis=2) - reference.values)
    errors = (differences - _REFERENCE_ERROR_MARGIN * reference.errors).max(axis=2)
    scale = (np.abs(reference.values) if strict else reference.sizes).max(axis=2)
    return float(np.nan_to_num(errors / scale).max(initial=0.0, where=scale > 0))
