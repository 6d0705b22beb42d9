"""Fractional capacitors and inductors as Foster networks of ordinary, positive elements.

Such a ladder is an element of the same name in series with cells, each a resistor beside a
capacitor or an inductor. That first element carries the whole current, and blocks or passes DC as
the fractional one does. In a capacitor's ladder it holds the whole initial voltage, which is
Caputo's initial condition.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from numpy.typing import ArrayLike

from fracore._arguments.intervals import as_band
from fracore._arguments.scalars import as_relative_tolerance
from fracore._numerics.rational.powers import Ladder
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._elements.passive import ReactiveElement, Resistor
from fracore.circuits._equations.model import Model
from fracore.circuits._network import STATE_SUFFIX, Network, Signal
from fracore.circuits._signal_text import Reading
from fracore.circuits._spelling import key

Spans = Mapping[str, tuple[str, str]]
"""The two end nodes of each ladder, by the name of the element that it stands for."""

# Rounding in the charge of the largest capacitor reaches the small cells. SPICE takes it for
# truncation error, and shrinks its steps without end, unless chgtol is this much for each farad.
_CHGTOL_PER_FARAD = 1e-12
_DEFAULT_CHGTOL = 1e-14


class Accuracy(NamedTuple):
    """A band in hertz, and the relative error that is allowed over it."""

    low: float
    high: float
    tolerance: float

    @classmethod
    def read(cls, band: ArrayLike, tolerance: float) -> "Accuracy":
        """Check the arguments of `Circuit.approximate`."""
        return cls(*as_band(band), as_relative_tolerance(tolerance))

    @property
    def angular_band(self) -> tuple[float, float]:
        """The band in rad/s."""
        return 2 * math.pi * self.low, 2 * math.pi * self.high

    def summary(self, error: float) -> str:
        """Say which error was measured over the band."""
        return f"relative error {error:.2g} from {self.low:g} to {self.high:g} Hz"


class Origin(NamedTuple):
    """The circuit that was approximated, and the accuracy that was asked for."""

    elements: tuple[Element, ...]
    cards: Cards
    accuracy: Accuracy


class LadderNetwork(Network):
    """A network in which ``V(C1)`` is the voltage across the whole ladder that stands for C1.

    That of the ladder's first element is ``V(C1.state)``.
    """

    def __init__(self, elements: Sequence[Element], spans: Spans) -> None:
        super().__init__(elements)
        self.spans = spans

    def _is_name_taken(self, name: str) -> bool:
        return name in self.spans or super()._is_name_taken(name)

    def _warn_if_part_of_ladder(self, branch: Branch) -> None:
        if branch.name not in self.spans:
            super()._warn_if_part_of_ladder(branch)

    def _single_signal(self, reading: Reading) -> Signal:
        signal = super()._single_signal(reading)
        name = signal.name.removeprefix("V(").removesuffix(f"{STATE_SUFFIX})")
        if name not in self.spans or STATE_SUFFIX in key(reading.first):
            return signal
        a, b = map(self.node, self.spans[name])
        return self.voltage(a, b)._replace(name=f"V({name})")


class LadderModel(Model):
    """The model of a circuit with ladders.

    `error` is its distance from its `origin`. Both are None once its values have been changed.
    """

    def __init__(
        self,
        elements: Sequence[Element],
        spans: Spans,
        error: float | None = 0.0,
        origin: Origin | None = None,
    ) -> None:
        self.elements = tuple(elements)
        self.network = LadderNetwork(elements, spans)
        self.spans = spans
        self.error = error
        self.origin = origin

    def __reduce__(self) -> tuple[type[Model], tuple[object, ...]]:  # type: ignore[override]
        return LadderModel, (self.elements, self.spans, self.error, self.origin)

    def preamble(self) -> list[str]:
        """Return the lines that a netlist needs ahead of its elements."""
        lines = [
            f"* The ladder for {name} runs from {a} to {b}" for name, (a, b) in self.spans.items()
        ]
        return [*lines, *charge_option(self.elements)] if self.spans else lines


def charge_option(elements: Sequence[Element]) -> list[str]:
    """Return the card, if any, without which SPICE may stall on the ladders among some elements."""
    reactive = (element for element in elements if isinstance(element, ReactiveElement))
    capacitances = (element.value for element in reactive if element._state is VOLTAGE)
    chgtol = _CHGTOL_PER_FARAD * max(capacitances, default=0)
    return [f".options chgtol={chgtol:.0e}"] if chgtol > _DEFAULT_CHGTOL else []


def unused_names(stem: str, taken: set[str]) -> Iterator[str]:
    """Yield ``stem_1``, ``stem_2`` and so on, but for those that are `taken`, and add to those."""
    for number in count(1):
        name = f"{stem}_{number}"
        if key(name) not in taken:
            taken.add(key(name))
            yield name


def _ladder_elements(element: ReactiveElement, ladder: Ladder, taken: set[str]) -> list[Element]:
    """Return the elements of one ladder, from node a to node b."""
    values = element._ladder_values(ladder)
    node_names = unused_names("n" + element.name, taken)
    cell_names = unused_names(element.name, taken)
    resistor_names = unused_names(Resistor.prefix + element.name, taken)
    nodes = [next(node_names) for _ in values.cells] + [element.b]
    elements: list[Element] = [element._with(b=nodes[0], value=values.first, order=1.0)]
    for k, (value, resistance) in enumerate(zip(values.cells, values.resistances, strict=True)):
        a, b = nodes[k], nodes[k + 1]
        elements.append(Resistor(next(resistor_names), a, b, value=resistance))
        elements.append(type(element)(next(cell_names), a, b, value=value, ic=values.cell_ic))
    return elements


def with_ladders(
    model: Model, cards: Cards, ladders: Mapping[str, Ladder]
) -> tuple[LadderModel, Cards]:
    """Return a circuit's model and cards with the named elements replaced."""
    network = model.network
    parts = [part for element in model.elements for part in element._parts()]
    reactive = {element.name: element for element in network.reactive.values()}
    taken = {key(name) for name in (*network.nodes, *(part.name for part in parts))}
    initial_by_key = {key(node): value for node, value in cards.initial.items()}
    initial = dict(cards.initial)
    spans = dict(network.spans) if isinstance(network, LadderNetwork) else {}
    elements: list[Element] = []
    for part in parts:
        if part.name not in ladders:
            # An element of value zero needs no ladder, but may still have a fractional order.
            elements.append(part if part._state is None else part._with(order=1.0))
            continue
        element = reactive[part.name]
        first, *cells = _ladder_elements(element, ladders[element.name], taken)
        elements += [first, *cells]
        if cells:
            spans[element.name] = element.a, element.b
        if element._state is VOLTAGE and key(element.b) in initial_by_key:
            # The cells start uncharged, so each inner node starts where node b does.
            for cell in cells:
                initial[cell._nodes()[0]] = initial_by_key[key(element.b)]
    return LadderModel(elements, spans), replace(cards, initial=initial)
