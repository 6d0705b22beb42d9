"""One description of continuous, delayed and discrete equations whose E is the identity."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Mask, Real
from fracore._numerics.balancing import balance_exponents
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, transposed


@dataclass(frozen=True, eq=False)
class Model:
    """``(diag(σ) - Σ_k θ_k A[k]) x = Σ_r q^r B[r] u`` and ``y = C x``, with stacks for matrices.

    In continuous time ``σ = s^order`` and ``θ_k = exp(-s lags[k])``, and there is one B. In
    discrete time q is the delay by one sample, ``σ = (1 - q)^order / q`` with the power series
    cut after `memory` terms, and ``θ_k = q^lags[k]``. ``lags[0]`` is 0. The solution of a
    `weighted` model is ``σ x``.
    """

    A: list[Real]
    lags: list[float]
    B: list[Real]
    C: Real
    order: Real
    tol: float
    discrete: bool = False
    memory: int | None = None
    caputo: bool = False
    weighted: bool = False

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.order)

    @property
    def groups(self) -> Mask:
        """One row for each order, which marks its states."""
        return np.asarray(np.unique(self.order)[:, None] == self.order)

    @property
    def plain(self) -> bool:
        """Whether there is one order and no delay, so that only A and B matter."""
        return len(self.A) == len(self.B) == 1 and len(self.groups) <= 1

    @property
    def start(self) -> Real:
        """The columns of every B, as rows."""
        return transposed(np.concatenate(self.B, axis=2))

    def dual(self) -> "Model":
        """Return the model that reaches the combinations of x(0) that this one shows."""
        # An initial state enters a Caputo equation as s^(order - 1) x0, and the others as x0.
        A = [transposed(matrix) for matrix in self.A]
        B, C = [transposed(self.C)], transposed(self.B[0])
        return replace(self, A=A, B=B, C=C, weighted=self.caputo)

    def driven(self) -> Mask:
        """Mark the states to which a chain of nonzero entries leads from an input."""
        links = np.any([A[0] != 0 for A in self.A], axis=0)
        found = front = np.asarray(self.start[0].any(axis=0))
        while front.any():
            front = links[:, front].any(axis=1) & ~found
            found = found | front
        return found

    def within(self, span: Echelon) -> "Model":
        """Return the equations of the pivot states, on a subspace that the model stays in."""
        kept, basis = span.pivots, transposed(span.rows)

        def restricted(matrix: Real) -> Real:
            # Picking columns rounds nothing, so entries that are equal in every layer stay so.
            return clean_product(matrix, basis) if basis[:, span.free].any() else matrix[..., kept]

        A = [restricted(matrix[:, kept]) for matrix in self.A]
        B = [matrix[:, kept] for matrix in self.B]
        return replace(self, A=A, B=B, C=restricted(self.C), order=self.order[kept])

    def balanced(self) -> tuple["Model", Real]:
        """Return the model for ``x / scales`` and inputs of like effect, and those powers of 2."""
        n, m = self.B[0].shape[1:]
        pattern = np.zeros((n + m, n + m))
        pattern[:n, :n] = np.max([np.abs(A[0]) for A in self.A], axis=0)
        pattern[:n, n:] = np.max([np.abs(B[0]) for B in self.B], axis=0)
        rows, columns, _ = balance_exponents(np.eye(n + m), pattern, 1.0)
        exponents = np.rint((columns - rows) / 2)
        scales = np.exp2((exponents - np.rint(exponents.mean())).clip(-450, 450))
        states, inputs = scales[:n], scales[n:]
        A = [matrix * (states / states[:, None]) for matrix in self.A]
        B = [matrix * (inputs / states[:, None]) for matrix in self.B]
        return replace(self, A=A, B=B, C=self.C * states), states

    def keeps(self, span: Echelon) -> bool:
        """Tell whether a subspace holds the inputs, mixes no orders, and is kept by every A."""
        return span.is_invariant(self.A, self.start, self.groups, max(1e-10, 100 * self.tol))
