"""From an element's statement to the elements that it stands for."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from fracore._text import excerpt
from fracore.circuits._elements.base import Element
from fracore.circuits._netlist.numbers import farad_warning
from fracore.circuits._netlist.sources import LEADING_WORDS, read_source, split_source
from fracore.circuits._netlist.statements import Statement, without_brackets
from fracore.circuits._netlist.subcircuits import Scope, read_copies

# Options that change nothing: ratings, part numbers, and temperatures, which act only through a
# temperature coefficient.
_NOTES = frozenset(
    ("tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type", "noisy", "noise", "temp", "dtemp")
)
# Options that are not supported, but change nothing if they are 0.
_HARMLESS_AT_ZERO = frozenset(("tc", "tc1", "tc2", "lser", "cpar", "rlshunt"))
_BEHAVIOURAL = frozenset(("poly", "value", "vol", "cur", "table", "laplace", "freq"))
_UNSUPPORTED_DEVICES = {
    "a": "a code model",
    "b": "a behavioural source",
    "d": "a diode",
    "j": "a transistor",
    "m": "a transistor",
    "o": "a transmission line",
    "q": "a transistor",
    "s": "a switch",
    "t": "a transmission line",
    "u": "a distributed line",
    "w": "a switch",
    "z": "a transistor",
}


class Line:
    """The statement of one element, in one copy of a subcircuit, as the element's class reads it.

    `words` follow the name. `options` are the ``name=value`` pairs that are not yet used. The line
    stands for `copies` in parallel, of which its own ``m=`` gives the factor `own_copies`.
    """

    def __init__(self, statement: Statement, scope: Scope, kind: type[Element]) -> None:
        self.statement = statement
        self.scope = scope
        self._prefix = kind.prefix
        if kind._syntax == "controlled":
            _check_linear(statement)
        if kind._syntax == "source":
            self._source_groups, options = split_source(statement)
            words = without_brackets(statement.tokens)[:LEADING_WORDS]
        else:
            words, options = statement.words, statement.options
        self.words = words[1:]
        self.options = dict(options)
        self.name = scope.element(words[0])
        self.own_copies = 1.0
        if "m" in options:
            self.own_copies = read_copies(self.options.pop("m"), statement, scope)
        self.copies = self.own_copies * scope.copies

    def expect(self, form: str) -> None:
        """Refuse a line whose words do not match a form such as "node node value"."""
        count = len(form.split())
        remedy = f"write {self._prefix}name {form}"
        if len(self.words) < count:
            raise ValueError(f"{self.name} has no value, or lacks a node or a name; {remedy}")
        if len(self.words) > count:
            extra = self.words[count]
            raise self.statement.error(
                f"{excerpt(extra)} is one word too many; {remedy}, where the value has a "
                "decimal point and no spaces",
                extra,
            )

    def take_value_from_option(self, *names: str) -> None:
        """Let an option such as ``r=`` stand for the last word, as an expression in braces."""
        for name in names:
            if name in self.options:
                self.words.append("{" + self.options.pop(name).strip("'") + "}")

    def nodes(self, count: int = 2) -> list[str]:
        """Return the first words as nodes."""
        return [self.scope.node(word) for word in self.words[:count]]

    def element(self, index: int) -> str:
        """Return a word as the name of another element."""
        return self.scope.element(self.words[index])

    def number(self, *, henries: bool = False, may_be_infinite: bool = False) -> float:
        """Return the last word as a number. `henries` tells that it is an inductance."""
        return self.scope.parameters.number(
            self.words[-1], self.statement, henries=henries, may_be_infinite=may_be_infinite
        )

    def option(self, name: str, *, may_be_infinite: bool = False) -> float | None:
        """Remove an option and return its value, or None if it is not given."""
        text = self.options.pop(name, None)
        if text is None:
            return None
        return self.scope.parameters.value(text, self.statement, may_be_infinite=may_be_infinite)

    def source_fields(self, scale: float) -> dict[str, Any]:
        """Return the fields of an independent source, with its levels times `scale`."""
        return read_source(
            self._source_groups, self.options, self.statement, scope=self.scope, scale=scale
        )

    def warn_of_femtofarads(self) -> None:
        """Warn if the last word is a number such as ``25F``."""
        if warning := farad_warning(self.words[-1]):
            self.statement.warn(warning, self.words[-1])

    def drop_notes(self) -> None:
        """Remove the options that only describe a passive component."""
        for name in _NOTES.intersection(self.options):
            del self.options[name]

    def finish(self) -> None:
        """Refuse the options that are left, unless they change nothing."""
        for name, text in self.options.items():
            if not (name in _HARMLESS_AT_ZERO and self._is_zero(text)):
                raise self.statement.error(
                    f"the parameter {excerpt(name)}= is not supported on {self.name}; remove it, "
                    "or model it with elements",
                    text,
                )

    def _is_zero(self, text: str) -> bool:
        """Tell whether a value is 0, or a list of up to three zeros as in ``tc=0,0``."""
        parts = text.split(",", maxsplit=2)
        return all(self.scope.parameters.try_value(part, self.statement) == 0 for part in parts)


def read_device(
    statement: Statement, scope: Scope, kinds: Mapping[str, type[Element]]
) -> list[Element]:
    """Return the elements of a statement. `kinds` are those of `netlist_kinds`."""
    for prefix, kind in kinds.items():
        if statement.keyword.startswith(prefix):
            line = Line(statement, scope, kind)
            elements = kind._read(line)
            line.finish()
            return elements
    device = _UNSUPPORTED_DEVICES.get(statement.keyword[0])
    what = f"{device}, which is not supported" if device else "no element"
    prefixes = ", ".join(kind.prefix for kind in kinds.values())
    raise ValueError(
        f"{excerpt(statement.tokens[0])} is {what}; the elements are {prefixes} and X, and a "
        "comment starts with *"
    )


def _check_linear(statement: Statement) -> None:
    """Refuse a form such as ``POLY(2)`` or ``VALUE=`` in the two words after the output nodes."""
    for token, following in pairwise(statement.tokens[LEADING_WORDS : LEADING_WORDS + 3]):
        if token.lower() in _BEHAVIOURAL and following[0] in "=({'":
            raise statement.error(
                f"{token} is not supported; a controlled source takes a constant gain", token
            )
