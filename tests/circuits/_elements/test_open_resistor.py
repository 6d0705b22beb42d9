"""An infinite resistance: the circuit behaves as if the resistor were removed."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import spice
from oracles.laplace import assert_close
from oracles.nodal import random_elements
from scipy.special import erfcx

import fracore as fc
from fracore.circuits import VCCS, Resistor


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


LAG = circuit("V1 in 0 3 AC 1 | R1 in out 2 | C1 out 0 0.5 order=0.5 | R2 out 0 inf")


@given(st.integers(0, 10**6))
def test_an_open_resistor_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    elements = random_elements(rng, orders=(0.6, 1.0))
    a, b = map(str, rng.choice(5, 2, replace=False))
    plain, opened = fc.Circuit(elements), fc.Circuit([*elements, Resistor("Rx", a, b, np.inf)])
    s = 0.3 + 2j
    assert_close(opened.state_space()(s), plain.state_space()(s), 1e-12)
    assert_close(opened.ac([1.0]).magnitude, plain.ac([1.0]).magnitude, 1e-12)
    assert_allclose(opened.impedance(a, b, s), plain.impedance(a, b, s), rtol=1e-12)
    assert_array_equal(opened.mesh_equations().Z(s), plain.mesh_equations().Z(s))
    # The sparse solve finds this current together with the others, and so rounds it like them.
    assert abs(opened.ac([1.0])["I(Rx)"]) <= 1e-15 * plain.ac([1.0]).magnitude.max()


def test_a_capacitor_with_no_leak_charges_fully():
    t = np.logspace(-3, 3, 7)
    response = LAG.transient(t, uic=True)
    assert_allclose(response["V(R2)"], 3 * (1 - erfcx(np.sqrt(t))), rtol=1e-11)
    assert not response["I(R2)"].any()
    assert LAG.operating_point()["V(out)"] == 3
    assert LAG.diagnose() == []


def test_it_survives_pickles_ladders_and_a_change_of_value():
    assert pickle.loads(pickle.dumps(LAG)).operating_point()["V(out)"] == 3
    assert LAG.approximate((0.1, 10)).values["R2"] == np.inf
    closed = LAG.with_values({"R2": 4})
    assert closed.operating_point()["V(out)"] == 2
    assert closed.with_values({"R2": np.float32("inf")}) == LAG
    assert fc.Circuit([*LAG.elements, VCCS("G1", "out", "0", 0.3, plus="out")]).is_reciprocal()


def test_what_hangs_on_open_resistors_alone_floats():
    island = circuit("V1 a 0 1 | R0 a 0 1 | R1 a b inf | V2 b c 2 | R2 b c 4 | R3 c 0 inf")
    assert [finding.kind for finding in island.diagnose()] == ["floating nodes"]
    assert_allclose(island.transient([0, 1], outputs="I(R2)").outputs, 0.5)
    assert island.impedance("b", "0", 1j) == np.inf
    with pytest.raises(fc.NetlistError, match=r"V\(a,b\) is undefined"):
        island.state_space("V(R1)")


def test_a_current_source_cannot_drive_it_but_the_impedance_is_infinite():
    broken = fc.Circuit.from_expression("R0-R1", {"R1": np.inf})
    assert broken.impedance("p", "0", 1j) == np.inf
    with pytest.raises(fc.IrregularPencilError, match="open circuits I1 and R1"):
        broken.operating_point()


@pytest.mark.parametrize("series_parallel", [True, False])
def test_a_fit_leaves_it_open(series_parallel):
    hertz = np.logspace(-2, 3, 21)
    Z = 2 + 1 / (0.01 * 2j * np.pi * hertz)
    cell = fc.Circuit.from_expression("R0-p(R1,C1)", {"R1": np.inf})
    if not series_parallel:
        cell = fc.Circuit([*cell.elements, VCCS("G1", "p", "0", 0.0, plus="p")])
    assert cell.fit(hertz, Z).values == pytest.approx({"R0": 2, "C1": 0.01}, rel=1e-8)
    with pytest.raises(ValueError, match="R1 is infinite"):
        cell.fit(hertz, Z, free=["R0", "R1"])


@pytest.mark.parametrize("value", [-np.inf, np.nan, [np.inf, np.inf]])
def test_no_other_value_that_is_not_finite_is_taken(value):
    with pytest.raises(ValueError, match="the value of R1"):
        Resistor("R1", "a", "0", value)


@pytest.mark.parametrize(
    "text",
    [
        "R1 a 0 inf",
        "R1 a 0 Infinity m=2",
        "R1 a 0 r=INF",
        ".param leak=inf | R1 a 0 {2*leak}",
        ".subckt load p r=1 | R1 p 0 r | .ends | X1 a load r=inf",
        "C1 a 0 1 Rpar=inf",
    ],
)
def test_a_netlist_holds_it(text):
    read = circuit(text)
    assert read.elements[-1].value == np.inf
    assert fc.Circuit.from_netlist(read.to_netlist()) == read


def test_a_parameter_called_inf_keeps_its_value():
    assert circuit(".param inf=1G | R1 a 0 inf").values == {"R1": 1e9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("C1 a 0 inf", "only a resistance"),
        ("V1 a 0 PULSE(0 1 0 0 0 inf)", "only a resistance"),
        ("R1 a 0 1 m=inf", "only a resistance"),
        ("R1 a 0 1 | .tran 1 {inf}", "only a resistance"),
        ("R1 a 0 {-inf}", "finite"),
        ("R1 a 0 {inf-inf}", "no finite real value"),
        ("R1 a 0 {1e300*1e300}", "no finite real value"),
    ],
)
def test_a_netlist_takes_infinity_nowhere_else(text, message):
    with pytest.raises(fc.NetlistError, match=message):
        circuit(text)


@pytest.mark.skipif(not spice.NGSPICE, reason="ngspice is not installed")
def test_ngspice_reads_what_is_written(tmp_path):
    lag = circuit("V1 in 0 3 AC 1 | R1 in out 2 | C1 out 0 0.5 | R2 out 0 inf | .ac lin 3 1 3")
    theirs = spice.run(lag.to_netlist(), tmp_path)["ac"]["v(out)"]
    assert_allclose(lag.ac()["V(out)"], theirs, rtol=1e-12)
