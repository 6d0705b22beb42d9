"""The Mittag-Leffler function and its derivatives, point by point, each with an error estimate."""

from libc.math cimport INFINITY, M_PI, NAN, atan2, fabs, floor, fma, hypot, log, pow

from fracore._kernels.mittag_leffler_contour cimport contour_integral, nearly_entire, saddle
from fracore._kernels.mittag_leffler_series cimport (
    MAX_DERIVATIVE, Point, expansion_at_infinity, power_series,
)
from fracore._kernels.wide cimport (
    Sum, Wide, reciprocal_gamma, scale_of, scaled_error, shifted,
)

HIGHEST_DERIVATIVE = MAX_DERIVATIVE

ctypedef struct Result:
    double re
    double im
    double error


cdef bint settles(Result* best, Sum candidate) noexcept nogil:
    """Keep the better of two results. Return whether another method is not worth trying."""
    cdef double error = scaled_error(&candidate)
    if error < best.error or (best.re != best.re and candidate.size > 0):
        best.re = shifted(candidate.re, candidate.exponent)
        best.im = shifted(candidate.im, candidate.exponent)
        best.error = error
    return error < 3e-14 or (error < 5e-13 and candidate.size < 8.0 * scale_of(&candidate))


cdef Result limit(const Point* p) noexcept nogil:
    """The limit at infinity in the direction of z, or NaN if there is none."""
    cdef double edge = 0.5 * p.alpha, angle = fabs(p.angle)
    if angle == 0:
        return Result(INFINITY, 0.0, 0.0)
    if angle > edge or (angle == edge and 1.0 - p.beta + p.k * (1.0 - p.alpha) < 0):
        return Result(0.0, 0.0, 0.0)
    return Result(NAN, NAN, 0.0)


cdef Result by_best_method(const Point* p) noexcept nogil:
    """Try the methods, likely and cheap ones first, until one has little cancellation."""
    cdef Result best = Result(NAN, NAN, INFINITY)
    cdef bint ends = p.alpha == floor(p.alpha) and p.beta == floor(p.beta)
    cdef bint far = ends or (p.radius > 120 and p.modulus > 25)
    cdef bint near = p.modulus < 0.15 or p.radius < 0.5 * p.alpha * p.alpha + 0.1 * p.beta
    cdef bint subtract = nearly_entire(p)
    cdef double middle, c
    cdef int attempt
    if fabs(p.beta) > 1e10 and p.modulus > 0.5:
        # The logarithm of Gamma has too few digits left to show whether a series converges.
        return best
    # Beyond these limits the poles are too many, or cannot be placed.
    if p.modulus == 0 or not 1e-200 < p.alpha < 500 or fabs(p.beta) > 1e10:
        settles(&best, power_series(p, 4000))
        return best
    if near and settles(&best, power_series(p, 40)):
        return best
    if far and settles(&best, expansion_at_infinity(p, 40)):
        return best
    middle = floor(16.0 * saddle(p) + 0.5) / 16.0
    for attempt in range(16):
        if attempt == 1 and p.radius > 40 and settles(&best, expansion_at_infinity(p, 150)):
            break
        if attempt == 5:
            if settles(&best, power_series(p, 4000 if p.radius < 1e4 else 1)):
                break
            if p.modulus > 1 and settles(&best, expansion_at_infinity(p, 4000)):
                break
        # Step away from the saddle on either side, and last of all hug the cut.
        c = middle + 0.4375 * ((attempt + 1) // 2) * (1 if attempt % 2 else -1)
        if attempt >= 13:
            c = 0.25 * (1 << (attempt - 13))
        if c >= 0.25 and settles(&best, contour_integral(p, c, subtract)):
            break
    return best


cdef Result evaluate(double x, double y, double alpha, double beta, int k) noexcept nogil:
    cdef Point p = Point(alpha, beta, k, x, y, fabs(x), 0.0, 1.0 if x < 0 else 0.0, 0.0)
    cdef double inverse = 1.0 / alpha
    cdef Result result
    if x != x or y != y:
        return Result(NAN, NAN, 0.0)
    if y != 0:
        p.modulus, p.angle = min(hypot(x, y), 1.7976931348623157e308), atan2(y, x) / M_PI
    if fabs(x) == INFINITY or fabs(y) == INFINITY:
        return limit(&p)
    if p.modulus > 0:
        p.log_modulus = log(p.modulus)
        p.radius = min(pow(p.modulus, inverse), 1e290)
        if 0 < p.radius < 1e290 and inverse < INFINITY:
            # Undo the rounding of 1 / alpha.
            p.radius += p.radius * p.log_modulus * fma(-inverse, alpha, 1.0) * inverse
    result = by_best_method(&p)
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
    """Write values and scaled errors. `z` and `out` are (N, 1) if real and (N, 2) if complex."""
    cdef bint real = z.shape[1] == 1
    cdef Result result
    cdef Py_ssize_t i
    with nogil:
        for i in range(z.shape[0]):
            result = evaluate(z[i, 0], 0.0 if real else z[i, 1], alpha[i], beta[i], derivative)
            out[i, 0], errors[i] = result.re, result.error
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
