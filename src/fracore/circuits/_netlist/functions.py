"""The functions that ``.func`` defines."""

import re
from dataclasses import dataclass
from functools import cached_property

from fracore._text import excerpt
from fracore.circuits._netlist.arithmetic import split
from fracore.circuits._netlist.statements import Statement

_NAME = re.compile(r"\S+\s+(\w+)\s*\(")
_ARGUMENTS_AND_BODY = re.compile(r"([^()]*)\)\s*=?\s*(\S.*)")
_FORM = "write .func name(x, y) {formula}"


def function_name(card: Statement) -> str | None:
    """Return the name in ``.func name(`` or in ngspice's ``.param name(``, in lower case."""
    found = _NAME.match(card.text)
    if not found and card.keyword == ".func":
        raise card.error(_FORM)
    return found[1].lower() if found else None


@dataclass
class Function:
    """A function's card. It is parsed at its first use, so a fault in an unused one is harmless."""

    card: Statement

    @cached_property
    def parts(self) -> tuple[list[str], list[str]]:
        """The names of the arguments in lower case, and the tokens of the formula."""
        found = _ARGUMENTS_AND_BODY.fullmatch(self.card.text.partition("(")[2])
        if not found:
            raise self.card.error(_FORM)
        arguments = found[1].lower().replace(",", " ").split()
        if len(set(arguments)) < len(arguments) or not all(map(str.isidentifier, arguments)):
            raise self.card.error(
                f"the arguments must be different names, got {excerpt(found[1])}; {_FORM}"
            )
        with self.card.locating_errors():
            return arguments, split(found[2])
