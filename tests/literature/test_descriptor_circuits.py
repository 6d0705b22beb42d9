"""Every printed result of Examples 3.1 to 3.3 in Kaczorek and Rogowski, Fractional Linear Systems
and Electrical Circuits, for the netlists in examples/book.

The book multiplies its equations by other factors than fracore does. What does not depend on that
is compared with the netlist's system, and the rest with the printed pencil, which is equivalent.
"""

import numpy as np
import pytest
from folders import EXAMPLES
from numpy.linalg import det, inv, matrix_rank, solve
from numpy.testing import assert_allclose, assert_array_equal
from oracles import book_circuits
from scipy.linalg import block_diag

import fracore as fc
from fracore.linalg import is_regular, shuffle, weierstrass

# Three points fix a polynomial of the second degree.
POINTS = [0.4, -1.7, 1 + 2j]


def read(number):
    return fc.Circuit.from_file(EXAMPLES / "book" / f"example_3_{number}.cir")


def assert_same(got, expected):
    assert_allclose(got, expected, rtol=1e-12, atol=1e-12)


def assert_has_printed_equations(circuit, printed):
    system = circuit.state_space()
    ours, theirs = np.hstack([system.E, system.A, system.B]), np.hstack(printed)
    assert matrix_rank(ours) == matrix_rank(np.vstack([ours, theirs]), tol=1e-12) == 3
    assert matrix_rank(system.E) == matrix_rank(printed[0][:2]) == 2
    assert det(printed[0]) == 0
    assert is_regular(system.E, system.A)


def operate(matrix, *operations):
    """Apply the book's column operations: R[i × c] is (i, c), and R[i + j × c] is (i, j, c)."""
    result = np.array(matrix, complex)
    for i, *rest in operations:
        if len(rest) == 1:
            result[:, i - 1] *= rest[0]
        else:
            result[:, i - 1] += rest[1] * result[:, rest[0] - 1]
    return result


def operate_on_rows(matrix, *operations):
    return operate(np.transpose(matrix), *operations).T


def assert_is_weierstrass_form_but_for_a_sign(circuit, printed, P, Q, A1):
    E, A, B = printed
    assert_same(P @ E @ Q, np.diag([1, 1, 0]))
    # The book claims diag(A1, 1), for which the last row of P needs the other sign.
    assert_same(P @ A @ Q, block_diag(A1, -1))
    system = circuit.state_space()
    form = weierstrass(system.E, system.A)
    assert_array_equal(form.N, [[0]])
    # P and Q are not unique, but these products are.
    assert_same(form.Q[:, :2] @ form.A1 @ inv(form.Q)[:2], Q[:, :2] @ A1 @ inv(Q)[:2])
    assert_same(form.Q[:, :2] @ form.P[:2] @ system.B, Q[:, :2] @ P[:2] @ B)
    assert_same(form.Q[:, 2:] @ form.P[2:] @ system.B, -Q[:, 2:] @ P[2:] @ B)


class CapacitorLoop:
    """The values of Figure 3.1, and the matrices (3.14b) and (3.14c)."""

    def __init__(self, number):
        self.circuit = read(number)
        R1, C1, C2, C3 = self.values = [self.circuit.values[k] for k in ("R1", "C1", "C2", "C3")]
        C = C2 + C3
        self.printed = book_circuits.capacitor_loop(*self.values)
        self.s2 = -(C1 + C) / (R1 * C1 * C)
        self.A1 = np.array([[self.s2, 1 / C], [0, 0]])
        self.P = np.array([[1, 0, -C2 / C], [0, 1, 0], [0, 0, C2 / C]])
        self.Q = np.array(
            [[1 / (R1 * C1), 0, 0], [-1 / (R1 * C), 1 / C, C3 / C2], [1 / (R1 * C), -1 / C, 1]]
        )


class InductorStar:
    """The values of Figure 3.2, and its characteristic polynomial."""

    def __init__(self):
        self.circuit = read(2)
        self.values = [self.circuit.values[k] for k in ("R1", "R2", "R3", "L1", "L2", "L3")]
        R1, R2, R3, L1, L2, L3 = self.values
        self.printed = book_circuits.coil_star(*self.values)
        self.delta1 = L1 * (L2 + L3) + L2 * L3
        middle = R1 * (L2 + L3) + R2 * (L1 + L3) + R3 * (L1 + L2)
        self.polynomial = np.array([self.delta1, middle, R1 * (R2 + R3) + R2 * R3])


@pytest.fixture
def loop():
    return CapacitorLoop(1)


@pytest.fixture
def star():
    return InductorStar()


def test_example_3_1_has_the_pencil_3_11_and_the_determinant_3_12(loop):
    (R1, C1, C2, C3), (E, A, _) = loop.values, loop.printed
    assert_has_printed_equations(loop.circuit, loop.printed)
    for s in POINTS:
        assert_same(det(E * s - A), R1 * C1 * (C2 + C3) * s**2 + (C1 + C2 + C3) * s)
    assert_same(np.sort(loop.circuit.state_space().eigenvalues()), [loop.s2, 0])
    finding = loop.circuit.diagnose()[0]
    assert (finding.kind, finding.elements) == ("capacitor loop", ("V2", "C2", "C3"))


def test_example_3_1_by_method_1(loop):
    (R1, C1, C2, C3), (E, A, _) = loop.values, loop.printed
    C = C2 + C3
    # The last of these is printed for column 1.
    first = [(3, 2, C3 / C2), (1, 2, -C1 / C2), (1, 1 / (R1 * C1)), (2, 1 / C2)]
    for s in POINTS:
        equation_3_13 = [[s + 1 / (R1 * C1), 0, 1], [0, s, 0], [-1 / (R1 * C2), 1 / C2, C / C2]]
        assert_same(operate(E * s - A, *first), equation_3_13)
        assert not np.allclose(operate(E * s - A, *first[:3], (1, 1 / C2)), equation_3_13)
    assert_same(operate_on_rows(np.eye(3), (3, C2 / C), (1, 3, -1)), loop.P)
    assert_same(operate(np.eye(3), *first, (1, 3, 1 / (R1 * C)), (2, 3, -1 / C)), loop.Q)
    assert_is_weierstrass_form_but_for_a_sign(loop.circuit, loop.printed, loop.P, loop.Q, loop.A1)
    # (3.20)
    assert_same(np.poly(loop.A1), [1, -loop.s2, 0])


def test_example_3_1_by_method_2(loop):
    (R1, C1, C2, C3), (E, A, B) = loop.values, loop.printed
    C = C2 + C3
    assert_same(det([*E[:2], A[2]]), -R1 * C1 * C)
    system = loop.circuit.state_space()
    column = np.array([-1 / C1, 1 / C, -1 / C]) / R1
    # (3.16)
    form = shuffle(E, A, B)
    assert_same(form.A, np.outer(column, [1, 0, 1]))
    assert list(form.B) == [0, 1]
    assert_same(form.B[0], np.outer(-column, [1, 0]))
    assert_same(form.B[1], np.outer([0, C3, C2], [0, 1]) / C)
    for s in POINTS:
        assert_same(solve(s * np.eye(3) - form.A, form.B[0] + s * form.B[1]), system(s))
    # (3.21), with the eigenvalue 0 that differentiation adds.
    assert_same(np.poly(form.A), [1, -loop.s2, 0, 0])


def test_example_3_1_by_method_3(loop):
    R1, C1, C2, C3 = loop.values
    C = C2 + C3
    # (3.18b), and the equation before it.
    A = np.outer([-1 / (R1 * C1), 1 / (R1 * C)], [1, -1])
    B0, B1 = -A, np.diag([0, C3 / C])
    left = np.array([[R1 * C1, 0], [C1, C]])
    assert_same(left @ np.hstack([A, B0, B1]), [[-1, 1, 1, -1, 0, 0], [0, 0, 0, 0, 0, C3]])

    system = loop.circuit.state_space(states=["V(C1)", "V(C2)"])
    assert_array_equal([system.E, system.C], [np.eye(2)] * 2)
    assert_same(system.A, A)
    assert_same(system.D, B1)
    assert_same(system.B - system.A @ system.D, B0)
    # (3.19)
    assert_same(np.poly(system.A), [1, -loop.s2, 0])
    # (3.17): u2 + u3 = e2.
    tie = loop.circuit.state_space("V(C2)+V(C3)", states=["V(C1)", "V(C2)"])
    assert_array_equal([tie.C, tie.D], [[[0, 0]], [[0, 1]]])


def test_example_3_2_has_the_pencil_3_23_and_its_determinant(star):
    E, A, _ = star.printed
    assert_has_printed_equations(star.circuit, star.printed)
    for s in POINTS:
        assert_same(det(E * s - A), np.polyval(star.polynomial, s))
    eigenvalues = star.circuit.state_space().eigenvalues()
    assert_same(np.sort(eigenvalues), np.sort(np.roots(star.polynomial)))
    finding = star.circuit.diagnose()[0]
    assert (finding.kind, finding.elements) == ("coil cut set", ("L1", "L2", "L3"))


def test_example_3_2_by_method_1(star):
    (R1, R2, R3, L1, L2, L3), (E, A, _) = star.values, star.printed
    delta = (L2 * (L1 + L3) + L1 * L3) / (L1 * L2)
    cross1, cross2 = R3 * L1 - R1 * L3, R3 * L2 - R2 * L3
    # (3.26b) and (3.26c)
    A1 = -np.array(
        [
            [(delta * R1 * L1 + cross1) / (delta * L1**2), cross1 / (delta * L1 * L2)],
            [cross2 / (delta * L1 * L2), (delta * R2 * L2 + cross2) / (delta * L2**2)],
        ]
    )
    P = np.array([[1, 0, -cross1 / (delta * L1)], [0, 1, -cross2 / (delta * L2)], [0, 0, 1]])
    Q = [
        [(delta * L1 - L3) / L1**2, -L3 / (L1 * L2), -L3 / L1],
        [-L3 / (L1 * L2), (delta * L2 - L3) / L2**2, -L3 / L2],
        [1 / L1, 1 / L2, 1],
    ] / np.array(delta)

    first = [(3, 1, -L3 / L1), (3, 2, -L3 / L2), (1, 1 / L1), (2, 1 / L2)]
    rows = [(1, 3, -cross1 / (delta * L1)), (2, 3, -cross2 / (delta * L2))]
    last = [(1, 3, 1 / (delta * L1)), (2, 3, 1 / (delta * L2)), (3, 1 / delta)]
    for s in POINTS:
        last_row = [-1 / L1, -1 / L2, delta]
        equation_3_25 = [[s + R1 / L1, 0, cross1 / L1], [0, s + R2 / L2, cross2 / L2], last_row]
        assert_same(operate(E * s - A, *first), equation_3_25)
        upper = np.pad(s * np.eye(2) - A1, ((0, 0), (0, 1)))
        assert_same(operate_on_rows(equation_3_25, *rows), [*upper, last_row])
    assert_same(operate_on_rows(np.eye(3), *rows), P)
    assert_same(operate(np.eye(3), *first, *last), Q)
    assert_is_weierstrass_form_but_for_a_sign(star.circuit, star.printed, P, Q, A1)
    # (3.33)
    assert_same(star.delta1 * np.poly(A1), star.polynomial)


def test_example_3_2_by_method_2(star):
    (R1, R2, R3, L1, L2, L3), (E, A, B) = star.values, star.printed
    assert_same(det([*E[:2], A[2]]), -star.delta1)
    form = shuffle(E, A, B)
    # (3.28b) prints -R2 L3 in row 1 of this matrix, although (3.32) has it right.
    expected = [
        [-R1 * (L2 + L3), R2 * L3, -R3 * L2],
        [R1 * L3, -R2 * (L1 + L3), -R3 * L1],
        [-R1 * L2, -R2 * L1, -R3 * (L1 + L2)],
    ]
    assert_same(star.delta1 * form.A, expected)
    assert list(form.B) == [0]
    # It also prints L1 + L3 for the first entry here, although (3.30c) has it right.
    assert_same(star.delta1 * form.B[0], [[L2 + L3, -L3], [-L3, L1 + L3], [L2, L1]])
    for s in POINTS:
        assert_same(solve(s * np.eye(3) - form.A, form.B[0]), star.circuit.state_space()(s))
    # (3.32). The text places its extra eigenvalue 0 in (3.31).
    assert_same(star.delta1 * np.poly(form.A), [*star.polynomial, 0])


def test_example_3_2_by_method_3(star):
    R1, R2, R3, L1, L2, L3 = star.values
    system = star.circuit.state_space("I(L3)", states=["I(L1)", "I(L2)"])
    assert_array_equal(system.E, np.eye(2))
    # (3.29), and the equation after it.
    assert_array_equal([system.C, system.D], [[[1, 1]], [[0, 0]]])
    left = np.array([[L1 + L3, L3], [L3, L2 + L3]])
    assert_same(left @ system.A, [[-R1 - R3, -R3], [-R3, -R2 - R3]])
    assert_same(left @ system.B, np.eye(2))
    # (3.30b) and (3.30c)
    A = [
        [-R1 * (L2 + L3) - R3 * L2, R2 * L3 - R3 * L2],
        [R1 * L3 - R3 * L1, -R2 * (L1 + L3) - R3 * L1],
    ]
    assert_same(star.delta1 * system.A, A)
    assert_same(star.delta1 * system.B, [[L2 + L3, -L3], [-L3, L1 + L3]])
    # The polynomial of (3.31) is right. Its determinant prints R3 L1 + R1 L3, which misses it.
    assert_same(star.delta1 * np.poly(system.A), star.polynomial)
    A[1][0] = -(R3 * L1 + R1 * L3)
    assert not np.allclose(star.delta1 * np.poly(np.divide(A, star.delta1)), star.polynomial)


def test_example_3_3_has_the_printed_exponential_by_sylvesters_formula():
    loop = CapacitorLoop(3)
    R1, C1, C2, C3 = loop.values
    share = R1 * C1 / (C1 + C2 + C3)
    Z1, Z2 = np.array([[0, share], [0, 1]]), np.array([[1, -share], [0, 0]])
    assert_same([Z1, Z2], [np.eye(2) - loop.A1 / loop.s2, loop.A1 / loop.s2])
    eigenvalues, projectors = fc.linalg.spectral_projectors(loop.A1)
    by_size = np.argsort(np.abs(eigenvalues))
    assert_same(eigenvalues[by_size], [0, loop.s2])
    assert_same(projectors[by_size], [Z1, Z2])

    response = loop.circuit.transient()
    start = solve(loop.Q, [element.ic for element in loop.circuit.elements[-3:]])
    assert_same(start[2], 0)
    for t, state in zip(response.time, response.outputs.T, strict=True):
        decay = np.exp(loop.s2 * t)
        exponential = np.array([[decay, share * (1 - decay)], [0, 1]])
        assert_same(Z1 + Z2 * decay, exponential)
        # (3.35) and (3.38), with the Q1 of (3.40).
        assert_allclose(state, loop.Q[:, :2] @ exponential @ start[:2], rtol=0, atol=1e-11)


@pytest.mark.parametrize("t_final", [0.01, 0.8, 3])
@pytest.mark.parametrize(("a", "b"), [(1, 0), (0, 1), (0.4, -1.3)])
def test_example_3_3_reaches_the_states_3_41_and_no_others(t_final, a, b):
    loop = CapacitorLoop(3)
    system, target = loop.circuit.state_space(), loop.Q[:, :2] @ [a, b]
    verdict = fc.is_pointwise_complete(loop.circuit, t_final, target)
    assert verdict
    reached = system.initial_response([t_final], verdict.witness).states[:, 0]
    assert_allclose(reached, target, rtol=0, atol=1e-8)
    assert not fc.is_pointwise_complete(loop.circuit, t_final, target + loop.Q[:, 2])
