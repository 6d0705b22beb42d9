"""The input that is best at one instant: the least ``u' Q u - 2 v' u`` between bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError


@dataclass(frozen=True)
class Box:
    """The weight Q and the bounds of m inputs.

    The side of an input is -1 on its lower bound, 1 on its upper bound and 0 between them.
    """

    Q: Real
    low: Real
    high: Real

    @cached_property
    def root(self) -> Real:
        """The triangular L with ``Q = L L'``."""
        return np.asarray(np.linalg.cholesky(self.Q), float)

    @cached_property
    def diagonal(self) -> bool:
        """Whether each input can be clipped by itself."""
        return bool(np.count_nonzero(self.Q) == len(self.Q))

    @cached_property
    def bounded(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite([self.low, self.high]).any())

    @cached_property
    def open(self) -> bool:
        """Whether any bound is infinite."""
        return bool(np.isinf([self.low, self.high]).any())

    def affine(self, sides: Real) -> tuple[Real, Real]:
        """Return the (N, m, m) K and (N, m) c of ``u = K v + c``, for (N, m) sides."""
        free, identity = sides == 0, np.eye(len(self.Q))
        held = np.where(free, 0.0, np.where(sides < 0, self.low, self.high))
        if self.diagonal:
            return identity * (free / self.Q.diagonal())[:, None], held
        both = free[:, None] & free[:, :, None]
        gains = np.linalg.inv(np.where(both, self.Q, identity)) * both
        return gains, held - (gains @ (held @ self.Q)[:, :, None])[:, :, 0]

    def sides(self, v: Real) -> Real:
        """Return the sides of the best input for each row of v."""
        u = v / self.Q.diagonal() if self.diagonal else np.linalg.solve(self.Q, v.T).T
        sides = 1.0 * (u > self.high) - (u < self.low)
        if self.diagonal:
            return np.asarray(sides)
        open_rows = np.flatnonzero(sides.any(axis=1))
        for turn in range(100 + 50 * len(self.Q)):
            if not open_rows.size:
                return np.asarray(sides)
            now, pull = sides[open_rows], v[open_rows]
            gains, offsets = self.affine(now)
            u = (gains @ pull[:, :, None])[:, :, 0] + offsets
            noise = 1e-14 * (np.abs(pull) + np.abs(u) @ np.abs(self.Q))
            wanted = np.where(now * (pull - u @ self.Q) < -noise, 0.0, now)
            wanted += (now == 0) * (1.0 * (u > self.high) - (u < self.low))
            wrong = wanted != now
            # Changing every wrong side is quick but may cycle. Changing the first never does.
            change = wrong if turn < 5 else wrong & (wrong.cumsum(axis=1) == 1)
            sides[open_rows] = np.where(change, wanted, now)
            open_rows = open_rows[wrong.any(axis=1)]
        raise AccuracyError("the weight is too ill-conditioned to tell which bounds are active")

    def support(self, v: Real, noise: Real | float = 0.0) -> Real:
        """Return the largest ``v' u`` within the bounds; below `noise`, v times inf is 0."""
        bounds = np.where(v > 0, self.high, self.low)
        return np.asarray(
            (v * np.where(np.isinf(bounds) & (np.abs(v) <= noise), 0, bounds)).sum(-1)
        )
