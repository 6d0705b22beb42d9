"""From elements and cards to a netlist. Every later release must read what this writes."""

from collections.abc import Iterable, Iterator

from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._netlist.deck import is_plain_title
from fracore.circuits._netlist.probes import ANALYSES
from fracore.circuits._spelling import number_text, numbers_text
from fracore.io.text import plain_lines

# ngspice skips a file whose first line starts with @, and joins the next line to one that ends in
# two backslashes.
_SPECIAL_START, _CONTINUATION = "@", "\\\\"
# It runs the lines as commands under a title that starts like this, even one on a .title card.
_SCRIPT_MARK = "*ng_script"


def write_netlist(elements: Iterable[Element], cards: Cards, preamble: Iterable[str] = ()) -> str:
    """Return a flat netlist, with every number in full."""
    body = [*preamble, *_element_lines(elements), *_card_lines(cards)]
    return "\n".join([_title_line(_one_line(cards.title)), *body, ".end", ""])


def _title_line(title: str) -> str:
    if title.lower().startswith(_SCRIPT_MARK):
        # ngspice takes this space for the title's first letter, and fracore passes over it.
        return f".title \N{NO-BREAK SPACE}{title}"
    is_special = title.startswith(_SPECIAL_START) or title.endswith(_CONTINUATION)
    return title if is_plain_title(title) and not is_special else f".title {title}".rstrip()


def write_subcircuit(
    name: str,
    terminals: Iterable[str],
    elements: Iterable[Element],
    *,
    comments: Iterable[str],
    options: Iterable[str],
) -> str:
    """Return a ``.subckt`` under some comments and cards of options, as a file for ``.include``."""
    # In ngspice, two backslashes at its end join a comment to the next line.
    texts = (_one_line(comment).rstrip("\\ ") for comment in comments)
    heading = [f"* {text}" for text in texts if text]
    header = " ".join([".subckt", name, *terminals])
    return "\n".join([*heading, *options, header, *_element_lines(elements), f".ends {name}", ""])


def _one_line(text: str) -> str:
    return plain_lines(text).replace("\n", " ").strip()


def _element_lines(elements: Iterable[Element]) -> list[str]:
    return [part._write() for element in elements for part in element._parts()]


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
    saved = _saved_signals(cards)
    for analysis, signals in cards.probes.items():
        if signals and (not saved or analysis in cards.analyses):
            yield f".print {analysis} {' '.join(signals)}"
    if saved:
        yield f".save {' '.join(saved)}"


def _saved_signals(cards: Cards) -> tuple[str, ...]:
    """Return the signals of the analyses without a card, if one ``.save`` can stand for them.

    ngspice reports a ``.print`` for such an analysis as an error. A ``.save`` is read as a
    ``.print`` for every analysis, so all must have its signals.
    """
    idle = {cards.probes.get(name, ()) for name in ANALYSES if name not in cards.analyses}
    if len(idle) != 1:
        return ()
    (signals,) = idle
    is_shared = all(set(signals) <= set(cards.probes.get(name, ())) for name in cards.analyses)
    return signals if is_shared else ()
