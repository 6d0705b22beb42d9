"""Example 2.7 and chapter 6 of Kaczorek and Rogowski. Their state gains have the other sign."""

from math import gamma

import numpy as np
import pytest
from book import C1, C2, L1, L2, R0, R1, R2, R3, book_circuit
from numpy.linalg import matrix_rank
from numpy.testing import assert_allclose, assert_array_equal
from oracles.book_circuits import capacitor_loop, parallel_coils

import fracore as fc

# The elements that the book gives no index.
R, L, C = R1, L1, C1
TIMES = np.array([0.1, 1.0, 7.0])


def determinants(system):
    points = [0, 0.3 + 1j, -2 + 0.5j, 30j]
    return [np.linalg.det(system.E * complex(s) ** system.order - system.A) for s in points]


def assert_straight_lines(system, K):
    closed, x0 = system.state_feedback(K), np.arange(1.0, system.nstates + 1)
    assert closed.A.any()
    assert_allclose(closed.A @ closed.A, 0, atol=1e-13)
    expected = x0[:, None] + np.outer(closed.A @ x0, TIMES)
    assert_allclose(closed.initial_response(TIMES, x0).states, expected, rtol=1e-10, atol=1e-10)


def test_example_2_7():
    system = book_circuit("example_2_6").state_space()
    a1, a2, a3, a4 = 0.5, 1.5, 6.0, 7.0
    wanted = np.array(system.A)
    wanted[[2, 3, 2, 3], [0, 1, 3, 2]] = a1 / L1, a2 / L2, a3 / L1, a4 / L2
    K = fc.assign_feedback(system, wanted)
    assert_allclose(-K, [[a1 + 1, 0, 0, a3 - R3], [0, a2 + 1, a4 - R3, 0]], rtol=1e-14)
    assert fc.is_positive(system.state_feedback(K))
    assert not fc.is_positive(system)
    assert_allclose(-fc.metzler_feedback(system), np.eye(2, 4), rtol=1e-14)
    # A capacitor that only charges cannot come to rest.
    with pytest.raises(fc.InfeasibleError, match=r"no gain exists.*unstable or marginal"):
        fc.metzler_feedback(system, stable=True)


def two_meshes():
    A = [[-(R1 + R3) / L1, R3 / L1], [R3 / L2, -(R2 + R3) / L2]]
    return A, np.diag([1 / L1, 1 / L2])


def example_6_2():
    # (6.14), with the derivatives on the left.
    E = [[L, 0, 0], [0, -R1 * C1, R1 * C2], [0, -R1 * C1, (R1 + R2) * C2]]
    A, B = [[0, -1, 0], [-R1, 1, 0], [-R1, 0, -1]], [[1, 0, 1], [0, 1, 0], [0, 0, 1]]
    return np.linalg.solve(E, A), np.linalg.solve(E, B)


def series_circuit():
    return [[0, 1 / C], [-1 / L, -R / L]], [0, 1 / L]


def coils_on_a_capacitor(sources=2):
    A = [[-R1 / L1, 0, -1 / L1], [0, -R2 / L2, -1 / L2], [1 / C, 1 / C, 0]]
    return A, np.array([[1 / L1, 0, 1 / L1], [0, 1 / L2, 1 / L2], [0, 0, 0]])[:, :sources]


def capacitors_on_a_coil():
    # (6.29), with i1 = (e1 - u1 - u2) / R1.
    A = [[0, 1, 1], [-1, -1 / R1 - 1 / R2, -1 / R1], [-1, -1 / R1, -1 / R1 - 1 / R3]]
    B = [[0, 0, 0], [1 / R1, 1 / R2, 0], [1 / R1, 0, 1 / R3]]
    return np.divide(A, [[L], [C1], [C2]]), np.divide(B, [[L], [C1], [C2]])


MATRICES = {
    "example_5_3": two_meshes(),
    "example_6_2": example_6_2(),
    "figure_2_6": series_circuit(),
    "example_6_4": coils_on_a_capacitor(),
    "example_6_5": coils_on_a_capacitor(3),
    "example_6_6": capacitors_on_a_coil(),
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_circuits_of_section_6_1_follow_their_kirchhoff_equations(name):
    system = book_circuit(name).state_space()
    assert_allclose(np.hstack([system.A, system.B]), np.column_stack(MATRICES[name]), atol=1e-14)


@pytest.mark.parametrize(
    ("name", "wanted", "printed"),
    [
        ("example_5_3", [[0, 4], [0, 0]], [[R1 + R3, 4 * L1 - R3], [-R3, R2 + R3]]),
        ("example_5_3", [[0, 0], [4, 0]], [[R1 + R3, -R3], [4 * L2 - R3, R2 + R3]]),
        (
            "example_6_2",
            [[0, 4, 0], [0, 0, 0], [0, 6, 0]],
            [
                [-R1, 1 + 4 * L - (R1 + R2) * C2 * 6, -1],
                [R1, -1 + R1 * C2 * 6, 0],
                [R1, (R1 + R2) * C2 * 6, 1],
            ],
        ),
        ("figure_2_6", [[0, 1 / C], [0, 0]], [[1, R]]),
        (
            "example_6_4",
            [[0, 0, 0], [0, 0, 0], [1 / C, 1 / C, 0]],
            [[R1, 0, 1], [0, R2, 1]],
        ),
    ],
    ids=["6.1a", "6.1b", "6.2", "6.3", "6.4"],
)
def test_examples_6_1_to_6_4_have_the_printed_gains(name, wanted, printed):
    system = book_circuit(name, order=1).state_space()
    K = fc.assign_feedback(system, wanted)
    assert_allclose(-K, printed, rtol=1e-13, atol=1e-14)
    assert_straight_lines(system, K)
    designed = fc.nilpotent_feedback(system)
    assert_straight_lines(system, designed)
    if system.ninputs < system.nstates:
        assert_allclose(-designed, printed, rtol=1e-14)


@pytest.mark.parametrize("name", ["example_6_5", "example_6_6"])
def test_examples_6_5_and_6_6_need_no_regular_B(name):
    system = book_circuit(name).state_space()
    assert matrix_rank(system.B) == 2
    assert_straight_lines(system, fc.nilpotent_feedback(system))


def assert_same_equations(name, printed):
    """Check that a netlist gives combinations of the printed rows.

    The gains below are for the printed rows, since a determinant depends on their scaling.
    """
    systems = book_circuit(name).state_space(), printed
    ours, theirs = (np.hstack([system.E, system.A, system.B]) for system in systems)
    assert matrix_rank(ours) == matrix_rank(np.vstack([ours, theirs]), tol=1e-12) == printed.nstates


def series_capacitors(order):
    return fc.StateSpace([[0, 1 / R], [-1, -1]], [0, 1], order=order, E=[[C1, -C2], [0, 0]])


@pytest.mark.parametrize("order", [1, 0.6], ids=["6.7", "6.10"])
def test_examples_6_7_and_6_10(order):
    assert_same_equations("example_6_7", series_capacitors(order))
    k1, k2 = -fc.zeroing_feedback(series_capacitors(order), gamma=2.5)[0]
    assert_allclose([(1 - k1) / R, k2], [2.5, (C1 + C2 * (1 - k1)) / C1], rtol=1e-9)


@pytest.mark.parametrize("order", [1, 0.6], ids=["6.8", "6.11"])
def test_examples_6_8_and_6_11(order):
    E, A, B = parallel_coils(R1, R2, L1, L2)
    system = fc.StateSpace(A, B, order=order, E=E)
    assert_same_equations("example_6_8", system)
    K = fc.zeroing_feedback(system, gamma=-0.3)
    assert_allclose(-K[0], np.linalg.solve([[L2, L1], [R2, R1]], [L1 + L2, R1 + R2 + 0.3]), 1e-9)
    assert system.state_feedback(K).eigenvalues().size == 0


def test_theorem_6_7_zeroes_the_state_only_at_order_1():
    x0 = [2.0, -1.0]
    K = fc.zeroing_feedback(series_capacitors(1))
    closed = series_capacitors(1).state_feedback(K)
    with pytest.warns(UserWarning, match="Dirac"):
        assert_allclose(closed.initial_response(TIMES, x0).states, 0, atol=1e-12)
    # X(s) = adj(M) s^(α-1) E x0, where only the first row of E x0 is not zero.
    charge, row = C1 * x0[0] - C2 * x0[1], -closed.A[1]
    tail = np.outer([row[1], -row[0]], charge * TIMES**-0.6 / gamma(0.4))
    assert np.abs(tail).min() > 0.01
    fractional = series_capacitors(0.6).state_feedback(K)
    assert_allclose(fractional.initial_response(TIMES, x0).states, tail, rtol=1e-9)


def example_6_9(corner):
    E = [[0, 2, 1, 0], [0, 1, -1, 2], [0, 0, 1, -1], [0, 0, 0, 1]]
    A = [[1, -1, 0, 1], [0, 1, 2, 0], [0, -1, 1, -1], [0, 0, 2, 1]]
    return fc.StateSpace(A, np.eye(4, 2), [[0.5, 1, 3, -2], [2.5, 3, 4, corner]], order=1, E=E)


def test_example_6_9_as_printed_has_no_solution():
    system = example_6_9(-1)
    with pytest.raises(fc.IrregularPencilError):
        system.output_feedback([[-1, 1], [1, 0]])
    with pytest.raises(fc.InfeasibleError, match="no gain exists") as caught:
        fc.zeroing_feedback(system, output=True)
    assert caught.value.proven
    assert_allclose(determinants(system.state_feedback(fc.zeroing_feedback(system))), 1, 1e-8)


def test_example_6_9_holds_with_one_entry_corrected():
    system = example_6_9(0)
    assert_allclose(determinants(system.output_feedback([[-1, 1], [1, 0]])), 1, rtol=1e-9)
    F = fc.zeroing_feedback(system, output=True)
    assert_allclose(determinants(system.output_feedback(F)), 1, rtol=1e-8)


def test_example_6_12():
    E = [[C1, -C2, 0, 0], [0, 0, 0, 0], [0, 0, L1, -L2], [0, 0, 0, 0]]
    A = [[0, 1 / R0, -1, 0], [-1, -1, 0, 0], [0, -1, -R1, R2], [0, 0, -1, -1]]
    system = fc.StateSpace(A, np.eye(4)[:, [1, 3]], order=[0.6, 0.6, 0.85, 0.85], E=E)
    assert_same_equations("example_6_12", system)
    closed = system.state_feedback(fc.zeroing_feedback(system, gamma=3))
    assert_allclose(determinants(closed), 3, rtol=1e-9)
    assert_array_equal(closed.poles(), [])
    # The gain (6.72).
    a1, a2, d = 0.8, 1.3, R1 * L2 - R2 * L1
    k = 1 - a1 * R0, 1 + R0 * C2 * a1 / C1, 1 + L1 * a2 / d, 1 - L2 * a2 / d
    printed = system.state_feedback(-np.array([[*k[:2], 0, 0], [0, 0, *k[2:]]]))
    assert_allclose(determinants(printed), a1 * a2 + (1 - k[0]) * (1 - k[3]), rtol=1e-10)


@pytest.mark.parametrize("order", [1, 0.6], ids=["6.6", "6.9"])
def test_remarks_6_6_and_6_9_the_charge_of_a_node_cannot_be_zeroed(order):
    E, A, B = capacitor_loop()
    with pytest.raises(fc.InfeasibleError, match=r"no gain exists.*out of reach"):
        fc.zeroing_feedback(fc.StateSpace(A, B, order=order, E=E))
