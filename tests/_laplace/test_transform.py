"""The engine inverts any transform that follows the protocol, and not only that of a pencil."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import erfcx, gamma, gammainc

import fracore as fc
from fracore._laplace.convolution import forced_response
from fracore._laplace.inversion import invert
from fracore._laplace.stream import Stream
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.power_series import PowerSeries

NO_D = np.zeros((1, 1))


class FiniteWarburg(LaplaceTransform):
    """tanh(√s) / √s. Its poles are all on the negative axis."""

    shape = (1, 1)
    pole_locations = np.zeros(0, complex)

    def evaluate(self, s):
        root = np.sqrt(s)
        return (np.tanh(root) / root)[:, None, None], np.zeros(len(s))

    def series_at_infinity(self, up_to, *, for_limit=False):
        # It is 1 / √s, but for terms that fall exponentially.
        if up_to < 0.5:
            return PowerSeries.zero(self.shape)
        return PowerSeries(np.array([0.5]), np.ones((1, 1, 1)), np.zeros((1, 1, 1)))


class Formula(LaplaceTransform):
    """A scalar function with given poles, and its terms at infinity as {exponent: coefficient}."""

    shape = (1, 1)
    pole_locations = None

    def __init__(self, function, poles=(), terms=None):
        self.function, self.terms = function, terms or {}
        self.pole_locations = np.array(poles, complex)

    def evaluate(self, s):
        return self.function(s)[:, None, None], np.zeros(len(s))

    def series_at_infinity(self, up_to, *, for_limit=False):
        exponents = [exponent for exponent in self.terms if exponent <= up_to]
        coefficients = np.reshape([self.terms[each] for each in exponents], (-1, 1, 1))
        return PowerSeries(np.array(exponents, float), coefficients, 0 * coefficients)


# Heat in a slab, by its eigenfunctions: the impulse response is 2 Σ exp(-rates t).
RATES = (np.pi * (np.arange(4000) + 0.5)) ** 2


def warburg_step(t):
    return np.where(t > 0, 1 - 2 * np.exp(-np.outer(t, RATES)) @ (1 / RATES), 0)


def warburg_ramp(t):
    return np.where(t > 0, t - 1 / 3 + 2 * np.exp(-np.outer(t, RATES)) @ RATES**-2, 0)


def assert_close(got, expected, tolerance=1e-12):
    assert_allclose(np.ravel(got), expected, rtol=0, atol=tolerance * np.abs(expected).max())


def test_the_finite_warburg_element_takes_under_forty_lines():
    assert len(inspect.getsourcelines(FiniteWarburg)[0]) < 40


def test_the_finite_warburg_element_inverts_to_the_sum_of_its_eigenfunctions():
    t = np.geomspace(1e-6, 2, 60)
    expected = 2 * np.exp(-np.outer(t, RATES)).sum(axis=1)
    assert_allclose(invert(FiniteWarburg(), t)[0, 0], expected, rtol=1e-12)
    assert invert(FiniteWarburg(), np.array([0.0, 1.0]))[0, 0, 0] == np.inf


def test_the_step_response_of_the_finite_warburg_element():
    t = np.append(0, np.geomspace(1e-4, 1e4, 60))
    assert_allclose(invert(FiniteWarburg().integrated(), t)[0, 0], warburg_step(t), rtol=1e-12)


@pytest.mark.parametrize("t", [np.linspace(0, 4, 4001), np.linspace(0, 2, 51) ** 2])
def test_the_finite_warburg_element_follows_a_ramp_that_levels_off(t):
    u = np.minimum(t, 1)[None]
    got = forced_response(FiniteWarburg(), NO_D, None, t, u, linear=True)
    assert_close(got, warburg_ramp(t) - warburg_ramp((t - 1).clip(0)))


def test_the_finite_warburg_element_can_be_streamed():
    k = np.arange(5000)
    stream = Stream(FiniteWarburg(), NO_D, None, 1e-3, linear=False)
    got = np.hstack([stream.advance(u[None]) for u in np.array_split(1.0 * (k < 700), 9)])
    assert_close(got, warburg_step(k * 1e-3) - warburg_step((k - 700).clip(0) * 1e-3))


@given(st.floats(0.05, 3), st.floats(-6, 6))
def test_a_branch_point_on_the_negative_axis_gives_the_incomplete_gamma_function(power, decades):
    tau = 10**decades
    t = tau * np.geomspace(1e-3, 30, 20)
    cole_davidson = Formula(lambda s: (1 + tau * s) ** -power)
    assert_close(invert(cole_davidson.integrated(), t), gammainc(power, t / tau))


@pytest.mark.parametrize("error", [0, 1e-4])
def test_residues_are_found_from_poles_that_are_known_only_roughly(error):
    t = np.linspace(0.1, 20, 50)
    unstable = Formula(lambda s: 1 / (np.sqrt(s) * (np.sqrt(s) - 1)), [1 + error])
    assert_close(invert(unstable, t) * np.exp(-t), erfcx(-np.sqrt(t)) * np.exp(-t))
    pole = (-0.1 + 3j) * (1 + error)
    ringing = Formula(lambda s: 3 / ((s + 0.1) ** 2 + 9) + s**-0.5, [pole, pole.conjugate()])
    assert_close(invert(ringing, t), np.exp(-0.1 * t) * np.sin(3 * t) + t**-0.5 / gamma(0.5))


def test_repeated_poles_need_only_be_listed():
    t = np.linspace(0.1, 20, 50)
    resonant = Formula(lambda s: 2 * s / (s**2 + 1) ** 2, [1j, 1j, -1j, -1j])
    assert_close(invert(resonant, t), t * np.sin(t))


def test_a_pole_that_is_not_listed_is_an_error():
    t = np.linspace(0, 100, 1001)
    with pytest.raises(fc.AccuracyError, match="misses direct solves"):
        forced_response(Formula(lambda s: 1 / (s**2 + 100)), NO_D, None, t, t[None], linear=True)


def test_an_improper_transform_differentiates_its_input():
    t = np.linspace(0, 3, 31)
    half_derivative = Formula(np.sqrt, terms={-0.5: 1.0})
    got = forced_response(half_derivative, NO_D, None, t, t[None], linear=True)
    assert_close(got, np.sqrt(t) / gamma(1.5))


def test_a_stream_carries_an_unstable_pole_with_its_initial_condition():
    lag = Formula(lambda s: 1 / (s - 1), [1], {1.0: 1.0})
    t = 0.01 * np.arange(2000)
    got = Stream(lag, NO_D, lag, 0.01, linear=True).advance(np.ones((1, len(t))))
    assert_allclose(got[0], 2 * np.exp(t) - 1, rtol=1e-11)
