"""The solution of a tableau at complex frequencies, by sparse LU factors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Indices, Real, without_float_warnings
from fracore._numerics.elimination.sparse import Row
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix, Entries
from fracore._resolvent.power_sums import powers_of
from fracore._resolvent.shared_pivots import MOST_ENTRIES, SharedPivots, sparse_factors
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Signal

# Many small systems are factored as one block-diagonal matrix with about this many rows.
_ROWS_AT_ONCE = 20_000
_POINTS_WORTH_SHARING = 8
_MOST_REFINEMENTS = 6
_SETTLED, _DOUBTFUL, _UNDERFLOW = 1e-13, 1e-11, 1e-310
# An output this far below the largest voltage, or current, in the circuit is judged by that level.
_NEGLIGIBLE = 1e-8

Found = tuple[Complex, Real, Real]
"""(K, p, q) values and errors, and the (K, 2, q) largest voltage and current."""


class Solution(NamedTuple):
    """(K, p, q) values, their errors, which are inf at a pole, and the sizes to judge those by."""

    values: Complex
    errors: Real
    sizes: Real


def _coordinates(rows: Sequence[Row]) -> tuple[Indices, Indices, Real]:
    """Return the row, the column and the value of each entry."""
    numbers = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    columns = np.array([column for row in rows for column in row], np.intp)
    return numbers, columns, np.array([float(value) for row in rows for value in row.values()])


def _sizes(found: Found, signals: Sequence[Signal]) -> Real:
    """Return the size by which each value is judged."""
    levels = found[2][:, [int(signal.branch is not None) for signal in signals]]
    return np.asarray(np.maximum(np.abs(found[0]), _NEGLIGIBLE * levels))


class Phasors:
    """The tableau with ``s^order x`` for each rate."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, self.size = tableau, tableau.states.stop
        self._whole = rows, columns, values = _coordinates(tableau.rows)
        inside, count = columns < tableau.rates.stop, len(tableau.rates)
        rows, columns, values = rows[inside], columns[inside], values[inside]
        is_rate = columns >= self.size
        # Each entry's place in a list of the distinct orders that starts with 0.
        self._orders, places = np.unique(np.append(tableau.order, 0.0), return_inverse=True)
        kinds = places[np.where(is_rate, columns - self.size, count)]
        entries = Entries(rows, columns - count * is_rate, kinds, values)
        self._matrix = CharacteristicMatrix(self.size, entries)
        nodes = len(tableau.voltages)
        self._meshed = tableau.meshed
        self._groups = np.repeat(np.arange(3), [nodes, len(tableau.currents), count])

    def _times(self, part: range, x: Complex) -> Complex:
        """Return some columns of the tableau times an x that has a row for each."""
        rows, columns, values = self._whole
        chosen = (columns >= part.start) & (columns < part.stop)
        out = np.zeros((self.size, *x.shape[1:]), complex)
        np.add.at(out, rows[chosen], (values[chosen] * x[columns[chosen] - part.start].T).T)
        return out

    def _ends(self, signals: Sequence[Signal]) -> Indices:
        """Return the two unknowns whose difference each signal is, with -1 for zero."""
        rows, columns, signs = _coordinates([self.tableau.form(signal) for signal in signals])
        ends = np.full((len(signals), 2), -1, np.intp)
        ends[rows, (signs < 0).astype(int)] = columns
        return ends

    def injecting(self, signals: Sequence[Signal]) -> Complex:
        """Return the right-hand sides (size, p) that drive each signal where it is read.

        That works because a tableau's rows are numbered like its columns.
        """
        rhs = np.zeros((self.size + 1, len(signals)), complex)
        rhs[self._ends(signals).T, np.arange(len(signals))] = [[1], [-1]]
        return rhs[:-1]

    def driving(self, inputs: Complex) -> Complex:
        """Return the right-hand sides (size, q) for q sets of values (m, q) of the sources."""
        return self._times(self.tableau.inputs, -inputs)

    def releasing(self, x0: Real, s: Complex) -> Complex:
        """Return the right-hand sides (K, size, 1) of an initial state at K points."""
        terms = x0[:, None] * s ** (self.tableau.order[:, None] - 1)
        return self._times(self.tableau.rates, terms).T[:, :, None]

    @without_float_warnings
    def solve(self, s: Complex, rhs: Complex, signals: Sequence[Signal]) -> Solution:
        """Return p signals at K points, for a right-hand side that is (size, q) or (K, size, q)."""
        shape, ends = (len(s), len(signals), rhs.shape[-1]), self._ends(signals)
        check_memory(12.0 * math.prod(shape), "the sweep")
        found = np.zeros(shape, complex), np.zeros(shape), np.zeros((len(s), 2, shape[2]))
        if self.size:
            left = self._fill_alike(found, s, rhs, ends)
            rhs = np.broadcast_to(rhs, (len(s), *rhs.shape[-2:]))
            self._fill_each(found, s, rhs, ends, left)
            excess = found[1][left] - _DOUBTFUL * _sizes(found, signals)[left]
            for k in left[((excess > 0) & np.isfinite(excess)).any(axis=(1, 2))]:
                self._improve(found, s, rhs, ends, k)
        found[1][np.isnan(found[1])] = np.inf
        return Solution(*found[:2], _sizes(found, signals))

    def _sharing(self, point: complex) -> SharedPivots | None:
        """Return the pivots of one point, unless it is a pole or its factors are too large."""
        matrix = self._matrix.block_diagonal(self._factors(np.array([point])))
        lu = None if matrix is None else sparse_factors(matrix, nodal=self._meshed)
        if lu is None or lu.nnz > MOST_ENTRIES:
            return None
        return SharedPivots(self._matrix, lu, self._groups)

    def _improve(self, out: Found, s: Complex, rhs: Complex, ends: Indices, k: int) -> None:
        """Solve at one point again, in twice the precision, and keep whatever gains by that."""
        if pivots := self._sharing(s[k]):
            values, errors, _ = pivots.solve(self._factors(s[[k]]), rhs[[k]], ends)
            better, gap = errors[0] < out[1][k], np.abs(values[0] - out[0][k])
            out[0][k, better] = values[0, better]
            # Sums that happen to be exact lose nothing, and then the two precisions agree.
            out[1][k] = np.fmin(np.fmin(out[1][k], errors[0]), 4 * gap)

    def _fill_alike(self, out: Found, s: Complex, rhs: Complex, ends: Indices) -> Indices:
        """Solve where one point's pivots serve others to full precision, and return the rest."""
        left, share = np.argsort(np.abs(s), kind="stable"), 1 / 2
        while len(left) >= _POINTS_WORTH_SHARING and out[0].size:
            if not (pivots := self._sharing(s[left[int(share * len(left))]])):
                break
            found = pivots.solve(
                self._factors(s[left]), rhs[left] if rhs.ndim > 2 else rhs[None], ends
            )
            done = (found[1] <= _SETTLED * np.abs(found[0]) + _UNDERFLOW).all(axis=(1, 2))
            for whole, part in zip(out, found, strict=True):
                whole[left[done]] = part[done]
            # What is left often lies at both ends, so the next pivots come from one of them.
            left, share = left[~done], 1 / 4
            if done.mean() < 1 / 4:
                break
        return left

    def _fill_each(
        self, out: Found, s: Complex, rhs: Complex, ends: Indices, points: Indices
    ) -> None:
        """Solve at some points, each with its own pivots. The error is inf at a pole."""
        step = max(1, _ROWS_AT_ONCE // max(1, self.size * rhs.shape[2]))
        parts = [points[k : k + step] for k in range(0, len(points), step)]
        while parts:
            some = parts.pop()
            if (found := self._solve_some(s[some], rhs[some], ends)) is not None:
                for whole, part in zip(out, found, strict=True):
                    whole[some] = part
            elif len(some) > 1:
                parts += np.array_split(some, 2)
            else:
                out[1][some] = np.inf

    def _factors(self, s: Complex) -> Complex:
        return powers_of(s, self._orders)

    def _solve_some(self, s: Complex, rhs: Complex, ends: Indices) -> Found | None:
        """Solve at all of some points, or return None if one is a pole."""
        if (matrix := self._matrix.block_diagonal(self._factors(s))) is None:
            return None
        found = self._refined(matrix, rhs, ends, nodal=True) if self._meshed else None
        return found or self._refined(matrix, rhs, ends, nodal=False)

    def _refined(self, matrix: Any, rhs: Complex, ends: Indices, *, nodal: bool) -> Found | None:
        """Factor, solve and refine. `nodal` is less stable, and gives None unless it settles."""
        (count, _, q), total = rhs.shape, matrix.shape[0]
        if (factors := sparse_factors(matrix, nodal=nodal)) is None:
            return None

        def read(x: Any) -> Complex:
            padded = np.concatenate([x.reshape(count, self.size, q), np.zeros((count, 1, q))], 1)
            return np.asarray(padded[:, ends[:, 0]] - padded[:, ends[:, 1]], complex)

        # Where long doubles are wider, refinement also resolves the small drop across a wire.
        wide, right = matrix.astype(np.clongdouble), rhs.reshape(total, q).astype(complex)
        x = factors.solve(right).astype(np.clongdouble)
        for _ in range(_MOST_REFINEMENTS):
            change = factors.solve((right - wide @ x).astype(complex))
            x += change
            values, errors = read(x), np.abs(read(change))
            if (errors <= _SETTLED * np.abs(values)).all():
                break
        sizes = np.abs(x.astype(complex)).reshape(count, self.size, q)
        if nodal:
            floor = _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
            terms = abs(matrix) @ (sizes + floor).reshape(total, q) + np.abs(right)
            solves = (np.abs(right - wide @ x) <= 1e-13 * terms).all()
            if not (solves and (errors <= 1e-11 * (np.abs(values) + floor)).all()):
                return None
        # Refinement also settles once the residual is lost in its own rounding.
        rounding = float(np.finfo(np.longdouble).eps) * (abs(matrix) @ sizes.reshape(total, q))
        errors += np.abs(
            read(factors.solve(rounding * generic_numbers(2 * total).view(complex)[:, None]))
        )
        parts = self.tableau.voltages, self.tableau.currents
        levels = [sizes[:, part.start : part.stop].max(axis=1, initial=0.0) for part in parts]
        return values, errors, np.stack(levels, axis=1)
