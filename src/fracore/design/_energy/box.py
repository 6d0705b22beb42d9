"""The input that is best at one instant: the least ``u' Q u - 2 v' u`` between bounds.

For a diagonal Q that is a clip. Otherwise the active bounds are found by block principal pivoting,
which falls back on Murty's least-index rule.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError

# Changing every wrong side at once is quick but may cycle, so it is tried only this often.
_BLOCK_PIVOTS = 5
_MOST_PIVOTS, _MOST_PIVOTS_PER_INPUT = 100, 50
# An input leaves its bound only if the gradient there exceeds this share of its terms.
_GRADIENT_NOISE = 1e-14


@dataclass(frozen=True)
class Box:
    """The weight Q and the bounds of m inputs.

    The side of an input is -1 on its lower bound, 1 on its upper bound and 0 between them.
    """

    Q: Real
    low: Real
    high: Real

    @cached_property
    def cholesky(self) -> Real:
        """The triangular L with ``Q = L L'``."""
        return np.asarray(np.linalg.cholesky(self.Q), float)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether Q is diagonal, so that each input can be clipped by itself."""
        return bool(np.count_nonzero(self.Q) == len(self.Q))

    @cached_property
    def has_finite_bound(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite([self.low, self.high]).any())

    @cached_property
    def has_infinite_bound(self) -> bool:
        """Whether any bound is infinite."""
        return bool(np.isinf([self.low, self.high]).any())

    def largest_finite_bound(self, *, at_least: float) -> float:
        """Return the largest finite bound in absolute value, or 1 if the result would be 0."""
        bounds = np.abs([self.low, self.high])
        return float(bounds[np.isfinite(bounds)].max(initial=at_least)) or 1.0

    def capped(self, cap: Real | float) -> "Box":
        """Return the box with no bound larger than `cap` in absolute value."""
        return Box(self.Q, np.maximum(self.low, -cap), np.minimum(self.high, cap))

    def affine(self, sides: Real) -> tuple[Real, Real]:
        """Return the (N, m, m) K and (N, m) c of ``u = K v + c``, for (N, m) sides."""
        identity = np.eye(len(self.Q))
        free = sides == 0
        held = np.where(free, 0.0, np.where(sides < 0, self.low, self.high))
        if self.is_diagonal:
            return identity * (free / self.Q.diagonal())[:, None], held
        both_free = free[:, None] & free[:, :, None]
        gains = np.linalg.inv(np.where(both_free, self.Q, identity)) * both_free
        return gains, held - (gains @ (held @ self.Q)[:, :, None])[:, :, 0]

    def sides(self, v: Real) -> Real:
        """Return the sides of the best input for each row of v."""
        if self.is_diagonal:
            return self._violated(v / self.Q.diagonal())
        sides = self._violated(np.asarray(np.linalg.solve(self.Q, v.T).T, float))
        unsettled = np.flatnonzero(sides.any(axis=1))
        for pivot in range(_MOST_PIVOTS + _MOST_PIVOTS_PER_INPUT * len(self.Q)):
            if not unsettled.size:
                return sides
            present = sides[unsettled]
            wanted = self._wanted_sides(v[unsettled], present)
            wrong = wanted != present
            # Changing only the first wrong side never cycles.
            change = wrong if pivot < _BLOCK_PIVOTS else wrong & (wrong.cumsum(axis=1) == 1)
            sides[unsettled] = np.where(change, wanted, present)
            unsettled = unsettled[wrong.any(axis=1)]
        raise AccuracyError("the weight is too ill-conditioned to tell which bounds are active")

    def _violated(self, u: Real) -> Real:
        """Return the side of the bound that each input is beyond, or 0."""
        sides: Real = np.subtract(u > self.high, u < self.low, dtype=float)
        return sides

    def _wanted_sides(self, v: Real, sides: Real) -> Real:
        """Hold the free inputs that are beyond a bound, and free those that would move inwards."""
        gains, offsets = self.affine(sides)
        u = (gains @ v[:, :, None])[:, :, 0] + offsets
        noise = _GRADIENT_NOISE * (np.abs(v) + np.abs(u) @ np.abs(self.Q))
        moves_inwards = sides * (v - u @ self.Q) < -noise
        return np.where(sides == 0, self._violated(u), np.where(moves_inwards, 0.0, sides))

    def support(self, v: Real, noise: Real | float = 0.0) -> Real:
        """Return the largest ``v' u`` within the bounds; below `noise`, v times inf is 0."""
        bounds = np.where(v > 0, self.high, self.low)
        negligible = np.isinf(bounds) & (np.abs(v) <= noise)
        return np.asarray((v * np.where(negligible, 0, bounds)).sum(-1))
