import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.direct_sums import fractional_difference
from oracles.exact_discrete import equation_error, exact_states
from scipy.linalg import block_diag

import fracore as fc

seeds, indices = st.integers(0, 10**6), st.integers(1, 3)
memories = st.sampled_from([None, 0, 1, 2, 3, 12])


def mixing(rng, n):
    """Return an integer matrix with determinant 1, which mixes without rounding."""
    lower, upper = np.tril(rng.integers(-1, 2, (n, n)), -1), np.triu(rng.integers(-1, 2, (n, n)), 1)
    return (np.eye(n) + lower) @ (np.eye(n) + upper)


@given(
    seeds, indices, memories, st.sampled_from([0.01, 0.5, 1, 1.7, 3.1]), st.sampled_from([2, 16])
)
def test_one_order_keeps_the_dynamic_part_and_derives_the_rest(seed, index, memory, order, slow):
    rng, n = np.random.default_rng(seed), index + 2
    A1, N, B = (
        rng.integers(-2, 3, (2, 2)) / 2.0**slow,
        np.eye(index, k=1),
        rng.standard_normal((n, 1)),
    )
    P, Q, units = mixing(rng, n), mixing(rng, n), 2.0 ** rng.integers(-20, 20, n)
    E, A = P @ block_diag(np.eye(2), N) @ Q, P @ block_diag(A1, np.eye(index)) @ Q
    system = fc.DiscreteStateSpace(A * units, P @ B, order=order, E=E * units, memory=memory)
    u, x0 = rng.standard_normal((1, 20)), rng.standard_normal(n)
    response = system.forced_response(20, u, x0 / units)
    count = 21 - index
    assert len(response.time) == response.inputs.shape[1] == count

    dynamic = fc.DiscreteStateSpace(A1, B[:2], order=order, memory=memory)
    term, algebraic = -B[2:] @ u, 0
    for _ in range(index):
        algebraic += term[:, :count]
        term = N @ fractional_difference(term, order, memory=memory)[:, 1:]
    expected = np.vstack([exact_states(dynamic, u[:, :count], (Q @ x0)[:2]), algebraic])
    assert_allclose(Q * units @ response.states, expected, atol=1e-11 * np.abs(expected).max())
    assert_allclose(system.consistent_state(x0 / units, u), response.states[:, 0], rtol=1e-12)


@given(seeds, indices, memories, st.booleans(), st.integers(0, 2))
def test_orders_delays_and_memory_combine_with_any_index(seed, index, memory, several, delays):
    rng, n = np.random.default_rng(seed), index + 2
    E, A = block_diag(np.eye(2), np.eye(index, k=1)), np.diag([-0.4, -0.3, *[1] * index])
    A[:2] += rng.integers(-2, 3, (2, n)) / 16
    P, delayed = mixing(rng, n), rng.integers(-2, 3, (delays, n, n)) / 32
    delayed[:, 2:, 2:] = np.triu(delayed[0, 2:, 2:]) if delays else 0
    system = fc.DiscreteStateSpace(
        P @ A,
        rng.standard_normal((n, 1)),
        order=rng.uniform(0.1, 1.6, n if several else None),
        E=P @ E,
        state_delays=P @ delayed,
        input_delays=rng.standard_normal((2, n)),
        memory=memory,
    )
    u, x0, xs, us = (rng.standard_normal(shape) for shape in ((1, 20), n, (n, delays), (1, 2)))
    past = {"past_states": xs, "past_inputs": us}
    x = system.forced_response(20, u, x0, **past).states
    assert equation_error(system, x, u, xs, us) < 1e-12
    assert_allclose(system.consistent_state(x[:, 0], u, **past), x[:, 0], atol=1e-11)


@pytest.mark.parametrize("memory", [None, 300, 400])
def test_a_long_memory_reaches_the_algebraic_part(memory, instruction_set):
    u, order = np.random.default_rng(0).standard_normal(1000), [0.5, 0.2, 1.6]
    system = fc.DiscreteStateSpace(
        np.eye(3), [0, 0, 1], order=order, E=np.eye(3, k=1), memory=memory
    )
    middle = fractional_difference(-u, 1.6, memory=memory)[1:]
    first = fractional_difference(middle, 0.2, memory=memory)[1:]
    expected = [first, middle[:-1], -u[:-2]]
    assert_allclose(system.forced_response(1000, u).states, expected, atol=1e-12)
    assert system.step_response(7).outputs.shape == (3, 1, 7)


def test_a_delayed_algebraic_state_feeds_back():
    system = fc.DiscreteStateSpace(-1, 1, order=0.5, E=0, state_delays=[0.5])
    assert_array_equal(system.forced_response(3, 0, past_states=[8]).outputs, [4, 2, 1])


def test_orders_and_delays_can_make_a_pencil_regular():
    E, A = [[1, 1], [0, 0]], [[0, 0], [1, 1]]
    for options in ({"order": 0.5}, {"order": [0.5, 0.8], "memory": 0}):
        with pytest.raises(fc.IrregularPencilError, match="no unique solution"):
            fc.DiscreteStateSpace(A, E=E, **options)
    system, u = fc.DiscreteStateSpace(A, [1, 2], E=E, order=[0.5, 0.8]), np.cos([np.arange(12)])
    assert equation_error(system, system.forced_response(12, u).states, u) < 1e-14

    # 0 = x[k-1] - u[k] constrains the past as well.
    system = fc.DiscreteStateSpace(0, -1, order=0.5, E=0, state_delays=[1])
    assert_array_equal(system.forced_response(3, [5, 6, 7], past_states=5).outputs, [6, 7])
    with pytest.raises(ValueError, match="no state at k = 0"):
        system.forced_response(3, [5, 6, 7], past_states=4)


def test_index_one_streams_and_index_two_does_not():
    system = fc.DiscreteStateSpace([[0, 0], [1, -2]], [1, 2], order=0.5, E=np.diag([1, 0]))
    u, simulator = np.cos(np.arange(40)), system.simulator(x0=[4, 9])
    expected = system.forced_response(40, u, [4, 9]).states
    for k in range(40):
        assert_allclose(simulator.state, expected[:, k] - [0, u[k]], atol=1e-14)
        assert_allclose(simulator.advance(u[k])[:, 0], expected[:, k], atol=1e-14)
    ahead = fc.DiscreteStateSpace(np.eye(2), [0, 1], order=0.5, E=np.eye(2, k=1))
    with pytest.raises(ValueError, match="cannot be streamed"):
        ahead.simulator()
    for call in (lambda: ahead.forced_response(1), lambda: ahead.consistent_state(0, [1])):
        with pytest.raises(ValueError, match="depends on 2 samples"):
            call()
    assert_allclose(ahead.consistent_state(0, 1), [-0.5, -1])
    assert_allclose(ahead(4)[:, 0], [-4 * 0.75**0.5, -1])
    assert_allclose(ahead.dcgain(), [[0], [-1]])


@pytest.mark.parametrize("memory", [None, 1, 3])
@pytest.mark.parametrize("order", [0.35, 0.7, 0.9])
def test_a_positive_descriptor_system_is_never_negative(order, memory):
    A = [[-order - 0.5, 0.25], [2, -1]]
    system = fc.DiscreteStateSpace(A, [0, 1], order=order, E=np.diag([1, 0]), memory=memory)
    u = np.random.default_rng(0).random(300) * (np.arange(300) % 30 == 0)
    assert system.forced_response(300, u, [0.3, 0]).states.min() >= 0


def test_cayley_hamilton_with_a_singular_matrix():
    system = fc.DiscreteStateSpace([[0, 0], [1, -2]], order=0.5, E=np.diag([1, 0]), memory=2)
    result = system.cayley_hamilton()
    assert_allclose(result.coefficients, [0, 2, -1, -0.25, 0], atol=1e-14)
    assert result.residual < 1e-14


def test_rounding_that_spoils_a_solution_is_reported():
    mix = np.array([[1.0, 1.0], [1.0, 2.0]])
    E, A = mix @ np.diag([1, 0]) @ mix, mix @ np.diag([1, 2.0**-32]) @ mix
    with pytest.warns(fc.AccuracyWarning, match="nearly of lower rank"):
        fc.DiscreteStateSpace(A, [1, 0], order=0.5, E=E, state_delays=[E / 4])


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("delays", [0, 1])
def test_rounding_that_grows_late_in_a_run_is_reported(streamed, delays):
    # In the states Q x, the first is unstable but at rest, and the others are u[k-1] and -u[k].
    P, Q = np.random.default_rng(0).standard_normal((2, 3, 3))
    E, A = P @ np.diag([1, 1, 0]) @ Q, P @ np.diag([0.125, -1, 1]) @ Q
    delayed = [P @ np.diag([1 / 64, 0, 0]) @ Q] * delays
    system = fc.DiscreteStateSpace(A, P @ [0, 1, 1], order=1, E=E, state_delays=delayed)

    def run(u):
        if streamed:
            return system.simulator().advance(u)
        return system.forced_response(len(u), u).outputs

    u = np.sin(np.arange(400))
    assert_allclose(Q @ run(u[:20]), [[0] * 20, [0, *u[:19]], -u[:20]], atol=1e-12)
    with pytest.warns(fc.AccuracyWarning, match="from sample"):
        run(u)


def test_rounding_is_reported_when_the_tables_are_exact():
    # The first state stays at 0, but only by cancellation, and is unstable.
    A, E = np.array([[-1 - 2.0**-12, 1], [-1, 1]]), np.diag([1, 0])
    delayed = [[[-0.25 - 2.0**-13, 0.25], [-0.25, 0.25]]]
    system = fc.DiscreteStateSpace(A, [0.875, 0.875], order=3.1, E=E, state_delays=delayed)
    u = np.random.default_rng(0).standard_normal(800)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fc.AccuracyWarning)
        first = system.forced_response(800, u).outputs[0]
    assert caught or np.abs(first).max() < 1e-10


def test_a_small_state_matrix_does_not_make_a_pencil_irregular():
    P, Q = mixing(np.random.default_rng(1), 4), mixing(np.random.default_rng(2), 4)
    E, A = P @ block_diag(1, np.eye(3, k=1)) @ Q, 2.0**-30 * P @ Q
    with warnings.catch_warnings(), contextlib.suppress(fc.AccuracyError):
        warnings.simplefilter("ignore", fc.AccuracyWarning)
        fc.DiscreteStateSpace(A, order=0.5, E=E, state_delays=[A / 4], memory=3)
    with pytest.raises(fc.IrregularPencilError):
        fc.DiscreteStateSpace(
            A[[0, 1, 2, 0]], order=0.5, E=E[[0, 1, 2, 0]], state_delays=[A[[0, 1, 2, 0]]]
        )
