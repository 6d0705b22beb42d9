"""The states that a continuous-time system cannot be in at a given time, with no input.

A transition matrix that has decayed, or that one mode outgrows, is singular in double precision
and not in fact. So its rank is the last resort, and is believed only where it drops sharply.
"""

import math

import numpy as np

from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._models.dynamics import Dynamics
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.sparsity import descendants
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.analysis._dynamic_part import DynamicPart, dynamic_part
from fracore.special import mittag_leffler

_ACCURACY, _STEP = 1e-11, 1e-3


def undecided(time: float) -> AccuracyError:
    """Return the error for a rank that rounding hides."""
    return AccuracyError(
        f"at t_final = {time:g} the transition matrix is singular to the accuracy that it can be "
        "computed with, so a degenerate direction cannot be told from a mode that has died out "
        "or been outgrown; try a shorter t_final"
    )


def free_states(dynamics: Dynamics, starts: Real, times: Real) -> Real:
    """Return, as (N, n, columns), the states from these starts as each row of x0 in turn."""
    order, blocks = dynamics.order, []
    for j in range(math.ceil(order[dynamics.E.any(axis=0)].max(initial=1))):
        rows = np.array([0 * starts] * j + [starts * (order > j)[:, None]])
        blocks.append(dynamics.free_response(np.eye(len(starts)), rows, times))
    return np.concatenate(blocks, axis=1).transpose(2, 0, 1)


def _vanishing(A: Real, order: float, caputo: bool, time: float, tol: float) -> list[complex]:
    """Return the numbers λ near eigenvalues of A whose mode is zero at this time, however begun."""
    if order == 1:
        return []
    betas = [j + 1.0 if caputo else order - j for j in range(math.ceil(order))]
    scale = time**order
    z: Complex = matrix_eigenvalues(A) * scale
    # The zeros lie where the exponential part of the function is as small as its algebraic part.
    z = z[(z.imag >= 0) & (z != 0) & (np.abs(z) < 1e100)]
    z = z[(np.abs(np.angle(z)) > np.pi * order) | (np.exp(np.log(z) / order).real < 500)]
    for _ in range(5):
        step = mittag_leffler(z, order, betas[0]) / mittag_leffler(z, order, betas[0], derivative=1)
        z = (z - step)[np.abs(step) < 1e-2 * np.abs(z)]
    for beta in betas:
        slope = z * mittag_leffler(z, order, beta, derivative=1)
        z = z[np.abs(mittag_leffler(z, order, beta)) <= max(tol, 1e-13) * np.abs(slope)]
    distinct: list[complex] = []
    for value in z.tolist():
        value = complex(value.real, abs(value.imag) * (abs(value.imag) > 1e-9 * abs(value)))
        if all(abs(value - other) > 1e-9 * abs(value) for other in distinct):
            distinct.append(value)
    return [value / scale for value in distinct]


def _one_order(A: Real, order: float, caputo: bool, time: float, tol: float) -> Real:
    """Return the left eigenvectors whose modes vanish. The zeros of the function are simple."""
    columns = [np.zeros((len(A), 0))]
    for value in _vanishing(A, order, caputo, time, tol):
        shifted = A - (value if value.imag else value.real) * np.eye(len(A))
        units = balance_pencil(np.eye(len(A)), A, 1.0)[1]
        left, sizes, _ = np.linalg.svd(shifted * units / units[:, None])
        null = left[:, sizes <= tol * abs(value) + 8 * EPS * sizes[0]]
        null = null * (np.abs(null) > 32 * EPS) / units[:, None]
        columns += [null.real, null.imag] if value.imag else [null]
    return np.hstack(columns)


def equilibrated(matrices: Real, sizes: Real) -> tuple[Real, Real]:
    """Return a stack with its columns and then its rows scaled by `sizes`, and the row scales."""
    columns = sizes.max(axis=0).clip(1e-300)
    rows = (sizes / columns).max(axis=1, keepdims=True).clip(1e-300)
    return matrices / columns / rows, rows


def _by_rank(dynamics: Dynamics, part: DynamicPart, time: float, tol: float) -> Real:
    """Return the left null space of the transition matrix, if it is there only at this time."""
    units = balance_pencil(np.eye(len(part.A)), part.A, part.order)[1][:, None]
    times = time * np.array([1 - _STEP, 1, 1 + _STEP])
    states = free_states(dynamics, part.V * units.T, times)[:, part.kept] / units
    # Another range of times takes another contour, which shows the error.
    other_times = time * np.array([1, 1.7])
    again = free_states(dynamics, part.V * units.T, other_times)[:1, part.kept] / units
    states, rows = equilibrated(np.concatenate([states, again]), np.abs(states).max(axis=0))
    noise = _ACCURACY + 10 * np.abs(states[3] - states[1]).max()
    left, sizes, _ = np.linalg.svd(states[1])
    nearby = np.linalg.svd(states[::2], compute_uv=False).min(axis=0)
    null = sizes <= noise + tol / _STEP * nearby
    if (nearby[null] < 100 * np.maximum(sizes[null], noise)).any():
        raise undecided(time)
    return np.asarray((left * (np.abs(left) > _ACCURACY))[:, null] / rows / units)


@without_float_warnings
def lost_directions(dynamics: Dynamics, part: DynamicPart, time: float, tol: float) -> Real:
    """Return independent columns v with ``v' z(time) = 0`` for all initial conditions."""
    A, order, caputo = part.A, part.order, dynamics.caputo
    none = np.zeros((len(A), 0))
    if not (time and A.size):
        return none
    if not part.plain:
        return _by_rank(dynamics, part, time, tol)
    if len(set(order.tolist())) == 1:
        return _one_order(A, float(order[0]), caputo, time, tol)
    # The transition matrix is block triangular, like A.
    reach = descendants(A != 0)
    for block in np.unique(reach & reach.T, axis=0):
        if not block.all():
            size = int(block.sum())
            inner = dynamics.with_matrices(
                np.eye(size),
                A[np.ix_(block, block)][None],
                np.zeros((1, size, 0)),
                order=order[block],
            )
            whole = dynamic_part(inner)
            assert whole is not None
            if not lost_directions(inner, whole, time, tol).size:
                continue
        return _by_rank(dynamics, part, time, tol)
    return none
