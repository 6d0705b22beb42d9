"""Sums of complex exponentials at given times."""

from fracore._kernels.simd cimport LANES, splat, vcis, vec, vexp, vload, vstore


def sum_modes(
    const double[:, ::1] rates,
    const double[:, ::1] weights,
    const double[::1] times,
    double[:, :] out,
    double[::1] work,
) -> None:
    """Write Re sum_k weights[c, k] exp(rates[k] times[i]) into out[c, i].

    Complex numbers come as pairs: `rates` is (M, 2) and `weights` (channels, 2 M). `work` has
    16 M entries, for the real and imaginary parts of each mode at a vector of times.
    """
    cdef Py_ssize_t count = rates.shape[0], total = times.shape[0], block, first, used, lane, k, c
    cdef double lanes[LANES]
    cdef vec t, size, cosine, sine, real, imag
    with nogil:
        for block in range((total + LANES - 1) // LANES):
            first = block * LANES
            used = min(<Py_ssize_t>LANES, total - first)
            # Spare lanes repeat the last time.
            for lane in range(LANES):
                lanes[lane] = times[first + min(lane, used - 1)]
            t = vload(lanes)
            for k in range(count):
                size = vexp(t * rates[k, 0])
                vcis(t * rates[k, 1], &cosine, &sine)
                vstore(&work[2 * k * LANES], size * cosine)
                vstore(&work[(2 * k + 1) * LANES], size * sine)
            for c in range(out.shape[0]):
                real, imag = splat(0.0), splat(0.0)
                for k in range(count):
                    real += vload(&work[2 * k * LANES]) * weights[c, 2 * k]
                    imag += vload(&work[(2 * k + 1) * LANES]) * weights[c, 2 * k + 1]
                vstore(lanes, real - imag)
                for lane in range(used):
                    out[c, first + lane] = lanes[lane]
