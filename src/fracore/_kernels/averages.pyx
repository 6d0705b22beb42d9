"""Values of piecewise polynomials, and their means over intervals however short."""

from libc.math cimport sqrt

from fracore._kernels.mesh cimport TERMS, Time, later, locate, since

cdef double NORM[TERMS]
cdef int degree
for degree in range(TERMS):
    NORM[degree] = 1.0 / sqrt(2.0 * degree + 1.0)


cdef inline void add_mean(
    const double* panel, Py_ssize_t rows, double low, double high, double share, double* out
) noexcept nogil:
    """Add `share` times the mean over a part of the panel [0, 1], by divided differences."""
    cdef double x = 2.0 * min(low, 1.0) - 1.0, y = 2.0 * min(high, 1.0) - 1.0, rise, fall
    cdef double value = x, value_before = 1.0, slope = 1.0, slope_before = 0.0, following
    cdef double mean[TERMS]
    cdef Py_ssize_t p, i
    mean[0] = 1.0
    for p in range(1, TERMS):
        rise, fall = (2.0 * p + 1.0) / (p + 1.0), p / (p + 1.0)
        following = rise * y * slope + (rise * value - fall * slope_before)
        mean[p] = (following - slope_before) * NORM[p]
        slope_before, slope = slope, following
        value_before, value = value, rise * x * value - fall * value_before
    for i in range(rows):
        following = 0.0
        for p in range(TERMS):
            following += mean[p] * panel[i * TERMS + p]
        out[i] += share * following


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

    areas[j] is the integral up to knots[j]. The last panel is never extrapolated.
    """
    cdef Py_ssize_t count = panels.shape[0], rows = panels.shape[1], at = 0, last, k, i, j
    cdef const Time* mesh = <const Time*>&knots[0, 0]
    cdef Time a, b
    cdef double size, low, part
    with nogil:
        for k in range(now.shape[0]):
            a.high, a.low = now[k], 0.0
            a = later(a, -then[k])
            if not since(mesh[at], a) < 0.0 <= since(mesh[at + 1], a):
                at = locate(mesh, count, a)
            size, low = since(mesh[at + 1], mesh[at]), since(a, mesh[at])
            part = since(mesh[at + 1], a)
            if width[k] <= part or at == count - 1:
                add_mean(&panels[at, 0, 0], rows, low / size, (low + width[k]) / size, 1.0,
                         &out[k, 0])
                continue
            add_mean(&panels[at, 0, 0], rows, low / size, 1.0, part / width[k], &out[k, 0])
            b = later(a, width[k])
            last = max(locate(mesh, count, b), at + 1)
            size, part = since(mesh[last + 1], mesh[last]), since(b, mesh[last])
            add_mean(&panels[last, 0, 0], rows, 0.0, part / size, part / width[k], &out[k, 0])
            for i in range(rows):
                if width[k] > 1e-4 * b.high:
                    out[k, i] += (areas[last, i] - areas[at + 1, i]) / width[k]
                else:
                    for j in range(at + 1, last):
                        out[k, i] += since(mesh[j + 1], mesh[j]) / width[k] * panels[j, i, 0]
