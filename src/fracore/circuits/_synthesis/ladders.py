"""Fractional capacitors and inductors as ladders of ordinary, positive elements.

A ladder is an element of the same name in series with cells, each a resistor beside a capacitor or
an inductor. That element carries the whole current, blocks or passes DC as the fractional one does,
and for a capacitor holds the initial voltage, which makes the start Caputo's.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

from fracore._numerics.rational.powers import Ladder
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._elements.passive import ReactiveElement, Resistor
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.circuits._spelling import key

Spans = Mapping[str, tuple[str, str]]

# Rounding in the charge of the largest capacitor reaches the small cells. SPICE takes it for
# truncation error, and shrinks its steps without end, unless chgtol is this much for each farad.
_CHARGE_NOISE, _SPICE_CHGTOL = 1e-12, 1e-14


class LadderNetwork(Network):
    """A network in which ``V(C1)`` is the voltage across the whole ladder that stands for C1."""

    def __init__(self, elements: Sequence[Element], spans: Spans) -> None:
        super().__init__(elements)
        self.spans = spans

    def _across(self, branch: int) -> Signal:
        signal, name = super()._across(branch), self.branches[branch].name
        return signal._replace(name=f"V({name}.state)") if name in self.spans else signal

    def _check_whole(self, branch: Branch) -> None:
        if branch.name not in self.spans:
            super()._check_whole(branch)

    def signal(self, text: str) -> Signal:
        """Read ``V(node)``, ``V(a,b)``, ``V(element)`` or ``I(element)``."""
        signal = super().signal(text)
        name = signal.name[2:].removesuffix(".state)")
        if name not in self.spans or ".state" in key(text):
            return signal
        return self.voltage(*map(self.node, self.spans[name]))._replace(name=f"V({name})")


class LadderModel(Model):
    """The model of a circuit with ladders, which knows how far it is from the original."""

    def __init__(
        self, elements: Sequence[Element], spans: Spans, error: float | None = 0.0
    ) -> None:
        self.elements, self.network = tuple(elements), LadderNetwork(elements, spans)
        self.spans, self.error = spans, error

    def __reduce__(self) -> tuple[type[Model], tuple[object, ...]]:  # type: ignore[override]
        return LadderModel, (self.elements, self.spans, self.error)

    def preamble(self) -> list[str]:
        """Return the lines that a netlist needs ahead of its elements."""
        lines = [
            f"* The ladder for {name} runs from {a} to {b}" for name, (a, b) in self.spans.items()
        ]
        stores = self.network.reactive.values()
        noise = _CHARGE_NOISE * max((s.value for s in stores if s._state is VOLTAGE), default=0)
        return lines + [f".options chgtol={noise:.0e}"] * bool(self.spans and noise > _SPICE_CHGTOL)


def _fresh(stem: str, taken: set[str]) -> Iterator[str]:
    """Yield ``stem_1``, ``stem_2`` and so on, leaving out the names that are taken."""
    for number in count(1):
        if key(name := f"{stem}_{number}") not in taken:
            taken.add(key(name))
            yield name


def _expand(store: ReactiveElement, ladder: Ladder, taken: set[str]) -> list[Element]:
    """Return the elements of one ladder, from node a to node b."""
    main, values, resistances, start = store._ladder_values(ladder)
    inner, names, resistors = (_fresh(s + store.name, taken) for s in ("n", "", "R"))
    nodes = [*(next(inner) for _ in values), store.b]
    elements: list[Element] = [replace(store, b=nodes[0], value=main, order=1.0)]
    for a, b, value, resistance in zip(nodes, nodes[1:], values, resistances, strict=False):
        elements += [
            Resistor(next(resistors), a, b, resistance),
            type(store)(next(names), a, b, value, ic=start),
        ]
    return elements


def with_ladders(
    parts: Iterable[Element], network: Network, cards: Cards, ladders: Mapping[str, Ladder]
) -> tuple[LadderModel, Cards]:
    """Return a circuit's model and cards with the named elements replaced."""
    parts = tuple(parts)
    taken = {key(name) for name in (*network.nodes, *(part.name for part in parts))}
    held = {key(node): value for node, value in cards.initial.items()}
    elements, initial = list[Element](), dict(cards.initial)
    spans = dict(network.spans) if isinstance(network, LadderNetwork) else {}
    for part in parts:
        if not isinstance(part, ReactiveElement) or part.name not in ladders:
            elements.append(replace(part, order=1.0) if isinstance(part, ReactiveElement) else part)
            continue
        elements += (cells := _expand(part, ladders[part.name], taken))
        if len(cells) > 1:
            spans[part.name] = part.a, part.b
        if part._state is VOLTAGE and key(part.b) in held:
            # The cells start uncharged.
            initial |= {cell._nodes()[0]: held[key(part.b)] for cell in cells[1:]}
    return LadderModel(elements, spans), replace(cards, initial=initial)
