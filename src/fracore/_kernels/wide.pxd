"""Numbers beyond the range of a double, and sums of them with a running bound on their error."""

from libc.math cimport (
    INFINITY, M_LN2, M_PI, cos, exp, fabs, floor, fma, fmod, frexp, ldexp, lgamma, log, sin, tgamma,
)

cdef extern from *:
    const double UNIT_ROUNDOFF "1.1102230246251565e-16"
    # Arguments are capped at this, so that their sums stay finite.
    const double HUGE_ARGUMENT "1e300"
    # log 2 less the double M_LN2.
    const double REST_OF_LOG_2 "2.3190468138462996e-17"
    # A shift by more bits than this takes any double to 0 or inf.
    const double LONGEST_SHIFT "4000.0"
    # A mantissa between these is not normalized. Nor is exp(x), for abs(x) below the third.
    const double LEAST_MANTISSA "1e-40"
    const double LARGEST_MANTISSA "1e40"
    const double LOG_OF_LARGEST_MANTISSA "90.0"
    # Beyond this, rounding x has changed exp(x) by a factor anyway.
    const double LARGEST_FOR_EXP "1e15"
    # Gamma overflows soon after this argument.
    const double LARGEST_FOR_GAMMA "170.0"
    # Beyond this argument of Gamma, its rounding error is not corrected for.
    const double LARGEST_CORRECTED "1e10"
    # A count of roundings is capped at this, where no digit is left.
    const double MOST_ROUNDINGS "1e18"
    # From about here on, every double is whole.
    const double ALL_WHOLE "4e15"
    # A value counts as having overflowed only if its error is a smaller share of it than this.
    const double SURE_OVERFLOW "1e-3"

# mantissa * 2**exponent. The exponent stays 0 for numbers of ordinary size.
ctypedef struct Wide:
    double mantissa
    double exponent
    double roundings  # the relative error, in units of 2**-53

# The value of a function of z, all in units of 2**exponent.
ctypedef struct Sum:
    double re
    double im
    double slope_re  # z times the derivative in z
    double slope_im
    double size  # what the sum would be without cancellation
    double error
    double exponent


cdef inline double capped(double x, double limit) noexcept nogil:
    """x, clipped to [-limit, limit]."""
    return max(-limit, min(x, limit))


cdef inline bint is_whole(double x) noexcept nogil:
    return floor(x) == x


cdef inline double shifted(double x, double exponent) noexcept nogil:
    """x * 2**exponent, for a whole exponent of any size."""
    return x if exponent == 0 else ldexp(x, <int>capped(exponent, LONGEST_SHIFT))


cdef inline Wide wide(double mantissa, double exponent, double roundings) noexcept nogil:
    """mantissa * 2**exponent, normalized if the mantissa is far from 1."""
    cdef int more = 0
    if not LEAST_MANTISSA < fabs(mantissa) < LARGEST_MANTISSA:
        mantissa = frexp(mantissa, &more)
    return Wide(mantissa, exponent + more, roundings)


cdef inline Wide product(Wide a, Wide b) noexcept nogil:
    return wide(a.mantissa * b.mantissa, a.exponent + b.exponent, a.roundings + b.roundings)


cdef inline Wide wide_exp(double x, double roundings) noexcept nogil:
    """exp(x), where the error of x is so many roundings of the result."""
    if fabs(x) < LOG_OF_LARGEST_MANTISSA:
        return Wide(exp(x), 0.0, roundings)
    cdef double doublings = floor(x / M_LN2)
    if fabs(x) > LARGEST_FOR_EXP:
        return Wide(1.0, doublings, roundings)
    cdef double rest = fma(-doublings, M_LN2, x) - doublings * REST_OF_LOG_2
    return Wide(exp(rest), doublings, roundings)


cdef inline double sin_pi(double x, double rest) noexcept nogil:
    """sin(pi (x + rest)) for a tiny `rest`, with a small relative error even at its zeros."""
    cdef double nearest = floor(x + 0.5) if fabs(x) < ALL_WHOLE else x
    cdef double sine = sin(M_PI * ((x - nearest) + rest))
    return sine if is_whole(0.5 * nearest) else -sine


cdef inline double cos_pi(double x) noexcept nogil:
    """cos(pi x), with a small relative error even at its zeros."""
    x = fabs(x) if fabs(x) <= 2 else fmod(fabs(x), 2.0)
    return cos(M_PI * x) if x < 0.25 else sin_pi(0.5 - x, 0.0)


cdef inline Wide wide_gamma(double x, double rest, bint invert) noexcept nogil:
    """Gamma(x + rest) or its reciprocal, for x >= 1/2 and a tiny `rest`."""
    cdef double change = 0.0, value, logarithm
    if rest != 0 and x < LARGEST_CORRECTED:
        # log(x - 0.4) is a rough digamma function, which is enough to account for `rest`.
        change = rest * log(x - 0.4)
    if x < LARGEST_FOR_GAMMA:
        value = tgamma(x) * (1.0 + change)
        return wide(1.0 / value if invert else value, exponent=0.0, roundings=2.0)
    logarithm = min(lgamma(x), HUGE_ARGUMENT) + change
    return wide_exp(-logarithm if invert else logarithm, roundings=min(logarithm, MOST_ROUNDINGS))


cdef inline Wide factorial(int k) noexcept nogil:
    return wide_gamma(k + 1.0, rest=0.0, invert=False)


cdef inline Wide reciprocal_gamma(double alpha, double n, double beta, Wide* bound) noexcept nogil:
    """Return 1 / Gamma(alpha n + beta) without rounding the argument, and write a bound on it.

    Below 1/2 it comes from the reflection formula, and the bound is that without its sine.
    """
    cdef double step = capped(alpha * n, HUGE_ARGUMENT)
    cdef double x = step + beta
    # The argument is x + rest, where `rest` holds the rounding errors of the sum and the product.
    cdef double part = x - step
    cdef double rest = 0.0
    if fabs(step) < HUGE_ARGUMENT:
        rest = ((step - (x - part)) + (beta - part)) + fma(alpha, n, -step)
    if x >= 0.5:
        bound[0] = wide_gamma(x, rest, invert=True)
        return bound[0]
    cdef double reflected = 1.0 - x
    bound[0] = wide_gamma(reflected, rest=((1.0 - reflected) - x) - rest, invert=False)
    bound.mantissa /= M_PI
    return product(bound[0], wide(sin_pi(x, rest), exponent=0.0, roundings=1.0))


cdef inline Sum empty_sum() noexcept nogil:
    return Sum(re=0.0, im=0.0, slope_re=0.0, slope_im=0.0, size=0.0, error=0.0, exponent=0.0)


cdef inline Sum failed_sum() noexcept nogil:
    """A sum of which nothing is known."""
    cdef Sum total = empty_sum()
    total.error = INFINITY
    return total


cdef inline bint is_empty(const Sum* total) noexcept nogil:
    return total.size == 0 and total.error == 0


cdef inline void change_unit(Sum* total, double exponent) noexcept nogil:
    """Express a sum in units of 2**exponent."""
    cdef double factor = shifted(1.0, total.exponent - exponent)
    total[0] = Sum(
        re=total.re * factor, im=total.im * factor,
        slope_re=total.slope_re * factor, slope_im=total.slope_im * factor,
        size=total.size * factor, error=total.error * factor, exponent=exponent,
    )


cdef inline void add(Sum* total, Sum part, Wide factor) noexcept nogil:
    """Add factor * part to a sum, in the larger of their units."""
    cdef double exponent = part.exponent + factor.exponent
    if factor.mantissa == 0 or is_empty(&part):
        return
    if is_empty(total):
        total.exponent = exponent
    elif exponent > total.exponent:
        change_unit(total, exponent)
    cdef double multiple = shifted(factor.mantissa, exponent - total.exponent)
    total.re += multiple * part.re
    total.im += multiple * part.im
    total.slope_re += multiple * part.slope_re
    total.slope_im += multiple * part.slope_im
    total.size += fabs(multiple) * part.size
    cdef double rounding = UNIT_ROUNDOFF * factor.roundings * (fabs(part.re) + fabs(part.im))
    total.error += fabs(multiple) * (part.error + rounding)


cdef inline double scale_of(const Sum* total) noexcept nogil:
    """At most abs(value) + abs(slope), and at least 0.7 of it."""
    return (
        max(fabs(total.re), fabs(total.im)) + max(fabs(total.slope_re), fabs(total.slope_im))
    )


cdef inline double scaled_error(const Sum* total) noexcept nogil:
    """The error over the scale: 0 if the value is surely out of range, inf if nothing is known."""
    cdef double upper_bound = fabs(total.re) + fabs(total.im) + total.error
    if not upper_bound + total.size + scale_of(total) < INFINITY:
        return INFINITY
    if total.error == 0 or shifted(upper_bound, total.exponent) == 0:
        return 0.0
    cdef bint has_digits = total.error < SURE_OVERFLOW * upper_bound
    if has_digits and shifted(0.5 * upper_bound, total.exponent) == INFINITY:
        return 0.0
    return total.error / scale_of(total)
