"""What the NumPy kernels do in their own way, against exact arithmetic and dense solves."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from scipy.linalg import schur

from fracore import _kernels
from fracore._kernels.error_free import two_product


def entries_of(*matrices):
    """Return starts, places and values of a sum of matrices, each with a factor of its own."""
    stack = np.stack(matrices, axis=2)
    rows, columns, kinds = np.nonzero(stack)
    starts = np.searchsorted(rows, np.arange(len(stack) + 1))
    return starts, np.array([columns, kinds]), stack[rows, columns, kinds]


def test_a_product_and_its_error_have_twice_the_precision_over_the_whole_range():
    a, b = np.random.default_rng(0).uniform(-1.7, 1.7, (2, 200))
    a, b = a * np.geomspace(1e-100, 1e308, 200), b * np.geomspace(1e-100, 1e-10, 200)
    for x, y, product, error in zip(a, b, *two_product(a, b), strict=True):
        exact = Fraction(x) * Fraction(y)
        assert abs(Fraction(product) + Fraction(error) - exact) <= abs(exact) / 2**102


def test_a_residual_that_cancels_sixteen_digits_is_right_to_twelve(instruction_set):
    rng, n = np.random.default_rng(0), 6
    A, E = rng.normal(size=(2, n, n)) * 10.0 ** rng.integers(-50, 50, (n, 1))
    A[2] = E[2] = 0
    s, x = 0.3 + 0.7j, rng.normal(size=n) + 1j * rng.normal(size=n)
    b = (A + s * E) @ x
    exact = np.vectorize(Fraction)
    real, imag = exact(A) + Fraction(s.real) * exact(E), Fraction(s.imag) * exact(E)
    expected = (exact(b.real) - real @ exact(x.real) + imag @ exact(x.imag)).astype(float)
    factors, out = np.array([[1, s]]).view(float), b[None].view(float)
    _kernels.resolvent.subtract_products(*entries_of(A, E), factors, x[None].view(float), out)
    assert_allclose(b.real, expected, rtol=1e-12)


@pytest.mark.parametrize("fault", [0.0, 1e-320, np.inf, np.nan])
def test_a_singular_or_overflowing_point_leaves_the_others_alone(instruction_set, fault):
    A, E = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]]), np.eye(3)
    s, b = np.array([1, fault, 2j, 3]), np.ones((4, 1, 3), complex)
    x, changes = np.empty_like(b), np.empty((4, 2))
    factors, refinements = np.column_stack([np.ones(4), s]).view(float), np.full(4, 12, np.intp)
    work = np.empty(39), np.empty((3, 3), np.intp)
    _kernels.resolvent.solve(
        *entries_of(A, E), factors, b.view(float), refinements, x.view(float), changes, *work
    )
    assert_array_equal(changes[:, 1] < 1e-15, [True, False, True, True])
    for k in (0, 2, 3):
        assert_allclose(x[k, 0], 1 / (s[k] + np.array([2, 2, 0])), rtol=1e-15)


@pytest.mark.parametrize(("p1", "p2"), [(1, 5), (5, 1), (4, 7), (18, 3)])
@pytest.mark.parametrize("horizontal", [0, 1, 3])
def test_a_row_of_cells_is_the_dense_solution(instruction_set, horizontal, p1, p2):
    rng, n, rates = np.random.default_rng(p1), 3, np.array([1.0, 0.5, 2.0])
    F, own = rng.normal(size=(n, n)) / 3, rng.normal(size=(p2, p2)) + 6 * np.eye(p2)
    T1 = np.triu(rng.normal(size=(p1, 2 * p1)).view(complex)) + 6 * np.eye(p1)
    T2, Q2 = schur(own, output="complex")
    past = np.kron(np.tri(3, k=-1), np.ones((p2, p2))) * rng.normal(size=(3 * p2, 3 * p2))
    D2, X = past + np.kron(np.diag(rates), own), rng.normal(size=(3 * p2, 2 * n * p1))

    first = np.diag(np.arange(n) < horizontal).astype(float)
    matrix = np.kron(np.eye(3 * p2), np.kron(first, 1.5 * T1) - np.kron(F, np.eye(p1)))
    matrix += np.kron(D2, np.kron(np.eye(n) - first, np.eye(p1)))
    expected = np.linalg.solve(matrix, X.view(complex).ravel())

    triangles = (np.ascontiguousarray(M).view(float) for M in (T1, T2, Q2))
    work = _kernels.aligned(_kernels.cells.work_size(n, p1, p2))
    _kernels.cells.solve_row(F, horizontal, 1.5, *triangles, rates, D2, X, work, 0, 3)
    assert_close(X.view(complex).ravel(), expected, 1e-13)
