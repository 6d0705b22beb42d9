"""One description of continuous, delayed and discrete equations whose E is the identity."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Mask, Real
from fracore._numerics.balancing import balance_exponents
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, transposed

# The ratio of two scales up to 2^450 is still a double.
_LARGEST_SCALE_EXPONENT = 450
# A subspace counts as invariant to within this share of the terms, if the data are exact enough.
_INVARIANCE_TOL = 1e-10
# How far a computed result may amplify the uncertainty of the data.
_AMPLIFICATION = 100


@dataclass(frozen=True, eq=False)
class Model:
    """``(diag(σ) - Σ_k θ_k A[k]) x = Σ_r q^r B[r] u`` and ``y = C x``.

    In continuous time ``σ = s^order`` and ``θ_k = exp(-s lags[k])``, and there is one B. In
    discrete time q is the delay by one sample, ``σ = (1 - q)^order / q`` with the power series
    cut after `memory` terms, and ``θ_k = q^lags[k]``. ``lags[0]`` is 0. The solution of a
    `weighted` model is ``σ x``.

    Each matrix is held as the samples of stochastic arithmetic, which differ by about `tol`.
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
    def nstates(self) -> int:
        """The number of states."""
        return len(self.order)

    @property
    def sample_count(self) -> int:
        """The number of samples of each matrix."""
        return len(self.C)

    @property
    def amplified_tol(self) -> float:
        """The relative uncertainty to be expected in what is computed from the matrices."""
        return _AMPLIFICATION * self.tol

    @property
    def order_groups(self) -> Mask:
        """One row for each order, which marks its states."""
        return np.asarray(np.unique(self.order)[:, None] == self.order)

    @property
    def largest_order(self) -> float:
        """The largest size of an order, or 1 if all are 0."""
        return float(np.abs(self.order).max()) or 1.0

    @property
    def kalman_applies(self) -> bool:
        """Whether there is one order and no delay, so that Kalman's test on A and B decides."""
        return len(self.A) == len(self.B) == 1 and len(self.order_groups) <= 1

    @property
    def input_rows(self) -> Real:
        """The columns of every B, as rows."""
        return transposed(np.concatenate(self.B, axis=2))

    @property
    def links(self) -> Mask:
        """The entries that are not zero in some A."""
        return np.asarray(np.any([A[0] != 0 for A in self.A], axis=0))

    def axes(self, chosen: Mask) -> Echelon:
        """Return the subspace of the chosen states."""
        return Echelon.axes(self.sample_count, chosen)

    def whole_space(self) -> Echelon:
        """Return the span of all the states."""
        return self.axes(np.ones(self.nstates, dtype=bool))

    def dual(self) -> "Model":
        """Return the model that reaches the combinations of x(0) that this one's outputs show."""
        # An initial state enters a Caputo equation as s^(order - 1) x0, and the others as x0.
        return replace(
            self,
            A=[transposed(matrix) for matrix in self.A],
            B=[transposed(self.C)],
            C=transposed(self.B[0]),
            weighted=self.caputo,
        )

    def driven(self) -> Mask:
        """Mark the states to which a chain of nonzero entries leads from an input."""
        links = self.links
        found = frontier = np.asarray(self.input_rows[0].any(axis=0))
        while frontier.any():
            frontier = links[:, frontier].any(axis=1) & ~found
            found = found | frontier
        return found

    def restricted_to(self, span: Echelon) -> "Model":
        """Return the equations of the pivot states, on an invariant subspace."""
        kept = span.pivots
        basis = transposed(span.rows)
        is_along_axes = not basis[:, span.free].any()

        def times_basis(matrix: Real) -> Real:
            # Picking columns disturbs nothing, so entries that are equal in every sample stay so.
            return matrix[..., kept] if is_along_axes else clean_product(matrix, basis)

        return replace(
            self,
            A=[times_basis(matrix[:, kept]) for matrix in self.A],
            B=[matrix[:, kept] for matrix in self.B],
            C=times_basis(self.C),
            order=self.order[kept],
        )

    def balanced(self) -> tuple["Model", Real]:
        """Return the model for ``x / scales`` and inputs of like effect, and those powers of 2."""
        n, m = self.B[0].shape[1:]
        sizes = np.zeros((n + m, n + m))
        sizes[:n, :n] = np.max([np.abs(A[0]) for A in self.A], axis=0)
        sizes[:n, n:] = np.max([np.abs(B[0]) for B in self.B], axis=0)
        rows, columns, _ = balance_exponents(np.eye(n + m), sizes, 1.0)
        exponents = np.rint((columns - rows) / 2)
        exponents -= np.rint(exponents.mean())
        scales = np.exp2(exponents.clip(-_LARGEST_SCALE_EXPONENT, _LARGEST_SCALE_EXPONENT))
        of_states, of_inputs = scales[:n], scales[n:]
        A = [matrix * (of_states / of_states[:, None]) for matrix in self.A]
        B = [matrix * (of_inputs / of_states[:, None]) for matrix in self.B]
        return replace(self, A=A, B=B, C=self.C * of_states), of_states

    def splits_along(self, span: Echelon) -> bool:
        """Tell whether a subspace holds the inputs, mixes no orders, and is invariant under A."""
        tol = max(_INVARIANCE_TOL, self.amplified_tol)
        return span.is_invariant(self.A, self.input_rows, self.order_groups, tol=tol)
