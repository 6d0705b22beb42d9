"""Stochastic arithmetic, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fracore._numerics.stochastic import (
    DEFAULT_TOL,
    StochasticArithmetic,
    certain,
    clean_product,
    cleared,
    significant,
    spread,
)


def test_the_first_sample_is_the_data_and_the_others_are_near_it_repeatably():
    data = np.random.default_rng(0).normal(size=(30, 30))
    samples = StochasticArithmetic(1e-9).sample(data)
    assert_array_equal(samples[0], data)
    assert_allclose(np.std(samples[1:] / data - 1), 1e-9, rtol=0.1)
    assert_array_equal(samples, StochasticArithmetic(1e-9).sample(data))


def test_a_number_is_significant_before_it_is_certain():
    samples = np.array([[1.0, 1.0, 1.0, 0.0], [1.1, 1.5, 2.5, 0.0], [1.0, 0.9, 1.0, 0.0]])
    assert_allclose(spread(samples), [0.1, 0.5, 1.5, 0])
    assert significant(samples).tolist() == [True, True, False, False]
    assert certain(samples).tolist() == [True, False, False, False]


@pytest.mark.parametrize("seed", range(10))
def test_a_product_has_the_zeros_of_the_exact_one_in_any_units(seed):
    rng, arithmetic = np.random.default_rng(seed), StochasticArithmetic(DEFAULT_TOL)
    left, right = rng.integers(-3, 4, (2, 12, 3))
    exact = ((left * Fraction(1, 10)) @ (right.T * Fraction(1, 7))).astype(float)
    rows, inner = 10 ** rng.uniform(-30, 30, (12, 1)), 10 ** rng.uniform(-30, 30, 3)
    factors = arithmetic.sample(rows * left / 10 * inner), arithmetic.sample((right / 7 / inner).T)
    assert (exact == 0).any()
    for found in (cleared(arithmetic.product(*factors)), clean_product(*factors)[0]):
        assert_allclose(found, rows * exact, rtol=1e-13, atol=0)


@pytest.mark.parametrize(("tol", "expected"), [(1e-14, 2.0**-30), (1e-5, 0.0)])
def test_a_difference_counts_only_if_the_data_are_accurate_enough(tol, expected):
    arithmetic = StochasticArithmetic(tol)
    difference = arithmetic.sample(np.array([1 + 2.0**-30])) - arithmetic.sample(np.ones(1))
    assert cleared(difference) == expected


@pytest.mark.parametrize(("n", "density"), [(5, 1.0), (50, 0.2), (50, 1.0)])
def test_an_outer_product_cancels_itself_exactly_at_any_size(n, density):
    rng, arithmetic = np.random.default_rng(n), StochasticArithmetic(DEFAULT_TOL)
    column, row = rng.normal(size=(2, n)) * (rng.random((2, n)) < density)
    matrix = arithmetic.sample(np.outer(column / 3, row * 3))
    arithmetic.subtract_outer(
        matrix, arithmetic.sample(column), arithmetic.sample(row), rough=False
    )
    assert not matrix.any()
