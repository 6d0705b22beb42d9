# The discontinuous Galerkin method on one panel. panels.pyx includes this file.
#
# A function on the panel [0, 1] is a vector of TERMS coefficients in the basis of mesh.pxd. Its
# integral is a tridiagonal matrix X, with 1/2 first and 1 / (4 TERMS - 2) last on its diagonal,
# BELOW[p] left of it in row p, and -BELOW[p + 1] right of it. `gauss` is the TERMS nodes of the
# Gauss rule on [0, 1], and then its weights.

from libc.math cimport sqrt

from fracore._kernels.mesh cimport TERMS
from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore, vsum

# The polynomials at the end of the panel. At its start the odd ones change sign.
cdef double AT_END[TERMS + 1]
cdef double BELOW[TERMS + 1]
# Bonnet's recurrence is P_(p+1) = RISE[p] x P_p - FALL[p] P_(p-1).
cdef double RISE[TERMS + 1]
cdef double FALL[TERMS + 1]
cdef int degree
for degree in range(TERMS + 1):
    AT_END[degree] = sqrt(2.0 * degree + 1.0)
    BELOW[degree] = 0.5 / sqrt(4.0 * degree * degree - 1.0) if degree else 0.0
    RISE[degree] = (2.0 * degree + 1.0) / (degree + 1.0)
    FALL[degree] = degree / (degree + 1.0)


cdef inline void fill_basis(
    const double* nodes, double start, double width, double* out
) noexcept nogil:
    """out[p, g] = polynomial p at start + width * nodes[g]."""
    cdef Py_ssize_t p, g
    cdef double x[TERMS]
    for g in range(TERMS):
        x[g] = 2.0 * (start + width * nodes[g]) - 1.0
        out[g], out[TERMS + g] = 1.0, x[g]
    for p in range(1, TERMS - 1):
        for g in range(TERMS):
            out[(p + 1) * TERMS + g] = (
                RISE[p] * x[g] * out[p * TERMS + g] - FALL[p] * out[(p - 1) * TERMS + g])
    for p in range(1, TERMS):
        for g in range(TERMS):
            out[p * TERMS + g] *= AT_END[p]


cdef inline void apply(
    const double* matrix, const double* x, double factor, double* out
) noexcept nogil:
    """out += factor * matrix @ x."""
    cdef Py_ssize_t p, q
    cdef double total
    for p in range(TERMS):
        total = 0.0
        for q in range(TERMS):
            total += matrix[p * TERMS + q] * x[q]
        out[p] += factor * total


cdef inline void project(
    const double* gauss, const double* source, const double* target, double width,
    const double* x, double* out,
) noexcept nogil:
    """Add to `out` the projection of a piece of the polynomial x onto another panel.

    `source` and `target` are the bases of the two panels at the nodes of the piece, which takes the
    share `width` of the second.
    """
    cdef double values[TERMS]
    cdef Py_ssize_t p, g
    for g in range(TERMS):
        values[g] = 0.0
    for p in range(TERMS):
        for g in range(TERMS):
            values[g] += x[p] * source[p * TERMS + g]
    for g in range(TERMS):
        values[g] *= gauss[TERMS + g]
    apply(target, values, width, out)


cdef inline void fill_shift(const double* gauss, double delay, double* out) noexcept nogil:
    """Write the matrix that projects the panel onto itself after a delay below 1."""
    cdef double source[TERMS * TERMS]
    cdef double target[TERMS * TERMS]
    cdef double weighted[TERMS]
    cdef double overlap = 1.0 - delay
    cdef Py_ssize_t p, q
    fill_basis(gauss, start=0.0, width=overlap, out=source)
    fill_basis(gauss, start=delay, width=overlap, out=target)
    for p in range(TERMS):
        for q in range(TERMS):
            weighted[q] = gauss[TERMS + q] * target[p * TERMS + q]
            out[p * TERMS + q] = 0.0
        apply(source, weighted, overlap, out + p * TERMS)


cdef inline double integrate(double* x, double h, double start) noexcept nogil:
    """Replace x by start + h X x, and return the integral's value at the end of the panel."""
    cdef double end = start + h * x[0]
    cdef double before = 0.0, here
    cdef Py_ssize_t p
    for p in range(TERMS):
        here = x[p]
        x[p] = h * (BELOW[p] * before + (
            here / (4.0 * TERMS - 2.0) if p == TERMS - 1 else -BELOW[p + 1] * x[p + 1]))
        if p == 0:
            x[0] += start + 0.5 * h * here
        before = here
    return end


cdef void fill_decays(const double* rates, Py_ssize_t modes, double h, double* out) noexcept nogil:
    """out[:, j] = (I + rates[j] h X)^-1 e_0, the panel's version of exp(-rates[j] t).

    Elimination from the last row up gives the ratio of each coefficient to the one before.
    """
    cdef Py_ssize_t j, p
    cdef vec mu, pivot, ratio, coefficient
    for j in range(modes // LANES):
        mu = vload(rates + j * LANES) * h
        pivot = mu * (1.0 / (4.0 * TERMS - 2.0)) + 1.0
        for p in range(TERMS - 1, 0, -1):
            ratio = mu * BELOW[p] / pivot
            vstore(out + p * modes + j * LANES, ratio)
            pivot = mu * BELOW[p] * ratio + 1.0
        coefficient = splat(1.0) / (pivot + mu * 0.5)
        vstore(out + j * LANES, coefficient)
        for p in range(1, TERMS):
            coefficient = -coefficient * vload(out + p * modes + j * LANES)
            vstore(out + p * modes + j * LANES, coefficient)


cdef void sum_modes(
    const double* decays, const double* memory, Py_ssize_t modes, double* out
) noexcept nogil:
    """out = decays @ memory: the sum over the panel of the modes that start at `memory`."""
    cdef Py_ssize_t p, j
    cdef vec total
    for p in range(TERMS):
        total = splat(0.0)
        for j in range(modes // LANES):
            total += vload(decays + p * modes + j * LANES) * vload(memory + j * LANES)
        out[p] = vsum(total)


cdef void advance_modes(
    const double* decays, const double* weights, const double* drive, double h, Py_ssize_t modes,
    double* memory,
) noexcept nogil:
    """Carry the weighted modes across a panel."""
    cdef Py_ssize_t p, j
    cdef vec kept, gained, entry
    for j in range(modes // LANES):
        kept, gained = splat(0.0), splat(0.0)
        for p in range(TERMS):
            entry = vload(decays + p * modes + j * LANES)
            kept += entry * AT_END[p]
            # The convolution reverses the drive in time, which negates its odd coefficients.
            gained += entry * (-drive[p] if p % 2 else drive[p])
        vstore(memory + j * LANES,
               kept * vload(memory + j * LANES) + gained * vload(weights + j * LANES) * h)
