"""The ``.step`` cards, and the values that they give to parameters and to the temperature."""

import itertools
import math
from decimal import Decimal
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.blocks import Block, unconditional
from fracore.circuits._netlist.parameters import TEMPERATURE, Formula, Parameters
from fracore.circuits._netlist.statements import Statement, without_brackets
from fracore.circuits._spelling import key, number_text

_BASES = {"dec": 10.0, "oct": 2.0}
# A number of intervals that passes a whole one by less than this does so only by rounding.
_ROUNDING = 1e-9
_FORM = "write .step param name list values..., or .step [dec|oct] param name start stop step"


class Axis(NamedTuple):
    """One stepped quantity. `is_defined` tells that the netlist also gives it a plain value."""

    name: str
    values: list[float]
    card: Statement
    is_defined: bool

    def formulas(self, value: float) -> dict[str, Formula]:
        """Return the formulas that set it to a value."""
        formula = Formula(number_text(value), self.card)
        if key(self.name) != "temp":
            return {key(self.name): formula}
        sets_parameter = "param" in map(key, self.card.tokens)
        return {TEMPERATURE: formula} | ({"temp": formula} if sets_parameter else {})


def read_axes(statements: list[Statement]) -> list[Axis]:
    """Return what the netlist's own statements step. Several values on ``.temp`` are a list."""
    if not any(statement.keyword in (".step", ".temp") for statement in statements):
        return []
    block = Block({})
    for statement in unconditional(statements):
        block.add(statement)
    parameters = block.parameters({}, None)
    temperatures = _listed_temperatures(block, parameters)
    defined = set(block.formulas)
    if TEMPERATURE in block.settings and not temperatures:
        defined.add("temp")

    axes: dict[str, Axis] = {}
    for card in block.body:
        if card.keyword != ".step":
            continue
        with card.locating_errors():
            name, values = _read_step(card, parameters)
        if key(name) in axes:
            raise card.error(f"{excerpt(name)} is stepped twice; keep one card")
        axes[key(name)] = Axis(name, values, card, is_defined=key(name) in defined)
    if temperatures:
        axes.setdefault("temp", temperatures)
    return list(axes.values())


def combinations(axes: list[Axis], statement_count: int) -> list[tuple[float, ...]]:
    """Return the values of the axes at each step. The first axis varies fastest."""
    count = math.prod(len(axis.values) for axis in axes)
    if count > limits.MOST_STEPS or count * statement_count > limits.MOST_STEPPED_STATEMENTS:
        raise axes[-1].card.error(
            f"the sweep passes the limit of {limits.MOST_STEPS:,} steps, or of "
            f"{limits.MOST_STEPPED_STATEMENTS:,} lines in all its steps"
        )
    slowest_first = itertools.product(*(axis.values for axis in reversed(axes)))
    return [values[::-1] for values in slowest_first]


def _listed_temperatures(block: Block, parameters: Parameters) -> Axis | None:
    if TEMPERATURE not in block.settings:
        return None
    card = block.settings[TEMPERATURE].statement
    words = [word for word in card.tokens[1:] if key(word) not in ("=", "list")]
    found = [parameters.try_value(word, card) for word in words]
    values = [value for value in found if value is not None]
    if len(words) < 2 or len(values) < len(words):
        return None
    return Axis("temp", values, card, is_defined=False)


def _read_step(card: Statement, parameters: Parameters) -> tuple[str, list[float]]:
    words = [word for word in without_brackets(card.tokens[1:]) if word != "="]
    spacing = key(words.pop(0)) if words and key(words[0]) in ("lin", *_BASES) else "lin"
    if len(words) < 2:
        raise ValueError(_FORM)
    if key(words[0]) == "param":
        words.pop(0)
    elif key(words[0]) != "temp":
        raise ValueError(
            f"stepping a source or a model, such as {excerpt(words[0])}, is not supported; write "
            "its value as {name}, and use .step param name"
        )
    name, *words = words
    if not (name.isidentifier() and words):
        raise ValueError(_FORM)
    is_list = key(words[0]) == "list"
    numbers = [parameters.number(word, card) for word in (words[1:] if is_list else words)]
    if is_list and numbers:
        return name, numbers
    if len(numbers) != 3:
        raise ValueError(_FORM)
    start, stop, step = numbers
    if spacing == "lin":
        return name, _linear_range(start, stop, step)
    return name, _geometric_range(start, stop, points=step, base=_BASES[spacing])


def _linear_range(start: float, stop: float, step: float) -> list[float]:
    if step == 0 or (step < 0 and stop > start):
        raise ValueError(f"a step of {step:g} does not lead from {start:g} to {stop:g}")
    step = math.copysign(step, stop - start)
    count = _count_before_stop((stop - start) / step)
    # In decimals, three steps of 0.1 make 0.3.
    first, increment = Decimal(repr(start)), Decimal(repr(step))
    return [*(float(first + k * increment) for k in range(count)), stop]


def _geometric_range(start: float, stop: float, *, points: float, base: float) -> list[float]:
    if min(start, stop, points) <= 0:
        raise ValueError(
            f"dec and oct need a start, a stop and a number of points above 0, got {start:g}, "
            f"{stop:g} and {points:g}"
        )
    span = math.log(stop, base) - math.log(start, base)
    count = _count_before_stop(abs(span) * points)
    return [*(start * base ** math.copysign(k / points, span) for k in range(count)), stop]


def _count_before_stop(intervals: float) -> int:
    """Return how many values precede the stop, which ends a range even after a short interval."""
    if not intervals <= limits.MOST_STEPS:
        raise ValueError(f"the sweep passes the limit of {limits.MOST_STEPS:,} steps")
    return math.ceil(intervals - _ROUNDING)
