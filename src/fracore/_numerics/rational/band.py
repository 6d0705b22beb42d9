"""A band of frequencies, and the measurement of an approximation's error over it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Indices, Real, without_float_warnings

# The first grid has a fixed number of points, and more for each decade.
_BASE_POINTS = 16
_POINTS_PER_DECADE = 20
# A step in log omega is halved if its length, times the change in the slope of log f at either of
# its ends, exceeds this.
_LARGEST_BEND = 0.2
# No step is halved below this share of its frequency, which takes this many halvings.
_SMALLEST_STEP = 2e-7
_MOST_HALVINGS = 20
_MOST_POINTS = 6000
# A smaller size counts as a zero of the function.
_SMALLEST_SIZE = 1e-300

# A pole is a sharp resonance if its imaginary part is this many times its real part.
_SHARPNESS = 5
# The least relative width of a resonance, and where it is sampled, in widths from its centre.
_NARROWEST_RESONANCE = 1e-7
_RESONANCE_OFFSETS = (-4, -1, -0.3, 0.3, 1, 4)

# A slow model is first tried at this many frequencies, and at as many where earlier ones failed.
_QUICK_POINTS = 8
# The steps beside the local maxima of the error that reach this share of the largest are halved,
# so many times. An error as small as rounding is left as it is.
_HIGH_PEAK = 0.6
_PEAK_HALVINGS = 3
_ROUNDING_ERROR = 1e-13

PEAK_MARGIN = 1.005
"""The factor by which a peak of the error may still lie above its highest sample."""

# From N frequencies to the (N, q) values of q functions, and to the sizes to judge errors by.
Sampler = Callable[[Real], tuple[Complex, Real]]


def resonance_frequencies(poles: Complex) -> Real:
    """Return frequencies across the peak of each pole that a coarse grid could miss."""
    sharp = poles[poles.imag > _SHARPNESS * np.abs(poles.real)]
    widths = np.maximum(np.abs(sharp.real), _NARROWEST_RESONANCE * sharp.imag)
    return np.ravel(sharp.imag[:, None] + widths[:, None] * np.array(_RESONANCE_OFFSETS))


class Peak(NamedTuple):
    """The largest relative error, its frequency, and which of the functions has it."""

    error: float
    omega: float
    function: int


class Target:
    """The functions to be approximated, on a grid that resolves their peaks and notches.

    `values` and `sizes` are (N, q). Where a relative error has no meaning, at a pole or at a zero,
    the value is 0 and the size infinite. The grid `omega` starts with the `seeds` in it, and gains
    the frequencies at which models fail.
    """

    def __init__(self, sample: Sampler, low: float, high: float, seeds: Real) -> None:
        self._sample = sample
        self.low, self.high = low, high
        self._failures: list[float] = []
        count = _BASE_POINTS + int(_POINTS_PER_DECADE * math.log10(high / low))
        self.omega = np.geomspace(low, high, count)
        self.values, self.sizes = self._at(self.omega)
        self._add(seeds)
        self._resolve()

    def _at(self, omega: Real) -> tuple[Complex, Real]:
        values, sizes = self._sample(omega)
        regular = np.isfinite(values) & np.isfinite(sizes) & (sizes > _SMALLEST_SIZE)
        return np.where(regular, values, 0), np.where(regular, sizes, np.inf)

    def _add(self, omega: Real) -> None:
        """Put into the grid those frequencies that are new and lie inside the band."""
        inside = (self.low < omega) & (omega < self.high)
        new = np.setdiff1d(omega[inside], self.omega)
        if not new.size:
            return
        values, sizes = self._at(new)
        positions = self.omega.searchsorted(new)
        self.omega = np.insert(self.omega, positions, new)
        self.values = np.insert(self.values, positions, values, axis=0)
        self.sizes = np.insert(self.sizes, positions, sizes, axis=0)

    def _resolve(self) -> None:
        """Halve the coarse steps of the grid until there are none."""
        for _ in range(_MOST_HALVINGS):
            count = len(self.omega)
            if count > _MOST_POINTS:
                return
            self._add(self._coarse_midpoints())
            if len(self.omega) == count:
                return

    @without_float_warnings
    def _coarse_midpoints(self) -> Real:
        """Return the middles of the steps beside which the logarithm of a function bends."""
        steps = np.diff(np.log(self.omega))
        # A value well below the size by which its error is judged need not be resolved.
        matters = np.abs(self.values) > self.sizes / 2
        changes = np.log(self.values[1:] / self.values[:-1])
        slopes = np.where(matters[1:] & matters[:-1], changes, np.nan) / steps[:, None]
        slope_changes = np.nan_to_num(np.abs(np.diff(slopes, axis=0)))
        bends = np.pad(slope_changes.max(axis=1, initial=0.0), 1)
        is_bent = np.maximum(bends[1:], bends[:-1]) * steps > _LARGEST_BEND

        singular = np.isinf(self.sizes)
        one_end_singular = (singular[1:] != singular[:-1]).any(axis=1)
        coarse = (is_bent | one_end_singular) & (steps > _SMALLEST_STEP)
        return np.asarray((self.omega[:-1] * np.exp(steps / 2))[coarse])

    @without_float_warnings
    def measure(self, model: Sampler, seeds: Real, enough: float, *, slow: bool = False) -> Peak:
        """Return the peak error of a model, which gives values and their rounding errors.

        An error above `enough` is not sought more exactly. A `slow` model is first tried at a few
        frequencies, among them those at which earlier ones failed.
        """
        self._add(seeds)
        omega, errors = self._sample_errors(model, enough, slow=slow)
        for _ in range(_PEAK_HALVINGS):
            worst = errors.max(axis=1)
            if not _ROUNDING_ERROR < worst.max() <= enough:
                break
            steps = _steps_beside_peaks(omega, worst)
            if not steps.size:
                break
            new = np.sqrt(omega[steps] * omega[steps + 1])
            new_errors = _relative_errors(model, new, target=self._at(new))
            errors = np.insert(errors, steps + 1, new_errors, axis=0)
            omega = np.insert(omega, steps + 1, new)

        row, function = np.unravel_index(np.argmax(errors), errors.shape)
        peak = Peak(PEAK_MARGIN * float(errors[row, function]), float(omega[row]), int(function))
        if peak.error > enough:
            self._add(omega[[row]])
            self._failures.append(peak.omega)
        return peak

    def _sample_errors(self, model: Sampler, enough: float, *, slow: bool) -> tuple[Real, Real]:
        """Return the grid and the errors on it, or a few points at which a slow model fails."""
        if slow:
            spread = np.geomspace(self.low, self.high, _QUICK_POINTS)
            omega = np.union1d(spread, self._failures[-_QUICK_POINTS:])
            errors = _relative_errors(model, omega, target=self._at(omega))
            if errors.max() > enough:
                return omega, errors
        return self.omega, _relative_errors(model, self.omega, target=(self.values, self.sizes))


def _relative_errors(model: Sampler, omega: Real, *, target: tuple[Complex, Real]) -> Real:
    """Return the (N, q) errors of a model's values, with their rounding errors added."""
    found, noise = model(omega)
    values, sizes = target
    errors = np.nan_to_num((np.abs(found - values) + noise) / sizes, nan=np.inf)
    return np.where(np.isinf(sizes), 0.0, errors)


def _steps_beside_peaks(omega: Real, errors: Real) -> Indices:
    """Return the steps of a grid that touch a high local maximum, and can still be halved."""
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[2:]) & (errors >= padded[:-2]))
    peaks = peaks[errors[peaks] > _HIGH_PEAK * errors.max()]
    steps = np.intersect1d(np.append(peaks - 1, peaks), np.arange(len(omega) - 1))
    return np.asarray(steps[omega[steps + 1] > omega[steps] * (1 + _SMALLEST_STEP)])
