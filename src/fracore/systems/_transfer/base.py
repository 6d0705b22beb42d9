"""What all the methods of a transfer function build on."""

from abc import abstractmethod
from typing import Self

from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.sums import PowerSum, as_float
from fracore.systems._export import Exportable, Outgoing, Polynomials, polynomial
from fracore.systems._formulas import formula


def _as_mapping(terms: PowerSum) -> dict[float, float]:
    return {power: as_float(value) for power, value in reversed(terms.terms)}


class TransferBase(Exportable):
    """An immutable `Expression`, with its terms and its formula."""

    _expression: Expression

    @abstractmethod
    def _like(self, expression: Expression) -> Self:
        """Return the transfer function of another expression."""

    @property
    def _quotient(self) -> Quotient:
        return self._expression.quotient

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a TransferFunction is immutable; build a new one instead")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @property
    def numerator(self) -> dict[float, float]:
        """``{power: coefficient}`` above the line; empty for the zero function."""
        return _as_mapping(self._quotient.numerator)

    @property
    def denominator(self) -> dict[float, float]:
        """``{power: coefficient}`` below the line."""
        return _as_mapping(self._quotient.denominator)

    def _outgoing(self) -> Outgoing:
        return Outgoing(Polynomials(polynomial(self.numerator), polynomial(self.denominator)))

    def __str__(self) -> str:
        return formula(self._quotient)

    def __repr__(self) -> str:
        return f"<TransferFunction: {self}>"

    def _repr_latex_(self) -> str:
        return f"$${formula(self._quotient, latex=True)}$$"
