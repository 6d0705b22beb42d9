"""State equations without the states that only follow others, as parallel capacitors do."""

from collections import defaultdict

from fracore._arrays import Real
from fracore._numerics.elimination.sparse import Row
from fracore.circuits._equations.elimination import Elimination, as_typed, dependences, evaluate
from fracore.circuits._equations.tableau import Tableau

# The column for the amount by which the initial state misses a constraint.
_MISS = -1


class Ties:
    """The constraints that tie states of one order, with no input, and that hold at x0 already.

    Such a tie holds for the rates as well, so it can stand in for one of its states everywhere.
    `kept` are the columns of the other states, and `constraints` those that remain among them.
    """

    def __init__(self, tableau: Tableau, constraints: list[Row], x0: Real) -> None:
        start = dict(zip(tableau.states, map(as_typed, x0.tolist()), strict=True))
        rows = [row | _miss(row, start) for row in constraints]
        columns, classes = {column for row in rows for column in row}, defaultdict(set)
        for state, order in zip(tableau.states, tableau.order.tolist(), strict=True):
            if state in columns:
                classes[order].add(state)
        ties = [
            tie
            for states in classes.values()
            if len(states) > 1
            for tie in dependences(rows, sorted(columns - states)).values()
            if tie
        ]
        states, others, n = Elimination(ties), Elimination(constraints), len(tableau.states)
        self.kept = states.solve_for(tableau.states)
        tied = sorted(set(tableau.states) - set(self.kept))
        others.solve_for(tied)
        self.constraints = others.rest
        rates = Elimination({c + n: value for c, value in tie.items()} for tie in ties)
        rates.solve_for(c + n for c in tied)
        self._eliminations = states, rates, others

    @property
    def delicate(self) -> bool:
        """Whether a sum has cancelled down to about the rounding of a double."""
        return any(elimination.nearly_cancelled for elimination in self._eliminations)

    def reduced(self, row: Row) -> Row:
        """Return a linear form in terms of the kept states, their rates and the inputs."""
        states, rates, _ = self._eliminations
        return rates.reduced(states.reduced(row))


def _miss(constraint: Row, start: Row) -> Row:
    total = evaluate(constraint, start)
    return {_MISS: total} if total else {}
