"""Determinants modulo primes, against Leibniz's formula in fractions."""

from fractions import Fraction

import numpy as np
import pytest
from oracles.rational_matrices import determinant, fractions

from fracore._numerics.elimination.modular import IntegerPencil, by_interpolation, by_traces


def random_pencil(rng, n):
    return (
        rng.normal(size=(2, n, n))
        * 10 ** rng.uniform(-40, 40, (2, n, n))
        * (rng.random((2, n, n)) < 0.6)
    )


def assert_is_the_determinant(terms, E, A, steps):
    scale = 2 ** IntegerPencil.of(E, A).scale
    # Two polynomials are equal if they agree at more points than their degree.
    for s in range(sum(steps) + 1):
        expected = determinant(fractions(E) * [s**step for step in steps] - fractions(A))
        assert Fraction(sum(value * s**power for power, value in terms.items()), scale) == expected


@pytest.mark.parametrize("seed", range(10))
def test_interpolation_gives_the_exact_determinant(seed):
    rng = np.random.default_rng(seed)
    E, A = random_pencil(rng, seed % 5 + 1)
    steps = rng.choice([1, 2, 5], len(A)).tolist()
    assert_is_the_determinant(by_interpolation(IntegerPencil.of(E, A), steps), E, A, steps)


@pytest.mark.parametrize("seed", range(10))
def test_traces_give_the_exact_determinant(seed):
    E, A = random_pencil(np.random.default_rng(seed), seed % 5 + 1)
    assert_is_the_determinant(by_traces(IntegerPencil.of(E, A), 2), E, A, [2] * len(A))
