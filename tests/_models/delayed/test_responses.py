import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.delay_solutions import delayed_series, held_response, method_of_steps, step_by_echoes
from scipy.special import erfcx, lambertw

import fracore as fc
from fracore import reference


def assert_close(got, expected, tolerance=1e-8):
    assert_allclose(got, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def scalar(order, terms, a=0):
    return fc.DelayStateSpace(a, 1, delays=terms, order=order)


@pytest.mark.parametrize("t", [[0, 2.5, 12], np.linspace(0, 12, 49)])
@pytest.mark.parametrize("x0", [None, -3])
def test_order_one_follows_the_method_of_steps(t, x0):
    system = fc.DelayStateSpace(0, delays=[(1, -1.25)])
    got = system.forced_response(t, history=lambda s: 2 - (s + 1) ** 2, x0=x0).outputs
    assert_close(got, [method_of_steps(-1.25, [2, 0, -1], x0 or 1, each) for each in t])


@pytest.mark.parametrize("order", [0.05, 0.2, 0.5, 0.999, 1, 1.001, 1.5, 2, 3.3])
@pytest.mark.parametrize("delay", [1e-9, 1e-3, 0.3, 100])
def test_step_response_is_the_delayed_mittag_leffler_series(order, delay):
    # At low orders, one double beyond a delay is already far from the value there.
    t, terms = [0, 1e-20, 0.3, np.nextafter(0.3, 1), 0.6, 3 * 0.3, 4], [(delay, -0.7)]
    expected = [float(delayed_series(order, terms, each)) for each in t]
    assert_close(scalar(order, terms).step_response(t).outputs, expected)


@pytest.mark.parametrize("order", [0.2, 1, 1.6])
@pytest.mark.parametrize("delays", [(0.5, 0.5**0.5, 0.25 * math.pi), (0.1, 0.2, 0.3)])
def test_a_start_that_leaves_its_history_echoes_through_several_delays(order, delays):
    terms, t = list(zip(delays, (0.5, -0.8, 0.4), strict=True)), np.linspace(0, 6 * delays[0], 7)
    got = scalar(order, terms).forced_response(t, history=0, x0=1).outputs
    assert_close(got[1:], [float(delayed_series(order, terms, each, -order)) for each in t[1:]])
    assert got[0] == 1


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0.2, 0.7, 1, 1.4]), st.booleans(), st.booleans())
def test_a_rough_input_on_any_grid_is_a_sum_of_steps_and_ramps(seed, order, linear, even):
    rng = np.random.default_rng(seed)
    t = np.arange(14) * 0.2 if even else np.sort(rng.choice(rng.random(12) * 3, 14))
    t, u, terms = t - t[0], rng.normal(size=14), [(0.6, rng.uniform(-1, 1))]
    got = scalar(order, terms).forced_response(t, u, hold="linear" if linear else "zero")
    assert_close(got.outputs, held_response(order, terms, t, u, linear), 1e-7)


@pytest.mark.parametrize("hold", ["linear", "zero"])
@pytest.mark.parametrize("spacing", ["random", "logarithmic"])
def test_thousands_of_uneven_samples_agree_with_an_even_grid_through_them(hold, spacing):
    rng, fine = np.random.default_rng(3), np.arange(2**16) / 2**11
    picked = rng.random(2000) if spacing == "random" else np.geomspace(1e-5, 1, 2000)
    picked = np.unique(np.append(0, picked * (len(fine) - 1)).astype(int))
    t, u = fine[picked], rng.normal(size=len(picked))
    held = np.interp(fine, t, u) if hold == "linear" else u[np.searchsorted(t, fine, "right") - 1]
    system = scalar(0.4, [(1, -0.6), (2**0.5, 0.3)], -1)
    expected = system.forced_response(fine, held, hold=hold).outputs[picked]
    assert_close(system.forced_response(t + 64, u, hold=hold).outputs, expected)


def test_a_system_that_rings_between_uneven_samples_agrees_with_the_mode_engine():
    rng, A = np.random.default_rng(4), np.array([[0, 9], [-9, 0]])
    t, u = np.sort(rng.random(3000)) * 400, rng.normal(size=3000)
    expected = fc.StateSpace(A, [1, 0], order=1).forced_response(t, u).outputs
    got = fc.DelayStateSpace(0 * A, [1, 0], delays=[(0, A)]).forced_response(t, u).outputs
    assert_close(got, expected, 1e-7)


@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_delays_of_zero_and_beyond_the_horizon_give_an_ordinary_system(seed):
    rng = np.random.default_rng(seed)
    A, A0, A1 = rng.normal(size=(3, 3, 3)) / 2
    B, C, D = rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), rng.normal(size=(2, 2))
    order, past = rng.uniform(0.4, 1.9, 3), rng.normal(size=3)
    x0 = np.array([rng.normal(size=3), rng.normal(size=3) * (order > 1)])[: 1 + (order.max() > 1)]
    t, u = np.sort(rng.choice(rng.random(50), 60)) * 2 - 7, rng.normal(size=(2, 60))
    system = fc.DelayStateSpace(A, B, C, D, delays=[(1e6, A1), (0, A0)], order=order)
    plain = fc.StateSpace(A + A0, np.c_[B, A1 @ past], C, np.c_[D, [0, 0]], order=order)
    got, expected = (
        system.forced_response(t, u, past, x0=x0),
        plain.forced_response(t, np.vstack([u, t * 0 + 1]), x0),
    )
    assert_close(got.outputs, expected.outputs)
    assert_close(got.states, expected.states)


@pytest.mark.parametrize(("order", "rate"), [((0.2, 0.9), 1e3), ((1, 0.5), 1e9), ((0.6, 1.3), 1e6)])
def test_stiff_systems_of_several_orders_agree_with_laplace_inversion(order, rate):
    rows = np.array([[rate], [1]])
    A, A1 = rows * [[-1, 0.3], [0.2, -0.5]], rows * [[-0.6, 0.2], [0.7, -0.3]]
    t = [1 + 2 / rate, 2.4]
    got = fc.DelayStateSpace(A, rows, delays=[(1, A1)], order=order).step_response(t).outputs
    assert_close(got[:, 0].T, [step_by_echoes(A, A1, rows, order, 1, each) for each in t])


def test_a_spike_far_narrower_than_the_delay_comes_back():
    system, lag = fc.DelayStateSpace(-(2.0**40), delays=[(1, 2.0**40)]), 2.0**-40
    got = system.forced_response([0, 1 + lag, 3 + lag, 4], x0=1).outputs
    assert_close(got, [1, 1 / math.e, 1 / (6 * math.e), 0])


def test_two_close_delays_that_cancel_leave_a_pulse():
    gap = 2.0**-45
    terms, t = [(1, 1), (1 + gap, -1)], [0, 1 + gap / 2, 1.5]
    got = scalar(0.2, terms).forced_response(t, x0=1).outputs
    assert_close(got[1:], [float(delayed_series(0.2, terms, each, -0.2)) for each in t[1:]])


def test_ten_thousand_cycles_keep_their_phase():
    t = np.array([0, 1, 2e4 * np.pi + 1])
    system = fc.DelayStateSpace(0, delays=[(np.pi / 2, -1)])
    assert_close(system.forced_response(t, history=np.cos).outputs, np.cos(t))


@pytest.mark.parametrize(("order", "delay"), [(2, 1), (3, 0.5), (2, 1e-9)])
def test_orders_above_one_continue_the_derivatives_of_the_history(order, delay):
    system, t = scalar(order, [(delay, math.exp(delay))]), np.linspace(0, 3, 4)
    assert_close(system.forced_response(t, history=math.exp).outputs, np.exp(t), 1e-7)


@pytest.mark.parametrize(
    ("history", "integral"),
    [
        (lambda s: (-s) ** 0.5, lambda t: (8 - (4 - t) ** 1.5) / 1.5),
        (lambda s: float(-1.23 < s < -1.22), lambda t: (t - 2.77).clip(0, 0.01)),
        (lambda s: float(s == 0), lambda t: 1 + 0 * t),
        (lambda s: np.float32(np.cos(s)), lambda t: 1 + np.sin(t - 4) + np.sin(4)),
    ],
)
def test_a_history_may_be_singular_jump_or_be_single_precision(history, integral):
    t = np.linspace(0, 4, 17)
    got = scalar(1, [(4, 1)]).forced_response(t, history=history).outputs
    assert_close(got, integral(t), 1e-7)


@pytest.mark.parametrize("horizon", [0.1, 0.7, 1.1, 1.3])
def test_a_history_is_read_up_to_the_last_time_that_a_long_delay_reaches(horizon):
    got = scalar(0.2, [(33.3, 1)]).forced_response([0, horizon], history=lambda s: 1).outputs
    assert_close(got, [1, 1 + horizon**0.2 / math.gamma(1.2)])


@pytest.mark.parametrize("count", [4, 7, 10])
@pytest.mark.parametrize("hold", ["linear", "zero"])
def test_a_horizon_may_end_within_rounding_of_an_echo(count, hold):
    t, terms, u = 0.1 * np.arange(count), [(0.3, -0.9)], np.cos(np.arange(count) ** 2)
    expected = held_response(0.1, terms, t, u, hold == "linear")
    assert_close(scalar(0.1, terms).forced_response(t, u, hold=hold).outputs, expected, 1e-7)


@pytest.mark.parametrize("echo", [1, 2, 3])
@pytest.mark.parametrize("beyond", [2e-16, 1e-14, 1e-11, 1e-6])
def test_a_horizon_just_beyond_an_echo_feels_it(echo, beyond):
    terms, end = [(0.3, 1)], 0.3 * echo * (1 + beyond)
    got = scalar(0.1, terms).forced_response([0, end], x0=1).outputs[-1]
    assert got == pytest.approx(float(delayed_series(0.1, terms, end, -0.1)), rel=1e-8)


def test_extreme_delays_are_no_trouble():
    t = np.linspace(0, 9, 4)
    near = scalar(0.5, [(1e-300, -1)]).forced_response(t, history=lambda s: 1)
    assert_close(near.outputs, erfcx(np.sqrt(t)))
    assert_close(scalar(1, [(1e300, 1)]).forced_response(t, history=lambda s: 1).outputs, 1 + t)


def test_the_units_of_the_states_do_not_matter():
    rng, units, t = np.random.default_rng(5), np.array([1e-9, 1, 1e9]), [0, 1.5, 5]
    A, A1, scaling = *rng.normal(size=(2, 3, 3)) / 2, np.outer(units, 1 / units)
    plain = fc.DelayStateSpace(A, [1, 1, 1], delays=[(1, A1)], order=0.6)
    scaled = fc.DelayStateSpace(A * scaling, units, delays=[(1, A1 * scaling)], order=0.6)
    expected = plain.step_response(t).outputs[:, 0]
    assert_close(scaled.step_response(t).outputs[:, 0] / units[:, None], expected)


def test_the_start_of_an_unstable_response_is_not_drowned_by_its_end():
    t, system = np.linspace(0, 100, 1001), scalar(1, [(200, 1)], 1)
    assert_allclose(system.forced_response(t, t).outputs[1:], (np.expm1(t) - t)[1:], rtol=1e-7)


def test_a_mode_that_starts_below_the_tolerance_still_grows():
    system = scalar(1, [(50, 1e-300)], 1)
    got = system.forced_response([0, 30], -1, 1 + 2.0**-30).outputs[-1]
    assert got == pytest.approx(1 + 2.0**-30 * math.exp(30), rel=1e-6)


def test_rounding_that_an_unstable_mode_amplifies_is_reported():
    system = fc.DelayStateSpace(1, delays=[(1, -2 / math.e)])
    with pytest.raises(fc.AccuracyError, match="barely excited"):
        system.forced_response([0, 200], history=lambda s: math.exp(-s))
    growing = fc.DelayStateSpace([[0.3, 1.3], [0.7, -0.3]], delays=[])
    with pytest.warns(fc.AccuracyWarning, match="accurate to only"):
        growing.forced_response([0, 28], history=[1, -1])


@pytest.mark.parametrize("rate", np.linspace(0.3, 3, 12))
def test_amplified_rounding_is_reported_however_it_falls(rate):
    # exp(-rate t) solves each of these equations, but each has an unstable mode too.
    system = fc.DelayStateSpace(1, delays=[(1, -(1 + rate) * math.exp(-rate))])
    fastest = 1 + lambertw(-(1 + rate) * math.exp(-rate - 1)).real
    with pytest.raises(fc.AccuracyError, match="barely excited"):
        system.forced_response([0, 60 / fastest], history=lambda s: math.exp(-rate * s))


def test_hopeless_problems_raise(monkeypatch):
    with pytest.raises(fc.DivergenceError, match="overflows"):
        scalar(0.5, [(1, 1)], 1).step_response([1e4])
    monkeypatch.setattr("fracore._models.delayed.marching._MOST_PANELS", 20_000)
    with pytest.raises(fc.AccuracyError, match="shorter horizon"):
        scalar(2, [(1, 1)], -1e18).step_response([10])
    monkeypatch.setattr("fracore._models.delayed.history._MOST_PANELS", 1000)
    with pytest.raises(fc.AccuracyError, match="history could not be resolved"):
        scalar(1, [(1, 1)]).forced_response([0, 1], history=lambda s: math.sin(1e12 * s))
    with pytest.raises(fc.AccuracyError, match="as x0"):
        scalar(1.5, [(1, 1)]).forced_response([0, 1], history=lambda s: (-s) ** 0.5)


@pytest.fixture(scope="module")
def numpy_case():
    rng = np.random.default_rng(6)
    A, A1, A2 = rng.normal(size=(3, 3, 3)) / 2
    delays = [(0.7, A1), (0.02, A2)]
    system = fc.DelayStateSpace(A - np.eye(3), [1, 0, 1], delays=delays, order=[0.9, 1, 1.5])
    t, u = np.sort(rng.choice(rng.random(200), 200)), rng.normal(size=200)
    return system, t, u, reference.forced_response(system, t, u, np.cos).outputs


def test_compiled_and_numpy_kernels_agree(numpy_case, instruction_set):
    system, t, u, expected = numpy_case
    assert_close(system.forced_response(t, u, np.cos).outputs, expected)


def test_an_input_whose_changes_cancel_in_a_double_integrator_warns():
    system, t = fc.DelayStateSpace(0, 1, delays=[(1e6, -1)], order=2), np.arange(20_001.0)
    with pytest.warns(fc.AccuracyWarning):
        y = system.forced_response(t, (-1) ** t).outputs
    assert np.abs(y - (1 - (-1) ** t) / 12).max() < 1e-2


@pytest.mark.parametrize(("hold", "count"), [("linear", 20_001), ("zero", 16_385)])
@pytest.mark.parametrize("order", [0.5, 1])
def test_a_long_even_record_is_the_sum_of_its_steps_and_ramps(order, hold, count):
    # The delay lies beyond the record, so the modes of a plain system give the answer.
    A, t = np.array([[-2.0, 1], [0.5, -1]]), np.linspace(0, 200, count)
    u = np.random.default_rng(count).normal(size=count) * (t > 3)
    system = fc.DelayStateSpace(A, [1, 0], delays=[(300, A)], order=order)
    expected = fc.StateSpace(A, [1, 0], order=order).forced_response(t, u, hold=hold).outputs
    assert_close(system.forced_response(t, u, hold=hold).outputs, expected)


@pytest.mark.parametrize("delay", [0.5, 7.3])
def test_a_long_even_record_keeps_its_late_echoes(delay):
    t = np.linspace(0, 60, 7001)
    u, system = np.random.default_rng(1).normal(size=len(t)), scalar(0.7, [(delay, -0.5)], -1)
    # A repeated sample makes the grid uneven, and leaves the input as it is.
    expected = system.forced_response(np.append(t, t[-1]), np.append(u, u[-1])).outputs[:-1]
    assert_close(system.forced_response(t, u).outputs, expected)


@pytest.mark.parametrize("order", [0.5, 1])
def test_a_full_matrix_that_is_nearly_defective_keeps_its_slow_modes(order):
    # In the basis P this is a chain of three lags, and the echo acts on each alike.
    P = np.array([[1, 1, 0], [1, 2, 1], [0, 1, 2.0]])
    rate, chain, b = 2.0**-30, np.eye(3, k=-1), np.array([1.0, 0, 0])
    A, t = P @ (chain - rate * np.eye(3)) @ np.rint(np.linalg.inv(P)), np.linspace(0, 3, 7)
    unit, sizes = rate ** (-1 / order), rate ** -np.arange(1.0, 4)
    slow = fc.DelayStateSpace(A, P @ b, delays=[(unit, -rate / 2 * np.eye(3))], order=order)
    plain = fc.DelayStateSpace(chain - np.eye(3), b, delays=[(1, -np.eye(3) / 2)], order=order)
    expected = P * sizes @ plain.forced_response(t, np.cos(t), b).outputs
    assert_close(slow.forced_response(t * unit, np.cos(t), P @ b / rate).outputs, expected)


def test_an_overflow_of_rounding_errors_is_not_called_divergence():
    # The true response is exp(-t).
    system = fc.DelayStateSpace(1, delays=[(1, -2 / math.e)])
    with pytest.raises(fc.AccuracyError, match="rounding errors overflow"):
        system.forced_response([0, 5000], history=lambda s: math.exp(-s))


def test_an_output_that_starts_late_does_not_magnify_the_rounding_of_the_others():
    # The second state is all but zero until the echo of the first arrives.
    A, echo = np.array([[-1, 0], [1e-6, -1]]), np.array([[0, 0], [1e8, 0]])
    system, t = fc.DelayStateSpace(A, [1, 0], delays=[(6, echo)]), np.linspace(0, 10, 65)
    first, second = system.forced_response(t, t).outputs
    late = (t - 6).clip(0)
    assert_close(first, t - 1 + np.exp(-t))
    assert_close(second, 1e8 * (late - 2 + (late + 2) * np.exp(-late)))
