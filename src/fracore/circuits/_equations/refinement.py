"""The solution of a mesh's equations to over 100 digits, by refining one in doubles.

Elimination fills a mesh in, and so takes millions of steps in many digits. Here only the residuals
need them.
"""

from decimal import Decimal
from typing import Any

import numpy as np

from fracore._numerics.elimination.sparse import Row
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.shared_pivots import sparse_factors
from fracore.circuits._equations.elimination import many_digits

_WIDEST = 1e15
# In decades below the largest unknown: the error, what counts as zero, and what has all its digits.
_ERROR, _ZERO, _SURE = 125, 115, 80
_LEAST_GAIN = 3


def refined_solution(rows: list[Row], unknowns: list[int], unit: int, *, nodal: bool) -> Row | None:
    """Solve as many rows as unknowns, where column `unit` stands for 1.

    Returns None unless there is surely one solution, with each entry zero or of full precision.
    """
    from scipy.sparse import csc_array

    places = {column: k for k, column in enumerate(unknowns)}
    terms = [[(places[c], value) for c, value in row.items() if c != unit] for row in rows]
    entries = np.array([float(value) for row in terms for _, value in row])
    if not ((np.abs(entries) > 1 / _WIDEST) & (np.abs(entries) < _WIDEST)).all():
        return None
    indices = np.array([(i, j) for i, row in enumerate(terms) for j, _ in row], "i4").T
    matrix = csc_array((entries, tuple(indices)), shape=(len(rows),) * 2)
    # With many branches at each node, free pivoting fills the factors.
    factors = sparse_factors(matrix, nodal=nodal)
    if factors is None:
        return None
    with many_digits():
        # A singular matrix may meet the right side at hand, but not one without a pattern.
        if _refine(terms, factors, list(map(Decimal, generic_numbers(len(rows)))), 30) is None:
            return None
        x = _refine(terms, factors, [-row.get(unit, Decimal(0)) for row in rows], _ERROR)
    if x is None:
        return None
    top = _decade(x)
    solution = {c: v for c, v in zip(unknowns, x, strict=True) if v and top - v.adjusted() < _ZERO}
    # Voltages that fade along a ladder pass through this band on their way to what looks like 0.
    return None if any(top - v.adjusted() > _SURE for v in solution.values()) else solution


def _decade(values: list[Decimal]) -> int:
    return max(map(Decimal.copy_abs, values)).adjusted()


def _refine(
    terms: list[list[tuple[int, Decimal]]], factors: Any, residual: list[Decimal], digits: int
) -> list[Decimal] | None:
    """Return the solution for a right side to so many digits, or None if they do not come."""
    x, last = [Decimal(0)] * len(residual), None
    while any(residual):
        scale = _decade(residual)
        found = factors.solve(np.array([float(value.scaleb(-scale)) for value in residual]))
        if not np.isfinite(found).all():
            return None
        change = [Decimal(f"{value:.16e}").scaleb(scale) for value in found.tolist()]
        x, size = [a + b for a, b in zip(x, change, strict=True)], _decade(change)
        if last is not None and size > last - _LEAST_GAIN:
            return None
        if size < _decade(x) - digits:
            break
        residual, last = list(residual), size
        for i, row in enumerate(terms):
            for j, value in row:
                residual[i] -= value * change[j]
    return x
