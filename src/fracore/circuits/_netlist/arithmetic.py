"""The expressions of ``.param`` and of braces. They are parsed here, and never reach `eval`."""

import math
import operator
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.linear_forms import LinearForm, Value, as_constant, combine
from fracore.circuits._netlist.numbers import farad_warning, read_number, unit_warning

_TOKEN = re.compile(
    r"""
      (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eEdD][-+]?[0-9]+)? \w*   # a number with its unit
    | [vViI]\s*\([^()]*\)                                       # a voltage or a current
    | \w+                                                       # a name
    | \*\* | [<>=!]= | <> | && | \|\|                           # an operator of two characters
    | \S
    """,
    re.VERBOSE,
)
# The token that follows the last one.
_END = ""
_SYNONYMS = {"{": "(", "}": ")", "**": "^", "<>": "!=", "−": "-"}
# Each binary operator has its precedence and its function.
_OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (3, operator.lt),
    ">": (3, operator.gt),
    "<=": (3, operator.le),
    ">=": (3, operator.ge),
    "+": (4, operator.add),
    "-": (4, operator.sub),
    "*": (5, operator.mul),
    "/": (5, operator.truediv),
    "%": (5, math.fmod),
    "\\": (5, lambda a, b: math.trunc(a / b)),
}
_FROM_MATH = (
    "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
)
# Each function has its number of arguments.
_FUNCTIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name: (1, getattr(math, name)) for name in _FROM_MATH.split()},
    "ln": (1, math.log),
    "arctan": (1, math.atan),
    "abs": (1, abs),
    "sqr": (1, lambda x: x * x),
    "int": (1, math.trunc),
    "nint": (1, round),
    "sgn": (1, lambda x: (x > 0) - (x < 0)),
    "min": (2, min),
    "max": (2, max),
    "pow": (2, math.pow),
    "pwr": (2, lambda x, y: math.pow(abs(x), y)),
    "atan2": (2, math.atan2),
    "hypot": (2, math.hypot),
}
_CONDITIONALS = ("if", "ternary_fcn")
_TABLES = ("table", "tbl")
_RANDOM = ("gauss", "agauss", "unif", "aunif", "flat", "mc", "rand", "random", "white")
_OF_TIME = ("ddt", "idt", "sdt", "idtmod", "delay", "absdelay")


class Context(Protocol):
    """What the names in an expression stand for."""

    def look_up(self, name: str) -> Value:
        """Return a parameter."""

    def signal(self, text: str) -> Value:
        """Return a signal such as ``V(a,b)``."""

    def call(self, name: str, arguments: list[Value], depth: int) -> Value | None:
        """Apply the netlist's own function at a depth of nesting, or return None if it has none."""

    def warn(self, message: str) -> None:
        """Warn of something in the expression."""


def split(text: str) -> list[str]:
    """Return the tokens of an expression, without its quotes."""
    if len(text) > limits.LONGEST_EXPRESSION:
        raise ValueError(
            f"an expression passes the limit of {limits.LONGEST_EXPRESSION:,} characters; "
            "split it with .param"
        )
    if len(text) > 1 and text[0] == text[-1] == "'":
        text = text[1:-1]
    return [_SYNONYMS.get(token, token) for token in _TOKEN.findall(text)]


def names_in(tokens: list[str]) -> list[str]:
    """Return the parameters that an expression uses, in lower case."""
    pairs = pairwise([*tokens, _END])
    return [token.lower() for token, after in pairs if token.isidentifier() and after != "("]


def functions_in(tokens: list[str]) -> list[str]:
    """Return the functions that an expression calls, in lower case."""
    pairs = pairwise(tokens)
    return [token.lower() for token, after in pairs if token.isidentifier() and after == "("]


def evaluate(tokens: list[str], context: Context, depth: int = 0) -> Value:
    """Return the value of an expression, which is NaN if it has none, or raise ValueError.

    `depth` is the nesting at which a function's formula is called.
    """
    parser = _Parser(tokens, context, depth)
    value = parser.conditional()
    parser.expect(_END)
    return value


def _apply(function: Callable[..., float], *arguments: float) -> float:
    """Apply a function, with NaN for any failure.

    Both branches of a conditional are evaluated, and the one that is not taken must not raise.
    """
    if any(map(math.isnan, arguments)):
        return math.nan
    try:
        value = float(function(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
    has_overflowed = math.isinf(value) and all(map(math.isfinite, arguments))
    return math.nan if has_overflowed else value


def _choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    condition = as_constant(condition, "a test")
    if math.isnan(condition):
        return math.nan
    return if_true if condition else if_false


def _interpolate(x: float, *pairs: float) -> float:
    """Return LTspice's ``table(x, x1, y1, x2, y2, ...)``, which is level beyond its ends."""
    return float(np.interp(x, pairs[::2], pairs[1::2]))


def _apply_prefixes(prefixes: list[str], value: Value) -> Value:
    for prefix in reversed(prefixes):
        if prefix == "!":
            value = _apply(operator.not_, as_constant(value, "a test"))
        elif prefix == "-":
            value = value.times(-1.0) if isinstance(value, LinearForm) else -value
    return value


def _apply_built_in(name: str, arguments: list[Value]) -> Value:
    if name in _TABLES:
        numbers = [as_constant(argument, "a table") for argument in arguments]
        is_ascending = not any(a >= b for a, b in pairwise(numbers[1::2]))
        if len(numbers) < 3 or len(numbers) % 2 == 0 or not is_ascending:
            raise ValueError(f"write {name}(x, x1, y1, x2, y2, ...), with x1 < x2 < ...")
        return _apply(_interpolate, *numbers)
    if name in _RANDOM:
        raise ValueError(f"random values, such as {name}(), are not supported; use .step")
    if name in _OF_TIME:
        raise ValueError(
            f"{name}() is not supported; use a capacitor or an inductor for a derivative or an "
            "integral"
        )
    if name not in _FUNCTIONS and name not in _CONDITIONALS:
        for argument in arguments:
            as_constant(argument, f"{excerpt(name)}()")
        raise ValueError(
            f"the function {excerpt(name)}() is not supported; define it with .func, or use "
            f"{', '.join(sorted([*_FUNCTIONS, 'if', 'table']))}"
        )
    count = 3 if name in _CONDITIONALS else _FUNCTIONS[name][0]
    if len(arguments) != count:
        raise ValueError(f"{name}() takes {count} arguments, got {len(arguments)}")
    if name in _CONDITIONALS:
        return _choose(*arguments)
    _, function = _FUNCTIONS[name]
    return _apply(function, *(as_constant(argument, f"{name}()") for argument in arguments))


class _Parser:
    """Recursive descent with precedence climbing, which computes values as it reads."""

    def __init__(self, tokens: list[str], context: Context, depth: int) -> None:
        # The next token is the last in this list.
        self.rest = [_END, *reversed(tokens)]
        self.context = context
        self.warn = context.warn
        self.depth = depth

    def take(self, *tokens: str) -> str:
        """Consume and return the next token if it is one of these."""
        return self.rest.pop() if self.rest[-1] in tokens else ""

    def expect(self, token: str) -> None:
        """Consume a token that has to come next."""
        if self.rest[-1] != token:
            raise self.unexpected(repr(token) if token else "an operator")
        self.rest.pop()

    def unexpected(self, wanted: str) -> ValueError:
        """Return the error for a token out of place."""
        found = f"has {excerpt(self.rest[-1])!r}" if self.rest[-1] else "ends"
        return ValueError(f"an expression {found} where it needs {wanted}")

    def conditional(self) -> Value:
        """Read ``a`` or ``a ? b : c``."""
        if self.depth > limits.MOST_DEPTH:
            raise ValueError(
                f"an expression is nested past the limit of {limits.MOST_DEPTH}; split it "
                "with .param"
            )
        self.depth += 1
        value = self.binary(lowest_precedence=1, is_first=True)
        if self.take("?"):
            if_true = self.conditional()
            self.expect(":")
            value = _choose(value, if_true, self.conditional())
        self.depth -= 1
        return value

    def binary(self, lowest_precedence: int, *, is_first: bool) -> Value:
        """Read operands joined by operators of at least some precedence.

        `is_first` tells that no binary operator comes just before them.
        """
        value = self.power(is_first=is_first)
        while self.rest[-1] in _OPERATORS:
            precedence, function = _OPERATORS[self.rest[-1]]
            if precedence < lowest_precedence:
                break
            symbol = self.rest.pop()
            right = self.binary(precedence + 1, is_first=False)
            if isinstance(value, LinearForm) or isinstance(right, LinearForm):
                value = combine(symbol, value, right)
            else:
                value = _apply(function, value, right)
        return value

    def power(self, *, is_first: bool) -> Value:
        """Read a signed operand and its exponent. Forms that simulators disagree on are refused."""
        prefixes = self.prefixes()
        value = self.operand()
        if self.take("^"):
            exponent = _apply_prefixes(self.prefixes(), self.operand())
            value, exponent = as_constant(value, "a power"), as_constant(exponent, "a power")
            if self.take("^"):
                raise ValueError("a**b**c can be read in two ways; write (a**b)**c or a**(b**c)")
            if "-" in prefixes and not is_first:
                raise ValueError("-a**b after an operator can be read in two ways; write (-(a**b))")
            if value < 0 and exponent % 2 != 0:
                self.warn("a**b is read as abs(a)**b, as in ngspice; pow(a, b) keeps the sign")
            value = _apply(math.pow, abs(value), exponent)
        return _apply_prefixes(prefixes, value)

    def prefixes(self) -> list[str]:
        """Read the unary operators before an operand."""
        prefixes = []
        while prefix := self.take("-", "+", "!"):
            prefixes.append(prefix)
        return prefixes

    def operand(self) -> Value:
        """Read a number, a parameter, a call or a bracket."""
        if self.take("("):
            value = self.conditional()
            self.expect(")")
            return value
        token = self.rest[-1]
        if token.isidentifier():
            self.rest.pop()
            return self.call(token.lower()) if self.take("(") else self.context.look_up(token)
        if len(token) > 1 and token.endswith(")"):
            return self.context.signal(self.rest.pop())
        number = read_number(token)
        if number is None:
            raise self.unexpected("a number or a parameter")
        word = self.rest.pop()
        # The quantity is not known here, so a capital H is taken for henries and h for hours.
        warning = farad_warning(word) or unit_warning(word, henries=word[-1] == "H")
        if warning:
            self.warn(warning)
        return number

    def call(self, name: str) -> Value:
        """Read the arguments of a function, and apply it. The netlist's own comes first."""
        arguments = [] if self.rest[-1] == ")" else [self.conditional()]
        while self.take(","):
            arguments.append(self.conditional())
        self.expect(")")
        value = self.context.call(name, arguments, self.depth)
        return _apply_built_in(name, arguments) if value is None else value
