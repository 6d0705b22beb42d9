"""Denominators that lose their roots when their coefficients are rounded to doubles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import fracore as fc
from fracore import s
from fracore._models.transfer.roots import checked_roots

RATES = range(1, 31)


def modes(damping, z=s):
    return sum(1 / (z**2 + 2 * damping * k * z + k * k) for k in RATES)


def roots_of(G):
    (factor,) = G._expression.quotient.below
    return checked_roots(factor, G.state_space().poles())


@pytest.mark.parametrize("order", [1, 0.9])
def test_thirty_modes_are_stable_and_respond_like_their_state_equations(order):
    A = block_diag(*([[0, 1], [-k * k, -0.02 * k]] for k in RATES))
    system, t = fc.StateSpace(A, [0, 1] * 30, [1, 0] * 30, 0.5, order=order), [0.5, 3, 20]
    G = modes(0.01, s**order) + 0.5
    for function, equations in ((G, system), (G.feedback(), system.output_feedback(1))):
        assert fc.is_stable(function)
        assert_allclose(function.step_response(t).outputs, equations.step_response(t).outputs, 1e-9)


def test_a_loop_around_lossless_modes_is_marginal():
    assert "marginal" in fc.is_stable(modes(0).feedback()).reason


def test_a_long_denominator_that_cannot_be_split_brings_a_warning():
    G = fc.TransferFunction(1, ((s**2 + 0.2 * s + 1) ** 12 * (s**0.777 + 1)).numerator)
    with pytest.warns(fc.AccuracyWarning, match="cancel"):
        G.state_space()


def test_the_poles_of_a_loop_around_forty_lags_lie_on_a_circle():
    poles = roots_of((0.5 / (s + 1) ** 40).feedback())
    assert len(poles) == 40
    assert_allclose((poles + 1) ** 40, -0.5, rtol=1e-12)


def test_the_poles_of_a_ladder_are_real():
    A, ends = np.eye(30, k=1) + np.eye(30, k=-1) - 2 * np.eye(30), np.eye(30)[[0, -1]]
    poles = roots_of(fc.StateSpace(A, *ends, order=1).transfer_function())
    assert_allclose(np.sort(poles), np.linalg.eigvalsh(A), rtol=0, atol=1e-14)


def test_a_repeated_pole_is_mended_or_brings_a_warning():
    G = fc.TransferFunction(1, ((s + 1) ** 3 * (s**0.5 - 3)).numerator)
    assert_allclose(np.sort(roots_of(G)), [-1, -1, -1, 9], rtol=1e-13)
    with pytest.warns(fc.AccuracyWarning, match="repeated or sensitive"):
        roots_of(fc.TransferFunction(1, ((s + 1) ** 8).numerator))
