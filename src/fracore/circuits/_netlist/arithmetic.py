"""The expressions of ``.param`` and of braces. They are parsed here, and never reach `eval`."""

import math
import operator
import re
from collections.abc import Callable

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.numbers import doubt_about, doubt_about_unit, read_number

_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?\w*|\w+|\*\*|[<>=!]=|<>|&&|\|\||\S"
)
_SPELLINGS = {"{": "(", "}": ")", "**": "^", "<>": "!=", "−": "-"}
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
_OF_ONE = (
    "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
)
_FUNCTIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name: (1, getattr(math, name)) for name in _OF_ONE.split()},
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
_CHOICES = ("if", "ternary_fcn")


def split(text: str) -> list[str]:
    """Return the tokens of an expression, without its quotes."""
    if len(text) > limits.LONGEST_EXPRESSION:
        raise ValueError(
            f"an expression passes the limit of {limits.LONGEST_EXPRESSION:,} characters; "
            "split it with .param"
        )
    if len(text) > 1 and text[0] == text[-1] == "'":
        text = text[1:-1]
    return [_SPELLINGS.get(token, token) for token in _TOKEN.findall(text)]


def names_in(tokens: list[str]) -> list[str]:
    """Return the parameters that an expression uses, in lower case."""
    pairs = zip(tokens, [*tokens[1:], ""], strict=False)
    return [token.lower() for token, after in pairs if token.isidentifier() and after != "("]


def evaluate(
    tokens: list[str], look_up: Callable[[str], float], warn: Callable[[str], None]
) -> float:
    """Return the value of an expression, or raise ValueError."""
    parser = _Parser(tokens, look_up, warn)
    value = parser.choice()
    parser.expect("")
    if math.isnan(value):
        raise ValueError(
            "an expression has no finite real value; look for a division by zero, an overflow, "
            "or a root or logarithm of a negative number"
        )
    return value


def _apply(function: Callable[..., float], *arguments: float) -> float:
    """Return NaN for every failure, so that only a branch that is taken can raise."""
    try:
        value = math.nan if any(map(math.isnan, arguments)) else float(function(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def _choose(condition: float, yes: float, no: float) -> float:
    return math.nan if math.isnan(condition) else yes if condition else no


class _Parser:
    """Recursive descent that computes as it goes."""

    def __init__(
        self, tokens: list[str], look_up: Callable[[str], float], warn: Callable[[str], None]
    ) -> None:
        self.rest = ["", *reversed(tokens)]
        self.look_up, self.warn, self.depth = look_up, warn, 0

    def take(self, *tokens: str) -> str:
        """Consume and return the next token if it is one of these."""
        return self.rest.pop() if self.rest[-1] in tokens else ""

    def expect(self, token: str) -> None:
        """Consume a token that has to come next. The empty one is the end."""
        if self.rest[-1] != token:
            raise self.unexpected(repr(token) if token else "an operator")
        self.rest.pop()

    def unexpected(self, wanted: str) -> ValueError:
        """Return the error for a token out of place."""
        found = f"has {excerpt(self.rest[-1])!r}" if self.rest[-1] else "ends"
        return ValueError(f"an expression {found} where it needs {wanted}")

    def choice(self) -> float:
        """Read ``a`` or ``a ? b : c``."""
        if self.depth > limits.MOST_DEPTH:
            raise ValueError(
                f"an expression is nested past the limit of {limits.MOST_DEPTH}; split it "
                "with .param"
            )
        self.depth += 1
        value = self.binary(1, leading=True)
        if self.take("?"):
            yes = self.choice()
            self.expect(":")
            value = _choose(value, yes, self.choice())
        self.depth -= 1
        return value

    def binary(self, weakest: int, *, leading: bool) -> float:
        """Read operands joined by operators that bind at least as tightly as `weakest`."""
        value = self.power(leading=leading)
        while self.rest[-1] in _OPERATORS and _OPERATORS[self.rest[-1]][0] >= weakest:
            strength, function = _OPERATORS[self.rest.pop()]
            value = _apply(function, value, self.binary(strength + 1, leading=False))
        return value

    def power(self, *, leading: bool) -> float:
        """Read a signed operand and its exponent. Simulators disagree on what is refused here."""
        signs, value = self.signs(), self.operand()
        if self.take("^"):
            exponent = self.signed(self.signs(), self.operand())
            if self.take("^"):
                raise ValueError("a**b**c can be read in two ways; write (a**b)**c or a**(b**c)")
            if "-" in signs and not leading:
                raise ValueError("-a**b after an operator can be read in two ways; write (-(a**b))")
            if value < 0 and exponent % 2:
                self.warn("a**b is read as abs(a)**b, as in ngspice; pow(a, b) keeps the sign")
            value = _apply(math.pow, abs(value), exponent)
        return self.signed(signs, value)

    def signs(self) -> list[str]:
        """Read the operators before an operand."""
        return list(iter(lambda: self.take("-", "+", "!"), ""))

    @staticmethod
    def signed(signs: list[str], value: float) -> float:
        """Apply the operators before an operand."""
        for sign in reversed(signs):
            value = (
                _apply(operator.not_, value) if sign == "!" else -value if sign == "-" else value
            )
        return value

    def operand(self) -> float:
        """Read a number, a parameter, a call or a bracket."""
        if self.take("("):
            value = self.choice()
            self.expect(")")
            return value
        token = self.rest[-1]
        if token.isidentifier():
            self.rest.pop()
            return self.call(token.lower()) if self.take("(") else self.look_up(token)
        number = read_number(token)
        if number is None:
            raise self.unexpected("a number or a parameter")
        word = self.rest.pop()
        # A formula does not show what it is for, but henries take a capital.
        if doubt := doubt_about(word) or doubt_about_unit(word, henries=word[-1] == "H"):
            self.warn(doubt)
        return number

    def call(self, name: str) -> float:
        """Read the arguments of a function, and apply it."""
        if name not in _FUNCTIONS and name not in _CHOICES:
            raise ValueError(
                f"the function {excerpt(name)}() is not supported; values are constants, made "
                f"with {', '.join(sorted([*_FUNCTIONS, 'if']))}"
            )
        arguments = [self.choice()]
        while self.take(","):
            arguments.append(self.choice())
        self.expect(")")
        count, function = _FUNCTIONS.get(name, (3, _choose))
        if len(arguments) != count:
            raise ValueError(f"{name}() takes {count} arguments, got {len(arguments)}")
        return function(*arguments) if name in _CHOICES else _apply(function, *arguments)
