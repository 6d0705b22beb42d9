"""The parameters in force at one place in a netlist, and the values made from them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fracore._errors import NetlistError
from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.arithmetic import evaluate, functions_in, names_in, split
from fracore.circuits._netlist.functions import Function
from fracore.circuits._netlist.linear_forms import LinearForm, Value, as_form
from fracore.circuits._netlist.numbers import read_number, unit_warning
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import INFINITY

# Most values are such a number, which needs no parser.
_PLAIN_NUMBER = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?")
# What these names mean unless the netlist defines them.
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "infinity": math.inf}
# The formula of .temp is kept among the parameters, under a name that no expression can hold.
TEMPERATURE = ".temp"
# In degrees Celsius: SPICE's default for both the temperature and the nominal one.
ROOM_TEMPERATURE = 27.0
# What ngspice and LTspice call the temperature.
_NAMES_OF_TEMPERATURE = ("temper", "temp")
_VARIABLES = {
    "time": "formulas of time are not supported; use a PULSE, PWL, SIN or EXP source",
    "hertz": "formulas of frequency are not supported; model them with elements",
}

SignalReader = Callable[[bool, list[str]], LinearForm]
"""Returns a current, or else a voltage, given the names in its brackets."""


class Formula(NamedTuple):
    """The text of a parameter's value, and where it stands."""

    text: str
    statement: Statement


def formulas_in(statement: Statement) -> dict[str, Formula]:
    """Return a statement's ``name=value`` pairs as parameters."""
    return {name: Formula(text, statement) for name, text in statement.options.items()}


class Parameters:
    """Named values and functions. Those not defined here come from the calling subcircuit.

    Of the `layers` of formulas, the first that has a name defines it. A formula is evaluated when
    it is first needed.
    """

    def __init__(
        self,
        layers: Sequence[Mapping[str, Formula]],
        functions: Mapping[str, Function],
        outer: "Parameters | None",
    ) -> None:
        self._layers = layers
        self._functions = functions
        self._outer = outer
        self._netlist: Parameters = outer._netlist if outer else self
        self._values: dict[str, float] = {}
        self._in_progress: set[str] = set()
        self._called_tokens = 0

    def _formula(self, name: str) -> Formula | None:
        return next((layer[name] for layer in self._layers if name in layer), None)

    def evaluate(self, names: Iterable[str]) -> None:
        """Evaluate formulas that may use each other, in any order, by a depth-first search.

        A name is taken from the stack twice: to push the names that it needs, and then to be
        evaluated. The stack is explicit, so that a chain may be longer than the recursion limit.
        """
        stack = list(names)[::-1]
        visited: set[str] = set()
        while stack:
            name = stack.pop()
            formula = self._formula(name)
            if name in self._values or formula is None:
                continue
            if name in visited:
                self._in_progress.add(name)
                try:
                    self._values[name] = self.value(*formula, may_be_infinite=True)
                finally:
                    self._in_progress.remove(name)
                continue
            visited.add(name)
            # Within its own formula, a parameter's name means the caller's parameter.
            used = [other for other in self._names_used(formula) if other != name]
            needed = [other for other in used if self._formula(other) and other not in self._values]
            if cycle := (visited & set(needed)) or self._in_progress.intersection(needed):
                raise formula.statement.error(
                    f"the parameters {excerpt(name)} and {excerpt(min(cycle))} depend on each "
                    "other; give one a number, or another name"
                )
            stack += [name, *needed]

    def _names_used(self, formula: Formula) -> list[str]:
        """Return the parameters in a formula, and in the functions that it leads to."""
        with formula.statement.locating_errors(formula.text):
            tokens = split(formula.text)
        names = names_in(tokens)
        # Each call comes with the arguments of its callers, which hide parameters.
        calls = [(name, frozenset[str]()) for name in functions_in(tokens)]
        seen = set()
        while calls:
            name, hidden = calls.pop()
            function = self.function(name)
            if function is None or name in seen:
                continue
            seen.add(name)
            arguments, body = function.parts
            hidden = hidden.union(arguments)
            names += [used for used in names_in(body) if used not in hidden]
            calls += [(called, hidden) for called in functions_in(body)]
        return names

    def find(self, name: str) -> float | None:
        """Return a parameter, or None if there is none of that name."""
        name = name.lower()
        scope: Parameters | None = self
        while scope is not None:
            if name not in scope._values and name not in scope._in_progress:
                scope.evaluate([name])
            if name in scope._values:
                return scope._values[name]
            scope = scope._outer
        return self.temperature() if name in _NAMES_OF_TEMPERATURE else _CONSTANTS.get(name)

    def temperature(self) -> float:
        """Return the circuit's temperature in degrees Celsius. ``.temp`` wins over ``.options``."""
        for name in (TEMPERATURE, ".options temp"):
            if (value := self._netlist.find(name)) is not None:
                return value
        return ROOM_TEMPERATURE

    def function(self, name: str) -> Function | None:
        """Return one of the netlist's functions, or None if there is none of that name."""
        if name in self._functions or self._outer is None:
            return self._functions.get(name)
        return self._outer.function(name)

    def count_called(self, tokens: int) -> None:
        """Count the tokens of a call against the limit for the whole netlist."""
        self._netlist._called_tokens += tokens
        if self._netlist._called_tokens > limits.MOST_CALLED:
            raise ValueError(
                f"the netlist's calls of functions pass the limit of {limits.MOST_CALLED:,} tokens"
            )

    def linear_form(self, text: str, statement: Statement, signal: SignalReader) -> LinearForm:
        """Return the value of an expression that may hold voltages and currents."""
        context = _Evaluation(self, lambda message: statement.warn(message, text), signal)
        with statement.locating_errors(text):
            return as_form(evaluate(split(text), context))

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
            value = as_form(evaluate(split(text), _Evaluation(self, warn))).constant
            if math.isnan(value):
                raise ValueError(
                    "an expression has no finite real value; look for a division by zero, an "
                    "overflow, or a root or logarithm of a negative number"
                )
            return value
        except NetlistError:
            raise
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
                "4.7k or {2*r}, or define it with .param or .model",
                word,
            )
        if not may_be_infinite:
            _check_finite(value, word, statement)
        return value


def _check_finite(value: float, text: str, statement: Statement) -> None:
    if math.isinf(value):
        raise statement.error(f"{excerpt(text)} is infinite, which only a resistance may be", text)


class _Evaluation:
    """The context of one expression. Only with a `SignalReader` may it hold signals.

    As in ngspice, a function acts as if its formula stood in place of the call: it sees the
    parameters there, and the arguments of the functions that called it.
    """

    def __init__(
        self,
        parameters: Parameters,
        warn: Callable[[str], None],
        read_signal: SignalReader | None = None,
    ) -> None:
        self._parameters = parameters
        self._warn = warn
        self._read_signal = read_signal
        # The arguments of each open call, by the function's name, with the innermost last.
        self._calls: dict[str, dict[str, Value]] = {}
        self._called_tokens = 0

    def warn(self, message: str) -> None:
        self._warn(message)

    def look_up(self, name: str) -> Value:
        for arguments in reversed(self._calls.values()):
            if name.lower() in arguments:
                return arguments[name.lower()]
        value = self._parameters.find(name)
        if value is None:
            unknown = f"the parameter {excerpt(name)} has no value; define it with .param"
            raise ValueError(_VARIABLES.get(name.lower(), unknown))
        return value

    def signal(self, text: str) -> Value:
        letter = text[0].lower()
        if self._read_signal is None:
            raise ValueError(
                f"{letter}() is not supported here, since a value that follows a signal is "
                "nonlinear; only a B source, or E or G with value=, may hold one"
            )
        names = text.partition("(")[2][:-1].replace(",", " ").split()
        if not 1 <= len(names) <= (1 if letter == "i" else 2):
            raise ValueError(f"{excerpt(text)} is none of V(node), V(node,node) and I(element)")
        return self._read_signal(letter == "i", names)

    def call(self, name: str, arguments: list[Value], depth: int) -> Value | None:
        function = self._parameters.function(name)
        if function is None:
            self._check_sign_of_power(name, arguments)
            return None
        names, body = function.parts
        if name in self._calls:
            raise ValueError(f"the function {excerpt(name)}() calls itself, which is not supported")
        if len(arguments) != len(names):
            raise ValueError(
                f"{excerpt(name)}() takes {len(names)} arguments, got {len(arguments)}"
            )
        self._called_tokens += len(body)
        if self._called_tokens > limits.MOST_CALLED_BY_FORMULA:
            raise ValueError(
                f"the functions that this formula calls pass the limit of "
                f"{limits.MOST_CALLED_BY_FORMULA:,} tokens"
            )
        self._parameters.count_called(len(body))
        self._calls[name] = dict(zip(names, arguments, strict=True))
        value = evaluate(body, self, depth)
        del self._calls[name]
        return value

    def _check_sign_of_power(self, name: str, arguments: list[Value]) -> None:
        """Refuse the powers whose sign in ngspice differs between a B source and ``.param``."""
        if self._read_signal is None or name not in ("pow", "pwr") or not arguments:
            return
        base = arguments[0]
        if not isinstance(base, LinearForm) and base < 0:
            raise ValueError(
                f"in a source's formula, simulators disagree on {name}() of a negative number; "
                "compute it with .param"
            )
