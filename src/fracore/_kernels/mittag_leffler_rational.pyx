"""The Mittag-Leffler function at many points with one (alpha, beta), several points at a time.

Near 0 it is a polynomial. Elsewhere it is a rational function, from one fixed trapezoid rule, plus
weighted residues. `Rule` in _numerics/mittag_leffler/rule.py describes the first two. A *noise* is
a rounding error in units of 2**-53.
"""

from libc.math cimport M_PI, NAN, floor

from fracore._kernels.simd cimport (
    LANES, if_less, is_less, nan_unless_finite, splat, vabs, vec, vexp, vload, vmin, vstore, vsum,
)
from fracore._kernels.simd_complex cimport (
    cvec, czero, pair, vcexp, vclog, vinverse, vplus, vsize, vtimes,
)

# A value is refused if its noise is more than so many times abs(E) + abs(z E').
cdef const double MOST_NOISE = 2000.0
# Beyond these, the denominators or the error estimate could overflow.
cdef const double LARGEST_POINT = 1e30
cdef const double LARGEST_VALUE = 1e280
# Unless the cosine of its argument is below the second, a pole beyond this radius is not placed
# well enough. The third number is then its noise, so that the value is refused.
cdef const double FARTHEST_POLE = 1e6
cdef const double FAR_LEFT = -1e-3
cdef const double REFUSING_NOISE = 1e300
# The logarithm of a pole's radius is capped here. One farther out is negligible, or is refused.
cdef const double LARGEST_LOG_RADIUS = 200.0
# The exponential in a pole's weight is capped here, so that its square is finite.
cdef const double LARGEST_WEIGHT_EXPONENT = 300.0
# A pole is left out if its abscissa is a smaller share than this of the contour's. Next to the
# branch point its weight is negligible, but its residue need not be finite.
cdef const double NEAR_BRANCH_POINT = 0.1
# About the mean of the 1-norm of a complex number over its modulus, which is from 1 to sqrt(2).
cdef const double NORM_OVER_MODULUS = 1.2

# A row of the table of fractions, for (slope (z - centre) + offset) / ((z - centre)**2 + spread).
ctypedef struct Fraction:
    double centre
    double spread
    double slope
    double offset

ctypedef struct Rule:
    double alpha
    double beta
    double abscissa
    double step
    double radius
    double constant
    double near_noise
    double far_noise
    const double* series
    Py_ssize_t terms
    const Fraction* fractions
    Py_ssize_t count  # a multiple of 4

ctypedef struct Values:
    cvec value
    vec noise
    vec slope  # a part of abs(z E')

ctypedef struct Quotient:
    vec numerator
    vec denominator


cdef inline Values no_values() noexcept nogil:
    cdef Values total
    total.value = czero()
    total.noise = total.slope = splat(0.0)
    return total


cdef inline bint any_less(vec a, vec b) noexcept nogil:
    return vsum(is_less(a, b)) > 0


cdef inline Values polynomial(const Rule* rule, cvec z, vec modulus, bint real) noexcept nogil:
    """Sum the power series by Horner's rule, with a noise of three roundings in each term."""
    cdef Values total = no_values()
    cdef Py_ssize_t n
    for n in range(rule.terms - 1, -1, -1):
        if real:
            total.value.re = total.value.re * z.re + rule.series[n]
        else:
            total.value = vtimes(total.value, z)
            total.value.re += rule.series[n]
        total.noise = total.noise * modulus + 3.0 * abs(rule.series[n])
    return total


cdef inline Quotient two_fractions(const Fraction* f, vec x) noexcept nogil:
    """The sum of f[0] and f[1], over their common denominator."""
    cdef vec first_gap = x - f[0].centre, second_gap = x - f[1].centre
    cdef vec first = first_gap * first_gap + f[0].spread
    cdef vec second = second_gap * second_gap + f[1].spread
    cdef Quotient total
    total.denominator = first * second
    total.numerator = (
        (first_gap * f[0].slope + f[0].offset) * second
        + (second_gap * f[1].slope + f[1].offset) * first
    )
    return total


cdef inline vec real_fractions(const Rule* rule, vec x) noexcept nogil:
    cdef vec numerator, total = splat(0.0)
    cdef Quotient a, b
    cdef Py_ssize_t n
    # Division is the slow instruction, so four fractions share one.
    for n in range(rule.count // 4):
        a = two_fractions(rule.fractions + 4 * n, x)
        b = two_fractions(rule.fractions + 4 * n + 2, x)
        numerator = a.numerator * b.denominator + b.numerator * a.denominator
        total += numerator / (a.denominator * b.denominator)
    return total


cdef inline cvec complex_fractions(const Rule* rule, cvec z) noexcept nogil:
    cdef cvec total = czero(), numerator, inverse
    cdef vec gap, im_squared = z.im * z.im, twice_im = z.im * 2.0
    cdef const Fraction* f
    cdef Py_ssize_t n
    for n in range(rule.count):
        f = rule.fractions + n
        gap = z.re - f.centre
        inverse = vinverse(pair(gap * gap + (f.spread - im_squared), gap * twice_im))
        numerator = pair(gap * f.slope + f.offset, z.im * f.slope)
        total = vplus(total, vtimes(numerator, inverse))
    return total


cdef inline int sheet_of_pole(int j) noexcept nogil:
    """Return 0, 1, -1, 2, -2, ...: the sheets in the order of the sizes of their arguments."""
    return (j + 1) // 2 if j % 2 else -(j // 2)


cdef inline cvec pole_weight(cvec q, double c, double rate) noexcept nogil:
    """1 / (1 + exp(rate (c - q))), which rises from 0 to 1 as the pole q**2 crosses the contour."""
    cdef vec exponent = vmin((c - q.re) * rate, splat(LARGEST_WEIGHT_EXPONENT))
    cdef cvec exponential = vcexp(exponent, -q.im * rate)
    return vinverse(pair(exponential.re + 1.0, exponential.im))


cdef void add_poles(const Rule* rule, const cvec* z, Values* total) noexcept nogil:
    """Add the residue s**(1 - beta) exp(s) / alpha of each pole s = q**2, times its weight."""
    cdef cvec log_z = vclog(z[0]), q, s, weight, term
    cdef double inverse = 1.0 / rule.alpha, rate = 2.0 * M_PI / rule.step, c = rule.abscissa
    cdef vec zero = splat(0.0), angle, log_size, size, included, near_node, misplaced
    cdef vec log_radius = vmin(log_z.re * inverse, splat(LARGEST_LOG_RADIUS))
    cdef vec radius = vexp(log_radius)
    # From one sheet to the next, the argument of z moves by a turn, first towards 0.
    cdef vec turn = if_less(log_z.im, zero, splat(2.0 * M_PI), splat(-2.0 * M_PI))
    cdef int j
    for j in range(<int>floor(rule.alpha) + 1):
        angle = (log_z.im + turn * <double>sheet_of_pole(j)) * inverse
        if not any_less(vabs(angle), splat(M_PI)):
            break
        q = vcexp(log_radius * 0.5, angle * 0.5)
        s = vtimes(q, q)
        # This is positive in the lanes whose pole counts.
        included = if_less(vabs(angle), splat(M_PI), q.re - NEAR_BRANCH_POINT * c, zero)
        weight = pole_weight(q, c, rate)
        log_size = s.re + log_radius * (1.0 - rule.beta)
        term = vtimes(weight, vcexp(log_size, s.im + angle * (1.0 - rule.beta)))
        term.re = if_less(zero, included, term.re * inverse, zero)
        term.im = if_less(zero, included, term.im * inverse, zero)
        total.value = vplus(total.value, term)

        size = vsize(term)
        # Close to a node, the weight and that node's fraction are both large, and cancel.
        near_node = if_less(vabs(q.re - c), splat(rule.step), vsize(weight) * vsize(q), zero)
        total.noise += size * (
            (radius + abs(1.0 - rule.beta)) * (vabs(log_radius) + 3.0)
            + near_node * (rate * (2.0 + inverse))
        )
        if j == 0:
            # Far out, z times the derivative of this term is about s / alpha times the term.
            # A quarter of that is counted.
            total.slope = if_less(radius, splat(4.0 + 2.0 * abs(rule.beta)), zero, size * radius)
            total.slope *= 0.25 * inverse
        misplaced = if_less(s.re, radius * FAR_LEFT, zero, included * REFUSING_NOISE)
        misplaced = if_less(splat(FARTHEST_POLE), radius, misplaced, zero)
        total.noise += misplaced * is_less(zero, included)


cdef inline cvec evaluate(const Rule* rule, cvec z, bint real) noexcept nogil:
    """Evaluate one vector of points. The real part is NaN where the result may be inaccurate."""
    cdef vec zero = splat(0.0), edge = splat(rule.radius), inverse
    cdef vec modulus = vabs(z.re) if real else vsize(z)
    cdef Values total = no_values(), near
    cdef cvec fractions
    if real:
        inverse = splat(1.0) / z.re
        total.value.re = (real_fractions(rule, z.re) + rule.constant) * inverse
        inverse = vabs(inverse)
    else:
        fractions = complex_fractions(rule, z)
        total.value = vtimes(pair(fractions.re + rule.constant, fractions.im), vinverse(z))
        inverse = splat(NORM_OVER_MODULUS) / modulus
    total.noise = inverse * vmin(inverse * rule.far_noise, splat(rule.near_noise))

    # Up to alpha = 1, a point on the negative axis has no pole off the cut.
    cdef bint may_have_poles = not real or rule.alpha > 1
    if may_have_poles or any_less(zero, z.re):
        add_poles(rule, &z, &total)
    if any_less(modulus, edge):
        near = polynomial(rule, z, modulus, real)
        total.value.re = if_less(modulus, edge, near.value.re, total.value.re)
        total.value.im = if_less(modulus, edge, near.value.im, total.value.im)
        total.noise = if_less(modulus, edge, near.noise, total.noise)
        total.slope = if_less(modulus, edge, zero, total.slope)

    # A scale of 0 refuses the value.
    cdef vec scale = (vabs(total.value.re) if real else vsize(total.value)) + total.slope
    scale = if_less(scale, splat(LARGEST_VALUE), scale, zero)
    scale = if_less(modulus, splat(LARGEST_POINT), scale, zero)
    if not real:
        total.value.im = if_less(zero, vabs(z.im), total.value.im, zero)
    total.value.re = if_less(total.noise, scale * MOST_NOISE, total.value.re, splat(NAN))
    return total.value


def apply_rule(plan, const double[:, ::1] z, double[:, ::1] out) -> bool:
    """Write the values, with NaN for those that may be inaccurate. Return whether any is NaN.

    `z` and `out` are (N, 1) if real and (N, 2) if complex.
    """
    cdef const double[::1] series = plan.series
    cdef const double[:, ::1] fractions = plan.fractions
    cdef Rule rule = Rule(
        alpha=plan.alpha, beta=plan.beta, abscissa=plan.abscissa, step=plan.step,
        radius=plan.radius, constant=plan.constant,
        near_noise=plan.near_noise, far_noise=plan.far_noise,
        series=&series[0], terms=series.shape[0],
        fractions=<const Fraction*>&fractions[0, 0], count=fractions.shape[0],
    )
    cdef Py_ssize_t total = z.shape[0], done = 0, lane, used, point
    cdef bint real = z.shape[1] == 1
    cdef double re[LANES]
    cdef double im[LANES]
    cdef vec zero = splat(0.0), faults = zero
    cdef cvec value
    with nogil:
        # Real points fill whole vectors as they lie in memory.
        while real and done + LANES <= total:
            value = evaluate(&rule, pair(vload(&z[done, 0]), zero), real=True)
            vstore(&out[done, 0], value.re)
            faults += nan_unless_finite(value.re)
            done += LANES
        # The others are gathered. Spare lanes repeat the last point.
        while done < total:
            used = min(<Py_ssize_t>LANES, total - done)
            for lane in range(LANES):
                point = done + min(lane, used - 1)
                re[lane] = z[point, 0]
                im[lane] = 0.0 if real else z[point, 1]
            value = evaluate(&rule, pair(vload(re), vload(im)), real)
            faults += nan_unless_finite(value.re)
            vstore(re, value.re)
            vstore(im, value.im)
            for lane in range(used):
                out[done + lane, 0] = re[lane]
                if not real:
                    out[done + lane, 1] = im[lane]
            done += used
    return vsum(faults) != 0
