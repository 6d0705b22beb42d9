"""Linear algebra in fractions, by the definitions."""

import itertools
import math
from fractions import Fraction

import numpy as np

fractions = np.frompyfunc(Fraction, 1, 1)


def of_rank(rng, rows, columns, rank, density=0.7):
    """Return a matrix of small integers whose rank is at most `rank`."""
    left, right = (
        rng.integers(-3, 4, shape) * (rng.random(shape) < density)
        for shape in ((rows, rank), (rank, columns))
    )
    return left @ right


def echelon_form(matrix, columns):
    """Return the reduced rows with unit vectors in some columns, which must be a column basis."""
    rows = fractions(matrix.astype(object))
    for k, column in enumerate(columns):
        pivot = k + np.flatnonzero(rows[k:, column])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        unit = rows[k] / rows[k, column]
        rows = rows - np.outer(rows[:, column], unit)
        rows[k] = unit
    assert not rows[len(columns) :].any()
    return rows[: len(columns)]


def determinant(matrix):
    """Return Leibniz's sum over all permutations."""
    return sum(
        (-1) ** sum(a > b for a, b in itertools.combinations(columns, 2))
        * math.prod(matrix[i][j] for i, j in enumerate(columns))
        for columns in itertools.permutations(range(len(matrix)))
    )
