"""The recurrence of exponential modes on an even grid, a block of samples at a time.

A block hears itself and the block before it through the exact taps. All older blocks reach it
through the modes, and at that distance both ends are smooth: a source block is reduced to its
values at NODES interpolation points, and so is the target. Every stage is a small matrix product.
"""

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, restore_subnormals, splat, vec, vload, vstore
)

cdef enum:
    BLOCK = 64
    NODES = 24
    ROWS = 4  # blocks in a tile of registers
    PANEL = 32  # blocks whose intermediate results stay in cache together


cdef inline void tile(
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, Py_ssize_t depth,
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t vectors, bint add,
) noexcept nogil:
    """c = a @ b, or c += a @ b. `rows` and `vectors` are constants once this is inlined."""
    cdef vec sums[ROWS][4]
    cdef vec row[4]
    cdef vec entry
    cdef Py_ssize_t i, j, k
    for i in range(rows):
        for j in range(vectors):
            sums[i][j] = vload(c + i * c_stride + j * LANES) if add else splat(0.0)
    for k in range(depth):
        for j in range(vectors):
            row[j] = vload(b + k * b_stride + j * LANES)
        for i in range(rows):
            entry = splat(a[i * a_stride + k])
            for j in range(vectors):
                sums[i][j] += entry * row[j]
    for i in range(rows):
        for j in range(vectors):
            vstore(c + i * c_stride + j * LANES, sums[i][j])


cdef void multiply(
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double* c,
    Py_ssize_t rows, Py_ssize_t depth, Py_ssize_t width, bint add, bint causal,
) noexcept nogil:
    """c (rows x width) = a @ b, or +=. If `causal`, b[k, j] is zero for k > BLOCK + j."""
    cdef Py_ssize_t i, j = 0, v, vectors, used
    cdef const double* left
    cdef double* target
    while j < width:
        vectors = (width - j) // LANES
        # Three vectors by four rows fill sixteen registers; AVX-512 has room for four.
        vectors = 4 if LANES == 8 and vectors >= 4 else 2 if vectors == 4 else min(vectors, 3)
        used = BLOCK + j + vectors * LANES if causal else depth
        i = 0
        while i < rows:
            left, target = a + i * a_stride, c + i * width + j
            if i + ROWS > rows:
                for v in range(vectors):
                    tile(left, a_stride, b + j + v * LANES, b_stride, used,
                         target + v * LANES, width, 1, 1, add)
                i += 1
                continue
            if vectors == 4:
                tile(left, a_stride, b + j, b_stride, used, target, width, ROWS, 4, add)
            elif vectors == 3:
                tile(left, a_stride, b + j, b_stride, used, target, width, ROWS, 3, add)
            elif vectors == 2:
                tile(left, a_stride, b + j, b_stride, used, target, width, ROWS, 2, add)
            else:
                tile(left, a_stride, b + j, b_stride, used, target, width, ROWS, 1, add)
            i += ROWS
        j += vectors * LANES


cdef void scan(
    const double* decay, double* state, double* drive, Py_ssize_t count, Py_ssize_t rows,
    Py_ssize_t advanced,
) noexcept nogil:
    """Replace each row of `drive` by the state that meets it; the first `advanced` move it on."""
    cdef Py_ssize_t i, v, k
    cdef vec xr, xi, er, ei
    for i in range(rows):
        for v in range(count // LANES):
            k = v * LANES
            xr, xi = vload(state + k), vload(state + count + k)
            if i < advanced:
                er, ei = vload(decay + k), vload(decay + count + k)
                vstore(state + k, xr + ((vload(drive + k) + er * xr) - ei * xi))
                vstore(state + count + k, xi + ((vload(drive + count + k) + er * xi) + ei * xr))
            vstore(drive + k, xr)
            vstore(drive + count + k, xi)
        drive += 2 * count


cdef void mix(
    const double* weights, const double* states, double* mixed, Py_ssize_t count, Py_ssize_t rows,
    bint add,
) noexcept nogil:
    """mixed = weights * states, or +=, for each row."""
    cdef Py_ssize_t i, v, k
    cdef vec xr, xi, wr, wi, real, imag
    for i in range(rows):
        for v in range(count // LANES):
            k = 2 * count * i + v * LANES
            xr, xi = vload(states + k), vload(states + count + k)
            wr, wi = vload(weights + v * LANES), vload(weights + count + v * LANES)
            real, imag = wr * xr - wi * xi, wr * xi + wi * xr
            vstore(mixed + k, real + vload(mixed + k) if add else real)
            vstore(mixed + count + k, imag + vload(mixed + count + k) if add else imag)


def filter_blocks(
    const double[:, :, ::1] taps,
    const double[:, ::1] gather,
    const double[:, ::1] scatter,
    const double[:, ::1] excite,
    const double[:, ::1] observe,
    const double[::1] decay,
    const double[:, :, ::1] weights,
    double[:, ::1] state,
    const double[:, ::1] inputs,
    Py_ssize_t blocks,
    Py_ssize_t complete,
    double[:, ::1] out,
    double[:, ::1] work,
) -> None:
    """Filter `blocks` blocks of `inputs`, which starts one block earlier, into `out`.

    taps[i, j] is BLOCK zeros and then the first 2 BLOCK taps. `gather` (BLOCK, NODES)
    interpolates, and `scatter` is its transpose. A vector over the M modes is M real parts and
    then M imaginary ones, M a multiple of 8: so are the rows of `excite` (NODES, 2 M), the columns
    of `observe`, `decay` (the factor for one block, less 1), weights[i, j] and state[j]. The state
    moves past the first `complete` blocks only. `out` may have no rows. `work` is
    (inputs + 2, PANEL max(2 M, NODES)).
    """
    cdef Py_ssize_t width = decay.shape[0], count = inputs.shape[0], start = 0, rows, i, j
    cdef double* nodal = &work[count, 0]
    cdef double* mixed = &work[count + 1, 0]
    cdef double* target
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        while start < blocks:
            rows = min(<Py_ssize_t>PANEL, blocks - start)
            for j in range(count):
                multiply(&inputs[j, start * BLOCK], BLOCK, &gather[0, 0], NODES, nodal,
                         rows, BLOCK, NODES, False, False)
                multiply(nodal, NODES, &excite[0, 0], width, &work[j, 0],
                         rows, NODES, width, False, False)
                scan(&decay[0], &state[j, 0], &work[j, 0], width // 2, rows, complete - start)
            for i in range(out.shape[0]):
                target = &out[i, start * BLOCK]
                for j in range(count):
                    mix(&weights[i, j, 0], &work[j, 0], mixed, width // 2, rows, j > 0)
                multiply(mixed, width, &observe[0, 0], NODES, nodal,
                         rows, width, NODES, False, False)
                multiply(nodal, NODES, &scatter[0, 0], BLOCK, target,
                         rows, NODES, BLOCK, False, False)
                for j in range(count):
                    # A stride of -1 reads the taps as their Toeplitz matrix.
                    multiply(&inputs[j, start * BLOCK], BLOCK, &taps[i, j, 2 * BLOCK], -1, target,
                             rows, 2 * BLOCK, BLOCK, True, True)
            start += PANEL
        restore_subnormals(setting)
