"""Independent sources."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import (
    CURRENT,
    INPUT,
    VOLTAGE,
    Law,
    Meaning,
    Parameter,
    Quantity,
)
from fracore.circuits._elements.passive import with_losses
from fracore.circuits._spelling import number_text
from fracore.circuits._waveforms import Waveform

if TYPE_CHECKING:
    from fracore.circuits._netlist.devices import Line


@dataclass(frozen=True)
class Source(Branch):
    """An independent source."""

    value: float = 0.0
    _: KW_ONLY
    ac: float = 0.0
    phase: float = 0.0
    waveform: Waveform | None = None

    _syntax = "source"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._read_numbers("ac", "phase")
        if not isinstance(self.waveform, Waveform | None):
            raise TypeError(
                f"the waveform of {self.name} must be a Pulse, PiecewiseLinear, Sine or "
                f"Exponential, got {type(self.waveform).__name__}"
            )

    def _fixes(self, quantity: Quantity) -> bool:
        return self._law.gives is quantity

    def _parameter(self, field: str) -> Parameter:
        return Parameter(Meaning.SOURCE)

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        if len(line.words) < 2:
            raise ValueError(f"{line.name} lacks a node; write {cls.prefix}name node node value")
        a, b = line.nodes()
        gives_current = cls._law.gives is CURRENT
        # Copies in parallel add their currents, and share one voltage.
        fields = line.source_fields(scale=line.copies if gives_current else 1.0)
        source = cls(line.name, a, b, **fields)
        return with_losses(source, line, series=not gives_current, parallel=gives_current)

    def _value_words(self) -> list[str]:
        words = ["DC", number_text(self.value)]
        if self.ac or self.phase:
            words += ["AC", number_text(self.ac)]
        if self.phase:
            words.append(number_text(self.phase))
        if self.waveform:
            words.append(self.waveform._write())
        return words


@dataclass(frozen=True)
class VoltageSource(Source):
    """``V(a) - V(b) = u``.

    Parameters
    ----------
    name, a, b
        As for a `Resistor`. The name starts with V.
    value : float
        The DC value: that of the operating point, and of a transient if there is no waveform.
    ac, phase : float
        The amplitude, and the phase in degrees, in an AC sweep.
    waveform : Pulse, PiecewiseLinear, Sine or Exponential, optional
        The value in a transient.

    Examples
    --------
    >>> fc.circuits.VoltageSource("V1", "in", "0", 5.0, ac=1).ac
    1.0
    """

    prefix = "V"
    _law = Law(gives=VOLTAGE, follows=INPUT)


@dataclass(frozen=True)
class CurrentSource(Source):
    """A current u that flows through the source from `a` to `b`, and so into the circuit at `b`.

    Parameters
    ----------
    name, a, b, value, ac, phase, waveform
        As for a `VoltageSource`. The name starts with I.

    Examples
    --------
    >>> fc.circuits.CurrentSource("I1", "0", "in", waveform=fc.circuits.Sine(0, 1, 50)).value
    0.0
    """

    prefix = "I"
    _law = Law(gives=CURRENT, follows=INPUT)
