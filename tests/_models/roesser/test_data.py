import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.roesser_solutions import double_series, input_terms
from scipy.signal import lsim

import fracore as fc

A, B, ORDER = np.array([[-1, 0.5], [-0.7, -0.5]]), np.array([1, 0.5]), (0.7, 0.6)
MODEL = fc.Roesser(A, B, horizontal=1, order=ORDER)
T1, T2 = np.linspace(0, 3, 13), np.linspace(0, 2, 9)


def step_at(a, b):
    """Return the response on the grid to a step that starts at (a, b)."""
    x = MODEL.step_response(np.maximum(T1 - a, 0), np.maximum(T2 - b, 0)).outputs[:, 0]
    return x * np.outer(a <= T1, b <= T2)


@pytest.mark.parametrize(
    ("t1", "t2"), [(T1, T2), (np.array([0, 1e-7, 0.1, 0.5, 0.5, 0.50001, 3]), T2**2 / 2)]
)
def test_bilinear_samples_are_exact_on_any_grid(t1, t2):
    terms = input_terms(B, 1, ORDER, 1, 1) + input_terms(2 * B, 1, ORDER, 1, 0)
    terms += [([1, 0], 0, 1), ([0, 1], 1, 0), ([0, 1], 0, 0)]
    got = MODEL.forced_response(
        t1, t2, np.outer(t1, t2 + 2), horizontal_boundary=t2, vertical_boundary=t1 + 1
    )
    assert_close(got.outputs, double_series(A, 1, ORDER, terms, t1, t2, (60, 60), 26), 1e-11)


@pytest.mark.parametrize("warp", [1, 1.3])
def test_noise_gives_the_product_of_the_one_dimensional_responses_in_a_cascade(warp):
    rng = np.random.default_rng(0)
    t1, t2 = (50 * np.linspace(0, 1, count) ** warp for count in (60, 45))
    f, g = rng.normal(size=60), rng.normal(size=45)
    model = fc.Roesser([[-1, 1], [0, -2]], [0, 1], [1, 0], horizontal=1, order=(0.6, 1.4))
    first = fc.StateSpace(-1, 1, order=0.6).forced_response(t1, f).outputs
    second = fc.StateSpace(-2, 1, order=1.4).forced_response(t2, g).outputs
    assert_close(
        model.forced_response(t1, t2, np.outer(f, g)).outputs, np.outer(first, second), 1e-10
    )


@pytest.mark.parametrize("order", [(0.4, 0.8), (1.5, 1)])
def test_samples_of_smooth_data_converge_at_second_order(order):
    def u(t1, t2):
        return np.sin(t1 + 0.5 * t2**2)

    model, errors = fc.Roesser(A, B, horizontal=1, order=order), []
    exact = model.forced_response(T2, T2, u, horizontal_boundary=np.cos).outputs
    for k in (4, 8, 16):
        t = np.linspace(0, 2, 8 * k + 1)
        got = model.forced_response(t, t, u(t[:, None], t), horizontal_boundary=np.cos(t))
        errors.append(np.abs(got.outputs[:, ::k, ::k] - exact).max())
    assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.12)


def test_a_late_input_to_an_unstable_model_is_accurate_and_has_no_effect_before():
    model, t = fc.Roesser(np.eye(2), [1, 1], [1, 1], horizontal=1, order=1), np.arange(51.0)
    u = np.maximum(t - 45, 0)
    response = np.exp(u) - 1 - u
    y = model.forced_response(t, t, np.outer(u, u)).outputs
    assert_close(y, np.outer(response, u) + np.outer(u, response), 1e-11)
    with pytest.raises(fc.AccuracyError):
        model.forced_response(t, t, np.outer(u, u) + 1e-30)


def test_an_input_in_the_last_sample_alone_is_a_ramp_over_the_last_cell():
    u = np.zeros((13, 9))
    u[-1, -1] = 1
    ramp = MODEL.forced_response([0, 0.25], [0, 0.25], lambda t1, t2: 16 * t1 * t2).outputs
    assert_close(MODEL.forced_response(T1, T2, u).outputs[:, -2:, -2:], ramp, 1e-11)


def test_a_repeated_time_marks_a_jump_of_the_samples():
    t1 = np.insert(T1, 4, 1.0)
    x = MODEL.forced_response(t1, T2, np.outer(np.arange(14) > 4, np.ones(9))).outputs
    assert_close(np.delete(x, 4, axis=1), step_at(1, 0), 1e-11)


@pytest.mark.parametrize(
    ("u", "steps"),
    [
        (lambda t1, t2: t1 > 1.1, [(1, 1.1, 0)]),
        (lambda t1, t2: t2 >= 2, [(1, 0, 2)]),
        (lambda t1, t2: (t1 < 1) & (t2 < 1), [(1, 0, 0), (-1, 1, 0), (-1, 0, 1), (1, 1, 1)]),
        (lambda t1, t2: abs(t1 - 2) < 1e-3, [(1, 1.999, 0), (-1, 2.001, 0)]),
    ],
    ids=["between points", "at the end", "on grid lines", "narrow"],
)
def test_a_function_may_jump(u, steps):
    expected = sum(sign * step_at(a, b) for sign, a, b in steps)
    assert_close(MODEL.forced_response(T1, T2, u).outputs, expected, 1e-10)


def test_a_function_may_have_corners_and_need_not_take_arrays():
    got = MODEL.forced_response(T1, T2, horizontal_boundary=lambda t: max(t - 1, 0) + math.cos(0))
    expected = MODEL.forced_response(T1, T2, horizontal_boundary=np.maximum(T2 - 1, 0) + 1)
    assert_close(got.outputs, expected.outputs, 1e-10)
    got = MODEL.forced_response(T1, [0], lambda t1, t2: math.sqrt(t1) / math.gamma(1.5))
    expected = double_series(A, 1, ORDER, input_terms(B, 1, ORDER, 0.5), T1, [0, 1], (70, 60), 30)
    assert_close(got.outputs, expected[..., :1], 1e-10)


def test_a_function_that_is_noise_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="two different values"):
        MODEL.forced_response(T1, T2, horizontal_boundary=lambda t: rng.random(np.shape(t)))
    with pytest.raises(fc.AccuracyError, match="Pass its samples"):
        MODEL.forced_response(T1, T2, horizontal_boundary=lambda t: np.sin(1e5 * t))


def test_a_forced_response_starts_at_the_first_times():
    got = MODEL.forced_response(T1 + 100, T2 - 3, lambda t1, t2: (t1 >= 101) * 1.0)
    assert_close(got.outputs, step_at(1, 0), 1e-10)
    assert_array_equal(got.t1, T1 + 100)


def test_shapes_and_names_follow_those_of_one_dimension():
    model = fc.Roesser(A, np.eye(2), [[1, 1]], [[0, 3]], horizontal=1, order=1, outputs="y")
    step = model.step_response(T1, T2)
    assert step.outputs.shape == (1, 2, 13, 9)
    assert step.states.shape == step.inputs.shape == (2, 2, 13, 9)
    assert_close(step["y"], step.states.sum(axis=0) + 3 * step.inputs[1], 1e-13)
    samples = np.multiply.outer([2, -1], np.ones((13, 9)))
    for u in ([2, -1], samples, lambda t1, t2: [2 + 0 * t1, -1]):
        forced = model.forced_response(T1, T2, u)
        assert_close(forced.outputs, 2 * step.outputs[:, 0] - step.outputs[:, 1], 1e-12)
        assert_array_equal(forced.inputs, samples)
    single = fc.Roesser(A, B, [1, 0], horizontal=1, order=1).step_response(T1, T2)
    t1, t2, y = pickle.loads(pickle.dumps(single))
    assert y.shape == single.inputs.shape == (len(t1), len(t2))
    assert_close(single.states[0], y, 1e-13)
    assert repr(single) == "<SurfaceResponse: step response of y[0] at 13 x 9 points up to (3, 2)>"


def test_the_states_come_from_the_data_as_they_were_given():
    u, t = np.outer(T1, T2), T1.copy()
    response = MODEL.forced_response(t, T2, u)
    u[:], t[:] = 0, 0
    assert_array_equal(response.states, response.outputs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t1": [1, 0]}, "t1 must not run backwards"),
        ({"t2": []}, "t2 must be a 1-D array"),
        ({"u": np.ones((9, 13))}, r"u must have shape \(1, 13, 9\)"),
        ({"u": np.ones(9)}, "u must have shape"),
        ({"u": np.nan}, "finite"),
        ({"u": lambda t1, t2: [1, 2]}, "u must return one number"),
        ({"u": lambda t1, t2: np.where(t1 > 1, np.nan, 0)}, "value of u must be finite"),
        ({"horizontal_boundary": T1}, r"horizontal_boundary must be .* \(1, 9\)"),
        ({"vertical_boundary": [[1], [2]]}, "vertical_boundary must be"),
        ({"vertical_boundary": lambda t: [t, t]}, "vertical_boundary must return"),
    ],
)
def test_bad_data_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        MODEL.forced_response(**{"t1": T1, "t2": T2, **arguments})


def test_data_that_a_model_has_no_place_for_are_refused():
    model = fc.Roesser(-1, horizontal=1, order=0.5)
    with pytest.raises(ValueError, match="no inputs"):
        model.forced_response(T1, T2, 1)
    with pytest.raises(ValueError, match="no vertical states"):
        model.forced_response(T1, T2, vertical_boundary=1)
    with pytest.raises(ValueError, match="needs an input"):
        model.step_response(T1, T2)
    with pytest.raises(ValueError, match="t2 counts from the step"):
        MODEL.step_response(T1, T2 - 1)
    with pytest.raises(MemoryError):
        MODEL.step_response(np.arange(1e6), np.arange(1e6))


def test_each_signal_gets_a_surface_or_a_map():
    response = MODEL.step_response(T1, T2)
    assert [(ax.name, ax.get_title()) for ax in response.plot().axes] == [
        ("3d", "x[0]"),
        ("3d", "x[1]"),
    ]
    figure, ax = plt.subplots()
    assert response.plot("x[1]", kind="map", ax=ax) is figure
    assert_array_equal(ax.collections[0].get_array(), response.outputs[1, 0])
    with pytest.raises(ValueError, match='projection="3d"'):
        response.plot("x[1]", ax=ax)
    plt.close("all")


def test_a_function_may_reuse_the_array_that_it_returns():
    result = np.empty(1)

    def u(t1, t2):
        result[0] = math.sin(t1)
        return result

    expected = MODEL.forced_response(T1, [0], lambda t1, t2: np.sin(t1)).outputs
    assert_close(MODEL.forced_response(T1, [0], u).outputs, expected, 1e-12)


def test_a_function_that_reduces_its_argument_is_not_taken_for_a_constant():
    got = MODEL.forced_response(T1, [0], lambda t1, t2: float(np.all(abs(t1 - 2) < 0.1))).outputs
    assert_close(got, (step_at(1.9, 0) - step_at(2.1, 0))[..., :1], 1e-10)


def test_many_samples_follow_fast_ringing():
    A, t = [[0, 600.0], [-600, 0]], np.linspace(0, 1, 8000)
    u, model = np.sin(600 * t), fc.Roesser(A, [0, 1], [1, 0], horizontal=2, order=1)
    expected = lsim((A, [[0], [1]], [[1, 0]], 0), u, t)[1]
    assert_close(model.forced_response(t, [0], u[:, None]).outputs[:, 0], expected, 1e-10)


def test_short_steps_are_exact_where_one_panel_covers_the_side():
    t, u = np.array([0, 1e-13, 1e-9, 0.5, 1]), np.array([0, 1, 1, 1, 1.0])
    y = fc.Roesser(-1, 1, horizontal=1, order=1).forced_response(t, [0], u[:, None]).outputs
    assert_close(y[:, 0], -np.expm1(-t), 1e-12)


def test_times_that_crowd_long_after_the_start_are_kept_apart_or_reported():
    t = np.append([-1, 0, 0], np.logspace(-14, 0, 8))
    model = fc.Roesser(-1e12, 1e12, horizontal=1, order=1)
    y = model.forced_response(t, [0], (np.arange(11) > 1)[:, None]).outputs
    assert_close(y[2:, 0], -np.expm1(-1e12 * t[2:]), 1e-11)
    with pytest.warns(fc.AccuracyWarning, match="too brief"):
        model.forced_response(t, [0], lambda t1, t2: t1 >= 0)


def test_the_response_to_a_brief_pulse_is_judged_by_its_own_size():
    model, later = fc.Roesser(-1, 1, horizontal=1, order=1), np.linspace(0.1, 1, 4)

    def pulse(width):
        t, u = np.r_[0, width, 2 * width, later], np.r_[0, 1 / width, 0, 0 * later]
        return model.forced_response(t, [0], u[:, None]).outputs[3:, 0]

    assert_close(pulse(2e-5), np.exp(-later) * (np.expm1(2e-5) / 2e-5) ** 2, 1e-9)
    with pytest.warns(fc.AccuracyWarning, match="too brief"):
        assert_close(pulse(1e-10), np.exp(-later), 1e-3)


def test_an_order_is_checked_even_where_it_has_no_states():
    with pytest.raises(ValueError, match="order must be above 0, within"):
        fc.Roesser(-1, 1, horizontal=1, order=(0.5, 1e300))
