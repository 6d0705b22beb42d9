"""The loop of the shuffle algorithm, on Luenberger's own case of ``E x' = A x``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import fracore as fc
from fracore._numerics.pencils.shuffle import ShuffledRows
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared


class Derivatives(ShuffledRows):
    def __init__(self, E, A):
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        super().__init__(arithmetic, arithmetic.sample(E), arithmetic.sample(A))
        self.counts = []

    def shift(self, rows):
        self.lead[:, rows], self.rest[:, rows] = self.rest[:, rows], 0
        self.counts.append(len(rows))


def mixed_pencil(seed, chains):
    """Return E and A with the eigenvalues -1 and -2, and these nilpotent chains; and Q^-1."""
    rng, n = np.random.default_rng(seed), 2 + sum(chains)
    E = block_diag(np.eye(2), *(np.eye(length, k=1) for length in chains))
    A = np.diag([-1.0, -2.0] + [1.0] * (n - 2))
    P, Q = (rng.permutation(np.eye(n) + np.triu(rng.integers(-1, 2, (n, n)), 1)) for _ in "PQ")
    P = P * 10 ** rng.uniform(-9, 9, (n, 1))
    return P @ E @ Q, P @ A @ Q, np.linalg.inv(Q)


@pytest.mark.parametrize(
    ("chains", "counts"), [([], []), ([1, 1], [2]), ([3], [1, 1, 1]), ([3, 2, 1], [3, 2, 1])]
)
@pytest.mark.parametrize("seed", range(4))
def test_each_round_shortens_every_chain_and_keeps_the_modes(seed, chains, counts):
    E, A, vectors = mixed_pencil(seed, chains)
    rows = Derivatives(E, A)
    rows.shuffle(np.ones(len(A)))
    assert rows.counts == counts
    assert_allclose(cleared(rows.rest) @ vectors[:, :2], vectors[:, :2] * [-1, -2], atol=1e-11)


def test_an_index_needs_one_more_round_than_shifts():
    E, A, _ = mixed_pencil(0, [3])
    Derivatives(E, A).shuffle(np.ones(5), most_rounds=4)
    with pytest.raises(fc.AccuracyError, match="rank decisions contradict"):
        Derivatives(E, A).shuffle(np.ones(5), most_rounds=3)


def test_an_overflow_is_refused():
    rows = Derivatives(np.array([[1e-200]]), np.array([[1e200]]))
    with np.errstate(all="ignore"), pytest.raises(fc.DivergenceError):
        rows.shuffle(np.ones(1))
