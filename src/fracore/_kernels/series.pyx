"""Power series of transition matrices: the recurrence of their coefficients, and their sums."""

from libc.math cimport fabs

from fracore._kernels.simd cimport LANES, splat, vec, vexp, vload, vlog, vstore

cdef enum:
    WIDTH = 4 * LANES  # times summed together, so that four chains of additions overlap


cdef inline void add_row(
    const Py_ssize_t* entries, const double* values, Py_ssize_t count, const Py_ssize_t* parents,
    const double* terms, Py_ssize_t size, double* target, Py_ssize_t columns,
) noexcept nogil:
    """Add up to 16 columns of one row. `columns` is a constant once this is inlined."""
    cdef double sums[16]
    cdef const double* source
    cdef Py_ssize_t e, j, parent
    for j in range(columns):
        sums[j] = target[j]
    for e in range(count):
        parent = parents[entries[2 * e]]
        if parent >= 0:
            source = terms + parent * size + entries[2 * e + 1]
            for j in range(columns):
                sums[j] += values[e] * source[j]
    for j in range(columns):
        target[j] = sums[j]


def fill_series(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] entries,
    const double[::1] values,
    const Py_ssize_t[:, ::1] parents,
    double[:, :, ::1] out,
    Py_ssize_t start,
    Py_ssize_t stop,
) -> None:
    """Add the sum over i of G[i] @ out[parents[k, i]] to out[k], for start <= k < stop.

    A parent comes before its child, or is -1 where there is none. Row r of the G's together has
    the nonzero values[e] for starts[r] <= e < starts[r + 1]; entries[e] holds their i, and their
    column times the width of `out`.
    """
    cdef Py_ssize_t n = out.shape[1], width = out.shape[2], k, row, count, j
    cdef const Py_ssize_t* places
    cdef const double* numbers
    cdef double* terms = &out[0, 0, 0]
    with nogil:
        for k in range(start, stop):
            for row in range(n):
                count, j = starts[row + 1] - starts[row], 0
                while count > 0 and j < width:
                    places, numbers = &entries[starts[row], 0], &values[starts[row]]
                    if width - j >= 16:
                        add_row(places, numbers, count, &parents[k, 0], terms + j, n * width,
                                &out[k, row, j], 16)
                        j += 16
                    elif width - j >= 4:
                        add_row(places, numbers, count, &parents[k, 0], terms + j, n * width,
                                &out[k, row, j], 4)
                        j += 4
                    else:
                        add_row(places, numbers, count, &parents[k, 0], terms + j, n * width,
                                &out[k, row, j], 1)
                        j += 1


cdef inline void fill_powers(
    const double* exponents, Py_ssize_t count, const double* logs, double* powers
) noexcept nogil:
    """Write exp(exponents[k] logs). Along an arithmetic progression each is one product."""
    cdef Py_ssize_t k, j
    cdef double gap = 0.0
    cdef vec ratio[4]
    for k in range(count):
        if k == 0 or fabs(exponents[k] - exponents[k - 1] - gap) > 4e-16 * fabs(exponents[k]):
            gap = exponents[k + 1] - exponents[k] if k + 1 < count else 0.0
            for j in range(4):
                ratio[j] = vexp(vload(logs + j * LANES) * gap)
                vstore(powers + j * LANES, vexp(vload(logs + j * LANES) * exponents[k]))
        else:
            for j in range(4):
                vstore(powers + j * LANES, vload(powers - WIDTH + j * LANES) * ratio[j])
        powers += WIDTH


def sum_series(
    const double[::1] exponents,
    const double[:, ::1] coefficients,
    const double[::1] times,
    double[:, :] out,
    double[::1] work,
) -> None:
    """Write the sum over k of coefficients[c, k] times[i]^exponents[k] into out[c, i].

    Exponents ascend, times lie in [1e-307, 1], and the rows of `out` are contiguous. `work` has
    32 entries for each exponent.
    """
    cdef Py_ssize_t count = exponents.shape[0], total = times.shape[0], i = 0, j, k, c, used
    cdef double lanes[WIDTH]
    cdef vec sums[4]
    cdef double* target
    with nogil:
        while i < total:
            used = min(<Py_ssize_t>WIDTH, total - i)
            for j in range(WIDTH):
                lanes[j] = times[i + j] if j < used else 1.0
            for j in range(4):
                vstore(&lanes[j * LANES], vlog(vload(&lanes[j * LANES])))
            fill_powers(&exponents[0], count, lanes, &work[0])
            for c in range(out.shape[0]):
                for j in range(4):
                    sums[j] = splat(0.0)
                for k in range(count - 1, -1, -1):
                    for j in range(4):
                        sums[j] += vload(&work[k * WIDTH + j * LANES]) * coefficients[c, k]
                target = &out[c, i] if used == WIDTH else &lanes[0]
                for j in range(4):
                    vstore(target + j * LANES, sums[j])
                if used < WIDTH:
                    for j in range(used):
                        out[c, i + j] = lanes[j]
            i += WIDTH
