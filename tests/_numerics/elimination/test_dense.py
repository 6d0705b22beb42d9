"""Gauss-Jordan elimination in stochastic arithmetic, against elimination in fractions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.rational_matrices import echelon_form, of_rank
from scipy.linalg import hilbert, invhilbert

import fracore as fc
from fracore._numerics.elimination.dense import eliminate, solve_nonsingular
from fracore._numerics.extended_precision import as_decimals, working_digits
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, denoised
from fracore._numerics.subspaces import Echelon

# Rows, columns, rank and density. The last two are large enough for the sparse and dense updates.
SHAPES = [
    (1, 1, 1, 1),
    (4, 7, 0, 1),
    (6, 6, 4, 0.7),
    (9, 5, 3, 0.5),
    (45, 40, 25, 0.08),
    (45, 40, 6, 1),
]


def in_units(seed, shape):
    """Return an integer matrix, the same in random units, and the units of its columns."""
    rng = np.random.default_rng(seed)
    integers = of_rank(rng, *shape)
    rows, columns = 10 ** rng.uniform(-12, 12, (shape[0], 1)), 10 ** rng.uniform(-12, 12, shape[1])
    return integers, rows * integers * columns, columns


def assert_is_the_echelon_form(found, pivots, integers, units):
    expected = echelon_form(integers, pivots).astype(float)
    assert_allclose(found * units[pivots, None] / units, expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_the_echelon_form_has_the_exact_rank_and_zeros_in_any_units(seed, shape):
    integers, matrix, units = in_units(seed, shape)
    arithmetic, pivots = StochasticArithmetic(DEFAULT_TOL), np.full(len(matrix), -1)
    lead, rest = arithmetic.sample(matrix), arithmetic.sample(np.eye(len(matrix)))
    eliminate(arithmetic, lead, rest, pivots=pivots, weights=1 / units)
    found, operations = cleared(lead), cleared(rest)
    assert_is_the_echelon_form(found[pivots >= 0], pivots[pivots >= 0], integers, units)
    assert not found[pivots < 0].any()
    terms = np.abs(operations) @ np.abs(matrix)
    assert (np.abs(operations @ matrix - found) <= 1e-10 * terms).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_a_span_that_grows_block_by_block_ends_in_the_same_form(seed, shape):
    integers, matrix, units = in_units(seed, shape)
    samples = StochasticArithmetic(DEFAULT_TOL).sample(matrix / units)
    span = Echelon.empty(samples)
    for block in np.array_split(samples, 3, axis=1):
        span.extend(block)
    assert_is_the_echelon_form(denoised(span.rows)[0], span.pivots, integers, units / units)


def test_rows_that_have_a_pivot_keep_it():
    arithmetic, pivots = StochasticArithmetic(DEFAULT_TOL), np.array([0, -1, -1])
    lead = arithmetic.sample(np.array([[1.0, 50, 2], [3, 150, 7], [0.1, 5, 0.2]]))
    eliminate(arithmetic, lead, lead[:, :, :0].copy(), pivots=pivots, weights=np.ones(3))
    assert pivots.tolist() == [0, 2, -1]
    assert_allclose(cleared(lead), [[1, 50, 0], [0, 0, 1], [0, 0, 0]])


def test_decimals_find_a_rank_that_doubles_cannot():
    n, rng = 20, np.random.default_rng(0)
    with working_digits(100, trap=True):
        H = 1 / as_decimals(np.add.outer(np.arange(n), np.arange(n)) + 1.0)
        H[-1] = H[0] / 3 + H[1]
        samples = H * (1 + as_decimals(1e-80 * rng.normal(size=(3, n, n))))
        samples[0] = H
        span = Echelon.empty(samples)
        span.extend(samples)
    assert span.size == n - 1


@pytest.mark.parametrize("n", [3, 6, 8])
def test_the_pivot_error_shows_how_accurate_a_solution_is(n):
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    matrix, right = arithmetic.sample(hilbert(n)), arithmetic.sample(np.eye(n))
    found = cleared(solve_nonsingular(arithmetic, matrix, right, weights=np.ones(n)))
    assert arithmetic.pivot_error < 1e-14 * np.linalg.cond(hilbert(n))
    assert_allclose(found, invhilbert(n), rtol=30 * arithmetic.pivot_error)


def test_a_singular_matrix_is_not_solved_with():
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    matrix = arithmetic.sample(np.array([[0.1, 0.3], [0.7, 2.1]]))
    with pytest.raises(fc.AccuracyError, match="rank decisions contradict"):
        solve_nonsingular(arithmetic, matrix, matrix, weights=np.ones(2))
