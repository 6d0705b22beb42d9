"""The DC operating point: the solution in which every state is constant.

A signal is held at an initial value by one more equation and one more unknown, its multiplier. For
a node, the multiplier is the current that it takes to hold the voltage.

Columns are those of `Tableau`. The constant term and the multipliers have negative numbers, and
held values come after the inputs. A conservation law is a combination of rows in which every
voltage, current and state cancels, as the charge on a cut set of capacitors does.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import count
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import NetlistError, warn
from fracore._numerics.elimination.sparse import Row
from fracore._text import listed
from fracore.circuits._equations.elimination import (
    ONE,
    Elimination,
    combine,
    evaluate,
    high_precision,
    redundant_rows,
    to_decimal,
    to_matrix,
)
from fracore.circuits._equations.refinement import refined_solution
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Signal

# The column of the constant term. The multipliers have the columns -2, -3 and so on.
_CONSTANT = -1
# With more loops than this, elimination may take seconds, and iterative refinement takes over.
_MANY_LOOPS = 300
# The sources in a conservation law cancel if their sum is this share of them, or less.
_CANCELLED = Decimal("1e-15")


class _Hold(NamedTuple):
    """A signal that is kept at a value, and the row of the tableau that its multiplier enters."""

    row: int
    signal: Signal
    value: float


_Holds = Mapping[int, _Hold]
"""Holds by the columns of their multipliers."""


def _laws_by_row(tableau: Tableau, rows: list[Row], unknowns: Iterable[int]) -> dict[int, Row]:
    """Return the conservation laws, each under the number of the row that it makes redundant."""
    # The rows of nodes are preferred: the charge at a node involves few capacitors, and that across
    # another cut set many.
    return redundant_rows(
        rows, unknowns, first=tableau.resistor_pivots, preferred=len(tableau.voltages)
    )


def conservation_laws(tableau: Tableau) -> list[Row]:
    """Return the equations that hold only rates and inputs. Each makes A singular."""
    return list(_laws_by_row(tableau, tableau.rows, range(tableau.states.stop)).values())


class Equilibrium:
    """The operating point for given values of the sources.

    Nodes, and the states of reactive branches, may be held at values; both go by number.
    `is_unique` is true if nothing is held and no conservation law was found, so that the sources
    alone determine the point.
    """

    def __init__(
        self,
        tableau: Tableau,
        inputs: Sequence[float],
        *,
        held_nodes: Mapping[int, float] | None = None,
        held_states: Mapping[int, float] | None = None,
    ) -> None:
        self.tableau = tableau
        self._inputs = dict(zip(tableau.inputs, map(to_decimal, inputs), strict=True))
        requested = self._holds(held_nodes or {}, held_states or {})
        holds = requested
        point, laws = self._solve(holds)
        while implied := self._implied_holds(holds, laws.values()):
            holds = {column: hold for column, hold in holds.items() if column not in implied}
            point, laws = self._solve(holds)
        self.is_unique = not (laws or requested)
        if point is None:
            self._check_balance(laws.values())
            point = self._reached_from_rest(holds, laws)
        self._point = point | {_CONSTANT: ONE}
        for column, hold in requested.items():
            if column not in holds:
                self._warn_if_missed(hold)

    def values(self, signals: Sequence[Signal]) -> Real:
        """Return the values of some signals."""
        forms = map(self.tableau.linear_form, signals)
        rows = [{_CONSTANT: evaluate(form, self._point)} for form in forms]
        # Adding 0.0 clears negative zeros.
        return np.asarray(to_matrix(rows, [_CONSTANT])[:, 0] + 0.0)

    def _holds(self, nodes: Mapping[int, float], states: Mapping[int, float]) -> _Holds:
        tableau, network = self.tableau, self.tableau.network
        holds = []
        for branch, signal in zip(network.reactive, network.states(), strict=True):
            if branch in states:
                holds.append(_Hold(tableau.law_row(branch), signal, states[branch]))
        for node, value in nodes.items():
            # Ground has no row, and needs no hold.
            if node:
                signal = network.voltage(node)
                holds.append(_Hold(tableau.node_columns[node], signal, value))
        return dict(zip(count(_CONSTANT - 1, -1), holds))

    def _hold_equation(self, hold: _Hold) -> Row:
        """Return ``signal - value``."""
        form = self.tableau.linear_form(hold.signal)
        return combine([*form.items(), (_CONSTANT, to_decimal(-hold.value))])

    def _held_value_column(self, multiplier: int) -> int:
        """Return the column, after the inputs, that stands for a held value in a law."""
        return self.tableau.inputs.stop - multiplier

    def _warn_if_missed(self, hold: _Hold) -> None:
        # `evaluate` gives an exact zero where its terms cancel.
        if evaluate(self._hold_equation(hold), self._point):
            warn(
                f"at the operating point the rest of the circuit fixes {hold.signal.name}, so "
                f"its initial value {hold.value:g} is ignored; uic skips the operating point"
            )

    def _at_dc(self, row: Row) -> Row:
        """Return a row with zero for each rate, and its value for each input."""
        first_rate = self.tableau.rates.start
        if max(row, default=0) < first_rate:
            return row
        terms = []
        with high_precision():
            for column, value in row.items():
                if column < first_rate:
                    terms.append((column, value))
                else:
                    terms.append((_CONSTANT, value * self._inputs.get(column, 0)))
        return combine(terms)

    def _equations(self, holds: _Holds) -> tuple[list[Row], list[int]]:
        """Return the rows of the tableau and of the holds, and as many unknowns."""
        rows = [*self.tableau.rows, *map(self._hold_equation, holds.values())]
        for multiplier, hold in holds.items():
            rows[hold.row] = rows[hold.row] | {multiplier: ONE}
        return rows, [*range(self.tableau.states.stop), *holds]

    def _solve(self, holds: _Holds) -> tuple[Row | None, dict[int, Row]]:
        """Return the unique solution, or else the laws among rates, inputs and held values."""
        rows, unknowns = self._equations(holds)
        point = self._unique_solution(rows, unknowns)
        if point is not None:
            return point, {}
        # With a column for each held value, a law shows which holds it involves.
        for number, (multiplier, hold) in enumerate(holds.items(), len(self.tableau.rows)):
            value_column = self._held_value_column(multiplier)
            rows[number] = self.tableau.linear_form(hold.signal) | {value_column: ONE}
        return None, _laws_by_row(self.tableau, rows, unknowns)

    def _unique_solution(self, rows: list[Row], unknowns: list[int]) -> Row | None:
        """Return the solution of square equations, or None if it may not be the only one."""
        tableau = self.tableau
        rows = [self._at_dc(row) for row in rows]
        if tableau.loop_count > _MANY_LOOPS:
            nodal = tableau.is_densely_connected
            return refined_solution(rows, unknowns, constant=_CONSTANT, nodal=nodal)
        elimination = Elimination(rows)
        free = elimination.solve_for(unknowns, first=tableau.resistor_pivots)
        return None if free else self._back_substitute(elimination)

    def _back_substitute(self, elimination: Elimination) -> Row:
        """Return the voltages and currents. Whatever is still undetermined is zero."""
        point = {}
        for column in range(self.tableau.states.start):
            solution = elimination.reduced({column: ONE})
            if _CONSTANT in solution:
                point[column] = solution[_CONSTANT]
        return point

    def _implied_holds(self, holds: _Holds, laws: Iterable[Row]) -> set[int]:
        """Return the holds whose values follow from the circuit and the holds before them."""
        # The last hold in a law is the first to be solved for.
        multipliers = {self._held_value_column(column): column for column in reversed(list(holds))}
        relations = Elimination(
            {column: law[column] for column in law if column in multipliers} for law in laws
        )
        independent = relations.solve_for(multipliers, in_order=True)
        return {multipliers[column] for column in multipliers.keys() - set(independent)}

    def _sources_cancel(self, law: Row) -> bool:
        """Tell whether the sources in a conservation law add up to zero."""
        with high_precision():
            terms = [value * self._inputs.get(column, 0) for column, value in law.items()]
            return abs(sum(terms, Decimal(0))) <= _CANCELLED * sum(map(abs, terms))

    def _check_balance(self, laws: Iterable[Row]) -> None:
        """Refuse sources that make a charge or a flux grow without end."""
        tableau, network = self.tableau, self.tableau.network
        for law in laws:
            if self._sources_cancel(law):
                continue
            driving = {column for column in law if self._inputs.get(column)}
            sources = listed(network.names(tableau.branches_of(driving)))
            charged = listed(network.names(tableau.branches_of(law.keys() & set(tableau.rates))))
            raise NetlistError(
                f"the circuit has no operating point: the DC value of {sources} charges "
                f"{charged or 'it'} without end, as no resistor takes it up. Add uic to the .tran "
                "card, or pass uic=True, to start from the initial conditions instead."
            )

    def _zero_charge_equations(self, laws: Iterable[Row]) -> list[Row]:
        """Return what conservation laws imply for the states of a circuit that starts from rest.

        A law ``Σ c D^order x = 0`` keeps ``Σ c x = 0`` among its states of lowest order, whose
        terms outlast the others.
        """
        tableau = self.tableau
        order_of = dict(zip(tableau.rates, tableau.order.tolist(), strict=True))
        to_state = -len(tableau.states)
        elimination = Elimination(laws)
        equations = []
        for order in sorted(set(order_of.values())):
            for law in elimination.rest:
                lowest = {rate + to_state: law[rate] for rate in law if order_of.get(rate) == order}
                if lowest:
                    equations.append(lowest)
            elimination.solve_for(rate for rate in order_of if order_of[rate] == order)
        return equations

    def _reached_from_rest(self, holds: _Holds, laws: dict[int, Row]) -> Row:
        """Of many operating points, return the one that is reached from rest."""
        tableau = self.tableau
        zero_charge = self._zero_charge_equations(laws.values())
        rows, unknowns = self._equations(holds)
        if laws and len(zero_charge) == len(laws):
            replacements = dict(zip(laws, zero_charge, strict=True))
            square = [replacements.get(number, row) for number, row in enumerate(rows)]
            point = self._unique_solution(square, unknowns)
            if point is not None:
                return point
        # The circuit's own equations come first. The others fix what those leave free, and are
        # left unused where they would contradict them.
        elimination = Elimination(map(self._at_dc, rows))
        elimination.solve_for(unknowns, first=tableau.resistor_pivots)
        # The rows that found no pivot are the conservation laws, which hold already.
        elimination.rest = []
        elimination.append(zero_charge)
        elimination.solve_for(range(tableau.states.start))
        elimination.solve_for([*tableau.states, *holds])
        return self._back_substitute(elimination)
