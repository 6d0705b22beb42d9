"""A fast multipole convolution with one level: the response to a held input on an even grid.

That response is the convolution of the step response S with the changes of the input. A long one is
cut into boxes, as in one level of `multipole`, after Fong and Darve's black-box method. Where S is
a polynomial over the lags between two boxes, the source box acts through a few moments. Only the
other offsets need the samples of S, and both sums go through the FFT.
"""

import math
from collections.abc import Callable

import numpy as np

from fracore._arrays import Real
from fracore._numerics.multipole import BOX_BASIS, StepResponse, fit_lags, moments_to_local

_SMALLEST_BOX, _FEWEST_BOXES = 512, 12
_MOST_ROUGH = 4


def convolve_evenly(step: StepResponse, spacing: float, u: Real, linear: bool) -> Real:
    """Return the (N, p) response to the changes of an input."""

    def taps(start: int, stop: int) -> Real:
        return step.means(spacing * np.arange(start, stop, dtype=np.float64), spacing * linear).T

    changes = np.diff(u)
    first = int(np.argmax(changes != 0))
    changes, count = changes[first:], len(changes) - first
    allowed = step.allowance(spacing * count * np.array([0.5, 1.0]))
    out = np.zeros((allowed.shape[1], len(u)))
    # Without its growth taken out, the end of an unstable response would drown its beginning.
    half, whole = allowed.max(axis=1)
    growth = min(2 * math.log(whole / half), 600) if whole > 16 * half > 0 else 0.0
    if growth or (found := _cut(step, spacing, count, linear, allowed[1])) is None:
        out[:, first + 1 :] = _at_once(taps(0, count), changes, growth)
    else:
        size, series, rough = found
        boxes = np.pad(changes, (0, -count % size)).reshape(-1, size)
        sums = _smooth(boxes, series)
        _add_rough(sums, boxes, taps, rough)
        out[:, first + 1 :] = sums.reshape(len(out), -1)[:, :count]
    return out.T


def _cut(
    step: StepResponse, spacing: float, count: int, linear: bool, allowed: Real
) -> tuple[int, Real, list[int]] | None:
    """Find a size of box that leaves few rough offsets. Return it, the other fits, and those."""
    size = _SMALLEST_BOX
    while _FEWEST_BOXES * size <= count:
        offsets, width = np.arange(float(math.ceil(count / size))), size * spacing
        # The nearest offsets are the roughest, and so a quick test.
        if fit_lags(step, offsets[_MOST_ROUGH:][:4], width, spacing * linear)[1].all():
            series, good = fit_lags(step, offsets, width, spacing * linear)
            series[~good] = 0
            # An input in step with the boxes would add up the misfits of all offsets.
            close = (np.abs(series[:, :, -2:]).sum(axis=(0, 2)) <= 10 * allowed).all()
            # S ends within the last offset, which joins only two boxes.
            if close and np.count_nonzero(~good[:-1]) <= _MOST_ROUGH:
                return size, series, np.flatnonzero(~good).tolist()
        size *= 2
    return None


def _at_once(taps: Real, changes: Real, growth: float) -> Real:
    """Convolve with (p, N) taps, with up to ``exp(growth)`` taken out of each row."""
    from scipy import fft

    count, damping = len(changes), np.ones((1, 1))
    if growth:
        # Putting back more than a row gains after some tap would magnify that tap's rounding.
        sizes, elapsed = np.abs(taps) + 1e-300, np.arange(count) / count
        room = np.log(sizes.max(axis=1, keepdims=True)) - np.log(sizes / 100)
        damping = np.exp(-(room / (1 - elapsed)).min(axis=1, initial=growth)[:, None] * elapsed)
    size = fft.next_fast_len(2 * count - 1, real=True)
    spectrum = fft.rfft(taps * damping, size) * fft.rfft(changes * damping, size)
    return np.asarray(fft.irfft(spectrum, size)[:, :count] / damping)


def _smooth(boxes: Real, series: Real) -> Real:
    """Return the (p, K, size) effect of K boxes through the (K, p, TERMS) fit at each offset."""
    from scipy import fft

    count, size = boxes.shape
    basis = BOX_BASIS((np.arange(size) + 0.5) / size)
    length = fft.next_fast_len(2 * count - 1, real=True)
    sources = fft.rfft(boxes @ basis, length, axis=0)
    kernels = fft.rfft(series, length, axis=0) @ np.tensordot(sources, moments_to_local(), (1, 2))
    return np.asarray(fft.irfft(kernels, length, axis=0)[:count].swapaxes(0, 1) @ basis.T)


def _add_rough(
    sums: Real, boxes: Real, taps: Callable[[int, int], Real], offsets: list[int]
) -> None:
    """Add the effect of the boxes at some offsets, sample by sample."""
    from scipy import fft

    count, size = boxes.shape
    kernels = []
    for offset in offsets:
        window = taps(max(offset - 1, 0) * size, (offset + 1) * size)
        kernels.append(fft.rfft(np.pad(window, ((0, 0), (size * (offset == 0), 0)))))
    sources = fft.rfft(boxes, 2 * size)
    # In pieces that stay in cache.
    stride = max((1 << 14) // size, 1)
    for start in range(0, count, stride):
        stop = min(start + stride, count)
        spectra = np.zeros((len(sums), stop - start, size + 1), complex)
        for offset, kernel in zip(offsets, kernels, strict=True):
            if (low := max(start, offset)) < stop:
                spectra[:, low - start :] += kernel[:, None] * sources[low - offset : stop - offset]
        sums[:, start:stop] += fft.irfft(spectra)[:, :, size:]
