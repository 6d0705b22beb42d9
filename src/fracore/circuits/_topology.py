"""The loops and cut sets that give a circuit's equations their structure.

Each is a sorted list of branch numbers. An element of value zero counts as what it is: a short
circuit or an open one.
"""

from collections.abc import Iterable

from fracore._errors import IrregularPencilError
from fracore.circuits import _graph
from fracore.circuits._elements import (
    CCCS,
    CCVS,
    VCCS,
    VCVS,
    Capacitor,
    CurrentSource,
    Element,
    Inductor,
    Resistor,
    VoltageSource,
)
from fracore.circuits._network import Network, listed

Kinds = tuple[type[Element], ...]
Groups = list[list[int]]


def _chosen(network: Network, kinds: Kinds, if_zero: Kinds) -> list[int]:
    return [
        k
        for k, branch in enumerate(network.branches)
        if isinstance(branch, kinds) or (isinstance(branch, if_zero) and branch.value == 0)
    ]


def _shorts(network: Network, kinds: Kinds) -> list[int]:
    return _chosen(network, (VoltageSource, *kinds), (Resistor, Inductor))


def _opens(network: Network, kinds: Kinds) -> list[int]:
    return _chosen(network, (CurrentSource, *kinds), (Capacitor,))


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


def loops_of(network: Network, store: type[Element]) -> Groups:
    """Return the loops of one kind of store and voltage sources."""
    found = _loops(network, _shorts(network, (store, VCVS, CCVS)))
    return [loop for loop in found if any(isinstance(network.branches[k], store) for k in loop)]


def cut_sets_of(network: Network, store: type[Element]) -> Groups:
    """Return the cut sets of one kind of store and current sources."""
    found = _cuts(network, _opens(network, (store, VCCS, CCCS)))
    return [cut for cut in found if any(isinstance(network.branches[k], store) for k in cut)]


def source_loops(network: Network) -> Groups:
    """Return the loops whose voltages are all given, or whose current nothing follows."""
    sensed = set(network.sensed_currents.values())
    unseen = [k for k in _shorts(network, (VCVS, CCVS)) if k not in sensed]
    return _distinct(_loops(network, _shorts(network, ())) + _loops(network, unseen))


def source_cut_sets(network: Network) -> Groups:
    """Return the cut sets whose currents are all given, or whose voltage nothing follows."""
    unseen = _cuts(network, _opens(network, (VCCS, CCCS)), network.sensed_voltages.values())
    return _distinct(_cuts(network, _opens(network, ())) + unseen)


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
