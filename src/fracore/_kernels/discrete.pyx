"""Sums over a long past, on their own and inside the recurrence of a discrete-time system.

Time is cut into blocks. A block hears the nearest blocks, and those at the far edge of a finite
memory, through exact taps. All between reach it through geometric modes. numpy/discrete.py
describes the tables.
"""

from libc.string cimport memset

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, restore_subnormals, splat, vec, vload, vstore,
)

cdef enum:
    BLOCK = 16
    GROUP = 2 * BLOCK + 2  # rows in the table of BLOCK modes

cdef struct Tables:
    const Py_ssize_t* lags
    const double* modes
    Py_ssize_t near, groups, span, mask


cdef inline void multiply(
    double* out, const double* vector, const double* matrix, Py_ssize_t stride, bint add
) noexcept nogil:
    """out = vector @ matrix, or +=, of size BLOCK. A stride of -1 reads a Toeplitz matrix."""
    cdef vec even[BLOCK]
    cdef vec odd[BLOCK]
    cdef vec total
    cdef Py_ssize_t i, v
    # Two sums hide the latency of wide vectors. Narrow ones have no registers to spare.
    for v in range(BLOCK // LANES):
        even[v] = vload(matrix + v * LANES) * vector[0]
        odd[v] = vload(matrix + stride + v * LANES) * vector[1]
        if LANES < 4:
            even[v] += odd[v]
    for i in range(1, BLOCK // 2):
        for v in range(BLOCK // LANES):
            even[v] += vload(matrix + 2 * i * stride + v * LANES) * vector[2 * i]
            if LANES < 4:
                even[v] += vload(matrix + (2 * i + 1) * stride + v * LANES) * vector[2 * i + 1]
            else:
                odd[v] += vload(matrix + (2 * i + 1) * stride + v * LANES) * vector[2 * i + 1]
    for v in range(BLOCK // LANES):
        total = even[v] if LANES < 4 else even[v] + odd[v]
        vstore(out + v * LANES, vload(out + v * LANES) + total if add else total)


cdef void open_block(
    const Tables* tables, const double* taps, const double* weights, Py_ssize_t block, double* work
) noexcept nogil:
    """Sum what earlier blocks give to this one.

    `work` is one filter's sums for the block, its modes, and its ring of past blocks.
    """
    cdef double* state = work + BLOCK
    cdef const double* past = state + tables.groups * BLOCK
    cdef const double* table = tables.modes
    cdef double drive[BLOCK]
    cdef double leaving[BLOCK]
    cdef Py_ssize_t e, _, v, k, mask = tables.mask
    cdef bint full = 0 < tables.span < block
    cdef vec value, change
    for v in range(BLOCK // LANES):
        vstore(work + v * LANES, splat(0.0))
    for _ in range(tables.groups if block >= 2 else 0):
        multiply(drive, past + ((block - 2) & mask) * BLOCK, table, BLOCK, False)
        if full:
            multiply(leaving, past + ((block - tables.span - 1) & mask) * BLOCK,
                     table, BLOCK, False)
        for v in range(BLOCK // LANES):
            k = v * LANES
            value = vload(state + k)
            change = vload(drive + k) + value * vload(table + 2 * BLOCK * BLOCK + k)
            if full:
                change -= vload(leaving + k) * vload(table + (2 * BLOCK + 1) * BLOCK + k)
            value += change
            vstore(state + k, value)
            vstore(drive + k, value * vload(weights + k))
        multiply(work, drive, table + BLOCK * BLOCK, BLOCK, True)
        state += BLOCK
        weights += BLOCK
        table += GROUP * BLOCK
    for e in range(1, tables.near):
        if tables.lags[e] > block:
            break
        multiply(work, past + ((block - tables.lags[e]) & mask) * BLOCK,
                 taps + (2 * e + 1) * BLOCK, -1, True)


cdef Tables read_tables(
    const Py_ssize_t[::1] lags, const double[:, :, ::1] modes, Py_ssize_t span, Py_ssize_t room
) noexcept:
    cdef Tables tables
    tables.lags, tables.near, tables.span = &lags[0], lags.shape[0], span
    tables.groups = modes.shape[0]
    tables.modes = &modes[0, 0, 0] if tables.groups else NULL
    tables.mask = room // BLOCK - tables.groups - 2
    return tables


def filter_rows(
    const Py_ssize_t[::1] lags,
    const double[:, ::1] taps,
    const double[:, :, ::1] modes,
    const double[:, ::1] weights,
    Py_ssize_t span,
    double[:, ::1] work,
    const double[:, :] rows,
    double[:, :] out,
    Py_ssize_t start,
    Py_ssize_t stop,
) -> None:
    """Pass samples `start` to `stop` of each row through filter 0.

    `start` is a multiple of BLOCK. If it is not 0, there is one row and `work` is its past.
    """
    cdef Tables tables = read_tables(lags, modes, span, work.shape[1])
    cdef double* sums = &work[0, 0]
    cdef double* samples
    cdef Py_ssize_t r, block, i, used
    cdef unsigned int before
    with nogil:
        before = flush_subnormals()
        for r in range(rows.shape[0]):
            if start == 0:
                memset(sums + BLOCK, 0, tables.groups * BLOCK * sizeof(double))
            for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK):
                samples = sums + (1 + tables.groups + (block & tables.mask)) * BLOCK
                used = min(<Py_ssize_t>BLOCK, stop - block * BLOCK)
                for i in range(BLOCK):
                    samples[i] = rows[r, block * BLOCK + i] if i < used else 0.0
                open_block(&tables, &taps[0, 0], &weights[0, 0], block, sums)
                multiply(sums, samples, &taps[0, BLOCK], -1, True)
                for i in range(used):
                    out[r, block * BLOCK + i] = sums[i]
        restore_subnormals(before)


cdef inline void sum_terms(
    const double* columns, const Py_ssize_t* offsets, Py_ssize_t terms, Py_ssize_t height,
    const double* ring, Py_ssize_t now, Py_ssize_t size, double* top,
) noexcept nogil:
    """top = sum of columns[t] ring[now + offsets[t]]. `terms` is even and `height` is 8 k."""
    cdef Py_ssize_t t, v, group, first, second
    cdef vec even[8]
    cdef vec odd[8]
    for group in range(height // 8):
        for v in range(8 // LANES):
            even[v], odd[v] = splat(0.0), splat(0.0)
        for t in range(terms // 2):
            first, second = now + offsets[2 * t], now + offsets[2 * t + 1]
            first += size if first < 0 else 0
            second += size if second < 0 else 0
            for v in range(8 // LANES):
                even[v] += vload(columns + v * LANES) * ring[first]
                odd[v] += vload(columns + 8 + v * LANES) * ring[second]
            columns += 16
        for v in range(8 // LANES):
            vstore(top + 8 * group + v * LANES, even[v] + odd[v])


def advance(
    const Py_ssize_t[::1] lags,
    const double[:, ::1] taps,
    const double[:, :, ::1] modes,
    const double[:, ::1] weights,
    Py_ssize_t span,
    double[:, ::1] work,
    const Py_ssize_t[::1] sources,
    const Py_ssize_t[::1] depths,
    const Py_ssize_t[::1] offsets,
    const double[:, :, ::1] columns,
    const double[:, ::1] opening,
    double[:, ::1] ring,
    double[::1] top,
    const double[:, :] u,
    double[:, :] out,
    Py_ssize_t start,
    bint commit,
) -> None:
    """Take the steps from `start` on, one for each column of `u`, and write the states to `out`.

    A row of `ring` is one time: the inputs, the filters' outputs, and then level l of state i at
    place l n + i, for l up to depths[i]. The top levels are the sum of columns[:, t] times the
    entry offsets[t] from the start of the row, plus opening[k] while that lasts; at k = 0 they
    are opening[0] alone. Filter f reads the top level of state sources[f]. Without `commit`, the
    one step taken leaves no trace.
    """
    cdef Tables tables = read_tables(lags, modes, span, work.shape[1])
    cdef Py_ssize_t n = depths.shape[0], m = u.shape[0], filters = sources.shape[0]
    cdef Py_ssize_t width = ring.shape[1], size = ring.shape[0] * width
    cdef Py_ssize_t now = (start % ring.shape[0]) * width, step, k, i, f, v, level, place, slot
    cdef double* base = &ring[0, 0]
    cdef double* levels
    cdef double* sums
    cdef const double* last
    cdef double value
    cdef unsigned int before
    with nogil:
        before = flush_subnormals()
        for step in range(out.shape[1]):
            k = start + step
            place = k & (BLOCK - 1)
            for i in range(m):
                base[now + i] = u[i, step]
            for f in range(filters):
                base[now + m + f] = work[f, place]
            sum_terms(&columns[0, 0, 0], &offsets[0], offsets.shape[0], top.shape[0],
                      base, now, size, &top[0])
            if k < opening.shape[0]:
                for i in range(n):
                    top[i] = opening[k, i] + top[i] if k else opening[0, i]
            levels = base + now + m + filters
            last = levels - width if now else levels + size - width
            for i in range(n):
                value, level = top[i], depths[i]
                levels[level * n + i] = value
                while level:
                    level -= 1
                    value += last[level * n + i]
                    levels[level * n + i] = value
                out[i, step] = value
            if not commit:
                break
            slot = (1 + tables.groups + ((k // BLOCK) & tables.mask)) * BLOCK + place
            for f in range(filters):
                sums, value = &work[f, 0], top[sources[f]]
                sums[slot] = value
                if place == BLOCK - 1:
                    open_block(&tables, &taps[f, 0], &weights[f, 0], k // BLOCK + 1, sums)
                    continue
                for v in range(BLOCK // LANES):
                    vstore(sums + v * LANES, vload(sums + v * LANES)
                           + vload(&taps[f, BLOCK - place + v * LANES]) * value)
            now = now + width if now + width < size else 0
        restore_subnormals(before)
