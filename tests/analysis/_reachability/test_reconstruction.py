import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.book_circuits import capacitor_loop
from scipy.special import erfcx

import fracore as fc

A, B, C = [[-1, 0.5], [0.25, -2]], [1, 0.5], [1, 0]
TIMES = np.linspace(0, 3, 12)


def test_noisy_closed_form_data_give_the_least_squares_state():
    basis = erfcx(np.outer(np.sqrt(TIMES), [1, 3]))
    y = basis @ [2, -1] + 0.01 * np.random.default_rng(0).normal(size=12)
    system = fc.StateSpace(np.diag([-1, -3]), C=[1, 1], order=0.5)
    expected = np.linalg.lstsq(basis, y, rcond=None)[0]
    assert_allclose(fc.reconstruct_initial_state(system, TIMES + 7, y), expected, rtol=1e-11)


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_any_start_is_found_again_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, order = 10.0 ** rng.integers(-9, 10, 3), rng.uniform(0.2, 1.9, rng.choice([1, 3]))
    system = fc.StateSpace(
        (rng.normal(size=(3, 3)) - np.eye(3)) * units[:, None] / units / 2,
        rng.normal(size=3) * units,
        rng.normal(size=(2, 3)) / units,
        [1, 0],
        order=order,
        derivative=rng.choice(["caputo", "riemann-liouville"]).item(),
    )
    rows = np.arange(np.ceil(order.max()))[:, None]
    x0, u = rng.normal(size=(len(rows), 3)) * (rows < order), rng.normal(size=12)
    hold = rng.choice(["zero", "linear"]).item()
    y = system.forced_response(TIMES, u, x0 * units, hold=hold).outputs
    found = fc.reconstruct_initial_state(system, TIMES, y, u, hold=hold, derivatives=True)
    assert_allclose(found / units, x0, atol=1e-8)


def test_the_state_is_right_although_its_derivative_is_not_asked_for():
    found = fc.reconstruct_initial_state(fc.StateSpace(-1, order=2), TIMES, np.cos(TIMES + 1))
    assert_allclose(found, [np.cos(1)], rtol=1e-11)


@pytest.mark.parametrize(
    ("system", "t"),
    [
        (fc.DiscreteStateSpace(A, B, C, order=[0.5, 0.9], state_delays=[np.eye(2) / 4]), 12),
        (fc.DelayStateSpace(A, B, C, delays=[(0.7, np.eye(2) / 4)], order=0.8), TIMES),
    ],
)
def test_discrete_and_delay_systems(system, t):
    u = np.cos(np.arange(12))
    y = system.forced_response(t, u, x0=[3, -2]).outputs
    assert_allclose(fc.reconstruct_initial_state(system, t, y, u), [3, -2], rtol=1e-7)


@pytest.mark.parametrize(("kind", "t"), [(fc.StateSpace, TIMES), (fc.DiscreteStateSpace, 8)])
def test_a_singular_e_gives_the_consistent_state(kind, t):
    E, A, B = capacitor_loop()
    system = kind(A, B, [1, 0, 0], order=0.7, E=E)
    response = system.forced_response(t, [1, 2], [3, 1, -2])
    found = fc.reconstruct_initial_state(system, t, response.outputs, [1, 2])
    assert_allclose(found, response.states[:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("A", "C", "count"),
    [
        (np.diag([-1, -2]), [1, 0], 12),
        (-np.eye(2), [0.3, 0.7], 12),
        ([[-1, 0, 0.3], [0, -1, 0.3], [0, 0, -2]], [[0.1, -0.1, 0], [1, -1, 0]], 12),
        (A, C, 1),
    ],
)
def test_a_state_that_the_samples_do_not_show_is_refused(A, C, count):
    system = fc.StateSpace(A, C=C, order=0.6)
    y = system.initial_response(TIMES[:count], 1).outputs
    with pytest.raises(fc.InfeasibleError, match="do not determine state"):
        fc.reconstruct_initial_state(system, TIMES[:count], y)


def test_a_state_that_barely_shows_comes_with_a_warning():
    system = fc.StateSpace(np.diag([-1, -1 - 1e-10]), C=[1, 1], order=0.6)
    with pytest.warns(fc.AccuracyWarning, match="barely shows"):
        fc.reconstruct_initial_state(system, TIMES, system.initial_response(TIMES, 1).outputs)


@pytest.mark.parametrize(
    ("y", "message"), [(np.ones(5), r"shape \(1, 12\)"), (TIMES * np.nan, "finite")]
)
def test_a_bad_record_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        fc.reconstruct_initial_state(fc.StateSpace(A, B, C, order=0.6), TIMES, y)
