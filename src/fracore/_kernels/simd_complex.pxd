"""Vectors of complex numbers, kept as real and imaginary parts."""

from fracore._kernels.simd cimport if_less, splat, vabs, vcis, vec, vexp, vlog

ctypedef struct cvec:
    vec re
    vec im


cdef inline cvec pair(vec re, vec im) noexcept nogil:
    cdef cvec z
    z.re = re
    z.im = im
    return z


cdef inline cvec vtimes(cvec a, cvec b) noexcept nogil:
    return pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline cvec vinverse(cvec a) noexcept nogil:
    """1 / a, for abs(a) between 1e-150 and 1e150."""
    cdef vec factor = splat(1.0) / (a.re * a.re + a.im * a.im)
    return pair(a.re * factor, -a.im * factor)


cdef inline vec vsize(cvec a) noexcept nogil:
    """Between abs(a) and 1.42 abs(a)."""
    return vabs(a.re) + vabs(a.im)


cdef inline cvec vcexp(vec re, vec im) noexcept nogil:
    cdef vec size = vexp(re), cosine, sine
    vcis(im, &cosine, &sine)
    return pair(size * cosine, size * sine)


cdef inline cvec vcexpm1(vec re, vec im) noexcept nogil:
    """exp(re + i im) - 1, for a modulus up to 0.6."""
    cdef cvec total = pair(splat(0.0), splat(0.0))
    cdef double factor
    cdef int n
    for n in range(15, 0, -1):
        factor = 1.0 / n
        total = vtimes(pair(re * factor, im * factor), pair(total.re + 1.0, total.im))
    return total


cdef inline cvec vclog(cvec a) noexcept nogil:
    """The principal logarithm, for abs(a) between 1e-150 and 1e150."""
    cdef vec x = vabs(a.re), y = vabs(a.im), zero = splat(0.0)
    cdef vec low = if_less(x, y, x, y), high = if_less(x, y, y, x)
    # Turn back by the nearest of three angles, which leaves a tangent under 0.22.
    cdef vec tangent = if_less(low, high * 0.67, splat(0.4), splat(1.0))
    cdef vec angle = if_less(low, high * 0.67, splat(0.3805063771123649), splat(0.7853981633974483))
    tangent = if_less(low, high * 0.2, zero, tangent)
    angle = if_less(low, high * 0.2, zero, angle)
    cdef vec t = (low - tangent * high) / (high + tangent * low)
    cdef vec u = t * t
    cdef vec p = ((u * (-1.0 / 23.0) + 1.0 / 21.0) * u - 1.0 / 19.0) * u + 1.0 / 17.0
    p = (((p * u - 1.0 / 15.0) * u + 1.0 / 13.0) * u - 1.0 / 11.0) * u + 1.0 / 9.0
    p = ((p * u - 1.0 / 7.0) * u + 1.0 / 5.0) * u - 1.0 / 3.0
    angle += p * u * t + t
    angle = if_less(x, y, 1.5707963267948966 - angle, angle)
    angle = if_less(a.re, zero, 3.141592653589793 - angle, angle)
    return pair(vlog(x * x + y * y) * 0.5, if_less(a.im, zero, -angle, angle))
