"""Sparse Gaussian elimination with so many digits that its results count as exact.

Element values span thirty decades, and whether an entry of a circuit's matrix is zero decides what
kind of system it is. With 150 digits a true zero is unmistakable, and every other entry is
correctly rounded. Rational numbers would be exact, but grow without bound.
"""

import decimal
import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from decimal import Decimal

from fracore._numerics.extended_precision import decimal_context, working_digits

Row = dict[int, Decimal]
"""A linear form: the coefficient of each column. As an equation, it equals zero."""
Pivots = Iterable[tuple[int, int]]
"""Pairs of a row's number and a column."""
Holders = dict[int, set[int]]
"""For each column that is still to be solved for, the numbers of the rows that hold it."""

ONE = Decimal(1)
MOST_WORK = 30_000_000

_DIGITS = 150
_CONTEXT = decimal_context(_DIGITS, trap=True)
# A sum that loses this many digits is zero. One that loses the fewer might be, for other doubles.
_ZERO, _NEARLY_ZERO = 90, 12
_SHORT, _SHORT_STEPS, _LONG_WORK = 3, 6, 100_000


def many_digits() -> AbstractContextManager[decimal.Context]:
    """Return the context for arithmetic on rows."""
    return working_digits(_DIGITS, trap=True)


def as_typed(value: float) -> Decimal:
    """Return the shortest decimal that rounds to a double, so that 3 * 0.1 is 0.3."""
    return Decimal(repr(value))


def combine(terms: Iterable[tuple[int | None, Decimal]]) -> Row:
    """Sum the terms of a row. None is the column of a quantity that is zero."""
    row: Row = {}
    for column, value in terms:
        if column is not None:
            row[column] = _CONTEXT.add(row[column], value) if column in row else value
    return {column: value for column, value in row.items() if value}


def evaluate(row: Row, values: Row) -> Decimal:
    """Return a linear form at given values. A column that has none is zero."""
    with many_digits():
        terms = [value * values[column] for column, value in row.items() if column in values]
        total = sum(terms, Decimal(0))
    noise = any(term and term.adjusted() - total.adjusted() >= _ZERO for term in terms)
    return Decimal(0) if noise else total


def _pivot_row(column: int, rows: dict[int, Row], holders: Holders) -> int:
    """Return the row with the largest entry, or one of two entries, which only scales a column."""

    def merit(k: int) -> tuple[int, Decimal, int, int]:
        return -min(len(rows[k]), 3), abs(rows[k][column]), -len(rows[k]), -k

    return max(holders[column], key=merit)


def _in_order(rows: dict[int, Row], holders: Holders) -> Iterator[tuple[int, int]]:
    """Yield the pivots from the first column to the last. The caller uses each at once."""
    for column in list(holders):
        if holders[column]:
            yield _pivot_row(column, rows, holders), column


def _cheapest(rows: dict[int, Row], holders: Holders) -> Iterator[tuple[int, int]]:
    """Yield the pivots that take the fewest steps. The caller uses each at once."""
    # A cost is only a guess until its column comes up.
    costs = {column: len(held) - 1 for column, held in holders.items()}
    queue = sorted((cost, column) for column, cost in costs.items())
    while queue:
        guess, column = heapq.heappop(queue)
        if guess != costs[column] or not holders.get(column):
            continue
        number = _pivot_row(column, rows, holders)
        cost = (len(holders[column]) - 1) * (len(rows[number]) - 1)
        if cost > guess:
            costs[column] = cost
            heapq.heappush(queue, (cost, column))
            continue
        neighbours = list(rows[number])
        # Even the cheapest step leaves a full block, which takes a third of its size cubed.
        if cost**1.5 > 3.5 * MOST_WORK:
            size = min(len(holders[column]), len(holders.keys() & neighbours))
            if size**3 > 3.5 * MOST_WORK:
                raise _too_dense()
        yield number, column
        for other in neighbours:
            if other in holders and (cost := (len(holders[other]) - 1) ** 2) < costs[other]:
                costs[other] = cost
                heapq.heappush(queue, (cost, other))


def _too_dense() -> ValueError:
    return ValueError(
        f"this circuit is so densely connected that its equations take over "
        f"{MOST_WORK:,} steps to reduce, which is the limit"
    )


class Elimination:
    """Equations that are solved for some columns, in terms of the others.

    `rest` holds the equations not yet used. `delicate` tells whether a sum has cancelled down to
    about the rounding of a double.
    """

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rest = [dict(row) for row in rows]
        self.delicate = False
        self._solved: dict[int, tuple[int, Row]] = {}
        self._final: dict[int, Row] = {}
        self._work = 0

    def _add(self, row: Row, factor: Decimal, other: Row) -> list[int]:
        """Add a multiple of another row, and return the columns that cancel."""
        self._work += len(other)
        if self._work > MOST_WORK:
            raise _too_dense()
        known, cancelled = row.get, []
        for column, value in other.items():
            old = known(column)
            if old is None:
                row[column] = factor * value
                continue
            row[column] = total = old + factor * value
            lost = old.adjusted() - total.adjusted()
            if lost >= _NEARLY_ZERO or not total:
                if lost >= _ZERO or not total:
                    del row[column]
                    cancelled.append(column)
                else:
                    self.delicate = True
        return cancelled

    def solve_for(
        self, columns: Iterable[int], *, in_order: bool = False, first: Pivots = ()
    ) -> list[int]:
        """Use one equation for each column, and return the columns for which there is none.

        The pivots in `first` are taken as they are. Then the cheapest step comes next, as in
        Markowitz's rule, unless the columns are wanted in order.
        """
        holders: dict[int, set[int]] = {c: set() for c in columns if c not in self._solved}
        rows = dict(enumerate(self.rest))
        for number, row in rows.items():
            for column in row:
                if column in holders:
                    holders[column].add(number)
        with many_digits():
            for number, column in first:
                self._pivot(column, number, rows, holders)
            for number, column in (_in_order if in_order else _cheapest)(rows, holders):
                self._pivot(column, number, rows, holders)
        self.rest, self._final = list(rows.values()), {}
        return sorted(holders)

    def _pivot(self, column: int, chosen: int, rows: dict[int, Row], holders: Holders) -> None:
        """Eliminate one column by the chosen row."""
        users, source = holders.pop(column) - {chosen}, rows.pop(chosen)
        scale = -ONE / source.pop(column)
        solution = {other: scale * value for other, value in source.items()}
        self._solved[column] = len(self._solved), solution
        watched = [other for other in solution if other in holders]
        for other in watched:
            holders[other].remove(chosen)
            holders[other] |= users
        for number in users:
            row = rows[number]
            for other in self._add(row, row.pop(column), solution):
                if other in holders:
                    holders[other].remove(number)

    def reduced(self, row: Row) -> Row:
        """Return a linear form in terms of the columns that have not been solved for."""
        solved, final = self._solved, self._final
        row = self._shortened(row)
        needed, stack = set(), list(row)
        while stack:
            column = stack.pop()
            if column in solved and column not in final and column not in needed:
                needed.add(column)
                stack += solved[column][1]
        with many_digits():
            for column in sorted(needed, key=lambda column: -solved[column][0]):
                final[column] = self._substituted(solved[column][1])
            return self._substituted(row)

    def _shortened(self, row: Row) -> Row:
        """Put in a few short solutions, so that a long one behind them is multiplied only once."""
        row = dict(row)
        for _ in range(_SHORT_STEPS if self._work > _LONG_WORK and len(row) <= _SHORT else 0):
            known = (
                (c, self._solved[c]) for c in row if c in self._solved and c not in self._final
            )
            short = [
                (rank, c, solution) for c, (rank, solution) in known if len(solution) <= _SHORT
            ]
            if not short:
                break
            _, column, solution = min(short)
            with many_digits():
                self._add(row, row.pop(column), solution)
        return row

    def _substituted(self, row: Row) -> Row:
        result = {column: value for column, value in row.items() if column not in self._solved}
        for column, value in row.items():
            if column not in self._solved:
                continue
            if value == ONE and not result:
                result = dict(self._final[column])
            else:
                self._add(result, value, self._final[column])
        return result

    def append(self, rows: Iterable[Row]) -> None:
        """Add equations."""
        self.rest += [self.reduced(row) for row in rows]


def dependences(
    rows: list[Row], unknowns: Iterable[int], first: Pivots = (), preferred: int = 0
) -> dict[int, Row]:
    """Return the rows whose part in the unknowns follows from the others, and what each leaves.

    Where there is a choice, they are among the `preferred` first rows. The weights come from the
    transpose, so the other columns never fill in.
    """
    transpose: dict[int, Row] = defaultdict(dict)
    for number, row in enumerate(rows):
        for column, value in row.items():
            transpose[column][number] = value
    places = {column: k for k, column in enumerate(unknowns)}
    weights = Elimination(transpose.pop(column, {}) for column in places)
    free = weights.solve_for(range(preferred, len(rows)), first=[(places[c], k) for k, c in first])
    free = weights.solve_for(range(preferred)) + free
    found: dict[int, Row] = {number: {} for number in free}
    for column, entries in transpose.items() if free else ():
        for number, value in weights.reduced(entries).items():
            found[number][column] = value
    return found


def dependent(rows: list[Row]) -> set[int]:
    """Return the numbers of the rows that take part in some linear dependence."""
    elimination = Elimination(row | {-1 - k: ONE} for k, row in enumerate(rows))
    elimination.solve_for({column for row in rows for column in row})
    return {-1 - column for row in elimination.rest for column in row}
