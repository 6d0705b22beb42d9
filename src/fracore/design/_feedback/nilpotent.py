"""The gain that makes the closed loop's matrix vanish when squared."""

import numpy as np

from fracore._arrays import EPS, Indices, Mask, Real, without_float_warnings
from fracore._errors import InfeasibleError
from fracore._numerics.linear_equations import (
    balancing_scales,
    echelon,
    has_reliable_pivots,
    refined_gain,
    rows_at_pivots,
    solve,
)
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant
from fracore.design._feedback.open_loop import HIGHER_INDEX, OpenLoop, solve_for_derivatives
from fracore.design._feedback.problem import as_plant, infeasible, without_delays
from fracore.systems import Subject

_GOAL = "makes the closed loop nilpotent of index 2"
# The square must vanish to within what relative changes of this size in the data would cause.
_CHECK_TOL = 1e-13
# Gauss-Newton steps end at this weighted miss, and are left out if their Jacobian is too large.
_CONVERGED = 8 * EPS
_MOST_STEPS, _LARGEST_JACOBIAN = 8, 4e6
_RANK_TOLERANCE = 1e-12


@without_float_warnings
def nilpotent_feedback(sys: Subject) -> Real:
    """Return a gain of ``u = v - K x`` for which ``N = A - B K`` has ``N^2 = 0``.

    The free response of the closed loop is then ``x0 + N x0 t^order / Γ(order + 1)``: a straight
    line at order 1. N itself is zero only where no gain gives the index 2. Its square vanishes to
    within what relative changes of about 1e-13 in A, B and K would cause.

    With several orders, that response needs ``N P N = 0`` for each diagonal P that keeps the
    states of one order, and the gain meets this. With a regular E, N is ``E^-1 (A - B K)``. With
    a singular E, the closed loop has index 1 and N is the matrix of its dynamic part.

    Parameters
    ----------
    sys : system
        Continuous or discrete, without delays.

    Returns
    -------
    K : (m, n) ndarray

    Raises
    ------
    InfeasibleError
        If there is no such gain, or none was found.

    Examples
    --------
    >>> circuit = fc.StateSpace([[0, 1], [-1, -3]], [0, 1], order=1)
    >>> circuit.state_feedback(fc.nilpotent_feedback(circuit)).A
    array([[0., 1.],
           [0., 0.]])
    """
    system = as_plant(sys, "nilpotent_feedback")
    A, B = without_delays(system, "nilpotent_feedback")
    E, order = system.E, system.order
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    form = solve_for_derivatives(
        arithmetic, E=E, A=[arithmetic.sample(A)], B=[arithmetic.sample(B)], order=order
    )
    if form is None:
        raise infeasible(_GOAL, f"{HIGHER_INDEX}, and no gain gives one", proven=False)
    W = _design(arithmetic, form.A[0], form.B[0], order=order[form.states])
    if W is None:
        raise _refusal(form, order)
    K = form.gain(W)

    check = StochasticArithmetic(_CHECK_TOL)
    # An entry that cancels here keeps its uncertainty, which clearing it would take away.
    closed = check.sample(A) - check.sample(B) @ check.sample(K)
    no_inputs = closed[:, :, :0]
    loop = solve_for_derivatives(check, E=E, A=[closed], B=[no_inputs], order=order)
    if loop is not None:
        N = loop.A[0]
        if not significant(_products_by_order(check, N, N, order=order[loop.states])).any():
            return K
    raise infeasible(_GOAL, "rounding spoils the gain that was computed", proven=False)


def _refusal(form: OpenLoop, order: Real) -> InfeasibleError:
    cause = "some state is out of reach of the inputs, or more than two integrations from them"
    if len(np.unique(order[form.states])) > 1:
        cause += ", or paths of different orders would have to cancel"
    if form.singular:
        return infeasible(_GOAL, f"{cause}; {HIGHER_INDEX}", proven=False)
    return infeasible(_GOAL, cause, proven=has_reliable_pivots(form.arithmetic))


def _design(arithmetic: StochasticArithmetic, A: Real, B: Real, *, order: Real) -> Real | None:
    """Return the plain gain for the samples of ``D^order x = A x + B u``, or None if there is none.

    The first gain clears as many rows as B allows. What is left, N, vanishes on every state that
    any gain can send to zero, so the closed loop must map into the kernel of N. That is a linear
    equation for the second gain, whose solution vanishes on that kernel too.
    """
    _, reduced, pivots = echelon(arithmetic, B, A)
    first = rows_at_pivots(reduced, pivots, B.shape[2])
    N = reduced * (pivots < 0)[:, None]
    N *= significant(N)
    if N[0].any():
        matrix = _products_by_order(arithmetic, N, B, order=order)
        right = _products_by_order(arithmetic, N, N, order=order)
        second, unmet = solve(arithmetic, matrix, right)
        if unmet.any():
            return None
    else:
        second = _rank_one_gain(arithmetic, A, B, order=order)
    closed = cleared(arithmetic.product(-B, second, plus=N))
    A, B, K = cleared(A), cleared(B), cleared(first + second)
    refined = refined_gain(A, B, K, target=closed)
    return _polished(A, B, refined, units=np.abs(K), order=order)


def _products_by_order(
    arithmetic: StochasticArithmetic, left: Real, right: Real, *, order: Real
) -> Real:
    """Return ``left P right`` for each P that keeps the states of one order, one above another."""
    groups = [order == value for value in np.unique(order)]
    products = [arithmetic.product(left[:, :, group], right[:, group]) for group in groups]
    no_rows = right[:, :0]
    return np.concatenate([no_rows, *products], axis=1)


def _rank_one_gain(arithmetic: StochasticArithmetic, A: Real, B: Real, *, order: Real) -> Real:
    """Return a gain whose product with B is not zero but has a zero square, if there is one.

    That product is ``b r``, for a combination b of the columns of B and a row r with ``r b = 0``.
    """
    samples, n, m = B.shape
    row_scales, column_scales = balancing_scales(np.hstack([A[0], B[0]]), np.eye(n))
    # In reduced echelon form, these combinations of the inputs drive as few states as can be.
    identity = arithmetic.sample(np.eye(m))
    columns, inputs, pivots = echelon(arithmetic, B.swapaxes(1, 2), identity, weights=row_scales)
    for k in sorted(np.flatnonzero(pivots >= 0), key=lambda k: pivots[k]):
        # b[i] is 1. So r reads a state that b leaves alone, or else cancels one of the same order.
        i = pivots[k]
        undriven = cleared(columns)[k] == 0
        candidates = (np.arange(n) != i) & undriven
        if not candidates.any():
            candidates = (np.arange(n) != i) & (order == order[i])
        if not candidates.any():
            continue
        j = int(candidates.argmax())
        r = np.zeros((samples, 1, n))
        r[:, 0, j] = 1
        if not undriven[j]:
            r[:, 0, i] = -columns[:, k, j]
        # An entry as large as those of A is not lost when the two are added.
        size = abs(A[0, i, j]) or 1 / (row_scales[i] * column_scales[j])
        return arithmetic.product(-size * inputs[:, k, :, None], r)
    return np.zeros((samples, m, n))


def _polished(A: Real, B: Real, K: Real, *, units: Real, order: Real) -> Real:
    """Return K after Gauss-Newton steps on ``N P N = 0``, for plain matrices.

    Elimination loses digits where the entries span many decades. Each entry of K changes in its
    own `units`, and each entry of the square is weighted by what rounding would do to it.
    """
    # `N * groups` is N P for each P.
    groups = np.unique(order)[:, None, None] == order
    rows, columns = np.nonzero(units)
    if len(groups) * A.size * len(rows) > _LARGEST_JACOBIAN:
        return K
    units = units[rows, columns]
    directions = B[:, rows] * units
    best, least_miss = K, np.inf
    for _ in range(_MOST_STEPS):
        N = A - B @ K
        bounds = _square_sensitivity(N, np.abs(A) + np.abs(B) @ np.abs(K), groups)
        misses = (N * groups) @ N / bounds
        miss = np.abs(misses).max(initial=0.0)
        if miss < least_miss:
            best, least_miss = K, miss
        slopes = _square_slopes(N, directions, columns=columns, groups=groups)
        slopes = (slopes / bounds[..., None]).reshape(misses.size, len(columns))
        if not (miss > _CONVERGED and np.isfinite(slopes).all()):
            break
        K = K.copy()
        K[rows, columns] += units * np.linalg.lstsq(slopes, misses.ravel(), _RANK_TOLERANCE)[0]
    return best


def _square_sensitivity(N: Real, terms: Real, groups: Mask) -> Real:
    """Bound the change of ``N P N`` for a relative change of N's terms; infinite for none."""
    largest = np.abs(N) + EPS * terms
    bounds: Real = (largest * groups) @ terms + (terms * groups) @ largest
    bounds[bounds == 0] = np.inf
    return bounds


def _square_slopes(N: Real, directions: Real, *, columns: Indices, groups: Mask) -> Real:
    """Return the derivatives of ``N P N`` as column ``columns[k]`` of N moves along direction k."""
    slopes: Real = directions[:, None] * (groups[..., columns] * N[columns].T)[:, None]
    slopes[:, :, columns, np.arange(len(columns))] += (N * groups) @ directions
    return slopes
