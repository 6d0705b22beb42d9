import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import direct_sums
from scipy.integrate import cumulative_trapezoid

import fracore as fc
from fracore.calculus._integration import integrate

RL = "riemann-liouville"


def grid(kind, count, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "even": lambda: np.linspace(0, 3, count),
        "random": lambda: np.append(0, np.sort(rng.random(count - 1))) * 50,
        "logarithmic": lambda: np.append(0, np.geomspace(1e-12, 1e3, count - 1)),
        "clustered": lambda: np.append(0, np.cumsum(10 ** rng.uniform(-9, 0, count - 1))),
    }[kind]()


GRIDS = ["even", "random", "logarithmic", "clustered"]


@mp.workdps(70)
def differintegral(f, t, order, at):
    """The integral (order > 0) or Riemann-Liouville derivative of a sum of a step and ramps."""
    f, t, order = [mp.mpf(x) for x in f], [mp.mpf(x) for x in t], mp.mpf(order)
    total, slope = f[0] * (t[at] - t[0]) ** order * mp.rgamma(order + 1), 0
    for j in range(at):
        before, slope = slope, (f[j + 1] - f[j]) / (t[j + 1] - t[j])
        total += (slope - before) * (t[at] - t[j]) ** (order + 1) * mp.rgamma(order + 2)
    return float(total)


def assert_close(got, expected, tolerance):
    assert_allclose(got, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize("count", [40, 1500])
@pytest.mark.parametrize("order", [-0.999999, -0.4, -1e-6, 0.3, 1.7, 4.5])
def test_operators_are_exact_for_samples_joined_by_lines(kind, count, order):
    t, f = grid(kind, count), np.random.default_rng(1).normal(size=count)
    if order > 0:
        got = fc.fractional_integral(f, t, order)
    else:
        got = fc.fractional_derivative(f, t, -order, kind=RL)
    for at in (1, count // 2) if count > 100 else (1, count // 2, count - 1):
        size = np.abs(got[1 : 2 * at]).max()
        assert abs(got[at] - differintegral(f, t, order, at)) < 1e-9 * size


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize("count", [2, 7, 5000])
def test_caputo_derivative_of_t_is_the_same_on_any_grid(kind, count):
    t = grid(kind, count)
    t = t / t[-1] * 0.6
    assert fc.fractional_derivative(t, t, 0.9)[-1] == pytest.approx(0.9987906107845398, abs=1e-13)


@pytest.mark.parametrize("kind", GRIDS)
def test_long_rows_agree_with_the_direct_sums(kind, instruction_set):
    t = grid(kind, 3000 if kind == "even" else 1200)
    f = np.random.default_rng(2).normal(size=(2, len(t)))
    for name, order in [("fractional_integral", 0.6), ("fractional_derivative", 0.6)]:
        expected = getattr(direct_sums, name)(f, t, order)
        assert_close(getattr(fc, name)(f, t, order), expected, 2e-11)


@pytest.mark.parametrize("kind", GRIDS[1:])
@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("order", [1e-9, 0.6, 12.0])
def test_each_weight_of_an_uneven_grid_matches_numpy(kind, linear, order, instruction_set):
    t = np.repeat(grid(kind, 130), np.resize([2, 1, 1, 1, 1, 1, 3], 130))
    f = np.triu(np.ones((len(t), len(t)))) if linear else np.eye(len(t))
    with np.errstate(all="ignore"):
        ours = integrate(f, t, order, linear=linear)
    theirs = direct_sums.fractional_integral(f, t, order, linear)
    assert_allclose(ours, theirs, rtol=1e-15 * (2 + order))


@pytest.mark.parametrize("order", [1.9, 2.5, 40.5])
def test_growing_integrals_keep_their_relative_accuracy_at_early_times(order):
    t = np.append(0, np.geomspace(1e-5, 1e3, 6000))
    expected = np.exp((order + 1) * np.log(t[1:]) - math.lgamma(order + 2))
    assert_allclose(fc.fractional_integral(t, t, order)[1:], expected, rtol=1e-11)


@pytest.mark.parametrize("count", [30, 4000])
@pytest.mark.parametrize("order", [0.5, 3.5])
def test_a_repeated_time_is_a_jump(count, order):
    t = np.sort(np.append(np.linspace(0, 2, count), [1.1, 1.1]))
    f = (np.arange(len(t)) > np.searchsorted(t, 1.1)).astype(int)
    expected = (t - 1.1).clip(0) ** order / math.gamma(order + 1)
    assert_close(fc.fractional_integral(f, t, order), expected, 1e-12)


@given(st.integers(0, 2**32), st.integers(2, 80), st.floats(-1e3, 1e3))
def test_order_one_is_the_trapezoid_rule_and_the_backward_difference(seed, count, start):
    rng = np.random.default_rng(seed)
    t, f = start + np.cumsum(rng.uniform(0.1, 1, count)), rng.normal(size=count)
    assert_close(fc.fractional_integral(f, t, 1), cumulative_trapezoid(f, t, initial=0), 1e-12)
    for kind in ("caputo", RL):
        slopes = fc.fractional_derivative(f, t, 1, kind=kind)
        assert_allclose(slopes[1:], np.diff(f) / np.diff(t))
        assert slopes[0] == slopes[1]


@given(st.integers(0, 2**32), st.floats(1.01, 3.99), st.sampled_from(["caputo", RL]))
def test_higher_derivatives_are_exact_for_polynomials(seed, order, kind):
    rng, n = np.random.default_rng(seed), math.ceil(order)
    t, c = np.append(0, np.cumsum(rng.uniform(0.1, 0.3, 9))), rng.normal(size=n + 2)
    terms = range(n if kind == "caputo" or order == n else 0, n + 2)
    expected = sum(
        c[k] * math.factorial(k) / math.gamma(k + 1 - order) * t[1:] ** (k - order) for k in terms
    )
    got = fc.fractional_derivative(np.polyval(c[::-1], t), t + 5, order, kind=kind)
    assert_close(got[1:], expected, 1e-7)


@pytest.mark.parametrize("order", [1.2, 1.9, 2.0, 2.5])
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_higher_derivatives_converge_with_the_square_of_the_step(order, jitter):
    errors, n = [], math.ceil(order)
    for count in (50, 400):
        t = (np.arange(count + 1) + jitter * np.sin(np.arange(count + 1) ** 2)) / count
        exact = sum(t ** (k - order) / math.gamma(k + 1 - order) for k in range(n, 30))
        errors.append(np.abs(fc.fractional_derivative(np.exp(t), t, order) - exact).max())
    assert 1.8 < math.log(errors[0] / errors[1], 8) < 2.3


def test_riemann_liouville_starts_at_its_limit_from_the_right():
    t = np.linspace(0, 1, 11)
    rows = [1 + 0 * t, -t, t**2, t - 2]
    assert_array_equal(
        fc.fractional_derivative(rows, t, 0.5, kind=RL)[:, 0], [np.inf, 0, 0, -np.inf]
    )
    starts = fc.fractional_derivative(rows, t, 1.5, kind=RL)[:, 0]
    assert_array_equal(starts, [-np.inf, -np.inf, 0, np.inf])


@pytest.mark.parametrize("kind", ["even", "random"])
def test_either_axis_gives_the_partial_operators(kind):
    x, y = grid(kind, 150), grid(kind, 70, 1)
    f = np.outer(x, 1 + y)
    along_x = np.outer(x**0.7 / math.gamma(1.7), 1 + y)
    assert_close(fc.fractional_derivative(f, x, 0.3, axis=0), along_x, 1e-12)
    along_y = np.outer(x, y**0.3 / math.gamma(1.3) + y**1.3 / math.gamma(2.3))
    assert_close(fc.fractional_integral(f, y, 0.3), along_y, 1e-13)
    stack = np.stack([f, 2 * f])
    assert_close(fc.fractional_derivative(stack, x, 0.3, axis=-2)[1], 2 * along_x, 1e-12)


@pytest.mark.parametrize("operator", [fc.fractional_integral, fc.fractional_derivative])
def test_any_real_array_is_accepted_and_left_alone(operator):
    t, f = np.arange(4000)[::2], (np.arange(4000, dtype=np.float32) % 7)[::-2]
    t.flags.writeable = f.flags.writeable = False
    assert_array_equal(operator(f, t, 0.5), operator(f.tolist(), t.astype(float), 0.5))
    same = f.astype(float)
    assert_array_equal(operator(same, t, 0), f)
    assert not np.shares_memory(operator(same, t, 0), same)
    assert operator([], [], 0.5).shape == (0,)
    assert operator(np.zeros((0, 3)), [0, 1, 2], 0.5).shape == (0, 3)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("kind", ["even", "random"])
def test_the_unit_of_time_does_not_matter(unit, kind):
    t = grid(kind, 3000)
    expected = fc.fractional_integral(np.cos(t), t, 0.5) * unit**0.5
    assert_close(fc.fractional_integral(np.cos(t), t * unit, 0.5), expected, 1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        (([1, 2], [0, 1, 2], 0.5), {}, ValueError, "one time for each of the 2"),
        (([1, 2], [1, 0], 0.5), {}, ValueError, "backwards"),
        (([1, 2, 3], [0, 1, 1], 0.5), {}, ValueError, "distinct times"),
        (([1, np.nan], [0, 1], 0.5), {}, ValueError, "finite"),
        (([1, 2j], [0, 1], 0.5), {}, TypeError, "real"),
        (([1, 2], [0, 1], -1001), {}, ValueError, "order must be from -1000 to 20"),
        (([1, 2], [0, 1], -0.5), {"kind": "rl"}, ValueError, "kind"),
        (([1, 2], [0, 1], 1.5), {}, ValueError, "at least 3 samples"),
        (([1, 2], [0, 1], 0.5), {"axis": 1}, ValueError, "no axis 1"),
        (([1, 2], [0, 1], 0.5), {"axis": 0.0}, TypeError, "axis"),
        (([1, 2], [0, 1], 0.5), {"kind": "rl"}, ValueError, "kind"),
        (([0, 1e300], [0, 1e-100], 0.5), {}, fc.DivergenceError, "overflows"),
    ],
)
def test_bad_input_is_named(arguments, options, error, words):
    with pytest.raises(error, match=words):
        fc.fractional_derivative(*arguments, **options)


@pytest.mark.parametrize("module", [fc, fc.reference])
@pytest.mark.parametrize("kind", ["caputo", "riemann-liouville"])
@pytest.mark.parametrize("order", [-1e-9, -0.5, -1, -2.5, -30])
def test_a_derivative_of_negative_order_is_an_integral(module, kind, order):
    t = np.array([0, 0.013, 0.2, 0.2, 0.6, 3])
    exact = 2 * t**-order / math.gamma(1 - order) + t ** (1 - order) / math.gamma(2 - order)
    got = module.fractional_derivative(np.outer(2 + t, [1, -3]), t, order, kind=kind, axis=0)
    assert_allclose(got, np.outer(exact, [1, -3]), rtol=1e-12)


def test_an_integral_of_negative_order_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1000"):
        fc.fractional_integral([1, 2], [0, 1], -0.5)


def test_an_integral_that_overflows_raises():
    with pytest.raises(fc.DivergenceError):
        fc.fractional_integral([1, 1], [0, 1e6], 500)


def test_a_derivative_drowned_in_rounding_warns():
    t = np.linspace(0, 1, 100_001)
    with pytest.warns(fc.AccuracyWarning, match="fewer samples"):
        fc.fractional_derivative(np.exp(t), t, 2.9)
