import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import direct_sums
from oracles.exact_discrete import exact, exact_coefficients
from scipy.signal import fftconvolve

import fracore as fc

ORDERS = [0.01, 0.5, 1 - 1e-12, 1 + 1e-9, 2.7, 7.9, 12.5, -0.3, -1 + 1e-13, -1, -1.5, -3, -8.2]


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


@pytest.mark.parametrize("order", [*ORDERS, 1e-15, 0.1, 1 / 3, -1 - 1e-11, 40.5, -40.5])
def test_coefficients_are_binomials_up_to_the_millionth(order, instruction_set):
    places = [0, 1, 2, 31, 32, 33, 50, 700, 12_345, 10**6]
    with mpmath.workdps(50):
        expected = [float((-1) ** j * mpmath.binomial(order, j)) for j in places]
    got = fc.difference_coefficients(order, 10**6 + 1)
    assert_allclose(got[places], expected, rtol=2e-14)
    assert_allclose(got[:999], direct_sums.difference_coefficients(order, 999), rtol=1e-12)


def test_whole_orders_have_exact_coefficients():
    assert_array_equal(fc.difference_coefficients(4, 7), [1, -4, 6, -4, 1, 0, 0])
    assert_array_equal(fc.difference_coefficients(-1, 500), np.ones(500))
    assert fc.difference_coefficients(0.5, 0).shape == (0,)


@pytest.mark.parametrize("memory", [None, 0, 1, 15, 16, 17, 256, 257, 271, 272, 500, 10**30])
def test_the_difference_is_the_direct_convolution(memory, instruction_set):
    x = noise(1501) + 1
    for order in [*ORDERS, 0, 2]:
        c = fc.difference_coefficients(order, len(x))[: None if memory is None else memory + 1]
        sizes = np.convolve(np.abs(c), np.maximum.accumulate(np.abs(x)))[: len(x)]
        got = fc.fractional_difference(x, order, memory=memory)
        error = got - direct_sums.fractional_difference(x, order, memory=memory)
        assert np.abs(error / sizes).max() < 2e-13


@pytest.mark.parametrize("order", [0.4, 2.5, -0.7, -2.2])
def test_the_last_sample_matches_high_precision(order):
    x = noise(2000) + 3
    with mpmath.workdps(30):
        expected = float(mpmath.fdot(exact_coefficients(order, len(x)), exact(x[::-1])))
    assert_allclose(fc.fractional_difference(x, order)[-1], expected, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize("order", [0.01, 0.6, 1 - 1e-9, 1.5, -0.5, -1 + 1e-9])
def test_the_tail_of_an_impulse_keeps_its_relative_accuracy(order):
    got = fc.fractional_difference(np.eye(1, 10**6)[0], order)
    assert np.abs(got / fc.difference_coefficients(order, 10**6) - 1).max() < 2e-12


def test_a_million_samples_agree_with_the_fft():
    x = noise(10**6)
    expected = fftconvolve(x, fc.difference_coefficients(0.6, len(x)))[: len(x)]
    assert np.abs(fc.fractional_difference(x, 0.6) - expected).max() < 1e-13


def test_sums_of_a_constant_do_not_drift():
    got = fc.fractional_difference(np.full(10**6, 0.1), -2)
    assert_allclose(got[-1], 0.1 * 10**6 * (10**6 + 1) / 2, rtol=1e-15)


@given(st.floats(-1.5, 2), st.floats(-1, 2), st.integers(1, 700))
def test_orders_add(first, second, count):
    x = noise(count)
    inner = fc.fractional_difference(x, first)
    size = np.abs(inner).max() * np.abs(fc.difference_coefficients(second, count)).sum()
    expected = fc.fractional_difference(x, first + second)
    assert_allclose(fc.fractional_difference(inner, second), expected, rtol=0, atol=1e-13 * size)


@pytest.mark.parametrize(("order", "memory"), [(0.5, None), (0.5, 300), (-2.5, 300), (-1.5, None)])
def test_later_samples_never_reach_earlier_results(order, memory):
    x = np.append(np.zeros(1001), np.full(999, 1e100))
    assert not fc.fractional_difference(x, order, memory=memory)[:1001].any()


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize(("order", "memory"), [(0.3, None), (-1.3, None), (-1.3, 270)])
def test_any_axis_of_a_read_only_strided_array(axis, order, memory):
    x = np.moveaxis(noise(1200, 3, 4), 0, axis)[::2, ::2, ::-2]
    x.flags.writeable = False
    expected = direct_sums.fractional_difference(x, order, memory=memory, axis=axis)
    got = fc.fractional_difference(x, order, memory=memory, axis=axis)
    assert_allclose(got, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


def test_work_in_pieces_gives_the_same(monkeypatch):
    x = noise(3, 2000)
    expected = fc.fractional_difference(x, -1.4)
    monkeypatch.setattr(fc._kernels, "_OPERATIONS_IN_A_PIECE", 5000)
    assert_array_equal(fc.fractional_difference(x, -1.4), expected)
    expected = direct_sums.difference_coefficients(0.3, 2000)
    assert_allclose(fc.difference_coefficients(0.3, 2000), expected, rtol=1e-12)


def test_integers_single_precision_and_empty_arrays():
    assert_array_equal(fc.fractional_difference([1, 4, 9], 1), [1, 3, 5])
    assert_array_equal(fc.fractional_difference(np.float32([2, 2]), 0.5), [2, 1])
    assert fc.fractional_difference(np.zeros((3, 0)), 0.5).shape == (3, 0)
    assert fc.fractional_difference(np.zeros((0, 3)), 0.5).shape == (0, 3)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: fc.difference_coefficients(np.nan, 3), ValueError, "order must be finite"),
        (lambda: fc.difference_coefficients(0.5, -1), ValueError, "count"),
        (lambda: fc.difference_coefficients(0.5, 2.5), TypeError, "count"),
        (lambda: fc.difference_coefficients(0.5, 10**15), MemoryError, "GiB"),
        (lambda: fc.difference_coefficients(5000.5, 3000), fc.DivergenceError, "overflow"),
        (lambda: fc.fractional_difference(1.0, 0.5), ValueError, "array of samples"),
        (lambda: fc.fractional_difference([1, np.nan], 0.5), ValueError, r"x\[1\]"),
        (lambda: fc.fractional_difference([1j], 0.5), TypeError, "real"),
        (lambda: fc.fractional_difference([1], 0.5, memory=-1), ValueError, "memory"),
        (lambda: fc.fractional_difference([1], 0.5, axis=1), ValueError, "axis"),
        (lambda: fc.fractional_difference([1e308] * 3, -1), fc.DivergenceError, "overflow"),
        (lambda: fc.fractional_difference(np.ones(999), -1e15), fc.DivergenceError, "overflow"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_bad_axis_is_named():
    with pytest.raises(TypeError, match="axis must be an integer, got None"):
        fc.fractional_difference([1, 2], 0.5, axis=None)
    with pytest.raises(ValueError, match="has no axis 1"):
        fc.fractional_difference([1, 2], 0.5, axis=1)
