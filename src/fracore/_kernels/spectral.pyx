"""Sums over the eigenvalues of a small matrix: their set-up, and the bounds on their errors.

Complex arrays come as pairs of real numbers along their last axis.
"""

from libc.math cimport INFINITY, M_PI, atan2, cos, fabs, hypot, pow, sqrt, tgamma

from fracore._kernels.muntz cimport fill_muntz
from fracore._kernels.simd cimport LANES, splat, vec, vexp, vload, vlog, vstore, vsum

cdef enum:
    TERMS = 32  # of the power series
    NODES = 20  # of a panel
    PADDED_NODES = 24  # a multiple of LANES on any instruction set

HEAD_TERMS = TERMS

# Between these a sum of squares has not underflowed or overflowed, and hypot is not needed.
cdef const double SMALLEST_SQUARE = 1e-290
cdef const double LARGEST_SQUARE = 1e290
# These bounds keep the powers of the time and of an eigenvalue within the range of doubles.
cdef const double LEAST_TIME = 1e-100
cdef const double LARGEST_EIGENVALUE = 1e20
cdef const double TINY = 1e-300


cdef inline double larger(double most, double value) noexcept nogil:
    """The maximum, which stays NaN once it has met one."""
    return value if value > most or value != value else most


cdef inline double modulus(const double* z) noexcept nogil:
    cdef double square = z[0] * z[0] + z[1] * z[1]
    return sqrt(square) if SMALLEST_SQUARE < square < LARGEST_SQUARE else hypot(z[0], z[1])


def pair_up(
    const double[:, :] A,
    const double[::1] real,
    const double[::1] imaginary,
    const double[::1, :] vectors,
    const double[::1, :] inverse,
    double[:, :, ::1] out,
) -> tuple:
    """Unpack LAPACK's real eigenvectors and their inverse, keeping one of each conjugate pair.

    Of the (3, n, 2 n) `out`, out[0, 0] gets the eigenvalues, out[1] the eigenvectors as rows, and
    out[2] their rows of the inverse, doubled for a pair. Returns how many they are, the largest
    entries of A and of the residual, and the sum of the moduli in the whole complex inverse.
    """
    cdef Py_ssize_t n = A.shape[0], count = 0, k, i, j
    cdef double largest_entry = 0.0, largest_residual = 0.0, inverse_size = 0.0
    cdef double residual[2]
    cdef double* right
    cdef double* left
    with nogil:
        for k in range(n):
            if imaginary[k] < 0:
                continue
            out[0, 0, 2 * count], out[0, 0, 2 * count + 1] = real[k], imaginary[k]
            right, left = &out[1, count, 0], &out[2, count, 0]
            count += 1
            # LAPACK puts the imaginary part of an eigenvector in the column after its real part.
            for i in range(n):
                right[2 * i], left[2 * i] = vectors[i, k], inverse[k, i]
                right[2 * i + 1] = vectors[i, k + 1] if imaginary[k] > 0 else 0.0
                left[2 * i + 1] = -inverse[k + 1, i] if imaginary[k] > 0 else 0.0
                inverse_size += modulus(left + 2 * i)
            # Entry i of A right - eigenvalue right.
            for i in range(n):
                residual[0] = residual[1] = 0.0
                for j in range(n):
                    residual[0] += A[i, j] * right[2 * j]
                    residual[1] += A[i, j] * right[2 * j + 1]
                residual[0] -= real[k] * right[2 * i] - imaginary[k] * right[2 * i + 1]
                residual[1] -= real[k] * right[2 * i + 1] + imaginary[k] * right[2 * i]
                largest_residual = larger(largest_residual, modulus(residual))
        for i in range(n):
            for j in range(n):
                largest_entry = larger(largest_entry, fabs(A[i, j]))
    return count, largest_entry, largest_residual, inverse_size


def sensitivity(
    const double[::1] real, const double[::1] imaginary, double order, double last
) -> tuple:
    """Bound a term's relative change for a unit change of its eigenvalue λ, and its log growth.

    The terms are Mittag-Leffler functions of λ t^order, up to the time `last`.
    """
    cdef double worst = 0.0, log_growth = 0.0, size, change, pole_angle, phase, damping
    # An eigenvalue far below this has no effect yet by the last time.
    cdef double least_effective = pow(last, -order) if last > LEAST_TIME else INFINITY
    cdef Py_ssize_t k
    with nogil:
        for k in range(real.shape[0]):
            size = hypot(real[k], imaginary[k])
            if not size < LARGEST_EIGENVALUE:
                worst = log_growth = INFINITY
                break
            change = 1.0 / max(size, least_effective)
            pole_angle = fabs(atan2(imaginary[k], real[k])) / order
            if pole_angle < M_PI:
                # The term has a pole on the principal sheet. The error of that pole accumulates
                # with its phase, up to the last time or until it has decayed.
                phase = last * pow(size, 1.0 / order)
                damping = -cos(pole_angle)
                log_growth = max(log_growth, -damping * phase)
                change *= 1.0 + min(phase, 1.0 / max(damping, TINY)) / order
            worst = max(worst, change)
    return worst, log_growth


def fill_nodes(
    const double[::1] knots, const double[:, ::1] rule, double order, double beta,
    double[:, :] out,
) -> None:
    """Write t^order, t^(beta-1) and the weight of each Gauss node t into the rows of `out`.

    The panels lie between the knots, and at most double the time. `rule` holds the 20 nodes and
    weights on [0, 1].
    """
    cdef Py_ssize_t panel, first, q
    cdef double ratios[PADDED_NODES]
    cdef double powers[PADDED_NODES]
    cdef double gains[PADDED_NODES]
    cdef double low, width, power_at_low, gain_at_low
    cdef vec logs
    with nogil:
        for panel in range(knots.shape[0] - 1):
            low, width = knots[panel], knots[panel + 1] - knots[panel]
            power_at_low, gain_at_low = pow(low, order), pow(low, beta - 1.0)
            # The logarithm of t / low is below 1, so its rounding does not grow in the powers.
            for q in range(PADDED_NODES):
                ratios[q] = 1.0 + width / low * rule[0, q] if q < NODES else 1.0
            for q in range(PADDED_NODES // LANES):
                logs = vlog(vload(ratios + q * LANES))
                vstore(powers + q * LANES, vexp(logs * order) * power_at_low)
                vstore(gains + q * LANES, vexp(logs * (beta - 1.0)) * gain_at_low)
            first = panel * NODES
            for q in range(NODES):
                out[0, first + q], out[1, first + q] = powers[q], gains[q]
                out[2, first + q] = width * rule[1, q]


cdef inline double largest_term(
    const double* scalars, const double* gains, Py_ssize_t count
) noexcept nogil:
    """Return the largest abs(scalars[j]) gains[j], for complex scalars."""
    cdef double largest = 0.0
    cdef Py_ssize_t j
    for j in range(count):
        # This bound on the modulus spares most square roots.
        if not (fabs(scalars[2 * j]) + fabs(scalars[2 * j + 1])) * gains[j] <= largest:
            largest = larger(largest, modulus(scalars + 2 * j) * gains[j])
    return largest


def add_modes(
    const double[:, ::1] left,
    const double[:, ::1] scalars,
    const double[::1] gains,
    const double[:, ::1] right,
    const double[:, :] B,
    double[:, :, ::1] out,
    double[::1] work,
) -> float:
    """Add to out[j] the real part of each gains[j] outer(left[k], right[k] @ B) scalars[k, j].

    `out` is (N, n, m) zeros, and the gains are positive. Returns the most by which the terms of any
    row exceed that row's peak. `work` has n zeros, and receives a bound on the terms of each row.
    """
    cdef Py_ssize_t count = out.shape[0], n = B.shape[0], m = B.shape[1], k, i, j, c
    cdef double worst = 0.0, largest_drive, drive_size, peak, re, im, bound
    cdef double drive[2]
    with nogil:
        for k in range(left.shape[0]):
            largest_drive = 0.0
            for c in range(m):
                drive[0] = drive[1] = drive_size = 0.0
                for i in range(n):
                    drive[0] += right[k, 2 * i] * B[i, c]
                    drive[1] += right[k, 2 * i + 1] * B[i, c]
                    drive_size += modulus(&right[k, 2 * i]) * fabs(B[i, c])
                largest_drive = larger(largest_drive, drive_size)
                for i in range(n):
                    re = left[k, 2 * i] * drive[0] - left[k, 2 * i + 1] * drive[1]
                    im = left[k, 2 * i] * drive[1] + left[k, 2 * i + 1] * drive[0]
                    for j in range(count):
                        out[j, i, c] += gains[j] * (
                            re * scalars[k, 2 * j] - im * scalars[k, 2 * j + 1]
                        )
            bound = largest_term(&scalars[k, 0], &gains[0], count) * largest_drive
            for i in range(n):
                work[i] += modulus(&left[k, 2 * i]) * bound
        for i in range(n):
            peak = 0.0
            for c in range(m):
                for j in range(count):
                    if not fabs(out[j, i, c]) <= peak:
                        peak = larger(peak, fabs(out[j, i, c]))
            if work[i] != 0:
                worst = larger(worst, work[i] / peak)
    return worst


cdef inline double dot(const double* x, const double* y) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef Py_ssize_t k
    for k in range(TERMS // LANES):
        total += vload(x + k * LANES) * vload(y + k * LANES)
    return vsum(total)


def fill_head(
    const double[:, :] A, const double[:, :] B, double end, double order, double beta,
    double[:, :, ::1] out,
) -> None:
    """Write t^(beta-1) E_(order,beta)(A t^order) B in an orthonormal basis on (0, end).

    The function is taken as HEAD_TERMS terms of its power series, and so many of the (n, m) zeros
    in `out` are replaced. The powers of A come from A itself, so they keep their exact zeros.
    """
    cdef Py_ssize_t n = out.shape[1], m = out.shape[2], k, i, j, c
    cdef double exponents[TERMS]
    cdef double factors[TERMS]
    cdef double series[TERMS]
    cdef double components[TERMS * TERMS]
    cdef double scale = pow(end, order), first_factor = pow(end, beta - 0.5), total
    with nogil:
        for i in range(n):
            for c in range(m):
                out[0, i, c] = first_factor * B[i, c]
        for k in range(1, TERMS):
            for i in range(n):
                for c in range(m):
                    total = 0.0
                    for j in range(n):
                        total += (scale * A[i, j]) * out[k - 1, j, c]
                    out[k, i, c] = total
        for k in range(TERMS):
            exponents[k] = order * k + (beta - 1.0)
            factors[k] = 1.0 / tgamma(order * k + beta)
        fill_muntz(exponents, TERMS, components)
        for i in range(n):
            for c in range(m):
                for k in range(TERMS):
                    series[k] = factors[k] * out[k, i, c]
                for k in range(TERMS):
                    out[k, i, c] = dot(components + k * TERMS, series)
