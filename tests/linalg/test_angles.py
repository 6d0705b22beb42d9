import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracore as fc
from fracore._numerics.angles import power_sum_angle
from fracore.linalg import matrix_angle, polynomial_angle

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(-15, 0), st.sampled_from([-1, 1]), st.sampled_from([1e-300, 1, 1e300]))
def test_matrix_angles_are_accurate_near_0_and_pi_at_any_scale(seed, exponent, sign, scale):
    A, change = np.random.default_rng(seed).normal(size=(2, 3, 4))
    B = sign * scale * (A + 10.0**exponent * change)
    with mp.workdps(60):
        u, v = mp.matrix(A.ravel()), mp.matrix(B.ravel())
        expected = float(mp.acos(mp.fdot(u, v) / mp.norm(u) / mp.norm(v)))
    assert abs(matrix_angle(A, B) - expected) < 1e-15


def test_a_tiny_angle_does_not_underflow():
    assert_allclose(matrix_angle([1, 0], [1, 1e-200]), 1e-200, rtol=1e-15)
    assert_allclose(polynomial_angle([1e-200, 1], [1]), 1e-200 / np.sqrt(12), rtol=1e-15)
    assert polynomial_angle([1, 3], [-2, -6]) == np.pi


def test_legendre_polynomials_of_high_degree_are_orthogonal():
    p, q = (np.polynomial.legendre.leg2poly([0] * n + [1])[::-1] for n in (20, 22))
    assert_allclose(polynomial_angle(p, q, (-1, 1)), np.pi / 2, rtol=1e-15)


def test_a_narrow_interval_far_from_zero_loses_nothing():
    # In y = s - 1024 these are y^4 and y^3 on (0, 1/1024).
    p, q = np.poly([1024] * 4), np.poly([1024] * 3)
    assert_allclose(polynomial_angle(p, q, (1024, 1024 + 2**-10)), np.arcsin(1 / 8), rtol=1e-15)


@pytest.mark.parametrize("interval", [(0, 1), (0.5, 7)])
def test_fractional_powers_match_quadrature(interval):
    p, q = {1.31: 2.0, 0.97: -1.0, 0.0: 0.3}, {0.5: 1.0, -0.5 if interval[0] else 0.25: 2.0}

    def product(f, g):
        return mp.quad(lambda s: sum(f[a] * g[b] * s**a * s**b for a in f for b in g), interval)

    expected = mp.acos(product(p, q) / mp.sqrt(product(p, p) * product(q, q)))
    assert_allclose(power_sum_angle(p, q, interval), float(expected), rtol=1e-13)


@pytest.mark.parametrize(
    ("function", "arguments", "error", "message"),
    [
        (matrix_angle, ([[0, 0]], [[1, 2]]), ValueError, "A is zero"),
        (matrix_angle, ([[1, 2]], [[1], [2]]), ValueError, "one shape"),
        (matrix_angle, ([1, 2], [1, np.nan]), ValueError, "finite"),
        (polynomial_angle, ([1], [0, 0]), ValueError, "q is zero"),
        (polynomial_angle, ([1], [1, 0], (1, 1)), ValueError, "low < high"),
        (polynomial_angle, ([[1]], [1]), ValueError, "1-D"),
        (polynomial_angle, (np.ones(1001), [1]), ValueError, "at most 1000"),
        (power_sum_angle, ({0.5: 1}, {0: 1}, (-1, 1)), ValueError, "not real"),
        (power_sum_angle, ({-0.5: 1}, {0: 1}), fc.DivergenceError, "no integral"),
    ],
)
def test_bad_arguments_are_named(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)
