"""Numbers beyond the range of a double, and sums of them that know their own error."""

from libc.math cimport (
    INFINITY, M_LN2, M_PI, cos, exp, fabs, floor, fma, fmod, frexp, ldexp, lgamma, log, sin, tgamma,
)

# mantissa * 2**exponent. The exponent stays 0 for numbers of ordinary size.
ctypedef struct Wide:
    double mantissa
    double exponent
    double roundings  # the relative error, in units of 2**-53

# All in units of 2**exponent.
ctypedef struct Sum:
    double re
    double im
    double slope_re  # z times the derivative in z
    double slope_im
    double size  # what the sum would be without cancellation
    double error
    double exponent


cdef inline double unit_roundoff() noexcept nogil:
    return 1.1102230246251565e-16


cdef inline double shifted(double x, double exponent) noexcept nogil:
    """x * 2**exponent, for a whole exponent of any size."""
    return x if exponent == 0 else ldexp(x, <int>max(-4000.0, min(exponent, 4000.0)))


cdef inline Wide wide(double mantissa, double exponent, double roundings) noexcept nogil:
    cdef int more = 0
    if not 1e-40 < fabs(mantissa) < 1e40:
        mantissa = frexp(mantissa, &more)
    return Wide(mantissa, exponent + more, roundings)


cdef inline Wide product(Wide a, Wide b) noexcept nogil:
    return wide(a.mantissa * b.mantissa, a.exponent + b.exponent, a.roundings + b.roundings)


cdef inline Wide wide_exp(double x, double roundings) noexcept nogil:
    if fabs(x) < 90:
        return Wide(exp(x), 0.0, roundings)
    cdef double n = floor(x / M_LN2)
    if fabs(x) > 1e15:
        return Wide(1.0, n, roundings)
    return Wide(exp(fma(-n, M_LN2, x) - n * 2.3190468138462996e-17), n, roundings)


cdef inline double sin_pi(double x, double rest) noexcept nogil:
    """sin(pi (x + rest)) for a tiny `rest`, with a small relative error even at its zeros."""
    cdef double nearest = floor(x + 0.5) if fabs(x) < 4e15 else x
    cdef double sine = sin(M_PI * ((x - nearest) + rest))
    return sine if floor(0.5 * nearest) == 0.5 * nearest else -sine


cdef inline double cos_pi(double x) noexcept nogil:
    x = fabs(x) if fabs(x) <= 2 else fmod(fabs(x), 2.0)
    return cos(M_PI * x) if x < 0.25 else sin_pi(0.5 - x, 0.0)


cdef inline Wide wide_gamma(double x, double rest, bint invert) noexcept nogil:
    """Gamma(x + rest) or its reciprocal, for x >= 1/2 and a tiny `rest`."""
    # A rough digamma function is enough to account for `rest`.
    cdef double change = rest * log(x - 0.4) if rest != 0 and x < 1e10 else 0.0, value
    if x < 170:
        value = tgamma(x) * (1.0 + change)
        return wide(1.0 / value if invert else value, 0.0, 2.0)
    value = min(lgamma(x), 1e300) + change
    return wide_exp(-value if invert else value, min(value, 1e18))


cdef inline Wide reciprocal_gamma(double alpha, double n, double beta, Wide* bound) noexcept nogil:
    """1 / Gamma(alpha n + beta), without rounding the argument. `bound` lacks its zeros."""
    cdef double step = max(-1e300, min(alpha * n, 1e300))
    cdef double x = step + beta
    cdef double part = x - step
    cdef double rest = 0.0
    if fabs(step) < 1e300:
        rest = ((step - (x - part)) + (beta - part)) + fma(alpha, n, -step)
    if x >= 0.5:
        bound[0] = wide_gamma(x, rest, True)
        return bound[0]
    cdef double mirror = 1.0 - x
    bound[0] = wide_gamma(mirror, ((1.0 - mirror) - x) - rest, False)
    bound.mantissa /= M_PI
    return product(bound[0], wide(sin_pi(x, rest), 0.0, 1.0))


cdef inline Sum empty_sum() noexcept nogil:
    return Sum(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


cdef inline void add(Sum* total, Sum part, Wide factor) noexcept nogil:
    """Add factor * part to a sum."""
    cdef double m = factor.mantissa, exponent = part.exponent + factor.exponent, down
    if m == 0 or (part.size == 0 and part.error == 0):
        return
    if total.size == 0 and total.error == 0:
        total.exponent = exponent
    elif exponent > total.exponent:
        down = shifted(1.0, total.exponent - exponent)
        total[0] = Sum(
            total.re * down, total.im * down, total.slope_re * down, total.slope_im * down,
            total.size * down, total.error * down, exponent,
        )
    m = shifted(m, exponent - total.exponent)
    total.re += m * part.re
    total.im += m * part.im
    total.slope_re += m * part.slope_re
    total.slope_im += m * part.slope_im
    total.size += fabs(m) * part.size
    total.error += fabs(m) * (
        part.error + unit_roundoff() * factor.roundings * (fabs(part.re) + fabs(part.im))
    )


cdef inline double scale_of(const Sum* total) noexcept nogil:
    """At most abs(value) + abs(slope), and at least 0.7 of it."""
    return (
        max(fabs(total.re), fabs(total.im)) + max(fabs(total.slope_re), fabs(total.slope_im))
    )


cdef inline double scaled_error(const Sum* total) noexcept nogil:
    """The error over the scale: 0 if the value is surely out of range, inf if nothing is known."""
    cdef double reach = fabs(total.re) + fabs(total.im) + total.error
    if not reach + total.size + scale_of(total) < INFINITY:
        return INFINITY
    if total.error == 0 or shifted(reach, total.exponent) == 0:
        return 0.0
    if total.error < 1e-3 * reach and shifted(0.5 * reach, total.exponent) == INFINITY:
        return 0.0
    return total.error / scale_of(total)
