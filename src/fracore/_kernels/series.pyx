"""Power series of transition matrices: the recurrence of their coefficients, and their sums."""

from libc.math cimport fabs, pow

from fracore._kernels.simd cimport LANES, prefetch, splat, vec, vexp, vload, vlog, vstore

cdef enum:
    # The recurrence takes so many columns at a time, or else so many, or else one.
    MANY_COLUMNS = 16
    FEW_COLUMNS = 4

    CHAINS = 4  # independent vectors, whose chains of additions overlap in the processor
    WIDTH = CHAINS * LANES  # times that are summed together
    LARGEST_WIDTH = 32  # on any instruction set
    CHANNELS = 2 + 2 * (LANES // 8)  # summed together: AVX-512 has twice as many registers
    TAYLOR = 10  # terms of the polynomial that stands for a series over a run of close times
    SHORTEST_RUN = 128  # a shorter run does not repay the making of its polynomial

# Exponents continue an arithmetic progression if they miss it by less than this share.
cdef const double EXPONENT_ROUNDING = 4e-16
# A run is so short that term j of any power's Taylor series is about TAYLOR_RATIO^j / j! or less.
cdef const double TAYLOR_RATIO = 0.1
# Before this time, the reciprocal of the length of a run could overflow.
cdef const double EARLIEST_RUN = 1e-290


cdef inline void add_row(
    const Py_ssize_t* entries, const double* values, Py_ssize_t count, const Py_ssize_t* parents,
    const double* terms, Py_ssize_t term_size, double* target, Py_ssize_t columns,
) noexcept nogil:
    """Add to some columns of `target` the product of one sparse row with the parent terms.

    The row has `count` entries. `columns` is a constant once this is inlined.
    """
    cdef double sums[MANY_COLUMNS]
    cdef const double* source
    cdef Py_ssize_t e, j, parent
    for j in range(columns):
        sums[j] = target[j]
    for e in range(count):
        parent = parents[entries[2 * e]]
        if parent >= 0:
            source = terms + parent * term_size + entries[2 * e + 1]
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

    `out` is (K, n, m). A parent comes before its child, or is -1 where there is none. Row r of the
    G's together has the nonzero values[e] for starts[r] <= e < starts[r + 1]; entries[e] holds
    their i, and their column times m.
    """
    cdef Py_ssize_t n = out.shape[1], m = out.shape[2], k, row, count, j
    cdef const Py_ssize_t* row_entries
    cdef const double* row_values
    cdef double* terms = &out[0, 0, 0]
    with nogil:
        for k in range(start, stop):
            for row in range(n):
                count = starts[row + 1] - starts[row]
                j = 0
                while count > 0 and j < m:
                    row_entries, row_values = &entries[starts[row], 0], &values[starts[row]]
                    if m - j >= MANY_COLUMNS:
                        add_row(row_entries, row_values, count, &parents[k, 0], terms + j, n * m,
                                &out[k, row, j], columns=MANY_COLUMNS)
                        j += MANY_COLUMNS
                    elif m - j >= FEW_COLUMNS:
                        add_row(row_entries, row_values, count, &parents[k, 0], terms + j, n * m,
                                &out[k, row, j], columns=FEW_COLUMNS)
                        j += FEW_COLUMNS
                    else:
                        add_row(row_entries, row_values, count, &parents[k, 0], terms + j, n * m,
                                &out[k, row, j], columns=1)
                        j += 1


cdef inline bint leaves_progression(double exponent, double before, double gap) noexcept nogil:
    """Tell whether an exponent is other than the one before it plus `gap`."""
    return fabs(exponent - before - gap) > EXPONENT_ROUNDING * fabs(exponent)


cdef inline void fill_powers(
    const double* exponents, Py_ssize_t count, const double* logs, double* powers
) noexcept nogil:
    """Write exp(exponents[k] logs) into row k. In an arithmetic progression, each is a product."""
    cdef Py_ssize_t k, j
    cdef double gap = 0.0
    cdef vec ratio[CHAINS]
    for k in range(count):
        if k == 0 or leaves_progression(exponents[k], exponents[k - 1], gap):
            gap = exponents[k + 1] - exponents[k] if k + 1 < count else 0.0
            for j in range(CHAINS):
                ratio[j] = vexp(vload(logs + j * LANES) * gap)
                vstore(powers + j * LANES, vexp(vload(logs + j * LANES) * exponents[k]))
        else:
            for j in range(CHAINS):
                vstore(powers + j * LANES, vload(powers - WIDTH + j * LANES) * ratio[j])
        powers += WIDTH


cdef inline void sum_channels(
    const double* powers, const double* coefficients, Py_ssize_t count, double* out,
    Py_ssize_t stride, Py_ssize_t channels,
) noexcept nogil:
    """Write WIDTH sums for each of up to CHANNELS channels, a constant once this is inlined."""
    cdef vec sums[CHANNELS][CHAINS]
    cdef vec row[CHAINS]
    cdef Py_ssize_t c, j, k
    for c in range(channels):
        for j in range(CHAINS):
            sums[c][j] = splat(0.0)
            prefetch(out + c * stride, 2 * WIDTH + j * LANES)
    for k in range(count - 1, -1, -1):
        for j in range(CHAINS):
            row[j] = vload(powers + k * WIDTH + j * LANES)
        for c in range(channels):
            for j in range(CHAINS):
                sums[c][j] += row[j] * coefficients[c * count + k]
    for c in range(channels):
        for j in range(CHAINS):
            vstore(out + c * stride + j * LANES, sums[c][j])


cdef inline Py_ssize_t run_length(
    const double* times, Py_ssize_t count, double reach
) noexcept nogil:
    """Count, in whole blocks, the times that differ from the first by a share below 2 `reach`.

    Returns 0 if they are not worth a Taylor polynomial.
    """
    cdef Py_ssize_t length = 0
    cdef double longest_span = 2.0 * reach * times[0]
    while length + WIDTH <= count and fabs(times[length + WIDTH - 1] - times[0]) <= longest_span:
        length += WIDTH
    return length if length >= SHORTEST_RUN and times[0] > EARLIEST_RUN else 0


cdef void fill_taylor(
    const double* exponents, const double* coefficients, Py_ssize_t count, Py_ssize_t channels,
    double centre, double reach, double* binomials, double* out,
) noexcept nogil:
    """Write the first terms of each channel's sum at centre (1 + reach x), as powers of x.

    `binomials` is work space for the binomial series of each power.
    """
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
    for j in range(CHAINS):
        x = (vload(times + j * LANES) - centre) * scale
        power = splat(1.0)
        for k in range(TAYLOR):
            vstore(powers + k * WIDTH + j * LANES, power)
            power *= x


cdef void sum_block(
    const double* powers, const double* coefficients, Py_ssize_t count, double* out,
    Py_ssize_t stride, Py_ssize_t channels, Py_ssize_t used,
) noexcept nogil:
    """Write the first `used` of WIDTH sums for every channel."""
    cdef Py_ssize_t c = 0, j
    cdef double partial_block[WIDTH]
    cdef double* target
    while used == WIDTH and c + CHANNELS <= channels:
        sum_channels(powers, coefficients + c * count, count, out=out + c * stride, stride=stride,
                     channels=CHANNELS)
        c += CHANNELS
    for c in range(c, channels):
        target = out + c * stride if used == WIDTH else &partial_block[0]
        sum_channels(powers, coefficients + c * count, count, out=target, stride=0, channels=1)
        if used < WIDTH:
            for j in range(used):
                out[c * stride + j] = partial_block[j]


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
    cdef Py_ssize_t stride = out.strides[0] // <Py_ssize_t>sizeof(double), i = 0, j, first, used
    cdef double logs[WIDTH]
    cdef double* powers = &work[0]
    cdef double* taylor = powers + LARGEST_WIDTH * count
    cdef double centre, scale
    cdef double largest_exponent = max(-exponents[0], exponents[count - 1])
    # A run extends this share of its centre to either side.
    cdef double reach = TAYLOR_RATIO / (largest_exponent + 0.5 * TAYLOR)
    with nogil:
        while i < total:
            used = run_length(&times[i], total - i, reach) if count > TAYLOR else 0
            if used:
                # A run of close times shares one Taylor polynomial.
                centre = times[i] + 0.5 * (times[i + used - 1] - times[i])
                scale = 1.0 / (centre * reach)
                fill_taylor(&exponents[0], &coefficients[0, 0], count, channels,
                            centre=centre / unit, reach=reach, binomials=powers, out=taylor)
                for j in range(used // WIDTH):
                    first = i + j * WIDTH
                    fill_monomials(&times[first], centre, scale, powers)
                    sum_block(powers, taylor, TAYLOR, &out[0, first], stride, channels, used=WIDTH)
            else:
                used = min(<Py_ssize_t>WIDTH, total - i)
                for j in range(WIDTH):
                    logs[j] = times[i + j] if j < used else unit
                for j in range(CHAINS):
                    vstore(&logs[j * LANES], vlog(vload(&logs[j * LANES]) / splat(unit)))
                fill_powers(&exponents[0], count, logs, powers)
                sum_block(powers, &coefficients[0, 0], count, &out[0, i], stride, channels, used)
            i += used
