"""Gauss quadrature of products: the square root of a Gramian, and a convolution."""

from libc.math cimport copysign, sqrt

from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore, vsum

cdef enum:
    BLOCK = 64  # rows that are folded into the factor together
    NODES = 20  # of a panel


cdef inline double dot(const double* x, const double* y) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef Py_ssize_t i
    for i in range(BLOCK // LANES):
        total += vload(x + i * LANES) * vload(y + i * LANES)
    return vsum(total)


cdef void fold(double* factor, double* block, Py_ssize_t n) noexcept nogil:
    """Reflect BLOCK rows, stored by columns, into an upper triangle."""
    cdef Py_ssize_t i, j, k
    cdef double below, top, length, pivot, share
    cdef double* x
    cdef double* y
    for j in range(n):
        x, top = block + j * BLOCK, factor[j * n + j]
        below = dot(x, x)
        if below < 1e-305:
            continue
        length = -copysign(sqrt(top * top + below), top)
        pivot, factor[j * n + j] = top - length, length
        for k in range(j + 1, n):
            y = block + k * BLOCK
            share = (pivot * factor[j * n + k] + dot(x, y)) / (length * pivot)
            factor[j * n + k] += share * pivot
            for i in range(BLOCK // LANES):
                vstore(y + i * LANES, vload(y + i * LANES) + vload(x + i * LANES) * share)


def accumulate(
    const double[:, :, ::1] values,
    const double[::1] weights,
    double[:, ::1] factor,
    double[::1] work,
) -> None:
    """Update the upper triangle R so that R' R grows by the sum of weights[k] V[k] V[k]'.

    `values` holds the V as (N, n, m), with n > 0. `work` has 64 n + 7 entries.
    """
    cdef Py_ssize_t n = values.shape[1], used = 0, k, i, j
    cdef double root
    # It starts on a cache line, so that no vector load straddles two.
    cdef double* block = &work[(64 - <size_t>&work[0] % 64) % 64 // 8]
    with nogil:
        for k in range(values.shape[0]):
            root = sqrt(weights[k])
            for j in range(values.shape[2]):
                for i in range(n):
                    block[i * BLOCK + used] = root * values[k, i, j]
                used += 1
                if used == BLOCK:
                    fold(&factor[0, 0], block, n)
                    used = 0
        for i in range(n):
            for j in range(used, BLOCK):
                block[i * BLOCK + j] = 0.0
        fold(&factor[0, 0], block, n)


def fill_orthonormal(const double[::1] exponents, double[:, ::1] out) -> None:
    """Write into out[k, j] the component of t^exponents[j] along Müntz-Legendre polynomial k."""
    cdef Py_ssize_t count = exponents.shape[0], k, j
    cdef double root, share
    with nogil:
        # Until its turn comes, a row holds the products over the rows before it.
        for j in range(count):
            out[0, j] = 1.0
        for k in range(count):
            root = sqrt(2.0 * exponents[k] + 1.0)
            for j in range(count):
                share = out[k, j] / (exponents[k] + exponents[j] + 1.0)
                out[k, j] = root * share
                if k + 1 < count:
                    out[k + 1, j] = (exponents[j] - exponents[k]) * share


cdef inline void legendre(
    const double* nodes, double offset, double width, double span, double* out
) noexcept nogil:
    """Write P_k at the nodes of [offset, offset + width] in a panel [0, span] into out[k]."""
    cdef Py_ssize_t k, q
    cdef double first = 2.0 * offset / span - 1.0, slope = 2.0 * width / span, ratio
    for q in range(NODES):
        out[q], out[NODES + q] = 1.0, first + slope * nodes[q]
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

    G is (panels, 20, n, m) and U is (panels, 20, m), as Legendre series between `knots` and
    between `cuts`, which end at T. `rule` holds the Gauss nodes and weights on [0, 1].
    """
    cdef Py_ssize_t last = signal.shape[0] - 1, i, a, b, j, k, q, row
    cdef double left[NODES * NODES]
    cdef double right[NODES * NODES]
    cdef double u[NODES]
    cdef double shift, low, high, moment
    with nogil:
        for i in range(times.shape[0]):
            shift, low, a, b = cuts[last + 1] - times[i], knots[0], 0, 0
            while low < times[i]:
                while a < kernel.shape[0] - 1 and knots[a + 1] <= low:
                    a += 1
                while b < last and cuts[b + 1] - shift <= low:
                    b += 1
                high = times[i]
                if a < kernel.shape[0] - 1:
                    high = min(high, knots[a + 1])
                if b < last:
                    high = min(high, cuts[b + 1] - shift)
                legendre(&rule[0, 0], low - knots[a], high - low, knots[a + 1] - knots[a], left)
                legendre(
                    &rule[0, 0], low - (cuts[b] - shift), high - low, cuts[b + 1] - cuts[b], right
                )
                for j in range(signal.shape[2]):
                    for q in range(NODES):
                        u[q] = 0.0
                    for k in range(NODES):
                        for q in range(NODES):
                            u[q] += signal[b, k, j] * right[k * NODES + q]
                    for q in range(NODES):
                        u[q] *= rule[1, q] * (high - low)
                    for k in range(NODES):
                        moment = 0.0
                        for q in range(NODES):
                            moment += u[q] * left[k * NODES + q]
                        for row in range(out.shape[1]):
                            out[i, row] += moment * kernel[a, k, row, j]
                low = high
