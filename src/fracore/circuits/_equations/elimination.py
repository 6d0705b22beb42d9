"""Gaussian elimination of a circuit's equations, in so many digits that it counts as exact.

Element values span thirty decades, and whether an entry of a circuit's matrix is zero decides what
kind of system it is. With 150 digits a true zero is unmistakable, and every other entry is
correctly rounded.
"""

import decimal
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._numerics.elimination.sparse import Pivots, Row, SparseElimination
from fracore._numerics.extended_precision import decimal_context, working_digits

ONE = Decimal(1)
# The limit on the multiplications of one elimination.
MOST_WORK = 30_000_000

_DIGITS = 150
_CONTEXT = decimal_context(_DIGITS, trap=True)
# A sum that loses this many digits to cancellation is zero.
_CANCELLED_DIGITS = 90


def high_precision() -> AbstractContextManager[decimal.Context]:
    """Return the context for arithmetic on rows."""
    return working_digits(_DIGITS, trap=True)


def to_decimal(value: float) -> Decimal:
    """Return the shortest decimal that rounds to a double, so that 3 * 0.1 is 0.3."""
    return Decimal(repr(value))


def to_matrix(rows: Sequence[Row], columns: Sequence[int]) -> Real:
    """Return some columns of some rows, rounded to doubles."""
    position = {column: k for k, column in enumerate(columns)}
    matrix = np.zeros((len(rows), len(columns)))
    for rounded, row in zip(matrix, rows, strict=True):
        for column in row.keys() & position.keys():
            rounded[position[column]] = row[column]
    if not np.isfinite(matrix).all():
        raise DivergenceError("the circuit's equations overflow double precision; check its values")
    return matrix


def combine(terms: Iterable[tuple[int | None, Decimal]]) -> Row:
    """Sum the terms of a row. None is the column of a quantity that is zero, such as ground."""
    row: Row = {}
    for column, value in terms:
        if column is not None:
            row[column] = _CONTEXT.add(row[column], value) if column in row else value
    return {column: value for column, value in row.items() if value}


def evaluate(row: Row, values: Row) -> Decimal:
    """Return a linear form at given values. A column that has none is zero."""
    with high_precision():
        terms = [value * values[column] for column, value in row.items() if column in values]
        total = sum(terms, Decimal(0))
    digits_lost = (term.adjusted() - total.adjusted() for term in terms if term)
    return Decimal(0) if any(lost >= _CANCELLED_DIGITS for lost in digits_lost) else total


class Elimination(SparseElimination):
    """Equations of a circuit that are solved for some columns, in terms of the others."""

    def __init__(self, rows: Iterable[Row]) -> None:
        super().__init__(rows, digits=_DIGITS, zero_at=_CANCELLED_DIGITS, most_work=MOST_WORK)

    def too_dense(self) -> ValueError:
        """Return the error for a circuit that takes more than `MOST_WORK`."""
        return ValueError(
            f"this circuit is so densely connected that its equations take over "
            f"{MOST_WORK:,} steps to reduce, which is the limit"
        )


def substitution_of(forms: Mapping[int, Row]) -> Elimination:
    """Return an elimination whose `reduced` replaces some columns by linear forms in the others."""
    elimination = Elimination(form | {column: -ONE} for column, form in forms.items())
    elimination.solve_for(forms)
    return elimination


def equation_for(column: int, elimination: Elimination) -> Row:
    """Return the equation that gives a solved column."""
    solution = elimination.reduced({column: ONE})
    return {other: value.copy_negate() for other, value in solution.items()} | {column: ONE}


def redundant_rows(
    rows: list[Row], unknowns: Iterable[int], *, first: Pivots = (), preferred: int = 0
) -> dict[int, Row]:
    """Find the combinations of rows in which all the unknowns cancel.

    Each combination makes one row redundant. The result maps that row's number to what is left of
    the combination, in the other columns. Where there is a choice, the redundant rows are among the
    `preferred` first ones. The pivots in `first` are taken before any others.

    The weights are null vectors of the transpose, so the other columns never fill in.
    """
    transpose: dict[int, Row] = defaultdict(dict)
    for number, row in enumerate(rows):
        for column, value in row.items():
            transpose[column][number] = value
    position = {column: k for k, column in enumerate(unknowns)}
    weights = Elimination(transpose.pop(column, {}) for column in position)
    transposed_pivots = [(position[column], number) for number, column in first]
    redundant = weights.solve_for(range(preferred, len(rows)), first=transposed_pivots)
    redundant = weights.solve_for(range(preferred)) + redundant
    if not redundant:
        return {}
    remainders: dict[int, Row] = {number: {} for number in redundant}
    for column, entries in transpose.items():
        for number, value in weights.reduced(entries).items():
            remainders[number][column] = value
    return remainders


def dependent_rows(rows: list[Row]) -> set[int]:
    """Return the numbers of the rows that take part in some linear dependence."""
    # Row k is tagged with the extra column -1 - k, which records the combinations that it enters.
    elimination = Elimination(row | {-1 - k: ONE} for k, row in enumerate(rows))
    elimination.solve_for({column for row in rows for column in row})
    return {-1 - tag for row in elimination.rest for tag in row}
