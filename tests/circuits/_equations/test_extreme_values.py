"""Circuits whose values, or whose times, are too far apart for plain doubles."""

import pickle
from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import nodal

import fracore as fc
from fracore import circuits as c
from fracore._resolvent import poles

LEAK = "V1 a 0 1 / R1 a b 100G / C1 b 0 1u / R2 b c 1m / C2 c 0 1u"
TANK = "V1 in 0 1 / R1 in a 1.6Meg / L1 a 0 450u / C1 a 0 290n / R2 a b 0.85m / C2 b 0 1.3u"
MIXED = (
    "R1 n1 n2 0.072 / R2 n2 n6 13 / C1 n6 n2 200 / C2 n6 n3 2u order=0.99 / "
    "C3 n3 0 54p order=0.66 / C4 n3 n5 98p order=0.99 / R3 0 n5 0.77m"
)


def circuit(lines):
    return fc.Circuit.from_netlist("Title\n" + lines.replace(" / ", "\n"))


@pytest.fixture
def no_pole_search(monkeypatch):
    def refuse(*_):
        raise AssertionError("the poles were searched for")

    monkeypatch.setattr(poles, "_by_search", refuse)


def tank_voltage(t, R1, L, C1, R2, C2):
    """Return the step response as a sum of residues."""
    with mp.workdps(50):
        R1, L, C1, R2, C2 = (mp.mpf(repr(x)) for x in (R1, L, C1, R2, C2))
        tau = R2 * C2
        a0, a1, a2 = 1, L / R1 + tau, L * (C1 + C2 + tau / R1)
        a3 = L * C1 * tau
        companion = mp.matrix([[0, 1, 0], [0, 0, 1], [-a0 / a3, -a1 / a3, -a2 / a3]])
        roots = mp.eig(companion, right=False)
        residues = [L * (1 + tau * p) / R1 / (a1 + 2 * a2 * p + 3 * a3 * p**2) for p in roots]
        modes = list(zip(residues, roots, strict=True))
        return np.array([float(sum(r * mp.exp(p * time) for r, p in modes).real) for time in t])


def test_a_lightly_damped_tank_keeps_its_phase():
    response = circuit(TANK + " / .tran 0.1m 0.27 uic").transient()
    assert_allclose(response["V(a)"][2687], -8.404172036870e-6, rtol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_random_tanks_agree_with_their_residues(seed):
    exponents = np.random.default_rng(seed).uniform([5, -5, -8, -4, -7], [7, -3, -6, -2, -5])
    values = R1, L, C1, R2, C2 = [float(f"{x:.2g}") for x in 10**exponents]
    tank = circuit(
        f"V1 in 0 1 / R1 in a {R1} / L1 a 0 {L} / C1 a 0 {C1} / R2 a b {R2} / C2 b 0 {C2}"
    )
    t = np.linspace(0, 1e4 * np.sqrt(L * (C1 + C2)), 2701)
    got = tank.transient(t, outputs="V(a)", uic=True)["V(a)"]
    assert_allclose(
        got[::100], tank_voltage(t[::100], *values), rtol=0, atol=5e-11 * abs(got).max()
    )


@pytest.mark.usefixtures("no_pole_search")
def test_resistors_and_capacitors_need_no_pole_search():
    network = circuit(f"V1 n1 0 1 / {MIXED} / .tran 0.24 24 uic")
    assert_allclose(network.transient()["V(n3)"][-1], 0.99986475967281, rtol=1e-12)
    verdict = fc.is_stable(network)
    assert not verdict
    assert verdict.witness == 0
    assert fc.is_stable(circuit(f"V1 n1 0 1 / {MIXED} / R4 n3 0 100G"))


@pytest.mark.usefixtures("no_pole_search")
def test_nor_do_they_under_a_sine():
    network = circuit(f"V1 n1 0 SIN(0 1 0.05) / {MIXED}")
    omega = 0.1 * np.pi
    expected = nodal.waveforms(
        network.elements, [3.0], lambda s: {"V1": omega / (s**2 + omega**2)}, radius=omega
    )
    assert_allclose(network.transient([3.0])["V(n3)"], expected["V(n3)"], rtol=1e-11)


@pytest.mark.parametrize("seed", range(40))
def test_the_graph_agrees_with_the_matrices_on_moderate_values(seed):
    rng = np.random.default_rng(seed)
    network = fc.Circuit(nodal.random_elements(rng, orders=rng.choice([0.3, 0.5, 0.8, 1, 1.3], 2)))
    system = network.state_space()
    plain = fc.StateSpace(system.A, order=system.order, E=system.E)
    assert fc.is_stable(network) == fc.is_stable(plain) == fc.is_stable(system)
    found = plain.poles()
    angle = network._model.network.least_pole_angle
    assert (np.abs(np.angle(found[found != 0])) >= angle - 1e-6).all()


def test_the_graph_judges_a_ladder_too_long_for_state_equations():
    elements = [c.Resistor(f"R{k}", str(k), str(k + 1), 1.0) for k in range(1100)]
    elements += [c.Capacitor(f"C{k}", str(k + 1), "0", 1.0, 0.7) for k in range(1100)]
    assert fc.is_stable(fc.Circuit(elements))
    verdict = fc.is_stable(fc.Circuit([*elements, c.Capacitor("Cend", "1100", "end", 1.0)]))
    assert not verdict
    assert "capacitor cut set of Cend" in verdict.reason


@pytest.mark.parametrize(
    ("more", "stable"),
    [
        ("", True),
        (" / L1 c d 1 / C3 d 0 1u", True),
        (" / E1 d 0 c 0 2 / R3 d 0 1", True),
        (" / R3 c 0 -50G", False),
        (" / R3 c 0 -200G", True),
    ],
)
def test_a_leak_beside_a_wire_decides_stability(more, stable):
    assert fc.is_stable(circuit(LEAK + more)) == stable


def test_the_thevenin_impedance_keeps_a_leak():
    system = circuit(LEAK).thevenin("c", "0").state_space()
    assert_allclose(system.dcgain(), 1e11, rtol=1e-12)
    assert_allclose(system.step_response([2e5]).outputs, -1e11 * np.expm1(-1), rtol=1e-10)
    assert fc.is_stable(pickle.loads(pickle.dumps(system)))


@pytest.mark.parametrize(
    ("lines", "states"),
    [
        (LEAK, None),
        (LEAK, ["V(b)", "V(c)"]),
        (LEAK.replace("V1 a 0 1", "R0 a 0 1"), None),
        (TANK, None),
    ],
)
def test_state_equations_that_doubles_cannot_hold_warn(lines, states):
    with pytest.warns(fc.AccuracyWarning, match="once rounded"):
        circuit(lines).state_space(states=states)


def lag_response(corners, t, tau):
    """Return the response of an RC lag to straight lines between exact (time, value) corners."""
    with mp.workdps(60):
        total = 0
        for (start, low), (end, high) in pairwise(corners):
            ages = [mp.mpmathify(max(Fraction(t) - time, Fraction(0))) for time in (start, end)]
            if start == end:
                total -= (high - low) * mp.expm1(-ages[0] / tau)
            else:
                first, second = (age + tau * mp.expm1(-age / tau) for age in ages)
                total += (high - low) * (first - second) / mp.mpmathify(end - start)
        return float(total)


@pytest.mark.parametrize(
    ("delay", "edge", "width", "period"),
    [
        (86400, 1e-9, 1e-8, 0),
        (86400, 0, 1e-8, 0),
        (86400, 1e-9, 1e-8, 1.7e-4),
        (1000, 1e-6, 1e-6, 1.3e-4),
        (3e7, 1e-7, 3e-7, 0),
    ],
)
def test_a_late_pulse_keeps_its_area(delay, edge, width, period):
    lag = circuit(
        f"V1 a 0 PULSE(0 1 {delay} {edge} {edge} {width} {period}) / R1 a b 1 / C1 b 0 1m"
    )
    offsets = np.cumsum([Fraction(x) for x in (0, edge, width, edge)])
    corners = [
        (Fraction(delay) + k * Fraction(period) + offset, value)
        for k in range(5 if period else 1)
        for offset, value in zip(offsets, [0, 1, 1, 0], strict=True)
    ]
    t = delay + np.array([0.5 * edge, edge + 0.5 * width, 0.00050001])
    expected = [lag_response(corners, time, 1e-3) for time in t]
    assert_allclose(lag.transient(t)["V(b)"], expected, rtol=0, atol=1e-10 * max(expected))


def test_a_delayed_pwl_keeps_its_area_and_its_slope():
    lag = circuit("V1 a 0 PWL(0 0 1n 1 3n 0) td=86400 / R1 a b 1 / C1 b 0 1m")
    corners = [(86400 + Fraction(time), value) for time, value in [(0, 0), (1e-9, 1), (3e-9, 0)]]
    t = 86400.0005
    assert_allclose(lag.transient([t])["V(b)"], lag_response(corners, t, 1e-3), rtol=1e-10)
    direct = circuit("V1 a 0 PWL(0 0 1n 1 3n 0) td=86400 / C1 a 0 1n")
    current = direct.transient(86400 + np.array([0, 5e-10, 1e-9, 2e-9]), outputs="I(C1)")["I(C1)"]
    assert_allclose(current, [1, 1, -0.5, -0.5], rtol=1e-10)


def test_a_pulse_between_two_doubles_warns():
    lag = circuit("V1 a 0 PULSE(0 1 86400 1p 1p 2p) / R1 a b 1 / C1 b 0 1m")
    with pytest.warns(fc.AccuracyWarning, match="closer together than doubles"):
        lag.transient([86400.0005])


@pytest.mark.parametrize(
    ("lines", "time"),
    [
        # The determinant of M(s) loses its digits at large s.
        (
            "L0 2 1 49n order=0.9 / C1 3 1 4.2 / L2 3 2 1.2n order=0.3 / R3 2 1 1.1Meg / "
            "R4 3 0 9.8m / C5 0 1 37p order=0.3",
            8e-6,
        ),
        # The series at t = 0 overflows in states that no node voltage reads.
        (
            "C0 2 1 5.4p order=0.99 / C1 3 0 0.22 order=0.99 / L2 4 1 4 order=0.99 / R3 5 1 9.4m / "
            "C4 6 3 2 order=0.99 / L5 7 6 0.72 / C6 3 0 9.5n / R7 7 6 68k / R9 6 2 75k / "
            "C8 1 0 180u order=0.99 / C10 4 6 46 order=0.99 / C11 3 1 980n order=0.99",
            2e-4,
        ),
        # The same, beside algebraic states that they do read.
        (
            "R0 2 0 0.0011 / C1 3 0 9e-09 order=0.8 / C2 4 1 3.4e-05 order=0.8 / C3 5 1 0.49 "
            "order=0.99 / C4 6 3 0.021 order=0.99 / R5 7 5 0.012 / C6 4 7 590 / R7 7 0 3000 / "
            "C8 2 7 1.5e-07 / R9 1 4 680 / C10 5 0 2.5e-06",
            0.1,
        ),
        # The determinant loses its digits at small s.
        (
            "R0 2 0 34 / R1 3 2 9100000 / C2 4 2 3e-11 order=0.66 / L3 5 3 0.25 order=0.66 / L4 "
            "6 4 0.002 order=0.99 / C5 6 2 4.6e-08 order=0.99 / L6 3 4 3.4e-09 order=0.5 / C7 1 "
            "3 0.0028 order=0.99 / C8 4 6 5.4e-08 order=0.5 / L9 6 3 0.0042 order=0.99 / C10 1 "
            "2 4.5e-12 order=0.66 / R11 3 0 32000000000",
            0.02,
        ),
    ],
)
def test_passive_circuits_of_several_orders_are_not_refused(lines, time):
    network = circuit(f"V1 1 0 1 / {lines}")
    expected = nodal.waveforms(network.elements, [time], lambda s: {"V1": 1 / s}, radius=10 / time)
    response = network.transient([0, time], uic=True)
    for name in "V(2)", "V(3)":
        assert_allclose(response[name][1:], expected[name], rtol=0, atol=1e-10)


@pytest.mark.parametrize("t", [[632, 1264, 40448, 161792], np.linspace(0, 4e5, 1001)[1:]])
def test_a_band_pass_keeps_its_small_response_to_a_slow_ramp(t):
    band_pass = circuit("V1 1 0 PWL(0 0 8e5 8e5) / R1 1 2 5 / L1 2 0 2m / C1 2 0 1u")
    assert_allclose(band_pass.transient(t, outputs="V(2)")["V(2)"], 2e-3 / 5, rtol=1e-11)


def test_a_small_current_of_several_orders_under_a_slow_ramp():
    network = circuit(
        "V1 1 0 PWL(0 0 4e5 4e5) / R0 2 0 5.09 / R1 3 1 178 / L2 2 1 2.12m order=1.001 / "
        "C3 2 3 6.28 order=0.8087 / C4 3 2 5u"
    )
    t = [632.0, 161792.0]
    expected = nodal.waveforms(network.elements, t, lambda s: {"V1": 1 / s**2})["I(C3)"]
    got = network.transient(t, outputs="I(C3)")["I(C3)"]
    assert_allclose(got, expected, rtol=0, atol=1e-10 * abs(expected).max())


@pytest.mark.parametrize("expression", ["p(L1,C1)", "L1-C1"])
def test_an_impedance_warns_only_next_to_a_lossless_resonance(expression):
    pair = fc.Circuit.from_expression(expression, {"L1": 3, "C1": 1 / 3})
    pair.impedance("p", "0", [0.5j, 1.001j])
    with pytest.warns(fc.AccuracyWarning, match="so near a resonance"):
        pair.impedance("p", "0", 1j * (1 + 1e-12))


def test_the_witness_of_a_passive_circuit_of_two_orders_holds_its_poles():
    tank = fc.Circuit.from_netlist("Tank\nL1 a 0 1 order=0.9\nC1 a 0 1 order=0.7")
    pole = np.exp(1j * np.pi / 1.6)
    assert np.sort_complex(fc.is_stable(tank).witness.round(10)) == pytest.approx(
        [pole.conj(), pole]
    )
