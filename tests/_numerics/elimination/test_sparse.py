"""Sparse elimination in decimals, against elimination in fractions."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from oracles.rational_matrices import echelon_form, of_rank

from fracore._numerics.elimination.sparse import SparseElimination


def as_rows(matrix):
    return [{j: Decimal(entry) for j, entry in enumerate(row) if entry} for row in matrix.tolist()]


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_solution_has_the_exact_rank_zeros_and_digits(seed, in_order):
    rng = np.random.default_rng(seed)
    matrix = of_rank(rng, 12, 14, 8, 0.3).astype(object) * [10**k for k in range(0, 28, 2)]
    equations = SparseElimination(as_rows(matrix), digits=150, zero_at=90)
    free = equations.solve_for(range(14), in_order=in_order)
    solved = [column for column in range(14) if column not in free]
    assert not any(equations.rest)
    for column, row in zip(solved, echelon_form(matrix, solved), strict=True):
        found = equations.reduced({column: Decimal(1)})
        assert found.keys() == {j for j in free if row[j]}
        assert all(abs(Fraction(value) / row[j] + 1) < 1e-130 for j, value in found.items())
        assert not in_order or all(j > column for j in found)


@pytest.mark.parametrize(("zero_at", "free"), [(20, [1]), (40, [])])
def test_a_sum_is_zero_if_it_loses_enough_digits(zero_at, free):
    matrix = np.array([[1, 10**30], [1, 10**30 + 1]], object)
    equations = SparseElimination(as_rows(matrix), digits=50, zero_at=zero_at)
    assert equations.solve_for(range(2), in_order=True) == free
    assert equations.nearly_cancelled == (not free)


def test_an_arrow_matrix_takes_little_work_unless_its_full_row_is_the_first_pivot():
    matrix = 3 * np.eye(60, dtype=int)
    matrix[0] = matrix[:, 0] = 1
    limits = {"digits": 50, "zero_at": 30, "most_work": 500}
    assert SparseElimination(as_rows(matrix), **limits).solve_for(range(60)) == []
    with pytest.raises(ValueError, match="over 500 steps"):
        SparseElimination(as_rows(matrix), **limits).solve_for(range(60), first=[(0, 0)])
