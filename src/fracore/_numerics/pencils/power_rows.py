"""The shuffle algorithm, for rows whose entries are sums of arbitrary real powers of s.

It extends Luenberger's algorithm, which is in `shuffle`. A row that has lost its leading part is
multiplied by the power of s that lifts its highest remaining term to ``s^0``.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError, UnsupportedError
from fracore._numerics.elimination.dense import eliminate, undecidable
from fracore._numerics.pencils.shuffle import ShuffledRows, normalized_rows
from fracore._numerics.stochastic import StochasticArithmetic, cleared, significant

# Powers that differ by less than this share of the highest order are equal but for rounding.
_RESOLUTION = 2.0**-43
# The lowest order must be this many times that difference.
_ORDER_MARGIN = 1e3

# Unrelated orders can give ever more powers. These bound the memory and the time spent, in entries
# of `rest`. A large system may always have `_MAX_SQUARE_BLOCKS` times n^2 entries.
_MAX_ENTRIES = 4e6
_MAX_SQUARE_BLOCKS = 16
_MAX_WORK = 2e7
_WORK_PER_ROUND = 1e4


class Powers:
    """The powers of s met so far. Those that differ only by rounding are one."""

    def __init__(self, order: Real) -> None:
        self.resolution = _RESOLUTION * float(order.max(initial=0.0))
        self._known = [0.0]
        if order.size and order.min() < _ORDER_MARGIN * self.resolution:
            raise UnsupportedError(
                f"the orders {order.min()} and {order.max()} are too far apart: the smaller "
                "is lost in the rounding of sums of the larger"
            )

    def merge(self, power: float) -> float:
        """Return the known power that equals this one up to rounding, or learn it."""
        size = abs(power)
        index = bisect.bisect_left(self._known, size - self.resolution)
        if index == len(self._known) or self._known[index] > size + self.resolution:
            self._known.insert(index, size)
        # Adding 0.0 turns -0.0 into 0.0.
        return math.copysign(self._known[index], power) + 0.0

    def merge_all(self, powers: Real) -> Real:
        """Merge each of an array of powers."""
        return np.array([self.merge(power) for power in powers.tolist()])


class _Move(NamedTuple):
    """Where the entries of some rows go when those rows are multiplied by one power of s."""

    members: Indices
    sources: Indices
    targets: list[int]


class PowerRows(ShuffledRows):
    """The rows of ``[H + T diag(s^-gaps), X]`` under row operations, for s -> inf.

    This is a pencil whose columns are divided by their highest powers of s, so `gaps` are the
    distances to their other powers. A column of T whose gap is 0 must be zero. X, which is B or the
    identity, follows the row operations.

    `lead` is the constant H. `rest` has one column for each term that occurs: its column k is the
    coefficient of ``s^exponents[k]`` in column ``columns[k]`` of ``[T, X]``. `rounds` receives the
    powers by which rows were multiplied.

    With `record`, each row that loses its part in H is also kept, as it was then, below the n
    working rows. Its part in X is then dropped, as the shift would make derivatives of it.

    `separating_weights` are pivot weights for the columns of T. With them, algebraic equations are
    recorded too, and solved against each other so that none ties more columns than it must.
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
        separating_weights: Real | None = None,
    ) -> None:
        super().__init__(arithmetic, arithmetic.sample(H), arithmetic.sample(np.hstack([T, X])))
        self.exponents = np.concatenate([-gaps, np.zeros(X.shape[1])])
        self.columns = np.arange(self.n + X.shape[1])
        self.rounds: list[list[float]] = []
        self._powers = powers
        self._gaps = gaps
        self._record = record
        self._recorded_pivots = np.full(0, -1)
        self._separating_weights = separating_weights
        # The determinant has no term below s^-sum(gaps), so all shifts together cannot exceed that.
        self._shift_left = math.fsum(gaps) + self.n * powers.resolution
        self._work = 0.0
        # With one order there are at most n rounds and as many powers, so no limits are needed.
        self._several_orders = len(set(gaps.tolist()) - {0.0}) > 1

    def shift(self, rows: Indices) -> None:
        """Multiply these rows by powers of s, after recording them if that is wanted."""
        if self._separating_weights is not None:
            self._separate(rows, self._separating_weights)
        elif self._record:
            self._append_copies(rows)
        taken, shifts = self._take_rows(rows)
        self._put_shifted(rows, taken, shifts)

        self.rounds.append(shifts.tolist())
        self._shift_left -= math.fsum(self.rounds[-1])
        if self._shift_left < 0:
            raise undecidable()
        self._work += _WORK_PER_ROUND + self.rest[0].size
        if self._several_orders and self._work > _MAX_WORK:
            raise _too_many_terms()

    def terms(self, first: int, count: int) -> dict[float, Real]:
        """Return `count` columns from `first` on, as a map from powers to nonzero matrices."""
        values = cleared(self.rest[:, : self.n])
        in_range = (self.columns >= first) & (self.columns < first + count)
        wanted = in_range & values.any(axis=0)
        return by_power(
            values[:, wanted],
            powers=self.exponents[wanted],
            columns=self.columns[wanted] - first,
            width=count,
        )

    def constraints(self) -> list[Real]:
        """Return the samples of the recorded rows of T and X. It needs one gap and a square X."""
        recorded = self.rest[:, self.n :]
        samples = np.zeros((*recorded.shape[:2], 2 * self.n))
        samples[:, :, self.columns] = recorded
        return np.split(samples, 2, axis=2)

    def _append_copies(self, rows: Indices) -> None:
        self.rest = np.concatenate([self.rest, self.rest[:, rows]], axis=1)

    def _separate(self, rows: Indices, weights: Real) -> None:
        """Record the algebraic rows, in reduced echelon form with the earlier ones.

        An earlier record is a negative power of s times a combination of the working rows. So
        subtracting it is a row operation that tends to the identity as s grows, and it keeps both
        the solutions and the degree of the determinant.
        """
        n = self.n
        self._append_copies(rows)
        self._recorded_pivots = np.append(self._recorded_pivots, np.full(rows.size, -1))
        # Pivots lie only in the terms that T had from the start.
        in_T = np.flatnonzero(self.columns < n)
        original = in_T[self.exponents[in_T] == -self._gaps[self.columns[in_T]]]
        others = np.delete(np.arange(self.columns.size), original)

        lead = np.zeros((len(self.rest), self._recorded_pivots.size, n))
        lead[:, :, self.columns[original]] = self.rest[:, n:, original]
        rest = self.rest[:, n:, others]
        eliminate(self.arithmetic, lead, rest, pivots=self._recorded_pivots, weights=weights)
        self.rest[:, n:, original] = lead[:, :, self.columns[original]]
        self.rest[:, n:, others] = rest
        self.rest[:, rows] = self.rest[:, -rows.size :]

    def _take_rows(self, rows: Indices) -> tuple[Real, Real]:
        """Take rows out of `rest`. Return them, and the powers of s that give them a part in H."""
        in_X = self.columns >= self.n
        taken = self.rest[:, rows]
        if self._record:
            taken[:, :, in_X] = 0
        present = significant(taken) & ~in_X
        if not present.any(axis=1).all():
            raise undecidable()
        shifts = -np.where(present, self.exponents, -np.inf).max(axis=1)
        # In T, whatever lies above the highest significant term is noise.
        taken *= in_X | (self.exponents <= -shifts[:, None])
        sizes = (np.abs(taken[0]) * present).max(axis=1)
        self.rest[:, rows] = 0
        return normalized_rows(taken, sizes), shifts

    def _put_shifted(self, rows: Indices, taken: Real, shifts: Real) -> None:
        """Put rows back, each times ``s^shift``, with columns for just the terms that now occur."""
        n = self.n
        kept = self.rest[0].any(axis=0)
        # The terms of H come first, so that one assignment serves `lead` and `rest`.
        terms = [(0.0, column) for column in range(n)]
        terms += zip(self.exponents[kept].tolist(), self.columns[kept].tolist(), strict=True)
        first_new = len(terms)
        moves = self._plan_moves(taken[0], shifts, terms)

        sample_count, height, _ = self.rest.shape
        width = len(terms)
        if self._several_orders and height * width > max(_MAX_ENTRIES, _MAX_SQUARE_BLOCKS * n * n):
            raise _too_many_terms()
        check_memory(8 * sample_count * height * width, "the row reduction")
        both = np.zeros((sample_count, height, width))
        both[:, :, n:first_new] = self.rest[:, :, kept]
        for members, sources, targets in moves:
            both[:, rows[members], targets] = taken[:, members, sources]
        self.lead[:, rows] = both[:, rows, :n]
        self.rest = both[:, :, n:]
        self.exponents = np.array([exponent for exponent, _ in terms[n:]])
        self.columns = np.array([column for _, column in terms[n:]], dtype=np.intp)

    def _plan_moves(self, rows: Real, shifts: Real, terms: list[tuple[float, int]]) -> list[_Move]:
        """Return a move for each distinct shift of some plain rows.

        Its targets index `terms`, the pairs of an exponent and a column. New ones are appended.
        """
        index_of = {term: index for index, term in enumerate(terms)}
        moves = []
        for shift in sorted(set(shifts.tolist())):
            members = np.flatnonzero(shifts == shift)
            sources = np.flatnonzero(rows[members].any(axis=0))
            exponents = self.exponents[sources].tolist()
            raised = {each: self._powers.merge(each + shift) for each in sorted(set(exponents))}
            targets = []
            for exponent, column in zip(exponents, self.columns[sources].tolist(), strict=True):
                term = (raised[exponent], column)
                if term not in index_of:
                    index_of[term] = len(terms)
                    terms.append(term)
                targets.append(index_of[term])
            # Two powers that were distinct have merged.
            if len(set(targets)) < len(targets):
                raise undecidable()
            moves.append(_Move(members[:, None], sources, targets))
        return moves


def by_power(values: Real, *, powers: Real, columns: Indices, width: int) -> dict[float, Real]:
    """Sort columns into one matrix for each power, ascending. Zero matrices are left out."""
    terms = {}
    for power in sorted(set(powers.tolist())):
        chosen = powers == power
        matrix = np.zeros((len(values), width))
        matrix[:, columns[chosen]] += values[:, chosen]
        if matrix.any():
            terms[power + 0.0] = matrix
    return terms


def _too_many_terms() -> AccuracyError:
    return AccuracyError(
        "the row reduction of E diag(s^order) - A needs too many different powers of s. "
        "Algebraic equations tie together states of many orders, or of orders that are close "
        "but not equal; make those orders equal."
    )
