"""The sparse tableau: Kirchhoff's laws and the law of every element, with nothing eliminated.

See Hachtel, Brayton and Gustavson, "The sparse tableau approach to network analysis and design".
Here a branch's voltage is written as the difference of two node voltages. No entry is a sum of
element values, so rounding cannot hide a small conductance behind a large one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracore._numerics.elimination.sparse import Row
from fracore.circuits._elements.laws import CONTROL_VOLTAGE, CURRENT, VOLTAGE, Quantity
from fracore.circuits._equations.elimination import ONE, combine, high_precision, to_decimal
from fracore.circuits._graph import Edge
from fracore.circuits._network import Network, Signal
from fracore.circuits._topology import check_sources

Terms = list[tuple[int | None, Decimal]]

# A resistance is of ordinary size if it is within this factor of the circuit's median one.
_ORDINARY_RESISTANCE = 1e5
# A circuit is densely connected if it has more loops than these allow for its number of nodes.
_LOOPS_PER_NODE = 3
_SPARE_LOOPS = 100
_MOST_SPARSE_LOOPS = 1000


class State(NamedTuple):
    """The column of a state, that of its rate ``D^order x``, and the order."""

    column: int
    rate: int
    order: float


class Tableau:
    """The equations of a network, as `rows`.

    The columns are the node `voltages`, the branch `currents`, the `states` x, their `rates`
    ``D^order x`` and the `inputs` u. Each voltage, current and state has a row of the same number:

    - for a node, Kirchhoff's current law;
    - for a resistor or a source, its law;
    - for a capacitor or an inductor, the equation for its voltage in the row of its current, and
      that for its current in the row of its state. One is its law, and the other defines the state.

    `read` turns the elements' values into decimals.
    """

    def __init__(self, network: Network, read: Callable[[float], Decimal] = to_decimal) -> None:
        check_sources(network)
        self.network = network
        nodes = [node for node, reference in enumerate(network.reference) if node != reference]
        self.node_columns = {node: k for k, node in enumerate(nodes)}
        self.voltages = range(len(nodes))
        self.currents = _following(self.voltages, len(network.branches))
        self.states = _following(self.currents, len(network.reactive))
        self.rates = _following(self.states, len(network.reactive))
        self.inputs = _following(self.rates, len(network.sources))
        self._state_columns = dict(zip(network.reactive, self.states, strict=True))
        self.order = np.array([element.order for element in network.reactive.values()])
        with high_precision():
            self.rows = self._rows(read)

    def _across(self, nodes: Edge, factor: Decimal = ONE) -> Terms:
        """Return a multiple of the voltage between two nodes."""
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
        """Return the number of the row for a branch's voltage, or for its current."""
        if quantity is CURRENT and branch in self._state_columns:
            return self._state_columns[branch]
        return self.currents[branch]

    def law_row(self, branch: int) -> int:
        """Return the number of the row that holds a branch's law."""
        return self._row_giving(branch, self.network.branches[branch]._law.gives)

    def _rows(self, read: Callable[[float], Decimal]) -> list[Row]:
        network = self.network
        values = [read(branch._coefficient) for branch in network.branches]
        state = self._state_columns
        rate = dict(zip(network.reactive, self.rates, strict=True))
        source = dict(zip(network.sources, self.inputs, strict=True))
        # The current law of a reference node collects under None, and is left out.
        rows: dict[int | None, Terms] = defaultdict(list)
        for k, (branch, value) in enumerate(zip(network.branches, values, strict=True)):
            current = self.currents[k]
            for node, sign in self._across(network.edges[k]):
                rows[node].append((current, sign))
            gives, follows = branch._law
            law = self._terms(k, gives)
            if k in state:
                law.append((rate[k], -value))
                rows[self._row_giving(k, follows)] = [*self._terms(k, follows), (state[k], -ONE)]
            elif k in source:
                law.append((source[k], -ONE))
            else:
                law += self._terms(k, follows, -value)
            rows[self._row_giving(k, gives)] = law
        for coupling, first, second in network.couplings:
            mutual = read(coupling.value) * abs(values[first] * values[second]).sqrt()
            rows[self.currents[first]].append((rate[second], -mutual))
            rows[self.currents[second]].append((rate[first], -mutual))
        return [combine(rows[k]) for k in range(self.states.stop)]

    @cached_property
    def resistor_pivots(self) -> list[tuple[int, int]]:
        """The pivots that eliminate the resistors' currents by Ohm's law, as nodal analysis does.

        They keep a resistor grid sparse. A resistance far from the median is left out, since sums
        of its conductance with the others would cost digits.
        """
        resistances = self.network.resistances()
        ohms = {self.currents[k]: abs(value) for k, value in resistances.items() if value}
        median = sorted(ohms.values())[len(ohms) // 2] if ohms else 1.0
        return [
            (current, current)
            for current, value in ohms.items()
            if 1 / _ORDINARY_RESISTANCE < value / median < _ORDINARY_RESISTANCE
        ]

    @property
    def loop_count(self) -> int:
        """The number of independent loops."""
        return len(self.currents) - len(self.voltages)

    @property
    def is_densely_connected(self) -> bool:
        """Whether there are so many branches that sparse LU factors need nodal pivots."""
        allowed = _LOOPS_PER_NODE * len(self.voltages) + _SPARE_LOOPS
        return self.loop_count > min(allowed, _MOST_SPARSE_LOOPS)

    def described(self, states: Iterable[int]) -> list[State]:
        """Return the rate and the order that go with the columns of some states."""
        numbers = (column - self.states.start for column in states)
        return [State(self.states[k], self.rates[k], float(self.order[k])) for k in numbers]

    def linear_form(self, signal: Signal) -> Row:
        """Return a signal in terms of the columns."""
        if signal.terms:
            with high_precision():
                return combine(
                    (column, to_decimal(factor) * value)
                    for factor, part in signal.terms
                    for column, value in self.linear_form(part).items()
                )
        if signal.branch is not None:
            return {self.currents[signal.branch]: ONE}
        with high_precision():
            return combine(self._across(signal.nodes))

    def holds_rate(self, row: Row) -> bool:
        """Tell whether a linear form involves the derivative of a state."""
        return any(column in self.rates for column in row)

    def branches_of(self, columns: set[int]) -> set[int]:
        """Return the branches to which some currents, states, rates or inputs belong."""
        network, first = self.network, self.currents.start
        reactive = network.reactive
        owners = [*range(len(self.currents)), *reactive, *reactive, *network.sources]
        return {owners[column - first] for column in columns if column >= first}


def _following(columns: range, count: int) -> range:
    """Return so many columns after some others."""
    return range(columns.stop, columns.stop + count)
