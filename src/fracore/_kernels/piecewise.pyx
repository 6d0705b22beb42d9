"""Piecewise polynomials on panels that widen with the distance from 0."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    PANEL_BITS = 5
    DROPPED_BITS = 52 - PANEL_BITS

PANELS_PER_OCTAVE = 1 << PANEL_BITS


def apply_table(const double[:, :, ::1] table, const double[:, ::1] x, double[:, ::1] out) -> bool:
    """Write the values at `x`, which is (N, 1), and return whether any is NaN.

    Each octave of 1 + abs(x) is cut into equal panels. table[panel, x < 0] holds the eight
    coefficients, lowest first, in the distance from the panel's inner edge. The last panel takes
    all points beyond the others.
    """
    cdef uint64_t bits, sign, panel, last = table.shape[0] - 1
    cdef const double* coefficients = &table[0, 0, 0]
    cdef const double* points = &x[0, 0]
    cdef double* values = &out[0, 0]
    cdef const double* c
    cdef double edge, t, square, value
    cdef bint refused = False
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            memcpy(&sign, points + i, 8)
            edge = fabs(points[i]) + 1.0
            memcpy(&bits, &edge, 8)
            bits >>= DROPPED_BITS
            panel = bits - (1023 << PANEL_BITS)
            c = coefficients + 16 * (panel if panel < last else last) + 8 * (sign >> 63)
            bits <<= DROPPED_BITS
            memcpy(&edge, &bits, 8)
            t = fabs(points[i]) - (edge - 1.0)
            square = t * t
            value = (c[7] * t + c[6]) * square + (c[5] * t + c[4])
            value = (value * square + (c[3] * t + c[2])) * square + (c[1] * t + c[0])
            values[i] = value
            refused |= value != value
    return refused
