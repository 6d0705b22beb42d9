"""Kaczorek and Rogowski, Fractional Linear Systems and Electrical Circuits, 1.10 to 1.17."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import binom

import fracore as fc

RNG = np.random.default_rng(0)
A, A1, A2 = 0.2 * RNG.standard_normal((3, 3, 3))
B, U, X0, PAST = (RNG.standard_normal(shape) for shape in ((3, 2), (2, 40), 3, (3, 2)))


def c(order, j):
    return (-1) ** j * binom(order, j)


def test_example_1_6_whole_differences_and_sums():
    x = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    for order in (1, 2, 3):
        expected = np.diff(x, order, prepend=np.zeros(order))
        assert_array_equal(fc.fractional_difference(x, order), expected)
    assert_array_equal(fc.fractional_difference(x, -1), np.cumsum(x))
    assert fc.fractional_difference(x, -2)[-1] == x[::-1] @ np.arange(1, 9)


@pytest.mark.parametrize("a", [0.1, 0.5, 0.9])
def test_example_1_7_and_the_signs_of_lemma_1_5(a):
    got = fc.difference_coefficients(a, 1000)
    assert_allclose(got[1:4], [-a, a * (a - 1) / 2, -a * (a - 1) * (a - 2) / 6], rtol=1e-15)
    assert (got[1:] < 0).all()
    assert (fc.difference_coefficients(1 + a, 1000)[2:] > 0).all()


@pytest.mark.parametrize("a", [0.2, 0.5, 0.9])
def test_example_1_8(a):
    system = fc.DiscreteStateSpace(np.diag([1, -a]), [0, 1], order=a)
    third = (3 * (a * a + 5 * a + 2) * (a + 1) - a * (a - 1) * (2 * a + 5)) / 6
    diagonals = [
        [1 + a, 0],
        [(a * a + 5 * a + 2) / 2, a * (1 - a) / 2],
        [third, a * (1 - a) * (2 - a) / 6],
    ]
    assert_allclose(system.transition([1, 2, 3]), [np.diag(d) for d in diagonals], atol=1e-14)


def test_example_1_9():
    system = fc.DiscreteStateSpace([[0, 0], [1, -2]], [1, 2], order=0.5, E=np.diag([1, 0]))
    projector, u = np.array([[1, 0], [0.5, 0]]), U[0]
    assert_allclose(system.transition(0), projector)
    assert_allclose(system.consistent_state([3, 7], u), projector @ [3, 7] + [0, u[0]])
    x = system.forced_response(40, u, [3, 7]).states

    def power(k):
        return np.linalg.matrix_power(projector / 2, k)

    for i in range(12):  # (1.134)
        expected = power(i) @ projector @ x[:, 0] + [0, u[i]]
        for k in range(i):
            memory = 2 * projector @ x[:, :k][:, ::-1] @ c(0.5, np.arange(2, k + 2))
            expected += power(i - k) @ (2 * u[k] - memory)
        assert_allclose(x[:, i], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("order", "delays"),
    [(0.6, [A1, A2]), (0.6, []), ([0.5, 0.5, 0.8], [])],
    ids=["1.97", "1.106", "1.125"],
)
def test_closed_solutions(order, delays):
    system = fc.DiscreteStateSpace(A, B, order=order, state_delays=delays)
    phi, past = system.transition(np.arange(40)), PAST[:, : len(delays)]
    x = system.forced_response(40, U, X0, past_states=past).states
    for i in range(40):
        expected = phi[i] @ X0 + sum(phi[i - k - 1] @ B @ U[:, k] for k in range(i))
        for k, matrix in enumerate(delays, 1):
            expected += sum(phi[i - r - 1] @ matrix @ past[:, k - r - 1] for r in range(min(k, i)))
        assert_allclose(x[:, i], expected, rtol=1e-12, atol=1e-13)


def test_lemma_1_4_the_recurrence_holds_from_both_sides():
    phi = fc.DiscreteStateSpace(A, order=0.6, state_delays=[A1, A2]).transition(np.arange(-2, 40))
    matrices = np.array([A2, A1, A + 0.6 * np.eye(3)])
    for i in range(39):
        memory = -sum(c(0.6, k + 1) * phi[i + 2 - k] for k in range(1, i + 1))
        for terms in (matrices @ phi[i : i + 3], phi[i : i + 3] @ matrices):
            assert_allclose(phi[i + 3], terms.sum(axis=0) + memory, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("memory", "delays"), [(1, []), (4, []), (2, [A1, A2])])
def test_theorem_1_20(memory, delays):
    system = fc.DiscreteStateSpace(A, order=0.6, memory=memory, state_delays=delays)
    result, degree = system.cayley_hamilton(), max(memory, len(delays) + 1)
    row = [-c(0.6, j) * (j <= memory) * np.eye(3) for j in range(1, degree + 1)]
    companion = np.eye(3 * degree, k=-3)
    companion[:3] = np.hstack(row)
    companion[:3, : 3 * len(delays) + 3] += np.hstack([A, *delays])
    assert_allclose(result.coefficients, np.poly(companion), atol=1e-13)
    phi = system.transition(np.arange(3 * degree + 1))
    assert_allclose(np.tensordot(result.coefficients[::-1], phi, 1), 0, atol=1e-13)
    assert result.residual < 1e-13


def test_theorem_1_22_misses_the_past():
    system = fc.DiscreteStateSpace(0, order=0.5, state_delays=[-0.1])
    assert_allclose(system.forced_response(2, past_states=[1]).outputs, [0, -0.1])


def test_theorem_1_26_misses_the_memory_of_index_two():
    system = fc.DiscreteStateSpace(np.eye(2), [0, 1], order=0.5, E=[[0, 1], [0, 0]])
    expected = [[-1 / 2, -3 / 8, -5 / 16, -35 / 128], [-1] * 4]
    assert_allclose(system.forced_response(5, np.ones(5)).states, expected, rtol=1e-15)
