"""The recurrence of exponential modes on an even grid, a block of samples at a time.

A block and the one before it act on it through the exact taps. All older blocks act through the
modes, and at that distance the kernel is smooth: a source block is reduced to its Chebyshev
moments, and its effect on the target is a Chebyshev series. The slower a mode, the fewer terms of
either it needs. Every stage is a small matrix product.
"""

from libc.string cimport memmove

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, nan_unless_finite, restore_subnormals, splat, vec, vload, vstore, vsum
)

include "small_products.pxi"

cdef enum:
    BLOCK = 64  # samples
    PANEL = 32  # blocks whose intermediate results stay in cache together
    TERMS = 24  # Chebyshev polynomials
    GROUP = 16  # modes that go together: their real parts, then their imaginary parts
    GROUP_SIZE = 2 * GROUP
    MOST_LANES = 8  # on any instruction set
    TOEPLITZ = -1  # with this stride, a row of taps reads as its Toeplitz matrix


cdef inline Py_ssize_t whole_vectors(Py_ssize_t count) noexcept nogil:
    """Round a count up so that it fills vectors of any width."""
    return (count + MOST_LANES - 1) // MOST_LANES * MOST_LANES


cdef void add_near_blocks(
    const double* inputs, const double* taps, double* out, Py_ssize_t rows,
    const double* next_inputs, const double* next_out,
) noexcept nogil:
    """Add to each of so many blocks what it and the one before give through the taps.

    Meanwhile the next panel's inputs and outputs are prefetched, unless they are NULL.
    """
    cdef Py_ssize_t vectors = 4 if LANES == 8 else 2
    cdef Py_ssize_t tiled_rows = rows - rows % ROWS, i = 0, j, tile
    cdef const double* upcoming
    while i < tiled_rows:
        for tile in range(BLOCK // (vectors * LANES)):
            j = tile * vectors * LANES
            upcoming = next_out if tile else next_inputs
            upcoming = upcoming + i * BLOCK if upcoming else inputs
            multiply_tile(
                a=inputs + i * BLOCK, a_stride=BLOCK, b=taps + j, b_stride=TOEPLITZ,
                c=out + i * BLOCK + j, c_stride=BLOCK, rows=ROWS, depth=BLOCK + j + LANES,
                vectors=vectors, add=True, causal=True, upcoming=upcoming,
            )
        i += ROWS
    multiply(
        a=inputs + i * BLOCK, a_stride=BLOCK, b=taps, b_stride=TOEPLITZ,
        c=out + i * BLOCK, c_stride=BLOCK, rows=rows - i, depth=2 * BLOCK, width=BLOCK, add=True,
    )


cdef void run_recurrence(
    const double* decay, double* state, double* drive, Py_ssize_t rows, Py_ssize_t complete
) noexcept nogil:
    """Run x += decay x + drive[i] for one group, over the first `complete` rows of `drive`.

    Each of the `rows` is replaced by the x before its step.
    """
    cdef Py_ssize_t i, v, k
    cdef vec x[GROUP_SIZE]
    cdef vec x_re, x_im, decay_re, decay_im
    for v in range(GROUP_SIZE // LANES):
        x[v] = vload(state + v * LANES)
    for i in range(rows):
        for v in range(GROUP // LANES):
            k = v * LANES
            x_re, x_im = x[v], x[GROUP // LANES + v]
            if i < complete:
                decay_re, decay_im = vload(decay + k), vload(decay + GROUP + k)
                x[v] = x_re + ((vload(drive + k) + decay_re * x_re) - decay_im * x_im)
                x[GROUP // LANES + v] = x_im + (
                    (vload(drive + GROUP + k) + decay_re * x_im) + decay_im * x_re)
            vstore(drive + k, x_re)
            vstore(drive + GROUP + k, x_im)
        drive += GROUP_SIZE
    for v in range(GROUP_SIZE // LANES):
        vstore(state + v * LANES, x[v])


cdef inline void weigh(
    const double* weights, const double* states, double* out, Py_ssize_t rows, bint add
) noexcept nogil:
    """out = weights * states, or +=, for each row of one group."""
    cdef Py_ssize_t i, v, k
    cdef vec x_re, x_im, weight_re, weight_im, real, imag
    for v in range(GROUP // LANES):
        weight_re, weight_im = vload(weights + v * LANES), vload(weights + GROUP + v * LANES)
        for i in range(rows):
            k = GROUP_SIZE * i + v * LANES
            x_re, x_im = vload(states + k), vload(states + GROUP + k)
            real = weight_re * x_re - weight_im * x_im
            imag = weight_re * x_im + weight_im * x_re
            vstore(out + k, real + vload(out + k) if add else real)
            vstore(out + GROUP + k, imag + vload(out + GROUP + k) if add else imag)


cdef inline double transfer(
    const double* source, Py_ssize_t source_stride, double* target, Py_ssize_t target_stride,
    Py_ssize_t count, bint add,
) noexcept nogil:
    """Copy or add numbers that lie so far apart. Return 0 if the results are finite, else NaN."""
    cdef Py_ssize_t k = 0
    cdef vec v, faults = splat(0.0)
    cdef double x, total
    cdef bint contiguous = source_stride == target_stride == 1
    while contiguous and k + LANES <= count:
        v = vload(source + k) + vload(target + k) if add else vload(source + k)
        vstore(target + k, v)
        faults += nan_unless_finite(v)
        k += LANES
    total = vsum(faults)
    for k in range(k, count):
        x = source[k * source_stride] + (target[k * target_stride] if add else 0.0)
        target[k * target_stride] = x
        total += x * 0.0
    return total


def filter_blocks(
    const double[:, :, ::1] taps,
    const double[:, ::1] gather,
    const double[:, ::1] scatter,
    const Py_ssize_t[::1] terms,
    const double[:, :, ::1] excite,
    const double[:, :, ::1] observe,
    const double[:, ::1] decay,
    const double[:, :, :, ::1] weights,
    double[:, :, ::1] state,
    double[:, ::1] held,
    Py_ssize_t start,
    const double[:, :] u,
    double[:, :] out,
    bint add,
    double[:, ::1] work,
) -> bool:
    """Filter `u`, which begins at place `start` of a block, and write or add the result to `out`.

    `u` is (m, N), and `out` is (p, N) or has no rows. taps[i, j] is BLOCK zeros and then the first
    2 BLOCK taps. `gather` (BLOCK, TERMS) holds the Chebyshev polynomials, and `scatter` is its
    transpose.

    Group g of the modes needs terms[g] of the polynomials, and the first group needs most. Its
    values are the rows of excite[g] (TERMS, GROUP_SIZE), the columns of observe[g], decay[g] (the
    factor for one block, less 1), weights[i, j, g] and state[j, g].

    held[j] has room for PANEL + 1 blocks, and between calls holds the block before the current one
    and the current one so far. `work` is (2 m + p + 2, PANEL GROUP_SIZE). Returns whether `out` is
    finite.
    """
    cdef Py_ssize_t m = u.shape[0], p = out.shape[0], total = u.shape[1], done = 0
    cdef Py_ssize_t u_stride = u.strides[1] // <Py_ssize_t>sizeof(double)
    cdef Py_ssize_t out_stride = out.strides[1] // <Py_ssize_t>sizeof(double)
    cdef bint contiguous = u_stride == out_stride == 1, prefetching
    cdef Py_ssize_t count, rows, complete, g, i, j, k
    # The first rows of `work` that hold, for every block of a panel: the modes of each input, the
    # moments of each input, and the Chebyshev series of each output.
    cdef Py_ssize_t modes = 0, moments = m, series = 2 * m
    # The last two rows hold the weighted modes, and later the samples of an output.
    cdef double* weighted = &work[2 * m + p, 0]
    cdef double* result = weighted
    cdef double faults = 0.0
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        while done < total:
            # This panel has `count` new samples in `rows` blocks. The last may be partial.
            count = min(PANEL * BLOCK - start, total - done)
            rows = (start + count + BLOCK - 1) // BLOCK
            complete = (start + count) // BLOCK
            prefetching = contiguous and total - done >= count + PANEL * BLOCK

            # Reduce the blocks to their moments.
            for j in range(m):
                transfer(&u[j, done], u_stride, &held[j, BLOCK + start], 1, count, add=False)
                for k in range(start + count, rows * BLOCK):
                    held[j, BLOCK + k] = 0.0
                multiply(&held[j, 0], BLOCK, &gather[0, 0], TERMS, &work[moments + j, 0], TERMS,
                         rows, depth=BLOCK, width=whole_vectors(terms[0]), add=False)

            # The moments drive each group of modes, whose weighted states add to the series.
            for g in range(terms.shape[0]):
                for j in range(m):
                    multiply(&work[moments + j, 0], TERMS, &excite[g, 0, 0], GROUP_SIZE,
                             &work[modes + j, 0], GROUP_SIZE,
                             rows, depth=terms[g], width=GROUP_SIZE, add=False)
                    run_recurrence(&decay[g, 0], &state[j, g, 0], drive=&work[modes + j, 0],
                                   rows=rows, complete=complete)
                for i in range(p):
                    weigh(&weights[i, 0, g, 0], &work[modes, 0], weighted, rows, add=False)
                    for j in range(1, m):
                        weigh(&weights[i, j, g, 0], &work[modes + j, 0], weighted, rows, add=True)
                    multiply(weighted, GROUP_SIZE, &observe[g, 0, 0], TERMS,
                             &work[series + i, 0], TERMS,
                             rows, depth=GROUP_SIZE, width=whole_vectors(terms[g]), add=g > 0)

            # Sum the series at the samples, and add the near blocks.
            for i in range(p):
                multiply(&work[series + i, 0], TERMS, &scatter[0, 0], BLOCK, result, BLOCK,
                         rows, depth=terms[0], width=BLOCK, add=False)
                for j in range(m):
                    add_near_blocks(&held[j, 0], &taps[i, j, 2 * BLOCK], result, rows,
                                    next_inputs=&u[j, done + count] if prefetching else NULL,
                                    next_out=&out[i, done + count] if prefetching else NULL)
                faults += transfer(result + start, 1, &out[i, done], out_stride, count, add)

            # Keep the last complete block, and what there is of the next.
            start = (start + count) % BLOCK
            for j in range(m):
                memmove(&held[j, 0], &held[j, complete * BLOCK], (BLOCK + start) * sizeof(double))
            done += count
        restore_subnormals(setting)
    return faults == 0.0
