"""The parameters in force at one place in a netlist, and the values made from them."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from fracore._errors import NetlistError
from fracore._text import excerpt
from fracore.circuits._netlist.arithmetic import evaluate, names_in, split
from fracore.circuits._netlist.numbers import read_number, unit_warning
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import INFINITY

# Most values are such a number, which needs no parser.
_PLAIN_NUMBER = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?")
# What these names mean unless the netlist defines them.
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "infinity": math.inf}


class Formula(NamedTuple):
    """The text of a parameter's value, and where it stands."""

    text: str
    statement: Statement


class Parameters:
    """Named values. Those that are not defined here come from the calling subcircuit."""

    def __init__(self, formulas: Mapping[str, Formula], outer: "Parameters | None") -> None:
        self._outer = outer
        self._values: dict[str, float] = {}
        self._evaluate_all(formulas)

    def _evaluate_all(self, formulas: Mapping[str, Formula]) -> None:
        """Evaluate formulas that may use each other, in any order, by a depth-first search.

        A name is taken from the stack twice: to push the names that it needs, and then to be
        evaluated. The stack is explicit, so that a chain may be longer than the recursion limit.
        """
        stack = list(formulas)[::-1]
        visited: set[str] = set()
        while stack:
            name = stack.pop()
            if name in self._values:
                continue
            text, statement = formulas[name]
            if name in visited:
                self._values[name] = self.value(text, statement, may_be_infinite=True)
                continue
            visited.add(name)
            # Within its own formula, a parameter's name means the caller's parameter.
            used = [other for other in _names_used(text, statement) if other != name]
            needed = [other for other in used if other in formulas and other not in self._values]
            if cycle := visited.intersection(needed):
                raise statement.error(
                    f"the parameters {excerpt(name)} and {excerpt(min(cycle))} depend on each "
                    "other; give one a number, or another name"
                )
            stack += [name, *needed]

    def find(self, name: str) -> float | None:
        """Return a parameter, or None if there is none of that name."""
        name = name.lower()
        scope: Parameters | None = self
        while scope is not None:
            if name in scope._values:
                return scope._values[name]
            scope = scope._outer
        return _CONSTANTS.get(name)

    def _look_up(self, name: str) -> float:
        value = self.find(name)
        if value is None:
            raise ValueError(f"the parameter {excerpt(name)} has no value; define it with .param")
        return value

    def value(self, text: str, statement: Statement, *, may_be_infinite: bool = False) -> float:
        """Return the value of an expression, which needs no braces."""
        value = self._evaluate(text, statement, lambda message: statement.warn(message, text))
        if not may_be_infinite:
            _check_finite(value, text, statement)
        return value

    def try_value(self, text: str, statement: Statement) -> float | None:
        """Return the value of an expression, or None if it has none here."""
        try:
            return self._evaluate(text, statement, lambda message: None)
        except NetlistError:
            return None

    def _evaluate(self, text: str, statement: Statement, warn: Callable[[str], None]) -> float:
        try:
            if _PLAIN_NUMBER.fullmatch(text):
                return float(text)
            return evaluate(split(text), self._look_up, warn)
        except ValueError as error:
            raise statement.error(str(error), text) from None

    def number(
        self,
        word: str,
        statement: Statement,
        *,
        henries: bool = False,
        may_be_infinite: bool = False,
    ) -> float:
        """Return the value of one word: a number, a parameter or an enclosed expression.

        `henries` tells that it is an inductance.
        """
        if word[0] in "{'":
            return self.value(word, statement, may_be_infinite=may_be_infinite)
        if may_be_infinite and word.lower() == INFINITY:
            return math.inf
        try:
            value = read_number(word)
        except ValueError as error:
            raise statement.error(str(error), word) from None
        if value is not None:
            if warning := unit_warning(word, henries=henries):
                statement.warn(warning, word)
            return value
        value = self.find(word)
        if value is None:
            raise statement.error(
                f"{excerpt(word)} is neither a number nor a parameter; write a value such as "
                "4.7k or {2*r}, since models are not supported",
                word,
            )
        if not may_be_infinite:
            _check_finite(value, word, statement)
        return value


def _check_finite(value: float, text: str, statement: Statement) -> None:
    if math.isinf(value):
        raise statement.error(f"{excerpt(text)} is infinite, which only a resistance may be", text)


def _names_used(text: str, statement: Statement) -> list[str]:
    try:
        return names_in(split(text))
    except ValueError as error:
        raise statement.error(str(error), text) from None
