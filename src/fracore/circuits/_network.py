"""The elements of a circuit, checked against each other and numbered, and its signals."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fracore._errors import NetlistError, warn
from fracore.circuits._elements.base import Branch, Coupling, Element
from fracore.circuits._elements.controlled import CurrentControlled, VoltageControlled
from fracore.circuits._elements.laws import (
    CONTROL_CURRENT,
    CONTROL_VOLTAGE,
    CURRENT,
    VOLTAGE,
    Quantity,
)
from fracore.circuits._elements.passive import ReactiveElement
from fracore.circuits._elements.sources import Source
from fracore.circuits._graph import DisjointSets, Edge
from fracore.circuits._spelling import GROUND, as_node, key

MOST_ELEMENTS = 10_000

_SIGNAL = re.compile(r"\s*([vi])\s*\(\s*([^,()\s]+)\s*(?:,\s*([^,()\s]+)\s*)?\)\s*", re.IGNORECASE)


class Signal(NamedTuple):
    """The current of a branch, or else the voltage between two nodes."""

    name: str
    branch: int | None = None
    nodes: Edge = (0, 0)


def listed(names: Iterable[str], most: int = 8) -> str:
    """Return names as words: "A, B and C"."""
    words = list(names)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


class Network:
    """Nodes and branches by number. Node 0 is ground.

    `stores` and `sources` are numbers of branches, in netlist order. `reference` gives for each
    node the one from which its voltage counts: ground, unless no branch leads there.
    """

    def __init__(self, elements: Sequence[Element]) -> None:
        parts = [part for element in elements for part in element._parts()]
        if len(parts) > MOST_ELEMENTS:
            raise NetlistError(
                f"the circuit has {len(parts):,} elements, and the limit is {MOST_ELEMENTS:,}"
            )
        for group in (elements, parts):
            _check_unique(group)
        spellings = {GROUND: GROUND}
        for part in parts:
            for node in part._nodes():
                spellings.setdefault(key(node), node)
        self.nodes = list(spellings.values())
        self._node_numbers = numbers = {name: k for k, name in enumerate(spellings)}
        self.branches = [part for part in parts if isinstance(part, Branch)]
        self._branch_numbers = {key(branch.name): k for k, branch in enumerate(self.branches)}
        self.edges = [(numbers[key(branch.a)], numbers[key(branch.b)]) for branch in self.branches]
        self.reactive = {
            k: b for k, b in enumerate(self.branches) if isinstance(b, ReactiveElement)
        }
        self.sources = {k: b for k, b in enumerate(self.branches) if isinstance(b, Source)}
        self.couplings = [
            (part, *self._inductors(part)) for part in parts if not isinstance(part, Branch)
        ]
        self.sensed_currents = {
            k: self.branch(b.control, f"{b.name} follows {b.control}")
            for k, b in enumerate(self.branches)
            if isinstance(b, CurrentControlled)
        }
        self.sensed_voltages = {
            k: (self.node(b.plus), self.node(b.minus))
            for k, b in enumerate(self.branches)
            if isinstance(b, VoltageControlled)
        }
        connected = DisjointSets(self.edges)
        self.reference = [connected[node] for node in range(len(self.nodes))]

    @property
    def is_plain(self) -> bool:
        """Whether it has only independent sources and uncoupled elements of positive value.

        Then only loops and cut sets can make its equations singular.
        """
        passive = (b for k, b in enumerate(self.branches) if k not in self.sources)
        linked = self.couplings or self.sensed_currents or self.sensed_voltages
        return not linked and all(branch.value > 0 for branch in passive)

    def _inductors(self, coupling: Coupling) -> tuple[int, int]:
        names = coupling.first, coupling.second
        first, second = (self.branch(name, f"{coupling.name} couples {name}") for name in names)
        are_inductors = all(self.branches[k]._state is CURRENT for k in (first, second))
        if first == second or not are_inductors:
            raise NetlistError(f"{coupling.name} must couple two coils, got {listed(names)}")
        a, b = self.reactive[first], self.reactive[second]
        if a.order != b.order:
            raise NetlistError(
                f"{coupling.name} couples {a.name} of order {a.order:g} with {b.name} of order "
                f"{b.order:g}, and a mutual inductance needs one order"
            )
        return first, second

    def node(self, name: object) -> int:
        """Return the number of a node."""
        number = self._node_numbers.get(key(as_node(name, "a node")))
        if number is None:
            raise ValueError(f"there is no node {name!r}; the nodes are {listed(self.nodes, 20)}")
        return number

    def branch(self, name: str, use: str) -> int:
        """Return the number of a branch, which `use` mentions."""
        if key(name) not in self._branch_numbers:
            known = listed((branch.name for branch in self.branches), 20)
            raise NetlistError(f"{use}, and there is no such element; there are {known}")
        return self._branch_numbers[key(name)]

    def names(self, branches: Iterable[int]) -> tuple[str, ...]:
        """Return the names of some branches, in netlist order."""
        return tuple(self.branches[k].name for k in sorted(branches))

    def sources_of(self, quantity: Quantity) -> list[int]:
        """Return the branches that are independent sources of voltage, or of current."""
        return [k for k, source in self.sources.items() if source._law.gives is quantity]

    def resistances(self) -> dict[int, float]:
        """Return the resistance of each branch that has one."""
        ohms = (branch._resistance for branch in self.branches)
        return {k: value for k, value in enumerate(ohms) if value is not None}

    def current(self, branch: int) -> Signal:
        """Return the current through a branch."""
        return Signal(f"I({self.branches[branch].name})", branch)

    def voltage(self, a: int, b: int = 0) -> Signal:
        """Return the voltage between two nodes."""
        name = f"V({self.nodes[a]},{self.nodes[b]})" if b else f"V({self.nodes[a]})"
        if self.reference[a] != self.reference[b]:
            raise NetlistError(
                f"{name} is undefined, since no element leads from node {self.nodes[a]} to node "
                f"{self.nodes[b]}; connect the floating part to ground"
            )
        return Signal(name, None, (a, b))

    def followed(self, branch: int) -> Signal:
        """Return the signal that the law of a passive or a controlled branch follows."""
        follows = self.branches[branch]._law.follows
        if follows is CONTROL_VOLTAGE:
            return self.voltage(*self.sensed_voltages[branch])
        if follows is CONTROL_CURRENT:
            return self.current(self.sensed_currents[branch])
        return self.voltage(*self.edges[branch]) if follows is VOLTAGE else self.current(branch)

    def _across(self, branch: int) -> Signal:
        """Return the voltage of a branch, under its name unless a node has that name."""
        name, signal = self.branches[branch].name, self.voltage(*self.edges[branch])
        hidden = key(name) in self._node_numbers
        return signal._replace(name=f"V({name}.state)" if hidden else f"V({name})")

    def states(self) -> list[Signal]:
        """Return the voltages of the capacitors and the currents of the inductors."""
        return [
            self._across(k) if store._state is VOLTAGE else self.current(k)
            for k, store in self.reactive.items()
        ]

    def node_voltages(self) -> list[Signal]:
        """Return the voltage of each node that has one."""
        return [self.voltage(k) for k in range(1, len(self.nodes)) if not self.reference[k]]

    def signal(self, text: str) -> Signal:
        """Read ``V(node)``, ``V(a,b)``, ``V(element)`` or ``I(element)``."""
        if not isinstance(text, str):
            raise TypeError(f"a signal is named by a string such as 'V(out)', got {text!r}")
        match = _SIGNAL.fullmatch(text)
        if not match or (match[1] in "iI" and match[3]):
            raise ValueError(f"{text!r} is no signal; write V(node), V(a,b) or I(element)")
        kind, first, second = match.groups()
        if kind in "iI":
            return self.current(self.branch(first, f"{text} is the current of {first}"))
        element = self._branch_numbers.get(key(first).removesuffix(".state"))
        if second is None and key(first) not in self._node_numbers and element is not None:
            if not key(first).endswith(".state"):
                self._check_whole(self.branches[element])
            return self._across(element)
        return self.voltage(self.node(first), self.node(second or GROUND))

    def _check_whole(self, branch: Branch) -> None:
        """Warn if an element heads a ladder, which a written netlist shows only by its names."""
        name = branch.name
        is_inner = re.fullmatch(rf"n{re.escape(key(name))}_\d+", key(branch.b))
        if branch._state and is_inner and key(f"R{name}_1") in self._branch_numbers:
            warn(
                f"V({name}) is only the first element of the ladder that stands for {name}; for "
                f"the whole, ask for V(a,b) between its ends, or for this part, V({name}.state)"
            )

    def signals(self, names: str | Iterable[str]) -> list[Signal]:
        """Read one signal, or several that differ."""
        texts = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
        signals = [self.signal(text) for text in texts]
        if not signals or len(set(signals)) != len(signals):
            given = listed(signal.name for signal in signals) or "none"
            raise ValueError(f"outputs must name one or more different signals, got {given}")
        return signals


def spelt_alike(elements: Sequence[Element]) -> list[Element]:
    """Return the elements with one spelling for each node, its first, and for each element."""
    nodes: dict[str, str] = {}
    names, result = {key(element.name): element.name for element in elements}, []
    for element in elements:
        changes = {}
        for field in (*element.node_fields, *element.name_fields):
            given = getattr(element, field)
            known = nodes if field in element.node_fields else names
            if (spelling := known.setdefault(key(given), given)) != given:
                changes[field] = spelling
        result.append(element._with(**changes) if changes else element)
    return result


def _check_unique(elements: Sequence[Element]) -> None:
    seen = set()
    for element in elements:
        if key(element.name) in seen:
            raise NetlistError(f"two elements are called {element.name}; letter case is ignored")
        seen.add(key(element.name))
