"""What every family of models promises through the interface of its dynamics."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import fracore as fc
from fracore.systems import autonomous, dynamics_of, names_of, terms_of

A, B, C = np.array([[-0.5, 0.25], [0, -0.75]]), np.array([[1.0], [2.0]]), np.array([[1.0, -1.0]])
LATE = np.array([[0, 0], [-0.125, 0]])
SYSTEMS = {
    "continuous": fc.StateSpace(A, B, C, order=1, states=["a", "b"]),
    "delayed": fc.DelayStateSpace(A, B, C, delays=[(5.0, LATE)], states=["a", "b"]),
    "discrete": fc.DiscreteStateSpace(
        A, B, C, order=1, state_delays=[0 * A] * 4 + [LATE], states=["a", "b"]
    ),
}
every_family = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
continuous_time = pytest.mark.parametrize("name", ["continuous", "delayed"])


@every_family
@pytest.mark.parametrize("second", [False, True])
def test_before_any_delay_acts_the_free_response_is_that_of_A(system, second):
    dynamics, times = pickle.loads(pickle.dumps(dynamics_of(system))), np.arange(4.0)
    step = np.eye(2) + A if dynamics.discrete else expm(A)
    expected = np.dstack([C @ np.linalg.matrix_power(step, k) for k in range(4)])
    found = dynamics.free_response(C, np.eye(2)[None], times, second=second)
    assert_allclose(found, expected, atol=1e-12)


@every_family
def test_the_stacks_and_their_delays_make_up_the_transfer_matrix(system):
    dynamics, point = dynamics_of(system), 1.5 + 0.5j
    lead, rate = (point - 1, np.log(point)) if dynamics.discrete else (point, point)
    M = lead * dynamics.E - np.tensordot(np.exp(-rate * dynamics.delays), dynamics.A, 1)
    found = dynamics.transfer(C, np.ones((1, 1)), np.array([point]))
    assert_allclose(found[:, :, 0], C @ np.linalg.solve(M, dynamics.B[0]) + 1, rtol=1e-13)
    assert (dynamics.singular, dynamics.degree) == (False, 2)


@every_family
def test_other_matrices_make_equations_of_the_same_family(system):
    dynamics = dynamics_of(system)
    opposite = dynamics.with_matrices(dynamics.E, -dynamics.A, dynamics.B, order=dynamics.order)
    assert type(opposite) is type(dynamics)
    assert_array_equal(opposite.delays, dynamics.delays)
    assert dynamics.stability(1e-14)
    assert not opposite.stability(1e-14)


@every_family
def test_the_searches_find_the_sign_of_a_state(system):
    dynamics, first = dynamics_of(system), np.array([[1.0, 0.0]])
    D = np.zeros((1, 1))
    assert dynamics.search_impulse_response(first, D, horizon=3, tol=0.0) == (None, 3)
    assert dynamics.search_impulse_response(-first, D, horizon=3, tol=0.0).dip.value < 0
    assert dynamics.search_free_response(-first, first.T, tol=0.0).dip.value < 0


@every_family
def test_an_autonomous_system_keeps_its_kind_its_terms_and_its_states(system):
    alone = autonomous(system)
    assert (type(alone), alone.ninputs, names_of(alone).states) == (type(system), 0, ("a", "b"))
    for term, given in zip(terms_of(alone), terms_of(system), strict=True):
        assert (term.name, term.delay) == (given.name, given.delay)
        assert_array_equal(term.matrix, given.matrix)


@continuous_time
def test_held_inputs_add_the_integral_of_the_impulse_response(name):
    steps = [np.linalg.solve(A, expm(A * t) - np.eye(2)) @ B for t in (2, 1, 0)]
    gains = dynamics_of(SYSTEMS[name]).held_input_gains(2.0, 2)
    assert_allclose(gains, -np.diff(steps, axis=0), rtol=1e-11)


@continuous_time
def test_nothing_follows_an_input_at_once_without_constraints(name):
    dynamics = dynamics_of(SYSTEMS[name])
    assert not np.any(dynamics.instant_terms(C))
    assert dynamics.impulsive_outputs(C) == []


@pytest.mark.parametrize("gap", [0.5, 2.0**-30])
def test_the_explicit_form_has_exact_zeros_however_E_is_conditioned(gap):
    E = np.array([[1, 1], [1, 1 + gap]])
    form = dynamics_of(fc.StateSpace(E @ A, E @ B, order=0.5, E=E)).explicit_form()
    assert_allclose(form.A[0], A, rtol=1e-15 / gap)
    assert_allclose(form.B[0], B, rtol=1e-15 / gap)
