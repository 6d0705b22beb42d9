import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from scipy.optimize import linear_sum_assignment

import fracore as fc


def assert_same_set(got, expected, tolerance):
    assert len(got) == len(expected)
    distances = np.abs(np.subtract.outer(got, expected)) / np.maximum(np.abs(expected), 1e-300)
    assert distances[linear_sum_assignment(distances)].max(initial=0) < tolerance


@given(st.integers(0, 2**31))
def test_the_transfer_matrix_is_its_formula(seed):
    rng = np.random.default_rng(seed)
    (A, E), B, C = rng.normal(size=(2, 4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(3, 4))
    D, order = rng.normal(size=(3, 2)), rng.uniform(0.1, 2, 4)
    system = fc.StateSpace(A, B, C, D, order=order, E=E)
    s = np.array([2j, -0.5 + 0j, 3 - 1j, 0j])
    expected = np.stack([C @ np.linalg.solve(E * point**order - A, B) + D for point in s], axis=2)
    assert_close(system(s), expected, 1e-10)
    assert_close(system.dcgain(), expected[:, :, 3].real, 1e-10)
    assert_array_equal(system.frequency_response([2]).complex, system([2j]))


def test_a_tiny_frequency_is_not_lost_beside_a_singular_matrix():
    system, s = fc.StateSpace([[-1, 1], [1, -1]], [1, 0], [1, 1], order=1), 1e-13 * (1 + 1j)
    assert_allclose(system(s), 1 / s, rtol=1e-14)


def test_only_the_entries_that_have_a_pole_are_infinite_there():
    system = fc.StateSpace(np.diag([-1, -3]), [1, 1], order=1)
    assert_allclose(system(-1), [[np.inf], [0.5]], rtol=1e-13)


def test_the_dc_gain_of_a_singular_matrix_is_a_limit():
    two_tanks = fc.StateSpace([[-1, 1], [1, -1]], [[1, 1], [-1, 0]], [[1, 0], [-1, 0]], order=0.7)
    assert_allclose(two_tanks.dcgain(), [[0.5, np.inf], [-0.5, -np.inf]])
    # With two orders the charge ends up on the element of the lower one.
    assert_allclose(fc.StateSpace(two_tanks.A, [1, -1], order=[0.7, 0.9]).dcgain(), [[0], [-1]])


def test_the_phase_is_unwrapped():
    chain = fc.StateSpace(np.eye(6, k=-1) - np.eye(6), np.eye(6)[0], np.eye(6)[-1], order=1)
    response = chain.frequency_response()
    assert_allclose(response.phase, -6 * np.arctan(response.omega), rtol=1e-12)
    assert_allclose(response.magnitude, (1 + response.omega**2) ** -3, rtol=1e-12)


def test_default_frequencies_find_a_sharp_peak_and_both_asymptotes():
    system = fc.StateSpace([[0, 3e6], [-3e6, -3e3]], [0, 3e6], [1, 0], order=1)
    magnitude = system.frequency_response().magnitude
    assert_allclose([magnitude[0], magnitude.max()], [1, 1000], rtol=0.02)
    assert magnitude[-1] < 0.01


@pytest.mark.parametrize(
    ("A", "order", "poles"),
    [
        (-1, 0.7, []),
        (-2, 1, [-2]),
        (3, 0.5, [9]),
        (-1, 1.5, np.exp([2j * np.pi / 3, -2j * np.pi / 3])),
        (4, 2, [2, -2]),
        (8, 3, 2 * np.exp(2j * np.pi / 3 * np.arange(3))),
        (0, 2, [0, 0]),
        ([[0, 1], [0, 0]], 0.7, [0, 0]),
        ([[0, 1], [-1, 0]], 0.5, [-1]),
        ([[0, 1], [-1, 0]], [0.4, 0.6], [-1]),
        ([[0, 1], [-1, 0]], [0.7, 1.3], [1j, -1j]),
        ([[0, 1], [8, 0]], [1, 2], 2 * np.exp(2j * np.pi / 3 * np.arange(3))),
        ([[-3, 1], [0, -1]], [1, 0.7], [-3]),
    ],
)
def test_poles_in_closed_form(A, order, poles):
    assert_same_set(fc.StateSpace(A, order=order).poles(), np.array(poles, complex), 1e-12)


@given(st.integers(0, 2**31))
def test_poles_of_several_orders_are_those_of_the_system_on_their_common_base(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    A, multiples = rng.normal(size=(n, n)), rng.integers(2, 10, n)
    last = np.cumsum(multiples) - 1
    chains = np.eye(last[-1] + 1, k=1)
    chains[last] = 0
    chains[np.ix_(last, last - multiples + 1)] = A
    roots = np.linalg.eigvals(chains).astype(complex)
    expected = roots[np.abs(np.angle(roots)) < 0.19 * np.pi] ** (1 / 0.19)
    assert_same_set(fc.StateSpace(A, order=0.19 * multiples).poles(), expected, 1e-8)


@pytest.mark.parametrize("coupling", [0, 1])
def test_repeated_poles_of_several_orders_are_all_counted(coupling):
    P = np.kron([[2, 1], [1, 1]], np.eye(2))
    A = np.kron(np.eye(2), [[0, 1], [-1, 0]]) + coupling * np.eye(4, k=-2)
    system = fc.StateSpace(P @ A @ np.rint(np.linalg.inv(P)), order=[0.7, 1.3, 0.7, 1.3])
    assert_same_set(system.poles(), np.array([1j, 1j, -1j, -1j]), 1e-6)


def test_the_slow_pole_of_a_stiff_system_has_full_precision():
    big = 2.0**40
    poles = fc.StateSpace([[-big, big], [big, -big - 2.0**-2]], order=1).poles()
    assert_allclose(poles, [-1 / 8, -2 * big], rtol=1e-12)


def test_eigenvalues_are_the_finite_ones():
    E, A = [[2, 0, 0], [0, 0, 1], [0, 0, 0]], [[-1, 1, 0], [0, 1, 0], [0, 0, 1]]
    assert_allclose(fc.StateSpace(A, order=0.7, E=E).eigenvalues(), [-0.5])
