"""Circuits with many elements, which take other paths than small ones."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.nodal import random_elements, signals
from scipy.special import erfcx

import fracore as fc
from fracore import circuits as c
from fracore.circuits._equations import elimination, phasors

DRIVE = [c.VoltageSource("V1", "in", "0", 1.0, ac=1), c.Resistor("R0", "in", "n0", 2.0)]
T = np.array([0.5, 10, 1e4])


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    """Filling in would take millions of steps."""
    monkeypatch.setattr(elimination, "MOST_WORK", 100_000)


def grid(kind, n, value=1.0):
    """Return n rows of n - 1 elements from n0 to ground, with equal potentials linked."""

    def node(i, j):
        return "n0" if j == 0 else "0" if j == n - 1 else f"m{i}_{j}"

    pairs = [(node(i, j), node(i, j + 1)) for i in range(n) for j in range(n - 1)]
    pairs += [(node(i, j), node(i + 1, j)) for i in range(n - 1) for j in range(1, n - 1)]
    return [kind(f"{kind.prefix}g{k}", a, b, value) for k, (a, b) in enumerate(pairs)]


def test_parallel_capacitors_act_as_their_sum_and_share_their_charge():
    values, starts = np.linspace(1, 2, 300), np.arange(300) % 3
    bank = [c.Capacitor(f"C{k}", "n0", 0, values[k], 0.5, starts[k]) for k in range(300)]
    circuit, total = fc.Circuit(DRIVE + bank), values.sum()
    decay = erfcx(np.sqrt(T) / (2 * total))
    found = circuit.transient(T, uic=True, outputs=["V(C7)", "I(C7)"]).outputs
    voltage = 1 + (values @ starts / total - 1) * decay
    jump = (values @ starts / total - starts[7]) / np.sqrt(np.pi * T)
    assert_allclose(found[0], voltage, rtol=1e-11)
    assert_allclose(found[1], values[7] * ((1 - voltage) / (2 * total) + jump), rtol=1e-9)
    assert {finding.kind for finding in circuit.diagnose()} == {"capacitor loop"}


def test_series_coils_of_two_orders_act_as_two_coils():
    ends, orders = [*(f"n{k}" for k in range(200)), "0"], (0.6, 0.9)
    chain = [c.Inductor(f"L{k}", ends[k], ends[k + 1], 0.01, orders[k % 2]) for k in range(200)]
    pair = [c.Inductor("L0", "n0", "n1", 1, 0.6), c.Inductor("L1", "n1", "0", 1, 0.9)]
    many, two = (
        fc.Circuit(DRIVE + inductors).transient(T, uic=True, outputs=["I(L1)", "V(n0)"]).outputs
        for inductors in (chain, pair)
    )
    assert_allclose(many, two, rtol=1e-10)


def test_voltages_between_tied_coils_need_no_states_past_the_limit():
    ends = [*(f"n{k}" for k in range(30)), "0"]
    chain = [c.Inductor(f"L{k}", ends[k], ends[k + 1], 0.1) for k in range(30)]
    model = fc.Circuit(DRIVE + chain)._model
    system, _ = model.equations.reduced_system(model.network.node_voltages(), None, np.zeros(30))
    assert system.nstates == 1
    assert_allclose(system.step_response([1.5])["V(n10)"], 2 / 3 / np.e, rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "ohms"), [(c.Resistor, 29 / 30), (c.Capacitor, np.inf), (c.Inductor, 0.0)]
)
def test_the_operating_point_of_a_mesh_is_exact_with_its_zeros(kind, ohms):
    n = 30 if kind is c.Resistor else 19
    point = fc.Circuit(DRIVE + grid(kind, n)).operating_point()
    top, current = 1 - 2 / (2 + ohms), 1 / (2 + ohms) / n
    assert_allclose(point["V(m3_5)"], top * (1 - 5 / (n - 1)), rtol=1e-15)
    assert_allclose(point[f"I({kind.prefix}g7)"], current, rtol=1e-15)
    assert point[f"I({kind.prefix}g{n * n})"] == 0


def test_voltages_that_fade_along_a_ladder_keep_their_digits():
    series = [c.Resistor(f"Ra{k}", f"n{k}", f"n{k + 1}", 1.0) for k in range(400)]
    shunts = [c.Resistor(f"Rb{k}", f"n{k}", 0, 2.0) for k in range(400)]
    circuit = fc.Circuit([*DRIVE, *series, *shunts, c.Resistor("Rend", "n400", 0, 1.0)])
    # Each node sees 1 ohm to ground, and has half the voltage of the one before.
    assert_allclose(circuit.operating_point()["V(n400)"], 2.0**-400 / 3, rtol=1e-15)
    assert_allclose(circuit.ac(np.arange(9.0))["V(n400)"], 2.0**-400 / 3, rtol=1e-14)


def test_many_initial_values_are_held_at_once():
    series = [c.Resistor(f"Ra{k}", f"n{k}", f"n{k + 1}", 1.0) for k in range(250)]
    shunts = [c.Capacitor(f"C{k}", f"n{k + 1}", 0, 1.0, ic=k) for k in range(250)]
    start = fc.Circuit(DRIVE + series + shunts).transient([0.0], outputs=["V(n100)", "I(Ra9)"])
    assert_allclose(start.outputs[:, 0], [99, -1], rtol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_shared_pivots_give_each_signal_to_its_own_precision(seed, instruction_set, monkeypatch):
    rng, hertz, alone = np.random.default_rng(seed), np.geomspace(1e-4, 1e4, 19), []
    elements = random_elements(rng, extra=8, decades=2, orders=(0.4, 1.0), active=seed % 2)
    solve = phasors.Phasors._solve_batch
    monkeypatch.setattr(
        phasors.Phasors, "_solve_batch", lambda *a: (alone.extend(a[1]), solve(*a))[1]
    )
    found = fc.Circuit(elements).ac(hertz)
    assert len(alone) < 8
    with mp.workdps(60):
        for k in (0, 5, 10, 18):
            exact = signals(elements, mp.mpc(0, found.omega[k]), {"V1": 1, "I1": 0.5})
            for name in ("V(2)", "V(3)", "V(4)"):
                assert_allclose(found[name][k], complex(exact[name]), rtol=1e-12)


def test_a_sweep_through_a_pole_takes_its_limit():
    text = "Divider\nV1 in 0 AC 1\nC1 in a 0.3\nR1 a b 0.7\nR2 a b 1.3\nC2 b 0 0.9"
    assert_allclose(fc.Circuit.from_netlist(text).ac(np.arange(12.0))["V(b)"][0], 0.25, rtol=1e-14)
