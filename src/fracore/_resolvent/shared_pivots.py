"""Sparse solves at many points, with the pivots and the pattern of one point's factors."""

from typing import Any

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Indices, Real
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix

MOST_ENTRIES = 2_000_000
"""The limit on the entries of the factors, for each of which the kernel keeps 128 bytes."""

# The kernel solves at so many points at once.
_LANES = 8


def sparse_factors(matrix: Any, *, nodal: bool = False) -> Any:
    """Return SuperLU's factors of a CSC matrix, or None if it is singular.

    With many more branches than nodes, free pivoting fills a circuit's factors. `nodal` pivots on
    the diagonal, as nodal analysis does.
    """
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    # Older SciPy takes only 32-bit indices.
    matrix.indices = matrix.indices.astype("i4")
    matrix.indptr = matrix.indptr.astype("i4")
    # SuperLU can crash where it runs out of rows to pivot on.
    if structural_rank(matrix.T) < matrix.shape[0]:
        return None
    options: Any = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0} if nodal else {}
    try:
        return splu(matrix, relax=1, panel_size=1, **options)
    except RuntimeError:
        return None


class SharedPivots:
    """A characteristic matrix in the order of the pivots of `lu`, its factors at one point.

    `groups` puts each unknown in group 0 or 1, whose largest members are reported, or else in 2.
    ``sparse_lanes.solve`` documents the layout of the tables.
    """

    def __init__(self, matrix: CharacteristicMatrix, lu: Any, groups: Indices) -> None:
        n, entries = matrix.n, matrix.entries
        self._old_rows = np.argsort(lu.perm_r)
        # The extra place is that of an unknown which is always zero.
        self._new_columns = np.append(lu.perm_c, n).astype(np.intp)
        rows = lu.perm_r[entries.rows].astype(np.intp)
        columns = self._new_columns[entries.columns]
        by_row = np.argsort(rows, kind="stable")

        # The places, as row * n + column, that are filled in M, L or U.
        numbers = np.arange(n + 1)
        filled = [rows * n + columns]
        for part in lu.L, lu.U:
            its_columns = numbers[:n].repeat(np.diff(part.indptr))
            filled.append(part.indices.astype(np.intp) * n + its_columns)
        pattern = np.unique(np.concatenate(filled))
        pattern_starts = np.searchsorted(pattern, numbers * n)
        diagonal = np.searchsorted(pattern, numbers[:n] * (n + 1))

        self._storage = len(pattern) + 6 * (n + 1)
        self._operations = float(np.square(np.diff(pattern_starts)).sum())
        self._tables = (
            np.searchsorted(rows[by_row], numbers),
            np.array([columns[by_row], entries.kinds[by_row]]),
            entries.values[by_row],
            pattern_starts,
            pattern % n,
            diagonal,
            groups[np.argsort(lu.perm_c)],
        )

    def solve(self, factors: Complex, rhs: Complex, ends: Indices) -> tuple[Complex, Real, Real]:
        """Return (K, p, q) differences of unknowns, their errors, and (K, 2, q) largest sizes.

        `factors` is (K, kinds), `rhs` is (K, n, q) or (1, n, q), and `ends` is (p, 2), with -1 for
        zero. An error is NaN where the pivots do not suit the point.
        """
        count, kinds = factors.shape
        _, n, q = rhs.shape
        columns = np.ascontiguousarray(rhs[:, self._old_rows].transpose(0, 2, 1), complex)
        out = np.empty((count, q, len(ends), 3))
        largest = np.empty((count, q, 2))
        work = _kernels.aligned(2 * _LANES * (kinds + self._storage))
        noise = generic_numbers(2 * n)
        for part in _kernels.pieces(count, 2 * self._operations + 50 * self._storage * q, _LANES):
            _kernels.sparse_lanes.solve(
                *self._tables,
                self._new_columns[ends],
                noise,
                factors[part].view(float),
                (columns[part] if len(columns) > 1 else columns).view(float),
                out[part],
                largest[part],
                work,
            )
        real, imaginary, errors = out.transpose(3, 0, 2, 1)
        return real + 1j * imaginary, errors, largest.transpose(0, 2, 1)
