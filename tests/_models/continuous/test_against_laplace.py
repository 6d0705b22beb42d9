"""Seeded systems of every awkward kind against high-precision Laplace inversion."""

import mpmath as mp
import numpy as np
import pytest
from oracles.laplace import assert_close, responses
from scipy.linalg import block_diag

import fracore as fc

pytestmark = pytest.mark.filterwarnings("ignore:this response contains Dirac")

ORDERS = [0.1, 0.35, 0.5, 2 / 3, 0.9, 1 - 1e-9, 1, 1.01, 4 / 3, 1.9]


def whole_basis(rng, n):
    """Return a matrix of whole numbers with determinant 1."""
    return (np.eye(n) + np.triu(rng.integers(-1, 2, (n, n)), 1)) @ (
        np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1)
    )


def hidden(rng, matrix):
    P = whole_basis(rng, len(matrix))
    return P @ matrix @ np.rint(np.linalg.inv(P))


def dense(rng):
    return (
        None,
        rng.normal(size=(4, 4)) / 4 - np.eye(4) / 3,
        rng.choice([*ORDERS, 2, 2.5, 3.3]),
        4.0,
    )


def stiff_in_a_dense_basis(rng):
    Q = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return None, Q @ np.diag([-1e5, -1, -1e-5]) @ Q.T, rng.choice([0.8, 0.95, 1]), 2e5


def defective(rng):
    eigenvalue = rng.choice([-1, 0, 0.25])
    return None, hidden(rng, eigenvalue * np.eye(5) + np.eye(5, k=1)), rng.choice(ORDERS[2:]), 5.0


def clustered_and_ringing(rng):
    order = rng.choice([0.6, 1, 1.4])
    angle = order * np.pi * rng.choice([0.5, 0.55, 0.75, 1])
    turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    split = np.diag(rng.normal(size=6)) * rng.choice([0, 1e-8, 1e-3])
    return None, np.kron(np.eye(3), turn) + np.eye(6, k=-2) + split, order, 6.0


def several_orders(rng):
    n = rng.integers(2, 13)
    A = rng.normal(size=(n, n)) / (2 * np.sqrt(n))
    A[:, 0] *= rng.integers(2)
    return None, A, rng.choice([*rng.uniform(0.2, 1.9, 3), 1], n), 3.0


def repeated_poles_with_two_orders(rng):
    P = np.kron(whole_basis(rng, 2), np.eye(2))
    A = np.kron(np.eye(2), [[0, 1], [-1, -0.25]]) + rng.integers(2) * np.eye(4, k=-2)
    return None, P @ A @ np.rint(np.linalg.inv(P)), np.tile(rng.uniform(0.6, 1.2, 2), 2), 6.0


def descriptor_in_floating_point(rng):
    index, P, Q = rng.integers(1, 4), *rng.normal(size=(2, 7, 7))
    E = block_diag(np.eye(3), np.eye(index, k=1), np.zeros((4 - index, 4 - index)))
    A = block_diag(rng.normal(size=(3, 3)) / 4, np.eye(4))
    with mp.workdps(100):
        E, A = (
            mp.matrix(P.tolist()) * mp.matrix(M.tolist()) * mp.matrix(Q.tolist()) for M in (E, A)
        )
    return E, A, rng.choice([0.3, 0.45, 0.7]), 4.0


def descriptor_with_several_orders(rng):
    """A chain of constraints and derivatives that is driven by, and drives, a dynamic part."""
    n = rng.integers(5, 13)
    E, A = np.eye(n), np.zeros((n, n))
    E[-3:, -3:], A[-3:, -3:] = np.diag(rng.integers(2, size=2), 1), np.eye(3)
    A[:-3, :-3] = rng.normal(size=(n - 3, n - 3)) / (2 * np.sqrt(n))
    A[0, -1], A[-2, 1] = rng.integers(1, 3, 2)
    P = whole_basis(rng, n)
    return P @ E, P @ (np.rint(A * 64) / 64), rng.choice(rng.uniform(0.3, 0.9, 3), n), 3.0


KINDS = [
    dense,
    stiff_in_a_dense_basis,
    defective,
    clustered_and_ringing,
    several_orders,
    repeated_poles_with_two_orders,
    descriptor_in_floating_point,
    descriptor_with_several_orders,
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_all_responses_in_any_units(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    exact_E, exact_A, order, end = kind(rng)
    A = np.array(exact_A.tolist(), dtype=float)
    n, caputo = len(A), seed != 3
    order, b = np.full(n, order), rng.normal(size=n)
    x0 = rng.normal(size=(int(np.ceil(order.max())), n))
    x0 *= np.arange(len(x0))[:, None] < order
    # Powers of two change the units, from 1e-9 to 1e9, and no digit.
    unit = 2.0 ** rng.integers(-30, 31, n)
    row = unit if exact_E is None else 2.0 ** rng.integers(-30, 31, n)
    E = None if exact_E is None else np.array(exact_E.tolist(), dtype=float) * row[:, None] / unit
    system = fc.StateSpace(
        A * row[:, None] / unit,
        b * row,
        np.diag(1 / unit),
        order=order,
        E=E,
        derivative="caputo" if caputo else "riemann-liouville",
    )

    t = end * np.array([0.25, 1])
    radius = 8 / end if kind is stiff_in_a_dense_basis else 1.5
    exact_E = np.eye(n) if exact_E is None else exact_E
    impulse, step, ramp, initial = np.stack(
        [responses(exact_E, exact_A, b, order, x0, x, radius=radius, caputo=caputo) for x in t], 2
    )
    assert_close(system.step_response(t).outputs[:, 0], step, 1e-11)
    assert_close(system.initial_response(t, x0 * unit).outputs, initial, 1e-10)
    assert_close(system.impulse_response(t).outputs[:, 0], impulse, 1e-10)
    for grid in (np.append(0, t), np.linspace(0, end, 4097)):
        forced = system.forced_response(grid, 1 + grid, x0 * unit).outputs
        assert_close(forced[:, grid.searchsorted(t)], step + ramp + initial, 1e-10)
