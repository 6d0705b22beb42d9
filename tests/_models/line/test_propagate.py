import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from scipy.special import erfc

import fracore as fc

RC = fc.TransmissionLine(1, 0, 0, 1, length=100)
LOSSLESS = fc.TransmissionLine(0, 1, 0, 1, length=1000)


def pulse(t):
    return np.exp(-2 * (t - 5) ** 2)


def heat(x, t):
    """Return voltage and current at a distance of 2 + x from a step."""
    z = (x + 2) / (2 * np.sqrt(t.clip(1e-9)))
    return erfc(z), np.exp(-(z**2)) / np.sqrt(np.pi * t.clip(1e-9))


def test_the_data_of_an_rc_line_give_back_erfc():
    t = np.linspace(0.5, 3, 11)
    response = RC.propagate([1, 0], t, 1, lambda time: 1 / math.sqrt(math.pi * time))
    assert_close(response.voltage[0], erfc(0.5 / np.sqrt(t)), 1e-11)
    assert_close(response.current[0], np.exp(-0.25 / t) / np.sqrt(np.pi * t), 1e-11)
    assert_array_equal(response.voltage[1], 1)


@pytest.mark.parametrize(("alpha", "beta", "power"), [(0.9, 0.8, 0), (0.7, 0.9, 2)])
def test_a_power_of_time_gives_the_series_8_23(alpha, beta, power):
    def term(k, t):
        space = 0.6**k * 0.8 ** (2 * alpha * k) * mp.rgamma(2 * alpha * k + 1)
        return (
            space * mp.gamma(power + 1) * mp.rgamma(power + 1 - k * beta) * t ** (power - k * beta)
        )

    line = fc.TransmissionLine(2, 0, 0, 0.3, length=1, space_order=alpha, time_order=beta)
    response = line.propagate(0.8, [0.5, 2], (lambda t: t**power) if power else 1, 0)
    expected = [float(mp.fsum(term(k, t) for k in range(80))) for t in (0.5, 2)]
    assert_allclose(response.voltage[0], expected, rtol=1e-10)


def test_a_lossless_line_follows_dalembert():
    t = np.linspace(0, 8, 41)
    response = LOSSLESS.propagate(2, t, pulse, 0)
    assert_close(response.voltage[0], (pulse(t - 2) + pulse(t + 2)) / 2, 1e-11)
    assert_close(response.current[0], (pulse(t - 2) - pulse(t + 2)) / 2, 1e-11)


def test_at_half_order_in_space_a_lossless_line_spreads_its_data_like_heat():
    # The even part is exp(x s²), a Gaussian that reaches far beyond the last time.
    line, t = fc.TransmissionLine(0, 1, 0, 1, length=9, space_order=0.5), np.array([0.01, 0.1])
    response = line.propagate(4, t, lambda t: math.exp(-((t - 12) ** 2) / 4), 0)
    assert_close(response.voltage[0], np.exp(-((t - 12) ** 2) / 20) / np.sqrt(5), 1e-8)


def test_a_line_without_storage_is_a_mittag_leffler_function_of_distance():
    line, x = fc.TransmissionLine(4, 0, 1, 0, length=2, space_order=0.5), np.array([0, 0.3, 2])
    response = line.propagate(x, [0, 1], [2, 4], [1, 2])
    assert_allclose(response.voltage, np.outer(np.exp(4 * x) * erfc(2 * np.sqrt(x)), [2, 4]), 1e-10)


def test_samples_of_a_response_give_back_the_rest_of_it():
    line = fc.TransmissionLine(1, 0.2, 0.1, 1, length=1, space_order=0.9, time_order=0.7)
    t = np.linspace(0, 10, 501)
    whole = line.response([0, 1], t, pulse, source_resistance=1, load=2)
    response = line.propagate(1, t, whole.voltage[0], whole.current[0])
    assert_close(response.voltage[0], whole.voltage[1], 1e-6)
    assert_close(response.current[0], whole.current[1], 1e-6)


@pytest.mark.parametrize("noise", [1e-8, 1e-4])
def test_noise_brings_a_warning_and_errors_of_the_right_size(noise):
    t = np.linspace(0, 3, 301)
    voltage, current = heat(0, t)
    voltage += noise * np.random.default_rng(0).normal(size=len(t))
    with pytest.warns(fc.AccuracyWarning, match="ill-posed"):
        response = RC.propagate(1, t, voltage, current)
    assert (np.abs(response.voltage - heat(1, t)[0]) <= 10 * response.voltage_error + 1e-12).all()
    assert np.median(response.voltage_error) < 1000 * noise


def test_a_long_distance_leaves_nothing():
    t = np.linspace(0, 3, 101)
    with pytest.raises(fc.AccuracyError, match="no correct digit"):
        RC.propagate(30, t, *heat(0, t))


def test_the_last_transit_of_samples_is_unknown():
    t = np.linspace(0, 12, 401)
    with pytest.warns(fc.AccuracyWarning):
        response = LOSSLESS.propagate(1, t, pulse(t), pulse(t))
    assert_array_equal(np.isinf(response.voltage_error[0]), t > 11)
    assert_close(response.voltage[0, t < 11], pulse(t - 1)[t < 11], 1e-8)


def test_data_faster_than_every_cut_off_are_not_mistaken_for_zero():
    def burst(t):
        return math.exp(-50 * (t - 5) ** 2) * math.cos(4000 * t)

    with pytest.warns(fc.AccuracyWarning):
        response = LOSSLESS.propagate(2, [1, 5, 7], burst, burst)
    assert response.voltage_error[0, 2] > 0.5 * abs(burst(5))


@pytest.mark.parametrize("alpha", [1, 0.85, 0.6])
def test_the_first_transit_is_in_doubt_if_the_line_was_not_at_rest(alpha):
    # For u = t² and no current, the series (8.23) ends after two terms.
    line, t = fc.TransmissionLine(0, 1, 0, 1, length=1, space_order=alpha), np.array([0.2, 0.7, 12])
    with pytest.warns(fc.AccuracyWarning, match="no line at rest"):
        response = line.propagate(1, t, lambda t: t**2, 0)
    error = np.abs(response.voltage - t**2 - 2 / math.gamma(1 + 2 * alpha))[0]
    assert error[0] > 1e-2
    assert (error <= response.voltage_error[0]).all()
    assert response.voltage_error[0, -1] < 1e-6


def test_a_step_into_a_line_at_rest_is_trusted_before_it_arrives():
    response = LOSSLESS.propagate(1, [0.3, 0.7, 2], 1, 1)
    assert_allclose(response.voltage[0], [0, 0, 1], atol=1e-11)


@pytest.mark.parametrize("seed", range(2))
def test_the_estimates_cover_noise_and_a_coarsely_sampled_start(seed):
    rng = np.random.default_rng(seed)
    line = fc.TransmissionLine(1, 0.5, 0, 1, length=1, time_order=0.5)
    t = np.append([0, 0.05, 0.051], np.linspace(0.08, 6, 150))
    whole = line.response([0, 0.5], t, lambda t: math.sin(t) if seed else 1, source_resistance=1)
    data = np.array([whole.voltage[0], whole.current[0]]) + 1e-5 * rng.normal(size=(2, len(t)))
    with pytest.warns(fc.AccuracyWarning, match="ill-posed"):
        response = line.propagate(0.5, t, *data)
    assert np.mean(np.abs(response.voltage - whole.voltage[1]) > response.voltage_error) < 0.03
