"""The dynamic and the algebraic subspaces of a regular pencil with one order."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.balancing import relative_scales
from fracore._numerics.elimination.dense import solve_nonsingular, undecidable
from fracore._numerics.linear_equations import echelon, kernel
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.power_rows import PowerRows
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared

# A pivot with a larger relative error gets a warning.
_LARGEST_PIVOT_ERROR = 1e-6
# The factors by which the default tol is tried. A tol that the user gave is kept.
_TOL_FACTORS = (1.0, 16.0, 0.25)
# Stands in for the size of a zero row or column of E, relative to the largest.
_SMALLEST_SIZE = 2.0**-100


class _Constraints(NamedTuple):
    """The samples of the algebraic `equations` W, and of the `operations` P2 with ``W = P2 A``.

    `steps` holds how many equations each round of the shuffle algorithm found.
    """

    equations: Real
    operations: Real
    steps: list[int]


class Staircase:
    """The algebraic equations ``W x = 0`` of ``E x' = A x``, the hidden ones included.

    The shuffle algorithm finds them in rounds, and `steps` holds how many came in each. Their
    kernel is the dynamic subspace. The transposed pencil gives the counterparts on the left side,
    and must have the same steps. In the Weierstrass form, P1 and Q1 are the dynamic rows of P and
    columns of Q, and P2 and Q2 the algebraic ones.
    """

    @without_float_warnings
    def __init__(self, pencil: BalancedPencil) -> None:
        self.pencil = pencil
        self._column_scales = pencil.weights()
        self._row_scales = relative_scales(pencil.row_exponents)
        # The two sides disagree when a number lies at the threshold, and another tol may settle it.
        factors = _TOL_FACTORS if pencil.tol == DEFAULT_TOL else (1.0,)
        for factor in factors:
            self.arithmetic = StochasticArithmetic(factor * pencil.tol)
            try:
                self._right = self._constraints(pencil.E, pencil.A, self._column_scales)
                self._left = self._constraints(pencil.E.T, pencil.A.T, self._row_scales)
            except AccuracyError:
                continue
            if self._right.steps == self._left.steps:
                self.steps = self._right.steps
                self.index = len(self.steps)
                return
        raise undecidable()

    def _constraints(self, E: Real, A: Real, weights: Real) -> _Constraints:
        power_rows = PowerRows(
            E,
            A,
            gaps=self.pencil.order,
            X=np.eye(len(A)),
            powers=self.pencil.powers,
            arithmetic=self.arithmetic,
            record=True,
        )
        power_rows.shuffle(weights)
        equations, operations = power_rows.constraints()
        return _Constraints(equations, operations, [len(shifts) for shifts in power_rows.rounds])

    def _kernel(self, rows: Real, weights: Real) -> tuple[Real, Indices]:
        """Return the `kernel` of rows that theory says are independent."""
        lead, _, pivots = echelon(self.arithmetic, rows, weights=weights)
        if (pivots < 0).any():
            raise undecidable()
        return kernel(lead, pivots)

    def _dynamic_part(self, E: Real) -> tuple[Real, Real]:
        """Return the samples of P1 and Q1, where ``P1 E Q1 = I``."""
        arithmetic = self.arithmetic
        # States and equations with little or no part in E are the ones to eliminate, as a
        # normal tree does in a circuit. Keeping them would mix fast and slow rates.
        row_scales, column_scales = self._row_scales, self._column_scales
        sizes = row_scales[:, None] * np.abs(E[0]) * column_scales
        sizes = np.sqrt(sizes / (sizes.max() or 1.0)) + _SMALLEST_SIZE
        Q1, kept = self._kernel(self._right.equations, column_scales / sizes.max(axis=0))
        left_kernel, _ = self._kernel(self._left.equations, row_scales / sizes.max(axis=1))
        P1 = left_kernel.swapaxes(1, 2)
        reduced_E = arithmetic.product(P1, arithmetic.product(E, Q1))
        return solve_nonsingular(arithmetic, reduced_E, P1, weights=column_scales[kept]), Q1

    def _algebraic_part(self) -> tuple[Real, Real]:
        """Return the samples of P2 and Q2, where ``P2 A Q2 = I``."""
        # Taking x2 = W x, latest round first, makes N strictly upper triangular.
        W, P2 = self._right.equations[:, ::-1], self._right.operations[:, ::-1]
        # These rows span the columns of Q2, and are combined so that W Q2 = I.
        basis = self._left.operations
        sizes = (np.abs(W[0]) * self._column_scales).max(axis=1, initial=0.0)
        coupling = self.arithmetic.product(basis, W.swapaxes(1, 2))
        combined = solve_nonsingular(self.arithmetic, coupling, basis, weights=1 / sizes)
        return P2, combined.swapaxes(1, 2)

    @without_float_warnings
    def dynamic_inverse(self) -> Real:
        """Return ``Q1 P1``, the coefficient of 1/s in ``(E s - A)^-1`` at infinity."""
        P1, Q1 = self._dynamic_part(self.arithmetic.sample(self.pencil.E))
        inverse = cleared(self.arithmetic.product(Q1, P1))
        check_range(inverse)
        return inverse

    @without_float_warnings
    def weierstrass(self) -> tuple[Real, Real, Real, Real]:
        """Return P, Q, A1 and N."""
        arithmetic = self.arithmetic
        product = arithmetic.product
        E, A = arithmetic.sample(self.pencil.E), arithmetic.sample(self.pencil.A)
        P1, Q1 = self._dynamic_part(E)
        P2, Q2 = self._algebraic_part()
        rounds = np.repeat(np.arange(self.index), self.steps)[::-1]
        N = np.where(rounds[:, None] > rounds, cleared(product(P2, product(E, Q2))), 0.0)
        A1 = cleared(product(P1, product(A, Q1)))
        P = np.vstack([cleared(P1), cleared(P2)])
        Q = np.hstack([cleared(Q1), cleared(Q2)])
        check_range(P, Q, A1, N)
        return P, Q, A1, N


def check_pivots(arithmetic: StochasticArithmetic) -> None:
    """Warn if a number that was taken to differ from zero has few correct digits."""
    if arithmetic.pivot_error > _LARGEST_PIVOT_ERROR:
        warn_accuracy(
            "the matrices are close to others of lower rank, and the result may have a relative "
            f"error of {arithmetic.pivot_error:.0e}. If their entries are less accurate than "
            f"tol = {arithmetic.tol:.1e}, pass a larger tol."
        )
