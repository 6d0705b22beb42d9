"""Piecewise polynomials on panels that widen with the distance from 0.

Each octave of 1 + abs(x) is cut into equal panels. So the exponent of that number, followed by the
first bits of its mantissa, counts the panels, and no search is needed.
"""

from libc.math cimport copysign, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fracore._kernels.simd cimport (
    LANES, if_less, nan_unless_finite, splat, vec, vload, vstore, vsum,
)

cdef enum:
    # The layout of a double.
    MANTISSA_BITS = 52
    EXPONENT_BIAS = 1023
    SIGN_BIT = 63

    PANEL_BITS = 5  # of the mantissa, which choose the panel within an octave
    DROPPED_BITS = MANTISSA_BITS - PANEL_BITS
    TERMS = 8  # of each polynomial
    BLOCK = 32  # points that are tried in one panel together

PANELS_PER_OCTAVE = 1 << PANEL_BITS

ctypedef struct Panel:
    const double* coefficients
    double inner  # the least abs(x)
    double outer


cdef inline uint64_t bits_of(double x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, sizeof(double))
    return bits


cdef inline double double_of(uint64_t bits) noexcept nogil:
    cdef double x
    memcpy(&x, &bits, sizeof(double))
    return x


cdef inline Panel locate(const double* table, uint64_t last, double x) noexcept nogil:
    """Return the panel of x. Beyond panel `last`, it has the coefficients of that one."""
    cdef uint64_t leading = bits_of(fabs(x) + 1.0) >> DROPPED_BITS
    cdef uint64_t index = leading - (EXPONENT_BIAS << PANEL_BITS)
    cdef uint64_t sign = bits_of(x) >> SIGN_BIT
    return Panel(
        coefficients=table + 2 * TERMS * min(index, last) + TERMS * sign,
        inner=double_of(leading << DROPPED_BITS) - 1.0,
        outer=double_of((leading + 1) << DROPPED_BITS) - 1.0,
    )


cdef inline bint try_in_one_panel(Panel panel, const double* x, double* out) noexcept nogil:
    """Evaluate a block as if it lay in one panel. Return whether it did, with finite values."""
    cdef double side = copysign(1.0, x[0])
    cdef vec zero = splat(0.0), one = splat(1.0), misses = zero
    cdef vec t, value, miss
    cdef int i, n
    for i in range(BLOCK // LANES):
        t = vload(x + i * LANES) * side - panel.inner
        value = splat(panel.coefficients[TERMS - 1])
        for n in range(TERMS - 2, -1, -1):
            value = value * t + panel.coefficients[n]
        vstore(out + i * LANES, value)
        miss = if_less(t, splat(panel.outer - panel.inner), nan_unless_finite(value), one)
        misses += if_less(t, zero, one, miss)
    return vsum(misses) == 0


cdef inline double polynomial(const double* c, double t) noexcept nogil:
    """Sum eight terms by Horner's rule in t^2, whose chain of dependent steps is half as long."""
    cdef double square = t * t
    cdef double value = (c[7] * t + c[6]) * square + (c[5] * t + c[4])
    return (value * square + (c[3] * t + c[2])) * square + (c[1] * t + c[0])


def apply_table(const double[:, :, ::1] table, const double[:, ::1] x, double[:, ::1] out) -> bool:
    """Write the values at `x` into `out`, both (N, 1), and return whether any is NaN.

    table[panel, x < 0] holds the eight coefficients, lowest first, in the distance from the panel's
    inner edge. The last panel takes all points beyond the others.
    """
    cdef uint64_t last = table.shape[0] - 1
    cdef const double* rows = &table[0, 0, 0]
    cdef const double* points = &x[0, 0]
    cdef double* values = &out[0, 0]
    cdef double value
    cdef bint any_nan = False, ends_agree
    cdef Py_ssize_t block, start, stop, i
    cdef Panel panel
    with nogil:
        for block in range((x.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            stop = min(start + BLOCK, x.shape[0])
            # Neighbours on a grid share their coefficients, and so can share a vector.
            panel = locate(rows, last, points[start])
            if stop - start == BLOCK:
                ends_agree = locate(rows, last, points[stop - 1]).coefficients == panel.coefficients
                if ends_agree and try_in_one_panel(panel, points + start, values + start):
                    continue
            for i in range(start, stop):
                panel = locate(rows, last, points[i])
                value = polynomial(panel.coefficients, fabs(points[i]) - panel.inner)
                values[i] = value
                any_nan |= value != value
    return any_nan
