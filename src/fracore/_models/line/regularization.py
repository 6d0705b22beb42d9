"""Regularization by a low-pass filter, whose cut-off is chosen by the quasi-optimality criterion.

A low cut-off smooths the data, and a high one amplifies their errors. The cut-offs, counted in
terms of the Fourier series, form a geometric sequence. Each point takes the one whose neighbours in
that sequence agree best, and their disagreement is its error.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._models.line.fourier import FourierRule, low_pass

LOWEST_CUTOFF = 128

# Frequencies are left out from the first at which the line amplifies by this much.
_LARGEST_GAIN = 1e30
# The choice needs two differences between cut-offs.
_FEWEST_CUTOFFS = 3
# The series goes on to this multiple of the cut-off, since the line amplifies the filter's tail.
_FILTER_LENGTH = 1.4
# The rounding of a term. That of a transform is spread over all frequencies, however smooth the
# data, so this share of the largest term is added to each.
_ROUNDING = 8 * EPS
_ROUNDING_FLOOR = 0.1
# The effect of thinning the samples is taken as its largest over this many periods of the cut-off
# on each side, but over no more than one in so many of the times.
_ENVELOPE_PERIODS = 3
_ENVELOPE_DIVISOR = 8
# Samples converge fast if a quarter of them change the result this many times more than half do.
# With noise, a jump or a singular start they do not, and the change understates the error.
_FAST_CONVERGENCE = 8
_SLOW_CONVERGENCE_SAFETY = 4
# An error is taken to be this many times the change between neighbouring cut-offs.
_CHANGE_SAFETY = 6
# A value contradicts that of a higher cut-off if it is off by this many times the latter's noise.
_NOISE_BAND = 8


class Filtered(NamedTuple):
    """The (2, N) voltage and current, their errors, and the highest cut-off that was tried."""

    values: Real
    errors: Real
    highest_cutoff: int


def _choose_cutoff(values: Real, noise: Real) -> tuple[Real, Real]:
    """Choose among the cut-offs along the first axis. Return the values and their errors."""
    from_lower = np.abs(np.diff(values, axis=0))
    # The highest cut-off has no higher neighbour, and takes the change before its own instead.
    to_higher = np.append(from_lower[1:], from_lower[-2:-1], axis=0)
    values, noise = values[1:], noise[1:]
    errors = _CHANGE_SAFETY * np.maximum(from_lower, to_higher) + noise
    # Low cut-offs also agree when they all miss a fast burst, which a higher one then sees.
    floor = np.maximum.accumulate((values - _NOISE_BAND * noise)[::-1])[::-1]
    ceiling = np.minimum.accumulate((values + _NOISE_BAND * noise)[::-1])[::-1]
    errors = np.maximum(errors, np.maximum(floor - values, values - ceiling))
    best = np.argmin(errors, axis=0)[None]
    return np.take_along_axis(values, best, 0)[0], np.take_along_axis(errors, best, 0)[0]


def _sampling_errors(changes: Real, t: Real, *, period: float, cutoff: int) -> Real:
    """Estimate errors from the (2, 2, N) changes with a half and with a quarter of the samples."""
    from scipy.ndimage import maximum_filter1d

    # A change oscillates through zero, and the cut-off at which it does would be chosen.
    times_in_envelope = round(_ENVELOPE_PERIODS * len(t) * period / (cutoff * t[-1]))
    radius = 2 + min(times_in_envelope, len(t) // _ENVELOPE_DIVISOR)
    half, quarter = maximum_filter1d(np.abs(changes), 2 * radius + 1)
    converges_fast = quarter > _FAST_CONVERGENCE * half
    return np.asarray(half * np.where(converges_fast, 1, _SLOW_CONVERGENCE_SAFETY))


def _cutoffs(count: int, usable: int) -> list[int]:
    """Return two cut-offs an octave up to `count`, less those beyond the `usable` terms."""
    octaves = (count // LOWEST_CUTOFF).bit_length() - 1
    cutoffs = [round(each) for each in np.geomspace(LOWEST_CUTOFF, count, 2 * octaves + 1)]
    return [cutoff for cutoff in cutoffs if cutoff <= usable]


def filtered_response(matrix: Complex, spectra: Complex, t: Real, *, rule: FourierRule) -> Filtered:
    """Invert a (2, 2, count) matrix times the (2, 3, count) spectra of two `TransformedData`."""
    count = spectra.shape[-1]
    usable = int(np.argmin(np.append(np.abs(matrix[0, 0]) < _LARGEST_GAIN, False)))
    cutoffs = _cutoffs(count, usable)
    if len(cutoffs) < _FEWEST_CUTOFFS:
        return Filtered(np.full((2, len(t)), np.nan), np.full((2, len(t)), np.inf), count)

    terms = np.einsum("ijn,jkn->kin", matrix, spectra)
    has_samples = spectra[:, 1].any()
    if not has_samples:
        terms = terms[:1]
    sizes = np.abs(spectra[:, 0])
    sizes = sizes + _ROUNDING_FLOOR * sizes.max(axis=1)[:, None]
    term_sizes = np.einsum("ijn,jn->in", np.abs(matrix), sizes)
    rounding = _ROUNDING / rule.period * rule.growth(t)

    values, noise = [], []
    for cutoff in cutoffs:
        length = min(usable, round(_FILTER_LENGTH * cutoff))
        weights = low_pass(cutoff, length)
        inverses = rule.invert(terms[..., :length] * weights)(t)
        errors = (term_sizes[:, :length] @ weights)[:, None] * rounding
        if has_samples:
            errors += _sampling_errors(inverses[1:], t, period=rule.period, cutoff=cutoff)
        values.append(inverses[0])
        noise.append(errors)
    return Filtered(*_choose_cutoff(np.array(values), np.array(noise)), cutoffs[-1])
