"""Discrete-time systems with orders of 0 and below, through every method and analysis."""

import pickle
from fractions import Fraction

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.exact_discrete import equation_error, exact_coefficients, exact_states
from scipy import signal

import fracore as fc
from fracore import DiscreteStateSpace as Discrete

LOW = [0, -0.25, -0.75, -1, -1.5, -2, -3.25]


def mixed_orders(rng, n):
    """Return n orders, of which the first is 0 or below."""
    return np.append(rng.choice(LOW), rng.choice([*LOW, 0.5, 1], n - 1))


def assert_near_running_maximum(got, expected, tolerance):
    sizes = np.maximum.accumulate(np.abs(expected).max(axis=0))
    assert (np.abs(got - expected) <= tolerance * sizes).all()


def rational_transitions(system, count):
    """Return Φ_0, Φ_1, ... as Fractions, for E = I and no delays."""
    as_fractions = np.vectorize(Fraction, otypes=[object])
    A, order = as_fractions(system.A), as_fractions(system.order)[:, None]
    c, matrices = [order**0], [as_fractions(np.eye(len(A)))]
    for k in range(1, count):
        is_kept = system.memory is None or k <= system.memory
        c.append(c[-1] * (k - 1 - order) / k * is_kept)
        matrices.append(A @ matrices[-1] - sum(c[j] * matrices[k - j] for j in range(1, k + 1)))
    return matrices


def rational_rank(matrix):
    rank = 0
    while matrix.any():
        i, j = np.argwhere(matrix)[0]
        matrix = matrix - np.outer(matrix[:, j], matrix[i]) / matrix[i, j]
        rank += 1
    return rank


def sparse_system(seed, memory):
    """Return a system of three states, whose few distinct entries often make terms cancel."""
    rng = np.random.default_rng(seed)
    order = mixed_orders(rng, 3) if seed % 3 else np.full(3, rng.choice(LOW))
    A = rng.integers(-1, 2, (3, 3)) * (rng.random((3, 3)) < 0.4) - seed % 2 * np.diag(order)
    B, C = rng.integers(-1, 2, (2, 3))
    return Discrete(A, B, C, order=order, memory=memory)


# Responses


@pytest.mark.parametrize("transition", [Discrete.transition, fc.reference.transition])
def test_the_third_transition_matrix_at_orders_0_and_minus_a_half(transition):
    assert transition(Discrete(0.5, order=0), 3) == 0.125
    assert_allclose(transition(Discrete(0.5, order=-0.5), 3), [[-0.3125]], rtol=1e-15)


@pytest.mark.parametrize("memory", [None, 0, 1, 5, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_responses_follow_the_defining_recursion(seed, memory):
    rng = np.random.default_rng(seed)
    A, late, E = 0.1 * rng.normal(size=(3, 3, 3))
    B, x0, past = rng.normal(size=(3, 3))
    options = {"E": np.eye(3) + E, "state_delays": [late], "input_delays": [B], "memory": memory}
    system = Discrete(A, B, order=mixed_orders(rng, 3), **options)
    u = rng.normal(size=(1, 50))
    states = system.forced_response(50, u, x0, past_states=past[:, None]).states
    assert_near_running_maximum(states, exact_states(system, u, x0, past[:, None]), 1e-12)


@pytest.mark.parametrize("order", [-0.5, -0.9, -1, -2.8, -6.3, -50])
def test_a_long_step_response_with_no_feedback_is_a_binomial_coefficient(order):
    k = np.unique(np.geomspace(1, 10**5, 60).astype(int))
    outputs = Discrete(0, 1, order=order).step_response(10**5 + 1).outputs
    expected = [float((-1) ** int(j - 1) * mpmath.binomial(-order - 1, int(j - 1))) for j in k]
    assert_allclose(outputs[k], expected, atol=1e-14 * np.abs(outputs).max())


def test_order_minus_2_is_a_rational_filter_over_a_long_run():
    # x = (1 - q)² q (a x + u)
    u = np.random.default_rng(0).normal(size=10**5)
    numerator = np.array([0, 1, -2, 1])
    expected = signal.lfilter(numerator, [1, 0, 0, 0] - 0.2 * numerator, u)
    outputs = Discrete(0.2, 1, order=-2).forced_response(len(u), u).outputs
    assert_allclose(outputs, expected, atol=1e-13)


def test_a_simulator_keeps_its_running_sums_between_calls():
    system = Discrete([[0.1, 0.05], [-0.1, 0.02]], [1, 2], order=[-2.5, -0.9])
    u = np.random.default_rng(0).normal(size=(1, 61))
    expected = exact_states(system, u, [1, -1])
    simulator = system.simulator(x0=[1, -1])
    for start, stop in [(0, 1), (1, 2), (2, 40), (40, 60)]:
        assert_allclose(simulator.state, expected[:, start], atol=1e-13)
        assert_allclose(simulator.advance(u[0, start:stop]), expected[:, start:stop], atol=1e-13)


@pytest.mark.parametrize("order", [0, -0.5, -1, -2.5, [-1.5, 0.5, 0], [0, -1, -2.25]])
@pytest.mark.parametrize("E", [np.diag([1, 1, 0]), [[1, 0, 0], [0, 0, 1], [0, 0, 0]]])
@pytest.mark.parametrize("delayed", [False, True])
def test_a_singular_e_is_solved(order, E, delayed):
    A = np.array([[0.1, 0, 0.1], [0.1, 1, 0], [0.2, 0, 1]])
    system = Discrete(
        A, [1, 0, 1], order=order, E=E, state_delays=[np.diag([0.05, 0, 0])] * delayed
    )
    u = np.random.default_rng(0).normal(size=(1, 30))
    assert equation_error(system, system.forced_response(30, u, [1, 0, 0]).states, u) < 1e-12


def test_a_finite_memory_of_growing_coefficients_warns():
    with pytest.warns(fc.AccuracyWarning, match="order -7 .* memory of 30"):
        Discrete(0, 1, order=-7, memory=30).step_response(60)


def test_rounding_is_cleared_only_where_the_states_cannot_be_negative():
    assert Discrete(0.5, order=-0.5).initial_response(3, [1]).outputs[2] == -0.375


@pytest.mark.parametrize(
    ("order", "words"), [(-51, "the limit is -50"), (-1e-12, "the least is"), (np.nan, "finite")]
)
def test_an_order_out_of_range_is_named(order, words):
    with pytest.raises(ValueError, match=words):
        Discrete(0.5, order=order)


# The transfer matrix


@pytest.mark.parametrize("memory", [None, 0, 1, 3, 1000])
@pytest.mark.parametrize("order", LOW)
def test_the_transfer_function_is_that_of_the_definition(order, memory):
    system = Discrete(0.3, 1, order=order, memory=memory)
    with mpmath.workdps(40):
        c = exact_coefficients(order, (memory or 0) + 1)
    for z in [-1.01, 1.01j, np.exp(1e-5j), 3]:
        with mpmath.workdps(40):
            q = 1 / mpmath.mpc(z)
            symbol = (1 - q) ** order if memory is None else np.polyval(c[::-1], q)
            assert_allclose(system(z), complex(1 / (symbol / q - 0.3)), rtol=1e-11)
    assert np.isfinite(system.frequency_response().magnitude).all()


@pytest.mark.parametrize("memory", [12, 500])
@pytest.mark.parametrize("order", [-3.25, -1, -0.75, 0.5, 1.4, 2.5, 5.5])
def test_a_finite_memory_keeps_its_digits_inside_the_unit_circle(order, memory):
    points = [0.7 + 0.2j, -0.8, 0.95 + 0.1j, 0.3j, 0.9, 0.9999, 0.999 * np.exp(1e-3j)]
    with mpmath.workdps(80):
        c = exact_coefficients(order, memory + 1)
        expected = [complex(1 / (z * np.polyval(c[::-1], 1 / mpmath.mpc(z)))) for z in points]
    assert_allclose(Discrete(0, 1, order=order, memory=memory)(points), expected, rtol=1e-11)


def test_a_high_order_that_cancels_inside_the_unit_circle_warns_if_that_shows():
    with pytest.warns(fc.AccuracyWarning, match="z = .0.9"):
        Discrete(0, 1, order=25.5, memory=400)(0.9)
    # The difference is about 1e-25 there.
    assert_allclose(Discrete(0.5, 1, order=25.5, memory=400)(0.9), -2, rtol=1e-11)


@pytest.mark.parametrize(
    ("system", "gain"),
    [
        (Discrete(0.5, 1, order=0), 2),
        (Discrete(1, 1, order=0), np.inf),
        (Discrete(1, 1, order=0, input_delays=[-1]), 1),
        (Discrete(0.5, 1, order=-0.5), 0),
        (Discrete(0, 1, order=-2), 0),
        (Discrete(0.5, 1, order=-1, memory=3), 1 / 3.5),
        (Discrete([[0.3, 1], [1, -2]], [1, 1], [1, 1], order=[-0.5, 0.5]), 0.5),
        # The sum undoes the difference that comes before it, and the other way round.
        (Discrete([[0, 1], [0, 0]], [0, 1], [1, 0], order=[-0.5, 0.5]), 1),
        (Discrete([[0, 1], [0, 0]], [0, 1], [1, 0], order=[0.75, -0.5]), np.inf),
        (Discrete(np.eye(2), [0, 1], [1, 0], order=-0.5, E=[[0, 1], [0, 0]]), -np.inf),
        (Discrete(np.eye(2), [0, 1], [0, 1], order=-0.5, E=[[1, 0], [0, 0]]), -1),
    ],
)
def test_the_gain_is_the_limit_at_one(system, gain):
    assert_allclose(system.dcgain(), gain, rtol=1e-14)
    assert_allclose(np.abs(system(1)), abs(gain), rtol=1e-14)


def test_order_0_is_the_classical_system():
    A, B = np.array([[0.5, 1], [-0.2, 0.1]]), np.array([[0.0], [1]])
    system = Discrete(A, B, [1, 0], order=0, dt=0.1)
    assert_array_equal(system.to_scipy().A, A)
    assert_allclose(fc.reachability_matrix(system), np.hstack([B, A @ B]))
    assert_allclose(np.sort(fc.is_stable(system).witness), np.sort(np.linalg.eigvals(A)))
    plt.close(system.plot_poles())


def test_the_cayley_hamilton_polynomial_of_a_running_sum():
    result = Discrete(0.25, order=-1, memory=2).cayley_hamilton()
    assert_allclose(result.coefficients, [1, 0.75, 1])
    assert result.residual < 1e-15


def test_new_systems_keep_their_orders():
    system = Discrete(np.eye(3), [1, 1, 1], order=[-1, 0, -1])
    assert system.transform([[0, 1, 0], [1, 0, 1], [0, 0, 2]]).order.tolist() == [0, -1, -1]
    assert system.state_feedback([1, 0, 0]).order.tolist() == [-1, 0, -1]
    assert "orders -1 and 0" in repr(pickle.loads(pickle.dumps(system)))
    with pytest.raises(ValueError, match="mix states of different orders"):
        system.transform([[1, 1, 0], [0, 1, 0], [0, 0, 1]])


# Stability


@pytest.mark.parametrize("order", [-0.1, -0.5, -0.9])
def test_a_scalar_system_is_stable_up_to_where_a_pole_passes_minus_one(order):
    edge = -(2.0**order)
    assert fc.is_stable(Discrete(0.99 * edge, order=order))
    assert "marginal" in fc.is_stable(Discrete(edge, order=order)).reason
    assert fc.is_stable(Discrete(1.01 * edge, order=order)).witness.real < -1
    assert fc.is_stable(Discrete(0, order=order))


@pytest.mark.parametrize("seed", range(30))
def test_whole_orders_are_stable_if_the_roots_of_their_polynomial_are(seed):
    rng = np.random.default_rng(seed)
    order, A = np.append(-rng.integers(0, 4), rng.integers(-2, 2)), 0.3 * rng.normal(size=(2, 2))
    q = np.polynomial.Polynomial([0, 1])
    # Each column of the characteristic matrix is multiplied by its denominator.
    top, bottom = ([(1 - q) ** max(sign * int(a), 0) for a in order] for sign in (1, -1))
    M = [[top[j] * int(i == j) - A[i, j] * q * bottom[j] for j in range(2)] for i in range(2)]
    roots = (M[0][0] * M[1][1] - M[0][1] * M[1][0]).roots()
    verdict = fc.is_stable(Discrete(A, order=order))
    assert bool(verdict) == (np.abs(roots).min() > 1)
    if not verdict:
        assert np.abs(roots * verdict.witness - 1).min() < 1e-9


@pytest.mark.parametrize("memory", [0, 1, 2, 9])
@pytest.mark.parametrize("order", LOW)
def test_a_finite_memory_is_stable_if_its_characteristic_polynomial_is(order, memory):
    for a in (-0.6, 0.3, 0.9, 1.3, 2.3):
        c = np.append(np.array(exact_coefficients(order, memory + 1), float), 0)
        c[1] -= a
        verdict = fc.is_stable(Discrete(a, order=order, memory=memory))
        assert bool(verdict) == (np.abs(np.roots(c)).max() < 1 - 1e-9)


def test_poles_at_one_are_marginal():
    looks_ahead = {"E": [[0, 1], [0, 0]], "order": -0.5}
    for system in (
        Discrete(1, order=0),
        Discrete(np.zeros((2, 2)), order=[-0.5, 0.5]),
        Discrete(np.eye(2), **looks_ahead),
        Discrete(np.eye(2), state_delays=[0.1 * np.eye(2)], **looks_ahead),
    ):
        verdict = fc.is_stable(system)
        assert (bool(verdict), verdict.witness) == (False, 1)
    assert fc.is_stable(Discrete(np.diag([0.1, 1]), E=np.diag([1, 0]), order=[-0.5, -3]))


# Positivity


@pytest.mark.parametrize(
    ("a", "order", "memory", "expected"),
    [
        (0, 0, None, True),
        (-0.1, 0, None, False),
        (0.5, -0.5, 1, True),
        (0.5, -0.5, None, False),
        # 1 - a q (1 - q) has real roots from a = 4 on.
        (3.9, -1, None, False),
        (4.1, -1, None, True),
        (4.1, -1, 5000, True),
        # 1 + (1 - a) q + q² has them from a = 3 on.
        (2.9, -1, 2, False),
        (3.1, -1, 2, True),
    ],
)
def test_a_negative_order_is_positive_only_if_the_state_outgrows_its_sum(
    a, order, memory, expected
):
    system = Discrete(a, 1, order=order, memory=memory)
    assert bool(fc.is_positive(system)) == expected
    assert bool(fc.is_externally_positive(system)) == expected
    descriptor = Discrete([[a, 0], [1, -1]], order=order, memory=memory, E=np.diag([1, 0]))
    if not expected:
        assert not fc.is_positive(descriptor)


def test_rounding_noise_is_no_negative_value():
    # The sum and the difference cancel, and leave a delay of two samples.
    system = Discrete([[0, 1], [0, 0]], [0, 1], [1, 0], order=[-1.5, 1.5])
    assert fc.is_externally_positive(system)


# Reachability and completeness


@pytest.mark.parametrize("memory", [None, 2])
@pytest.mark.parametrize("seed", range(40))
def test_ranks_are_those_of_exact_arithmetic(seed, memory):
    system = sparse_system(seed, memory)
    matrices = rational_transitions(system, 20)
    B, C = system.B.astype(int), system.C.astype(int)
    reached = np.hstack([matrix @ B for matrix in matrices])
    observed = np.vstack([C @ matrix for matrix in matrices])
    assert fc.reachable_decomposition(system).size == rational_rank(reached)
    assert fc.observable_decomposition(system).size == rational_rank(observed)
    # A hidden state has died out if the late states follow from the outputs.
    with_late_states = np.vstack([observed, *matrices[-4:]])
    is_constructible = rational_rank(with_late_states) == rational_rank(observed)
    assert bool(fc.is_constructible(system)) == is_constructible
    for steps in (1, 2, 3, 6):
        lost = fc.degenerate_directions(system, steps).shape[1]
        assert lost == 3 - rational_rank(matrices[steps])


def test_a_hidden_running_sum_dies_out():
    assert fc.is_constructible(Discrete(np.zeros((2, 2)), C=[1, 0], order=-2))
    assert not fc.is_constructible(Discrete(np.zeros((2, 2)), C=[1, 0], order=-1.5))
    assert not fc.is_constructible(Discrete(np.zeros((2, 2)), C=[1, 0], order=-2, memory=100))


@pytest.mark.parametrize("order", [0, -0.5, [-2, 0], [-1.5, 0.5]])
def test_states_are_steered_and_recovered(order):
    system = Discrete([[0.2, 0.3], [-0.1, 0.1]], [0, 1], [1, 0], order=order)
    target = np.array([1.0, -2.0])
    x0 = fc.is_pointwise_complete(system, 3, target).witness
    free = exact_states(system, np.zeros((1, 6)), x0)
    assert_allclose(free[:, 3], target, rtol=1e-10)
    assert_allclose(fc.reconstruct_initial_state(system, 6, free[0]), x0, rtol=1e-10)

    law = fc.minimum_energy_control(system, target, 5)
    u = np.append(law(np.arange(5)), 0)[None]
    assert_allclose(exact_states(system, u, [0, 0])[:, 5], target, rtol=1e-10)
    assert_allclose(
        u[0] @ u[0], target @ np.linalg.solve(fc.reachability_gramian(system, 5), target)
    )


def test_the_least_time_follows_the_sum_of_the_pulse_response():
    # With u in [-1, 1], x[k] reaches 1, 1.5, 1.625, ... at order -0.5.
    assert fc.minimum_time(Discrete(0, 1, order=-0.5), 1.6, bounds=(-1, 1)) == 3
    assert fc.minimum_time(Discrete(0.5, 1, order=0), 1.8, bounds=(0, 1)) == 4


# Feedback


def test_metzler_feedback_stabilises_order_0():
    system = Discrete([[0.5, 1], [-1, 2]], [0, 1], order=0)
    closed = system.state_feedback(fc.metzler_feedback(system, stable=True)).A
    assert (closed >= 0).all()
    assert np.abs(np.linalg.eigvals(closed)).max() < 1


@pytest.mark.parametrize("order", [0, -0.5, [-1, 0]])
def test_gains_that_only_shape_the_matrices_take_any_order(order):
    system = Discrete([[2, 1], [-1, -3]], [0, 1], order=order)
    closed = system.state_feedback(fc.metzler_feedback(system))
    assert (closed.transition(1) >= 0).all()
    chain = Discrete([[0, 1], [-1, -3]], [0, 1], order=order)
    assert_array_equal(chain.state_feedback(fc.nilpotent_feedback(chain)).A, [[0, 1], [0, 0]])
    pair = Discrete([[0, 1], [-1, -1]], [0, 1], order=order, E=[[1, 0], [0, 0]])
    zeroed = pair.state_feedback(fc.zeroing_feedback(pair))
    assert not zeroed.transition([1, 2, 3]).any()


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (lambda system: system.plot_poles(), "one order from 0 to 1"),
        (lambda system: system.to_scipy(), "order -0.5"),
        (lambda system: fc.metzler_feedback(system, stable=True), "order below 0"),
        (lambda system: fc.is_reachable(system, positive=True), "below 0"),
    ],
)
def test_what_a_negative_order_does_not_allow_is_named(question, words):
    with pytest.raises(ValueError, match=words):
        question(Discrete(5, 1, order=-0.5))


def test_stability_is_refused_where_negative_orders_cancel_at_one():
    system = Discrete(
        [[0.1, 0], [1, -1]], E=[[1, -0.5], [0, 0]], state_delays=[[[0, 0], [-0.5, 0]]], order=-0.5
    )
    with pytest.raises(ValueError, match="cancel at z = 1"):
        fc.is_stable(system)
