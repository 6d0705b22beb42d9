"""Transfer functions as plain text and as LaTeX."""

from decimal import Decimal

from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, with_coefficient_digits


@with_coefficient_digits
def _number(value: Decimal, latex: bool) -> str:
    # Decimals print their trailing zeros, and doubles cannot hold every exponent.
    text = f"{float(value):.6g}" if abs(value.adjusted()) < 300 else f"{value:.5e}"
    digits, _, exponent = text.partition("e")
    if not (latex and exponent):
        return text
    return ("" if digits == "1" else rf"{digits} \cdot ") + f"10^{{{int(exponent)}}}"


def _term(power: float, size: Decimal, latex: bool) -> str:
    number, exponent = _number(size, latex), f"{power:.12g}"
    if power == 0:
        return number
    variable = "s" if power == 1 else f"s^{{{exponent}}}" if latex else f"s^{exponent}"
    return variable if number == "1" else number + (r"\," if latex else " ") + variable


def _sum(terms: PowerSum, latex: bool) -> str:
    text = "".join(
        (" - " if value < 0 else " + ") + _term(power, value.copy_abs(), latex)
        for power, value in reversed(terms.terms)
    )
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def formula(quotient: Quotient, *, latex: bool = False) -> str:
    """Write a quotient multiplied out, the highest powers first, to six digits."""
    above, below = _sum(quotient.numerator, latex), _sum(quotient.denominator, latex)
    if below == "1":
        return above
    if latex:
        return rf"\frac{{{above}}}{{{below}}}"
    above = f"({above})" if len(quotient.numerator) > 1 else above
    return f"{above} / ({below})" if " " in below else f"{above} / {below}"
