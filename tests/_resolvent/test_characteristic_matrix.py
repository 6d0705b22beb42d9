"""One characteristic matrix serves any scalar functions, and one rule gives values at poles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracore as fc
from fracore._resolvent.argument_principle import find_zeros
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix, LogFactors

generators = st.integers(0, 2**32).map(np.random.default_rng)


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@given(generators, st.integers(1, 15), st.integers(1, 20))
def test_every_form_is_the_same_sum_of_matrices(rng, n, kinds):
    matrices = rng.normal(size=(kinds, n, n)) * (rng.random((kinds, n, n)) < 0.5)
    matrices[0] += 3 * n * np.eye(n)
    factors, derivatives = complex_normal(rng, 2, 9, kinds)
    factors[:, 0] = 3
    M, matrix = np.tensordot(factors, matrices, 1), CharacteristicMatrix.of_matrices(matrices)
    x = complex_normal(rng, 9, n)
    rhs = np.einsum("kij,kj->ki", M, x)

    assert_allclose(matrix.dense(factors), M, atol=1e-13)
    assert_allclose(matrix.block_diagonal(factors) @ x.ravel(), rhs.ravel(), atol=1e-11)
    assert_allclose(matrix.multiply(factors, x), rhs, atol=1e-11)
    assert_allclose(matrix.solve(factors, rhs[:, None]).x[:, 0], x, atol=1e-11)
    value, slope, _ = matrix.log_determinant(LogFactors(factors, derivatives, np.abs(factors)))
    assert_allclose(np.exp(value), np.linalg.det(M), rtol=1e-10)
    jacobi = np.linalg.solve(M, np.tensordot(derivatives, matrices, 1)).trace(axis1=1, axis2=2)
    assert_allclose(slope, jacobi, rtol=1e-10)


def test_terms_that_cancel_raise_the_condition_and_the_sensitivity():
    matrix = CharacteristicMatrix.of_matrices(np.array([[[1.0]], [[-1.0]]]))
    factors = np.array([[1 + 2.0**-30, 1]], complex)
    _, _, condition = matrix.log_determinant(LogFactors(factors, 0 * factors, np.abs(factors)))
    assert_allclose(condition, 2.0**31)
    sensitivity = matrix.sensitivity(factors, np.ones((1, 1, 1), complex))
    assert 0.1 < sensitivity[0] / (2.0**31 * np.finfo(float).eps) <= 1.25


def test_the_zeros_of_a_matrix_with_a_hyperbolic_function_are_found():
    # det [[cosh w, 1], [0, w - 1]] vanishes at 1 and at odd multiples of i pi / 2.
    matrices = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [0, -1]]], float)
    matrix = CharacteristicMatrix.of_matrices(matrices)

    def function(w):
        values = np.column_stack([np.cosh(w), w, w**0])
        derivatives = np.column_stack([np.sinh(w), w**0, 0 * w])
        return matrix.log_determinant(LogFactors(values, derivatives, np.abs(values)))

    zeros = find_zeros(function, [(-2 - 2j, 3 + 5j)], "too close")
    assert_allclose(sorted(zeros, key=np.imag), [-0.5j * np.pi, 1, 0.5j * np.pi, 1.5j * np.pi])


A, B = np.diag([2.0, -1.0]), [1, 1]


@pytest.mark.parametrize(
    "value",
    [
        lambda: fc.StateSpace(A, B, order=0.5)(4),
        lambda: fc.DelayStateSpace(A, B, delays=[(1, [[0, 1], [0, 0]])], order=0.5)(4),
        lambda: fc.DiscreteStateSpace(A, B, order=1)(3),
        lambda: fc.Roesser(A, B, horizontal=1, order=0.5)(4, 4),
    ],
    ids=["continuous", "delayed", "discrete", "roesser"],
)
def test_at_a_pole_only_the_entries_that_have_it_are_infinite(value):
    assert_allclose(value(), [[np.inf], [1 / 3]], rtol=1e-12)


def test_a_double_pole_of_a_delay_system_is_infinite():
    assert fc.DelayStateSpace(0, 1, delays=[(1, -1 / np.e)])(-1) == np.inf
