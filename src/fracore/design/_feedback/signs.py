"""The linear programs for a gain that gives a closed loop the signs of a positive system."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracore._arrays import EPS, Mask, Real
from fracore._numerics import linear_equations as rows
from fracore._numerics.overflow import overflow
from fracore.design._feedback.inequalities import nearest, refutation

MOST_COEFFICIENTS = 500_000


class Unmet(Exception):
    """A program has no solution in sight. `conflict` marks entries that cannot all be met."""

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
    def balanced(cls, H: Real, G: Real, required: Mask, M: Real, N: Real) -> "SignProgram":
        """Scale rows and columns, which changes no sign, and so no stability either."""
        n, given = len(M), G
        whole = np.hstack([H, G])
        whole[:n] = np.maximum(np.abs(whole[:n]), np.abs(np.hstack([M, N])))
        left, right = rows.balancing_scales(whole[:n])
        rest = np.abs(whole[n:] * right).max(axis=1, initial=0.0)
        left = np.append(left, np.ldexp(1.0, -np.frexp(rest)[1]))[:, None]
        states, inputs = right[:n], right[n:]
        H, M, G, N = (
            left * H * states,
            left[:n] * M * states,
            left * G * inputs,
            left[:n] * N * inputs,
        )
        if not np.isfinite(H).all() or np.count_nonzero(G) != np.count_nonzero(given):
            raise overflow()
        return cls(H, G, required, M, N, inputs[:, None] / states)

    def _column(self, j: int) -> tuple[Real, Real]:
        return self.G[self.required[:, j]], self.H[self.required[:, j], j]

    def corrected(self, start: Real) -> Real:
        """Return the gain with the right signs that is nearest to `start`, or raise `Unmet`."""
        K, failure = start.copy(), None
        for j in range(len(self.M)):
            K[:, j], met = nearest(*self._column(j), start[:, j])
            if not met:
                weights, failure = refutation(*self._column(j), K[:, j]), Unmet(proven=False)
                if weights is not None:
                    conflict = np.zeros_like(self.required)
                    conflict[self.required[:, j], j] = weights > 0
                    raise Unmet(proven=True, conflict=conflict)
        if failure:
            raise failure
        return K

    def with_margins(self, K: Real) -> Iterator[Real]:
        """Yield K in the caller's units, and then gains that leave more and more room.

        A closed loop clears the noise of ``A - B K``, but not what an order or an E adds to it.
        """
        yield K * self.units
        diagonal = np.eye(*self.H.shape)
        for margins in 32 * EPS * diagonal, np.full(self.H.shape, 1e-12):
            safer = K.copy()
            for j, needed in enumerate(self.required.T):
                column, met = nearest(*self._column(j), K[:, j], margin=margins[needed, j])
                safer[:, j] = column if met else K[:, j]
            if not np.array_equal(safer, K):
                yield safer * self.units

    def stabilising(self, margin: float = 0.0) -> Real:
        """Return a gain that has the right signs and is stable, or raise `Unmet`.

        With ``Y = K diag(λ)`` all the conditions are linear in λ and Y. A `margin` asks that the
        diagonal outweigh the rest of each row that an input enters, by that factor more.
        """
        from scipy import sparse

        n, m = self.N.shape
        driven = self.required & np.any(self.G, axis=1, keepdims=True)
        count = int(np.count_nonzero(self.G, axis=1) @ driven.sum(axis=1))
        if count > MOST_COEFFICIENTS:
            raise ValueError(
                f"with stable=True the linear program would have {count:,} coefficients, about n "
                f"times the nonzero entries of B, and the limit is {MOST_COEFFICIENTS:,}"
            )
        j, i = np.nonzero(driven.T)
        signs_of_Y = sparse.kron(sparse.eye_array(n), self.G, "csr")[j * len(self.G) + i]
        signs_of_A = sparse.csr_array((-self.H[i, j], (np.arange(len(i)), j)), (len(i), n))
        weights = 1 + margin * (1 - np.eye(n)) * np.any(self.N, axis=1, keepdims=True)
        decay_of_Y = sparse.hstack([sparse.csr_array(-w[:, None] * self.N) for w in weights.T])
        blocks: Any = [
            [signs_of_A, signs_of_Y],
            [sparse.csr_array(weights * self.M), decay_of_Y],
            [-sparse.eye_array(n), None],
        ]
        G = sparse.block_array(blocks, format="csr")
        h = np.append(np.zeros(len(i)), np.full(2 * n, -1.0))
        x, met = nearest(G, h, np.zeros(n + n * m), noise=1e-13)
        if not met and refutation(G, h, np.zeros_like(x)) is not None:
            raise Unmet(proven=not margin)
        if not (x[:n] > 0).all():
            raise Unmet(proven=False)
        return self.corrected(x[n:].reshape(n, m).T / x[:n])
