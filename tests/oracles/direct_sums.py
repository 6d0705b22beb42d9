"""Fractional differences, integrals and derivatives by their defining sums, in quadratic time."""

import math

import numpy as np


def difference_coefficients(order, count):
    """Return ``c_j = (-1)^j binom(order, j)`` for j below `count`, as a running product."""
    j = np.arange(1.0, count)
    return np.cumprod(np.append(1.0, (j - 1 - order) / j))[:count]


def fractional_difference(x, order, *, memory=None, axis=-1):
    """Return ``Σ c_j x[k - j]`` along an axis, by direct convolution."""
    samples = np.asarray(x, float)
    if not samples.size:
        return samples.copy()
    count = samples.shape[axis]
    c = difference_coefficients(order, count if memory is None else min(memory + 1, count))
    return np.apply_along_axis(lambda row: np.convolve(row, c)[:count], axis, samples)


def _weights(low, width, order, linear):
    """Return what a step, `low` to `low + width` ago, gives for a unit rise or a unit level."""
    unit_step = (low + width) ** order / math.gamma(order + 1)
    # fmax also takes care of the 0 / 0 of an empty step at the lag 0.
    if not linear:
        return unit_step * -np.expm1(-order * np.log1p(np.fmax(width / low, 0)))
    stretch, power = np.fmax(width / low, 1e-100), order + 1
    return unit_step * (np.expm1(-power * np.log1p(stretch)) * (-1 / power - 1 / (power * stretch)))


def fractional_integral(f, t, order, linear=True):
    """Integrate (rows, N) samples that are joined by straight lines, or else held constant."""
    drives = np.diff(f, prepend=0) if linear else np.pad(f[:, :-1], ((0, 0), (1, 0)))
    out, widths = np.zeros(f.shape), np.diff(t, prepend=t[:1])
    rows = math.ceil(1e5 / (len(t) + 1))
    for start in range(0, len(t), rows):
        stop = start + rows
        with np.errstate(all="ignore"):
            lags = np.abs(t[start:stop, None] - t[:stop])
            weights = _weights(lags, widths[:stop], order, linear)
        out[:, start:stop] = drives[:, :stop] @ np.tril(weights, start).T
    return out


def fractional_derivative(f, t, order):
    """Return Caputo's derivative of an order below 1, as the integral of the slopes."""
    slopes = np.pad(np.diff(f) / np.diff(t), ((0, 0), (0, 1)))
    return fractional_integral(slopes, t, 1 - order, linear=False)
