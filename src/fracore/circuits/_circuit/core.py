"""What a circuit holds, how it compares, and its values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Self

from fracore._errors import NetlistError
from fracore._text import counted, listed, plural
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._equations.model import Model
from fracore.circuits._network import spelt_alike
from fracore.circuits._spelling import key
from fracore.circuits._synthesis.ladders import LadderModel


class CircuitCore:
    """The immutable state of a `Circuit`, on which its other base classes build."""

    _model: Model
    _cards: Cards
    # The values that an expression left out, which are no starting point for a fit.
    _unset: frozenset[str]

    def _fill(self, elements: Iterable[Element], cards: Cards, unset: frozenset[str]) -> None:
        given = tuple(elements)
        for element in given:
            if not isinstance(element, Element):
                raise TypeError(f"a circuit holds elements of fracore.circuits, got {element!r}")
        if not given:
            raise NetlistError("the circuit has no elements; a netlist's first line is its title")
        vars(self).update(_model=Model(spelt_alike(given)), _cards=cards, _unset=unset)

    @classmethod
    def _build(
        cls, elements: Iterable[Element], cards: Cards, unset: frozenset[str] = frozenset()
    ) -> Self:
        circuit = cls.__new__(cls)
        circuit._fill(elements, cards, unset)
        return circuit

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Circuit is immutable; use with_values, or build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _parts(self) -> tuple[Element, ...]:
        return tuple(part for element in self.elements for part in element._parts())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CircuitCore):
            return NotImplemented
        # Titles are not compared.
        cards = replace(other._cards, title=self.title)
        return self._parts() == other._parts() and self._cards == cards

    def __hash__(self) -> int:
        return hash(self._parts())

    def __repr__(self) -> str:
        parts = [counted(len(self.elements), "element"), counted(len(self.nodes), "node")]
        reactive = self._model.network.reactive.values()
        if orders := dict.fromkeys(f"{element.order:g}" for element in reactive):
            parts.append(f"{plural('order', len(orders))} {listed(orders, most=4)}")
        if self._cards.steps:
            parts.append(counted(len(self._cards.steps), "step"))
        title = f" {self.title!r}" if self.title else ""
        return f"<Circuit{title}: {', '.join(parts)}>"

    @property
    def title(self) -> str:
        """The first line of the netlist."""
        return self._cards.title

    @property
    def elements(self) -> tuple[Element, ...]:
        """The elements in netlist order, with subcircuits expanded."""
        return self._model.elements

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes other than ground."""
        return tuple(self._model.network.nodes[1:])

    @property
    def values(self) -> dict[str, float]:
        """A new dict of each element's value, and of each order under ``"C1.order"``."""
        return {name: x for element in self.elements for name, x in element._values().items()}

    def sweep(self) -> list[tuple[dict[str, float], Self]]:
        r"""Return the circuit at each step of the netlist's ``.step`` cards.

        Several cards give every combination, and the first card varies fastest. The circuit itself
        has the ``.param`` value of a stepped parameter, or its first step if there is none.

        Returns
        -------
        list of (dict, Circuit)
            The stepped values by name, with ``"temp"`` for the temperature, and their circuit.
            With no steps it is ``[({}, self)]``, as it is after `with_values` or `approximate`.

        Examples
        --------
        >>> load = fc.Circuit.from_netlist("Load\nI1 0 a 1\nR1 a 0 {r}\n.step param r list 2 5")
        >>> [(values, each.operating_point()["V(a)"]) for values, each in load.sweep()]
        [({'r': 2.0}, 2.0), ({'r': 5.0}, 5.0)]
        """
        steps = self._cards.steps
        circuits = [
            (dict(step.parameters), self._build(step.elements, step.cards)) for step in steps
        ]
        return circuits or [({}, self)]

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return the circuit with some of its `values` changed.

        Examples
        --------
        >>> arc = fc.Circuit.from_expression("p(R1,C1)")
        >>> arc.with_values({"R1": 12.0, "C1.order": 0.9}).values["C1.order"]
        0.9
        """
        if not isinstance(values, Mapping):
            raise TypeError(f"values must map names to numbers, got {type(values).__name__}")
        fields_by_key = {
            key(name): (name, k, field)
            for k, element in enumerate(self.elements)
            for name, field in zip(element._values(), element.value_fields, strict=True)
        }
        changes: list[dict[str, float]] = [{} for _ in self.elements]
        unset = set(self._unset)
        for given, value in values.items():
            if key(str(given)) not in fields_by_key:
                raise ValueError(
                    f"there is no value {given!r}; there are {listed(self.values, most=20)}"
                )
            name, k, field = fields_by_key[key(str(given))]
            if field in changes[k]:
                raise ValueError(f"values names {name} twice")
            changes[k][field] = value
            unset.discard(name)
        elements = [
            element._with(**change) if change else element
            for element, change in zip(self.elements, changes, strict=True)
        ]
        circuit = self._build(elements, replace(self._cards, steps=()), frozenset(unset))
        if isinstance(self._model, LadderModel):
            vars(circuit)["_model"] = LadderModel(circuit.elements, self._model.spans, None)
        return circuit
