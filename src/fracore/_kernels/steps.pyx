"""The recurrence of exponential modes, one step at a time, on any grid.

Over a step h in which the input runs straight from u to u + du, a mode x' = s x + u becomes
x + (exp(z) - 1) x + h phi1(z) u + h phi2(z) du, where z = s h, phi1 = (exp(z) - 1) / z and
phi2 = (phi1 - 1) / z. The modes of a system that differentiates its input are driven by the
derivative instead: by the slope during a step, and by an impulse at a jump.

Modes come in groups of eight whose rates differ at most fourfold. In every array the last two
axes are (2, 8): the real parts of a group, then its imaginary parts.
"""

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, restore_subnormals, splat, vcis, vec, vexp, vload, vstore, vsum
)

cdef enum:
    GROUP = 8
    PAIR = 16


cdef inline void taylor(
    const double* table, Py_ssize_t terms, double reach, vec* real, vec* imag
) noexcept nogil:
    """Sum so many terms of phi2."""
    cdef Py_ssize_t j
    real[0], imag[0] = vload(table + (terms + 1) * PAIR), vload(table + (terms + 1) * PAIR + GROUP)
    for j in range(terms, 1, -1):
        real[0] = real[0] * reach + vload(table + j * PAIR)
        imag[0] = imag[0] * reach + vload(table + j * PAIR + GROUP)


cdef inline void fill_update(
    const double* table, double largest, double slowest, double h, double* update
) noexcept nogil:
    """Write exp(z) - 1, h phi1 and h phi2 for one vector of modes."""
    cdef double reach = largest * h
    cdef vec sr = vload(table), si = vload(table + GROUP)
    cdef vec er, ei, ar, ai, br, bi, inverse_real, inverse_imag, size
    if reach < 1.5:
        if reach < 1e-5:
            taylor(table, 3, reach, &br, &bi)
        elif reach < 2e-3:
            taylor(table, 5, reach, &br, &bi)
        elif reach < 0.04:
            taylor(table, 8, reach, &br, &bi)
        elif reach < 0.35:
            taylor(table, 12, reach, &br, &bi)
        else:
            taylor(table, 20, reach, &br, &bi)
        br, bi = br * h, bi * h
        ar, ai = (sr * br - si * bi) * h + h, (sr * bi + si * br) * h
        er, ei = sr * ar - si * ai, sr * ai + si * ar
    else:
        if slowest * h < -40.0:
            er, ei = splat(-1.0), splat(0.0)
        else:
            size = vexp(sr * h)
            vcis(si * h, &er, &ei)
            er, ei = er * size - 1.0, ei * size
        inverse_real, inverse_imag = vload(table + PAIR), vload(table + PAIR + GROUP)
        ar, ai = er * inverse_real - ei * inverse_imag, er * inverse_imag + ei * inverse_real
        sr, si = ar * (1.0 / h) - 1.0, ai * (1.0 / h)
        br, bi = sr * inverse_real - si * inverse_imag, sr * inverse_imag + si * inverse_real
    vstore(update, er)
    vstore(update + GROUP, ei)
    vstore(update + PAIR, ar)
    vstore(update + PAIR + GROUP, ai)
    vstore(update + 2 * PAIR, br)
    vstore(update + 2 * PAIR + GROUP, bi)


cdef inline void accumulate(double* x, vec change) noexcept nogil:
    """Add to x, carrying the rounding error along: a slow mode sums millions of small changes."""
    cdef vec old = vload(x)
    change += vload(x + PAIR)
    cdef vec new = old + change
    vstore(x, new)
    vstore(x + PAIR, change - (new - old))


cdef inline void advance(const double* update, double* x, double u, double du) noexcept nogil:
    cdef vec er = vload(update), ei = vload(update + GROUP), xr = vload(x), xi = vload(x + GROUP)
    cdef vec real = vload(update + PAIR) * u + vload(update + 2 * PAIR) * du
    cdef vec imag = vload(update + PAIR + GROUP) * u + vload(update + 2 * PAIR + GROUP) * du
    accumulate(x, (real + er * xr) - ei * xi)
    accumulate(x + GROUP, (imag + er * xi) + ei * xr)


def step_modes(
    const double[:, :, :, ::1] table,
    const double[:, ::1] bounds,
    const double[:, :, :, :, ::1] weights,
    const double[:, :, ::1] direct,
    bint linear,
    bint differentiate,
    const double[:] steps,
    const double[:, :] inputs,
    double[:, :, :, :, ::1] state,
    double[::1] last_input,
    double[::1] last_output,
    double[:, :] out,
    double[:, :, :, ::1] update,
) -> None:
    """Advance by steps[k] to the sample inputs[:, k], and add the outputs there to out[:, k].

    table[group] holds s, 1 / s and (s / largest)^j / (j + 2)! for j < 20, and bounds[group] the
    largest abs(s) and the largest Re s. `weights` is (outputs, inputs, groups, 2, 8), and `state`
    (inputs, groups, 2, 2, 8) holds x and its carry. direct[:, :, 0:3] multiply the drive at the
    end of the step, its slope and the sample itself. A step of zero changes only the last of these
    terms. `update` is work space, (groups, 3, 2, 8).
    """
    cdef Py_ssize_t groups = table.shape[0], k, g, v, i, j
    cdef double h, known = 0.0, u, du, total
    cdef const double* c
    cdef double* x
    cdef vec real, imag
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        for k in range(steps.shape[0]):
            h = steps[k]
            if h > 0.0:
                if h != known:
                    known = h
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            fill_update(
                                &table[g, 0, 0, v * LANES], bounds[g, 0], bounds[g, 1], h,
                                &update[g, 0, 0, v * LANES],
                            )
                for i in range(out.shape[0]):
                    last_output[i] = 0.0
                for j in range(inputs.shape[0]):
                    u = last_input[j]
                    du = inputs[j, k] - u if linear else 0.0
                    if differentiate:
                        u, du = du / h, 0.0
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            x = &state[j, g, 0, 0, v * LANES]
                            advance(&update[g, 0, 0, v * LANES], x, u, du)
                    for i in range(out.shape[0]):
                        real, imag = splat(0.0), splat(0.0)
                        for g in range(groups):
                            for v in range(GROUP // LANES):
                                x = &state[j, g, 0, 0, v * LANES]
                                c = &weights[i, j, g, 0, v * LANES]
                                real += vload(c) * vload(x)
                                imag += vload(c + GROUP) * vload(x + GROUP)
                        last_output[i] += vsum(real - imag) + (
                            direct[i, j, 0] * (u + du) + direct[i, j, 1] / h * du)
            for i in range(out.shape[0]):
                total = last_output[i]
                for j in range(inputs.shape[0]):
                    total += direct[i, j, 2] * inputs[j, k]
                out[i, k] += total
            for j in range(inputs.shape[0]):
                if differentiate and not (linear and h > 0.0):
                    du = inputs[j, k] - last_input[j]
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            accumulate(&state[j, g, 0, 0, v * LANES], splat(du))
                last_input[j] = inputs[j, k]
        restore_subnormals(setting)
