"""What a netlist says besides its elements."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fracore.circuits._elements.base import Element


@dataclass(frozen=True)
class TranCard:
    """``.tran step stop start uic``, where uic says to skip the operating point."""

    step: float
    stop: float
    start: float = 0.0
    uic: bool = False


@dataclass(frozen=True)
class AcCard:
    """``.ac kind points start stop``, where kind is "dec", "oct" or "lin".

    Of the kind "list", the frequencies are those `listed`.
    """

    kind: str
    points: int
    start: float
    stop: float
    listed: tuple[float, ...] = ()


class Step(NamedTuple):
    """One circuit of a sweep, and the values that the ``.step`` cards give it."""

    parameters: dict[str, float]
    elements: tuple[Element, ...]
    cards: "Cards"


@dataclass(frozen=True)
class Cards:
    """The title, the analyses and the signals that they print.

    `initial` holds the node voltages of ``.ic``. `probes` maps "tran", "ac" and "op" to names
    such as ``V(out)``, ``V(a,b)`` and ``I(R1)``. `op` says that there is an ``.op`` card.
    `steps` belong to the elements that were read, so a circuit with other values has none.
    """

    title: str = ""
    tran: TranCard | None = None
    ac: AcCard | None = None
    op: bool = False
    initial: dict[str, float] = field(default_factory=dict)
    probes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    steps: tuple[Step, ...] = field(default=(), compare=False, repr=False)

    @property
    def analyses(self) -> list[str]:
        """The analyses that have a card, named as in `probes`."""
        cards = {"tran": self.tran, "ac": self.ac, "op": self.op}
        return [name for name, card in cards.items() if card]
