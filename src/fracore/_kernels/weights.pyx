"""The weights of the fractional integral on an uneven grid."""

from libc.math cimport expm1, log1p

from fracore._kernels.simd cimport LANES, if_less, splat, vec, vload, vstore, vsum

cdef enum:
    TERMS = 17
    WIDTH = 4 * LANES  # steps taken together, so that four chains of products overlap


cdef inline bint by_series(
    const double* series, double small, double now, const double* times, const double* before,
    bint linear, double* lags, double* shares,
) noexcept nogil:
    """Write WIDTH lags and shares, and return whether every u was below `small`."""
    cdef vec u[4]
    cdef vec total[4]
    cdef vec missed = splat(0.0)
    cdef Py_ssize_t j, k
    for j in range(4):
        vstore(lags + j * LANES, splat(now) - vload(before + j * LANES))
        u[j] = (vload(times + j * LANES) - vload(before + j * LANES)) / vload(lags + j * LANES)
        missed += if_less(u[j], splat(small), splat(0.0), splat(1.0))
        total[j] = splat(series[TERMS - 1])
    for k in range(TERMS - 2, -1, -1):
        for j in range(4):
            total[j] = total[j] * u[j] + series[k]
    for j in range(4):
        vstore(shares + j * LANES, total[j] if linear else total[j] * u[j])
    return vsum(missed) == 0


def fill_shares(
    const double[::1] times,
    const double[::1] before,
    Py_ssize_t start,
    double order,
    bint linear,
    double[:, ::1] lags,
    double[:, ::1] shares,
) -> None:
    """Write how long before times[start + i] step j began, and its weight over a unit step's.

    Step j runs from before[j] to times[j], and holds a unit rise if `linear`, else a unit level.
    If it takes the part u of the lag, its share is (1 - (1 - u)^p) / (p u) with p = order + 1, or
    else 1 - (1 - u)^order. A step that is still to come gets the lag 1 and the share 0. Rows,
    `times` and `before` are padded to a multiple of 32 entries.
    """
    cdef double power = order + linear, now, width
    # Below this u, the series of the first form has converged and does not cancel.
    cdef double small = min(0.125, 0.8 / power)
    cdef double series[TERMS]
    cdef Py_ssize_t i, j, k, past, first
    with nogil:
        series[0] = 1.0 if linear else order
        for k in range(1, TERMS):
            series[k] = series[k - 1] * (k - power) / (k + 1)
        for i in range(shares.shape[0]):
            now, past, first = times[start + i], start + i + 1, 0
            while first < past:
                if not by_series(series, small, now, &times[first], &before[first], linear,
                                 &lags[i, first], &shares[i, first]):
                    for j in range(first, min(first + <Py_ssize_t>WIDTH, past)):
                        width = times[j] - before[j]
                        if width == 0:
                            shares[i, j] = linear
                        elif width / lags[i, j] >= small:
                            shares[i, j] = -expm1(-power * log1p(width / (now - times[j])))
                            if linear:
                                shares[i, j] *= lags[i, j] / width / power
                first += WIDTH
            for j in range(past, shares.shape[1]):
                lags[i, j], shares[i, j] = 1.0, 0.0
