"""Chapter 8 of Kaczorek and Rogowski, Fractional Linear Systems and Electrical Circuits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from scipy.special import rgamma

import fracore as fc

EXAMPLE = fc.Roesser([[-0.9, 0.7], [0, -0.3]], [1, 1], horizontal=1, order=(0.7, 0.9))


def test_example_8_1_is_a_product_of_mittag_leffler_functions_on_a_large_rectangle():
    t1, t2 = np.linspace(0, 50, 101), np.linspace(0, 50, 76)
    first = (1 - fc.mittag_leffler(-0.9 * t1**0.7, 0.7)) / 0.9
    vertical = (1 - fc.mittag_leffler(-0.3 * t2**0.9, 0.9)) / 0.3
    x = EXAMPLE.step_response(t1, t2).outputs[:, 0]
    assert_close(x[0], np.outer(first, 1 + 0.7 * vertical), 1e-11)
    assert_close(x[1], np.tile(vertical, (len(t1), 1)), 1e-11)


def series_8_39(t):
    """Sum the book's series with L1 = L2 = 50, at t1 = t2 = t."""
    T, k = EXAMPLE.series_coefficients(51, 51).values, np.arange(52)
    first, second = (t ** (k * order) * rgamma(1 + k * order) for order in (0.7, 0.9))
    return np.einsum("i,j,ijk", first[1:], second[:-1], T[..., 0]) + np.einsum(
        "i,j,ijk", first[:-1], second[1:], T[..., 1]
    )


def test_the_fifty_terms_of_example_8_1_serve_only_near_the_origin():
    assert_close(series_8_39(3.0), EXAMPLE.step_response(3, 3).outputs.ravel(), 1e-11)
    assert abs(series_8_39(50.0)[0]) > 1e6 * EXAMPLE.step_response(50, 50).outputs.max()


def test_theorem_8_3_holds_for_example_8_1_at_every_shift():
    a = EXAMPLE.characteristic_polynomial()
    assert_allclose(a, np.outer([1, 0.9], [1, 0.3]), rtol=1e-15)
    T = EXAMPLE.series_coefficients(6, 6).values
    for m1, m2 in np.ndindex(5, 5):
        total = np.tensordot(a[::-1, ::-1], T[m1 : m1 + 2, m2 : m2 + 2])
        assert_allclose(total, 0, atol=1e-15)


def test_8_7_and_8_28_differ_by_a_shift_of_each_block_of_columns():
    A = np.array([[1.0, 2], [3, 4]])
    standard = fc.Roesser(A, horizontal=1, order=0.5).series_coefficients(4, 4)
    scaled = fc.Roesser(2 * A, horizontal=1, order=0.5, E=2 * np.eye(2)).series_coefficients(5, 5)
    assert (standard.start, scaled.start) == ((0, 0), (-1, -1))
    assert_array_equal(2 * scaled.values[1:, :4, :, 0], standard.values[..., 0])
    assert_array_equal(2 * scaled.values[:4, 1:, :, 1], standard.values[..., 1])


def test_the_line_of_8_19_is_regular_but_its_index_is_infinite():
    R, L, G, C = 2, 3, 5, 7
    E = [[1, 0, 0, L], [0, 1, C, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    A = [[0, -R, 0, 0], [-G, 0, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]]
    line = fc.Roesser(A, horizontal=2, order=(0.9, 0.8), E=E)
    # z1^2 - (R + L z2) (G + C z2) has no term in z1^2 z2^2.
    expected = [[0, 0, 1], [0, 0, 0], [-L * C, -R * C - L * G, -R * G]]
    assert_array_equal(line.characteristic_polynomial(), expected)
    for call in (
        lambda: line.series_coefficients(2, 2),
        lambda: line.forced_response([0, 1], [0, 1], horizontal_boundary=1),
        line.cayley_hamilton,
    ):
        with pytest.raises(ValueError, match="index of this model is infinite"):
            call()


def test_the_recurrence_8_7_also_holds_where_only_one_index_is_zero():
    E, A = np.array([[2.0, 1], [1, 1]]), np.array([[1.0, -2], [3, 1]])
    T = fc.Roesser(A, horizontal=1, order=0.5, E=E).series_coefficients(3, 3).values
    assert_allclose(E * [1, 0] @ T[1, 1] + E * [0, 1] @ T[0, 2] - A @ T[0, 1], 0, atol=1e-14)
    assert_allclose(E * [1, 0] @ T[1, 0] + E * [0, 1] @ T[0, 1] - A @ T[0, 0], np.eye(2))
