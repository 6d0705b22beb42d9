"""Gaussian elimination that tells zeros from rounding noise, entry by entry.

Every matrix is a stack. Layer 0 is the matrix itself. The other layers go through the same
steps with their data, and each operation, disturbed by relative amounts of about `tol`. An
entry is zero when some layer differs from it by as much as its own size. This is the idea of
Vignes's stochastic arithmetic. Unlike a threshold on singular values it does not depend on
units, and unlike a running error bound it does not grow faster than the error does. The
disturbances are a fixed sequence, so results are repeatable.
"""

import functools

import numpy as np
from scipy.linalg import lapack

from fracore._arguments.scalars import as_scalar
from fracore._arrays import EPS, Indices, Mask, Real, frozen
from fracore._errors import AccuracyError

DEFAULT_TOL = 32 * EPS
_LAYERS = 5
_POOL = 65537
_RESIDUAL = 64 * EPS
_CANCELLED = 2.0**-36
# From this many entries on, a step is limited by memory traffic and not by the interpreter.
_LARGE_STEP = 1500
_MANY_ENTRIES = 10_000


def as_tolerance(tol: float | None) -> float:
    """Read the relative uncertainty of the entries. Rounding sets a floor under it."""
    if tol is None:
        return DEFAULT_TOL
    value = as_scalar(tol, "tol")
    if not 0 <= value < 0.1:
        raise ValueError(f"tol must be at least 0 and below 0.1, got {value}")
    return max(value, 8 * EPS)


@functools.cache
def _disturbances() -> Real:
    return frozen(np.random.default_rng(0).standard_normal(_POOL))


def significant(stack: Real) -> Mask:
    """Tell which entries are larger than their distance from every disturbed layer."""
    mask: Mask = np.abs(stack[0]) > np.abs(stack[1:] - stack[0]).max(axis=0)
    return mask


def cleared(stack: Real) -> Real:
    """Return the matrix of a stack, with zeros in place of noise. An overflow stays visible."""
    matrix: Real = stack[0] * significant(stack) + 0.0
    return matrix


def _drop_cancelled(stack: Real, operands: Real) -> Real:
    """Zero, in place, the noise that is left where terms of these sizes have just cancelled.

    That keeps it from swamping small terms that come later. Other noise waits for a decision
    that needs it gone: an entry may be small by chance, and its error may cancel with others.
    """
    stack *= significant(stack) | (np.abs(stack[0]) > _CANCELLED * operands)
    return stack


class StochasticArithmetic:
    """The operations on stacks, for one calculation.

    `pivot_error` estimates the relative rounding error of the least certain pivot so far.
    """

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.pivot_error = 0.0
        self._factors = _disturbances()[:0]
        self._position = 0

    def disturb(self, stack: Real) -> Real:
        """Disturb all layers but the first, in place."""
        layers = stack[1:]
        if self._factors.size < 2 * layers.size:
            length = 4 * layers.size + 1021
            pool = _disturbances()
            pool = pool[:length] if length <= _POOL else np.resize(pool, length)
            self._factors = 1 + self.tol * pool
        start = self._position % (self._factors.size - layers.size + 1)
        self._position += layers.size + 1
        layers *= self._factors[start : start + layers.size].reshape(layers.shape)
        return stack

    def sample(self, matrix: Real) -> Real:
        """Return a new stack for a matrix of data."""
        return self.disturb(np.repeat(matrix[None], _LAYERS, axis=0))

    def product(self, left: Real, right: Real, plus: Real | float = 0.0) -> Real:
        """Return ``left @ right + plus``."""
        total = self.disturb(self.disturb(left.copy()) @ right) + plus
        return _drop_cancelled(total, np.abs(left[0]) @ np.abs(right[0]))

    def eliminate(self, lead: Real, rest: Real, pivots: Indices, weights: Real) -> None:
        """Bring `lead` to reduced echelon form in place, with the same row operations on `rest`.

        `pivots` holds each row's pivot column, or -1, and is updated. Rows that have a pivot
        already must be in that form among themselves. Rows left without one are zero in `lead`.
        `weights` are column scales, which guide the choice of pivots and nothing else.
        """
        old, new = (pivots >= 0).nonzero()[0], (pivots < 0).nonzero()[0]
        # Rows are measured before anything cancels, so that the most accurate one is the pivot.
        largest = (np.abs(lead[0]) * weights).max(axis=1, initial=0.0)
        if old.size and new.size:
            factors = -lead[:, new[:, None], pivots[old]]
            if factors[0].any():
                lead[:, new] = self.product(factors, lead[:, old], lead[:, new])
                lead[:, new[:, None], pivots[old]] = 0
                rest[:, new] = self.product(factors, rest[:, old], rest[:, new])

        row_weights = np.divide(pivots < 0, largest, out=np.zeros(len(pivots)), where=largest > 0)
        preference = row_weights[:, None] * weights
        if lead[0].size > _MANY_ENTRIES:
            # A pivot in a long row or column of a sparse matrix would fill all the rest.
            filled = lead[0] != 0
            preference /= np.outer(filled.sum(axis=1), filled.sum(axis=0)).clip(1)
        rows: list[int] = []
        before, merit = lead.copy(), np.abs(lead[0]) * preference
        while len(rows) < min(new.size, lead.shape[2] - old.size):
            row, column = divmod(int(merit.argmax()), lead.shape[2])
            if not merit[row, column] > 0:
                break
            value, *others = lead[:, row, column].tolist()
            doubt = max(abs(other / value - 1) for other in others)
            if not doubt < 1:
                # The best candidate is noise. Clearing them all at once bounds the retries.
                candidates = (preference > 0) & ~significant(lead)
                candidates[row, column] = True
                lead *= ~candidates
                merit = np.abs(lead[0]) * preference
                continue
            self.pivot_error = max(self.pivot_error, doubt * EPS / self.tol)
            touched = lead[0, :, column].nonzero()[0]
            self._exchange(lead, row, column)
            preference[row] = preference[:, column] = 0
            merit[touched] = np.abs(lead[0, touched]) * preference[touched]
            pivots[row] = column
            rows.append(row)
        if rows:
            chosen = np.array(rows)
            columns = pivots[chosen]
            inverse = lead[:, chosen[:, None], columns]
            # The pivot rows are solved for, and then substituted into the others.
            whole = np.concatenate([before, rest], axis=2)
            factors = before[:, :, columns]
            whole[:, :, columns] = 0
            solved = self._solve_refined(factors[:, chosen], inverse, whole[:, chosen])
            if chosen.size < len(pivots):
                factors[:, chosen] = 0
                whole = self.product(-factors, solved, whole)
            whole[:, chosen] = solved
            lead[:], rest[:] = whole[:, :, : lead.shape[2]], whole[:, :, lead.shape[2] :]
            lead[:, pivots < 0] = 0
            lead[:, chosen, columns] = 1

    def _solve_refined(self, matrix: Real, inverse: Real, right: Real) -> Real:
        """Return ``inverse @ right``, refined until its residual is small in every entry.

        No choice of pivots does that by itself when the entries span many decades.
        """
        solution = self.product(inverse, right)
        for _ in range(2):
            sizes = np.abs(matrix[0]) @ np.abs(solution[0])
            if (np.abs(matrix[0] @ solution[0] - right[0]) <= _RESIDUAL * sizes).all():
                break
            residual = right - self.disturb(self.disturb(matrix.copy()) @ solution)
            solution = self.product(inverse, residual, solution)
        return solution

    def _exchange(self, lead: Real, row: int, column: int) -> None:
        """Do one Gauss-Jordan step, and keep the row operations in the column that it frees."""
        factors = lead[:, :, column, None].copy()
        source = lead[:, row]
        lead[:, :, column] = 0
        source[:, column] = 1
        source /= factors[:, row]
        factors[:, row] = 0
        touched = factors[0].nonzero()[0]
        if touched.size == 0:
            return
        if lead[0].size < _LARGE_STEP:
            change = self.disturb(factors * source[:, None])
            lead -= change
            _drop_cancelled(lead, np.abs(change[0]))
            return
        filled = source[0].nonzero()[0]
        if 8 * touched.size * filled.size > lead[0].size:
            # Exact cancellation is rare in a dense matrix, and looking for it costs the most.
            lead -= self.disturb(factors * source[:, None])
            return
        block = (slice(None), touched[:, None], filled)
        change = self.disturb(factors[:, touched] * source[:, None, filled])
        lead[block] = _drop_cancelled(lead[block] - change, np.abs(change[0]))

    def solve(self, matrix: Real, right: Real, weights: Real) -> Real:
        """Return ``matrix^-1 right`` for a matrix that theory says is nonsingular."""
        lead, rest, pivots = matrix.copy(), right.copy(), np.full(matrix.shape[1], -1)
        self.eliminate(lead, rest, pivots, weights)
        if (pivots < 0).any():
            raise undecidable()
        return rest[:, np.argsort(pivots)]


def undecidable() -> AccuracyError:
    """Return the error for rank decisions that contradict each other."""
    return AccuracyError(
        "the structure of the matrices cannot be told from rounding noise: rank decisions "
        "contradict each other. Pass a tol that matches the accuracy of the entries, or use "
        "coordinates that keep fast, slow and algebraic states apart."
    )


def invert(matrix: Real, sizes: Real, limit: float) -> tuple[Real, Real] | None:
    """Invert a matrix by LAPACK if its condition, entry by entry, is below `limit`.

    `sizes` bounds the entries before any cancellation. Returns the inverse X and a matrix K
    such that relative changes d of the data move a solution Y by at most ``d K abs(Y)``. The
    condition is the spectral radius of K, which no scaling of rows or columns changes.
    """
    n = len(matrix)
    largest = sizes.max(axis=1, keepdims=True)
    if not 1e-300 < largest.min() <= largest.max() < np.inf:
        return None
    scale = np.ldexp(1.0, -np.frexp(largest)[1])
    factors, swaps, singular = lapack.dgetrf(matrix * scale)
    if singular:
        return None
    inverse: Real = lapack.dgetri(factors, swaps)[0]
    # Fill-in puts rounding errors where the data has exact zeros.
    upper = np.abs(factors)
    lower = upper * (np.arange(n)[:, None] > np.arange(n))
    upper -= lower
    fill = lapack.dlaswp(lower @ upper + upper, swaps, inc=-1)
    growth: Real = np.abs(inverse) @ np.maximum(sizes * scale, fill)
    # The spectral radius lies between the largest diagonal entry and max(K v / v), for any v > 0.
    if not growth.diagonal().max() < limit:
        return None
    vector = np.ones(n)
    for _ in range(8):
        image = growth @ vector
        if (image < limit * vector).all():
            return inverse * scale.T, growth
        vector = image / image.max()
    return None
