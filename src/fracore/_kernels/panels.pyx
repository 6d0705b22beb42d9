"""Piecewise polynomials: marching a delay equation, and averaging the result.

A panel holds TERMS coefficients of the Legendre polynomials that are orthonormal on [0, 1]. In that
basis the discontinuous Galerkin integral is a tridiagonal matrix X, with 1/2 first and
1 / (4 TERMS - 2) last on its diagonal, XI[k] below it and -XI[k] above.
"""

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore, vsum

cdef enum:
    TERMS = 12
    SQUARE = 144
    BREAK = 1  # the solution may be singular at the start of this panel
    BLURRED = 2  # the panel is as short as rounding allows, and still not resolved

cdef double ROOT[TERMS + 1]
cdef double XI[TERMS + 1]
cdef double RISE[TERMS + 1]
cdef double FALL[TERMS + 1]
cdef int degree
for degree in range(TERMS + 1):
    ROOT[degree] = sqrt(2.0 * degree + 1.0)
    XI[degree] = 0.5 / sqrt(4.0 * degree * degree - 1.0) if degree else 0.0
    RISE[degree] = (2.0 * degree + 1.0) / (degree + 1.0)
    FALL[degree] = degree / (degree + 1.0)


cdef inline Py_ssize_t locate(
    const double* mesh, Py_ssize_t count, double a, double b
) noexcept nogil:
    """Return the first of `count` panels whose end has (end - a) - b > 0, or the last."""
    cdef Py_ssize_t low = 0, high = count - 1, middle
    while low < high:
        middle = (low + high) // 2
        if (mesh[middle + 1] - a) - b > 0.0:
            high = middle
        else:
            low = middle + 1
    return low


cdef inline void origin(double t, double delay, double* a, double* b) noexcept nogil:
    """Split t - delay into a + b, so that (point - a) - b keeps its digits near that time."""
    if delay < 0.5 * t:
        a[0], b[0] = t, -delay
    elif delay <= 2.0 * t:
        a[0], b[0] = t - delay, 0.0
    else:
        a[0], b[0] = -delay, t


cdef inline void basis(const double* nodes, double start, double width, double* out) noexcept nogil:
    """out[p, g] = polynomial p at start + width * nodes[g]."""
    cdef Py_ssize_t p, g
    cdef double x[TERMS]
    for g in range(TERMS):
        x[g] = 2.0 * (start + width * nodes[g]) - 1.0
        out[g], out[TERMS + g] = 1.0, x[g]
    for p in range(1, TERMS - 1):
        for g in range(TERMS):
            out[(p + 1) * TERMS + g] = (
                RISE[p] * x[g] * out[p * TERMS + g] - FALL[p] * out[(p - 1) * TERMS + g])
    for p in range(1, TERMS):
        for g in range(TERMS):
            out[p * TERMS + g] *= ROOT[p]


cdef inline void apply(const double* matrix, const double* x, double factor, double* out
                       ) noexcept nogil:
    """out += factor * matrix @ x."""
    cdef Py_ssize_t p, q
    cdef double total
    for p in range(TERMS):
        total = 0.0
        for q in range(TERMS):
            total += matrix[p * TERMS + q] * x[q]
        out[p] += factor * total


cdef inline void carry(
    const double* gauss, const double* source, const double* target, double width,
    const double* x, double* out,
) noexcept nogil:
    """Add to `out` the projection of a piece of the polynomial x, given both bases on it."""
    cdef double values[TERMS]
    cdef Py_ssize_t p, g
    for g in range(TERMS):
        values[g] = 0.0
    for p in range(TERMS):
        for g in range(TERMS):
            values[g] += x[p] * source[p * TERMS + g]
    for g in range(TERMS):
        values[g] *= gauss[TERMS + g]
    apply(target, values, width, out)


cdef inline double integrate(double* x, double h, double start) noexcept nogil:
    """Replace x by start + h X x, and return its value at the end of the panel."""
    cdef double before = 0.0, here, end = start + h * x[0]
    cdef Py_ssize_t p
    for p in range(TERMS):
        here = x[p]
        x[p] = h * (XI[p] * before + (
            here / (4.0 * TERMS - 2.0) if p == TERMS - 1 else -XI[p + 1] * x[p + 1]))
        if p == 0:
            x[0] += start + 0.5 * h * here
        before = here
    return end


cdef void decays(const double* rates, Py_ssize_t modes, double h, double* out) noexcept nogil:
    """out[:, j] = (I + rates[j] h X)^-1 e_0, the panel's version of exp(-rates[j] t)."""
    cdef Py_ssize_t j, p
    cdef vec mu, pivot, ratio
    for j in range(modes // LANES):
        mu = vload(rates + j * LANES) * h
        pivot = mu * (1.0 / (4.0 * TERMS - 2.0)) + 1.0
        for p in range(TERMS - 1, 0, -1):
            ratio = mu * XI[p] / pivot
            vstore(out + p * modes + j * LANES, ratio)
            pivot = mu * XI[p] * ratio + 1.0
        ratio = splat(1.0) / (pivot + mu * 0.5)
        vstore(out + j * LANES, ratio)
        for p in range(1, TERMS):
            ratio = -ratio * vload(out + p * modes + j * LANES)
            vstore(out + p * modes + j * LANES, ratio)


cdef void recall(const double* decay, const double* memory, Py_ssize_t modes, double* out
                 ) noexcept nogil:
    """out = decay @ memory."""
    cdef Py_ssize_t p, j
    cdef vec total
    for p in range(TERMS):
        total = splat(0.0)
        for j in range(modes // LANES):
            total += vload(decay + p * modes + j * LANES) * vload(memory + j * LANES)
        out[p] = vsum(total)


cdef void remember(
    const double* decay, const double* weights, const double* f, double h, Py_ssize_t modes,
    double* memory,
) noexcept nogil:
    """Carry the weighted modes across a panel on which f drives them."""
    cdef Py_ssize_t p, j
    cdef vec kept, gained, entry
    for j in range(modes // LANES):
        kept, gained = splat(0.0), splat(0.0)
        for p in range(TERMS):
            entry = vload(decay + p * modes + j * LANES)
            kept += entry * ROOT[p]
            gained += entry * (-f[p] if p % 2 else f[p])
        vstore(memory + j * LANES,
               kept * vload(memory + j * LANES) + gained * vload(weights + j * LANES) * h)


cdef class Marcher:
    """Adds panels to the solution of D^order x = sum_k matrices[k] x(t - delays[k]) + forcing.

    delays[0] is 0. State i has order whole[i] + fraction[i], and powers[i] holds X to the
    fraction and to the order. Its fractional integral remembers through modes with the given
    `rates` (a multiple of 8) and weights[i]. chain[i] holds x and its whole derivatives. `gauss`
    is the nodes and the weights on [0, 1]. `memory`, `chain`, `scale` and `last` are updated.
    `work` is what `marching.work_space` returns.
    """

    cdef const double[:, :, ::1] matrices
    cdef const double[:, :, :, ::1] powers
    cdef const double[:, ::1] weights, gauss
    cdef const double[::1] delays, forcing, fraction, rates
    cdef const Py_ssize_t[::1] whole
    cdef double[:, ::1] memory, chain, decay, factors, recalled, known, f, lagged
    cdef double[:, :, ::1] shifts
    cdef double[::1] scale, last, reached
    cdef int[::1] pivots
    cdef double factored

    def __init__(
        self, matrices, delays, forcing, whole, fraction, powers, rates, weights, gauss,
        memory, chain, scale, last, work,
    ):
        self.matrices, self.delays, self.forcing, self.gauss = matrices, delays, forcing, gauss
        self.whole, self.fraction, self.powers = whole, fraction, powers
        self.rates, self.weights = rates, weights
        self.memory, self.chain, self.scale, self.last = memory, chain, scale, last
        self.decay, self.factors, self.shifts, self.pivots, self.reached = work[:5]
        self.recalled, self.known, self.f, self.lagged = work[5:]
        self.factored = 0.0

    cdef void factor(self, double h) noexcept nogil:
        """Find how a panel of width h sees itself through each delay, and factor its equations."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k, p, q
        cdef double source[SQUARE]
        cdef double target[SQUARE]
        cdef double column[TERMS]
        cdef double seen[TERMS]
        cdef double share, gain, entry
        cdef int size = <int>(n * TERMS), info
        self.factored = h
        decays(&self.rates[0], self.rates.shape[0], h, &self.decay[0, 0])
        memset(&self.factors[0, 0], 0, sizeof(double) * size * size)
        for k in range(self.delays.shape[0]):
            share = 1.0 - self.delays[k] / h
            if share <= 0.0:
                continue
            if k:
                basis(&self.gauss[0, 0], 0.0, share, source)
                basis(&self.gauss[0, 0], self.delays[k] / h, share, target)
                for p in range(TERMS):
                    for q in range(TERMS):
                        column[q] = self.gauss[1, q] * target[p * TERMS + q]
                        self.shifts[k, p, q] = 0.0
                    apply(source, column, share, &self.shifts[k, p, 0])
            for j in range(n):
                gain = pow(h, self.whole[j] + self.fraction[j])
                for q in range(TERMS):
                    for p in range(TERMS):
                        column[p] = gain * self.powers[j, 1, p, q]
                        seen[p] = 0.0 if k else column[p]
                    if k:
                        apply(&self.shifts[k, 0, 0], column, 1.0, seen)
                    for i in range(n):
                        entry = self.matrices[k, i, j]
                        for p in range(TERMS):
                            self.factors[j * TERMS + q, i * TERMS + p] -= entry * seen[p]
        for i in range(size):
            self.factors[i, i] += 1.0
        dgetrf(&size, &size, &self.factors[0, 0], &size, &self.pivots[0], &info)

    cdef Py_ssize_t look_back(
        self, const double* mesh, const double* panels, Py_ssize_t count, double h, Py_ssize_t k
    ) noexcept nogil:
        """Add the finished panels, delayed by delays[k], to `lagged`. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], first, at, i
        cdef double source[SQUARE]
        cdef double target[SQUARE]
        cdef double a, b, left, right, low, high
        origin(mesh[count], self.delays[k], &a, &b)
        first = at = locate(mesh, count, a, b)
        while at < count:
            left, right = (mesh[at] - a) - b, (mesh[at + 1] - a) - b
            if left >= h:
                break
            low, high = max(left, 0.0), min(right, h)
            if high > low:
                basis(&self.gauss[0, 0], (low - left) / (right - left),
                      (high - low) / (right - left), source)
                basis(&self.gauss[0, 0], low / h, (high - low) / h, target)
                for i in range(n):
                    carry(&self.gauss[0, 0], source, target, (high - low) / h,
                          panels + (at * n + i) * TERMS, &self.lagged[i, 0])
            at += 1
        return at - first

    cdef Py_ssize_t solve(
        self, const double* mesh, double* panels, Py_ssize_t count, double h
    ) noexcept nogil:
        """Write a trial panel after the `count` finished ones. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], read = 0, i, j, k, p
        cdef int size = <int>(n * TERMS), one = 1, info
        cdef char plain = b"N"
        cdef double* x = panels + count * n * TERMS
        cdef double entry
        if h != self.factored:
            self.factor(h)
        memset(&self.f[0, 0], 0, sizeof(double) * size)
        for i in range(n):
            recall(&self.decay[0, 0], &self.memory[i, 0], self.rates.shape[0], &self.recalled[i, 0])
            self.recalled[i, 0] += self.chain[i, self.whole[i]]
            memcpy(&self.known[i, 0], &self.recalled[i, 0], sizeof(double) * TERMS)
            for j in range(self.whole[i] - 1, -1, -1):
                integrate(&self.known[i, 0], h, self.chain[i, j])
            self.f[i, 0] = self.forcing[i]
        memcpy(&self.lagged[0, 0], &self.known[0, 0], sizeof(double) * size)
        for k in range(self.delays.shape[0]):
            if k:
                memset(&self.lagged[0, 0], 0, sizeof(double) * size)
                read += self.look_back(mesh, panels, count, h, k)
                if 1.0 - self.delays[k] / h > 0.0:
                    for i in range(n):
                        apply(&self.shifts[k, 0, 0], &self.known[i, 0], 1.0, &self.lagged[i, 0])
            for i in range(n):
                for j in range(n):
                    entry = self.matrices[k, i, j]
                    for p in range(TERMS):
                        self.f[i, p] += entry * self.lagged[j, p]
        # Solving for the derivative, not for x, keeps a stiff A from amplifying rounding errors.
        dgetrs(&plain, &size, &one, &self.factors[0, 0], &size, &self.pivots[0], &self.f[0, 0],
               &size, &info)
        memcpy(x, &self.known[0, 0], sizeof(double) * size)
        for i in range(n):
            apply(&self.powers[i, 1, 0, 0], &self.f[i, 0],
                  pow(h, self.whole[i] + self.fraction[i]), x + i * TERMS)
        return read

    cdef double judge(self, const double* x, double h) noexcept nogil:
        """Return the relative error of a trial panel, from its last terms and its opening jump."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k, p
        cdef double worst = 0.0, largest = 0.0, size, drive, jump, error
        for i in range(n):
            size = 0.0
            for p in range(TERMS):
                size += fabs(x[i * TERMS + p])
            if not isfinite(size):
                return INFINITY
            self.reached[i] = max(self.scale[i], size)
            largest = max(largest, self.reached[i])
        for i in range(n):
            # A state whose drive cancels is all rounding noise, and is judged by that drive.
            drive, jump = 0.0, -self.last[i]
            for k in range(self.delays.shape[0]):
                for j in range(n):
                    drive += fabs(self.matrices[k, i, j]) * self.reached[j]
            drive *= pow(h, self.whole[i] + self.fraction[i])
            self.reached[i] = max(self.reached[i], 1e-3 * min(drive, largest))
            for p in range(TERMS):
                jump += (-ROOT[p] if p % 2 else ROOT[p]) * x[i * TERMS + p]
            error = fabs(x[i * TERMS + TERMS - 1]) + fabs(x[i * TERMS + TERMS - 2])
            worst = max(worst, (error + 0.03 * fabs(jump)) / (self.reached[i] + 1e-300))
        return worst

    cdef void accept(self, const double* x, double h) noexcept nogil:
        cdef Py_ssize_t i, j, p
        for i in range(self.forcing.shape[0]):
            self.scale[i], self.last[i] = self.reached[i], 0.0
            for p in range(TERMS):
                self.last[i] += ROOT[p] * x[i * TERMS + p]
            remember(&self.decay[0, 0], &self.weights[i, 0], &self.f[i, 0], h,
                     self.rates.shape[0], &self.memory[i, 0])
            apply(&self.powers[i, 0, 0, 0], &self.f[i, 0], pow(h, self.fraction[i]),
                  &self.recalled[i, 0])
            for j in range(self.whole[i] - 1, -1, -1):
                self.chain[i, j] = integrate(&self.recalled[i, 0], h, self.chain[i, j])

    cdef double sharpest_echo(
        self, const double* mesh, const unsigned char* flags, Py_ssize_t count, double low,
        double high, double widest,
    ) noexcept nogil:
        """Return the delayed break in (low, high) with the narrowest panel below `widest`, or 0."""
        cdef Py_ssize_t k, at
        cdef double best = 0.0, echo
        for k in range(1, self.delays.shape[0]):
            at = locate(mesh, count, low, -self.delays[k])
            while at < count and mesh[at] + self.delays[k] < high:
                echo = mesh[at] + self.delays[k]
                if flags[at] & BREAK and echo > low and mesh[at + 1] - mesh[at] < widest:
                    best, widest = echo, mesh[at + 1] - mesh[at]
                at += 1
        return best

    def advance(
        self, double[::1] mesh, double[:, :, ::1] panels, unsigned char[::1] flags,
        Py_ssize_t count, double h, double horizon, double tolerance, double shortest,
        double budget,
    ) -> tuple:
        """Add panels until the horizon, the end of `panels` or about `budget` operations.

        Returns the new count and the width to try next, which is inf after an overflow.
        """
        cdef Py_ssize_t n = self.forcing.shape[0], failures
        cdef double t, end, echo, floor, error = 0.0, growth, wish
        cdef double cost = 2e4 + 2e4 * n + 400.0 * n * n * (n + self.delays.shape[0])
        cdef bint at_break
        with nogil:
            while count < panels.shape[0] and mesh[count] < horizon and budget > 0.0:
                t, failures, wish = mesh[count], 0, h
                floor = max(shortest, 4e-15 * t)
                end, at_break = min(t + max(h, floor), horizon), False
                while True:
                    # A projection could overlook a feature this much narrower than the panel.
                    echo = self.sharpest_echo(&mesh[0], &flags[0], count, t + 0.25 * floor,
                                              end - 0.25 * floor, 1e-3 * (end - t))
                    if echo > 0.0:
                        end, at_break = echo, True
                        continue
                    h = end - t
                    budget -= cost + 2e3 * n * self.solve(&mesh[0], &panels[0, 0, 0], count, h)
                    error = self.judge(&panels[count, 0, 0], h) / tolerance
                    growth = 0.8 * pow(error + 1e-7, -1.0 / (TERMS - 2))
                    if error <= 1.0 or h <= 1.5 * floor:
                        break
                    echo = self.sharpest_echo(&mesh[0], &flags[0], count, t + 0.25 * floor,
                                              end - 0.25 * floor, INFINITY)
                    at_break = echo > 0.0
                    if at_break:
                        end = echo
                    else:
                        failures += 1
                        h *= max(growth, 0.1) if failures == 1 else 0.2 if failures < 4 else 0.02
                        end = t + max(h, floor)
                if not isfinite(error):
                    h = INFINITY
                    break
                self.accept(&panels[count, 0, 0], h)
                if error > 1.0:
                    flags[count] |= BLURRED
                # The panel may have ended on an echo by chance.
                if at_break or self.sharpest_echo(&mesh[0], &flags[0], count, end - 0.3 * floor,
                                                  end + 0.3 * floor, INFINITY) > 0.0:
                    flags[count + 1] = BREAK
                count += 1
                mesh[count] = end
                # An unchanged width saves a factorization.
                if not 0.9 < growth < 1.15:
                    h *= growth
                if at_break and not failures:
                    h = max(h, wish)
        return count, h


cdef inline void add_mean(
    const double* mesh, const double* panels, Py_ssize_t rows, Py_ssize_t at, double low,
    double high, double share, double* out,
) noexcept nogil:
    """Add `share` times the mean over [low, high] in one panel, by divided differences."""
    cdef double stretch = 2.0 / (mesh[at + 1] - mesh[at])
    cdef double x = (low - mesh[at]) * stretch - 1.0, y = (high - mesh[at]) * stretch - 1.0
    cdef double value = x, value_before = 1.0, slope = 1.0, slope_before = 0.0, following
    cdef double mean[TERMS]
    cdef Py_ssize_t p, i
    mean[0] = 1.0
    for p in range(1, TERMS):
        following = RISE[p] * (y * slope + value) - FALL[p] * slope_before
        mean[p] = (following - slope_before) * (2.0 * XI[p] * ROOT[p - 1])
        slope_before, slope = slope, following
        value_before, value = value, RISE[p] * x * value - FALL[p] * value_before
    for i in range(rows):
        following = 0.0
        for p in range(TERMS):
            following += mean[p] * panels[(at * rows + i) * TERMS + p]
        out[i] += share * following


def means(
    const double[::1] mesh,
    const double[:, :, ::1] panels,
    const double[:, ::1] areas,
    const double[::1] low,
    const double[::1] width,
    double[:, ::1] out,
) -> None:
    """Add to out[k] the mean over [low[k], low[k] + width[k]], or for no width the left limit.

    areas[j] is the integral up to mesh[j].
    """
    cdef Py_ssize_t count = panels.shape[0], rows = panels.shape[1], at = 0, last, k, i, j
    cdef double a, b, share
    with nogil:
        for k in range(low.shape[0]):
            a, b = low[k], low[k] + width[k]
            if not mesh[at] < a <= mesh[at + 1]:
                at = locate(&mesh[0], count, a, 0.0)
                if at and a == mesh[at]:
                    at -= 1
            if b <= mesh[at + 1] or at == count - 1:
                add_mean(&mesh[0], &panels[0, 0, 0], rows, at, a, b, 1.0, &out[k, 0])
                continue
            last, share = locate(&mesh[0], count, b, 0.0), 1.0 / (b - a)
            add_mean(&mesh[0], &panels[0, 0, 0], rows, at, a, mesh[at + 1],
                     (mesh[at + 1] - a) * share, &out[k, 0])
            add_mean(&mesh[0], &panels[0, 0, 0], rows, last, mesh[last], b,
                     (b - mesh[last]) * share, &out[k, 0])
            for i in range(rows):
                if b - a > 1e-4 * b:
                    out[k, i] += (areas[last, i] - areas[at + 1, i]) * share
                else:
                    for j in range(at + 1, last):
                        out[k, i] += (mesh[j + 1] - mesh[j]) * share * panels[j, i, 0]
