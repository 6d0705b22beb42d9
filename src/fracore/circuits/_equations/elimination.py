"""The elimination of a circuit's equations, in so many digits that its results count as exact.

Element values span thirty decades, and whether an entry of a circuit's matrix is zero decides what
kind of system it is. With 150 digits a true zero is unmistakable, and every other entry is
correctly rounded.
"""

import decimal
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from decimal import Decimal

from fracore._numerics.elimination.sparse import Pivots, Row, SparseElimination
from fracore._numerics.extended_precision import decimal_context, working_digits

ONE = Decimal(1)
MOST_WORK = 30_000_000

_DIGITS = 150
_CONTEXT = decimal_context(_DIGITS, trap=True)
# A sum that loses this many digits is zero.
_ZERO = 90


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


class Elimination(SparseElimination):
    """Equations of a circuit that are solved for some columns, in terms of the others."""

    def __init__(self, rows: Iterable[Row]) -> None:
        super().__init__(rows, digits=_DIGITS, zero_at=_ZERO, most_work=MOST_WORK)

    def too_dense(self) -> ValueError:
        """Return the error for a circuit that takes more than the most work."""
        return ValueError(
            f"this circuit is so densely connected that its equations take over "
            f"{MOST_WORK:,} steps to reduce, which is the limit"
        )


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
