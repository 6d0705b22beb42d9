"""The Mittag-Leffler function and its derivatives, point by point, each with an error estimate.

Every point tries the power series, the expansion at infinity and integrals on several parabolas,
likely and cheap ones first, until one has little cancellation. A *scaled error* is the estimate
over abs(f) + abs(z f'), where f is the derivative asked for.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_PI, NAN, atan2, fabs, floor, fma, hypot, log, pow

from fracore._kernels.mittag_leffler_contour cimport contour_integral, nearly_entire, saddle
from fracore._kernels.mittag_leffler_series cimport (
    LARGEST_RADIUS, MAX_DERIVATIVE, Point, expansion_at_infinity, has_whole_parameters,
    power_series,
)
from fracore._kernels.wide cimport (
    Sum, Wide, reciprocal_gamma, scale_of, scaled_error, shifted,
)

HIGHEST_DERIVATIVE = MAX_DERIVATIVE

cdef enum:
    # The lengths of a series: one that is expected to converge soon, and up to a last resort.
    SHORT = 40
    MEDIUM = 150
    LONG = 4000

    # Parabolas are tried through the saddle, then on alternate sides of it, then near the cut.
    PARABOLAS = 16
    FIRST_NEAR_THE_CUT = 13
    # The longer series are tried after so many parabolas have failed.
    PARABOLAS_BEFORE_MEDIUM = 1
    PARABOLAS_BEFORE_LONG = 5

# No other method is worth trying below the first scaled error, or below the second if the terms are
# less than so many times the scale.
cdef const double ACCURATE = 3e-14
cdef const double ACCEPTABLE = 5e-13
cdef const double LITTLE_CANCELLATION = 8.0

# Outside these limits the poles are too many, or cannot be placed.
cdef const double LEAST_ALPHA = 1e-200
cdef const double LARGEST_ALPHA = 500.0
cdef const double LARGEST_BETA = 1e10
# Beyond LARGEST_BETA, the logarithm of Gamma has too few digits left to show whether the series
# converges. It is trusted up to this abs(z).
cdef const double SAFE_MODULUS = 0.5

# A short power series is tried below this abs(z).
cdef const double SMALL_MODULUS = 0.15
# A short expansion at infinity is tried beyond both this abs(z) and this radius of the poles.
cdef const double LARGE_MODULUS = 25.0
cdef const double LARGE_RADIUS = 120.0
# A medium one is tried beyond this radius, and a long power series below the next.
cdef const double MEDIUM_RADIUS = 40.0
cdef const double LARGEST_SERIES_RADIUS = 1e4

# The abscissas of the parabolas are multiples of 1/16, so that their squares are exact.
cdef const double ABSCISSAS_PER_UNIT = 16.0
cdef const double ABSCISSA_STEP = 0.4375
cdef const double LEAST_ABSCISSA = 0.25

ctypedef struct Result:
    double re
    double im
    double error


cdef bint offer(Result* best, Sum candidate) noexcept nogil:
    """Keep the better of two results. Return whether no other method is worth trying."""
    cdef double error = scaled_error(&candidate)
    cdef bint first_value = best.re != best.re and candidate.size > 0
    if error < best.error or first_value:
        best.re = shifted(candidate.re, candidate.exponent)
        best.im = shifted(candidate.im, candidate.exponent)
        best.error = error
    if error < ACCURATE:
        return True
    return error < ACCEPTABLE and candidate.size < LITTLE_CANCELLATION * scale_of(&candidate)


cdef Result limit(const Point* p) noexcept nogil:
    """The limit at infinity in the direction of z, or NaN if there is none.

    The function grows within abs(arg z) < alpha pi / 2.
    """
    cdef double edge = 0.5 * p.alpha, angle = fabs(p.angle)
    if angle == 0:
        return Result(INFINITY, 0.0, 0.0)
    cdef bint decays_on_edge = 1.0 - p.beta + p.k * (1.0 - p.alpha) < 0
    if angle > edge or (angle == edge and decays_on_edge):
        return Result(0.0, 0.0, 0.0)
    return Result(NAN, NAN, 0.0)


cdef inline double abscissa(double middle, int attempt) noexcept nogil:
    """Return the c of the parabola to try after so many others."""
    if attempt >= FIRST_NEAR_THE_CUT:
        return LEAST_ABSCISSA * (1 << (attempt - FIRST_NEAR_THE_CUT))
    cdef int side = 1 if attempt % 2 else -1
    return middle + ABSCISSA_STEP * ((attempt + 1) // 2) * side


cdef Result by_best_method(const Point* p) noexcept nogil:
    """Try the methods in turn, and return the most accurate result."""
    cdef Result best = Result(NAN, NAN, INFINITY)
    cdef bint huge_beta = fabs(p.beta) > LARGEST_BETA
    cdef bint extreme_parameters = huge_beta or not LEAST_ALPHA < p.alpha < LARGEST_ALPHA
    # Whether a short expansion at infinity, or a short power series, is likely to converge.
    cdef bint distant_poles = p.radius > LARGE_RADIUS and p.modulus > LARGE_MODULUS
    cdef bint far = has_whole_parameters(p) or distant_poles
    cdef bint near = p.modulus < SMALL_MODULUS or p.radius < 0.5 * p.alpha * p.alpha + 0.1 * p.beta
    cdef bint subtract = nearly_entire(p)
    if huge_beta and p.modulus > SAFE_MODULUS:
        return best
    if p.modulus == 0 or extreme_parameters:
        offer(&best, power_series(p, LONG))
        return best
    if near and offer(&best, power_series(p, SHORT)):
        return best
    if far and offer(&best, expansion_at_infinity(p, SHORT)):
        return best

    cdef double middle = floor(ABSCISSAS_PER_UNIT * saddle(p) + 0.5) / ABSCISSAS_PER_UNIT
    cdef double c
    cdef int attempt
    for attempt in range(PARABOLAS):
        if attempt == PARABOLAS_BEFORE_MEDIUM and p.radius > MEDIUM_RADIUS:
            if offer(&best, expansion_at_infinity(p, MEDIUM)):
                break
        if attempt == PARABOLAS_BEFORE_LONG:
            if offer(&best, power_series(p, LONG if p.radius < LARGEST_SERIES_RADIUS else 1)):
                break
            if p.modulus > 1 and offer(&best, expansion_at_infinity(p, LONG)):
                break
        c = abscissa(middle, attempt)
        if c >= LEAST_ABSCISSA and offer(&best, contour_integral(p, c, subtract)):
            break
    return best


cdef Result evaluate(double x, double y, double alpha, double beta, int k) noexcept nogil:
    """Return the k-th derivative at x + i y."""
    if x != x or y != y:
        return Result(NAN, NAN, 0.0)
    cdef Point p = Point(
        alpha=alpha, beta=beta, k=k, x=x, y=y, modulus=fabs(x), log_modulus=0.0,
        angle=1.0 if x < 0 else 0.0, radius=0.0,
    )
    if y != 0:
        p.modulus = min(hypot(x, y), DBL_MAX)
        p.angle = atan2(y, x) / M_PI
    if fabs(x) == INFINITY or fabs(y) == INFINITY:
        return limit(&p)
    cdef double inverse = 1.0 / alpha
    if p.modulus > 0:
        p.log_modulus = log(p.modulus)
        p.radius = min(pow(p.modulus, inverse), LARGEST_RADIUS)
        if 0 < p.radius < LARGEST_RADIUS and inverse < INFINITY:
            # Undo the rounding of 1 / alpha.
            p.radius += p.radius * p.log_modulus * fma(-inverse, alpha, 1.0) * inverse
    cdef Result result = by_best_method(&p)
    if y == 0:
        result.im = 0.0
    return result


def at_point(double x, double y, double alpha, double beta, int derivative):
    """Return the real part, the imaginary part and the scaled error at x + i y."""
    cdef Result result = evaluate(x, y, alpha, beta, derivative)
    return result.re, result.im, result.error


def at_points(
    const double[:, ::1] z,
    const double[:] alpha,
    const double[:] beta,
    int derivative,
    double[:, ::1] out,
    double[::1] errors,
) -> None:
    """Write values and scaled errors. `z` and `out` are (N, 1) if real and (N, 2) if complex.

    NaN gives NaN, and an infinite point the limit in its direction, or NaN if there is none.
    """
    cdef bint real = z.shape[1] == 1
    cdef Result result
    cdef Py_ssize_t i
    with nogil:
        for i in range(z.shape[0]):
            result = evaluate(z[i, 0], 0.0 if real else z[i, 1], alpha[i], beta[i], derivative)
            errors[i] = result.error
            out[i, 0] = result.re
            if not real:
                out[i, 1] = result.im


def fill_coefficients(double alpha, double beta, int first, double[::1] out) -> None:
    """Write 1 / Gamma(alpha (first + n) + beta) into out[n]."""
    cdef Wide value, bound
    cdef Py_ssize_t n
    with nogil:
        for n in range(out.shape[0]):
            value = reciprocal_gamma(alpha, first + n, beta, &bound)
            out[n] = shifted(value.mantissa, value.exponent)
