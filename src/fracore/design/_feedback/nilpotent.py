"""The gain that makes the closed loop's matrix vanish when squared."""

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._numerics import linear_equations as rows
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant
from fracore.design._feedback.open_loop import HIGHER_INDEX, solve_for_derivatives
from fracore.design._feedback.problem import as_plant, infeasible, without_delays
from fracore.systems import Subject

_GOAL = "makes the closed loop nilpotent of index 2"
_CHECK_TOL = 1e-13
_STEPS, _MOST_SLOPES = 8, 4e6


def _squares(arithmetic: StochasticArithmetic, N: Real, right: Real, order: Real) -> Real:
    """Return ``N P right`` for each P that keeps the states of one order, one above another."""
    groups = [order == value for value in np.unique(order)]
    parts = [arithmetic.product(N[:, :, group], right[:, group]) for group in groups]
    return np.concatenate([right[:, :0], *parts], axis=1)


def _ramp(arithmetic: StochasticArithmetic, A: Real, B: Real, order: Real) -> Real:
    """Return a gain whose product with B is not zero but has a zero square, if there is one."""
    n, m = B.shape[1:]
    left, right = rows.balancing_scales(np.hstack([A[0], B[0]]), np.eye(n))
    # In reduced echelon form, these combinations of the inputs drive as few states as can be.
    drives, inputs, pivots = rows.echelon(
        arithmetic, B.swapaxes(1, 2), arithmetic.sample(np.eye(m)), left
    )
    for row in sorted(np.flatnonzero(pivots >= 0), key=lambda row: pivots[row]):
        i, b = pivots[row], cleared(drives)[row]
        usable = (np.arange(n) != i) & ((b == 0) | (order == order[i]))
        if usable.any():
            j = int(np.argmax(usable * (1 + (b == 0))))
            reading = np.zeros((len(B), 1, n))
            reading[:, 0, j], reading[:, 0, i] = 1, -drives[:, row, j] * (b[j] != 0)
            # An entry as large as those of A is not lost when the two are added.
            size = abs(A[0, i, j]) or 1 / (left[i] * right[j])
            return arithmetic.product(-size * inputs[:, row, :, None], reading)
    return np.zeros((len(B), m, n))


def _polished(A: Real, B: Real, K: Real, sizes: Real, order: Real) -> Real:
    """Return K after Gauss-Newton steps on ``N P N = 0``, in shares of `sizes`; all are plain.

    Elimination loses digits where the entries span many decades. Each entry of the square is
    weighted by what rounding A, B and K would do to it.
    """
    groups, free = np.unique(order)[:, None, None] == order, np.nonzero(sizes)
    best, least = K, np.inf
    for _ in range(_STEPS if len(groups) * A.size * len(free[0]) <= _MOST_SLOPES else 0):
        N, terms = A - B @ K, np.abs(A) + np.abs(B) @ np.abs(K)
        blurred = np.abs(N) + EPS * terms
        bounds = (blurred * groups) @ terms + (terms * groups) @ blurred
        bounds[bounds == 0] = np.inf
        misses = (N * groups) @ N / bounds
        worst = np.abs(misses).max(initial=0.0)
        if worst < least:
            best, least = K, worst
        # A change of K[i, j] changes N by this column of B, in column j.
        columns, j = (B[:, free[0]] * sizes[free]), free[1]
        slopes = columns[:, None] * (groups[..., j] * N[j].T)[:, None]
        slopes[:, :, j, np.arange(len(j))] += (N * groups) @ columns
        slopes = (slopes / bounds[..., None]).reshape(misses.size, len(j))
        if not (worst > 8 * EPS and np.isfinite(slopes).all()):
            break
        K = K.copy()
        K[free] += sizes[free] * np.linalg.lstsq(slopes, misses.ravel(), 1e-12)[0]
    return best


def _design(arithmetic: StochasticArithmetic, A: Real, B: Real, order: Real) -> Real | None:
    """Return the plain gain for ``D^order x = A x + B u``, or None if there is none.

    The first gain clears as many rows as B allows. What is left, N, vanishes on every state that
    any gain can send to zero, so the closed loop must map into the kernel of N. That is a linear
    equation for the second gain, whose solution vanishes on that kernel too.
    """
    _, rest, pivots = rows.echelon(arithmetic, B, A)
    first, N = rows.rows_at_pivots(rest, pivots, B.shape[2]), rest * (pivots < 0)[:, None]
    N *= significant(N)
    if N[0].any():
        equation = _squares(arithmetic, N, B, order), _squares(arithmetic, N, N, order)
        second, unmet = rows.solve(arithmetic, *equation)
        if unmet.any():
            return None
    else:
        second = _ramp(arithmetic, A, B, order)
    target = cleared(arithmetic.product(-B, second, N))
    A, B, K = cleared(A), cleared(B), first + second
    return _polished(A, B, rows.refined_gain(A, B, cleared(K), target), np.abs(cleared(K)), order)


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
    (A, B), E, order = without_delays(system, "nilpotent_feedback"), system.E, system.order
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    form = solve_for_derivatives(
        arithmetic, E, [arithmetic.sample(A)], [arithmetic.sample(B)], order
    )
    if form is None:
        raise infeasible(_GOAL, f"{HIGHER_INDEX}, and no gain gives one", proven=False)
    W = _design(arithmetic, form.A[0], form.B[0], order[form.states])
    if W is None:
        cause = "some state is out of reach of the inputs, or more than two integrations from them"
        if len(np.unique(order[form.states])) > 1:
            cause += ", or paths of different orders would have to cancel"
        cause += f"; {HIGHER_INDEX}" * form.singular
        raise infeasible(
            _GOAL, cause, proven=rows.has_reliable_pivots(arithmetic) and not form.singular
        )

    K, check = form.gain(W), StochasticArithmetic(_CHECK_TOL)
    # An entry that cancels here keeps its uncertainty, which clearing it would take away.
    closed = check.sample(A) - check.sample(B) @ check.sample(K)
    loop = solve_for_derivatives(check, E, [closed], [closed[:, :, :0]], order)
    if loop is None or significant(_squares(check, loop.A[0], loop.A[0], order[loop.states])).any():
        raise infeasible(_GOAL, "rounding spoils the gain that was computed", proven=False)
    return K
