"""What follows the nodes of an independent source."""

from dataclasses import fields
from typing import Any

from fracore._text import excerpt
from fracore.circuits._netlist.statements import BRACKETS, Statement
from fracore.circuits._netlist.subcircuits import Scope
from fracore.circuits._waveforms import Exponential, PiecewiseLinear, Pulse, Sine, Waveform

_SHAPES: dict[str, type[Pulse | Sine | Exponential]] = {
    "pulse": Pulse,
    "sin": Sine,
    "sine": Sine,
    "exp": Exponential,
}
_WAVEFORMS = (*_SHAPES, "pwl")
# With the most values that each takes. Only a distortion analysis reads the last two.
_LEVELS = {"dc": 1, "ac": 2, "acmag": 1, "acphase": 1, "distof1": 2, "distof2": 2}
_REFUSED = ("sffm", "am", "trnoise", "trrandom", "file", "wavefile", "repeat", "table", "load")
_KEYWORDS = frozenset((*_WAVEFORMS, *_LEVELS, *_REFUSED))


def split_source(statement: Statement) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the words after each keyword, and the other ``name=value`` pairs."""
    tokens = [token for token in statement.tokens if token not in BRACKETS][3:]
    _check_brackets(statement)
    groups: dict[str, list[str]] = {}
    options: dict[str, list[str]] = {}
    bare: list[str] = []
    words = bare
    for token, after in zip(tokens, [*tokens[1:], ""], strict=False):
        word = token.lower()
        if word in _REFUSED:
            raise statement.error(
                f"{token} is not supported; a source takes DC, AC, PULSE, PWL, SIN and EXP, or "
                "samples from a log",
                token,
            )
        if word in _KEYWORDS or after == "=":
            target = groups if word in _KEYWORDS else options
            if word in target:
                raise statement.error(f"{excerpt(token)} is given twice; keep one", token)
            words = target[word] = []
        elif token != "=":
            words.append(token)
    if bare and groups.setdefault("dc", bare) is not bare:
        raise statement.error(f"{excerpt(bare[0])} and DC both give the value; keep one", bare[0])
    for name, words in options.items():
        if len(words) != 1:
            raise statement.error(f"{excerpt(name)}= takes one value; put an expression in braces")
    return groups, {name: words[0] for name, words in options.items()}


def _check_brackets(statement: Statement) -> None:
    """Refuse a value after a waveform's closing bracket, which would count as one of its own."""
    tokens = statement.tokens
    for k in range(4, len(tokens) - 1):
        word = tokens[k + 1]
        named = word.lower() in _KEYWORDS or tokens[k + 2 : k + 3] == ["="]
        if tokens[k] == ")" and word not in BRACKETS and not named:
            raise statement.error(
                f"{excerpt(word)} follows a closing bracket; move it inside, or put DC before it",
                word,
            )


def read_source(
    groups: dict[str, list[str]],
    options: dict[str, str],
    statement: Statement,
    scope: Scope,
    scale: float,
) -> dict[str, Any]:
    """Return the fields of a source, times `scale`. The options that are used are removed."""
    values = {
        keyword: [scope.parameters.number(word, statement) for word in words]
        for keyword, words in groups.items()
    }
    for keyword, most in _LEVELS.items():
        if len(values.get(keyword, ())) > most:
            extra = groups[keyword][most]
            raise statement.error(
                f"{excerpt(extra)} is one value too many for {keyword.upper()}; write numbers "
                "with a decimal point and no spaces",
                extra,
            )
    # LTspice writes SINE() for a source whose waveform was cleared.
    shapes = [keyword for keyword in _WAVEFORMS if values.get(keyword)]
    if len(shapes) > 1:
        raise ValueError("a source has one waveform; add a second source for the other")
    waveform = None
    if shapes == ["pwl"]:
        _check_absolute(groups["pwl"][::2], statement)
        extras: dict[str, float] = {
            name: scope.parameters.value(options.pop(name), statement)
            for name in ("td", "r")
            if name in options
        }
        waveform = _piecewise(values["pwl"], extras, scale)
    elif shapes:
        waveform = _shape(_SHAPES[shapes[0]], values[shapes[0]], scale)
    ac = (values["ac"] or [1.0]) if "ac" in values else [0.0]
    rest = waveform._at_zero() if waveform and not values.get("dc") else 0.0
    return {
        "value": scale * values["dc"][0] if values.get("dc") else rest,
        "ac": scale * (values.get("acmag") or ac)[0],
        "phase": (values.get("acphase") or ac[1:] or [0.0])[0],
        "waveform": waveform,
    }


def _check_absolute(times: list[str], statement: Statement) -> None:
    relative = next((word for word in times if word[0] == "+"), None)
    if relative and times[0][0] != "+":
        raise statement.error(
            f"the time {excerpt(relative)} is relative in LTspice and absolute in ngspice; write "
            "the absolute time, with no +",
            relative,
        )


def _piecewise(numbers: list[float], extras: dict[str, float], scale: float) -> Waveform:
    if len(numbers) % 2:
        raise ValueError(f"PWL takes pairs of a time and a value, got {len(numbers)} numbers")
    times, values = tuple(numbers[::2]), tuple(scale * value for value in numbers[1::2])
    repeat = extras.get("r")
    if repeat == -1 and repeat not in times:
        repeat = None
    return PiecewiseLinear(times, values, extras.get("td", 0.0), repeat)


def _shape(kind: type[Pulse | Sine | Exponential], numbers: list[float], scale: float) -> Waveform:
    names = [field.name for field in fields(kind)]
    # LTspice's count of cycles, which does nothing when it is 0.
    if kind is Sine and numbers[len(names) :] == [0]:
        numbers = numbers[:-1]
    if not 2 <= len(numbers) <= len(names):
        raise ValueError(
            f"{kind.keyword} takes from 2 to {len(names)} values ({', '.join(names)}), got "
            f"{len(numbers)}"
        )
    return kind(scale * numbers[0], scale * numbers[1], *numbers[2:])
