"""Tracking the breakpoints of a delay equation.

A *break* is a knot at which the solution may be singular. Each delay repeats it later, and that
time is an *echo*. A panel that ends on an echo makes it a break in turn.
"""

from libc.math cimport INFINITY

from fracore._kernels.mesh cimport Time, later, locate, panel_width, since

# The flags of a panel.
cdef enum:
    BREAK = 1  # the solution may be singular at its start
    UNRESOLVED = 2  # it is as short as rounding allows, and still not accurate

# The mesh so far, and the delays that repeat its breaks.
ctypedef struct Breaks:
    const Time* mesh
    const unsigned char* flags
    Py_ssize_t count  # of finished panels
    const double* delays  # the first is 0
    Py_ssize_t delay_count

ctypedef struct Echo:
    double width  # of the panel after its break, or inf if there is no echo
    Time time


cdef inline Py_ssize_t source_count(const Breaks* breaks) noexcept nogil:
    """Return how many knots can echo in the next panel. The start can do so in its own."""
    return breaks.count + 1 if breaks.mesh[breaks.count].high == 0.0 else breaks.count


cdef inline Echo sharpest_echo(const Breaks* breaks, double low, double high) noexcept nogil:
    """Of the echoes from `low` to `high` after the mesh, return that with the narrowest panel."""
    cdef const Time* mesh = breaks.mesh
    cdef Echo best
    cdef Py_ssize_t k, knot
    cdef double width
    cdef bint echoes
    cdef Time origin
    best.width = INFINITY
    best.time = mesh[breaks.count]
    for k in range(1, breaks.delay_count):
        origin = later(mesh[breaks.count], -breaks.delays[k])
        knot = locate(mesh, breaks.count, later(origin, low))
        while knot < source_count(breaks) and since(mesh[knot], origin) < high:
            # The start counts as having no width, because two of its echoes that are close can
            # make a spike out of wide panels.
            width = panel_width(mesh, knot) if mesh[knot].high > 0.0 else 0.0
            echoes = breaks.flags[knot] & BREAK and since(mesh[knot], origin) >= low
            if echoes and width < best.width:
                best.width = width
                best.time = later(mesh[knot], breaks.delays[k])
            knot += 1
    return best


cdef inline bint snap_to_echo(const Breaks* breaks, double margin, Time* end) noexcept nogil:
    """Move `end` to the first echo within `margin` of it. Return whether there is one."""
    cdef Py_ssize_t k, knot
    cdef bint found = False
    cdef Time earliest, echo, best = later(end[0], margin)
    for k in range(1, breaks.delay_count):
        earliest = later(later(end[0], -margin), -breaks.delays[k])
        for knot in range(locate(breaks.mesh, breaks.count, earliest), source_count(breaks)):
            echo = later(breaks.mesh[knot], breaks.delays[k])
            if since(echo, best) >= 0.0:
                break
            if breaks.flags[knot] & BREAK and since(echo, end[0]) > -margin:
                found = True
                best = echo
    if found:
        end[0] = best
    return found
