"""Gramians and steering inputs in chapters 5 and 7 of Kaczorek and Rogowski, Fractional Linear
Systems and Electrical Circuits. Where the book gives no values, they are arbitrary.
"""

import numpy as np
import pytest
from book import book_circuit
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import erfcx, rgamma

import fracore as fc

T = 0.8
# With time constants near T, the terms of the double series hardly cancel.
INDUCTANCES, CAPACITANCES = {"L1": 1.7, "L2": 2.1}, {"C1": 0.7, "C2": 1.1}
TIMES, TARGET = np.linspace(0, 0.75, 6), np.array([1.0, 2.0])


def meshes(order=1.0, R3=0.0):
    """Figure 5.3, with the outputs of Example 5.6."""
    circuit = book_circuit("example_5_3", order=order, R3=R3, **INDUCTANCES)
    return circuit.state_space(["V(R1)", "V(R2)"])


def capacitor_and_coil():
    """Figure 5.4 with R = 0."""
    return book_circuit("example_5_4", R0=0).state_space()


def nodes(order=1.0):
    """Figure 5.7 with G12 = 0."""
    return book_circuit("example_5_7", order=order, without=["R12"], **CAPACITANCES).state_space()


def decay_integrals(system):
    return np.expm1(2 * system.A.diagonal() * T) / (2 * system.A.diagonal())


@pytest.mark.parametrize(
    ("system", "q"),
    [
        pytest.param(meshes(), [1, 1], id="5.3"),
        pytest.param(capacitor_and_coil(), [1, 1], id="5.4"),
        pytest.param(nodes(), [1, 1], id="5.7"),
        pytest.param(meshes(), [2, 5], id="7.1"),
        pytest.param(capacitor_and_coil(), [2, 5], id="7.2"),
    ],
)
def test_standard_circuits_have_monomial_gramians_and_exponential_inputs(system, q):
    a, b = system.A.diagonal(), system.B.diagonal()
    W = b**2 / q * decay_integrals(system)
    assert_allclose(fc.reachability_gramian(system, T, weight=np.diag(q)), np.diag(W), rtol=1e-13)
    for bounds in (None, (0, np.inf)):
        law = fc.minimum_energy_control(system, TARGET, T, weight=np.diag(q), bounds=bounds)
        u = (b / q * TARGET / W)[:, None] * np.exp(np.outer(a, T - TIMES))
        assert_allclose(law(TIMES), u, rtol=1e-12)
        assert_allclose(law.energy, TARGET**2 @ (1 / W), rtol=1e-12)


@pytest.mark.parametrize(
    "system",
    [book_circuit("example_5_5").state_space(), meshes(), nodes()],
    ids=["5.5", "5.6", "5.7"],
)
def test_standard_circuits_give_their_initial_state_away(system):
    c = system.C.diagonal()
    V = np.diag(c**2 * decay_integrals(system))
    assert_allclose(fc.observability_gramian(system, T), V, rtol=1e-13)
    y = (c * TARGET)[:, None] * np.exp(np.outer(system.A.diagonal(), TIMES))
    assert_allclose(fc.reconstruct_initial_state(system, TIMES, y), TARGET, rtol=1e-12)


def test_examples_5_8_and_5_9_have_singular_gramians():
    system = book_circuit("example_5_8", R1=1, R2=2, R3=3, L1=1, L2=1, L3=1).state_space("V(R3)")
    integrals = decay_integrals(system)
    assert_allclose(fc.reachability_gramian(system, T), np.diag(integrals * [1, 0, 1]), rtol=1e-13)
    assert_allclose(fc.observability_gramian(system, T), np.diag(integrals * [0, 0, 9]), rtol=1e-13)
    with pytest.raises(fc.InfeasibleError, match="state 1"):
        fc.minimum_energy_control(system, [1, 1, 1], T)
    with pytest.raises(fc.InfeasibleError, match="do not determine"):
        fc.reconstruct_initial_state(system, TIMES, np.exp(-3 * TIMES))


@pytest.mark.parametrize(
    ("system", "q", "target"),
    [
        pytest.param(meshes(0.7), 1, TARGET, id="5.13"),
        pytest.param(nodes(0.6), 1, TARGET, id="5.14"),
        pytest.param(meshes(0.8), 2, np.ones(2), id="7.3"),
    ],
)
def test_fractional_circuits_follow_the_double_series(system, q, target):
    order, k, b = system.order[0], np.arange(60), system.B.diagonal()
    terms = system.A.diagonal()[:, None] ** k * rgamma((k + 1) * order)
    powers = (k + k[:, None] + 2) * order - 1
    W = b**2 / q * np.einsum("ik,kl,il->i", terms, T**powers / powers, terms)
    assert_allclose(fc.reachability_gramian(system, T, weight=q), np.diag(W), rtol=1e-12)
    law = fc.minimum_energy_control(system, target, T, weight=q)
    u = (b / q * target / W)[:, None] * (terms @ (T - TIMES) ** ((k[:, None] + 1) * order - 1))
    assert_allclose(law(TIMES), u, rtol=1e-11)
    assert_allclose(law.energy, target**2 @ (1 / W), rtol=1e-12)


def test_example_5_13_with_a_shared_resistor_cannot_fill_one_coil_alone():
    system = meshes(0.7, R3=1.0)
    assert fc.reachability_gramian(system, T).min() > 0
    assert fc.minimum_energy_control(system, [1, 0], T)(TIMES).min() < 0
    with pytest.raises(fc.InfeasibleError):
        fc.minimum_energy_control(system, [1, 0], T, bounds=(0, np.inf))


def example_7_4(order=0.5):
    return book_circuit("example_7_4", order=order).state_space()


def test_the_gramian_of_example_7_4_diverges():
    with pytest.raises(fc.DivergenceError):
        fc.reachability_gramian(example_7_4(), 2, weight=2 * np.eye(2))
    with pytest.raises(fc.DivergenceError):
        fc.minimum_energy_control(example_7_4(), [1, 1], 2, weight=2 * np.eye(2))


@pytest.mark.parametrize("t_final", [0.1, 1000])
def test_no_horizon_bounds_the_input_of_procedure_7_3(t_final):
    assert (fc.minimum_energy_control(example_7_4(0.8), 0.5, t_final)(t_final) == np.inf).all()


def test_the_target_of_example_7_4_is_out_of_reach():
    with pytest.raises(fc.InfeasibleError, match=f"ends at {2 - 2 * erfcx(10):.8g} or less"):
        fc.minimum_energy_control(example_7_4(), [1, 1], 100, bounds=(0, 1))
    with pytest.raises(fc.InfeasibleError):
        fc.minimum_time(example_7_4(), [1, 1], bounds=(0, 1))


def test_half_the_target_of_example_7_4_has_a_least_time():
    time = fc.minimum_time(example_7_4(), [0.5, 0.5], bounds=(0, 1))
    assert_allclose(time, 0.5914836942557, rtol=1e-12)
    assert_allclose(time, brentq(lambda t: erfcx(np.sqrt(t)) - 0.5, 0, 1, xtol=1e-15), rtol=1e-12)


@pytest.mark.parametrize(("order", "energy"), [(0.5, 1.8473776196578), (0.8, 1.9778945227105)])
def test_half_the_target_of_example_7_4_has_a_least_energy(order, energy):
    law = fc.minimum_energy_control(example_7_4(order), 0.5, 2, weight=2 * np.eye(2), bounds=(0, 1))
    assert_allclose(law.energy, energy, rtol=1e-12)
