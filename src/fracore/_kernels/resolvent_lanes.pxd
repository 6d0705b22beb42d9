"""The usual case of resolvent.pyx for a few states, with one point in each lane of a vector.

The steps are those for a single point, in the same order. A point that is singular, overflows or
needs a second correction is only marked, and the caller solves it on its own.
"""

from fracore._kernels.compensated cimport add_products
from fracore._kernels.simd cimport (
    LANES, if_less, is_index, nan_unless_finite, splat, vec, vfma, vmax, vstore, vsum,
)
from fracore._kernels.simd_complex cimport (
    cvec, czero, minus_product, pair, swap_lanes, vplus, vscale, vsize, vtimes,
)
from fracore._kernels.sparse_rows cimport SMALLEST_ROW, SparseRows

# The largest system, and the most factors, that a Batch has room for.
cdef enum:
    FEW_STATES = 12
    FEW_KINDS = 16


ctypedef struct Batch:
    cvec lu[FEW_STATES * FEW_STATES]  # with the reciprocal pivots on the diagonal
    cvec factors[FEW_KINDS]
    cvec b[FEW_STATES]
    cvec x[FEW_STATES]
    cvec y[FEW_STATES]  # a residual, and then the correction that it gives
    vec scale[FEW_STATES]  # of each row of M
    vec pivots[FEW_STATES]  # the row that each lane took as pivot k
    bint swapped[FEW_STATES * FEW_STATES]  # whether any lane took row i as pivot k, at k n + i
    bint is_one[FEW_KINDS]  # whether the factor is 1 in all lanes


cdef inline void load_lanes(
    const double* source, Py_ssize_t stride, cvec* target, Py_ssize_t count
) noexcept nogil:
    """Read so many complex numbers for each of LANES points that lie `stride` doubles apart."""
    cdef Py_ssize_t k, lane
    for k in range(2 * count):
        for lane in range(LANES):
            (<double*>target)[k * LANES + lane] = source[lane * stride + k]


cdef inline void store_lanes(
    const cvec* source, double* target, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k, lane
    for k in range(2 * count):
        for lane in range(LANES):
            target[lane * stride + k] = (<const double*>source)[k * LANES + lane]


cdef inline void assemble_lanes(SparseRows* M, Batch* batch) noexcept nogil:
    """Form M with each row scaled to a largest entry near 1."""
    cdef Py_ssize_t n = M.n, i, j, e
    cdef cvec* row
    cdef vec size
    for i in range(n):
        row = &batch.lu[i * n]
        for j in range(n):
            row[j] = czero()
        for e in range(M.starts[i], M.starts[i + 1]):
            row[M.columns[e]].re += M.values[e] * batch.factors[M.kinds[e]].re
            row[M.columns[e]].im += M.values[e] * batch.factors[M.kinds[e]].im
        size = splat(0.0)
        for j in range(n):
            size = vmax(size, vsize(row[j]))
        batch.scale[i] = if_less(splat(SMALLEST_ROW), size, splat(1.0) / size, splat(1.0))
        for j in range(n):
            row[j] = vscale(row[j], batch.scale[i])


cdef inline void factorize_lanes(Batch* batch, Py_ssize_t n) noexcept nogil:
    """Factorize in place, with partial pivoting. A zero pivot leaves NaN."""
    cdef Py_ssize_t i, j, k
    cdef cvec* lu = batch.lu
    cdef cvec pivot, multiplier
    cdef vec size, largest, mask
    for k in range(n):
        batch.pivots[k] = splat(k)
        largest = splat(0.0)
        for i in range(k, n):
            size = vsize(lu[i * n + k])
            batch.pivots[k] = if_less(largest, size, splat(i), batch.pivots[k])
            largest = vmax(largest, size)
        for i in range(k + 1, n):
            mask = is_index(batch.pivots[k], i)
            batch.swapped[k * n + i] = vsum(mask) != 0.0
            if batch.swapped[k * n + i]:
                for j in range(n):
                    swap_lanes(mask, &lu[k * n + j], &lu[i * n + j])
        # Invert the pivot, scaled first so that its square stays in range.
        pivot = pair(lu[k * n + k].re / largest, lu[k * n + k].im / largest)
        size = largest * (pivot.re * pivot.re + pivot.im * pivot.im)
        pivot = pair(pivot.re / size, -pivot.im / size)
        lu[k * n + k] = pivot
        for i in range(k + 1, n):
            multiplier = vtimes(lu[i * n + k], pivot)
            lu[i * n + k] = multiplier
            for j in range(k + 1, n):
                lu[i * n + j] = minus_product(lu[i * n + j], multiplier, lu[k * n + j])


cdef inline void substitute_lanes(Batch* batch, Py_ssize_t n) noexcept nogil:
    """Replace y by M^-1 y."""
    cdef Py_ssize_t i, j
    cdef cvec* y = batch.y
    cdef cvec z
    for i in range(n):
        y[i] = vscale(y[i], batch.scale[i])
    for i in range(n):
        for j in range(i + 1, n):
            if batch.swapped[i * n + j]:
                swap_lanes(is_index(batch.pivots[i], j), &y[i], &y[j])
        z = y[i]
        for j in range(i):
            z = minus_product(z, batch.lu[i * n + j], y[j])
        y[i] = z
    for i in range(n - 1, -1, -1):
        z = y[i]
        for j in range(i + 1, n):
            z = minus_product(z, batch.lu[i * n + j], y[j])
        y[i] = vtimes(z, batch.lu[i * n + i])


cdef inline void residual_lanes(SparseRows* M, Batch* batch) noexcept nogil:
    """Write b - M x into y, rounded once."""
    cdef Py_ssize_t i, e
    cdef cvec high, low, factor, x, entry, entry_error
    cdef vec value
    for i in range(M.n):
        high, low = batch.b[i], czero()
        for e in range(M.starts[i], M.starts[i + 1]):
            value = splat(-M.values[e])
            factor = batch.factors[M.kinds[e]]
            x = batch.x[M.columns[e]]
            entry = vscale(factor, value)
            add_products(entry.re, x.re, &high.re, &low.re)
            add_products(entry.re, x.im, &high.im, &low.im)
            if batch.is_one[M.kinds[e]]:
                continue
            add_products(-entry.im, x.im, &high.re, &low.re)
            add_products(entry.im, x.re, &high.im, &low.im)
            entry_error = pair(vfma(value, factor.re, -entry.re), vfma(value, factor.im, -entry.im))
            low = vplus(low, vtimes(entry_error, x))
        batch.y[i] = vplus(high, low)


cdef inline void solve_lanes(
    SparseRows* M, Py_ssize_t kinds, const double* rhs, Py_ssize_t columns, bint refine,
    double* out, double* changes, Batch* batch,
) noexcept nogil:
    """Solve at the LANES points from M.factors on, with one correction if `refine`.

    changes[lane] receives the largest relative size of that, and NaN if a solution is not finite.
    """
    cdef Py_ssize_t n = M.n, column, step, i
    cdef Py_ssize_t corrections = <Py_ssize_t>refine
    cdef vec zero = splat(0.0), worst = zero, change, size, distance_from_one
    load_lanes(M.factors, 2 * kinds, batch.factors, kinds)
    for i in range(kinds):
        distance_from_one = vsize(pair(batch.factors[i].re - 1.0, batch.factors[i].im))
        batch.is_one[i] = vsum(distance_from_one) == 0.0
    assemble_lanes(M, batch)
    factorize_lanes(batch, n)
    for column in range(columns):
        load_lanes(rhs + 2 * n * column, 2 * n * columns, batch.b, n)
        for i in range(n):
            batch.x[i] = czero()
            batch.y[i] = batch.b[i]
        for step in range(1 + corrections):
            if step:
                residual_lanes(M, batch)
            substitute_lanes(batch, n)
            change, size = zero, zero
            for i in range(n - 1, -1, -1):
                batch.x[i] = vplus(batch.x[i], batch.y[i])
                change += vsize(batch.y[i])
                size += vsize(batch.x[i])
        if refine:
            change = if_less(zero, change, change / size, zero)
            worst = vmax(worst, change)
        worst += nan_unless_finite(size)
        store_lanes(batch.x, out + 2 * n * column, 2 * n * columns, n)
    vstore(changes, worst)
