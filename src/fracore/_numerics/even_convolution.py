"""A fast multipole convolution with one level: the response to a held input on an even grid.

That response is the convolution of the step response S with the changes of the input. A long one is
cut into boxes, as in one level of `multipole`, after Fong and Darve's black-box method. At a far
offset, where S is a polynomial over the lags between two boxes, the source box acts through a few
moments. Only the near offsets need the samples of S, and both sums go through the FFT.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._numerics.multipole_boxes import BOX_BASIS, StepResponse, fit_lags, moments_to_local

# Boxes are used only within these limits. Otherwise one FFT takes the whole convolution.
_SMALLEST_BOX = 512
_FEWEST_BOXES = 12
_MOST_NEAR_OFFSETS = 4
# A size of box is first tried on this many offsets beyond those.
_TRIAL_OFFSETS = 4
# The errors of all the fits together may be this many times what one is allowed.
_TOTAL_ERROR_FACTOR = 10
# The near field is summed in pieces of about this many samples, which stay in cache.
_SAMPLES_IN_A_PIECE = 1 << 14

# S counts as unstable if it grows by more than this factor over the second half of the lags.
_UNSTABLE_GROWTH = 16
# The exponential of this is still far from overflow.
_LARGEST_LOG_GROWTH = 600
# Undoing the damping may lift a tap's rounding error to this many times that of the largest tap.
_MOST_MAGNIFICATION = 100
# Keeps the logarithm of a zero tap finite.
_TINY = 1e-300


class _Boxes(NamedTuple):
    """Boxes of `size` samples, and the (K, p, TERMS) fit of S at each offset, or 0 if near."""

    size: int
    series: Real
    near_offsets: list[int]


def convolve_evenly(step: StepResponse, spacing: float, u: Real, linear: bool) -> Real:
    """Return the (N, p) response to the changes of an input."""
    # The time over which each change is spread.
    span = spacing if linear else 0.0

    def taps(start: int, stop: int) -> Real:
        return step.means(spacing * np.arange(start, stop, dtype=np.float64), span).T

    changes = np.diff(u)
    first = int(np.argmax(changes != 0))
    changes = changes[first:]
    count = len(changes)
    allowed = step.allowance(spacing * count * np.array([0.5, 1.0]))
    out = np.zeros((allowed.shape[1], len(u)))

    log_growth = _log_growth(*allowed.max(axis=1))
    boxes = None
    if not log_growth:
        boxes = _choose_boxes(step, count, spacing=spacing, span=span, allowed=allowed[1])
    if boxes is None:
        out[:, first + 1 :] = _by_one_fft(taps(0, count), changes, log_growth)
        return out.T
    sources = np.pad(changes, (0, -count % boxes.size)).reshape(-1, boxes.size)
    sums = _far_field(sources, boxes.series)
    _add_near_field(sums, sources, taps=taps, offsets=boxes.near_offsets)
    out[:, first + 1 :] = sums.reshape(len(out), -1)[:, :count]
    return out.T


def _log_growth(halfway: float, at_end: float) -> float:
    """Estimate the logarithm of the growth of an unstable S from two sizes; 0 for a stable one."""
    if at_end > _UNSTABLE_GROWTH * halfway > 0:
        return min(2 * math.log(at_end / halfway), _LARGEST_LOG_GROWTH)
    return 0.0


def _choose_boxes(
    step: StepResponse, count: int, *, spacing: float, span: float, allowed: Real
) -> _Boxes | None:
    """Return the smallest boxes for `count` changes that leave few near offsets, if any do."""
    size = _SMALLEST_BOX
    while _FEWEST_BOXES * size <= count:
        offsets = np.arange(float(math.ceil(count / size)))
        width = size * spacing
        # S is roughest at the smallest offsets, so those make a quick test.
        trial = offsets[_MOST_NEAR_OFFSETS:][:_TRIAL_OFFSETS]
        _, is_far = fit_lags(step, trial, width, span=span)
        if is_far.all():
            series, is_far = fit_lags(step, offsets, width, span=span)
            series[~is_far] = 0
            # An input in step with the boxes would add up the errors of all the fits.
            total_error = np.abs(series[:, :, -2:]).sum(axis=(0, 2))
            accurate = (total_error <= _TOTAL_ERROR_FACTOR * allowed).all()
            # The last offset does not count: S ends within it, and it joins only two boxes.
            if accurate and np.count_nonzero(~is_far[:-1]) <= _MOST_NEAR_OFFSETS:
                return _Boxes(size, series, np.flatnonzero(~is_far).tolist())
        size *= 2
    return None


def _by_one_fft(taps: Real, changes: Real, log_growth: float) -> Real:
    """Convolve with (p, N) taps, with up to ``exp(log_growth)`` taken out of each row.

    The error of an FFT is relative to the largest value. Without that damping, the end of an
    unstable response would drown its beginning.
    """
    from scipy import fft

    count = len(changes)
    damping = np.ones((1, 1))
    if log_growth:
        sizes = np.abs(taps) + _TINY
        elapsed = np.arange(count) / count
        # Putting back more than a row gains after some tap would magnify that tap's rounding.
        room = np.log(sizes.max(axis=1, keepdims=True)) - np.log(sizes / _MOST_MAGNIFICATION)
        rates = (room / (1 - elapsed)).min(axis=1, initial=log_growth)
        damping = np.exp(-rates[:, None] * elapsed)
    length = fft.next_fast_len(2 * count - 1, real=True)
    spectrum = fft.rfft(taps * damping, length) * fft.rfft(changes * damping, length)
    return np.asarray(fft.irfft(spectrum, length)[:, :count] / damping)


def _far_field(sources: Real, series: Real) -> Real:
    """Return the (p, K, size) effect of K boxes through the (K, p, TERMS) fit at each offset."""
    from scipy import fft

    count, size = sources.shape
    basis = BOX_BASIS((np.arange(size) + 0.5) / size)
    length = fft.next_fast_len(2 * count - 1, real=True)
    moments = fft.rfft(sources @ basis, length, axis=0)
    spectra = fft.rfft(series, length, axis=0) @ np.tensordot(moments, moments_to_local(), (1, 2))
    local = fft.irfft(spectra, length, axis=0)[:count]
    return np.asarray(local.swapaxes(0, 1) @ basis.T)


def _add_near_field(
    sums: Real, sources: Real, *, taps: Callable[[int, int], Real], offsets: list[int]
) -> None:
    """Add the effect of the boxes at some offsets, sample by sample, to the (p, K, size) sums."""
    from scipy import fft

    count, size = sources.shape
    tap_spectra = []
    for offset in offsets:
        window = taps(max(offset - 1, 0) * size, (offset + 1) * size)
        # Half the lags of offset 0 are negative, and S is zero there.
        padding = size if offset == 0 else 0
        tap_spectra.append(fft.rfft(np.pad(window, ((0, 0), (padding, 0)))))
    source_spectra = fft.rfft(sources, 2 * size)

    stride = max(_SAMPLES_IN_A_PIECE // size, 1)
    for start in range(0, count, stride):
        stop = min(start + stride, count)
        spectra = np.zeros((len(sums), stop - start, size + 1), complex)
        for offset, tap_spectrum in zip(offsets, tap_spectra, strict=True):
            first = max(start, offset)
            if first < stop:
                shifted = source_spectra[first - offset : stop - offset]
                spectra[:, first - start :] += tap_spectrum[:, None] * shifted
        sums[:, start:stop] += fft.irfft(spectra)[:, :, size:]
