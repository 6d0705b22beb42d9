"""The argument ``port``: two nodes of a network."""

from collections.abc import Iterable, Sequence

from fracore._text import listed
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._expression import TERMINAL
from fracore.circuits._graph import Edge
from fracore.circuits._network import MOST_SUGGESTIONS, Network
from fracore.circuits._spelling import GROUND, key


def default_port(network: Network, use: str) -> tuple[str, str]:
    """Return the terminals of an expression, or else the nodes of the only current source.

    `use` completes the request "say between which two nodes".
    """
    if TERMINAL in map(key, network.nodes):
        return TERMINAL, GROUND
    sources = [network.sources[k] for k in network.sources_of(CURRENT)]
    if len(sources) == 1:
        return sources[0].b, sources[0].a
    raise ValueError(
        f"say between which two nodes {use}; the "
        f"nodes are {listed(network.nodes, MOST_SUGGESTIONS)}"
    )


def read_port(network: Network, port: Sequence[str | int]) -> Edge:
    """Return the numbers of two different nodes."""
    is_collection = isinstance(port, Iterable) and not isinstance(port, str)
    pair = list(port) if is_collection else []
    if len(pair) != 2:
        raise ValueError(f'port must be two nodes, as in ("in", "0"), got {port!r}')
    a, b = map(network.node, pair)
    if a == b:
        raise ValueError(f"port must be two different nodes, got {network.nodes[a]} twice")
    return a, b
