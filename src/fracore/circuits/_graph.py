"""Parts, loops and cut sets of a graph, whose edges are pairs of node numbers."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

Edge = tuple[int, int]
Signed = dict[int, int]
"""Edge numbers, each with +1 if it is passed from its first node to its second, or else -1."""


class DisjointSets:
    """The connected parts of a growing graph, each named by its lowest node."""

    def __init__(self, edges: Iterable[Edge] = ()) -> None:
        self._parent: dict[int, int] = {}
        for edge in edges:
            self.join(*edge)

    def __getitem__(self, node: int) -> int:
        parent = self._parent
        while (up := parent.get(node, node)) != node:
            parent[node] = parent.get(up, up)
            node = parent[node]
        return node

    def join(self, a: int, b: int) -> bool:
        """Add an edge, and tell whether it joined two parts."""
        a, b = self[a], self[b]
        low, high = (a, b) if a < b else (b, a)
        self._parent[high] = low
        return low != high


def loops(edges: Mapping[int, Edge]) -> list[Signed]:
    """Return a basis of loops: each edge that closes one, with the shortest way back."""
    parts, found = DisjointSets(), []
    neighbours: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for number, (a, b) in edges.items():
        if not parts.join(a, b):
            found.append(_path(neighbours, b, a) | {number: 1})
        neighbours[a].append((b, number, 1))
        neighbours[b].append((a, number, -1))
    return found


def _path(neighbours: dict[int, list[tuple[int, int, int]]], start: int, end: int) -> Signed:
    reached, queue = {end: (end, 0, 0)}, deque([end])
    while start not in reached:
        node = queue.popleft()
        for other, number, sign in neighbours[node]:
            if other not in reached:
                reached[other] = node, number, -sign
                queue.append(other)
    path = {}
    while start != end:
        start, number, sign = reached[start]
        path[number] = sign
    return path


def cut_sets(edges: Mapping[int, Edge], others: Iterable[Edge]) -> list[list[int]]:
    """Return a basis of the sets of `edges` that alone join some nodes to the rest."""
    parts, around = DisjointSets(others), defaultdict(list)
    ends = {number: (parts[a], parts[b]) for number, (a, b) in edges.items()}
    for number, (a, b) in ends.items():
        if a != b:
            around[a].append(number)
            around[b].append(number)
    whole = DisjointSets(ends.values())
    return [cut for part, cut in around.items() if whole[part] != part]
