"""Sums over a long past, on their own and inside the recurrence of a discrete-time system.

Time is cut into blocks. The nearest blocks, and those at the far edge of a finite memory, act on a
block through exact taps. All between act through geometric modes. numpy/discrete.py describes the
arguments that both kernels start with.
"""

from libc.string cimport memset

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, restore_subnormals, splat, vec, vload, vstore,
)

cdef enum:
    BLOCK = 16

    # Where the parts start in the table of a group of BLOCK modes, and its size.
    EXCITE = 0
    OBSERVE = BLOCK * BLOCK
    DECAY = 2 * BLOCK * BLOCK  # the factor for one block, less 1
    ACROSS_SPAN = DECAY + BLOCK
    TABLE_SIZE = ACROSS_SPAN + BLOCK

    TOEPLITZ = -1  # with this stride, a row of taps reads as its Toeplitz matrix
    HEIGHT = 8  # states that go together in `columns`

cdef struct Tables:
    const Py_ssize_t* lags
    const double* modes
    Py_ssize_t lag_count
    Py_ssize_t groups
    Py_ssize_t span
    Py_ssize_t ring_mask  # the length of the ring of past blocks, a power of two, less 1


cdef inline void multiply(
    double* out, const double* vector, const double* matrix, Py_ssize_t stride, bint add
) noexcept nogil:
    """out = vector @ matrix, or +=, of size BLOCK. The rows lie `stride` apart."""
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


cdef inline Py_ssize_t place_of_block(const Tables* tables, Py_ssize_t block) noexcept nogil:
    """Return where a block's samples are in a filter's `work`, after its sums and its modes."""
    return (1 + tables.groups + (block & tables.ring_mask)) * BLOCK


cdef void open_block(
    const Tables* tables, const double* taps, const double* weights, Py_ssize_t block, double* work
) noexcept nogil:
    """Sum what earlier blocks give to this one.

    `work` is one filter's sums for the block, its modes, and its ring of past blocks.
    """
    cdef double* state = work + BLOCK
    cdef const double* ring = state + tables.groups * BLOCK
    cdef const double* table = tables.modes
    cdef double drive[BLOCK]
    cdef double leaving[BLOCK]
    cdef Py_ssize_t e, _, v, k, mask = tables.ring_mask
    cdef bint memory_is_full = 0 < tables.span < block
    cdef vec value, change
    for v in range(BLOCK // LANES):
        vstore(work + v * LANES, splat(0.0))

    # The block two back enters the modes, and the one beyond the span leaves them.
    cdef Py_ssize_t driven_groups = tables.groups if block >= 2 else 0
    for _ in range(driven_groups):
        multiply(drive, ring + ((block - 2) & mask) * BLOCK, table + EXCITE, BLOCK, add=False)
        if memory_is_full:
            multiply(leaving, ring + ((block - tables.span - 1) & mask) * BLOCK, table + EXCITE,
                     BLOCK, add=False)
        for v in range(BLOCK // LANES):
            k = v * LANES
            value = vload(state + k)
            change = vload(drive + k) + value * vload(table + DECAY + k)
            if memory_is_full:
                change -= vload(leaving + k) * vload(table + ACROSS_SPAN + k)
            value += change
            vstore(state + k, value)
            vstore(drive + k, value * vload(weights + k))
        multiply(work, drive, table + OBSERVE, BLOCK, add=True)
        state += BLOCK
        weights += BLOCK
        table += TABLE_SIZE

    for e in range(1, tables.lag_count):
        if tables.lags[e] > block:
            break
        multiply(work, ring + ((block - tables.lags[e]) & mask) * BLOCK,
                 taps + (2 * e + 1) * BLOCK, stride=TOEPLITZ, add=True)


cdef Tables read_tables(
    const Py_ssize_t[::1] lags, const double[:, :, ::1] modes, Py_ssize_t span, Py_ssize_t room
) noexcept:
    """Describe filters whose `work` has `room` entries each."""
    cdef Tables tables
    tables.lags = &lags[0]
    tables.lag_count = lags.shape[0]
    tables.span = span
    tables.groups = modes.shape[0]
    tables.modes = &modes[0, 0, 0] if tables.groups else NULL
    cdef Py_ssize_t ring_length = room // BLOCK - tables.groups - 1
    tables.ring_mask = ring_length - 1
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
    """Pass samples `start` to `stop` of each row through filter 0, into the same places of `out`.

    `start` is a multiple of BLOCK. If it is not 0, there is one row and `work` is its past.
    """
    cdef Tables tables = read_tables(lags, modes, span, work.shape[1])
    cdef double* sums = &work[0, 0]
    cdef double* samples
    cdef Py_ssize_t r, block, i, used
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        for r in range(rows.shape[0]):
            if start == 0:
                memset(sums + BLOCK, 0, tables.groups * BLOCK * sizeof(double))
            for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK):
                samples = sums + place_of_block(&tables, block)
                used = min(<Py_ssize_t>BLOCK, stop - block * BLOCK)
                for i in range(BLOCK):
                    samples[i] = rows[r, block * BLOCK + i] if i < used else 0.0
                open_block(&tables, &taps[0, 0], &weights[0, 0], block, sums)
                multiply(sums, samples, &taps[0, BLOCK], stride=TOEPLITZ, add=True)
                for i in range(used):
                    out[r, block * BLOCK + i] = sums[i]
        restore_subnormals(setting)


cdef inline void sum_terms(
    const double* columns, const Py_ssize_t* offsets, Py_ssize_t terms, Py_ssize_t height,
    const double* ring, Py_ssize_t now, Py_ssize_t size, double* top,
) noexcept nogil:
    """top = sum of columns[t] ring[now + offsets[t]], in a ring of `size` entries.

    `terms` is even, and `height` is a multiple of HEIGHT.
    """
    cdef Py_ssize_t t, v, group, first, second
    cdef vec even[HEIGHT]
    cdef vec odd[HEIGHT]
    for group in range(height // HEIGHT):
        for v in range(HEIGHT // LANES):
            even[v], odd[v] = splat(0.0), splat(0.0)
        for t in range(terms // 2):
            first, second = now + offsets[2 * t], now + offsets[2 * t + 1]
            first += size if first < 0 else 0
            second += size if second < 0 else 0
            for v in range(HEIGHT // LANES):
                even[v] += vload(columns + v * LANES) * ring[first]
                odd[v] += vload(columns + HEIGHT + v * LANES) * ring[second]
            columns += 2 * HEIGHT
        for v in range(HEIGHT // LANES):
            vstore(top + HEIGHT * group + v * LANES, even[v] + odd[v])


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

    State i has the levels x, Δx, ... up to depths[i]. A step finds the top level, and adds it down
    the levels of the time before.

    A row of `ring` is one time: the inputs, the filters' outputs, and then level l of state i at
    place l n + i. The top levels are the sum of columns[:, t] times the entry offsets[t] from the
    start of the row, plus opening[k] while that lasts; at k = 0 they are opening[0] alone. Filter f
    reads the top level of state sources[f]. Without `commit`, the one step taken leaves no trace.
    """
    cdef Tables tables = read_tables(lags, modes, span, work.shape[1])
    cdef Py_ssize_t n = depths.shape[0], m = u.shape[0], filters = sources.shape[0]
    cdef Py_ssize_t width = ring.shape[1], size = ring.shape[0] * width
    cdef Py_ssize_t now = (start % ring.shape[0]) * width  # where the current row starts
    cdef Py_ssize_t step, k, i, f, v, level, place, slot
    cdef double* base = &ring[0, 0]
    cdef double* levels
    cdef double* sums
    cdef const double* levels_before
    cdef double value
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        for step in range(out.shape[1]):
            k = start + step
            place = k & (BLOCK - 1)  # within its block
            for i in range(m):
                base[now + i] = u[i, step]
            for f in range(filters):
                base[now + m + f] = work[f, place]
            sum_terms(&columns[0, 0, 0], &offsets[0], offsets.shape[0], top.shape[0],
                      base, now, size, &top[0])
            if k < opening.shape[0]:
                for i in range(n):
                    top[i] = opening[k, i] + top[i] if k else opening[0, i]

            # Add each top level down to its state.
            levels = base + now + m + filters
            levels_before = levels - width if now else levels + size - width
            for i in range(n):
                level = depths[i]
                value = top[i]
                levels[level * n + i] = value
                while level:
                    level -= 1
                    value += levels_before[level * n + i]
                    levels[level * n + i] = value
                out[i, step] = value
            if not commit:
                break

            # Give each filter its sample, which acts on the rest of this block through the taps.
            slot = place_of_block(&tables, k // BLOCK) + place
            for f in range(filters):
                sums = &work[f, 0]
                value = top[sources[f]]
                sums[slot] = value
                if place == BLOCK - 1:
                    open_block(&tables, &taps[f, 0], &weights[f, 0], k // BLOCK + 1, sums)
                    continue
                for v in range(BLOCK // LANES):
                    vstore(sums + v * LANES, vload(sums + v * LANES)
                           + vload(&taps[f, BLOCK - place + v * LANES]) * value)
            now = now + width if now + width < size else 0
        restore_subnormals(setting)
