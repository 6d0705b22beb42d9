"""The Mittag-Leffler functions by one quadrature rule, without the safeguards of the kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.arrays import as_numbers, common_shape
from fracore._arrays import Complex


def mittag_leffler(
    z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 1.0, *, derivative: int = 0, workers: int = 1
) -> Any:
    """Evaluate `fracore.mittag_leffler` in plain NumPy.

    It is good to about 1e-13 of max(1, abs(E)) for alpha from 0.1 to 3 and beta from -1 to 15.
    Each derivative loses up to two digits. `workers` is ignored.

    Examples
    --------
    >>> from fracore import reference
    >>> float(reference.mittag_leffler(-1.0, 0.5).round(6))
    0.427584
    """
    points = as_numbers(z, "z")
    alphas, betas = np.asarray(alpha, float), np.asarray(beta, float)
    common_shape(z=points, alpha=alphas, beta=betas)
    pairs = alphas + 1j * betas
    distinct = np.unique(pairs)
    points, pairs = np.broadcast_arrays(points, pairs)
    out = np.empty(points.shape, complex)
    for pair in distinct:
        chosen = pairs == pair
        out[chosen] = _derivative(points[chosen], pair.real, pair.imag, derivative)
    return (out if points.dtype.kind == "c" else out.real)[()]


def mittag_leffler_matrix(A: ArrayLike, alpha: float, beta: float = 1.0) -> NDArray[Any]:
    """Evaluate `fracore.mittag_leffler_matrix` as a Cauchy integral around the whole spectrum.

    Digits are lost as the function grows on that circle, so it suits norms of a few units.

    Examples
    --------
    >>> from fracore import reference
    >>> reference.mittag_leffler_matrix([[1.0]], 1).round(6).tolist()
    [[2.718282]]
    """
    matrices = np.atleast_2d(as_numbers(A, "A"))
    if not matrices.size:
        return matrices.copy()
    eigenvalues = np.linalg.eigvals(matrices)
    centre = eigenvalues.mean(axis=-1, keepdims=True)
    radius = 1.25 * np.abs(eigenvalues - centre).max(axis=-1, keepdims=True) + 0.5
    offsets = radius * np.exp(2j * np.pi * np.arange(192) / 192)
    nodes = (centre + offsets)[..., None, None]
    resolvents = np.linalg.inv(nodes * np.eye(matrices.shape[-1]) - matrices[..., None, :, :])
    weights = mittag_leffler(nodes, alpha, beta) * offsets[..., None, None]
    out: Complex = np.mean(weights * resolvents, axis=-3)
    return out if matrices.dtype.kind == "c" else out.real


def _derivative(z: NDArray[Any], alpha: float, beta: float, k: int) -> Complex:
    from scipy.special import poch, rgamma

    out = np.empty(z.shape, complex)
    near = np.abs(z) < 0.5 * max(1.0, beta) ** alpha
    n = np.arange(80 + 5 * k)
    series = poch(n + 1, k) * rgamma(alpha * (n + k) + beta)
    out[near] = np.polynomial.polynomial.polyval(z[near], series)
    # alpha z E'(beta) = E(beta - 1) - (beta - 1) E(beta), applied k times.
    factors = np.ones(1)
    for m in range(k):
        factors = np.r_[0, factors] + np.r_[factors * (np.arange(m + 1) + 1 - beta - m * alpha), 0]
    far = z[~near]
    total = sum(factor * _by_contour(far, alpha, beta - j) for j, factor in enumerate(factors))
    out[~near] = total / (alpha * far) ** k if k else total
    return out


def _by_contour(z: NDArray[Any], alpha: float, beta: float) -> Complex:
    """Apply the trapezoid rule on Re sqrt(s) = c, and add the weighted residues."""
    c = math.sqrt(max(1.5, beta - alpha))
    step = 2 * np.pi * c / (40 + 5 * max(0.0, beta - 1))
    count = int((6.5 + 0.3 * max(0.0, alpha - beta)) / step) + 1
    out = np.zeros(z.shape, complex)
    if z.dtype.kind != "c" and alpha < 1 and (z < 0).all():
        # There are no poles, and the nodes come in conjugate pairs.
        q = c + 1j * step * np.arange(0.5, count)
        weights = 2 * step / np.pi * np.exp(q * q) * q ** (2 * (alpha - beta) + 1)
        total = np.zeros(z.shape)
        for node, weight in zip(q ** (2 * alpha), weights, strict=True):
            gap = node.real - z
            total += (weight.real * gap + weight.imag * node.imag) / (gap * gap + node.imag**2)
        return total.astype(complex)

    # Of two interleaved sets of nodes, each point takes the one farther from its nearest pole.
    sheets = np.arange(-((alpha + 1) // 2), (alpha + 1) // 2 + 1)
    logs = np.log(z.astype(complex)) + 2j * np.pi * sheets[:, None]
    with np.errstate(all="ignore"):
        poles = np.exp(logs / (2 * alpha))
        live = (np.abs(logs.imag) < np.pi * alpha) & (poles.real > 0.1 * c)
        nearest = np.argmin(np.where(live, np.abs(poles.real - c), np.inf), axis=0)
        offsets = 0.5 * (np.cos(2 * np.pi / step * poles[nearest, np.arange(z.size)].imag) > 0)
        for row, log, chosen in zip(poles, logs, live, strict=True):
            pole = row[chosen]
            turns = (c - pole) / step + 1j * offsets[chosen]
            residue = np.exp(pole * pole + (1 - beta) / alpha * log[chosen]) / alpha
            out[chosen] += residue / (1 - np.exp(2 * np.pi * turns))
    for offset in (0.0, 0.5):
        q = c + 1j * step * (np.arange(-count, count + 1) + offset)
        weights = step / np.pi * np.exp(q * q) * q ** (2 * (alpha - beta) + 1)
        points = z[offsets == offset]
        out[offsets == offset] += sum(
            weight / (node - points) for node, weight in zip(q ** (2 * alpha), weights, strict=True)
        )
    return out
