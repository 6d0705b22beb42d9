"""The dynamic and the algebraic subspaces of a regular pencil with one order."""

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn_accuracy
from fracore.linalg._elimination import Arithmetic, undecidable
from fracore.linalg._reduction import Pencil, check_range, relative_scales
from fracore.linalg._tableau import Tableau

_DOUBTFUL_PIVOT = 1e-6


class Staircase:
    """The algebraic equations ``W x = 0`` of ``E x' = A x``, the hidden ones included.

    The shuffle algorithm finds them in rounds, and `steps` holds how many came in each. Their
    kernel is the dynamic subspace. The transposed pencil gives its counterpart on the left,
    and must have the same steps.
    """

    @np.errstate(all="ignore")
    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.arithmetic = pencil, Arithmetic(pencil.tol)
        self._columns, self._rows = pencil.weights(), relative_scales(pencil.rows)
        self._right, self.steps = self._constraints(pencil.E, pencil.A, self._columns)
        self._left, steps = self._constraints(pencil.E.T, pencil.A.T, self._rows)
        if steps != self.steps:
            raise undecidable()
        self.index = len(steps)

    def _constraints(self, E: Real, A: Real, weights: Real) -> tuple[Real, list[int]]:
        pencil = self.pencil
        tableau = Tableau(E, A, pencil.order, A[:, :0], pencil.powers, self.arithmetic, record=True)
        tableau.reduce(weights)
        return tableau.constraints(), [len(shifts) for shifts in tableau.rounds]

    def _dynamic_part(self) -> tuple[Real, Real, Real, Real]:
        """Return the stacks P1, Q1, E and E Q1, where ``P1 E Q1 = I``."""
        arithmetic = self.arithmetic
        E = arithmetic.stack(self.pencil.E)
        Q1, kept = arithmetic.kernel(self._right, self._columns)
        P1 = arithmetic.kernel(self._left, self._rows)[0].swapaxes(1, 2)
        EQ1 = arithmetic.product(E, Q1)
        return arithmetic.solve(arithmetic.product(P1, EQ1), P1, self._columns[kept]), Q1, E, EQ1

    @np.errstate(all="ignore")
    def dynamic_inverse(self) -> Real:
        """Return ``Q1 P1``, the coefficient of 1/s in ``(E s - A)^-1`` at infinity."""
        P1, Q1, _, _ = self._dynamic_part()
        inverse: Real = self.arithmetic.product(Q1, P1)[0] + 0.0
        check_range(inverse)
        return inverse

    @np.errstate(all="ignore")
    def weierstrass(self) -> tuple[Real, Real, Real, Real]:
        """Return P, Q, A1 and N."""
        arithmetic, n = self.arithmetic, self.pencil.n
        product = arithmetic.product
        P1, Q1, E, EQ1 = self._dynamic_part()
        A = arithmetic.stack(self.pencil.A)
        last = arithmetic.stack(np.eye(n)[:, Q1.shape[2] :])
        # Taking x2 = W x, latest round first, makes N strictly upper triangular.
        inverse_Q = np.concatenate([product(P1, E), self._right[:, ::-1]], axis=1)
        Q2 = arithmetic.solve(inverse_Q, last, self._columns)
        inverse_P = np.concatenate([EQ1, product(A, Q2)], axis=2)
        P2 = arithmetic.solve(inverse_P.swapaxes(1, 2), last, self._rows).swapaxes(1, 2)
        rounds = np.repeat(np.arange(self.index), self.steps)[::-1]
        N = product(P2, product(E, Q2))[0] * (rounds[:, None] > rounds)
        A1 = product(P1, product(A, Q1))[0]
        P, Q = np.vstack([P1[0], P2[0]]), np.hstack([Q1[0], Q2[0]])
        check_range(P, Q, A1, N)
        return P + 0.0, Q + 0.0, A1 + 0.0, N + 0.0


def check_pivots(arithmetic: Arithmetic) -> None:
    """Warn if a number that was taken to differ from zero has few correct digits."""
    if arithmetic.pivot_error > _DOUBTFUL_PIVOT:
        warn_accuracy(
            "the matrices are close to others of lower rank, and the result may have a relative "
            f"error of {arithmetic.pivot_error:.0e}. If their entries are less accurate than "
            f"tol = {arithmetic.tol:.1e}, pass a larger tol."
        )
