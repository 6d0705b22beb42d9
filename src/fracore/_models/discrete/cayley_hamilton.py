"""The characteristic polynomial of a system with a finite memory, and its Cayley-Hamilton residual.

The values of ``det M(q)`` on a circle give its coefficients by a Fourier transform, but only those
whose terms are large on that circle. So circles are added until each has one that suits it.
"""

import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._numerics.generic import generic_numbers

# The relative change of M that measures how much its determinant cancels.
_PERTURBATION = 2.0**-40
# Bounds on abs(log q^degree), which keeps M within the range of doubles, and on abs(log q).
_LARGEST_LOG_POWER = 300
_LARGEST_LOG_RADIUS = 80.0
# A circle is added between two others if it can lower the error of a coefficient by exp of this,
# and their radii differ by more than exp(_CLOSEST_CIRCLES / number of coefficients).
_LEAST_LOG_GAIN = 1
_CLOSEST_CIRCLES = 4
# A coefficient below this share of its bound is rounding noise.
_NOISE = 16 * EPS


class _Coefficients:
    """The best estimates so far of the coefficients, which are ``scaled * exp(log_bounds)``.

    The error of each is in proportion to its bound.
    """

    def __init__(self, series: Real, count: int) -> None:
        self.scaled = np.zeros(count)
        self.log_bounds = np.full(count, np.inf)
        self._series = series
        self._powers = np.arange(count)
        shape = series.shape[1:]
        self._perturbation = _PERTURBATION * generic_numbers(math.prod(shape)).reshape(shape)

    def add_circle(self, log_radius: float) -> float:
        """Take the coefficients that a circle improves. Return the log size of det M on it."""
        count = len(self._powers)
        terms = self._series * np.exp(log_radius * self._powers[: len(self._series)])[:, None, None]
        matrices = np.fft.rfft(terms, count, axis=0)
        signs, logs = np.linalg.slogdet(matrices)
        perturbed = matrices + self._perturbation * np.abs(terms).sum(axis=0)
        perturbed_signs, perturbed_logs = np.linalg.slogdet(perturbed)
        log_size = float(max(logs.max(), perturbed_logs.max()))
        if not math.isfinite(log_size):
            return log_size

        # A determinant that cancels is no more accurate than its terms, so they set the size.
        values = signs * np.exp(logs - log_size)
        perturbed_values = perturbed_signs * np.exp(perturbed_logs - log_size)
        condition = np.abs(values - perturbed_values).max() / _PERTURBATION
        log_size += math.log(max(1.0, condition))

        log_bounds = log_size - log_radius * self._powers
        better = log_bounds < self.log_bounds
        self.scaled[better] = np.fft.irfft(signs * np.exp(logs - log_size), count)[better]
        self.log_bounds[better] = log_bounds[better]
        return log_size


@without_float_warnings
def characteristic_polynomial(equations: DifferenceEquations, degree: int) -> Real:
    """Return the coefficients of ``det M(q)``, ascending, for an M of that degree in q."""
    count = equations.n * degree + 1
    check_memory(8.0 * count * equations.n**2, "the characteristic polynomial")
    found = _Coefficients(equations.series(degree + 1), count)

    # Bisect the range of log radii. An interval is its two ends, each with the log size there.
    widest = min(_LARGEST_LOG_POWER / degree, _LARGEST_LOG_RADIUS)
    intervals = [(-widest, found.add_circle(-widest), widest, found.add_circle(widest))]
    while intervals:
        low, at_low, high, at_high = intervals.pop()
        middle = (low + high) / 2
        at_middle = found.add_circle(middle)
        # The log size is convex (Hadamard's three-circle theorem). Its distance below the chord
        # measures what a coefficient loses without a circle in between.
        log_gain = (at_low + at_high) / 2 - at_middle
        if log_gain > _LEAST_LOG_GAIN and (high - low) * count > _CLOSEST_CIRCLES:
            intervals += [(low, at_low, middle, at_middle), (middle, at_middle, high, at_high)]

    is_noise = np.abs(found.scaled) < _NOISE
    polynomial = np.where(is_noise, 0.0, found.scaled * np.exp(found.log_bounds))
    # Each constraint gives the determinant a factor q.
    polynomial[: equations.constraint_count] = 0
    if equations.standard:
        polynomial[0] = 1
    if not np.isfinite(polynomial).all():
        raise DivergenceError("the characteristic polynomial overflows double precision")
    return polynomial


def residual(polynomial: Real, matrices: Real) -> float:
    """Return the size of ``sum_i a_i matrices[i]`` relative to its terms; a_0 comes last."""
    scale = np.abs(polynomial).max() or 1.0
    weights = polynomial[::-1] / scale / len(polynomial)
    # Matrices that decay end in the rounding noise of the earlier ones.
    matrix_sizes = np.maximum.accumulate(np.abs(matrices).max(axis=(1, 2), initial=0.0))
    size = np.abs(weights) @ matrix_sizes
    return float(np.abs(np.tensordot(weights, matrices, 1)).max() / size) if size else 0.0
