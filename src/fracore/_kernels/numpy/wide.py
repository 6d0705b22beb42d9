"""Arrays of numbers beyond the range of a double, and sums of them that know their own error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._kernels.error_free import two_product, two_sum
from fracore._kernels.numpy.layout import one_norm

UNIT_ROUNDOFF = EPS / 2
HUGE = 1e300
"""Arguments are capped at this, so that their sums stay finite."""

_LOG_2, _REST_OF_LOG_2 = math.log(2), 2.3190468138462996e-17
# A shift by more bits than this takes any double to 0 or inf.
_LONGEST_SHIFT = 4000
# Gamma overflows soon after this argument.
_LARGEST_FOR_GAMMA = 170
# A mantissa from 1/2 to 1 can be raised to this power without underflow.
_LARGEST_POWER = 1000


def shifted(x: Any, exponent: Real) -> Real:
    """Return ``x 2^exponent``, for whole exponents of any size."""
    bits = np.fmax(np.fmin(exponent, _LONGEST_SHIFT), -_LONGEST_SHIFT)
    return np.asarray(np.ldexp(x, bits.astype(np.intc)))


@dataclass(frozen=True)
class Wide:
    """``mantissa 2^exponent``, with a relative error of so many `roundings`."""

    mantissa: Real
    exponent: Real
    roundings: Real | float

    def __mul__(self, other: "Wide") -> "Wide":
        return wide(
            self.mantissa * other.mantissa,
            self.exponent + other.exponent,
            self.roundings + other.roundings,
        )

    def log2(self) -> Real:
        """Return the binary logarithm of the size."""
        return np.asarray(np.log2(np.abs(self.mantissa)) + self.exponent)


def wide(x: Real, exponent: Real | float = 0.0, roundings: Real | float = 0.0) -> Wide:
    """Return ``x 2^exponent``."""
    mantissa, more = np.frexp(x)
    return Wide(mantissa, np.add(exponent, more, dtype=float), roundings)


def wide_integers(numbers: list[int]) -> Wide:
    """Return positive integers of any size, each rounded once."""
    bits = [number.bit_length() for number in numbers]
    mantissas = [number / (1 << length) for number, length in zip(numbers, bits, strict=True)]
    return Wide(np.array(mantissas), np.array(bits, float), 1.0)


def wide_exp(x: Real, roundings: Real | float) -> Wide:
    """Return exp(x), where the error of x is so many roundings of the result."""
    size = np.abs(x)
    doublings = np.where(size < 90, 0.0, np.floor(x / _LOG_2))
    high, low = two_product(doublings, np.array([_LOG_2]))
    rest = (x - high) - low - doublings * _REST_OF_LOG_2
    # From here on, rounding x has changed the result by a factor anyway.
    return wide(np.exp(np.where(size > 1e15, 0.0, rest)), doublings, roundings)


def wide_power(x: Real, n: Real) -> Wide:
    """Return x^n, for x >= 0 and whole n up to a million in size."""
    base, rest = wide(x), np.fmod(n, _LARGEST_POWER)
    result = wide(base.mantissa**rest, base.exponent * n)
    if (rest == n).all():
        return result
    stride, strides = wide(base.mantissa**_LARGEST_POWER), (n - rest) / _LARGEST_POWER
    return result * wide(stride.mantissa**strides, stride.exponent * strides)


def sin_pi(x: Real, rest: Real | float = 0.0) -> Real:
    """Return ``sin(pi (x + rest))`` for a tiny `rest`, accurately even next to its zeros."""
    nearest = np.rint(x)
    sine = np.sin(np.pi * ((x - nearest) + rest))
    return np.where(np.rint(nearest / 2) == nearest / 2, sine, -sine)


def cos_pi(x: Real) -> Real:
    """Return ``cos(pi x)``, accurately even next to its zeros."""
    x = np.fmod(np.abs(x), 2.0)
    return np.where(x < 0.25, np.cos(np.pi * x), sin_pi(0.5 - x))


def cis_pi(x: Real) -> Complex:
    """Return ``exp(i pi x)``."""
    return np.asarray(cos_pi(x) + 1j * sin_pi(x))


def reciprocal_gamma(alpha: Real, n: Real, beta: Real) -> tuple[Wide, Wide]:
    """Return ``1 / Gamma(alpha n + beta)`` without rounding the argument, and a bound on it.

    Below 1/2 it comes from the reflection formula, and the bound is that without its sine.
    """
    step, step_error = two_product(alpha, n)
    x, sum_error = two_sum(step.clip(-HUGE, HUGE), beta)
    rest = np.where(np.abs(step) < HUGE, step_error + sum_error, 0.0)
    reflected = x < 0.5
    argument = np.where(reflected, 1 - x, x)
    its_rest = np.where(reflected, ((1 - argument) - x) - rest, rest)
    # A rough digamma function is enough to account for the rest.
    change = np.where(argument < 1e10, its_rest * np.log(argument - 0.4), 0.0)

    large = argument >= _LARGEST_FOR_GAMMA
    gamma = _each(math.gamma, np.where(large, 1.0, argument)) * np.where(large, 1.0, 1 + change)
    bound = wide(np.where(reflected, gamma / np.pi, 1 / gamma), roundings=3.0)
    if large.any():
        logs = np.zeros_like(argument)
        logs[large] = _each(math.lgamma, np.minimum(argument[large], HUGE)) + change[large]
        logs = np.minimum(logs, HUGE)
        bound *= wide_exp(np.where(reflected, logs, -logs), np.minimum(logs, 1e18))
    return bound * wide(np.where(reflected, sin_pi(x, rest), 1.0)), bound


def _each(function: Callable[[float], float], x: Real) -> Real:
    """Apply a function of `math`, which spares a first call the import of scipy.special."""
    distinct, places = np.unique(x, return_inverse=True)
    return np.array(list(map(function, distinct.tolist())))[places].reshape(x.shape)


@dataclass(frozen=True)
class Sum:
    """Values of a function of z, each in units of ``2^exponent``.

    `slope` is z times the derivative in z, and `size` what the value would be without cancellation.
    """

    value: Complex
    slope: Complex
    size: Real
    error: Real
    exponent: Real

    def __mul__(self, factor: Wide) -> "Sum":
        size = np.abs(factor.mantissa)
        rounding = UNIT_ROUNDOFF * factor.roundings * one_norm(self.value)
        return Sum(
            value=self.value * factor.mantissa,
            slope=self.slope * factor.mantissa,
            size=self.size * size,
            error=(self.error + rounding) * size,
            exponent=self.exponent + factor.exponent,
        )

    def __add__(self, other: "Sum") -> "Sum":
        fields = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sum(*(np.array(pair).T for pair in fields)).total()

    def total(self, included: Mask | bool = True) -> "Sum":
        """Add up the `included` terms along the last axis, in the unit of the largest."""
        present = included & ((self.size != 0) | (self.error != 0))
        exponents = np.where(present, self.exponent, -np.inf)
        top = exponents.max(axis=-1, initial=-HUGE, keepdims=True)
        units = shifted(1.0, exponents - top)

        def add(terms: Any) -> Any:
            return np.where(present, terms * units, 0.0).sum(axis=-1)

        return Sum(
            value=add(self.value),
            slope=add(self.slope),
            size=add(self.size),
            error=add(self.error),
            exponent=top[..., 0],
        )

    def failed_where(self, failed: Mask) -> "Sum":
        """Return the same values, some of them with no bound on the error."""
        return Sum(**{**vars(self), "error": np.where(failed, np.inf, self.error)})

    def rounded(self) -> Complex:
        """Return the values as doubles."""
        values = np.empty(self.value.shape, complex)
        values.real = shifted(self.value.real, self.exponent)
        values.imag = shifted(self.value.imag, self.exponent)
        return values

    def scale(self) -> Real:
        """Return at most ``abs(value) + abs(slope)``, and at least 0.7 of it."""
        value, slope = (np.maximum(abs(z.real), abs(z.imag)) for z in (self.value, self.slope))
        return np.asarray(value + slope)

    def scaled_error(self) -> Real:
        """Return the error over the scale: 0 if surely out of range, inf if nothing is known."""
        reach, scale = one_norm(self.value) + self.error, self.scale()
        underflows = shifted(reach, self.exponent) == 0
        overflows = (self.error < 1e-3 * reach) & (shifted(reach / 2, self.exponent) == np.inf)
        errors = np.where((self.error == 0) | underflows | overflows, 0.0, self.error / scale)
        return np.where(reach + self.size + scale < np.inf, errors, np.inf)
