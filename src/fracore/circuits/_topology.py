"""The loops and cut sets that give a circuit's equations their structure.

Each is a sorted list of branch numbers. An element of value zero counts as what it is: a short
circuit or an open one.
"""

from collections.abc import Iterable

from fracore._errors import IrregularPencilError
from fracore.circuits import _graph
from fracore.circuits._elements.laws import CURRENT, VOLTAGE, Quantity
from fracore.circuits._network import Network, listed

Groups = list[list[int]]


def _fixing(network: Network, quantity: Quantity) -> list[int]:
    """Return the voltage sources and short circuits, or the current sources and open circuits."""
    return [k for k, branch in enumerate(network.branches) if branch._fixes(quantity)]


def _controlled(network: Network, quantity: Quantity) -> list[int]:
    """Return the controlled sources of voltage, or of current."""
    controlled = [*network.sensed_voltages, *network.sensed_currents]
    return [k for k in controlled if network.branches[k]._law.gives is quantity]


def _storing(network: Network, state: Quantity) -> set[int]:
    return {k for k, store in network.reactive.items() if store._state is state}


def _loops(network: Network, branches: Iterable[int]) -> Groups:
    return [sorted(loop) for loop in _graph.loops({k: network.edges[k] for k in branches})]


def _cuts(network: Network, branches: list[int], ties: Iterable[_graph.Edge] = ()) -> Groups:
    edges = {k: network.edges[k] for k in branches}
    if not edges:
        return []
    others = [edge for k, edge in enumerate(network.edges) if k not in edges]
    return _graph.cut_sets(edges, [*others, *ties])


def _distinct(groups: Groups) -> Groups:
    return [list(group) for group in dict.fromkeys(map(tuple, groups))]


def loops_of(network: Network, state: Quantity) -> Groups:
    """Return the loops of voltage sources and the reactive elements with one kind of state."""
    stores = _storing(network, state)
    branches = stores.union(_fixing(network, VOLTAGE), _controlled(network, VOLTAGE))
    return [loop for loop in _loops(network, sorted(branches)) if stores.intersection(loop)]


def cut_sets_of(network: Network, state: Quantity) -> Groups:
    """Return the cut sets of current sources and the reactive elements with one kind of state."""
    stores = _storing(network, state)
    branches = stores.union(_fixing(network, CURRENT), _controlled(network, CURRENT))
    return [cut for cut in _cuts(network, sorted(branches)) if stores.intersection(cut)]


def source_loops(network: Network) -> Groups:
    """Return the loops whose voltages are all given, or whose current nothing follows."""
    fixed = _fixing(network, VOLTAGE)
    unseen = {*fixed, *_controlled(network, VOLTAGE)} - set(network.sensed_currents.values())
    return _distinct(_loops(network, fixed) + _loops(network, sorted(unseen)))


def source_cut_sets(network: Network) -> Groups:
    """Return the cut sets whose currents are all given, or whose voltage nothing follows."""
    fixed = _fixing(network, CURRENT)
    sources = sorted(fixed + _controlled(network, CURRENT))
    unseen = _cuts(network, sources, network.sensed_voltages.values())
    return _distinct(_cuts(network, fixed) + unseen)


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
    for loop in source_loops(network):
        raise IrregularPencilError(describe_source_loop(network, loop))
    for cut in source_cut_sets(network):
        raise IrregularPencilError(describe_source_cut_set(network, cut))
    for nodes in network.sensed_voltages.values():
        network.voltage(*nodes)
