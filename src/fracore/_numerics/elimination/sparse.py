"""Sparse Gaussian elimination in decimal arithmetic, with Markowitz's choice of pivots.

The rule is from "The elimination form of the inverse and its application to linear programming".

With enough digits a true zero is unmistakable, and every other entry is correctly rounded. Rational
numbers would be exact, but grow without bound.
"""

import decimal
import heapq
import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from fracore._numerics.extended_precision import decimal_context

Row = dict[int, Decimal]
"""A linear form: the coefficient of each column. As an equation, it equals zero."""
Pivots = Iterable[tuple[int, int]]
"""Pairs of a row's number and a column."""
Holders = dict[int, set[int]]
"""For each column that is still to be solved for, the numbers of the rows that hold it."""

_ONE = Decimal(1)
# A sum that loses this many digits might be zero if the data were other doubles.
_NEARLY_ZERO = 12
# A full block of size k takes k^3 / 3 steps. It is refused at once if k^3 exceeds this multiple of
# the most work.
_HOPELESS_CUBE = 3.5
# A row or a solution of up to this many terms is short.
_SHORT = 3
# Once the work exceeds `_LONG_WORK`, up to `_SHORT_STEPS` short solutions are substituted into a
# short row before any others.
_LONG_WORK = 100_000
_SHORT_STEPS = 6


class _Solution(NamedTuple):
    """A column as a linear form in those that were unsolved at its `step` of the elimination."""

    step: int
    form: Row


def _pivot_row(column: int, rows: dict[int, Row], holders: Holders) -> int:
    """Return the row with the largest entry in a column, unless one has only one or two entries.

    Such a row comes first, since it only removes or scales a column. Ties go to the shorter row.
    """

    def merit(k: int) -> tuple[int, Decimal, int, int]:
        return -min(len(rows[k]), 3), abs(rows[k][column]), -len(rows[k]), -k

    return max(holders[column], key=merit)


def _in_order(rows: dict[int, Row], holders: Holders) -> Iterator[tuple[int, int]]:
    """Yield the pivots from the first column to the last. The caller uses each at once."""
    for column in list(holders):
        if holders[column]:
            yield _pivot_row(column, rows, holders), column


class SparseElimination:
    """Equations that are solved for some columns, in terms of the others.

    The arithmetic has so many `digits`, and a sum that loses `zero_at` of them is zero. More than
    `most_work` multiplications are refused.

    `rest` holds the equations not yet used. `nearly_cancelled` tells whether a sum has cancelled
    down to about the rounding of a double.
    """

    def __init__(
        self, rows: Iterable[Row], *, digits: int, zero_at: int, most_work: float = math.inf
    ) -> None:
        self.rest = [dict(row) for row in rows]
        self.nearly_cancelled = False
        self._solved: dict[int, _Solution] = {}
        # The solutions after back substitution, as far as they have been needed.
        self._final: dict[int, Row] = {}
        self._context = decimal_context(digits, trap=True)
        self._zero_at = zero_at
        self._most_work = most_work
        self._work = 0

    def too_dense(self) -> ValueError:
        """Return the error for equations that take more than the most work."""
        return ValueError(f"these equations take over {self._most_work:,} steps to reduce")

    def _add(self, row: Row, factor: Decimal, other: Row) -> list[int]:
        """Add a multiple of another row, and return the columns that cancel."""
        self._work += len(other)
        if self._work > self._most_work:
            raise self.too_dense()
        cancelled = []
        entry_at = row.get
        for column, value in other.items():
            old = entry_at(column)
            if old is None:
                row[column] = factor * value
                continue
            row[column] = total = old + factor * value
            lost_digits = old.adjusted() - total.adjusted()
            if lost_digits < _NEARLY_ZERO and total:
                continue
            if lost_digits >= self._zero_at or not total:
                del row[column]
                cancelled.append(column)
            else:
                self.nearly_cancelled = True
        return cancelled

    def solve_for(
        self, columns: Iterable[int], *, in_order: bool = False, first: Pivots = ()
    ) -> list[int]:
        """Use one equation for each column, and return the columns for which there is none.

        The pivots in `first` are taken as they are. Then the cheapest step comes next, as in
        Markowitz's rule, unless the columns are wanted in order.
        """
        holders: Holders = {c: set() for c in columns if c not in self._solved}
        rows = dict(enumerate(self.rest))
        for number, row in rows.items():
            for column in row:
                if column in holders:
                    holders[column].add(number)
        choose_pivots = _in_order if in_order else self._cheapest
        with decimal.localcontext(self._context):
            for number, column in first:
                self._pivot(column, number, rows, holders)
            for number, column in choose_pivots(rows, holders):
                self._pivot(column, number, rows, holders)
        self.rest = list(rows.values())
        self._final = {}
        return sorted(holders)

    def _cheapest(self, rows: dict[int, Row], holders: Holders) -> Iterator[tuple[int, int]]:
        """Yield the pivots that take the fewest steps. The caller uses each at once."""
        hopeless = _HOPELESS_CUBE * self._most_work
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
            # Even the cheapest step fills a block, whose size is about the root of its cost.
            if cost**1.5 > hopeless:
                size = min(len(holders[column]), len(holders.keys() & neighbours))
                if size**3 > hopeless:
                    raise self.too_dense()
            yield number, column
            for other in neighbours:
                if other not in holders:
                    continue
                cost = (len(holders[other]) - 1) ** 2
                if cost < costs[other]:
                    costs[other] = cost
                    heapq.heappush(queue, (cost, other))

    def _pivot(self, column: int, chosen: int, rows: dict[int, Row], holders: Holders) -> None:
        """Eliminate one column by the chosen row."""
        other_rows = holders.pop(column) - {chosen}
        source = rows.pop(chosen)
        scale = -_ONE / source.pop(column)
        solution = {other: scale * value for other, value in source.items()}
        self._solved[column] = _Solution(len(self._solved), solution)
        unsolved = [other for other in solution if other in holders]
        for other in unsolved:
            holders[other].remove(chosen)
            holders[other] |= other_rows
        for number in other_rows:
            row = rows[number]
            for other in self._add(row, row.pop(column), solution):
                if other in holders:
                    holders[other].remove(number)

    def reduced(self, row: Row) -> Row:
        """Return a linear form in terms of the columns that have not been solved for."""
        solved, final = self._solved, self._final
        if self._work > _LONG_WORK and len(row) <= _SHORT:
            row = self._shortened(row)
        needed = set()
        stack = list(row)
        while stack:
            column = stack.pop()
            is_pending = column in solved and column not in final
            if is_pending and column not in needed:
                needed.add(column)
                stack += solved[column].form
        with decimal.localcontext(self._context):
            # Back substitution: a solution holds only columns that were solved after it.
            for column in sorted(needed, key=lambda column: -solved[column].step):
                final[column] = self._substituted(solved[column].form)
            return self._substituted(row)

    def _shortened(self, row: Row) -> Row:
        """Put in a few short solutions, so that a long one behind them is multiplied only once."""
        row = dict(row)
        solved = self._solved
        for _ in range(_SHORT_STEPS):
            pending = (c for c in row if c in solved and c not in self._final)
            short = [c for c in pending if len(solved[c].form) <= _SHORT]
            if not short:
                break
            column = min(short, key=lambda c: solved[c].step)
            with decimal.localcontext(self._context):
                self._add(row, row.pop(column), solved[column].form)
        return row

    def _substituted(self, row: Row) -> Row:
        """Return a row with each solved column replaced by its final form."""
        result = {column: value for column, value in row.items() if column not in self._solved}
        for column, value in row.items():
            if column not in self._solved:
                continue
            if value == _ONE and not result:
                result = dict(self._final[column])
            else:
                self._add(result, value, self._final[column])
        return result

    def append(self, rows: Iterable[Row]) -> None:
        """Add equations."""
        self.rest += [self.reduced(row) for row in rows]
