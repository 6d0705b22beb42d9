"""Values of a quotient at complex points, from its factors."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, as_float
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._resolvent.power_sums import powers_of

OFF_ROOT = 0.1
"""A step in log s that gets clear of a root, so that any cancellation left is not due to that."""

_WORST_CONDITION = TRANSFER_VALUE.promised / EPS
# Sums of up to this many terms are not tested for ill-conditioning.
_FEW_TERMS = 5
# The cost of a complex power, in the operations that `_kernels.pieces` counts.
_COST_OF_A_TERM = 200
# An intermediate value below this is close to underflow.
_SMALLEST_SAFE = 1e-290
# The radius, in log s, of the circle on which a limit at a root is taken.
_LIMIT_RADIUS = 2.0**-14
# An argument of s a little below pi / 2, so just right of the axis on which lossless poles lie.
_NEAR_AXIS = 1.51
# Two nearly equal powers trade places at some corner, but nothing happens there. A plot shows the
# corners where the power rises by more than this, at rates within exp(±_LARGEST_LOG_RATE).
_VISIBLE_RISE = 0.05
_LARGEST_LOG_RATE = 200


class Logarithm(NamedTuple):
    """The logarithm of a function at some ``s = exp(w)``, and its derivative in w.

    `condition` is the factor by which cancellation magnifies the rounding of the coefficients.
    """

    value: Complex
    slope: Complex
    condition: Real


def is_long(factor: PowerSum) -> bool:
    """Tell whether a sum has so many terms that its condition needs checking."""
    return len(factor) > _FEW_TERMS


def counted_factors(quotient: Quotient) -> list[tuple[PowerSum, int]]:
    """Return each distinct factor with its exponent, which is negative below the line."""
    counts = Counter(quotient.above)
    counts.subtract(quotient.below)
    return list(counts.items())


def value_at_zero(quotient: Quotient) -> float:
    """Return the limit as s falls to 0 along the real axis."""
    coefficient = quotient.coefficient(at_zero=True)
    if quotient.power > 0:
        return 0.0
    if quotient.power < 0:
        return math.inf if coefficient > 0 else -math.inf
    return as_float(coefficient)


@without_float_warnings
def log_sum(factor: PowerSum, w: Complex) -> Logarithm:
    """Return the logarithm of a sum at ``s = exp(w)``. Its largest term is factored out first."""
    powers, coefficients = factor.arrays
    value, slope = np.empty((2, len(w)), complex)
    condition = np.empty(len(w))
    for part in _kernels.pieces(len(w), _COST_OF_A_TERM * len(powers)):
        logs = np.log(np.abs(coefficients)) + w[part, None].real * powers
        largest = logs.max(axis=1, keepdims=True)
        sizes = np.exp(logs - largest)
        terms = np.sign(coefficients) * sizes * np.exp(1j * w[part, None].imag * powers)
        total = terms.sum(axis=1)
        value[part] = np.log(total) + largest[:, 0]
        slope[part] = terms @ powers / total
        condition[part] = sizes.sum(axis=1) / np.abs(total)
    return Logarithm(value, slope, condition)


def log_quotient(quotient: Quotient, w: Complex) -> Logarithm:
    """Return the logarithm of a quotient at ``s = exp(w)``. Nothing overflows."""
    value = np.log(complex(as_float(quotient.gain))) + quotient.power * w
    slope = np.full(len(w), quotient.power, complex)
    condition = np.ones(len(w))
    for factor, count in counted_factors(quotient):
        log = log_sum(factor, w)
        # A complex product would turn the logarithm of zero into NaN.
        value += count * log.value.real + 1j * (count * log.value.imag)
        slope += count * log.slope
        condition += abs(count) * log.condition
    return Logarithm(value, slope, condition)


def _direct_values(quotient: Quotient, s: Complex) -> tuple[Complex, Real]:
    """Return G(s), or NaN where a step leaves the range of doubles, and the worst condition."""
    value = as_float(quotient.gain) * powers_of(s, np.array([quotient.power]))[:, 0]
    condition = np.ones(len(s))
    smallest = np.abs(value)
    for factor, count in counted_factors(quotient):
        powers, coefficients = factor.arrays
        terms = powers_of(s, powers)
        total = terms @ coefficients
        raised = total ** abs(count)
        value = value * raised if count > 0 else value / raised
        condition = np.maximum(condition, np.abs(terms) @ np.abs(coefficients) / np.abs(total))
        smallest = np.minimum(smallest, np.minimum(np.abs(value), np.abs(raised)))
    value[~(smallest > _SMALLEST_SAFE)] = np.nan
    return value, condition


def _values_by_logarithms(quotient: Quotient, s: Complex) -> Complex:
    """Return the values where powers of s overflow or underflow."""
    values: Complex = np.exp(log_quotient(quotient, np.log(s)).value)
    if not np.isfinite(values).all():
        point = s[np.argmin(np.isfinite(values))]
        raise DivergenceError(f"the value overflows double precision at s = {point}")
    return values


def _limits_at_roots(quotient: Quotient, s: Complex) -> Complex:
    """Return the limits at roots of a factor. A root above the line may meet one below it."""
    w: Complex = np.log(s)
    # Near a root, the slope of the logarithm is the net multiplicity over the distance.
    slope = log_quotient(quotient, np.asarray(w + _LIMIT_RADIUS)).slope
    multiplicity = np.rint((_LIMIT_RADIUS * slope).real)
    circle = [np.exp(log_quotient(quotient, w + _LIMIT_RADIUS * 1j**k).value) for k in range(4)]
    limits: Complex = np.mean(circle, axis=0)
    limits[multiplicity > 0] = 0.0
    limits[multiplicity < 0] = np.inf
    return limits


@without_float_warnings
def values_at(quotient: Quotient, s: Complex) -> Complex:
    """Return the values at N points, inf at a pole."""
    values = np.zeros(len(s), complex)
    if not quotient.gain:
        return values
    condition = np.ones(len(s))
    longest = max(map(len, quotient.above + quotient.below), default=1)
    for part in _kernels.pieces(len(s), _COST_OF_A_TERM * longest):
        values[part], condition[part] = _direct_values(quotient, s[part])
    if not s.all():
        values[s == 0] = value_at_zero(quotient)
    failed = ~np.isfinite(values) & (s != 0)
    if failed.any():
        at_root = failed & np.isinf(condition)
        out_of_range = failed & ~at_root
        if at_root.any():
            values[at_root] = _limits_at_roots(quotient, s[at_root])
        if out_of_range.any():
            values[out_of_range] = _values_by_logarithms(quotient, s[out_of_range])
    # Cancellation next to a root is the problem's own. Elsewhere it comes from multiplying out.
    cancelling = s[condition > _WORST_CONDITION]
    if cancelling.size:
        check_condition(quotient, np.asarray(np.log(cancelling) + OFF_ROOT))
    return values


def check_condition(quotient: Quotient, w: Complex) -> None:
    """Warn if rounding of the coefficients spoils the values at some ``s = exp(w)``."""
    condition = log_quotient(quotient, w).condition
    if condition.max(initial=0.0) > _WORST_CONDITION:
        point = np.exp(w[condition.argmax()])
        error = min(EPS * condition.max(), 1)
        warn_accuracy(
            f"the terms of this transfer function cancel near s = {point:.3g}, so it may be "
            f"accurate to only {error:.0e}; a high degree is better kept in factors or in state "
            "equations"
        )


def corners(factors: Iterable[PowerSum]) -> tuple[Real, Real]:
    """Return each log abs(s) at which a factor's largest term changes, and the rise in power.

    These are the edges of the Newton polygon, and the corners of the asymptotic Bode plot.
    """
    log_rates, rises = [], []
    for factor in factors:
        powers, coefficients = factor.arrays
        logs = np.log(np.abs(coefficients))
        k, last = 0, len(powers) - 1
        while k < last:
            # Where each higher term overtakes term k. Of those that do so first, take the highest.
            crossings = (logs[k] - logs[k + 1 :]) / (powers[k + 1 :] - powers[k])
            following = last - int(crossings[::-1].argmin())
            log_rates.append(crossings.min())
            rises.append(powers[following] - powers[k])
            k = following
    return np.array(log_rates), np.array(rises)


def near_corners(factors: Iterable[PowerSum]) -> Complex:
    """Return log s at each corner, just right of the imaginary axis."""
    return np.asarray(corners(factors)[0] + 1j * _NEAR_AXIS)


def visible_corners(factors: Iterable[PowerSum]) -> tuple[Real, Real]:
    """Return the rates and orders of the corners that a plot should show."""
    log_rates, rises = corners(factors)
    visible = rises > _VISIBLE_RISE
    if not visible.any():
        return np.ones(1), np.ones(1)
    rates = np.exp(log_rates[visible].clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))
    return rates, rises[visible].clip(max=1)


def value_at_start(quotient: Quotient) -> tuple[float, bool]:
    """Return the inverse transform at t = 0+, and whether Dirac terms come before it.

    Only the first term at infinity counts, however closely the later ones follow it.
    """
    has_dirac = False
    while quotient.gain and quotient.excess >= -1:
        power = quotient.excess
        coefficient = quotient.coefficient(at_zero=False)
        if power == -1:
            return as_float(coefficient), has_dirac
        if power % 1:
            # s^p is the transform of t^(-p-1) / Gamma(-p).
            sign_of_gamma = (-1) ** math.ceil(power)
            return math.inf * (1 if coefficient > 0 else -1) * sign_of_gamma, has_dirac
        quotient = quotient + -Quotient(coefficient, power)
        has_dirac = True
    return 0.0, has_dirac
