"""Linear equations of any shape and rank, solved whatever their units.

Matrices are the samples of `stochastic` arithmetic, unless a function says otherwise.
"""

import numpy as np

from fracore._arrays import EPS, Indices, Mask, Real
from fracore._numerics.balancing import balance_exponents
from fracore._numerics.elimination.dense import eliminate
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import StochasticArithmetic, significant

# A rank counts as proved if no pivot has a larger relative error.
_RELIABLE_PIVOT = 1e-7
_GAIN_REFINEMENTS = 3
# A column of a gain is left alone if its relative residuals are below this.
_GAIN_RESIDUAL = 2 * EPS
# The zeros of a target weigh this much more, because a closed loop clears only a few eps.
_WEIGHT_OF_ZEROS = 1e3


def balancing_scales(A: Real, E: Real | None = None) -> tuple[Real, Real]:
    """Return powers of two that balance the rows and columns of a plain matrix, or of a pair."""
    rows, columns = A.shape
    size = max(rows, columns)
    square_E, square_A = np.zeros((2, size, size))
    square_A[:rows, :columns] = A
    if E is not None:
        square_E[: len(E), : len(E)] = E
    left, right, _ = balance_exponents(square_E, square_A, 1.0)
    return np.exp2(left[:rows]), np.exp2(right[:columns])


def echelon(
    arithmetic: StochasticArithmetic,
    lead: Real,
    rest: Real | None = None,
    weights: Real | None = None,
) -> tuple[Real, Real, Indices]:
    """Return `lead` in reduced echelon form, `rest` changed alike, and each row's pivot or -1."""
    if weights is None:
        _, weights = balancing_scales(lead[0] * significant(lead))
    if rest is None:
        rest = lead[:, :, :0]
    lead, rest = lead.copy(), rest.copy()
    pivots = np.full(lead.shape[1], -1)
    eliminate(arithmetic, lead, rest, pivots=pivots, weights=weights)
    check_range(lead, rest)
    return lead, rest, pivots


def kernel(lead: Real, pivots: Indices) -> tuple[Real, Indices]:
    """Return a basis of the kernel of an echelon form, and the rows where it is the identity."""
    width = lead.shape[2]
    free = np.delete(np.arange(width), pivots[pivots >= 0])
    basis = rows_at_pivots(-lead[:, :, free], pivots, width) + np.eye(width)[:, free]
    return basis, free


def rows_at_pivots(rest: Real, pivots: Indices, count: int) -> Real:
    """Return `count` rows: each row of `rest` at its pivot, and zeros elsewhere."""
    solution = np.zeros((len(rest), count, rest.shape[2]))
    solution[:, pivots[pivots >= 0]] = rest[:, pivots >= 0]
    return solution


def solve(arithmetic: StochasticArithmetic, matrix: Real, right: Real) -> tuple[Real, Mask]:
    """Return an X for ``matrix X = right``, and the entries of `right` that it cannot meet.

    Columns of `matrix` that depend on the others get zero rows in X.
    """
    _, rest, pivots = echelon(arithmetic, matrix, right)
    unmet = significant(rest) & (pivots < 0)[:, None]
    return rows_at_pivots(rest, pivots, matrix.shape[2]), unmet


def has_reliable_pivots(arithmetic: StochasticArithmetic) -> bool:
    """Tell whether the pivots so far kept enough digits for a rank to count as a proof."""
    return arithmetic.pivot_error < _RELIABLE_PIVOT


def gain_residuals(A: Real, B: Real, K: Real, target: Real) -> tuple[Real, Real]:
    """Return ``A - B K - target`` over the sizes of its terms, and those sizes.

    The matrices are plain ones, not samples.
    """
    sizes = np.maximum(np.maximum(np.abs(A), np.abs(target)), np.abs(B) @ np.abs(K))
    check_range(sizes)
    sizes[sizes == 0] = 1
    return (A - B @ K - target) / sizes, sizes


def refined_gain(A: Real, B: Real, K: Real, target: Real) -> Real:
    """Return K with its nonzero entries corrected, so that ``A - B K`` is `target`.

    This is iterative refinement by weighted least squares. The matrices are plain ones.
    """
    K = K.copy()
    weights = np.where(target == 0, _WEIGHT_OF_ZEROS, 1.0)
    for _ in range(_GAIN_REFINEMENTS):
        residuals, sizes = gain_residuals(A, B, K, target=target)
        for j in np.flatnonzero((np.abs(residuals) > _GAIN_RESIDUAL).any(axis=0)):
            # The unknowns are relative changes, so the zeros of K stay.
            matrix = B * K[:, j] * (weights[:, j] / sizes[:, j])[:, None]
            changes = np.linalg.lstsq(matrix, weights[:, j] * residuals[:, j], rcond=None)[0]
            K[:, j] += K[:, j] * changes
    return K
