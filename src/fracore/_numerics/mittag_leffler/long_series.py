"""The power series in as many digits as it takes, for points that defeat double precision."""

import functools
import math
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._numerics.extended_precision import decimal_context, working_digits

_MOST_TERMS = 3000
# In operations times digits, which makes several seconds.
_MOST_WORK = 3e8
_DIGITS = (40, 80, 160, 320)
_GUARD_DIGITS = 10


def long_series(z: complex, alpha: float, beta: float, derivative: int) -> complex | None:
    """Return the derivative at a finite z, or None if that takes too many terms or digits."""
    if z == 0 or abs(beta) + alpha * (derivative + 16) > 1e5:
        return None
    sizes = _log_sizes(alpha, beta, derivative) + np.arange(_MOST_TERMS) * math.log10(
        max(abs(z.real), abs(z.imag))
    )
    if z.real and z.imag:
        slant = min(abs(z.real / z.imag), abs(z.imag / z.real))
        sizes += np.arange(_MOST_TERMS) * math.log10(math.hypot(1, slant))
    largest = float(sizes.max())
    for digits in _DIGITS:
        count = int(np.flatnonzero(sizes >= largest - digits)[-1]) + 2
        # Each Gamma takes a series, and a step for each unit of its argument.
        steps = 7 * digits + abs(beta) + alpha * (derivative + count)
        if count > _MOST_TERMS or (count + 16) * steps * digits > _MOST_WORK:
            break
        with working_digits(digits + _GUARD_DIGITS, trap=False):
            x, y, real, imag = Decimal(z.real), Decimal(z.imag), Decimal(0), Decimal(0)
            for n in reversed(range(count)):
                term = _coefficients(alpha, beta, derivative, digits, n // 16)[n % 16]
                real, imag = real * x - imag * y + term, real * y + imag * x
            size = abs(real) + abs(imag)
            if size and size.adjusted() > largest - digits + 17:
                return complex(float(real), float(imag))
    return None


@functools.lru_cache(maxsize=8)
def _log_sizes(alpha: float, beta: float, derivative: int) -> Real:
    """Bound the decimal logarithms of the coefficients."""
    from scipy.special import gammaln

    n = np.arange(_MOST_TERMS)
    x = alpha * (n + derivative) + beta
    logs = np.where(x < 0.5, 1, -1) * gammaln(np.maximum(x, 1 - x))
    return np.asarray((logs + gammaln(n + derivative + 1) - gammaln(n + 1)) / math.log(10))


@functools.lru_cache(maxsize=512)
def _coefficients(
    alpha: float, beta: float, derivative: int, digits: int, batch: int
) -> list[Decimal]:
    """Return sixteen coefficients of the derivative's series, in the caller's context."""
    return [
        math.perm(n, derivative) * _reciprocal_gamma(Decimal(alpha).fma(n, Decimal(beta)), digits)
        for n in range(16 * batch + derivative, 16 * (batch + 1) + derivative)
    ]


def _reciprocal_gamma(x: Decimal, digits: int) -> Decimal:
    """Move x into [1, 2), and cut off Euler's integral where the rest is negligible."""
    factor = Decimal(1)
    while x < 1:
        factor *= x
        x += 1
    while x >= 2:
        x -= 1
        factor /= x
    cutoff, log_cutoff = _cutoff(digits)
    term = total = 1 / x
    for n in range(1, int(2.8 * cutoff)):
        term = term * cutoff / (x + n)
        total += term
    return factor * (cutoff - x * log_cutoff).exp() / total


@functools.cache
def _cutoff(digits: int) -> tuple[int, Decimal]:
    cutoff = int(math.log(10) * (digits + 8))
    return cutoff, Decimal(cutoff).ln(decimal_context(digits + _GUARD_DIGITS, trap=False))
