"""The matrices of the book's descriptor examples, and its appendices C and D."""

import numpy as np
import pytest
from numpy.linalg import inv, solve
from numpy.testing import assert_allclose, assert_array_equal
from oracles import book_circuits
from scipy.linalg import block_diag

import fracore as fc
from fracore.linalg import (
    drazin_inverse,
    is_regular,
    matrix_index,
    nilpotency_index,
    shuffle,
    weierstrass,
)

R, C1, C2, C3 = 2.0, 0.3, 0.5, 0.7
R1, R2, R3, L1, L2, L3 = 2.0, 3.0, 5.0, 0.7, 1.1, 1.3
DELTA = L1 * (L2 + L3) + L2 * L3


def assert_same(got, expected):
    """With no absolute tolerance, zeros must be exact."""
    assert_allclose(got, expected, rtol=1e-13, atol=0)


def test_example_1_5_has_the_printed_drazin_inverses():
    E, A, _ = book_circuits.example_1_5()
    E_bar, A_bar = solve(E - A, E), solve(E - A, A)
    assert matrix_index(E_bar) == 1
    assert_same(drazin_inverse(E_bar), [[2, 0], [0, 0]])
    assert_same(drazin_inverse(A_bar), [[-2, 0], [0, -1]])
    # The book prints diag(-2, -1) here, and so gets x2 = 2 u.
    assert_same(E_bar @ drazin_inverse(E_bar) - np.eye(2), [[0, 0], [0, -1]])


def test_example_1_5_is_a_relaxation_beside_a_state_that_equals_the_input():
    E, A, B = book_circuits.example_1_5()
    form = weierstrass(E, A)
    assert_same(form.A1, [[-1]])
    assert_same(form.Q[:, :1] @ form.P[:1] @ B, [[1], [0]])
    assert_same(-form.Q[:, 1:] @ form.P[1:] @ B, [[0], [1]])


def test_examples_3_1_and_3_5_have_a_pole_at_zero_and_one_more():
    E, A, _ = book_circuits.capacitor_loop(R, C1, C2, C3)
    assert is_regular(E, A, order=0.6)
    form = weierstrass(E, A)
    assert form.index == 1
    rate = (C1 + C2 + C3) / (R * C1 * (C2 + C3))
    assert_allclose(np.poly(form.A1), [1, rate, 0], atol=1e-14)


def test_example_3_7_is_the_same_splitting_in_other_coordinates():
    E, A, _ = book_circuits.capacitor_loop(R, C1, C2, C3)
    C = C2 + C3
    P = np.array(
        [[1 / (R * C1), 0, -C2 / (R * C1 * C)], [-1 / (R * C), 1 / C, C2 / (R * C**2)], [0, 0, -1]]
    )
    Q = np.array([[1, 0, 0], [0, 1, C3 / C], [0, -1, C2 / C]])
    A1 = np.outer([-1 / (R * C1), 1 / (R * C)], [1, -1])
    assert_allclose(P @ A @ Q, block_diag(A1, 1), atol=1e-15)
    form = weierstrass(E, A)
    assert_array_equal(form.N, [[0]])
    # P and Q are not unique, but these products are.
    assert_allclose(form.Q[:, :2] @ form.P[:2], Q[:, :2] @ P[:2], atol=1e-14)
    assert_allclose(form.Q[:, 2:] @ form.P[2:], Q[:, 2:] @ P[2:], atol=1e-14)
    assert_allclose(form.Q[:, :2] @ form.A1 @ form.P[:2], Q[:, :2] @ A1 @ P[:2], atol=1e-14)


def test_examples_3_2_and_3_6_have_the_printed_characteristic_polynomial():
    E, A, _ = book_circuits.coil_star(R1, R2, R3, L1, L2, L3)
    assert is_regular(E, A, order=0.8)
    form = weierstrass(E, A)
    middle = R1 * (L2 + L3) + R2 * (L1 + L3) + R3 * (L1 + L2)
    assert form.index == 1
    assert_same(DELTA * np.poly(form.A1), [DELTA, middle, R1 * (R2 + R3) + R2 * R3])


def test_example_3_8_has_the_polynomial_matrix_3_58():
    form = shuffle(*book_circuits.parallel_coils(R1, R2, L1, L2), order=0.7)
    L = L1 + L2
    assert list(form.L) == [0, 0.7]
    assert_same(L * form.L[0], [[1, 0], [-1, 0]])
    assert_same(L * form.L[0.7], [[0, L2], [0, L1]])
    assert_same(L * form.A, [[-R1, R2], [R1, -R2]])
    assert_same(form.B[0], [[0], [0]])
    assert_same(L * form.B[0.7], [[L2], [L1]])


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 0.8), (np.pi / 3, np.sqrt(0.5))])
def test_example_3_9_differentiates_each_equation_by_its_own_order(alpha, beta):
    E, A, B = book_circuits.coils_and_capacitor(R1, R2, R3, L1, L2, L3)
    form = shuffle(E, A, B, order=[beta, beta, beta, alpha])
    standard = [
        [-R1 * (L2 + L3), -R2 * L3, -R3 * L2],
        [-R1 * L3, -R2 * (L1 + L3), R3 * L1],
        [-R1 * L2, R2 * L1, -R3 * (L1 + L2)],
    ]
    first = np.array([[L2 + L3, L3], [L3, L1 + L3], [L2, -L1], [0, 0]])
    assert_same(DELTA * form.A, block_diag(standard, 0))
    assert set(form.L) == {0, alpha, beta}
    assert_same(DELTA * form.L[0], np.hstack([first, np.zeros((4, 2))]))
    assert_same(DELTA * form.L[beta], np.outer([-L2 * L3, L1 * L3, L1 * L2, 0], [0, 0, 1, 0]))
    assert_same(form.L[alpha], np.diag([0, 0, 0, 1]))
    # (3.76a) takes e1 to the order beta, but both sources need the capacitor's order.
    assert set(form.B) == {0, alpha}
    assert_same(DELTA * form.B[0], first)
    assert_same(form.B[alpha], [[0, 0], [0, 0], [0, 0], [1, 1]])


def test_theorem_3_8_does_not_extend_to_a_loop_of_capacitors_of_different_orders():
    E, A, B = book_circuits.capacitor_loop()
    assert is_regular(E, A, order=[0.5, 0.6, 0.9])
    with pytest.raises(ValueError, match="states of different orders"):
        shuffle(E, A, B, order=[0.5, 0.6, 0.9])


def test_equation_3_88b_needs_another_factor():
    E, A, _ = book_circuits.parallel_coils(R1, R2, L1, L2)
    factor = (R1 + R2) / (L1 + L2) ** 2
    assert_same(drazin_inverse(solve(-A, E)), factor * np.array([[L1, -L2], [-L1, L2]]))


def test_a_loop_of_voltage_sources_refutes_theorems_3_2_and_3_13():
    # x = (u, i1, i2): C D^a u = i1 + i2, u = e1 and u = e2.
    E, A = np.diag([1.0, 0, 0]), [[0, 1, 1], [-1, 0, 0], [-1, 0, 0]]
    assert not is_regular(E, A)
    with pytest.raises(fc.IrregularPencilError, match="loop of voltage sources"):
        weierstrass(E, A)


def test_a_cut_set_of_current_sources_refutes_them_too():
    # x = (i, v1, v2): L D^b i = v1 - v2, i = j1 and i = j2.
    assert not is_regular(np.diag([1.0, 0, 0]), [[0, 1, -1], [-1, 0, 0], [-1, 0, 0]])


def test_lemmas_c_1_and_c_2_and_remark_c_1_give_the_index_two():
    rng = np.random.default_rng(0)
    border, corner = np.zeros((2, 6, 6))
    border[[0, -1], 1:-1] = rng.standard_normal((2, 4))
    corner[:3, 3:] = rng.standard_normal((3, 3))
    assert [nilpotency_index(A) for A in (border, corner, border.T, corner.T)] == [2] * 4
    # Not "for any values", though.
    assert nilpotency_index(0 * border) == 1


def test_lemmas_c_3_and_c_4_rule_out_a_nonzero_diagonal():
    assert nilpotency_index(np.diag([0, 1e-20, 0])) is None
    assert nilpotency_index(np.triu(np.ones((4, 4)), 1) + np.diag([0, 0, 1e-20, 0])) is None


def test_procedure_c_2_1_holds_for_index_one_only():
    V, W = np.array([[1.0, 2], [0, 1], [3, -1]]), np.array([[2.0, 0, 1], [1, 1, -2]])
    assert_allclose(drazin_inverse(V @ W), V @ inv(W @ V @ W @ V) @ W, atol=1e-15)

    V, W = np.eye(3, 2), np.array([[2.0, 0, 0], [0, 0, 1]])
    assert np.linalg.det(W @ V @ W @ V) == 0
    assert matrix_index(V @ W) == 2
    assert_same(drazin_inverse(V @ W), np.diag([0.5, 0, 0]))


def test_lemma_d_1_holds_for_the_capacitor_loop():
    E, A, _ = book_circuits.capacitor_loop()
    E, F = solve(E - A, E), solve(E - A, A)
    ED, FD = drazin_inverse(E), drazin_inverse(F)
    algebraic = np.eye(3) - E @ ED
    assert np.trace(algebraic) == pytest.approx(1)
    for left, right in [(FD, E), (ED, F), (FD, ED)]:
        assert_allclose(left @ right, right @ left, atol=1e-13)
    assert_allclose(algebraic @ F @ FD, algebraic, atol=1e-13)
    assert_allclose(algebraic @ E @ FD, 0, atol=1e-13)
