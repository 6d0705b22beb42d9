"""A transfer function as it was written: a quotient, which may also be known as a sum."""

from decimal import Decimal

import numpy as np

from fracore._arrays import Complex, Real
from fracore._models.continuous import ranges
from fracore._models.transfer.algebra import Quotient, add_summands
from fracore._models.transfer.values import visible_corners


class Expression:
    """A `quotient`, and `summands` that add up to it and may be far easier to realize."""

    def __init__(self, quotient: Quotient, summands: tuple[Quotient, ...] = ()) -> None:
        self.quotient = quotient
        self.summands = summands or (quotient,)

    @property
    def is_sum(self) -> bool:
        """Whether the summands say more than the quotient does."""
        return self.summands != (self.quotient,)

    def __add__(self, other: "Expression") -> "Expression":
        summands = add_summands(self.summands, other.summands)
        if len(summands) == 1 and not (self.is_sum or other.is_sum):
            return Expression(summands[0])
        return Expression(self.quotient + other.quotient, summands)

    def __mul__(self, other: "Expression") -> "Expression":
        first, second = (other, self) if self.quotient.is_constant else (self, other)
        summands: tuple[Quotient, ...] = ()
        # A sum stays a sum when it is multiplied by a number.
        if first.is_sum and second.quotient.is_constant:
            summands = tuple(summand * second.quotient for summand in first.summands)
        return Expression(first.quotient * second.quotient, summands)

    def __neg__(self) -> "Expression":
        return self * Expression(Quotient(Decimal(-1)))

    def __pow__(self, exponent: float) -> "Expression":
        return Expression(self.quotient**exponent)

    def without_derivatives(self) -> "Expression":
        """Take off leading terms s, s^2, ..., which add only rounding errors after t = 0."""
        rest = self
        while rest.quotient.excess >= 1 and rest.quotient.excess % 1 == 0:
            leading_term = Quotient(rest.quotient.coefficient(at_zero=False), rest.quotient.excess)
            rest += -Expression(leading_term)
        return rest

    def default_times(self, poles: Complex) -> Real:
        """Return times from 0 on that show the transient."""
        above, below = self.quotient.above, self.quotient.below
        # Zeros set the time scale only where no pole can.
        poles_set_scale = bool(below) and self.quotient.power >= 0
        factors = below if poles_set_scale else above + below
        return ranges.times_around(*visible_corners(factors), poles)

    def default_frequencies(self, poles: Complex) -> Real:
        """Return frequencies that cover every corner and resonance."""
        corners = visible_corners(self.quotient.above + self.quotient.below)
        return ranges.frequencies_around(*corners, poles)

    def poles_at_origin(self) -> Complex:
        """Return s = 0 as often as a factor ``s^-p`` has it: p times if p is whole, else once."""
        power = max(0.0, -self.quotient.power)
        return np.zeros(1 if power % 1 else int(power), complex)
