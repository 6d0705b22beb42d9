import json

import numpy as np
import pytest
from folders import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.roesser_solutions import double_series, input_terms
from scipy.special import i0, j0, rgamma

import fracore as fc

COUPLED, B = np.array([[-1, 0.5], [-0.7, -0.5]]), np.array([1, 0.5])
LARGE = np.array([0, 0.1, 7, 31, 50])


def load(name):
    return json.loads((DATA / name).read_text())


@pytest.mark.parametrize("case", load("roesser.json"))
def test_the_reference_values_hold(case, instruction_set):
    model = fc.Roesser(case["A"], case["B"], horizontal=case["horizontal"], order=case["order"])
    x = model.step_response(*np.transpose(case["points"])).outputs[:, 0]
    assert_close(np.diagonal(x, axis1=1, axis2=2).T, np.array(case["step"]), 1e-11)


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1))
def test_random_models_with_inputs_and_boundary_values_match_the_double_series(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    h, order = rng.integers(0, n + 1), rng.choice([0.6, 0.93, 1, 1.4, 2, 2.6], 2)
    A, b, first = rng.normal(size=(n, n)) / n, rng.normal(size=n), np.arange(n) < h
    rows = [rng.normal(size=(int(np.ceil(a)), n)) for a in order]
    t1, t2 = (np.append(0, np.sort(rng.uniform(0, 1.5, 3))) for _ in order)
    x = fc.Roesser(A, b, horizontal=h, order=order).forced_response(
        t1,
        t2,
        lambda t1, t2: t1 * t2**2 / 2,
        horizontal_boundary=rows[0][:, :h, None] * t2,
        vertical_boundary=rows[1][:, h:],
    )
    terms = input_terms(b, h, order, 1, 2)
    terms += [(row * first, k, 1) for k, row in enumerate(rows[0])]
    terms += [(row * ~first, 0, k) for k, row in enumerate(rows[1])]
    assert_close(x.states, double_series(A, h, order, terms, t1, t2, (55, 55), 30), 1e-10)


@pytest.mark.parametrize("case", load("roesser_large.json"), ids=lambda case: case["name"])
def test_a_rectangle_of_fifty_units_matches_the_double_series(case):
    # The values are those of `double_series`, with the counts and digits that the file states.
    model = fc.Roesser(case["A"], case["B"], horizontal=case["horizontal"], order=case["order"])
    assert_close(
        model.step_response(case["t"], case["t"]).outputs[:, 0], np.array(case["step"]), 1e-10
    )


@pytest.mark.parametrize(("sign", "bessel"), [(-1, j0), (1, i0)])
def test_order_one_gives_bessel_functions_over_fifty_units(sign, bessel):
    t, model = np.linspace(0, 50, 41), fc.Roesser([[0, sign], [1, 0]], horizontal=1, order=1)
    x = model.forced_response(t, t, horizontal_boundary=1).outputs[0]
    assert_allclose(x, bessel(2 * np.sqrt(np.outer(t, t))), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("A", "order", "t"),
    [
        ([[-1e9]], 0.5, LARGE),
        ([[-1e6]], 1.5, LARGE),
        ([[-100]], 0.02, LARGE),
        ([[-1]], 0.6, np.logspace(-8, 8, 9)),
        ([[-1e9]], 0.9, LARGE * 1e-10),
        ([[1.5, 1.5], [-1.5, 1.5]], 0.5, LARGE),
        ([[2]], 0.5, LARGE),
    ],
)
def test_a_cascade_is_the_product_of_two_one_dimensional_responses(A, order, t):
    n, t2 = len(A), np.array([0, 1, 50])
    whole = np.block([[np.array(A), np.zeros((n, 1))], [np.eye(1, n), -np.ones((1, 1))]])
    model = fc.Roesser(
        whole, np.eye(n + 1)[n - 1], np.eye(n + 1)[n], horizontal=n, order=(order, 1)
    )
    first = fc.StateSpace(A, np.eye(n)[-1], np.eye(n)[0], order=order).step_response(t).outputs
    assert_close(model.step_response(t, t2).outputs, np.outer(first, -np.expm1(-t2)), 1e-10)


def test_ringing_that_is_too_fast_to_follow_is_an_error_and_not_a_smooth_surface():
    model = fc.Roesser([[0, 1e5], [-1e5, 0]], [0, 1], horizontal=2, order=1)
    with pytest.raises(fc.AccuracyError, match="ring or grow too fast"):
        model.step_response([0, 25, 50], [0])


def test_an_unstable_mode_that_only_rounding_excites_is_reported():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    model = fc.Roesser(turn @ np.diag([-1, 1]) @ turn.T, turn[:, 0], horizontal=2, order=1)
    with pytest.warns(fc.AccuracyWarning, match="estimated error"):
        model.step_response([0, 21], [0])
    with pytest.raises(fc.AccuracyError):
        model.step_response([0, 50], [0])


def test_overflow_and_impossible_spans_are_errors():
    with pytest.raises(fc.DivergenceError):
        fc.Roesser(1e3, 1, horizontal=1, order=1).step_response(50, 0)
    with pytest.raises(fc.DivergenceError, match="rescale"):
        fc.Roesser(-1e200, 1e200, horizontal=1, order=0.3).step_response(1, 1)
    with pytest.raises(fc.AccuracyError, match="too many decades"):
        fc.Roesser(-1, 1, horizontal=1, order=0.5).step_response([1e-90, 1], 1)


def test_an_algebraic_state_is_eliminated_and_ignores_its_boundary_value():
    # The middle state is 2 x0 - x2 + u, and the equations are mixed.
    A, b = np.array([[-3, 1, 1.5], [2, -1, -1], [-0.7, 0, -0.5]]), np.array([0, 1, 0.5])
    P, t = np.array([[1, 0.3, 0], [0.2, 1, -1], [0.5, 0, 2]]), np.linspace(0, 5, 6)
    model = fc.Roesser(P @ A, P @ b, horizontal=2, order=(0.7, 1.3), E=P * [1, 0, 1])
    plain = fc.Roesser(
        COUPLED, B, [[1, 0], [2, -1], [0, 1]], [0, 1, 0], horizontal=1, order=(0.7, 1.3)
    )
    u = np.add.outer(np.sin(t), t)
    got = model.forced_response(t, t, u, horizontal_boundary=[1, 99]).outputs
    assert_close(got, plain.forced_response(t, t, u, horizontal_boundary=1).outputs, 1e-11)


@pytest.mark.parametrize("order", [0.5, 1.5])
def test_a_model_of_index_two_differentiates_its_input(order):
    model = fc.Roesser(
        np.eye(2), [0, 1], [1, 0], horizontal=1, order=(0.8, order), E=np.eye(2, k=1)
    )
    t = np.linspace(0, 4, 9)
    y = model.step_response([0, 1], t).outputs
    assert_array_equal(y[:, 0], -np.inf * rgamma(1 - order))
    assert_close(y[1, 1:], -(t[1:] ** -order) * rgamma(1 - order), 1e-10)
    y = model.forced_response(t, t, lambda t1, t2: np.cos(t1) * t2**3).outputs
    assert_close(y, -np.outer(np.cos(t), 6 * t ** (3 - order) * rgamma(4 - order)), 1e-10)
    with pytest.raises(ValueError, match="differentiates its data"):
        model.forced_response(t, t, np.outer(t, t))


def test_at_order_one_the_derivative_of_a_step_is_left_out_with_a_warning():
    model, t = (
        fc.Roesser(np.eye(2), [0, 1], [1, 0], horizontal=1, order=1, E=np.eye(2, k=1)),
        np.arange(5),
    )
    assert_allclose(model.forced_response([0], t, lambda _, t: np.sin(t)).outputs[0], -np.cos(t))
    with pytest.warns(UserWarning, match="Dirac"):
        assert_allclose(model.step_response(t, t).outputs, 0, atol=1e-11)


def test_derivatives_on_an_edge_are_right_or_come_with_a_warning():
    def build(order):
        return fc.Roesser(np.eye(2), [0, 1], [1, 0], horizontal=1, order=order, E=np.eye(2, k=1))

    y = build(1).forced_response([0], [0, 1, 2], lambda _, t: abs(t - 0.5) - 0.5).outputs
    assert_allclose(y, [[1, -1, -1]], rtol=1e-10)
    with pytest.warns(fc.AccuracyWarning, match="not smooth where it starts"):
        y = build(0.5).forced_response([0], [0, 1, 2], lambda _, t: np.sqrt(t)).outputs
    assert_allclose(y[0, 1:], -np.sqrt(np.pi) / 2, rtol=1e-9)
    with pytest.warns(fc.AccuracyWarning, match="not smooth where it starts"):
        y = build(0.5).forced_response([0], [0, 1], lambda _, t: t > 0).outputs
    assert_allclose(y[0, 1], -1 / np.sqrt(np.pi), rtol=1e-9)


def test_samples_are_exact_at_any_scale_where_a_hidden_state_differentiates():
    # x0 relaxes, and x1 is minus the derivative of order 0.9 of the input that drives x2.
    E, t = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]]), np.linspace(0, 3, 7)
    model = fc.Roesser(np.diag([-1e6, 1, 1]), [1e6, 0, 1], [1, 0, 0], horizontal=3, order=0.9, E=E)
    y = model.forced_response(t * 1e-6 ** (1 / 0.9), [0], 1 + t[:, None]).outputs[:, 0]
    expected = fc.StateSpace(-1, 1, order=0.9).forced_response(t, 1 + t).outputs
    assert_close(y, expected, 1e-11)


def test_a_coupled_model_of_higher_index_matches_theorem_8_1():
    E, A = [[1, 0, 0], [0, 0, 0], [0, 1, 0]], [[-1, 0.5, 0.3], [0, 1, 0], [0.4, 0.2, 1]]
    b, start, t = np.array([1, -2, 0.5]), np.array([0.7, 0.1, 0]), np.array([0, 0.1, 0.6])
    model = fc.Roesser(A, b, horizontal=1, order=(0.9, 0.6), E=E)
    series = model.series_coefficients(40, 40)
    assert series.start == (-1, -2)
    e1, e2 = ((np.arange(40) + i + 1) * a for i, a in zip(series.start, (0.9, 0.6), strict=True))

    def total(e1, e2, vector):
        first, second = (t[1:, None] ** e * rgamma(e + 1) for e in (e1, e2))
        return np.einsum("ai,bj,ijk->kab", first, second, series.values @ vector)

    expected = total(e1, e2, b) + total(e1 - 0.9, e2, model.E[:, 0] * start[0])
    expected += total(e1, e2 - 0.6, model.E[:, 1:] @ start[1:])
    got = model.forced_response(t, t, 1, horizontal_boundary=start[0], vertical_boundary=start[1:])
    assert_close(got.outputs[:, 1:, 1:], expected, 1e-10)


@pytest.mark.parametrize("horizontal", [0, 1, 3, 4])
def test_the_kernel_agrees_with_numpy(horizontal, instruction_set):
    A, t = np.random.default_rng(0).normal(size=(4, 4)) / 3, [0, 1]
    model = fc.Roesser(
        A, np.ones(4), horizontal=horizontal, order=(1, 0.9) if horizontal > 1 else 1
    )
    in_numpy = fc.reference.forced_response(model, t, t, 1)
    assert_close(model.forced_response(t, t, 1).outputs, in_numpy.outputs, 1e-12)
