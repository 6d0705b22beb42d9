"""The dynamic and the algebraic subspaces of a regular pencil with one order."""

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.balancing import relative_scales
from fracore._numerics.elimination.dense import solve_nonsingular, undecidable
from fracore._numerics.linear_equations import echelon, kernel
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.tableau import Tableau
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared

_DOUBTFUL_PIVOT = 1e-6
_RETRIES = (1.0, 16.0, 0.25)


class Staircase:
    """The algebraic equations ``W x = 0`` of ``E x' = A x``, the hidden ones included.

    The shuffle algorithm finds them in rounds, and `steps` holds how many came in each. Their
    kernel is the dynamic subspace, and the row operations give the P2 with ``W = P2 A``. The
    transposed pencil gives the counterparts on the other side, and must have the same steps.
    """

    @without_float_warnings
    def __init__(self, pencil: BalancedPencil) -> None:
        self.pencil = pencil
        self._columns, self._rows = pencil.weights(), relative_scales(pencil.row_exponents)
        # The two sides disagree when a number lies at the threshold. A default may then move.
        for factor in _RETRIES if pencil.tol == DEFAULT_TOL else _RETRIES[:1]:
            self.arithmetic = StochasticArithmetic(factor * pencil.tol)
            try:
                self._right, self._P2, steps = self._constraints(pencil.E, pencil.A, self._columns)
                self._left, self._Q2, same = self._constraints(pencil.E.T, pencil.A.T, self._rows)
            except AccuracyError:
                continue
            if steps == same:
                self.steps, self.index = steps, len(steps)
                return
        raise undecidable()

    def _constraints(self, E: Real, A: Real, weights: Real) -> tuple[Real, Real, list[int]]:
        order, powers = self.pencil.order, self.pencil.powers
        tableau = Tableau(E, A, order, np.eye(len(A)), powers, self.arithmetic, record=True)
        tableau.shuffle(weights)
        equations, operations = tableau.constraints()
        return equations, operations, [len(shifts) for shifts in tableau.rounds]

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
        sizes = self._rows[:, None] * np.abs(E[0]) * self._columns
        sizes = np.sqrt(sizes / (sizes.max() or 1.0)) + 2.0**-100
        Q1, kept = self._kernel(self._right, self._columns / sizes.max(axis=0))
        P1 = self._kernel(self._left, self._rows / sizes.max(axis=1))[0].swapaxes(1, 2)
        core = arithmetic.product(P1, arithmetic.product(E, Q1))
        return solve_nonsingular(arithmetic, core, P1, weights=self._columns[kept]), Q1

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
        # Taking x2 = W x, latest round first, makes N strictly upper triangular.
        W, P2 = self._right[:, ::-1], self._P2[:, ::-1]
        sizes = (np.abs(W[0]) * self._columns).max(axis=1, initial=0.0)
        coupling = product(self._Q2, W.swapaxes(1, 2))
        Q2 = solve_nonsingular(arithmetic, coupling, self._Q2, weights=1 / sizes).swapaxes(1, 2)
        rounds = np.repeat(np.arange(self.index), self.steps)[::-1]
        N = np.where(rounds[:, None] > rounds, cleared(product(P2, product(E, Q2))), 0.0)
        A1 = cleared(product(P1, product(A, Q1)))
        P, Q = np.vstack([cleared(P1), cleared(P2)]), np.hstack([cleared(Q1), cleared(Q2)])
        check_range(P, Q, A1, N)
        return P, Q, A1, N


def check_pivots(arithmetic: StochasticArithmetic) -> None:
    """Warn if a number that was taken to differ from zero has few correct digits."""
    if arithmetic.pivot_error > _DOUBTFUL_PIVOT:
        warn_accuracy(
            "the matrices are close to others of lower rank, and the result may have a relative "
            f"error of {arithmetic.pivot_error:.0e}. If their entries are less accurate than "
            f"tol = {arithmetic.tol:.1e}, pass a larger tol."
        )
