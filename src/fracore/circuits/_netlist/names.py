"""The flat circuit as it grows: one spelling for each name, and no name used twice."""

from fracore._text import excerpt
from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import GROUND, key

# A message has no room for more names than this.
_MOST_SUGGESTED = 50


class Names:
    """The elements and the nodes read so far, by the keys of their names."""

    def __init__(self) -> None:
        self.elements: dict[str, Element] = {}
        self.nodes = {GROUND: GROUND}
        self._origins: dict[str, Statement] = {}

    def add(self, element: Element, statement: Statement) -> None:
        """Add an element, with its nodes spelt as they first were."""
        name = key(element.name)
        if name in self.elements:
            raise statement.error(
                f"{element.name} is already used, at {self._origins[name].location()}; rename one"
            )
        given = element._nodes()
        nodes = tuple(self.nodes.setdefault(key(node), node) for node in given)
        if nodes != given:
            element = element._with(**dict(zip(element.node_fields, nodes, strict=True)))
        self.elements[name] = element
        self._origins[name] = statement

    def resolve_references(self) -> None:
        """Check the elements that other elements name, and give those names one spelling."""
        for name, element in self.elements.items():
            if not element.name_fields:
                continue
            with self._origins[name].locating_errors():
                find = self.inductor if element._couples else self.branch
                links = {field: find(getattr(element, field)).name for field in element.name_fields}
                if len(set(links.values())) < len(links):
                    raise ValueError(f"{element.name} couples a coil to itself; name two coils")
                self.elements[name] = element._with(**links)

    def warn_of_coupled_copies(self, inductors: set[str]) -> None:
        """Warn of each coupling of an inductor under ``m=``. `inductors` are the keys of those."""
        for name, element in self.elements.items():
            if not element._couples:
                continue
            coupled = (getattr(element, field) for field in element.name_fields)
            if inductors.intersection(map(key, coupled)):
                self._origins[name].warn(
                    "a coil with m= is coupled as one coil of L/m, so the mutual inductance is "
                    "less than in ngspice, which takes it from the undivided L; write L/m as the "
                    "value, with no m="
                )

    def node(self, name: str) -> str:
        """Return the spelling of a node that has to exist."""
        if key(name) not in self.nodes:
            raise ValueError(
                f"there is no node {excerpt(name)}; {_suggest(list(self.nodes.values()))}"
            )
        return self.nodes[key(name)]

    def branch(self, name: str) -> Branch:
        """Return an element that has to exist, and to carry a current."""
        element = self.elements.get(key(name))
        if not isinstance(element, Branch):
            known = [other.name for other in self.elements.values() if isinstance(other, Branch)]
            raise ValueError(f"no element {excerpt(name)} carries a current; {_suggest(known)}")
        return element

    def inductor(self, name: str) -> Element:
        """Return an inductor that has to exist."""
        element = self.elements.get(key(name))
        if element is None or element._state is not CURRENT:
            known = [other.name for other in self.elements.values() if other._state is CURRENT]
            raise ValueError(f"there is no coil {excerpt(name)}; {_suggest(known)}")
        return element


def _suggest(names: list[str]) -> str:
    if not names:
        return "add one"
    return f"choose from {excerpt(', '.join(names[:_MOST_SUGGESTED]))}"
