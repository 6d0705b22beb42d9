"""The text of a signal: one voltage or current, or a sum of them with constant factors.

A sum is read by recursive descent, with the grammar::

    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = {"+" | "-"} (number | signal | "(" sum ")")
"""

import math
import re
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._elements.laws import CURRENT, VOLTAGE, Quantity

_NAME = r"\s*([^,()\s]+)\s*"
_SIGNAL = re.compile(rf"([vi])\s*\({_NAME}(?:,{_NAME})?\)", re.IGNORECASE)
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?", re.IGNORECASE)
_TOKEN = re.compile(rf"{_SIGNAL.pattern}|{_NUMBER.pattern}|\S", re.IGNORECASE)
# The token that follows the last one.
_END = ""
_MOST_DEPTH = 50


class Reading(NamedTuple):
    """``V(first)``, ``V(first,second)`` or ``I(first)``, as it was written."""

    quantity: Quantity
    first: str
    second: str | None


class Term(NamedTuple):
    """A multiple of one voltage or current."""

    factor: float
    reading: Reading


class SignalText(NamedTuple):
    """The `terms` of a signal, and its `tokens`, which leave out the spaces."""

    terms: list[Term]
    tokens: list[Reading | str]

    @property
    def quantity(self) -> Quantity:
        """What it measures. In ``V(a)-50*I(R1)`` the term with no factor shows that."""
        unscaled = [term for term in self.terms if abs(term.factor) == 1]
        return (unscaled or self.terms)[0].reading.quantity


def read_signal_text(text: str) -> SignalText:
    """Read a signal such as ``V(out)`` or ``I(L1)-2*I(L2)``, or raise ValueError."""
    tokens = [_token(match[0]) for match in _TOKEN.finditer(text)]
    try:
        terms = _Parser(tokens).read()
    except ValueError as error:
        raise ValueError(
            f"{excerpt(text)!r} is no signal, since {error}; write V(node), V(a,b), I(element), or "
            "a sum with constant factors such as V(a)-2*V(b)"
        ) from None
    return SignalText(terms, tokens)


def _token(word: str) -> Reading | str:
    match = _SIGNAL.fullmatch(word)
    if match is None:
        return word
    letter, first, second = match.groups()
    return Reading(CURRENT if letter in "iI" else VOLTAGE, first, second)


_Value = float | list[Term]
"""A constant, or a sum of signals."""


def _added(left: _Value, right: _Value) -> _Value:
    if isinstance(left, list) and isinstance(right, list):
        return left + right
    if isinstance(left, list) or isinstance(right, list):
        raise ValueError("it adds a constant")
    return left + right


def _multiplied(left: _Value, right: _Value) -> _Value:
    if isinstance(right, list):
        left, right = right, left
    if isinstance(right, list):
        raise ValueError("it multiplies two signals")
    if isinstance(left, list):
        return [Term(factor * right, reading) for factor, reading in left]
    return left * right


def _divided(left: _Value, right: _Value) -> _Value:
    if isinstance(right, list):
        raise ValueError("it divides by a signal")
    if right == 0:
        raise ValueError("it divides by zero")
    if isinstance(left, list):
        return [Term(factor / right, reading) for factor, reading in left]
    return left / right


class _Parser:
    """Works out the factor of each signal as it reads."""

    def __init__(self, tokens: list[Reading | str]) -> None:
        # The next token is the last in this list.
        self._rest = [_END, *reversed(tokens)]

    def read(self) -> list[Term]:
        """Return the terms of the whole text."""
        terms = self._sum(depth=0)
        if self._rest != [_END]:
            raise self._unexpected("+, -, * or /")
        if not isinstance(terms, list):
            raise ValueError("it is a constant")
        if not all(math.isfinite(term.factor) for term in terms):
            raise ValueError("a factor is too large for double precision")
        return terms

    def _take(self, *symbols: str) -> Reading | str | None:
        """Consume and return the next token if it is one of these."""
        return self._rest.pop() if self._rest[-1] in symbols else None

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._rest[-1]
        if isinstance(token, Reading):
            return ValueError(f"it has a signal where it needs {wanted}")
        found = "ends" if token == _END else f"has {excerpt(token)!r}"
        return ValueError(f"it {found} where it needs {wanted}")

    def _sum(self, depth: int) -> _Value:
        if depth > _MOST_DEPTH:
            raise ValueError(f"its brackets are nested past the limit of {_MOST_DEPTH}")
        value = self._product(depth)
        # The sign is read as part of the next factor.
        while self._rest[-1] in ("+", "-"):
            value = _added(value, self._product(depth))
        return value

    def _product(self, depth: int) -> _Value:
        value = self._factor(depth)
        while symbol := self._take("*", "/"):
            operation = _multiplied if symbol == "*" else _divided
            value = operation(value, self._factor(depth))
        return value

    def _factor(self, depth: int) -> _Value:
        sign = 1.0
        while symbol := self._take("+", "-"):
            sign = -sign if symbol == "-" else sign
        return _multiplied(self._operand(depth), sign)

    def _operand(self, depth: int) -> _Value:
        if self._take("("):
            value = self._sum(depth + 1)
            if not self._take(")"):
                raise self._unexpected("a closing bracket")
            return value
        token = self._rest[-1]
        if isinstance(token, Reading):
            self._rest.pop()
            return [Term(1.0, token)]
        if not _NUMBER.fullmatch(token):
            raise self._unexpected("a voltage, a current or a number")
        self._rest.pop()
        return float(token)
