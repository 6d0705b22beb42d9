"""Checks of long records, each in one pass over memory."""

from fracore._kernels.simd cimport LANES, if_less, prefetch, splat, vabs, vec, vload, vstore, vsum

cdef enum:
    # The doubles in a page of 4 kB. The processor does not prefetch across pages by itself.
    AHEAD = 512


def copy_checked(const double[::1] source, double[::1] target, bint ascending) -> bool:
    """Copy one or more numbers. Return whether they are finite and, if asked, never fall."""
    cdef Py_ssize_t count = source.shape[0], k = 0
    cdef vec x, zero = splat(0.0), faults = zero
    cdef vec fault_of_a_fall = splat(1.0 if ascending else 0.0)
    cdef double total
    cdef bint falls
    with nogil:
        while k + LANES < count:
            prefetch(&source[k], AHEAD)
            prefetch(&target[k], AHEAD)
            x = vload(&source[k])
            vstore(&target[k], x)
            # x - x is NaN unless x is finite.
            faults += if_less(vload(&source[k + 1]), x, fault_of_a_fall, zero) + (x - x)
            k += LANES
        total = vsum(faults)
        for k in range(k, count):
            target[k] = source[k]
            total += source[k] - source[k]
            falls = k + 1 < count and source[k + 1] < source[k]
            if ascending and falls:
                total += 1.0
    return total == 0.0


def ascends(const double[::1] values) -> bool:
    """Tell whether one or more numbers are finite and never fall."""
    cdef Py_ssize_t last = values.shape[0] - 1, k = 0
    cdef vec x, zero = splat(0.0), faults = zero
    cdef double total
    with nogil:
        while k + LANES <= last:
            prefetch(&values[k], AHEAD)
            x = vload(&values[k])
            faults += if_less(vload(&values[k + 1]), x, splat(1.0), zero) + (x - x)
            k += LANES
        total = vsum(faults) + (values[last] - values[last])
        for k in range(k, last):
            total += (values[k + 1] < values[k]) + (values[k] - values[k])
    return total == 0.0


def follows(const double[::1] times, const double[::1] ramp, double offset, double within) -> bool:
    """Tell whether times[k] - ramp[k] is everywhere within some distance of `offset`.

    `ramp` may be longer than `times`.
    """
    cdef Py_ssize_t count = times.shape[0], k = 0
    cdef vec gap, zero = splat(0.0), misses = zero
    cdef double total
    with nogil:
        while k + LANES <= count:
            prefetch(&times[k], AHEAD)
            gap = vabs((vload(&times[k]) - vload(&ramp[k])) - offset)
            misses += if_less(splat(within), gap, gap, zero)
            k += LANES
        total = vsum(misses)
        for k in range(k, count):
            if abs((times[k] - ramp[k]) - offset) > within:
                total += 1.0
    return total == 0.0
