"""A circuit as a part with two terminals, without what belongs to its test bench."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracore._errors import NetlistError, warn
from fracore._text import listed
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._elements.passive import ReactiveElement
from fracore.circuits._elements.sources import Source
from fracore.circuits._graph import DisjointSets
from fracore.circuits._netlist import write_subcircuit
from fracore.circuits._network import Network
from fracore.circuits._spelling import GROUND, key, unused_name
from fracore.circuits._synthesis.ladders import charge_option
from fracore.circuits._terminals import default_port, read_port

# The name of ground once it is a node like any other.
_FORMER_GROUND = "ref"


@dataclass(frozen=True)
class TwoTerminal:
    """Elements between the terminals `a` and `b`, none of which is ground, and notes on them."""

    elements: tuple[Element, ...]
    a: str
    b: str
    notes: tuple[str, ...] = ()

    def to_netlist(self, name: str, title: str, *, has_ladders: bool) -> str:
        """Return it as a ``.subckt``."""
        options = charge_option(self.elements) if has_ladders else []
        comments = [title, *self.notes]
        if options:
            comments.append(
                "This option, which holds for the whole design, keeps SPICE from stalling"
            )
        return write_subcircuit(
            name, (self.a, self.b), self.elements, comments=comments, options=options
        )


def two_terminal(
    elements: Sequence[Element], cards: Cards, port: Sequence[str | int] | None
) -> TwoTerminal:
    """Return a circuit as seen from a port, without the sources that lie across that port."""
    network = Network(elements)
    if port is None:
        port = default_port(network, "the part lies, as in port=(a, b)")
    a, b = read_port(network, port)
    drives = [k for k in network.sources if set(network.edges[k]) == {a, b}]
    _check_drives(network, drives)
    absent = network.open_circuits.union(drives)
    components = DisjointSets(edge for k, edge in enumerate(network.edges) if k not in absent)
    if components[a] != components[b]:
        but = f" but {listed(network.names(drives))}" if drives else ""
        raise ValueError(
            f"no element{but} leads from node {network.nodes[a]} to node {network.nodes[b]}, so "
            "there is no part between them"
        )

    notes = [f"Left out, as it drives the port: {name}" for name in network.names(drives)]
    parts = (part for element in elements for part in element._parts())
    kept: list[Element] = [part for part in parts if part.name not in network.names(drives)]
    for k, element in enumerate(kept):
        if isinstance(element, Source) and element.ac:
            # It would drive every AC analysis of the design that holds the part.
            kept[k] = element._with(ac=0.0, phase=0.0)
            notes.append(f"Left out: the AC value of {element.name}")
    part = TwoTerminal(_charged(kept, cards), network.nodes[a], network.nodes[b], tuple(notes))
    # A side that is isolated from the port, as by a transformer, still needs its ground.
    if components[a] != components[network.node(GROUND)]:
        return part
    return _without_ground(part, unused_name(_FORMER_GROUND, network.nodes))


def _check_drives(network: Network, drives: list[int]) -> None:
    """Refuse to leave out a source that is sensed, and warn of one that may be meant to stay."""
    for follower, sensed in network.sensed_currents.items():
        if sensed in drives:
            raise NetlistError(
                f"{network.branches[follower].name} follows {network.branches[sensed].name}, which "
                "drives the port and is no piece of the part; let it follow a source of 0 V in "
                "series"
            )
    for source in (network.sources[k] for k in drives):
        is_steady = source.value != 0 and source.waveform is None
        if is_steady and source._law.gives is CURRENT:
            warn(
                f"{source.name} lies across the port, so its {source.value:g} A are left out of "
                "the part; to keep them, put a source of 0 V in series with it"
            )


def _charged(elements: list[Element], cards: Cards) -> tuple[Element, ...]:
    """Turn ``.ic``, whose voltages count from ground, into the ``ic=`` that uic takes from it."""
    if cards.initial and not (cards.tran and cards.tran.uic):
        warn(
            "a part cannot hold .ic, so its capacitors get ic=, with 0 V at the nodes that .ic "
            "does not name; the design needs uic to start from them"
        )
    initial = {key(node): voltage for node, voltage in cards.initial.items()}

    def charged(element: Element) -> Element:
        if not isinstance(element, ReactiveElement) or element._state is not VOLTAGE:
            return element
        voltage = initial.get(key(element.a), 0.0) - initial.get(key(element.b), 0.0)
        return element._with(ic=voltage) if voltage and element.ic is None else element

    return tuple(map(charged, elements))


def _without_ground(part: TwoTerminal, name: str) -> TwoTerminal:
    """Give ground another name, since node 0 of a subcircuit is that of the whole design."""

    def renamed(element: Element) -> Element:
        grounded = [field for field in element.node_fields if getattr(element, field) == GROUND]
        return element._with(**dict.fromkeys(grounded, name)) if grounded else element

    a, b = (name if node == GROUND else node for node in (part.a, part.b))
    return replace(part, elements=tuple(map(renamed, part.elements)), a=a, b=b)
