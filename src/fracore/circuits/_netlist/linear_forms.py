"""Sums of voltages and currents with constant factors: the values of a linear B source."""

from dataclasses import dataclass
from typing import NamedTuple


class Control(NamedTuple):
    """``V(first,second)`` or ``I(first)``, by its names in the flat circuit."""

    is_current: bool
    first: str
    second: str = ""


@dataclass(frozen=True)
class LinearForm:
    """``constant + Σ factors[control] * control``."""

    factors: dict[Control, float]
    constant: float = 0.0

    def times(self, factor: float) -> "LinearForm":
        """Return it multiplied by a number."""
        factors = {control: factor * own for control, own in self.factors.items()}
        return LinearForm(factors, factor * self.constant)

    def plus(self, other: "LinearForm") -> "LinearForm":
        """Return its sum with another."""
        factors = dict(self.factors)
        for control, factor in other.factors.items():
            factors[control] = factors.get(control, 0.0) + factor
        return LinearForm(factors, self.constant + other.constant)


Value = float | LinearForm


def as_form(value: Value) -> LinearForm:
    """Return a number as a form with no controls."""
    return value if isinstance(value, LinearForm) else LinearForm({}, value)


def combine(symbol: str, left: Value, right: Value) -> LinearForm:
    """Apply a binary operator, of whose operands at least one is a form."""
    if symbol == "+":
        return as_form(left).plus(as_form(right))
    if symbol == "-":
        return as_form(left).plus(as_form(right).times(-1.0))
    if symbol == "*" and not isinstance(left, LinearForm):
        return as_form(right).times(left)
    if symbol == "*" and not isinstance(right, LinearForm):
        return as_form(left).times(right)
    if symbol == "/" and not isinstance(right, LinearForm):
        return as_form(left).times(1 / right if right else float("nan"))
    operations = {"*": "a product of signals", "/": "a division by a signal"}
    raise nonlinear(operations.get(symbol, f"the operator {symbol} on a signal"))


def as_constant(value: Value, operation: str) -> float:
    """Return the operand of an operation that is linear in no signal."""
    if isinstance(value, LinearForm):
        raise nonlinear(f"{operation} of a signal")
    return value


def nonlinear(operation: str) -> ValueError:
    """Return the error for an operation that makes a source nonlinear."""
    return ValueError(
        f"{operation} is nonlinear, and nonlinear sources are not supported; write a sum of V() "
        "and I() with constant factors"
    )
