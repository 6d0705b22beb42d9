import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.line_solutions import bounce, forward, transfer, transform_of
from scipy.integrate import quad
from scipy.optimize import newton
from scipy.special import erfc, i1e, rgamma

import fracore as fc
from fracore._models.line import inversion
from fracore.circuits import Capacitor, Circuit, Inductor, Resistor, VoltageSource

ENDLESS = fc.TransmissionLine(1, 0, 0, 1, length=1000)
LOSSLESS = fc.TransmissionLine(0, 50, 0, 0.02, length=1)
PLACES = np.array([0, 0.3137, 1])
ENDS = [(0, np.inf), (0, 0), (50, 50), (10, 300), (500, 0)]


def assert_both_close(response, expected, tolerance):
    assert_close(response.voltage, expected[0], tolerance)
    assert_close(response.current, expected[1], tolerance)


def test_an_rc_line_follows_the_complementary_error_function_over_twelve_decades():
    x, t = np.array([0, 1e-4, 0.1, 3])[:, None], np.logspace(-9, 3, 40)
    response = fc.TransmissionLine(2, 0, 0, 8, length=1000).response(x[:, 0], t, 3)
    assert_allclose(response.voltage, 3 * erfc(2 * x / np.sqrt(t)), atol=1e-13)
    assert_allclose(response.current * np.sqrt(np.pi * t), 6 * np.exp(-4 * x**2 / t), atol=1e-13)


def test_an_open_rc_line_is_a_sum_of_images():
    t, k = np.logspace(-3, 1, 30), np.arange(60)[:, None]
    expected = 2 * ((-1) ** k * erfc((2 * k + 1) / (2 * np.sqrt(t)))).sum(axis=0)
    response = fc.TransmissionLine(1, 0, 0, 1, length=1).response(1, t)
    assert_allclose(response.voltage[0], expected, atol=1e-13)
    assert not response.current.any()


@pytest.mark.parametrize(("near", "far"), ENDS)
@pytest.mark.parametrize("decay", [0, 0.02, 3])
def test_a_distortionless_line_follows_its_bounce_diagram(near, far, decay):
    line = fc.TransmissionLine(50 * decay, 50, 0.02 * decay, 0.02, length=1)
    t = np.sort([*np.linspace(0.01, 300.1, 100), 0.3137 - 1e-12, 0.3137 + 1e-12])
    response = line.response(PLACES, t, source_resistance=near, load=far)
    assert_both_close(response, bounce(np.ones_like, PLACES, t, 50, near, far, decay), 1e-11)


def test_a_million_reflections_cost_no_accuracy_and_a_front_has_its_later_value():
    t = 2e6 + np.array([0.5, 1, 2, 3, 3.5])
    assert_allclose(LOSSLESS.response([0, 1], t).voltage, [[1] * 5, [0, 2, 2, 0, 0]], atol=1e-13)
    with pytest.warns(fc.AccuracyWarning):
        LOSSLESS.response(1, 1e15)


@pytest.mark.parametrize(("R", "G"), [(3, 0), (0, 2), (40, 1)])
def test_a_lossy_line_follows_the_bessel_integral(R, G):
    x, rate, spread = 0.5, (R + G) / 2, abs(R - G) / 2

    def wake(time):
        root = math.sqrt(time**2 - x**2)
        return spread * x * i1e(spread * root) * math.exp(spread * root - rate * time) / root

    t = np.array([0.5 + 1e-9, 0.6, 2, 9])
    expected = [math.exp(-rate * x) + quad(wake, x, end, epsabs=1e-13)[0] for end in t]
    response = fc.TransmissionLine(R, 1, G, 1, length=10).response(x, [0.499, *t])
    assert_allclose(response.voltage[0], [0, *expected], atol=1e-12)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(1, 1), (1, 1), (1, 0.8), (1, 0.1), (0.9, 0.7), (0.6, 0.4), (0.7, 1)]),
    st.sampled_from([0, 0.3, 20]),
    st.sampled_from([0, 0.5, 30, np.inf]),
)
def test_the_transform_of_a_step_response_is_the_transfer_function(seed, orders, near, far):
    rng = np.random.default_rng(seed)
    R, L, G, C = 10 ** rng.uniform(-1, 0.3, 4) * (rng.random(4) < 0.75)
    L *= orders[0] >= orders[1]
    assume(R or L)
    line = fc.TransmissionLine(R, L, G, C, length=1, space_order=orders[0], time_order=orders[1])
    x, s, delay = rng.choice(PLACES), (2 + 1j) / (np.sqrt(L * C) or 1), np.sqrt(L * C)
    fronts = delay * (2 * np.arange(9)[:, None] + [x, 2 - x]).ravel()
    found = transform_of(lambda t: line.response(x, t, source_resistance=near, load=far), s, fronts)
    assert_allclose(found, transfer(line, x, s, near, far), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    ("source", "roughness"), [(np.ones(9), 1), (np.array([0, 1, 2, 2, -1, 0, 0, 0.5, 0]), 5)]
)
def test_a_fine_fractional_ladder_converges_to_the_line(source, roughness):
    R, L, G, C, order = 2.0, 0.5, 0.3, 1.0, 0.7
    t = np.linspace(0, 4, 9)

    def ladder(n):
        parts = [VoltageSource("V1", "in", "0", 0.0), Resistor("Rs", "in", "n0", 0.5)]
        for k in range(n + 1):
            share = (0.5 if k in (0, n) else 1) / n
            parts += [
                Capacitor(f"C{k}", f"n{k}", "0", C * share, order=order),
                Resistor(f"RG{k}", f"n{k}", "0", 1 / (G * share)),
            ]
        for k in range(n):
            parts += [
                Resistor(f"R{k}", f"n{k}", f"m{k}", R / n),
                Inductor(f"L{k}", f"m{k}", f"n{k + 1}", L / n, order=order),
            ]
        circuit = Circuit([*parts, Resistor("Rload", f"n{n}", "0", 3.0)])
        outputs = [f"V(n{k})" for k in (0, n // 2, n)] + ["I(Rs)"]
        return circuit.transient(t, inputs={"V1": source}, outputs=outputs).outputs[:, 1:]

    line = fc.TransmissionLine(R, L, G, C, length=1, time_order=order)
    response = line.response([0, 0.5, 1], t, source, source_resistance=0.5, load=3)
    exact = np.vstack([response.voltage, response.current[0]])[:, 1:]
    coarse, fine = ladder(10), ladder(20)
    assert_close(fine, exact, 3e-4 * roughness)
    assert_close((4 * fine - coarse) / 3, exact, 1e-6 * roughness)


@pytest.mark.parametrize("orders", [(1, 0.98), (0.9, 0.8)])
def test_the_vertical_line_agrees_with_the_hyperbola(orders, monkeypatch):
    line = fc.TransmissionLine(0.1, 1, 0, 1, length=1, space_order=orders[0], time_order=orders[1])
    t = np.linspace(0, 20, 30)
    expected = line.response(0.5, t)
    monkeypatch.setattr(inversion, "_NARROWEST_SECTOR", 1.0)
    assert_both_close(line.response(0.5, t), (expected.voltage, expected.current), 1e-10)


def test_with_equal_orders_the_response_is_the_incident_wave_until_an_echo_returns():
    # The far end acts back through exp(-s (length - x)), so at x = 0 nothing shows before t = 1.
    line = fc.TransmissionLine(0, 4, 0, 0.25, length=1, space_order=0.8, time_order=0.8)
    assert_allclose(line.response(0, [0, 0.1, 0.9]).current, 0.25, rtol=1e-10)
    with pytest.warns(fc.AccuracyWarning, match="x = 0 and t = 1"):
        line.response(0, [0.5, 1])


def test_ringing_that_cannot_be_resolved_is_refused():
    line = fc.TransmissionLine(0, 1, 0, 1, length=1, time_order=1 - 1e-7)
    with pytest.raises(fc.AccuracyError, match="still rings"):
        line.response(1, 1e6)


@pytest.mark.parametrize(("L", "orders", "least"), [(1, (0.8, 0.9), 0.9), (0, (0.4, 1), 0.5)])
def test_a_line_whose_modes_grow_without_limit_is_refused(L, orders, least):
    line = fc.TransmissionLine(1, L, 0, 1, length=1, space_order=orders[0], time_order=orders[1])
    with pytest.raises(fc.DivergenceError, match=f"at least {least}"):
        line.response(1, 1)


@pytest.mark.parametrize("R", [0, 3])
def test_a_matched_line_of_half_order_in_space_delays_its_source_by_a_half_gaussian(R):
    # E_1/2(-(s + a) sqrt(x)) is the transform of exp(-a t - t² / 4 x) / sqrt(π x).
    line = fc.TransmissionLine(R, 2, R / 4, 0.5, length=1, space_order=0.5)
    x, t, a = np.array([[0.3], [1]]), np.linspace(0, 5, 11), R / 2
    wave = np.exp(a**2 * x) * (erfc(a * x**0.5) - erfc(a * x**0.5 + t / (2 * x**0.5)))
    response = line.response(x[:, 0], t, source_resistance=1, load=2)
    assert_both_close(response, (2 * wave / 3, wave / 3), 1e-12)
    with pytest.raises(fc.DivergenceError, match=r"the load sqrt\(L / C\)"):
        line.response(1, t, load=2.001)


@pytest.mark.parametrize("orders", [(0.7, 0.9), (0.8, 0.8), (0.995, 1)])
def test_a_matched_line_follows_its_series_in_powers_of_time(orders):
    line = fc.TransmissionLine(0, 1, 0, 1, length=1, space_order=orders[0], time_order=orders[1])
    (a, b), k = orders, np.arange(1, 100)
    expected = -((-(0.4**b)) ** k * rgamma(1 - a * k) * rgamma(1 + b * k)).sum()
    assert_allclose(line.response(1, 0.4, load=1).voltage, expected, rtol=0, atol=1e-11)


def test_a_short_pulse_is_found_if_one_of_the_times_falls_in_it():
    t = [0.300005, 1]
    response = ENDLESS.response(1, t, lambda time: float(0.3 < time < 0.30001))
    assert_allclose(response.voltage[0, 1], -np.diff(erfc(0.5 / np.sqrt([0.7, 0.69999]))), 1e-7)


def test_a_refused_line_has_unstable_poles_that_run_away():
    line = fc.TransmissionLine(1, 1, 0, 1, length=1, space_order=0.6, time_order=0.9)

    def diagonal(s):
        return fc.mittag_leffler((1 + s**0.9) * s**0.9, 1.2)

    # With an open end, the poles are the zeros of the diagonal. They near arg s = π / 3.
    for turns in (7, 21):
        z = (1j * np.pi * turns - 1.2 * np.log(1j * np.pi * turns) - 1.58) ** 1.2
        start = (np.sqrt(0.25 + z) - 0.5) ** (1 / 0.9)
        pole = newton(diagonal, start, x1=start + 0.01)
        assert pole.real > 0.15 * abs(start)
        with mp.workdps(60):
            assert abs(forward(line, 1, complex(pole))[0, 0]) < 1e-10


def test_with_equal_orders_the_transform_of_a_response_is_the_transfer_function():
    line = fc.TransmissionLine(1, 1, 0.1, 1, length=1, space_order=0.8, time_order=0.8)
    # The source is so smooth at 0 that the trapezoid rule gives the transform.
    t, s = np.linspace(0, 9, 901), 5.0
    response = line.response(0.5, t, lambda t: t**5 * math.exp(-t), source_resistance=0.5, load=3)
    found = np.array([response.voltage[0], response.current[0]]) @ np.exp(-s * t) * t[1]
    assert_allclose(found, transfer(line, 0.5, s, 0.5, 3) * 120 / (s + 1) ** 6, rtol=1e-8)


@pytest.mark.parametrize("grid", ["even", "uneven", "late"])
@pytest.mark.parametrize("kind", ["samples", "function"])
def test_a_ramp_into_an_rc_line_gives_repeated_integrals_of_erfc(grid, kind):
    t = np.linspace(0, 2, 41) ** (2 if grid == "uneven" else 1)
    shift = 7 if (grid, kind) == ("late", "samples") else 0
    t = t[3:] if (grid, kind) == ("late", "function") else t
    response = ENDLESS.response(PLACES, t + shift, t if kind == "samples" else lambda time: time)
    z = PLACES[:, None] / (2 * np.sqrt(t.clip(1e-300)))
    first = np.exp(-(z**2)) / np.sqrt(np.pi) - z * erfc(z)
    assert_both_close(response, (t * (erfc(z) - 2 * z * first), 2 * np.sqrt(t) * first), 1e-10)


def test_a_source_like_the_root_of_time_draws_a_constant_current():
    response = ENDLESS.response(0, np.linspace(0, 5, 30), math.sqrt)
    assert_allclose(response.current[0, 1:], np.sqrt(np.pi) / 2, rtol=1e-10)


def test_a_corner_of_the_source_at_one_of_the_times_does_not_show_early():
    t = np.linspace(0, 3, 31)
    response = ENDLESS.response(0, t, lambda time: max(time - 0.7, 0))
    assert_allclose(response.current[0, 8:], 2 * np.sqrt((t[8:] - 0.7) / np.pi), rtol=1e-10)
    assert_allclose(response.current[0, :8], 0, atol=1e-7)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("kind", ["noise", "cosine", "narrow pulse", "triangle"])
def test_any_source_bounces_along_a_lossless_line(even, kind):
    rng = np.random.default_rng(3)
    t = np.linspace(0, 20.0123, 80) if even else np.sort([0, *rng.uniform(0, 20, 79)])
    samples = rng.normal(size=len(t))
    source = {
        "noise": lambda time: np.interp(time, t, samples),
        "cosine": lambda time: np.cos(3 * time),
        "narrow pulse": lambda time: 1.0 * (abs(time - t[20] + 0.3137) < 0.004),
        "triangle": lambda time: np.maximum(1 - abs(time - 2.2), 0),
    }[kind]
    given = samples if kind == "noise" else source
    response = LOSSLESS.response(PLACES[1:], t, given, source_resistance=10, load=300)
    assert_both_close(response, bounce(source, PLACES[1:], t, 50, 10, 300), 1e-10)


@pytest.mark.parametrize("kind", ["samples", "function"])
def test_a_jump_of_the_source_shows_at_once(kind):
    t, samples = np.array([0, 0.7, 0.7, 1.7, 2]), [0, 0, 2, 2, 2]
    response = ENDLESS.response(
        [0, 1], t, samples if kind == "samples" else lambda t: 2 * (t >= 0.7)
    )
    assert_allclose(response.voltage[:, 2:4], [[2, 2], [0, 2 * erfc(0.5)]], atol=1e-12)
    assert_allclose(response.current[0, [0, 2, 3]], [0, np.inf, 2 / np.sqrt(np.pi)], atol=1e-12)


def test_the_first_instant_sees_the_surge_impedance():
    response = LOSSLESS.response([0, 1e-9], 0, source_resistance=150)
    assert_allclose([response.voltage, response.current], [[[0.25], [0]], [[0.005], [0]]], 1e-15)
    assert_array_equal(ENDLESS.response(0, 0, source_resistance=4).current, [[0.25]])


def test_a_line_without_storage_follows_its_source():
    line, t = fc.TransmissionLine(4, 0, 1, 0, length=1), np.linspace(0, 3, 20)
    expected = np.outer(np.cosh(2 * (1 - PLACES)) / np.cosh(2), np.cos(t))
    for source in (np.cos(t), math.cos):
        assert_close(line.response(PLACES, t, source).voltage, expected, 1e-11)


def test_a_cable_in_si_units_settles_to_its_divider():
    line = fc.TransmissionLine(0.1, 250e-9, 0, 100e-12, length=10)
    response = line.response(10, [49e-9, 1e-3, 1e3], source_resistance=5, load=94)
    assert_allclose(response.voltage, [[0, 0.94, 0.94]], atol=1e-13)
