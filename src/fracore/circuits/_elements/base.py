"""What every element states about itself, and the two kinds of part that make up a network.

The public classes inherit these members, so the interface has underscores. Any module of
`circuits` may use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from fracore._arguments.scalars import as_scalar
from fracore.circuits._elements.laws import Law, Meaning, Monomial, Parameter, Quantity
from fracore.circuits._spelling import as_name, as_node, key, number_text

if TYPE_CHECKING:
    from fracore.circuits._netlist.devices import Line

Syntax = Literal["plain", "controlled", "source"]
"""How a netlist line is split: into words and options, the same after a check that its gain is a
constant, or by the keywords of an independent source."""
Tokens = Mapping[str, Mapping[str, float]]
"""An element's tokens in an impedance expression, each with defaults for the fields left open."""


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
    # Whether `name_fields` name the inductors that it couples, rather than any branches.
    _couples: ClassVar[bool] = False
    # None if it has no netlist line of its own.
    _syntax: ClassVar[Syntax | None] = "plain"
    # Empty if an impedance expression cannot hold it.
    _tokens: ClassVar[Tokens] = {}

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

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)

    # Its place in the network.

    def _nodes(self) -> tuple[str, ...]:
        return tuple(getattr(self, field) for field in self.node_fields)

    def _parts(self) -> "tuple[Part, ...]":
        """Return the branches and couplings that it stands for."""
        raise NotImplementedError

    @property
    def _state(self) -> Quantity | None:
        """The quantity in which it stores energy, if it does."""
        return None

    # Its parameters.

    def _value_name(self, field: str) -> str:
        """Return the name of a field in `Circuit.values`."""
        return self.name if field == "value" else f"{self.name}.{field}"

    def _values(self) -> dict[str, float]:
        """Return its entries of `Circuit.values`."""
        return {self._value_name(field): getattr(self, field) for field in self.value_fields}

    def _parameter(self, field: str) -> Parameter:
        """Describe one of `value_fields` to a fit."""
        raise NotImplementedError

    def _monomials(self) -> tuple[Monomial, ...]:
        """Return the coefficient of each branch among its parts, in terms of its parameters."""
        raise NotImplementedError

    # Its netlist line.

    @classmethod
    def _read(cls, line: "Line") -> "list[Element]":
        """Return the elements of a line whose name starts with `prefix`."""
        raise NotImplementedError

    def _write(self) -> str:
        """Return its line. Every later release must read what this writes."""
        links = [getattr(self, field) for field in self.name_fields]
        return " ".join([self.name, *self._nodes(), *links, *self._value_words()])

    def _value_words(self) -> list[str]:
        """Return what follows the nodes and the names in its line."""
        raise NotImplementedError


@dataclass(frozen=True)
class Branch(Element):
    """An element that carries a current between two nodes, and obeys one `Law`."""

    a: str
    b: str
    value: float

    node_fields: ClassVar[tuple[str, ...]] = ("a", "b")
    _law: ClassVar[Law]

    def _parts(self) -> "tuple[Part, ...]":
        return (self,)

    @property
    def _coefficient(self) -> float:
        """The factor in its law, apart from any power of s."""
        return self.value

    @property
    def _is_open(self) -> bool:
        """Whether it has no current and no state, so that the circuit is the same without it."""
        return False

    def _fixes(self, quantity: Quantity) -> bool:
        """Tell whether its voltage, or its current, is the same whatever the circuit does."""
        return False

    @property
    def _is_active(self) -> bool:
        """Whether it could make a circuit unstable."""
        return False

    @property
    def _order(self) -> float:
        """The order of the derivative in its law."""
        return 0.0

    @property
    def _resistance(self) -> float | None:
        """The resistance in ohms, if it is a resistor of any kind and not an open circuit."""
        return None

    def _monomials(self) -> tuple[Monomial, ...]:
        return (Monomial(),)

    def _value_words(self) -> list[str]:
        return [number_text(self.value)]


@dataclass(frozen=True)
class Coupling(Element):
    """The mutual inductance ``value * sqrt(L1 L2)`` of two inductors of one order.

    Parameters
    ----------
    name : str
        It starts with K.
    first, second : str
        The names of the inductors. Each has its dot at its node `a`.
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
    _couples = True

    def _parts(self) -> "tuple[Part, ...]":
        return (self,)

    def _parameter(self, field: str) -> Parameter:
        return Parameter(Meaning.COUPLING)

    def _monomials(self) -> tuple[Monomial, ...]:
        return ()

    @classmethod
    def _read(cls, line: "Line") -> list[Element]:
        line.take_value_from_option("k", "coefficient")
        if len(line.words) < 3:
            line.expect("coil coil value")
        value = line.number()
        inductors = [line.element(index) for index in range(len(line.words) - 1)]
        pairs = list(combinations(inductors, 2))
        if len(pairs) == 1:
            return [cls(line.name, *pairs[0], value)]
        return [cls(f"{line.name}.{k}", *pair, value) for k, pair in enumerate(pairs, 1)]

    def _value_words(self) -> list[str]:
        return [number_text(self.value)]


Part = Branch | Coupling
