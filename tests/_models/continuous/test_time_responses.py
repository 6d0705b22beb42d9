import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from scipy import linalg, signal, special, stats

import fracore as fc

seeds = st.integers(0, 2**31)
orders = st.floats(0.1, 1.9)
holds = st.sampled_from(["linear", "zero"])


def random_matrices(rng, n=4, m=2, p=3):
    A = rng.normal(size=(n, n)) / 2 - 2 * np.eye(n)
    return A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=(p, m))


def test_half_order_relaxation_is_the_scaled_complementary_error_function():
    t = np.logspace(-12, 12, 49)
    response = fc.StateSpace([[-1.0]], order=0.5).initial_response(t, [1.0])
    assert_allclose(response.outputs, special.erfcx(np.sqrt(t)), rtol=1e-12)


def test_the_tail_of_an_impulse_response_keeps_its_relative_accuracy():
    t = np.logspace(4, 14, 11)
    tail = (0.5 / t - 0.75 / t**2 + 1.875 / t**3 - 6.5625 / t**4) / np.sqrt(np.pi * t)
    assert_allclose(fc.StateSpace(-1, 1, order=0.5).impulse_response(t).outputs, tail, rtol=1e-11)


@pytest.mark.parametrize("order", [0.01, 0.7, 1, 2, 4.5])
def test_an_integrator_gives_powers_of_time_over_sixteen_decades(order):
    t = np.logspace(-8, 8, 33)
    step = fc.StateSpace(0, 1, order=order).step_response(t).outputs
    assert_allclose(step, t**order / special.gamma(order + 1), rtol=1e-12)


def test_nanofarads_and_megohms_only_rescale_time():
    R, C, t = 4.7e6, 2.2e-9, np.logspace(-9, 2, 23)
    step = fc.StateSpace(-1 / (R * C), 1 / C, order=0.5).step_response(t).outputs
    assert_allclose(step, R * (1 - special.erfcx(np.sqrt(t) / (R * C))), rtol=1e-11)


def test_zero_order_hold_of_a_lag():
    lag = fc.StateSpace(-1, 1, order=1)
    y = lag.forced_response([0, 1, 2], [1, 0, 0], hold="zero").outputs
    assert_allclose(y, [0, 1 - 1 / np.e, (1 - 1 / np.e) / np.e], rtol=1e-13)


@given(seeds, holds, st.sampled_from([2, 50, 3000]))
def test_order_one_agrees_with_lsim(seed, hold, count):
    rng = np.random.default_rng(seed)
    matrices, x0 = random_matrices(rng), rng.normal(size=4)
    t, u = np.linspace(0, 5, count), rng.normal(size=(2, count))
    _, y, x = signal.lsim(matrices, u.T, t, x0, interp=hold == "linear")
    response = fc.StateSpace(*matrices, order=1).forced_response(t, u, x0, hold=hold)
    assert_close(response.outputs, y.T, 1e-11)
    assert_close(response.states, x.T, 1e-11)


@given(seeds)
def test_order_one_transitions_are_expm_however_far_they_have_decayed(seed):
    A, t = random_matrices(np.random.default_rng(seed))[0], [0, 1e-3, 1, 10, 100]
    system = fc.StateSpace(A, order=1)
    for time, free, forced in zip(
        t, system.transition(t), system.forced_transition(t), strict=True
    ):
        assert_close(free, linalg.expm(A * time), 1e-11)
        assert_close(forced, linalg.expm(A * time), 1e-11)


@given(seeds, orders)
def test_transitions_are_mittag_leffler_functions(seed, order):
    A, t = random_matrices(np.random.default_rng(seed))[0], 1.7
    system = fc.StateSpace(A, order=order)
    assert_close(system.transition(t), fc.mittag_leffler_matrix(A * t**order, order), 1e-11)
    forced = t ** (order - 1) * fc.mittag_leffler_matrix(A * t**order, order, order)
    assert_close(system.forced_transition(t), forced, 1e-11)


def test_an_undamped_resonance_grows_linearly_for_a_thousand_cycles():
    A = [[0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 0]]
    system, t = fc.StateSpace(A, [0, 0, 0, 1], [1, 0, 0, 0], order=1), np.linspace(0, 6300, 9000)
    assert_close(system.impulse_response(t).outputs, (np.sin(t) - t * np.cos(t)) / 2, 1e-10)
    step = 1 - np.cos(t) - t * np.sin(t) / 2
    assert_close(system.forced_response(t, 1).outputs, step, 1e-10)


def test_a_chain_of_forty_lags_gives_the_incomplete_gamma_function():
    n, t = 40, np.linspace(0, 100, 201)
    chain = fc.StateSpace(np.eye(n, k=-1) - np.eye(n), np.eye(n)[0], np.eye(n)[-1], order=1)
    assert_close(chain.step_response(t).outputs, special.gammainc(n, t), 1e-11)
    assert_close(chain.forced_response(t, 1).outputs, special.gammainc(n, t), 1e-11)


@given(seeds, orders, holds)
def test_a_finer_grid_changes_nothing(seed, order, hold):
    rng = np.random.default_rng(seed)
    system = fc.StateSpace(*random_matrices(rng), order=order)
    t, u = np.cumsum(10 ** rng.uniform(-6, 0, 12)), rng.normal(size=(2, 12))
    fine = np.union1d(t, rng.uniform(t[0], t[-1], 30))
    held = [np.interp(fine, t, row) for row in u]
    if hold == "zero":
        held = u[:, t.searchsorted(fine, "right") - 1]
    refined = system.forced_response(fine, held, hold=hold).outputs[:, fine.searchsorted(t)]
    assert_close(refined, system.forced_response(t, u, hold=hold).outputs, 1e-11)


@pytest.mark.parametrize("hold", ["linear", "zero"])
def test_a_repeated_time_is_a_jump_whose_first_sample_is_the_left_limit(hold):
    system = fc.StateSpace(-1, 1, 1, 10, order=0.5)
    y = system.forced_response([5, 5, 6, 6, 6, 9], [0, 1, 1, 7, 3, 3], hold=hold).outputs
    at_1, at_3, at_4 = 1 - special.erfcx(np.sqrt([1, 3, 4]))
    assert_allclose(y, [0, 10, at_1 + 10, at_1 + 70, at_1 + 30, at_4 + 2 * at_3 + 30], rtol=1e-12)


def test_a_late_start_loses_no_accuracy():
    t = 1.7e9 + np.arange(5000) / 1000
    y = fc.StateSpace(-1, 1, order=0.5).forced_response(t, 1, 2).outputs
    assert_allclose(y, 1 + special.erfcx(np.sqrt(t - t[0])), rtol=1e-12)


def test_one_time_gives_the_start():
    response = fc.StateSpace(-1, 1, 2, 3, order=0.5).forced_response([4], [5], [1])
    assert_array_equal(response.outputs, [17])


def test_values_at_zero_are_limits_from_the_right():
    chain = np.eye(4, k=-1) * [1, -2, 1, 0]
    at_zero = fc.StateSpace(chain, np.eye(4)[0], order=1 / 3).impulse_response([0, 0, 1]).outputs
    assert_array_equal(at_zero[:, 0, :2].T, [[np.inf, np.inf, -2, 0]] * 2)
    other = fc.StateSpace(-np.eye(2), order=0.5, derivative="riemann-liouville")
    assert_array_equal(other.initial_response([0], [-1, 0]).outputs, [[-np.inf], [0]])


def test_an_impulse_response_warns_that_it_leaves_out_d():
    with pytest.warns(UserWarning, match="Dirac") as record:
        y = fc.StateSpace(-1, 1, 1, 5, order=1).impulse_response([0, 1]).outputs
    assert_allclose(y, [1, 1 / np.e])
    assert record[0].filename == __file__


@pytest.mark.parametrize("order", [0.5, 1, [0.5, 0.8]])
def test_an_unstable_mode_that_is_not_excited_stays_silent(order):
    system, t = fc.StateSpace([[2, 0], [1, -1]], [0, 1], order=order), np.linspace(0, 900, 4000)
    stable = fc.StateSpace(-1, 1, order=np.max(order)).step_response(t).outputs
    for states in (system.step_response(t).states[:, 0], system.forced_response(t, 1).states):
        assert_close(states, np.array([0 * t, stable]), 1e-12)


def test_a_start_on_the_stable_manifold_warns_once_rounding_could_show():
    saddle = fc.StateSpace([[0, 1], [1, 0]], order=1)
    assert_allclose(saddle.initial_response([5], [1, -1]).outputs[0], np.exp(-5), rtol=1e-10)
    with pytest.warns(fc.AccuracyWarning, match="barely excited"):
        saddle.initial_response([1, 60], [1, -1])


@pytest.mark.parametrize(
    "respond",
    [
        lambda system, t: system.step_response(t),
        lambda system, t: system.initial_response(t, 1),
        lambda system, t: system.forced_response(t, np.sin(t)),
        lambda system, t: system.forced_response(t**2, 1),
        lambda system, t: system.simulator(t[1]).advance(np.ones(len(t))),
        lambda system, t: system.transition(t),
    ],
)
@pytest.mark.parametrize("order", [0.005, 0.7, 1.5])
def test_overflow_is_an_error(respond, order):
    with pytest.raises(fc.DivergenceError, match="unstable"):
        respond(fc.StateSpace(50, 1, order=order), np.linspace(0, 1000, 3000))


def test_growth_keeps_its_relative_accuracy_until_it_overflows():
    t = np.linspace(0, 700, 5000)
    y = fc.StateSpace(1, 1, order=0.5).forced_response(t, 1).outputs
    assert_allclose(y, special.erfcx(-np.sqrt(t)) - 1, rtol=1e-11)


def test_series_coefficients_sum_to_the_transition_matrix():
    A = random_matrices(np.random.default_rng(0))[0]
    system, t = fc.StateSpace(A, order=[0.9, 0.6, 0.9, 0.6], E=np.diag([1, 2, 3, 4])), 0.3
    exponents = np.add.outer(0.6 * np.arange(40), 0.9 * np.arange(30))
    factors = t**exponents * special.rgamma(exponents + 1)
    total = np.tensordot(factors, system.series_coefficients(40, 30))
    assert_close(total, system.transition(t), 1e-13)


def test_series_coefficients_of_one_order_are_powers():
    A = np.array([[1.0, 2], [3, 4]])
    powers = [np.linalg.matrix_power(A, k) for k in range(6)]
    assert_array_equal(fc.StateSpace(A, order=0.3).series_coefficients(6), powers)
    assert fc.StateSpace(A, order=[0.3, 0.4]).series_coefficients(3, 0).shape == (3, 0, 2, 2)


@pytest.mark.parametrize("rate", [1e-9, 1, 1e9])
@pytest.mark.parametrize("order", [0.3, 0.7, 1, 1.6])
def test_default_times_show_the_rise_and_the_settling(rate, order):
    y = fc.StateSpace(-(rate**order), rate**order, order=order).step_response().outputs
    assert abs(y[-1] - 1) < 0.1
    assert np.count_nonzero((y > 0.2) & (y < 0.8)) > 20


@pytest.mark.parametrize("n", [3, 10, 30, 50])
def test_the_impulse_response_of_a_cascade_is_the_gamma_density(n):
    chain = fc.StateSpace(np.eye(n, k=-1) - np.eye(n), np.eye(n)[0], np.eye(n)[-1], order=1)
    for t in (np.linspace(0, 5 * n, 201), np.array([0.8, 3.3]) * n):
        assert_close(chain.impulse_response(t).outputs, stats.gamma.pdf(t, n), 1e-11)
        assert_close(
            chain.forced_response(t - t[0], 0, 1).outputs, special.gammaincc(n, t - t[0]), 1e-11
        )


def test_a_slow_unstable_pole_is_not_lost_beside_one_eighteen_decades_faster():
    system = fc.StateSpace([[-1, 1], [2, -1]], [1, 0], [1, 0], E=np.diag([1e9, 1e-9]), order=1)
    assert_allclose(system.poles(), [1e-9, -1e9], rtol=1e-12)
    assert_allclose(system.eigenvalues(), [1e-9, -1e9], rtol=1e-11)
    assert_allclose(system.step_response([1e9, 6e11]).outputs, np.expm1([1, 600]), rtol=1e-11)


def test_an_unstable_pole_beyond_double_precision_is_an_overflow():
    A, E = [[-1, 2, 0], [-2, -1, 1], [0.5, 0, -3]], [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    with pytest.raises(fc.DivergenceError):
        fc.StateSpace(A, [1, 0, 1], E=E, order=[0.9, 0.901, 0.9]).step_response([1])


def test_default_times_wait_for_a_cascade_and_for_an_integrator():
    chain = fc.StateSpace(np.eye(50, k=-1) - np.eye(50), np.eye(50)[0], np.eye(50)[-1], order=1)
    assert chain.step_response().outputs[-1] > 0.99
    cell = fc.StateSpace([[-60, 0], [0, 0]], [0.5, 0.0025], [1, 1], 0.02, order=[0.66, 0.54])
    assert cell.step_response().outputs[-1] > 3 * (0.02 + 0.5 / 60)


def test_a_value_in_which_two_close_orders_cancel_comes_with_a_warning():
    # The states are equal, so this is 1 / (s^0.5 - s^0.499999999 + 1).
    def tied(order):
        return fc.StateSpace([[-1, 0], [1, -1]], [1, 0], [1, 0], E=[[1, -1], [0, 0]], order=order)

    with pytest.warns(fc.AccuracyWarning, match="ill-conditioned"):
        tied([0.5, 0.499999999])(1e30j)
    assert_allclose(tied([0.5, 0.499999999])(2.0), 1 / (1 + 2**0.5 * np.log(2) * 1e-9), rtol=1e-13)
    assert_allclose(tied([0.5, 0.4])(1e30), 1 / (1e15 - 1e12 + 1), rtol=1e-13)
