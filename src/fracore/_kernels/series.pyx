"""Power series of transition matrices: the recurrence of their coefficients, and their sums."""

from libc.math cimport fabs

from fracore._kernels.simd cimport LANES, splat, vec, vexp, vload, vlog, vstore

cdef enum:
    WIDTH = 4 * LANES  # times summed together, so that four chains of additions overlap


def fill_series(
    const double[:, :, ::1] matrices,
    const Py_ssize_t[:, ::1] parents,
    double[:, :, ::1] out,
    Py_ssize_t start,
    Py_ssize_t stop,
) -> None:
    """Add the sum over i of matrices[i] @ out[parents[k, i]] to out[k], for start <= k < stop.

    A parent comes before its child, or is -1 where there is none.
    """
    cdef Py_ssize_t n = out.shape[1], width = out.shape[2], k, i, row, inner, column
    cdef double entry
    cdef double* target
    cdef const double* source
    with nogil:
        for k in range(start, stop):
            for i in range(parents.shape[1]):
                if parents[k, i] < 0:
                    continue
                for row in range(n):
                    target = &out[k, row, 0]
                    for inner in range(n):
                        entry = matrices[i, row, inner]
                        if entry != 0.0:
                            source = &out[parents[k, i], inner, 0]
                            for column in range(width):
                                target[column] += entry * source[column]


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
