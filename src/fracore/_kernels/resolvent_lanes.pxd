"""The usual case of resolvent.pyx for a few states, with one point in each lane of a vector.

The steps are those for a single point, in the same order. A point that is singular, overflows or
needs a second correction is only marked, and the caller solves it on its own.
"""

from fracore._kernels.compensated cimport add_products
from fracore._kernels.simd cimport LANES, if_less, splat, vec, vfma, vstore, vsum
from fracore._kernels.simd_complex cimport cvec, pair, vsize, vtimes

cdef enum:
    FEW_STATES = 12
    FEW_KINDS = 16


cdef struct Function:
    Py_ssize_t n
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const Py_ssize_t* kinds
    const double* values
    const double* factors


ctypedef struct Batch:
    cvec lu[FEW_STATES * FEW_STATES]
    cvec factors[FEW_KINDS]
    cvec b[FEW_STATES]
    cvec x[FEW_STATES]
    cvec y[FEW_STATES]
    vec scale[FEW_STATES]
    vec pivots[FEW_STATES]
    bint swapped[FEW_STATES * FEW_STATES]  # whether any lane took row i as pivot k, at k n + i
    bint ones[FEW_KINDS]  # whether the factor is 1 in all lanes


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


cdef inline vec is_pivot(vec pivots, Py_ssize_t i) noexcept nogil:
    """Return 1 in the lanes whose pivot is row i, and 0 in the others."""
    return if_less((pivots - <double>i) * (pivots - <double>i), splat(0.5), splat(1.0), splat(0.0))


cdef inline cvec choose(vec which, cvec then, cvec otherwise) noexcept nogil:
    return pair(if_less(splat(0.0), which, then.re, otherwise.re),
                if_less(splat(0.0), which, then.im, otherwise.im))


cdef inline void swap_lanes(vec which, cvec* a, cvec* b) noexcept nogil:
    a[0], b[0] = choose(which, b[0], a[0]), choose(which, a[0], b[0])


cdef inline cvec less_product(cvec z, cvec a, cvec b) noexcept nogil:
    cdef cvec product = vtimes(a, b)
    return pair(z.re - product.re, z.im - product.im)


cdef inline void assemble_lanes(Function* M, Batch* batch) noexcept nogil:
    cdef Py_ssize_t n = M.n, i, j, e
    cdef cvec* row
    cdef vec size
    for i in range(n):
        row, size = &batch.lu[i * n], splat(0.0)
        for j in range(n):
            row[j] = pair(size, size)
        for e in range(M.starts[i], M.starts[i + 1]):
            row[M.columns[e]].re += M.values[e] * batch.factors[M.kinds[e]].re
            row[M.columns[e]].im += M.values[e] * batch.factors[M.kinds[e]].im
        for j in range(n):
            size = if_less(size, vsize(row[j]), vsize(row[j]), size)
        batch.scale[i] = if_less(splat(1e-300), size, splat(1.0) / size, splat(1.0))
        for j in range(n):
            row[j] = pair(row[j].re * batch.scale[i], row[j].im * batch.scale[i])


cdef inline void factorise_lanes(Batch* batch, Py_ssize_t n) noexcept nogil:
    """Factorise in place. A zero pivot leaves NaN."""
    cdef Py_ssize_t i, j, k
    cdef cvec* lu = batch.lu
    cdef cvec pivot, multiplier
    cdef vec size, largest, which
    for k in range(n):
        batch.pivots[k], largest = splat(k), splat(0.0)
        for i in range(k, n):
            size = vsize(lu[i * n + k])
            batch.pivots[k] = if_less(largest, size, splat(i), batch.pivots[k])
            largest = if_less(largest, size, size, largest)
        for i in range(k + 1, n):
            which = is_pivot(batch.pivots[k], i)
            batch.swapped[k * n + i] = vsum(which) != 0.0
            if batch.swapped[k * n + i]:
                for j in range(n):
                    swap_lanes(which, &lu[k * n + j], &lu[i * n + j])
        pivot = pair(lu[k * n + k].re / largest, lu[k * n + k].im / largest)
        size = largest * (pivot.re * pivot.re + pivot.im * pivot.im)
        pivot = pair(pivot.re / size, -pivot.im / size)
        lu[k * n + k] = pivot
        for i in range(k + 1, n):
            multiplier = vtimes(lu[i * n + k], pivot)
            lu[i * n + k] = multiplier
            for j in range(k + 1, n):
                lu[i * n + j] = less_product(lu[i * n + j], multiplier, lu[k * n + j])


cdef inline void substitute_lanes(Batch* batch, Py_ssize_t n) noexcept nogil:
    """Replace y by the solution for it."""
    cdef Py_ssize_t i, j
    cdef cvec* y = batch.y
    cdef cvec z
    for i in range(n):
        y[i] = pair(y[i].re * batch.scale[i], y[i].im * batch.scale[i])
    for i in range(n):
        for j in range(i + 1, n):
            if batch.swapped[i * n + j]:
                swap_lanes(is_pivot(batch.pivots[i], j), &y[i], &y[j])
        z = y[i]
        for j in range(i):
            z = less_product(z, batch.lu[i * n + j], y[j])
        y[i] = z
    for i in range(n - 1, -1, -1):
        z = y[i]
        for j in range(i + 1, n):
            z = less_product(z, batch.lu[i * n + j], y[j])
        y[i] = vtimes(z, batch.lu[i * n + i])


cdef inline void residual_lanes(Function* M, Batch* batch) noexcept nogil:
    """Write b - M x into y, rounded once."""
    cdef Py_ssize_t i, e
    cdef cvec high, low, z, x, m
    cdef vec value
    for i in range(M.n):
        high, low = batch.b[i], pair(splat(0.0), splat(0.0))
        for e in range(M.starts[i], M.starts[i + 1]):
            value, z, x = splat(-M.values[e]), batch.factors[M.kinds[e]], batch.x[M.columns[e]]
            m = pair(value * z.re, value * z.im)
            add_products(m.re, x.re, &high.re, &low.re)
            add_products(m.re, x.im, &high.im, &low.im)
            if batch.ones[M.kinds[e]]:
                continue
            add_products(-m.im, x.im, &high.re, &low.re)
            add_products(m.im, x.re, &high.im, &low.im)
            m = vtimes(pair(vfma(value, z.re, -m.re), vfma(value, z.im, -m.im)), x)
            low = pair(low.re + m.re, low.im + m.im)
        batch.y[i] = pair(high.re + low.re, high.im + low.im)


cdef inline void solve_lanes(
    Function* M, Py_ssize_t kinds, const double* rhs, Py_ssize_t columns, bint refine, double* out,
    double* changes, Batch* batch,
) noexcept nogil:
    """Solve at the LANES points from M.factors on, with one correction if `refine`.

    changes[lane] receives the largest relative size of that, and NaN if a solution is not finite.
    """
    cdef Py_ssize_t n = M.n, column, step, i
    cdef vec zero = splat(0.0), worst = zero, change, size
    load_lanes(M.factors, 2 * kinds, batch.factors, kinds)
    for i in range(kinds):
        batch.ones[i] = vsum(vsize(pair(batch.factors[i].re - 1.0, batch.factors[i].im))) == 0.0
    assemble_lanes(M, batch)
    factorise_lanes(batch, n)
    for column in range(columns):
        load_lanes(rhs + 2 * n * column, 2 * n * columns, batch.b, n)
        for i in range(n):
            batch.x[i], batch.y[i] = pair(zero, zero), batch.b[i]
        for step in range(1 + refine):
            if step:
                residual_lanes(M, batch)
            substitute_lanes(batch, n)
            change, size = zero, zero
            for i in range(n - 1, -1, -1):
                batch.x[i] = pair(batch.x[i].re + batch.y[i].re, batch.x[i].im + batch.y[i].im)
                change += vsize(batch.y[i])
                size += vsize(batch.x[i])
        if refine:
            change = if_less(zero, change, change / size, zero)
            worst = if_less(worst, change, change, worst)
        worst += size * 0.0
        store_lanes(batch.x, out + 2 * n * column, 2 * n * columns, n)
    vstore(changes, worst)
