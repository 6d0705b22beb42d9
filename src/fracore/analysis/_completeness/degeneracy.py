"""The states that a continuous-time system cannot be in at a given time, with no input.

A transition matrix that has decayed, or that one mode outgrows, is singular in double precision
and not in fact. So its rank is the last resort, and is believed only where it drops sharply. With
one order, the zeros of the Mittag-Leffler function decide instead.
"""

import math

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._models.dynamics import Dynamics
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.sparsity import descendants
from fracore._numerics.tolerances import DATA_NOISE
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.analysis._dynamic_part import DynamicPart, dynamic_part
from fracore.special import mittag_leffler

# No zero of the Mittag-Leffler function is sought beyond this size.
_LARGEST_ARGUMENT = 1e100
# At a zero its exponential part is as small as its algebraic part, so the exponent is below this.
_LARGEST_EXPONENT = 500
_NEWTON_STEPS = 5
# A point is not near a zero if Newton's method moves it by more than this share.
_LONGEST_NEWTON_STEP = 1e-2
# The least relative distance that a zero is allowed from the exact one.
_ZERO_ACCURACY = 1e-13
# Zeros that agree to this share are the same one. That holds for complex conjugates too.
_SAME_ZERO = 1e-9
# Smaller entries of a unit eigenvector are rounding noise.
_VECTOR_NOISE = 32 * EPS

# The least error that an equilibrated transition matrix is taken to have.
_TRANSITION_ACCURACY = 1e-11
# The error is measured by a second computation up to this multiple of the time, with a margin.
_OTHER_HORIZON = 1.7
_ERROR_MARGIN = 10
# A singular value vanishes sharply if it is this many times larger at both neighbouring times,
# which are the share _TIME_OFFSET away.
_SHARP_DROP = 100
_TIME_OFFSET = 1e-3
_TINY = 1e-300


@without_float_warnings
def lost_directions(dynamics: Dynamics, part: DynamicPart, *, time: float, tol: float) -> Real:
    """Return independent columns v with ``v' z(time) = 0`` for all initial conditions."""
    no_directions = np.zeros((len(part.A), 0))
    if not (time and part.A.size):
        return no_directions
    if not part.is_standard:
        return _by_rank(dynamics, part, time=time, tol=tol)
    order = part.order
    if len(set(order.tolist())) == 1:
        eigenvalues = _vanishing_modes(
            part.A, float(order[0]), caputo=dynamics.caputo, time=time, tol=tol
        )
        return _left_eigenvectors(part.A, eigenvalues, tol)
    # The transition matrix is block triangular, like A, and singular only if a diagonal block is.
    paths = descendants(part.A != 0)
    for block in np.unique(paths & paths.T, axis=0):
        if block.all() or _is_degenerate(dynamics, part, block=block, time=time, tol=tol):
            return _by_rank(dynamics, part, time=time, tol=tol)
    return no_directions


def _is_degenerate(
    dynamics: Dynamics, part: DynamicPart, *, block: Mask, time: float, tol: float
) -> bool:
    """Tell whether some of the states, taken by themselves, lose a direction."""
    size = int(block.sum())
    A = part.A[np.ix_(block, block)]
    no_inputs = np.zeros((1, size, 0))
    alone = dynamics.with_matrices(np.eye(size), A[None], no_inputs, order=part.order[block])
    own_part = dynamic_part(alone)
    assert own_part is not None
    return lost_directions(alone, own_part, time=time, tol=tol).size > 0


def undecided(time: float) -> AccuracyError:
    """Return the error for a rank that rounding hides."""
    return AccuracyError(
        f"at t_final = {time:g} the transition matrix is singular to the accuracy that it can be "
        "computed with, so a degenerate direction cannot be told from a mode that has died out "
        "or been outgrown; try a shorter t_final"
    )


def free_states(dynamics: Dynamics, starts: Real, times: Real) -> Real:
    """Return, as (N, n, columns), the states from these starts as x(0), then as x'(0), etc."""
    order = dynamics.order
    highest_order = order[dynamics.E.any(axis=0)].max(initial=1)
    blocks = []
    for derivative in range(math.ceil(highest_order)):
        has_derivative = order > derivative
        x0 = np.array([0 * starts] * derivative + [starts * has_derivative[:, None]])
        blocks.append(dynamics.free_response(np.eye(len(starts)), x0, times))
    return np.concatenate(blocks, axis=1).transpose(2, 0, 1)


def _vanishing_modes(
    A: Real, order: float, *, caputo: bool, time: float, tol: float
) -> list[complex]:
    """Return the λ near eigenvalues of A whose mode is zero at this time, from any start.

    Then ``λ time^order`` is a zero of the Mittag-Leffler function of each initial condition.
    """
    if order == 1:
        return []
    betas = [j + 1.0 if caputo else order - j for j in range(math.ceil(order))]
    scale = time**order
    z: Complex = matrix_eigenvalues(A) * scale
    z = z[(z.imag >= 0) & (z != 0)]
    z = z[np.abs(z) < _LARGEST_ARGUMENT]
    has_no_exponential_part = np.abs(np.angle(z)) > np.pi * order
    exponent = np.exp(np.log(z) / order).real
    z = z[has_no_exponential_part | (exponent < _LARGEST_EXPONENT)]
    for _ in range(_NEWTON_STEPS):
        step = mittag_leffler(z, order, betas[0]) / mittag_leffler(z, order, betas[0], derivative=1)
        z = (z - step)[np.abs(step) < _LONGEST_NEWTON_STEP * np.abs(z)]
    for beta in betas:
        slope = z * mittag_leffler(z, order, beta, derivative=1)
        z = z[np.abs(mittag_leffler(z, order, beta)) <= max(tol, _ZERO_ACCURACY) * np.abs(slope)]
    return [zero / scale for zero in _distinct(z)]


def _distinct(zeros: Complex) -> list[complex]:
    """Return each zero once, in the upper half plane, and exactly real if it is nearly so."""
    distinct: list[complex] = []
    for zero in zeros.tolist():
        is_complex = abs(zero.imag) > _SAME_ZERO * abs(zero)
        upper = complex(zero.real, abs(zero.imag) if is_complex else 0.0)
        if all(abs(upper - other) > _SAME_ZERO * abs(upper) for other in distinct):
            distinct.append(upper)
    return distinct


def _left_eigenvectors(A: Real, eigenvalues: list[complex], tol: float) -> Real:
    """Return real columns that span the left eigenvectors for these values and their conjugates.

    The zeros of the function are simple, so no generalized eigenvector is lost.
    """
    identity = np.eye(len(A))
    columns = [np.zeros((len(A), 0))]
    for value in eigenvalues:
        shifted = A - (value if value.imag else value.real) * identity
        units = balance_pencil(identity, A, 1.0)[1]
        left, singular_values, _ = np.linalg.svd(shifted * units / units[:, None])
        threshold = tol * abs(value) + DATA_NOISE * singular_values[0]
        null = left[:, singular_values <= threshold]
        null = null * (np.abs(null) > _VECTOR_NOISE) / units[:, None]
        columns += [null.real, null.imag] if value.imag else [null]
    return np.hstack(columns)


def equilibrated(matrices: Real, sizes: Real) -> tuple[Real, Real]:
    """Return a stack with its columns and then its rows scaled by `sizes`, and the row scales."""
    columns = sizes.max(axis=0).clip(_TINY)
    rows = (sizes / columns).max(axis=1, keepdims=True).clip(_TINY)
    return matrices / columns / rows, rows


def _by_rank(dynamics: Dynamics, part: DynamicPart, *, time: float, tol: float) -> Real:
    """Return the left null space of the transition matrix, if it is there only at this time."""
    units = balance_pencil(np.eye(len(part.A)), part.A, part.order)[1][:, None]

    def transitions(*multiples: float) -> Real:
        states = free_states(dynamics, part.V * units.T, time * np.array(multiples))
        return np.asarray(states[:, part.kept] / units)

    around = transitions(1 - _TIME_OFFSET, 1, 1 + _TIME_OFFSET)
    # Another range of times takes another contour, which shows the error.
    repeated = transitions(1, _OTHER_HORIZON)[:1]
    scaled, rows = equilibrated(np.concatenate([around, repeated]), np.abs(around).max(axis=0))
    before, at_time, after, at_time_again = scaled
    noise = _TRANSITION_ACCURACY + _ERROR_MARGIN * np.abs(at_time_again - at_time).max()
    left, singular_values, _ = np.linalg.svd(at_time)
    nearby = np.linalg.svd([before, after], compute_uv=False).min(axis=0)
    # A relative change of tol in the time moves a vanishing singular value by the second term.
    vanishing = singular_values <= noise + tol / _TIME_OFFSET * nearby
    if (nearby[vanishing] < _SHARP_DROP * np.maximum(singular_values[vanishing], noise)).any():
        raise undecided(time)
    left = left * (np.abs(left) > _TRANSITION_ACCURACY)
    return np.asarray(left[:, vanishing] / rows / units)
