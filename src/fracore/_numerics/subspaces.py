"""Subspaces in echelon form, and the staircase that finds the smallest invariant one.

Matrices are stacks, as in `_elimination`: layer 0 holds the data, and the other layers hold
disturbed copies. A number counts only if the layers agree on it. That test is made entry by
entry, so no choice of units can change it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic

# Floats, or Decimals where double precision is not enough.
Stack = NDArray[Any]

# A number counts if it is this many times its distance from each disturbed layer.
_MARGIN = 8


def certain(stack: Stack) -> Mask:
    """Tell which entries are clearly not zero."""
    return np.asarray(np.abs(stack[0]) > _MARGIN * np.abs(stack[1:] - stack[0]).max(axis=0))


def denoised(stack: Real) -> Real:
    """Return a stack with zeros in place of the entries that are not `certain`."""
    return np.where(certain(stack), stack, 0.0)


def clean_product(left: Real, right: Real) -> Real:
    """Return the `denoised` product of two stacks."""
    return denoised(StochasticArithmetic(DEFAULT_TOL).product(left, right))


def transposed(stack: Real) -> Real:
    """Transpose each layer."""
    return stack.swapaxes(-1, -2)


class Echelon:
    """The span of some rows, kept in reduced echelon form: ``rows[:, :, pivots]`` is the identity.

    `doubt` is the largest relative disagreement between the layers on any pivot.
    """

    def __init__(self, rows: Stack, pivots: Sequence[int] | Indices = ()) -> None:
        self.rows, self.pivots = rows, np.array(pivots, dtype=np.intp)
        self.doubt = 0.0
        self.arithmetic = StochasticArithmetic(DEFAULT_TOL)

    @classmethod
    def empty(cls, like: Stack) -> "Echelon":
        """Return the zero subspace, for rows with the layers and the length of `like`."""
        return cls(like[:, :0])

    @classmethod
    def axes(cls, layers: int, chosen: Mask) -> "Echelon":
        """Return the span of the chosen coordinate axes."""
        rows = np.eye(len(chosen))[chosen]
        return cls(np.repeat(rows[None], layers, axis=0), np.flatnonzero(chosen))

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
        """The largest disagreement between the layers, relative to the size of its row."""
        if not self.rows.size:
            return 0.0
        distance = np.abs(self.rows[1:] - self.rows[0]).max(axis=(0, 2))
        return float((distance / np.abs(self.rows[0]).max(axis=1)).max())

    def _less(self, first: Stack, left: Stack, right: Stack) -> Stack:
        """Return ``first - left @ right``."""
        if first.dtype == object:
            return np.asarray(first - left @ right)
        return self.arithmetic.product(-left, right, first)

    def remainder(self, block: Stack) -> Stack:
        """Return what is left of some rows when their parts in the span are taken away."""
        left, free = np.zeros_like(block), self.free
        left[..., free] = self._less(
            block[..., free], block[..., self.pivots], self.rows[..., free]
        )
        return left

    def extend(self, block: Stack) -> Stack:
        """Add rows to the span, with complete pivoting, and return the new rows of the basis."""
        old = self.size
        for pivot in self.eliminate(block):
            self.doubt = max(self.doubt, float(np.abs(pivot / pivot[0] - 1).max()))
        return self.rows[:, old:]

    def eliminate(self, block: Stack, *, persist: bool = False) -> Iterator[Stack]:
        """Add rows one at a time, and yield each pivot. To `persist` is to take doubtful ones."""
        block = self.remainder(block)
        sizes = np.abs(block[0]).max(axis=1, initial=0)
        block = block[:, sizes > 0] / sizes[sizes > 0, None]
        while place := _choose_pivot(block, persist):
            i, j = place
            pivot = block[:, i, j]
            row = block[:, i, None] / pivot[:, None, None]
            self.pivots = np.append(self.pivots, j)
            both = np.concatenate([self.rows, np.delete(block, i, axis=1)], axis=1)
            free = self.free
            both[..., free] = self._less(both[..., free], both[..., [j]], row[..., free])
            both[..., j] = 0
            self.rows = np.concatenate([both[:, : self.size - 1], row], axis=1)
            block = both[:, self.size - 1 :]
            yield pivot

    def contains(self, block: Real, sizes: Real, tol: float) -> bool:
        """Tell whether rows, summed from terms of these sizes, lie in the span entry by entry."""
        rows = self.rows[0]
        left = block - block[:, self.pivots] @ rows
        return bool((np.abs(left) <= tol * (sizes + sizes[:, self.pivots] @ np.abs(rows))).all())

    def is_invariant(self, matrices: Sequence[Real], start: Real, groups: Mask, tol: float) -> bool:
        """Tell whether the span has the properties that `staircase` asks for, to within `tol`."""
        rows = self.rows[0]
        pairs = [(start[0], np.abs(start[0]))]
        pairs += [(rows @ A[0].T, np.abs(rows) @ np.abs(A[0].T)) for A in matrices]
        graded = not (rows * ~(groups.T[self.pivots] @ groups)).any()
        return graded and all(self.contains(block, sizes, tol) for block, sizes in pairs)

    def annihilator(self) -> "Echelon":
        """Return the rows w with ``w @ v = 0`` for every v of the span."""
        free = self.free
        rows = np.zeros((len(self.rows), free.size, self.rows.shape[2]))
        rows[:, np.arange(free.size), free] = 1
        rows[:, :, self.pivots] = 0.0 - transposed(self.rows[:, :, free])
        return Echelon(rows, free)


def _choose_pivot(block: Stack, persist: bool) -> tuple[int, int] | None:
    """Return the place of the largest entry that is certain, if there is one."""
    if not block.size:
        return None
    merit = np.abs(block[0])
    i, j = divmod(int(merit.argmax()), merit.shape[1])
    if certain(block[:, i, j, None]):
        return i, j
    if (sure := certain(block)).any():
        i, j = divmod(int(np.where(sure, merit, 0).argmax()), merit.shape[1])
        return i, j
    return (i, j) if persist and block[:, i, j].all() else None


def staircase(matrices: Sequence[Real], start: Real, groups: Mask) -> Echelon:
    """Return the smallest subspace that holds the rows of `start` and that each matrix keeps.

    Each stair applies the matrices to the vectors of the last one and eliminates those found
    before, so no power of a matrix is formed. The rows of `groups` partition the coordinates, and
    the subspace is a sum of parts that each lie within one group.
    """
    span, block = Echelon.empty(start), start
    while block.shape[1] and span.size < start.shape[2]:
        parts = np.concatenate([block * group for group in groups], axis=1)
        new = span.extend(parts)
        block = np.concatenate([span.arithmetic.product(new, transposed(A)) for A in matrices], 1)
    return span


def orthonormal(columns: Real) -> Real:
    """Return an orthonormal basis of independent columns, accurate in small rows too.

    The first sizeable entry of each column is positive.
    """
    n, count = columns.shape
    if count in (0, n):
        return np.eye(n)[:, :count]
    columns = columns / np.abs(columns).max(axis=0)
    ranking = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    basis = np.empty((n, count))
    basis[ranking] = qr(columns[ranking], mode="economic", pivoting=True)[0]
    signs = np.sign(basis[np.argmax(np.abs(basis) > 1e-8, axis=0), np.arange(count)])
    return np.asarray(basis * signs + 0.0)
