"""Solves with a sparse M(s) at many points, with one choice of pivots and a point in each lane.

M comes as in sparse_rows.pxd, and already in the order of the pivots (static pivoting). Those may
not suit a point, so each solution is refined in twice the working precision, and then judged by its
residual in every row.
"""

from libc.math cimport NAN

from fracore._kernels.compensated cimport add_products
from fracore._kernels.simd cimport (
    LANES, if_less, is_less, nan_unless_finite, splat, vec, vmax, vmin, vsum,
)
from fracore._kernels.simd_complex cimport (
    cvec, czero, minus_product, pair, vinverse, vplus, vsize, vtimes,
)
from fracore._kernels.sparse_rows cimport SparseRows, sparse_rows

cdef enum:
    MOST_CORRECTIONS = 4
    GROUPS = 3  # of unknowns
    MEASURED_GROUPS = 2  # the first ones, whose largest sizes are used

# The residual that a row may keep, as a share of its terms.
cdef const double RESIDUAL = 1e-26
# What should be 0 is noise, so a row may also count each unknown as this share of the largest.
cdef const double FLOOR = 1e-8
# Refinement goes on while it changes an output by more than this share.
cdef const double SETTLED = 1e-13


cdef struct Pattern:  # of L and U by rows, each in ascending order
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const Py_ssize_t* diagonal  # the place of each row's pivot


# The last six are vectors of n entries, followed by a 0.
ctypedef struct Work:
    cvec* factors
    cvec* lu  # with the reciprocal pivots on the diagonal
    cvec* b
    cvec* high  # the solution is high + low
    cvec* low
    cvec* change  # the last correction
    cvec* residual
    cvec* allowed  # the real part is RESIDUAL times the terms of the row


cdef inline Work lay_out(
    double* space, Py_ssize_t kinds, Py_ssize_t lu_size, Py_ssize_t n
) noexcept nogil:
    cdef Work work
    work.factors = <cvec*>space
    work.lu = work.factors + kinds
    work.b = work.lu + lu_size
    work.high = work.b + n + 1
    work.low = work.high + n + 1
    work.change = work.low + n + 1
    work.residual = work.change + n + 1
    work.allowed = work.residual + n + 1
    return work


cdef inline cvec entry_of(SparseRows* M, Work* work, Py_ssize_t e) noexcept nogil:
    cdef cvec factor = work.factors[M.kinds[e]]
    return pair(M.values[e] * factor.re, M.values[e] * factor.im)


cdef inline void load(
    const double* source, Py_ssize_t stride, Py_ssize_t points, cvec* target, Py_ssize_t count
) noexcept nogil:
    """Read complex numbers for points `stride` doubles apart. Spare lanes repeat the last."""
    cdef Py_ssize_t k, lane
    for k in range(2 * count):
        for lane in range(LANES):
            (<double*>target)[k * LANES + lane] = source[min(lane, points - 1) * stride + k]


cdef inline void store(vec v, double* target, Py_ssize_t stride, Py_ssize_t points) noexcept nogil:
    """Write the first lanes to points that lie `stride` doubles apart."""
    cdef Py_ssize_t lane
    for lane in range(points):
        target[lane * stride] = (<double*>&v)[lane]


cdef void factorize(SparseRows* M, Pattern* lu, Work* work) noexcept nogil:
    """Factorize row by row, without pivoting. What falls outside the pattern is dropped."""
    cdef Py_ssize_t i, j, k, e
    cdef cvec* row = work.change  # which is not yet in use
    cdef cvec multiplier
    for i in range(M.n):
        row[i] = czero()
    for i in range(M.n):
        for e in range(lu.starts[i], lu.starts[i + 1]):
            row[lu.columns[e]] = czero()
        for e in range(M.starts[i], M.starts[i + 1]):
            j = M.columns[e]
            row[j] = vplus(row[j], entry_of(M, work, e))
        for e in range(lu.starts[i], lu.diagonal[i]):
            k = lu.columns[e]
            multiplier = vtimes(row[k], work.lu[lu.diagonal[k]])
            work.lu[e] = multiplier
            for j in range(lu.diagonal[k] + 1, lu.starts[k + 1]):
                row[lu.columns[j]] = minus_product(row[lu.columns[j]], multiplier, work.lu[j])
        work.lu[lu.diagonal[i]] = vinverse(row[i])
        for e in range(lu.diagonal[i] + 1, lu.starts[i + 1]):
            work.lu[e] = row[lu.columns[e]]


cdef void substitute(
    Py_ssize_t n, Pattern* lu, const cvec* entries, const cvec* b, cvec* x
) noexcept nogil:
    """Solve L U x = b, given the entries of L and U."""
    cdef Py_ssize_t i, e
    cdef cvec z
    for i in range(n):
        z = b[i]
        for e in range(lu.starts[i], lu.diagonal[i]):
            z = minus_product(z, entries[e], x[lu.columns[e]])
        x[i] = z
    for i in range(n - 1, -1, -1):
        z = x[i]
        for e in range(lu.diagonal[i] + 1, lu.starts[i + 1]):
            z = minus_product(z, entries[e], x[lu.columns[e]])
        x[i] = vtimes(z, entries[lu.diagonal[i]])


cdef void correct(Py_ssize_t n, const Py_ssize_t* groups, Work* work, vec* largest) noexcept nogil:
    """Add the change to the solution, and find the largest size in each group."""
    cdef Py_ssize_t i
    cdef vec one = splat(1.0)
    for i in range(GROUPS):
        largest[i] = splat(0.0)
    for i in range(n):
        add_products(work.change[i].re, one, &work.high[i].re, &work.low[i].re)
        add_products(work.change[i].im, one, &work.high[i].im, &work.low[i].im)
        largest[groups[i]] = vmax(largest[groups[i]], vsize(work.high[i]))


cdef vec find_residual(SparseRows* M, Work* work, vec floor) noexcept nogil:
    """Return the number of rows whose residual is too large, or NaN after an overflow.

    Each unknown counts as larger by `floor`.
    """
    cdef Py_ssize_t i, e
    cdef cvec high, low, entry, x
    cdef vec terms, row_norm, size, misses = splat(0.0)
    for i in range(M.n):
        high, low = work.b[i], czero()
        terms = vsize(work.b[i])
        row_norm = splat(0.0)
        for e in range(M.starts[i], M.starts[i + 1]):
            entry = entry_of(M, work, e)
            x = work.high[M.columns[e]]
            add_products(-entry.re, x.re, &high.re, &low.re)
            add_products(-entry.re, x.im, &high.im, &low.im)
            # No test for a real entry: for AVX-512, GCC 12 would apply it to the first lane alone.
            add_products(entry.im, x.im, &high.re, &low.re)
            add_products(-entry.im, x.re, &high.im, &low.im)
            low = minus_product(low, entry, work.low[M.columns[e]])
            terms += vsize(entry) * vsize(x)
            row_norm += vsize(entry)
        work.residual[i] = vplus(high, low)
        work.allowed[i].re = RESIDUAL * terms
        size = vsize(work.residual[i])
        terms += row_norm * floor
        misses += is_less(RESIDUAL * terms, size) + nan_unless_finite(size + terms)
    return misses


cdef inline cvec across(const cvec* x, const Py_ssize_t* ends) noexcept nogil:
    """x[ends[0]] - x[ends[1]]."""
    return pair(x[ends[0]].re - x[ends[1]].re, x[ends[0]].im - x[ends[1]].im)


cdef inline cvec output(Work* work, const Py_ssize_t* ends) noexcept nogil:
    return vplus(across(work.high, ends), across(work.low, ends))


cdef inline vec is_unsettled(Work* work, const Py_ssize_t* ends) noexcept nogil:
    """1 in the lanes where the last correction changed an output noticeably, else 0."""
    return is_less(SETTLED * vsize(output(work, ends)), vsize(across(work.change, ends)))


cdef inline void solve_for_noise(
    Py_ssize_t n, Pattern* lu, Work* work, const double* noise
) noexcept nogil:
    """Overwrite `residual` with the solution for noise as large as each row's allowed residual."""
    cdef Py_ssize_t i
    cdef vec size
    for i in range(n):
        size = work.allowed[i].re
        work.allowed[i] = pair(noise[2 * i] * size, noise[2 * i + 1] * size)
    substitute(n, lu, work.lu, b=work.allowed, x=work.residual)


def solve(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] places,
    const double[::1] values,
    const Py_ssize_t[::1] lu_starts,
    const Py_ssize_t[::1] lu_columns,
    const Py_ssize_t[::1] diagonal,
    const Py_ssize_t[::1] groups,
    const Py_ssize_t[:, ::1] ends,
    const double[::1] noise,
    const double[:, ::1] factors,
    const double[:, :, ::1] rhs,
    double[:, :, :, ::1] out,
    double[:, :, ::1] levels,
    double[::1] space,
) -> None:
    """Solve M x = rhs[point, column], or rhs[0, column] if that is all there is.

    out[point, column, k] receives ``x[ends[k, 0]] - x[ends[k, 1]]`` as a pair, where x[n] is 0, and
    then its error, which is NaN if the residual is too large. Each unknown is in one of the
    `groups` 0, 1 and 2, and levels[point, column] receives the largest sizes in the first two.
    `noise` is n complex numbers of size 1. `space` is zero, aligned, and has 16 entries for each of
    the factors, the entries of L U, and 6 (n + 1).
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, kinds = factors.shape[1] // 2
    cdef Py_ssize_t columns = rhs.shape[1], outputs = ends.shape[0]
    cdef Py_ssize_t point, points, column, step, i
    cdef bint shared_rhs = rhs.shape[0] <= 1
    cdef bint load_once = shared_rhs and columns == 1
    # The doubles from one point to the next.
    cdef Py_ssize_t rhs_stride = 0 if shared_rhs else 2 * n * columns
    cdef Py_ssize_t out_stride = 3 * outputs * columns, level_stride = MEASURED_GROUPS * columns
    cdef SparseRows M = sparse_rows(n, &starts[0], &places[0, 0], &places[1, 0], &values[0])
    cdef Pattern lu = Pattern(&lu_starts[0], &lu_columns[0], &diagonal[0])
    cdef Work work = lay_out(&space[0], kinds, lu_size=lu_starts[n], n=n)
    cdef vec largest[GROUPS]
    cdef vec misses, unsettled, nan_if_missed, error
    cdef cvec value
    with nogil:
        point = 0
        while point < factors.shape[0]:
            points = min(<Py_ssize_t>LANES, factors.shape[0] - point)
            load(&factors[point, 0], 2 * kinds, points, target=work.factors, count=kinds)
            factorize(&M, &lu, &work)
            for column in range(columns):
                if point == 0 or not load_once:
                    load(&rhs[0 if shared_rhs else point, column, 0], rhs_stride, points,
                         target=work.b, count=n)
                for i in range(n):
                    work.high[i] = work.low[i] = czero()
                    work.residual[i] = work.b[i]

                # Step 0 solves, and the others correct until every lane has settled.
                for step in range(1 + MOST_CORRECTIONS):
                    substitute(n, &lu, work.lu, b=work.residual, x=work.change)
                    correct(n, &groups[0], &work, largest)
                    misses = find_residual(&M, &work, floor=FLOOR * vmin(largest[0], largest[1]))
                    if step == 0:
                        continue
                    unsettled = misses
                    for i in range(outputs):
                        unsettled += is_unsettled(&work, &ends[i, 0])
                    if vsum(unsettled) == 0.0:
                        break

                # At a pole, a wrong solution can settle. The effect of a little noise shows that.
                solve_for_noise(n, &lu, &work, &noise[0])
                nan_if_missed = if_less(misses, splat(0.5), splat(0.0), splat(NAN))
                for i in range(outputs):
                    value = output(&work, &ends[i, 0])
                    error = vsize(across(work.change, &ends[i, 0]))
                    error += vsize(across(work.residual, &ends[i, 0])) + nan_if_missed
                    store(value.re, &out[point, column, i, 0], out_stride, points)
                    store(value.im, &out[point, column, i, 1], out_stride, points)
                    store(error, &out[point, column, i, 2], out_stride, points)
                for i in range(MEASURED_GROUPS):
                    store(largest[i], &levels[point, column, i], level_stride, points)
            point += LANES
