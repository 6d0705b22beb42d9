"""Sums over the eigenvalues of a small matrix: their set-up, and the bounds on their errors.

Complex arrays come as pairs of real numbers along their last axis.
"""

from libc.math cimport fabs, hypot, sqrt, tgamma

# Between these a sum of squares has not underflowed or overflowed, and hypot is not needed.
cdef const double SMALLEST_SQUARE = 1e-290
cdef const double LARGEST_SQUARE = 1e290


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
    outer(left[k], right[k] @ B) scalars[k, j]. `work` has n zeros, and receives a bound on the
    terms of each row.
    """
    cdef Py_ssize_t n = B.shape[0], m = B.shape[1], k, i, j, c
    cdef double worst = 0.0, largest_scalar, largest_drive, drive, peak
    with nogil:
        for k in range(left.shape[0]):
            largest_scalar = largest_drive = 0.0
            for j in range(values.shape[0]):
                largest_scalar = larger(largest_scalar, modulus(&scalars[k, 2 * j]))
            for c in range(m):
                drive = 0.0
                for i in range(n):
                    drive += modulus(&right[k, 2 * i]) * fabs(B[i, c])
                largest_drive = larger(largest_drive, drive)
            for i in range(n):
                work[i] += modulus(&left[k, 2 * i]) * (largest_scalar * largest_drive)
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
    cdef double entry, gamma
    with nogil:
        for k in range(1, out.shape[0]):
            for i in range(n):
                for j in range(n):
                    entry = scale * A[i, j]
                    for c in range(m):
                        out[k, i, c] += entry * out[k - 1, j, c]
        for k in range(out.shape[0]):
            gamma = tgamma(order * k + beta)
            for i in range(n):
                for c in range(m):
                    out[k, i, c] /= gamma
