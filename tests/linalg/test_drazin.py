import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv
from numpy.testing import assert_allclose, assert_array_equal
from oracles.random_pencils import nilpotent
from scipy.linalg import block_diag, hilbert, invhilbert

from fracore.linalg import drazin_inverse, matrix_index, nilpotency_index

generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(generators, st.integers(0, 6), st.lists(st.integers(1, 4), min_size=1, max_size=3))
def test_a_hidden_core_is_inverted_in_any_units(rng, size, blocks):
    core = np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.5, 2, size)
    N = nilpotent(blocks)
    T = rng.standard_normal((size + len(N),) * 2)
    scales = 10 ** rng.uniform(-9, 9, len(T) + 1)
    units = scales[0] * scales[1:, None] / scales[1:]
    A = units * (T @ block_diag(core, N) @ inv(T))
    expected = T @ block_diag(inv(core), 0 * N) @ inv(T)
    assert matrix_index(A) == max(blocks)
    assert nilpotency_index(A) == (None if size else max(blocks))
    got = drazin_inverse(A) * scales[0] ** 2 / units
    assert_allclose(got, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def test_a_small_eigenvalue_is_not_zero():
    A = block_diag([[1e-20, 1], [0, 1e6]], nilpotent([2]))
    expected = block_diag([[1e20, -1e14], [0, 1e-6]], np.zeros((2, 2)))
    assert_allclose(drazin_inverse(A), expected, rtol=1e-14)


def test_the_drazin_inverse_of_a_nonsingular_matrix_is_its_inverse():
    for n, rtol in [(3, 1e-13), (7, 1e-7)]:
        assert_allclose(drazin_inverse(hilbert(n)), invhilbert(n), rtol=rtol)
        assert matrix_index(hilbert(n)) == 0
        assert nilpotency_index(hilbert(n)) is None


def test_a_projector_is_its_own_drazin_inverse():
    A = np.outer([1, 0, 3], [0.1, 0.7, 0.3])
    assert_allclose(drazin_inverse(A), A, rtol=1e-14)


def test_a_full_triangle_has_the_largest_index():
    assert nilpotency_index(np.triu(np.random.default_rng(0).uniform(1, 2, (25, 25)), 1)) == 25


def test_tol_lets_rounded_entries_count_as_singular():
    A = [[0.333333, 1], [-0.111111, -0.333334]]
    assert matrix_index(A) == 0
    assert matrix_index(A, tol=1e-5) == nilpotency_index(A, tol=1e-5) == 2
    assert not drazin_inverse(A, tol=1e-5).any()


@pytest.mark.parametrize("n", [0, 1, 3])
def test_zero_and_empty_matrices(n):
    A = np.zeros((n, n))
    assert matrix_index(A) == nilpotency_index(A) == min(n, 1)
    assert_array_equal(drazin_inverse(A), A, strict=True)


@pytest.mark.parametrize("function", [drazin_inverse, matrix_index, nilpotency_index])
def test_only_finite_square_matrices_are_taken(function):
    with pytest.raises(ValueError, match="square"):
        function([1, 2])
    with pytest.raises(ValueError, match="finite"):
        function([[np.inf]])
