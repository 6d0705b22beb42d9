"""How names, nodes and numbers are spelt, so that a netlist can hold them."""

import re
from collections.abc import Iterable

GROUND = "0"
# An infinite resistance in a written netlist. ngspice has no word for it, but reads this as an
# overflow with a unit. A bare 1e999 may be a slip, and is refused.
INFINITY = "1e999inf"
# What a netlist would take for a separator, a comment, a quote or an expression.
_NOT_IN_A_NAME = re.compile(r"""[\s\x00-\x1f,;=(){}'"]|//|^\$""")


def as_name(value: object, what: str) -> str:
    """Read a name that a netlist can hold."""
    if not isinstance(value, str):
        raise TypeError(f"{what} must be a string, got {value!r}")
    if not value or _NOT_IN_A_NAME.search(value):
        raise ValueError(
            f"{what} is {value!r}; a name is not empty, does not start with $, and holds no "
            "space, quote, bracket, comma, semicolon, = or //"
        )
    return value


def as_node(value: object, what: str) -> str:
    """Read a node's name or number. Ground is always spelt 0."""
    name = as_name(str(value) if isinstance(value, int) else value, what)
    return GROUND if key(name) == "gnd" else name


def key(name: str) -> str:
    """Return the form in which names are compared."""
    return name.lower()


def unused_name(name: str, others: Iterable[str]) -> str:
    """Return a name, with as many underscores after it as it takes to differ from the others."""
    taken = set(map(key, others))
    while key(name) in taken:
        name += "_"
    return name


def number_text(value: float) -> str:
    """Return the shortest text that reads back as the same double."""
    return repr(float(value)).removesuffix(".0")


def numbers_text(values: Iterable[float]) -> str:
    """Return numbers in full, with spaces between them."""
    return " ".join(map(number_text, values))
