"""Inverse transforms along a vertical line, for those that allow no contour to the left.

The trapezoid rule on ``Re s = σ`` is the Fourier series of ``f(t) exp(-σ t)``. Cutting it off
smoothly blurs f with a kernel that has no moments and Gaussian tails, so the sum converges fast
wherever f is smooth, whatever happens at other times.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real

PERIODS = 8
"""The period of the series, over the last time at which it is used."""

_DAMPING = 32.0
# The series is summed on a grid of this many points a term, and interpolated by a Gaussian.
_FINER, _TAPS = 6, 13
_VARIANCE = _TAPS / (2 * math.pi * (1 - 1 / _FINER))


def low_pass(count: int, length: int) -> Real:
    """Return `length` weights that fall from 1 to below rounding over the first `count`."""
    from scipy.special import erfc

    return np.asarray(erfc(12 * np.arange(length) / count - 6) / 2)


@dataclass(frozen=True)
class Vertical:
    """The rule for times up to `horizon`."""

    horizon: float

    @property
    def period(self) -> float:
        """The period of the series."""
        return PERIODS * self.horizon

    def nodes(self, count: int) -> Complex:
        """Return the first points s, from the real axis upwards."""
        return np.asarray((_DAMPING + 2j * math.pi * np.arange(count)) / self.period, complex)

    def grid(self, terms: Complex) -> Real:
        """Sum transforms, given at the nodes along the last axis, into what `at` reads."""
        from scipy import fft

        count = terms.shape[-1]
        size = fft.next_fast_len(_FINER * count, real=True)
        sharpen = np.exp(2 * _VARIANCE * (math.pi * np.arange(count) / size) ** 2)
        factor = size / (self.period * math.sqrt(2 * math.pi * _VARIANCE))
        values = fft.irfft(terms * (factor * sharpen), size)
        used = np.arange(-_TAPS, size // PERIODS + _TAPS + 2)
        return np.asarray(values[..., used])

    def at(self, grid: Real, count: int, t: Real) -> Real:
        """Return the inverse transforms at some times, from the grid of `count` terms."""
        from scipy import fft

        place = t / self.period * fft.next_fast_len(_FINER * count, real=True)
        near = place.astype(np.intp)[:, None] + np.arange(1 - _TAPS, _TAPS + 1)
        weights = np.exp((near - place[:, None]) ** 2 / (-2 * _VARIANCE))
        values = np.einsum("...tk,tk->...t", grid[..., near + _TAPS], weights)
        return np.asarray(values * self.growth(t))

    def growth(self, t: Real) -> Real:
        """Return ``exp(σ t)``, by which errors of the series are multiplied."""
        return np.exp(_DAMPING / self.period * t)
