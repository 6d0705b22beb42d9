"""Solves with a sparse M(s) at many points, with one choice of pivots and a point in each lane.

M comes by rows, as in resolvent.pyx, and already in the order of the pivots. Those may not suit a
point, so each solution is refined in twice the working precision, and then judged by its residual
in every row.
"""

from libc.math cimport NAN

from fracore._kernels.compensated cimport add_products
from fracore._kernels.resolvent_lanes cimport Function, less_product
from fracore._kernels.simd cimport LANES, if_less, splat, vec, vsum
from fracore._kernels.simd_complex cimport cvec, pair, vinverse, vsize, vtimes

cdef enum:
    MOST_CORRECTIONS = 4

# The residual that a row may keep, as a share of its terms.
cdef double RESIDUAL = 1e-26
# What should be 0 is noise, so a row may also count each unknown as this share of the largest.
cdef double FLOOR = 1e-8
cdef double SETTLED = 1e-13


cdef struct Pattern:  # of a matrix by rows, each in ascending order
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const Py_ssize_t* diagonal  # the place of each row's pivot


ctypedef struct Work:
    cvec* factors
    cvec* lu  # with the reciprocal pivots on the diagonal
    cvec* b
    cvec* high  # the solution is high + low
    cvec* low
    cvec* change
    cvec* residual
    cvec* allowed


cdef inline cvec zero() noexcept nogil:
    return pair(splat(0.0), splat(0.0))


cdef inline cvec entry(Function* M, Work* work, Py_ssize_t e) noexcept nogil:
    cdef cvec z = work.factors[M.kinds[e]]
    return pair(M.values[e] * z.re, M.values[e] * z.im)


cdef inline void load(
    const double* source, Py_ssize_t stride, Py_ssize_t points, cvec* target, Py_ssize_t count
) noexcept nogil:
    """Read complex numbers for points `stride` doubles apart. Spare lanes repeat the last."""
    cdef Py_ssize_t k, lane
    for k in range(2 * count):
        for lane in range(LANES):
            (<double*>target)[k * LANES + lane] = source[min(lane, points - 1) * stride + k]


cdef inline void store(vec v, double* target, Py_ssize_t stride, Py_ssize_t points) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(points):
        target[lane * stride] = (<double*>&v)[lane]


cdef void factorise(Function* M, Pattern* lu, Work* work) noexcept nogil:
    """Factorise row by row. What falls outside the pattern is dropped."""
    cdef Py_ssize_t i, j, k, e
    cdef cvec* row = work.change
    cdef cvec m
    for i in range(M.n):
        row[i] = zero()
    for i in range(M.n):
        for e in range(lu.starts[i], lu.starts[i + 1]):
            row[lu.columns[e]] = zero()
        for e in range(M.starts[i], M.starts[i + 1]):
            j, m = M.columns[e], entry(M, work, e)
            row[j] = pair(row[j].re + m.re, row[j].im + m.im)
        for e in range(lu.starts[i], lu.diagonal[i]):
            k = lu.columns[e]
            m = vtimes(row[k], work.lu[lu.diagonal[k]])
            work.lu[e] = m
            for j in range(lu.diagonal[k] + 1, lu.starts[k + 1]):
                row[lu.columns[j]] = less_product(row[lu.columns[j]], m, work.lu[j])
        work.lu[lu.diagonal[i]] = vinverse(row[i])
        for e in range(lu.diagonal[i] + 1, lu.starts[i + 1]):
            work.lu[e] = row[lu.columns[e]]


cdef void substitute(
    Py_ssize_t n, Pattern* lu, const cvec* factors, const cvec* b, cvec* x
) noexcept nogil:
    cdef Py_ssize_t i, e
    cdef cvec z
    for i in range(n):
        z = b[i]
        for e in range(lu.starts[i], lu.diagonal[i]):
            z = less_product(z, factors[e], x[lu.columns[e]])
        x[i] = z
    for i in range(n - 1, -1, -1):
        z = x[i]
        for e in range(lu.diagonal[i] + 1, lu.starts[i + 1]):
            z = less_product(z, factors[e], x[lu.columns[e]])
        x[i] = vtimes(z, factors[lu.diagonal[i]])


cdef void correct(Py_ssize_t n, const Py_ssize_t* groups, Work* work, vec* levels) noexcept nogil:
    """Add the change to the solution, and find the largest size in each of three groups."""
    cdef Py_ssize_t i
    cdef vec size, one = splat(1.0)
    for i in range(3):
        levels[i] = splat(0.0)
    for i in range(n):
        add_products(work.change[i].re, one, &work.high[i].re, &work.low[i].re)
        add_products(work.change[i].im, one, &work.high[i].im, &work.low[i].im)
        size = vsize(work.high[i])
        levels[groups[i]] = if_less(levels[groups[i]], size, size, levels[groups[i]])


cdef vec find_residual(Function* M, Work* work, vec floor) noexcept nogil:
    """Return the number of rows whose residual is too large, or NaN after an overflow."""
    cdef Py_ssize_t i, e
    cdef cvec high, low, m, x
    cdef vec terms, weight, size, misses = splat(0.0)
    for i in range(M.n):
        high, low, terms, weight = work.b[i], zero(), vsize(work.b[i]), splat(0.0)
        for e in range(M.starts[i], M.starts[i + 1]):
            m, x = entry(M, work, e), work.high[M.columns[e]]
            add_products(-m.re, x.re, &high.re, &low.re)
            add_products(-m.re, x.im, &high.im, &low.im)
            # No test for a real entry: for AVX-512, GCC 12 would apply it to the first lane alone.
            add_products(m.im, x.im, &high.re, &low.re)
            add_products(-m.im, x.re, &high.im, &low.im)
            low = less_product(low, m, work.low[M.columns[e]])
            terms += vsize(m) * vsize(x)
            weight += vsize(m)
        work.residual[i] = pair(high.re + low.re, high.im + low.im)
        work.allowed[i].re, size = RESIDUAL * terms, vsize(work.residual[i])
        terms += weight * floor
        misses += if_less(RESIDUAL * terms, size, splat(1.0), splat(0.0)) + (size + terms) * 0.0
    return misses


cdef inline cvec across(const cvec* x, const Py_ssize_t* ends) noexcept nogil:
    return pair(x[ends[0]].re - x[ends[1]].re, x[ends[0]].im - x[ends[1]].im)


cdef inline cvec output(Work* work, const Py_ssize_t* ends) noexcept nogil:
    cdef cvec high = across(work.high, ends), low = across(work.low, ends)
    return pair(high.re + low.re, high.im + low.im)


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

    out[point, column, k] receives ``x[ends[k, 0]] - x[ends[k, 1]]``, where x[n] is 0, and then its
    error, which is NaN if the residual is too large. levels[point, column] receives the largest
    sizes in groups 0 and 1. `noise` is n complex numbers of size 1. `space` is zero, aligned, and
    has 16 entries for each of the factors, the entries of L U, and 6 (n + 1).
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, kinds = factors.shape[1] // 2, q = rhs.shape[1]
    cdef Py_ssize_t p = ends.shape[0], each = rhs.shape[0] > 1, point, points, column, step, i
    cdef Function M = Function(n, &starts[0], &places[0, 0], &places[1, 0], &values[0], NULL)
    cdef Pattern lu = Pattern(&lu_starts[0], &lu_columns[0], &diagonal[0])
    cdef Work work
    cdef vec largest[3]
    cdef vec misses, unsettled, size
    cdef cvec z
    work.factors = <cvec*>&space[0]
    work.lu = work.factors + kinds
    work.b = work.lu + lu_starts[n]
    work.high, work.low, work.change = work.b + n + 1, work.b + 2 * (n + 1), work.b + 3 * (n + 1)
    work.residual, work.allowed = work.b + 4 * (n + 1), work.b + 5 * (n + 1)
    with nogil:
        point = 0
        while point < factors.shape[0]:
            points = min(<Py_ssize_t>LANES, factors.shape[0] - point)
            load(&factors[point, 0], 2 * kinds, points, work.factors, kinds)
            factorise(&M, &lu, &work)
            for column in range(q):
                if each or q > 1 or point == 0:
                    load(&rhs[each * point, column, 0], each * 2 * n * q, points, work.b, n)
                for i in range(n):
                    work.high[i], work.low[i], work.residual[i] = zero(), zero(), work.b[i]
                for step in range(1 + MOST_CORRECTIONS):
                    substitute(n, &lu, work.lu, work.residual, work.change)
                    correct(n, &groups[0], &work, largest)
                    size = if_less(largest[0], largest[1], largest[0], largest[1])
                    misses = find_residual(&M, &work, FLOOR * size)
                    unsettled = misses
                    for i in range(p if step else 0):
                        size = SETTLED * vsize(output(&work, &ends[i, 0]))
                        z = across(work.change, &ends[i, 0])
                        unsettled += if_less(size, vsize(z), splat(1.0), splat(0.0))
                    if step and vsum(unsettled) == 0.0:
                        break
                # At a pole, a wrong solution can settle. The effect of a little noise shows that.
                for i in range(n):
                    size = work.allowed[i].re
                    work.allowed[i] = pair(noise[2 * i] * size, noise[2 * i + 1] * size)
                substitute(n, &lu, work.lu, work.allowed, work.residual)
                misses = if_less(misses, splat(0.5), splat(0.0), splat(NAN))
                for i in range(p):
                    z = output(&work, &ends[i, 0])
                    size = vsize(across(work.change, &ends[i, 0]))
                    size += vsize(across(work.residual, &ends[i, 0])) + misses
                    store(z.re, &out[point, column, i, 0], 3 * p * q, points)
                    store(z.im, &out[point, column, i, 1], 3 * p * q, points)
                    store(size, &out[point, column, i, 2], 3 * p * q, points)
                for i in range(2):
                    store(largest[i], &levels[point, column, i], 2 * q, points)
            point += LANES
