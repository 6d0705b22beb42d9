"""The linear programs for a gain that gives a closed loop the signs of a positive system.

The program for stability is that of Ait Rami and Tadeo, "Controller synthesis for positive linear
systems with bounded controls".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracore._arrays import EPS, Mask, Real
from fracore._numerics.linear_equations import balancing_scales
from fracore._numerics.overflow import overflow
from fracore.design._feedback.inequalities import farkas_certificate, nearest_solution

_MOST_COEFFICIENTS = 500_000
# The shares of their terms by which entries are made positive: those on the diagonal, then all.
_DIAGONAL_MARGIN, _GENERAL_MARGIN = 32 * EPS, 1e-12
# The program for stability is solved to this share of its terms. The signs are corrected later.
_STABILITY_NOISE = 1e-13


class NoSolution(Exception):
    """No solution of a program was found. `conflict` marks entries that cannot all be met."""

    def __init__(self, *, proven: bool, conflict: Mask | None = None) -> None:
        self.proven, self.conflict = proven, conflict


@dataclass(frozen=True)
class SignProgram:
    """``H - G K >= 0`` where `required`, for K in the balanced `units`.

    The first n rows are those of the state matrix. The loop is then stable if and only if
    ``(M - N K) λ < 0`` for some λ > 0.
    """

    H: Real
    G: Real
    required: Mask
    M: Real
    N: Real
    units: Real

    @classmethod
    def balanced(cls, *, H: Real, G: Real, required: Mask, M: Real, N: Real) -> "SignProgram":
        """Scale rows and columns, which changes no sign, and so no stability either."""
        n = len(M)
        sizes = np.abs(np.hstack([H, G]))
        top, columns = balancing_scales(np.maximum(sizes[:n], np.abs(np.hstack([M, N]))))
        # Each further row gets the power of two that brings its largest entry near 1.
        _, exponents = np.frexp((sizes[n:] * columns).max(axis=1, initial=0.0))
        rows = np.append(top, np.ldexp(1.0, -exponents))[:, None]
        states, inputs = columns[:n], columns[n:]
        program = cls(
            H=rows * H * states,
            G=rows * G * inputs,
            required=required,
            M=rows[:n] * M * states,
            N=rows[:n] * N * inputs,
            units=inputs[:, None] / states,
        )
        has_underflowed = np.count_nonzero(program.G) != np.count_nonzero(G)
        if has_underflowed or not np.isfinite(program.H).all():
            raise overflow()
        return program

    def _column(self, j: int) -> tuple[Real, Real]:
        """Return the inequalities for one column of K, which is independent of the others."""
        return self.G[self.required[:, j]], self.H[self.required[:, j], j]

    def nearest_gain(self, start: Real) -> Real:
        """Return the gain with the right signs nearest to `start`, or raise `NoSolution`."""
        K = start.copy()
        all_met = True
        for j in range(len(self.M)):
            G, h = self._column(j)
            K[:, j], met = nearest_solution(G, h, start[:, j])
            if met:
                continue
            weights = farkas_certificate(G, h, K[:, j])
            if weights is not None:
                conflict = np.zeros_like(self.required)
                conflict[self.required[:, j], j] = weights > 0
                raise NoSolution(proven=True, conflict=conflict)
            # A later column may still give a proof.
            all_met = False
        if not all_met:
            raise NoSolution(proven=False)
        return K

    def with_margins(self, K: Real) -> Iterator[Real]:
        """Yield K in the caller's units, and then gains that leave more and more room.

        A closed loop clears the noise of ``A - B K``, but not what an order or an E adds to it.
        """
        yield K * self.units
        shape = self.H.shape
        for margins in _DIAGONAL_MARGIN * np.eye(*shape), np.full(shape, _GENERAL_MARGIN):
            safer = K.copy()
            for j, required in enumerate(self.required.T):
                G, h = self._column(j)
                column, met = nearest_solution(G, h, K[:, j], margin=margins[required, j])
                if met:
                    safer[:, j] = column
            if not np.array_equal(safer, K):
                yield safer * self.units

    def stabilising_gain(self, dominance: float = 0.0) -> Real:
        """Return a gain that has the right signs and is stable, or raise `NoSolution`.

        In each row that an input enters, the diagonal outweighs the rest ``1 + dominance`` times.
        """
        n, m = self.N.shape
        G, h = self._stability_inequalities(dominance)
        x, met = nearest_solution(G, h, np.zeros(n + n * m), noise=_STABILITY_NOISE)
        if not met and farkas_certificate(G, h, np.zeros_like(x)) is not None:
            raise NoSolution(proven=dominance == 0)
        lambdas, Y = x[:n], x[n:].reshape(n, m).T
        if not (lambdas > 0).all():
            raise NoSolution(proven=False)
        return self.nearest_gain(Y / lambdas)

    def _stability_inequalities(self, dominance: float) -> tuple[Any, Real]:
        """Return all the conditions, which are linear in λ and the columns of ``Y = K diag(λ)``."""
        from scipy import sparse

        n = len(self.M)
        driven = self.required & np.any(self.G, axis=1, keepdims=True)
        count = int(np.count_nonzero(self.G, axis=1) @ driven.sum(axis=1))
        if count > _MOST_COEFFICIENTS:
            raise ValueError(
                f"with stable=True the linear program would have {count:,} coefficients, about n "
                f"times the nonzero entries of B, and the limit is {_MOST_COEFFICIENTS:,}"
            )
        # The signs: (G Y)[i, j] - H[i, j] λ[j] <= 0 for each driven entry.
        j, i = np.nonzero(driven.T)
        signs_in_lambda = sparse.csr_array((-self.H[i, j], (np.arange(len(i)), j)), (len(i), n))
        signs_in_Y = sparse.kron(sparse.eye_array(n), self.G, "csr")[j * len(self.G) + i]
        # The decay: each weighted row sum of M diag(λ) - N Y is at most -1.
        weights = 1 + dominance * (1 - np.eye(n)) * np.any(self.N, axis=1, keepdims=True)
        decay_in_lambda = sparse.csr_array(weights * self.M)
        decay_in_Y = sparse.hstack([sparse.csr_array(-w[:, None] * self.N) for w in weights.T])
        blocks: Any = [
            [signs_in_lambda, signs_in_Y],
            [decay_in_lambda, decay_in_Y],
            # λ >= 1.
            [-sparse.eye_array(n), None],
        ]
        bounds = np.append(np.zeros(len(i)), np.full(2 * n, -1.0))
        return sparse.block_array(blocks, format="csr"), bounds
