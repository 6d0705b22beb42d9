"""Arithmetic of quotients that remember their factors.

Multiplying everything out would leave ``G / (1 + G)`` with the poles of G above and below the
line, where rounding keeps them from cancelling. Factors that are kept whole cancel exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from fracore._models.transfer.sums import PowerSum, product, snap_power, with_coefficient_digits

MOST_FACTORS = 1000
LARGEST_POWER = 1000

Factors = tuple[PowerSum, ...]


@with_coefficient_digits
def _split(
    first: Sequence[PowerSum], second: Sequence[PowerSum]
) -> tuple[list[PowerSum], list[PowerSum], list[PowerSum], Decimal]:
    """Return the shared factors as `second` has them, the rest of each, and a ratio.

    The product of `first` is that ratio times the shared factors times its rest.
    """
    shared, own, others, total = [], [], list(second), Decimal(1)
    for factor in first:
        for place, other in enumerate(others):
            if ratio := factor.ratio_to(other):
                shared.append(others.pop(place))
                total *= ratio
                break
        else:
            own.append(factor)
    # One side may hold, multiplied out, what the other holds in pieces.
    if own and others and len(own) + len(others) > 2 and _may_match(own, others):
        ratio = product(own).ratio_to(product(others))
        if ratio:
            return shared + others, [], [], total * ratio
    return shared, own, others, total


def _may_match(first: list[PowerSum], second: list[PowerSum]) -> bool:
    """Tell, without multiplying out, whether two products could be in a constant ratio."""
    marks = []
    for factors in (first, second):
        spread = Decimal(1)
        for factor in factors:
            spread *= factor.coefficients[0] / factor.coefficients[-1]
        marks.append((sum(factor.degree for factor in factors), spread))
    (degree, spread), (other_degree, other_spread) = marks
    return abs(degree - other_degree) < 1e-9 and abs(float(spread / other_spread) - 1) < 1e-9


@dataclass(frozen=True)
class Quotient:
    """``gain s^power prod(above) / prod(below)``.

    Each factor has a constant term and at least one other. None is both above and below.
    """

    gain: Decimal
    power: float = 0.0
    above: Factors = ()
    below: Factors = ()

    def __post_init__(self) -> None:
        degrees = [sum(factor.degree for factor in side) for side in (self.above, self.below)]
        highest = max(degrees[0] + max(self.power, 0), degrees[1] - min(self.power, 0))
        if not highest <= LARGEST_POWER:
            raise ValueError(f"a power of s is {highest:g}, and the limit is {LARGEST_POWER}")

    @staticmethod
    @with_coefficient_digits
    def of(
        above: Sequence[PowerSum],
        below: Sequence[PowerSum] = (),
        gain: Decimal = Decimal(1),
        power: float = 0.0,
    ) -> "Quotient":
        """Return the quotient of two products of any sums, without the factors that they share."""
        if not all(below):
            raise ZeroDivisionError("the denominator of a transfer function must not be zero")
        if not (gain and all(above)):
            return Quotient(Decimal(0))
        sides: tuple[list[PowerSum], list[PowerSum]] = [], []
        for sign, given, kept in zip((1, -1), (above, below), sides, strict=True):
            for factor in given:
                lowest = factor.powers[0]
                power = snap_power(power + sign * lowest)
                if len(factor) == 1:
                    gain *= factor.coefficients[0] ** sign
                else:
                    kept.append(factor.shifted(-lowest) if lowest else factor)
            _check_count(len(kept))
        _, top, bottom, ratio = _split(*sides)
        return Quotient(gain * ratio, snap_power(power), tuple(top), tuple(bottom))

    @property
    def is_constant(self) -> bool:
        """Whether there is nothing but the gain."""
        return not (self.power or self.above or self.below)

    @property
    def excess(self) -> float:
        """The degree of the numerator less that of the denominator."""
        above, below = (sum(f.degree for f in side) for side in (self.above, self.below))
        return snap_power(self.power + above - below)

    @cached_property
    def numerator(self) -> PowerSum:
        """What is above the line, multiplied out."""
        return product([PowerSum.single(max(0.0, self.power), self.gain), *self.above])

    @cached_property
    def denominator(self) -> PowerSum:
        """What is below the line, multiplied out."""
        return product([PowerSum.single(max(0.0, -self.power)), *self.below])

    @with_coefficient_digits
    def coefficient(self, *, at_zero: bool) -> Decimal:
        """Return c of the asymptote: ``c s^power`` at zero, or ``c s^excess`` at infinity."""
        value, end = self.gain, 0 if at_zero else -1
        for factor in self.above:
            value *= factor.coefficients[end]
        for factor in self.below:
            value /= factor.coefficients[end]
        return value

    @with_coefficient_digits
    def __mul__(self, other: "Quotient") -> "Quotient":
        return Quotient.of(
            self.above + other.above,
            self.below + other.below,
            self.gain * other.gain,
            self.power + other.power,
        )

    @with_coefficient_digits
    def __add__(self, other: "Quotient") -> "Quotient":
        if not (self.gain and other.gain):
            return self if self.gain else other
        above, its_above, my_above, above_ratio = _split(other.above, self.above)
        below, its_below, my_below, below_ratio = _split(other.below, self.below)
        mine = [PowerSum.single(self.power, self.gain), *my_above, *its_below]
        gain = other.gain * above_ratio / below_ratio
        its = [PowerSum.single(other.power, gain), *its_above, *my_below]
        return Quotient.of([*above, product(mine) + product(its)], below + my_below + its_below)

    @with_coefficient_digits
    def __pow__(self, exponent: float) -> "Quotient":
        if exponent < 0 and not self.gain:
            raise ZeroDivisionError("division by a transfer function that is zero")
        if exponent == 0:
            return Quotient(Decimal(1))
        if snap_power(exponent) % 1 == 0:
            exponent = round(exponent)
        elif self.above or self.below or self.gain < 0:
            raise ValueError(
                f"only a single term c s^p with c > 0 can be raised to the power {exponent:g}; "
                "anything else would not be a quotient of sums of powers of s"
            )
        count = int(abs(exponent)) if self.above or self.below else 0
        _check_count(count * max(len(self.above), len(self.below)))
        above, below = (self.above, self.below) if exponent > 0 else (self.below, self.above)
        gain = self.gain ** Decimal(exponent)
        if not gain.is_finite():
            raise ValueError(f"the exponent {exponent:g} is too large")
        return Quotient(gain, snap_power(self.power * exponent), above * count, below * count)

    def __neg__(self) -> "Quotient":
        return replace(self, gain=self.gain.copy_negate()) if self.gain else self

    def shares_poles(self, other: "Quotient") -> bool:
        """Tell whether both have a factor below the line in common, or a power of s."""
        return (self.power < 0 and other.power < 0) or bool(_split(self.below, other.below)[0])


def _check_count(count: int) -> None:
    if count > MOST_FACTORS:
        raise ValueError(
            f"this transfer function would have {count} factors, and the limit is {MOST_FACTORS}"
        )


def add_summands(first: Sequence[Quotient], second: Sequence[Quotient]) -> tuple[Quotient, ...]:
    """Join two lists of summands, adding up those that share poles or have none."""
    summands = list(first)
    for new in second:
        apart = []
        for old in summands:
            if old.shares_poles(new) or not (old.below or new.below):
                new = old + new
            else:
                apart.append(old)
        summands = [*apart, new] if new.gain else apart
    return tuple(summands)
