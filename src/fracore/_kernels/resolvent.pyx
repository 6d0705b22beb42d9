"""Solves with a matrix function M(s), refined to full precision.

The method is LU factorization with partial pivoting, and iterative refinement. M is a sum of
entries, as in sparse_rows.pxd. Residuals are formed from these entries in twice the working
precision, so a tiny s is not lost beside a large A.

The factorization is not LAPACK's because most calls are for a few states, where its overhead
dominates, or for ladders, whose zeros it would not skip. Complex arrays come as pairs.
"""

from libc.math cimport INFINITY, M_PI, atan2, fabs, fma, hypot, log

from fracore._kernels.compensated cimport add_product
from fracore._kernels.resolvent_lanes cimport FEW_KINDS, FEW_STATES, Batch, solve_lanes
from fracore._kernels.simd cimport LANES, splat, vec, vload, vsum
from fracore._kernels.sparse_rows cimport SMALLEST_ROW, SparseRows, sparse_rows

# Refinement stops at a relative correction below these. The error left by a first correction is
# about its square. Later ones go on down to rounding.
cdef const double FIRST_SETTLED = 1e-12
cdef const double SETTLED = 1e-15
# Stands in for a pivot of zero, because inverse iteration wants a solve even then.
cdef const double TINY_PIVOT = 1e-20

cdef enum:
    CACHE_LINE = 64  # bytes
    # With more states than this for each lane, skipping a ladder's zeros gains more than lanes do.
    STATES_PER_LANE = 4


cdef struct Room:  # for a batch that starts on a cache line
    Batch batch
    char slack[CACHE_LINE]


cdef struct Determinant:  # a row of the result of `log_determinant`
    double log_real
    double log_imag
    double slope_real
    double slope_imag
    double condition


cdef struct Factors:
    double* real  # L and U, by rows
    double* imag
    double* scale  # of each row of M
    Py_ssize_t* source  # the row of M at each row of L U
    Py_ssize_t* first  # each row is zero outside first <= column < last
    Py_ssize_t* last
    Py_ssize_t swaps


cdef inline Factors lay_out(double* work, Py_ssize_t* rows, Py_ssize_t n) noexcept nogil:
    """Place the factors in the first n (2 n + 1) entries of `work`, and 3 n of `rows`."""
    return Factors(
        real=work, imag=work + n * n, scale=work + 2 * n * n,
        source=rows, first=rows + n, last=rows + 2 * n, swaps=0,
    )


cdef void residual(SparseRows* M, const double* x, const double* b, double* out) noexcept nogil:
    """Write b - M x, rounded once."""
    cdef Py_ssize_t i, e
    cdef double real, real_low, imag, imag_low
    cdef double value, factor_re, factor_im, entry_re, entry_im, error_re, error_im, x_re, x_im
    for i in range(M.n):
        real, imag = b[2 * i], b[2 * i + 1]
        real_low = imag_low = 0.0
        for e in range(M.starts[i], M.starts[i + 1]):
            value = -M.values[e]
            factor_re, factor_im = M.factors[2 * M.kinds[e]], M.factors[2 * M.kinds[e] + 1]
            x_re, x_im = x[2 * M.columns[e]], x[2 * M.columns[e] + 1]
            entry_re, entry_im = value * factor_re, value * factor_im
            add_product(entry_re, x_re, &real, &real_low)
            add_product(entry_re, x_im, &imag, &imag_low)
            # With the factor 1, the entry is real and exact.
            if factor_im == 0.0 and factor_re == 1.0:
                continue
            add_product(-entry_im, x_im, &real, &real_low)
            add_product(entry_im, x_re, &imag, &imag_low)
            error_re, error_im = fma(value, factor_re, -entry_re), fma(value, factor_im, -entry_im)
            real_low += error_re * x_re - error_im * x_im
            imag_low += error_re * x_im + error_im * x_re
        out[2 * i], out[2 * i + 1] = real + real_low, imag + imag_low


cdef void assemble(SparseRows* M, Factors* lu) noexcept nogil:
    """Form M with each row scaled to a largest entry near 1."""
    cdef Py_ssize_t n = M.n, i, j, e
    cdef double size
    cdef double* real
    cdef double* imag
    for i in range(n):
        real, imag = lu.real + i * n, lu.imag + i * n
        for j in range(n):
            real[j] = imag[j] = 0.0
        lu.source[i] = i
        lu.first[i], lu.last[i] = n, 0
        for e in range(M.starts[i], M.starts[i + 1]):
            j = M.columns[e]
            real[j] += M.values[e] * M.factors[2 * M.kinds[e]]
            imag[j] += M.values[e] * M.factors[2 * M.kinds[e] + 1]
            lu.first[i], lu.last[i] = min(lu.first[i], j), max(lu.last[i], j + 1)
        size = 0.0
        for j in range(lu.first[i], lu.last[i]):
            size = max(size, fabs(real[j]) + fabs(imag[j]))
        lu.scale[i] = 1.0 / size if size > SMALLEST_ROW else 1.0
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


cdef bint factorize(Factors* lu, Py_ssize_t n) noexcept nogil:
    """Factorize in place, leaving the reciprocal pivots on the diagonal. False if one is zero."""
    cdef Py_ssize_t i, j, k, pivot
    cdef double size, largest, unit_re, unit_im, inverse_re, inverse_im, ratio_re, ratio_im
    cdef bint regular = True
    cdef double* top_real
    cdef double* top_imag
    cdef double* real
    cdef double* imag
    lu.swaps = 0
    for k in range(n):
        pivot = k
        largest = 0.0
        for i in range(k, n):
            if lu.first[i] <= k:
                size = fabs(lu.real[i * n + k]) + fabs(lu.imag[i * n + k])
                if size > largest:
                    pivot, largest = i, size
        if pivot != k:
            swap_rows(lu, n, k, pivot)
        top_real, top_imag = lu.real + k * n, lu.imag + k * n
        if largest == 0.0:
            regular = False
            largest = top_real[k] = TINY_PIVOT
        # Invert the pivot, scaled first so that its square stays in range.
        unit_re, unit_im = top_real[k] / largest, top_imag[k] / largest
        size = largest * (unit_re * unit_re + unit_im * unit_im)
        inverse_re, inverse_im = unit_re / size, -unit_im / size
        top_real[k], top_imag[k] = inverse_re, inverse_im
        for i in range(k + 1, n):
            real, imag = lu.real + i * n, lu.imag + i * n
            if lu.first[i] > k:
                continue
            if real[k] == 0.0 and imag[k] == 0.0:
                continue
            ratio_re = real[k] * inverse_re - imag[k] * inverse_im
            ratio_im = real[k] * inverse_im + imag[k] * inverse_re
            real[k], imag[k] = ratio_re, ratio_im
            lu.last[i] = max(lu.last[i], lu.last[k])
            for j in range(k + 1, lu.last[k]):
                real[j] -= ratio_re * top_real[j] - ratio_im * top_imag[j]
                imag[j] -= ratio_re * top_imag[j] + ratio_im * top_real[j]
    return regular


cdef inline void eliminate(
    Factors* lu, Py_ssize_t n, Py_ssize_t i, Py_ssize_t start, Py_ssize_t stop, double* x
) noexcept nogil:
    """Subtract row i times x, over start <= column < stop, from x[i].

    x holds n real parts, and then n imaginary ones.
    """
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
    """Add M^-1 b to x, and return its size relative to the new x. `planes` is work space."""
    cdef Py_ssize_t i, row
    cdef double inverse_re, inverse_im, change_re, change_im, change = 0.0, size = 0.0
    for i in range(n):
        row = lu.source[i]
        planes[i], planes[n + i] = b[2 * row] * lu.scale[row], b[2 * row + 1] * lu.scale[row]
        eliminate(lu, n, i, lu.first[i], i, planes)
    for i in range(n - 1, -1, -1):
        eliminate(lu, n, i, i + 1, lu.last[i], planes)
        inverse_re, inverse_im = lu.real[i * n + i], lu.imag[i * n + i]
        change_re = planes[i] * inverse_re - planes[n + i] * inverse_im
        change_im = planes[i] * inverse_im + planes[n + i] * inverse_re
        planes[i], planes[n + i] = change_re, change_im
        x[2 * i] += change_re
        x[2 * i + 1] += change_im
        change += fabs(change_re) + fabs(change_im)
        size += fabs(x[2 * i]) + fabs(x[2 * i + 1])
    return 0.0 if change == 0.0 else change / size


cdef inline void solve_and_refine(
    SparseRows* M, Factors* lu, const double* b, Py_ssize_t refinements, double* x,
    double* changes, double* work,
) noexcept nogil:
    """Write M^-1 b into x. Raise `changes` to the sizes of the first and the last correction."""
    cdef Py_ssize_t n = M.n, i, step
    cdef double* planes = work
    cdef double* remainder = work + 2 * n
    cdef double change = 0.0
    for i in range(2 * n):
        x[i] = 0.0
    add_solution(lu, n, b, x, planes)
    for step in range(refinements):
        residual(M, x, b, remainder)
        change = add_solution(lu, n, remainder, x, planes)
        if step == 0:
            changes[0] = max(changes[0], change)
        if change < (FIRST_SETTLED if step == 0 else SETTLED):
            break
    changes[1] = max(changes[1], change)


cdef inline bint starts_batch(const Py_ssize_t* refinements, Py_ssize_t remaining) noexcept nogil:
    """Tell whether LANES more points remain, all with the same number of refinements."""
    cdef Py_ssize_t lane
    if remaining < LANES:
        return False
    for lane in range(1, LANES):
        if refinements[lane] != refinements[0]:
            return False
    return True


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
    cdef Py_ssize_t n = starts.shape[0] - 1, kinds = factors.shape[1] // 2
    cdef Py_ssize_t points = factors.shape[0], columns = rhs.shape[1], point, column, lane
    cdef SparseRows M = sparse_rows(n, &starts[0], &places[0, 0], &places[1, 0], &values[0])
    cdef Factors lu = lay_out(&work[0], &rows[0, 0], n)
    cdef double* vectors = &work[2 * n * n + n]
    cdef bint fits_batch = n <= min(<int>FEW_STATES, STATES_PER_LANE * LANES) and kinds <= FEW_KINDS
    cdef bint use_batches = fits_batch and columns > 0, in_batch = False
    cdef Room room
    cdef Batch* batch = <Batch*>((<size_t>&room + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    cdef double batch_changes[LANES]
    with nogil:
        for point in range(points):
            M.factors = &factors[point, 0]
            lane = point % LANES
            if lane == 0:
                in_batch = use_batches and starts_batch(&refinements[point], points - point)
                if in_batch:
                    solve_lanes(&M, kinds, &rhs[point, 0, 0], columns,
                                refine=refinements[point] > 0, out=&out[point, 0, 0],
                                changes=batch_changes, batch=batch)
            if in_batch and batch_changes[lane] < FIRST_SETTLED:
                changes[point, 0] = changes[point, 1] = batch_changes[lane]
                continue
            assemble(&M, &lu)
            changes[point, 0] = changes[point, 1] = 0.0 if factorize(&lu, n) else INFINITY
            for column in range(columns):
                solve_and_refine(&M, &lu, &rhs[point, column, 0], refinements[point],
                                 x=&out[point, column, 0], changes=&changes[point, 0], work=vectors)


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
    cdef SparseRows M = sparse_rows(n, &starts[0], &places[0, 0], &places[1, 0], &values[0])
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

    The first two are pairs, and the logarithm is on any branch. The derivative is the trace of
    M^-1 M', where M' has the `derivatives` of the factors. The condition is that for changes of
    each term of M by a share of its value times the factor's entry in `magnitudes`. It is inf if M
    is singular.
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, point, i, j, e, kind
    cdef SparseRows M = sparse_rows(n, &starts[0], &places[0, 0], &places[1, 0], &values[0])
    cdef Factors lu = lay_out(&work[0], &rows[0, 0], n)
    cdef double* planes = &work[2 * n * n + n]
    cdef double* unit = planes + 2 * n
    cdef double* x = unit + 2 * n
    cdef Determinant* result
    cdef double inverse_re, inverse_im, slope_re, slope_im
    with nogil:
        for point in range(factors.shape[0]):
            M.factors = &factors[point, 0]
            result = <Determinant*>&out[point, 0]
            assemble(&M, &lu)
            result.condition = 0.0 if factorize(&lu, n) else INFINITY
            result.log_real, result.log_imag = 0.0, M_PI * lu.swaps
            result.slope_real = result.slope_imag = 0.0
            for i in range(n):
                inverse_re, inverse_im = lu.real[i * n + i], lu.imag[i * n + i]
                result.log_real -= log(hypot(inverse_re, inverse_im)) + log(lu.scale[i])
                result.log_imag -= atan2(inverse_im, inverse_re)
                # x is column i of M^-1, which meets row i of M' in the trace.
                for j in range(2 * n):
                    unit[j] = x[j] = 0.0
                unit[2 * i] = 1.0
                add_solution(&lu, n, unit, x, planes)
                for e in range(M.starts[i], M.starts[i + 1]):
                    j, kind = M.columns[e], M.kinds[e]
                    slope_re = M.values[e] * derivatives[point, 2 * kind]
                    slope_im = M.values[e] * derivatives[point, 2 * kind + 1]
                    result.slope_real += slope_re * x[2 * j] - slope_im * x[2 * j + 1]
                    result.slope_imag += slope_re * x[2 * j + 1] + slope_im * x[2 * j]
                    result.condition += fabs(M.values[e]) * magnitudes[point, kind] * (
                        fabs(x[2 * j]) + fabs(x[2 * j + 1]))
