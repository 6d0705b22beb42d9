"""The Mittag-Leffler functions by one quadrature rule, independent of fracore."""

import math

import numpy as np
from scipy.special import poch, rgamma


def mittag_leffler_matrix(matrices, alpha, beta):
    """Evaluate the function of real matrices as a Cauchy integral around the whole spectrum.

    Digits are lost as the function grows on that circle, so it suits norms of a few units.
    """
    eigenvalues = np.linalg.eigvals(matrices)
    centre = eigenvalues.mean(axis=-1, keepdims=True)
    radius = 1.25 * np.abs(eigenvalues - centre).max(axis=-1, keepdims=True) + 0.5
    offsets = radius * np.exp(2j * np.pi * np.arange(192) / 192)
    nodes = (centre + offsets)[..., None, None]
    resolvents = np.linalg.inv(nodes * np.eye(matrices.shape[-1]) - matrices[..., None, :, :])
    weights = mittag_leffler(nodes, alpha, beta) * offsets[..., None, None]
    return np.mean(weights * resolvents, axis=-3).real


def mittag_leffler(z, alpha, beta=1.0, derivative=0):
    """Evaluate the function or a derivative at an array of points.

    It is good to about 1e-13 of max(1, abs(E)) for alpha from 0.1 to 3 and beta from -1 to 15.
    Each derivative loses up to two digits.
    """
    values = _derivative(z.ravel(), alpha, beta, derivative).reshape(z.shape)
    return values if z.dtype.kind == "c" else values.real


def _derivative(z, alpha, beta, k):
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


def _by_contour(z, alpha, beta):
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
