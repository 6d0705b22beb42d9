"""Circuits written as in impedance.py, such as ``R0-p(R1,CPE1)-W1``."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from fracore._errors import NetlistError
from fracore._text import excerpt
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.catalogue import Token, expression_tokens
from fracore.circuits._elements.sources import CurrentSource
from fracore.circuits._spelling import GROUND, key

TERMINAL = "p"
LONGEST = 100_000
DEEPEST = 200

_NOT_FINITE = "is no finite fractional system; use W, CPE or a chain of Zarc in its place"
# Why an element of impedance.py is missing from the catalogue.
_REFUSED = {
    **dict.fromkeys(("wo", "ws", "g", "gs", "t", "tlmq"), _NOT_FINITE),
    "k": "is not supported; write it as p(R1,C1)",
    "la": "is not supported; use L1, and give L1.order among the values",
}
_TOKEN = re.compile(r"[A-Za-z]++(?:\s*+[0-9_]++(?:(?<=_)[A-Za-z0-9]++)?)*|\S")
_DASHES = str.maketrans("−–", "--")


@dataclass
class _Parallel:
    branches: "list[list[str | _Parallel]]"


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
    open_values: list[str] = []
    known = expression_tokens()
    for name, a, b in _place(_Parser(text, known).read(), TERMINAL, GROUND, count(1)):
        token = known[_kind(name)]
        fields: dict[str, Any] = {"a": a, "b": b, **token.defaults}
        element = token.kind(name, **fields)
        elements.append(element)
        open_values += map(element._value_name, token.defaults)
    given = _by_key(values or {}, [name for element in elements for name in element._values()])
    for k, element in enumerate(elements):
        pairs = zip(element.value_fields, map(key, element._values()), strict=True)
        if changes := {field: given[name] for field, name in pairs if name in given}:
            elements[k] = element._with(**changes)
    return elements, frozenset(name for name in open_values if key(name) not in given)


def _by_key(values: Mapping[str, float], names: list[str]) -> dict[str, float]:
    known, given = set(map(key, names)), {}
    for name, value in values.items():
        if not isinstance(name, str) or key(name) not in known:
            raise ValueError(
                f"the expression has no value {name!r}; it has {excerpt(', '.join(names), 400)}"
            )
        if key(name) in given:
            raise ValueError(f"values holds {name!r} twice, in different letter case")
        given[key(name)] = value
    return given


def _kind(name: str) -> str:
    return key(re.split(r"[0-9_]", name, maxsplit=1)[0])


def _place(
    chain: list[str | _Parallel], a: str, b: str, numbers: Iterator[int]
) -> Iterator[tuple[str, str, str]]:
    """Yield the name and the nodes of each element of a chain from a to b."""
    for k, link in enumerate(chain, 1):
        end = b if k == len(chain) else f"n{next(numbers)}"
        if isinstance(link, str):
            yield link, a, end
        else:
            for branch in link.branches:
                yield from _place(branch, a, end, numbers)
        a = end


class _Parser:
    """``chain = link - link ...``, where a link is an element, ``p(chain, ...)`` or ``(chain)``."""

    def __init__(self, text: str, known: Mapping[str, Token]) -> None:
        if len(text) > LONGEST:
            raise NetlistError(f"the expression passes the limit of {LONGEST:,} characters")
        found = _TOKEN.finditer(text.translate(_DASHES))
        tokens = [("".join(token[0].split()), token.start()) for token in found]
        self._text, self._rest = text, [("", len(text)), *reversed(tokens)]
        self._known = known
        self._names: set[str] = set()

    def read(self) -> list[str | _Parallel]:
        """Return the whole expression."""
        chain = self._chain(0)
        if self._rest[-1][0]:
            raise self._unexpected("- or the end")
        return chain

    def _take(self, token: str) -> bool:
        return key(self._rest[-1][0]) == token and bool(self._rest.pop())

    def _error(self, message: str) -> NetlistError:
        place = self._rest[-1][1] + 1
        return NetlistError(f'character {place} of "{excerpt(self._text)}": {message}')

    def _unexpected(self, wanted: str) -> NetlistError:
        found = repr(excerpt(self._rest[-1][0])) if self._rest[-1][0] else "the end"
        return self._error(f"expected {wanted}, got {found}; write it like R0-p(R1,CPE1)")

    def _chain(self, depth: int) -> list[str | _Parallel]:
        if depth > DEEPEST:
            raise self._error(f"brackets nest past the limit of {DEEPEST}")
        chain = self._link(depth)
        while self._take("-"):
            chain += self._link(depth)
        return chain

    def _link(self, depth: int) -> list[str | _Parallel]:
        parallel = self._take("p")
        if not self._take("("):
            if parallel:
                raise self._unexpected("( after p")
            return [self._element()]
        branches = [self._chain(depth + 1)]
        while parallel and self._take(","):
            branches.append(self._chain(depth + 1))
        if parallel and len(branches) == 1 and self._rest[-1][0] == ")":
            raise self._unexpected("a comma and a second branch of p(...)")
        if not self._take(")"):
            raise self._unexpected("-, a comma or )" if parallel else "- or )")
        return [_Parallel(branches)] if parallel else branches[0]

    def _element(self) -> str:
        name = self._rest[-1][0]
        if not (name.isascii() and name[:1].isalpha()):
            raise self._unexpected("an element")
        if _kind(name) not in self._known:
            raise self._error(f"{excerpt(name)} {self._refusal(_kind(name))}")
        if key(name) in self._names:
            raise self._error(f"{excerpt(name)} is used twice; give each element its own number")
        self._names.add(key(name))
        return self._rest.pop()[0]

    def _refusal(self, kind: str) -> str:
        if kind in _REFUSED:
            return _REFUSED[kind]
        *others, last = (token.spelling for token in self._known.values())
        return (
            f"is no element; a name is {', '.join(others)} or {last} and then a number or an "
            "underscore, as in R1 or R_ct"
        )
