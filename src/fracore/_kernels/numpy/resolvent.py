"""Solves with a matrix function M(s) at K points, refined to full precision.

`starts`, `places` and `values` describe M as in sparse_rows.py, and `factors` is (K, 2 kinds).
Complex arrays come as pairs.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from fracore._arrays import Complex, Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks, one_norm
from fracore._kernels.numpy.sparse_rows import SparseRows, summation

# The error left by a first correction is about its square. Later ones go on down to rounding.
_FIRST_SETTLED, _SETTLED = 1e-12, 1e-15
# Stands in for a pivot of zero, because inverse iteration wants a solve even then.
_TINY_PIVOT = 1e-20
# The reciprocal of a smaller row could overflow.
_SMALLEST_ROW = 1e-300


class _Band:
    """The cells of M that are not zero, and their places in LAPACK's band storage."""

    def __init__(self, M: SparseRows, kinds: int) -> None:
        self.n = M.n
        cells, cell_of_entry = np.unique(M.rows * M.n + M.columns, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, M.n)
        self.lower = int((self.rows - self.columns).max(initial=0))
        self.upper = int((self.columns - self.rows).max(initial=0))
        # Exchanges of rows widen the upper band by the lower one.
        self.diagonal = self.lower + self.upper
        self.width = self.diagonal + self.lower + 1
        shape = len(cells), kinds
        self._from_factors = csr_array((M.values, (cell_of_entry, M.kinds)), shape=shape)
        self._by_rows = summation(self.rows, M.n)

    def assemble(self, factors: Complex) -> tuple[Complex, Real]:
        """Return (K, n, width) bands whose rows are scaled to a sum of 1, and the (n, K) scales."""
        cells = (self._from_factors @ factors.view(float)).view(complex)
        sizes = self._by_rows @ one_norm(cells)
        scales = np.where(sizes > _SMALLEST_ROW, 1 / sizes, 1.0)
        bands = np.zeros((factors.shape[1], self.n, self.width), complex)
        places = self.diagonal + self.rows - self.columns
        cells *= scales[self.rows]
        bands[:, self.columns, places] = cells.T
        return bands, scales


class _Factors:
    """The LU factors of M at K points, with partial pivoting.

    The K matrices are the diagonal blocks of one band matrix. So a single call of LAPACK serves all
    points, and skips the zeros of a ladder. Only an inf or a NaN can pass from one block to the
    next, as its product with 0, and then the blocks are taken one at a time.
    """

    def __init__(self, layout: _Band, factors: Complex) -> None:
        self._lower, self._upper = layout.lower, layout.upper
        band, self.scales = layout.assemble(factors)
        count = len(band)
        self._lu, self._exchanges = self._factorize(band)
        if count > 1 and not np.isfinite(self._lu.view(float)).all():
            for k in range(count):
                self._lu[k], self._exchanges[k] = self._factorize(band[k : k + 1])
        self.pivots = self._lu[:, :, layout.diagonal]
        self.singular = ~(one_norm(self.pivots) > 0).all(axis=1)
        self.pivots[self.pivots == 0] = _TINY_PIVOT

    def _factorize(self, band: Complex) -> tuple[Complex, Indices]:
        """Return the factors of (K, n, width) bands, and how far below each pivot row was found."""
        lu, rows, _ = lapack.zgbtrf(band.reshape(-1, band.shape[2]).T, self._lower, self._upper)
        return lu.T.reshape(band.shape), (rows - np.arange(len(rows))).reshape(band.shape[:2])

    def swaps(self) -> Indices:
        """Count the exchanges of rows at each point."""
        return np.asarray(np.count_nonzero(self._exchanges, axis=1))

    def solve(self, b: Complex) -> Complex:
        """Solve for (n, columns, K) right-hand sides."""
        scaled = np.multiply(b.transpose(1, 2, 0), self.scales.T, order="C")
        x = self._substitute(scaled, slice(None))
        if b.shape[2] > 1 and not np.isfinite(x.view(float)).all():
            for k in range(b.shape[2]):
                x[:, k : k + 1] = self._substitute(scaled, slice(k, k + 1))
        return np.ascontiguousarray(x.transpose(2, 0, 1))

    def _substitute(self, b: Complex, points: slice) -> Complex:
        lu, b = self._lu[points].reshape(-1, self._lu.shape[2]), b[:, points]
        rows = (self._exchanges[points].ravel() + np.arange(len(lu))).astype(np.int32)
        x, _ = lapack.zgbtrs(lu.T, self._lower, self._upper, b.reshape(len(b), len(lu)).T, rows)
        return np.asarray(x.T.reshape(b.shape))


@without_float_warnings
def solve(
    starts: Indices,
    places: Indices,
    values: Real,
    factors: Real,
    rhs: Real,
    refinements: Indices,
    out: Real,
    changes: Real,
    work: Real,
    rows: Indices,
) -> None:
    """Solve ``M x = rhs[point, column]`` into out[point, column], with iterative refinement.

    At most refinements[point] corrections are made. changes[point] receives the largest relative
    size of a first and of a last one, and inf if M is singular.
    """
    M = SparseRows(starts, places, values)
    changes[:] = 0
    if not M.n:
        return
    band = _Band(M, kinds=factors.shape[1] // 2)
    # Only LAPACK passes over the whole band, so it counts for less than its size.
    for part in chunks(len(factors), M.n * (band.width // 4 + rhs.shape[1])):
        z, b = factors[part].view(complex).T.copy(), rhs[part].view(complex).T.copy()
        lu = _Factors(band, z)
        if b.size:
            x = lu.solve(b)
            changes[part] = _refine(x, M=M, z=z, b=b, lu=lu, most=refinements[part]).T
            out[part].view(complex)[:] = x.T
        changes[part][lu.singular] = np.inf


def _refine(
    x: Complex, *, M: SparseRows, z: Complex, b: Complex, lu: _Factors, most: Indices
) -> Real:
    """Correct (n, columns, K) solutions. Return the (2, K) sizes of the first and last changes."""
    sizes = np.zeros((2, *x.shape[1:]))
    unsettled = np.broadcast_to(most > 0, x.shape[1:]).copy()
    for step in range(most.max()):
        pending = np.flatnonzero(unsettled)
        if not pending.size:
            break
        residual = np.zeros_like(b).reshape(M.n, -1)
        for some in chunks(len(pending), 2 * len(M.values)):
            chosen = pending[some]
            vectors = (each.reshape(M.n, -1).take(chosen, axis=1) for each in (x, b))
            residual[:, chosen] = M.residual(z.take(chosen % z.shape[1], axis=1), *vectors)
        correction = lu.solve(residual.reshape(b.shape))
        np.add(x, correction, out=x, where=unsettled)
        change = one_norm(correction).sum(axis=0)
        np.divide(change, one_norm(x).sum(axis=0), out=change, where=change != 0)
        np.copyto(sizes[1:] if step else sizes, change, where=unsettled)
        unsettled &= ~(change < (_SETTLED if step else _FIRST_SETTLED)) & (most > step + 1)
    # After an overflow the caller finds the NaN in x.
    return np.asarray(np.fmax.reduce(sizes, axis=1, initial=0.0))


@without_float_warnings
def subtract_products(
    starts: Indices, places: Indices, values: Real, factors: Real, x: Real, out: Real
) -> None:
    """Subtract ``M x[point]`` from out[point], rounding once."""
    M = SparseRows(starts, places, values)
    for part in chunks(len(factors), len(values)):
        z, vectors, b = (each[part].view(complex).T for each in (factors, x, out))
        b[:] = M.residual(z, vectors, b)


@without_float_warnings
def log_determinant(
    starts: Indices,
    places: Indices,
    values: Real,
    factors: Real,
    derivatives: Real,
    magnitudes: Real,
    out: Real,
    work: Real,
    rows: Indices,
) -> None:
    """Write log det M, its derivative and its condition number into out[point, 0:5].

    The first two are pairs, and the logarithm is on any branch. The derivative is the trace of
    ``M^-1 M'``, where M' has the `derivatives` of the factors. The condition is that for changes
    of each term of M by a share of its value times the factor's entry in `magnitudes`. It is inf
    if M is singular.
    """
    M = SparseRows(starts, places, values)
    out[:] = 0
    if not M.n:
        return
    band = _Band(M, kinds=factors.shape[1] // 2)
    for part in chunks(len(factors), M.n * (band.width + M.n)):
        z, result = factors[part].view(complex).T.copy(), out[part]
        lu = _Factors(band, z)
        result[:, 0] = (np.log(np.abs(lu.pivots)) - np.log(lu.scales.T)).sum(axis=1)
        result[:, 1] = np.angle(lu.pivots).sum(axis=1) + np.pi * lu.swaps()
        identity = np.broadcast_to(np.eye(M.n, dtype=complex)[:, :, None], (M.n, M.n, len(result)))
        inverse = lu.solve(identity)[M.columns, M.rows]
        slope = (M.entries(derivatives[part].view(complex).T.copy()) * inverse).sum(axis=0)
        result[:, 2], result[:, 3] = slope.real, slope.imag
        term_sizes = np.abs(M.values)[:, None] * magnitudes[part].T[M.kinds]
        condition = (term_sizes * one_norm(inverse)).sum(axis=0)
        result[:, 4] = np.where(lu.singular, np.inf, condition)
