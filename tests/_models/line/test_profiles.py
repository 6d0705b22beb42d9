import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.line_solutions import (
    characteristics,
    free_by_talbot,
    free_transform,
    power_profile,
    transform_of,
)
from scipy.linalg import expm
from scipy.special import erf, erfcx

import fracore as fc
from fracore._models.line import inversion

RC = fc.TransmissionLine(1, 0, 0, 1, length=1)
LOSSLESS = fc.TransmissionLine(0, 50, 0, 0.02, length=1)
PLACES = np.array([0, 0.3137, 1])
ENDS = [(0, np.inf), (0, 0), (50, 50), (10, 300), (500, 0)]
# The terms of two profiles, with a jump, a corner and an infinite slope.
VOLTAGE = [(1, 0, 0), (-2, 0, 2), (0.7, 0.4, 0)]
CURRENT = [(-0.5, 0, 0), (1, 0, 0.5), (2, 0.77, 1)]
PROFILES = {"initial_voltage": power_profile(VOLTAGE), "initial_current": power_profile(CURRENT)}


def both(response):
    return np.array([response.voltage, response.current])


def assert_both_close(response, expected, tolerance):
    assert_close(response.voltage, expected[0], tolerance)
    assert_close(response.current, expected[1], tolerance)


def half_wave(x):
    return math.sin(math.pi * x)


def test_a_jump_on_an_rc_line_spreads_as_the_error_function():
    x, t = np.array([499, 500 - 1e-3, 500, 502])[:, None], np.logspace(-9, 2, 23)
    line = fc.TransmissionLine(1, 0, 0, 1, length=1000)
    response = line.response(x[:, 0], t, 0, initial_voltage=lambda x: x > 500)
    assert_allclose(response.voltage, (1 + erf((x - 500) / np.sqrt(4 * t))) / 2, atol=1e-12)
    gaussian = np.exp(-((x - 500) ** 2) / (4 * t))
    assert_allclose(-response.current * np.sqrt(4 * np.pi * t), gaussian, atol=1e-12)


def test_a_half_wave_on_a_shorted_line_of_time_order_one_half_relaxes_as_erfcx():
    line = fc.TransmissionLine(2, 0, 0, 3, length=1, time_order=0.5)
    t = np.append(0, np.logspace(-14, 6, 21))
    response = line.response(PLACES, t, 0, load=0, initial_voltage=half_wave)
    shape = [np.sin(np.pi * PLACES), -np.pi / 2 * np.cos(np.pi * PLACES)]
    assert_both_close(response, np.multiply.outer(shape, erfcx(np.pi**2 / 6 * np.sqrt(t))), 1e-10)


@pytest.mark.parametrize(
    ("R", "G", "order", "half_waves"),
    [
        (0, 0, 1, 1),
        (3, 0, 1, 2),
        (0, 0.4, 1, 40),
        (40, 1, 1, 3),
        (0.3, 0.1, 0.8, 3),
        (0.3, 0.1, 0.997, 1),
        (0, 0, 0.999, 100),
    ],
)
def test_a_standing_wave_follows_its_two_amplitudes(R, G, order, half_waves):
    line = fc.TransmissionLine(R, 2, G, 0.5, length=1, time_order=order)
    k, t = half_waves * np.pi, np.array([0, 0.7, 1, 2.9] + [17.3] * (order == 1))
    A = np.array([[-G / 0.5, k / 0.5], [-k / 2, -R / 2]])
    if order == 1:
        amplitudes = np.array([expm(A * time) @ [1, 0.3] for time in t]).T
    else:
        amplitudes = fc.StateSpace(A, order=order).initial_response(t, [1, 0.3]).states
    response = line.response(
        PLACES[1],
        t,
        0,
        load=0,
        initial_voltage=lambda x: math.sin(k * x),
        initial_current=lambda x: 0.3 * math.cos(k * x),
    )
    shape = np.array([[np.sin(k * PLACES[1])], [np.cos(k * PLACES[1])]])
    assert_allclose(both(response)[:, 0], shape * amplitudes, atol=1e-10)


@pytest.mark.parametrize(("near", "far"), ENDS)
@pytest.mark.parametrize("decay", [0, 0.3])
def test_a_distortionless_line_carries_its_profiles_along_the_characteristics(near, far, decay):
    line = fc.TransmissionLine(50 * decay, 50, 0.02 * decay, 0.02, length=1)
    x, t = [0, 0.3137, 0.4, 1], np.append(1e-9, np.linspace(0.013, 31.017, 24))
    voltage, current = power_profile(VOLTAGE), lambda x: 0.02 * math.cos(9 * x) * (x < 0.77)
    response = line.response(
        x, t, 0, source_resistance=near, load=far, initial_voltage=voltage, initial_current=current
    )
    expected = [
        [characteristics(voltage, current, a, b, 50, near, far, decay) for b in t] for a in x
    ]
    assert_both_close(response, np.moveaxis(expected, 2, 0), 1e-11)


def test_a_lossless_line_repeats_its_profile_until_the_rounding_of_time_matters():
    response = LOSSLESS.response(PLACES, 2e4, 0, load=0, initial_voltage=half_wave)
    assert_allclose(response.voltage[:, 0], np.sin(np.pi * PLACES), atol=1e-10)
    with pytest.warns(fc.AccuracyWarning):
        LOSSLESS.response(0.3, 1e12 + 0.25, 0, load=0, initial_voltage=half_wave)


@pytest.mark.parametrize(
    ("constants", "orders", "near", "far"),
    [
        ((1, 0, 0.3, 2), (1, 1), 0.5, np.inf),
        ((1, 0, 0, 2), (0.8, 0.7), 0, 0),
        ((0.5, 1, 0.3, 0), (0.9, 0.8), 2, 0.5),
        ((0.5, 1, 0.3, 0.7), (0.7, 0.3), 0.2, 3),
        ((0, 1, 0, 1), (0.5, 0.2), 0, 1),
    ],
)
def test_rough_profiles_follow_the_power_series_in_x(constants, orders, near, far):
    line = fc.TransmissionLine(*constants, length=1, space_order=orders[0], time_order=orders[1])
    x, t = [0.4, 0.9], 4.0
    response = line.response(x, t, 0, source_resistance=near, load=far, **PROFILES)
    expected = [free_by_talbot(line, each, t, near, far, VOLTAGE, CURRENT, 18) for each in x]
    assert_allclose(both(response)[:, :, 0].T, expected, atol=1e-10)


def test_a_lossy_line_with_resistive_ends_has_the_transform_of_the_power_series():
    line, x, s = fc.TransmissionLine(3, 1, 0.4, 1, length=1), 0.25, 4 + 1j
    terms = [(1, 0, 0), (-2, 0, 2), (0.7, 0.5, 0)], [(-0.5, 0, 0), (2, 0.75, 1)]
    voltage, current = map(power_profile, terms)
    ends = {"source_resistance": 0.3, "load": 4}
    found = transform_of(
        lambda t: line.response(x, t, 0, **ends, initial_voltage=voltage, initial_current=current),
        s,
        breaks=np.arange(40) / 4,
    )
    with mp.workdps(30):
        expected = [s * complex(each) for each in free_transform(line, x, s, 0.3, 4, *terms)]
    assert_allclose(found, expected, atol=1e-11)


def test_the_fourier_series_agrees_with_the_hyperbola(monkeypatch):
    line = fc.TransmissionLine(0.5, 1, 0.3, 0.7, length=1, space_order=0.8, time_order=0.6)
    expected = both(line.response(0.6, [1, 2], 0, load=2, **PROFILES))
    monkeypatch.setattr(inversion, "_NARROWEST_SECTOR", 1.0)
    assert_both_close(line.response(0.6, [1, 2], 0, load=2, **PROFILES), expected, 1e-10)


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(1, 1), (1, 0.6), (0.9, 0.7), (0.5, 0.3), (0.1, 0.05)]),
    st.sampled_from([(1, 1), (0, 1), (1, 0)]),
)
def test_a_steady_state_stays(seed, orders, stores):
    rng = np.random.default_rng(seed)
    alpha, beta = orders
    ohms, length, seconds = 10 ** rng.uniform(-4, 4, 3)
    series, shunt = np.array([ohms, 1 / ohms]) / length**alpha
    L, C = np.array([series, shunt]) * stores * rng.uniform(0.3, 3, 2) * seconds**beta
    line = fc.TransmissionLine(
        series, L, shunt, C, length=length, space_order=alpha, time_order=beta
    )

    def wave(x):
        return fc.mittag_leffler(-((x / length) ** alpha), alpha)

    x, t = length * PLACES, seconds * np.array([1e-3, 0.4, 3.3, 1e3])
    response = line.response(
        x,
        t,
        1.5,
        source_resistance=ohms / 2,
        load=ohms,
        initial_voltage=wave,
        initial_current=lambda x: wave(x) / ohms,
    )
    assert_both_close(response, np.multiply.outer([wave(x), wave(x) / ohms], np.ones(4)), 1e-10)


@pytest.mark.parametrize("order", [1, 0.9])
def test_a_uniform_charge_is_a_step_of_the_source_down_from_it(order):
    line = fc.TransmissionLine(2, 0.1, 0, 3, length=1, space_order=order, time_order=0.7)
    t = np.linspace(5, 8, 7)
    ramp = t - 5
    charged = line.response(PLACES, t, ramp, source_resistance=0.4, initial_voltage=2)
    from_rest = line.response(PLACES, t, ramp - 2, source_resistance=0.4)
    assert_both_close(charged, [from_rest.voltage + 2, from_rest.current], 1e-12)


def test_a_charged_cable_leaks_through_a_large_resistor_with_its_current_accurate():
    t = np.array([0.5, 1e3 + 0.5])
    response = LOSSLESS.response(0, t, 0, source_resistance=1e9, initial_voltage=1)
    log_reflection = -2 * math.atanh(50 / 1e9)
    assert_close(response.current[0], -np.exp(t // 2 * log_reflection) / (1e9 + 50), 1e-11)


def test_at_the_start_the_ends_take_the_values_that_their_resistors_impose():
    response = LOSSLESS.response(
        PLACES, 0, 5, source_resistance=50, load=0, initial_voltage=lambda x: 1 + x
    )
    assert_allclose(both(response)[:, :, 0], [[3, 1.3137, 0], [0.04, 0, 0.04]], atol=1e-13)


@pytest.mark.parametrize("source", [1, lambda t: 1 + t, [1, 2]])
def test_at_the_start_a_current_is_infinite_only_where_the_voltage_jumps(source):
    def voltage(x):
        return 1 + x * x - (x > 0.5)

    response = RC.response([0, 0.3, 0.5, 1], [0, 1], source, load=0, initial_voltage=voltage)
    assert_allclose(response.voltage[:, 0], [1, 1.09, 0.75, 0], atol=1e-12)
    assert_allclose(response.current[:, 0], [0, -0.6, np.inf, np.inf], atol=1e-11)
    assert RC.response(0, 0, 0.5, initial_voltage=voltage).current == -np.inf


def test_at_the_start_an_open_end_stops_a_current_with_an_infinite_voltage():
    line = fc.TransmissionLine(0, 1, 2, 0, length=1)
    response = line.response([0.5, 1], 0, 0, initial_current=lambda x: 1 + x)
    assert_allclose(both(response)[:, :, 0], [[-0.5, np.inf], [1.5, 0]], atol=1e-12)


@pytest.mark.parametrize("order", [0.3, 0.7, 0.99])
def test_at_the_start_the_current_is_the_caputo_derivative_of_the_voltage(order):
    line = fc.TransmissionLine(2, 0, 0, 1, length=1, space_order=order, time_order=0.5)
    x = np.array([0.2, 0.7])
    response = line.response(x, 0, 0, initial_voltage=lambda x: x * x)
    assert_allclose(response.current[:, 0], -(x ** (2 - order)) / math.gamma(3 - order), rtol=1e-10)


def test_at_the_start_a_slope_keeps_its_digits_close_to_the_source():
    x = np.logspace(-16, -1, 16)
    assert_allclose(
        RC.response(x, 0, initial_voltage=math.exp).current[:, 0], -np.exp(x), rtol=1e-10
    )


def test_an_infinite_slope_at_the_start_comes_with_a_warning():
    with pytest.warns(fc.AccuracyWarning, match="x = 0 and t = 0"):
        RC.response([0, 0.5], 0, 0, initial_voltage=math.sqrt)


@pytest.mark.parametrize(("cusp", "early"), [(0, 0), (0.5, 1e-28)])
def test_a_cusp_that_is_too_sharp_to_resolve_comes_with_a_warning_while_it_lasts(cusp, early):
    line = fc.TransmissionLine(0, 1, 0, 1, length=1, space_order=0.1, time_order=0.05)
    options = {"source_resistance": 1, "initial_voltage": lambda x: abs(x - cusp) ** 0.1}
    line.response(cusp, 1, 0, **options)
    with pytest.warns(fc.AccuracyWarning):
        line.response(cusp, early, 0, **options)


def test_a_cusp_inside_the_line_spreads_as_the_heat_kernel_has_it():
    line, t = fc.TransmissionLine(1, 0, 0, 1, length=1), np.array([1e-6, 1e-3])
    response = line.response(0.5, t, 0, initial_voltage=lambda x: abs(x - 0.5) ** 0.25)
    expected = (4 * t) ** 0.125 * math.gamma(0.625) / math.sqrt(math.pi)
    assert_allclose(response.voltage[0], expected, atol=1e-10)


def test_a_jump_within_rounding_of_a_position_is_taken_to_be_there():
    x = 0.1 * 3
    response = LOSSLESS.response(x, [0, 0.1], 0, initial_voltage=lambda x: x < 0.3)
    assert_allclose(response.voltage, 0.5, atol=1e-12)


def test_a_profile_that_stores_no_energy_has_no_effect():
    assert_array_equal(both(RC.response(0.5, 1, initial_current=7)), both(RC.response(0.5, 1)))


def test_without_admittance_the_line_is_an_inductor():
    line = fc.TransmissionLine(1, 2, 0, 0, length=1)
    t = np.array([0, 0.5, 3])
    response = line.response(0.5, t, 0, source_resistance=1, load=4, initial_current=lambda x: 3)
    assert_both_close(response, np.multiply.outer([[4.5], [3]], np.exp(-3 * t)), 1e-12)
    with pytest.raises(ValueError, match="cannot vary"):
        line.response(0.5, t, load=4, initial_current=half_wave)
    with pytest.raises(ValueError, match="open end"):
        line.response(0.5, t, initial_current=1)


def test_a_profile_excites_the_unstable_modes_of_a_matched_line():
    line = fc.TransmissionLine(0, 1, 0, 1, length=1, space_order=0.6, time_order=0.9)
    line.response(0.5, 1, load=1, initial_voltage=lambda x: 0)
    with pytest.raises(fc.DivergenceError, match="only from rest"):
        line.response(0.5, 1, load=1, initial_voltage=1)


@pytest.mark.parametrize(
    ("profile", "error", "message"),
    [
        ([1, 2], ValueError, "initial_voltage must be a number or a function of x"),
        (np.nan, ValueError, "initial_voltage"),
        (1j, (TypeError, ValueError), "initial_voltage"),
        (lambda x: [x, x], ValueError, "initial_voltage"),
        (lambda x: np.inf, ValueError, "initial_voltage"),
    ],
)
def test_a_bad_profile_is_named(profile, error, message):
    with pytest.raises(error, match=message):
        RC.response([0, 1], 1, initial_voltage=profile)


@pytest.mark.parametrize("source", [1, lambda t: 1, np.ones(31)])
def test_the_fronts_of_a_source_and_of_a_profile_that_suits_it_cancel_at_round_times(source):
    x, t = np.linspace(0, 1, 6), np.linspace(0, 3, 31)
    response = fc.TransmissionLine(1, 1, 0, 1, length=1).response(
        x, t, source, load=0, initial_voltage=lambda x: 1 - x, initial_current=1
    )
    assert_both_close(response, np.multiply.outer([1 - x, np.ones(6)], np.ones(31)), 1e-12)
