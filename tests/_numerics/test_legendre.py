"""Legendre series on a panel, against mpmath and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fracore._numerics.legendre import gauss_rule, legendre_basis


@pytest.fixture(params=[(12, False), (12, True), (18, True), (20, False)], ids=str)
def basis(request):
    size, orthonormal = request.param
    return legendre_basis(size, orthonormal=orthonormal)


def series_of(basis, function):
    return basis.to_series @ function(basis.rule[0])


@pytest.mark.parametrize("count", [1, 4, 12, 20, 32])
def test_the_gauss_rule_is_that_of_mpmath(count):
    with mpmath.workdps(40):
        nodes, weights = (
            np.array(list(each), float) for each in mpmath.gauss_quadrature(count, "legendre01")
        )
    assert_allclose(gauss_rule(count)[0], nodes, rtol=0, atol=4e-16)
    assert_allclose(gauss_rule(count)[1], weights, rtol=0, atol=1e-15)
    # Each weight is rounded by at most half of eps, relative to its size.
    assert abs(math.fsum([*gauss_rule(count)[1], -1])) < 1.2e-16


def test_the_polynomials_are_those_of_mpmath_and_exact_at_the_ends(basis):
    places = np.random.default_rng(0).random((2, 3))
    with mpmath.workdps(30):
        expected = [[mpmath.legendre(k, 2 * x - 1) for k in range(basis.size)] for x in places.flat]
    expected = np.array(expected, float).reshape(2, 3, -1)
    assert_allclose(basis(places) / basis.at_end, expected, rtol=0, atol=5e-15)
    assert_array_equal(basis(np.array([0.0, 1.0])), [basis.at_start, basis.at_end])
    assert_allclose(basis(1 - places), basis(places) * basis.signs, atol=1e-13)
    assert basis(np.zeros((0, 3))).shape == (0, 3, basis.size)


@pytest.mark.parametrize("size", [2, 12, 18])
def test_an_orthonormal_basis_has_the_identity_for_its_gram_matrix(size):
    basis = legendre_basis(size, orthonormal=True)
    gram = basis.to_values.T @ (basis.rule[1, :, None] * basis.to_values)
    assert_allclose(gram, np.eye(size), atol=2e-14)


def test_the_series_of_the_exponential_has_bessel_functions_for_coefficients(basis):
    k = np.arange(basis.size)
    bessel = np.array([mpmath.besseli(each + 0.5, 0.5) for each in k], float)
    expected = (2 * k + 1) * np.sqrt(np.pi * np.e) * bessel
    assert_allclose(series_of(basis, np.exp) * basis.at_end, expected, rtol=0, atol=2e-14)
    places = np.sin(np.linspace(0, np.pi / 2, basis.size)) ** 2
    through_ends = basis.interpolation(places) @ np.exp(places)
    assert_allclose(through_ends * basis.at_end, expected, rtol=0, atol=2e-14)


def test_derivatives_and_integrals_of_the_highest_power(basis):
    n, x = basis.size, basis.rule[0]
    series = series_of(basis, lambda x: x ** (n - 1))
    assert_allclose(basis.to_values @ basis.derivative @ series, (n - 1) * x ** (n - 2), atol=1e-11)
    assert_allclose(basis.running_integral @ x ** (n - 1), x**n / n, rtol=0, atol=2e-15)
    longer = legendre_basis(n + 1, orthonormal=bool(basis.at_end[1] > 1))
    assert_allclose(longer.derivative @ basis.integral, np.eye(n + 1, n), atol=1e-14)
    assert_allclose(longer.at_start @ basis.integral, 0, atol=1e-15)


def test_the_rule_of_several_panels_integrates_over_all_of_them(basis):
    low, high = np.array([1.0, 1.5, 2.0]), np.array([1.5, 2.0, 3.0])
    assert_allclose((basis.weights(low, high) / basis.nodes(low, high)).sum(), np.log(3), 1e-14)


def test_jumps_are_measured_from_the_end_of_the_panel_before(basis):
    pieces = [lambda x: 2 + x, lambda x: 3 - x**2, lambda x: 7 * x]
    series = np.array([series_of(basis, piece) for piece in pieces])
    assert_allclose(basis.jumps(series), [2, 0, -2], atol=1e-13)


@given(st.sets(st.integers(-20, 59), min_size=1, max_size=5), st.booleans(), st.integers(-200, 200))
def test_all_roots_in_the_panel_are_found_and_no_others(places, orthonormal, decade):
    basis, roots = (
        legendre_basis(12, orthonormal=orthonormal),
        (np.array(sorted(places)) + 0.5) / 40,
    )
    series = series_of(basis, lambda x: np.prod(x[:, None] - roots, axis=1)) * 10.0**decade
    rows, found = basis.roots(np.array([0 * series, series]))
    assert (rows == 1).all()
    assert_allclose(np.sort(found), roots[(roots > 0) & (roots < 1)], rtol=0, atol=1e-8)


def test_shared_tables_cannot_be_changed(basis):
    names = "rule at_start at_end signs to_values to_series derivative integral running_integral"
    assert not any(getattr(basis, name).flags.writeable for name in names.split())
