import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

A, A1 = np.array([[-3.0, 1], [0.5, -2]]), np.array([[0.5, 0], [1, 0.25]])


@pytest.fixture
def system():
    return fc.DelayStateSpace(
        A, np.eye(2), [[1, 1], [0, 1], [1, 0]], delays=[(0.5, A1)], order=[0.7, 1]
    )


def test_results_have_the_shapes_of_the_conventions(system):
    t = [0, 1, 1, 2]
    step, forced = system.step_response(t), system.forced_response(t, [0, 1])
    assert (step.outputs.shape, step.states.shape) == ((3, 2, 4), (2, 2, 4))
    assert (forced.outputs.shape, forced.states.shape) == ((3, 4), (2, 4))
    assert_allclose(step.outputs[:, 1], forced.outputs, atol=1e-9)
    assert_allclose(system.C @ forced.states, forced.outputs, atol=1e-9)
    single = fc.DelayStateSpace(A, [1, 0], [1, 1], 2, delays=[(1, A1)], outputs="v")
    assert single.step_response(t)["v"].shape == (4,)
    assert single.step_response(t).states.shape == (2, 4)
    assert_array_equal(single.forced_response([5, 5], [1, 3], [1, 2]).outputs, [5, 9])


def test_a_system_without_states_is_a_gain():
    gain = fc.DelayStateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2, delays=[])
    assert_array_equal(gain.step_response([0, 1]).outputs, [2, 2])
    assert gain(1j) == 2
    assert gain.equilibrium(1).shape == (0,)


@given(st.integers(0, 2**32))
def test_transfer_matrix_is_that_of_the_system_with_its_delays_frozen(seed):
    rng = np.random.default_rng(seed)
    A, A1, A2, B, C, D = rng.normal(size=(6, 3, 3))
    order, s = rng.uniform(0.1, 2, 3), complex(*rng.normal(size=2))
    system = fc.DelayStateSpace(A, B, C, D, delays=[(2, A2), (0.3, A1), (2, A1)], order=order)
    M = np.diag(s**order) - A - A1 * np.exp(-0.3 * s) - (A1 + A2) * np.exp(-2 * s)
    assert_allclose(system(s), C @ np.linalg.solve(M, B) + D, rtol=1e-9)


def test_a_sine_settles_to_the_frequency_response():
    system, t = fc.DelayStateSpace(-2, 1, delays=[(0.7, -1)]), np.linspace(0, 40, 40001)
    gain = system.frequency_response([2.0]).complex[0]
    settled = system.forced_response(t, np.sin(2 * t)).outputs[-100:]
    assert_allclose(settled, (gain * np.exp(2j * t[-100:])).imag, atol=1e-6)


@pytest.mark.parametrize("order", [0.3, 1, 2])
def test_a_pole_is_infinite_only_in_the_entries_that_have_it(order):
    delays = [(1, np.diag([-1, -1]))]
    system = fc.DelayStateSpace(np.diag([1, -3]), [1, 1], delays=delays, order=order)
    assert_allclose(system(0)[:, 0], [np.inf if order < 2 else -np.inf, 0.25], rtol=1e-6)
    ringing = fc.DelayStateSpace(np.diag([2**order, -3]), [1, 1], delays=[], order=order)
    assert_allclose(ringing(2)[:, 0], [np.inf, 1 / (2**order + 3)], rtol=1e-6)


def test_a_stable_system_rests_at_and_approaches_its_equilibrium(system):
    x = system.equilibrium([1, 2])
    assert_allclose((A + A1) @ x, [-1, -2])
    assert_allclose(system.forced_response([0, 9], [1, 2], x).states[:, 1], x, rtol=1e-12)
    assert_allclose(system.forced_response([0, 1e14], [1, 2]).states[:, 1], x, rtol=1e-8)
    assert_allclose(system(0) @ [1, 2], system.C @ x)


def test_a_positive_input_need_not_make_every_state_of_the_equilibrium_positive():
    system = fc.DelayStateSpace(-2 * np.eye(2), [1, 0], delays=[(1, np.eye(2))])
    assert_array_equal(system.equilibrium(1), [1, 0])


@pytest.mark.parametrize("u", [0, 1])
def test_a_singular_sum_has_no_unique_equilibrium(u):
    with pytest.raises(ValueError, match="no unique equilibrium"):
        fc.DelayStateSpace(0.3, 1, delays=[(1, -0.1), (2, -0.2)]).equilibrium(u)


def test_systems_are_immutable_picklable_and_shared_between_threads(system):
    copy = pickle.loads(pickle.dumps(system))
    assert (
        repr(copy)
        == "<DelayStateSpace: 2 states, 2 inputs, 3 outputs, orders 0.7 and 1, delay 0.5>"
    )
    assert not copy.delays[0][1].flags.writeable
    with pytest.raises(AttributeError, match="immutable"):
        copy.delays = ()
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda each: each.step_response([3]), [system, system, copy]))
    for result in results:
        assert_array_equal(pickle.loads(pickle.dumps(result)).states, results[0].states)


def test_any_real_array_is_accepted_and_left_alone():
    matrix, t, u = np.asfortranarray(A1, np.float32), np.arange(20)[::2], np.arange(10)[::-1]
    matrix.flags.writeable = t.flags.writeable = u.flags.writeable = False
    buffer = np.zeros(2)

    def reusing(s):
        buffer[:] = s
        return buffer

    got = fc.DelayStateSpace(A, [1, 0], delays=[(1, matrix)]).forced_response(t, u, reusing)
    plain = fc.DelayStateSpace(A, [1, 0], delays=[(1.0, A1)])
    expected = plain.forced_response(1.0 * t, 1.0 * u, lambda s: s)
    assert_allclose(got.outputs, expected.outputs, atol=1e-12)


@pytest.mark.parametrize(
    ("delays", "error", "words"),
    [
        ((1.0, A1), TypeError, "pairs"),
        (1.0, TypeError, "pairs"),
        ([(-1, A1)], ValueError, "negative"),
        ([(np.inf, A1)], ValueError, "finite"),
        ([(A1, 1)], ValueError, "one number"),
        ([(1, np.eye(3))], ValueError, "2 x 2"),
        ([(1, 1j * A1)], TypeError, "real"),
    ],
)
def test_bad_delays_are_named(delays, error, words):
    with pytest.raises(error, match=words):
        fc.DelayStateSpace(A, delays=delays)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"history": [1, 2, 3]}, ValueError, r"shape \(2,\)"),
        ({"history": lambda s: [1, 2, 3]}, ValueError, r"history\(0\)"),
        (
            {"history": lambda s: np.nan if s < -0.2 else 1},
            ValueError,
            r"history\(-0\.\d+\) must be finite",
        ),
        ({"history": lambda s: None}, TypeError, "numbers"),
        ({"hold": "cubic"}, ValueError, "hold"),
        ({"u": [1, 2, 3]}, ValueError, "u must have shape"),
    ],
)
def test_bad_signals_are_named(system, options, error, words):
    with pytest.raises(error, match=words):
        system.forced_response([0, 1], **options)
