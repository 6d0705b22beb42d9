"""The inverse of a matrix by LAPACK, with Skeel's componentwise condition.

See R. D. Skeel, "Scaling for numerical stability in Gaussian elimination".
"""

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import Indices, Real

_POWER_ITERATIONS = 8
# A smaller row counts as zero, since the scale that brings it to 1 could overflow.
_SMALLEST_ROW = 1e-300


def well_conditioned_inverse(matrix: Real, sizes: Real, limit: float) -> tuple[Real, Real] | None:
    """Invert a matrix if its condition, entry by entry, is below `limit`. Else return None.

    `sizes` bounds the entries before any cancellation. Returns the inverse X and a matrix K
    such that relative changes d of the data move a solution Y by at most ``d K abs(Y)``. The
    condition is the spectral radius of K, which no scaling of rows or columns changes.
    """
    row_sizes = sizes.max(axis=1, keepdims=True)
    if not (row_sizes.min() > _SMALLEST_ROW and row_sizes.max() < np.inf):
        return None
    scale = np.ldexp(1.0, -np.frexp(row_sizes)[1])
    factors, swaps, singular = lapack.dgetrf(matrix * scale)
    if singular:
        return None
    inverse: Real = lapack.dgetri(factors, swaps)[0]
    # Fill-in puts rounding errors where the data has exact zeros. abs(L) abs(U) bounds them.
    growth: Real = np.abs(inverse) @ np.maximum(sizes * scale, _absolute_product(factors, swaps))
    if not _has_radius_below(growth, limit):
        return None
    return inverse * scale.T, growth


def _absolute_product(factors: Real, swaps: Indices) -> Real:
    """Return ``abs(L) abs(U)`` for LAPACK's packed factors, with the rows in their first order."""
    indices = np.arange(len(factors))
    upper = np.abs(factors)
    strictly_lower = upper * (indices[:, None] > indices)
    upper -= strictly_lower
    product: Real = lapack.dlaswp(strictly_lower @ upper + upper, swaps, inc=-1)
    return product


def _has_radius_below(K: Real, limit: float) -> bool:
    """Tell whether the spectral radius of a nonnegative matrix is surely below a limit."""
    # It lies between the largest diagonal entry and max(K v / v), for any v > 0.
    if not K.diagonal().max() < limit:
        return False
    vector = np.ones(len(K))
    for _ in range(_POWER_ITERATIONS):
        image = K @ vector
        if (image < limit * vector).all():
            return True
        vector = image / image.max()
    return False
