"""Linear equations of any shape and rank, solved whatever their units.

Matrices are the samples of `stochastic` arithmetic, unless a function says otherwise.
"""

import numpy as np

from fracore._arrays import EPS, Indices, Mask, Real
from fracore._numerics.balancing import balance_exponents
from fracore._numerics.elimination.dense import eliminate
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import StochasticArithmetic, significant


def balancing_scales(A: Real, E: Real | None = None) -> tuple[Real, Real]:
    """Return powers of two that balance the rows and columns of a plain matrix, or of a pair."""
    (rows, columns), size = A.shape, max(A.shape)
    pair = np.zeros((2, size, size))
    pair[1, :rows, :columns] = A
    if E is not None:
        pair[0, : len(E), : len(E)] = E
    left, right, _ = balance_exponents(pair[0], pair[1], 1.0)
    return np.exp2(left[:rows]), np.exp2(right[:columns])


def echelon(
    arithmetic: StochasticArithmetic,
    lead: Real,
    rest: Real | None = None,
    weights: Real | None = None,
) -> tuple[Real, Real, Indices]:
    """Return `lead` in reduced echelon form, `rest` changed alike, and each row's pivot or -1."""
    weights = balancing_scales(lead[0] * significant(lead))[1] if weights is None else weights
    lead, rest = lead.copy(), (lead[:, :, :0] if rest is None else rest).copy()
    pivots = np.full(lead.shape[1], -1)
    eliminate(arithmetic, lead, rest, pivots=pivots, weights=weights)
    check_range(lead, rest)
    return lead, rest, pivots


def kernel(lead: Real, pivots: Indices) -> tuple[Real, Indices]:
    """Return a basis of the kernel of an echelon form, and the rows where it is the identity."""
    free = np.delete(np.arange(lead.shape[2]), pivots[pivots >= 0])
    return rows_at_pivots(-lead[:, :, free], pivots, lead.shape[2]) + np.eye(lead.shape[2])[
        :, free
    ], free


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
    return rows_at_pivots(rest, pivots, matrix.shape[2]), significant(rest) & (pivots < 0)[:, None]


def has_reliable_pivots(arithmetic: StochasticArithmetic) -> bool:
    """Tell whether the pivots so far kept enough digits for a rank to count as a proof."""
    return arithmetic.pivot_error < 1e-7


def gain_residuals(A: Real, B: Real, K: Real, target: Real) -> tuple[Real, Real]:
    """Return ``A - B K - target`` relative to the sizes of its terms, and those; all plain."""
    sizes = np.maximum(np.maximum(np.abs(A), np.abs(target)), np.abs(B) @ np.abs(K))
    check_range(sizes)
    sizes[sizes == 0] = 1
    return (A - B @ K - target) / sizes, sizes


def refined_gain(A: Real, B: Real, K: Real, target: Real) -> Real:
    """Return K with its nonzero entries corrected, so that ``A - B K`` is `target`; all plain.

    The zeros of the target weigh most, because a closed loop clears only a few eps.
    """
    K, weights = K.copy(), np.where(target == 0, 1e3, 1.0)
    for _ in range(3):
        errors, sizes = gain_residuals(A, B, K, target)
        for j in np.flatnonzero((np.abs(errors) > 2 * EPS).any(axis=0)):
            matrix = B * K[:, j] * (weights[:, j] / sizes[:, j])[:, None]
            K[:, j] += K[:, j] * np.linalg.lstsq(matrix, weights[:, j] * errors[:, j], None)[0]
    return K
