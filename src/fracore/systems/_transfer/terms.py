"""Reading the numerator and the denominator of a transfer function."""

import numbers
from collections.abc import Mapping
from decimal import Decimal

from fracore._arguments.scalars import as_scalar
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum

Terms = Mapping[float, float] | float


def as_quotient(numerator: Terms, denominator: Terms) -> Quotient:
    """Read two ``{power: coefficient}`` mappings, or constants."""
    above, below = _as_sum(numerator, "numerator"), _as_sum(denominator, "denominator")
    if not below:
        raise ValueError("the denominator must not be zero")
    return Quotient.of([above], [below])


def _as_sum(terms: object, name: str) -> PowerSum:
    if isinstance(terms, numbers.Real):
        terms = {0.0: terms}
    if not isinstance(terms, Mapping):
        raise TypeError(
            f"the {name} must be a number or a {{power: coefficient}} mapping, such as "
            f"{{1.5: 2, 0: 1}} for 2 s^1.5 + 1; got {type(terms).__name__}"
        )
    return PowerSum.of(
        (
            as_scalar(power, f"a power of the {name}"),
            Decimal.from_float(as_scalar(coefficient, f"a coefficient of the {name}")),
        )
        for power, coefficient in terms.items()
    )
