"""Arithmetic, text forms and values of transfer functions."""

import decimal
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import fracore as fc
from fracore import s

POINTS = np.array([0.3j, 1 + 2j, 40j, -2 + 1j])
sums = st.dictionaries(
    st.sampled_from([-0.4, 0, 0.1, 0.3, 1 / 3, 0.5, 1, math.sqrt(2), 2.2]),
    st.floats(0.1, 10),
    min_size=1,
    max_size=4,
)


def value(terms):
    return sum(coefficient * POINTS**power for power, coefficient in terms.items())


@given(sums, sums, sums, sums)
def test_arithmetic_is_that_of_the_values(a, b, c, d):
    G, H = fc.TransferFunction(a, b), fc.TransferFunction(c, d)
    g, h = value(a) / value(b), value(c) / value(d)
    for got, expected, size in [
        (G + H, g + h, abs(g) + abs(h)),
        (2 - G - H / 3, 2 - g - h / 3, 2 + abs(g) + abs(h)),
        (-G * H, -g * h, abs(g * h)),
        (3 / G**2 / H**-1, 3 * h / g**2, abs(h / g**2)),
        (G.feedback(H), g / (1 + g * h), abs(g / (1 + g * h))),
    ]:
        assert (abs(got(POINTS) - expected) <= 1e-12 * size).all()
        assert (abs(value(got.numerator) / value(got.denominator) - expected) <= 1e-10 * size).all()


def test_powers_that_differ_by_rounding_are_one_power():
    assert (s**0.1 * s**0.2 + s**0.3).numerator == {0.3: 2}
    assert fc.TransferFunction({0.1 + 0.2: 1, 0.3: 1}, 1).numerator == {0.3: 2}
    assert ((s ** (1 / 3)) ** 3 - s).numerator == {}
    assert len((s ** (1 - 1 / 3) + s ** (2 / 3)).numerator) == 1
    assert len((s ** (0.3 + 1e-11) + s**0.3).numerator) == 2


def test_coefficients_that_cancel_are_exact_zeros():
    assert (0.1 * 3 * s - 0.3 * s + 1).numerator == {0: 1}
    assert (1e6 * s + 0.1 * s - 1e6 * s - 0.1 * s + 1).numerator == {0: 1}
    cell = 0.07 + 0.3 / (1 + 0.7 * s**0.8)
    assert (cell - 0.07).numerator == pytest.approx({0: 0.3}, rel=1e-15)


def test_a_small_loop_gain_survives_a_subtraction_from_one():
    loop = 1e-10 / (s**0.7 + 0.3)
    assert_allclose((1 - 1 / (1 + loop))(POINTS), loop.feedback()(POINTS), rtol=1e-15)


def test_arithmetic_repeats_no_factor():
    G = (s**0.4 + 2) / (s**0.7 * (s**1.3 - 1))
    assert (G / (1 + G)).denominator == {2: 1, 0.7: -1, 0.4: 1, 0: 2}
    assert (G + 3 / (s**1.3 - 1)).denominator == G.denominator
    assert (1 / ((s + 0.1) * (s - 0.7)) + s / (s**2 - 0.6 * s - 0.07)).poles().size == 2
    closed = G.feedback()
    assert (closed / (1 - closed)).denominator == G.denominator
    assert str(closed + 1 / (1 + G)) == "1"


def test_positive_feedback_has_the_other_sign():
    assert (1 / (s**0.5 + 3)).feedback(2, sign=1).denominator == {0.5: 1, 0: 1}


@pytest.mark.parametrize(
    ("G", "text", "latex"),
    [
        (s - s, "0", "0"),
        (1 - s, "-s + 1", "-s + 1"),
        (-2 / s**0.5, "-2 / s^0.5", r"\frac{-2}{s^{0.5}}"),
        (
            (2.5e-7 * s**1.25 - 1) / (1e6 * s + 3),
            "(2.5e-07 s^1.25 - 1) / (1e+06 s + 3)",
            r"\frac{2.5 \cdot 10^{-7}\,s^{1.25} - 1}{10^{6}\,s + 3}",
        ),
    ],
)
def test_text_and_latex(G, text, latex):
    assert (str(G), G._repr_latex_()) == (text, f"$${latex}$$")


def test_values_at_roots_at_zero_and_beyond_overflow():
    assert (1 / (s**2 + 1))(1j) == np.inf
    assert (s + 1)(-1) == 0
    assert_allclose(((s - 1) / (s**2 - 1))(1), 0.5, rtol=1e-11)
    assert_allclose(((s**3 + 1) / (2 * s**3 + 1))([0, 1e200j]), [1, 0.5], rtol=1e-12)
    assert [G.dcgain() for G in (s**0.2, -1 / s**0.2, s**0.5 / (4 * s**0.5 + s))] == [
        0,
        -np.inf,
        0.25,
    ]
    assert s(np.ones((2, 3))).shape == (2, 3)
    with pytest.raises(fc.DivergenceError):
        (s**3)(1e200)


def test_terms_that_cancel_bring_a_warning_and_factors_do_not():
    G = 1 / (s**2 + 0.1 * s + 1) ** 12
    assert_allclose(G(1j), 1e12, rtol=1e-13)
    with pytest.warns(fc.AccuracyWarning, match="cancel"):
        fc.TransferFunction(1, G.denominator)(1j)


def test_the_angle_of_fractional_sums_matches_quadrature():
    def inner(f, g):
        return quad(lambda x: f(x) * g(x), 0.5, 3, epsabs=0, epsrel=1e-13)[0]

    def n(x):
        return x**0.3 - 2

    def d(x):
        return x**1.7 + 4 * x**0.5 + 1

    expected = math.acos(inner(n, d) / math.sqrt(inner(n, n) * inner(d, d)))
    assert_allclose((n(s) / d(s)).angle((0.5, 3)), expected, rtol=1e-12)


def test_it_is_immutable_picklable_and_works_with_numpy_numbers():
    G = np.float64(2) / (s ** np.float64(0.5) + np.int64(1))
    G.denominator.clear()
    assert pickle.loads(pickle.dumps(G)).denominator == {0.5: 1, 0: 1}
    with pytest.raises(AttributeError, match="immutable"):
        G.numerator = {}


def test_the_callers_decimal_context_is_neither_used_nor_changed():
    def work():
        system = fc.StateSpace([[-0.3, 0.1], [0.7, -0.9]], [1, 2], [3, 1], 0.1, order=[0.5, 0.7])
        G = -(system.transfer_function() / 3 + 1 / (s + 0.1)).feedback()
        return G.numerator, str(G), G.margins().phase_margin, G.step_response([0, 1]).outputs[1]

    expected = work()
    with decimal.localcontext(decimal.Context(prec=2, traps=[decimal.Inexact])) as context:
        assert work() == expected
        assert context.prec == 2


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: fc.TransferFunction([1], [1, 2]), TypeError, "mapping"),
        (lambda: fc.TransferFunction({0: 1}, {1: 0}), ValueError, "must not be zero"),
        (lambda: fc.TransferFunction({np.nan: 1}, 1), ValueError, "finite"),
        (lambda: s * 1j, TypeError, "real"),
        (lambda: s + "1", TypeError, "unsupported"),
        (lambda: 1 / (s - s), ZeroDivisionError, "zero"),
        (lambda: (s + 1) ** 0.5, ValueError, "single term"),
        (lambda: (s + 1) ** 1e9, ValueError, "limit"),
        (lambda: s**1e9, ValueError, "limit"),
        (lambda: s.feedback(sign=0), ValueError, "sign"),
        (lambda: s.feedback("a"), TypeError, "other"),
        (lambda: s.feedback(-1 / s), ValueError, "no solution"),
        (lambda: s(np.nan), ValueError, "finite"),
        (lambda: s.frequency_response([[1]]), ValueError, "1-D"),
        (lambda: (1 / (s ** (1 + 1e-11) + s + 1)).state_space(), ValueError, "differ by only"),
        (lambda: ((s + 1e200) ** 2).numerator, fc.DivergenceError, "unit of time"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
