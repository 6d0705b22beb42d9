import functools
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from folders import DATA
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import mittag_leffler_rule
from scipy.special import erfcx, rgamma, wofz

import fracore as fc
from fracore import _kernels
from fracore._numerics.mittag_leffler.long_series import long_series

TABLE = np.loadtxt(DATA / "mittag_leffler.csv", delimiter=",", skiprows=1)


def singly(z, alpha, beta=1.0, derivative=0):
    return np.array([fc.mittag_leffler(x, alpha, beta, derivative=derivative) for x in z])


def in_bulk(z, alpha, beta=1.0, derivative=0):
    """Repeat the points until they are enough for the fixed rule."""
    return fc.mittag_leffler(np.tile(z, 101), alpha, beta, derivative=derivative)[: len(z)]


both_routes = pytest.mark.parametrize("route", [singly, in_bulk])


@functools.cache
def series(points, alpha, beta, k=0):
    """Return the k-th derivative f and abs(f) + abs(z f') from the defining series."""

    def length(z):
        return int((3.6 * abs(z) ** (1 / alpha) + 35 + 2 * max(0, -beta)) / alpha) + 3 * k + 10

    farthest = max(points, key=abs)
    with mpmath.workdps(int(35 + abs(farthest) ** (1 / alpha) + k / 2)):
        terms = [
            math.perm(n + k, k) * mpmath.rgamma(mpmath.mpf(alpha) * (n + k) + beta)
            for n in range(length(farthest))
        ]
        values, scales = [], []
        for z in map(mpmath.mpmathify, points):
            value, slope = mpmath.mpf(0), mpmath.mpf(0)
            for term in reversed(terms[: length(z)]):
                value, slope = value * z + term, slope * z + value
            last = length(z) - 1
            assert abs(terms[last] * z**last) <= 1e-17 * (abs(value) + abs(z * slope))
            values.append(complex(value))
            scales.append(float(abs(value) + abs(z * slope)))
    return np.array(values), np.array(scales)


def scaled_error(route, points, alpha, beta, k=0):
    values, scales = series(tuple(points), alpha, beta, k)
    return np.max(np.abs(route(np.array(points), alpha, beta, k) - values) / scales)


@pytest.mark.parametrize("copies", [1, 100])
def test_reference_table(instruction_set, copies):
    alpha, beta, x, y, real, imag, scale = TABLE.T[:, :, None]
    got = fc.mittag_leffler(np.tile(x + 1j * y, copies), alpha, beta)
    assert np.max(np.abs(got - (real + 1j * imag)) / scale) < 1e-13
    on_axis = y[:, 0] == 0
    got = fc.mittag_leffler(np.tile(x[on_axis], copies), alpha[on_axis], beta[on_axis])
    assert np.max(np.abs(got - real[on_axis]) / scale[on_axis]) < 1e-13


@both_routes
@pytest.mark.parametrize(
    ("z", "alpha", "beta", "value"),
    [
        (-28.0, 0.5, 1, 0.020136801964214277),
        (-1.0, 0.125, 1, 0.48195208153504835),
        (-1 + 1e-12, 0.125, 1, 0.48195208153529963),
        (8.0, 3, 1, (math.exp(2) + 2 * math.cos(math.sqrt(3)) / math.e) / 3),
        (0.0, 1, 2, 1.0),
        (0.0, 2, 2, 1.0),
        (1e-10, 1, 2, math.expm1(1e-10) / 1e-10),
        (0.0253, 0.5, 20, sum(0.0253**n * rgamma(20 + n / 2) for n in range(20))),
        (-1e12, 0.7, 0.7, -1e-24 * rgamma(-0.7) + 1e-36 * rgamma(-1.4)),
        (-700.0, 1, 1, math.exp(-700)),
        (-300.0, 1, -2, -(300.0**3) * math.exp(-300)),
    ],
)
def test_known_traps(route, z, alpha, beta, value):
    assert_allclose(route([z], alpha, beta), value, rtol=1e-14)


@both_routes
def test_half_order_is_the_scaled_complementary_error_function(instruction_set, route):
    x = np.r_[np.geomspace(1e-300, 1e300, 121), np.linspace(-3, 30, 100)]
    assert_allclose(route(-x, 0.5), erfcx(x), rtol=3e-14)
    z = np.outer(np.linspace(0.1, 6, 12), np.exp(1j * np.linspace(-np.pi, np.pi, 17))).ravel()
    assert_allclose(route(z, 0.5), wofz(-1j * z), rtol=3e-13)


@pytest.mark.parametrize(
    ("alpha", "beta"),
    [(0.15, 1.0), (0.4, -2.0), (0.75, 60.0), (0.75, -19.5), (0.98, 0.98), (1.4, 2.7)]
    + [(alpha, beta) for alpha in (1 - 1e-9, 1.0, 1 + 1e-13) for beta in (-2.0, 1.0)]
    + [(alpha, beta) for alpha in (2 - 1e-7, 2.0, 3.5, 12.0, 50.0) for beta in (-19.5, 1.0, 60.0)],
)
def test_borders_between_methods_match_the_series(instruction_set, alpha, beta):
    radii = np.array([1.5, 3, 12] + [39, 41] * (alpha > 0.2))
    moduli = np.r_[0.149, 0.151, 0.499, 0.501, radii**alpha]
    # The poles meet the imaginary axis and the cut in the last two directions.
    angles = np.pi * np.array([0.13, -0.8, alpha / 2, alpha])
    for points in (np.r_[moduli, -moduli], np.outer(moduli, np.exp(1j * angles)).ravel()):
        for route in (singly, in_bulk):
            assert scaled_error(route, points.tolist(), alpha, beta) < 5e-13


@pytest.mark.parametrize(("alpha", "beta"), [(0.01, 0.01), (0.02, -1.0), (0.02, 1.0)])
@both_routes
def test_tiny_orders_near_the_unit_circle(route, alpha, beta):
    assert scaled_error(route, [-1.0, 1.0, -1.01, 0.9, 1j], alpha, beta) < 2e-13


@pytest.mark.parametrize("k", [1, 2, 7, 30, 120])
@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1.0), (0.9, 0.9), (1 - 1e-8, 1.0), (1.7, -3.2)])
def test_derivatives_match_the_series(instruction_set, alpha, beta, k):
    points = [0.0, 0.01, -0.7, 1.5, -(30**alpha), 2j, 20**alpha * (0.6 - 0.8j)]
    assert scaled_error(singly, points, alpha, beta, k) < 2e-12


def test_derivatives_far_out_follow_the_leading_term():
    for k in (1, 4, 9):
        expected = math.factorial(k) * 1e-20 ** (k + 1) * rgamma(0.4)
        assert_allclose(fc.mittag_leffler(-1e20, 0.6, derivative=k), expected, rtol=1e-14)


def test_a_value_in_range_survives_coefficients_that_are_not():
    expected = float(mpmath.exp(1500) * mpmath.mpf(1500) ** -199)
    assert_allclose(fc.mittag_leffler(1500.0, 1, 200), expected, rtol=1e-12)


def test_cancellation_beyond_double_precision_is_repaired():
    point = (-2263.31, 1.426236832745941, 0.2, 212)
    assert _kernels.mittag_leffler.at_point(point[0], 0.0, *point[1:])[2] > 1e-11
    assert scaled_error(singly, [point[0]], *point[1:]) < 1e-15


def test_long_series_gives_every_digit_or_declines():
    assert_allclose(long_series(-60 + 0j, 1.0, 1.0, 3), math.exp(-60), rtol=4e-16)
    assert_allclose(long_series(-3 + 4j, 0.5, 1.0, 0), wofz(4 + 3j), rtol=1e-14)
    assert long_series(-1e6 + 0j, 0.5, 1.0, 0) is None
    assert long_series(-1e200 + 0j, 40.0, 1.0, 200) is None


@given(
    st.floats(0.2, 3),
    st.floats(-1, 8),
    st.floats(0.01, 25),
    st.floats(-np.pi, np.pi),
)
def test_shifting_beta_by_alpha_removes_one_term(alpha, beta, radius, angle):
    z = radius**alpha * np.exp(1j * angle)
    whole, rest = fc.mittag_leffler(z, alpha, [beta, beta + alpha])
    assert abs(whole - z * rest - rgamma(beta)) < 1e-12 * (1 + abs(whole))


@given(st.floats(0.1, 2), st.floats(-1, 5), st.floats(0, 20), st.floats(-np.pi, np.pi))
def test_the_even_part_has_twice_the_order(alpha, beta, radius, angle):
    z = radius**alpha * np.exp(1j * angle)
    halves = in_bulk([z, -z], alpha, beta)
    even = fc.mittag_leffler(z * z, 2 * alpha, beta)
    assert abs(halves.mean() - even) < 1e-12 * (1 + np.abs(halves).max())


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1.0, 1.5, 3.0])
@pytest.mark.parametrize("beta", [-1.0, 1.0, 15.0])
def test_kernels_agree_with_numpy(instruction_set, alpha, beta):
    rng = np.random.default_rng(1)
    moduli = np.r_[rng.uniform(0, 20, 150) ** alpha, rng.random(53)]
    for z in (-moduli, moduli, moduli * np.exp(2j * np.pi * rng.random(203))):
        for k, tolerance in ((0, 1e-12), (1, 1e-11), (2, 1e-9)):
            expected = mittag_leffler_rule.mittag_leffler(z, alpha, beta, derivative=k)
            for count in (50, 203):
                got = fc.mittag_leffler(z[:count], alpha, beta, derivative=k)
                assert_allclose(got, expected[:count], rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("alpha", "beta", "k"),
    [(0.3, 0.3, 0), (0.95, 0.95, 0), (1 - 1e-9, 1, 0), (0.7, 0, 0), (1.8, 1, 0), (0.8, 40, 2)],
)
def test_long_real_arrays_are_interpolated_without_loss(instruction_set, alpha, beta, k):
    rng = np.random.default_rng(4)
    checked = np.r_[0, -1e-300, 1e-9, 1 - 2.0 ** np.arange(6), rng.uniform(-40, 9, 25)]
    checked = checked[np.abs(checked) < 45**alpha]
    x = np.r_[checked, rng.uniform(-40, 2, 40_000)]
    got = fc.mittag_leffler(x, alpha, beta, derivative=k)
    values, scales = series(tuple(checked.tolist()), alpha, beta, k)
    assert (np.abs(got[: checked.size] - values) <= 1e-13 * scales).all()


def test_interpolation_agrees_with_numpy_and_passes_odd_points_on(instruction_set):
    x = np.linspace(-100, 1, 50_000)
    assert_allclose(
        fc.mittag_leffler(x, 0.6), mittag_leffler_rule.mittag_leffler(x, 0.6), rtol=1e-13
    )
    x[:7] = np.nan, 0.0, -0.0, np.inf, -np.inf, -1e200, 5.0
    # Strays inside blocks whose ends share a panel.
    x[[325, 650, 975, 1300]] = -3.0, -200.0, 0.5, np.nan
    got = fc.mittag_leffler(x, 0.5)
    assert_allclose(got, erfcx(-x), rtol=2e-14)
    assert_array_equal(got[1:3], 1)


def test_interpolation_does_not_hide_doubts():
    x = np.full(300_000, -1.0)
    x[0] = -1e40
    with pytest.warns(fc.AccuracyWarning, match="1 of 300000"):
        got = fc.mittag_leffler(x, 2)
    assert_allclose(got[1:], np.cos(1), rtol=1e-14)


@both_routes
def test_nan_overflow_and_limits(instruction_set, route):
    z = [np.nan, np.inf, -np.inf, 1e3, 1e300, -1.0]
    assert_allclose(route(z, 0.5), [np.nan, np.inf, 0, np.inf, np.inf, erfcx(1)], rtol=1e-14)
    assert_array_equal(route([-np.inf, -1e4, 1e4], 1.0), [0, 0, np.inf])
    assert_array_equal(route([-np.inf], 1.9), 0)
    assert_array_equal(route([-np.inf], 2.0, 2.0), 0)
    assert_array_equal(route([-np.inf], 2.0, derivative=1), 0)
    assert np.isnan(route([-np.inf], 2.0)).all()
    assert np.isnan(route([-np.inf], 2.5, 9.0)).all()
    assert_array_equal(route([complex(0, np.inf), 1e3 + 0j], 0.5), [0, np.inf])
    assert np.isnan(route([complex(1, np.nan)], 0.5)).all()


@both_routes
def test_a_phase_lost_to_rounding_is_reported(route):
    with pytest.warns(fc.AccuracyWarning, match=r"z = -1e\+40.*no correct digit"):
        route([-1e40], 2.0)


@pytest.mark.parametrize(("alpha", "beta"), [(5e-324, 1.0), (0.5, -1e300), (0.01, 1e300)])
def test_parameters_beyond_reach_are_reported(alpha, beta):
    with pytest.warns(fc.AccuracyWarning):
        fc.mittag_leffler(1e10, alpha, beta)


def test_extreme_orders_have_their_limits():
    assert_allclose(fc.mittag_leffler([-3.0, 0.5], 1e-30), [0.25, 2], rtol=1e-14)
    assert_allclose(fc.mittag_leffler([-1e300, 5.0], 1e6, 3), 0.5, rtol=1e-15)


@pytest.mark.parametrize("count", [3, 130])
def test_all_three_arguments_broadcast(count):
    z = np.linspace(-4, 1, count)[:, None, None]
    alpha, beta = np.array([[0.5], [1.0], [7.0]]), np.array([1.0, 2.5])
    got = fc.mittag_leffler(z, alpha, beta)
    assert got.shape == (count, 3, 2)
    assert got.flags.c_contiguous
    for i, j in np.ndindex(3, 2):
        assert_allclose(got[:, i, j], singly(z.ravel(), alpha[i, 0], beta[j]), rtol=1e-12)


def test_types_follow_z():
    for z in (-1, -1.0, np.float32(-1), np.array(-1), np.int8(-1)):
        value = fc.mittag_leffler(z, 0.5)
        assert type(value) is np.float64
        assert_allclose(value, erfcx(1), rtol=1e-14)
    for z in (1j, np.complex64(1j)):
        assert type(fc.mittag_leffler(z, 0.5)) is np.complex128
    assert fc.mittag_leffler(np.empty((0, 3)), [1, 2, 3]).shape == (0, 3)
    assert fc.mittag_leffler(1.0, []).shape == (0,)


def test_awkward_arrays_are_read_and_left_alone():
    x = np.linspace(0, 9, 1200).reshape(30, 40)
    unaligned = np.frombuffer(b"\0" + (-x).tobytes(), offset=1).reshape(x.shape)
    for z in (unaligned, (-x).T, (-x)[::-2, ::3], (-x).astype(">f8"), (-x).astype(np.float32)):
        z.flags.writeable = False
        assert_allclose(fc.mittag_leffler(z, 0.5), erfcx(-z.astype(float)), rtol=3e-14)


def test_threads_change_nothing():
    z = np.linspace(-50, 3, 200_001)
    expected = fc.mittag_leffler(z, 0.7)
    for workers in (2, -1, 10**6):
        assert_array_equal(fc.mittag_leffler(z, 0.7, workers=workers), expected)
    with ThreadPoolExecutor(2) as pool:
        for got in pool.map(lambda _: fc.mittag_leffler(z, 0.7), range(2)):
            assert_array_equal(got, expected)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((1.0, 0), {}, ValueError, "alpha must be above 0"),
        ((1.0, [1, -2]), {}, ValueError, "alpha must be above 0, got -2"),
        ((1.0, np.nan), {}, ValueError, "alpha must be finite"),
        ((1.0, 1j), {}, TypeError, "alpha must be real"),
        ((1.0, 1, np.inf), {}, ValueError, "beta must be finite"),
        (("1", 1), {}, TypeError, "z must hold numbers"),
        (([1, 2], [1, 2, 3]), {}, ValueError, r"broadcast together, got shapes \(2,\), \(3,\)"),
        ((1.0, 1), {"derivative": -1}, ValueError, "derivative must not be negative"),
        ((1.0, 1), {"derivative": 0.5}, TypeError, "derivative must be an integer"),
        ((1.0, 1), {"derivative": 251}, ValueError, "derivative must be at most 250"),
        ((1.0, 1), {"workers": 0}, ValueError, "workers must be above 0"),
        ((1.0, 1), {"workers": 1.5}, TypeError, "workers must be an integer"),
        ((np.zeros((10**6, 1)), np.ones(10**6)), {}, MemoryError, "the result would need"),
    ],
)
def test_bad_arguments_are_named(arguments, options, error, message):
    with pytest.raises(error, match=message):
        fc.mittag_leffler(*arguments, **options)


def test_ordinary_calls_do_not_import_scipy():
    script = (
        "import sys, fracore; fracore.mittag_leffler([-2.0] * 200, 0.5); "
        "sys.exit('scipy.special' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("copies", [None, 1, 200])
def test_the_exponential_has_the_same_values_and_limits_at_any_length(copies):
    inf, nan, lost = np.inf, np.nan, complex(np.nan, np.nan)
    cases = {complex(inf, 1): inf, complex(inf, inf): lost, complex(-inf, nan): lost, 710: inf}
    cases |= {complex(-inf, 1): 0, -3: float(mpmath.exp(-3)), 2 + 5j: complex(mpmath.exp(2 + 5j))}
    for z, expected in cases.items():
        values = np.ravel(fc.mittag_leffler(z if copies is None else [z] * copies, 1))
        assert_allclose(values.real, np.real(expected), rtol=1e-14)
        assert_allclose(values.imag, np.imag(expected), rtol=1e-14)
