import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.laplace import assert_close
from scipy import signal, special

import fracore as fc

RINGING = [[0, 2, 0], [-2, -0.1, 1], [0, 0, -30]]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 1, 2, 31, 63, 64, 65, 127, 1000, 4096, 9000]), max_size=12),
    st.sampled_from([0.3, 1, (0.9, 0.95, 0.5)]),
    st.sampled_from(["linear", "zero"]),
)
def test_pieces_of_any_size_give_what_one_call_gives(sizes, order, hold):
    rng = np.random.default_rng(len(sizes))
    system = fc.StateSpace(RINGING, *rng.normal(size=(3, 3, 3)), order=order)
    u, x0 = rng.normal(size=(3, sum(sizes) + 3)), [1, 2, 3]
    simulator = system.simulator(0.25, x0=x0, hold=hold)
    streamed = np.hstack(
        [simulator.advance(part) for part in np.split(u, np.cumsum([0, *sizes]), 1)]
    )
    whole = system.forced_response(0.25 * np.arange(u.shape[1]), u, x0, hold=hold).outputs
    assert_close(streamed, whole, 1e-12)


def test_a_long_stream_stays_exact_in_constant_memory():
    simulator = fc.StateSpace(-1, 1, order=0.5).simulator(2.0**-10)
    sizes, pieces = [], []
    for _ in range(12):
        pieces.append(simulator.advance(np.ones(99_991)))
        sizes.append(len(pickle.dumps(simulator)))
    t = np.arange(12 * 99_991) * 2.0**-10
    assert_close(np.concatenate(pieces), 1 - special.erfcx(np.sqrt(t)), 1e-12)
    assert max(sizes) <= 1.01 * sizes[0]


def test_a_growing_response_is_accurate_from_its_first_sample():
    chain = fc.StateSpace(np.eye(5, k=-1), np.eye(5)[0], np.eye(5)[-1], order=1)
    t = np.arange(20_000) * 1e-3
    assert_allclose(chain.simulator(1e-3).advance(np.ones(len(t))), t**5 / 120, rtol=1e-10)


def test_a_feedback_loop_can_hold_down_an_unstable_plant():
    A, B, dt = np.array([[0, 1.0], [4, 0]]), np.array([[0.5, 0], [0, 1]]), 0.05
    gain, x = np.array([[2, 0], [9, 4]]), np.array([1.0, 0])
    simulator = fc.StateSpace(A, B, order=1).simulator(dt, x0=x, hold="zero")
    Ad, Bd, *_ = signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 2))), dt)
    seen = x
    for k in range(4500):
        u = np.sin(k * dt) - gain @ seen
        seen = simulator.advance(u)[:, 0]
        assert_allclose(seen, x, atol=1e-11)
        x = Ad @ seen + Bd @ u


def test_a_held_down_repeated_unstable_pole_warns_before_it_drowns_the_output():
    simulator = fc.StateSpace([[1, 1], [0, 1]], [0, 1], order=1).simulator(0.02, x0=1, hold="zero")

    def run():
        seen = np.ones(2)
        for _ in range(2000):
            seen = simulator.advance(-9 * seen[0] - 6 * seen[1])[:, 0]

    with pytest.warns(fc.AccuracyWarning, match="repeated unstable pole"):
        run()


def test_bad_input_leaves_a_simulator_where_it_was():
    simulator = fc.StateSpace(0, 1, order=1).simulator(1)
    simulator.advance([1, 1])
    with pytest.raises(ValueError, match="finite"):
        simulator.advance([1, np.nan])
    copy = pickle.loads(pickle.dumps(simulator))
    assert_allclose([simulator.advance(1), copy.advance(1)], [[2], [2]])


def test_a_simulator_that_failed_part_way_refuses_to_go_on():
    simulator = fc.StateSpace(1, 1, order=1).simulator(1)
    with pytest.raises(fc.DivergenceError):
        simulator.advance(np.ones(800))
    with pytest.raises(RuntimeError, match="start a new one"):
        simulator.advance(1)


def test_a_system_without_inputs_advances_on_zeros():
    simulator = fc.StateSpace(-1, order=1).simulator(0.5, x0=2)
    assert_allclose(simulator.advance(np.zeros(100)), 2 * np.exp(-0.5 * np.arange(100)), rtol=1e-12)


@pytest.mark.parametrize("n", [5, 15])
def test_the_far_end_of_a_chain_of_masses_streams_without_alarm(n):
    springs, one = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), np.eye(2 * n)
    matrices = (
        np.block([[0 * springs, np.eye(n)], [springs, 0 * springs]]),
        one[:, [n]],
        one[[n - 1]],
    )
    t = 0.01 * np.arange(5000)
    expected = signal.lsim((*matrices, 0), np.ones(len(t)), t)[1]
    streamed = fc.StateSpace(*matrices, order=1).simulator(0.01).advance(np.ones(len(t)))
    assert_close(streamed, expected, 1e-11)
