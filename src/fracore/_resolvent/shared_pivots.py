"""Sparse solves at many points, with the pivots and the pattern of one point's factors."""

from typing import Any, NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Indices, Real
from fracore._numerics.generic import generic_numbers

# The kernel keeps 128 bytes for each entry of the factors.
MOST_ENTRIES = 2_000_000


def sparse_factors(matrix: Any, *, nodal: bool = False) -> Any:
    """Return SuperLU's factors of a CSC matrix, or None if it is singular.

    With many more branches than nodes, free pivoting fills a circuit's factors. `nodal` pivots on
    the diagonal, as nodal analysis does.
    """
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    # Older SciPy takes only 32-bit indices.
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    # SuperLU can crash where it runs out of rows to pivot on.
    if structural_rank(matrix.T) < matrix.shape[0]:
        return None
    options: Any = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0} if nodal else {}
    try:
        return splu(matrix, relax=1, panel_size=1, **options)
    except RuntimeError:
        return None


class Entries(NamedTuple):
    """A matrix in which ``values[e]`` times factor ``kinds[e]`` adds to a row and a column."""

    rows: Indices
    columns: Indices
    kinds: Indices
    values: Real


class SharedPivots:
    """Entries in the order of SuperLU's pivots. Each unknown is in group 0, 1 or 2."""

    def __init__(self, entries: Entries, lu: Any, groups: Indices) -> None:
        n = len(groups)
        self._rows = np.argsort(lu.perm_r)
        self._places = np.append(lu.perm_c, n).astype(np.intp)
        rows, columns = lu.perm_r[entries.rows].astype(np.intp), self._places[entries.columns]
        by_row, edges = np.argsort(rows, kind="stable"), np.arange(n + 1)
        cells = [rows * n + columns]
        for part in (lu.L, lu.U):
            cells.append(part.indices.astype(np.intp) * n + edges[:n].repeat(np.diff(part.indptr)))
        pattern = np.unique(np.concatenate(cells))
        lu_starts = np.searchsorted(pattern, edges * n)
        self._size = len(pattern) + 6 * (n + 1)
        self._steps = float(np.square(np.diff(lu_starts)).sum())
        self._matrix = (
            np.searchsorted(rows[by_row], edges),
            np.array([columns[by_row], entries.kinds[by_row]]),
            entries.values[by_row],
            lu_starts,
            pattern % n,
            np.searchsorted(pattern, edges[:n] * (n + 1)),
            groups[np.argsort(lu.perm_c)],
        )

    def solve(self, factors: Complex, rhs: Complex, ends: Indices) -> tuple[Complex, Real, Real]:
        """Return (K, p, q) differences of unknowns, their errors, and (K, 2, q) largest sizes.

        `factors` is (K, kinds), `rhs` is (K, n, q) or (1, n, q), and `ends` is (p, 2), with -1 for
        zero. An error is NaN where the pivots do not suit the point.
        """
        (count, kinds), (_, n, q) = factors.shape, rhs.shape
        known = np.ascontiguousarray(rhs[:, self._rows].transpose(0, 2, 1), complex).view(float)
        out, levels = np.empty((count, q, len(ends), 3)), np.empty((count, q, 2))
        space, noise = _kernels.aligned(16 * (kinds + self._size)), generic_numbers(2 * n)
        for part in _kernels.pieces(count, 2 * self._steps + 50 * self._size * q, 8):
            _kernels.sparse_lanes.solve(
                *self._matrix,
                self._places[ends],
                noise,
                factors[part].view(float),
                known[part] if len(known) > 1 else known,
                out[part],
                levels[part],
                space,
            )
        real, imag, errors = out.transpose(3, 0, 2, 1)
        return real + 1j * imag, errors, levels.transpose(0, 2, 1)
