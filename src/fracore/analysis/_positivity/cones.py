"""Farkas's alternative, by pivots that do not depend on the units of the rows or the columns.

The solvers of SciPy accept violations below an absolute tolerance, which would pass a small
negative entry as zero.
"""

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError
from fracore.analysis._dynamic_part import noiseless_product


def _pivot(table: Real, row: int, column: int) -> Real:
    """Change the coordinates, so that this row becomes the unit vector of this column."""
    scaled = table[:, [column]] / table[row, column]
    table = noiseless_product(-scaled, table[[row]], table)
    table[:, [column]] = scaled
    return table


def farkas(rows: Real, target: Real) -> tuple[bool, Real]:
    """Tell whether ``m rows = target`` for some m >= 0, and return that m.

    If not, return a z with ``rows z >= 0 > target z``.
    Taking the first candidate each time is Bland's rule, so the pivots do not cycle.
    """
    count, size = rows.shape
    table, basis = np.vstack([rows, target, np.eye(size)]), np.full(size, -1)
    sparse_first = np.argsort(np.count_nonzero(rows, axis=1), kind="stable")
    for column in range(size):
        candidates = sparse_first[table[sparse_first, column] != 0]
        if candidates.size:
            row = basis[column] = candidates[0]
            if table[row, column] != 1 or np.count_nonzero(table[row]) > 1:
                table = _pivot(table, row, column)
        elif table[count, column]:
            return False, -np.sign(table[count, column]) * table[count + 1 :, column]
    for _ in range(100 + 20 * count * size):
        falling = np.flatnonzero(table[count] < 0)
        if not falling.size:
            multipliers = np.zeros(count)
            multipliers[basis[basis >= 0]] = table[count, basis >= 0]
            return True, multipliers
        column = int(falling[np.argmin(basis[falling])])
        blocking = np.flatnonzero(table[:count, column] < 0)
        if not blocking.size:
            return False, table[count + 1 :, column]
        basis[column] = blocking[0]
        table = _pivot(table, int(blocking[0]), column)
    raise AccuracyError("rounding hides the signs that decide whether this system is positive")
