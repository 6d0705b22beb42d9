"""The Mittag-Leffler function at one point, by the trapezoid rule on a parabola.

See Weideman and Trefethen, "Parabolic and hyperbolic contours for computing the Bromwich integral".
With s = q**2 the parabola is the line Re q = c, and the branch point is q = 0. Poles to the right
of the line enter through their residues.

Where the parameters are nearly whole, the integrand is close to one without a cut, and the integral
nearly cancels. That *neighbour* has alpha = 1 and gives z**(1 - beta) exp(z), or alpha = 0 and
gives 0. Then only the difference from it is integrated.
"""

from libc.math cimport INFINITY, M_PI, fabs, floor, hypot, log, pow, sqrt

from fracore._kernels.mittag_leffler_series cimport (
    LARGEST_RADIUS, Point, add_residues, first_pole, last_pole, pole_abscissa,
)
from fracore._kernels.simd cimport LANES, splat, vabs, vec, vload, vstore, vsum
from fracore._kernels.simd_complex cimport (
    cvec, czero, pair, vcexp, vcexpm1, vclog, vinverse, vscale, vsize, vtimes,
)
from fracore._kernels.wide cimport (
    UNIT_ROUNDOFF, Sum, Wide, add, empty_sum, factorial, failed_sum, product, wide, wide_exp,
)

cdef enum:
    MOST_NODES = 4096
    MOST_HALVINGS = 5
    SADDLE_ITERATIONS = 6

cdef extern from *:
    # The neighbour is subtracted if alpha and beta are within these of whole numbers,
    const double NEARLY_WHOLE_ALPHA "0.03"
    const double NEARLY_WHOLE_BETA "0.035"
    # and if Re z is below the first, for alpha near 1, or abs(z - 1) above the second, near 0.
    const double DECAYED_ABSCISSA "(-2.0)"
    const double LEAST_DISTANCE_FROM_ONE "0.5"
    # The first parabola crosses the real axis no nearer to the branch point than this s.
    const double LEAST_SADDLE "1.5"
    # A line that passes closer to a pole would need too many nodes.
    const double LEAST_CLEARANCE "0.2"
    # A singularity at the distance d causes an error of about exp(-2 pi d / step). These are the
    # exponents asked for: at a pole, at the branch point, and there for each unit of beta above 1.
    const double DECAY_AT_POLE "37.0"
    const double DECAY_AT_BRANCH_POINT "38.0"
    const double DECAY_PER_BETA "5.0"
    const double LONGEST_STEP_OVER_2_PI "0.048"
    # Nodes are added until the last is a smaller share of them all than this.
    const double NEGLIGIBLE_NODE "1e-17"
    # The change, over the size of the terms, at which halving the step may stop. The first step is
    # chosen for simple poles, where halving it squares the error.
    const double FIRST_SETTLED "1e-7"
    const double SETTLED "1e-12"

ctypedef struct Line:
    double c
    double least_height  # the nodes go at least this far
    double vertex  # c**(2 alpha), the value of s**alpha on the real axis
    double unit  # abs(vertex - z), by which s**alpha - z is divided to keep its powers in range
    bint subtract  # whether to integrate the difference from the neighbour

# The sums over the nodes so far, relative to the integrand at q = c.
ctypedef struct NodeSums:
    cvec value
    cvec slope  # that of Sum, over k + 1
    vec size
    vec noise  # the rounding error, in halves of the unit roundoff


cdef inline double nearest_whole(double x) noexcept nogil:
    return floor(x + 0.5)


cdef inline bint nearly_entire(const Point* p) noexcept nogil:
    """Tell whether the neighbour is worth subtracting."""
    if fabs(p.alpha - nearest_whole(p.alpha)) > NEARLY_WHOLE_ALPHA:
        return False
    if fabs(p.beta - nearest_whole(p.beta)) > NEARLY_WHOLE_BETA:
        return False
    if nearest_whole(p.alpha) == 1:
        return nearest_whole(p.beta) <= 1 and p.x < DECAYED_ABSCISSA
    cdef bint neighbour_is_zero = nearest_whole(p.alpha) == 0 and nearest_whole(p.beta) <= 0
    return neighbour_is_zero and hypot(p.x - 1.0, p.y) > LEAST_DISTANCE_FROM_ONE


cdef inline Point exponential_neighbour(const Point* p) noexcept nogil:
    cdef Point other = p[0]
    other.alpha = 1.0
    other.beta = nearest_whole(p.beta)
    other.radius = min(p.modulus, LARGEST_RADIUS)
    return other


cdef inline double saddle(const Point* p) noexcept nogil:
    """Roughly the c at which the integrand is smallest along the real axis."""
    cdef double s = max(1.0, p.beta + p.alpha * p.k)
    cdef int _
    if s > LEAST_SADDLE:
        # Fixed-point iteration on the condition that the logarithmic derivative vanishes.
        for _ in range(SADDLE_ITERATIONS):
            s = p.beta - p.alpha + p.alpha * (p.k + 1) / (1.0 + p.modulus * pow(s, -p.alpha))
            s = max(s, 1.0)
    return sqrt(max(s, LEAST_SADDLE))


cdef inline double clearance(const Point* p, double c) noexcept nogil:
    """The distance from the line to the nearest pole, or inf if the poles do not matter."""
    cdef double distance = INFINITY, abscissa
    cdef int j
    # A pole near the line and beyond this radius is so far to the left that exp(s) suppresses it.
    cdef double reach = 2 * (c + 2) ** 2 + 100 + 10 * p.k + 4 * max(0.0, p.alpha - p.beta)
    if p.radius > reach:
        return distance
    for j in range(first_pole(p), last_pole(p) + 1):
        abscissa = pole_abscissa(p, j)
        distance = min(distance, fabs(abscissa - c))
    return distance


cdef inline Line make_line(const Point* p, double c, bint subtract) noexcept nogil:
    cdef double vertex = pow(c * c, p.alpha)
    cdef double unit = hypot(vertex - p.x, p.y)
    # The squared height beyond the hump of the integrand. A pole of high order raises a second
    # hump, even from beyond the cut.
    cdef double hump = max(0.0, p.alpha - p.beta - c * c) + 9.0
    if p.k:
        hump = max(hump, min(p.radius, 50.0 + 8.0 * p.k + 2.0 * hump))
    return Line(c=c, least_height=sqrt(hump), vertex=vertex, unit=unit, subtract=subtract)


cdef inline double first_step(const Point* p, double c, double distance) noexcept nogil:
    """The spacing of nodes that resolves the branch point, and a simple pole at some distance."""
    cdef double decay = DECAY_AT_BRANCH_POINT + DECAY_PER_BETA * max(0.0, p.beta - 1.0)
    return 2.0 * M_PI * min(LONGEST_STEP_OVER_2_PI, c / decay, distance / DECAY_AT_POLE)


cdef inline cvec compound(cvec a, cvec b) noexcept nogil:
    """(1 + a) (1 + b) - 1."""
    cdef cvec both = vtimes(a, b)
    return pair(a.re + b.re + both.re, a.im + b.im + both.im)


cdef inline cvec difference(const Point* p, cvec s, cvec log_s, double y) noexcept nogil:
    """One minus the ratio of the neighbour's integrand to ours, at z = p.x + i y."""
    cdef double alpha_gap = p.alpha - nearest_whole(p.alpha)
    cdef double exponent_gap = (p.beta - nearest_whole(p.beta)) - alpha_gap
    # The ratio is (1 + total) (1 + change)**(k + 1). Leaving out the ones avoids cancellation.
    cdef cvec total = vcexpm1(log_s.re * exponent_gap, log_s.im * exponent_gap)
    cdef cvec whole_power = s  # s to the neighbour's alpha
    if p.alpha < 0.5:
        whole_power = pair(splat(1.0), splat(0.0))
    cdef cvec change = vtimes(whole_power, vcexpm1(log_s.re * alpha_gap, log_s.im * alpha_gap))
    change = vtimes(change, vinverse(pair(whole_power.re - p.x, whole_power.im - y)))
    cdef int power = p.k + 1
    while power:
        if power & 1:
            total = compound(total, change)
        change = compound(change, change)
        power >>= 1
    return pair(-total.re, -total.im)


cdef inline cvec times_power(cvec factor, cvec base, int power) noexcept nogil:
    """factor base**power, by repeated squaring."""
    while power:
        if power & 1:
            factor = vtimes(factor, base)
        base = vtimes(base, base)
        power >>= 1
    return factor


cdef inline vec add_nodes(
    const Point* p, const Line* line, vec height, vec weight, NodeSums* sums,
) noexcept nogil:
    """Add the nodes q = c + i height and, for complex z, their conjugates. Return their sizes."""
    cdef double c = line.c
    cdef double power_of_q = 2.0 * (p.alpha - p.beta) + 1.0
    cdef double x = p.x / line.unit, y, side
    cdef cvec log_ratio = vclog(pair(splat(1.0), height * (1.0 / c)))  # of q to c
    # The numerator exp(s) q**power_of_q, over its value at q = c.
    cdef vec re = log_ratio.re * power_of_q - height * height
    cdef vec im = log_ratio.im * power_of_q + height * (2.0 * c)
    cdef cvec numerator = vcexp(re, im)
    # s**alpha. Like x and y, it is measured in the line's unit.
    cdef cvec s_alpha = vcexp(log_ratio.re * (2.0 * p.alpha), log_ratio.im * (2.0 * p.alpha))
    cdef vec roundings = vabs(re) + vabs(im) * 0.5 + (2.0 + 0.5 * fabs(power_of_q))
    numerator = vscale(numerator, weight)
    s_alpha = vscale(s_alpha, splat(line.vertex / line.unit))

    cdef vec size, sizes = splat(0.0)
    cdef cvec inverse, term, slope, s, log_s
    cdef int half
    for half in range(1 if p.y == 0 else 2):
        # The lower half at z is the conjugate of the upper half at the conjugate of z.
        side = 1.0 - 2.0 * half
        y = side * p.y / line.unit
        inverse = vinverse(pair(s_alpha.re - x, s_alpha.im - y))
        term = times_power(vtimes(numerator, inverse), inverse, p.k)
        if line.subtract:
            s = pair(c * c - height * height, height * (2.0 * c))
            log_s = pair((log_ratio.re + log(c)) * 2.0, log_ratio.im * 2.0)
            term = vtimes(term, difference(p, s, log_s, y=side * p.y))
        slope = vtimes(term, vtimes(inverse, pair(splat(x), splat(y))))
        size = vsize(term)
        sizes += size
        sums.value = pair(sums.value.re + term.re, sums.value.im + term.im * side)
        sums.slope = pair(sums.slope.re + slope.re, sums.slope.im + slope.im * side)
        # The cancellation in s**alpha - z counts once for each power of it.
        sums.noise += size * (roundings + (vsize(s_alpha) * vsize(inverse) + 0.5) * (p.k + 1.0))
    sums.size += sizes
    return sizes


cdef inline bint add_line(
    const Point* p, const Line* line, double start, double spacing, NodeSums* sums,
) noexcept nogil:
    """Add the nodes at the heights start + n spacing. Return whether they died out."""
    cdef double heights[LANES]
    cdef double weights[LANES]
    cdef double last_sizes[LANES]
    cdef vec sizes
    cdef int block, lane
    for block in range(MOST_NODES // LANES):
        for lane in range(LANES):
            heights[lane] = start + spacing * (block * LANES + lane)
            # The node on the real axis is its own conjugate.
            weights[lane] = 0.5 if heights[lane] == 0 else 1.0
        sizes = add_nodes(p, line, vload(heights), vload(weights), sums)
        if not vsum(sizes) < INFINITY:
            return False
        vstore(last_sizes, sizes)
        if heights[LANES - 1] > line.least_height:
            if last_sizes[LANES - 1] <= NEGLIGIBLE_NODE * vsum(sums.size):
                return True
    return False


cdef inline Wide common_factor(const Point* p, const Line* line, double step) noexcept nogil:
    """What the sums over the nodes leave out: the integrand at q = c, k!, and the step."""
    cdef double c = line.c
    cdef double log_numerator = (p.alpha - p.beta) * 2.0 * log(c)
    cdef double log_units = -p.k * log(line.unit)
    cdef Wide factor = wide_exp(
        c * c + log_numerator + log_units, roundings=2.0 * (fabs(log_numerator) + fabs(log_units))
    )
    if p.k:
        factor = product(factor, factorial(p.k))
    cdef Wide unit = wide(line.unit, 0.0, 0.0)
    # For real z, only the upper half of the line was summed.
    cdef double halves = 2.0 if p.y == 0 else 1.0
    cdef double mantissa = halves * step * c / (M_PI * unit.mantissa)
    return product(factor, wide(mantissa, exponent=-unit.exponent, roundings=1.0))


cdef inline Sum contour_integral(const Point* p, double c, bint subtract) noexcept nogil:
    """Integrate along Re q = c, which has few enough bits for c**2 to be exact."""
    cdef Point neighbour = exponential_neighbour(p)
    cdef bint has_exponential = subtract and p.alpha > 0.5
    cdef double distance = clearance(p, c)
    if has_exponential:
        distance = min(distance, clearance(&neighbour, c))
    if distance < LEAST_CLEARANCE:
        return failed_sum()
    cdef Line line = make_line(p, c, subtract)
    cdef double step = first_step(p, c, distance)

    # Start with every second node, and add those in between until the sum settles.
    cdef NodeSums sums
    sums.value = sums.slope = czero()
    sums.size = sums.noise = splat(0.0)
    cdef double coarse_re, coarse_im, tolerance, change = 0.0, size = 0.0
    cdef int level
    if not add_line(p, &line, start=0.0, spacing=2.0 * step, sums=&sums):
        return failed_sum()
    for level in range(MOST_HALVINGS):
        coarse_re, coarse_im = vsum(sums.value.re), vsum(sums.value.im)
        if not add_line(p, &line, start=step, spacing=2.0 * step, sums=&sums):
            return failed_sum()
        size = vsum(sums.size)
        change = fabs(vsum(sums.value.re) - 2.0 * coarse_re)
        if p.y != 0:
            change += fabs(vsum(sums.value.im) - 2.0 * coarse_im)
        tolerance = FIRST_SETTLED if p.k == 0 and level == 0 else SETTLED
        if change <= size * tolerance:
            change = 0.0
            break
        if level < MOST_HALVINGS - 1:
            step *= 0.5

    cdef Wide factor = common_factor(p, &line, step)
    # For real z, the lower half of the line cancels the imaginary parts.
    cdef double imaginary = 0.0 if p.y == 0 else 1.0
    cdef double order = p.k + 1.0
    cdef Sum integral = Sum(
        re=vsum(sums.value.re),
        im=imaginary * vsum(sums.value.im),
        slope_re=order * vsum(sums.slope.re),
        slope_im=imaginary * order * vsum(sums.slope.im),
        size=size,
        error=0.5 * UNIT_ROUNDOFF * vsum(sums.noise) + change,
        exponent=0.0,
    )
    cdef Sum total = empty_sum()
    add(&total, integral, factor)
    add_residues(&total, p, low=c, high=INFINITY)
    if has_exponential:
        # The neighbour's integral is the sum of its residues to the left of the line.
        add_residues(&total, &neighbour, low=-1.0, high=c)
    return total
