"""Meshes of panels, each of which holds TERMS coefficients of orthonormal Legendre polynomials.

A time is the sum of two doubles, so a mesh is (panels + 1, 2). At order 0.2 a solution can move
by 1e-3 between a delay and the next double.
"""

cdef enum:
    TERMS = 12

ctypedef struct Time:
    double high
    double low


cdef inline Time later(Time t, double step) noexcept nogil:
    """Return t + step, by Knuth's two-sum."""
    cdef double total = t.high + step
    cdef double part = total - t.high
    cdef double rest = ((t.high - (total - part)) + (step - part)) + t.low
    t.high = total + rest
    t.low = rest - (t.high - total)
    return t


cdef inline double since(Time t, Time origin) noexcept nogil:
    """Return t - origin, as a double."""
    return (t.high - origin.high) + (t.low - origin.low)


cdef inline double panel_width(const Time* mesh, Py_ssize_t panel) noexcept nogil:
    return since(mesh[panel + 1], mesh[panel])


cdef inline Py_ssize_t locate(const Time* mesh, Py_ssize_t count, Time t) noexcept nogil:
    """Return the first of `count` panels that does not end before t, or the last."""
    cdef Py_ssize_t low = 0, high = count - 1, middle
    while low < high:
        middle = (low + high) // 2
        if since(mesh[middle + 1], t) >= 0.0:
            high = middle
        else:
            low = middle + 1
    return low
