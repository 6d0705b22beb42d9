"""The Mittag-Leffler function at many points with one (alpha, beta), several points at a time.

Near 0 it is a polynomial. Elsewhere it is a rational function, from one fixed trapezoid rule, plus
weighted residues. _numerics/mittag_leffler/rule.py builds the rule.
"""

from libc.math cimport M_PI, NAN, floor

from fracore._kernels.simd cimport LANES, if_less, splat, vabs, vec, vexp, vload, vstore, vsum
from fracore._kernels.simd_complex cimport cvec, pair, vcexp, vclog, vinverse, vsize, vtimes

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
    const double* fractions
    Py_ssize_t count

ctypedef struct Values:
    cvec value
    vec noise  # the rounding error, in units of 2**-53
    vec slope  # a part of abs(z E')


cdef inline Values no_values() noexcept nogil:
    cdef Values total
    total.value = pair(splat(0.0), splat(0.0))
    total.noise = total.slope = splat(0.0)
    return total


cdef inline bint any_less(vec a, vec b) noexcept nogil:
    return vsum(if_less(a, b, splat(1.0), splat(0.0))) > 0


cdef inline Values polynomial(const Rule* rule, cvec z, vec modulus, bint real) noexcept nogil:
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


cdef inline cvec two_fractions(const double* f, vec x) noexcept nogil:
    """The numerator and denominator of the sum of two neighbouring fractions."""
    cdef vec d = x - f[0], e = x - f[4]
    cdef vec first = d * d + f[1], second = e * e + f[5]
    return pair((d * f[2] + f[3]) * second + (e * f[6] + f[7]) * first, first * second)


cdef inline vec real_fractions(const Rule* rule, vec x) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef cvec a, b
    cdef Py_ssize_t n
    # Division is the slow instruction, so four fractions share one.
    for n in range(rule.count // 4):
        a = two_fractions(rule.fractions + 16 * n, x)
        b = two_fractions(rule.fractions + 16 * n + 8, x)
        total += (a.re * b.im + b.re * a.im) / (a.im * b.im)
    return total


cdef inline cvec complex_fractions(const Rule* rule, cvec z) noexcept nogil:
    cdef cvec total = pair(splat(0.0), splat(0.0)), term
    cdef vec d, square = z.im * z.im, twice = z.im * 2.0
    cdef const double* f
    cdef Py_ssize_t n
    for n in range(rule.count):
        f = rule.fractions + 4 * n
        d = z.re - f[0]
        term = vtimes(
            pair(d * f[2] + f[3], z.im * f[2]), vinverse(pair(d * d + (f[1] - square), d * twice))
        )
        total = pair(total.re + term.re, total.im + term.im)
    return total


cdef void add_poles(const Rule* rule, const cvec* z, Values* total) noexcept nogil:
    """Add each residue, times a weight that rises from 0 to 1 as its pole crosses the contour."""
    cdef cvec log_z = vclog(z[0]), q, s, weight, term
    cdef double inverse = 1.0 / rule.alpha, rate = 2.0 * M_PI / rule.step, c = rule.abscissa
    cdef vec zero = splat(0.0), log_radius = log_z.re * inverse, angle, power, size, live, radius
    cdef vec turn = if_less(log_z.im, zero, splat(2.0 * M_PI), splat(-2.0 * M_PI))
    cdef int j
    # A pole this far out is negligible, or is refused below.
    log_radius = if_less(log_radius, splat(200.0), log_radius, splat(200.0))
    radius = vexp(log_radius)
    for j in range(<int>floor(rule.alpha) + 1):
        # In order of the size of their arguments.
        angle = (log_z.im + turn * <double>((j + 1) // 2 if j % 2 else -(j // 2))) * inverse
        if not any_less(vabs(angle), splat(M_PI)):
            break
        q = vcexp(log_radius * 0.5, angle * 0.5)
        s = vtimes(q, q)
        # Next to the branch point the weight is negligible, but the residue need not be finite.
        live = if_less(vabs(angle), splat(M_PI), q.re - 0.1 * c, zero)
        power = (c - q.re) * rate
        weight = vcexp(if_less(power, splat(300.0), power, splat(300.0)), -q.im * rate)
        weight = vinverse(pair(weight.re + 1.0, weight.im))
        power = s.re + log_radius * (1.0 - rule.beta)
        term = vtimes(weight, vcexp(power, s.im + angle * (1.0 - rule.beta)))
        term.re = if_less(zero, live, term.re * inverse, zero)
        term.im = if_less(zero, live, term.im * inverse, zero)
        size = vsize(term)
        total.value = pair(total.value.re + term.re, total.value.im + term.im)
        # Close to a node, the weight and that node's fraction are both large, and cancel.
        total.noise += size * (
            (radius + abs(1.0 - rule.beta)) * (vabs(log_radius) + 3.0)
            + if_less(vabs(q.re - c), splat(rule.step), vsize(weight) * vsize(q), zero)
            * (rate * (2.0 + inverse))
        )
        if j == 0:
            total.slope = if_less(radius, splat(4.0 + 2.0 * abs(rule.beta)), zero, size * radius)
            total.slope *= 0.25 * inverse
        # Unless it is far to the left, a distant pole is not placed well enough.
        total.noise += if_less(
            splat(1e6), radius, if_less(s.re, radius * -1e-3, zero, live * 1e300), zero
        ) * if_less(zero, live, splat(1.0), zero)


cdef inline cvec block(const Rule* rule, cvec z, bint real) noexcept nogil:
    """Evaluate one vector of points. The real part is NaN where the result is in doubt."""
    cdef vec zero = splat(0.0), edge = splat(rule.radius), inverse
    cdef vec modulus = vabs(z.re) if real else vsize(z)
    cdef Values total = no_values(), near
    cdef cvec far
    if real:
        inverse = splat(1.0) / z.re
        total.value.re = (real_fractions(rule, z.re) + rule.constant) * inverse
        inverse = vabs(inverse)
    else:
        far = complex_fractions(rule, z)
        total.value = vtimes(pair(far.re + rule.constant, far.im), vinverse(z))
        inverse = splat(1.2) / modulus
    total.noise = inverse * rule.far_noise
    total.noise = inverse * if_less(
        total.noise, splat(rule.near_noise), total.noise, splat(rule.near_noise)
    )
    if not real or rule.alpha > 1 or any_less(zero, z.re):
        add_poles(rule, &z, &total)
    if any_less(modulus, edge):
        near = polynomial(rule, z, modulus, real)
        total.value.re = if_less(modulus, edge, near.value.re, total.value.re)
        total.value.im = if_less(modulus, edge, near.value.im, total.value.im)
        total.noise = if_less(modulus, edge, near.noise, total.noise)
        total.slope = if_less(modulus, edge, zero, total.slope)
    cdef vec scale = (vabs(total.value.re) if real else vsize(total.value)) + total.slope
    # The denominators overflow beyond 1e30.
    scale = if_less(modulus, splat(1e30), if_less(scale, splat(1e280), scale, zero), zero)
    if not real:
        total.value.im = if_less(zero, vabs(z.im), total.value.im, zero)
    return pair(if_less(total.noise, scale * 2000.0, total.value.re, splat(NAN)), total.value.im)


def apply_rule(plan, const double[:, ::1] z, double[:, ::1] out) -> bool:
    """Write the values, with NaN for those in doubt, and return whether there are any such.

    `z` and `out` are (N, 1) if real and (N, 2) if complex.
    """
    cdef const double[::1] series = plan.series
    cdef const double[:, ::1] fractions = plan.fractions
    cdef Rule rule = Rule(
        plan.alpha, plan.beta, plan.abscissa, plan.step, plan.radius, plan.constant,
        plan.near_noise, plan.far_noise,
        &series[0], series.shape[0], &fractions[0, 0], fractions.shape[0],
    )
    cdef Py_ssize_t total = z.shape[0], done = 0, lane, used
    cdef bint real = z.shape[1] == 1
    cdef double re[LANES]
    cdef double im[LANES]
    cdef vec zero = splat(0.0), check = zero
    cdef cvec value
    with nogil:
        while real and done + LANES <= total:
            value = block(&rule, pair(vload(&z[done, 0]), zero), True)
            vstore(&out[done, 0], value.re)
            check += value.re * 0.0
            done += LANES
        while done < total:
            used = min(<Py_ssize_t>LANES, total - done)
            for lane in range(LANES):
                re[lane] = z[done + min(lane, used - 1), 0]
                im[lane] = 0.0 if real else z[done + min(lane, used - 1), 1]
            value = block(&rule, pair(vload(re), vload(im)), real)
            check += value.re * 0.0
            vstore(re, value.re)
            vstore(im, value.im)
            for lane in range(used):
                out[done + lane, 0] = re[lane]
                if not real:
                    out[done + lane, 1] = im[lane]
            done += used
    return vsum(check) != 0
