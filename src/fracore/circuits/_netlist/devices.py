"""From an element's statement to the elements that it stands for."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from fracore._text import excerpt
from fracore.circuits._elements.base import Element, Syntax
from fracore.circuits._netlist.behavioural import is_behavioural, read_behavioural
from fracore.circuits._netlist.models import PassiveModel
from fracore.circuits._netlist.numbers import farad_warning, read_number
from fracore.circuits._netlist.sources import LEADING_WORDS, read_source, split_source
from fracore.circuits._netlist.statements import Statement, without_brackets, words_in
from fracore.circuits._netlist.subcircuits import Scope, read_copies
from fracore.circuits._netlist.temperature import drift
from fracore.circuits._spelling import key, number_text

# Options that change nothing: ratings and part numbers.
_NOTES = frozenset(("tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type", "noisy", "noise"))
# Options that are not supported, but change nothing if they are 0.
_HARMLESS_AT_ZERO = frozenset(("tc", "tc1", "tc2", "lser", "cpar", "rlshunt"))
_NOT_A_GAIN = frozenset(("poly", "value", "vol", "cur", "table", "laplace", "freq"))
# The features that are missing, by the options that ask for them.
_MISSING_FEATURES = {
    "q": "a capacitor given by its charge",
    "flux": "an inductor given by its flux",
    "hc": "a core with hysteresis",
    "laplace": "a transfer function in s",
    "ac": "a resistance that differs in an AC sweep",
}
_UNSUPPORTED_DEVICES = {
    "a": "a code model",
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

    def __init__(self, statement: Statement, scope: Scope, *, prefix: str, syntax: Syntax) -> None:
        self.statement = statement
        self.scope = scope
        self._prefix = prefix
        if syntax == "controlled":
            _check_linear(statement)
        if syntax == "source":
            self._source_groups, options = split_source(statement)
            words = without_brackets(statement.tokens)[:LEADING_WORDS]
        else:
            words, options = statement.words, statement.options
        self.words = words[1:]
        self.options = dict(options)
        self.name = scope.element(words[0])
        for name in filter(_MISSING_FEATURES.__contains__, options):
            raise statement.error(
                f"{name}= is not supported: it makes {_MISSING_FEATURES[name]}; model it with "
                "linear elements",
                options[name],
            )
        self._model: PassiveModel | None = None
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

    def take_passive_value(self, *names: str) -> None:
        """Leave the value as the last word, be it a word, one of some options or a model's."""
        for index, word in enumerate(self.words[2:4], 2):
            if self._names_model(word):
                card, parameters = self.scope.models[key(self.words.pop(index))]
                self._model = PassiveModel(card, parameters, key(self._prefix))
                break
            if len(self.words) == 4 and word.isidentifier() and self._is_undefined(word):
                raise self.statement.error(
                    f"{excerpt(word)} is one word too many, or a model that is missing; write the "
                    "value with no spaces, or add the .model card",
                    word,
                )
        self.take_value_from_option(*names)
        if self._model is None:
            return
        # An inductor's l= is its value, and is already taken.
        length, width = self.option("l"), self.option("w")
        if len(self.words) == 2:
            self.words.append(number_text(self._model.value(length, width)))
        else:
            self._model.warn_of_multiplier(self.statement)

    def _names_model(self, word: str) -> bool:
        return key(word) in self.scope.models and self._is_undefined(word)

    def _is_undefined(self, word: str) -> bool:
        """Tell whether a word is neither a number nor a parameter."""
        return read_number(word) is None and self.scope.parameters.find(word) is None

    def passive_factor(self) -> float:
        """Remove ``scale=`` and the options of temperature, and return their factor."""
        if not (self.options or self._model):
            return 1.0
        scale = self.option("scale")
        return self.drift() * (1.0 if scale is None else scale)

    def drift(self) -> float:
        """Remove the options of temperature, and return the factor by which they change a value."""
        listed = words_in(self.options.pop("tc", ""))
        values = (self.scope.parameters.value(word, self.statement) for word in listed)
        coefficients = dict(enumerate(values, 1))
        for power, name in enumerate(("tc1", "tc2"), 1):
            if coefficients.get(power) and name in self.options:
                raise ValueError(f"tc= and {name}= both give a coefficient; keep one")
            if power not in coefficients or name in self.options:
                coefficients[power] = self._own_or_model(name) or 0.0
        factor = drift(
            coefficients,
            self._own_or_model("tce"),
            given=self._own_or_model,
            parameters=self.scope.parameters,
        )
        self.options.pop("temp", None)
        self.options.pop("dtemp", None)
        return factor

    def _own_or_model(self, name: str) -> float | None:
        """Remove an option and return its value, or else return the model's."""
        value = self.option(name)
        return self._model.get(name) if value is None and self._model else value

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
    if is_behavioural(statement):
        line = Line(statement, scope, prefix=statement.keyword[0].upper(), syntax="plain")
        elements = read_behavioural(line)
        line.finish()
        return elements
    for prefix, kind in kinds.items():
        if kind._syntax and statement.keyword.startswith(prefix):
            line = Line(statement, scope, prefix=kind.prefix, syntax=kind._syntax)
            elements = kind._read(line)
            line.finish()
            return elements
    device = _UNSUPPORTED_DEVICES.get(statement.keyword[0])
    what = f"{device}, which is not supported" if device else "no element"
    prefixes = ", ".join(kind.prefix for kind in kinds.values())
    raise ValueError(
        f"{excerpt(statement.tokens[0])} is {what}; the elements are {prefixes}, B and X, and a "
        "comment starts with *"
    )


def _check_linear(statement: Statement) -> None:
    """Refuse a form such as ``POLY(2)`` or ``TABLE{`` in the two words after the output nodes."""
    for token, following in pairwise(statement.tokens[LEADING_WORDS : LEADING_WORDS + 3]):
        if token.lower() in _NOT_A_GAIN and following[0] in "=({'":
            raise statement.error(
                f"{token} is not supported in this form; a controlled source takes a constant "
                "gain, and E or G a linear value={formula}",
                token,
            )
