"""Vectors of complex numbers, kept as real and imaginary parts."""

from fracore._kernels.simd cimport PI, if_less, splat, vabs, vcis, vec, vexp, vlog, vmax, vmin

cdef extern from *:
    # An argument up to pi/4 is reduced by 0, by the middle angle or by pi/4, according to whether
    # its tangent is below the first switch, below the second, or above. That leaves one under 0.22.
    const double FIRST_SWITCH "0.2"
    const double SECOND_SWITCH "0.67"
    const double MIDDLE_TANGENT "0.4"
    const double MIDDLE_ANGLE "0.3805063771123649"

cdef enum:
    EXPM1_TERMS = 15

ctypedef struct cvec:
    vec re
    vec im


cdef inline cvec pair(vec re, vec im) noexcept nogil:
    cdef cvec z
    z.re = re
    z.im = im
    return z


cdef inline cvec czero() noexcept nogil:
    return pair(splat(0.0), splat(0.0))


cdef inline cvec vplus(cvec a, cvec b) noexcept nogil:
    return pair(a.re + b.re, a.im + b.im)


cdef inline cvec vscale(cvec a, vec factor) noexcept nogil:
    return pair(a.re * factor, a.im * factor)


cdef inline cvec choose(vec mask, cvec then, cvec otherwise) noexcept nogil:
    """`then` in the lanes where the mask is positive, and `otherwise` in the others."""
    cdef vec zero = splat(0.0)
    return pair(
        if_less(zero, mask, then.re, otherwise.re), if_less(zero, mask, then.im, otherwise.im)
    )


cdef inline void swap_lanes(vec mask, cvec* a, cvec* b) noexcept nogil:
    """Exchange a and b in the lanes where the mask is positive."""
    a[0], b[0] = choose(mask, b[0], a[0]), choose(mask, a[0], b[0])


cdef inline cvec vtimes(cvec a, cvec b) noexcept nogil:
    return pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline cvec minus_product(cvec z, cvec a, cvec b) noexcept nogil:
    """z - a b."""
    cdef cvec product = vtimes(a, b)
    return pair(z.re - product.re, z.im - product.im)


cdef inline cvec vinverse(cvec a) noexcept nogil:
    """1 / a, for abs(a) between 1e-150 and 1e150."""
    cdef vec factor = splat(1.0) / (a.re * a.re + a.im * a.im)
    return pair(a.re * factor, -a.im * factor)


cdef inline vec vsize(cvec a) noexcept nogil:
    """The 1-norm, which is between abs(a) and 1.42 abs(a)."""
    return vabs(a.re) + vabs(a.im)


cdef inline cvec vcexp(vec re, vec im) noexcept nogil:
    """exp(re + i im)."""
    cdef vec cosine, sine
    cdef vec size = vexp(re)
    vcis(im, &cosine, &sine)
    return pair(size * cosine, size * sine)


cdef inline cvec vcexpm1(vec re, vec im) noexcept nogil:
    """exp(re + i im) - 1, by its Taylor series, for a modulus up to 0.6."""
    cdef cvec total = czero()
    cdef double factor
    cdef int n
    for n in range(EXPM1_TERMS, 0, -1):
        factor = 1.0 / n
        total = vtimes(pair(re * factor, im * factor), pair(total.re + 1.0, total.im))
    return total


cdef inline cvec vclog(cvec a) noexcept nogil:
    """The principal logarithm, for abs(a) between 1e-150 and 1e150."""
    cdef vec x = vabs(a.re), y = vabs(a.im), zero = splat(0.0)
    # Reflect into the first octant, and there subtract an angle whose tangent is known.
    cdef vec low = vmin(x, y), high = vmax(x, y)
    cdef vec tangent = if_less(low, high * SECOND_SWITCH, splat(MIDDLE_TANGENT), splat(1.0))
    cdef vec angle = if_less(low, high * SECOND_SWITCH, splat(MIDDLE_ANGLE), splat(PI / 4.0))
    tangent = if_less(low, high * FIRST_SWITCH, zero, tangent)
    angle = if_less(low, high * FIRST_SWITCH, zero, angle)
    # The rest is atan(t), by its Taylor series.
    cdef vec t = (low - tangent * high) / (high + tangent * low)
    cdef vec u = t * t
    cdef vec p = ((u * (-1.0 / 23.0) + 1.0 / 21.0) * u - 1.0 / 19.0) * u + 1.0 / 17.0
    p = (((p * u - 1.0 / 15.0) * u + 1.0 / 13.0) * u - 1.0 / 11.0) * u + 1.0 / 9.0
    p = ((p * u - 1.0 / 7.0) * u + 1.0 / 5.0) * u - 1.0 / 3.0
    angle += p * u * t + t
    # Undo the reflections.
    angle = if_less(x, y, PI / 2.0 - angle, angle)
    angle = if_less(a.re, zero, PI - angle, angle)
    return pair(vlog(x * x + y * y) * 0.5, if_less(a.im, zero, -angle, angle))
