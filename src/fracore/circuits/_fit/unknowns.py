"""The free values of a fit, and the variables x that stand for them.

An order is its own variable. Any other value is represented by a logarithm, so that it keeps its
sign. For a capacitor or an inductor that is the logarithm of ``value * omega^order`` in the middle
of the band, so a change of order tilts the element's curve without moving it away from the data.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._text import listed
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import Meaning, Parameter
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import MOST_SUGGESTIONS, Network
from fracore.circuits._spelling import key

_MOST_FREE = 100
_LOWEST_ORDER, _HIGHEST_ORDER = 0.01, 1.99
# A value may go ten decades beyond where it could show in the data.
_LOG_MARGIN = math.log(1e10)


@dataclass(frozen=True)
class Entry:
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


def free_entries(elements: Sequence[Element], free: str | Iterable[str] | None) -> list[Entry]:
    """Return the values that may change, in the circuit's order."""
    entries = [
        Entry(name=name, element=element, field=field, parameter=element._parameter(field))
        for element in elements
        for name, field in zip(element._values(), element.value_fields, strict=True)
    ]
    by_key = {key(entry.name): entry for entry in entries}
    if free is None:
        chosen = [entry for entry in by_key.values() if entry.parameter.is_free_by_default]
    else:
        wanted = _read_names(free, by_key)
        chosen = [entry for name, entry in by_key.items() if name in wanted]
    if not 0 < len(chosen) <= _MOST_FREE:
        raise ValueError(
            f"a fit takes 1 to {_MOST_FREE} free values, got {len(chosen):,}; name them in free"
        )
    for entry in chosen:
        _check_can_be_free(entry)
    return chosen


def _read_names(free: str | Iterable[str], entries: dict[str, Entry]) -> set[str]:
    """Check the argument `free`, and return the keys of its names."""
    names = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
    is_mapping = hasattr(free, "keys")
    if is_mapping or not all(isinstance(name, str) for name in names):
        raise TypeError(f'free must be a list of names, as in ["R1", "C1.order"], got {free!r}')
    for name in names:
        if key(name) not in entries:
            known = listed((entry.name for entry in entries.values()), MOST_SUGGESTIONS)
            raise ValueError(f"free names {name!r}, and there is no such value among {known}")
    return set(map(key, names))


def _check_can_be_free(entry: Entry) -> None:
    name, value = entry.name, entry.value
    if entry.meaning is Meaning.SOURCE:
        raise ValueError(
            f"{name} is a source, which has no part in an impedance; it cannot be free"
        )
    if value == math.inf:
        raise ValueError(
            f"{name} is infinite, which is no start for a fit; give it a finite value, or leave it "
            "out of free"
        )
    if entry.is_gain and value == 0:
        raise ValueError(f"{name} is 0, and a fit keeps its sign; start it above or below 0")
    if not entry.is_gain and value < 0:
        raise ValueError(
            f"{name} is {value:g}, and a fit keeps it positive; start it above 0, or hold it "
            "by naming the others in free"
        )


class Unknowns:
    """The P variables of a fit. The names in `unset` have no value to start from.

    Attributes
    ----------
    entries : list of Entry
        The free value that each variable stands for.
    columns : dict
        The variable of each free value, by name. Coupled inductors share one for their order.
    start, low, high : (P,) ndarray
        `start` is NaN where no value was given.
    to_log_values : (P, P) ndarray
        ``x @ to_log_values`` is the orders and the logarithms of the values, up to constants.
    """

    def __init__(
        self, entries: list[Entry], network: Network, *, unset: frozenset[str], spectrum: Spectrum
    ) -> None:
        self.log_centre = spectrum.log_centre
        self.entries, self.columns = _assign_columns(entries, network)
        self.is_order = np.array([entry.meaning is Meaning.ORDER for entry in self.entries])
        self._signs = np.array([-1.0 if entry.value < 0 else 1.0 for entry in self.entries])

        self.to_log_values = np.eye(len(self))
        self._log_offsets = np.zeros(len(self))
        for j, entry in enumerate(self.entries):
            if not entry.parameter.power_is_order:
                continue
            order_column = self.columns.get(entry.element._value_name("order"))
            if order_column is None:
                self._log_offsets[j] = -self.log_centre * entry.parameter.power
            else:
                self.to_log_values[order_column, j] = -self.log_centre

        starts = [self._start(entry, unset) for entry in self.entries]
        pairs = zip(self.entries, starts, strict=True)
        bounds = [_bounds(entry, start, spectrum) for entry, start in pairs]
        self.low, self.high = np.array(bounds).T
        self.start = np.clip(starts, self.low, self.high)

    def __len__(self) -> int:
        return len(self.entries)

    def _start(self, entry: Entry, unset: frozenset[str]) -> float:
        if entry.name in unset or entry.value == 0:
            return math.nan
        if entry.meaning is Meaning.ORDER:
            return entry.value
        log_value = math.log(abs(entry.value))
        if entry.parameter.power_is_order:
            return log_value + entry.parameter.power * self.log_centre
        return log_value

    def values(self, x: Real) -> Real:
        """Return the value for which each variable stands."""
        log_values = x @ self.to_log_values + self._log_offsets
        return np.where(self.is_order, x, self._signs * np.exp(log_values))

    def named(self, numbers: Real) -> dict[str, float]:
        """Return a number for each variable under the names of the free values."""
        return {name: float(numbers[j]) for name, j in self.columns.items()}


def _assign_columns(entries: list[Entry], network: Network) -> tuple[list[Entry], dict[str, int]]:
    """Return one entry for each variable, and the variable of each name."""
    coupled = DisjointSets((first, second) for _, first, second in network.couplings)
    inductors = sorted({k for _, first, second in network.couplings for k in (first, second)})
    # The orders of coupled inductors, by name, each with the label of its group.
    groups = {network.branches[k]._value_name("order"): coupled[k] for k in inductors}
    representatives: list[Entry] = []
    columns: dict[str, int] = {}
    for entry in entries:
        if entry.name in columns:
            continue
        names = [entry.name]
        if entry.name in groups:
            names += [name for name, group in groups.items() if group == groups[entry.name]]
        columns.update(dict.fromkeys(names, len(representatives)))
        representatives.append(entry)
    return representatives, columns


def _bounds(entry: Entry, start: float, spectrum: Spectrum) -> tuple[float, float]:
    """Return the range of an entry's variable."""
    centre = spectrum.log_centre
    half_band = spectrum.log_omega[-1] - centre
    if entry.meaning is Meaning.ORDER:
        highest = 1 if entry.value <= 1 else max(_HIGHEST_ORDER, start)
        return min(_LOWEST_ORDER, entry.value), highest
    if entry.meaning is Meaning.TIME_CONSTANT:
        return -centre - half_band - _LOG_MARGIN, -centre + half_band + _LOG_MARGIN
    if entry.meaning is Meaning.COUPLING:
        return -_LOG_MARGIN, 0.0
    if entry.meaning is Meaning.GAIN:
        return start - _LOG_MARGIN, start + _LOG_MARGIN
    power = entry.parameter.power
    # An impedance that varies with frequency may matter at just one end of the band.
    margin = _LOG_MARGIN + half_band if power else _LOG_MARGIN
    low = spectrum.log_modulus.min() - margin
    high = spectrum.log_modulus.max() + margin
    if entry.meaning is Meaning.ADMITTANCE:
        low, high = -high, -low
    # With a fixed power, the variable is the bare value, without its factor omega^power.
    offset = 0.0 if entry.parameter.power_is_order else power * centre
    return low - offset, high - offset
