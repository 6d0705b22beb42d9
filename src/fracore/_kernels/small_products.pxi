# Products of small matrices, one tile of registers at a time. blocks.pyx includes this file.
#
# Each matrix is stored by rows, which lie its stride apart.

from fracore._kernels.simd cimport LANES, prefetch, splat, vec, vload, vstore

cdef enum:
    ROWS = 4  # of a tile
    TALL_ROWS = 2 * ROWS  # of a tile that is one vector wide
    MOST_VECTORS = 4  # across a tile


cdef inline void accumulate(
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, Py_ssize_t start,
    Py_ssize_t stop, vec* sums, Py_ssize_t rows, Py_ssize_t vectors,
    bint prefetching, const double* upcoming,
) noexcept nogil:
    """Add a[i, start:stop] @ b[start:stop] to row i of `sums`, and perhaps prefetch `upcoming`."""
    cdef vec row[MOST_VECTORS]
    cdef vec entry
    cdef Py_ssize_t i, j, k
    for k in range(start, stop):
        if prefetching:
            prefetch(upcoming, ROWS * k)
        for j in range(vectors):
            row[j] = vload(b + k * b_stride + j * LANES)
        for i in range(rows):
            entry = splat(a[i * a_stride + k])
            for j in range(vectors):
                sums[MOST_VECTORS * i + j] += entry * row[j]


cdef inline void multiply_tile(
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double* c,
    Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t depth, Py_ssize_t vectors, bint add,
    bint causal=False, const double* upcoming=NULL,
) noexcept nogil:
    """c = a @ b, or c += a @ b. `rows`, `vectors` and `causal` are constants once this is inlined.

    If `causal`, vector j of b ends at row depth + j LANES instead of at `depth`, and the memory at
    `upcoming` is prefetched.
    """
    cdef vec sums[TALL_ROWS * MOST_VECTORS]
    cdef Py_ssize_t i, j
    for i in range(rows):
        for j in range(vectors):
            sums[MOST_VECTORS * i + j] = vload(c + i * c_stride + j * LANES) if add else splat(0.0)
    accumulate(a, a_stride, b, b_stride, start=0, stop=depth, sums=sums, rows=rows,
               vectors=vectors, prefetching=causal, upcoming=upcoming)
    if causal:
        accumulate(a, a_stride, b + LANES, b_stride, start=depth, stop=depth + LANES,
                   sums=sums + 1, rows=rows, vectors=vectors - 1, prefetching=False, upcoming=NULL)
    if causal and vectors == 4:
        # The last two vectors go together. The third meets only zeros after its end.
        accumulate(a, a_stride, b + 2 * LANES, b_stride, start=depth + LANES,
                   stop=depth + 3 * LANES, sums=sums + 2, rows=rows, vectors=2,
                   prefetching=False, upcoming=NULL)
    for i in range(rows):
        for j in range(vectors):
            vstore(c + i * c_stride + j * LANES, sums[MOST_VECTORS * i + j])


cdef inline Py_ssize_t tile_width(Py_ssize_t remaining) noexcept nogil:
    """Return how many of the remaining vectors of a row the next tile takes."""
    # Three vectors by four rows fill sixteen registers. AVX-512 has room for four.
    if LANES == 8 and remaining >= 4:
        return 4
    # Two and two leave no tile that is one vector wide.
    if remaining == 4:
        return 2
    return min(remaining, 3)


cdef void multiply(
    const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride, double* c,
    Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t depth, Py_ssize_t width, bint add,
) noexcept nogil:
    """c = a @ b, or c += a @ b, where a is (rows, depth) and `width` is a multiple of LANES."""
    cdef Py_ssize_t i, j = 0, v, vectors, height
    cdef const double* left
    cdef double* target
    while j < width:
        vectors = tile_width((width - j) // LANES)
        height = TALL_ROWS if vectors == 1 else ROWS
        i = 0
        while i < rows:
            left = a + i * a_stride
            target = c + i * c_stride + j
            if i + height > rows:
                for v in range(vectors):
                    multiply_tile(left, a_stride, b + j + v * LANES, b_stride, target + v * LANES,
                                  c_stride, rows=1, depth=depth, vectors=1, add=add)
                i += 1
                continue
            # Each shape has its own call, so that its sizes are constants.
            if LANES == 8 and vectors == 4:
                multiply_tile(left, a_stride, b + j, b_stride, target, c_stride,
                              rows=ROWS, depth=depth, vectors=4, add=add)
            elif vectors == 3:
                multiply_tile(left, a_stride, b + j, b_stride, target, c_stride,
                              rows=ROWS, depth=depth, vectors=3, add=add)
            elif vectors == 2:
                multiply_tile(left, a_stride, b + j, b_stride, target, c_stride,
                              rows=ROWS, depth=depth, vectors=2, add=add)
            else:
                multiply_tile(left, a_stride, b + j, b_stride, target, c_stride,
                              rows=TALL_ROWS, depth=depth, vectors=1, add=add)
            i += height
        j += vectors * LANES
