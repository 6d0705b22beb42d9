"""Controlled sources."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import (
    CONTROL_CURRENT,
    CONTROL_VOLTAGE,
    CURRENT,
    VOLTAGE,
    Law,
    Meaning,
    Parameter,
)
from fracore.circuits._spelling import GROUND, number_text

if TYPE_CHECKING:
    from fracore.circuits._netlist.devices import Line


class Controlled(Branch):
    """A source that follows a voltage or a current elsewhere. Its value is the gain."""

    _syntax = "controlled"

    @property
    def _is_active(self) -> bool:
        return True

    def _parameter(self, field: str) -> Parameter:
        return Parameter(Meaning.GAIN)


@dataclass(frozen=True)
class VoltageControlled(Controlled):
    """A source that follows the voltage between two nodes."""

    _: KW_ONLY
    plus: str
    minus: str = GROUND

    node_fields = ("a", "b", "plus", "minus")

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        line.take_value_from_option("gain")
        line.expect("node node plus minus gain")
        a, b, plus, minus = line.nodes(4)
        # Copies in parallel add their currents, and share one voltage.
        scale = line.copies if cls._law.gives is CURRENT else 1.0
        return [cls(line.name, a, b, line.number() * scale, plus=plus, minus=minus)]


@dataclass(frozen=True)
class CurrentControlled(Controlled):
    """A source that follows the current through a voltage source."""

    _: KW_ONLY
    control: str

    name_fields = ("control",)

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        line.take_value_from_option("gain")
        line.expect("node node source gain")
        if line.scope.copies != 1:
            line.statement.warn(
                "under a subcircuit's m=, each copy follows its own share of the current; ngspice "
                "gives every copy the whole"
            )
        # The controlling current is already that of all the subcircuit's copies.
        scale = line.own_copies if cls._law.gives is CURRENT else 1 / line.scope.copies
        a, b = line.nodes()
        return [cls(line.name, a, b, line.number() * scale, control=line.element(2))]


@dataclass(frozen=True)
class VCVS(VoltageControlled):
    """A voltage-controlled voltage source: ``v = value * V(plus, minus)``.

    Parameters
    ----------
    name, a, b
        As for a `Resistor`. The name starts with E.
    value : float
    plus, minus : str or int
        The controlling nodes. `minus` defaults to ground.

    Examples
    --------
    >>> fc.circuits.VCVS("E1", "out", "0", 10, plus="in").minus
    '0'
    """

    prefix = "E"
    _law = Law(gives=VOLTAGE, follows=CONTROL_VOLTAGE)


@dataclass(frozen=True)
class VCCS(VoltageControlled):
    """A voltage-controlled current source: ``i = value * V(plus, minus)``.

    Parameters
    ----------
    name, a, b, value, plus, minus
        As for a `VCVS`. The name starts with G.

    Examples
    --------
    >>> fc.circuits.VCCS("G1", "0", "out", 1e-3, plus="in").value
    0.001
    """

    prefix = "G"
    _law = Law(gives=CURRENT, follows=CONTROL_VOLTAGE)


@dataclass(frozen=True)
class CCCS(CurrentControlled):
    """A current-controlled current source: ``i = value * I(control)``.

    Parameters
    ----------
    name, a, b
        As for a `Resistor`. The name starts with F.
    value : float
    control : str
        The name of the element whose current is followed. SPICE needs a voltage source.

    Examples
    --------
    >>> fc.circuits.CCCS("F1", "0", "out", 100, control="V1").control
    'V1'
    """

    prefix = "F"
    _law = Law(gives=CURRENT, follows=CONTROL_CURRENT)


@dataclass(frozen=True)
class CCVS(CurrentControlled):
    """A current-controlled voltage source: ``v = value * I(control)``.

    Parameters
    ----------
    name, a, b, value, control
        As for a `CCCS`. The name starts with H.

    Examples
    --------
    >>> fc.circuits.CCVS("H1", "out", "0", 50, control="V1").value
    50.0
    """

    prefix = "H"
    _law = Law(gives=VOLTAGE, follows=CONTROL_CURRENT)


class _Behavioural(VoltageControlled):
    """A B source that follows one voltage. The netlist reader reduces every linear one to this."""

    prefix = "B"

    def _write(self) -> str:
        quantity = "V" if self._law.gives is VOLTAGE else "I"
        formula = f"{number_text(self.value)}*V({self.plus},{self.minus})"
        return f"{self.name} {self.a} {self.b} {quantity}={formula}"


@dataclass(frozen=True)
class BehaviouralVoltage(_Behavioural):
    """``Bname a b V=value*V(plus,minus)``."""

    _law = Law(gives=VOLTAGE, follows=CONTROL_VOLTAGE)


@dataclass(frozen=True)
class BehaviouralCurrent(_Behavioural):
    """``Bname a b I=value*V(plus,minus)``."""

    _law = Law(gives=CURRENT, follows=CONTROL_VOLTAGE)
