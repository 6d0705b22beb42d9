"""Sums of real powers of s, the numerators and denominators of transfer functions.

Coefficients are decimals of 60 digits, so a long calculation adds no rounding to that of its data.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ParamSpec, TypeVar

import numpy as np

from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._numerics.extended_precision import working_digits
from fracore._numerics.power_series import SAME_POWER
from fracore._numerics.tolerances import DATA_NOISE

MOST_TERMS = 20_000
"""The limit on the terms of a sum."""
WIDEST_GAP = 10
"""The highest order that a state may be given, and so the widest gap between powers it can span."""
POWER_MARGIN = 1e-11
"""A search among sorted powers starts this far below its target, which rounding may have raised."""

_MOST_PRODUCTS = 2_000_000
_DIGITS = 60
# Above this power, the tolerance for rounding grows in proportion to it.
_LARGE_POWER = 8
# The most decimals of a power that counts as written by a user.
_POWER_DECIMALS = 8
# Doubles reach from about 10 to the minus this to 10 to the plus this.
_DOUBLE_DECADES = 308
_ZERO = Decimal(0)
_NOISE = Decimal.from_float(DATA_NOISE)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_coefficient_digits(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Run a function in the digits of the coefficients, whatever the caller's context is."""

    @functools.wraps(function)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with working_digits(_DIGITS, trap=True):
            return function(*args, **kwargs)

    return wrapped


def same_power(first: float, second: float) -> bool:
    """Tell whether two powers differ only by rounding."""
    return abs(first - second) < SAME_POWER * max(1.0, abs(first) / _LARGE_POWER)


def snap_power(power: float) -> float:
    """Return the short decimal that a power equals up to rounding, or else the power."""
    short = power if power % 1 == 0 else round(power, _POWER_DECIMALS)
    if short == power or same_power(power, short):
        return short + 0.0  # never a negative zero
    return power


def common_order(powers: Sequence[float], most: int) -> float | None:
    """Return the order of which all powers are multiples, if the highest is at most `most` of it.

    Whole powers have the order 1.
    """
    highest = max(powers, default=0.0)
    if all(power % 1 == 0 for power in powers):
        return 1.0
    for count in range(math.ceil(highest / WIDEST_GAP), most + 1):
        order = highest / count
        if all(same_power(power, round(power / order) * order) for power in powers):
            return snap_power(order)
    return None


def as_float(coefficient: Decimal) -> float:
    """Round a coefficient to a double, which must be able to hold it."""
    if coefficient and abs(coefficient.adjusted()) >= _DOUBLE_DECADES:
        raise DivergenceError(
            f"a coefficient of this transfer function is {coefficient:.1e}, beyond the range of "
            "double precision; change the unit of time, or work with the state equations"
        )
    return float(coefficient)


def too_many_terms() -> ValueError:
    """Return the error for a sum that is too long to write out."""
    return ValueError(
        f"this transfer function is too long to multiply out (the limit is {MOST_TERMS:,} terms), "
        "since each unrelated power can double their number; work with a StateSpace instead"
    )


@dataclass(frozen=True)
class PowerSum:
    """``sum_k coefficients[k] s^powers[k]``. Powers ascend, and no coefficient is zero."""

    powers: tuple[float, ...]
    coefficients: tuple[Decimal, ...]

    @staticmethod
    @with_coefficient_digits
    def of(terms: Iterable[tuple[float, Decimal]]) -> "PowerSum":
        """Add up terms, and drop the powers whose coefficients cancel."""
        groups: list[tuple[float, list[Decimal]]] = []
        for power, coefficient in sorted(terms, key=operator.itemgetter(0)):
            if groups and same_power(groups[-1][0], power):
                groups[-1][1].append(coefficient)
            else:
                groups.append((power, [coefficient]))
        powers, coefficients = [], []
        for power, parts in groups:
            total = sum(parts, _ZERO)
            has_cancelled = len(parts) > 1 and abs(total) <= _NOISE * sum(map(abs, parts))
            if total and not has_cancelled:
                powers.append(snap_power(power))
                coefficients.append(total)
        if len(powers) > MOST_TERMS:
            raise too_many_terms()
        return PowerSum(tuple(powers), tuple(coefficients))

    @staticmethod
    def single(power: float, coefficient: Decimal = Decimal(1)) -> "PowerSum":
        """Return one term."""
        return PowerSum((power,), (coefficient,)) if coefficient else PowerSum((), ())

    @property
    def terms(self) -> list[tuple[float, Decimal]]:
        """The pairs of a power and its coefficient."""
        return list(zip(self.powers, self.coefficients, strict=True))

    @property
    def degree(self) -> float:
        """The highest power."""
        return self.powers[-1] if self.powers else 0.0

    @functools.cached_property
    def arrays(self) -> tuple[Real, Real]:
        """The powers and the coefficients as doubles."""
        return np.array(self.powers), np.array([as_float(c) for c in self.coefficients])

    def __len__(self) -> int:
        return len(self.powers)

    def __add__(self, other: "PowerSum") -> "PowerSum":
        return PowerSum.of(self.terms + other.terms)

    @with_coefficient_digits
    def __mul__(self, other: "PowerSum") -> "PowerSum":
        if len(self) * len(other) > _MOST_PRODUCTS:
            raise too_many_terms()
        other_terms = other.terms
        return PowerSum.of((p + q, a * b) for p, a in self.terms for q, b in other_terms)

    def shifted(self, power: float) -> "PowerSum":
        """Return the sum times ``s^power``."""
        return PowerSum(tuple(snap_power(p + power) for p in self.powers), self.coefficients)

    def ratio_to(self, other: "PowerSum") -> Decimal | None:
        """Return the constant ``self / other``, if it is one up to rounding."""
        if len(self) != len(other) or not all(map(same_power, self.powers, other.powers)):
            return None
        return _common_ratio(self.coefficients, other.coefficients)


_ONE = PowerSum.single(0.0)


@with_coefficient_digits
def _common_ratio(first: tuple[Decimal, ...], second: tuple[Decimal, ...]) -> Decimal | None:
    ratio = first[-1] / second[-1]
    pairs = zip(first, second, strict=True)
    return ratio if all(abs(a - ratio * b) <= _NOISE * abs(a) for a, b in pairs) else None


def product(factors: Iterable[PowerSum]) -> PowerSum:
    """Multiply sums out."""
    nontrivial = [factor for factor in factors if factor != _ONE]
    return functools.reduce(PowerSum.__mul__, nontrivial) if nontrivial else _ONE
