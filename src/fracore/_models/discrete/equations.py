"""The equations of a discrete-time system, and how a singular E is solved for the next state.

With q the delay by one sample, they are ``sum_j M_j x[k - j] = f[k]`` for k >= 1, where
``M(q) = E diag((1 - q)^order) - sum_r A_r q^(r+1)`` and ``f[k + 1] = sum_r B_r u[k - r]``. A
combination of rows in which x[k] does not appear is read one sample later, until x[k] is
determined. What such a row said at first is a constraint on x[0].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Mask, Real, without_float_warnings
from fracore._errors import FracoreError, IrregularPencilError
from fracore._models.discrete.consistency import Projection
from fracore._models.discrete.memory import LONGEST_MEMORY, coefficients
from fracore._models.discrete.shuffle import HIGHEST_INDEX, DifferenceRows, Shuffle
from fracore._numerics.balancing import balance_exponents, relative_scales
from fracore._numerics.generic import generic_scales
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.weierstrass import weierstrass_form
from fracore._numerics.stochastic import DEFAULT_TOL
from fracore._numerics.tolerances import product

# Whole differences, or running sums, are split off an order until what is left is in [-0.7, 0.3).
_LOWEST_REMAINING_ORDER = -0.7

# The values of q at which M(q) is tested. It counts as irregular if it is singular at all of them.
_PROBES = (0.37, -0.61, -0.043, 1.7e-3, -3e-6, 2e-10, 1e-15, 0.93, 0.999, 1 - 3e-6, 1 - 2e-11)
# That test cuts a finite memory to this length.
_LONGEST_PROBED_MEMORY = 2000
# Below this log2 of its size relative to E, the test is repeated with A enlarged.
_SMALL_LOG2_RATIO = -10


class Scales(NamedTuple):
    """The weights of the equations and of the states that undo their units."""

    rows: Real
    states: Real


@dataclass(frozen=True)
class Weierstrass:
    """Equations multiplied by P, for states w with ``x = Q w``. They start from ``start @ x0``."""

    equations: "DifferenceEquations"
    P: Real
    Q: Real
    start: Real


class DifferenceEquations:
    """``E Δ^order x[k+1] = sum_r A[r] x[k-r] + sum_r B[r] u[k-r]``, with A and B stacked.

    Attributes
    ----------
    standard : bool
        Whether E is the identity.
    last_lags : (n,) array
        The last j at which each state's difference has a coefficient c_j, or inf. It is 0 for a
        state whose difference does not appear.
    truncated : (n,) mask
        The states whose difference the memory cuts short.
    integrating : (n,) mask
        The states whose difference has a negative order and its whole memory, so that its
        transform is infinite at q = 1.
    depths, sums : (n,) integers
        How many whole differences, and how many running sums, are split off each order; see
        `recurrence`.
    """

    def __init__(
        self,
        E: Real,
        A: Real,
        B: Real,
        *,
        order: Real,
        memory: int | None,
        try_weierstrass: bool = True,
    ) -> None:
        self.E, self.A, self.B = E, A, B
        self.order = order
        self.memory = memory
        self._try_weierstrass = try_weierstrass
        self.n, self.m = B.shape[1:]
        self.standard = np.array_equal(E, np.eye(self.n))

        has_difference = E.any(axis=0)
        # The difference of order 0, 1, 2, ... ends by itself.
        natural_ends = np.where(order == np.abs(np.rint(order)), order, np.inf)
        limit = np.inf if memory is None else float(min(memory, LONGEST_MEMORY))
        self.last_lags: Real = np.where(has_difference, np.minimum(natural_ends, limit), 0.0)
        self.truncated: Mask = (self.last_lags < natural_ends) & has_difference
        self.integrating: Mask = (order < 0) & np.isinf(self.last_lags)
        whole_parts = np.floor(order - _LOWEST_REMAINING_ORDER)
        self.depths: Indices = whole_parts.clip(0, self.last_lags).astype(np.intp)
        self.sums: Indices = ((-whole_parts).clip(0) * has_difference).astype(np.intp)

    @property
    def history_length(self) -> float:
        """How many samples of the state the next one depends on; inf for a full memory."""
        return float(max(self.last_lags.max(initial=0), len(self.A)))

    def differences(self, count: int) -> Real:
        """Return the first coefficients of each state's difference, as (count, n)."""
        check_memory(3.0 * count * self.n, "the coefficients")
        table = np.array([coefficients(order, count) for order in self.order.tolist()])
        kept = np.arange(count)[:, None] <= self.last_lags
        return np.asarray(table.reshape(self.n, count).T * kept)

    def boundary_weights(self, state: int) -> Real:
        """Return the e of ``Δ_L^a x[k] = Δ_(L-d)^(a-d) Δ^d x[k] + sum_l e[l] Δ^l x[k-L+l]``.

        That is summation by parts, d times, for a state's difference of order a with memory L.
        """
        order = float(self.order[state])
        last = int(self.last_lags[state])
        levels = range(self.depths[state])
        return np.array([coefficients(order - 1 - k, last - k + 1)[-1] for k in levels])

    def series(self, count: int) -> Real:
        """Return ``M_0 ... M_(count-1)``."""
        check_memory(3.0 * count * self.n**2, "the coefficients")
        terms = self.E * self.differences(count)[:, None, :]
        terms[1 : len(self.A) + 1] -= self.A[: count - 1]
        return terms

    def _balance_exponents(self) -> tuple[Real, Real, float]:
        """Return log2 of the scales of the rows, of the states, and of A relative to E."""
        return balance_exponents(self.E, np.abs(self.A).max(axis=0), 1.0)

    @cached_property
    def scales(self) -> Scales:
        """The scales that balance E and A."""
        rows, columns, _ = self._balance_exponents()
        return Scales(relative_scales(rows), relative_scales(columns))

    @cached_property
    @without_float_warnings
    def weierstrass(self) -> Weierstrass | None:
        """The Weierstrass form for a singular E, where one order and no state delays allow it.

        The shuffle takes any equations, but loses digits where the algebraic part has an index
        above 1 and is mixed with the dynamic part.
        """
        if self.standard or not self._try_weierstrass:
            return None
        orders = np.unique(self.order[self.E.any(axis=0)])
        has_state_delays = self.A[1:].any()
        if len(orders) != 1 or has_state_delays:
            return None
        form = weierstrass_form(BalancedPencil(self.E, self.A[0], 1.0, DEFAULT_TOL))
        if not form.index:
            return None
        dynamic = len(form.A1)
        E, A = np.eye(self.n), np.eye(self.n)
        E[dynamic:, dynamic:] = form.N
        A[:dynamic, :dynamic] = form.A1
        B = product(form.P, self.B)
        check_range(B)
        equations = DifferenceEquations(
            E,
            A[None],
            B,
            order=np.full(self.n, orders[0]),
            memory=self.memory,
            try_weierstrass=False,
        )
        start = product(form.P, self.E)
        start[dynamic:] = 0
        return Weierstrass(equations, P=form.P, Q=form.Q, start=start)

    @property
    def stepped(self) -> "DifferenceEquations":
        """The equations that are stepped: the Weierstrass form if there is one, or else these."""
        return self.weierstrass.equations if self.weierstrass else self

    @cached_property
    @without_float_warnings
    def rescaled(self) -> "DifferenceEquations | None":
        """The same equations, each times a number, so that they round differently.

        It is None if that is enough to change their structure.
        """
        rows = generic_scales(self.n)[:, None]
        rescaled = DifferenceEquations(
            rows * self.E,
            rows * self.A,
            rows * self.B,
            order=self.order,
            memory=self.memory,
            try_weierstrass=self.weierstrass is not None,
        )
        rescaled.scales = self.scales
        try:
            return rescaled if rescaled.index == self.index else None
        except FracoreError:
            return None

    @cached_property
    def shuffle(self) -> Shuffle:
        """The row operations that give the next state."""
        return Shuffle.identity(self.E) if self.standard else self._reduce(transposed=False)

    @property
    def index(self) -> int:
        """0 if E is regular; else x[k] depends on the inputs up to ``u[k + index - 1]``."""
        return len(self.stepped.shuffle.operations) - 1

    @property
    def lookahead(self) -> int:
        """How many later samples of the input a state depends on."""
        return max(self.index - 1, 0)

    @property
    def constraint_count(self) -> int:
        """The number of constraints on x[0]."""
        return len(self.stepped.shuffle.K)

    def consistent(self, x0: Real, forcing: Real) -> Real:
        """Return the x[0] with the dynamic part of x0, given f[1] ... f[index] as rows."""
        return self._projection.apply(x0, forcing) if self.index else x0

    @cached_property
    @without_float_warnings
    def _projection(self) -> Projection:
        # The chains of the transposed equations span the algebraic part of the state.
        algebraic = self._reduce(transposed=True).chains.T
        return Projection(self.shuffle, algebraic, self.scales.states)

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
        return rows.reduce(self.scales.rows if transposed else self.scales.states)

    def _check_regular(self) -> None:
        """Refuse an M(q) that is singular at every q."""
        if self._has_regular_point(self.A):
            return
        # Rounding in the terms of E hides an A that is far smaller. Enlarging it changes the
        # answer only if it cancels against those terms, which it is too small to do.
        _, _, log2_ratio = self._balance_exponents()
        is_small = log2_ratio < _SMALL_LOG2_RATIO
        if is_small and self._has_regular_point(np.ldexp(self.A, -round(log2_ratio))):
            return
        raise IrregularPencilError(
            "the pencil is irregular: the determinant of z E Δ^order(z) - A, with any "
            "delays, is zero for every z, so the equations have no unique solution"
        )

    def _has_regular_point(self, A: Real) -> bool:
        """Look for a q at which M(q), with this A, is nonsingular in spite of rounding."""
        units = self.scales.states
        count = int(min(self.last_lags.max(), _LONGEST_PROBED_MEMORY)) + 1
        table = self.differences(count)
        for q in _PROBES:
            symbols = np.where(self.truncated, q ** np.arange(count) @ table, (1 - q) ** self.order)
            leading = self.E * symbols
            delayed = A * (q ** np.arange(1, len(A) + 1))[:, None, None]
            matrix = leading - delayed.sum(axis=0)
            sizes = np.abs(leading) + np.abs(delayed).sum(axis=0)
            if well_conditioned_inverse(matrix * units, sizes * units, 2 / DEFAULT_TOL):
                return True
        return False
