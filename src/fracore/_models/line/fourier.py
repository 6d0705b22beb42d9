"""The Fourier-series method of Laplace inversion, for transforms that allow no contour to the left.

The trapezoid rule on ``Re s = σ`` is the Fourier series of ``f(t) exp(-σ t)``. Cutting it off
smoothly convolves f with a kernel that has no moments and Gaussian tails, so the sum converges fast
wherever f is smooth, whatever happens at other times. It is summed at any times by a nonuniform
FFT with Gaussian gridding.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real

PERIODS = 8
"""The period of the series, over the last time at which it is used."""

# σ times the period. Later periods are aliased into the first with a weight of exp(-_DAMPING).
_DAMPING = 32.0
# The series is summed on a grid of this many points a term.
_OVERSAMPLING = 6
# It is interpolated by a Gaussian over this many points on each side, with this variance.
_TAPS = 13
_VARIANCE = _TAPS / (2 * math.pi * (1 - 1 / _OVERSAMPLING))
# erfc(x) / 2 is within rounding of 1 at minus this, and of 0 at plus this.
_ERFC_RANGE = 6


def low_pass(count: int, length: int) -> Real:
    """Return `length` weights that fall from 1 to below rounding over the first `count`."""
    from scipy.special import erfc

    return np.asarray(erfc(2 * _ERFC_RANGE * np.arange(length) / count - _ERFC_RANGE) / 2)


@dataclass(frozen=True)
class FourierRule:
    """The trapezoid rule on a vertical line, for times up to `horizon`."""

    horizon: float

    @property
    def period(self) -> float:
        """The period of the series."""
        return PERIODS * self.horizon

    def nodes(self, count: int) -> Complex:
        """Return the first points s, from the real axis upwards."""
        return np.asarray((_DAMPING + 2j * math.pi * np.arange(count)) / self.period, complex)

    def growth(self, t: Real) -> Real:
        """Return ``exp(σ t)``, by which errors of the series are multiplied."""
        return np.exp(_DAMPING / self.period * t)

    def invert(self, terms: Complex) -> "FourierSum":
        """Return the inverses of transforms that are given at the nodes, along the last axis."""
        from scipy import fft

        count = terms.shape[-1]
        size = fft.next_fast_len(_OVERSAMPLING * count, real=True)
        # This undoes, in advance, the smoothing by the Gaussian.
        deconvolution = np.exp(2 * _VARIANCE * (math.pi * np.arange(count) / size) ** 2)
        factor = size / (self.period * math.sqrt(2 * math.pi * _VARIANCE))
        values = fft.irfft(terms * (factor * deconvolution), size)
        up_to_horizon = np.arange(-_TAPS, size // PERIODS + _TAPS + 2)
        return FourierSum(self, size, values[..., up_to_horizon])


@dataclass(frozen=True, eq=False)
class FourierSum:
    """Inverse transforms, as `values` on a grid of `size` points a period, from point -_TAPS on."""

    rule: FourierRule
    size: int
    values: Real

    def __call__(self, t: Real) -> Real:
        """Return the (..., N) values at some times."""
        position = t / self.rule.period * self.size
        neighbours = position.astype(np.intp)[:, None] + np.arange(1 - _TAPS, _TAPS + 1)
        weights = np.exp((neighbours - position[:, None]) ** 2 / (-2 * _VARIANCE))
        damped = np.einsum("...tk,tk->...t", self.values[..., neighbours + _TAPS], weights)
        return np.asarray(damped * self.rule.growth(t))
