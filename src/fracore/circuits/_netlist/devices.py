"""From an element's statement to the elements that it stands for."""

from collections.abc import Callable
from itertools import combinations

from fracore._text import excerpt
from fracore.circuits._elements import (
    CCCS,
    CCVS,
    VCCS,
    VCVS,
    Branch,
    Capacitor,
    Coupling,
    CurrentSource,
    Element,
    Inductor,
    Resistor,
    VoltageSource,
)
from fracore.circuits._netlist.numbers import doubt_about
from fracore.circuits._netlist.sources import read_source, split_source
from fracore.circuits._netlist.statements import BRACKETS, Statement
from fracore.circuits._netlist.subcircuits import Scope, read_copies

# Ratings and part numbers, and temperatures, which nothing depends on without a coefficient.
_NOTES = frozenset(
    ("tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type", "noisy", "noise", "temp", "dtemp")
)
_HARMLESS_AT_ZERO = frozenset(("tc", "tc1", "tc2", "lser", "cpar", "rlshunt"))
_BEHAVIOURAL = frozenset(("poly", "value", "vol", "cur", "table", "laplace", "freq"))
_OTHERS = {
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


class _Line:
    """The words and the options of one element, in one copy of a subcircuit."""

    def __init__(
        self, statement: Statement, scope: Scope, words: list[str], options: dict[str, str]
    ) -> None:
        self.statement, self.scope = statement, scope
        self.words, self.options = words[1:], dict(options)
        self.name = scope.element(words[0])
        self.letter = statement.keyword[0]
        own = read_copies(self.options.pop("m"), statement, scope) if "m" in options else 1.0
        self.own_copies, self.copies = own, own * scope.copies

    def expect(self, form: str) -> None:
        """Refuse a line whose words do not match a form such as "node node value"."""
        count, remedy = len(form.split()), f"write {self.letter.upper()}name {form}"
        if len(self.words) < count:
            raise ValueError(f"{self.name} has no value, or lacks a node or a name; {remedy}")
        if len(self.words) > count:
            extra = self.words[count]
            raise self.statement.error(
                f"{excerpt(extra)} is one word too many; {remedy}, where the value has a "
                "decimal point and no spaces",
                extra,
            )

    def name_value(self, *names: str) -> None:
        """Let an option such as ``r=`` stand for the last word."""
        for name in names:
            if name in self.options:
                self.words.append("{" + self.options.pop(name).strip("'") + "}")

    def nodes(self, count: int = 2) -> list[str]:
        """Return the first words as nodes."""
        return [self.scope.node(word) for word in self.words[:count]]

    def number(self, index: int = -1) -> float:
        """Return a word as a number."""
        return self.scope.parameters.number(self.words[index], self.statement)

    def option(self, name: str) -> float | None:
        """Use up an option."""
        text = self.options.pop(name, None)
        return None if text is None else self.scope.parameters.value(text, self.statement)

    def finish(self) -> None:
        """Refuse the options that are left, unless they change nothing."""
        for name, text in self.options.items():
            if name in _NOTES and self.letter in "rcl":
                continue
            parameters = self.scope.parameters
            if name not in _HARMLESS_AT_ZERO or any(
                parameters.try_value(part, self.statement) != 0 for part in text.split(",", 2)
            ):
                raise self.statement.error(
                    f"the parameter {excerpt(name)}= is not supported on {self.name}; remove it, "
                    "or model it with elements",
                    text,
                )


def read_device(statement: Statement, scope: Scope) -> list[Element]:
    """Return the elements of a statement."""
    letter = statement.keyword[0]
    if letter not in (*_READERS, "v", "i"):
        kind = f"{_OTHERS[letter]}, which is not supported" if letter in _OTHERS else "no element"
        raise ValueError(
            f"{excerpt(statement.tokens[0])} is {kind}; the elements are R, C, L, K, V, I, E, F, "
            "G, H and X, and a comment starts with *"
        )
    if letter in "vi":
        groups, options = split_source(statement)
        words = [token for token in statement.tokens[:6] if token not in BRACKETS][:3]
        line = _Line(statement, scope, words, options)
        elements = _source(line, groups)
    else:
        if letter in "efgh":
            _check_linear(statement)
        line = _Line(statement, scope, *statement.parts)
        elements = _READERS[letter](line)
    line.finish()
    return elements


def _check_linear(statement: Statement) -> None:
    for token, after in zip(statement.tokens[3:5], statement.tokens[4:6], strict=False):
        if token.lower() in _BEHAVIOURAL and after[0] in "=({'":
            raise statement.error(
                f"{token} is not supported; a controlled source takes a constant gain", token
            )


def _resistor(line: _Line) -> list[Element]:
    if line.words[3:] and line.words[-1].lower() == "noiseless":
        line.words.pop()
    line.name_value("r", "resistance")
    line.expect("node node value")
    a, b = line.nodes()
    return [Resistor(line.name, a, b, line.number() / line.copies)]


def _store(line: _Line) -> list[Element]:
    line.name_value(line.letter, "capacitance" if line.letter == "c" else "inductance")
    orders = [order for order in map(line.option, ("order", "alpha")) if order is not None]
    if line.statement.keyword.startswith("cpe") and len(line.words) == 4:
        orders.append(line.number())
        line.words.pop()
    line.expect("node node value")
    if len(orders) > 1:
        raise ValueError(f"the order of {line.name} is given twice; keep one")
    (a, b), order, ic = line.nodes(), orders[0] if orders else 1.0, line.option("ic")
    if line.letter == "l":
        return _with_losses(Inductor(line.name, a, b, line.number() / line.copies, order, ic), line)
    if doubt := doubt_about(line.words[-1]):
        line.statement.warn(doubt, line.words[-1])
    return _with_losses(Capacitor(line.name, a, b, line.number() * line.copies, order, ic), line)


def _with_losses(element: Branch, line: _Line) -> list[Element]:
    """Add the resistors of LTspice's Rser= and Rpar=, for which 0 means none."""
    name, a, b = element.name, element.a, element.b
    elements: list[Element] = [element]
    if line.letter != "i" and (series := line.option("rser")):
        inner = f"{name}#ser"
        elements = [
            element._with(b=inner),
            Resistor(f"R{name}.ser", inner, b, series / line.copies),
        ]
    if line.letter != "v" and (parallel := line.option("rpar")):
        elements.append(Resistor(f"R{name}.par", a, b, parallel / line.copies))
    return elements


def _source(line: _Line, groups: dict[str, list[str]]) -> list[Element]:
    if len(line.words) < 2:
        raise ValueError(
            f"{line.name} lacks a node; write {line.letter.upper()}name node node value"
        )
    kind, scale = (VoltageSource, 1.0) if line.letter == "v" else (CurrentSource, line.copies)
    a, b = line.nodes()
    fields = read_source(groups, line.options, line.statement, line.scope, scale)
    return _with_losses(kind(line.name, a, b, **fields), line)


def _coupling(line: _Line) -> list[Element]:
    line.name_value("k", "coefficient")
    if len(line.words) < 3:
        line.expect("coil coil value")
    value, pairs = line.number(), list(combinations(map(line.scope.element, line.words[:-1]), 2))
    names = [line.name] if len(pairs) == 1 else [f"{line.name}.{k + 1}" for k in range(len(pairs))]
    return [Coupling(name, *pair, value) for name, pair in zip(names, pairs, strict=True)]


def _voltage_controlled(line: _Line) -> list[Element]:
    line.name_value("gain")
    line.expect("node node plus minus gain")
    a, b, plus, minus = line.nodes(4)
    kind, scale = (VCVS, 1.0) if line.letter == "e" else (VCCS, line.copies)
    return [kind(line.name, a, b, line.number() * scale, plus=plus, minus=minus)]


def _current_controlled(line: _Line) -> list[Element]:
    line.name_value("gain")
    line.expect("node node source gain")
    if line.scope.copies != 1:
        line.statement.warn(
            "under a subcircuit's m=, each copy follows its own share of the current; ngspice "
            "gives every copy the whole"
        )
    # The controlling current is already that of all the subcircuit's copies.
    kind, scale = (CCCS, line.own_copies) if line.letter == "f" else (CCVS, 1 / line.scope.copies)
    a, b = line.nodes()
    return [kind(line.name, a, b, line.number() * scale, control=line.scope.element(line.words[2]))]


_READERS: dict[str, Callable[[_Line], list[Element]]] = {
    "r": _resistor,
    "c": _store,
    "l": _store,
    "k": _coupling,
    "e": _voltage_controlled,
    "g": _voltage_controlled,
    "f": _current_controlled,
    "h": _current_controlled,
}
