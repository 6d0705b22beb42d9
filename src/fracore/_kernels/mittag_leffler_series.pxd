"""The Mittag-Leffler function as a sum: at 0, at infinity, and over the poles of its transform.

The k-th derivative is k! / (2 pi i) times the integral of
exp(s) s**(alpha - beta) / (s**alpha - z)**(k + 1) around the negative axis and all the poles.
"""

from libc.math cimport INFINITY, M_PI, cos, fabs, floor, frexp, log, sin, sqrt

from fracore._kernels.wide cimport (
    Sum, Wide, add, cos_pi, empty_sum, product, reciprocal_gamma, shifted, sin_pi,
    unit_roundoff, wide, wide_exp, wide_gamma,
)

cdef enum:
    MAX_DERIVATIVE = 250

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


cdef inline void add_power(Sum* total, const Point* p, Wide size, double power) noexcept nogil:
    """Add a real multiple of z**power, given the product of that multiple and abs(z)**power."""
    cdef double re, im = 0.0, error = unit_roundoff()
    if p.y == 0:
        re = 1.0 if p.x > 0 or floor(0.5 * power) == 0.5 * power else -1.0
    else:
        re, im = cos_pi(power * p.angle), sin_pi(power * p.angle, 0.0)
    error *= 1.0 + fabs(power) * (0.5 if p.y == 0 else 2.0)
    add(total, Sum(re, im, power * re, power * im, 1.0, error, 0.0), size)


cdef inline double ratio_of(Wide a, Wide b) noexcept nogil:
    return shifted(a.mantissa / b.mantissa, a.exponent - b.exponent)


cdef inline bint negligible(Wide term, const Sum* total) noexcept nogil:
    cdef double size = max(fabs(total.re) + fabs(total.im), 1e-3 * total.size)
    return shifted(term.mantissa, term.exponent - total.exponent) < 2e-17 * size


cdef inline Sum power_series(const Point* p, int most) noexcept nogil:
    """Sum (n + k)! / n! z**n / Gamma(alpha (n + k) + beta) over at most `most` terms."""
    cdef Sum total = empty_sum()
    cdef Wide weight = wide_gamma(p.k + 1.0, 0.0, False), modulus = wide(p.modulus, 0.0, 0.0)
    cdef Wide bound, last = weight, coefficient
    cdef double ratio
    cdef int n
    for n in range(most):
        coefficient = reciprocal_gamma(p.alpha, n + p.k, p.beta, &bound)
        add_power(&total, p, product(coefficient, weight), n)
        if p.modulus == 0:
            return total
        bound = product(bound, weight)
        ratio = ratio_of(bound, last)
        last = bound
        # Terms fall ever faster once the argument of Gamma is positive. Before that, their ratio
        # stays under that of the weights, but for a factor that the margin covers.
        if p.alpha * (n - 1 + p.k) + p.beta < 1:
            ratio = max(ratio, 2.0 * p.modulus * (n + 1.0 + p.k) / (n + 1.0))
        if n > 0 and ratio < 1:
            bound.mantissa *= ratio / (1.0 - ratio)
            if negligible(bound, &total):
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
    if p.alpha == floor(p.alpha):
        return first_pole(p) + <int>p.alpha - 1
    return <int>floor(0.5 * (p.alpha - p.angle))


cdef inline double pole_abscissa(const Point* p, int j) noexcept nogil:
    """The real part of the square root of pole j."""
    return sqrt(p.radius) * cos_pi(0.5 * (p.angle + 2 * j) / p.alpha)


cdef inline double differentiate(const Point* p, int m, double* c, double* size) noexcept nogil:
    """Turn P_m into P_(m+1), and return the power of two taken out of it.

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
    if 1e-4 < largest < 1e4:
        return 0.0
    frexp(largest, &exponent)
    factor = shifted(1.0, -exponent)
    for j in range(m + 2):
        c[j] *= factor
        size[j] *= factor
    return exponent


cdef inline void add_residues(Sum* total, const Point* p, double low, double high) noexcept nogil:
    """Add the residues of the poles s with low < Re sqrt(s) < high."""
    cdef double c[MAX_DERIVATIVE + 2]
    cdef double sizes[MAX_DERIVATIVE + 2]
    cdef double exponent = 0.0, size = 0.0, turn, cosine, sine, re, im, power, phase, doubt
    cdef double a, b, da, db, grow_re, grow_im
    cdef int j, m, k = p.k
    cdef Wide factor
    cdef Sum part
    if first_pole(p) > last_pole(p):
        return
    c[0] = sizes[0] = 1.0
    for m in range(k):
        exponent += differentiate(p, m, c, sizes)
    for m in range(k + 1):
        size += sizes[m]
    power = ((1.0 - p.beta) / p.alpha - k) * p.log_modulus
    for j in range(first_pole(p), last_pole(p) + 1):
        if not low < pole_abscissa(p, j) < high:
            continue
        turn = (p.angle + 2 * j) / p.alpha
        cosine, sine = cos_pi(turn), sin_pi(turn, 0.0)
        re, im = p.radius * cosine, p.radius * sine
        doubt = 2.0 * p.radius
        if p.alpha == 1:
            re, im, doubt = p.x, p.y, 0.0
        # Horner's rule for P = a + i b and s P' = da + i db.
        a = b = da = db = 0.0
        for m in range(k, -1, -1):
            a, b = a * cosine - b * sine + c[m], a * sine + b * cosine
            da, db = da * cosine - db * sine + m * c[m], da * sine + db * cosine
        # Capped, since beyond this the residue is 0 or inf, or has no correct digit.
        grow_re = max(-1e30, min((re + 1.0 - p.beta) / p.alpha - k, 1e30))
        grow_im = max(-1e30, min(im / p.alpha, 1e30))
        da, db = da / p.alpha + a * grow_re - b * grow_im, db / p.alpha + a * grow_im + b * grow_re
        phase = (1.0 - p.beta) * turn - k * p.angle
        cosine, sine = cos_pi(phase), sin_pi(phase, 0.0)
        if im != 0:
            cosine, sine = cosine * cos(im) - sine * sin(im), sine * cos(im) + cosine * sin(im)
        factor = product(
            wide_exp(max(-1e300, min(re, 1e300)), min(doubt, 1e30)),
            wide_exp(power, 2.0 * fabs(power) + 2.0 * M_PI * fabs(phase)),
        )
        factor = product(factor, wide(1.0 / p.alpha, 0.0, 1.0))
        part = Sum(
            a * cosine - b * sine, a * sine + b * cosine,
            da * cosine - db * sine, da * sine + db * cosine,
            size, unit_roundoff() * (2.0 + k) * size, exponent,
        )
        add(total, part, factor)
        doubt *= unit_roundoff()
        if doubt > 1e-3 and fabs(re + power) < 750.0 + 4.0 * doubt + k * log(p.radius):
            # Rounding the pole has changed exp(s) beyond recognition.
            total.error = INFINITY


cdef inline Sum expansion_at_infinity(const Point* p, int most) noexcept nogil:
    """Sum the residues and the k-th derivative of -z**-n / Gamma(beta - alpha n), n >= 1."""
    cdef Sum total = empty_sum()
    cdef Wide modulus = wide(p.modulus, 0.0, 0.0), bound, coefficient, last = modulus
    cdef Wide inverse = wide(1.0 / modulus.mantissa, -modulus.exponent, 0.0), weight = inverse
    cdef bint ends = p.alpha == floor(p.alpha) and p.beta == floor(p.beta)
    cdef double argument, ratio
    cdef int n
    add_residues(&total, p, -1.0, INFINITY)
    for n in range(1, p.k + 1):
        weight = product(weight, inverse)
        weight.mantissa *= n
    for n in range(1, most):
        argument = p.beta - p.alpha * n
        if ends and argument <= 0:
            return total
        if -argument > p.radius:
            break
        coefficient = reciprocal_gamma(p.alpha, -n, p.beta, &bound)
        if p.k % 2 == 0:
            coefficient.mantissa = -coefficient.mantissa
        add_power(&total, p, product(coefficient, weight), -(n + p.k))
        bound = product(bound, weight)
        ratio = ratio_of(bound, last)
        last = bound
        if n > 1 and ratio < 1 and argument < p.radius:
            bound.mantissa /= 1.0 - ratio
            if negligible(bound, &total):
                return total
        weight = product(weight, inverse)
        if p.k:
            weight.mantissa *= (n + p.k) / <double>n
    total.error = INFINITY
    return total
