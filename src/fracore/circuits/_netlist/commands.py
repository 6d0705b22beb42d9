"""The cards that start with a dot: analyses, initial conditions and printed signals."""

import re
from typing import TypeVar

from fracore._text import excerpt
from fracore.circuits._cards import AcCard, Cards, TranCard
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._elements.passive import series_loss_names
from fracore.circuits._netlist.names import Names
from fracore.circuits._netlist.numbers import read_number
from fracore.circuits._netlist.statements import BRACKETS, Statement
from fracore.circuits._netlist.subcircuits import Scope
from fracore.circuits._spelling import GROUND, key

_Card = TypeVar("_Card", TranCard, AcCard)

DEFAULT_STEPS = 1000
ANALYSES = ("tran", "ac", "op")
_OTHER_ANALYSES = ("dc", "pz", "noise", "disto", "tf", "sens", "sp", "pss")
_PASSED_OVER = frozenset(
    (
        *_OTHER_ANALYSES,
        *("meas", "measure", "four", "fourier", "backanno", "model", "nodeset", "temp", "width"),
        *("csparam", "wave", "net", "savebias"),
    )
)
_OPTIONS_THAT_ADD_ELEMENTS = ("rshunt", "cshunt", "gshunt", "rseries")
_REMEDIES = {
    "step": "set the parameter with .param, and sweep it with Circuit.with_values",
    "lib": "use .include",
    "func": "write the expression out where it is used",
    "endc": "remove it, or add the .control that it ends",
}
_SIGNAL = re.compile(
    r"(?:(?:db|mag|abs|ph|cph|phase|real|imag|re|im)\()?"
    r"([vi])(?:db|m|p|r|i)?\(([^(),]+)(?:,([^(),]+))?\)\)?",
    re.IGNORECASE,
)
_DEVICE_CURRENT = re.compile(r"(.+)#branch|@(.+)\[i\]", re.IGNORECASE)
_PLOT_WORDS = ("xlog", "ylog", "loglog", "linear", "xlimit", "ylimit", "/csdf")
_PLOT_LIMITS = re.compile(r"\([-+.\w]+,[-+.\w]+\)")


class Commands:
    """The cards read so far. They are read after the elements, to which they refer."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._tran: TranCard | None = None
        self._ac: AcCard | None = None
        self._op = False
        self._initial: dict[str, float] = {}
        self._probes: dict[str, dict[str, None]] = {}
        self._everything: set[str] = set()
        self._inductor_currents: Statement | None = None

    def read(self, statement: Statement, scope: Scope) -> None:
        """Take in one card."""
        card = statement.keyword[1:]
        if card == "tran":
            self._tran = _first(self._tran, _tran(statement, scope), statement)
        elif card == "ac":
            self._ac = _first(self._ac, _ac(statement, scope), statement)
        elif card == "op":
            self._op = True
        elif card == "ic":
            self._read_initial(statement, scope)
        elif card in ("print", "plot", "save", "probe"):
            self._read_probes(statement, scope)
        elif card in ("options", "option", "opt"):
            for word in re.findall(r"\w+", statement.text):
                if key(word) in _OPTIONS_THAT_ADD_ELEMENTS:
                    statement.warn(f"the option {word} is left out; add its elements by name", word)
        elif card not in _PASSED_OVER:
            remedy = _REMEDIES.get(card, "remove it, or make it a comment with *")
            raise ValueError(f"the card {excerpt(statement.keyword)} is not supported; {remedy}")

    def cards(self, title: str) -> Cards:
        """Return all that was read."""
        if self._inductor_currents and not (self._tran and self._tran.uic):
            self._inductor_currents.warn("I(coil)= is read as the coil's ic=; add uic to .tran")
        for analysis in self._everything:
            voltages = [f"V({node})" for node in self._names.nodes.values() if node != GROUND]
            self._probes[analysis].update(dict.fromkeys(voltages))
        for element in self._names.elements.values():
            if element._state is VOLTAGE:
                self._start_series_loss(element)
        probes = {analysis: tuple(signals) for analysis, signals in self._probes.items()}
        return Cards(title, self._tran, self._ac, self._op, self._initial, probes)

    def _start_series_loss(self, capacitor: Element) -> None:
        """Start both ends of a capacitor's Rser= alike, since no steady current flows in it."""
        inner, name = series_loss_names(capacitor.name)
        resistor = self._names.elements.get(key(name))
        if resistor is not None and capacitor._nodes()[1] == inner:
            outer = resistor._nodes()[1]
            if outer in self._initial:
                self._initial.setdefault(inner, self._initial[outer])

    def _read_initial(self, statement: Statement, scope: Scope) -> None:
        tokens = statement.tokens[1:]
        for start in range(0, len(tokens), 6):
            entry = tokens[start : start + 6]
            form = [key(token) for token in entry[:2] + entry[3:5]]
            if len(entry) < 6 or form not in (["v", *BRACKETS, "="], ["i", *BRACKETS, "="]):
                raise ValueError("write .ic V(node)=value, with any expression in braces")
            name, value = entry[2], scope.parameters.number(entry[5], statement)
            with statement.blamed(name):
                if form[0] == "i":
                    inductor = self._names.inductor(scope.element(name))
                    self._names.elements[key(inductor.name)] = inductor._with(ic=value)
                    self._inductor_currents = statement
                elif (node := self._names.node(scope.node(name))) != GROUND:
                    self._initial[node] = value
                elif value:
                    raise ValueError("ground is always at 0 V; name another node")

    def _read_probes(self, statement: Statement, scope: Scope) -> None:
        words = _signal_words(statement.text)[1:]
        analyses: tuple[str, ...] = ANALYSES
        # .save takes no analysis, and there "dc" or "op" may be a node.
        if words and statement.keyword != ".save":
            if key(words[0]) in _OTHER_ANALYSES:
                return
            if key(words[0]) in ANALYSES:
                analyses = (key(words.pop(0)),)
        everything = ("all", "allv") if "*" in self._names.nodes else ("all", "allv", "v(*)")
        named = [word for word in words if key(word) not in everything]
        signals = [signal for word in named if (signal := self._signal(word, statement, scope))]
        # On its own, "all" leaves the choice to other cards, or to the default.
        if signals and len(named) < len(words):
            self._everything.update(analyses)
        for analysis in analyses if signals else ():
            self._probes.setdefault(analysis, {}).update(dict.fromkeys(signals))

    def _signal(self, word: str, statement: Statement, scope: Scope) -> str | None:
        """Return a signal's plain name, or None for a word that names none."""
        names = self._names
        if (found := _SIGNAL.fullmatch(word)) and key(word) != "i(*)":
            with statement.blamed(found[2]):
                if key(found[1]) == "v":
                    nodes = [names.node(scope.node(node)) for node in found.groups()[1:] if node]
                    return f"V({','.join(nodes)})"
                if not found[3]:
                    return f"I({names.branch(scope.element(found[2])).name})"
        elif found := _DEVICE_CURRENT.fullmatch(word):
            return f"I({names.branch(scope.element(found[1] or found[2])).name})"
        elif key(scope.path + word) in names.nodes:
            return f"V({names.node(scope.path + word)})"
        elif key(word) in _PLOT_WORDS or _PLOT_LIMITS.fullmatch(word) or read_number(word):
            return None
        statement.warn(
            f"{excerpt(word)} is left out; the signals are V(node), V(node,node) and I(element)"
        )
        return None


def _signal_words(text: str) -> list[str]:
    """Split at the spaces and commas that lie outside brackets."""
    words: list[list[str]] = [[]]
    depth = 0
    for piece in re.findall(r"[(),]|\s+|[^\s(),]+", text):
        depth += (piece == "(") - (piece == ")")
        if depth <= 0 and (piece == "," or piece.isspace()):
            words.append([])
        elif not piece.isspace():
            words[-1].append(piece)
    return ["".join(word) for word in words if word]


def _first(known: _Card | None, new: _Card, statement: Statement) -> _Card:
    if known is not None and known != new:
        statement.warn(f"only the first {statement.keyword} card is used; remove one")
    return known or new


def _tran(statement: Statement, scope: Scope) -> TranCard:
    words = [word for word in statement.tokens[1:] if key(word) != "uic"]
    for word in words:
        if key(word) in ("startup", "steady", "nodiscard", "step"):
            raise ValueError(f"the option {word} of .tran is not supported; remove it, or use uic")
    if not 1 <= len(words) <= 4:
        raise ValueError("write .tran step stop [start [largest step]] [uic]")
    numbers = [scope.parameters.number(word, statement) for word in words]
    step, stop, start, *_ = [0.0, *numbers, 0.0] if len(numbers) == 1 else [*numbers, 0.0]
    if step < 0 or not 0 <= start < stop:
        raise ValueError(
            f"a transient needs step >= 0 and 0 <= start < stop, got step {step:g}, stop {stop:g} "
            f"and start {start:g}"
        )
    # ngspice needs a step, so the card must have one by the time that it is written.
    return TranCard(
        step or stop / DEFAULT_STEPS, stop, start, uic="uic" in map(key, statement.tokens)
    )


def _ac(statement: Statement, scope: Scope) -> AcCard:
    words = statement.tokens[1:]
    if len(words) != 4 or key(words[0]) not in ("dec", "oct", "lin"):
        raise ValueError("write .ac dec|oct|lin points start stop")
    points, start, stop = (scope.parameters.number(word, statement) for word in words[1:])
    if points < 1 or points % 1:
        raise ValueError(f"the number of points must be a whole number above 0, got {points:g}")
    if not 0 <= start <= stop or (start == 0 and key(words[0]) != "lin"):
        raise ValueError(
            f"a sweep needs 0 < start <= stop, got {start:g} and {stop:g} Hz; only lin may start "
            "at 0, and mega is written Meg"
        )
    return AcCard(key(words[0]), int(points), start, stop)
