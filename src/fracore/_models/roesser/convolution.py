"""The response to samples joined by straight lines, from the response S to a step.

Such data are a sum of steps, spread evenly over each cell of the grid. So the response is the
convolution of their mixed differences with the means of S over cells, whatever the grid is. A
truncated SVD separates the variables of S, and the convolution is done along one axis at a time.
"""

from collections.abc import Iterator

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real
from fracore._models.roesser.axis import Axes, Axis, Grid
from fracore._models.roesser.surface import Surface
from fracore._numerics.grids import even_step

Factors = tuple[Real, Real]
"""R functions of t1 and R of t2, as columns. They stand for the sum of their R products."""

# Singular values below this share of the largest are rounding.
_RANK_TOLERANCE = 2 * EPS
# Large arrays are worked on in strips of this many entries, which stay in cache.
_STRIP_ENTRIES = 1 << 15
_FEWEST_STRIP_ROWS = 8
# The weights for an uneven grid are made in bands of this many entries. Each weight counts as at
# least `_LEAST_BAND_DEPTH` entries, whatever the rank is.
_BAND_ENTRIES = 1 << 21
_LEAST_BAND_DEPTH = 32


def _strips(rows: int, length: int) -> Iterator[slice]:
    """Cut rows of some length into strips that stay in cache."""
    step = max(_FEWEST_STRIP_ROWS, _STRIP_ENTRIES // length)
    return (slice(start, start + step) for start in range(0, rows, step))


def mixed_differences(samples: Real) -> Real:
    """Return the mixed differences from rest, less any axis along which the samples are equal."""
    differences = samples.copy()
    differences[1:] -= samples[:-1]
    for strip in _strips(*differences.shape):
        differences[strip, 1:] = np.diff(differences[strip])
    if not differences[1:].any():
        differences = differences[:1]
    if not differences[:, 1:].any():
        differences = differences[:, :1]
    return differences


def _separate(axes: Axes, S: Real) -> Factors:
    """Return the coefficients of the factors of S."""
    # The other powers at 0 give no values, and their coefficients have other units.
    rows, columns = (
        np.append(axis.exponents == 0, np.ones(axis.panels * axis.size)) for axis in axes
    )
    left, singular_values, right = np.linalg.svd(S * rows[:, None] * columns, full_matrices=False)
    significant = singular_values > _RANK_TOLERANCE * singular_values[0]
    rank = max(1, int(np.count_nonzero(significant)))
    return left[:, :rank] * singular_values[:rank], right[:rank].T


def _fft_length(count: int) -> int:
    from scipy import fft

    return int(fft.next_fast_len(2 * count - 1, real=True))


def _convolve_edge(means: Real, differences: Real) -> Real:
    """Return the (K, R) convolutions of (K,) differences with (K, R) means."""
    from scipy import fft

    length = _fft_length(len(differences))
    spectra = fft.rfft(means.T, length) * fft.rfft(differences, length)
    return np.asarray(fft.irfft(spectra, length)[:, : len(differences)].T)


def _add_interior(means: list[list[Real]], differences: Real, outs: list[Real]) -> None:
    """Add the convolutions of (K1, K2) differences with kernels that are given by their factors.

    The spectrum of a kernel is the product of those of its factors. It exists only in strips, as do
    the padded arrays.
    """
    from scipy import fft

    rows, columns = differences.shape
    height, width = _fft_length(rows), _fft_length(columns)
    kernels = [(fft.fft(left.T, height), fft.rfft(right, width, axis=0)) for left, right in means]
    # Each plane is a transform along t2 only. The first starts as that of the differences.
    planes = np.empty((len(outs), width // 2 + 1, rows), complex)
    for strip in _strips(rows, width):
        planes[0, :, strip] = fft.rfft(differences[strip], width).T
    for strip in _strips(planes.shape[1], 2 * height):
        spectrum = fft.fft(planes[0, strip], height)
        for plane, (left, right) in zip(planes, kernels, strict=True):
            product = right[strip] @ left
            product *= spectrum
            plane[strip] = fft.ifft(product, overwrite_x=True)[:, :rows]
    for plane, out in zip(planes, outs, strict=True):
        for strip in _strips(rows, width):
            out[strip] += fft.irfft(plane[:, strip].copy().T, width)[:, :columns]


def _add_edges(
    axes: Axes, factors: Factors, *, grid: Grid, differences: Real, out: Real
) -> list[Real]:
    """Add the response to the first row and column, and return the factors' means over cells.

    The first sample along an axis is a step there, so it meets the values of S and not its means.
    """
    edges = differences[1:, 0], differences[0, 1:]
    values, means, convolved = [], [], []
    for axis, X, t, edge in zip(axes, factors, grid, edges, strict=True):
        values.append(axis.values(X, t - t[0]))
        convolved.append(np.zeros_like(values[-1]))
        if edge.size:
            means.append(axis.means(X, t - t[0], np.diff(t)))
            convolved[-1][1:] = _convolve_edge(means[-1], edge)
    left = np.hstack([differences[0, 0] * values[0] + convolved[0], values[0]])
    right = np.hstack([values[1], convolved[1]]).T
    for strip in _strips(*out.shape):
        out[strip] += left[strip] @ right
    return means


def _add_on_even_grid(
    axes: Axes, factors: list[Factors], *, grid: Grid, differences: Real, outs: list[Real]
) -> None:
    """Convolve all outputs by FFT."""
    factor_entries = max(map(len, grid)) * sum(left.shape[1] for left, _ in factors)
    check_memory((3.0 * len(outs) + 4) * differences.size + 12.0 * factor_entries, "the response")
    means = [
        _add_edges(axes, pair, grid=grid, differences=differences, out=out)
        for pair, out in zip(factors, outs, strict=True)
    ]
    if differences[1:, 1:].any():
        _add_interior(means, differences[1:, 1:], [out[1:, 1:] for out in outs])


def _weight_bands(
    axis: Axis, functions: Real, t: Real, *, count: int
) -> Iterator[tuple[slice, Real]]:
    """Yield rows i of the weights (i, k, R) that R functions give to `count` differences k."""
    rank = functions.shape[1]
    height = max(1, _BAND_ENTRIES // (count * max(rank, _LEAST_BAND_DEPTH)))
    for start in range(0, len(t), height):
        rows = slice(start, min(start + height, len(t)))
        # Later differences have no effect on these rows.
        stop = min(rows.stop, count)
        weights = np.empty((rows.stop - start, stop, rank))
        weights[:, 0] = axis.values(functions, t[rows] - t[0])
        if stop > 1:
            # The lags must ascend, so the differences are taken from the last to the first.
            lags = np.maximum(t[rows, None] - t[stop - 1 :: -1], 0)
            means = axis.means(functions, lags, np.diff(t[:stop])[::-1])[:, ::-1]
            is_past = np.arange(1, stop) <= np.arange(start, rows.stop)[:, None]
            np.multiply(means, is_past[:, :, None], out=weights[:, 1:])
        yield rows, weights


def _add_on_any_grid(
    axes: Axes, factors: Factors, *, grid: Grid, differences: Real, out: Real
) -> None:
    """Convolve one output with each factor by a matrix of weights."""
    t1, t2 = grid
    count1, count2 = differences.shape
    rank = factors[0].shape[1]
    check_memory(1.5 * rank * len(t1) * count2, "the response on an uneven grid")
    along_t1 = np.empty((len(t1), count2, rank))
    for rows, weights in _weight_bands(axes[0], factors[0], t1, count=count1):
        along_t1[rows] = differences[: weights.shape[1]].T @ weights
    for rows, weights in _weight_bands(axes[1], factors[1], t2, count=count2):
        flat = weights.reshape(len(weights), -1)
        out[:, rows] += along_t1.reshape(len(t1), -1)[:, : flat.shape[1]] @ flat.T


def _suits_fft(t: Real, count: int) -> bool:
    """Tell whether an axis with so many differences has even steps, or needs no convolution."""
    if count == 1:
        return True
    return t[-1] > t[0] and even_step(t) is not None


def add_convolution(step: Surface, differences: Real, grid: Grid, *, out: Real) -> None:
    """Add the (p, N1, N2) response to some `mixed_differences`.

    `grid` has the caller's times, whose short steps could be lost in counting from the start.
    """
    nonzero = np.flatnonzero(step.coefficients.any(axis=(1, 2)))
    factors = [_separate(step.axes, step.coefficients[k]) for k in nonzero]
    outs = [out[k] for k in nonzero]
    if outs and all(map(_suits_fft, grid, differences.shape)):
        _add_on_even_grid(step.axes, factors, grid=grid, differences=differences, outs=outs)
        return
    for pair, plane in zip(factors, outs, strict=True):
        _add_on_any_grid(step.axes, pair, grid=grid, differences=differences, out=plane)
