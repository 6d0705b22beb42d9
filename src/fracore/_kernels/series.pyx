"""Power series of transition matrices: their exponents, coefficients, reach and sums."""

from libc.math cimport INFINITY, fabs, lgamma, log, pow

from fracore._kernels.simd cimport LANES, prefetch, splat, vec, vexp, vload, vlog, vstore

cdef enum:
    # The recurrence takes so many columns at a time, or else so many, or else one.
    MANY_COLUMNS = 16
    FEW_COLUMNS = 4

    CHAINS = 4  # independent vectors, whose chains of additions overlap in the processor
    WIDTH = CHAINS * LANES  # times that are summed together
    LARGEST_WIDTH = 32  # on any instruction set
    CHANNELS = 2 + 2 * (LANES // 8)  # summed together: AVX-512 has twice as many registers
    # Terms of the polynomial that stands for a series over a run of close times: whole vectors.
    TAYLOR = 8
    FRESH_POWER = 4  # one power in so many is not a product, so that roundings do not add up
    SHORTEST_RUN = 64  # a shorter run does not repay the making of its polynomial

# Exponents continue an arithmetic progression if they miss it by less than this share.
cdef const double EXPONENT_ROUNDING = 4e-16
# The share of a sum's terms that its Taylor polynomial may leave out.
cdef const double TAYLOR_ERROR = 2.5e-17
# A run extends at most this share of its centre, so that the first omitted term bounds the others.
cdef const double WIDEST_RUN = 0.05
# Before this time, the reciprocal of the length of a run could overflow.
cdef const double EARLIEST_RUN = 1e-290


def fill_lattice(
    const double[::1] seeds,
    const double[::1] gaps,
    double limit,
    double resolution,
    double[::1] exponents,
    Py_ssize_t[:, ::1] parents,
    Py_ssize_t[::1] places,
) -> tuple:
    """List the numbers that are a seed plus a sum of gaps, ascending, up to `limit`.

    Those within `resolution` are one, and the list ends when `exponents` is full. parents[k, j]
    gets the place of exponents[k] - gaps[j], and places[i] that of seed i, or -1 for what is not
    listed. The rest of `places` is work space, one entry for each gap. Returns the length of the
    list, and the first number that it omits.
    """
    cdef Py_ssize_t seed_count = seeds.shape[0], count = 0, i, j
    cdef double least
    cdef bint lands_here
    # For each gap, the first exponent to which it has not yet been added.
    cdef Py_ssize_t* waiting = &places[seed_count] if gaps.shape[0] else NULL
    with nogil:
        for i in range(seed_count):
            places[i] = -1
        for j in range(gaps.shape[0]):
            waiting[j] = 0
        while True:
            least = INFINITY
            for i in range(seed_count):
                if places[i] < 0:
                    least = min(least, seeds[i])
            for j in range(gaps.shape[0]):
                if waiting[j] < count:
                    least = min(least, exponents[waiting[j]] + gaps[j])
            if least == INFINITY or least > limit + resolution or count == exponents.shape[0]:
                break
            for i in range(seed_count):
                if places[i] < 0 and seeds[i] - least < resolution:
                    places[i] = count
            for j in range(gaps.shape[0]):
                i = waiting[j]
                lands_here = i < count and (exponents[i] + gaps[j]) - least < resolution
                parents[count, j] = i if lands_here else -1
                waiting[j] += lands_here
            exponents[count] = least
            count += 1
    return count, least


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


cdef inline Py_ssize_t first_term(
    const double* magnitudes, Py_ssize_t count, Py_ssize_t stride
) noexcept nogil:
    """Return the place of the first magnitude above 0, or `count` if there is none."""
    cdef Py_ssize_t k = 0
    while k < count and not magnitudes[k * stride] > 0:
        k += 1
    return k


def find_reach(
    const double[::1] exponents,
    const double[:] offsets,
    const double[:, :, ::1] magnitudes,
    const double[::1] log_limits,
    double latest_start,
    double log_negligible,
    double[:, :, ::1] work,
) -> tuple:
    """Return the largest log t <= 0 at which no term exceeds its limit, and the last that matters.

    Term k of entry (i, c) is magnitudes[k, i, c] t^exponents[k] / Gamma(exponents[k] + offsets[i]),
    with no argument of Gamma below 1, over the first term of that entry that is not 0. Its log may
    be up to log_limits[k], or anything if the entry starts beyond the exponent `latest_start`. The
    second result is the highest exponent of a term whose log is then above `log_negligible`.
    `work` is shaped like `magnitudes`.
    """
    cdef Py_ssize_t count = exponents.shape[0], n = magnitudes.shape[1], m = magnitudes.shape[2]
    cdef Py_ssize_t last = 0, k, i, c, first
    cdef double log_reach = 0.0, log_factorial = 0.0, log_size, bound
    with nogil:
        for k in range(count):
            for i in range(n):
                if i == 0 or offsets[i] != offsets[i - 1]:
                    log_factorial = lgamma(max(exponents[k] + offsets[i], 1.0))
                for c in range(m):
                    work[k, i, c] = -INFINITY
                    if magnitudes[k, i, c] > 0:
                        work[k, i, c] = log(magnitudes[k, i, c]) - log_factorial
        for i in range(n):
            for c in range(m):
                first = first_term(&magnitudes[0, i, c], count, n * m)
                if first == count or exponents[first] > latest_start:
                    continue
                for k in range(first, count):
                    if magnitudes[k, i, c] > 0:
                        log_size = work[k, i, c] - work[first, i, c]
                        bound = (log_limits[k] - log_size) / (exponents[k] - exponents[first])
                        if bound < log_reach or bound != bound:
                            log_reach = bound
        for i in range(n):
            for c in range(m):
                first = first_term(&magnitudes[0, i, c], count, n * m)
                for k in range(count - 1, max(last, first - 1), -1):
                    log_size = work[k, i, c] - work[first, i, c]
                    if log_size + (exponents[k] - exponents[first]) * log_reach > log_negligible:
                        last = k
                        break
    return log_reach, exponents[last]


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


cdef inline double omitted_binomial(double exponent) noexcept nogil:
    """Return abs(binom(exponent, TAYLOR))."""
    cdef double product = 1.0
    cdef Py_ssize_t j
    for j in range(TAYLOR):
        product *= (exponent - j) * (1.0 / (j + 1))
    return fabs(product)


cdef double taylor_reach(
    const double* exponents, const double* coefficients, Py_ssize_t count, Py_ssize_t channels,
    double* bounds,
) noexcept nogil:
    """Return the share r of its centre by which a run may extend to either side.

    The Taylor polynomial of t^e misses it by the share binom(e, TAYLOR) r^TAYLOR. `bounds` is work
    space for a bound on those binomials that rises with e. Its mean over the terms of a channel is
    then largest at t = 1.
    """
    cdef Py_ssize_t c, k
    cdef double bound = 0.0, worst = 0.0, size, weighted
    for k in range(count):
        bound = max(bound, omitted_binomial(exponents[k]))
        bounds[k] = bound
    for c in range(channels):
        size = weighted = 0.0
        for k in range(count):
            size += fabs(coefficients[c * count + k])
        if size > 0:
            for k in range(count):
                weighted += fabs(coefficients[c * count + k]) / size * bounds[k]
            worst = max(worst, weighted if size < INFINITY else bound)
    return min(pow(TAYLOR_ERROR / worst, 1.0 / TAYLOR), WIDEST_RUN)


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


cdef void fill_binomials(
    const double* exponents, Py_ssize_t count, double reach, double* out
) noexcept nogil:
    """Write the first TAYLOR terms of each (1 + reach x)^exponents[k], as powers of x."""
    cdef Py_ssize_t j, k
    for k in range(count):
        out[0] = 1.0
        for j in range(1, TAYLOR):
            out[j] = out[j - 1] * ((exponents[k] - (j - 1)) * (reach / j))
        out += TAYLOR


cdef void fill_taylor(
    const double* exponents, const double* coefficients, Py_ssize_t count, Py_ssize_t channels,
    double centre, const double* binomials, double* work, double* out,
) noexcept nogil:
    """Write the first terms of each channel's sum at centre (1 + reach x), as powers of x."""
    cdef Py_ssize_t c, j, k
    cdef double gap = 0.0, ratio = 1.0, power = 1.0
    cdef vec total
    # `work` gets the Taylor series of each power.
    for k in range(count):
        if k == 0 or leaves_progression(exponents[k], exponents[k - 1], gap):
            gap = exponents[k + 1] - exponents[k] if k + 1 < count else 0.0
            power, ratio = pow(centre, exponents[k]), pow(centre, gap)
        elif k % FRESH_POWER == 0:
            power = pow(centre, exponents[k])
        else:
            power *= ratio
        for j in range(TAYLOR):
            work[k * TAYLOR + j] = power * binomials[k * TAYLOR + j]
    for c in range(channels):
        for j in range(TAYLOR // LANES):
            total = splat(0.0)
            for k in range(count - 1, -1, -1):
                total += vload(work + k * TAYLOR + j * LANES) * coefficients[c * count + k]
            vstore(out + c * TAYLOR + j * LANES, total)


cdef inline void sum_polynomials(
    const vec* x, const double* taylor, double* out, Py_ssize_t stride, Py_ssize_t channels
) noexcept nogil:
    """Write WIDTH values for each of up to CHANNELS channels, a constant once this is inlined."""
    cdef vec sums[CHANNELS][CHAINS]
    cdef Py_ssize_t c, j, k
    for c in range(channels):
        for j in range(CHAINS):
            sums[c][j] = splat(taylor[c * TAYLOR + TAYLOR - 1])
            prefetch(out + c * stride, 2 * WIDTH + j * LANES)
    for k in range(TAYLOR - 2, -1, -1):
        for c in range(channels):
            for j in range(CHAINS):
                sums[c][j] = sums[c][j] * x[j] + taylor[c * TAYLOR + k]
    for c in range(channels):
        for j in range(CHAINS):
            vstore(out + c * stride + j * LANES, sums[c][j])


cdef void sum_run(
    const double* times, Py_ssize_t length, double centre, double scale, const double* taylor,
    double* out, Py_ssize_t stride, Py_ssize_t channels,
) noexcept nogil:
    """Write each channel's polynomial in scale (times - centre), for at least WIDTH times."""
    cdef Py_ssize_t first = 0, c, j
    cdef vec x[CHAINS]
    while True:
        for j in range(CHAINS):
            x[j] = (vload(times + first + j * LANES) - centre) * scale
        c = 0
        while c + CHANNELS <= channels:
            sum_polynomials(x, taylor + c * TAYLOR, out + c * stride + first, stride, CHANNELS)
            c += CHANNELS
        for c in range(c, channels):
            sum_polynomials(x, taylor + c * TAYLOR, out + c * stride + first, stride, 1)
        if first + WIDTH == length:
            return
        # The first and the last block overlap their neighbours, so that the others are aligned.
        first += WIDTH - <Py_ssize_t>(<size_t>(out + first) // sizeof(double) % LANES)
        first = min(first, length - WIDTH)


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
    contiguous. `work` has 40 entries for each exponent, and then 8 for each row.
    """
    cdef Py_ssize_t count = exponents.shape[0], total = times.shape[0], channels = out.shape[0]
    cdef Py_ssize_t stride = out.strides[0] // <Py_ssize_t>sizeof(double), i = 0, j, used
    cdef double logs[WIDTH]
    cdef double* powers = &work[0]
    cdef double* binomials = powers + LARGEST_WIDTH * count
    cdef double* taylor = binomials + TAYLOR * count
    cdef double centre, scale, reach = 0.0
    cdef bint may_have_runs = count > TAYLOR and total >= SHORTEST_RUN
    with nogil:
        if may_have_runs:
            reach = taylor_reach(&exponents[0], &coefficients[0, 0], count, channels, powers)
            fill_binomials(&exponents[0], count, reach, binomials)
        while i < total:
            used = run_length(&times[i], total - i, reach) if may_have_runs else 0
            if used:
                # A run of close times shares one Taylor polynomial.
                centre = times[i] + 0.5 * (times[i + used - 1] - times[i])
                scale = 1.0 / (centre * reach)
                fill_taylor(&exponents[0], &coefficients[0, 0], count, channels,
                            centre=centre / unit, binomials=binomials, work=powers, out=taylor)
                sum_run(&times[i], used, centre, scale, taylor, &out[0, i], stride, channels)
            else:
                used = min(<Py_ssize_t>WIDTH, total - i)
                for j in range(WIDTH):
                    logs[j] = times[i + j] if j < used else unit
                for j in range(CHAINS):
                    vstore(&logs[j * LANES], vlog(vload(&logs[j * LANES]) / splat(unit)))
                fill_powers(&exponents[0], count, logs, powers)
                sum_block(powers, &coefficients[0, 0], count, &out[0, i], stride, channels, used)
            i += used
