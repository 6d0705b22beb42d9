"""Gauss-Jordan elimination with complete pivoting, which decides ranks in stochastic arithmetic.

Every matrix here is an array of samples: see `stochastic`.
"""

import numpy as np

from fracore._arrays import EPS, Indices, Mask, Real
from fracore._errors import AccuracyError
from fracore._numerics.stochastic import Samples, StochasticArithmetic, certain, significant

Position = tuple[int, int]
"""A row and a column."""

# A solution is refined until each residual is below this share of its terms.
_RESIDUAL = 64 * EPS
_MOST_REFINEMENTS = 2
# From this many entries on, the choice of pivots also tries to keep a sparse matrix sparse.
_MANY_ENTRIES = 10_000


class GaussJordan:
    """An elimination of `matrix`, in place. The caller chooses a pivot, and then takes the `step`.

    The best pivot has the largest magnitude times `preference`, which is 0 where none may lie.
    A step leaves a unit vector in the pivot's column. If `inverting`, it keeps the row operations
    there instead, so that the block of the pivots becomes a rough inverse of what it was.
    """

    def __init__(
        self,
        arithmetic: StochasticArithmetic,
        matrix: Samples,
        preference: Real | Mask,
        *,
        inverting: bool,
    ) -> None:
        self.matrix = matrix
        self._arithmetic = arithmetic
        self._preference = preference
        self._inverting = inverting
        self._merit = np.abs(matrix[0]) * preference

    def _best(self, merit: Real) -> Position | None:
        if not merit.size:
            return None
        position = divmod(int(merit.argmax()), merit.shape[1])
        return position if merit[position] > 0 else None

    def significant_pivot(self) -> Position | None:
        """Return the best `significant` pivot. Better candidates are noise, and become zeros.

        This suits structured data, where what cancels is either exactly zero or clearly not.
        """
        while position := self._best(self._merit):
            row, column = position
            if relative_spread(self.matrix[:, row, column]) < 1:
                return position
            # Clearing all the noise at once bounds the retries.
            noise = (self._preference > 0) & ~significant(self.matrix)
            noise[position] = True
            self.matrix *= ~noise
            self._merit = np.abs(self.matrix[0]) * self._preference
        return None

    def certain_pivot(self) -> Position | None:
        """Return the best `certain` pivot, and leave better candidates as they are.

        This suits ill-conditioned data, whose entries lose their digits gradually. Clearing an
        uncertain entry would hide its uncertainty from the entries that are computed from it.
        """
        position = self._best(self._merit)
        if position and certain(self.matrix[:, position[0], position[1]]):
            return position
        candidates = certain(self.matrix) & (self._preference > 0)
        return self._best(np.where(candidates, self._merit, 0))

    def uncertain_pivot(self) -> Position | None:
        """Return the best pivot however uncertain it is, unless one of its samples is zero."""
        position = self._best(self._merit)
        if position and self.matrix[:, position[0], position[1]].all():
            return position
        return None

    def step(self, row: int, column: int) -> Samples:
        """Eliminate a column from all other rows, and return the samples of the pivot."""
        matrix = self.matrix
        factors = matrix[:, :, column].copy()
        pivot = factors[:, row].copy()
        changed = factors[0].nonzero()[0]

        matrix[:, :, column] = 0
        matrix[:, row, column] = 1
        matrix[:, row] /= pivot[:, None]
        factors[:, row] = 0
        self._arithmetic.subtract_outer(matrix, factors, matrix[:, row], rough=self._inverting)
        if not self._inverting:
            matrix[:, :, column] = 0
            matrix[:, row, column] = 1

        self._preference[row] = 0
        self._preference[:, column] = 0
        self._merit[changed] = np.abs(matrix[0, changed]) * self._preference[changed]
        return pivot


def relative_spread(pivot: Samples) -> float:
    """Return how far the samples of a nonzero number are from the first, as a share of it."""
    value, *others = pivot.tolist()
    return float(max(abs(other / value - 1) for other in others))


def eliminate(
    arithmetic: StochasticArithmetic, lead: Real, rest: Real, *, pivots: Indices, weights: Real
) -> None:
    """Bring `lead` to reduced echelon form in place, with the same row operations on `rest`.

    `pivots` holds each row's pivot column, or -1, and is updated. Rows that have a pivot already
    must be in that form among themselves. Rows left without one are zero in `lead`. `weights` are
    column scales, which guide the choice of pivots and nothing else.
    """
    # Rows are measured before anything cancels, so that the most accurate one is the pivot.
    row_sizes = (np.abs(lead[0]) * weights).max(axis=1, initial=0.0)
    _substitute_known_pivots(arithmetic, lead, rest, pivots=pivots)

    # The steps only find the pivots, and a rough inverse of their block.
    preference = _preference(lead[0], pivots < 0, row_sizes=row_sizes, weights=weights)
    steps = GaussJordan(arithmetic, lead.copy(), preference, inverting=True)
    chosen = []
    while position := steps.significant_pivot():
        row, column = position
        arithmetic.note_pivot(relative_spread(steps.step(row, column)))
        pivots[row] = column
        chosen.append(row)
    if not chosen:
        lead[:] = steps.matrix
        return
    rows = np.array(chosen)
    inverse = steps.matrix[:, rows[:, None], pivots[rows]]
    _eliminate_block(arithmetic, lead, rest, rows=rows, pivots=pivots, inverse=inverse)


def _eliminate_block(
    arithmetic: StochasticArithmetic,
    lead: Real,
    rest: Real,
    *,
    rows: Indices,
    pivots: Indices,
    inverse: Real,
) -> None:
    """Solve the new pivot `rows` accurately, and substitute them into the others, in place.

    `inverse` is a rough inverse of the block of their pivots.
    """
    columns = pivots[rows]
    factors = lead[:, :, columns]
    both = np.concatenate([lead, rest], axis=2)
    both[:, :, columns] = 0
    solved = _solve_refined(arithmetic, factors[:, rows], both[:, rows], inverse=inverse)
    if rows.size < len(pivots):
        factors[:, rows] = 0
        both = arithmetic.product(-factors, solved, both)
    both[:, rows] = solved
    width = lead.shape[2]
    lead[:] = both[:, :, :width]
    rest[:] = both[:, :, width:]
    lead[:, pivots < 0] = 0
    lead[:, rows, columns] = 1


def _substitute_known_pivots(
    arithmetic: StochasticArithmetic, lead: Real, rest: Real, *, pivots: Indices
) -> None:
    """Eliminate the columns that have a pivot from the rows that have none."""
    old = (pivots >= 0).nonzero()[0]
    new = (pivots < 0).nonzero()[0]
    if not (old.size and new.size):
        return
    factors = -lead[:, new[:, None], pivots[old]]
    if factors[0].any():
        lead[:, new] = arithmetic.product(factors, lead[:, old], lead[:, new])
        lead[:, new[:, None], pivots[old]] = 0
        rest[:, new] = arithmetic.product(factors, rest[:, old], rest[:, new])


def _preference(matrix: Real, open_rows: Mask, *, row_sizes: Real, weights: Real) -> Real:
    """Return the weight of each entry of a plain matrix as a candidate for a pivot."""
    row_weights = np.divide(open_rows, row_sizes, out=np.zeros(len(matrix)), where=row_sizes > 0)
    preference: Real = row_weights[:, None] * weights
    if matrix.size > _MANY_ENTRIES:
        # A pivot in a long row or column of a sparse matrix would fill all the rest.
        filled = matrix != 0
        preference /= np.outer(filled.sum(axis=1), filled.sum(axis=0)).clip(1)
    return preference


def _solve_refined(
    arithmetic: StochasticArithmetic, matrix: Real, right: Real, *, inverse: Real
) -> Real:
    """Return ``inverse @ right``, refined until its residual is small in every entry.

    No choice of pivots does that by itself when the entries span many decades.
    """
    solution = arithmetic.product(inverse, right)
    for _ in range(_MOST_REFINEMENTS):
        terms = np.abs(matrix[0]) @ np.abs(solution[0])
        if (np.abs(matrix[0] @ solution[0] - right[0]) <= _RESIDUAL * terms).all():
            break
        residual = right - arithmetic.noisy_product(matrix, solution)
        solution = arithmetic.product(inverse, residual, solution)
    return solution


def solve_nonsingular(
    arithmetic: StochasticArithmetic, matrix: Real, right: Real, *, weights: Real
) -> Real:
    """Return ``matrix^-1 right`` for a matrix that theory says is nonsingular."""
    solution = right.copy()
    pivots = np.full(matrix.shape[1], -1)
    eliminate(arithmetic, matrix.copy(), solution, pivots=pivots, weights=weights)
    if (pivots < 0).any():
        raise undecidable()
    return solution[:, np.argsort(pivots)]


def undecidable() -> AccuracyError:
    """Return the error for rank decisions that contradict each other."""
    return AccuracyError(
        "the structure of the matrices cannot be told from rounding noise: rank decisions "
        "contradict each other. Pass a tol that matches the accuracy of the entries, or use "
        "coordinates that keep fast, slow and algebraic states apart."
    )
