"""Mixed-precision iterative refinement, which solves a large circuit to over 100 digits.

Elimination fills in the equations of a grid, and so takes millions of steps in decimal arithmetic.
Here the LU factors are doubles, and only the residuals are decimals. See Moler, "Iterative
refinement in floating point".
"""

from decimal import Decimal
from typing import Any

import numpy as np

from fracore._numerics.elimination.sparse import Row
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.shared_pivots import sparse_factors
from fracore.circuits._equations.elimination import high_precision

Terms = list[tuple[int, Decimal]]

# Every entry of the matrix must be within this factor of 1.
_ENTRY_RANGE = 1e15
# Each step must gain so many digits.
_LEAST_GAIN = 3
# The digits to which a trial solution must converge, to show that the matrix is not singular.
_TRIAL_DIGITS = 30
# In decades below the largest unknown: the error of the solution, the level from which an unknown
# counts as zero, and the level down to which it has far more correct digits than a double holds.
_ERROR_DECADES = 125
_ZERO_DECADES = 115
_ACCURATE_DECADES = 80


def refined_solution(
    rows: list[Row], unknowns: list[int], *, constant: int, nodal: bool
) -> Row | None:
    """Solve as many rows as unknowns, where the column `constant` stands for 1.

    Returns None unless there is surely one solution, with each entry zero or of full precision.
    `nodal` chooses the pivots, as in `sparse_factors`.
    """
    position = {column: k for k, column in enumerate(unknowns)}
    matrix = [
        [(position[column], value) for column, value in row.items() if column != constant]
        for row in rows
    ]
    factors = _factors_in_doubles(matrix, nodal=nodal)
    if factors is None:
        return None
    with high_precision():
        # A singular system may be consistent with the right side at hand, but not a generic one.
        generic_rhs = list(map(Decimal, generic_numbers(len(rows))))
        if _refine(matrix, factors, generic_rhs, digits=_TRIAL_DIGITS) is None:
            return None
        rhs = [-row.get(constant, Decimal(0)) for row in rows]
        x = _refine(matrix, factors, rhs, digits=_ERROR_DECADES)
    return None if x is None else _nonzero_entries(unknowns, x)


def _factors_in_doubles(matrix: list[Terms], *, nodal: bool) -> Any:
    """Return sparse LU factors, or None if the matrix is singular or its entries are extreme."""
    from scipy.sparse import csc_array

    entries = np.array([float(value) for row in matrix for _, value in row])
    sizes = np.abs(entries)
    if not ((sizes > 1 / _ENTRY_RANGE) & (sizes < _ENTRY_RANGE)).all():
        return None
    indices = np.array([(i, j) for i, row in enumerate(matrix) for j, _ in row], "i4").T
    rounded = csc_array((entries, tuple(indices)), shape=(len(matrix), len(matrix)))
    return sparse_factors(rounded, nodal=nodal)


def _nonzero_entries(unknowns: list[int], x: list[Decimal]) -> Row | None:
    """Return the entries of a solution that are not zero, or None if that is in question."""
    largest = _largest_exponent(x)
    solution = {}
    for column, value in zip(unknowns, x, strict=True):
        decades_below = largest - value.adjusted()
        if not value or decades_below >= _ZERO_DECADES:
            continue
        if decades_below > _ACCURATE_DECADES:
            # Voltages that fade along a ladder pass through this band, so those that seem to be
            # zero may only be smaller still.
            return None
        solution[column] = value
    return solution


def _largest_exponent(values: list[Decimal]) -> int:
    return max(map(Decimal.copy_abs, values)).adjusted()


def _refine(
    matrix: list[Terms], factors: Any, rhs: list[Decimal], *, digits: int
) -> list[Decimal] | None:
    """Return the solution to so many digits, or None if the refinement does not converge."""
    x = [Decimal(0)] * len(rhs)
    residual = list(rhs)
    previous_size = None
    while any(residual):
        # Scaling keeps the residual within the range of doubles.
        scale = _largest_exponent(residual)
        scaled = factors.solve(np.array([float(value.scaleb(-scale)) for value in residual]))
        if not np.isfinite(scaled).all():
            return None
        correction = [Decimal(f"{value:.16e}").scaleb(scale) for value in scaled.tolist()]
        x = [old + change for old, change in zip(x, correction, strict=True)]
        size = _largest_exponent(correction)
        if previous_size is not None and size > previous_size - _LEAST_GAIN:
            return None
        if size < _largest_exponent(x) - digits:
            break
        previous_size = size
        for i, row in enumerate(matrix):
            for j, value in row:
                residual[i] -= value * correction[j]
    return x
