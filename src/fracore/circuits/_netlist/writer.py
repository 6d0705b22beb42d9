"""From elements and cards to a netlist. Every later release must read what this writes."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple

from fracore._text import plain_lines
from fracore.circuits._cards import Cards
from fracore.circuits._elements import Element, ReactiveElement, Source
from fracore.circuits._netlist.statements import is_plain_title
from fracore.circuits._waveforms import PiecewiseLinear, Waveform

_POINTS_ON_A_LINE = 4


def write_netlist(elements: Iterable[Element], cards: Cards, preamble: Iterable[str] = ()) -> str:
    """Return a flat netlist, with every number in full."""
    title = plain_lines(cards.title).replace("\n", " ").strip()
    lines = [title if is_plain_title(title) else f".title {title}".rstrip(), *preamble]
    lines += [_element(part) for element in elements for part in element._parts()]
    return "\n".join([*lines, *_cards(cards), ".end", ""])


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(map(_number, values))


def _element(element: Element) -> str:
    links = [getattr(element, field) for field in element.name_fields]
    words = [element.name, *element._nodes(), *links]
    if isinstance(element, Source):
        words += ["DC", _number(element.value)]
        if element.ac or element.phase:
            words += ["AC", _number(element.ac)]
        if element.phase:
            words.append(_number(element.phase))
        if element.waveform:
            words.append(_waveform(element.waveform))
    else:
        words.append(_number(element._values()[element.name]))
    if isinstance(element, ReactiveElement):
        if element.order != 1:
            words.append(f"order={_number(element.order)}")
        if element.ic is not None:
            words.append(f"ic={_number(element.ic)}")
    return " ".join(words)


def _waveform(waveform: Waveform) -> str:
    if not isinstance(waveform, PiecewiseLinear):
        values = list(astuple(waveform))
        while len(values) > 2 and values[-1] == 0:
            values.pop()
        return f"{waveform.keyword}({_numbers(values)})"
    points = [_numbers(point) for point in zip(waveform.times, waveform.values, strict=True)]
    starts = range(0, len(points), _POINTS_ON_A_LINE)
    text = "PWL(" + "\n+ ".join(" ".join(points[k : k + _POINTS_ON_A_LINE]) for k in starts) + ")"
    if waveform.repeat is not None:
        text += f" r={_number(waveform.repeat)}"
    return text + (f" td={_number(waveform.delay)}" if waveform.delay else "")


def _cards(cards: Cards) -> Iterator[str]:
    for node, voltage in cards.initial.items():
        yield f".ic V({node})={_number(voltage)}"
    if cards.op:
        yield ".op"
    if ac := cards.ac:
        yield f".ac {ac.kind} {ac.points} {_numbers([ac.start, ac.stop])}"
    if tran := cards.tran:
        times = [tran.step, tran.stop, tran.start] if tran.start else [tran.step, tran.stop]
        yield f".tran {_numbers(times)}" + (" uic" if tran.uic else "")
    if len(cards.probes) > 1:
        # Or else ngspice keeps a signal for only one of the analyses that print it.
        yield ".save all"
    for analysis, signals in cards.probes.items():
        if signals:
            yield f".print {analysis} {' '.join(signals)}"
