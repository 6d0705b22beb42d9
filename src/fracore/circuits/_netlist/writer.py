"""From elements and cards to a netlist. Every later release must read what this writes."""

from collections.abc import Iterable, Iterator

from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._netlist.deck import is_plain_title
from fracore.circuits._spelling import number_text, numbers_text
from fracore.io.text import plain_lines


def write_netlist(elements: Iterable[Element], cards: Cards, preamble: Iterable[str] = ()) -> str:
    """Return a flat netlist, with every number in full."""
    title = plain_lines(cards.title).replace("\n", " ").strip()
    first_line = title if is_plain_title(title) else f".title {title}".rstrip()
    element_lines = [part._write() for element in elements for part in element._parts()]
    return "\n".join([first_line, *preamble, *element_lines, *_card_lines(cards), ".end", ""])


def _card_lines(cards: Cards) -> Iterator[str]:
    for node, voltage in cards.initial.items():
        yield f".ic V({node})={number_text(voltage)}"
    if cards.op:
        yield ".op"
    if ac := cards.ac:
        numbers = ac.listed if ac.kind == "list" else [ac.points, ac.start, ac.stop]
        yield f".ac {ac.kind} {numbers_text(numbers)}"
    if tran := cards.tran:
        times = [tran.step, tran.stop, tran.start] if tran.start else [tran.step, tran.stop]
        yield f".tran {numbers_text(times)}" + (" uic" if tran.uic else "")
    if len(cards.probes) > 1:
        # Without this, ngspice keeps a signal for only one of the analyses that print it.
        yield ".save all"
    for analysis, signals in cards.probes.items():
        if signals:
            yield f".print {analysis} {' '.join(signals)}"
