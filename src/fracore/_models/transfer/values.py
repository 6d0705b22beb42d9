"""Values of a quotient at complex points, from its factors."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, as_float
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._resolvent.power_sums import powers_of

_WORST_CONDITION = TRANSFER_VALUE.promised / EPS


def counted_factors(quotient: Quotient) -> list[tuple[PowerSum, int]]:
    """Return each distinct factor with its exponent, which is negative below the line."""
    counts = Counter(quotient.above)
    counts.subtract(quotient.below)
    return list(counts.items())


def value_at_zero(quotient: Quotient) -> float:
    """Return the limit as s falls to 0 along the real axis."""
    coefficient = quotient.coefficient(at_zero=True)
    if quotient.power:
        return 0.0 if quotient.power > 0 else math.inf if coefficient > 0 else -math.inf
    return as_float(coefficient)


@without_float_warnings
def log_sum(factor: PowerSum, w: Complex) -> tuple[Complex, Complex, Real]:
    """Return the logarithm of a sum at ``s = exp(w)``, its derivative in w and its condition."""
    powers, coefficients = factor.arrays
    value, slope = np.empty((2, len(w)), complex)
    condition = np.empty(len(w))
    for part in _kernels.pieces(len(w), 200 * len(powers)):
        logs = np.log(np.abs(coefficients)) + w[part, None].real * powers
        largest = logs.max(axis=1, keepdims=True)
        sizes = np.exp(logs - largest)
        terms = np.sign(coefficients) * sizes * np.exp(1j * w[part, None].imag * powers)
        total = terms.sum(axis=1)
        value[part], slope[part] = np.log(total) + largest[:, 0], terms @ powers / total
        condition[part] = sizes.sum(axis=1) / np.abs(total)
    return value, slope, condition


def log_quotient(quotient: Quotient, w: Complex) -> tuple[Complex, Complex, Real]:
    """Return ``log G(exp(w))``, its derivative in w and its condition. Nothing overflows."""
    value = np.log(complex(as_float(quotient.gain))) + quotient.power * w
    slope, condition = np.full(len(w), quotient.power, complex), np.ones(len(w))
    for factor, count in counted_factors(quotient):
        its = log_sum(factor, w)
        # A complex product would turn the logarithm of zero into NaN.
        value += count * its[0].real + 1j * (count * its[0].imag)
        slope += count * its[1]
        condition += abs(count) * its[2]
    return value, slope, condition


def _direct(quotient: Quotient, s: Complex) -> tuple[Complex, Real]:
    """Return G(s), or NaN where a step leaves the range of doubles, and the worst condition."""
    value = as_float(quotient.gain) * powers_of(s, np.array([quotient.power]))[:, 0]
    worst, smallest = np.ones(len(s)), np.abs(value)
    for factor, count in counted_factors(quotient):
        powers, coefficients = factor.arrays
        terms = powers_of(s, powers)
        total = terms @ coefficients
        raised = total ** abs(count)
        value = value * raised if count > 0 else value / raised
        worst = np.maximum(worst, np.abs(terms) @ np.abs(coefficients) / np.abs(total))
        smallest = np.minimum(smallest, np.minimum(np.abs(value), np.abs(raised)))
    value[~(smallest > 1e-290)] = np.nan
    return value, worst


def _mend(quotient: Quotient, s: Complex, at_root: bool) -> Complex:
    """Return the values at roots of a factor, or else where powers of s overflow."""
    if not at_root:
        values: Complex = np.exp(log_quotient(quotient, np.log(s))[0])
        if not np.isfinite(values).all():
            point = s[np.argmin(np.isfinite(values))]
            raise DivergenceError(f"the value overflows double precision at s = {point}")
        return values
    # A root above the line may meet one below it. Each adds its multiplicity to the slope.
    w: Complex = np.log(s)
    step = 2.0**-14
    count = np.rint((step * log_quotient(quotient, np.asarray(w + step))[1]).real)
    around = [np.exp(log_quotient(quotient, w + step * 1j**k)[0]) for k in range(4)]
    return np.where(count < 0, np.inf, np.where(count > 0, 0.0, np.mean(around, axis=0)))


@without_float_warnings
def values_at(quotient: Quotient, s: Complex) -> Complex:
    """Return the values at N points, inf at a pole."""
    values, worst = np.zeros(len(s), complex), np.ones(len(s))
    if not quotient.gain:
        return values
    longest = max(map(len, quotient.above + quotient.below), default=1)
    for part in _kernels.pieces(len(s), 200 * longest):
        values[part], worst[part] = _direct(quotient, s[part])
    if not s.all():
        values[s == 0] = value_at_zero(quotient)
    roots, lost = np.isinf(worst), ~np.isfinite(values) & (s != 0)
    for at_root in (True, False):
        if (which := lost & (roots == at_root)).any():
            values[which] = _mend(quotient, s[which], at_root)
    # Cancellation next to a root is the problem's own. Elsewhere it comes from multiplying out.
    doubtful = s[worst > _WORST_CONDITION]
    if doubtful.size:
        check_condition(quotient, np.asarray(np.log(doubtful) + 0.1))
    return values


def check_condition(quotient: Quotient, w: Complex) -> None:
    """Warn if rounding of the coefficients spoils the values at some ``s = exp(w)``."""
    condition = log_quotient(quotient, w)[2]
    if condition.max(initial=0.0) > _WORST_CONDITION:
        point, error = np.exp(w[condition.argmax()]), min(EPS * condition.max(), 1)
        warn_accuracy(
            f"the terms of this transfer function cancel near s = {point:.3g}, so it may be "
            f"accurate to only {error:.0e}; a high degree is better kept in factors or in state "
            "equations"
        )


def corners(factors: Iterable[PowerSum]) -> tuple[Real, Real]:
    """Return each log abs(s) at which a factor's largest term changes, and the rise in power."""
    places, rises = [], []
    for factor in factors:
        powers, coefficients = factor.arrays
        logs, k = np.log(np.abs(coefficients)), 0
        while k < len(powers) - 1:
            meetings = (logs[k] - logs[k + 1 :]) / (powers[k + 1 :] - powers[k])
            following = len(powers) - 1 - int(meetings[::-1].argmin())
            places.append(meetings.min())
            rises.append(powers[following] - powers[k])
            k = following
    return np.array(places), np.array(rises)


def near_corners(factors: Iterable[PowerSum]) -> Complex:
    """Return log s at each corner, just right of the axis on which lossless poles lie."""
    return np.asarray(corners(factors)[0] + 1.51j)


def visible_corners(factors: Iterable[PowerSum]) -> tuple[Real, Real]:
    """Return the rates and orders of the corners that a plot should show."""
    places, rises = corners(factors)
    # Two nearly equal powers change places somewhere, but nothing happens there.
    kept = rises > 0.05
    if not kept.any():
        return np.ones(1), np.ones(1)
    return np.exp(places[kept].clip(-200, 200)), rises[kept].clip(max=1)


def value_at_start(quotient: Quotient) -> tuple[float, bool]:
    """Return the inverse transform at t = 0+, and whether Dirac terms come before it.

    Only the first term at infinity counts, however closely the later ones follow it.
    """
    dirac = False
    while quotient.gain and quotient.excess >= -1:
        power, coefficient = quotient.excess, quotient.coefficient(at_zero=False)
        if power == -1:
            return as_float(coefficient), dirac
        if power % 1:
            # s^p is the transform of t^(-p-1) / Gamma(-p).
            return math.inf * (1 if coefficient > 0 else -1) * (-1) ** math.ceil(power), dirac
        quotient, dirac = quotient + -Quotient(coefficient, power), True
    return 0.0, dirac
