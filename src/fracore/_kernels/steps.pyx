"""The recurrence of exponential modes, one step at a time, on any grid.

Over a step h in which the input runs straight from u to u + du, a mode x' = s x + u becomes
x + (exp(z) - 1) x + h phi1(z) u + h phi2(z) du, where z = s h, phi1 = (exp(z) - 1) / z and
phi2 = (phi1 - 1) / z. Those three coefficients are called `decay`, `level` and `rise` here. The
modes of a system that differentiates its input are driven by the derivative instead: by the slope
during a step, and by an impulse at a jump.

Modes come in groups of eight whose rates differ at most fourfold. In every array the last two
axes are (2, 8): the real parts of a group, then its imaginary parts.
"""

from fracore._kernels.simd cimport (
    LANES, flush_subnormals, restore_subnormals, splat, vcis, vec, vexp, vload, vstore, vsum
)
from fracore._kernels.simd_complex cimport cvec, pair

cdef enum:
    GROUP = 8
    ROW = 2 * GROUP  # the doubles of one complex quantity for a group

    # Where the rows start in a group's table,
    RATES = 0
    INVERSES = ROW
    TAYLOR = 2 * ROW
    # in its coefficients for a step,
    DECAY = 0
    LEVEL = ROW
    RISE = 2 * ROW
    # and in its state.
    CARRY = ROW

# Up to this abs(z) in a group, the Taylor series of phi2 converges within the table. Beyond it,
# abs(z) is at least a quarter as large throughout the group, and the quotients do not cancel.
cdef const double TAYLOR_REACH = 1.5
# Up to these, fewer terms are enough.
cdef const double REACH_OF_3_TERMS = 1e-5
cdef const double REACH_OF_5_TERMS = 2e-3
cdef const double REACH_OF_8_TERMS = 0.04
cdef const double REACH_OF_12_TERMS = 0.35
# Below this Re z, exp(z) is lost beside 1.
cdef const double NEGLIGIBLE_EXPONENT = -40.0


cdef inline cvec load(const double* row) noexcept nogil:
    return pair(vload(row), vload(row + GROUP))


cdef inline void store(double* row, cvec z) noexcept nogil:
    vstore(row, z.re)
    vstore(row + GROUP, z.im)


cdef inline cvec sum_taylor(const double* series, double reach, Py_ssize_t terms) noexcept nogil:
    """Sum by Horner's rule. `terms` is a constant once this is inlined."""
    cdef cvec total = load(series + (terms - 1) * ROW)
    cdef Py_ssize_t j
    for j in range(terms - 2, -1, -1):
        total.re = total.re * reach + vload(series + j * ROW)
        total.im = total.im * reach + vload(series + j * ROW + GROUP)
    return total


cdef inline cvec phi2_by_series(const double* series, double reach) noexcept nogil:
    """Return phi2 for a group whose largest abs(z) is `reach`."""
    if reach < REACH_OF_3_TERMS:
        return sum_taylor(series, reach, terms=3)
    if reach < REACH_OF_5_TERMS:
        return sum_taylor(series, reach, terms=5)
    if reach < REACH_OF_8_TERMS:
        return sum_taylor(series, reach, terms=8)
    if reach < REACH_OF_12_TERMS:
        return sum_taylor(series, reach, terms=12)
    return sum_taylor(series, reach, terms=20)


cdef inline void fill_coefficients(
    const double* table, double largest, double slowest, double h, double* update
) noexcept nogil:
    """Write exp(z) - 1, h phi1 and h phi2 for one vector of modes.

    `largest` is the largest abs(s) in their group, and `slowest` the largest Re s.
    """
    cdef double reach = largest * h
    cdef cvec s = load(table + RATES)
    cdef cvec decay, level, rise, inverse, excess
    cdef vec size, cosine, sine
    if reach < TAYLOR_REACH:
        rise = phi2_by_series(table + TAYLOR, reach)
        rise.re = rise.re * h
        rise.im = rise.im * h
        level.re = (s.re * rise.re - s.im * rise.im) * h + h
        level.im = (s.re * rise.im + s.im * rise.re) * h
        decay.re = s.re * level.re - s.im * level.im
        decay.im = s.re * level.im + s.im * level.re
    else:
        if slowest * h < NEGLIGIBLE_EXPONENT:
            decay = pair(splat(-1.0), splat(0.0))
        else:
            size = vexp(s.re * h)
            vcis(s.im * h, &cosine, &sine)
            decay.re = cosine * size - 1.0
            decay.im = sine * size
        inverse = load(table + INVERSES)
        level.re = decay.re * inverse.re - decay.im * inverse.im
        level.im = decay.re * inverse.im + decay.im * inverse.re
        # This is phi1 - 1.
        excess.re = level.re * (1.0 / h) - 1.0
        excess.im = level.im * (1.0 / h)
        rise.re = excess.re * inverse.re - excess.im * inverse.im
        rise.im = excess.re * inverse.im + excess.im * inverse.re
    store(update + DECAY, decay)
    store(update + LEVEL, level)
    store(update + RISE, rise)


cdef inline void accumulate(double* x, vec change) noexcept nogil:
    """Add to x by Kahan's summation, because a slow mode sums millions of small changes."""
    cdef vec old = vload(x)
    change += vload(x + CARRY)
    cdef vec new = old + change
    vstore(x, new)
    vstore(x + CARRY, change - (new - old))


cdef inline void advance(const double* update, double* state, double u, double du) noexcept nogil:
    """Carry one vector of modes across a step."""
    cdef cvec decay = load(update + DECAY), x = load(state)
    cdef cvec level = load(update + LEVEL), rise = load(update + RISE)
    cdef vec drive_re = level.re * u + rise.re * du
    cdef vec drive_im = level.im * u + rise.im * du
    accumulate(state, (drive_re + decay.re * x.re) - decay.im * x.im)
    accumulate(state + GROUP, (drive_im + decay.re * x.im) + decay.im * x.re)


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
    (inputs, groups, 2, 2, 8) holds x and its rounding error. direct[:, :, 0:3] multiply the drive
    at the end of the step, its slope and the sample itself. A step of zero changes only the last of
    these terms; `last_output` keeps the sum of the others. `update` is work space,
    (groups, 3, 2, 8).
    """
    cdef Py_ssize_t groups = table.shape[0], k, g, v, i, j
    cdef double h, u, du, jump, total
    cdef double prepared_step = 0.0  # the one whose coefficients are in `update`
    cdef bint ramps
    cdef const double* weight
    cdef double* x
    cdef vec real, imag
    cdef unsigned setting
    with nogil:
        setting = flush_subnormals()
        for k in range(steps.shape[0]):
            h = steps[k]
            if h > 0.0:
                if h != prepared_step:
                    prepared_step = h
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            fill_coefficients(
                                &table[g, 0, 0, v * LANES], largest=bounds[g, 0],
                                slowest=bounds[g, 1], h=h, update=&update[g, 0, 0, v * LANES],
                            )
                for i in range(out.shape[0]):
                    last_output[i] = 0.0
                for j in range(inputs.shape[0]):
                    # Advance the modes of this input.
                    u = last_input[j]
                    du = inputs[j, k] - u if linear else 0.0
                    if differentiate:
                        u = du / h
                        du = 0.0
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            x = &state[j, g, 0, 0, v * LANES]
                            advance(&update[g, 0, 0, v * LANES], x, u, du)
                    # Add the real part of their weighted sum to each output.
                    for i in range(out.shape[0]):
                        real, imag = splat(0.0), splat(0.0)
                        for g in range(groups):
                            for v in range(GROUP // LANES):
                                x = &state[j, g, 0, 0, v * LANES]
                                weight = &weights[i, j, g, 0, v * LANES]
                                real += vload(weight) * vload(x)
                                imag += vload(weight + GROUP) * vload(x + GROUP)
                        last_output[i] += vsum(real - imag) + (
                            direct[i, j, 0] * (u + du) + direct[i, j, 1] / h * du)

            for i in range(out.shape[0]):
                total = last_output[i]
                for j in range(inputs.shape[0]):
                    total += direct[i, j, 2] * inputs[j, k]
                out[i, k] += total

            # An input that did not ramp to its sample jumps. The impulse comes after the output.
            ramps = linear and h > 0.0
            for j in range(inputs.shape[0]):
                if differentiate and not ramps:
                    jump = inputs[j, k] - last_input[j]
                    for g in range(groups):
                        for v in range(GROUP // LANES):
                            accumulate(&state[j, g, 0, 0, v * LANES], splat(jump))
                last_input[j] = inputs[j, k]
        restore_subnormals(setting)
