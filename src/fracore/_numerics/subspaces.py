"""Subspaces in echelon form, and the staircase that finds the smallest invariant one.

Matrices are the samples of `stochastic` arithmetic, and a number counts only if it is `certain`.
That test is made entry by entry, so no choice of units can change it.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import qr

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.elimination.dense import GaussJordan, relative_spread
from fracore._numerics.stochastic import (
    DEFAULT_TOL,
    DecimalArithmetic,
    Samples,
    StochasticArithmetic,
    spread,
)

# The sign of a unit vector is set by its first entry above this, which rounding cannot flip.
_SIZEABLE = 1e-8


def transposed(samples: Real) -> Real:
    """Transpose each sample."""
    return samples.swapaxes(-1, -2)


class Echelon:
    """The span of some rows, kept in reduced echelon form: ``rows[:, :, pivots]`` is the identity.

    `pivot_spread` is the largest relative disagreement between the samples on any pivot.
    """

    def __init__(self, rows: Samples, pivots: Sequence[int] | Indices = ()) -> None:
        self.rows = rows
        self.pivots = np.array(pivots, dtype=np.intp)
        self.pivot_spread = 0.0
        in_decimals = rows.dtype == object
        self.arithmetic = DecimalArithmetic() if in_decimals else StochasticArithmetic(DEFAULT_TOL)

    @classmethod
    def empty(cls, like: Samples) -> "Echelon":
        """Return the zero subspace, for rows with the samples and the length of `like`."""
        return cls(like[:, :0])

    @classmethod
    def axes(cls, sample_count: int, chosen: Mask) -> "Echelon":
        """Return the span of the chosen coordinate axes."""
        rows = np.eye(len(chosen))[chosen]
        return cls(np.repeat(rows[None], sample_count, axis=0), np.flatnonzero(chosen))

    @property
    def size(self) -> int:
        """The dimension."""
        return len(self.pivots)

    @property
    def free(self) -> Indices:
        """The columns that hold no pivot."""
        return np.delete(np.arange(self.rows.shape[2]), self.pivots)

    @property
    def spread(self) -> float:
        """The largest disagreement between the samples, relative to the size of its row."""
        if not self.rows.size:
            return 0.0
        distance = spread(self.rows).max(axis=1)
        return float((distance / np.abs(self.rows[0]).max(axis=1)).max())

    def remainder(self, block: Samples) -> Samples:
        """Return what is left of some rows when their parts in the span are taken away."""
        free = self.free
        left = np.zeros_like(block)
        factors = -block[..., self.pivots]
        left[..., free] = self.arithmetic.product(factors, self.rows[..., free], block[..., free])
        return left

    def extend(self, block: Samples) -> Samples:
        """Add rows to the span, with complete pivoting, and return the new rows of the basis."""
        old = self.size
        for pivot in self.add_rows(block):
            self.pivot_spread = max(self.pivot_spread, relative_spread(pivot))
        return self.rows[:, old:]

    def add_rows(self, block: Samples, *, take_uncertain: bool = False) -> Iterator[Samples]:
        """Add rows one at a time, and yield each pivot.

        With `take_uncertain`, pivots that are not certain are taken once the others run out.
        """
        block = self.remainder(block)
        sizes = np.abs(block[0]).max(axis=1, initial=0)
        block = block[:, sizes > 0] / sizes[sizes > 0, None]
        matrix = np.concatenate([self.rows, block], axis=1)
        candidates = np.ones(matrix.shape[1:], bool)
        candidates[: self.size] = False
        steps = GaussJordan(self.arithmetic, matrix, candidates, inverting=False)
        basis = list(range(self.size))
        while True:
            position = steps.certain_pivot()
            if position is None and take_uncertain:
                position = steps.uncertain_pivot()
            if position is None:
                return
            row, column = position
            pivot = steps.step(row, column)
            basis.append(row)
            self.rows = matrix[:, basis]
            self.pivots = np.append(self.pivots, column)
            yield pivot

    def contains(self, block: Real, sizes: Real, tol: float) -> bool:
        """Tell whether rows, summed from terms of these sizes, lie in the span entry by entry."""
        rows = self.rows[0]
        remainder = block - block[:, self.pivots] @ rows
        terms = sizes + sizes[:, self.pivots] @ np.abs(rows)
        return bool((np.abs(remainder) <= tol * terms).all())

    def is_invariant(self, matrices: Sequence[Real], start: Real, groups: Mask, tol: float) -> bool:
        """Tell whether the span has the properties that `staircase` asks for, to within `tol`."""
        rows = self.rows[0]
        in_group_of_pivot = groups.T[self.pivots] @ groups
        if (rows * ~in_group_of_pivot).any():
            return False
        if not self.contains(start[0], np.abs(start[0]), tol):
            return False
        return all(
            self.contains(rows @ A[0].T, np.abs(rows) @ np.abs(A[0].T), tol) for A in matrices
        )

    def annihilator(self) -> "Echelon":
        """Return the rows w with ``w @ v = 0`` for every v of the span."""
        free = self.free
        rows = np.zeros((len(self.rows), free.size, self.rows.shape[2]))
        rows[:, np.arange(free.size), free] = 1
        rows[:, :, self.pivots] = 0.0 - transposed(self.rows[:, :, free])
        return Echelon(rows, free)


def staircase(matrices: Sequence[Real], start: Real, groups: Mask) -> Echelon:
    """Return the smallest invariant subspace of the matrices that holds the rows of `start`.

    Each stair applies the matrices to the vectors of the last one and eliminates those found
    before, so no power of a matrix is formed. The rows of `groups` partition the coordinates, and
    the subspace is a sum of parts that each lie within one group.
    """
    span = Echelon.empty(start)
    block = start
    while block.shape[1] and span.size < start.shape[2]:
        parts = np.concatenate([block * group for group in groups], axis=1)
        new = span.extend(parts)
        images = [span.arithmetic.product(new, transposed(A)) for A in matrices]
        block = np.concatenate(images, axis=1)
    return span


def orthonormal(columns: Real) -> Real:
    """Return an orthonormal basis of independent columns, accurate in small rows too.

    The first sizeable entry of each column is positive.
    """
    n, count = columns.shape
    if count in (0, n):
        return np.eye(n)[:, :count]
    columns = columns / np.abs(columns).max(axis=0)
    # Householder QR with column pivoting is accurate row by row if the largest rows come first.
    ranking = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    basis = np.empty((n, count))
    basis[ranking] = qr(columns[ranking], mode="economic", pivoting=True)[0]
    first_sizeable = np.argmax(np.abs(basis) > _SIZEABLE, axis=0)
    signs = np.sign(basis[first_sizeable, np.arange(count)])
    return np.asarray(basis * signs + 0.0)
