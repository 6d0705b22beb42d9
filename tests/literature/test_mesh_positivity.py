"""Section 2.2.2 of Kaczorek and Rogowski: Figure 2.4 with (2.36), and Example 2.3.

The book calls both circuits positive, and `is_positive` does not. The book's matrices are positive
too, but Figure 2.4 has one more state than they have, and Example 2.3 has other inputs.
"""

from itertools import product

import numpy as np
import pytest
from book import (
    BETA,
    L1,
    L2,
    L3,
    R1,
    R2,
    R3,
    R4,
    R5,
    R6,
    R7,
    R8,
    assert_state_equations,
    book_circuit,
)
from numpy.testing import assert_allclose
from scipy.linalg import expm

import fracore as fc

TIMES = np.geomspace(1e-3, 10, 9)


def in_all_directions(circuit):
    """Yield the circuit's system for each choice of the directions of its states and sources."""
    system = circuit.state_space()
    for signs in product([1, -1], repeat=system.nstates + system.ninputs):
        x, u = np.split(np.array(signs), [system.nstates])
        E, A = (x[:, None] * matrix * x for matrix in (system.E, system.A))
        yield fc.StateSpace(A, x[:, None] * system.B * u, E=E, order=system.order)


def step_at_order_1(A, B, t):
    return np.linalg.solve(A, (expm(A * t) - np.eye(len(A))) @ B)


def equation_2_35(L1=L1, L2=L2, L3=L3):
    determinant = L1 * (L2 + L3) + L2 * L3
    A = [
        [-L2 * (R1 + R3) - L3 * R1, L2 * R3 - L3 * R2],
        [L1 * R3 - L3 * R1, -L1 * (R2 + R3) - L3 * R2],
    ]
    return np.divide(A, determinant), np.divide([[L2 + L3, L3], [L3, L1 + L3]], determinant)


def in_mesh_currents(circuit):
    """Substitute i3 = i1 - i2 in the differential equations of Figure 2.4."""
    system = circuit.state_space()
    rows, currents = system.E.any(axis=1), np.array([[1, 0], [0, 1], [1, -1]])
    E, A = system.E[rows] @ currents, system.A[rows] @ currents
    return fc.StateSpace(A, system.B[rows], E=E, order=BETA)


@pytest.mark.parametrize(
    ("inductances", "negative_entry"),
    [
        ({}, None),
        ({"L1": 2.0, "L2": 3.0, "L3": 5.0}, None),
        ({"L2": 0.7}, ("A", 0, 1)),
        ({"L1": 0.5}, ("A", 1, 0)),
    ],
    ids=["both hold", "both are equalities", "the first fails", "the second fails"],
)
def test_2_36_is_the_condition_for_the_mesh_currents(inductances, negative_entry):
    meshes = in_mesh_currents(book_circuit("figure_2_4", **inductances))
    A, B = equation_2_35(**inductances)
    assert_allclose(meshes.E @ A, meshes.A, rtol=1e-13, atol=1e-14)
    assert_allclose(meshes.E @ B, meshes.B, rtol=1e-13, atol=1e-14)
    verdict = fc.is_positive(meshes)
    assert verdict == (negative_entry is None)
    assert verdict or verdict.witness == negative_entry


def test_under_2_36_the_sources_keep_both_mesh_currents_nonnegative():
    assert L2 * R3 >= L3 * R2
    assert L1 * R3 >= L3 * R1
    system = book_circuit("figure_2_4").state_space(["I(L1)", "I(L2)"])
    assert_allclose(system(1 + 2j), fc.StateSpace(*equation_2_35(), order=BETA)(1 + 2j), rtol=1e-13)
    assert fc.is_externally_positive(system)


def test_under_2_36_the_third_current_still_turns_negative():
    verdict = fc.is_positive(book_circuit("figure_2_4"))
    assert not verdict
    assert "input V2" in verdict.reason
    assert "state I(L3)" in verdict.reason
    current = book_circuit("figure_2_4", order=1).transient(TIMES, uic=True)["I(L3)"]
    expected = [[1, -1] @ step_at_order_1(*equation_2_35(), t)[:, 1] for t in TIMES]
    assert_allclose(current, expected, rtol=1e-9)
    assert current.max() < 0


@pytest.mark.parametrize("name", ["figure_2_4", "example_2_3"])
def test_no_choice_of_directions_makes_the_circuit_positive(name):
    assert not any(map(fc.is_positive, in_all_directions(book_circuit(name))))


# (2.39c), and (2.41b) with P for a prime.
R11, R22, R33, R44 = R1 + R3 + R7, R2 + R5 + R6, R6 + R7 + R8, R3 + R4 + R5
R13, R14, R23, R24 = R7, R3, R6, R5
P11 = R11 - R13**2 / R33 - R14**2 / R44
P22 = R22 - R23**2 / R33 - R24**2 / R44
P12 = R13 * R23 / R33 + R14 * R24 / R44
# The coefficients of e3, e4 and e8 in the mesh sources, and in the book's two inputs.
E11, E33, E44 = np.array([[1, 0, 0], [0, 0, 1], [-1, 1, 0]])
INPUTS = np.array([E11 + R13 / R33 * E33 + R14 / R44 * E44, R23 / R33 * E33 + R24 / R44 * E44])
# (2.42b) and (2.43).
A = np.array([[-P11 / L1, P12 / L1], [P12 / L2, -P22 / L2]])
B = np.diag([1 / L1, 1 / L2])
C = np.array([[R1, 0], [R8 * R13 / R33, R8 * R23 / R33]])


def test_example_2_3_has_the_mesh_equations_2_39():
    s = 0.7 + 1.2j
    Z = [
        [R11 + s**BETA * L1, 0, -R13, -R14],
        [0, R22 + s**BETA * L2, -R23, -R24],
        [-R13, -R23, R33, 0],
        [-R14, -R24, 0, R44],
    ]
    currents = book_circuit("example_2_3").state_space(["I(L1)", "I(L2)", "I(R8)", "I(R4)"])(s)
    assert_allclose(Z @ currents, [E11, np.zeros(3), E33, E44], atol=1e-14)


def test_example_2_3_has_the_currents_2_40_with_i3_in_place_of_the_first_i1():
    system = book_circuit("example_2_3").state_space(["I(R8)", "I(R4)"])
    assert_allclose(system.C, [[R13 / R33, R23 / R33], [R14 / R44, R24 / R44]], rtol=1e-13)
    assert_allclose(system.D, [E33 / R33, E44 / R44], rtol=1e-13)


def test_example_2_3_has_the_matrices_2_42b_and_2_43():
    system = book_circuit("example_2_3").state_space(["V(R1)", "V(R8)"])
    # A[1, 0] is positive, as (2.42b) has it. The minus before R'21 in (2.41a) is a slip.
    assert_state_equations(system, A, B @ INPUTS)
    assert_allclose(system.C, C, rtol=1e-13)
    # The book's y2 is V(R8) less this direct term, which leaves D = 0.
    assert_allclose(system.D, [np.zeros(3), R8 / R33 * E33], rtol=1e-13)


def test_example_2_3_is_positive_in_the_inputs_of_the_book():
    assert fc.is_positive(fc.StateSpace(A, B, C, order=BETA))


def test_example_2_3_is_not_positive_in_its_sources():
    verdict = fc.is_positive(book_circuit("example_2_3"))
    assert verdict.witness == ("B", 1, 0)
    assert verdict.reason.startswith(f"B[1, 0] = {-R5 / (R44 * L2):.6g} is negative.")
    assert verdict.reason.endswith("the effect of input V3 on state I(L2).")
    current = book_circuit("example_2_3", order=1).transient([0.01], uic=True)["I(L2)"]
    assert_allclose(current, step_at_order_1(A, B @ INPUTS, 0.01)[1, 0], rtol=1e-9)
    assert current < 0


def test_example_2_3_is_positive_while_e4_is_at_least_e3():
    system = book_circuit("example_2_3").state_space(["V(R1)", "V(R8)"])
    # The inputs become e3, e4 - e3 and e8.
    sources = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1]])
    B, D = system.B @ sources, system.D @ sources
    assert fc.is_positive(fc.StateSpace(system.A, B, system.C, D=D, order=BETA))
