"""The answers of ``analyze``, as text for people."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fracore._text import excerpt

_WIDTH = 100
_LONGEST_TITLE = 1000
# Stands for the spaces at which a line must not break.
_NO_BREAK = "\0"


@dataclass(frozen=True)
class Unanswered:
    """Why a question has no answer."""

    reason: str


def describe(question: str, answer: Any) -> str:
    """Return one section of the report."""
    if question == "title":
        return excerpt(answer, _LONGEST_TITLE) or "Untitled circuit"
    heading = question.replace("_", " ").capitalize()
    lines: Iterable[str]
    if isinstance(answer, Unanswered):
        heading += ": not answered"
        lines = [answer.reason]
    elif question == "findings":
        lines = [f"{finding['kind']}: {finding['message']}" for finding in answer] or ["none"]
    elif question == "operating_point":
        lines = [_list(f"{name} = {value:.6g}" for name, value in answer.items())]
    elif question == "equations":
        lines = _equations(**answer)
    elif question in ("poles", "eigenvalues"):
        heading += " (in s, rad/s)" if question == "poles" else " (of A and E)"
        lines = [_list(_complex(real, imaginary) for real, imaginary in answer)]
    else:
        heading += ": yes" if answer["holds"] else ": no"
        lines = [answer["reason"]]
    wrapper = textwrap.TextWrapper(
        width=_WIDTH,
        initial_indent="  ",
        subsequent_indent="      ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(["", heading, *map(wrapper.fill, lines)]).replace(_NO_BREAK, " ")


def _list(entries: Iterable[str]) -> str:
    return ", ".join(entry.replace(" ", _NO_BREAK) for entry in entries) or "none"


def _complex(real: float, imaginary: float) -> str:
    # Adding zero turns -0.0 into 0.0.
    text = f"{real + 0:.6g}"
    return f"{text}{imaginary:+.6g}j" if imaginary else text


def _equations(
    states: Sequence[str],
    inputs: Sequence[str],
    outputs: Sequence[str],
    order: list[float],
    **matrices: list[list[float]],
) -> Iterator[str]:
    E, A, B, C, D = (matrices[name] for name in "EABCD")
    # The verdicts name entries of the matrices, so the numbers of the signals are shown.
    yield f"states: {_numbered(states)}"
    yield f"inputs: {_numbered(inputs)}"
    yield "outputs: the states" if outputs == states else f"outputs: {_numbered(outputs)}"
    derivatives = list(map(_derivative, states, order))
    variables = [*states, *inputs]
    for e, a, b in zip(E, A, B, strict=True):
        yield f"{_sum(e, derivatives)} = {_sum([*a, *b], variables)}"
    for name, c, d in zip(outputs, C, D, strict=True):
        if name not in states:
            yield f"{name} = {_sum([*c, *d], variables)}"


def _numbered(names: Sequence[str]) -> str:
    return _list(f"[{k}] {name}" for k, name in enumerate(names))


def _derivative(state: str, order: float) -> str:
    operator = "D" if order == 1 else f"D^{order:g}"
    return operator + _NO_BREAK + state


def _sum(factors: list[float], names: Sequence[str]) -> str:
    """Write a linear combination, without its zero terms and without factors of 1."""
    terms: list[str] = []
    for factor, name in zip(factors, names, strict=True):
        if factor == 0:
            continue
        term = name if abs(factor) == 1 else f"{abs(factor):.6g}{_NO_BREAK}{name}"
        if terms:
            sign = "-" if factor < 0 else "+"
            terms.append(sign + _NO_BREAK + term)
        else:
            terms.append("-" + term if factor < 0 else term)
    return " ".join(terms) or "0"
