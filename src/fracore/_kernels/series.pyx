"""Power series of transition matrices: the recurrence of their coefficients, and their sums."""

from libc.math cimport fabs, pow

from fracore._kernels.simd cimport LANES, prefetch, splat, vec, vexp, vload, vlog, vstore

cdef enum:
    WIDTH = 4 * LANES  # times summed together, so that four chains of additions overlap
    CHANNELS = 2 + 2 * (LANES // 8)  # as many as the registers hold
    TAYLOR = 10  # terms of the polynomial that stands for a series over a run of close times
    SHORTEST_RUN = 128  # that repays the making of its polynomial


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


cdef inline void sum_channels(
    const double* powers, const double* coefficients, Py_ssize_t count, double* out,
    Py_ssize_t stride, Py_ssize_t channels,
) noexcept nogil:
    """Write WIDTH sums for each of up to four channels, a constant once this is inlined."""
    cdef vec sums[4][4]
    cdef vec row[4]
    cdef Py_ssize_t c, j, k
    for c in range(channels):
        for j in range(4):
            sums[c][j] = splat(0.0)
            prefetch(out + c * stride, 2 * WIDTH + j * LANES)
    for k in range(count - 1, -1, -1):
        for j in range(4):
            row[j] = vload(powers + k * WIDTH + j * LANES)
        for c in range(channels):
            for j in range(4):
                sums[c][j] += row[j] * coefficients[c * count + k]
    for c in range(channels):
        for j in range(4):
            vstore(out + c * stride + j * LANES, sums[c][j])


cdef inline Py_ssize_t run_length(
    const double* times, Py_ssize_t count, double reach
) noexcept nogil:
    """Count, in whole blocks, the times that differ from the first by a share below 2 `reach`."""
    cdef Py_ssize_t length = 0
    while length + WIDTH <= count and (
        fabs(times[length + WIDTH - 1] - times[0]) <= 2.0 * reach * times[0]
    ):
        length += WIDTH
    return length if length >= SHORTEST_RUN and times[0] > 1e-290 else 0


cdef void fill_taylor(
    const double* exponents, const double* coefficients, Py_ssize_t count, Py_ssize_t channels,
    double centre, double reach, double* binomials, double* out,
) noexcept nogil:
    """Write the first terms of each channel's sum at centre (1 + reach x), as powers of x."""
    cdef Py_ssize_t c, j, k
    cdef double sums[TAYLOR]
    cdef double* row
    for k in range(count):
        row = binomials + k * TAYLOR
        row[0] = pow(centre, exponents[k])
        for j in range(1, TAYLOR):
            row[j] = row[j - 1] * ((exponents[k] - (j - 1)) * (reach / j))
    for c in range(channels):
        for j in range(TAYLOR):
            sums[j] = 0.0
        for k in range(count - 1, -1, -1):
            for j in range(TAYLOR):
                sums[j] += coefficients[c * count + k] * binomials[k * TAYLOR + j]
        for j in range(TAYLOR):
            out[c * TAYLOR + j] = sums[j]


cdef inline void fill_monomials(
    const double* times, double centre, double scale, double* powers
) noexcept nogil:
    """Write the first TAYLOR powers of scale (times - centre)."""
    cdef Py_ssize_t j, k
    cdef vec x, power
    for j in range(4):
        x, power = (vload(times + j * LANES) - centre) * scale, splat(1.0)
        for k in range(TAYLOR):
            vstore(powers + k * WIDTH + j * LANES, power)
            power *= x


cdef void sum_block(
    const double* powers, const double* coefficients, Py_ssize_t count, double* out,
    Py_ssize_t stride, Py_ssize_t channels, Py_ssize_t used,
) noexcept nogil:
    """Write the first `used` of WIDTH sums for every channel."""
    cdef Py_ssize_t c = 0, j
    cdef double lanes[WIDTH]
    cdef double* target
    while used == WIDTH and c + CHANNELS <= channels:
        sum_channels(powers, coefficients + c * count, count, out + c * stride, stride, CHANNELS)
        c += CHANNELS
    for c in range(c, channels):
        target = out + c * stride if used == WIDTH else &lanes[0]
        sum_channels(powers, coefficients + c * count, count, target, 0, 1)
        if used < WIDTH:
            for j in range(used):
                out[c * stride + j] = lanes[j]


def sum_series(
    const double[::1] exponents,
    const double[:, ::1] coefficients,
    const double[::1] times,
    double unit,
    double[:, :] out,
    double[::1] work,
) -> None:
    """Write the sum over k of coefficients[c, k] (times[i] / unit)^exponents[k] into out[c, i].

    Exponents ascend. Times ascend or descend, within [1e-307, 1] units. The rows of `out` are
    contiguous. `work` has 32 entries for each exponent, and then 10 for each row.
    """
    cdef Py_ssize_t count = exponents.shape[0], total = times.shape[0], channels = out.shape[0]
    cdef Py_ssize_t stride = out.strides[0] // 8, i = 0, j, used
    cdef double lanes[WIDTH]
    cdef double* powers = &work[0]
    cdef double* taylor = powers + 32 * count
    cdef double centre, scale
    # Within this share of a centre, the Taylor polynomial of each power errs by 0.1^10 / 10! of it.
    cdef double reach = 0.1 / (max(-exponents[0], exponents[count - 1]) + 0.5 * TAYLOR)
    with nogil:
        while i < total:
            used = run_length(&times[i], total - i, reach) if count > TAYLOR else 0
            if used:
                centre = times[i] + 0.5 * (times[i + used - 1] - times[i])
                scale = 1.0 / (centre * reach)
                fill_taylor(&exponents[0], &coefficients[0, 0], count, channels, centre / unit,
                            reach, powers, taylor)
                for j in range(used // WIDTH):
                    fill_monomials(&times[i + j * WIDTH], centre, scale, powers)
                    sum_block(powers, taylor, TAYLOR, &out[0, i + j * WIDTH], stride, channels,
                              WIDTH)
            else:
                used = min(<Py_ssize_t>WIDTH, total - i)
                for j in range(WIDTH):
                    lanes[j] = times[i + j] if j < used else unit
                for j in range(4):
                    vstore(&lanes[j * LANES], vlog(vload(&lanes[j * LANES]) / splat(unit)))
                fill_powers(&exponents[0], count, lanes, powers)
                sum_block(powers, &coefficients[0, 0], count, &out[0, i], stride, channels, used)
            i += used
