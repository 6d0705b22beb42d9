"""The Mittag-Leffler function as a sum: at 0, at infinity, and over the poles of its transform.

The k-th derivative is k! / (2 pi i) times the integral of
exp(s) s**(alpha - beta) / (s**alpha - z)**(k + 1) around the negative axis and all the poles.
"""

from libc.math cimport INFINITY, M_PI, cos, fabs, floor, frexp, log, sin, sqrt

from fracore._kernels.wide cimport (
    HUGE_ARGUMENT, UNIT_ROUNDOFF, Sum, Wide, add, capped, cos_pi, empty_sum, factorial, is_whole,
    product, reciprocal_gamma, shifted, sin_pi, wide, wide_exp,
)

cdef enum:
    MAX_DERIVATIVE = 250

cdef extern from *:
    # Poles are taken to lie no farther out than this.
    const double LARGEST_RADIUS "1e290"
    # A series ends where all that follows is below this share of its sum, or, if the sum cancels,
    # of the second share of its terms.
    const double NEGLIGIBLE_TAIL "2e-17"
    const double SHARE_OF_TERMS "1e-3"
    # The polynomial of a derivative is rescaled when its largest coefficient is outside these.
    const double LEAST_UNSCALED "1e-4"
    const double LARGEST_UNSCALED "1e4"
    # Beyond this rate of growth a residue is 0 or inf, or has no correct digit.
    const double FASTEST_GROWTH "1e30"
    # A residue is unusable if rounding moves its pole by more than this.
    const double LARGEST_POLE_ERROR "1e-3"
    # exp(x) is 0 or inf if abs(x) is beyond this.
    const double RANGE_OF_EXP "750.0"

# A value of z = x + i y, with the parameters and the order k of the derivative.
ctypedef struct Point:
    double alpha
    double beta
    int k
    double x
    double y
    double modulus
    double log_modulus
    double angle  # arg z / pi
    double radius  # abs(z)**(1 / alpha), the modulus of every pole

ctypedef struct Complex:
    double re
    double im


cdef inline bint has_whole_parameters(const Point* p) noexcept nogil:
    """Whether alpha and beta are whole, so that the expansion at infinity ends."""
    return is_whole(p.alpha) and is_whole(p.beta)


cdef inline void add_power(Sum* total, const Point* p, Wide size, double power) noexcept nogil:
    """Add a real multiple of z**power, given the product of that multiple and abs(z)**power."""
    cdef double re, im = 0.0
    if p.y == 0:
        re = 1.0 if p.x > 0 or is_whole(0.5 * power) else -1.0
    else:
        re, im = cos_pi(power * p.angle), sin_pi(power * p.angle, 0.0)
    cdef double roundings = 1.0 + fabs(power) * (0.5 if p.y == 0 else 2.0)
    cdef Sum phase = Sum(
        re=re, im=im, slope_re=power * re, slope_im=power * im, size=1.0,
        error=UNIT_ROUNDOFF * roundings, exponent=0.0,
    )
    add(total, phase, size)


cdef inline double ratio_of(Wide a, Wide b) noexcept nogil:
    return shifted(a.mantissa / b.mantissa, a.exponent - b.exponent)


cdef inline bint is_negligible(Wide tail, const Sum* total) noexcept nogil:
    cdef double size = max(fabs(total.re) + fabs(total.im), SHARE_OF_TERMS * total.size)
    return shifted(tail.mantissa, tail.exponent - total.exponent) < NEGLIGIBLE_TAIL * size


cdef inline Sum power_series(const Point* p, int terms) noexcept nogil:
    """Sum (n + k)! / n! z**n / Gamma(alpha (n + k) + beta) over at most so many terms."""
    cdef Sum total = empty_sum()
    cdef Wide weight = factorial(p.k)  # (n + k)! / n! abs(z)**n
    cdef Wide modulus = wide(p.modulus, 0.0, 0.0)
    cdef Wide coefficient, bound, tail, last_bound = weight
    cdef double ratio
    cdef int n
    for n in range(terms):
        coefficient = reciprocal_gamma(p.alpha, n + p.k, p.beta, &bound)
        add_power(&total, p, product(coefficient, weight), n)
        if p.modulus == 0:
            return total
        bound = product(bound, weight)
        ratio = ratio_of(bound, last_bound)
        last_bound = bound
        # Terms fall ever faster once the argument of Gamma is positive. Before that, their ratio
        # is taken to be at least twice that of the weights.
        if p.alpha * (n - 1 + p.k) + p.beta < 1:
            ratio = max(ratio, 2.0 * p.modulus * (n + 1.0 + p.k) / (n + 1.0))
        if n > 0 and ratio < 1:
            # A geometric series bounds the rest.
            tail = bound
            tail.mantissa *= ratio / (1.0 - ratio)
            if is_negligible(tail, &total):
                return total
        weight = product(weight, modulus)
        if p.k:
            weight.mantissa *= (n + 1.0 + p.k) / (n + 1.0)
    total.error = INFINITY
    return total


cdef inline int first_pole(const Point* p) noexcept nogil:
    """Pole j has the argument pi (angle + 2 j) / alpha, which lies in (-pi, pi]."""
    return <int>floor(0.5 * (-p.alpha - p.angle)) + 1


cdef inline int last_pole(const Point* p) noexcept nogil:
    # A whole alpha has alpha poles, however the rounding falls next to the negative axis.
    if is_whole(p.alpha):
        return first_pole(p) + <int>p.alpha - 1
    return <int>floor(0.5 * (p.alpha - p.angle))


cdef inline double pole_abscissa(const Point* p, int j) noexcept nogil:
    """The real part of the square root of pole j."""
    return sqrt(p.radius) * cos_pi(0.5 * (p.angle + 2 * j) / p.alpha)


cdef inline double differentiate(const Point* p, int m, double* c, double* size) noexcept nogil:
    """Turn P_m into P_(m+1), and return the exponent of the power of two taken out of it.

    The m-th derivative of s**(1 - beta) exp(s) in z = s**alpha is that function times
    P_m(s) / z**m. `c` holds P_m in powers of s / abs(s), and `size` the same without cancellation.
    """
    cdef double factor, largest = 0.0
    cdef int j, exponent
    c[m + 1] = size[m + 1] = 0.0
    for j in range(m + 1, -1, -1):
        factor = ((1.0 + j - m) - p.beta) - m * (p.alpha - 1.0)
        c[j] = (factor * c[j] + (p.radius * c[j - 1] if j else 0.0)) / p.alpha
        size[j] = (fabs(factor) * size[j] + (p.radius * size[j - 1] if j else 0.0)) / p.alpha
        largest = max(largest, size[j])
    if LEAST_UNSCALED < largest < LARGEST_UNSCALED:
        return 0.0
    frexp(largest, &exponent)
    factor = shifted(1.0, -exponent)
    for j in range(m + 2):
        c[j] *= factor
        size[j] *= factor
    return exponent


cdef inline Complex cis_pi(double x) noexcept nogil:
    """exp(i pi x)."""
    return Complex(cos_pi(x), sin_pi(x, 0.0))


cdef inline Complex times(Complex a, Complex b) noexcept nogil:
    return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline void add_residue(
    Sum* total, const Point* p, int j, const double* c, double size, double exponent, double power,
) noexcept nogil:
    """Add s**(1 - beta) exp(s) P(s) / (alpha z**k) at pole j.

    `c` holds P = P_k in units of 2**exponent, and `size` its sum without cancellation. `power` is
    the logarithm of abs(s**(1 - beta) / z**k).
    """
    cdef int m, k = p.k
    cdef double turn = (p.angle + 2 * j) / p.alpha
    cdef Complex direction = cis_pi(turn)
    cdef Complex s = Complex(p.radius * direction.re, p.radius * direction.im)
    # The rounding error of s in units of 2**-53, which is the relative error of exp(s).
    cdef double pole_roundings = 2.0 * p.radius
    if p.alpha == 1:
        s = Complex(p.x, p.y)
        pole_roundings = 0.0

    # Horner's rule for P(s) and s P'(s).
    cdef Complex value = Complex(0.0, 0.0), slope = Complex(0.0, 0.0)
    for m in range(k, -1, -1):
        value = times(value, direction)
        value.re += c[m]
        slope = times(slope, direction)
        slope.re += m * c[m]
    # The logarithmic derivative in z of the other factors is growth + i rotation.
    cdef double growth = capped((s.re + 1.0 - p.beta) / p.alpha - k, FASTEST_GROWTH)
    cdef double rotation = capped(s.im / p.alpha, FASTEST_GROWTH)
    slope.re = slope.re / p.alpha + value.re * growth - value.im * rotation
    slope.im = slope.im / p.alpha + value.re * rotation + value.im * growth

    # The phase of those factors, and their size.
    cdef double half_turns = (1.0 - p.beta) * turn - k * p.angle
    cdef Complex phase = cis_pi(half_turns)
    if s.im != 0:
        phase.re, phase.im = (
            phase.re * cos(s.im) - phase.im * sin(s.im), phase.im * cos(s.im) + phase.re * sin(s.im)
        )
    cdef Wide factor = product(
        wide_exp(capped(s.re, HUGE_ARGUMENT), roundings=min(pole_roundings, FASTEST_GROWTH)),
        wide_exp(power, roundings=2.0 * fabs(power) + 2.0 * M_PI * fabs(half_turns)),
    )
    factor = product(factor, wide(1.0 / p.alpha, exponent=0.0, roundings=1.0))
    value = times(value, phase)
    slope = times(slope, phase)
    cdef Sum term = Sum(
        re=value.re, im=value.im, slope_re=slope.re, slope_im=slope.im, size=size,
        error=UNIT_ROUNDOFF * (2.0 + k) * size, exponent=exponent,
    )
    add(total, term, factor)

    # Rounding a distant pole changes exp(s) beyond recognition, unless that is out of range anyway.
    cdef double pole_error = pole_roundings * UNIT_ROUNDOFF
    if pole_error > LARGEST_POLE_ERROR:
        if fabs(s.re + power) < RANGE_OF_EXP + 4.0 * pole_error + k * log(p.radius):
            total.error = INFINITY


cdef inline void add_residues(Sum* total, const Point* p, double low, double high) noexcept nogil:
    """Add the residues of the poles s with low < Re sqrt(s) < high."""
    cdef double c[MAX_DERIVATIVE + 2]
    cdef double sizes[MAX_DERIVATIVE + 2]
    cdef double exponent = 0.0, size = 0.0
    cdef int j, m, k = p.k
    if first_pole(p) > last_pole(p):
        return
    c[0] = sizes[0] = 1.0
    for m in range(k):
        exponent += differentiate(p, m, c, sizes)
    for m in range(k + 1):
        size += sizes[m]
    cdef double power = ((1.0 - p.beta) / p.alpha - k) * p.log_modulus
    for j in range(first_pole(p), last_pole(p) + 1):
        if low < pole_abscissa(p, j) < high:
            add_residue(total, p, j, c, size=size, exponent=exponent, power=power)


cdef inline Sum expansion_at_infinity(const Point* p, int terms) noexcept nogil:
    """Sum the residues and the k-th derivative of -z**-n / Gamma(beta - alpha n), 0 < n < terms."""
    cdef Sum total = empty_sum()
    cdef Wide modulus = wide(p.modulus, 0.0, 0.0)
    cdef Wide inverse = wide(1.0 / modulus.mantissa, -modulus.exponent, 0.0)
    cdef Wide weight = inverse  # (n + k - 1)! / (n - 1)! abs(z)**-(n + k)
    cdef Wide coefficient, bound, tail, last_bound = modulus
    cdef bint terminates = has_whole_parameters(p), falling
    cdef double argument, ratio
    cdef int n
    add_residues(&total, p, low=-1.0, high=INFINITY)
    for n in range(1, p.k + 1):
        weight = product(weight, inverse)
        weight.mantissa *= n
    for n in range(1, terms):
        argument = p.beta - p.alpha * n
        if terminates and argument <= 0:
            return total
        # The expansion is asymptotic: its terms fall only while abs(argument) is below the radius.
        if -argument > p.radius:
            break
        coefficient = reciprocal_gamma(p.alpha, -n, p.beta, &bound)
        if p.k % 2 == 0:
            coefficient.mantissa = -coefficient.mantissa
        add_power(&total, p, product(coefficient, weight), -(n + p.k))
        bound = product(bound, weight)
        ratio = ratio_of(bound, last_bound)
        last_bound = bound
        falling = ratio < 1 and argument < p.radius
        if n > 1 and falling:
            tail = bound
            tail.mantissa /= 1.0 - ratio
            if is_negligible(tail, &total):
                return total
        weight = product(weight, inverse)
        if p.k:
            weight.mantissa *= (n + p.k) / <double>n
    total.error = INFINITY
    return total
