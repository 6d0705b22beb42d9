"""The angle between two sums of real powers, in as many digits as it needs.

The inner products are integrals in closed form. Their Gram determinant gives the sine of the angle,
and the digits are doubled until it stands clear of the rounding of its terms.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._errors import AccuracyError, DivergenceError
from fracore._numerics.extended_precision import working_digits

# The work grows as the square of the number of terms.
_MOST_TERMS = 1000
_LARGEST_POWER = 1e6
_DIGITS = (60, 120, 240, 480, 960, 1920)
# Of the working digits, this many are left for the answer and for rounding in long sums.
_SPARE_DIGITS = 40


class _Term(NamedTuple):
    """A term ``c s^power``, by its values at the two ends of the interval."""

    power: Decimal
    at_low: Decimal
    at_high: Decimal


def power_sum_angle(
    first: Mapping[float, float],
    second: Mapping[float, float],
    interval: ArrayLike = (0, 1),
    names: tuple[str, str] = ("p", "q"),
) -> float:
    """Return the angle between two sums of real powers of s, as `polynomial_angle` defines it.

    Each sum is a ``{power: coefficient}`` mapping of finite numbers. The interval is checked
    here, and messages call the sums by their `names`.
    """
    limits = as_real(interval, "interval")
    if limits.shape != (2,) or limits[0] >= limits[1]:
        raise ValueError(f"interval must be (low, high) with low < high, got {interval!r}")
    low, high = map(float, limits)
    p = _checked(first, names[0], low=low, high=high)
    q = _checked(second, names[1], low=low, high=high)

    # No number of digits would resolve a Gram determinant that is exactly zero.
    if p.keys() == q.keys():
        ratios = {Fraction(p[power]) / Fraction(q[power]) for power in p}
        if len(ratios) == 1:
            return 0.0 if ratios.pop() > 0 else math.pi

    for digits in _DIGITS:
        with working_digits(digits, trap=False):
            ends = Decimal(low), Decimal(high)
            u, v = _terms(p, ends), _terms(q, ends)
            uu, size_uu = _inner_product(u, u, ends)
            vv, size_vv = _inner_product(v, v, ends)
            uv, size_uv = _inner_product(u, v, ends)
            gram = uu * vv - uv * uv
            gram_size = size_uu * size_vv + size_uv * size_uv
            if gram > gram_size.scaleb(_SPARE_DIGITS - digits):
                norms = (uu * vv).sqrt()
                return math.atan2(gram.sqrt() / norms, uv / norms)
    raise AccuracyError(
        f"the integrals of {names[0]} and {names[1]} over ({low:g}, {high:g}) cancel to more "
        f"than {_DIGITS[-1] - _SPARE_DIGITS} digits"
    )


def _checked(
    terms: Mapping[float, float], name: str, *, low: float, high: float
) -> dict[float, float]:
    """Return the terms that are not zero, once sure that their square has a real integral."""
    kept = {float(power): float(value) for power, value in terms.items() if value}
    if not kept:
        raise ValueError(f"{name} is zero, so it makes no angle with anything")
    if len(kept) > _MOST_TERMS:
        raise ValueError(f"{name} has {len(kept)} terms, and at most {_MOST_TERMS} are supported")
    for power in kept:
        if abs(power) > _LARGEST_POWER:
            raise ValueError(f"{name} has the power {power:g}, beyond ±{_LARGEST_POWER:g}")
        if low < 0 and not power.is_integer():
            raise ValueError(
                f"{name} holds s^{power:g}, which is not real below 0, but the interval starts "
                f"at {low:g}"
            )
        if power <= -0.5 and low <= 0 <= high:
            raise DivergenceError(
                f"{name} holds s^{power:g}, whose square has no integral at 0. Choose an "
                "interval that leaves 0 out."
            )
    return kept


def _terms(terms: dict[float, float], ends: tuple[Decimal, Decimal]) -> list[_Term]:
    def value(power: float, end: Decimal) -> Decimal:
        # An end at 0 adds nothing to an integral that exists, whatever the power.
        return Decimal(terms[power]) * end ** Decimal(power) if end else end

    low, high = ends
    return [_Term(Decimal(power), value(power, low), value(power, high)) for power in terms]


def _inner_product(
    u: list[_Term], v: list[_Term], ends: tuple[Decimal, Decimal]
) -> tuple[Decimal, Decimal]:
    """Return the integral of a product of two sums, and the sum of the sizes of its terms."""
    low, high = ends
    total = size = Decimal(0)
    for p, u_low, u_high in u:
        for q, v_low, v_high in v:
            # The antiderivative of each product of two terms, at both ends.
            exponent = p + q + 1
            if exponent:
                upper = u_high * v_high * high / exponent
                lower = u_low * v_low * low / exponent
            else:
                upper = u_high * v_high * high * (high / low).ln()
                lower = Decimal(0)
            total += upper - lower
            size += abs(upper) + abs(lower)
    return total, size
