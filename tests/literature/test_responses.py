"""Time responses of the worked examples in Kaczorek and Rogowski, chapters 1 and 3."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import book_circuits
from oracles.laplace import assert_close
from scipy.special import erfcx, gamma

import fracore as fc

T = np.array([0, 0.1, 1, 4])


def build(matrices, order):
    E, A, B = matrices
    return fc.StateSpace(A, B, order=order, E=E)


def relax(A, drive, x0, order):
    """Solve D^order x = A x + drive at the times T, by the eigenvectors of A."""
    values, vectors = np.linalg.eig(A)
    z = np.outer(values, T**order)
    free = np.linalg.solve(vectors, x0)[:, None] * fc.mittag_leffler(z, order)
    forced = np.linalg.solve(vectors, drive)[:, None] * fc.mittag_leffler(z, order, order + 1)
    return (vectors @ (free + T**order * forced)).real


@pytest.mark.parametrize("a", [0.3, 0.8, 1])
def test_example_1_4(a):
    system = fc.StateSpace([[0, 1], [0, 0]], [0, 1], order=a)
    once, twice = T**a / gamma(a + 1), T ** (2 * a) / gamma(2 * a + 1)
    assert_allclose(
        system.forced_response(T, 1, [1, 1]).states, [1 + once + twice, 1 + once], 1e-12
    )
    assert_allclose(system.transition(4), [[1, once[-1]], [0, 1]], 1e-12)
    diagonal, corner = 4 ** (a - 1) / gamma(a), 4 ** (2 * a - 1) / gamma(2 * a)
    assert_allclose(system.forced_transition(4), [[diagonal, corner], [0, diagonal]], 1e-12)


def test_theorem_1_8_needs_the_gamma_function_of_k_plus_one():
    a, k = 1.6, np.arange(60)
    system = fc.StateSpace(-1, order=a, derivative="riemann-liouville")
    expected = np.sum((-1.0) ** k * 2 ** ((k + 1) * a - 2) / gamma((k + 1) * a - 1))
    assert_allclose(system.initial_response([2], [[0], [1]]).outputs, [expected], 1e-12)


def test_theorem_1_14_fails_above_order_one():
    x = fc.StateSpace(-1, order=1.5).initial_response([3], [1]).outputs
    assert_allclose(x, [-0.2999155154], atol=1e-10)


def test_example_1_5_is_a_relaxation_beside_the_input():
    system, u = build(book_circuits.example_1_5(), 0.5), 3
    states = system.forced_response(T, u, [5, 0]).states
    assert_allclose(states, [u + (5 - u) * erfcx(np.sqrt(T)), u + 0 * T], 1e-12)


def test_lemma_3_2_fails_at_a_zero_of_the_mittag_leffler_function():
    a, b = 1.35481012811201, 1.99146684283388
    assert np.abs(fc.StateSpace([[a, b], [-b, a]], order=0.5).transition(1)).max() < 1e-13


@pytest.mark.parametrize("order", [1, 0.6], ids=["3.1", "3.5 and 3.7"])
def test_the_capacitor_loop_is_one_capacitor_behind_the_resistor(order):
    R, C1, C2, C3, e1, e2 = 2.0, 0.3, 0.5, 0.7, 4.0, 1.5
    system = build(book_circuits.capacitor_loop(R, C1, C2, C3), order)
    # From rest, e2 divides at once. Then a charge q flows into C1 and into C2 beside C3.
    u3 = e2 * C2 / (C2 + C3)
    q = relax([[-(1 / C1 + 1 / (C2 + C3)) / R]], [(e1 - u3) / R], [0], order)[0]
    expected = np.array([q / C1, e2 - u3 - q / (C2 + C3), u3 + q / (C2 + C3)])
    assert_close(system.forced_response(T, [e1, e2]).states, expected, 1e-12)


@pytest.mark.parametrize("order", [1, 0.8], ids=["3.2", "3.6"])
def test_the_coil_star_follows_its_two_mesh_equations(order):
    (R1, R2, R3), (L1, L2, L3), e = (2.0, 3.0, 5.0), (0.7, 1.1, 1.3), [1, -2]
    R, L = np.diag([R1, R2]) + R3, np.diag([L1, L2]) + L3
    i1, i2 = relax(-np.linalg.solve(L, R), np.linalg.solve(L, e), [1, 2], order)
    system = build(book_circuits.coil_star(R1, R2, R3, L1, L2, L3), order)
    assert_close(system.forced_response(T, e, [1, 2, 3]).states, np.array([i1, i2, i1 + i2]), 1e-12)


def test_example_3_8_divides_a_step_first_by_the_coils_and_then_by_the_resistors():
    R1, R2, L1, L2 = 2.0, 3.0, 0.7, 1.1
    i1 = relax([[-(R1 + R2) / (L1 + L2)]], [R2 / (L1 + L2)], [L2 / (L1 + L2)], 0.7)[0]
    system = build(book_circuits.parallel_coils(R1, R2, L1, L2), 0.7)
    assert_close(system.step_response(T).states[:, 0], np.array([i1, 1 - i1]), 1e-12)


def test_example_3_9_has_mesh_currents_of_one_order_and_a_voltage_that_follows_the_sources():
    (R1, R2, R3), (L1, L2, L3), e = (2.0, 3.0, 5.0), (0.7, 1.1, 1.3), [1, 2]
    shared = np.array([[1, -1], [-1, 1]])
    R, L = np.diag([R1, R2]) + R3 * shared, np.diag([L1, L2]) + L3 * shared
    i1, i2 = relax(-np.linalg.solve(L, R), np.linalg.solve(L, e), [0, 0], 0.8)
    system = build(book_circuits.coils_and_capacitor(R1, R2, R3, L1, L2, L3), [0.8, 0.8, 0.8, 0.6])
    expected = np.array([i1, i2, i1 - i2, 3 + 0 * T])
    assert_close(system.forced_response(T, e).states, expected, 1e-12)
