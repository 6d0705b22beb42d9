"""The operating point: the solution in which every state is constant."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import count
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import NetlistError, warn
from fracore._numerics.elimination.sparse import Row
from fracore.circuits._equations.elimination import (
    ONE,
    Elimination,
    as_typed,
    combine,
    dependences,
    evaluate,
    many_digits,
)
from fracore.circuits._equations.refinement import refined_solution
from fracore.circuits._equations.state_equations import as_matrix
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Signal, listed

# The column of the number 1.
_UNIT = -1
# With more loops than this, elimination may take seconds.
_MANY_LOOPS = 300


class _Hold(NamedTuple):
    """A signal that is kept at a value, and the row of the tableau that gives way for that."""

    row: int
    signal: Signal
    value: float


def _laws(tableau: Tableau, rows: list[Row], unknowns: Iterable[int]) -> dict[int, Row]:
    # The charge at a node involves few capacitors, and that across another cut set many.
    return dependences(rows, unknowns, tableau.ohms_law, preferred=len(tableau.voltages))


def conservation_laws(tableau: Tableau) -> list[Row]:
    """Return the equations that hold only rates and inputs. Each makes A singular."""
    return list(_laws(tableau, tableau.rows, range(tableau.states.stop)).values())


class Equilibrium:
    """The operating point for given values of the sources.

    Some `nodes`, and some `stores` by branch number, may be held at given values. `unique` is true
    if the sources alone determine it.
    """

    def __init__(
        self,
        tableau: Tableau,
        inputs: Sequence[float],
        nodes: Mapping[int, float] | None = None,
        stores: Mapping[int, float] | None = None,
    ) -> None:
        self.tableau = tableau
        self._known = dict(zip(tableau.inputs, map(as_typed, inputs), strict=True))
        # Whatever it takes to hold a value is one more unknown, in a column below the unit's.
        wanted = dict(zip(count(_UNIT - 1, -1), self._holds(nodes or {}, stores or {})))
        holds = dict(wanted)
        point, laws = self._solve(holds)
        while implied := self._implied(holds, list(laws.values())):
            holds = {effort: hold for effort, hold in holds.items() if effort not in implied}
            point, laws = self._solve(holds)
        self.unique = not (laws or wanted)
        if point is None:
            self._check(laws.values())
            point = self._from_rest(holds, laws)
        self._point = point | {_UNIT: ONE}
        for effort, hold in wanted.items():
            if effort not in holds and evaluate(self._target(hold), self._point):
                warn(
                    f"at the operating point the rest of the circuit fixes {hold.signal.name}, so "
                    f"its initial value {hold.value:g} is ignored; uic skips the operating point"
                )

    def _holds(self, nodes: Mapping[int, float], stores: Mapping[int, float]) -> list[_Hold]:
        tableau, network, holds = self.tableau, self.tableau.network, []
        for k, signal in zip(network.reactive, network.states(), strict=True):
            if k in stores:
                holds.append(_Hold(tableau.law_row(k), signal, stores[k]))
        for node, value in nodes.items():
            signal = network.voltage(node)
            if node:
                holds.append(_Hold(tableau.node_columns[node], signal, value))
        return holds

    def _target(self, hold: _Hold) -> Row:
        return combine([*self.tableau.form(hold.signal).items(), (_UNIT, as_typed(-hold.value))])

    def _at_rest(self, row: Row) -> Row:
        """Return a row with zero for each rate, and its value for each input."""
        stop, known = self.tableau.states.stop, self._known
        if max(row, default=0) < stop:
            return row
        with many_digits():
            return combine(
                (c, value) if c < stop else (_UNIT, value * known.get(c, 0))
                for c, value in row.items()
            )

    def _equations(self, holds: Mapping[int, _Hold]) -> tuple[list[Row], list[int]]:
        """Return the rows of the tableau and of the holds, and as many unknowns."""
        rows = [*self.tableau.rows, *map(self._target, holds.values())]
        for effort, hold in holds.items():
            rows[hold.row] = rows[hold.row] | {effort: ONE}
        return rows, [*range(self.tableau.states.stop), *holds]

    def _solve(self, holds: Mapping[int, _Hold]) -> tuple[Row | None, dict[int, Row]]:
        """Return the one solution, or else the laws that tie rates, inputs and held values.

        Each law is under the number of the row that it makes redundant.
        """
        rows, unknowns = self._equations(holds)
        if (point := self._only_solution(rows, unknowns)) is not None:
            return point, {}
        for number, (effort, hold) in enumerate(holds.items(), len(self.tableau.rows)):
            rows[number] = self.tableau.form(hold.signal) | {self._mark(effort): ONE}
        return None, _laws(self.tableau, rows, unknowns)

    def _only_solution(self, rows: list[Row], unknowns: list[int]) -> Row | None:
        """Return the solution of square equations, or None if it may not be the only one."""
        rows = [self._at_rest(row) for row in rows]
        if len(self.tableau.currents) - len(self.tableau.voltages) > _MANY_LOOPS:
            return refined_solution(rows, unknowns, _UNIT, nodal=self.tableau.meshed)
        solver = Elimination(rows)
        free = solver.solve_for(unknowns, first=self.tableau.ohms_law)
        return None if free else self._read(solver)

    def _read(self, solver: Elimination) -> Row:
        """Return the voltages and currents. Whatever is still undetermined is zero."""
        forms = ((c, solver.reduced({c: ONE})) for c in range(self.tableau.states.start))
        return {column: form[_UNIT] for column, form in forms if _UNIT in form}

    def _mark(self, effort: int) -> int:
        """Return the column that stands for a held value in a law."""
        return self.tableau.inputs.stop - effort

    def _implied(self, holds: Mapping[int, _Hold], laws: list[Row]) -> set[int]:
        """Return the holds whose values follow from the circuit and the holds before them."""
        marks = {self._mark(effort): effort for effort in reversed(list(holds))}
        ties = Elimination({c: law[c] for c in law if c in marks} for law in laws)
        return {marks[c] for c in marks.keys() - set(ties.solve_for(marks, in_order=True))}

    def _check(self, laws: Iterable[Row]) -> None:
        tableau, network = self.tableau, self.tableau.network
        for law in laws:
            with many_digits():
                terms = [value * self._known.get(column, 0) for column, value in law.items()]
                if abs(sum(terms, Decimal(0))) <= Decimal("1e-15") * sum(map(abs, terms)):
                    continue
            driving = {column for column in law if self._known.get(column)}
            sources = listed(network.names(tableau.branches_of(driving)))
            stores = listed(network.names(tableau.branches_of(law.keys() & set(tableau.rates))))
            raise NetlistError(
                f"the circuit has no operating point: the DC value of {sources} charges "
                f"{stores or 'it'} without end, as no resistor takes it up. Add uic to the .tran "
                "card, or pass uic=True, to start from the initial conditions instead."
            )

    def _from_rest(self, holds: Mapping[int, _Hold], laws: dict[int, Row]) -> Row:
        """Of many operating points, pick the one that is reached from rest.

        A law ``Σ c D^order x = 0`` keeps ``Σ c x = 0`` among its states of lowest order, which
        outlast the others.
        """
        tableau = self.tableau
        orders = dict(zip(tableau.rates, tableau.order.tolist(), strict=True))
        reduction, kept = Elimination(laws.values()), list[Row]()
        for order in sorted(set(orders.values())):
            rates = [rate for rate in orders if orders[rate] == order]
            kept += [
                {rate - len(orders): law[rate] for rate in law if orders.get(rate) == order}
                for law in reduction.rest
            ]
            reduction.solve_for(rates)
        rows, unknowns = self._equations(holds)
        kept = [row for row in kept if row]
        if laws and len(kept) == len(laws):
            replaced = dict(zip(laws, kept, strict=True))
            square = [replaced.get(number, row) for number, row in enumerate(rows)]
            if (point := self._only_solution(square, unknowns)) is not None:
                return point
        solver = Elimination(map(self._at_rest, rows))
        solver.solve_for(unknowns, first=tableau.ohms_law)
        solver.rest = []
        # What contradicts the circuit's own equations is left over.
        solver.append(kept)
        solver.solve_for(range(tableau.states.start))
        solver.solve_for([*tableau.states, *holds])
        return self._read(solver)

    def values(self, signals: Sequence[Signal]) -> Real:
        """Return the values of some signals."""
        values = [{0: evaluate(self.tableau.form(signal), self._point)} for signal in signals]
        return np.asarray(as_matrix(values, [0])[:, 0] + 0.0)
