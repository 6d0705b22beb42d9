"""The loops and cut sets that give a circuit's equations their structure.

Each is a sorted list of branch numbers. An element of value zero counts as what it is: a short
circuit or an open one. So does an infinite resistance.
"""

from collections.abc import Iterable

from fracore._errors import IrregularPencilError
from fracore._text import listed
from fracore.circuits import _graph
from fracore.circuits._elements.laws import CURRENT, VOLTAGE, Quantity
from fracore.circuits._network import Network

Groups = list[list[int]]


def _fixing(network: Network, quantity: Quantity) -> list[int]:
    """Return the voltage sources and short circuits, or the current sources and open circuits."""
    return [k for k, branch in enumerate(network.branches) if branch._fixes(quantity)]


def _controlled(network: Network, quantity: Quantity) -> list[int]:
    """Return the controlled sources of voltage, or of current."""
    return [k for k in network.controlled if network.branches[k]._law.gives is quantity]


def _reactive(network: Network, state: Quantity) -> set[int]:
    """Return the capacitors, whose state is a voltage, or the inductors."""
    return {k for k, element in network.reactive.items() if element._state is state}


def _loops(network: Network, branches: Iterable[int]) -> Groups:
    return [sorted(loop) for loop in _graph.loops({k: network.edges[k] for k in branches})]


def _cut_sets(
    network: Network, branches: list[int], extra_edges: Iterable[_graph.Edge] = ()
) -> Groups:
    """Return the cut sets of some branches that none of the `extra_edges` crosses."""
    edges = {k: network.edges[k] for k in branches}
    if not edges:
        return []
    others = [edge for k, edge in enumerate(network.edges) if k not in edges]
    return _graph.cut_sets(edges, [*others, *extra_edges])


def _distinct(groups: Groups) -> Groups:
    return [list(group) for group in dict.fromkeys(map(tuple, groups))]


def loops_of(network: Network, state: Quantity) -> Groups:
    """Return the loops of voltage sources and the reactive elements with one kind of state."""
    reactive = _reactive(network, state)
    branches = reactive.union(_fixing(network, VOLTAGE), _controlled(network, VOLTAGE))
    return [loop for loop in _loops(network, sorted(branches)) if reactive.intersection(loop)]


def cut_sets_of(network: Network, state: Quantity) -> Groups:
    """Return the cut sets of current sources and the reactive elements with one kind of state."""
    reactive = _reactive(network, state)
    branches = reactive.union(_fixing(network, CURRENT), _controlled(network, CURRENT))
    return [cut for cut in _cut_sets(network, sorted(branches)) if reactive.intersection(cut)]


def source_loops(network: Network) -> Groups:
    """Return the loops of voltage sources whose current no equation determines.

    Either all their voltages are given, or no controlled source senses the current.
    """
    fixed = _fixing(network, VOLTAGE)
    not_sensed = {*fixed, *_controlled(network, VOLTAGE)} - set(network.sensed_currents.values())
    return _distinct(_loops(network, fixed) + _loops(network, sorted(not_sensed)))


def source_cut_sets(network: Network) -> Groups:
    """Return the cut sets of current sources whose voltage no equation determines.

    Either all their currents are given, or no controlled source senses the voltage.
    """
    fixed = _fixing(network, CURRENT)
    sources = sorted(fixed + _controlled(network, CURRENT))
    not_sensed = _cut_sets(network, sources, extra_edges=network.sensed_voltages.values())
    cut_sets = _distinct(_cut_sets(network, fixed) + not_sensed)
    # What hangs on open circuits alone is a floating part, which has a reference node of its own.
    return [cut for cut in cut_sets if not network.open_circuits.issuperset(cut)]


def describe_source_loop(network: Network, loop: list[int]) -> str:
    """Say what is wrong with a loop of voltage sources."""
    return (
        f"there is a loop of only voltage sources and shorts through {listed(network.names(loop))}"
        ", so nothing determines its current; put a resistor in it"
    )


def describe_source_cut_set(network: Network, cut: list[int]) -> str:
    """Say what is wrong with a cut set of current sources."""
    return (
        f"some nodes hang only on the current sources or open circuits {listed(network.names(cut))}"
        ", so nothing determines their voltage; put a resistor across one"
    )


def check_sources(network: Network) -> None:
    """Refuse a circuit whose sources leave a current or a voltage undetermined."""
    if loops := source_loops(network):
        raise IrregularPencilError(describe_source_loop(network, loops[0]))
    if cut_sets := source_cut_sets(network):
        raise IrregularPencilError(describe_source_cut_set(network, cut_sets[0]))
    for a, b in network.sensed_voltages.values():
        network.check_connected(a, b)
