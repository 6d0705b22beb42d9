"""Sums over the eigenvalues of a small matrix: their set-up, and the bounds on their errors.

Complex arrays come as pairs of real numbers along their last axis.
"""

from libc.math cimport fabs, hypot, sqrt, tgamma


cdef inline double larger(double most, double value) noexcept nogil:
    """The maximum, which stays NaN once it has met one."""
    return value if value > most or value != value else most


cdef inline double modulus(const double* z) noexcept nogil:
    cdef double square = z[0] * z[0] + z[1] * z[1]
    return sqrt(square) if 1e-290 < square < 1e290 else hypot(z[0], z[1])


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
    cdef double largest = 0.0, residual = 0.0, total = 0.0
    cdef double rest[2]
    cdef double* x
    cdef double* y
    with nogil:
        for k in range(n):
            if imaginary[k] < 0:
                continue
            out[0, 0, 2 * count], out[0, 0, 2 * count + 1] = real[k], imaginary[k]
            x, y = &out[1, count, 0], &out[2, count, 0]
            count += 1
            for i in range(n):
                x[2 * i], y[2 * i] = vectors[i, k], inverse[k, i]
                x[2 * i + 1] = vectors[i, k + 1] if imaginary[k] > 0 else 0.0
                y[2 * i + 1] = -inverse[k + 1, i] if imaginary[k] > 0 else 0.0
                total += modulus(y + 2 * i)
            for i in range(n):
                rest[0] = rest[1] = 0.0
                for j in range(n):
                    rest[0] += A[i, j] * x[2 * j]
                    rest[1] += A[i, j] * x[2 * j + 1]
                rest[0] -= real[k] * x[2 * i] - imaginary[k] * x[2 * i + 1]
                rest[1] -= real[k] * x[2 * i + 1] + imaginary[k] * x[2 * i]
                residual = larger(residual, modulus(rest))
        for i in range(n):
            for j in range(n):
                largest = larger(largest, fabs(A[i, j]))
    return count, largest, residual, total


def cancellation(
    const double[:, ::1] left,
    const double[:, ::1] scalars,
    const double[:, ::1] right,
    const double[:, :] B,
    const double[:, :, ::1] values,
    double[::1] work,
) -> float:
    """Return the most by which the terms of any row of some sums exceed that row's peak.

    The (N, n, m) values[j] are the real parts of the sums over k of
    outer(left[k], right[k] @ B) scalars[k, j]. `work` has n zeros.
    """
    cdef Py_ssize_t n = B.shape[0], m = B.shape[1], k, i, j, c
    cdef double worst = 0.0, peak, drive, total
    with nogil:
        for k in range(left.shape[0]):
            peak = drive = 0.0
            for j in range(values.shape[0]):
                peak = larger(peak, modulus(&scalars[k, 2 * j]))
            for c in range(m):
                total = 0.0
                for i in range(n):
                    total += modulus(&right[k, 2 * i]) * fabs(B[i, c])
                drive = larger(drive, total)
            for i in range(n):
                work[i] += modulus(&left[k, 2 * i]) * (peak * drive)
        for i in range(n):
            peak = 0.0
            for j in range(values.shape[0]):
                for c in range(m):
                    peak = larger(peak, fabs(values[j, i, c]))
            if work[i] != 0:
                worst = larger(worst, work[i] / peak)
    return worst


def fill_head(
    const double[:, :] A, double scale, double order, double beta, double[:, :, ::1] out
) -> None:
    """Write (scale A)^k out[0] / Gamma(order k + beta) into out[k], which is zero for k > 0."""
    cdef Py_ssize_t n = out.shape[1], m = out.shape[2], k, i, j, c
    cdef double entry
    with nogil:
        for k in range(1, out.shape[0]):
            for i in range(n):
                for j in range(n):
                    entry = scale * A[i, j]
                    for c in range(m):
                        out[k, i, c] += entry * out[k - 1, j, c]
        for k in range(out.shape[0]):
            entry = tgamma(order * k + beta)
            for i in range(n):
                for c in range(m):
                    out[k, i, c] /= entry
