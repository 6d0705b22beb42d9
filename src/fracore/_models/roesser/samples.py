"""The response to samples joined by straight lines, from the response S to a step.

Such data are a sum of steps, spread evenly over each cell of the grid. So the response is the
convolution of their mixed differences with the means of S over cells, whatever the grid is.
"""

from collections.abc import Iterator

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real
from fracore._models.roesser.axis import Axis
from fracore._numerics.grids import even_step

Pair = tuple[Real, Real]

_STRIP = 1 << 15  # numbers in a strip of an FFT
_BAND = 1 << 21  # numbers in a band of weights


def differences(samples: Real) -> Real:
    """Return the mixed differences from rest, less any axis along which the samples are equal."""
    drive = samples.copy()
    drive[1:] -= samples[:-1]
    for strip in _slices(*drive.shape):
        drive[strip, 1:] = np.diff(drive[strip])
    return drive[: None if drive[1:].any() else 1, : None if drive[:, 1:].any() else 1]


def _is_even(t: Real, count: int) -> bool:
    return count == 1 or (t[-1] > t[0] and even_step(t) is not None)


def _factors(axes: tuple[Axis, Axis], S: Real) -> Pair:
    """Write S as a short sum of products of functions of t1 and of t2, each (M, R)."""
    # The other powers at 0 give no values, and their coefficients have other units.
    first, second = (np.append(a.exponents == 0, np.ones(a.panels * a.size)) for a in axes)
    left, sizes, right = np.linalg.svd(S * first[:, None] * second, full_matrices=False)
    rank = max(1, int(np.count_nonzero(sizes > 2 * EPS * sizes[0])))
    return left[:, :rank] * sizes[:rank], right[:rank].T


def _padded(count: int) -> int:
    from scipy import fft

    return int(fft.next_fast_len(2 * count - 1, True))


def _slices(count: int, length: int) -> Iterator[slice]:
    """Cut rows of some length into strips that stay in cache."""
    step = max(8, _STRIP // length)
    return (slice(start, start + step) for start in range(0, count, step))


def _along(means: Real, drive: Real) -> Real:
    """Return the (K, R) convolutions of (K,) differences with (K, R) means."""
    from scipy import fft

    length = _padded(len(drive))
    spectra = fft.rfft(means.T, length) * fft.rfft(drive, length)
    return np.asarray(fft.irfft(spectra, length)[:, : len(drive)].T)


def _add_inside(means: list[list[Real]], drive: Real, outs: list[Real]) -> None:
    """Add the convolutions of (K1, K2) differences with kernels that are given by their factors.

    The spectrum of a kernel is the product of those of its factors. It exists only in strips, as do
    the padded arrays.
    """
    from scipy import fft

    (rows, columns), (height, width) = drive.shape, map(_padded, drive.shape)
    kernels = [(fft.fft(left.T, height), fft.rfft(right, width, 0)) for left, right in means]
    planes = np.empty((len(outs), width // 2 + 1, rows), complex)
    for strip in _slices(rows, width):
        planes[0, :, strip] = fft.rfft(drive[strip], width).T
    for strip in _slices(planes.shape[1], 2 * height):
        spectrum = fft.fft(planes[0, strip], height)
        for plane, (left, right) in zip(planes, kernels, strict=True):
            product = right[strip] @ left
            product *= spectrum
            plane[strip] = fft.ifft(product, overwrite_x=True)[:, :rows]
    for plane, out in zip(planes, outs, strict=True):
        for strip in _slices(rows, width):
            out[strip] += fft.irfft(plane[:, strip].copy().T, width)[:, :columns]


def _on_even_grid(
    axes: tuple[Axis, Axis], factors: list[Pair], grid: Pair, drive: Real, outs: list[Real]
) -> None:
    """Convolve by FFT. The first sample along an axis is a step there, so it meets S itself."""
    inside = []
    for pair, out in zip(factors, outs, strict=True):
        values, means, edges = [], [], []
        for axis, X, t, edge in zip(axes, pair, grid, (drive[1:, 0], drive[0, 1:]), strict=True):
            values.append(axis.values(X, t - t[0]))
            edges.append(np.zeros_like(values[-1]))
            if edge.size:
                means.append(axis.means(X, t - t[0], np.diff(t)))
                edges[-1][1:] = _along(means[-1], edge)
        left = np.hstack([drive[0, 0] * values[0] + edges[0], values[0]])
        right = np.hstack([values[1], edges[1]]).T
        for strip in _slices(*out.shape):
            out[strip] += left[strip] @ right
        inside.append(means)
    if drive[1:, 1:].any():
        _add_inside(inside, drive[1:, 1:], [out[1:, 1:] for out in outs])


def _bands(axis: Axis, functions: Real, t: Real, count: int) -> Iterator[tuple[slice, Real]]:
    """Yield rows i of the weights (i, k, R) that R functions give to `count` differences k."""
    height = max(1, _BAND // (count * max(functions.shape[1], 32)))
    for start in range(0, len(t), height):
        rows = slice(start, min(start + height, len(t)))
        stop = min(rows.stop, count)
        weights = np.empty((rows.stop - start, stop, functions.shape[1]))
        weights[:, 0] = axis.values(functions, t[rows] - t[0])
        if stop > 1:
            lags = np.maximum(t[rows, None] - t[stop - 1 :: -1], 0)
            means = axis.means(functions, lags, np.diff(t[:stop])[::-1])[:, ::-1]
            past = np.arange(1, stop) <= np.arange(start, rows.stop)[:, None]
            np.multiply(means, past[:, :, None], out=weights[:, 1:])
        yield rows, weights


def _on_any_grid(
    axes: tuple[Axis, Axis], factors: Pair, grid: Pair, drive: Real, out: Real
) -> None:
    """Convolve with each factor by a matrix of weights."""
    (t1, t2), rank = grid, factors[0].shape[1]
    check_memory(1.5 * rank * len(t1) * drive.shape[1], "the response on an uneven grid")
    half = np.empty((len(t1), drive.shape[1], rank))
    for rows, weights in _bands(axes[0], factors[0], t1, len(drive)):
        half[rows] = drive[: weights.shape[1]].T @ weights
    for rows, weights in _bands(axes[1], factors[1], t2, drive.shape[1]):
        flat = weights.reshape(len(weights), -1)
        out[:, rows] += half.reshape(len(t1), -1)[:, : flat.shape[1]] @ flat.T


def convolve(axes: tuple[Axis, Axis], S: Real, grid: Pair, drive: Real, out: Real) -> None:
    """Add the (p, N1, N2) response to `differences`, from the (p, M1, M2) coefficients of S.

    `grid` has the caller's times, whose short steps could be lost in counting from the start.
    """
    felt = np.flatnonzero(S.any(axis=(1, 2)))
    factors, outs = [_factors(axes, S[k]) for k in felt], [out[k] for k in felt]
    if outs and all(map(_is_even, grid, drive.shape)):
        longest = max(map(len, grid)) * sum(left.shape[1] for left, _ in factors)
        check_memory((3.0 * len(outs) + 4) * drive.size + 12.0 * longest, "the response")
        _on_even_grid(axes, factors, grid, drive, outs)
    else:
        for pair, target in zip(factors, outs, strict=True):
            _on_any_grid(axes, pair, grid, drive, target)
