"""The equations of a discrete-time system, and how a singular E is solved for the next state.

With q the delay by one sample, they are ``sum_j M_j x[k - j] = f[k]`` for k >= 1, where
``M(q) = E diag((1 - q)^order) - sum_r A_r q^(r+1)`` and ``f[k + 1] = sum_r B_r u[k - r]``. A
combination of rows in which x[k] does not appear is read one sample later, until x[k] is
determined. What such a row said at first is a constraint on x[0].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real, without_float_warnings
from fracore._errors import AccuracyError, FracoreError, IllPosedError, IrregularPencilError
from fracore._models.discrete.memory import coefficients
from fracore._models.discrete.shuffle import HIGHEST_INDEX, DifferenceRows, Shuffle
from fracore._numerics.balancing import balance_exponents, relative_scales
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.generic import generic_scales
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.weierstrass import weierstrass_form
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore._numerics.tolerances import product, without_noise

# Values of q at which a regular M(q) would have to be singular all at once to be missed.
_SAMPLES = (0.37, -0.61, -0.043, 1.7e-3, -3e-6, 2e-10, 1e-15, 0.93, 0.999, 1 - 3e-6, 1 - 2e-11)


@dataclass(frozen=True)
class Split:
    """Equations multiplied by P, for states w with ``x = Q w``. They start from ``start @ x0``."""

    equations: "DifferenceEquations"
    P: Real
    Q: Real
    start: Real


class DifferenceEquations:
    """``E Δ^order x[k+1] = sum_r A[r] x[k-r] + sum_r B[r] u[k-r]``, with A and B stacked."""

    def __init__(
        self, E: Real, A: Real, B: Real, order: Real, memory: int | None, *, final: bool = False
    ) -> None:
        self._final = final
        self.E, self.A, self.B, self.order, self.memory = E, A, B, order, memory
        self.n, self.m = B.shape[1:]
        self.standard = np.array_equal(E, np.eye(self.n))
        # The last coefficient of each state's difference that is not zero.
        ends = np.where(order == np.rint(order), order, np.inf)
        limit = np.inf if memory is None else float(min(memory, 2**53))
        self.last_lags: Real = np.where(E.any(axis=0), np.minimum(ends, limit), 0.0)
        self.truncated = (self.last_lags < ends) & E.any(axis=0)
        # How many whole differences are split off each order. What is left is in [-0.7, 0.3).
        self.depths: Indices = np.minimum(np.floor(order + 0.7), self.last_lags).astype(np.intp)

    def differences(self, count: int) -> Real:
        """Return the first coefficients of each state's difference, as (count, n)."""
        check_memory(3.0 * count * self.n, "the coefficients")
        table = np.array([coefficients(a, count) for a in self.order.tolist()])
        kept = np.arange(count)[:, None] <= self.last_lags
        return np.asarray(table.reshape(self.n, count).T * kept)

    def edge(self, state: int) -> Real:
        """Return the e of ``Δ_L^a x[k] = Δ_(L-d)^(a-d) Δ^d x[k] + sum_l e[l] Δ^l x[k-L+l]``.

        That is summation by parts, d times, for a difference with memory L.
        """
        order, last = float(self.order[state]), int(self.last_lags[state])
        levels = range(self.depths[state])
        return np.array([coefficients(order - 1 - k, last - k + 1)[-1] for k in levels])

    def series(self, count: int) -> Real:
        """Return ``M_0 ... M_(count-1)``."""
        check_memory(3.0 * count * self.n**2, "the coefficients")
        terms = self.E * self.differences(count)[:, None, :]
        terms[1 : len(self.A) + 1] -= self.A[: count - 1]
        return terms

    @cached_property
    def scales(self) -> tuple[Real, Real]:
        """The weights of the equations and of the states that undo their units."""
        rows, columns, _ = balance_exponents(self.E, np.abs(self.A).max(axis=0), 1.0)
        return relative_scales(rows), relative_scales(columns)

    @cached_property
    @without_float_warnings
    def split(self) -> "Split | None":
        """The Weierstrass form, where one order and no state delays allow it.

        The shuffle takes any equations, but loses digits where the algebraic part has an index
        above 1 and is mixed with the dynamic part.
        """
        orders = np.unique(self.order[self.E.any(axis=0)])
        if self.standard or self._final or len(orders) != 1 or self.A[1:].any():
            return None
        form = weierstrass_form(BalancedPencil(self.E, self.A[0], 1.0, DEFAULT_TOL))
        if not form.index:
            return None
        E, A, size = np.eye(self.n), np.eye(self.n), len(form.A1)
        E[size:, size:], A[:size, :size] = form.N, form.A1
        B, order = product(form.P, self.B), np.full(self.n, orders[0])
        check_range(B)
        start = product(form.P, self.E)
        start[size:] = 0
        return Split(
            DifferenceEquations(E, A[None], B, order, self.memory, final=True),
            form.P,
            form.Q,
            start,
        )

    @cached_property
    @without_float_warnings
    def rescaled(self) -> "DifferenceEquations | None":
        """The same equations, each times a number, so that they round differently.

        It is None if that is enough to change their structure.
        """
        rows = generic_scales(self.n)[:, None]
        matrices = rows * self.E, rows * self.A, rows * self.B
        rescaled = DifferenceEquations(*matrices, self.order, self.memory, final=not self.split)
        rescaled.scales = self.scales
        try:
            return rescaled if rescaled.index == self.index else None
        except FracoreError:
            return None

    @property
    def working(self) -> "DifferenceEquations":
        """The equations that are stepped."""
        return self.split.equations if self.split else self

    @cached_property
    def shuffle(self) -> Shuffle:
        """The row operations that give the next state."""
        if self.standard:
            none = np.zeros((0, self.n))
            return Shuffle(self.E[None], self.E[None], none, np.zeros((0, 0, self.n)), none, 0.0)
        return self._reduce(transposed=False)

    @property
    def index(self) -> int:
        """0 if E is regular; else x[k] depends on the inputs up to ``u[k + index - 1]``."""
        return len(self.working.shuffle.ahead) - 1

    def _is_regular(self) -> bool:
        """Tell whether M(q) is nonsingular at some q."""
        if self._has_regular_point(self.A):
            return True
        # Rounding in the terms of E hides an A that is far smaller. Enlarging it changes the
        # answer only if it cancels against those terms, which it is too small to do.
        rate = balance_exponents(self.E, np.abs(self.A).max(axis=0), 1.0)[2]
        return rate < -10 and self._has_regular_point(np.ldexp(self.A, -round(rate)))

    def _has_regular_point(self, A: Real) -> bool:
        """Look for a q at which M(q), with this A, is nonsingular beyond doubt."""
        weights, count = self.scales[1], int(min(self.last_lags.max(), 2000)) + 1
        table = self.differences(count)
        for q in _SAMPLES:
            d = np.where(self.truncated, q ** np.arange(count) @ table, (1 - q) ** self.order)
            delayed = A * (q ** np.arange(1, len(self.A) + 1))[:, None, None]
            sizes = np.abs(self.E * d) + np.abs(delayed).sum(axis=0)
            matrix = self.E * d - delayed.sum(axis=0)
            if well_conditioned_inverse(matrix * weights, sizes * weights, 2 / DEFAULT_TOL):
                return True
        return False

    def _check_regular(self) -> None:
        if not self._is_regular():
            raise IrregularPencilError(
                "the pencil is irregular: the determinant of z E Δ^order(z) - A, with any "
                "delays, is zero for every z, so the equations have no unique solution"
            )

    @without_float_warnings
    def _reduce(self, *, transposed: bool) -> Shuffle:
        rows = DifferenceRows(
            self.E,
            self.A,
            self.differences(HIGHEST_INDEX + 2),
            transposed=transposed,
            # The transpose is reduced only after the equations themselves have passed.
            check_regular=None if transposed else self._check_regular,
        )
        return rows.reduce(self.scales[0 if transposed else 1])

    @cached_property
    @without_float_warnings
    def _correction(self) -> tuple[Real, Real, bool]:
        """P and R of the consistent state ``P x0 + R g``, and whether ``K x = g`` always holds."""
        K, weights = self.shuffle.K, self.scales[1]
        # The chains of the transposed equations span the algebraic part of the state.
        V = self._reduce(transposed=True).chains.T
        if V.shape[1] == len(K) <= self.n:
            arithmetic = StochasticArithmetic(DEFAULT_TOL)
            left, right = arithmetic.sample(K), arithmetic.sample(V)
            sizes = (np.abs(V) / weights[:, None]).max(axis=0)
            try:
                core = arithmetic.product(left, right)
                identity = arithmetic.sample(np.eye(len(K)))
                inverse = solve_nonsingular(arithmetic, core, identity, weights=1 / sizes)
            except AccuracyError:
                pass
            else:
                R = arithmetic.product(right, inverse)
                P = arithmetic.product(-R, left, arithmetic.sample(np.eye(self.n)))
                return cleared(P), cleared(R), True
        # Delays, or several orders, can leave no such split. Then change x0 as little as possible.
        sizes = np.abs(K * weights).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        R = weights[:, None] * np.linalg.pinv(K * weights / sizes, 1e-12) / sizes.T
        return without_noise(np.eye(self.n) - R @ K, np.abs(R) @ np.abs(K)), R, False

    def consistent(self, x0: Real, forcing: Real) -> Real:
        """Return the x[0] with the dynamic part of x0, given f[1] ... f[index] as rows."""
        if not self.index:
            return x0
        (P, R, solvable), shuffle = self._correction, self.shuffle
        wanted = np.einsum("sdn,sn->d", shuffle.constraints, forcing)
        x = product(np.hstack([P, R]), np.concatenate([x0, wanted]))
        if not solvable:
            sizes = np.einsum("sdn,sn->d", np.abs(shuffle.constraints), np.abs(forcing))
            weights = self.scales[1]
            sizes += np.abs(shuffle.K) @ weights * np.abs(x / weights).max()
            if (np.abs(shuffle.K @ x - wanted) > 1e-10 * sizes).any():
                raise IllPosedError(
                    "no state at k = 0 satisfies these equations: they also constrain the past "
                    "values or the first inputs, and those do not comply"
                )
        return x
