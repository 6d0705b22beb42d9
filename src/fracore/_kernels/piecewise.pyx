"""Piecewise polynomials on panels that widen with the distance from 0."""

from libc.math cimport copysign, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fracore._kernels.simd cimport LANES, if_less, splat, vec, vload, vstore, vsum

cdef enum:
    PANEL_BITS = 5
    DROPPED_BITS = 52 - PANEL_BITS
    BLOCK = 32

PANELS_PER_OCTAVE = 1 << PANEL_BITS

ctypedef struct Panel:
    const double* c
    double inner
    double outer


cdef inline Panel locate(const double* table, uint64_t last, double x) noexcept nogil:
    cdef double inner = fabs(x) + 1.0, outer
    cdef uint64_t sign, bits, index
    memcpy(&sign, &x, 8)
    memcpy(&bits, &inner, 8)
    index = (bits >> DROPPED_BITS) - (1023 << PANEL_BITS)
    bits = (bits >> DROPPED_BITS) << DROPPED_BITS
    memcpy(&inner, &bits, 8)
    bits += <uint64_t>1 << DROPPED_BITS
    memcpy(&outer, &bits, 8)
    return Panel(table + 16 * min(index, last) + 8 * (sign >> 63), inner - 1.0, outer - 1.0)


cdef inline bint in_one_panel(Panel panel, const double* x, double* out) noexcept nogil:
    """Evaluate a block as if it lay in one panel. Return whether it did, and gave no NaN."""
    cdef double side = copysign(1.0, x[0])
    cdef vec t, value, zero = splat(0.0), one = splat(1.0), misses = zero
    cdef int i, n
    for i in range(BLOCK // LANES):
        t = vload(x + i * LANES) * side - panel.inner
        value = splat(panel.c[7])
        for n in range(6, -1, -1):
            value = value * t + panel.c[n]
        vstore(out + i * LANES, value)
        misses += if_less(
            t, zero, one, if_less(t, splat(panel.outer - panel.inner), value * 0.0, one)
        )
    return vsum(misses) == 0


def apply_table(const double[:, :, ::1] table, const double[:, ::1] x, double[:, ::1] out) -> bool:
    """Write the values at `x`, which is (N, 1), and return whether any is NaN.

    Each octave of 1 + abs(x) is cut into equal panels. table[panel, x < 0] holds the eight
    coefficients, lowest first, in the distance from the panel's inner edge. The last panel takes
    all points beyond the others.
    """
    cdef uint64_t last = table.shape[0] - 1
    cdef const double* rows = &table[0, 0, 0]
    cdef const double* points = &x[0, 0]
    cdef double* values = &out[0, 0]
    cdef const double* c
    cdef double t, square, value
    cdef bint refused = False
    cdef Py_ssize_t block, start, stop, i
    cdef Panel panel
    with nogil:
        for block in range((x.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            stop = min(start + BLOCK, x.shape[0])
            # Neighbours on a grid share their coefficients, and so can share a vector.
            panel = locate(rows, last, points[start])
            if stop - start == BLOCK and locate(rows, last, points[stop - 1]).c == panel.c:
                if in_one_panel(panel, points + start, values + start):
                    continue
            for i in range(start, stop):
                panel = locate(rows, last, points[i])
                c, t = panel.c, fabs(points[i]) - panel.inner
                square = t * t
                value = (c[7] * t + c[6]) * square + (c[5] * t + c[4])
                value = (value * square + (c[3] * t + c[2])) * square + (c[1] * t + c[0])
                values[i] = value
                refused |= value != value
    return refused
