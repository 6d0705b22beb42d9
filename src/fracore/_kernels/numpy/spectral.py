"""Sums over the eigenvalues of a small matrix: their set-up, and the bounds on their errors."""

import math

import numpy as np

from fracore._arrays import Real, without_float_warnings


@without_float_warnings
def pair_up(
    A: Real, real: Real, imaginary: Real, vectors: Real, inverse: Real, out: Real
) -> tuple[int, float, float, float]:
    """Unpack LAPACK's real eigenvectors and their inverse, keeping one of each conjugate pair.

    `out` is (3, n, 2 n), as pairs. out[0, 0] gets the eigenvalues, out[1] the eigenvectors as rows,
    and out[2] their rows of the inverse, doubled for a pair. Returns how many they are, the largest
    entries of A and of the residual, and the sum of the moduli in the whole complex inverse.
    """
    kept = np.flatnonzero(~(imaginary < 0))
    count, paired = len(kept), imaginary[kept] > 0
    parts = out.view(complex)
    values, right, left = parts[0, 0, :count], parts[1, :count], parts[2, :count]
    values.real, values.imag = real[kept], imaginary[kept]
    right[:], left[:] = vectors.T[kept], inverse[kept]
    # LAPACK puts the imaginary part of an eigenvector in the column after its real part.
    right.imag[paired] = vectors.T[kept[paired] + 1]
    left.imag[paired] = -inverse[kept[paired] + 1]
    residual = np.abs(right @ A.T - values[:, None] * right).max(initial=0.0)
    return count, float(np.abs(A).max(initial=0.0)), float(residual), float(np.abs(left).sum())


@without_float_warnings
def cancellation(
    left: Real, scalars: Real, right: Real, B: Real, values: Real, work: Real
) -> float:
    """Return the most by which the terms of any row of some sums exceed that row's peak.

    The (N, n, m) values[j] are the real parts of the sums over k of
    ``outer(left[k], right[k] @ B) scalars[k, j]``. The first three arguments come as pairs.
    """
    largest_scalars = np.abs(scalars.view(complex)).max(axis=1, initial=0.0)
    drives = (np.abs(right.view(complex)) @ np.abs(B)).max(axis=1, initial=0.0)
    terms = (largest_scalars * drives) @ np.abs(left.view(complex))
    peaks = np.abs(values).max(axis=(0, 2), initial=0.0)
    return float((terms / peaks).max(where=terms != 0, initial=0.0))


@without_float_warnings
def fill_head(A: Real, scale: float, order: float, beta: float, out: Real) -> None:
    """Write ``(scale A)^k out[0] / Gamma(order k + beta)`` into out[k], which is zero for k > 0."""
    scaled = scale * A
    for k in range(1, len(out)):
        out[k] = scaled @ out[k - 1]
    for k, term in enumerate(out):
        term /= math.gamma(order * k + beta)
