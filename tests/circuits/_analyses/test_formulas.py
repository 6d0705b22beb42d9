"""Impedances and mesh matrices as formulas in s."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.nodal import random_elements, signals
from scipy.special import erfcx

import fracore as fc
from fracore.circuits import CurrentSource


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


LEAK = "C1 a 0 1 | R1 a b 1u | C2 b 0 1 | R2 b 0 100G"


@given(st.integers(0, 10**6))
def test_the_formula_of_an_impedance_holds_over_twelve_decades_of_values(seed):
    rng = np.random.default_rng(seed)
    elements = random_elements(rng, decades=6, orders=(0.4, 0.75, 1.0), active=seed % 2)
    formula = fc.Circuit(elements).impedance("4", "0", fc.s)
    for s in np.array([1e-9, 1, 1e9]) * (1 + 1j):
        with mp.workdps(150):
            known = signals([*elements, CurrentSource("Ix", "0", "4")], mp.mpc(s), {"Ix": 1})
        assert formula(s) == pytest.approx(complex(known["V(4)"]), rel=1e-11, abs=1e-90)


def test_an_arc_has_its_coefficients_and_its_step_response():
    values = {"R0": 2, "R1": 4, "CPE1": 0.25, "CPE1.order": 0.5}
    arc = fc.Circuit.from_expression("R0-p(R1,CPE1)", values)
    for formula in arc.impedance("p", "0", fc.s), arc.norton("p", "0").impedance(fc.s):
        assert (formula.numerator, formula.denominator) == ({0.5: 2, 0: 6}, {0.5: 1, 0: 1})
        assert_allclose(formula.step_response([1, 4]).outputs, 6 - 4 * erfcx([1, 2]), rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "nodes", "formula"),
    [
        ("R1 a 0 3", "a0", "3"),
        ("R1 a 0 3", "aa", "0"),
        ("V1 a 0 | C1 a 0 1", "a0", "0"),
        ("L1 a b 2 order=0.8 | L2 b 0 3", "a0", "3 s + 2 s^0.8"),
        ("C1 a 0 1 | C2 a 0 3 | R1 a 0 inf", "0a", "0.25 / s"),
        ("R1 a 0 2 | V1 b 0 | R2 b c 1 | C1 c 0 1 | L1 x y 1", "a0", "2"),
    ],
)
def test_simple_ports_have_simple_formulas(text, nodes, formula):
    assert str(circuit(text).impedance(*nodes, fc.s)) == formula


def test_a_leak_beside_a_wire_is_kept():
    assert circuit(LEAK).impedance("a", "0", fc.s).dcgain() == pytest.approx(1e11, rel=1e-15)


def test_with_many_resistors_a_formula_is_right_or_warns():
    chain = " | ".join(f"Rc{k} n{k} n{k + 1} 1" for k in range(80))
    plain = circuit(f"{chain} | C1 n80 0 2 order=0.5").impedance("n0", "0", fc.s)
    assert str(plain) == "(80 s^0.5 + 0.5) / s^0.5"
    with pytest.warns(fc.AccuracyWarning, match="formula of its impedance"):
        circuit(f"{chain} | Rx n80 a 1 | {LEAK}").impedance("n0", "0", fc.s)


def test_an_open_port_has_no_formula():
    with pytest.raises(ValueError, match="from node a to node 0, so the impedance is infinite"):
        circuit("R1 a b 1 | R2 b 0 inf").impedance("a", "0", fc.s)


def test_mesh_matrices_are_arrays_of_formulas():
    text = "V1 a 0 | R1 a b 2 | C1 b m 0.5 order=0.6 | R3 m 0 5 | L1 m 0 3 order=0.8 | I1 0 m"
    mesh = circuit(text).mesh_equations()
    Z, E = mesh.Z(fc.s), mesh.E(fc.s)
    assert [[str(entry) for entry in row] for row in Z] == [
        ["(7 s^0.6 + 2) / s^0.6", "-5"],
        ["-5", "3 s^0.8 + 5"],
    ]
    assert_allclose([[entry(2j) for entry in row] for row in E], mesh.E(2j), rtol=1e-15)
    assert circuit("R1 a 0 1").mesh_equations().Z(fc.s).shape == (0, 0)


def test_another_transfer_function_takes_the_place_of_s():
    loop = circuit("R1 a 0 2 | L1 a 0 3")
    for variable in fc.s / 10, fc.s**0.5, 1 / (fc.s + 1):
        z = variable(2j)
        assert_allclose(loop.impedance("a", "0", variable)(2j), 6 * z / (2 + 3 * z), rtol=1e-14)
        assert_allclose(loop.mesh_equations().Z(variable)[0, 0](2j), 2 + 3 * z, rtol=1e-14)
