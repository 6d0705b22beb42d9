"""What follows the nodes of an independent source."""

from dataclasses import fields
from typing import Any

from fracore._text import excerpt
from fracore.circuits._netlist.piecewise import PWL_WORDS, Corners
from fracore.circuits._netlist.statements import BRACKETS, Statement, without_brackets
from fracore.circuits._netlist.subcircuits import Scope
from fracore.circuits._waveforms import Exponential, PiecewiseLinear, Pulse, Sine, Waveform

# A source's line starts with its name and two nodes.
LEADING_WORDS = 3

_SHAPES: dict[str, type[Pulse | Sine | Exponential]] = {
    "pulse": Pulse,
    "sin": Sine,
    "sine": Sine,
    "exp": Exponential,
}
_WAVEFORMS = (*_SHAPES, "pwl")
# The values of DISTOF1 and DISTOF2 are for a distortion analysis, and are not used.
_MOST_VALUES = {"dc": 1, "ac": 2, "acmag": 1, "acphase": 1, "distof1": 2, "distof2": 2}
# The features that are missing, by their keywords.
_REFUSED = {
    **dict.fromkeys(("sffm", "am"), "a modulated sine"),
    **dict.fromkeys(("trnoise", "trrandom"), "a noise source"),
    "portnum": "an RF port, for S-parameters",
    "wavefile": "a sound file",
    "table": "a nonlinear table",
    "load": "a nonlinear load",
}
_KEYWORDS = frozenset((*_WAVEFORMS, *_MOST_VALUES, *_REFUSED))
# As the r= of a PWL, this means no repeat, unless it is one of the times.
_NO_REPEAT = -1


def split_source(statement: Statement) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the words after each keyword, and the other ``name=value`` pairs."""
    tokens = without_brackets(statement.tokens)[LEADING_WORDS:]
    _check_brackets(statement)
    groups: dict[str, list[str]] = {}
    options: dict[str, list[str]] = {}
    # Words before the first keyword are the DC value.
    unlabelled: list[str] = []
    words = unlabelled
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        word = token.lower()
        if word in _REFUSED:
            raise statement.error(
                f"{token} is not supported: it makes {_REFUSED[word]}; a source takes DC, AC, "
                "PULSE, PWL, SIN and EXP, or samples from a log",
                token,
            )
        names_a_file = bool(words) and words[-1].lower() == "file"
        if word in PWL_WORDS or (names_a_file and token != "="):
            if "pwl" not in groups:
                raise statement.error(f"{excerpt(token)} belongs to a PWL; put PWL first", token)
            words = groups["pwl"]
            words.append(token)
        elif word in _KEYWORDS or following == "=":
            target = groups if word in _KEYWORDS else options
            if word in target:
                raise statement.error(f"{excerpt(token)} is given twice; keep one", token)
            words = target[word] = []
        elif token != "=":
            words.append(token)
    if unlabelled:
        if "dc" in groups:
            value = unlabelled[0]
            raise statement.error(f"{excerpt(value)} and DC both give the value; keep one", value)
        groups["dc"] = unlabelled
    for name, words in options.items():
        if len(words) != 1:
            raise statement.error(f"{excerpt(name)}= takes one value; put an expression in braces")
    return groups, {name: words[0] for name, words in options.items()}


def _check_brackets(statement: Statement) -> None:
    """Refuse a value after a waveform's closing bracket, which would be read as the waveform's."""
    tokens = statement.tokens
    # A bracket right after the nodes may close a pair around them.
    for k in range(LEADING_WORDS + 2, len(tokens)):
        word = tokens[k]
        if tokens[k - 1] != ")" or word in BRACKETS:
            continue
        names_an_option = tokens[k + 1 : k + 2] == ["="]
        continues_pwl = word.lower() in PWL_WORDS
        if not (names_an_option or continues_pwl or word.lower() in _KEYWORDS):
            raise statement.error(
                f"{excerpt(word)} follows a closing bracket; move it inside, or put DC before it",
                word,
            )


def read_source(
    groups: dict[str, list[str]],
    options: dict[str, str],
    statement: Statement,
    *,
    scope: Scope,
    scale: float,
) -> dict[str, Any]:
    """Return the fields of a source, times `scale`. The options that are used are removed."""
    values = {
        keyword: [scope.parameters.number(word, statement) for word in words]
        for keyword, words in groups.items()
        if keyword != "pwl"
    }
    _check_counts(groups, statement)
    keyword = _waveform_keyword(groups)
    waveform = None
    if keyword == "pwl":
        timing: dict[str, float] = {
            name: scope.parameters.value(options.pop(name), statement)
            for name in ("td", "r")
            if name in options
        }
        waveform = _piecewise_linear(Corners(groups["pwl"], statement, scope), timing, scale)
    elif keyword:
        waveform = _shape(_SHAPES[keyword], values[keyword], scale)
    if values.get("dc"):
        dc_value = scale * values["dc"][0]
    else:
        dc_value = waveform._at_zero() if waveform else 0.0
    magnitude, phase = _phasor(values)
    return {"value": dc_value, "ac": scale * magnitude, "phase": phase, "waveform": waveform}


def _check_counts(groups: dict[str, list[str]], statement: Statement) -> None:
    for keyword, most in _MOST_VALUES.items():
        if len(groups.get(keyword, ())) > most:
            extra = groups[keyword][most]
            raise statement.error(
                f"{excerpt(extra)} is one value too many for {keyword.upper()}; write numbers "
                "with a decimal point and no spaces",
                extra,
            )


def _waveform_keyword(groups: dict[str, list[str]]) -> str | None:
    # One with no values does not count: LTspice writes SINE() for a waveform that was cleared.
    keywords = [keyword for keyword in _WAVEFORMS if groups.get(keyword)]
    if len(keywords) > 1:
        raise ValueError("a source has one waveform; add a second source for the other")
    return keywords[0] if keywords else None


def _phasor(values: dict[str, list[float]]) -> tuple[float, float]:
    """Return the AC magnitude and phase. AC alone means 1, and ACMAG and ACPHASE override it."""
    magnitude = phase = 0.0
    if "ac" in values:
        given = values["ac"]
        magnitude = given[0] if given else 1.0
        phase = given[1] if len(given) > 1 else 0.0
    if values.get("acmag"):
        magnitude = values["acmag"][0]
    if values.get("acphase"):
        phase = values["acphase"][0]
    return magnitude, phase


def _piecewise_linear(corners: Corners, timing: dict[str, float], scale: float) -> Waveform:
    if corners.repeat is not None and "r" in timing:
        raise ValueError("REPEAT FOREVER and r= both repeat the waveform; keep one")
    times = tuple(corners.times)
    values = tuple(scale * value for value in corners.values)
    repeat = timing.get("r", corners.repeat)
    if repeat == _NO_REPEAT and repeat not in times:
        repeat = None
    return PiecewiseLinear(times, values, delay=timing.get("td", 0.0), repeat=repeat)


def _shape(kind: type[Pulse | Sine | Exponential], numbers: list[float], scale: float) -> Waveform:
    """Return a waveform whose first two numbers are levels, which are scaled."""
    names = [field.name for field in fields(kind)]
    # LTspice adds a count of cycles, which does nothing when it is 0.
    if kind is Sine and numbers[len(names) :] == [0]:
        numbers = numbers[:-1]
    if not 2 <= len(numbers) <= len(names):
        raise ValueError(
            f"{kind.keyword} takes from 2 to {len(names)} values ({', '.join(names)}), got "
            f"{len(numbers)}"
        )
    return kind(scale * numbers[0], scale * numbers[1], *numbers[2:])
