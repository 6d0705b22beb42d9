"""The free values of a fit, and the variables that stand for them.

An order is its own variable, and any other value has a logarithm, so that it keeps its sign. For a
capacitor or an inductor it is that of ``value * omega^order`` in the middle of the band, which lets
the order turn the element's curve without throwing it off the data.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import Meaning, Parameter
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network, listed
from fracore.circuits._spelling import key

MOST_FREE = 100
LOWEST_ORDER, HIGHEST_ORDER = 0.01, 1.99
# A value may go this far beyond where it could matter, as a logarithm.
_REACH = math.log(1e10)


@dataclass(frozen=True)
class Slot:
    """One entry of `Circuit.values`."""

    name: str
    element: Element
    field: str
    parameter: Parameter

    @property
    def meaning(self) -> Meaning:
        """What it measures."""
        return self.parameter.meaning

    @property
    def is_gain(self) -> bool:
        """Whether it may have either sign, and a spectrum tells nothing of its size."""
        return self.meaning in (Meaning.GAIN, Meaning.COUPLING)

    @property
    def value(self) -> float:
        """What the circuit holds."""
        return float(getattr(self.element, self.field))


def choose(elements: Sequence[Element], free: str | Iterable[str] | None) -> list[Slot]:
    """Return the values that may change, in the circuit's order."""
    slots = {
        key(name): Slot(name, element, field, parameter=element._parameter(field))
        for element in elements
        for name, field in zip(element._values(), element.value_fields, strict=True)
    }
    if free is None:
        chosen = [slot for slot in slots.values() if slot.parameter.is_free_by_default]
    else:
        names = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
        if hasattr(free, "keys") or not all(isinstance(name, str) for name in names):
            raise TypeError(f'free must be a list of names, as in ["R1", "C1.order"], got {free!r}')
        for name in names:
            if key(name) not in slots:
                known = listed((slot.name for slot in slots.values()), 20)
                raise ValueError(f"free names {name!r}, and there is no such value among {known}")
        wanted = set(map(key, names))
        chosen = [slot for name, slot in slots.items() if name in wanted]
    if not 0 < len(chosen) <= MOST_FREE:
        raise ValueError(
            f"a fit takes 1 to {MOST_FREE} free values, got {len(chosen):,}; name them in free"
        )
    for slot in chosen:
        _check(slot)
    return chosen


def _check(slot: Slot) -> None:
    name, value = slot.name, slot.value
    if slot.meaning is Meaning.SOURCE:
        raise ValueError(
            f"{name} is a source, which has no part in an impedance; it cannot be free"
        )
    if slot.is_gain and value == 0:
        raise ValueError(f"{name} is 0, and a fit keeps its sign; start it above or below 0")
    if not slot.is_gain and value < 0:
        raise ValueError(
            f"{name} is {value:g}, and a fit keeps it positive; start it above 0, or hold it "
            "by naming the others in free"
        )


class Unknowns:
    """P variables with their bounds. `start` is NaN where no value was given.

    `columns` has the variable of each free value. Coupled inductors share one for their order.
    """

    def __init__(
        self,
        slots: list[Slot],
        network: Network,
        unset: frozenset[str],
        spectrum: Spectrum,
    ) -> None:
        self.centre = spectrum.centre
        self.slots: list[Slot] = []
        self.columns: dict[str, int] = {}
        coupled = DisjointSets((first, second) for _, first, second in network.couplings)
        inductors = {k for _, *pair in network.couplings for k in pair}
        groups = {network.branches[k].name: coupled[k] for k in sorted(inductors)}
        for slot in slots:
            if slot.name in self.columns:
                continue
            self.columns[slot.name] = len(self.slots)
            if (
                slot.meaning is Meaning.ORDER
                and (group := groups.get(slot.element.name)) is not None
            ):
                tied = [f"{name}.order" for name in groups if groups[name] == group]
                self.columns.update(dict.fromkeys(tied, len(self.slots)))
            self.slots.append(slot)
        self.is_order = np.array([slot.meaning is Meaning.ORDER for slot in self.slots])
        self._signs = np.array([-1.0 if slot.value < 0 else 1.0 for slot in self.slots])
        # The logarithms of the values, and the orders, are x @ natural + shift.
        self.natural, self._shift = np.eye(len(self)), np.zeros(len(self))
        for j, slot in enumerate(self.slots):
            if slot.parameter.power_is_order:
                if (order := self.columns.get(f"{slot.name}.order")) is None:
                    self._shift[j] = -self.centre * slot.parameter.power
                else:
                    self.natural[order, j] = -self.centre
        self.start = np.array([self._start(slot, unset) for slot in self.slots])
        pairs = zip(self.slots, self.start.tolist(), strict=True)
        self.low, self.high = np.array([_bounds(*pair, spectrum) for pair in pairs]).T
        self.start = np.clip(self.start, self.low, self.high)

    def __len__(self) -> int:
        return len(self.slots)

    def _start(self, slot: Slot, unset: frozenset[str]) -> float:
        if slot.name in unset or slot.value == 0:
            return math.nan
        if slot.meaning is Meaning.ORDER:
            return slot.value
        turn = slot.parameter.power * self.centre if slot.parameter.power_is_order else 0.0
        return math.log(abs(slot.value)) + turn

    def values(self, x: Real) -> Real:
        """Return the value for which each variable stands."""
        return np.where(self.is_order, x, self._signs * np.exp(x @ self.natural + self._shift))

    def named(self, numbers: Real) -> dict[str, float]:
        """Return a number for each variable under the names of the free values."""
        return {name: float(numbers[j]) for name, j in self.columns.items()}


def _bounds(slot: Slot, start: float, spectrum: Spectrum) -> tuple[float, float]:
    """Return the range of a slot's variable."""
    span = spectrum.log_omega[-1] - spectrum.centre
    if slot.meaning is Meaning.ORDER:
        return min(LOWEST_ORDER, slot.value), 1 if slot.value <= 1 else max(HIGHEST_ORDER, start)
    if slot.meaning is Meaning.TIME_CONSTANT:
        return -spectrum.centre - span - _REACH, -spectrum.centre + span + _REACH
    if slot.meaning is Meaning.COUPLING:
        return -_REACH, 0.0
    if slot.meaning is Meaning.GAIN:
        return start - _REACH, start + _REACH
    power = slot.parameter.power
    # An impedance that varies with frequency may matter at just one end of the band.
    reach = _REACH + span if power else _REACH
    low, high = spectrum.levels.min() - reach, spectrum.levels.max() + reach
    if slot.meaning is Meaning.ADMITTANCE:
        low, high = -high, -low
    # With a fixed power, the variable is the bare value, without its factor omega^power.
    offset = 0.0 if slot.parameter.power_is_order else power * spectrum.centre
    return low - offset, high - offset
