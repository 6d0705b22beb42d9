"""Arithmetic of quotients that remember their factors.

Multiplying everything out would leave ``G / (1 + G)`` with the poles of G above and below the
line, where rounding keeps them from cancelling. Factors that are kept whole cancel exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from fracore._models.transfer.sums import PowerSum, product, snap_power, with_coefficient_digits

_MOST_FACTORS = 1000
_LARGEST_POWER = 1000
# Two products are multiplied out and compared only if their degrees, and the ratios of their end
# coefficients, agree to this.
_SCREENING_TOLERANCE = 1e-9

Factors = tuple[PowerSum, ...]


def total_degree(factors: Sequence[PowerSum]) -> float:
    """Return the degree of a product."""
    return sum(factor.degree for factor in factors)


def _end_ratio(factors: list[PowerSum]) -> Decimal:
    """Return the lowest coefficient of a product over its highest."""
    ratio = Decimal(1)
    for factor in factors:
        ratio *= factor.coefficients[0] / factor.coefficients[-1]
    return ratio


def _may_be_proportional(first: list[PowerSum], second: list[PowerSum]) -> bool:
    """Tell, without multiplying out, whether two products could be in a constant ratio."""
    if abs(total_degree(first) - total_degree(second)) >= _SCREENING_TOLERANCE:
        return False
    return abs(float(_end_ratio(first) / _end_ratio(second)) - 1) < _SCREENING_TOLERANCE


@with_coefficient_digits
def _common_factors(
    first: Sequence[PowerSum], second: Sequence[PowerSum]
) -> tuple[list[PowerSum], list[PowerSum], list[PowerSum], Decimal]:
    """Return the shared factors as `second` has them, the rest of each, and a ratio.

    The product of `first` is that ratio times the shared factors times its rest.
    """
    shared, first_rest, second_rest = [], [], list(second)
    total_ratio = Decimal(1)
    for factor in first:
        for index, other in enumerate(second_rest):
            ratio = factor.ratio_to(other)
            if ratio:
                shared.append(second_rest.pop(index))
                total_ratio *= ratio
                break
        else:
            first_rest.append(factor)
    # One side may hold, multiplied out, what the other holds in pieces.
    fewer, more = sorted((len(first_rest), len(second_rest)))
    has_pieces = fewer > 0 and more > 1
    if has_pieces and _may_be_proportional(first_rest, second_rest):
        ratio = product(first_rest).ratio_to(product(second_rest))
        if ratio:
            return shared + second_rest, [], [], total_ratio * ratio
    return shared, first_rest, second_rest, total_ratio


@dataclass(frozen=True)
class Quotient:
    """``gain s^power prod(above) / prod(below)``.

    `above` and `below` are the factors of the numerator and of the denominator. Each has a constant
    term and at least one other, and none is in both.
    """

    gain: Decimal
    power: float = 0.0
    above: Factors = ()
    below: Factors = ()

    def __post_init__(self) -> None:
        highest = max(total_degree(self.above) + max(self.power, 0), self.denominator_degree)
        if not highest <= _LARGEST_POWER:
            raise ValueError(f"a power of s is {highest:g}, and the limit is {_LARGEST_POWER}")

    @staticmethod
    @with_coefficient_digits
    def of(
        above: Sequence[PowerSum],
        below: Sequence[PowerSum] = (),
        *,
        gain: Decimal = Decimal(1),
        power: float = 0.0,
    ) -> "Quotient":
        """Return the quotient of two products of any sums, without the factors that they share."""
        if not all(below):
            raise ZeroDivisionError("the denominator of a transfer function must not be zero")
        if not (gain and all(above)):
            return Quotient(Decimal(0))
        # The lowest power of each factor moves into `power`, and a single term into `gain`.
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
        _, above, below, ratio = _common_factors(*sides)
        return Quotient(gain * ratio, snap_power(power), above=tuple(above), below=tuple(below))

    @property
    def is_constant(self) -> bool:
        """Whether there is nothing but the gain."""
        return not (self.power or self.above or self.below)

    @property
    def excess(self) -> float:
        """The degree of the numerator less that of the denominator."""
        return snap_power(self.power + total_degree(self.above) - total_degree(self.below))

    @property
    def denominator_degree(self) -> float:
        """The highest power below the line."""
        return total_degree(self.below) - min(self.power, 0)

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
        value = self.gain
        end = 0 if at_zero else -1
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
            gain=self.gain * other.gain,
            power=self.power + other.power,
        )

    @with_coefficient_digits
    def __add__(self, other: "Quotient") -> "Quotient":
        if not self.gain:
            return other
        if not other.gain:
            return self
        # Shared factors stay whole, and only the rest is put over a common denominator.
        above, other_above, own_above, above_ratio = _common_factors(other.above, self.above)
        below, other_below, own_below, below_ratio = _common_factors(other.below, self.below)
        other_gain = other.gain * above_ratio / below_ratio
        own_term = product([PowerSum.single(self.power, self.gain), *own_above, *other_below])
        other_term = product([PowerSum.single(other.power, other_gain), *other_above, *own_below])
        return Quotient.of([*above, own_term + other_term], below + own_below + other_below)

    @with_coefficient_digits
    def __pow__(self, exponent: float) -> "Quotient":
        if exponent < 0 and not self.gain:
            raise ZeroDivisionError("division by a transfer function that is zero")
        if exponent == 0:
            return Quotient(Decimal(1))
        has_factors = bool(self.above or self.below)
        if snap_power(exponent) % 1 == 0:
            exponent = round(exponent)
        elif has_factors or self.gain < 0:
            raise ValueError(
                f"only a single term c s^p with c > 0 can be raised to the power {exponent:g}; "
                "anything else would not be a quotient of sums of powers of s"
            )
        count = int(abs(exponent)) if has_factors else 0
        _check_count(count * max(len(self.above), len(self.below)))
        above, below = (self.above, self.below) if exponent > 0 else (self.below, self.above)
        gain = self.gain ** Decimal(exponent)
        if not gain.is_finite():
            raise ValueError(f"the exponent {exponent:g} is too large")
        return Quotient(
            gain, snap_power(self.power * exponent), above=above * count, below=below * count
        )

    def __neg__(self) -> "Quotient":
        return replace(self, gain=self.gain.copy_negate()) if self.gain else self

    def shares_poles(self, other: "Quotient") -> bool:
        """Tell whether both have a factor below the line in common, or a power of s."""
        if self.power < 0 and other.power < 0:
            return True
        shared, *_ = _common_factors(self.below, other.below)
        return bool(shared)


def _check_count(count: int) -> None:
    if count > _MOST_FACTORS:
        raise ValueError(
            f"this transfer function would have {count} factors, and the limit is {_MOST_FACTORS}"
        )


def add_summands(first: Sequence[Quotient], second: Sequence[Quotient]) -> tuple[Quotient, ...]:
    """Join two lists of summands, adding up those that share poles or have none."""
    summands = list(first)
    for new in second:
        separate = []
        for old in summands:
            both_without_poles = not (old.below or new.below)
            if both_without_poles or old.shares_poles(new):
                new = old + new
            else:
                separate.append(old)
        summands = [*separate, new] if new.gain else separate
    return tuple(summands)
