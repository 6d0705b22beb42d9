"""Values of piecewise polynomials, and their means over intervals however short."""

from libc.math cimport sqrt

from fracore._kernels.mesh cimport TERMS, Time, later, locate, panel_width, since

# Over an interval that is a smaller share of the time, a difference of areas would cancel.
cdef const double SHORT = 1e-4

# The factor sqrt(2 p + 1) of orthonormal polynomial p, over the 2 p + 1 in its integral.
cdef double NORM[TERMS]
cdef int degree
for degree in range(TERMS):
    NORM[degree] = 1.0 / sqrt(2.0 * degree + 1.0)


cdef inline void add_mean(
    const double* panel, Py_ssize_t rows, double low, double high, double share, double* out
) noexcept nogil:
    """Add `share` times the mean of each row over the part [low, high] of the panel [0, 1].

    The integral of P_p is (P_(p+1) - P_(p-1)) / (2 p + 1), so its mean needs the divided
    differences of the polynomials. Those follow from Bonnet's recurrence with no cancellation.
    """
    cdef double x = 2.0 * min(low, 1.0) - 1.0, y = 2.0 * min(high, 1.0) - 1.0
    cdef double value = x, value_before = 1.0  # P_p and P_(p-1) at x
    cdef double slope = 1.0, slope_before = 0.0  # their divided differences between x and y
    cdef double rise, fall, next_slope, total
    cdef double mean[TERMS]
    cdef Py_ssize_t p, i
    mean[0] = 1.0
    for p in range(1, TERMS):
        rise, fall = (2.0 * p + 1.0) / (p + 1.0), p / (p + 1.0)
        next_slope = rise * y * slope + (rise * value - fall * slope_before)
        mean[p] = (next_slope - slope_before) * NORM[p]
        slope_before, slope = slope, next_slope
        value_before, value = value, rise * x * value - fall * value_before
    for i in range(rows):
        total = 0.0
        for p in range(TERMS):
            total += mean[p] * panel[i * TERMS + p]
        out[i] += share * total


def means(
    const double[:, ::1] knots,
    const double[:, :, ::1] panels,
    const double[:, ::1] areas,
    const double[:] now,
    const double[:] then,
    const double[:] width,
    double[:, ::1] out,
) -> None:
    """Add to out[k] the mean over width[k] from now[k] - then[k] on, or there the left limit.

    `panels` is (K, rows, TERMS) on the (K + 1, 2) mesh `knots`, and areas[j] is the integral up to
    knots[j]. The last panel is never extrapolated.
    """
    cdef Py_ssize_t count = panels.shape[0], rows = panels.shape[1], first = 0, last, k, i, j
    cdef const Time* mesh = <const Time*>&knots[0, 0]
    cdef Time start, end
    cdef double size, offset, head, tail
    with nogil:
        for k in range(now.shape[0]):
            start = later(Time(now[k], 0.0), -then[k])
            # Successive intervals often start in the same panel.
            if not since(mesh[first], start) < 0.0 <= since(mesh[first + 1], start):
                first = locate(mesh, count, start)
            size = panel_width(mesh, first)
            offset = since(start, mesh[first])
            head = since(mesh[first + 1], start)
            if width[k] <= head or first == count - 1:
                add_mean(&panels[first, 0, 0], rows, low=offset / size,
                         high=(offset + width[k]) / size, share=1.0, out=&out[k, 0])
                continue

            # An interval that leaves its first panel has a head there, whole panels, and a tail.
            add_mean(&panels[first, 0, 0], rows, low=offset / size, high=1.0,
                     share=head / width[k], out=&out[k, 0])
            end = later(start, width[k])
            last = max(locate(mesh, count, end), first + 1)
            size = panel_width(mesh, last)
            tail = since(end, mesh[last])
            add_mean(&panels[last, 0, 0], rows, low=0.0, high=tail / size,
                     share=tail / width[k], out=&out[k, 0])
            for i in range(rows):
                if width[k] > SHORT * end.high:
                    out[k, i] += (areas[last, i] - areas[first + 1, i]) / width[k]
                else:
                    for j in range(first + 1, last):
                        out[k, i] += panel_width(mesh, j) / width[k] * panels[j, i, 0]
