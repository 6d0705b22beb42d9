"""The cards that start with a dot: analyses, initial conditions and options."""

import re
from typing import TypeVar

from fracore._text import excerpt
from fracore.circuits._cards import AcCard, Cards, TranCard
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._elements.passive import series_loss_names
from fracore.circuits._netlist.names import Names
from fracore.circuits._netlist.probes import UNSUPPORTED_ANALYSES, Probes
from fracore.circuits._netlist.statements import BRACKETS, Statement
from fracore.circuits._netlist.subcircuits import Scope
from fracore.circuits._spelling import GROUND, key

_Card = TypeVar("_Card", TranCard, AcCard)

# The number of steps of a .tran card that gives no step.
DEFAULT_STEPS = 1000
_IGNORED_CARDS = frozenset(
    (
        *UNSUPPORTED_ANALYSES,
        *("meas", "measure", "four", "fourier", "backanno", "nodeset", "width"),
        *("csparam", "wave", "net", "savebias"),
    )
)
_OPTIONS_THAT_ADD_ELEMENTS = ("rshunt", "cshunt", "gshunt", "rseries")
_REMEDIES = {
    "endc": "remove it, or add the .control that it ends",
}
# Those of V ( node ) = value.
_TOKENS_IN_A_CONDITION = 6
_CONDITION_FORM = "write .ic V(node)=value, with any expression in braces"


class Commands:
    """The cards read so far. They are read after the elements, to which they refer."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._tran: TranCard | None = None
        self._ac: AcCard | None = None
        self._op = False
        self._initial_voltages: dict[str, float] = {}
        self._probes = Probes(names)
        self._card_with_initial_current: Statement | None = None

    def read(self, statement: Statement, scope: Scope) -> None:
        """Take in one card."""
        card = statement.keyword[1:]
        if card == "tran":
            self._tran = _keep_first(self._tran, _read_tran(statement, scope), statement)
        elif card == "ac":
            self._ac = _keep_first(self._ac, _read_ac(statement, scope), statement)
        elif card == "op":
            self._op = True
        elif card == "ic":
            self._read_initial_conditions(statement, scope)
        elif card in ("print", "plot", "save", "probe"):
            self._probes.read(statement, scope)
        elif card in ("options", "option", "opt"):
            _warn_of_added_elements(statement)
        elif card in ("step", "temp"):
            _check_outside_subcircuits(statement, scope)
        elif card not in _IGNORED_CARDS:
            remedy = _REMEDIES.get(card, "remove it, or make it a comment with *")
            raise ValueError(f"the card {excerpt(statement.keyword)} is not supported; {remedy}")

    def cards(self, title: str) -> Cards:
        """Return all that was read."""
        has_uic = self._tran is not None and self._tran.uic
        if self._card_with_initial_current and not has_uic:
            self._card_with_initial_current.warn(
                "I(coil)= is read as the coil's ic=; add uic to .tran"
            )
        for element in self._names.elements.values():
            if element._state is VOLTAGE:
                self._start_series_loss(element)
        return Cards(
            title=title,
            tran=self._tran,
            ac=self._ac,
            op=self._op,
            initial=self._initial_voltages,
            probes=self._probes.by_analysis(),
        )

    def _start_series_loss(self, capacitor: Element) -> None:
        """Start both ends of a capacitor's Rser= alike, since no steady current flows in it."""
        inner, name = series_loss_names(capacitor.name)
        resistor = self._names.elements.get(key(name))
        if resistor is not None and capacitor._nodes()[1] == inner:
            outer = resistor._nodes()[1]
            if outer in self._initial_voltages:
                self._initial_voltages.setdefault(inner, self._initial_voltages[outer])

    def _read_initial_conditions(self, statement: Statement, scope: Scope) -> None:
        tokens = statement.tokens[1:]
        for start in range(0, len(tokens), _TOKENS_IN_A_CONDITION):
            quantity, name, word = _split_condition(tokens[start : start + _TOKENS_IN_A_CONDITION])
            value = scope.parameters.number(word, statement)
            with statement.locating_errors(name):
                if quantity == "i":
                    self._set_initial_current(scope.element(name), value)
                    self._card_with_initial_current = statement
                else:
                    self._set_initial_voltage(scope.node(name), value)

    def _set_initial_current(self, name: str, value: float) -> None:
        inductor = self._names.inductor(name)
        self._names.elements[key(inductor.name)] = inductor._with(ic=value)

    def _set_initial_voltage(self, name: str, value: float) -> None:
        node = self._names.node(name)
        if node != GROUND:
            self._initial_voltages[node] = value
        elif value:
            raise ValueError("ground is always at 0 V; name another node")


def _split_condition(tokens: list[str]) -> tuple[str, str, str]:
    """Return "v" or "i", the name and the value of one initial condition."""
    if len(tokens) < _TOKENS_IN_A_CONDITION:
        raise ValueError(_CONDITION_FORM)
    quantity, opening, name, closing, sign, value = tokens
    if key(quantity) not in ("v", "i") or (opening, closing, sign) != (*BRACKETS, "="):
        raise ValueError(_CONDITION_FORM)
    return key(quantity), name, value


def _check_outside_subcircuits(card: Statement, scope: Scope) -> None:
    """Check the place of a card that was read before the elements."""
    if scope.path and card.keyword == ".step":
        raise ValueError(".step within a subcircuit is not supported; move it outside")
    if scope.path:
        card.warn(".temp within a subcircuit is left out; move it outside, or give elements temp=")


def _warn_of_added_elements(options: Statement) -> None:
    for word in re.findall(r"\w+", options.text):
        if key(word) in _OPTIONS_THAT_ADD_ELEMENTS:
            options.warn(f"the option {word} is left out; add its elements by name", word)


def _keep_first(earlier: _Card | None, new: _Card, statement: Statement) -> _Card:
    if earlier is not None and earlier != new:
        statement.warn(f"only the first {statement.keyword} card is used; remove one")
    return earlier or new


def _read_tran(statement: Statement, scope: Scope) -> TranCard:
    words = [word for word in statement.tokens[1:] if key(word) != "uic"]
    for word in words:
        if key(word) in ("startup", "steady", "nodiscard", "step"):
            raise ValueError(f"the option {word} of .tran is not supported; remove it, or use uic")
    if not 1 <= len(words) <= 4:
        raise ValueError("write .tran step stop [start [largest step]] [uic]")
    numbers = [scope.parameters.number(word, statement) for word in words]
    # One number alone is the stop.
    step, stop = numbers[:2] if len(numbers) > 1 else (0.0, numbers[0])
    start = numbers[2] if len(numbers) > 2 else 0.0
    if step < 0 or not 0 <= start < stop:
        raise ValueError(
            f"a transient needs step >= 0 and 0 <= start < stop, got step {step:g}, stop {stop:g} "
            f"and start {start:g}"
        )
    # ngspice needs a step, so the card must have one by the time that it is written.
    step = step or stop / DEFAULT_STEPS
    return TranCard(step, stop, start=start, uic="uic" in map(key, statement.tokens))


def _read_ac(statement: Statement, scope: Scope) -> AcCard:
    words = statement.tokens[1:]
    if len(words) > 1 and key(words[0]) == "list":
        listed = tuple(scope.parameters.number(word, statement) for word in words[1:])
        if min(listed) < 0:
            raise ValueError(f"a frequency must not be negative, got {min(listed):g} Hz")
        return AcCard("list", len(listed), start=min(listed), stop=max(listed), listed=listed)
    if len(words) != 4 or key(words[0]) not in ("dec", "oct", "lin"):
        raise ValueError("write .ac dec|oct|lin points start stop, or .ac list frequencies...")
    spacing = key(words[0])
    points, start, stop = (scope.parameters.number(word, statement) for word in words[1:])
    if points < 1 or not points.is_integer():
        raise ValueError(f"the number of points must be a whole number above 0, got {points:g}")
    is_valid_start = start >= 0 if spacing == "lin" else start > 0
    if not is_valid_start or start > stop:
        raise ValueError(
            f"a sweep needs 0 < start <= stop, got {start:g} and {stop:g} Hz; only lin may start "
            "at 0, and mega is written Meg"
        )
    return AcCard(spacing, int(points), start=start, stop=stop)
