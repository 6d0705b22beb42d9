import json

import mpmath
import numpy as np
import pytest
from folders import DATA
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import mittag_leffler_rule
from scipy.linalg import cosm, expm, toeplitz
from scipy.special import erfcx, factorial, rgamma

import fracore as fc

CASES = json.loads((DATA / "mittag_leffler_matrix.json").read_text())


def distance(got, expected):
    return np.linalg.norm(got - expected) / np.linalg.norm(expected)


def rotated(A):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    return Q @ A @ Q.T


def series(A, alpha, beta, terms):
    with mpmath.workdps(60):
        matrix = np.vectorize(mpmath.mpf, otypes=[object])(A)
        total = 0 * matrix
        for k in reversed(range(terms)):
            total = total @ matrix
            total[np.diag_indices(len(A))] += mpmath.rgamma(mpmath.mpf(alpha) * k + beta)
    return total.astype(float)


def hard_matrices():
    rng = np.random.default_rng(2)
    identity, shift = np.eye(40), np.eye(40, k=1)
    dense = rng.standard_normal((40, 40))
    return {
        "dense": dense,
        "complex": dense + 1j * dense[::-1].T,
        "tiny": 1e-200 * dense,
        "symmetric": dense + dense.T,
        "Jordan": 5 * shift - 2 * identity,
        "hidden Jordan": rotated(shift - identity),
        "two interleaved Jordan blocks": shift @ shift - np.diag(np.arange(40) % 2 * 3.0),
        "evenly spaced": np.diag(-0.11 * np.arange(40)) + 3 * shift,
        "triangular": np.triu(dense),
        "convection": 10 * (1.9 * shift + 0.1 * shift.T - 2 * identity),
        "repeated rotation": np.kron(np.eye(20), [[-1, 3], [-3, -1]]) + shift @ shift,
    }


HARD = hard_matrices()


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']}-{case['alpha']}")
def test_reference_cases(instruction_set, case):
    A, alpha, beta, value = case["A"], case["alpha"], case["beta"], np.array(case["value"])
    assert distance(fc.mittag_leffler_matrix(A, alpha, beta), value) < 1e-12
    assert distance(fc.mittag_leffler_matrix([A, A], alpha, beta)[1], value) < 1e-12


@pytest.mark.parametrize("name", HARD)
def test_order_one_is_the_exponential(name):
    got = fc.mittag_leffler_matrix(HARD[name], 1)
    assert got.dtype == HARD[name].dtype
    assert distance(got, expm(HARD[name])) < 1e-12


@pytest.mark.parametrize("name", ["dense", "hidden Jordan", "triangular"])
def test_order_two_is_the_cosine(name):
    A = HARD[name] / 2
    assert distance(fc.mittag_leffler_matrix(-A @ A, 2), cosm(A)) < 1e-12


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-5, 0.021, 0.11, 0.4])
def test_no_gap_between_eigenvalues_is_awkward(gap):
    A = np.diag(-gap * np.arange(6)) + np.triu(np.full((6, 6), 4.0), 1)
    assert distance(fc.mittag_leffler_matrix(A, 0.6, 0.6), series(A, 0.6, 0.6, 110)) < 1e-12


@pytest.mark.parametrize("beta", [1.0, -6.0])
def test_nilpotent_matrices_show_the_coefficients(beta):
    row = rgamma(np.arange(12) + beta) * 10.0 ** np.arange(12)
    got = fc.mittag_leffler_matrix(10 * np.eye(12, k=1), 1, beta)
    assert_allclose(got, np.triu(toeplitz(row)), rtol=1e-14)


def test_a_long_jordan_block_shows_the_derivatives():
    got = fc.mittag_leffler_matrix(30 * np.eye(120, k=1) - 30 * np.eye(120), 1)
    assert distance(got[0], np.exp(-30) * 30.0 ** np.arange(120) / factorial(range(120))) < 1e-13


def test_stiff_triangular_matrices_keep_their_accuracy():
    got = fc.mittag_leffler_matrix([[-1e18, 1e18], [0, -1]], 0.5)
    assert_allclose(got, [[erfcx(1e18), erfcx(1)], [0, erfcx(1)]], rtol=1e-13)


def test_the_function_of_a_matrix_can_vanish():
    a, b = 1.35481012811201, 1.99146684283388
    assert np.abs(fc.mittag_leffler_matrix([[a, b], [-b, a]], 0.5)).max() < 1e-13


def test_bad_scaling_is_undone():
    A = np.random.default_rng(3).standard_normal((5, 5))
    scaling = 2.0 ** np.array([0, 40, -40, 20, -10])
    ratios = scaling / scaling[:, None]
    assert distance(fc.mittag_leffler_matrix(A * ratios, 1) / ratios, expm(A)) < 1e-13


@given(st.integers(0, 10**6), st.integers(1, 7), st.floats(0.6, 2.5), st.floats(-1, 3))
def test_random_matrices_agree_with_numpy(seed, n, alpha, beta):
    stack = np.random.default_rng(seed).standard_normal((2, n, n)) / np.sqrt(2 * n)
    expected = mittag_leffler_rule.mittag_leffler_matrix(stack, alpha, beta)
    tolerance = 1e-11 * max(1, np.abs(expected).max())
    assert_allclose(fc.mittag_leffler_matrix(stack, alpha, beta), expected, atol=tolerance, rtol=0)
    got = fc.mittag_leffler_matrix(stack[0], alpha, beta)
    assert_allclose(got, expected[0], atol=tolerance, rtol=0)


def test_a_stack_may_mix_easy_and_defective_matrices():
    stack = np.array([[[0, 1], [-1, 0]], [[2, 1], [0, 2]], [[0, 0], [0, 0]], [[1, 2], [3, 4]]])
    stack = stack.reshape(2, 2, 2, 2)
    stack.flags.writeable = False
    assert_allclose(fc.mittag_leffler_matrix(stack, 1), expm(stack), rtol=1e-13, atol=1e-15)


def test_empty_and_scalar_matrices():
    for shape in ((0, 0), (0, 3, 3), (2, 0, 0)):
        assert fc.mittag_leffler_matrix(np.empty(shape), 0.5).shape == shape
    assert_allclose(fc.mittag_leffler_matrix(-2, 0.5), [[erfcx(2)]], rtol=1e-14)
    assert_array_equal(fc.mittag_leffler_matrix([[-1e4, 1], [0, -1e4]], 1), np.zeros((2, 2)))


@pytest.mark.parametrize(
    "A", [rotated(np.diag([-1e12, -1.0, -2.0])), rotated(300 * np.eye(8, k=1) - np.eye(8))]
)
def test_sensitivity_to_rounding_is_reported(A):
    with pytest.warns(fc.AccuracyWarning, match="sensitive to rounding"):
        fc.mittag_leffler_matrix(A, 0.9)
    with pytest.warns(fc.AccuracyWarning, match=r"A\[1\]"):
        fc.mittag_leffler_matrix([0 * A, A], 0.9)


@pytest.mark.parametrize(
    ("A", "alpha", "error", "message"),
    [
        (np.ones((2, 3)), 1, ValueError, r"square matrix or a stack of them, got shape \(2, 3\)"),
        ([1, 2], 1, ValueError, "square matrix"),
        ([[1, np.nan], [0, 1]], 1, ValueError, r"A\[0, 1\] is nan"),
        (np.eye(2), 0, ValueError, "alpha must be above 0"),
        (np.eye(2), [1, 2], ValueError, "alpha must be one number"),
        (100 * np.eye(2), 0.5, fc.DivergenceError, "too large"),
        (1e200 * np.eye(3, k=1), 0.5, fc.DivergenceError, "too large"),
    ],
)
def test_bad_arguments_are_named(A, alpha, error, message):
    with pytest.raises(error, match=message):
        fc.mittag_leffler_matrix(A, alpha)


@pytest.mark.parametrize(("size", "scale"), [(30, 1e12), (17, 1e20), (8, 1e60), (2, 1e200)])
def test_huge_jordan_blocks_survive_derivatives_that_underflow(size, scale):
    # Far out, E(A) = -A^-1 / Γ(1 - alpha), and the next term vanishes at alpha = 1/2.
    A = scale * (np.eye(size, k=1) - np.eye(size))
    expected = np.triu(np.ones((size, size))) / np.sqrt(np.pi)
    assert_allclose(scale * fc.mittag_leffler_matrix(A, 0.5), expected, atol=1e-12)


def test_tiny_matrices_keep_their_complex_eigenvalues():
    A = np.array([[1.0, 1.0], [-1.0, 0.0]])
    result = 1e305 * fc.mittag_leffler_matrix(1e-305 * A, 0.5, 0)
    assert_allclose(result, A / np.sqrt(np.pi), atol=1e-13)


@pytest.mark.parametrize("second", [-800, -801])
def test_an_underflow_that_a_coupling_would_undo_is_reported(second):
    assert not fc.mittag_leffler_matrix([[-800, 1], [0, second]], 1).any()
    with pytest.warns(fc.AccuracyWarning):
        fc.mittag_leffler_matrix([[-800, 1e300], [0, second]], 1)
