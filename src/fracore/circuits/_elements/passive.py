"""Resistors, capacitors and inductors."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from fracore._arguments.arrays import as_extended_real
from fracore._arrays import Real
from fracore._numerics.rational.powers import Ladder
from fracore.circuits._elements.base import Branch, Element, Tokens
from fracore.circuits._elements.laws import (
    CURRENT,
    VOLTAGE,
    Law,
    Meaning,
    Monomial,
    Parameter,
    Quantity,
)
from fracore.circuits._spelling import INFINITY, key, number_text

if TYPE_CHECKING:
    from fracore.circuits._netlist.devices import Line

# The order that a constant phase element has in an expression, until one is given or fitted.
USUAL_ORDER = 0.8


class Passive(Branch):
    """An element whose law relates its own voltage and current.

    The value is an impedance if the law gives the voltage, and an admittance if it gives the
    current. A subclass with no state needs only a `prefix` and a `_law`.
    """

    # The options of its netlist line that may stand for the value.
    _value_options: ClassVar[tuple[str, ...]] = ()

    def _fixes(self, quantity: Quantity) -> bool:
        # A zero impedance is a short circuit, and a zero admittance an open one.
        return self._coefficient == 0 and self._law.gives is quantity

    @property
    def _is_open(self) -> bool:
        return self._state is None and self._fixes(CURRENT)

    @property
    def _is_active(self) -> bool:
        return self.value < 0

    @property
    def _resistance(self) -> float | None:
        if self._law.gives is VOLTAGE:
            return self.value
        return None if self._is_open else 1 / self.value

    def _parameter(self, field: str) -> Parameter:
        meaning = Meaning.IMPEDANCE if self._law.gives is VOLTAGE else Meaning.ADMITTANCE
        return Parameter(meaning, is_free_by_default=True)

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        line.drop_notes()
        line.take_passive_value(*cls._value_options)
        line.expect("node node value")
        a, b = line.nodes()
        return [cls(line.name, a, b, cls._effective_value(line))]

    @classmethod
    def _effective_value(cls, line: "Line") -> float:
        """Return the value of all the line's copies together, at their temperature."""
        return cls._in_parallel(cls._read_value(line) * line.passive_factor(), line.copies)

    @classmethod
    def _read_value(cls, line: "Line") -> float:
        return line.number()

    @classmethod
    def _in_parallel(cls, value: float, copies: float) -> float:
        """Return the value of the one element that acts as some copies in parallel."""
        return value / copies if cls._law.gives is VOLTAGE else value * copies


@dataclass(frozen=True)
class Resistor(Passive):
    """``v = value * i``.

    Parameters
    ----------
    name : str
        It starts with R. Every element's name starts with its SPICE letter.
    a, b : str or int
        Nodes. ``"0"`` and ``"gnd"`` are ground. ``v = V(a) - V(b)``, and i flows from a to b.
    value : float
        In ohms. Zero is a short circuit, and ``np.inf`` an open one.

    Examples
    --------
    >>> fc.circuits.Resistor("R1", "in", "gnd", 10)
    Resistor(name='R1', a='in', b='0', value=10.0)
    """

    prefix = "R"
    _law = Law(gives=VOLTAGE, follows=CURRENT)
    _value_options = ("r", "resistance")
    _tokens: ClassVar[Tokens] = {"R": {"value": 1.0}}

    def _read_numbers(self, *fields: str) -> None:
        if not _is_infinity(self.value, f"the value of {self.name}"):
            super()._read_numbers(*fields)
            return
        # An infinite resistance obeys i = 0 * v, so no equation holds an infinity.
        self._set("value", math.inf)
        self._set("_law", Law(gives=CURRENT, follows=VOLTAGE))

    @property
    def _coefficient(self) -> float:
        return 0.0 if self.value == math.inf else self.value

    def _parameter(self, field: str) -> Parameter:
        return Parameter(Meaning.IMPEDANCE, is_free_by_default=not self._is_open)

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        # LTspice allows this flag after the two nodes and the value.
        if len(line.words) > 3 and line.words[-1].lower() == "noiseless":
            line.words.pop()
        return super()._read(line)

    @classmethod
    def _read_value(cls, line: "Line") -> float:
        return line.number(may_be_infinite=True)

    def _value_words(self) -> list[str]:
        return [INFINITY] if self._is_open else super()._value_words()


def _is_infinity(value: float, name: str) -> bool:
    """Tell whether a value, which may be any object, is the one number +inf."""
    # A float needs no array.
    if isinstance(value, float):
        return value == math.inf
    array = as_extended_real(value, name)
    return array.ndim == 0 and bool(array == math.inf)


def series_loss_names(name: str) -> tuple[str, str]:
    """Return the names of the inner node and of the resistor that an element's Rser= adds."""
    return f"{name}#ser", f"R{name}.ser"


def with_losses(
    element: Branch, line: "Line", *, series: bool = True, parallel: bool = True
) -> list[Element]:
    """Add the resistors of LTspice's Rser= and Rpar=, where allowed. A value of 0 means none."""
    elements: list[Element] = [element]
    if series and (ohms := line.option("rser", may_be_infinite=True)):
        inner, name = series_loss_names(element.name)
        elements = [element._with(b=inner), Resistor(name, inner, element.b, ohms / line.copies)]
    if parallel and (ohms := line.option("rpar", may_be_infinite=True)):
        name = f"R{element.name}.par"
        elements.append(Resistor(name, element.a, element.b, ohms / line.copies))
    return elements


class LadderValues(NamedTuple):
    """The values of a ladder: one element of order 1, in series with cells.

    Each cell is a resistor beside another such element, which starts from `cell_ic`.
    """

    first: float
    cells: Real
    resistances: Real
    cell_ic: float | None


@dataclass(frozen=True)
class ReactiveElement(Passive):
    """A capacitor or an inductor. Its state is what its law follows, through ``D^order``."""

    order: float = 1.0
    ic: float | None = None

    value_fields = ("value", "order")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order, self.name)
        if self.ic is not None:
            self._read_numbers("ic")

    @property
    def _state(self) -> Quantity:
        return self._law.follows

    @property
    def _order(self) -> float:
        return self.order

    @property
    def _resistance(self) -> None:
        return None

    def _parameter(self, field: str) -> Parameter:
        if field == "order":
            is_fractional = self.order != 1 or _is_named_cpe(self.name)
            return Parameter(Meaning.ORDER, is_free_by_default=is_fractional)
        return super()._parameter(field)._replace(power=self.order, power_is_order=True)

    def _monomials(self) -> tuple[Monomial, ...]:
        return (Monomial(order="order"),)

    def _ladder_values(self, ladder: Ladder) -> LadderValues:
        """Return the ladder that stands for it, given a rational approximation of ``s^order``."""
        raise NotImplementedError

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        line.drop_notes()
        line.take_passive_value(*cls._value_options)
        orders = [order for order in map(line.option, ("order", "alpha")) if order is not None]
        # lcapy writes the order of a constant phase element after its value.
        if _is_named_cpe(line.statement.keyword) and len(line.words) == 4:
            orders.append(line.number())
            line.words.pop()
        line.expect("node node value")
        if len(orders) > 1:
            raise ValueError(f"the order of {line.name} is given twice; keep one")
        a, b = line.nodes()
        ic = line.option("ic")
        value = cls._effective_value(line)
        element = cls(line.name, a, b, value, order=orders[0] if orders else 1.0, ic=ic)
        return with_losses(element, line)

    def _value_words(self) -> list[str]:
        words = super()._value_words()
        if self.order != 1:
            words.append(f"order={number_text(self.order)}")
        if self.ic is not None:
            words.append(f"ic={number_text(self.ic)}")
        return words


def _is_named_cpe(name: str) -> bool:
    return key(name).startswith("cpe")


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
    _law = Law(gives=CURRENT, follows=VOLTAGE)
    _value_options = ("c", "capacitance")
    _tokens: ClassVar[Tokens] = {
        "C": {"value": 1.0},
        "CPE": {"value": 1.0, "order": USUAL_ORDER},
    }

    def _ladder_values(self, ladder: Ladder) -> LadderValues:
        first, residues = ladder.fractions()
        capacitances = self.value / residues
        # The first capacitor holds the whole initial voltage.
        return LadderValues(
            first=self.value / first,
            cells=capacitances,
            resistances=1 / (capacitances * ladder.poles),
            cell_ic=None if self.ic is None else 0.0,
        )

    @classmethod
    def _read_value(cls, line: "Line") -> float:
        line.warn_of_femtofarads()
        return line.number()


@dataclass(frozen=True)
class Inductor(ReactiveElement):
    """``v = value * D^order i``: an inductor.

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
    _law = Law(gives=VOLTAGE, follows=CURRENT)
    _value_options = ("l", "inductance")
    _tokens: ClassVar[Tokens] = {"L": {"value": 1.0}}

    def _ladder_values(self, ladder: Ladder) -> LadderValues:
        first, residues = ladder.reciprocal_fractions()
        resistances = self.value * residues
        # Every inductor carries the whole initial current.
        return LadderValues(
            first=self.value * first,
            cells=resistances / ladder.zeros,
            resistances=resistances,
            cell_ic=self.ic,
        )

    @classmethod
    def _read_value(cls, line: "Line") -> float:
        return line.number(henries=True)
