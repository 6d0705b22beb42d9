import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose, assert_array_equal
from oracles import book_circuits
from oracles.random_pencils import (
    dense_factors,
    dense_pencil,
    exact_degree,
    in_other_units,
    nilpotent,
    random_circuit,
    rounded_product,
)
from scipy.linalg import block_diag

import fracore as fc
from fracore.linalg import is_regular, shuffle, weierstrass

generators = st.integers(0, 2**32).map(np.random.default_rng)
block_sizes = st.lists(st.integers(1, 5), max_size=3)


def assert_product(factors, expected, tolerance):
    size = np.linalg.multi_dot([np.abs(factor) for factor in factors]).max(initial=1.0)
    assert_allclose(np.linalg.multi_dot(factors), expected, rtol=0, atol=tolerance * size)


@given(generators, st.integers(1, 8), block_sizes)
def test_weierstrass_recovers_a_form_hidden_by_dense_matrices(rng, dynamic, blocks):
    E, A, A1 = dense_pencil(rng, dynamic, blocks)
    form = weierstrass(E, A)
    assert form.index == max(blocks, default=0)
    assert_product([form.P, E, form.Q], block_diag(np.eye(dynamic), form.N), 1e-11)
    assert_product([form.P, A, form.Q], block_diag(form.A1, np.eye(sum(blocks))), 1e-11)
    assert_allclose(np.poly(form.A1), np.poly(A1), rtol=1e-6, atol=1e-6)
    assert not np.tril(form.N).any()
    assert not matrix_power(form.N, form.index).any()


@given(generators, st.integers(0, 8), block_sizes)
def test_units_change_no_index(rng, dynamic, blocks):
    form = weierstrass(*in_other_units(rng, *dense_pencil(rng, dynamic, blocks)[:2]))
    assert (len(form.A1), form.index) == (dynamic, max(blocks, default=0))


@given(generators)
def test_stiff_circuits_have_as_many_poles_as_exact_arithmetic_finds(rng):
    E, A, _ = random_circuit(rng, 4, 7)
    degree = exact_degree(E, A, np.ones(len(A)), 1)
    E, A = in_other_units(rng, E, A)
    assert is_regular(E, A) == (degree is not None)
    if degree is not None:
        assert len(weierstrass(E, A).A1) == round(10 * degree)


@pytest.mark.parametrize("C", [(1e3, 1e-12, 1e-12), (1e-12, 1e3, 1e-12), (1e-12, 1e3, 1e3)])
def test_picofarads_beside_kilofarads_keep_their_pole(C):
    form = weierstrass(*book_circuits.capacitor_loop(50.0, *C)[:2])
    assert form.index == 1
    assert_allclose(-np.trace(form.A1), sum(C) / (50 * C[0] * (C[1] + C[2])), rtol=1e-13)


def test_twelve_decades_in_dense_coordinates_are_kept_with_a_warning():
    P, Q = np.linalg.qr(np.random.default_rng(0).standard_normal((2, 5, 5)))[0]
    E = P @ np.diag(np.logspace(0, -12, 5)) @ Q
    with pytest.warns(fc.AccuracyWarning, match="lower rank"):
        form = weierstrass(E, -P @ Q)
    assert form.index == 0
    assert_allclose(np.trace(form.A1), -1.001e12, rtol=1e-3)


def test_tol_says_how_exact_the_entries_are():
    E = [[1, 1], [1, 1 + 1e-8]]
    assert weierstrass(E, np.eye(2)).index == 0
    assert weierstrass(E, np.eye(2), tol=1e-6).index == 1
    assert list(shuffle(E, np.eye(2), None, tol=1e-6).L) == [0, 1]
    assert is_regular(E, E)
    assert not is_regular(E, E, tol=1e-6)


def test_a_large_dense_pencil_gets_its_index():
    form = weierstrass(*dense_pencil(np.random.default_rng(0), 140, [3] * 20)[:2])
    assert (len(form.A1), form.index) == (140, 3)


def test_a_long_chain_with_a_fast_rate_does_not_overflow():
    form = weierstrass(nilpotent([30]), 1e9 * np.eye(30))
    assert form.index == 30
    assert np.count_nonzero(form.N) == 29


@given(generators, st.integers(0, 3), st.integers(0, 3), st.integers(0, 5))
def test_hidden_kronecker_blocks_make_a_pencil_irregular(rng, wide, tall, regular):
    E = block_diag(np.eye(wide, wide + 1), np.eye(tall + 1, tall), np.eye(regular))
    A = block_diag(np.eye(wide, wide + 1, 1), np.eye(tall + 1, tall, -1), -np.eye(regular))
    P, Q = rng.standard_normal((2, *E.shape))
    E, A = in_other_units(rng, P @ E @ Q, P @ A @ Q)
    assert is_regular(E, A) is False
    with pytest.raises(fc.IrregularPencilError):
        weierstrass(E, A)
    with pytest.raises(fc.IrregularPencilError):
        shuffle(E, A, None)


def test_regularity_depends_on_sums_of_orders_but_not_on_their_rounding():
    # The determinant is s^(a + b) - s^c.
    E, A = np.array([[1, 0, 0], [0, 1, -1], [0, 0, 0]]), [[0, 1, 0], [0, 0, 0], [1, 0, -1]]
    assert not is_regular(E, A, order=[0.1, 0.2, 0.3])
    assert is_regular(E, A, order=[0.1, 0.2, 0.3001])


def test_the_error_names_an_empty_row_or_column():
    assert issubclass(fc.IrregularPencilError, ValueError)
    with pytest.raises(fc.FracoreError, match="row 1 of both"):
        weierstrass([[1, 1], [0, 0]], [[1, 0], [0, 0]])
    with pytest.raises(fc.FracoreError, match="state 1 appears in no equation"):
        weierstrass([[1, 0], [0, 0]], [[1, 0], [1, 0]])


def assert_shuffled(form, E, A, B, order):
    s = 0.9 + 0.4j
    L = sum(matrix * s**power for power, matrix in form.L.items())
    assert_product([L, E * s**order - A], np.eye(len(A)) * s**order - form.A, 1e-9)
    assert_product([L, B], sum(matrix * s**power for power, matrix in form.B.items()), 1e-9)


@given(generators, st.integers(1, 6), block_sizes, st.floats(0.1, 1.9))
def test_shuffle_differentiates_as_often_as_the_index(rng, dynamic, blocks, order):
    E, A, _ = dense_pencil(rng, dynamic, blocks)
    B = rng.standard_normal((len(A), 2))
    form = shuffle(E, A, B, order=order)
    assert_allclose(list(form.L), order * np.arange(max(blocks, default=0) + 1))
    assert_shuffled(form, E, A, B, order)


@given(generators, st.integers(1, 3), st.integers(1, 3))
def test_shuffle_untangles_mixed_equations_of_unrelated_orders(rng, first, second):
    parts = dense_factors(rng, 2, [first]), dense_factors(rng, 1, [second])
    P, E, A, Q = map(block_diag, *parts)
    order = np.repeat([np.sqrt(0.5), np.pi / 3], [2 + first, 1 + second])
    mixing = rng.standard_normal((order.size, order.size))
    E, A, B = rounded_product(mixing, P, E, Q), rounded_product(mixing, P, A, Q), mixing[:, :2]
    assert_shuffled(shuffle(E, A, B, order=order), E, A, B, order)


def test_shuffle_takes_a_fractional_capacitor_across_a_source():
    # x = (u, i): 3 D^0.5 u = i - u / 2 and u = e, so D^0.8 i = 3 D^1.3 e + D^0.8 e / 2.
    form = shuffle([[3, 0], [0, 0]], [[-0.5, 1], [-1, 0]], [0, 1], order=[0.5, 0.8])
    assert_allclose(list(form.B), [0, 0.8, 1.3])
    assert_allclose([matrix[1, 0] for matrix in form.B.values()], [0, 0.5, 3])
    assert_array_equal(form.A[1], [0, 0])


def test_a_nonsingular_e_is_inverted_with_exact_zeros():
    E = np.random.default_rng(0).standard_normal((5, 5))
    A = np.diag([1.0, 2, 3, 4, 5]) + np.eye(5, k=1)
    assert_allclose(shuffle(E, E @ A, None).A, A, rtol=1e-13)
    assert_allclose(weierstrass(E, E @ A).A1, A, rtol=1e-13)


def test_scalars_and_empty_pencils_work():
    empty = np.zeros((0, 0))
    assert is_regular(empty, empty)
    assert weierstrass(empty, empty).P.shape == (0, 0)
    assert shuffle(empty, empty, np.zeros((0, 2))).B[0].shape == (0, 2)
    assert shuffle(0, -2, 4, order=0.5).B[0.5] == 2
    assert not is_regular(0, 0)


def test_arguments_are_left_alone_and_results_repeat():
    E, A, _ = dense_pencil(np.random.default_rng(0), 2, [2])
    E.flags.writeable = A.flags.writeable = False
    assert_array_equal(weierstrass(E, A).Q, weierstrass(E, A).Q)
    assert_array_equal(shuffle(E, A, A).A, shuffle(E, A, A).A)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"E": np.eye(3)}, ValueError, "same shape"),
        ({"E": np.ones((2, 3))}, ValueError, "E must be a square"),
        ({"A": [[1, np.nan], [0, 1]]}, ValueError, r"A\[0, 1\] is nan"),
        ({"A": 1j * np.eye(2)}, TypeError, "A must be real"),
        ({"B": [1, 2, 3]}, ValueError, "a row for each of the 2 states"),
        ({"order": -1}, ValueError, "order must be above 0"),
        ({"order": [1e-15, 1]}, ValueError, "too far apart"),
        ({"tol": -1}, ValueError, "tol must be at least 0"),
        ({"E": 1e-200 * np.eye(2), "A": 1e200 * np.eye(2)}, fc.DivergenceError, "too large"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        shuffle(**{"E": np.eye(2), "A": np.eye(2), "B": [1, 0]} | change)
