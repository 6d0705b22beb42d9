import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fracore as fc

CART = fc.StateSpace([[0, 1], [0, 0]], [0, 1], order=1)
SPRING = fc.StateSpace([[0, 1], [-1, 0]], [0, 1], order=1)


@pytest.mark.parametrize(("order", "target"), [(0.2, 1e-3), (0.5, 1e6), (1.7, 3.0)])
def test_an_integrator_takes_the_time_of_its_step_response(order, target):
    time = fc.minimum_time(fc.StateSpace(0, 1, order=order), target, bounds=(-1, 2))
    assert_allclose(time, (target / 2 * math.gamma(1 + order)) ** (1 / order), rtol=1e-10)


@pytest.mark.parametrize(("x", "v"), [(1, 0), (3, 2), (1e-6, 0), (-0.3, 1)])
def test_a_cart_takes_its_bang_bang_time(x, v):
    time = fc.minimum_time(CART, 0, bounds=(-1, 1), x0=[x, v])
    assert_allclose(time, v + 2 * math.sqrt(x + v * v / 2), rtol=1e-9)


def test_a_cart_that_must_coast_far_is_not_given_up(monkeypatch):
    # One push to the speed 1, and then no way to brake. Planes of the present time alone need 100.
    monkeypatch.setattr("fracore.design._energy.first_time._MOST_PLANES", 60)
    assert_allclose(fc.minimum_time(CART, [2000, 1], bounds=(0, 1)), 2000.5, rtol=1e-9)
    cart = fc.DiscreteStateSpace(CART.A, CART.B, order=1)
    assert fc.minimum_time(cart, [1000, 1], bounds=(0, 1)) == 1001


def test_a_spring_is_pumped_up_over_several_swings():
    assert_allclose(fc.minimum_time(SPRING, [10, 0], bounds=(-1, 1)), 5 * np.pi, rtol=1e-8)


def test_the_first_of_several_feasible_spells_is_found():
    time = fc.minimum_time(SPRING, [0, -1], bounds=(-0.01, 0.01), x0=[1, 0])
    assert 1.5 < time < np.pi / 2
    fc.minimum_energy_control(SPRING, [0, -1], time, bounds=(-0.01, 0.01), x0=[1, 0])
    for other in (time * (1 - 1e-7), 3):
        with pytest.raises(fc.InfeasibleError):
            fc.minimum_energy_control(SPRING, [0, -1], other, bounds=(-0.01, 0.01), x0=[1, 0])


@pytest.mark.parametrize("level", np.geomspace(1e-4, 0.3, 6))
def test_a_state_that_no_input_moves_sets_the_time_by_its_decay(level):
    system = fc.StateSpace(np.diag([-1, -2]), [1, 0], order=1)
    time = fc.minimum_time(system, [0.1, level], bounds=(0, 1), x0=[0, 1])
    assert_allclose(time, -np.log(level) / 2, 1e-9)


@pytest.mark.parametrize(
    "system",
    [
        fc.StateSpace([[-1, 0.5], [0.25, -0.75]], [1, 0], order=[0.4, 0.9]),
        fc.DelayStateSpace(-np.eye(2), [1, 0], delays=[(0.7, np.eye(2, k=-1))], order=0.8),
    ],
)
def test_the_least_time_parts_feasible_horizons_from_infeasible_ones(system):
    time = fc.minimum_time(system, [0.3, 0.15], bounds=(0, 1))
    law = fc.minimum_energy_control(system, [0.3, 0.15], time, bounds=(0, 1))
    assert_allclose(law.response([time]).states[:, 0], [0.3, 0.15], rtol=1e-8)
    with pytest.raises(fc.InfeasibleError) as caught:
        fc.minimum_energy_control(system, [0.3, 0.15], time * (1 - 1e-6), bounds=(0, 1))
    assert caught.value.proven


@pytest.mark.parametrize(
    ("system", "target"),
    [
        (fc.StateSpace(-1, 1, order=1), 1),
        (fc.StateSpace(-1, 1, order=0.8), -0.1),
        (fc.StateSpace(1, 1, order=1), -1),
        (fc.DiscreteStateSpace(-0.5, 0.5, order=1), 1),
        (fc.DiscreteStateSpace(-0.5, 0.5, order=0.5), 1.5),
    ],
)
def test_a_target_at_or_beyond_the_limit_is_never_reached(system, target, monkeypatch):
    monkeypatch.setattr("fracore.design._energy.first_step._MOST_STEPS", 2**12)
    with pytest.raises(fc.InfeasibleError, match="out of reach within the bounds"):
        fc.minimum_time(system, target, bounds=(0, 1))


def test_an_unreachable_target_is_proven_so():
    with pytest.raises(fc.InfeasibleError, match="at any time") as caught:
        fc.minimum_time(fc.StateSpace(-np.eye(2), [1, 1], order=0.8), [1, 0], bounds=(-9, 9))
    assert caught.value.proven


def test_an_infinite_bound_is_allowed_only_if_it_is_not_needed():
    lag = fc.StateSpace(-1, 1, order=1)
    assert_allclose(fc.minimum_time(lag, 0.5, bounds=(-np.inf, 1)), np.log(2), rtol=1e-10)
    assert_allclose(fc.minimum_time(lag, 0.5, bounds=(0, np.inf), x0=1), np.log(2), rtol=1e-10)
    for bounds in ((0, np.inf), (-1, None), (None, None)):
        with pytest.raises(fc.DivergenceError, match="finite bound"):
            fc.minimum_time(lag, 0.5, bounds=bounds)


def test_no_time_is_needed_to_stay():
    assert fc.minimum_time(CART, [1, 2], bounds=(0, 1), x0=[1, 2]) == 0
    assert fc.minimum_time(fc.DiscreteStateSpace(1, 1, order=0.5), 0, bounds=(0, 1)) == 0


def test_a_discrete_target_that_is_met_exactly_counts():
    assert fc.minimum_time(fc.DiscreteStateSpace(0, 1, order=1), 1000, bounds=(0, 1)) == 1000
    chain = fc.DiscreteStateSpace(np.eye(4, k=-1), np.eye(4)[0], order=0.5)
    assert fc.minimum_time(chain, [1, -2, 3, 4], bounds=(None, None)) == 4


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1))
def test_the_discrete_time_is_the_first_at_which_a_linear_program_is_feasible(seed):
    rng = np.random.default_rng(seed)
    A, x0 = rng.normal(size=(2, 2)) / 3 - 0.3 * np.eye(2), rng.normal(size=2) * rng.integers(2)
    system = fc.DiscreteStateSpace(A, rng.normal(size=2), order=rng.uniform(0.3, 1.2, 2))
    bounds = [(0, 1), (-1, 1), (0, None)][rng.integers(3)]
    target = system.forced_response(21, rng.random(21) ** 0.3, x0).states[:, -1]
    G, free = system.impulse_response(21).states[:, 0], system.initial_response(21, x0).states

    def feasible(k):
        return linprog(
            np.zeros(k), A_eq=G[:, k:0:-1], b_eq=target - free[:, k], bounds=bounds
        ).success

    expected = next(k for k in range(1, 21) if feasible(k))
    assert fc.minimum_time(system, target, bounds=bounds, x0=x0) == expected


@pytest.mark.parametrize(
    ("system", "target", "x0", "bounds", "expected"),
    [
        (SPRING, [4, 0], 0, (0, 1), 3 * np.pi),
        (SPRING, [4, 0], 0, (-1, 1), 2 * np.pi),
        (SPRING, [2, 0], 0, (1, 1), np.pi),
        (fc.StateSpace(-3, 3, order=2), 2, 0, (0, 1), np.pi / 3**0.5),
        (fc.StateSpace(-3, 3, order=2), 4, 0, (0, 1), np.pi * 3**0.5),
        (fc.StateSpace(0, 1, order=2), 0.5, [[0], [1]], (-2, -1), 1),
    ],
)
def test_a_target_that_is_only_touched_counts(system, target, x0, bounds, expected):
    assert_allclose(fc.minimum_time(system, target, bounds=bounds, x0=x0), expected, rtol=1e-10)


def test_a_time_that_is_short_at_a_corner_comes_with_a_warning():
    with pytest.warns(fc.AccuracyWarning, match="too short"):
        time = fc.minimum_time(CART, [0.5, 0], bounds=(-2, -1), x0=[0, 1])
    assert_allclose(time, 1, rtol=1e-5)


def test_a_singular_e_may_tie_states_of_different_orders():
    # The two states are equal, and the step response of 1 / (s + s^0.5) is known.
    system = fc.StateSpace([[0, 0], [1, -1]], [1, 0], E=[[1, 1], [0, 0]], order=[1, 0.5])
    target = math.e * math.erfc(1) - 1 + 2 / math.sqrt(math.pi)
    assert_allclose(fc.minimum_time(system, target, bounds=(0, 1)), 1, rtol=1e-9)


@pytest.mark.parametrize(
    "system",
    [
        fc.DiscreteStateSpace(np.zeros((2, 2)), np.eye(2), order=[1e-9, 10]),
        fc.DiscreteStateSpace(
            -np.eye(2), [1, 1], order=0.5, E=np.diag([1, 0]), state_delays=[0.1 * np.eye(2)]
        ),
    ],
)
def test_the_least_time_needs_no_reachable_subspace(system):
    with pytest.raises(ValueError, match=r"too far apart|not supported"):
        fc.is_reachable(system)
    assert fc.minimum_time(system, [1, 1], bounds=(0, 1)) == 1
