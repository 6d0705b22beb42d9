"""Closed loops and changes of coordinates, for every kind of system."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

NAMES = {"states": ["a", "b", "c"], "inputs": ["p", "q"], "outputs": ["v", "w"]}
ORDER, POINT = [0.6, 0.9, 0.6], 1.3 + 0.7j
KINDS = ["continuous", "singular", "discrete", "delayed"]


def example(kind, seed=0, **changes):
    rng = np.random.default_rng(seed)
    A, other = rng.standard_normal((2, 3, 3))
    B, late, C = rng.standard_normal((3, 3, 2))
    given = {"A": A, "B": B, "C": C.T, "D": rng.standard_normal((2, 2)), "order": ORDER}
    given |= NAMES | changes
    if kind == "continuous":
        return fc.StateSpace(**given, derivative="riemann-liouville")
    if kind == "singular":
        return fc.StateSpace(**given, E=[[1, 2, 0], [0, 1, 1], [0, 0, 0]])
    if kind == "delayed":
        return fc.DelayStateSpace(**given, delays=[(0.5, other), (0.0, A / 3)])
    delays = {"state_delays": [other], "input_delays": [late, B / 2]}
    return fc.DiscreteStateSpace(**given, **delays, memory=5, dt=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_state_feedback_closes_the_loop_around_the_states(kind):
    system, K = example(kind), np.array([[1, -2, 0.5], [0, 3, 1]])
    states = example(kind, C=None, D=None, outputs=None)(POINT)
    expected = system(POINT) @ np.linalg.inv(np.eye(2) + K @ states)
    assert_allclose(system.state_feedback(K)(POINT), expected, rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 1e12])
def test_output_feedback_closes_the_loop_through_the_feedthrough(kind, size):
    system, F = example(kind), size * np.array([[1, -2], [0.5, 3]])
    expected = system(POINT) @ np.linalg.inv(np.eye(2) + F @ system(POINT))
    assert_allclose(system.output_feedback(F)(POINT), expected, rtol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_a_transform_keeps_the_transfer_matrix_and_moves_the_orders(kind):
    system, P = example(kind), np.array([[0, 1, 0], [2e9, 0, 1e9], [1e-9, 0, -1e-9]])
    changed = system.transform(P)
    assert_allclose(changed(POINT), system(POINT), rtol=1e-12)
    assert_allclose(changed.B, P @ system.B, rtol=1e-14)
    assert_array_equal(changed.order, [0.9, 0.6, 0.6])
    assert changed._names.states == ("b", "z[1]", "z[2]")


@pytest.mark.parametrize("kind", KINDS)
def test_all_else_is_kept(kind):
    system = example(kind)
    for new in system.output_feedback(np.eye(2)), system.transform(np.eye(3)):
        assert type(new) is type(system)
        assert new._names == system._names
        assert_array_equal(new.E, system.E)
        for name in ("derivative", "memory", "dt"):
            assert getattr(new, name, None) == getattr(system, name, None)


def correctly_rounded_inverse(P):
    # LAPACK's inverse can be off by 1e-12 in a small entry, and then nothing cancels to rounding.
    with mpmath.workdps(60):
        return np.array(mpmath.inverse(P.tolist()).tolist(), float)


def test_entries_that_cancel_are_exactly_zero():
    assert fc.StateSpace(0.3, 0.1, order=0.5).state_feedback(3).A == 0
    assert fc.StateSpace(0, 1, [[0.1], [0.3]], order=0.5).output_feedback([3, -1]).A == 0
    assert fc.StateSpace(0.1, 0.7, 0.3, 0.7, order=0.5).output_feedback(1 / 1.4).A == 0
    rng = np.random.default_rng(1)
    for _ in range(30):
        A, E = rng.random((2, 5, 5)) * (rng.random((2, 5, 5)) < 0.4)
        A -= np.eye(5)
        P = rng.standard_normal((5, 5)) * 10.0 ** rng.integers(-9, 9, (5, 1))
        mixed = fc.StateSpace(A, np.eye(5)[0], order=0.5, E=np.diag(E[0]))
        back = mixed.transform(P).transform(correctly_rounded_inverse(P))
        for got, expected in (back.A, A), (back.E, mixed.E), (back.B, mixed.B), (back.C, mixed.C):
            assert_allclose(got, expected, rtol=1e-8)


def test_bad_gains_and_transforms_are_refused():
    system = example("continuous")
    with pytest.raises(ValueError, match=r"F must have shape \(2, 2\)"):
        system.output_feedback(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"I \+ F D is singular"):
        fc.StateSpace(-1, 1, 1, 0.1, order=1).output_feedback(-10)
    with pytest.raises(ValueError, match="needs an input"):
        fc.StateSpace(-1, order=1).output_feedback(1)
    with pytest.raises(ValueError, match=r"row 0 combines orders 0\.6 and 0\.9"):
        system.transform(np.triu(np.ones((3, 3))))
    for P in np.zeros((3, 3)), [[0.1, 0, 0.3], [0, 1, 0], [1, 0, 3]]:
        with pytest.raises(ValueError, match="P must be nonsingular"):
            system.transform(P)
    with pytest.warns(fc.AccuracyWarning, match="nearly singular"):
        system.transform([[1, 0, 1], [0, 1, 0], [1, 0, 1 + 1e-7]])


def test_a_system_without_states_is_a_plain_gain():
    gain = fc.StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2, order=1)
    assert_allclose(gain.output_feedback(1).transform(np.zeros((0, 0))).D, 2 / 3)
