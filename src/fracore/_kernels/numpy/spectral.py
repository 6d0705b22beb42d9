"""Sums over the eigenvalues of a small matrix: their set-up, and the bounds on their errors."""

import math

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._kernels.numpy import quadrature

HEAD_TERMS = 32

# These bounds keep the powers of the time and of an eigenvalue within the range of doubles.
_LEAST_TIME = 1e-100
_LARGEST_EIGENVALUE = 1e20
_TINY = 1e-300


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


def sensitivity(real: Real, imaginary: Real, order: float, last: float) -> tuple[float, float]:
    """Bound a term's relative change for a unit change of its eigenvalue λ, and its log growth.

    The terms are Mittag-Leffler functions of λ t^order, up to the time `last`.
    """
    worst = log_growth = 0.0
    # An eigenvalue far below this has no effect yet by the last time.
    least_effective = last**-order if last > _LEAST_TIME else math.inf
    for x, y in zip(real.tolist(), imaginary.tolist(), strict=True):
        if y < 0:
            continue
        size = math.hypot(x, y)
        if not size < _LARGEST_EIGENVALUE:
            return math.inf, math.inf
        change = 1 / max(size, least_effective)
        pole_angle = math.atan2(abs(y), x) / order
        if pole_angle < math.pi:
            # The term has a pole on the principal sheet. The error of that pole accumulates with
            # its phase, up to the last time or until it has decayed.
            phase = last * size ** (1 / order)
            damping = -math.cos(pole_angle)
            log_growth = max(log_growth, -damping * phase)
            change *= 1 + min(phase, 1 / max(damping, _TINY)) / order
        worst = max(worst, change)
    return worst, log_growth


@without_float_warnings
def fill_nodes(knots: Real, rule: Real, order: float, beta: float, out: Real) -> None:
    """Write ``t^order``, ``t^(beta-1)`` and the weight of each Gauss node t into the rows of `out`.

    The panels lie between the knots, and at most double the time. `rule` holds the 20 nodes and
    weights on [0, 1].
    """
    low = knots[:-1, None]
    widths = knots[1:, None] - low
    times = (low + widths * rule[0]).ravel()
    out[0], out[1], out[2] = times**order, times ** (beta - 1), (widths * rule[1]).ravel()


@without_float_warnings
def add_modes(
    left: Real, scalars: Real, gains: Real, right: Real, B: Real, out: Real, work: Real
) -> float:
    """Add to out[j] the real part of each ``gains[j] outer(left[k], right[k] @ B) scalars[k, j]``.

    `out` is (N, n, m) zeros, and the gains are positive. `left`, `scalars` and `right` come as
    pairs. Returns the most by which the terms of any row exceed that row's peak.
    """
    columns, rows, terms = left.view(complex), right.view(complex), scalars.view(complex) * gains
    residues = (columns[:, :, None] * rows.dot(B)[:, None]).reshape(len(columns), -1)
    out += terms.T.dot(residues).real.reshape(out.shape)

    largest_terms = np.abs(terms).max(axis=1, initial=0.0)
    drives = (np.abs(rows) @ np.abs(B)).max(axis=1, initial=0.0)
    bounds = (largest_terms * drives) @ np.abs(columns)
    peaks = np.abs(out).max(axis=(0, 2), initial=0.0)
    return float((bounds / peaks).max(where=bounds != 0, initial=0.0))


@without_float_warnings
def fill_head(A: Real, B: Real, end: float, order: float, beta: float, out: Real) -> None:
    """Write ``t^(beta-1) E_(order,beta)(A t^order) B`` in an orthonormal basis on (0, end).

    The function is taken as HEAD_TERMS terms of its power series, and so many of the (n, m) zeros
    in `out` are replaced. The powers of A come from A itself, so they keep their exact zeros.
    """
    head, scaled = out[:HEAD_TERMS], end**order * A
    head[0] = end ** (beta - 0.5) * B
    for k in range(1, HEAD_TERMS):
        head[k] = scaled @ head[k - 1]
    components = np.empty((HEAD_TERMS, HEAD_TERMS))
    quadrature.fill_orthonormal(np.arange(HEAD_TERMS) * order + (beta - 1), components)
    components /= [math.gamma(order * k + beta) for k in range(HEAD_TERMS)]
    head[:] = components.dot(head.reshape(HEAD_TERMS, -1)).reshape(head.shape)
