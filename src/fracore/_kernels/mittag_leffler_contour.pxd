"""The Mittag-Leffler function at one point, by the trapezoid rule on a parabola.

With s = q**2 the parabola is the line Re q = c, and the branch point is q = 0. Poles to the right
of the line enter through their residues.
"""

from libc.math cimport INFINITY, M_PI, fabs, floor, hypot, log, pow, sqrt

from fracore._kernels.mittag_leffler_series cimport (
    Point, add_residues, first_pole, last_pole, pole_abscissa,
)
from fracore._kernels.simd cimport LANES, splat, vabs, vec, vload, vstore, vsum
from fracore._kernels.simd_complex cimport (
    cvec, pair, vcexp, vcexpm1, vclog, vinverse, vsize, vtimes,
)
from fracore._kernels.wide cimport (
    Sum, Wide, add, empty_sum, product, unit_roundoff, wide, wide_exp, wide_gamma,
)

cdef enum:
    MAX_NODES = 4096

ctypedef struct Line:
    double c
    double height  # the nodes go at least this far
    double vertex  # c**(2 alpha), the value of s**alpha on the real axis
    double unit  # abs(vertex - z), by which s**alpha - z is divided to keep its powers in range
    bint subtract  # whether to integrate the difference from the function with whole parameters

ctypedef struct Sums:
    cvec value
    cvec slope
    vec size
    vec noise


cdef inline double whole(double x) noexcept nogil:
    return floor(x + 0.5)


cdef inline bint nearly_entire(const Point* p) noexcept nogil:
    """Whether the integrand is close to one without a cut, so that the integral nearly cancels.

    That neighbour has alpha = 1 and gives z**(1 - beta) exp(z), or alpha = 0 and gives 0.
    """
    if fabs(p.alpha - whole(p.alpha)) > 0.03 or fabs(p.beta - whole(p.beta)) > 0.035:
        return False
    if whole(p.alpha) == 1:
        return p.beta < 1.5 and p.x < -2
    return p.alpha < 0.5 and p.beta < 0.5 and hypot(p.x - 1.0, p.y) > 0.5


cdef inline Point neighbour(const Point* p) noexcept nogil:
    cdef Point other = p[0]
    other.alpha, other.beta, other.radius = 1.0, whole(p.beta), min(p.modulus, 1e290)
    return other


cdef inline double saddle(const Point* p) noexcept nogil:
    """Roughly the c at which the integrand is smallest along the real axis."""
    cdef double s = max(1.0, p.beta + p.alpha * p.k)
    cdef int _
    for _ in range(6 if s > 1.5 else 0):
        s = p.beta - p.alpha + p.alpha * (p.k + 1) / (1.0 + p.modulus * pow(s, -p.alpha))
        s = max(s, 1.0)
    return sqrt(max(s, 1.5))


cdef inline double clearance(const Point* p, double c) noexcept nogil:
    """The distance from the line to the nearest pole that exp(s) does not wipe out."""
    cdef double distance = INFINITY, abscissa
    cdef int j
    if p.radius > 2 * (c + 2) ** 2 + 100 + 10 * p.k + 4 * max(0.0, p.alpha - p.beta):
        return distance
    for j in range(first_pole(p), last_pole(p) + 1):
        abscissa = pole_abscissa(p, j)
        distance = min(distance, fabs(abscissa - c))
    return distance


cdef inline cvec compound(cvec a, cvec b) noexcept nogil:
    """(1 + a) (1 + b) - 1."""
    cdef cvec both = vtimes(a, b)
    return pair(a.re + b.re + both.re, a.im + b.im + both.im)


cdef inline cvec difference(const Point* p, cvec s, cvec log_s, double y) noexcept nogil:
    """One minus the ratio of the neighbour's integrand to ours, without cancellation."""
    cdef double gap = p.alpha - whole(p.alpha), tilt = (p.beta - whole(p.beta)) - gap
    cdef cvec total = vcexpm1(log_s.re * tilt, log_s.im * tilt)
    cdef int power = p.k + 1
    if p.alpha < 0.5:
        s = pair(splat(1.0), splat(0.0))
    cdef cvec change = vtimes(s, vcexpm1(log_s.re * gap, log_s.im * gap))
    change = vtimes(change, vinverse(pair(s.re - p.x, s.im - y)))
    while power:
        if power & 1:
            total = compound(total, change)
        change = compound(change, change)
        power >>= 1
    return pair(-total.re, -total.im)


cdef inline vec add_nodes(
    const Point* p, const Line* line, vec height, vec weight, Sums* sums,
) noexcept nogil:
    """Add the nodes c + i height and, for complex z, their conjugates. Return their sizes."""
    cdef double c = line.c, rise = 2.0 * (p.alpha - p.beta) + 1.0, x = p.x / line.unit, y, side
    cdef cvec ratio = vclog(pair(splat(1.0), height * (1.0 / c)))
    cdef vec re = ratio.re * rise - height * height, im = ratio.im * rise + height * (2.0 * c)
    cdef cvec top = vcexp(re, im)
    cdef cvec sigma = vcexp(ratio.re * (2.0 * p.alpha), ratio.im * (2.0 * p.alpha))
    cdef vec roundings = vabs(re) + vabs(im) * 0.5 + (2.0 + 0.5 * fabs(rise)), size
    cdef vec sizes = splat(0.0)
    cdef cvec inverse, term, square, slope
    cdef int half, power
    top = pair(top.re * weight, top.im * weight)
    sigma = pair(sigma.re * (line.vertex / line.unit), sigma.im * (line.vertex / line.unit))
    for half in range(1 if p.y == 0 else 2):
        # The lower half at z is the conjugate of the upper half at the conjugate of z.
        side = 1.0 - 2.0 * half
        y = side * p.y / line.unit
        inverse = vinverse(pair(sigma.re - x, sigma.im - y))
        term = vtimes(top, inverse)
        square, power = inverse, p.k
        while power:
            if power & 1:
                term = vtimes(term, square)
            square = vtimes(square, square)
            power >>= 1
        if line.subtract:
            term = vtimes(term, difference(
                p, pair(c * c - height * height, height * (2.0 * c)),
                pair((ratio.re + log(c)) * 2.0, ratio.im * 2.0), side * p.y,
            ))
        slope = vtimes(term, vtimes(inverse, pair(splat(x), splat(y))))
        size = vsize(term)
        sizes += size
        sums.value = pair(sums.value.re + term.re, sums.value.im + term.im * side)
        sums.slope = pair(sums.slope.re + slope.re, sums.slope.im + slope.im * side)
        sums.noise += size * (roundings + (vsize(sigma) * vsize(inverse) + 0.5) * (p.k + 1.0))
    sums.size += sizes
    return sizes


cdef inline bint add_line(
    const Point* p, const Line* line, double start, double step, Sums* sums,
) noexcept nogil:
    """Add the nodes at the heights start + n step. Return whether they died out."""
    cdef double heights[LANES]
    cdef double weights[LANES]
    cdef vec sizes
    cdef int block, lane
    for block in range(MAX_NODES // LANES):
        for lane in range(LANES):
            heights[lane] = start + step * (block * LANES + lane)
            weights[lane] = 0.5 if heights[lane] == 0 else 1.0
        sizes = add_nodes(p, line, vload(heights), vload(weights), sums)
        if not vsum(sizes) < INFINITY:
            return False
        vstore(weights, sizes)
        if heights[LANES - 1] > line.height and weights[LANES - 1] <= 1e-17 * vsum(sums.size):
            return True
    return False


cdef inline Sum contour_integral(const Point* p, double c, bint subtract) noexcept nogil:
    """Integrate along Re q = c, which has few enough bits for c**2 to be exact."""
    cdef Sum total = empty_sum()
    cdef Point other = neighbour(p)
    cdef Line line
    cdef Sums sums
    cdef double distance = clearance(p, c), re, im, change = 0.0, size = 0.0
    cdef int level
    total.error = INFINITY
    if subtract and p.alpha > 0.5:
        distance = min(distance, clearance(&other, c))
    if distance < 0.2:
        return total
    line.c, line.subtract, line.vertex = c, subtract, pow(c * c, p.alpha)
    line.unit = hypot(line.vertex - p.x, p.y)
    line.height = max(0.0, p.alpha - p.beta - c * c) + 9.0
    if p.k:
        # A pole of high order raises a second hump, even from beyond the cut.
        line.height = max(line.height, min(p.radius, 50.0 + 8.0 * p.k + 2.0 * line.height))
    line.height = sqrt(line.height)
    cdef double step = 2.0 * M_PI * min(
        0.048, c / (38.0 + 5.0 * max(0.0, p.beta - 1.0)), distance / 37.0
    )

    sums.value = sums.slope = pair(splat(0.0), splat(0.0))
    sums.size = sums.noise = splat(0.0)
    if not add_line(p, &line, 0.0, 2.0 * step, &sums):
        return total
    for level in range(5):
        re, im = vsum(sums.value.re), vsum(sums.value.im)
        if not add_line(p, &line, step, 2.0 * step, &sums):
            return total
        size = vsum(sums.size)
        change = fabs(vsum(sums.value.re) - 2.0 * re)
        if p.y != 0:
            change += fabs(vsum(sums.value.im) - 2.0 * im)
        # The first step was chosen for simple poles, where halving it squares the error.
        if change <= size * (1e-7 if p.k == 0 and level == 0 else 1e-12):
            change = 0.0
            break
        if level < 4:
            step *= 0.5

    cdef double both = 0.0 if p.y == 0 else 1.0, order = p.k + 1.0
    cdef double power = (p.alpha - p.beta) * 2.0 * log(c), drop = -p.k * log(line.unit)
    cdef Wide factor = wide_exp(c * c + power + drop, 2.0 * (fabs(power) + fabs(drop)))
    if p.k:
        factor = product(factor, wide_gamma(order, 0.0, False))
    cdef Wide unit = wide(line.unit, 0.0, 0.0)
    factor = product(
        factor, wide((2.0 - both) * step * c / (M_PI * unit.mantissa), -unit.exponent, 1.0)
    )
    total = empty_sum()
    add(&total, Sum(
        vsum(sums.value.re), both * vsum(sums.value.im),
        order * vsum(sums.slope.re), both * order * vsum(sums.slope.im),
        size, 0.5 * unit_roundoff() * vsum(sums.noise) + change, 0.0,
    ), factor)
    add_residues(&total, p, c, INFINITY)
    if subtract and p.alpha > 0.5:
        add_residues(&total, &other, -1.0, c)
    return total
