"""Components, loops and cut sets of a graph, whose edges are pairs of node numbers."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

Edge = tuple[int, int]
Signed = dict[int, int]
"""Edge numbers, each with +1 if it is passed from its first node to its second, or else -1."""

_Step = tuple[int, int, int]
"""The node that a step leads to, the number of its edge, and the sign as in `Signed`."""


class DisjointSets:
    """The connected components of a growing graph, each named by its lowest node.

    This is the union-find structure, with path halving.
    """

    def __init__(self, edges: Iterable[Edge] = ()) -> None:
        self._parent: dict[int, int] = {}
        for edge in edges:
            self.join(*edge)

    def __getitem__(self, node: int) -> int:
        parents = self._parent
        while (parent := parents.get(node, node)) != node:
            grandparent = parents.get(parent, parent)
            parents[node] = grandparent
            node = grandparent
        return node

    def join(self, a: int, b: int) -> bool:
        """Add an edge, and tell whether it joined two components."""
        a, b = self[a], self[b]
        low, high = (a, b) if a < b else (b, a)
        self._parent[high] = low
        return low != high


def loops(edges: Mapping[int, Edge]) -> list[Signed]:
    """Return a basis of loops: each edge that closes one, with the shortest way back."""
    components = DisjointSets()
    steps: dict[int, list[_Step]] = defaultdict(list)
    basis = []
    for number, (a, b) in edges.items():
        closes_loop = not components.join(a, b)
        if closes_loop:
            basis.append(_shortest_path(steps, start=b, end=a) | {number: 1})
        steps[a].append((b, number, 1))
        steps[b].append((a, number, -1))
    return basis


def _shortest_path(steps: Mapping[int, list[_Step]], start: int, end: int) -> Signed:
    """Return a path between two connected nodes, by a breadth-first search from its end."""
    towards_end: dict[int, _Step] = {}
    queue = deque([end])
    while start != end and start not in towards_end:
        node = queue.popleft()
        for neighbour, number, sign in steps[node]:
            if neighbour != end and neighbour not in towards_end:
                towards_end[neighbour] = node, number, -sign
                queue.append(neighbour)
    path = {}
    node = start
    while node != end:
        node, number, sign = towards_end[node]
        path[number] = sign
    return path


def cut_sets(edges: Mapping[int, Edge], others: Iterable[Edge]) -> list[list[int]]:
    """Return a basis of the sets of `edges` that alone join some nodes to the rest."""
    # With the other edges contracted, the edges that leave each node form a cut set.
    contracted = DisjointSets(others)
    ends = {number: (contracted[a], contracted[b]) for number, (a, b) in edges.items()}
    leaving = defaultdict(list)
    for number, (a, b) in ends.items():
        if a != b:
            leaving[a].append(number)
            leaving[b].append(number)
    # In each component, the cut set of one node follows from those of the rest.
    components = DisjointSets(ends.values())
    return [cut for node, cut in leaving.items() if components[node] != node]
