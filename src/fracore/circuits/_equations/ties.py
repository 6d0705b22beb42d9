"""The removal of states that are combinations of others, as those of parallel capacitors are."""

from collections import defaultdict

from fracore._arrays import Real
from fracore._numerics.elimination.sparse import Row
from fracore.circuits._equations.elimination import (
    Elimination,
    evaluate,
    redundant_rows,
    to_decimal,
)
from fracore.circuits._equations.tableau import Tableau

# The extra column that holds the residual of a constraint at the initial state.
_INITIAL_RESIDUAL = -1


class Ties:
    """The constraints among states of one order that involve no input, and that x0 satisfies.

    Such a tie holds for the rates as well, so it can replace one of its states everywhere. `kept`
    are the columns of the other states, and `constraints` those that remain among them.
    """

    def __init__(self, tableau: Tableau, constraints: list[Row], x0: Real) -> None:
        ties = _find_ties(tableau, constraints, x0)
        self._states = Elimination(ties)
        self.kept = self._states.solve_for(tableau.states)
        removed = sorted(set(tableau.states) - set(self.kept))

        self._remaining = Elimination(constraints)
        self._remaining.solve_for(removed)
        self.constraints = self._remaining.rest

        to_rate = len(tableau.states)
        self._rates = Elimination(
            {state + to_rate: value for state, value in tie.items()} for tie in ties
        )
        self._rates.solve_for(state + to_rate for state in removed)

    @property
    def nearly_cancelled(self) -> bool:
        """Whether a sum has cancelled down to about the rounding of a double."""
        return any(each.nearly_cancelled for each in (self._states, self._rates, self._remaining))

    def reduced(self, row: Row) -> Row:
        """Return a linear form in terms of the kept states, their rates and the inputs."""
        return self._rates.reduced(self._states.reduced(row))


def _find_ties(tableau: Tableau, constraints: list[Row], x0: Real) -> list[Row]:
    """Return the combinations of constraints in which all but the states of one order cancel."""
    start = dict(zip(tableau.states, map(to_decimal, x0.tolist()), strict=True))
    rows = [_with_initial_residual(constraint, start) for constraint in constraints]
    columns = {column for row in rows for column in row}
    states_by_order = defaultdict(set)
    for state, order in zip(tableau.states, tableau.order.tolist(), strict=True):
        if state in columns:
            states_by_order[order].add(state)
    ties = []
    for states in states_by_order.values():
        if len(states) > 1:
            combinations = redundant_rows(rows, unknowns=sorted(columns - states))
            ties += [tie for tie in combinations.values() if tie]
    return ties


def _with_initial_residual(constraint: Row, start: Row) -> Row:
    residual = evaluate(constraint, start)
    return constraint | {_INITIAL_RESIDUAL: residual} if residual else constraint
