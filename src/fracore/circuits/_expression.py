"""Circuits written as in impedance.py, such as ``R0-p(R1,CPE1)-W1``."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from fracore._errors import NetlistError
from fracore._text import excerpt
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.catalogue import Token, expression_tokens
from fracore.circuits._elements.sources import CurrentSource
from fracore.circuits._spelling import GROUND, key

TERMINAL = "p"
_MOST_CHARACTERS = 100_000
_MOST_NESTING = 200
# The most characters that a message spends on the names of the values.
_LONGEST_LIST = 400

_NOT_FINITE = "is no finite fractional system; use W, CPE or a chain of Zarc in its place"
# Why an element of impedance.py is missing from the catalogue.
_REFUSED = {
    **dict.fromkeys(("wo", "ws", "g", "gs", "t", "tlmq"), _NOT_FINITE),
    "k": "is not supported; write it as p(R1,C1)",
    "la": "is not supported; use L1, and give L1.order among the values",
}
# A word of letters, with any numbers and underscored suffixes, or else one character.
_LEXEME = re.compile(r"[A-Za-z]++(?:\s*+[0-9_]++(?:(?<=_)[A-Za-z0-9]++)?)*|\S")
# The minus sign and the en dash, as pasted from a paper, stand for the hyphen.
_DASHES = str.maketrans("−–", "--")


@dataclass
class _Parallel:
    branches: "list[_Chain]"


_Chain = list[str | _Parallel]
"""Elements, by name, and parallel groups, all in series."""


class _Lexeme(NamedTuple):
    """A name or a punctuation mark, or "" for the end, and its index in the expression."""

    text: str
    position: int


def read_expression(
    text: str, values: Mapping[str, float] | None = None
) -> tuple[list[Element], frozenset[str]]:
    """Return the elements between the nodes p and 0, after the source I1 that drives them.

    The second result names the values that were left to a default. The order of a plain C or L is
    1 by definition, and is not among them.
    """
    if not isinstance(text, str):
        raise TypeError(f"an expression must be a string, got {type(text).__name__}")
    if not isinstance(values, Mapping | None):
        raise TypeError(
            f'values must map names to numbers, as {{"R0": 0.02}} does, got {type(values).__name__}'
        )
    elements: list[Element] = [CurrentSource("I1", GROUND, TERMINAL, ac=1.0)]
    defaulted: list[str] = []
    known = expression_tokens()
    chain = _Parser(text, known).read()
    for name, a, b in _connect(chain, TERMINAL, GROUND, node_numbers=count(1)):
        token = known[_token_of(name)]
        fields: dict[str, Any] = {"a": a, "b": b, **token.defaults}
        element = token.kind(name, **fields)
        elements.append(element)
        defaulted += map(element._value_name, token.defaults)
    given = _by_key(values or {}, [name for element in elements for name in element._values()])
    unset = frozenset(name for name in defaulted if key(name) not in given)
    return [_with_given_values(element, given) for element in elements], unset


def _with_given_values(element: Element, given: Mapping[str, float]) -> Element:
    changes = {}
    for field in element.value_fields:
        name = key(element._value_name(field))
        if name in given:
            changes[field] = given[name]
    return element._with(**changes) if changes else element


def _by_key(values: Mapping[str, float], names: list[str]) -> dict[str, float]:
    """Check that each value has one of the names, and return them by their keys."""
    known = set(map(key, names))
    given = {}
    for name, value in values.items():
        if not isinstance(name, str) or key(name) not in known:
            choices = excerpt(", ".join(names), _LONGEST_LIST)
            raise ValueError(f"the expression has no value {name!r}; it has {choices}")
        if key(name) in given:
            raise ValueError(f"values holds {name!r} twice, in different letter case")
        given[key(name)] = value
    return given


def _token_of(name: str) -> str:
    """Return the key of the letters that start a name: "cpe" for CPE_1."""
    return key(re.split(r"[0-9_]", name, maxsplit=1)[0])


def _connect(
    chain: _Chain, a: str, b: str, *, node_numbers: Iterator[int]
) -> Iterator[tuple[str, str, str]]:
    """Yield the name and the nodes of each element of a chain from a to b."""
    start = a
    for k, link in enumerate(chain, 1):
        end = b if k == len(chain) else f"n{next(node_numbers)}"
        if isinstance(link, str):
            yield link, start, end
        else:
            for branch in link.branches:
                yield from _connect(branch, start, end, node_numbers=node_numbers)
        start = end


class _Parser:
    """A recursive-descent parser.

    ``chain = link - link ...``, where a link is an element, ``p(chain, ...)`` or ``(chain)``.
    """

    def __init__(self, text: str, known: Mapping[str, Token]) -> None:
        if len(text) > _MOST_CHARACTERS:
            raise NetlistError(
                f"the expression passes the limit of {_MOST_CHARACTERS:,} characters"
            )
        self._text = text
        self._known = known
        self._names: set[str] = set()
        matches = _LEXEME.finditer(text.translate(_DASHES))
        lexemes = [_Lexeme("".join(match[0].split()), match.start()) for match in matches]
        self._lexemes = iter([*lexemes, _Lexeme("", len(text))])
        self._next = next(self._lexemes)

    def read(self) -> _Chain:
        """Return the whole expression."""
        chain = self._chain(depth=0)
        if self._next.text:
            raise self._unexpected("- or the end")
        return chain

    def _advance(self) -> None:
        self._next = next(self._lexemes)

    def _accept(self, text: str) -> bool:
        """Pass the next lexeme if it is this one, and tell whether it was."""
        if key(self._next.text) != text:
            return False
        self._advance()
        return True

    def _error(self, message: str) -> NetlistError:
        column = self._next.position + 1
        return NetlistError(f'character {column} of "{excerpt(self._text)}": {message}')

    def _unexpected(self, wanted: str) -> NetlistError:
        found = repr(excerpt(self._next.text)) if self._next.text else "the end"
        return self._error(f"expected {wanted}, got {found}; write it like R0-p(R1,CPE1)")

    def _chain(self, depth: int) -> _Chain:
        if depth > _MOST_NESTING:
            raise self._error(f"brackets nest past the limit of {_MOST_NESTING}")
        chain = self._link(depth)
        while self._accept("-"):
            chain += self._link(depth)
        return chain

    def _link(self, depth: int) -> _Chain:
        if self._accept("p"):
            return [self._parallel(depth)]
        if not self._accept("("):
            return [self._element()]
        chain = self._chain(depth + 1)
        if not self._accept(")"):
            raise self._unexpected("- or )")
        return chain

    def _parallel(self, depth: int) -> _Parallel:
        if not self._accept("("):
            raise self._unexpected("( after p")
        branches = [self._chain(depth + 1)]
        if self._next.text == ")":
            raise self._unexpected("a comma and a second branch of p(...)")
        while self._accept(","):
            branches.append(self._chain(depth + 1))
        if not self._accept(")"):
            raise self._unexpected("-, a comma or )")
        return _Parallel(branches)

    def _element(self) -> str:
        name = self._next.text
        if not (name.isascii() and name[:1].isalpha()):
            raise self._unexpected("an element")
        token = _token_of(name)
        if token not in self._known:
            raise self._error(f"{excerpt(name)} {self._refusal(token)}")
        if key(name) in self._names:
            raise self._error(f"{excerpt(name)} is used twice; give each element its own number")
        self._names.add(key(name))
        self._advance()
        return name

    def _refusal(self, token: str) -> str:
        if token in _REFUSED:
            return _REFUSED[token]
        *others, last = (each.spelling for each in self._known.values())
        return (
            f"is no element; a name is {', '.join(others)} or {last} and then a number or an "
            "underscore, as in R1 or R_ct"
        )
