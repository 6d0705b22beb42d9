"""The elements of a circuit. Current flows through each from node `a` to node `b`."""

import math
import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

from fracore._arguments.scalars import as_scalar
from fracore.circuits._waveforms import Waveform

GROUND = "0"
# What a netlist would take for a separator, a comment, a quote or an expression.
_NOT_IN_A_NAME = re.compile(r"""[\s\x00-\x1f,;=(){}'"]|//|^\$""")


def as_name(value: object, what: str) -> str:
    """Read a name that a netlist can hold."""
    if not isinstance(value, str):
        raise TypeError(f"{what} must be a string, got {value!r}")
    if not value or _NOT_IN_A_NAME.search(value):
        raise ValueError(
            f"{what} is {value!r}; a name is not empty, does not start with $, and holds no "
            "space, quote, bracket, comma, semicolon, = or //"
        )
    return value


def as_node(value: object, what: str) -> str:
    """Read a node's name or number. Ground is always spelt 0."""
    name = as_name(str(value) if isinstance(value, int) else value, what)
    return GROUND if key(name) == "gnd" else name


def key(name: str) -> str:
    """Return the form in which names are compared."""
    return name.lower()


@dataclass(frozen=True)
class Element:
    """A named part of a circuit."""

    name: str

    # What the name starts with.
    prefix: ClassVar[str]
    # The fields that hold nodes, other elements' names, and the numbers in `Circuit.values`.
    node_fields: ClassVar[tuple[str, ...]] = ()
    name_fields: ClassVar[tuple[str, ...]] = ()
    value_fields: ClassVar[tuple[str, ...]] = ("value",)

    def __post_init__(self) -> None:
        name = as_name(self.name, f"the name of a {type(self).__name__}")
        if not key(name).startswith(key(self.prefix)):
            raise ValueError(
                f"the name of a {type(self).__name__} starts with {self.prefix}, as in a netlist; "
                f"call it {self.prefix + name!r} rather than {name!r}"
            )
        for field in self.node_fields:
            self._set(field, as_node(getattr(self, field), f"node {field} of {name}"))
        for field in self.name_fields:
            as_name(getattr(self, field), f"the {field} of {name}")
        self._read_numbers(*self.value_fields)

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _read_numbers(self, *fields: str) -> None:
        for field in fields:
            self._set(field, as_scalar(getattr(self, field), f"the {field} of {self.name}"))

    def _nodes(self) -> tuple[str, ...]:
        return tuple(getattr(self, field) for field in self.node_fields)

    def _values(self) -> dict[str, float]:
        """Return the element's entries of `Circuit.values`."""
        return {
            self.name + ("" if field == "value" else f".{field}"): getattr(self, field)
            for field in self.value_fields
        }

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def _parts(self) -> tuple["Element", ...]:
        """Return the SPICE elements that this one stands for."""
        return (self,)


@dataclass(frozen=True)
class Branch(Element):
    """An element that carries a current between two nodes."""

    a: str
    b: str
    value: float

    node_fields: ClassVar[tuple[str, ...]] = ("a", "b")


@dataclass(frozen=True)
class Resistor(Branch):
    """``v = value * i``.

    Parameters
    ----------
    name : str
        It starts with R. Every element's name starts with its SPICE letter.
    a, b : str or int
        Nodes. ``"0"`` and ``"gnd"`` are ground. ``v = V(a) - V(b)``, and i flows from a to b.
    value : float
        In ohms. Zero is a short circuit.

    Examples
    --------
    >>> fc.circuits.Resistor("R1", "in", "gnd", 10)
    Resistor(name='R1', a='in', b='0', value=10.0)
    """

    prefix = "R"


@dataclass(frozen=True)
class ReactiveElement(Branch):
    """A capacitor or a coil: an element with a state."""

    order: float = 1.0
    ic: float | None = None

    value_fields = ("value", "order")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order, self.name)
        if self.ic is not None:
            self._read_numbers("ic")


def check_order(order: float, name: str) -> None:
    """Refuse an order that no element has."""
    if not 0 < order < 2:
        raise ValueError(f"the order of {name} must lie between 0 and 2, got {order:g}")


@dataclass(frozen=True)
class Capacitor(ReactiveElement):
    """``i = value * D^order v``: a capacitor, or a constant phase element.

    Parameters
    ----------
    name, a, b
        As for a `Resistor`. The name starts with C.
    value : float
        In F s^(order - 1). The impedance is ``1 / (value s^order)``.
    order : float
        Between 0 and 2.
    ic : float, optional
        The voltage at the start of a transient.

    Examples
    --------
    >>> fc.circuits.Capacitor("C1", "b", "0", 25.0, order=0.92).order
    0.92
    """

    prefix = "C"


@dataclass(frozen=True)
class Inductor(ReactiveElement):
    """``v = value * D^order i``: a coil.

    Parameters
    ----------
    name, a, b
        As for a `Resistor`. The name starts with L.
    value : float
        In H s^(order - 1). The impedance is ``value s^order``.
    order : float
        Between 0 and 2.
    ic : float, optional
        The current at the start of a transient.

    Examples
    --------
    >>> fc.circuits.Inductor("L1", "b", "0", 1e-3, order=0.8).value
    0.001
    """

    prefix = "L"


@dataclass(frozen=True)
class Coupling(Element):
    """The mutual inductance ``value * sqrt(L1 L2)`` of two coils of one order.

    Parameters
    ----------
    name : str
        It starts with K.
    first, second : str
        The names of the coils. Each has its dot at its node `a`.
    value : float
        The coupling coefficient; physical ones lie from -1 to 1.

    Examples
    --------
    >>> fc.circuits.Coupling("K1", "L1", "L2", 0.9).second
    'L2'
    """

    first: str
    second: str
    value: float

    prefix = "K"
    name_fields = ("first", "second")


@dataclass(frozen=True)
class Source(Branch):
    """An independent source."""

    value: float = 0.0
    _: KW_ONLY
    ac: float = 0.0
    phase: float = 0.0
    waveform: Waveform | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._read_numbers("ac", "phase")
        if not isinstance(self.waveform, Waveform | None):
            raise TypeError(
                f"the waveform of {self.name} must be a Pulse, PiecewiseLinear, Sine or "
                f"Exponential, got {type(self.waveform).__name__}"
            )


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


@dataclass(frozen=True)
class VoltageControlled(Branch):
    """A source that follows the voltage between two nodes."""

    _: KW_ONLY
    plus: str
    minus: str = GROUND

    node_fields = ("a", "b", "plus", "minus")


@dataclass(frozen=True)
class CurrentControlled(Branch):
    """A source that follows the current through a voltage source."""

    _: KW_ONLY
    control: str

    name_fields = ("control",)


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


@dataclass(frozen=True)
class Warburg(Branch):
    """The impedance ``value (1 - i) / sqrt(omega)``, which is a capacitor of order 1/2."""

    prefix = "W"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value == 0:
            raise ValueError(f"the value of {self.name} must not be 0")

    def _parts(self) -> tuple[Element, ...]:
        return (Capacitor("C" + self.name, self.a, self.b, math.sqrt(0.5) / self.value, 0.5),)


@dataclass(frozen=True)
class Zarc(Branch):
    """The impedance ``value / (1 + (tau s)^order)``: a resistor beside a constant phase element."""

    tau: float
    order: float

    prefix = "Zarc"
    value_fields = ("value", "tau", "order")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order, self.name)
        if self.value == 0 or not 0 < self.tau < 1e150:
            raise ValueError(f"{self.name} needs a value that is not 0, and a tau from 0 to 1e150")

    def _parts(self) -> tuple[Element, ...]:
        capacity = self.tau**self.order / self.value
        return (
            Resistor("R" + self.name, self.a, self.b, self.value),
            Capacitor("C" + self.name, self.a, self.b, capacity, self.order),
        )
