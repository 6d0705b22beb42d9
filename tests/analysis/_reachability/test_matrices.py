import numpy as np
import pytest
from numpy.linalg import matrix_power, matrix_rank
from numpy.testing import assert_allclose, assert_array_equal
from oracles.exact_discrete import equation_error, exact_states
from scipy.linalg import block_diag

import fracore as fc

BOTH = [fc.reachability_matrix, fc.observability_matrix]


def small_integers(seed, *shapes):
    rng = np.random.default_rng(seed)
    return [rng.integers(-2, 3, shape) * (rng.random(shape) < 0.6) for shape in shapes]


def kalman(A, B, count):
    return np.hstack([matrix_power(A, k) @ B for k in range(count)])


@pytest.mark.parametrize("order", [0.1, 0.7, 1, 2.3])
@pytest.mark.parametrize("steps", [None, 1, 9])
def test_one_order_gives_the_matrices_of_kalman(order, steps):
    A, B, C = small_integers(1, (4, 4), (4, 2), (3, 4))
    E = np.eye(4) + np.eye(4, k=1)
    for system in (
        fc.StateSpace(A, B, C, order=order),
        fc.StateSpace(A, B, C, order=order, derivative="riemann-liouville"),
        fc.StateSpace(E @ A, E @ B, C, E=E, order=order),
        fc.DelayStateSpace(A, B, C, delays=[(1, 0 * A)], order=order),
    ):
        assert_allclose(fc.reachability_matrix(system, steps), kalman(A, B, steps or 4), atol=1e-9)
        observability = fc.observability_matrix(system, steps)
        assert_allclose(observability, kalman(A.T, C.T, steps or 4).T, atol=1e-9)


def test_blocks_of_zeros_keep_their_places():
    system = fc.StateSpace(np.zeros((3, 3)), [1, 0, 0], [0, 0, 0], order=0.5)
    assert_array_equal(fc.reachability_matrix(system), np.diag([1, 0, 0]))
    assert_array_equal(fc.observability_matrix(system), np.zeros((3, 3)))


@pytest.mark.parametrize("derivative", ["caputo", "riemann-liouville"])
@pytest.mark.parametrize("seed", range(25))
def test_with_several_orders_the_rank_is_the_size_of_the_decomposition(seed, derivative):
    A, B, C = small_integers(seed, (4, 4), 4, 4)
    order = np.random.default_rng(seed).choice([0.5, 0.8, 1], 4)
    system = fc.StateSpace(A, B, C, order=order, derivative=derivative)
    assert matrix_rank(fc.reachability_matrix(system)) == fc.reachable_decomposition(system).size
    assert matrix_rank(fc.observability_matrix(system)) == fc.observable_decomposition(system).size


def test_equal_sums_of_different_orders_share_a_block():
    # 1 / (√s - 1) - 1 / (√s + 1) = 2 / (s - 1)
    system = fc.StateSpace(np.diag([1, -1, 1]), [1, 1, 1], order=[0.5, 0.5, 1])
    expected = [[1, 1, 1, 1], [1, -1, 1, -1], [0, 1, 0, 1]]
    assert_array_equal(fc.reachability_matrix(system), expected)


def test_the_blocks_of_two_orders_sum_to_the_resolvent():
    A, B, C = small_integers(3, (3, 3), (3, 2), (2, 3))
    order, s = np.array([0.6, 0.9, 0.6]), 100.0
    system = fc.StateSpace(A, B, C, order=order)
    resolvent = np.linalg.inv(np.diag(s**order) - A)
    # The sums of 0.6 and 0.9 are 0 and the multiples of 0.3 from 0.6 on.
    powers = s ** -(0.3 * np.r_[0, 2:61])
    reachability = fc.reachability_matrix(system, 59).reshape(3, 59, 2)
    assert_allclose(powers[1:] @ reachability, resolvent @ B, atol=1e-15)
    observability = fc.observability_matrix(system, 60).reshape(60, 2, 3)
    assert_allclose(np.tensordot(powers, observability, 1), C @ resolvent * s**order, atol=1e-14)


def test_a_singular_e_gives_the_matrices_of_the_dynamic_part():
    A1, B, C = small_integers(5, (2, 2), (4, 2), (2, 4))
    L = np.eye(4) + np.tri(4, k=-1)
    R = L.T
    E, A = block_diag(np.eye(2), [[0, 1], [0, 0]]), block_diag(A1, np.eye(2))
    system = fc.StateSpace(L @ A @ R, L @ B, C @ R, E=L @ E @ R, order=0.6)
    reachability = np.linalg.inv(R)[:, :2] @ kalman(A1, B[:2], 4)
    assert_allclose(fc.reachability_matrix(system), reachability, atol=1e-12)
    observability = kalman(A1.T, C.T[:2], 4).T @ R[:2]
    assert_allclose(fc.observability_matrix(system), observability, atol=1e-12)


@pytest.mark.parametrize("memory", [None, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_discrete_matrices_map_inputs_to_the_state_and_x0_to_the_outputs(seed, memory):
    rng = np.random.default_rng(seed)
    A, late_A, E = rng.normal(size=(3, 3, 3))
    B, late_B = rng.normal(size=(2, 3, 2))
    options = {"state_delays": [late_A], "input_delays": [late_B], "memory": memory, "dt": 0.1}
    system = fc.DiscreteStateSpace(A, B, B.T, order=[0.4, 1, 1.3], E=E + 4 * np.eye(3), **options)
    u, x0 = rng.normal(size=(2, 7)), rng.normal(size=3)
    final = fc.reachability_matrix(system, 6) @ u[:, 5::-1].T.ravel()
    assert_allclose(final, exact_states(system, u, 0 * x0)[:, 6], rtol=1e-12)
    outputs = system.C @ exact_states(system, 0 * u, x0)
    assert_allclose(fc.observability_matrix(system, 7) @ x0, outputs.T.ravel(), rtol=1e-12)


def test_a_discrete_singular_e_puts_the_later_inputs_first():
    system = fc.DiscreteStateSpace(np.eye(2), [0, 1], order=0.5, E=[[0, 1], [0, 0]])
    u = np.random.default_rng(0).normal(size=(1, 6))
    states = [fc.reachability_matrix(system, k) @ u[0, k + 1 :: -1] for k in range(5)]
    assert equation_error(system, np.transpose(states), u) < 1e-15


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_empty_matrices_have_their_shapes(kind):
    no_ports = kind(-np.eye(2), C=np.zeros((0, 2)), order=0.5)
    assert fc.reachability_matrix(no_ports).shape == (2, 0)
    assert fc.observability_matrix(no_ports).shape == (0, 2)
    no_states = kind(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), order=0.5)
    assert fc.reachability_matrix(no_states, 3).shape == (0, 3)
    assert fc.observability_matrix(no_states).shape == (0, 0)
    two_orders = kind(-np.eye(2), [1, 1], order=[0.5, 0.8])
    assert fc.reachability_matrix(two_orders, 0).shape == (2, 0)
    assert fc.observability_matrix(two_orders, 0).shape == (0, 2)


@pytest.mark.parametrize("function", BOTH)
@pytest.mark.parametrize(
    ("system", "steps", "error", "words"),
    [
        (np.eye(2), None, TypeError, "_matrix takes a StateSpace"),
        (fc.StateSpace(-1, 1, order=0.5), -1, ValueError, "steps"),
        (fc.DiscreteStateSpace(-1, 1, order=0.5), 2.5, TypeError, "steps"),
        (fc.StateSpace(-1, 1, order=0.5), 10**13, ValueError, "limit"),
        (fc.DiscreteStateSpace(-1, 1, order=0.5), 10**13, MemoryError, "steps"),
        (fc.StateSpace(1e200, 1, order=0.5), 3, fc.DivergenceError, "block 2"),
        (fc.DelayStateSpace(-1, 1, delays=[(1, 0.5)]), None, ValueError, "delays"),
        (
            fc.StateSpace(-np.eye(12), np.ones(12), order=np.sqrt(np.arange(30, 42))),
            None,
            ValueError,
            "pass steps=",
        ),
        (
            fc.StateSpace([[-1, 0], [1, -1]], [1, 0], order=[0.5, 0.8], E=[[1, 3], [0, 0]]),
            None,
            ValueError,
            "different orders",
        ),
    ],
)
def test_what_has_no_matrix_is_named(function, system, steps, error, words):
    with pytest.raises(error, match=words):
        function(system, steps)
