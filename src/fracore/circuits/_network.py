"""The elements of a circuit, checked against each other and numbered, and its signals."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from fracore._errors import NetlistError, warn
from fracore._text import listed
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
from fracore.circuits._signal_text import Reading, read_signal_text
from fracore.circuits._spelling import GROUND, as_node, key

MOST_ELEMENTS = 10_000
# A message lists at most so many of the names that a user could have meant.
MOST_SUGGESTIONS = 20
# What tells ``V(C1.state)``, the voltage of an element, from that of a node or a ladder C1.
STATE_SUFFIX = ".state"


class Signal(NamedTuple):
    """A sum of `terms`, or else the current of a branch, or else the voltage between two nodes.

    Each term is a factor and a signal that is no sum.
    """

    name: str
    branch: int | None = None
    nodes: Edge = (0, 0)
    terms: "tuple[tuple[float, Signal], ...]" = ()


class MutualInductance(NamedTuple):
    """A coupling, and the numbers of its two inductors."""

    coupling: Coupling
    first: int
    second: int


class Network:
    """Nodes and branches by number. Node 0 is ground.

    Attributes
    ----------
    nodes : list of str
    branches, edges : list
        In netlist order, each branch and the numbers of its two nodes.
    open_circuits : set of int
        The branches that do not connect their nodes, such as infinite resistances.
    reactive, sources : dict
        The capacitors and inductors, and the independent sources, by number of branch.
    couplings : list of MutualInductance
    sensed_currents, sensed_voltages : dict
        For each controlled source, the branch or the pair of nodes that it follows.
    reference : list of int
        For each node, the one from which its voltage counts: ground, unless no branch leads there.
    """

    def __init__(self, elements: Sequence[Element]) -> None:
        parts = [part for element in elements for part in element._parts()]
        if len(parts) > MOST_ELEMENTS:
            raise NetlistError(
                f"the circuit has {len(parts):,} elements, and the limit is {MOST_ELEMENTS:,}"
            )
        _check_unique(elements)
        _check_unique(parts)

        spellings = {GROUND: GROUND}
        for part in parts:
            for node in part._nodes():
                spellings.setdefault(key(node), node)
        self.nodes = list(spellings.values())
        self._node_numbers = {name: k for k, name in enumerate(spellings)}

        self.branches = [part for part in parts if isinstance(part, Branch)]
        self._branch_numbers = {key(branch.name): k for k, branch in enumerate(self.branches)}
        numbers = self._node_numbers
        self.edges = [(numbers[key(branch.a)], numbers[key(branch.b)]) for branch in self.branches]
        self.open_circuits = {k for k, branch in enumerate(self.branches) if branch._is_open}
        components = DisjointSets(
            edge for k, edge in enumerate(self.edges) if k not in self.open_circuits
        )
        self.reference = [components[node] for node in range(len(self.nodes))]

        self.couplings = [self._mutual(part) for part in parts if isinstance(part, Coupling)]

        # The base class tells which further fields a branch has, such as `ic` or `control`.
        self.reactive: dict[int, ReactiveElement] = {}
        self.sources: dict[int, Source] = {}
        self.sensed_currents: dict[int, int] = {}
        self.sensed_voltages: dict[int, Edge] = {}
        for k, branch in enumerate(self.branches):
            if isinstance(branch, ReactiveElement):
                self.reactive[k] = branch
            elif isinstance(branch, Source):
                self.sources[k] = branch
            elif isinstance(branch, CurrentControlled):
                use = f"{branch.name} follows {branch.control}"
                self.sensed_currents[k] = self.branch(branch.control, use)
            elif isinstance(branch, VoltageControlled):
                self.sensed_voltages[k] = self.node(branch.plus), self.node(branch.minus)

    @property
    def controlled(self) -> list[int]:
        """The branches that are controlled sources."""
        return [*self.sensed_voltages, *self.sensed_currents]

    @property
    def has_only_positive_elements(self) -> bool:
        """Whether all but its independent sources are uncoupled passive elements of positive value.

        Then only loops and cut sets can make its equations singular.
        """
        if self.couplings or self.controlled:
            return False
        return all(branch._coefficient > 0 for branch in self.branches if branch._law.is_passive)

    @property
    def may_be_active(self) -> bool:
        """Whether it has a coupling, a controlled source or a negative value."""
        return bool(self.couplings) or any(branch._is_active for branch in self.branches)

    @cached_property
    def least_pole_angle(self) -> float:
        """A lower bound on abs(arg s) for the poles other than 0. It is π if none is off the cut.

        By Tellegen's theorem, the branches of a mode have ``Σ Y_k(s) abs(v_k)^2 = 0``. Each
        admittance is a positive multiple of ``s^power``, so the terms cannot cancel until their
        angles ``power * arg s`` spread over π.
        """
        if self.may_be_active:
            return 0.0
        powers = [
            branch._order if branch._law.gives is CURRENT else -branch._order
            for branch in self.branches
            if branch._law.is_passive
        ]
        spread = max(powers, default=0.0) - min(powers, default=0.0)
        return math.pi / max(spread, 1.0)

    def _mutual(self, coupling: Coupling) -> MutualInductance:
        """Find and check the inductors of a coupling."""
        names = coupling.first, coupling.second
        first, second = (self.branch(name, f"{coupling.name} couples {name}") for name in names)
        a, b = self.branches[first], self.branches[second]
        are_inductors = a._state is CURRENT and b._state is CURRENT
        if first == second or not are_inductors:
            raise NetlistError(f"{coupling.name} must couple two coils, got {listed(names)}")
        if a._order != b._order:
            raise NetlistError(
                f"{coupling.name} couples {a.name} of order {a._order:g} with {b.name} of order "
                f"{b._order:g}, and a mutual inductance needs one order"
            )
        return MutualInductance(coupling, first, second)

    def node(self, name: object) -> int:
        """Return the number of a node."""
        number = self._node_numbers.get(key(as_node(name, "a node")))
        if number is None:
            known = listed(self.nodes, MOST_SUGGESTIONS)
            raise ValueError(f"there is no node {name!r}; the nodes are {known}")
        return number

    def branch(self, name: str, use: str) -> int:
        """Return the number of a branch, or else say that what `use` mentions is missing."""
        if key(name) not in self._branch_numbers:
            known = listed((branch.name for branch in self.branches), MOST_SUGGESTIONS)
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

    def currents(self) -> list[Signal]:
        """Return the current through each branch."""
        return [self.current(k) for k in range(len(self.branches))]

    def _voltage_name(self, a: int, b: int) -> str:
        return f"V({self.nodes[a]},{self.nodes[b]})" if b else f"V({self.nodes[a]})"

    def check_connected(self, a: int, b: int) -> None:
        """Refuse two nodes between which no voltage is defined."""
        if self.reference[a] != self.reference[b]:
            raise NetlistError(
                f"{self._voltage_name(a, b)} is undefined, since no element leads from node "
                f"{self.nodes[a]} to node {self.nodes[b]}; connect the floating part to ground"
            )

    def voltage(self, a: int, b: int = 0) -> Signal:
        """Return the voltage between two nodes."""
        self.check_connected(a, b)
        return Signal(self._voltage_name(a, b), nodes=(a, b))

    def followed(self, branch: int) -> Signal:
        """Return the signal that the law of a passive or a controlled branch follows."""
        follows = self.branches[branch]._law.follows
        if follows is CONTROL_VOLTAGE:
            return self.voltage(*self.sensed_voltages[branch])
        if follows is CONTROL_CURRENT:
            return self.current(self.sensed_currents[branch])
        return self.voltage(*self.edges[branch]) if follows is VOLTAGE else self.current(branch)

    def _is_name_taken(self, name: str) -> bool:
        """Tell whether ``V(name)`` means something other than the voltage of that element."""
        return key(name) in self._node_numbers

    def _across(self, branch: int) -> Signal:
        """Return the voltage of a branch, under the branch's name."""
        self.check_connected(*self.edges[branch])
        name = self.branches[branch].name
        suffix = STATE_SUFFIX if self._is_name_taken(name) else ""
        return Signal(f"V({name}{suffix})", nodes=self.edges[branch])

    def states(self) -> list[Signal]:
        """Return the voltages of the capacitors and the currents of the inductors."""
        return [
            self._across(k) if element._state is VOLTAGE else self.current(k)
            for k, element in self.reactive.items()
        ]

    def node_voltages(self) -> list[Signal]:
        """Return the voltage of each node that is connected to ground."""
        return [self.voltage(k) for k in range(1, len(self.nodes)) if self.reference[k] == 0]

    def signal(self, text: str) -> Signal:
        """Read one voltage or current, or a sum of them with constant factors."""
        if not isinstance(text, str):
            raise TypeError(f"a signal is named by a string such as 'V(out)', got {text!r}")
        terms, tokens = read_signal_text(text)
        signals = {reading: self._single_signal(reading) for _, reading in terms}
        if len(tokens) == 1:
            return signals[terms[0].reading]
        words = (signals[token].name if isinstance(token, Reading) else token for token in tokens)
        parts = tuple((factor, signals[reading]) for factor, reading in terms)
        return Signal("".join(words), terms=parts)

    def _single_signal(self, reading: Reading) -> Signal:
        """Return ``V(node)``, ``V(a,b)``, ``V(element)`` or ``I(element)``."""
        quantity, first, second = reading
        if quantity is VOLTAGE:
            return self._read_voltage(first, second)
        if second is not None:
            raise ValueError(f"I({first},{second}) is no signal; a current is I(element)")
        return self.current(self.branch(first, f"I({first}) is the current of {first}"))

    def _read_voltage(self, first: str, second: str | None) -> Signal:
        """Return ``V(first)`` or ``V(first,second)``. A node wins over an element of its name."""
        may_be_element = second is None and key(first) not in self._node_numbers
        branch = self._branch_numbers.get(key(first).removesuffix(STATE_SUFFIX))
        if not may_be_element or branch is None:
            return self.voltage(self.node(first), self.node(second or GROUND))
        if not key(first).endswith(STATE_SUFFIX):
            self._warn_if_part_of_ladder(self.branches[branch])
        return self._across(branch)

    def _warn_if_part_of_ladder(self, branch: Branch) -> None:
        """Warn if an element heads a ladder, which a written netlist shows only by its names."""
        name = branch.name
        ends_at_inner_node = re.fullmatch(rf"n{re.escape(key(name))}_\d+", key(branch.b))
        has_first_cell = key(f"R{name}_1") in self._branch_numbers
        if branch._state is not None and ends_at_inner_node and has_first_cell:
            warn(
                f"V({name}) is only the first element of the ladder that stands for {name}; for "
                f"the whole, ask for V(a,b) between its ends, or for this part, V({name}.state)"
            )

    def signals(
        self, names: str | Iterable[str], *, what: str = "outputs", may_be_empty: bool = False
    ) -> list[Signal]:
        """Read one signal, or several that differ. `what` names the argument."""
        texts = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
        signals = [self.signal(text) for text in texts]
        if not (signals or may_be_empty) or len(set(signals)) != len(signals):
            given = listed(signal.name for signal in signals) or "none"
            amount = "" if may_be_empty else "one or more "
            raise ValueError(f"{what} must name {amount}different signals, got {given}")
        return signals


def spelt_alike(elements: Sequence[Element]) -> list[Element]:
    """Return the elements with one spelling for each node, its first, and for each element."""
    node_spellings: dict[str, str] = {}
    name_spellings = {key(element.name): element.name for element in elements}
    result = []
    for element in elements:
        changes = {}
        for field in (*element.node_fields, *element.name_fields):
            given = getattr(element, field)
            spellings = node_spellings if field in element.node_fields else name_spellings
            spelling = spellings.setdefault(key(given), given)
            if spelling != given:
                changes[field] = spelling
        result.append(element._with(**changes) if changes else element)
    return result


def _check_unique(elements: Sequence[Element]) -> None:
    seen = set()
    for element in elements:
        if key(element.name) in seen:
            raise NetlistError(f"two elements are called {element.name}; letter case is ignored")
        seen.add(key(element.name))
