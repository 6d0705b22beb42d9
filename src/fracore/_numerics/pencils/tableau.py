"""The shuffle algorithm, for rows whose entries are sums of arbitrary real powers of s.

A shifted row is multiplied by a power of s.
"""

import bisect
import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError, UnsupportedError
from fracore._numerics.elimination.dense import eliminate, undecidable
from fracore._numerics.pencils.shuffle import ShuffledRows, normalized_rows
from fracore._numerics.stochastic import StochasticArithmetic, cleared, significant

# Unrelated orders can breed ever more powers. These bound the memory and the time spent.
_MAX_ENTRIES = 4e6
_MAX_WORK = 2e7
_WORK_PER_ROUND = 1e4


class Powers:
    """The powers of s met so far. Those that differ only by rounding are one."""

    def __init__(self, order: Real) -> None:
        self.resolution = 2.0**-43 * float(order.max(initial=0.0))
        self._known = [0.0]
        if order.size and order.min() < 1e3 * self.resolution:
            raise UnsupportedError(
                f"the orders {order.min()} and {order.max()} are too far apart: the smaller "
                "is lost in the rounding of sums of the larger"
            )

    def merge(self, power: float) -> float:
        """Return the known power that equals this one up to rounding, or learn it."""
        size = abs(power)
        place = bisect.bisect_left(self._known, size - self.resolution)
        if place == len(self._known) or self._known[place] > size + self.resolution:
            self._known.insert(place, size)
        return math.copysign(self._known[place], power) + 0.0

    def merge_all(self, powers: Real) -> Real:
        """Merge each of an array of powers."""
        return np.array([self.merge(power) for power in powers.tolist()])


class Tableau(ShuffledRows):
    """The rows of ``[H + T diag(s^-gaps), X]`` under row operations, for s -> inf.

    `lead` is the constant H. Column k of `rest` is the coefficient of
    ``s^levels[k]`` in column ``columns[k]``, where those from n on belong to X. With `record`,
    each row that loses its part in H is also kept, as it was then, below the n working rows,
    and only the constant term of X is followed. With `separate`, column weights for T, algebraic
    equations are first solved against each other, so that none ties more columns together than it
    must. `rounds` receives the powers by which rows were multiplied.
    """

    def __init__(
        self,
        H: Real,
        T: Real,
        gaps: Real,
        X: Real,
        powers: Powers,
        arithmetic: StochasticArithmetic,
        *,
        record: bool = False,
        separate: Real | None = None,
    ) -> None:
        super().__init__(arithmetic, arithmetic.sample(H), arithmetic.sample(np.hstack([T, X])))
        self.powers, self.record = powers, record
        self.levels = np.concatenate([-gaps, np.zeros(X.shape[1])])
        self.columns = np.arange(self.n + X.shape[1])
        self.rounds: list[list[float]] = []
        self._recorded_pivots = np.full(0, -1)
        self._separating_weights = separate
        self._gaps = gaps
        # The determinant has no term below this power, so it cannot be raised any further.
        self._room = math.fsum(gaps) + self.n * powers.resolution
        self._work = 0.0
        # With one order there are at most n rounds, and as many powers.
        self._limited = len(set(gaps.tolist()) - {0.0}) > 1

    def shift(self, rows: Indices) -> None:
        """Multiply these rows by powers of s, after recording them if that is wanted."""
        if self._separating_weights is not None:
            self._separate(rows, self._separating_weights)
        elif self.record:
            self.rest = np.concatenate([self.rest, self.rest[:, rows]], axis=1)
        self.rounds.append(self._raise(rows))
        self._room -= math.fsum(self.rounds[-1])
        if self._room < 0:
            raise undecidable()
        self._work += _WORK_PER_ROUND + self.rest[0].size
        if self._limited and self._work > _MAX_WORK:
            raise _too_many_terms()

    def terms(self, first: int, count: int) -> dict[float, Real]:
        """Return `count` columns from `first` on, as a map from powers to nonzero matrices."""
        values = cleared(self.rest[:, : self.n])
        wanted = (self.columns >= first) & (self.columns < first + count) & values.any(axis=0)
        return by_power(values[:, wanted], self.levels[wanted], self.columns[wanted] - first, count)

    def constraints(self) -> list[Real]:
        """Return the samples of the recorded rows of T and of X, for one gap and a square X."""
        recorded = self.rest[:, self.n :]
        samples = np.zeros((*recorded.shape[:2], 2 * self.n))
        samples[:, :, self.columns] = recorded
        return np.split(samples, 2, axis=2)

    def _separate(self, rows: Indices, weights: Real) -> None:
        """Record the algebraic rows, in reduced echelon form with the earlier ones."""
        n = self.n
        self.rest = np.concatenate([self.rest, self.rest[:, rows]], axis=1)
        self._recorded_pivots = np.append(self._recorded_pivots, np.full(rows.size, -1))
        inside = np.flatnonzero(self.columns < n)
        plain = inside[self.levels[inside] == -self._gaps[self.columns[inside]]]
        others = np.delete(np.arange(self.columns.size), plain)
        lead = np.zeros((len(self.rest), self._recorded_pivots.size, n))
        lead[:, :, self.columns[plain]] = self.rest[:, n:, plain]
        rest = self.rest[:, n:, others]
        eliminate(self.arithmetic, lead, rest, pivots=self._recorded_pivots, weights=weights)
        self.rest[:, n:, plain], self.rest[:, n:, others] = lead[:, :, self.columns[plain]], rest
        self.rest[:, rows] = self.rest[:, -rows.size :]

    def _raise(self, rows: Indices) -> list[float]:
        """Multiply each of these rows by the power of s that gives it a part in H again."""
        n, sample_count = self.n, len(self.rest)
        moved = self.rest[:, rows]
        if self.record:
            moved[:, :, self.columns >= n] = 0
        present = significant(moved) & (self.columns < n)
        if not present.any(axis=1).all():
            raise undecidable()
        shifts = -np.where(present, self.levels, -np.inf).max(axis=1)
        moved *= (self.columns >= n) | (self.levels <= -shifts[:, None])
        moved = normalized_rows(moved, (np.abs(moved[0]) * present).max(axis=1))

        self.rest[:, rows] = 0
        kept = self.rest[0].any(axis=0)
        keys = zip(self.levels[kept].tolist(), self.columns[kept].tolist(), strict=True)
        # H takes the first n places, so one assignment serves `lead` and `rest`.
        places = {(0.0, column): column for column in range(n)}
        places.update({key: n + place for place, key in enumerate(keys)})
        first_new = n + int(np.count_nonzero(kept))
        fresh: list[tuple[float, int]] = []
        moves = []
        for shift in sorted(set(shifts.tolist())):
            group = np.flatnonzero(shifts == shift)
            sources = np.flatnonzero(moved[0, group].any(axis=0))
            levels = self.levels[sources].tolist()
            raised = {level: self.powers.merge(level + shift) for level in sorted(set(levels))}
            targets = []
            for level, column in zip(levels, self.columns[sources].tolist(), strict=True):
                key = (raised[level], column)
                if key not in places:
                    places[key] = first_new + len(fresh)
                    fresh.append(key)
                targets.append(places[key])
            if len(set(targets)) < len(targets):
                raise undecidable()
            moves.append((group[:, None], sources, targets))

        width = first_new + len(fresh)
        if self._limited and self.rest.shape[1] * width > max(_MAX_ENTRIES, 16 * n * n):
            raise _too_many_terms()
        check_memory(8 * sample_count * self.rest.shape[1] * width, "the row reduction")
        whole = np.zeros((sample_count, self.rest.shape[1], width))
        whole[:, :, n:first_new] = self.rest[:, :, kept]
        for members, sources, targets in moves:
            whole[:, rows[members], targets] = moved[:, members, sources]
        self.lead[:, rows], self.rest = whole[:, rows, :n], whole[:, :, n:]
        self.levels = np.array(self.levels[kept].tolist() + [level for level, _ in fresh])
        self.columns = np.array(self.columns[kept].tolist() + [j for _, j in fresh], dtype=np.intp)
        return list(shifts.tolist())


def by_power(values: Real, levels: Real, columns: Indices, width: int) -> dict[float, Real]:
    """Sort columns into one matrix for each power, ascending. Zero matrices are left out."""
    terms = {}
    for level in sorted(set(levels.tolist())):
        chosen = levels == level
        matrix = np.zeros((len(values), width))
        matrix[:, columns[chosen]] += values[:, chosen]
        if matrix.any():
            terms[level + 0.0] = matrix
    return terms


def _too_many_terms() -> AccuracyError:
    return AccuracyError(
        "the row reduction of E diag(s^order) - A needs too many different powers of s. "
        "Algebraic equations tie together states of many orders, or of orders that are close "
        "but not equal; make those orders equal."
    )
