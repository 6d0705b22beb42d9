"""Solves with a matrix function M(s), refined to full precision.

M is a sum of entries, sorted by row: entry e of row i (starts[i] <= e < starts[i + 1]) adds
values[e] * factors[point, kinds[e]] to column columns[e]. Residuals are formed from these entries
in twice the working precision, so a tiny s is not lost beside a large A.

The factorisation is not LAPACK's because most calls are for a few states, where its overhead
dominates, or for ladders, whose zeros it would not skip. Complex arrays come as pairs.
"""

from libc.math cimport INFINITY, M_PI, atan2, fabs, fma, hypot, log

from fracore._kernels.compensated cimport add_product
from fracore._kernels.resolvent_lanes cimport FEW_KINDS, FEW_STATES, Batch, Function, solve_lanes
from fracore._kernels.simd cimport LANES, splat, vec, vload, vsum

# The error left by a first correction is about its square.
cdef double SETTLED = 1e-12


cdef struct Room:  # for a batch that starts on a cache line
    Batch batch
    char slack[64]


cdef struct Factors:
    double* real  # L and U, by rows
    double* imag
    double* scale  # of each row of M
    Py_ssize_t* source  # the row of M at each row of L U
    Py_ssize_t* first  # each row is zero outside first <= column < last
    Py_ssize_t* last
    Py_ssize_t swaps


cdef inline Factors lay_out(double* work, Py_ssize_t* rows, Py_ssize_t n) noexcept nogil:
    return Factors(work, work + n * n, work + 2 * n * n, rows, rows + n, rows + 2 * n, 0)


cdef void residual(Function* M, const double* x, const double* b, double* out) noexcept nogil:
    """Write b - M x, rounded once."""
    cdef Py_ssize_t i, e
    cdef double real, real_low, imag, imag_low, value, zr, zi, mr, mi, xr, xi
    for i in range(M.n):
        real, imag, real_low, imag_low = b[2 * i], b[2 * i + 1], 0.0, 0.0
        for e in range(M.starts[i], M.starts[i + 1]):
            value = -M.values[e]
            zr, zi = M.factors[2 * M.kinds[e]], M.factors[2 * M.kinds[e] + 1]
            xr, xi = x[2 * M.columns[e]], x[2 * M.columns[e] + 1]
            mr, mi = value * zr, value * zi
            add_product(mr, xr, &real, &real_low)
            add_product(mr, xi, &imag, &imag_low)
            if zi == 0.0 and zr == 1.0:
                continue
            add_product(-mi, xi, &real, &real_low)
            add_product(mi, xr, &imag, &imag_low)
            mr, mi = fma(value, zr, -mr), fma(value, zi, -mi)
            real_low += mr * xr - mi * xi
            imag_low += mr * xi + mi * xr
        out[2 * i], out[2 * i + 1] = real + real_low, imag + imag_low


cdef void assemble(Function* M, Factors* lu) noexcept nogil:
    """Form M with each row scaled to a largest entry near 1."""
    cdef Py_ssize_t n = M.n, i, j, e
    cdef double size
    cdef double* real
    cdef double* imag
    for i in range(n):
        real, imag = lu.real + i * n, lu.imag + i * n
        for j in range(n):
            real[j] = imag[j] = 0.0
        lu.source[i], lu.first[i], lu.last[i] = i, n, 0
        for e in range(M.starts[i], M.starts[i + 1]):
            j = M.columns[e]
            real[j] += M.values[e] * M.factors[2 * M.kinds[e]]
            imag[j] += M.values[e] * M.factors[2 * M.kinds[e] + 1]
            lu.first[i], lu.last[i] = min(lu.first[i], j), max(lu.last[i], j + 1)
        size = 0.0
        for j in range(lu.first[i], lu.last[i]):
            size = max(size, fabs(real[j]) + fabs(imag[j]))
        lu.scale[i] = 1.0 / size if size > 1e-300 else 1.0
        for j in range(lu.first[i], lu.last[i]):
            real[j] *= lu.scale[i]
            imag[j] *= lu.scale[i]


cdef void swap_rows(Factors* lu, Py_ssize_t n, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(min(lu.first[a], lu.first[b]), max(lu.last[a], lu.last[b])):
        lu.real[a * n + j], lu.real[b * n + j] = lu.real[b * n + j], lu.real[a * n + j]
        lu.imag[a * n + j], lu.imag[b * n + j] = lu.imag[b * n + j], lu.imag[a * n + j]
    lu.swaps += 1
    lu.source[a], lu.source[b] = lu.source[b], lu.source[a]
    lu.first[a], lu.first[b] = lu.first[b], lu.first[a]
    lu.last[a], lu.last[b] = lu.last[b], lu.last[a]


cdef bint factorise(Factors* lu, Py_ssize_t n) noexcept nogil:
    """Factorise in place, leaving the reciprocal pivots on the diagonal. False if one is zero."""
    cdef Py_ssize_t i, j, k, pivot
    cdef double size, largest, pr, pi, mr, mi
    cdef bint regular = True
    cdef double* top_real
    cdef double* top_imag
    cdef double* real
    cdef double* imag
    lu.swaps = 0
    for k in range(n):
        pivot, largest = k, 0.0
        for i in range(k, n):
            if lu.first[i] <= k:
                size = fabs(lu.real[i * n + k]) + fabs(lu.imag[i * n + k])
                if size > largest:
                    pivot, largest = i, size
        if pivot != k:
            swap_rows(lu, n, k, pivot)
        top_real, top_imag = lu.real + k * n, lu.imag + k * n
        if largest == 0.0:
            # Inverse iteration wants a solve even then.
            regular, largest, top_real[k] = False, 1e-20, 1e-20
        pr, pi = top_real[k] / largest, top_imag[k] / largest
        size = largest * (pr * pr + pi * pi)
        pr, pi = pr / size, -pi / size
        top_real[k], top_imag[k] = pr, pi
        for i in range(k + 1, n):
            real, imag = lu.real + i * n, lu.imag + i * n
            if lu.first[i] > k or (real[k] == 0.0 and imag[k] == 0.0):
                continue
            mr, mi = real[k] * pr - imag[k] * pi, real[k] * pi + imag[k] * pr
            real[k], imag[k] = mr, mi
            lu.last[i] = max(lu.last[i], lu.last[k])
            for j in range(k + 1, lu.last[k]):
                real[j] -= mr * top_real[j] - mi * top_imag[j]
                imag[j] -= mr * top_imag[j] + mi * top_real[j]
    return regular


cdef inline void eliminate(
    Factors* lu, Py_ssize_t n, Py_ssize_t i, Py_ssize_t start, Py_ssize_t stop, double* x
) noexcept nogil:
    """Subtract row i times x, over start <= column < stop, from x[i]; x is two planes."""
    cdef const double* real = lu.real + i * n
    cdef const double* imag = lu.imag + i * n
    cdef vec sum_real = splat(0.0), sum_imag = splat(0.0)
    cdef Py_ssize_t j
    if start + LANES <= stop:
        while start + LANES <= stop:
            sum_real += vload(real + start) * vload(x + start) - (
                vload(imag + start) * vload(x + n + start))
            sum_imag += vload(real + start) * vload(x + n + start) + (
                vload(imag + start) * vload(x + start))
            start += LANES
        x[i] -= vsum(sum_real)
        x[n + i] -= vsum(sum_imag)
    for j in range(start, stop):
        x[i] -= real[j] * x[j] - imag[j] * x[n + j]
        x[n + i] -= real[j] * x[n + j] + imag[j] * x[j]


cdef double add_solution(
    Factors* lu, Py_ssize_t n, const double* b, double* x, double* planes
) noexcept nogil:
    """Add the solution for b to x, and return its size relative to the new x."""
    cdef Py_ssize_t i, row
    cdef double pr, pi, xr, xi, change = 0.0, size = 0.0
    for i in range(n):
        row = lu.source[i]
        planes[i], planes[n + i] = b[2 * row] * lu.scale[row], b[2 * row + 1] * lu.scale[row]
        eliminate(lu, n, i, lu.first[i], i, planes)
    for i in range(n - 1, -1, -1):
        eliminate(lu, n, i, i + 1, lu.last[i], planes)
        pr, pi = lu.real[i * n + i], lu.imag[i * n + i]
        xr, xi = planes[i] * pr - planes[n + i] * pi, planes[i] * pi + planes[n + i] * pr
        planes[i], planes[n + i] = xr, xi
        x[2 * i] += xr
        x[2 * i + 1] += xi
        change += fabs(xr) + fabs(xi)
        size += fabs(x[2 * i]) + fabs(x[2 * i + 1])
    return 0.0 if change == 0.0 else change / size


def solve(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] places,
    const double[::1] values,
    const double[:, ::1] factors,
    const double[:, :, ::1] rhs,
    const Py_ssize_t[::1] refinements,
    double[:, :, ::1] out,
    double[:, ::1] changes,
    double[::1] work,
    Py_ssize_t[:, ::1] rows,
) -> None:
    """Solve M x = rhs[point, column] into out[point, column].

    `places` holds the columns and the kinds. At most refinements[point] corrections are made;
    changes[point] receives the largest relative size of a first and of a last one, and inf if M
    is singular. `work` has n (2 n + 7) entries and `rows` is (3, n).
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, point, column, step
    cdef Function M = Function(n, &starts[0], &places[0, 0], &places[1, 0], &values[0], NULL)
    cdef Factors lu = lay_out(&work[0], &rows[0, 0], n)
    cdef double* planes = &work[2 * n * n + n]
    cdef double* remainder = planes + 2 * n
    cdef Py_ssize_t kinds = factors.shape[1] // 2, lane
    # With more states than this, skipping the zeros of a ladder gains more than lanes do.
    cdef bint few = n <= min(<int>FEW_STATES, 4 * LANES) and kinds <= FEW_KINDS, together = False
    cdef Room room
    cdef Batch* batch = <Batch*>((<size_t>&room + 63) // 64 * 64)
    cdef double found[LANES]
    cdef double change
    with nogil:
        for point in range(factors.shape[0]):
            M.factors, lane = &factors[point, 0], point % LANES
            if lane == 0:
                together = few and rhs.shape[1] > 0 and point + LANES <= factors.shape[0]
                for step in range(1, LANES if together else 0):
                    together &= refinements[point + step] == refinements[point]
                if together:
                    solve_lanes(&M, kinds, &rhs[point, 0, 0], rhs.shape[1], refinements[point] > 0,
                                &out[point, 0, 0], found, batch)
            if together and found[lane] < SETTLED:
                changes[point, 0] = changes[point, 1] = found[lane]
                continue
            assemble(&M, &lu)
            changes[point, 0] = changes[point, 1] = 0.0 if factorise(&lu, n) else INFINITY
            for column in range(rhs.shape[1]):
                for step in range(2 * n):
                    out[point, column, step] = 0.0
                add_solution(&lu, n, &rhs[point, column, 0], &out[point, column, 0], planes)
                change = 0.0
                for step in range(refinements[point]):
                    residual(&M, &out[point, column, 0], &rhs[point, column, 0], remainder)
                    change = add_solution(&lu, n, remainder, &out[point, column, 0], planes)
                    if step == 0:
                        changes[point, 0] = max(changes[point, 0], change)
                    if change < (SETTLED if step == 0 else 1e-15):
                        break
                changes[point, 1] = max(changes[point, 1], change)


def subtract_products(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] places,
    const double[::1] values,
    const double[:, ::1] factors,
    const double[:, ::1] x,
    double[:, ::1] out,
) -> None:
    """Subtract M x[point] from out[point], rounding once."""
    cdef Py_ssize_t n = starts.shape[0] - 1, point
    cdef Function M = Function(n, &starts[0], &places[0, 0], &places[1, 0], &values[0], NULL)
    with nogil:
        for point in range(factors.shape[0]):
            M.factors = &factors[point, 0]
            residual(&M, &x[point, 0], &out[point, 0], &out[point, 0])


def log_determinant(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] places,
    const double[::1] values,
    const double[:, ::1] factors,
    const double[:, ::1] derivatives,
    const double[:, ::1] magnitudes,
    double[:, ::1] out,
    double[::1] work,
    Py_ssize_t[:, ::1] rows,
) -> None:
    """Write log det M, its derivative and its condition number into out[point, 0:5].

    `derivatives` are those of the factors. The condition is that for changes of each term of M
    by a share of its value times the factor's entry in `magnitudes`.
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, point, i, j, e, kind
    cdef Function M = Function(n, &starts[0], &places[0, 0], &places[1, 0], &values[0], NULL)
    cdef Factors lu = lay_out(&work[0], &rows[0, 0], n)
    cdef double* planes = &work[2 * n * n + n]
    cdef double* unit = planes + 2 * n
    cdef double* x = unit + 2 * n
    cdef double* result
    cdef double real, imag, zr, zi
    with nogil:
        for point in range(factors.shape[0]):
            M.factors, result = &factors[point, 0], &out[point, 0]
            assemble(&M, &lu)
            result[4] = 0.0 if factorise(&lu, n) else INFINITY
            result[0], result[1], result[2], result[3] = 0.0, M_PI * lu.swaps, 0.0, 0.0
            for i in range(n):
                real, imag = lu.real[i * n + i], lu.imag[i * n + i]
                result[0] -= log(hypot(real, imag)) + log(lu.scale[i])
                result[1] -= atan2(imag, real)
                for j in range(2 * n):
                    unit[j] = x[j] = 0.0
                unit[2 * i] = 1.0
                add_solution(&lu, n, unit, x, planes)
                for e in range(M.starts[i], M.starts[i + 1]):
                    j, kind = M.columns[e], M.kinds[e]
                    zr = M.values[e] * derivatives[point, 2 * kind]
                    zi = M.values[e] * derivatives[point, 2 * kind + 1]
                    result[2] += zr * x[2 * j] - zi * x[2 * j + 1]
                    result[3] += zr * x[2 * j + 1] + zi * x[2 * j]
                    result[4] += fabs(M.values[e]) * magnitudes[point, kind] * (
                        fabs(x[2 * j]) + fabs(x[2 * j + 1]))
