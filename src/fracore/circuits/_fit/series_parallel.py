"""The impedance of a network that reduces to series and parallel connections.

Its derivatives come from one pass back through the tree of connections, as in reverse-mode
differentiation. Shapes are as in `laws`.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._fit.laws import Laws
from fracore.circuits._graph import DisjointSets, Edge
from fracore.circuits._network import Network


@dataclass
class Group:
    """Branches, by number, and groups of the other kind, all in series or all in parallel."""

    parallel: bool
    members: "list[int | Group]"


def _joined(*parts: int | Group, parallel: bool) -> Group:
    members: list[int | Group] = []
    for part in parts:
        if isinstance(part, Group) and part.parallel == parallel:
            members += part.members
        else:
            members.append(part)
    return Group(parallel, members)


def decompose(network: Network, laws: Laws, port: Edge) -> Group | None:
    """Return what lies between two nodes as a series group, or None if it is not of that kind."""
    if network.couplings or network.controlled:
        return None
    shorted = DisjointSets()
    conducting = []
    for k, branch in enumerate(network.branches):
        if branch._law.is_passive and laws.signs[k]:
            conducting.append(k)
        elif branch._law.gives is VOLTAGE:
            # A voltage source, or an impedance that is held at zero, is a short circuit.
            shorted.join(*network.edges[k])

    # For each node, what joins it to each of its neighbours.
    links: dict[int, dict[int, int | Group]] = defaultdict(dict)

    def connect(first: int, second: int, part: int | Group) -> None:
        if second in links[first]:
            part = _joined(links[first][second], part, parallel=True)
        if first != second:
            links[first][second] = links[second][first] = part

    for k in conducting:
        first, second = network.edges[k]
        connect(shorted[first], shorted[second], k)

    # An inner node with two neighbours is a series connection, and one with fewer is a dead end.
    a, b = shorted[port[0]], shorted[port[1]]
    waiting = list(links)
    while waiting:
        node = waiting.pop()
        if node in (a, b) or len(links[node]) > 2:
            continue
        neighbours = links.pop(node)
        for neighbour in neighbours:
            del links[neighbour][node]
        if len(neighbours) == 2:
            first, second = neighbours
            connect(first, second, _joined(*neighbours.values(), parallel=False))
        waiting += neighbours
    is_one_link = list(links[a]) == [b] and len(links[b]) == 1
    return _joined(links[a][b], parallel=False) if is_one_link else None


class SeriesParallel:
    """The tree of `groups`, each listed after its parent, over the `laws` of their `branches`.

    Every member gives its group the quantity that adds up there: an impedance in series and an
    admittance in parallel. Group g holds the laws `leaves[g]` and the groups `children[g]`.
    """

    def __init__(self, root: Group, network: Network, laws: Laws) -> None:
        self.groups = [root]
        self.parents = [-1]
        self.branches: list[int] = []
        self.leaves: list[slice] = []
        self.children: list[list[int]] = []
        exponents = []
        # The list of groups grows during the loop, which makes this a breadth-first walk.
        for g, group in enumerate(self.groups):
            branches = sorted(member for member in group.members if isinstance(member, int))
            inner = [member for member in group.members if isinstance(member, Group)]
            self.leaves.append(slice(len(self.branches), len(self.branches) + len(branches)))
            self.children.append(list(range(len(self.groups), len(self.groups) + len(inner))))
            self.branches += branches
            self.groups += inner
            self.parents += [g] * len(inner)
            # A law that gives a current has an admittance for its coefficient.
            adds_up = CURRENT if group.parallel else VOLTAGE
            for k in branches:
                exponents.append(1.0 if network.branches[k]._law.gives is adds_up else -1.0)
        self.laws = laws.subset(self.branches, np.array(exponents))

    def sums(self, coefficients: Complex) -> tuple[dict[int, Complex], dict[int, Complex]]:
        """Return each group's sum, and the reciprocal of that, which it gives to its parent."""
        sums: dict[int, Complex] = {}
        reciprocals: dict[int, Complex] = {}
        for g in reversed(range(len(self.groups))):
            sums[g] = coefficients[self.leaves[g]].sum(axis=0)
            for child in self.children[g]:
                sums[g] += reciprocals[child]
            if g > 0:
                reciprocals[g] = np.reciprocal(sums[g])
        return sums, reciprocals

    def __call__(self, coefficients: Complex, weights: Real | Complex) -> tuple[Complex, Complex]:
        """Return ``weights * Z``, (K, N), and its derivatives by the coefficients' logarithms."""
        sums, reciprocals = self.sums(coefficients)
        derivatives = np.empty_like(coefficients)
        by_sum = [weights]
        for g, leaves in enumerate(self.leaves):
            if g > 0:
                by_sum.append(-by_sum[self.parents[g]] * reciprocals[g] * reciprocals[g])
            np.multiply(coefficients[leaves], by_sum[g], out=derivatives[leaves])
        return sums[0] * weights, derivatives
