"""Farkas's lemma, by simplex pivots that do not depend on the units of the rows or the columns.

The solvers of SciPy accept violations below an absolute tolerance, which would pass a small
negative entry as zero.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError
from fracore.analysis._dynamic_part import noiseless_product

# Bland's rule cannot cycle in exact arithmetic. These limits stop a cycle that rounding causes.
_BASE_PIVOTS, _PIVOTS_PER_ENTRY = 100, 20
_NO_ROW = -1


class Alternative(NamedTuple):
    """Whether a target lies in the cone of some rows, and the vector that proves it.

    If it does, that is an m >= 0 with ``m rows = target``. If not, it is a z with
    ``rows z >= 0 > target z``.
    """

    in_cone: bool
    certificate: Real


def farkas(rows: Real, target: Real) -> Alternative:
    """Tell whether the target is a nonnegative combination of the rows."""
    count, size = rows.shape
    # Column operations act on the rows, on the target in row `count`, and on an identity, which
    # records them. basis[j] is the row that has become unit vector j.
    table = np.vstack([rows, target, np.eye(size)])
    basis = np.full(size, _NO_ROW)

    # Find a basis of the rows. A column that has none separates a target outside their span.
    sparse_first = np.argsort(np.count_nonzero(rows, axis=1), kind="stable")
    for column in range(size):
        candidates = sparse_first[table[sparse_first, column] != 0]
        if candidates.size:
            row = basis[column] = candidates[0]
            is_unit_vector = table[row, column] == 1 and np.count_nonzero(table[row]) == 1
            if not is_unit_vector:
                table = _pivot(table, row, column)
        elif table[count, column]:
            sign = -np.sign(table[count, column])
            return Alternative(in_cone=False, certificate=sign * table[count + 1 :, column])

    # Exchange rows until the target has no negative coordinate. Taking the first row to leave and
    # the first to enter is Bland's rule.
    for _ in range(_BASE_PIVOTS + _PIVOTS_PER_ENTRY * count * size):
        negative = np.flatnonzero(table[count] < 0)
        if not negative.size:
            used = basis != _NO_ROW
            multipliers = np.zeros(count)
            multipliers[basis[used]] = table[count, used]
            return Alternative(in_cone=True, certificate=multipliers)
        column = int(negative[np.argmin(basis[negative])])
        entering = np.flatnonzero(table[:count, column] < 0)
        if not entering.size:
            return Alternative(in_cone=False, certificate=table[count + 1 :, column])
        basis[column] = entering[0]
        table = _pivot(table, int(entering[0]), column)
    raise AccuracyError("rounding hides the signs that decide whether this system is positive")


def _pivot(table: Real, row: int, column: int) -> Real:
    """Change the coordinates, so that this row becomes the unit vector of this column."""
    scaled = table[:, [column]] / table[row, column]
    table = noiseless_product(-scaled, table[[row]], table)
    table[:, [column]] = scaled
    return table
