"""Telling sums that cancel from sums that are small."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fracore._numerics.tolerances import COMPUTED_NOISE, product, without_noise


@pytest.mark.parametrize("seed", range(10))
def test_a_product_has_the_zeros_of_the_exact_one_in_any_units(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.integers(-3, 4, (2, 12, 3))
    exact = (left * Fraction(1, 10)) @ (right.T * Fraction(1, 7))
    rows, inner, columns = (10 ** rng.uniform(-30, 30, size) for size in ((12, 1), 3, 12))
    found = product(rows * left / 10 * inner, (right / 7 / inner).T * columns)
    assert (exact == 0).any()
    assert_allclose(found, rows * exact.astype(float) * columns, rtol=1e-13, atol=0)


def test_the_level_says_how_much_of_a_sum_may_be_noise():
    sums, sizes = np.array([1e-16, 1e-13, 1e-11]), np.ones(3)
    assert_array_equal(without_noise(sums, sizes), [0, 1e-13, 1e-11])
    assert_array_equal(without_noise(sums, sizes, COMPUTED_NOISE), [0, 0, 1e-11])


def test_an_overflow_is_not_taken_for_noise():
    sums = np.array([np.inf, -np.inf, np.nan])
    assert_array_equal(without_noise(sums, np.full(3, np.inf)), sums)
