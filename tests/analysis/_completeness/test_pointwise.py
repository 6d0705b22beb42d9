import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import brentq

import fracore as fc

# The eigenvalues are the first zeros of the Mittag-Leffler function of order 1/2.
VANISHING = np.array([[1.35481012811201, 1.99146684283388], [-1.99146684283388, 1.35481012811201]])
COUPLED = np.array([[-0.3, 0.2], [0.1, -0.4]])


def assert_annihilates(directions, count, matrix):
    assert directions.shape == (len(matrix), count)
    assert_allclose(directions.T @ directions, np.eye(count), atol=1e-12)
    assert_allclose(directions.T @ matrix, 0, atol=1e-10)


def test_completeness_depends_on_the_time():
    # Lemma 3.2 says that Φ0 is never singular.
    system = fc.StateSpace(VANISHING, order=0.5)
    assert np.abs(system.transition(1.0)).max() < 1e-12
    assert not fc.is_pointwise_complete(system, 1.0)
    assert fc.degenerate_directions(system, 1.0).shape == (2, 2)
    assert fc.degenerate_directions(system).shape == (2, 0)
    assert_allclose(fc.is_pointwise_complete(system, 1.001).witness, system.transition(1.001))
    assert fc.is_pointwise_complete(system, 1 + 1e-7)
    assert not fc.is_pointwise_complete(system, 1 + 1e-7, tol=1e-6)
    assert fc.is_pointwise_complete(
        fc.StateSpace(VANISHING, order=0.5, derivative="riemann-liouville"), 1
    )


@pytest.mark.parametrize("order", [0.5, [0.5, 0.5, 0.8]])
@pytest.mark.parametrize("seed", range(3))
def test_a_vanishing_mode_leaves_a_line_of_final_states_in_any_units(order, seed):
    A = block_diag(VANISHING, -1.0)
    A[:2, 2] = [1, 2]
    final = fc.StateSpace(A, order=order).transition(1.0)
    assert_annihilates(fc.degenerate_directions(fc.StateSpace(A, order=order), 1), 2, final)
    units = 10 ** np.random.default_rng(seed).uniform(-9, 9, 3)
    system = fc.StateSpace(A * units[:, None] / units, order=order)
    assert fc.degenerate_directions(system, 1).shape == (3, 2)
    verdict = fc.is_pointwise_complete(system, 1, units * final[:, 2])
    assert_allclose(final @ (verdict.witness / units), final[:, 2], rtol=1e-8)
    verdict = fc.is_pointwise_complete(system, 1, units * (final[:, 2] + [1e-5, 0, 0]))
    assert not verdict
    assert abs(verdict.witness @ (units * final[:, 2])) < 1e-9 * np.abs(verdict.witness) @ units


def test_a_defective_vanishing_mode_loses_only_its_eigenvectors():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    system = fc.StateSpace(Q @ (block_diag(VANISHING, VANISHING) + np.eye(4, k=2)) @ Q.T, order=0.5)
    assert_annihilates(fc.degenerate_directions(system, 1), 2, system.transition(1.0))


def test_coupled_orders_are_degenerate_where_the_determinant_changes_sign():
    system = fc.StateSpace([[0, 1], [-4, 0]], order=[1, 0.7])
    times = np.linspace(0.1, 10, 100)
    k = np.argmax(np.linalg.det(system.transition(times)) < 0)
    time = brentq(lambda t: np.linalg.det(system.transition(t)), *times[k - 1 : k + 1], xtol=1e-14)
    assert_annihilates(fc.degenerate_directions(system, time), 1, system.transition(time))
    assert fc.is_pointwise_complete(system, 1.01 * time)


def test_a_mode_that_has_died_out_or_been_outgrown_is_not_lost():
    mixing = np.array([[1.0, 2], [3, 4]])
    for rates, order in (([-1e3, -1], 1), ([1e3, -1], 0.5)):
        A = mixing @ np.diag(rates) @ np.linalg.inv(mixing)
        assert fc.is_pointwise_complete(fc.StateSpace(A, order=order), 10)
        assert fc.is_pointwise_complete(fc.StateSpace(A, order=order), 10, [1, 1]).witness is None
    assert fc.is_pointwise_complete(fc.StateSpace([[-1e3, 0], [1, -1]], order=[1, 0.5]), 10)
    assert fc.is_pointwise_complete(fc.DiscreteStateSpace(COUPLED, order=1), 10**9)
    assert fc.is_pointwise_complete(fc.DiscreteStateSpace(COUPLED, order=0.5, memory=2), 400)


def test_a_rank_that_rounding_hides_is_refused():
    with pytest.raises(fc.AccuracyError, match="shorter t_final"):
        fc.is_pointwise_complete(fc.StateSpace([[3, 1], [1, -1]], order=[1, 0.5]), 20)


def test_derivatives_are_initial_conditions_above_order_one():
    spring = fc.StateSpace(-1, order=2)
    assert_allclose(fc.is_pointwise_complete(spring, np.pi / 2, [3]).witness, [[0], [3]], atol=1e-9)


@pytest.mark.parametrize("derivative", ["caputo", "riemann-liouville"])
def test_the_witness_leads_to_the_final_state(derivative):
    system = fc.StateSpace(COUPLED, order=[0.6, 1.4], derivative=derivative)
    x0 = fc.is_pointwise_complete(system, 2, [1, -2]).witness
    assert_allclose(system.initial_response([2], x0).states[:, 0], [1, -2], rtol=1e-9)


def test_a_discrete_system_can_lose_a_direction_at_one_step_only():
    system = fc.DiscreteStateSpace([[-0.4, 0.2], [0.2, -0.1]], order=0.5)
    assert [fc.degenerate_directions(system, k).shape[1] for k in range(5)] == [0, 1, 0, 0, 0]
    assert_annihilates(fc.degenerate_directions(system, 1), 1, system.transition(1))
    assert fc.is_pointwise_complete(system, 1, [1, 2])
    assert not fc.is_pointwise_complete(system, 1, [2, 1])


def test_a_nilpotent_part_loses_a_direction_at_each_step():
    rng = np.random.default_rng(0)
    Q, units = np.linalg.qr(rng.normal(size=(4, 4)))[0], 10 ** rng.uniform(-9, 9, 4)
    A = Q @ block_diag(np.eye(2, k=1), 0.01, 0.9) @ Q.T - np.eye(4)
    for ratios in (1, units[:, None] / units):
        system = fc.DiscreteStateSpace(A * ratios, order=1)
        assert [fc.degenerate_directions(system, k).shape[1] for k in (0, 1, 2, 999)] == [
            0,
            1,
            2,
            2,
        ]


def test_past_states_are_initial_conditions():
    system = fc.DiscreteStateSpace(-np.eye(2), order=1, state_delays=[[[1, 0], [0, 0]]])
    assert_allclose(fc.degenerate_directions(system, 1), [[0], [1]])
    assert fc.is_pointwise_complete(system, 1, [5, 0], positive=True)


# Popov's system has x0 - 2 x1 - x2 = 0 from t = 2 on.
POPOV = np.array([[[0, 2, 0], [0, 0, -1], [0, 0, 0]], [[0, 0, 0], [1, 0, 0], [0, 2, 0]]])


def test_a_delay_can_make_a_direction_degenerate_from_some_time_on():
    popov = fc.DelayStateSpace(POPOV[0], delays=[(1, POPOV[1])])
    assert abs(popov.forced_response([0, 2.5], history=[1, 2, 3]).states[:, 1] @ [1, -2, -1]) < 1e-5
    assert fc.is_pointwise_complete(popov, 1.99)
    assert fc.degenerate_directions(popov).shape == (3, 0)
    for t_final in (2, 2.5, 1e6):
        verdict = fc.is_pointwise_complete(popov, t_final)
        assert not verdict
        assert_allclose(verdict.witness, np.array([1, -2, -1]) / np.sqrt(6))
    assert fc.is_pointwise_complete(popov, 2.5, [3, 1, 1])
    assert fc.is_pointwise_complete(fc.DelayStateSpace(POPOV[0], delays=[(1.000001, POPOV[1])]), 3)


@pytest.mark.parametrize("seed", range(6))
def test_degeneracy_by_a_delay_survives_damping_another_delay_and_any_units(seed):
    rng = np.random.default_rng(seed)
    delay, rate = 10 ** rng.uniform(-3, 3), rng.uniform(-3, 1)
    P = 10 ** rng.uniform(-9, 9, (4, 1)) * rng.normal(size=(4, 4))
    # A fourth state, which the others drive, changes nothing for them.
    matrices = np.pad([*POPOV, np.zeros((3, 3))], ((0, 0), (0, 1), (0, 1)))
    matrices[2, 3] = rng.normal(size=4)
    matrices[0] += rate * np.eye(4)
    matrices[1] *= np.exp(rate)
    A, first, second = P @ matrices @ np.linalg.inv(P) / delay
    system = fc.DelayStateSpace(A, delays=[(delay, first), (1.5 * delay, second)])
    assert fc.is_pointwise_complete(system, 1.9 * delay)
    (v,) = fc.degenerate_directions(system, 2.1 * delay).T @ P
    assert_allclose(v / v[0], [1, -2, -1, 0], atol=1e-9)


def test_a_delay_system_whose_modes_die_out_is_not_called_degenerate():
    assert fc.is_pointwise_complete(fc.DelayStateSpace(-5, delays=[(1, 0.1)]), 1e4)
    A, delayed = -np.diag([1, 2, 1e3]), np.diag([0.1, 0.2, 0])
    assert fc.is_pointwise_complete(fc.DelayStateSpace(A, delays=[(1, np.ones((3, 3)))]), 1e4)
    with pytest.raises(fc.AccuracyError, match="died out"):
        fc.is_pointwise_complete(fc.DelayStateSpace(A, delays=[(1, delayed)]), 3)


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_the_constraints_of_several_orders_are_degenerate_at_every_time(kind):
    A = [[-0.2, 0.1, 0], [0.1, -0.3, 0], [1, 2, -2]]
    system = kind(A, E=np.diag([1, 1, 0]), order=[0.8, 0.5, 1])
    for t_final in (None, 3):
        assert_allclose(fc.degenerate_directions(system, t_final), np.array([[1], [2], [-2]]) / 3)
    x0 = fc.is_pointwise_complete(system, 3, [2, 1, 2], positive=True).witness
    assert x0.min() > 0
    t = [3] if kind is fc.StateSpace else 4
    assert_allclose(system.initial_response(t, x0).states[:, -1], [2, 1, 2])


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_nonnegative_starts_reach_every_nonnegative_state_only_without_coupling(kind):
    assert fc.is_pointwise_complete(kind(np.diag([-0.1, -0.4]), order=[0.5, 1]), 9, positive=True)
    system = kind([[-0.1, 0], [1e-30, -0.4]], order=0.5)
    verdict = fc.is_pointwise_complete(system, 9, positive=True)
    assert not verdict
    assert np.linalg.solve(system.transition(9), verdict.witness).min() < 0


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
@pytest.mark.parametrize("first", [1, 0, -1e-6])
def test_the_nonnegative_final_states_are_the_cone_of_the_transition_matrix(kind, first):
    target, units = kind(COUPLED, order=0.6).transition(2) @ [first, 1], np.array([1e-9, 1e9])
    system = kind(COUPLED * units[:, None] / units, order=0.6)
    verdict = fc.is_pointwise_complete(system, 2, units * target, positive=True)
    assert verdict == (first >= 0)
    if verdict:
        assert_allclose(verdict.witness / units, [first, 1], atol=1e-9)


def test_a_delayed_coupling_spoils_positive_completeness_once_it_is_felt():
    chain = fc.DelayStateSpace(-np.eye(2), delays=[(1, [[0, 0], [1, 0]])], order=0.5)
    assert fc.is_pointwise_complete(chain, 1, positive=True)
    assert_allclose(fc.is_pointwise_complete(chain, 1.1, positive=True).witness, [1, 0])
    # In a ring, the history of one state raises the other as late as t = 1.
    ring = fc.DelayStateSpace(-np.eye(2), delays=[(1, [[0, 1], [1, 0]])], order=0.5)
    assert fc.is_pointwise_complete(ring, 1.9, positive=True)
    assert not fc.is_pointwise_complete(ring, 2.1, positive=True)


def test_bad_arguments_are_refused():
    system = fc.StateSpace(COUPLED, order=0.5)
    with pytest.raises(ValueError, match=r"x_final must have shape \(2,\)"):
        fc.is_pointwise_complete(system, 1, [1, 2, 3])
    with pytest.raises(ValueError, match="t_final must be finite"):
        fc.degenerate_directions(system, np.nan)
    with pytest.raises(ValueError, match="needs x_final >= 0"):
        fc.is_pointwise_complete(system, 1, [1, -1], positive=True)
    with pytest.raises(ValueError, match="needs a positive state equation"):
        fc.is_pointwise_complete(fc.StateSpace(-COUPLED, order=0.5), 1, positive=True)
    with pytest.raises(ValueError, match="limit for this system"):
        fc.is_pointwise_complete(fc.DiscreteStateSpace(COUPLED, order=0.5), 10**6)
    tied = fc.StateSpace(
        [[-1, 0, 0], [1, -1, 0], [0, 0, 1]],
        order=[0.5, 0.8, 1],
        E=[[1, 3, 0], [0, 0, 0], [1, 0, 0]],
    )
    with pytest.raises(ValueError, match="not supported"):
        fc.degenerate_directions(tied)
