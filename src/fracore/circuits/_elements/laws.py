"""The terms in which an element states its law and its parameters."""

from enum import Enum, auto
from typing import NamedTuple


class Quantity(Enum):
    """What a branch law may relate."""

    # The branch's own V(a) - V(b), and its own current from a to b.
    VOLTAGE = auto()
    CURRENT = auto()
    # The voltage between two other nodes, and the current of another branch.
    CONTROL_VOLTAGE = auto()
    CONTROL_CURRENT = auto()
    # The value u of an independent source.
    INPUT = auto()


VOLTAGE, CURRENT, CONTROL_VOLTAGE, CONTROL_CURRENT, INPUT = Quantity


class Law(NamedTuple):
    """A branch law: ``gives = coefficient * follows``, where `gives` is `VOLTAGE` or `CURRENT`.

    The coefficient is ``value * s^order`` for a reactive element, 1 for an independent source, and
    the element's value for the rest. A branch's part in loops and cut sets, in the tableau and in
    the mesh equations all come from its law.
    """

    gives: Quantity
    follows: Quantity

    @property
    def is_passive(self) -> bool:
        """Whether it relates the branch's own voltage and current, whatever the value's sign."""
        return self.follows is VOLTAGE or self.follows is CURRENT

    @property
    def is_controlled(self) -> bool:
        """Whether it follows a voltage or a current elsewhere in the circuit."""
        return self.follows is CONTROL_VOLTAGE or self.follows is CONTROL_CURRENT

    @property
    def is_independent(self) -> bool:
        """Whether it is that of an independent source."""
        return self.follows is INPUT


class Monomial(NamedTuple):
    """How the coefficient in a branch's law depends on the parameters of its element.

    The coefficient is ``exp(log_factor) * value^exponent * (tau s)^order``, with the sign of the
    value. `order` is a number, or the field that holds it. `tau` is a field, or None for 1.
    """

    exponent: int = 1
    log_factor: float = 0.0
    order: float | str = 0.0
    tau: str | None = None


class Meaning(Enum):
    """What a parameter measures, which decides the range that a fit searches."""

    IMPEDANCE = auto()
    ADMITTANCE = auto()
    ORDER = auto()
    TIME_CONSTANT = auto()
    GAIN = auto()
    # A coupling coefficient, from -1 to 1.
    COUPLING = auto()
    # The DC value of a source, which has no part in an impedance.
    SOURCE = auto()


class Parameter(NamedTuple):
    """What a fit has to know about one entry of `Circuit.values`.

    An impedance or an admittance goes as the parameter times ``omega^power``. `power_is_order`
    tells that this power is the element's parameter ``order``.
    """

    meaning: Meaning
    is_free_by_default: bool = False
    power: float = 0.0
    power_is_order: bool = False
