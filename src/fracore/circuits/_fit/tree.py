"""The impedance of a network that reduces to series and parallel connections."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._fit.laws import Laws
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network


@dataclass
class Group:
    """Branches, by number, and groups of the other kind, all in series or all in parallel."""

    parallel: bool
    members: "list[int | Group]"


def _joined(parallel: bool, *parts: int | Group) -> Group:
    members: list[int | Group] = []
    for part in parts:
        same = isinstance(part, Group) and part.parallel == parallel
        members += part.members if isinstance(part, Group) and same else [part]
    return Group(parallel, members)


def reduce(network: Network, laws: Laws, a: int, b: int) -> Group | None:
    """Return what lies between two nodes as a series group, or None if it is not of that kind."""
    if network.couplings or any(branch._law.is_controlled for branch in network.branches):
        return None
    nodes, kept = DisjointSets(), []
    for k, branch in enumerate(network.branches):
        if branch._law.is_passive and laws.signs[k]:
            kept.append(k)
        elif branch._law.gives is VOLTAGE:
            # A voltage source, or an impedance that is held at zero, is a short circuit.
            nodes.join(*network.edges[k])
    around: dict[int, dict[int, int | Group]] = defaultdict(dict)

    def connect(first: int, second: int, part: int | Group) -> None:
        if second in around[first]:
            part = _joined(True, around[first][second], part)
        if first != second:
            around[first][second] = around[second][first] = part

    for k in kept:
        connect(nodes[network.edges[k][0]], nodes[network.edges[k][1]], k)
    a, b, waiting = nodes[a], nodes[b], list(around)
    while waiting:
        node = waiting.pop()
        if node in (a, b) or len(around[node]) > 2:
            continue
        links = around.pop(node)
        for other in links:
            del around[other][node]
        if len(links) == 2:
            first, second = links
            connect(first, second, _joined(False, *links.values()))
        waiting += links
    return _joined(False, around[a][b]) if list(around[a]) == [b] and len(around[b]) == 1 else None


class Tree:
    """Groups, each after the one that holds it, over the `laws` of the `branches` in them.

    Every member gives its group the quantity that adds up there: an impedance in series and an
    admittance in parallel. Group g has the laws `spans[g]` and the groups `children[g]`.
    """

    def __init__(self, root: Group, network: Network, laws: Laws) -> None:
        self.groups, self.parents = [root], [-1]
        self.branches: list[int] = []
        self.spans: list[slice] = []
        self.children: list[list[int]] = []
        powers = []
        for g, group in enumerate(self.groups):
            leaves = sorted(member for member in group.members if isinstance(member, int))
            inner = [member for member in group.members if isinstance(member, Group)]
            self.spans.append(slice(len(self.branches), len(self.branches) + len(leaves)))
            self.children.append(list(range(len(self.groups), len(self.groups) + len(inner))))
            self.branches += leaves
            self.groups += inner
            self.parents += [g] * len(inner)
            # A law that gives a current has an admittance for its coefficient.
            adds_up = CURRENT if group.parallel else VOLTAGE
            powers += [network.branches[k]._law.gives is adds_up for k in leaves]
        self.laws = laws.some(self.branches, np.where(powers, 1.0, -1.0))

    def sums(self, coefficients: Complex) -> tuple[list[Complex], list[Complex]]:
        """Return each group's sum, and the inverse of that, which it gives to its parent."""
        sums: list[Complex] = [coefficients] * len(self.groups)
        inverses = sums.copy()
        for g in reversed(range(len(self.groups))):
            sums[g] = coefficients[self.spans[g]].sum(axis=0)
            for child in self.children[g]:
                sums[g] += inverses[child]
            if g:
                inverses[g] = np.reciprocal(sums[g])
        return sums, inverses

    def __call__(self, coefficients: Complex, weights: Real | Complex) -> tuple[Complex, Complex]:
        """Return ``weights * Z``, (K, N), and its derivatives by the coefficients' logarithms."""
        sums, inverses = self.sums(coefficients)
        slopes, by_sum = np.empty_like(coefficients), [weights]
        for g, span in enumerate(self.spans):
            if g:
                by_sum.append(-by_sum[self.parents[g]] * inverses[g] * inverses[g])
            np.multiply(coefficients[span], by_sum[g], out=slopes[span])
        return sums[0] * weights, slopes
