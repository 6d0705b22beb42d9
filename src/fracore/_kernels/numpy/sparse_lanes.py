"""Solves with a sparse M(s) at many points, with one choice of pivots for all of them.

M comes as in sparse_rows.py, and already in the order of the pivots. Those may not suit a point, so
each solution is refined in twice the working precision, and then judged by its residual in every
row. The loops run over the rows, and each operation over the points.
"""

import numpy as np

from fracore._arrays import Complex, Indices, Mask, Real, without_float_warnings
from fracore._kernels.error_free import two_sum
from fracore._kernels.numpy.layout import chunks, one_norm
from fracore._kernels.numpy.sparse_rows import SparseRows

_MOST_CORRECTIONS = 4
# The residual that a row may keep, as a share of its terms.
_RESIDUAL = 1e-26
# What should be 0 is noise, so a row may also count each unknown as this share of the largest.
_FLOOR = 1e-8
# Refinement goes on while it changes an output by more than this share.
_SETTLED = 1e-13


class _Factors:
    """The LU factors at K points, without pivoting. What falls outside the pattern is dropped."""

    def __init__(
        self, M: SparseRows, entries: Complex, pattern: tuple[Indices, Indices, Indices]
    ) -> None:
        starts, self._columns, diagonal = pattern
        limits = zip(starts[:-1].tolist(), diagonal.tolist(), starts[1:].tolist(), strict=True)
        self._rows = [(slice(a, pivot), pivot, slice(pivot + 1, b)) for a, pivot, b in limits]
        cells = np.repeat(np.arange(M.n), np.diff(starts)) * M.n + self._columns
        self._lu = lu = np.zeros((len(cells), entries.shape[1]), complex)
        np.add.at(lu, cells.searchsorted(M.rows * M.n + M.columns), entries)
        row = np.zeros((M.n, entries.shape[1]), complex)
        for lower, pivot, upper in self._rows:
            own = slice(lower.start, upper.stop)
            row[self._columns[own]] = lu[own]
            for k in self._columns[lower].tolist():
                _, its_pivot, its_upper = self._rows[k]
                row[k] *= lu[its_pivot]
                row[self._columns[its_upper]] -= row[k] * lu[its_upper]
            lu[own] = row[self._columns[own]]
            # The diagonal keeps the reciprocals of the pivots.
            lu[pivot] = 1 / lu[pivot]

    def solve(self, b: Complex) -> Complex:
        """Solve for (n, K) right-hand sides. The result has one more row, of zeros."""
        lu, columns, x = self._lu, self._columns, np.vstack([b, np.zeros_like(b[:1])])
        for i, (lower, _, _) in enumerate(self._rows):
            if lower.start < lower.stop:
                x[i] -= np.add.reduce(lu[lower] * x[columns[lower]])
        for i, (_, pivot, upper) in reversed(list(enumerate(self._rows))):
            if upper.start < upper.stop:
                x[i] -= np.add.reduce(lu[upper] * x[columns[upper]])
            x[i] *= lu[pivot]
        return x


@without_float_warnings
def solve(
    starts: Indices,
    places: Indices,
    values: Real,
    lu_starts: Indices,
    lu_columns: Indices,
    diagonal: Indices,
    groups: Indices,
    ends: Indices,
    noise: Real,
    factors: Real,
    rhs: Real,
    out: Real,
    levels: Real,
    space: Real,
) -> None:
    """Solve ``M x = rhs[point, column]``, or rhs[0, column] if that is all there is.

    Row i of L and U has the ascending lu_columns[lu_starts[i]:lu_starts[i + 1]], with its pivot at
    the place diagonal[i]. `factors`, `rhs` and `noise`, which is n numbers of size 1, come as
    pairs.

    out[point, column, k] receives ``x[ends[k, 0]] - x[ends[k, 1]]`` as a pair, where x[n] is 0, and
    then its error, which is NaN if the residual is too large. Each unknown is in one of the
    `groups` 0, 1 and 2, and levels[point, column] receives the largest sizes in the first two.
    """
    M = SparseRows(starts, places, values)
    z = factors.view(complex).T
    entries = M.entries(z)
    lu = _Factors(M, entries, (lu_starts, lu_columns, diagonal))

    def across(x: Complex) -> Complex:
        return x[ends[:, 0]] - x[ends[:, 1]]

    for column in range(rhs.shape[1]):
        b = np.broadcast_to(rhs[:, column].view(complex).T, (M.n, len(factors)))
        # The solution is high + low.
        high, low = np.zeros((2, M.n + 1, len(factors)), complex)
        residual = b
        for step in range(1 + _MOST_CORRECTIONS):
            change = lu.solve(residual)
            high, error = two_sum(high, change)
            low += error
            outputs, sizes = across(high) + across(low), one_norm(high[:-1])
            largest = np.array([np.fmax.reduce(sizes[groups == g], initial=0.0) for g in (0, 1)])
            residual, terms, passed = _check(
                M, z=z, b=b, high=high, low=low, floor=_FLOOR * largest.min(axis=0)
            )
            unsettled = one_norm(across(change)) > _SETTLED * one_norm(outputs)
            if step and passed.all() and not unsettled.any():
                break
        # At a pole, a wrong solution can settle. The effect of a little noise shows that.
        disturbance = lu.solve(noise.view(complex)[:, None] * (_RESIDUAL * terms))
        errors = one_norm(across(change)) + one_norm(across(disturbance))
        errors[:, ~passed] = np.nan
        out[:, column] = np.transpose([outputs.real, outputs.imag, errors])
        levels[:, column] = largest.T


def _check(
    M: SparseRows, *, z: Complex, b: Complex, high: Complex, low: Complex, floor: Real
) -> tuple[Complex, Real, Mask]:
    """Return the (n, K) residuals, the sizes of their terms, and at which points all are small."""
    residual, terms = np.empty(b.shape, complex), one_norm(b)
    passed = np.empty(len(floor), bool)
    for part in chunks(len(floor), len(M.values)):
        entries = M.entries(z[:, part])
        from_low = entries * low[M.columns, part]
        residual[:, part] = M.residual(z[:, part], high[:, part], b[:, part])
        residual.real[:, part] -= M.row_sums(from_low.real)
        residual.imag[:, part] -= M.row_sums(from_low.imag)
        weights = one_norm(entries)
        terms[:, part] += M.row_sums(weights * one_norm(high[M.columns, part]))
        allowed = _RESIDUAL * (terms[:, part] + M.row_sums(weights) * floor[part])
        small = (one_norm(residual[:, part]) <= allowed) & np.isfinite(allowed)
        passed[part] = small.all(axis=0)
    return residual, terms, passed
