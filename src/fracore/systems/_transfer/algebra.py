"""Arithmetic and feedback of transfer functions."""

import numbers
from decimal import Decimal
from typing import Self

import numpy as np

from fracore._arguments.scalars import as_scalar
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore.systems._transfer.base import TransferBase


def as_expression(value: object) -> Expression | None:
    """Read a transfer function or a number. None stands for what arithmetic does not take."""
    if isinstance(value, TransferBase):
        return value._expression
    is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
    if is_scalar_array or isinstance(value, numbers.Number):
        number = as_scalar(np.asarray(value), "a number in a transfer function")
        return Expression(Quotient(Decimal.from_float(number)))
    return None


class TransferAlgebra(TransferBase):
    """The methods of `TransferFunction` that combine it with others."""

    # This makes NumPy's operators defer to the reflected ones here.
    __array_ufunc__ = None

    def __pos__(self) -> Self:
        return self

    def __neg__(self) -> Self:
        return self._like(-self._expression)

    def __add__(self, other: TransferBase | float) -> Self:
        given = as_expression(other)
        if given is None:
            return NotImplemented
        return self._like(self._expression + given)

    def __sub__(self, other: TransferBase | float) -> Self:
        given = as_expression(other)
        if given is None:
            return NotImplemented
        return self._like(self._expression + -given)

    def __mul__(self, other: TransferBase | float) -> Self:
        given = as_expression(other)
        if given is None:
            return NotImplemented
        return self._like(self._expression * given)

    def __truediv__(self, other: TransferBase | float) -> Self:
        given = as_expression(other)
        if given is None:
            return NotImplemented
        return self._like(self._expression * given**-1.0)

    def __pow__(self, exponent: float) -> Self:
        return self._like(self._expression ** as_scalar(exponent, "the exponent"))

    def __radd__(self, other: float) -> Self:
        return self.__add__(other)

    def __rsub__(self, other: float) -> Self:
        return (-self).__add__(other)

    def __rmul__(self, other: float) -> Self:
        return self.__mul__(other)

    def __rtruediv__(self, other: float) -> Self:
        return (self**-1).__mul__(other)

    def feedback(self, other: TransferBase | float = 1, sign: int = -1) -> Self:
        """Return the closed loop ``G / (1 - sign G H)``.

        An unstable factor that cancels in ``C * P`` is gone from ``(C * P).feedback()``. The loop
        is internally stable only if ``P.feedback(C)`` and ``C.feedback(P)`` are stable too.

        Parameters
        ----------
        other : TransferFunction or float
            H, in the path back from the output.
        sign : {-1, 1}
            The default is negative feedback.

        Returns
        -------
        TransferFunction

        Examples
        --------
        >>> print((4 / fc.s**1.5).feedback())
        4 / (s^1.5 + 4)
        """
        return_path = as_expression(other)
        if return_path is None:
            raise TypeError(
                f"other must be a TransferFunction or a number, got {type(other).__name__}"
            )
        if as_scalar(sign, "sign") not in (-1, 1):
            raise ValueError(f"sign must be -1 or 1, got {sign}")
        return_difference = 1 - sign * self * self._like(return_path)
        if not return_difference._quotient.gain:
            raise ValueError("this loop has no solution: 1 - sign G H is zero for every s")
        return self / return_difference
