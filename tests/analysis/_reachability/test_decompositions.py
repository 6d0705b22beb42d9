import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

POINTS = np.array([0.3 + 2j, 4.0, -1 + 0.5j])


def four_parts(rng):
    """Return rotated A, B, C in Kalman's form, and the eigenvalues of its diagonal blocks."""
    part = np.repeat(np.arange(4), rng.integers(1, 4, 4))
    n, reached, shown = len(part), part < 2, part % 2 == 1
    A = rng.normal(size=(n, n)) * (reached[:, None] >= reached) * (shown[:, None] <= shown)
    B, C = rng.normal(size=n) * reached, rng.normal(size=n) * shown
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    d = 10 ** rng.uniform(-9, 9, n)
    modes = [np.linalg.eigvals(A[part == k][:, part == k]) for k in range(4)]
    return d[:, None] * (Q @ A @ Q.T) / d, d * (Q @ B), C @ Q.T / d, modes


@pytest.mark.parametrize("seed", range(25))
def test_two_decompositions_in_turn_leave_the_minimal_part(seed):
    A, B, C, modes = four_parts(np.random.default_rng(seed))
    system = fc.StateSpace(A, B, C, order=0.7)
    first = fc.reachable_decomposition(system)
    new, r = first.system, first.size
    assert r == len(modes[0]) + len(modes[1])
    assert not new.A[r:, :r].any()
    assert not new.B[r:].any()
    P = first.transform
    assert (np.abs(P @ A - new.A @ P) <= 1e-10 * np.abs(P) @ np.abs(A)).all()

    part = fc.StateSpace(new.A[:r, :r], new.B[:r], new.C[:, :r], order=0.7)
    assert fc.is_reachable(part)
    second = fc.observable_decomposition(part)
    new, r = second.system, second.size
    assert r == len(modes[1])
    assert not new.A[:r, r:].any()
    assert not new.C[:, r:].any()
    minimal = fc.StateSpace(new.A[:r, :r], new.B[:r], new.C[:, :r], order=0.7)
    assert_allclose(minimal(POINTS), system(POINTS), rtol=1e-9)

    for subject in (system, first.system):
        zeros = fc.decoupling_zeros(subject)
        for found, parts in (
            (zeros.input, [2, 3]),
            (zeros.output, [0, 2]),
            (zeros.input_output, [2]),
        ):
            expected = np.concatenate([modes[k] for k in parts])
            assert_allclose(np.sort_complex(found), np.sort_complex(expected), atol=1e-9)


def test_a_common_value_of_two_different_modes_is_no_input_output_zero():
    zeros = fc.decoupling_zeros(fc.StateSpace(-np.eye(2), [1, 0], [0, 1], order=0.5))
    assert (zeros.input.tolist(), zeros.output.tolist()) == ([-1], [-1])
    assert zeros.input_output.size == 0


def test_states_keep_their_orders_and_names():
    A, order = [[-1, 0, 1], [0, -1, 1], [1, 1, -3]], [0.5, 0.5, 0.8]
    system = fc.StateSpace(A, [0, 0, 1], [1, 1, 0], order=order, states=["a", "b", "c"])
    for decompose in (fc.reachable_decomposition, fc.observable_decomposition):
        parts = decompose(system)
        assert parts.size == 2
        assert_array_equal(parts.system.order, [0.5, 0.8, 0.5])
        old, new = system.step_response([1, 2]), parts.system.step_response([1, 2])
        assert_allclose(new.states[:, 0], parts.transform @ old.states[:, 0], atol=1e-12)
        assert_allclose(new["c"], old["c"], rtol=1e-11)
    assert_allclose(fc.decoupling_zeros(system).input_output, [-1])


def test_a_decomposition_that_mixes_orders_has_no_system():
    system = fc.StateSpace(np.diag([1, -1, 1]), [1, 1, 1], order=[0.5, 0.5, 1])
    parts = fc.reachable_decomposition(system)
    assert (parts.system, parts.size) == (None, 2)
    states = parts.transform @ system.step_response([0.5, 1]).states[:, 0]
    assert_allclose(states[2], 0, atol=1e-11)
    with pytest.raises(ValueError, match="mix states of different orders"):
        fc.decoupling_zeros(system)


def test_a_hidden_loop_of_two_orders_has_no_eigenvalues():
    with pytest.raises(ValueError, match="several orders"):
        fc.decoupling_zeros(fc.StateSpace([[0, 1], [-1, 0]], order=[0.5, 0.8]))


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_a_part_of_one_order_has_zeros_beside_a_part_of_two(kind):
    A, order = np.array([[0, 1, 0], [-1, -1, 0], [0, 0, -2]]), [0.7, 0.9, 0.7]
    zeros = fc.decoupling_zeros(kind(A, [0, 1, 0], [0, 0, 1], order=order))
    assert (zeros.input.tolist(), zeros.input_output.size) == ([-2], 0)
    assert "output=<undefined>" in repr(zeros)
    with pytest.raises(ValueError, match=r"the output decoupling zeros .* several orders"):
        _ = zeros.output

    dual = fc.decoupling_zeros(kind(A.T, [0, 0, 1], [0, 1, 0], order=order))
    assert (dual.output.tolist(), dual.input_output.size) == ([-2], 0)
    with pytest.raises(ValueError, match=r"the input decoupling zeros .* several orders"):
        _ = dual.input


def test_decoupling_zeros_are_a_record_of_three_fields():
    zeros = fc.decoupling_zeros(fc.StateSpace(np.diag([-1, -2]), [1, 0], [0, 1], order=0.7))
    fields = {name: value.tolist() for name, value in dataclasses.asdict(zeros).items()}
    assert fields == {"input": [-2], "output": [-1], "input_output": []}


def test_zeros_that_are_partly_undefined_survive_pickling():
    A = [[0, 1, 0], [-1, -1, 0], [0, 0, -2]]
    zeros = fc.decoupling_zeros(fc.StateSpace(A, [0, 1, 0], [0, 0, 1], order=[0.7, 0.9, 0.7]))
    copy = pickle.loads(pickle.dumps(zeros))
    assert (repr(copy), copy.input.tolist()) == (repr(zeros), [-2])
    with pytest.raises(ValueError, match="output decoupling zeros"):
        dataclasses.astuple(copy)


def test_directions_that_mix_orders_leave_the_zeros_of_the_other_side():
    A = np.diag([1, -1, 1, -5])
    zeros = fc.decoupling_zeros(
        fc.StateSpace(A, np.ones(4), np.eye(3, 4), order=[0.5, 0.5, 1, 0.3])
    )
    assert (zeros.output.tolist(), zeros.input_output.size) == ([-5], 0)
    with pytest.raises(ValueError, match="mix states of different orders"):
        _ = zeros.input


def test_a_hidden_delay_leaves_the_zeros_of_the_other_side():
    late = [(1.0, np.diag([0.5, 0]))]
    system = fc.DelayStateSpace(np.diag([-1, -2]), [1, 0], [0, 1], delays=late, order=0.6)
    for positive in (False, True):
        assert fc.decoupling_zeros(system, positive=positive).input.tolist() == [-2]


@pytest.mark.parametrize("seed", range(10))
def test_input_zeros_survive_a_change_of_coordinates_within_each_order(seed):
    rng = np.random.default_rng(seed)
    order = np.array([0.9, 0.9, 0.7, 0.7, 0.7])
    A = rng.normal(size=(5, 5))
    A[3:, :3] = 0
    system = fc.StateSpace(A, [1, 2, 3, 0, 0], [0, 0, 0, 1, 1], order=order)
    P = (rng.normal(size=(5, 5)) + 4 * np.eye(5)) * (order[:, None] == order)
    zeros = fc.decoupling_zeros(system.transform(10 ** rng.uniform(-6, 6, (5, 1)) * P))
    expected = np.linalg.eigvals(A[3:, 3:])
    assert_allclose(np.sort_complex(zeros.input), np.sort_complex(expected), atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_algebraic_states_that_read_several_orders_do_not_tie_them(seed):
    rng = np.random.default_rng(seed)
    # x0 + 2 x1 has the first order. Row 3 makes x1 a combination of states of both orders.
    E = np.array([[1, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    A = rng.normal(size=(4, 4))
    A[2] = [0, 0, 0, -2]
    L = rng.normal(size=(4, 4)) + 4 * np.eye(4)
    system = fc.StateSpace(L @ A, L @ [1, 1, 0, 1], E=L @ E, order=[0.6, 0.6, 0.9, 0.9])
    assert_allclose(fc.decoupling_zeros(system).input, [-2])
    assert_allclose(fc.reachable_decomposition(system).system(POINTS), system(POINTS), atol=1e-10)


def test_delays_are_decomposed_too():
    A, late, ports = [[-3, 1], [1, -3]], np.array([[0.2, 0.1], [0.1, 0.2]]), ([1, 1], [2, 2])
    skew = np.diag([1.0, 0])
    systems = [
        fc.DelayStateSpace(A, *ports, delays=[(1, late + skew), (0, late), (1, -skew)], order=0.7),
        fc.DiscreteStateSpace(
            A, *ports, order=0.7, state_delays=[0 * late, late], input_delays=[[3, 3]], memory=9
        ),
    ]
    for system in systems:
        for decompose in (fc.reachable_decomposition, fc.observable_decomposition):
            parts = decompose(system)
            assert parts.size == 1
            assert_allclose(parts.system(POINTS), system(POINTS), rtol=1e-13)
        with pytest.raises(ValueError, match="delay"):
            fc.decoupling_zeros(system)


@pytest.mark.parametrize("seed", range(8))
def test_a_singular_system_keeps_its_algebraic_states_in_the_first_part(seed):
    rng = np.random.default_rng(seed)
    E, A = np.diag([1.0, 1, 1, 0, 0]) + np.diag([0, 0, 0, 1], 1), np.diag([-1.0, -2, -3, 1, 1])
    L, R = (np.eye(5) + np.triu(rng.integers(-2, 3, (5, 5)), 1) for _ in range(2))
    L, R = L.T, R[rng.permutation(5)] * 10 ** rng.uniform(-9, 9, 5)
    B, C = L @ [1, 0, 1, 1, 1], np.array([0, 1, 1, 1, 1]) @ R
    system = fc.StateSpace(L @ A @ R, B, C, E=L @ E @ R, order=0.6)
    for decompose, hidden in ((fc.reachable_decomposition, -2), (fc.observable_decomposition, -1)):
        parts = decompose(system)
        assert parts.size == 4
        assert_allclose(parts.system.A[4, 4], hidden)
        assert_allclose(parts.system(POINTS), system(POINTS), rtol=1e-10)
        assert_allclose(parts.system.C @ parts.transform, system.C, atol=1e-9 * np.abs(C).max())
