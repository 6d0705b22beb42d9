"""The elements of impedance spectroscopy. A netlist holds the branches that they stand for."""

import math
from dataclasses import dataclass
from typing import ClassVar

from fracore.circuits._elements.base import Element, Part, Tokens
from fracore.circuits._elements.laws import Meaning, Monomial, Parameter
from fracore.circuits._elements.passive import USUAL_ORDER, Capacitor, Resistor, check_order

# Below this, tau^order is finite for every order up to 2.
_LARGEST_TAU = 1e150


@dataclass(frozen=True)
class Warburg(Element):
    """The impedance ``value (1 - i) / sqrt(omega)``, which is a capacitor of order 1/2."""

    a: str
    b: str
    value: float

    prefix = "W"
    node_fields = ("a", "b")
    _syntax = None
    _tokens: ClassVar[Tokens] = {"W": {"value": 1.0}}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value == 0:
            raise ValueError(f"the value of {self.name} must not be 0")

    def _parts(self) -> tuple[Part, ...]:
        capacitance = math.sqrt(0.5) / self.value
        return (Capacitor("C" + self.name, self.a, self.b, capacitance, order=0.5),)

    def _parameter(self, field: str) -> Parameter:
        return Parameter(Meaning.IMPEDANCE, is_free_by_default=True, power=-0.5)

    def _monomials(self) -> tuple[Monomial, ...]:
        return (Monomial(exponent=-1, log_factor=math.log(0.5) / 2, order=0.5),)


@dataclass(frozen=True)
class Zarc(Element):
    """The impedance ``value / (1 + (tau s)^order)``: a resistor beside a constant phase element."""

    a: str
    b: str
    value: float
    tau: float
    order: float

    prefix = "Zarc"
    node_fields = ("a", "b")
    value_fields = ("value", "tau", "order")
    _syntax = None
    _tokens: ClassVar[Tokens] = {"Zarc": {"value": 1.0, "tau": 1.0, "order": USUAL_ORDER}}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order, self.name)
        if self.value == 0 or not 0 < self.tau < _LARGEST_TAU:
            raise ValueError(f"{self.name} needs a value that is not 0, and a tau from 0 to 1e150")

    def _parts(self) -> tuple[Part, ...]:
        capacitance = self.tau**self.order / self.value
        return (
            Resistor("R" + self.name, self.a, self.b, self.value),
            Capacitor("C" + self.name, self.a, self.b, capacitance, order=self.order),
        )

    def _parameter(self, field: str) -> Parameter:
        meanings = {
            "value": Meaning.IMPEDANCE,
            "tau": Meaning.TIME_CONSTANT,
            "order": Meaning.ORDER,
        }
        return Parameter(meanings[field], is_free_by_default=True)

    def _monomials(self) -> tuple[Monomial, ...]:
        return Monomial(), Monomial(exponent=-1, order="order", tau="tau")
