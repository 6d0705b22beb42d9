"""Sums of signals with constant factors, wherever a signal is taken."""

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.nodal import random_elements, signals
from scipy.special import erfcx

import fracore as fc


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


LAG = circuit("V1 in 0 3 AC 1 | R1 in out 2 | C1 out 0 0.5 order=0.5")


@given(st.integers(0, 10**6))
def test_a_sum_has_the_phasors_and_the_transfer_function_of_its_terms(seed):
    rng = np.random.default_rng(seed)
    whole = fc.Circuit(random_elements(rng, orders=(0.4, 1.0), active=seed % 2))
    with mp.workdps(40):
        exact = signals(whole.elements, mp.mpc(0, 2 * np.pi), {"V1": 1, "I1": 0.5})
    terms = dict(zip(rng.choice(list(exact), 3).tolist(), rng.normal(size=3).tolist(), strict=True))
    text = " + ".join(f"{factor}*{name}" for name, factor in terms.items())
    expected = sum(factor * complex(exact[name]) for name, factor in terms.items())
    close = pytest.approx(expected, rel=1e-10, abs=1e-14)
    assert whole.ac([1.0])[text][0] == close
    assert whole.ac(np.arange(1, 20), outputs=["V(1)", text])[text][0] == close
    assert whole.state_space(text)(2j * np.pi)[0] @ [1, 0.5] == close


@pytest.mark.parametrize(
    ("text", "name", "factors"),
    [
        ("v(IN) - 2 * v( out )", "V(in)-2*V(out)", [1, -2]),
        ("-V(out)", "-V(out)", [0, -1]),
        ("(V(in)+V(C1))/2", "(V(in)+V(C1))/2", [0.5, 0.5]),
        ("V(in)*1e3 - -.5*V(in,out)", "V(in)*1e3--.5*V(in,out)", [1000.5, -0.5]),
        ("V(out)-(1+3)*I(R1)", "V(out)-(1+3)*I(R1)", [-2, 3]),
        ("V(out)-V(out)", "V(out)-V(out)", [0, 0]),
    ],
)
def test_a_sum_is_read_as_arithmetic_has_it(text, name, factors):
    t = np.logspace(-2, 2, 5)
    expected = 3 * factors[0] + 3 * factors[1] * (1 - erfcx(np.sqrt(t)))
    response = LAG.transient(t, outputs=text, uic=True)
    assert f"of {name} at" in repr(response)
    assert_allclose(response.outputs, expected, rtol=1e-10)
    assert_allclose(LAG.transient(t, uic=True)[text], expected, rtol=1e-10)
    assert_allclose(LAG.transient(t)[text], 3 * sum(factors))
    assert_allclose(LAG.ac([0.0])[text], sum(factors))
    system = LAG.state_space(text)
    assert_array_equal([system.D[0, 0], system.C[0, 0]], factors)


def test_signs_within_a_name_are_no_operators():
    divider = circuit("V+ in+ in- 2 | R-1 in+ 0 1 | R*2 in- 0 1")
    assert_array_equal(divider.state_space("V(in+)-V(in-)+I(R-1)-I(R*2)").D, [[2]])


def test_terms_that_nearly_cancel_cost_no_digits():
    wire = circuit("V1 a 0 AC 1 | R1 a b 1e-7 | R2 b 0 1 | C1 b 0 1 order=0.5")
    hertz = np.geomspace(0.01, 1, 12)
    load = 1 / (1 + (2j * np.pi * hertz) ** 0.5)
    assert_allclose(wire.ac(hertz)["V(a)-V(b)"], 1e-7 / (1e-7 + load), rtol=1e-10)


def test_kirchhoffs_current_law_sums_to_zero_with_no_warning():
    star = circuit("V1 a 0 1 AC 1 | R1 a b 3 | L1 b m 0.7 | L2 m 0 1.1 | C1 m 0 0.3 order=0.8")
    law = "I(L1)-I(L2)-I(C1)"
    assert np.abs(star.ac(np.geomspace(0.01, 100, 20))[law]).max() < 1e-17
    assert not star.transient([0, 1, 2], uic=True)[law].any()


def test_a_sum_is_infinite_only_at_a_pole_of_its_own():
    pair = circuit("I1 0 a AC 1 | R1 a b 2 | C1 b 0 1")
    response = pair.ac([0.0], outputs=["V(a)+V(b)", "V(a)-V(b)"])
    assert_allclose(response.magnitude.ravel(), [np.inf, 2])


def test_an_element_in_a_sum_stands_for_its_whole_ladder():
    response = LAG.approximate((0.1, 10)).ac([1.0])
    assert_allclose(response["V(C1)+V(R1)"], 1, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "label"),
    [("2*V(in)-V(out)", "Voltage"), ("-I(R1)", "Current"), ("2*I(R1)+V(out)", "Voltage")],
)
def test_a_plot_of_a_sum_has_its_unit(text, label):
    figure = LAG.transient([0, 1]).plot(text)
    assert figure.axes[0].get_ylabel().startswith(label)
    plt.close(figure)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("V(in)*I(R1)", "multiplies two signals"),
        ("1/V(in)", "divides by a signal"),
        ("V(in)/0", "divides by zero"),
        ("V(in)+1", "adds a constant"),
        ("2*3", "is a constant"),
        ("V(in)+", "ends where"),
        ("", "ends where"),
        ("2V(in)", "has a signal where"),
        ("1k*I(R1)", "has 'k' where"),
        ("(V(in)", "closing bracket"),
        ("1e999*V(in)", "too large"),
        ("(" * 999 + "V(in)" + ")" * 999, "nested"),
        ("V(in)+I(in,out)", "no signal"),
        ("V(in)+V(x)", "no node 'x'"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_sum_is_refused_with_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        LAG.state_space(text)
