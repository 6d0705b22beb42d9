"""The signals that ``.print``, ``.plot``, ``.save`` and ``.probe`` ask for."""

import re

from fracore._text import excerpt
from fracore.circuits._elements.base import Branch
from fracore.circuits._netlist.names import Names
from fracore.circuits._netlist.numbers import read_number
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._netlist.subcircuits import Scope
from fracore.circuits._spelling import GROUND, key

ANALYSES = ("tran", "ac", "op")
UNSUPPORTED_ANALYSES = ("dc", "pz", "noise", "disto", "tf", "sens", "sp", "pss")

# A part of a phasor, as in db(V(out)) or VDB(out), stands for the whole signal.
_SIGNAL = re.compile(
    r"(?:(?:db|mag|abs|ph|cph|phase|real|imag|re|im)\()?"
    r"(?P<quantity>[vi])(?:db|m|p|r|i)?\((?P<first>[^(),]+)(?:,(?P<second>[^(),]+))?\)\)?",
    re.IGNORECASE,
)
_DEVICE_CURRENT = re.compile(r"(.+)#branch|@(.+)\[i\]", re.IGNORECASE)
_PLOT_WORDS = ("xlog", "ylog", "loglog", "linear", "xlimit", "ylimit", "/csdf")
_PLOT_LIMITS = re.compile(r"\([-+.\w]+,[-+.\w]+\)")


class Probes:
    """The signals read so far, for each analysis."""

    def __init__(self, names: Names) -> None:
        self._names = names
        # The inner dicts serve as ordered sets.
        self._signals: dict[str, dict[str, None]] = {}
        self._analyses_with_all_nodes: set[str] = set()

    def read(self, statement: Statement, scope: Scope) -> None:
        """Take in one card."""
        words = _signal_words(statement.text)[1:]
        if statement.keyword == ".plot":
            words = _without_axis_limits(words)
        analyses: tuple[str, ...] = ANALYSES
        # .save takes no analysis, and there "dc" or "op" may be a node.
        if words and statement.keyword != ".save":
            if key(words[0]) in UNSUPPORTED_ANALYSES:
                return
            if key(words[0]) in ANALYSES:
                analyses = (key(words.pop(0)),)
        named = [word for word in words if not self._means_all_nodes(word)]
        found = [self._signal(word, statement, scope) for word in named]
        signals = dict.fromkeys(filter(None, found))
        # On its own, "all" leaves the choice to other cards, or to the default.
        if not signals:
            return
        if len(named) < len(words):
            self._analyses_with_all_nodes.update(analyses)
        for analysis in analyses:
            self._signals.setdefault(analysis, {}).update(signals)

    def by_analysis(self) -> dict[str, tuple[str, ...]]:
        """Return the names of all the signals."""
        for analysis in self._analyses_with_all_nodes:
            voltages = [f"V({node})" for node in self._names.nodes.values() if node != GROUND]
            self._signals[analysis].update(dict.fromkeys(voltages))
        return {analysis: tuple(signals) for analysis, signals in self._signals.items()}

    def _means_all_nodes(self, word: str) -> bool:
        if key(word) == "v(*)":
            return "*" not in self._names.nodes
        return key(word) in ("all", "allv")

    def _signal(self, word: str, statement: Statement, scope: Scope) -> str | None:
        """Return a signal's plain name, or None for a word that names none."""
        signal = _SIGNAL.fullmatch(word)
        if signal and key(word) != "i(*)":
            quantity, first, second = signal.group("quantity", "first", "second")
            with statement.locating_errors(first):
                if key(quantity) == "v":
                    return self._voltage(first, second, scope)
                if not second:
                    return self._current(first, scope)
        elif device := _DEVICE_CURRENT.fullmatch(word):
            return self._current(device[1] or device[2], scope)
        elif key(scope.path + word) in self._names.nodes:
            return f"V({self._names.node(scope.path + word)})"
        elif _is_plot_setting(word):
            return None
        statement.warn(
            f"{excerpt(word)} is left out; a card takes V(node), V(node,node) and I(element), "
            "but no formula. Ask for a sum with outputs= or --probe"
        )
        return None

    def _voltage(self, first: str, second: str | None, scope: Scope) -> str:
        """Return the name of a voltage. As in SPICE, a card cannot give it by an element."""
        if second is None and key(scope.node(first)) not in self._names.nodes:
            element = self._names.elements.get(key(scope.element(first)))
            if isinstance(element, Branch):
                raise ValueError(
                    f"there is no node {excerpt(first)}, and a card names a voltage by its nodes; "
                    f"write V({element.a},{element.b}), or ask for V({element.name}) with outputs= "
                    "or --probe"
                )
        nodes = [self._names.node(scope.node(node)) for node in (first, second) if node]
        return f"V({','.join(nodes)})"

    def _current(self, element: str, scope: Scope) -> str:
        return f"I({self._names.branch(scope.element(element)).name})"


def _without_axis_limits(words: list[str]) -> list[str]:
    """Drop each ``xlimit low high`` and ``ylimit low high``, whose numbers may also name nodes."""
    kept = []
    k = 0
    while k < len(words):
        limits = words[k + 1 : k + 3] if key(words[k]) in ("xlimit", "ylimit") else []
        if len(limits) == 2 and None not in map(read_number, limits):
            k += 3
        else:
            kept.append(words[k])
            k += 1
    return kept


def _is_plot_setting(word: str) -> bool:
    if key(word) in _PLOT_WORDS or _PLOT_LIMITS.fullmatch(word):
        return True
    return bool(read_number(word))


def _signal_words(text: str) -> list[str]:
    """Split at the spaces and commas that lie outside brackets."""
    words: list[list[str]] = [[]]
    depth = 0
    for piece in re.findall(r"[(),]|\s+|[^\s(),]+", text):
        if piece == "(":
            depth += 1
        elif piece == ")":
            depth -= 1
        is_separator = piece == "," or piece.isspace()
        if is_separator and depth <= 0:
            words.append([])
        elif not piece.isspace():
            words[-1].append(piece)
    return ["".join(word) for word in words if word]
