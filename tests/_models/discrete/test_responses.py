import json
import pickle

import mpmath
import numpy as np
import pytest
from folders import DATA
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import discrete_recursion
from oracles.exact_discrete import exact_states
from scipy import signal

import fracore as fc

CASES = json.loads((DATA / "discrete.json").read_text())
A, B = np.array([[-0.4, 0.1], [0.2, -0.3]]), np.array([[1.0], [0.5]])

orders = st.one_of(st.floats(0.01, 3.5), st.sampled_from([1, 2, 3, 1 - 1e-12, 1 + 1e-9, 2 - 1e-6]))
seeds = st.integers(0, 10**6)


def random_system(rng, order, memory, scale=0.2, delays=2):
    n = len(order)
    return fc.DiscreteStateSpace(
        scale * (0.3 * rng.standard_normal((n, n)) - np.eye(n)),
        rng.standard_normal((n, 2)),
        order=order,
        E=np.eye(n) + 0.1 * rng.standard_normal((n, n)),
        state_delays=0.1 * scale * rng.standard_normal((delays, n, n)),
        input_delays=rng.standard_normal((3, n, 2)),
        memory=memory,
    )


def running_error(got, expected):
    sizes = np.maximum.accumulate(np.abs(expected).max(axis=0))
    return (np.abs(got - expected).max(axis=0) / sizes).max()


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_reference_cases(case, instruction_set):
    names = "order", "state_delays", "input_delays", "memory"
    system = fc.DiscreteStateSpace(case["A"], case["B"], **{k: case[k] for k in names if k in case})
    states = system.forced_response(3001, np.cos(0.3 * np.arange(3001)), case["x0"]).states
    error = np.abs(states[:, case["k"]] - case["states"]).max(axis=0)
    assert (error / np.maximum(1, np.abs(case["states"]).max(axis=0))).max() < 1e-13


@given(
    seeds,
    st.lists(orders, min_size=1, max_size=3),
    st.sampled_from([None, 0, 1, 2, 3, 20]),
    st.sampled_from([0.5, 1e-3, 1e-9, -0.2]),
)
def test_any_system_follows_its_definition(seed, order, memory, scale):
    rng, n = np.random.default_rng(seed), len(order)
    system = random_system(rng, order, memory, scale)
    u, x0, xs, us = (rng.standard_normal(shape) for shape in ((2, 40), n, (n, 2), (2, 3)))
    got = system.forced_response(40, u, x0, past_states=xs, past_inputs=us).states
    assert running_error(got, exact_states(system, u, x0, xs, us)) < 1e-13


@pytest.mark.parametrize("memory", [None, 7, 257, 288, 600, 898, 899, 900, 903, 10**30])
@pytest.mark.parametrize("n", [2, 9])
def test_the_kernel_agrees_with_the_plain_recursion(memory, n, instruction_set):
    rng = np.random.default_rng(n)
    system = random_system(rng, np.linspace(0.1, 1.4, n), memory)
    u, x0, xs, us = (rng.standard_normal(shape) for shape in ((2, 900), n, (n, 2), (2, 3)))
    past = {"past_states": xs, "past_inputs": us}
    expected = discrete_recursion.outputs(system, u, x0, **past)
    assert running_error(system.forced_response(900, u, x0, **past).outputs, expected) < 1e-12
    k = [400, 0, -3, 17, 17]
    assert_allclose(system.transition(k), discrete_recursion.transition(system, k), atol=1e-13)


@pytest.mark.parametrize("order", [0.01, 0.29, 0.5, 0.99, 1.5, 3.2])
def test_a_million_sums_are_a_binomial(order):
    got = fc.DiscreteStateSpace(0, 1, order=order).step_response(10**6 + 1).outputs[-1]
    with mpmath.workdps(30):
        expected = float(mpmath.binomial(mpmath.mpf(order) + 10**6 - 1, 10**6 - 1))
    assert_allclose(got, expected, rtol=1e-11)


def test_a_million_steps_agree_with_the_inverse_transform():
    count, size, rates, order = 10**6, 2**22, np.array([-1e-4, -0.5]), 0.8
    u, damping = np.cos(1e-9 * np.arange(count) ** 2), np.exp(-28 / size * np.arange(count))
    log_z = (28 + 2j * np.pi * np.arange(size // 2 + 1)) / size
    s = np.exp(log_z) * (-np.expm1(-log_z)) ** order
    gain = 1 / (s - rates[0]) + 1 / (s - rates[1])
    expected = np.fft.irfft(gain * np.fft.rfft(u * damping, size))[:count] / damping
    system = fc.DiscreteStateSpace(np.diag(rates), [1, 1], [1, 1], order=order)
    error = system.forced_response(count, u).outputs - expected
    assert np.abs(error).max() < 1e-11 * np.abs(expected).max()


def test_order_one_is_dlsim():
    rng = np.random.default_rng(0)
    B, C, D, u = (rng.standard_normal(shape) for shape in ((2, 2), (3, 2), (3, 2), (2, 200)))
    system, classic = (
        fc.DiscreteStateSpace(A, B, C, D, order=1, dt=0.1),
        (A + np.eye(2), B, C, D, 0.1),
    )
    t, y, x = signal.dlsim(classic, u.T, x0=[1, 2])
    response = system.forced_response(t, u, [1, 2])
    assert_allclose(response.time, t)
    assert_allclose(response.outputs, y.T, atol=1e-13)
    assert_allclose(response.states, x.T, atol=1e-13)
    for ours, theirs in (
        (system.step_response, signal.dstep),
        (system.impulse_response, signal.dimpulse),
    ):
        expected = np.transpose(theirs(classic, n=30)[1], (2, 0, 1))
        assert_allclose(ours(30).outputs, expected, atol=1e-13)
        assert ours(30).states.shape == ours(30).inputs.shape == (2, 2, 30)


@given(seeds, st.sampled_from([None, 1, 2, 5, 300]), st.sampled_from([1.0, 0.1, 3.0]))
def test_a_positive_system_is_never_negative(seed, memory, unit):
    rng = np.random.default_rng(seed)
    order = rng.choice([0.1, 0.35, 0.7, 0.9, 1.0], 3)

    def sparse(*shape):
        return 0.2 * rng.random(shape) * (rng.random(shape) < 0.3)

    system = fc.DiscreteStateSpace(
        unit * (sparse(3, 3) - np.diag(order)),
        sparse(3, 1),
        order=order,
        E=unit * np.eye(3),
        state_delays=sparse(1, 3, 3),
        memory=memory,
    )
    response = system.forced_response(700, sparse(700), rng.random(3), past_states=sparse(3, 1))
    assert response.states.min() >= 0
    assert system.transition(np.arange(400)).min() >= 0


def test_negative_data_are_not_clipped():
    system = fc.DiscreteStateSpace(-0.5, 1, order=0.5, state_delays=[0.5])
    assert system.forced_response(2, -1).outputs[1] == -1
    assert system.forced_response(2, past_states=-2).outputs[1] == -1
    assert system.initial_response(3, -8).outputs[2] == -5
    assert fc.DiscreteStateSpace(-1.5, order=1.5).transition(2) == -0.375


@given(seeds, st.sampled_from([None, 4, 300]))
def test_a_simulator_takes_pieces_of_any_size(seed, memory):
    rng = np.random.default_rng(seed)
    system, u = random_system(rng, [0.4, 1.2], memory), rng.standard_normal((2, 500))
    expected, simulator = system.forced_response(500, u, [1, 2]), system.simulator(x0=[1, 2])
    cuts = [0, *np.sort(rng.integers(0, 499, 6))]
    for start, piece in zip(cuts, np.split(u, cuts[1:], axis=1), strict=True):
        assert_allclose(simulator.state, expected.states[:, start], atol=1e-12)
        wanted = expected.outputs[:, start : start + piece.shape[1]]
        assert_allclose(simulator.advance(piece), wanted, atol=1e-12)
        simulator = pickle.loads(pickle.dumps(simulator))


def test_a_simulator_closes_a_loop():
    K, simulator = np.array([[0.3, -0.1]]), fc.DiscreteStateSpace(A, B, order=0.6).simulator(x0=1)
    got = np.hstack([simulator.advance(-K @ simulator.state) for _ in range(50)])
    closed = fc.DiscreteStateSpace(A - B @ K, order=0.6)
    assert_allclose(got, closed.initial_response(50, 1).outputs, atol=1e-14)


def test_a_simulator_does_not_grow():
    simulator = fc.DiscreteStateSpace(A, B, order=0.6).simulator()
    before = len(pickle.dumps(simulator))
    simulator.advance(np.ones(10**5))
    assert len(pickle.dumps(simulator)) < before + 100


@given(seeds, st.lists(orders, min_size=1, max_size=3), st.sampled_from([None, 0, 1, 2, 30]))
def test_the_transfer_matrix_is_the_transform_of_the_impulse_response(seed, order, memory):
    system, z = random_system(np.random.default_rng(seed), order, memory), np.array([9, -7 + 6j])
    expected = system.impulse_response(120).outputs @ (1 / z) ** np.arange(120)[:, None]
    assert_allclose(system(z), expected, atol=1e-13)


@pytest.mark.parametrize("memory", [None, 3, 1000])
def test_low_frequencies_keep_their_accuracy(memory):
    omega, order = np.array([1e-9, 1e-3, 1.0, 6.0]), 2.5
    system = fc.DiscreteStateSpace(-1e-12, 1, order=order, memory=memory, dt=0.5)
    with mpmath.workdps(50):
        c = [(-1) ** j * mpmath.binomial(order, j) for j in range((memory or 0) + 1)]
        points = [mpmath.expj(w / 2) for w in omega]
        sums = [
            sum(a / z**j for j, a in enumerate(c)) if memory else (1 - 1 / z) ** order
            for z in points
        ]
        expected = [complex(1 / (z * d + 1e-12)) for z, d in zip(points, sums, strict=True)]
    assert_allclose(system.frequency_response(omega).complex, expected, rtol=1e-12)


def test_default_frequencies_run_from_the_gain_to_half_the_sample_rate():
    response = fc.DiscreteStateSpace(-0.01, 1, order=0.6, dt=0.1).frequency_response()
    assert (np.diff(response.omega) > 0).all()
    assert_allclose([response.omega[-1], response.magnitude[0]], [10 * np.pi, 100], rtol=0.04)


@pytest.mark.parametrize("memory", [0, 1, 6])
def test_the_gain_is_where_the_step_response_settles(memory):
    system = random_system(np.random.default_rng(3), [0.4, 0.9], memory)
    assert_allclose(system.dcgain(), system.step_response(2000).outputs[:, :, -1], rtol=1e-12)
    assert_array_equal(system(1), system.dcgain())


def test_gains_and_values_at_poles():
    system = fc.DiscreteStateSpace(np.diag([-4, 0]), [1, -1], order=0.6)
    assert_array_equal(system.dcgain(), [[0.25], [-np.inf]])
    cut = fc.DiscreteStateSpace(np.zeros((2, 2)), [1, 1], order=[1, 0.5], memory=2)
    assert_allclose(cut.dcgain(), [[np.inf], [1 / 0.375]])
    # (z - 1) (1 - 3 / z) has the slope -2 at 1.
    assert fc.DiscreteStateSpace(3, 1, order=1, state_delays=[-3]).dcgain() == -np.inf
    differenced = fc.DiscreteStateSpace(3, 1, order=1, state_delays=[-3], input_delays=[-1])
    assert_allclose(differenced.dcgain(), -0.5)
    classic = fc.DiscreteStateSpace(np.diag([-0.5, -2]), [1, 1], order=1)
    assert_allclose(classic([0.5, 0])[:, 0].real, [[np.inf, -2], [1 / 1.5, 1]])


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_every_coefficient_of_the_characteristic_polynomial_is_accurate(scale):
    rates, order = -scale * np.array([1.0, 2.0, 3.0]), [0.3, 0.6, 0.9]
    expected = [1.0]
    for rate, a in zip(rates, order, strict=True):
        expected = np.convolve(expected, fc.difference_coefficients(a, 5) - rate * np.eye(5)[1])
    system = fc.DiscreteStateSpace(np.diag(rates) + np.eye(3, k=1), order=order, memory=4)
    result = system.cayley_hamilton()
    assert_allclose(result.coefficients, expected, rtol=1e-9)
    assert result.residual < 1e-12


def test_systems_are_immutable_and_results_have_names_and_plots():
    delay = np.eye(2) / 10
    system = fc.DiscreteStateSpace(
        A, B, [1, 0], order=0.5, state_delays=[delay], memory=9, outputs="v"
    )
    delay[:] = 0
    copy = pickle.loads(pickle.dumps(system))
    assert repr(copy).endswith("order 0.5, 1 state delay, memory 9, dt=1>")
    assert_array_equal(copy.state_delays, [np.eye(2) / 10])
    with pytest.raises(ValueError, match="read-only"):
        copy.state_delays[0][0, 0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        system.memory = 3
    response = pickle.loads(pickle.dumps(copy.step_response(5)))
    assert_array_equal(response["v"], response.states[0])
    assert_array_equal(response.plot().axes[0].lines[0].get_ydata(), response.outputs)


def test_systems_without_states_or_inputs():
    gain = fc.DiscreteStateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2, order=0.5)
    assert_array_equal(gain.forced_response(2, np.float32([1, 2])).outputs, [2, 4])
    assert gain.dcgain() == gain(3) == 2
    assert gain.transition([0, 1]).shape == (2, 0, 0)
    free = fc.DiscreteStateSpace(0, order=0.5)
    assert_array_equal(free.simulator(x0=1).advance([0, 0]), [1, 0.5])
    assert free.transition([]).shape == (0, 1, 1)


def plain(**options):
    return fc.DiscreteStateSpace(A, B, order=0.5, **options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: plain(state_delays=A), ValueError, r"state_delays\[0\] must have shape \(2, 2\)"),
        (lambda: plain(input_delays=[B, A]), ValueError, r"input_delays\[1\]"),
        (lambda: plain(state_delays=1), TypeError, "list of matrices"),
        (lambda: plain(memory=-1), ValueError, "memory must not be negative"),
        (lambda: plain(memory=2.5), TypeError, "memory"),
        (lambda: plain(dt=0), ValueError, "dt"),
        (lambda: plain().forced_response(5, past_states=[1, 1]), ValueError, "0 delays"),
        (
            lambda: plain(input_delays=[B]).forced_response(5, past_inputs=[1, 1]),
            ValueError,
            "past_inputs",
        ),
        (lambda: plain().forced_response(5, np.ones(4)), ValueError, "u must have shape"),
        (lambda: plain().initial_response(5, [1, 2, 3]), ValueError, "x0"),
        (lambda: plain().step_response([0, 0.5, 1]), ValueError, r"t\[1\] is 0.5"),
        (lambda: plain().step_response(0), ValueError, "at least 1"),
        (lambda: plain().step_response(5.5), TypeError, "count of samples"),
        (lambda: plain().step_response(10**14), MemoryError, "GiB"),
        (lambda: plain().transition(1.5), ValueError, "whole numbers"),
        (lambda: plain().transition(10**12), ValueError, "limit"),
        (lambda: plain().cayley_hamilton(), ValueError, "memory="),
        (lambda: plain(memory=10**14).cayley_hamilton(), MemoryError, "GiB"),
        (lambda: fc.DiscreteStateSpace(1, order=1).transition(2000), fc.DivergenceError, "1024"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("memory", [1, 3])
def test_a_determinant_that_cancels_leaves_no_false_coefficients(memory):
    # A + I has rank one, so its only eigenvalue that is not zero is its trace.
    step = np.outer([1, 3, -5], [7, 2, 1]) / 32
    result = fc.DiscreteStateSpace(step - np.eye(3), order=1, memory=memory).cayley_hamilton()
    assert_allclose(result.coefficients, [1, -0.25, *[0] * (3 * memory - 1)], atol=1e-14)
    assert result.residual < 1e-14


def test_the_identity_holds_for_transition_matrices_that_have_died_out():
    deadbeat = fc.DiscreteStateSpace([[-0.9, 0.3], [-1 / 30, -1.1]], order=1, memory=3)
    assert_allclose(deadbeat.cayley_hamilton().coefficients, np.eye(7)[0], atol=1e-15)
    for system in (deadbeat, fc.DiscreteStateSpace(-0.5, order=1, memory=1100)):
        assert system.cayley_hamilton().residual < 1e-14


@pytest.mark.parametrize(("z", "delays"), [(1e200, 2), (1e6 + 1e6j, 70)])
def test_delays_vanish_far_from_the_origin(z, delays):
    system = fc.DiscreteStateSpace(-0.5, 1, order=1, input_delays=[1] * delays)
    assert_allclose(system(z), 1 / (z - 0.5) / (1 - 1 / z), rtol=1e-14)


@pytest.mark.parametrize("delays", [0, 5])
def test_state_feedback_is_the_loop_closed_by_hand(delays):
    rng = np.random.default_rng(0)
    C, D, K = 0.2 * rng.standard_normal((3, 2, 2))
    options = {"state_delays": [A / 9] * delays, "input_delays": [A, D], "memory": 7, "dt": 0.1}
    system = fc.DiscreteStateSpace(A, np.eye(2), C, D, order=[0.6, 0.9], **options)
    v, simulator = rng.standard_normal((2, 30)), system.simulator(x0=[1, -2])
    expected = np.hstack([simulator.advance(sample - K @ simulator.state) for sample in v.T])
    closed = system.state_feedback(K)
    assert_allclose(closed.forced_response(30, v, [1, -2]).outputs, expected, atol=1e-13)
    assert closed.dt == 0.1
    assert fc.DiscreteStateSpace(0.3, 0.1, order=0.5).state_feedback(3).A == 0
    with pytest.raises(ValueError, match="K must have shape"):
        system.state_feedback([1, 2])
