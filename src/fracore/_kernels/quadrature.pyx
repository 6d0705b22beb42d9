"""Gauss quadrature of products: the square root of a Gramian, and a convolution."""

from libc.math cimport copysign, sqrt

from fracore._kernels.muntz cimport fill_muntz
from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore, vsum

cdef enum:
    BLOCK = 64  # rows by which the factor is updated at a time
    NODES = 20  # of a panel
    CACHE_LINE = 64  # bytes

# A column with a smaller sum of squares is taken for zero, because its reflection could underflow.
cdef const double SMALLEST_SQUARE = 1e-305


cdef inline double dot(const double* x, const double* y) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef Py_ssize_t i
    for i in range(BLOCK // LANES):
        total += vload(x + i * LANES) * vload(y + i * LANES)
    return vsum(total)


cdef void update_factor(double* factor, double* block, Py_ssize_t n) noexcept nogil:
    """Replace the triangle R by that of the QR factorization of R above BLOCK more rows.

    The rows are stored by columns. Householder reflection j has the vector (head, x), where `head`
    is in row j of R, and x is column j of the block.
    """
    cdef Py_ssize_t i, j, k
    cdef double squares_below, diagonal, new_diagonal, head, multiple
    cdef double* x
    cdef double* y
    for j in range(n):
        x = block + j * BLOCK
        diagonal = factor[j * n + j]
        squares_below = dot(x, x)
        if squares_below < SMALLEST_SQUARE:
            continue
        new_diagonal = -copysign(sqrt(diagonal * diagonal + squares_below), diagonal)
        head = diagonal - new_diagonal
        factor[j * n + j] = new_diagonal
        for k in range(j + 1, n):
            y = block + k * BLOCK
            multiple = (head * factor[j * n + k] + dot(x, y)) / (new_diagonal * head)
            factor[j * n + k] += multiple * head
            for i in range(BLOCK // LANES):
                vstore(y + i * LANES, vload(y + i * LANES) + vload(x + i * LANES) * multiple)


def accumulate(
    const double[:, :, ::1] values,
    const double[::1] weights,
    double[:, ::1] factor,
    double[::1] work,
) -> None:
    """Update the upper triangle R so that R' R grows by the sum of weights[k] V[k] V[k]'.

    `values` holds the V as (N, n, m), with n > 0, and `factor` is R. `work` has 64 n + 7 entries.
    """
    cdef Py_ssize_t n = values.shape[1], used = 0, k, i, j
    cdef double root
    # The block starts on a cache line, so that no vector load straddles two.
    cdef size_t skipped_bytes = (CACHE_LINE - <size_t>&work[0] % CACHE_LINE) % CACHE_LINE
    cdef double* block = &work[skipped_bytes // sizeof(double)]
    with nogil:
        for k in range(values.shape[0]):
            root = sqrt(weights[k])
            for j in range(values.shape[2]):
                for i in range(n):
                    block[i * BLOCK + used] = root * values[k, i, j]
                used += 1
                if used == BLOCK:
                    update_factor(&factor[0, 0], block, n)
                    used = 0
        for i in range(n):
            for j in range(used, BLOCK):
                block[i * BLOCK + j] = 0.0
        update_factor(&factor[0, 0], block, n)


def fill_orthonormal(const double[::1] exponents, double[:, ::1] out) -> None:
    """Write into out[k, j] the component of t^exponents[j] along Müntz-Legendre polynomial k.

    With e for the exponents, it is sqrt(2 e_k + 1) / (e_k + e_j + 1) times the product over i < k
    of (e_j - e_i) / (e_i + e_j + 1).
    """
    if exponents.shape[0]:
        with nogil:
            fill_muntz(&exponents[0], exponents.shape[0], &out[0, 0])


cdef inline void fill_legendre(
    const double* nodes, double offset, double width, double span, double* out
) noexcept nogil:
    """Write P_k at the nodes of [offset, offset + width] in a panel [0, span] into out[k]."""
    cdef Py_ssize_t k, q
    cdef double first = 2.0 * offset / span - 1.0, slope = 2.0 * width / span, ratio
    for q in range(NODES):
        out[q], out[NODES + q] = 1.0, first + slope * nodes[q]
    # Bonnet's recurrence. Row 1 holds the points themselves.
    for k in range(2, NODES):
        ratio = (k - 1.0) / k
        for q in range(NODES):
            out[k * NODES + q] = (
                (1.0 + ratio) * out[NODES + q] * out[(k - 1) * NODES + q]
                - ratio * out[(k - 2) * NODES + q]
            )


def convolve(
    const double[::1] knots,
    const double[:, :, :, ::1] kernel,
    const double[::1] cuts,
    const double[:, :, ::1] signal,
    const double[:, ::1] rule,
    const double[::1] times,
    double[:, ::1] out,
) -> None:
    """Add to out[i] the integral of G(x) U(T - times[i] + x) over knots[0] < x < times[i].

    G is `kernel`, (panels, 20, n, m), and U is `signal`, (panels, 20, m). They are Legendre series
    between `knots` and between `cuts`, which end at T. `rule` holds the Gauss nodes and weights on
    [0, 1]. It is exact on each interval in which neither function changes its panel.
    """
    cdef Py_ssize_t last_of_kernel = kernel.shape[0] - 1, last_of_signal = signal.shape[0] - 1
    cdef Py_ssize_t a, b  # the current panels of G and of U
    cdef Py_ssize_t i, j, k, q, row
    cdef double kernel_basis[NODES * NODES]
    cdef double signal_basis[NODES * NODES]
    cdef double u[NODES]
    cdef double shift, low, high, moment
    with nogil:
        for i in range(times.shape[0]):
            shift = cuts[last_of_signal + 1] - times[i]
            low = knots[0]
            a = b = 0
            while low < times[i]:
                # Find the interval [low, high] up to the next edge of either function.
                while a < last_of_kernel and knots[a + 1] <= low:
                    a += 1
                while b < last_of_signal and cuts[b + 1] - shift <= low:
                    b += 1
                high = times[i]
                if a < last_of_kernel:
                    high = min(high, knots[a + 1])
                if b < last_of_signal:
                    high = min(high, cuts[b + 1] - shift)
                fill_legendre(&rule[0, 0], offset=low - knots[a], width=high - low,
                              span=knots[a + 1] - knots[a], out=kernel_basis)
                fill_legendre(&rule[0, 0], offset=low - (cuts[b] - shift), width=high - low,
                              span=cuts[b + 1] - cuts[b], out=signal_basis)

                for j in range(signal.shape[2]):
                    # Input j at the nodes, times their weights.
                    for q in range(NODES):
                        u[q] = 0.0
                    for k in range(NODES):
                        for q in range(NODES):
                            u[q] += signal[b, k, j] * signal_basis[k * NODES + q]
                    for q in range(NODES):
                        u[q] *= rule[1, q] * (high - low)
                    # Its integral against each polynomial of G.
                    for k in range(NODES):
                        moment = 0.0
                        for q in range(NODES):
                            moment += u[q] * kernel_basis[k * NODES + q]
                        for row in range(out.shape[1]):
                            out[i, row] += moment * kernel[a, k, row, j]
                low = high
