"""The inverse of a matrix by LAPACK, with Skeel's componentwise condition."""

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import Real

_POWER_ITERATIONS = 8


def well_conditioned_inverse(matrix: Real, sizes: Real, limit: float) -> tuple[Real, Real] | None:
    """Invert a matrix if its condition, entry by entry, is below `limit`.

    `sizes` bounds the entries before any cancellation. Returns the inverse X and a matrix K
    such that relative changes d of the data move a solution Y by at most ``d K abs(Y)``. The
    condition is the spectral radius of K, which no scaling of rows or columns changes.
    """
    largest = sizes.max(axis=1, keepdims=True)
    if not 1e-300 < largest.min() <= largest.max() < np.inf:
        return None
    scale = np.ldexp(1.0, -np.frexp(largest)[1])
    factors, swaps, singular = lapack.dgetrf(matrix * scale)
    if singular:
        return None
    inverse: Real = lapack.dgetri(factors, swaps)[0]
    # Fill-in puts rounding errors where the data has exact zeros. abs(L) abs(U) bounds them.
    indices = np.arange(len(matrix))
    upper = np.abs(factors)
    lower = upper * (indices[:, None] > indices)
    upper -= lower
    fill = lapack.dlaswp(lower @ upper + upper, swaps, inc=-1)
    growth: Real = np.abs(inverse) @ np.maximum(sizes * scale, fill)
    return (inverse * scale.T, growth) if _has_radius_below(growth, limit) else None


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
