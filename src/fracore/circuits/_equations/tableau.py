"""Kirchhoff's laws and the law of every element, before anything is eliminated.

No entry is a sum of element values, so rounding cannot hide a small conductance behind a large one.
"""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property

import numpy as np

from fracore._numerics.elimination.sparse import Row
from fracore.circuits._elements.laws import CONTROL_VOLTAGE, CURRENT, VOLTAGE, Quantity
from fracore.circuits._equations.elimination import ONE, as_typed, combine, many_digits
from fracore.circuits._graph import Edge
from fracore.circuits._network import Network, Signal
from fracore.circuits._topology import check_sources

Terms = list[tuple[int | None, Decimal]]

_SPREAD = 1e5


class Tableau:
    """The equations of a network, as `rows`.

    The columns are the node `voltages`, the branch `currents`, the `states` x, their `rates`
    ``D^order x`` and the `inputs` u. There is a row for each column up to the states, with the same
    number: a node's currents, a branch's law, and what a state is. A reactive element has two rows.
    That of its branch gives its voltage, and that of its state its current, whichever is the law.
    `read` turns values to decimals.
    """

    def __init__(self, network: Network, read: Callable[[float], Decimal] = as_typed) -> None:
        check_sources(network)
        self.network = network
        free = [node for node, reference in enumerate(network.reference) if node != reference]
        self.node_columns = {node: k for k, node in enumerate(free)}
        n, m = len(network.reactive), len(network.sources)
        edges = np.cumsum([0, len(free), len(network.branches), n, n, m]).tolist()
        self.voltages, self.currents, self.states, self.rates, self.inputs = map(
            range, edges, edges[1:]
        )
        self._state_columns = dict(zip(network.reactive, self.states, strict=True))
        self.order = np.array([store.order for store in network.reactive.values()])
        with many_digits():
            self.rows = self._rows(read)

    def _across(self, nodes: Edge, factor: Decimal = ONE) -> Terms:
        a, b = map(self.node_columns.get, nodes)
        return [(a, factor), (b, -factor)]

    def _terms(self, branch: int, quantity: Quantity, factor: Decimal = ONE) -> Terms:
        """Return a multiple of a voltage or a current in the law of a branch."""
        if quantity is VOLTAGE:
            return self._across(self.network.edges[branch], factor)
        if quantity is CURRENT:
            return [(self.currents[branch], factor)]
        if quantity is CONTROL_VOLTAGE:
            return self._across(self.network.sensed_voltages[branch], factor)
        return [(self.currents[self.network.sensed_currents[branch]], factor)]

    def _row_giving(self, branch: int, quantity: Quantity) -> int:
        if quantity is CURRENT and branch in self._state_columns:
            return self._state_columns[branch]
        return self.currents[branch]

    def law_row(self, branch: int) -> int:
        """Return the number of the row that holds a branch's law."""
        return self._row_giving(branch, self.network.branches[branch]._law.gives)

    def _rows(self, read: Callable[[float], Decimal]) -> list[Row]:
        network = self.network
        values = [read(branch.value) for branch in network.branches]
        state = self._state_columns
        rate = dict(zip(network.reactive, self.rates, strict=True))
        source = dict(zip(network.sources, self.inputs, strict=True))
        rows: dict[int | None, Terms] = defaultdict(list)
        for k, (branch, value) in enumerate(zip(network.branches, values, strict=True)):
            current = self.currents[k]
            for node, sign in self._across(network.edges[k]):
                rows[node].append((current, sign))
            gives, follows = branch._law
            law = rows[self._row_giving(k, gives)] = self._terms(k, gives)
            if k in state:
                law.append((rate[k], -value))
                rows[self._row_giving(k, follows)] = [*self._terms(k, follows), (state[k], -ONE)]
            elif k in source:
                law.append((source[k], -ONE))
            else:
                law += self._terms(k, follows, -value)
        for coupling, first, second in network.couplings:
            mutual = read(coupling.value) * abs(values[first] * values[second]).sqrt()
            rows[self.currents[first]].append((rate[second], -mutual))
            rows[self.currents[second]].append((rate[first], -mutual))
        return [combine(rows[k]) for k in range(self.states.stop)]

    @cached_property
    def ohms_law(self) -> list[tuple[int, int]]:
        """The pivots that turn resistors into conductances, as nodal analysis does.

        They keep a mesh sparse. A wire or a leak is left out, since its sums would cost digits.
        """
        resistances = self.network.resistances()
        ohms = {self.currents[k]: abs(value) for k, value in resistances.items() if value}
        usual = sorted(ohms.values())[len(ohms) // 2] if ohms else 1.0
        return [(k, k) for k, value in ohms.items() if 1 / _SPREAD < value / usual < _SPREAD]

    @property
    def meshed(self) -> bool:
        """Whether there are many more branches than nodes."""
        nodes = len(self.voltages)
        return len(self.currents) - nodes > min(3 * nodes + 100, 1000)

    def form(self, signal: Signal) -> Row:
        """Return a signal in terms of the columns."""
        if signal.branch is not None:
            return {self.currents[signal.branch]: ONE}
        with many_digits():
            return combine(self._across(signal.nodes))

    def branches_of(self, columns: set[int]) -> set[int]:
        """Return the branches to which some currents, states, rates or inputs belong."""
        network = self.network
        owners = [
            *range(len(self.currents)),
            *network.reactive,
            *network.reactive,
            *network.sources,
        ]
        return {owners[k - self.currents.start] for k in columns if k >= self.currents.start}
