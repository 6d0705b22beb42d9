"""Powers of t in the Müntz-Legendre polynomials, which are orthonormal on (0, 1)."""

from libc.math cimport sqrt


cdef inline void fill_muntz(const double* exponents, Py_ssize_t count, double* out) noexcept nogil:
    """Write the (count, count) upper triangle that `quadrature.fill_orthonormal` describes."""
    cdef Py_ssize_t k, j
    cdef double exponent, root, quotient
    cdef double* row
    # Until step k overwrites it, row k holds the product over i < k.
    for j in range(count):
        out[j] = 1.0
    for k in range(count):
        row, exponent = out + k * count, exponents[k]
        root = sqrt(2.0 * exponent + 1.0)
        for j in range(k):
            row[j] = 0.0
        row[k] *= root / (2.0 * exponent + 1.0)
        for j in range(k + 1, count):
            quotient = row[j] / (exponent + exponents[j] + 1.0)
            row[j] = root * quotient
            row[count + j] = (exponents[j] - exponent) * quotient
