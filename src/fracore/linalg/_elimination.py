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

from fracore._arrays import EPS, Indices, Real, as_scalar, frozen
from fracore._errors import AccuracyError

DEFAULT_TOL = 64 * EPS
_LAYERS = 5
_POOL = 65537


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


def spread(stack: Real) -> Real:
    """Return how far the disturbed layers are from the matrix, entry by entry."""
    distance: Real = np.abs(stack[1:] - stack[0]).max(axis=0)
    return distance


def clear(stack: Real) -> Real:
    """Set the entries that are noise to zero, in place."""
    stack *= np.abs(stack[0]) > spread(stack)
    return stack


class Arithmetic:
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

    def stack(self, matrix: Real) -> Real:
        """Return a new stack for a matrix of data."""
        return self.disturb(np.repeat(matrix[None], _LAYERS, axis=0))

    def product(self, left: Real, right: Real, plus: Real | float = 0.0) -> Real:
        """Return ``left @ right + plus``, cleared of noise."""
        return clear(self.disturb(self.disturb(left.copy()) @ right) + plus)

    def eliminate(self, lead: Real, rest: Real, pivots: Indices, weights: Real) -> None:
        """Bring `lead` to reduced echelon form in place, with the same row operations on `rest`.

        `pivots` holds each row's pivot column, or -1, and is updated. Rows that have a pivot
        already must be in that form among themselves. Rows left without one are zero in `lead`.
        `weights` are column scales, which guide the choice of pivots and nothing else.
        """
        old, new = np.flatnonzero(pivots >= 0), np.flatnonzero(pivots < 0)
        if old.size and new.size:
            factors = -lead[:, new[:, None], pivots[old]]
            if factors[0].any():
                lead[:, new] = self.product(factors, lead[:, old], lead[:, new])
                lead[:, new[:, None], pivots[old]] = 0
                rest[:, new] = self.product(factors, rest[:, old], rest[:, new])

        largest = (np.abs(lead[0]) * weights).max(axis=1, initial=0.0)
        row_weights = np.divide(pivots < 0, largest, out=np.zeros(len(pivots)), where=largest > 0)
        preference = row_weights[:, None] * weights
        rows = []
        for _ in range(min(new.size, lead.shape[2] - old.size)):
            merit = np.abs(lead[0]) * preference
            row, column = divmod(int(merit.argmax()), lead.shape[2])
            if merit[row, column] == 0:
                break
            self._exchange(lead, row, column)
            preference[row] = preference[:, column] = 0
            pivots[row] = column
            rows.append(row)
        if rows:
            columns, sources = pivots[rows], rest[:, rows]
            rest[:, rows] = 0
            rest[:] = self.product(lead[:, :, columns], sources, rest)
            lead[:, :, columns] = 0
            lead[:, rows, columns] = 1

    def _exchange(self, lead: Real, row: int, column: int) -> None:
        """Do one Gauss-Jordan step, and keep the row operations in the column that it frees."""
        pivot = lead[:, row, column].copy()
        value, *others = pivot.tolist()
        doubt = max(abs(other / value - 1) for other in others)
        self.pivot_error = max(self.pivot_error, doubt * EPS / self.tol)
        lead[:, row, column] = 1
        lead[:, row] /= pivot[:, None]
        lead[:, row, column] = 0
        touched = lead[0, :, column].nonzero()[0]
        factors = lead[:, touched, column]
        lead[:, :, column] = 0
        lead[:, row, column] = 1 / pivot
        if touched.size:
            change = self.disturb(factors[:, :, None] * lead[:, None, row])
            lead[:, touched] = clear(np.subtract(lead[:, touched], change, out=change))

    def solve(self, matrix: Real, right: Real, weights: Real) -> Real:
        """Return ``matrix^-1 right`` for a matrix that theory says is nonsingular."""
        lead, rest, pivots = matrix.copy(), right.copy(), np.full(matrix.shape[1], -1)
        self.eliminate(lead, rest, pivots, weights)
        if (pivots < 0).any():
            raise undecidable()
        return rest[:, np.argsort(pivots)]

    def kernel(self, matrix: Real, weights: Real) -> tuple[Real, Indices]:
        """Return a basis of the kernel of independent rows, and where it holds the identity."""
        _, count, n = matrix.shape
        lead, pivots = matrix.copy(), np.full(count, -1)
        self.eliminate(lead, np.zeros((_LAYERS, count, 0)), pivots, weights)
        if (pivots < 0).any():
            raise undecidable()
        free = np.delete(np.arange(n), pivots)
        basis = np.zeros((_LAYERS, n, free.size))
        basis[:, free, np.arange(free.size)] = 1
        basis[:, pivots] = -lead[:, :, free]
        return basis, free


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
    lower = np.tril(upper, -1)
    upper -= lower
    fill = lapack.dlaswp(lower @ upper + upper, swaps, inc=-1)
    growth: Real = np.abs(inverse) @ np.maximum(sizes * scale, fill)
    # For any positive vector v, max(K v / v) bounds the spectral radius from above.
    vector = np.ones(n)
    for _ in range(8):
        image = growth @ vector
        if (image < limit * vector).all():
            return inverse * scale.T, growth
        vector = image / image.max()
    return None
