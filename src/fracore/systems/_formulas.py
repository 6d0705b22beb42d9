"""Transfer functions as plain text and as LaTeX."""

from decimal import Decimal

from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, with_coefficient_digits

# Doubles hold all their digits from about 1e-308 to 1e308.
_LARGEST_FLOAT_EXPONENT = 300


@with_coefficient_digits
def _number(value: Decimal, *, latex: bool) -> str:
    # A float is preferred, since a Decimal prints its trailing zeros.
    fits_a_float = abs(value.adjusted()) < _LARGEST_FLOAT_EXPONENT
    text = f"{float(value):.6g}" if fits_a_float else f"{value:.5e}"
    digits, _, exponent = text.partition("e")
    if not (latex and exponent):
        return text
    power_of_ten = f"10^{{{int(exponent)}}}"
    return power_of_ten if digits == "1" else rf"{digits} \cdot {power_of_ten}"


def _power_of_s(power: float, *, latex: bool) -> str:
    if power == 1:
        return "s"
    exponent = f"{power:.12g}"
    return f"s^{{{exponent}}}" if latex else f"s^{exponent}"


def _term(power: float, size: Decimal, *, latex: bool) -> str:
    number = _number(size, latex=latex)
    if power == 0:
        return number
    variable = _power_of_s(power, latex=latex)
    if number == "1":
        return variable
    space = r"\," if latex else " "
    return number + space + variable


def _sum(terms: PowerSum, *, latex: bool) -> str:
    pieces: list[str] = []
    for power, value in reversed(terms.terms):
        if pieces:
            pieces.append(" - " if value < 0 else " + ")
        elif value < 0:
            pieces.append("-")
        pieces.append(_term(power, value.copy_abs(), latex=latex))
    return "".join(pieces) or "0"


def formula(quotient: Quotient, *, latex: bool = False) -> str:
    """Write a quotient multiplied out, the highest powers first, to six digits."""
    numerator = _sum(quotient.numerator, latex=latex)
    denominator = _sum(quotient.denominator, latex=latex)
    if denominator == "1":
        return numerator
    if latex:
        return rf"\frac{{{numerator}}}{{{denominator}}}"
    if len(quotient.numerator) > 1:
        numerator = f"({numerator})"
    # Below the line, a product needs brackets as well as a sum.
    if " " in denominator:
        denominator = f"({denominator})"
    return f"{numerator} / {denominator}"
