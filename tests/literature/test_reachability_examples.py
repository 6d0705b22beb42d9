"""Examples 5.1 to 5.14 of Kaczorek and Rogowski, from the netlists in examples/book.

The two bridges are also stated as descriptor systems, straight from their Kirchhoff equations.
"""

import numpy as np
import pytest
from book import (
    C1,
    C2,
    C3,
    L1,
    L2,
    L3,
    R0,
    R1,
    R1P,
    R2,
    R2P,
    R3,
    R3P,
    R4,
    R5,
    R6,
    R12,
    R13,
    R23,
    assert_state_equations,
    book_circuit,
)
from numpy.linalg import inv, matrix_power, matrix_rank
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

ORDERS = pytest.mark.parametrize("order", [1.0, 0.7, 0.3])
T = 0.8


def controllability_matrix(system):
    return np.hstack([matrix_power(system.A, k) @ system.B for k in range(system.nstates)])


def observability_matrix(system):
    return np.vstack([system.C @ matrix_power(system.A, k) for k in range(system.nstates)])


def assert_exponentials(matrix, rates, factors=1):
    """Check a matrix against ``diag(factors exp(rates T))``."""
    assert_allclose(matrix, np.diag(factors * np.exp(np.multiply(rates, T))), rtol=1e-11)


def matrix_5_46(system):
    """Return O_p, whose being monomial makes a positive system observable."""
    outputs = system.C @ system.transition(T)
    return outputs.T @ outputs


def descriptor(storage, equations, C, order):
    """Return ``diag(storage, 0) D x = equations @ [x, helpers, u]`` as a descriptor system."""
    equations = np.array(equations, dtype=float)
    n = len(equations)
    E = np.diag(np.pad(storage, (0, n - len(storage))))
    C = np.pad(C, (0, n - len(C)))
    return fc.StateSpace(equations[:, :n], equations[:, n:], C, E=E, order=order)


def capacitor_bridge(R5, order):
    """Example 5.1, with the states u1, u2, i and the currents i1, i2."""
    R1, R2, R3, R4 = 1.0, 0.3, 0.7, 0.9
    equations = [
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 1, -1, 0],
        [-1, 0, -R1, -R2, -R3, 1],
        [0, 1, -R4, R2 + R4, 0, 0],
        [0, -1, -R5, 0, R3 + R5, 0],
    ]
    return descriptor([2.0, 3.0, 5.0], equations, [0, 1, 0], order)


def coil_bridge(R6, order):
    """Example 5.2, with the states i1, i2, i3 and the current i4."""
    R1, R2, R3, R4, R5 = 1.0, 2.0, 0.3, 0.7, 0.9
    equations = [
        [-R1, 0, R4, -R3 - R4, 1, 0],
        [0, -R2, R4, -R3 - R4, 0, 1],
        [R5, R5, 0, -R3 - R5, 0, 0],
        [R5 + R6, R5 + R6, R4 + R6, -R3 - R4 - R5 - R6, 0, 0],
    ]
    return descriptor([2.0, 3.0, 5.0], equations, [0, 0, 1], order)


@ORDERS
def test_example_5_1_a_balanced_bridge_hides_its_capacitor(order):
    assert fc.is_reachable(capacitor_bridge(2.0, order))
    assert fc.is_observable(capacitor_bridge(2.0, order))
    system = capacitor_bridge(2.1, order)
    assert_allclose(fc.is_reachable(system).witness, [0, 1, 0, 0, 0])
    zeros = fc.decoupling_zeros(system)
    assert_allclose(zeros.input, [-4.0 / (3 * 1.2 * 2.8)])
    a33 = -(1 + 0.3 * 0.9 / 1.2 + 0.7 * 2.1 / 2.8) / 5
    assert_allclose(np.poly(zeros.output), [1, -a33, 1 / (2 * 5)])
    assert zeros.input_output.size == 0
    assert_allclose(system(1 + 1j), 0, atol=1e-15)


def matrices_of_example_5_1(R5):
    left, right = R2 + R4, R3 + R5
    cross = (R3 * R4 - R2 * R5) / (left * right)
    A = [
        [0, 0, 1 / C1],
        [0, -(left + right) / (C2 * left * right), cross / C2],
        [-1 / L1, -cross / L1, -(R1 + R2 * R4 / left + R3 * R5 / right) / L1],
    ]
    return np.array(A), [0, 0, 1 / L1]


def test_example_5_1_has_the_printed_matrices():
    system = book_circuit("example_5_1").state_space("V(C2)")
    assert_state_equations(system, *matrices_of_example_5_1(R5))


def test_example_5_1_splits_into_the_printed_parts():
    system = book_circuit("example_5_1", R5=R3 * R4 / R2).state_space("V(C2)")
    (_, _, a13), (_, a22, _), (a31, _, a33) = matrices_of_example_5_1(R3 * R4 / R2)[0]
    reachable, observable = fc.reachable_decomposition(system), fc.observable_decomposition(system)
    assert (reachable.size, observable.size) == (2, 1)
    assert_allclose(reachable.system.A, [[0, a13, 0], [a31, a33, 0], [0, 0, a22]], rtol=1e-13)
    assert_array_equal(observable.transform, [[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    assert_allclose(observable.system.A, [[a22, 0, 0], [0, 0, a13], [0, a31, a33]], rtol=1e-13)


@ORDERS
def test_example_5_2_a_balanced_bridge_hides_its_coil(order):
    assert fc.is_reachable(coil_bridge(2.0, order))
    assert fc.is_observable(coil_bridge(2.0, order))
    system = coil_bridge(2.1, order)
    assert_allclose(fc.is_reachable(system).witness, [0, 0, 1, 0])
    zeros = fc.decoupling_zeros(system)
    assert_allclose(zeros.input, [-1.2 * 2.8 / (5 * 4.0)])
    shared = 1.0 * 3.0 / 4.0
    meshes = -(np.diag([1, 2]) + shared) / [[2], [3]]
    assert_allclose(np.poly(zeros.output), np.poly(meshes))


BALANCED_R6 = R4 * R5 / R3


def matrices_of_example_5_2(R6):
    total = R3 + R4 + R5 + R6
    shared = (R3 + R4) * (R5 + R6) / total
    cross = (R4 * R5 - R3 * R6) / total
    resistances = [
        [-shared - R1, -shared, cross],
        [-shared, -shared - R2, cross],
        [cross, cross, -(R3 + R5) * (R4 + R6) / total],
    ]
    inductances = [[L1], [L2], [L3]]
    return np.divide(resistances, inductances), np.eye(3, 2) / inductances


def balanced_example_5_2(order=1):
    return book_circuit("example_5_2", order=order, R6=BALANCED_R6).state_space("I(L3)")


def test_example_5_2_has_the_printed_matrices_and_the_current_5_20():
    system = book_circuit("example_5_2").state_space(["I(L3)", "I(R3)"])
    assert_state_equations(system, *matrices_of_example_5_2(R6))
    i4 = np.divide([R5 + R6, R5 + R6, R4 + R6], R3 + R4 + R5 + R6)
    assert_allclose(system.C, [[0, 0, 1], i4], rtol=1e-13)
    # D has a column for each source. The book prints one.
    assert_array_equal(system.D, np.zeros((2, 2)))
    assert fc.is_reachable(system)
    assert fc.is_observable(book_circuit("example_5_2").state_space("I(L3)"))


def test_example_5_2_has_the_printed_ranks_when_balanced():
    system = balanced_example_5_2()
    (a11, a12, _), (a21, a22, _), (_, _, a33) = matrices_of_example_5_2(BALANCED_R6)[0]
    b1, b2 = 1 / L1, 1 / L2
    assert_array_equal(system.A[[0, 1, 2, 2], [2, 2, 0, 1]], 0)
    printed = [
        [b1, 0, a11 * b1, a12 * b2, (a11**2 + a12 * a21) * b1, (a11 * a12 + a12 * a22) * b2],
        [0, b2, a21 * b1, a22 * b2, (a21 * a11 + a22 * a21) * b1, (a21 * a12 + a22**2) * b2],
        [0, 0, 0, 0, 0, 0],
    ]
    assert_allclose(controllability_matrix(system), printed, rtol=1e-13)
    assert_allclose(observability_matrix(system), [[0, 0, a33**k] for k in range(3)], rtol=1e-13)
    assert "reach 2 of 3 dimensions of the state: I(L3) stays" in fc.is_reachable(system).reason
    assert "show 1 of 3 dimensions" in fc.is_observable(system).reason


def test_example_5_2_needs_no_transform_if_a31_and_a32_are_zero():
    system = balanced_example_5_2()
    parts = fc.reachable_decomposition(system)
    assert parts.size == 2
    assert_array_equal(parts.transform, np.eye(3))
    assert_allclose(parts.system.A, system.A, rtol=1e-13)
    # The printed condition, a31 = a32, holds for a reachable bridge too.
    unbalanced = book_circuit("example_5_2").state_space()
    assert unbalanced.A[2, 0] == pytest.approx(unbalanced.A[2, 1], rel=1e-13)
    assert matrix_rank(controllability_matrix(unbalanced)) == 3


def test_example_5_2_has_the_printed_observable_part_but_not_by_the_matrix_5_17():
    system = balanced_example_5_2()
    (a11, a12, _), (a21, a22, _), (_, _, a33) = matrices_of_example_5_2(BALANCED_R6)[0]
    printed = np.array([[a33, 0, 0], [0, a22, a21], [0, a12, a11]])
    Q = np.eye(3)[::-1]
    assert_allclose(Q @ system.A @ Q.T, printed, rtol=1e-13)
    assert_array_equal(system.C @ Q.T, [[1, 0, 0]])
    # (5.17) exchanges the first two states, which leaves the output in the last place.
    assert_array_equal(system.C @ np.eye(3)[[1, 0, 2]], [[0, 0, 1]])
    parts = fc.observable_decomposition(system)
    assert parts.size == 1
    assert_array_equal(parts.system.C, [[1, 0, 0]])
    # The hidden states keep their order here, and the book reverses it.
    assert_allclose(parts.system.A, printed[np.ix_([0, 2, 1], [0, 2, 1])], rtol=1e-13)


@ORDERS
def test_example_5_2_has_a_zero_transfer_matrix_when_balanced(order):
    assert_array_equal(balanced_example_5_2(order)(1 + 1j), [[0, 0]])


def test_corollary_5_3_fails_for_the_circuit_of_example_5_8():
    system, s = book_circuit("example_5_8").state_space("V(R3)"), 1 + 1j
    assert not fc.is_reachable(system)
    assert not fc.is_observable(system)
    assert_allclose(system(s), [[0, R3 / (R3 + s * L3)]], rtol=1e-13)


def two_meshes(joined, order=1):
    """Figure 5.3, with the outputs of Example 5.6."""
    circuit = book_circuit("example_5_3", order=order, R3=R3 if joined else 0)
    return circuit.state_space(["V(R1)", "V(R2)"])


def two_nodes(joined, order=1):
    """Figure 5.7."""
    return book_circuit("example_5_7", order=order, without=[] if joined else ["R12"]).state_space()


def three_nodes(joined, order=1):
    """Figure 5.5."""
    links = [] if joined else ["R12", "R13", "R23"]
    return book_circuit("figure_5_5", order=order, without=links).state_space()


@ORDERS
@pytest.mark.parametrize(
    "circuit",
    [two_meshes, two_nodes, three_nodes],
    ids=["5.3-5.6-5.13", "5.7-5.14", "theorem 5.10"],
)
def test_a_shared_branch_spoils_all_but_positive_constructibility(circuit, order):
    apart, joined = circuit(False, order), circuit(True, order)
    assert fc.is_positive(joined)
    for check in (fc.is_reachable, fc.is_observable):
        assert check(apart, positive=True)
        assert check(joined)
        assert check(joined, positive=True).witness == ("A", 0, 1)
    assert fc.is_constructible(apart, positive=True)
    assert fc.is_constructible(joined, positive=True)


def test_example_5_3_has_the_matrices_5_31():
    A = [[-(R1 + R3) / L1, R3 / L1], [R3 / L2, -(R2 + R3) / L2]]
    assert_state_equations(two_meshes(joined=True), A, np.diag([1 / L1, 1 / L2]))


def test_example_5_4_has_the_matrices_5_36b_with_a_minus_in_the_first_entry():
    total = R0 + R1
    A = [
        [-1 / (total * C1), R0 / (total * C1)],
        [-R0 / (total * L1), -(R2 * total + R0 * R1) / (total * L1)],
    ]
    B = [[1 / (total * C1), 0], [R0 / (total * L1), 1 / L1]]
    assert_state_equations(book_circuit("example_5_4").state_space(), A, B)
    # The example's Kirchhoff equations, with the derivatives on the left.
    E = np.array([[total * C1, 0], [-R0 * C1, L1]])
    assert_allclose(E @ A, [[-1, R0], [0, -R2 - R0]], atol=1e-14)


@pytest.mark.parametrize("R", [0, 1e-9, R0, 1e9])
def test_example_5_4_is_positive_and_reachable_only_without_the_shared_resistor(R):
    circuit = book_circuit("example_5_4", R0=R)
    assert fc.is_positive(circuit) == (R == 0)
    verdict = fc.is_reachable(circuit, positive=True)
    assert verdict == (R == 0)
    assert ("the effect of state V(C1) on state I(L1)" in verdict.reason) == (R > 0)


def test_example_5_4_has_the_printed_exponential_and_gramian_without_the_shared_resistor():
    system = book_circuit("example_5_4", R0=0).state_space()
    rates = np.array([-1 / (R1 * C1), -R2 / L1])
    assert_state_equations(system, np.diag(rates), np.diag([1 / (R1 * C1), 1 / L1]))
    assert_exponentials(system.transition(T), rates)
    gramian = fc.reachability_gramian(system, T)
    printed = (1 - np.exp(2 * rates * T)) / [2 * R1 * C1, 2 * R2 * L1]
    assert_allclose(gramian, np.diag(printed), rtol=1e-13)
    assert fc.linalg.is_monomial(gramian)


def test_example_5_5_is_positively_observable():
    system = book_circuit("example_5_5").state_space()
    assert_state_equations(system, np.diag([-1 / (R1 * C1), -R2 / L1]), [1 / (R1 * C1), 1 / L1])
    assert_array_equal(fc.is_observable(system, positive=True).witness, [[0, 0], [1, 0]])


@pytest.mark.parametrize("joined", [False, True])
def test_example_5_6_is_constructible_from_the_outputs_5_54_alone(joined):
    system = two_meshes(joined)
    assert_allclose(system.C, np.diag([R1, R2]), rtol=1e-15)
    assert_array_equal(system.D, np.zeros((2, 2)))
    assert_array_equal(fc.is_constructible(system, positive=True).witness, [[0, 0], [1, 0]])


def test_example_5_6_has_the_monomial_matrix_5_55_only_if_R3_is_zero():
    apart = matrix_5_46(two_meshes(joined=False))
    assert_exponentials(apart, [-2 * R1 / L1, -2 * R2 / L2], np.square([R1, R2]))
    assert fc.linalg.is_monomial(apart)
    assert matrix_5_46(two_meshes(joined=True)).min() > 0


def node_equations(resistances, inner_resistances, capacitances, links):
    """Return the node voltages' C and D, and A and B, from (5.39) or (5.58) and (5.60)."""
    G, G_prime = np.diag(np.reciprocal(resistances)), np.diag(np.reciprocal(inner_resistances))
    G_bar = links - np.diag(np.sum(links, axis=1)) - G - G_prime
    rates = G_prime / np.reshape(capacitances, (-1, 1))
    assert (-inv(G_bar) >= 0).all()
    C, D = -inv(G_bar) @ G_prime, -inv(G_bar) @ G
    return C, D, rates @ C - rates, rates @ D


def test_theorem_5_9_has_the_printed_matrices():
    links = np.array([[0, 1 / R12, 1 / R13], [1 / R12, 0, 1 / R23], [1 / R13, 1 / R23, 0]])
    _, _, A, B = node_equations([R1, R2, R3], [R1P, R2P, R3P], [C1, C2, C3], links)
    assert_state_equations(three_nodes(joined=True), A, B)


def test_example_5_7_has_the_node_voltages_5_58_and_the_matrices_5_60():
    links = np.array([[0, 1 / R12], [1 / R12, 0]])
    C, D, A, B = node_equations([R1, R2], [R1P, R2P], [C1, C2], links)
    system = book_circuit("example_5_7").state_space(["V(1)", "V(2)"])
    assert_state_equations(system, A, B)
    assert_allclose(system.C, C, rtol=1e-13)
    assert_allclose(system.D, D, rtol=1e-13)


def test_example_5_7_is_positive_for_any_values():
    rng, circuit = np.random.default_rng(57), book_circuit("example_5_7")
    names = ["R1", "R2", "R1p", "R2p", "R12", "C1", "C2"]
    for values in 10 ** rng.uniform(-6, 6, (10, len(names))):
        assert fc.is_positive(circuit.with_values(dict(zip(names, values, strict=True))))


def test_example_5_7_has_the_matrices_5_61_without_their_leading_minus():
    G, G_prime, C = 1 / np.array([R1, R2]), 1 / np.array([R1P, R2P]), np.array([C1, C2])
    # The inverse in (5.60) is -diag(1 / (G + G')), and (5.61) loses that sign.
    a = G_prime / C / (G + G_prime) * G_prime - G_prime / C
    b = G_prime / C / (G + G_prime) * G
    assert_allclose(a, -b, rtol=1e-13)
    system = two_nodes(joined=False)
    assert_state_equations(system, np.diag(a), np.diag(b))
    assert_exponentials(system.transition(T), a)
    gramian = fc.reachability_gramian(system, T)
    assert_allclose(gramian, np.diag(b**2 * np.expm1(2 * a * T) / (2 * a)), rtol=1e-13)
    assert fc.linalg.is_monomial(gramian)
    assert_array_equal(system.C, np.eye(2))
    assert_exponentials(matrix_5_46(system), 2 * a)


def test_example_5_7_has_no_monomial_matrices_unless_G12_is_zero():
    system = two_nodes(joined=True)
    assert fc.reachability_gramian(system, T).min() > 0
    assert matrix_5_46(system).min() > 0


@pytest.mark.parametrize("positive", [False, True])
def test_examples_5_8_to_5_12_split_three_coils(positive):
    R, L = np.array([R1, R2, R3]), np.array([L1, L2, L3])
    rates = -R / L
    system = book_circuit("example_5_8").state_space("V(R3)")
    assert_state_equations(system, np.diag(rates), np.diag(1 / L)[:, [0, 2]])
    assert not fc.is_reachable(system, positive=positive)
    assert not fc.is_observable(system, positive=positive)

    parts = fc.reachable_decomposition(system, positive=positive)
    assert parts.size == 2
    assert_array_equal(parts.transform, [[1, 0, 0], [0, 0, 1], [0, 1, 0]])
    assert_allclose(parts.system.A, np.diag(rates[[0, 2, 1]]))
    assert_allclose(parts.system.B, [[1 / L[0], 0], [0, 1 / L[2]], [0, 0]])

    parts = fc.observable_decomposition(system, positive=positive)
    assert parts.size == 1
    assert_allclose(parts.system.A, np.diag(rates[[2, 0, 1]]))
    assert_array_equal(parts.system.C, [[R[2], 0, 0]])

    zeros = fc.decoupling_zeros(system, positive=positive)
    assert_allclose(zeros.input, rates[[1]])
    assert_allclose(np.sort(zeros.output), np.sort(rates[[0, 1]]))
    assert_allclose(zeros.input_output, rates[[1]])
