"""A matrix function M(s) stored by rows.

Entry e of row i (starts[i] <= e < starts[i + 1]) adds values[e] * factors[kinds[e]] to the column
columns[e]. The factors depend on the point s, and are complex numbers stored as pairs.
"""

cdef extern from *:
    # A smaller row is not scaled, because its reciprocal could overflow.
    const double SMALLEST_ROW "1e-300"


cdef struct SparseRows:
    Py_ssize_t n
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const Py_ssize_t* kinds
    const double* values
    const double* factors  # at the current point


cdef inline SparseRows sparse_rows(
    Py_ssize_t n, const Py_ssize_t* starts, const Py_ssize_t* columns, const Py_ssize_t* kinds,
    const double* values,
) noexcept nogil:
    """Describe M, with no point chosen yet."""
    return SparseRows(n, starts, columns, kinds, values, NULL)
