"""The power series in as many digits as it takes, for points that defeat double precision."""

import functools
import math
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._numerics.extended_precision import decimal_context, working_digits

_DIGITS = (40, 80, 160, 320)
_GUARD_DIGITS = 10
# A sum is accepted if this many digits are left after its cancellation, which a double needs.
_DIGITS_OF_A_DOUBLE = 17
# Coefficients are computed and cached in batches of this many.
_BATCH = 16

_MOST_TERMS = 3000
# In operations times digits, which makes several seconds.
_MOST_WORK = 3e8
# No series is tried if the arguments of Gamma exceed this in the first batch.
_LARGEST_ARGUMENT = 1e5

# Euler's integral for Gamma is cut off where exp(-t) is this many digits below the accuracy.
_CUTOFF_SPARE_DIGITS = 8
# The series for what is left needs about e terms for each unit of the cutoff. With the cutoff near
# log(10) times the digits, that is about seven terms a digit.
_TERMS_PER_CUTOFF = 2.8
_TERMS_PER_DIGIT = 7


def long_series(z: complex, alpha: float, beta: float, derivative: int) -> complex | None:
    """Return the derivative at a finite z, or None if that takes too many terms or digits."""
    if z == 0 or abs(beta) + alpha * (derivative + _BATCH) > _LARGEST_ARGUMENT:
        return None
    log_terms = _log_terms(z, _log_sizes(alpha, beta, derivative))
    largest = float(log_terms.max())
    for digits in _DIGITS:
        log_rounding = largest - digits
        # The sum goes one term beyond the last that matters.
        count = int(np.flatnonzero(log_terms >= log_rounding)[-1]) + 2
        # Each Gamma takes a series, and a step for each unit of its argument.
        steps = _TERMS_PER_DIGIT * digits + abs(beta) + alpha * (derivative + count)
        if count > _MOST_TERMS or (count + _BATCH) * steps * digits > _MOST_WORK:
            break
        with working_digits(digits + _GUARD_DIGITS, trap=False):
            coefficients: list[Decimal] = []
            for first in range(derivative, derivative + count, _BATCH):
                coefficients += _batch(alpha, beta, derivative, first=first, digits=digits)
            real, imag = _horner(coefficients[:count], z)
            size = abs(real) + abs(imag)
            if size and size.adjusted() > log_rounding + _DIGITS_OF_A_DOUBLE:
                return complex(float(real), float(imag))
    return None


def _horner(coefficients: list[Decimal], z: complex) -> tuple[Decimal, Decimal]:
    """Return the real and the imaginary part of a power series at z."""
    x, y = Decimal(z.real), Decimal(z.imag)
    real = imag = Decimal(0)
    for coefficient in reversed(coefficients):
        real, imag = real * x - imag * y + coefficient, real * y + imag * x
    return real, imag


def _log_terms(z: complex, log_coefficients: Real) -> Real:
    """Return the decimal logarithms of the terms at z, even where abs(z) would overflow."""
    smaller, larger = sorted([abs(z.real), abs(z.imag)])
    n = np.arange(len(log_coefficients))
    logs: Real = log_coefficients + n * math.log10(larger)
    if smaller:
        logs += n * math.log10(math.hypot(1, smaller / larger))
    return logs


@functools.lru_cache(maxsize=8)
def _log_sizes(alpha: float, beta: float, derivative: int) -> Real:
    """Bound the decimal logarithms of the coefficients."""
    from scipy.special import gammaln

    n = np.arange(_MOST_TERMS)
    x = alpha * (n + derivative) + beta
    # By the reflection formula, 1 / Gamma(x) is at most Gamma(1 - x) in size.
    logs = np.where(x < 0.5, 1, -1) * gammaln(np.maximum(x, 1 - x))
    return np.asarray((logs + gammaln(n + derivative + 1) - gammaln(n + 1)) / math.log(10))


@functools.lru_cache(maxsize=512)
def _batch(alpha: float, beta: float, derivative: int, *, first: int, digits: int) -> list[Decimal]:
    """Differentiate a batch of terms from ``z^first`` on, in the caller's decimal context."""
    return [
        math.perm(n, derivative) * _reciprocal_gamma(Decimal(alpha).fma(n, Decimal(beta)), digits)
        for n in range(first, first + _BATCH)
    ]


def _reciprocal_gamma(x: Decimal, digits: int) -> Decimal:
    """Return 1 / Gamma(x): shift x into [1, 2), and sum the lower incomplete Gamma function."""
    factor = Decimal(1)
    while x < 1:
        factor *= x
        x += 1
    while x >= 2:
        x -= 1
        factor /= x
    cutoff, log_cutoff = _cutoff(digits)
    term = total = 1 / x
    for n in range(1, int(_TERMS_PER_CUTOFF * cutoff)):
        term = term * cutoff / (x + n)
        total += term
    return factor * (cutoff - x * log_cutoff).exp() / total


@functools.cache
def _cutoff(digits: int) -> tuple[int, Decimal]:
    """Return the upper limit at which that function is complete enough, and its logarithm."""
    cutoff = int(math.log(10) * (digits + _CUTOFF_SPARE_DIGITS))
    return cutoff, Decimal(cutoff).ln(decimal_context(digits + _GUARD_DIGITS, trap=False))
