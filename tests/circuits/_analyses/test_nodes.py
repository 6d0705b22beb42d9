"""Node equations, as admittances and by the book's node method."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.nodal import random_elements, signals

import fracore as fc

S = 0.3 + 2j
seeds = st.integers(0, 10**6)


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


def random_circuit(seed):
    rng = np.random.default_rng(seed)
    return fc.Circuit(random_elements(rng, orders=(0.4, 1.0, 1.3), active=seed % 2))


def gains(whole, names):
    """Return the gains at S from V1 and I1 to some signals, by nodal analysis in high precision."""
    ends = {f"V({e.name})": (f"V({e.a})", f"V({e.b})") for e in whole.elements if e.name[0] == "C"}
    result = np.zeros((len(names), 2), complex)
    for column, source in enumerate(["V1", "I1"]):
        with mp.workdps(60):
            known = signals(whole.elements, mp.mpc(S), {source: 1}) | {"V(0)": 0}
            known |= {name: known[a] - known[b] for name, (a, b) in ends.items()}
        result[:, column] = [known[name] for name in names]
    return result


def assert_sums_to_zero(*products):
    total = sum(matrix @ values for matrix, values in products)
    size = sum(np.abs(matrix) @ np.abs(values) for matrix, values in products)
    assert (np.abs(total) <= 1e-14 * size + 1e-40).all()


@given(seeds)
def test_the_node_voltages_are_the_one_solution_of_the_admittance_form(seed):
    whole = random_circuit(seed)
    assume("H1" not in whole.values)
    equations = whole.node_equations()
    V = gains(whole, [f"V({node})" for node in equations.nodes])
    assert_sums_to_zero((equations.Y(S), V), (equations.J(S), -np.eye(2)))
    assert np.linalg.matrix_rank(equations.Y(S)) == len(V)
    if not seed % 2:
        assert_allclose(equations.Y(S), equations.Y(S).T, rtol=1e-15)


@given(seeds)
def test_the_states_and_the_free_nodes_satisfy_the_node_method(seed):
    whole = random_circuit(seed)
    assume("capacitor loop" not in {finding.kind for finding in whole.diagnose()})
    e = whole.node_equations()
    x, v = gains(whole, e.states), gains(whole, [f"V({node})" for node in e.free_nodes])
    rates = np.diag(S ** whole.state_space().order[: len(x)])
    assert_sums_to_zero((e.G, v), (e.F, x), (e.H, np.eye(2)))
    assert_sums_to_zero((e.A_r, x), (e.A_n, v), (e.B_m, np.eye(2)), (rates, -x))
    if not seed % 2:
        assert (e.G - np.diag(e.G.diagonal()) >= 0).all()


def test_each_element_stamps_its_admittance():
    pi = circuit(
        "V1 in 0 | C1 in a 3 order=0.5 | L1 a b 0.25 order=0.8 | R1 b 0 2 | I1 0 b | G1 b 0 a 0 7"
    )
    equations, s = pi.node_equations(), np.array([[1j, 2.0, 3 - 1j]])
    C, L, one = 3 * s**0.5, 4 / s**0.8, s**0
    assert (equations.nodes, equations.sources) == (("a", "b"), ("V1", "I1"))
    assert repr(equations) == "<NodeEquations: 2 nodes a and b>"
    assert_allclose(equations.Y(s), [[C + L, -L], [7 - L, L + 0.5]], rtol=1e-15)
    assert_allclose(equations.J(s), [[C, 0 * one], [0 * one, one]], rtol=1e-15)
    assert equations.Y(0)[0, 0] == np.inf
    assert str(equations.Y(fc.s)[0, 0]) == "(3 s^1.3 + 4) / s^0.8"
    assert str(equations.J(fc.s)[0, 0]) == "3 s^0.5"
    assert_array_equal(pickle.loads(pickle.dumps(equations)).G, equations.G)


def test_figure_2_3_of_the_book_has_the_matrices_of_its_equations_2_28():
    G1, G2, G3, G4, G5, G6 = 2, 4, 5, 8, 10, 20
    equations = circuit(
        "R1 1 a 0.5 | R6 1 2 0.05 | R3 1 3 0.2 | C1 a 0 0.5 | V2 e 0 | R2 e b 0.25 | C2 b 3 2 | "
        "V4 m 3 | R4 m 2 0.125 | R5 2 0 0.1"
    ).node_equations()
    assert equations.free_nodes == ("1", "2", "3")
    # (2.28b) prints G2 for the G6 in the first entry, although (2.27b) has it right.
    G = [[-G1 - G3 - G6, G6, G3], [G6, -G4 - G5 - G6, G4], [G3, G4, -G2 - G3 - G4]]
    assert_array_equal(equations.G, G)
    assert_array_equal(equations.F, [[G1, 0], [0, 0], [0, -G2]])
    assert_array_equal(equations.H, [[0, 0], [0, G4], [G2, -G4]])
    assert_array_equal(equations.A_r, np.diag([-G1 / 0.5, -G2 / 2]))
    assert_array_equal(equations.A_n, [[G1 / 0.5, 0, 0], [0, 0, -G2 / 2]])
    assert_array_equal(equations.B_m, [[0, 0], [G2 / 2, 0]])


def test_coupled_inductors_stamp_the_inverse_of_their_inductance_matrix():
    pair = circuit("L1 a 0 1 order=0.7 | L2 b 0 4 order=0.7 | K1 L1 L2 0.25").node_equations()
    assert_allclose(pair.Y(S) * S**0.7, np.linalg.inv([[1, 0.5], [0.5, 4]]), rtol=1e-14)


def test_shorts_join_nodes_and_open_circuits_drop_out():
    text = "I1 0 a | R1 a b 0 | L1 b c 0 | R2 c 0 2 | R3 c 0 inf | C1 c 0 0 | C2 x y 3 | R4 x y 1"
    equations = circuit(text).node_equations()
    assert (equations.nodes, equations.free_nodes) == (("c", "y"), ("c",))
    assert equations.states == ("V(C2)",)
    assert_allclose(equations.Y(S), np.diag([0.5, 1 + 3 * S]))
    assert_array_equal([equations.G, equations.H, equations.A_r], [[[-0.5]], [[1]], [[-1 / 3]]])


def test_a_circuit_may_have_no_unknown_node():
    equations = circuit("V1 a 0 | R1 a 0 1").node_equations()
    assert repr(equations) == "<NodeEquations: 0 nodes>"
    assert (equations.Y([1, 2]).shape, equations.J(fc.s).shape) == ((0, 0, 2), (0, 1))
    assert (equations.G.shape, equations.B_m.shape) == ((0, 0), (0, 1))


def test_an_inductor_cut_set_makes_g_singular():
    assert_array_equal(circuit("V1 a 0 | L1 a b 1 | L2 b 0 1").node_equations().G, [[0]])


def test_a_capacitor_loop_has_only_the_admittance_form():
    equations = circuit("R1 a 0 1 | C1 a 0 1 | C2 a 0 2").node_equations()
    assert_allclose(equations.Y(S), [[1 + 3 * S]])
    with pytest.raises(ValueError, match=r"fails at C[12]; look for a capacitor loop"):
        _ = equations.G


def test_a_voltage_that_follows_a_capacitors_current_leaves_only_the_node_method():
    equations = circuit("I1 0 a | C1 a b 2 | R1 a 0 1 | H1 b 0 C1 3").node_equations()
    assert_allclose([equations.A_r, equations.B_m], [[[-1 / 8]], [[1 / 8]]])
    with pytest.raises(ValueError, match=r"fails at C1; .* H source"):
        equations.Y(S)


def test_a_coupling_of_one_and_a_loop_of_sources_are_refused():
    equations = circuit("R1 a 0 1 | L1 a 0 1 | L2 b 0 4 | R2 b 0 1 | K1 L1 L2 1").node_equations()
    with pytest.raises(ValueError, match=r"fails at L[12]; look for a coupling of 1"):
        equations.Y(S)
    with pytest.raises(fc.IrregularPencilError, match="V1 and V2"):
        circuit("V1 a 0 | V2 a 0").node_equations()
