"""The circuit's temperature, and the factor by which it changes a value."""

import math
import re
from collections.abc import Callable, Mapping

from fracore.circuits._netlist.parameters import ROOM_TEMPERATURE, TEMPERATURE, Formula, Parameters
from fracore.circuits._netlist.statements import Statement

SETTING_CARDS = (".temp", ".options", ".option", ".opt")
_OPTION = re.compile(r"\b(temp|tnom|scale)\s*=\s*(\{[^{}]*\}|'[^']*'|[^\s,]+)", re.IGNORECASE)
_ABSOLUTE_ZERO = -273.15
# tce= is in percent a degree.
_ONE_PERCENT_MORE = 1.01


def settings_in(card: Statement) -> dict[str, Formula]:
    """Return the formulas of a ``.temp`` or an ``.options`` card."""
    if card.keyword == ".temp":
        text = card.text[len(card.keyword) :].lstrip("= \t")
        return {TEMPERATURE: Formula(text, card)}
    pairs = _OPTION.findall(card.text)
    return {f".options {name.lower()}": Formula(text, card) for name, text in pairs}


def option(parameters: Parameters, name: str, default: float) -> float:
    """Return ``temp``, ``tnom`` or ``scale`` of the ``.options`` cards."""
    value = parameters.find(f".options {name}")
    return default if value is None else value


def drift(
    coefficients: Mapping[int, float],
    exponential: float | None,
    *,
    given: Callable[[str], float | None],
    parameters: Parameters,
) -> float:
    """Return ``1 + Σ coefficients[k] ΔT^k``, or ``1.01^(exponential ΔT)`` if that is given.

    ΔT is the element's temperature less the nominal one. `given` returns the element's ``temp``,
    ``dtemp`` and ``tnom``, or None.
    """
    if not (exponential or any(coefficients.values())):
        return 1.0
    temperature = given("temp")
    if temperature is None:
        temperature = parameters.temperature() + (given("dtemp") or 0.0)
    nominal = given("tnom")
    if nominal is None:
        nominal = option(parameters, "tnom", ROOM_TEMPERATURE)
    coldest = min(temperature, nominal)
    if coldest < _ABSOLUTE_ZERO:
        raise ValueError(f"temperatures are in °C, and {coldest:g} is below absolute zero")
    rise = temperature - nominal
    try:
        if exponential is not None:
            return math.pow(_ONE_PERCENT_MORE, exponential * rise)
        return 1 + sum(factor * rise**power for power, factor in coefficients.items())
    except OverflowError:
        raise ValueError(f"the temperature coefficients overflow at {temperature:g} °C") from None
