"""Vectors of doubles, and elementary functions on them.

A .pxd file cannot define a constant, so here and in the others each is declared as an external name
whose C spelling is the number itself.
"""

cdef extern from "simd.h" nogil:
    # Cython takes it for a double, so that + - * / pass through to C. Assign a scalar to it
    # only through splat(), and fill a struct that holds one field by field.
    ctypedef double vec
    enum: LANES

    vec vload(const double* source)
    void vstore(double* target, vec v)
    vec splat(double x)  # x in every lane
    vec if_less(vec a, vec b, vec then, vec otherwise)  # `otherwise` if a or b is NaN
    vec vabs(vec v)
    vec vfma(vec a, vec b, vec c)  # a b + c, rounded once
    double vsum(vec v)
    vec vround(vec v)  # for abs(v) < 2**51
    vec two_to(vec n)  # for whole n; -1023 gives 0 and 1024 gives inf
    vec exponent_of(vec v)  # for normal v > 0
    vec mantissa_of(vec v)  # in [1, 2)
    void prefetch(const double* source, Py_ssize_t ahead)
    unsigned flush_subnormals()  # in this thread; returns the setting to restore
    void restore_subnormals(unsigned before)

cdef extern from *:
    const double LOG2_OF_E "1.4426950408889634"
    # log 2 in two parts. The first is short enough that its product with an exponent is exact.
    const double LOG_2_HIGH "0.6931471803691238"
    const double LOG_2_LOW "1.9082149292705877e-10"
    const double SQRT_2 "1.4142135623730951"
    const double PI "3.141592653589793"
    const double TURNS_PER_RADIAN "0.15915494309189535"
    # These arguments of exp make `two_to` return 0 and inf.
    const double UNDERFLOWING_EXPONENT "(-709.0)"
    const double OVERFLOWING_EXPONENT "709.7"
    # The range of `vround`. A larger angle has no correct digit left, and is taken for 0.
    const double MOST_TURNS "2e15"


cdef inline vec vmax(vec a, vec b) noexcept nogil:
    """The larger in each lane, or a if either is NaN."""
    return if_less(a, b, b, a)


cdef inline vec vmin(vec a, vec b) noexcept nogil:
    """The smaller in each lane, or b if either is NaN."""
    return if_less(a, b, a, b)


cdef inline vec is_less(vec a, vec b) noexcept nogil:
    """1 in the lanes where a < b, and 0 in the others."""
    return if_less(a, b, splat(1.0), splat(0.0))


cdef inline vec is_index(vec indices, Py_ssize_t i) noexcept nogil:
    """1 in the lanes whose whole number equals i, and 0 in the others."""
    cdef vec gap = indices - <double>i
    return is_less(gap * gap, splat(0.5))


cdef inline vec nan_unless_finite(vec v) noexcept nogil:
    """0 in the finite lanes, and NaN in the others."""
    return v * 0.0


cdef inline vec vexp(vec x) noexcept nogil:
    """exp(x), flushed to 0 below -708.7 and inf above 709.4.

    Cody and Waite's reduction gives x = n log 2 + r, and exp(r) is its Taylor polynomial.
    """
    x = vmax(x, splat(UNDERFLOWING_EXPONENT))
    x = vmin(splat(OVERFLOWING_EXPONENT), x)
    cdef vec n = vround(x * LOG2_OF_E)
    cdef vec r = (x - n * LOG_2_HIGH) - n * LOG_2_LOW
    cdef vec r2 = r * r
    cdef vec even = r2 * (1.0 / 479001600.0) + 1.0 / 3628800.0
    cdef vec odd = r2 * (1.0 / 6227020800.0) + 1.0 / 39916800.0
    even = (((even * r2 + 1.0 / 40320.0) * r2 + 1.0 / 720.0) * r2 + 1.0 / 24.0) * r2 + 0.5
    odd = (((odd * r2 + 1.0 / 362880.0) * r2 + 1.0 / 5040.0) * r2 + 1.0 / 120.0) * r2 + 1.0 / 6.0
    return (((odd * r + even) * r2 + r) + 1.0) * two_to(n)


cdef inline vec vlog(vec x) noexcept nogil:
    """log(x) for normal, finite x > 0.

    With x = 2^n m and m within a factor sqrt(2) of 1, log m = 2 atanh(r) is summed as a series.
    """
    cdef vec m = mantissa_of(x)
    cdef vec n = exponent_of(x) + if_less(m, splat(SQRT_2), splat(0.0), splat(1.0))
    m = if_less(m, splat(SQRT_2), m, m * 0.5)
    cdef vec r = (m - 1.0) / (m + 1.0)
    cdef vec r2 = r * r
    cdef vec p = ((r2 * (2.0 / 21.0) + 2.0 / 19.0) * r2 + 2.0 / 17.0) * r2 + 2.0 / 15.0
    p = ((p * r2 + 2.0 / 13.0) * r2 + 2.0 / 11.0) * r2 + 2.0 / 9.0
    p = ((p * r2 + 2.0 / 7.0) * r2 + 2.0 / 5.0) * r2 + 2.0 / 3.0
    return n * LOG_2_HIGH + (2.0 * r + (p * r2 * r + n * LOG_2_LOW))


cdef inline void vcis(vec angle, vec* cosine, vec* sine) noexcept nogil:
    """cos and sin, with an absolute error of a few eps * (1 + abs(angle)).

    They come from the Taylor polynomials c and s of half the angle, reduced to [-pi/2, pi/2].
    """
    cdef vec turns = angle * TURNS_PER_RADIAN
    turns = if_less(splat(MOST_TURNS), vabs(turns), splat(0.0), turns)
    cdef vec half = (turns - vround(turns)) * PI
    cdef vec x = half * half
    cdef vec c = (x * (1.0 / 2432902008176640000.0) - 1.0 / 6402373705728000.0) * x
    cdef vec s = (x * (1.0 / 51090942171709440000.0) - 1.0 / 121645100408832000.0) * x
    c = (((c + 1.0 / 20922789888000.0) * x - 1.0 / 87178291200.0) * x + 1.0 / 479001600.0) * x
    s = (((s + 1.0 / 355687428096000.0) * x - 1.0 / 1307674368000.0) * x + 1.0 / 6227020800.0) * x
    c = ((((c - 1.0 / 3628800.0) * x + 1.0 / 40320.0) * x - 1.0 / 720.0) * x + 1.0 / 24.0) * x
    s = ((((s - 1.0 / 39916800.0) * x + 1.0 / 362880.0) * x - 1.0 / 5040.0) * x + 1.0 / 120.0) * x
    c = (c - 0.5) * x + 1.0
    s = (s - 1.0 / 6.0) * x * half + half
    cosine[0] = (c - s) * (c + s)
    sine[0] = 2.0 * s * c
