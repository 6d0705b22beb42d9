"""Responses, poles, stability and margins of transfer functions."""

import math

import control
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.laplace import assert_close
from scipy.special import gammainc

import fracore as fc
from fracore import s


def inverse(f, integrations, times):
    with mp.workdps(25):
        return np.array(
            [float(mp.invertlaplace(lambda z: f(z) / z**integrations, t)) for t in times]
        )


def test_the_heating_furnace():
    G = 1 / (14994 * s**1.31 + 6009.5 * s**0.97 + 1.69)
    assert_allclose(G.step_response([1000]).outputs, 0.0992096594978, rtol=1e-12)


def test_the_bagley_torvik_equation():
    G = 1 / (s**2 + s**1.5 + 1)
    y = G.forced_response([0, 1, 1, 2, 5], [8, 8, 0, 0, 0]).outputs
    assert_allclose(y[3:], [4.42546219586, -0.455641340538], rtol=2e-12)


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
@pytest.mark.parametrize(
    ("f", "start"),
    [
        (lambda s, e: 1 / (s ** (1.3 + e) + 3 * s**1.3 + 1), 0),
        (lambda s, e: 1 / (s**1.7 + 3 * s ** (0.5 + e) + 2 * s**0.5 + 1), 0),
        (lambda s, e: (s**0.5 + 2) / (s ** (0.5 + e) + 1), np.inf),
        (lambda s, e: 1 / (s + 2 * s**e + 1), 1),
        (lambda s, e: (s**1.2 + 1) / (s ** (0.5 + e) + 3 * s**0.5 + 1), -np.inf),
    ],
)
def test_nearly_equal_powers(f, start, gap):
    G, t = f(s, gap), np.array([0, 0.02, 3])
    responses = G.impulse_response(t), G.step_response(t), G.forced_response(t, t)
    for k, response in enumerate(responses):
        assert_close(response.outputs[1:], inverse(lambda z: f(z, gap), k, t[1:]), 1e-11)
    assert (responses[0].outputs[0], responses[2].outputs[0]) == (start, 0)
    assert fc.is_stable(G)


def test_an_infinite_limit_needs_only_the_start_of_a_series_that_overflows():
    system = fc.StateSpace([[0, 1], [-1, -3]], [0, 1], [1, 0], order=[0.2, 0.001])
    assert system.impulse_response([0]).outputs[0] == np.inf
    assert (1 / (s**0.8 * (s + 3 * s**0.001 + 1))).state_space().dcgain() == np.inf


def test_a_fractional_pid_loop():
    def loop(s):
        return (20 + 2 / s**0.7 + 4 * s**1.15) / (0.8 * s**2.2 + 0.5 * s**0.9 + 1)

    closed, t = loop(s).feedback(), [0.1, 1, 2]
    expected = inverse(lambda z: loop(z) / (1 + loop(z)), 1, t)
    assert_close(closed.step_response(t).outputs, expected, 1e-11)
    assert closed.dcgain() == 1
    assert_allclose(loop(closed.poles()), [-1, -1], rtol=1e-12)


def test_a_factor_repeated_twenty_times():
    t = np.array([5.0, 20, 40])
    assert_close((1 / (s + 1) ** 20).step_response(t).outputs, gammainc(20, t), 1e-12)
    assert (1 / (s + 1) ** 20).poles().tolist() == [-1] * 20


def test_a_fast_zero_and_pole_do_not_cancel_a_slow_response():
    def f(s):
        return (s + 1e-3) / (s + 1e9) / (s**0.7 + 1)

    assert_close(f(s).step_response([1, 10]).outputs, inverse(f, 1, [1, 10]), 1e-11)


def test_improper_functions_start_with_their_limits():
    y = (s**0.5).step_response([0, 4]).outputs
    assert_allclose(y, [np.inf, 1 / math.sqrt(4 * math.pi)], rtol=1e-12)
    with pytest.warns(UserWarning, match="Dirac"):
        y = (s**2 / (s + 2)).step_response([0, 1]).outputs
    assert_allclose(y, [-2, -2 * math.exp(-2)], rtol=1e-12)


def test_a_series_coil_costs_an_impulse_response_no_digits():
    def cell(s):
        return 1 / (s**0.8 + 2) + 1 / s**0.55

    with pytest.warns(UserWarning, match="Dirac"):
        y = (1e3 * s + 5 + cell(s)).impulse_response([1e-3, 3]).outputs
    assert_close(y, inverse(cell, 0, [1e-3, 3]), 1e-12)


def test_states_and_streams_are_those_of_the_state_equations():
    G, t = (s**0.4 + 2) / (s**1.3 + s**0.4 + 1), np.arange(4) / 2
    system, step = G.state_space(), G.step_response(t)
    assert_close((system.C @ step.states)[0], step.outputs, 1e-12)
    assert_close(G.simulator(0.5).advance(np.ones(4)), step.outputs, 1e-11)
    assert G.initial_response(t, [1, 3]).outputs[0] == (system.C @ [1, 3])[0]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_default_ranges_show_the_transient_and_every_corner(scale):
    z = s / scale
    y = (1 / (0.01 * z**1.001 + z + 1)).step_response().outputs
    assert y[1] < 0.05
    assert 0.99 < y[-1] < 1.01
    omega = ((z + 1e5) / (z + 1)).frequency_response().omega / scale
    assert omega[0] < 0.1 < 1e6 < omega[-1]


@pytest.mark.parametrize(
    ("loop", "stable"),
    [
        (3 / (s**0.6 - 1), True),
        (0.5 / (s**0.6 - 1), False),
        ((2 + 1 / s**0.7) / (s**1.3 + 1), True),
        ((3 + 1 / s**0.45 + s**0.3) / (s**0.45 * (s - 1)), True),
        (1 / s**1.9, True),
        (1 / s**2, False),
        (1 / s**2.1, False),
        (7.9 / (s + 1) ** 3, True),
        (8.1 / (s + 1) ** 3, False),
        (2 / (s - 1) + s**0.5 / (s - 1), True),
    ],
    ids=str,
)
def test_a_loop_is_judged_by_its_own_poles_however_it_is_written(loop, stable):
    for closed in (loop.feedback(), loop / (1 + loop), 1 - 1 / (1 + loop), 1 / (1 + 1 / loop)):
        assert fc.is_stable(closed) == stable
        assert_allclose(closed.state_space().poles(), closed.poles(), rtol=1e-9)
        assert_allclose(loop(closed.poles()), -1, rtol=1e-9)


def test_summands_share_their_pole_at_zero():
    G = 1 / s + 2 / s**2 + 1 / (s * (s + 1))
    assert G.state_space().poles().tolist() == G.poles().tolist() == [0, 0, -1]
    assert fc.is_stable(1 / s**0.3 + 1 / (s**0.77 + 1) - 1 / s**0.3)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_margins_at_whole_powers_are_those_of_python_control(seed):
    draws = np.random.default_rng(seed).random((2 + seed % 5, 3))

    def loop(s):
        G = 10 ** (3 * draws[0, 0] - 1) / s ** int(draws[0, 1] < 0.4)
        for k, (place, damping, kind) in enumerate(draws[1:]):
            z = s / 10 ** (3 * place - 1.5)
            factor = 1 + z if kind < 0.4 else 1 - z if kind < 0.5 else z**2 + 1e-3**damping * z + 1
            G = G * factor if k % 3 == 2 else G / factor
        return G

    assert_allclose(loop(s).margins(), control.margin(loop(control.tf("s"))), rtol=1e-6)


def test_margins_of_a_fractional_loop_in_closed_form():
    # With z = s^0.8, 1 + z has the angle 60° where abs(z) = sin 60° / sin 12°.
    size, opposite = (math.sin(math.radians(a)) / math.sin(math.radians(12)) for a in (60, 72))
    margins = (2 / (s**0.8 + 1) ** 3).margins()
    assert_allclose(margins.gain_margin, opposite**3 / 2, rtol=1e-12)
    assert_allclose(margins.phase_crossover, size**1.25, rtol=1e-12)
    assert_allclose((1e-90 / s**1.5).margins(), [np.inf, 45, np.nan, 1e-60], rtol=1e-12)


def test_narrow_peaks_are_found_and_asymptotes_are_no_crossings():
    G = 1e-3 * (s**2 + 2e-4 * s + 1) / (s**2 + 1e-7 * s + 1)
    assert_allclose(abs(G(1j * G.margins().gain_crossover)), 1, rtol=1e-7)
    assert_allclose((2.0000001 * s / (s + 1) ** 2).margins().gain_crossover, 1, rtol=1e-3)
    assert (1 / (s * (s + 1))).margins().gain_margin == np.inf
    assert (1 / (s * (s**2 + 1))).margins().gain_margin == np.inf
    assert (1 / (s**0.5 + 1)).margins().phase_margin == np.inf


def test_a_negative_end_of_the_response_limits_the_gain():
    assert (-0.25 / (s**0.5 + 1)).margins()[::2] == pytest.approx((4, 0))
    assert (0.5 * (1 - s) / (1 + s)).margins()[::2] == pytest.approx((2, np.inf))
