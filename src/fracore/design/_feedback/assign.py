"""The gain that gives a chosen closed loop."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.tolerances import as_tolerance
from fracore._arrays import Real, without_float_warnings
from fracore._numerics.linear_equations import (
    gain_residuals,
    has_reliable_pivots,
    refined_gain,
    solve,
)
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore.design._feedback.problem import as_plant, infeasible
from fracore.systems import Subject, as_state_matrix

_GOAL = "gives this A_closed"


@without_float_warnings
def assign_feedback(sys: Subject, A_closed: ArrayLike, *, tol: float = 1e-12) -> Real:
    """Return the gain of ``u = v - K x`` for which ``A - B K = A_closed``.

    It exists if and only if ``rank [B, A - A_closed] = rank B``. E, the orders and the matrices
    of delays play no part.

    Parameters
    ----------
    sys : system
        Continuous, discrete or delayed.
    A_closed : (n, n) array_like
    tol : float
        How far each entry of ``A - B K`` may miss, relative to the largest of the same entry in
        ``abs(A)``, ``abs(A_closed)`` and ``abs(B) abs(K)``.

    Returns
    -------
    K : (m, n) ndarray
        If the columns of B are dependent, the inputs that are not needed get zero rows.

    Raises
    ------
    InfeasibleError
        If there is no such gain.
    IrregularPencilError
        If E is singular, and a closed loop with this matrix has no unique solution.

    Examples
    --------
    >>> circuit = fc.StateSpace([[0, 1], [-1, -3]], [0, 1], order=0.8)
    >>> fc.assign_feedback(circuit, [[0, 1], [-5, -4]])
    array([[4., 1.]])
    """
    system = as_plant(sys, "assign_feedback")
    A, B = system.A, system.B
    target = as_state_matrix(A_closed, "A_closed", system.nstates)
    limit = as_tolerance(tol, default=DEFAULT_TOL)

    def errors_of(K: Real) -> Real:
        residuals, _ = gain_residuals(A, B, K, target=target)
        return np.abs(residuals)

    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    change = arithmetic.sample(A) - arithmetic.sample(target)
    solution, unmet = solve(arithmetic, arithmetic.sample(B), change)
    K = refined_gain(A, B, cleared(solution), target=target)
    wrong = errors_of(K).max(axis=0, initial=0.0) > limit
    if wrong.any():
        # Where B is nearly dependent, an entry of K can be uncertain and still be needed.
        uncleared = solution[0][:, wrong]
        K[:, wrong] = refined_gain(A[:, wrong], B, uncleared, target=target[:, wrong])
    errors = errors_of(K)
    if (errors <= limit).all():
        # This refuses a closed loop that has no unique solution.
        system.state_feedback(K)
        return K + 0.0

    impossible = unmet.any(axis=0) & (errors > limit).any(axis=0)
    if not impossible.any():
        cause = f"B is nearly dependent, and rounding leaves a relative miss of {errors.max():.1g}"
        raise infeasible(_GOAL, cause, proven=False)
    j = int(impossible.argmax())
    cause = f"column {j} of A - A_closed is not a combination of the columns of B"
    undriven = unmet[:, j] & ~B.any(axis=1)
    if not undriven.any():
        raise infeasible(_GOAL, cause, proven=has_reliable_pivots(arithmetic))
    i = int(undriven.argmax())
    cause += f"; no input enters row {i}, so A_closed[{i}, {j}] must be {A[i, j]}"
    raise infeasible(_GOAL, cause, proven=True)
