"""The weights of the fractional integral on an uneven grid, by product integration."""

from libc.math cimport expm1, log1p

from fracore._kernels.simd cimport LANES, if_less, splat, vec, vload, vstore, vsum

cdef enum:
    TERMS = 17  # of the binomial series
    CHAINS = 4  # independent vectors, whose chains of products overlap in the processor
    WIDTH = CHAINS * LANES

# The series has converged and does not cancel while u is below the first, and p u below the second.
cdef const double LARGEST_U = 0.125
cdef const double LARGEST_POWER_TIMES_U = 0.8


cdef inline bint try_series(
    const double* series, double largest_u, double now, const double* times, const double* before,
    bint linear, double* lags, double* shares,
) noexcept nogil:
    """Write WIDTH lags and shares, and return whether every u was below `largest_u`."""
    cdef vec u[CHAINS]
    cdef vec total[CHAINS]
    cdef vec misses = splat(0.0)
    cdef Py_ssize_t j, k
    for j in range(CHAINS):
        vstore(lags + j * LANES, splat(now) - vload(before + j * LANES))
        u[j] = (vload(times + j * LANES) - vload(before + j * LANES)) / vload(lags + j * LANES)
        misses += if_less(u[j], splat(largest_u), splat(0.0), splat(1.0))
        total[j] = splat(series[TERMS - 1])
    for k in range(TERMS - 2, -1, -1):
        for j in range(CHAINS):
            total[j] = total[j] * u[j] + series[k]
    for j in range(CHAINS):
        vstore(shares + j * LANES, total[j] if linear else total[j] * u[j])
    return vsum(misses) == 0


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

    They go into lags[i, j] and shares[i, j]. Step j runs from before[j] to times[j], and holds a
    unit rise if `linear`, else a unit level. If it takes the part u of the lag, its share is
    (1 - (1 - u)^p) / (p u) with p = order + 1, or else 1 - (1 - u)^p with p = order. A step that is
    still to come gets the lag 1 and the share 0. Rows, `times` and `before` are padded to a
    multiple of 32 entries.
    """
    cdef double power = order + (1.0 if linear else 0.0)
    cdef double largest_u = min(LARGEST_U, LARGEST_POWER_TIMES_U / power)
    cdef double now, width
    cdef double series[TERMS]
    cdef Py_ssize_t i, j, k, past, first
    cdef bint converged
    with nogil:
        series[0] = 1.0 if linear else order
        for k in range(1, TERMS):
            series[k] = series[k - 1] * (k - power) / (k + 1)
        for i in range(shares.shape[0]):
            now = times[start + i]
            past = start + i + 1
            first = 0
            while first < past:
                converged = try_series(series, largest_u, now, &times[first], &before[first],
                                       linear, &lags[i, first], &shares[i, first])
                if not converged:
                    for j in range(first, min(first + <Py_ssize_t>WIDTH, past)):
                        width = times[j] - before[j]
                        if width == 0:
                            shares[i, j] = 1.0 if linear else 0.0
                        elif width / lags[i, j] >= largest_u:
                            # The quotient is u / (1 - u), with no cancellation.
                            shares[i, j] = -expm1(-power * log1p(width / (now - times[j])))
                            if linear:
                                shares[i, j] *= lags[i, j] / width / power
                first += WIDTH
            for j in range(past, shares.shape[1]):
                lags[i, j] = 1.0
                shares[i, j] = 0.0
