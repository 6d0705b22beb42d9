"""State equations solved for the derivative or the next state, whose signs tell positivity."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.staircase import check_pivots
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared


class ExplicitForm(NamedTuple):
    """The equations with ``E = diag(lead)``. `solved` tells if they were multiplied by E^-1.

    `present` is the matrix that must be nonnegative for the present state. In discrete time it
    gives the next state. In continuous time it is A[0] without its diagonal.
    """

    lead: Real
    A: Real
    B: Real
    present: Real
    solved: bool


def divided_by_E(E: Real, A: Real, B: Real) -> tuple[Real, Real] | None:
    """Return E^-1 times the stacks A and B, or None if E is singular to within rounding."""
    solution = _solve(E, np.hstack([*A, *B]))
    if solution is None:
        return None
    check_range(solution)
    of_states, of_inputs = np.hsplit(solution, [len(A) * len(E)])
    return np.array(np.hsplit(of_states, len(A))), np.array(np.hsplit(of_inputs, len(B)))


@without_float_warnings
def _solve(E: Real, right: Real) -> Real | None:
    """Return ``E^-1 right`` with exact zeros where it cancels, since those decide the signs."""
    pencil = BalancedPencil(E, np.zeros_like(E), 1.0, DEFAULT_TOL)
    weights = pencil.weights(pencil.order)
    well_conditioned = pencil.solve_quickly(E, right, weights)
    if well_conditioned:
        return well_conditioned[0]
    if not pencil.is_regular():
        return None
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    solution = solve_nonsingular(
        arithmetic, arithmetic.sample(E), arithmetic.sample(right), weights=weights
    )
    check_range(solution)
    check_pivots(arithmetic)
    return cleared(solution)
