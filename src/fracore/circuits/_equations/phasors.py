"""The solution of a tableau at complex frequencies, by sparse LU factors and iterative refinement.

A sweep has three stages, each for the points that the one before left inaccurate:

1. Many points share the pivots of one, which lets a kernel solve them together.
2. Each point gets its own pivots.
3. A point is solved once more, with residuals in twice the precision.

Shapes are given for K points, p signals and q right-hand sides.
"""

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
from fracore.circuits._equations.elimination import ONE
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Signal

# Many small systems are factored as one block-diagonal matrix with about this many rows.
_ROWS_AT_ONCE = 20_000
# Shared pivots are tried for at least so many points, and again if they served this share of them.
_LEAST_POINTS_TO_SHARE = 8
_LEAST_SHARE_SERVED = 1 / 4
_MOST_REFINEMENTS = 6
# A value with this relative error is final, and so is one with an error that underflows.
_CONVERGED = 1e-13
_UNDERFLOW = 1e-310
# A relative error above this calls for a more careful method.
_INACCURATE = 1e-11
# The componentwise backward error that factors with nodal pivots must reach.
_BACKWARD_ERROR = 1e-13
# The error of a value is at most this many times its distance from one in twice the precision.
_DISAGREEMENT_MARGIN = 4
# An output this far below the largest voltage, or current, in the circuit is judged by that level.
_NEGLIGIBLE = 1e-8


class Solution(NamedTuple):
    """(K, p, q) values, their errors, which are inf at a pole, and the sizes to judge those by."""

    values: Complex
    errors: Real
    sizes: Real


class _Results(NamedTuple):
    """(K, p, q) values and errors, and the (K, 2, q) `levels` of largest voltage and current."""

    values: Complex
    errors: Real
    levels: Real

    def sizes(self, signals: Sequence[Signal]) -> Real:
        """Return the size by which each value is judged."""
        levels = self.levels[:, [_level_number(signal) for signal in signals]]
        for k, signal in enumerate(signals):
            if signal.terms:
                levels[:, k] = sum(
                    abs(factor) * self.levels[:, _level_number(part)]
                    for factor, part in signal.terms
                )
        return np.asarray(np.maximum(np.abs(self.values), _NEGLIGIBLE * levels))


def _level_number(signal: Signal) -> int:
    """Return 0 for a voltage and 1 for a current."""
    return 0 if signal.branch is None else 1


class _Sweep(NamedTuple):
    """The points, the right-hand sides and the signals of a solve, and the results so far.

    `rhs` is (size, q) or (K, size, q). Each signal is the difference of two unknowns, its `ends`.
    """

    s: Complex
    rhs: Complex
    ends: Indices
    results: _Results


def _coordinates(rows: Sequence[Row]) -> tuple[Indices, Indices, Real]:
    """Return the row, the column and the value of each entry."""
    numbers = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    columns = np.array([column for row in rows for column in row], np.intp)
    values = np.array([float(value) for row in rows for value in row.values()])
    return numbers, columns, values


class Phasors:
    """The tableau with ``s^order x`` for each rate. It has `size` unknowns.

    The last of them are the signals in `sums`, each with an equation of its own. So refinement
    resolves a sum whose terms nearly cancel, and estimates its error.
    """

    def __init__(self, tableau: Tableau, sums: Sequence[Signal] = ()) -> None:
        self.tableau = tableau
        self._sum_columns = {signal: k for k, signal in enumerate(sums, tableau.states.stop)}
        self.size = tableau.states.stop + len(sums)
        self._entries = _coordinates(tableau.rows)
        self._needs_nodal_pivots = tableau.is_densely_connected
        state_count = len(tableau.states)
        counts = [len(tableau.voltages), len(tableau.currents), state_count + len(sums)]
        self._unknown_groups = np.repeat(np.arange(3), counts)

        rows, columns, values = self._entries
        on_left = columns < tableau.inputs.start
        rows, columns, values = rows[on_left], columns[on_left], values[on_left]
        # A rate moves to the column of its state, times s^order. Any other entry is times s^0.
        is_rate = columns >= tableau.rates.start
        self._orders, order_numbers = np.unique(np.append(tableau.order, 0.0), return_inverse=True)
        kinds = order_numbers[np.where(is_rate, columns - tableau.rates.start, state_count)]
        columns = np.where(is_rate, columns - state_count, columns)
        entries = Entries(rows, columns, kinds, values)
        if sums:
            both = zip(entries, self._sum_entries(kind=order_numbers[state_count]), strict=True)
            entries = Entries._make(map(np.concatenate, both))
        self._matrix = CharacteristicMatrix(self.size, entries)

    def _sum_entries(self, kind: int) -> Entries:
        """Return the equations that define the sums. `kind` is that of a constant entry."""
        equations = [
            self.tableau.linear_form(signal) | {column: -ONE}
            for signal, column in self._sum_columns.items()
        ]
        rows, columns, values = _coordinates(equations)
        return Entries(rows + self.tableau.states.stop, columns, np.full_like(rows, kind), values)

    # Right-hand sides.

    def injection_rhs(self, signals: Sequence[Signal]) -> Complex:
        """Return the (size, p) right-hand sides that drive each signal where it is read.

        For a voltage that is a unit current between its nodes, and for a current a unit voltage in
        series, because a tableau's rows are numbered like its columns.
        """
        rhs = np.zeros((self.size + 1, len(signals)), complex)
        rhs[self._ends(signals).T, np.arange(len(signals))] = [[1], [-1]]
        return rhs[:-1]

    def source_rhs(self, inputs: Complex) -> Complex:
        """Return the (size, q) right-hand sides for (m, q) values of the sources."""
        return self._product(self.tableau.inputs, -inputs)

    def initial_state_rhs(self, x0: Real, s: Complex) -> Complex:
        """Return the (K, size, 1) right-hand sides of an initial state."""
        terms = x0[:, None] * s ** (self.tableau.order[:, None] - 1)
        return self._product(self.tableau.rates, terms).T[:, :, None]

    def _product(self, part: range, x: Complex) -> Complex:
        """Return some columns of the tableau times an x that has a row for each."""
        rows, columns, values = self._entries
        chosen = (columns >= part.start) & (columns < part.stop)
        terms = (values[chosen] * x[columns[chosen] - part.start].T).T
        product = np.zeros((self.size, *x.shape[1:]), complex)
        np.add.at(product, rows[chosen], terms)
        return product

    def _ends(self, signals: Sequence[Signal]) -> Indices:
        """Return the two unknowns whose difference each signal is, with -1 for zero."""
        forms = [
            {self._sum_columns[signal]: ONE} if signal.terms else self.tableau.linear_form(signal)
            for signal in signals
        ]
        rows, columns, signs = _coordinates(forms)
        ends = np.full((len(signals), 2), -1, np.intp)
        ends[rows, np.where(signs < 0, 1, 0)] = columns
        return ends

    # Solving.

    @without_float_warnings
    def solve(self, s: Complex, rhs: Complex, signals: Sequence[Signal]) -> Solution:
        """Return p signals at K points, for a right-hand side that is (size, q) or (K, size, q)."""
        sums = list(dict.fromkeys(signal for signal in signals if signal.terms))
        if not sums:
            return self._solve(s, rhs, signals)
        zeros = np.zeros((*rhs.shape[:-2], len(sums), rhs.shape[-1]), complex)
        padded = np.concatenate([rhs, zeros], axis=-2)
        return Phasors(self.tableau, sums)._solve(s, padded, signals)

    def _solve(self, s: Complex, rhs: Complex, signals: Sequence[Signal]) -> Solution:
        count, q = len(s), rhs.shape[-1]
        shape = count, len(signals), q
        check_memory(12.0 * math.prod(shape), "the sweep")
        results = _Results(np.zeros(shape, complex), np.zeros(shape), np.zeros((count, 2, q)))
        if self.size:
            sweep = _Sweep(s=s, rhs=rhs, ends=self._ends(signals), results=results)
            remaining = self._solve_with_shared_pivots(sweep)
            sweep = sweep._replace(rhs=np.broadcast_to(rhs, (count, *rhs.shape[-2:])))
            self._solve_with_own_pivots(sweep, remaining)
            excess = results.errors[remaining] - _INACCURATE * results.sizes(signals)[remaining]
            can_improve = ((excess > 0) & np.isfinite(excess)).any(axis=(1, 2))
            for point in remaining[can_improve]:
                self._solve_in_twice_the_precision(sweep, point)
        results.errors[np.isnan(results.errors)] = np.inf
        return Solution(results.values, results.errors, results.sizes(signals))

    def _powers(self, s: Complex) -> Complex:
        return powers_of(s, self._orders)

    def _pivots_at(self, s: complex) -> SharedPivots | None:
        """Return the pivots of one point, unless it is a pole or its factors are too large."""
        matrix = self._matrix.block_diagonal(self._powers(np.array([s])))
        if matrix is None:
            return None
        factors = sparse_factors(matrix, nodal=self._needs_nodal_pivots)
        if factors is None or factors.nnz > MOST_ENTRIES:
            return None
        return SharedPivots(self._matrix, factors, self._unknown_groups)

    def _solve_with_shared_pivots(self, sweep: _Sweep) -> Indices:
        """Solve where one point's pivots serve others to full precision, and return the rest."""
        s, rhs, ends, results = sweep
        remaining = np.argsort(np.abs(s), kind="stable")
        pivot_quantile = 1 / 2
        while len(remaining) >= _LEAST_POINTS_TO_SHARE and results.values.size:
            pivots = self._pivots_at(s[remaining[int(pivot_quantile * len(remaining))]])
            if pivots is None:
                break
            remaining_rhs = rhs[remaining] if rhs.ndim > 2 else rhs[None]
            found = _Results(*pivots.solve(self._powers(s[remaining]), remaining_rhs, ends))
            allowed = _CONVERGED * np.abs(found.values) + _UNDERFLOW
            served = (found.errors <= allowed).all(axis=(1, 2))
            for whole, part in zip(results, found, strict=True):
                whole[remaining[served]] = part[served]
            remaining = remaining[~served]
            if served.mean() < _LEAST_SHARE_SERVED:
                break
            # What remains often lies at both ends, so the next pivots come from one of them.
            pivot_quantile = 1 / 4
        return remaining

    def _solve_with_own_pivots(self, sweep: _Sweep, points: Indices) -> None:
        """Solve at some points in batches. A singular batch is halved until its poles are found."""
        s, rhs, ends, results = sweep
        batch_size = max(1, _ROWS_AT_ONCE // max(1, self.size * rhs.shape[2]))
        batches = [points[k : k + batch_size] for k in range(0, len(points), batch_size)]
        while batches:
            batch = batches.pop()
            found = self._solve_batch(s[batch], rhs[batch], ends)
            if found is not None:
                for whole, part in zip(results, found, strict=True):
                    whole[batch] = part
            elif len(batch) > 1:
                batches += np.array_split(batch, 2)
            else:
                results.errors[batch] = np.inf

    def _solve_in_twice_the_precision(self, sweep: _Sweep, point: int) -> None:
        """Solve at one point again, and keep each value that gains by that."""
        s, rhs, ends, results = sweep
        pivots = self._pivots_at(s[point])
        if pivots is None:
            return
        (values,), (errors,), _ = pivots.solve(self._powers(s[[point]]), rhs[[point]], ends)
        is_better = errors < results.errors[point]
        disagreement = np.abs(values - results.values[point])
        results.values[point, is_better] = values[is_better]
        estimate = np.fmin(results.errors[point], errors)
        # Sums that happen to be exact lose nothing, and then the two precisions agree.
        results.errors[point] = np.fmin(estimate, _DISAGREEMENT_MARGIN * disagreement)

    def _solve_batch(self, s: Complex, rhs: Complex, ends: Indices) -> _Results | None:
        """Solve at all of some points, or return None if one is a pole."""
        matrix = self._matrix.block_diagonal(self._powers(s))
        if matrix is None:
            return None
        if self._needs_nodal_pivots:
            results = self._factor_and_refine(matrix, rhs, ends, nodal=True)
            if results is not None:
                return results
        return self._factor_and_refine(matrix, rhs, ends, nodal=False)

    def _factor_and_refine(
        self, matrix: Any, rhs: Complex, ends: Indices, *, nodal: bool
    ) -> _Results | None:
        """Solve a block-diagonal system, or return None if it is singular.

        `nodal` pivots are less stable, so with them the result is also None unless it is accurate.
        """
        factors = sparse_factors(matrix, nodal=nodal)
        if factors is None:
            return None
        count, _, q = rhs.shape
        by_point, flat = (count, self.size, q), (count * self.size, q)

        def signals_of(x: Any) -> Complex:
            padded = np.concatenate([x.reshape(by_point), np.zeros((count, 1, q))], axis=1)
            return np.asarray(padded[:, ends[:, 0]] - padded[:, ends[:, 1]], complex)

        # Where long doubles are wider, refinement also resolves the small drop across a wire.
        extended = matrix.astype(np.clongdouble)
        b = rhs.reshape(flat).astype(complex)
        x = factors.solve(b).astype(np.clongdouble)
        for _ in range(_MOST_REFINEMENTS):
            correction = factors.solve((b - extended @ x).astype(complex))
            x += correction
            values = signals_of(x)
            errors = np.abs(signals_of(correction))
            if (errors <= _CONVERGED * np.abs(values)).all():
                break
        sizes = np.abs(x.astype(complex)).reshape(by_point)

        if nodal:
            floor = _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
            term_sizes = abs(matrix) @ (sizes + floor).reshape(flat) + np.abs(b)
            is_backward_stable = (np.abs(b - extended @ x) <= _BACKWARD_ERROR * term_sizes).all()
            has_converged = (errors <= _INACCURATE * (np.abs(values) + floor)).all()
            if not (is_backward_stable and has_converged):
                return None

        # The corrections also vanish once the residual is lost in its own rounding, so the effect
        # of a residual of that size is added to the error.
        rounding = float(np.finfo(np.longdouble).eps) * (abs(matrix) @ sizes.reshape(flat))
        generic = generic_numbers(2 * len(b)).view(complex)[:, None]
        errors += np.abs(signals_of(factors.solve(rounding * generic)))
        return _Results(values, errors, self._levels(sizes))

    def _levels(self, sizes: Real) -> Real:
        """Return the largest voltage and the largest current among (K, size, q) sizes."""
        parts = self.tableau.voltages, self.tableau.currents
        levels = [sizes[:, part.start : part.stop].max(axis=1, initial=0.0) for part in parts]
        return np.stack(levels, axis=1)
