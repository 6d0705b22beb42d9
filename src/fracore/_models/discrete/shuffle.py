"""Luenberger's shuffle algorithm ("Time-invariant descriptor systems") for difference equations.

A row that does not determine the next state is shifted, that is, read one sample later. The
notation is that of `equations`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError
from fracore._numerics.elimination.dense import undecidable
from fracore._numerics.pencils.shuffle import ShuffledRows, normalized_rows
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared

REMEDY = "use coordinates that keep dynamic and algebraic states apart"
"""The advice that ends a message about rounding in a singular E."""

HIGHEST_INDEX = 64
"""The most shifts of one row before the algorithm gives up."""


@dataclass(frozen=True)
class Shuffle:
    """The row operations that solve the equations for the next state, and the constraints on x[0].

    Attributes
    ----------
    operations : (index + 1, n, n) array
        The L_s of ``sum_s L_s q^-s M(q) = I + O(q)``. L_s combines the rows s samples later.
    operations_on_E : (index + 1, n, n) array
        ``L_s E``, with exact zeros where it cancels.
    K, constraints : (d, n) and (index, d, n) arrays
        The d constraints ``K x[0] = sum_s constraints[s] f[s + 1]``.
    chains : (d, n) array
        For each constraint, the combination of rows that came in last.
    error : float
        The relative error of the pivots.
    """

    operations: Real
    operations_on_E: Real
    K: Real
    constraints: Real
    chains: Real
    error: float

    @classmethod
    def identity(cls, E: Real) -> "Shuffle":
        """Return the result for an E that is the identity."""
        no_rows = np.zeros((0, len(E)))
        return cls(
            operations=E[None],
            operations_on_E=E[None],
            K=no_rows,
            constraints=np.zeros((0, 0, len(E))),
            chains=no_rows,
            error=0.0,
        )


class DifferenceRows(ShuffledRows):
    """The rows of M(q), or of its transpose, under the shuffle algorithm.

    Block s of `rest` says how the given rows, read s samples later, are combined. `differences`
    holds the first ``HIGHEST_INDEX + 2`` coefficients of each state's difference. `check_regular`
    is called once E has turned out to be singular.
    """

    def __init__(
        self,
        E: Real,
        A: Real,
        differences: Real,
        *,
        transposed: bool,
        check_regular: Callable[[], None] | None,
    ) -> None:
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        self._E = arithmetic.sample(E)
        self._A = [arithmetic.sample(matrix) for matrix in A[:HIGHEST_INDEX]]
        if transposed:
            self._E = self._E.swapaxes(1, 2)
            self._A = [matrix.swapaxes(1, 2) for matrix in self._A]
        super().__init__(arithmetic, self._E.copy(), arithmetic.sample(np.eye(len(E))))
        self._differences = differences
        self._transposed = transposed
        self._check_regular = check_regular
        # For each round, the algebraic equations and the combinations of rows that gave them.
        self._equations: list[Real] = []
        self._combinations: list[Real] = []

    def shift(self, rows: Indices) -> None:
        """Read these rows one sample later."""
        is_first_round = not self._equations
        if self._check_regular and is_first_round:
            self._check_regular()
        check_memory(40.0 * self.rest[0].size, "the row reduction")
        combinations = self.rest[:, rows]
        combinations = normalized_rows(combinations, np.abs(combinations[0]).max(axis=1))
        equations = self._next_coefficient(combinations)
        self._equations.append(cleared(equations))
        self._combinations.append(cleared(combinations))

        self.lead[:, rows] = equations
        self.rest = np.pad(self.rest, ((0, 0), (0, 0), (0, self.n)))
        self.rest[:, rows] = np.pad(combinations, ((0, 0), (0, 0), (self.n, 0)))

    def give_up(self) -> AccuracyError:
        """Return the error for an index that is too high."""
        return AccuracyError(
            f"the index of these equations is above {HIGHEST_INDEX}, or rounding hides it; {REMEDY}"
        )

    def _blocks(self, combinations: Real) -> list[Real]:
        """Split combinations of rows into one block for each shift."""
        return np.split(combinations, len(self._equations) + 1, axis=2)

    def _next_coefficient(self, combinations: Real) -> Real:
        """Return the coefficient of q in some combinations of rows: ``sum_s block_s M_(s+1)``."""
        product = self.arithmetic.product
        blocks = self._blocks(combinations)
        total = np.zeros(blocks[0].shape)
        # The terms in E come first, so that they cancel before a small A is added to them.
        for s, block in enumerate(blocks):
            if self._transposed:
                total = product(block * self._differences[s + 1], self._E, total)
            else:
                total = product(block, self._E * self._differences[s + 1], total)
        for block, matrix in zip(blocks, self._A, strict=False):
            total = product(-block, matrix, total)
        return total

    def reduce(self, weights: Real) -> Shuffle:
        """Run the algorithm, with these scales of the columns."""
        self.shuffle(weights, most_rounds=HIGHEST_INDEX + 1)
        n = self.n
        index = len(self._equations)
        blocks = self._blocks(self.rest)
        operations = np.array([cleared(block) for block in blocks])
        on_E = np.array([cleared(self.arithmetic.product(block, self._E)) for block in blocks])
        if not operations[-1].any():
            raise undecidable()

        # The combinations of earlier rounds have fewer blocks, and are filled up with zeros.
        width = n * max(index, 1)
        padded = [np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in self._combinations]
        combinations = np.vstack([np.zeros((0, width)), *padded])
        return Shuffle(
            operations=operations,
            operations_on_E=on_E,
            K=np.vstack([np.zeros((0, n)), *self._equations]),
            constraints=np.array(np.split(combinations, width // n, axis=1))[:index],
            chains=combinations[:, :n],
            error=self.arithmetic.pivot_error,
        )
