"""Kinds of systems on which a plain method is wrong without a sign of it."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import nodal
from oracles.laplace import assert_close, responses
from scipy.special import erfcx, gammainc, gammaln

import fracore as fc
from fracore._laplace.exponential_sum import ErrorEstimate, ExponentialSum


def chain(n, order, gains=1.0, rate=0.0):
    A = np.diag(gains * np.ones(n - 1), -1) - rate * np.eye(n)
    return fc.StateSpace(A, np.eye(n)[0], np.eye(n)[-1], order=order)


@pytest.mark.parametrize(("n", "order"), [(30, 1), (50, 1), (60, 0.5), (40, 1.5)])
@pytest.mark.parametrize("horizon", [1, 100])
def test_a_chain_of_integrators_gives_its_power_of_time(n, order, horizon):
    t, system = horizon * np.linspace(0, 1, 9), chain(n, order)
    expected = np.append(0, np.exp(n * order * np.log(t[1:]) - gammaln(n * order + 1)))
    assert_close(system.step_response(t).outputs, expected, 1e-11)
    assert_close(system.forced_response(t, 1).outputs, expected, 1e-11)


def test_the_far_end_of_a_cascade_is_accurate_before_it_has_begun():
    t = np.linspace(0, 4, 9)
    assert_close(chain(60, 1, rate=1).forced_response(t, 1).outputs, gammainc(60, t), 1e-11)


@pytest.mark.parametrize("gain", [1e-6, -1e-6, 1e6, -1e6])
def test_integrators_have_an_infinite_gain_however_small_the_links(gain):
    assert chain(60, 0.7, gain).dcgain() == math.copysign(np.inf, gain)


def test_gains_that_leave_the_doubles_and_return():
    gains = np.repeat([2.0**-40, 2.0**40], 30)
    assert chain(61, 0.7, gains).dcgain() == np.inf
    assert chain(61, 0.7, gains, rate=1).dcgain() == 1
    assert chain(61, 0.7, gains[::-1], rate=1).dcgain() == 1


def test_an_output_that_no_input_reaches_is_zero_without_a_warning():
    system = fc.StateSpace([[0.5, 0], [1, 0.5]], [0, 1], [1, 0], order=0.5)
    assert_array_equal(system.impulse_response([9.375, 37.5]).outputs, 0)
    assert_array_equal(system.forced_response([0, 9.375, 37.5], [1, 2, 0]).outputs, 0)


@pytest.mark.parametrize(("error", "words"), [(7e-4, "only 7e-04"), (0.5, "no correct digit")])
def test_a_warning_gives_the_error_before_any_excuse(error, words):
    modes = ExponentialSum(*np.zeros((3, 0)), error=ErrorEstimate(normwise=error, reported=5e-10))
    with pytest.warns(fc.AccuracyWarning, match=words):
        modes.require_accuracy()


def test_the_impulse_response_of_a_nearly_nilpotent_matrix():
    P = np.array([[1.0, 1, 0], [0, 1, 1], [1, 1, 1]])
    A = P @ (np.eye(3, k=-1) + np.diag([2e-7, -3e-7, 2.5e-7])) @ np.rint(np.linalg.inv(P))
    b, t = np.array([-1.9, -0.7, 1.8]), 3e9
    expected = responses(np.eye(3), A, b, [0.7] * 3, [], t, radius=10 / t)[0]
    assert_close(
        fc.StateSpace(A, b, order=0.7).impulse_response([t]).outputs.ravel(), expected, 1e-10
    )


def test_early_times_keep_their_digits_before_fast_growth():
    rates = np.array([0.0555, 0.0049, 0.0326, 0.0005, 0.0082, -0.0892, 0.004, 0.0477])
    A, t = np.eye(8, k=-1) + np.diag(rates), np.array([7.78, 31.12])
    x0 = np.array(
        [[0.6, -0.6, 0.2, 1.8, 0.5, -0.7, 0.5, 0.8], [-0.6, -0.7, 1.8, 0.5, 1, 1.5, -1.4, 1.4]]
    )
    expected = responses(np.eye(8), A, np.zeros(8), [1.75] * 8, x0, t[0], radius=0.3)[3]
    assert_close(
        fc.StateSpace(A, order=1.75).initial_response(t, x0).outputs[:, 0], expected, 1e-10
    )


def test_tiny_entries_that_mislead_the_eigenvectors():
    A = np.array(
        [
            [0, -4.4e-8, 0, 0, 0],
            [-1.2e-17, -1.2e-3, 1.7e-14, 0, -1.4e-16],
            [1.4e-12, 0, 0, -1.6e-3, -1.4e-8],
            [1.3e-15, -3.2e-13, -1.2e-12, -0.037, 0],
            [0.57, 0, 0, -5.8e-3, -0.57],
        ]
    )
    expected = responses(np.eye(5), A, np.ones(5), [0.4] * 5, [], 700, radius=0)[1].sum()
    system = fc.StateSpace(A, np.ones(5), np.ones(5), order=0.4)
    assert_allclose(system.step_response([700]).outputs, expected, rtol=1e-11)


def test_a_large_state_does_not_drown_the_one_that_drives_it():
    echo, t = [[0, 0, 0], [24, 12, 2], [11, 71, 40]], np.array([6e3, 6e4, 1e5])
    system = fc.DelayStateSpace(
        344 * np.eye(3, k=-1), [33, 142, 58], delays=[(57e3, echo)], order=0.36
    )
    assert_allclose(
        system.step_response(t).outputs[0, 0], 33 * t**0.36 / math.gamma(1.36), rtol=1e-9
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_small_stiff_matrix_function_is_accurate_or_warns(seed, recwarn):
    turn = np.random.default_rng(seed).uniform(0.2, 1.3)
    Q = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    A = Q * [-1.0, -1e6] @ Q.T
    with mp.workdps(40):
        expected = np.array(mp.expm(mp.matrix(A.tolist())).tolist(), float)
    error = np.linalg.norm(fc.mittag_leffler_matrix(A, 1) - expected)
    assert error <= 2e-11 * np.linalg.norm(expected) or recwarn.pop(fc.AccuracyWarning)


def test_the_impulse_response_of_a_slow_chain_of_oscillators():
    A = np.eye(12, k=-1) - 2.0**-20 * np.eye(12)
    t, b = np.array([477.0, 636.0]), np.cos(np.arange(12.0))
    expected = responses(np.eye(12), A, b, [1.99] * 12, [], t[1], radius=0.005)[0]
    assert_close(
        fc.StateSpace(A, b, order=1.99).impulse_response(t).outputs[:, 0, 1], expected, 1e-10
    )


def test_a_small_charge_survives_beside_a_large_one():
    # Three capacitors in a loop with the source share their charge at once.
    netlist = (
        "Loop\nV1 1 0 1.5\nC0 2 0 0.0031 ic=-0.3\nC2 3 1 25.6u ic=0.61\nC5 2 3 6850 ic=-0.53\n"
    )
    circuit = fc.Circuit.from_netlist(netlist + "R3 3 0 20.4\nR4 2 0 0.264")
    elements, t = list(circuit.elements), [1e-4, 1e-3]
    expected = nodal.waveforms(elements, t, lambda s: {"V1": 1.5 / s}, charged=True)["I(R3)"]
    assert_close(circuit.transient(t, outputs="I(R3)", uic=True).outputs, expected, 1e-11)


def hidden_chain(rate):
    """Return a full matrix that is exactly similar to a chain of four equal lags, and its basis."""
    P = np.array([[1, 1, 0, 1], [1, 2, 1, 0], [0, 1, 2, 1], [-1, 0, 2, 1.0]])
    inverse = np.rint(np.linalg.inv(P))
    assert_array_equal(P @ inverse, np.eye(4))
    return P @ (np.eye(4, k=-1) - rate * np.eye(4)) @ inverse, P


@pytest.mark.parametrize("order", [0.5, 1, 1.5])
@pytest.mark.parametrize("rate", [2.0**-20, -(2.0**-20), 0])
def test_eigenvalues_below_the_scatter_of_rounding_are_resolved(order, rate):
    (A, P), t = hidden_chain(rate), 2.0 ** (20 / order) * np.linspace(0, 2, 9)
    z, system = -rate * t**order, fc.StateSpace(A, P[:, 0], order=order)
    # State k of the chain has the transform 1 / (s (s^order + rate)^(k + 1)).
    series = [
        [math.comb(j + k, k) / math.gamma(order * (j + k + 1) + 1) for j in range(90)]
        for k in range(4)
    ]
    expected = P @ [t ** (order * (k + 1)) * np.polyval(series[k][::-1], z) for k in range(4)]
    assert_close(system.step_response(t).outputs[:, 0], expected, 1e-11)
    assert_close(system.forced_response(t, 1).outputs, expected, 1e-11)


def test_a_pole_that_rounding_made_up_does_not_grow():
    A = np.array([[0, 0, 0, 0], [1, 0, -1, 0], [1, 2, 1, 1], [-2, -2, 1, -1]]) - np.eye(4) / 2**20
    system = fc.StateSpace(16 * A, [0.4, 0.1, 0.4, 0.35], [1, 0, 0, 0], order=0.5)
    t = 2.4e10 * np.arange(40)
    expected = 0.4 * 2**16 * (1 - erfcx(np.sqrt(t) / 2**16))
    assert_close(system.simulator(t[1]).advance(np.ones(40)).ravel(), expected, 1e-11)


@pytest.mark.parametrize("lag", range(4))
def test_one_lag_of_a_hidden_chain_is_told_from_the_far_larger_others(lag):
    A, P = hidden_chain(2.0**-20)
    system = fc.StateSpace(A, P[:, lag], np.rint(np.linalg.inv(P))[lag], order=0.5)
    assert_allclose(system.step_response([2.0**40]).outputs, 2**20 * (1 - erfcx(1)), rtol=1e-11)
