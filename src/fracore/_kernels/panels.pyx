"""Marching a delay equation from panel to panel.

In the basis of mesh.pxd the discontinuous Galerkin integral is a tridiagonal matrix X, with 1/2
first and 1 / (4 TERMS - 2) last on its diagonal, XI[k] below it and -XI[k] above.
"""

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from fracore._kernels.mesh cimport TERMS, Time, later, locate, since
from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore, vsum

cdef enum:
    SQUARE = 144
    NARROW = 1000  # a projection could overlook a feature this much narrower than its panel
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


cdef inline Py_ssize_t echoing(const Time* mesh, Py_ssize_t count) noexcept nogil:
    """Return how many knots can echo in the next panel. The start can do so in its own."""
    return count + (mesh[count].high == 0.0)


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
    cdef double[:, ::1] memory, chain, decay, factors, recalled, known, f, lagged, term, moved
    cdef double[:, :, ::1] shifts
    cdef double[::1] scale, last, reached, gains
    cdef Py_ssize_t short_delays
    cdef int[::1] pivots
    cdef double prepared
    cdef bint factored

    def __init__(
        self, matrices, delays, forcing, whole, fraction, powers, rates, weights, gauss,
        memory, chain, scale, last, work,
    ):
        self.matrices, self.delays, self.forcing, self.gauss = matrices, delays, forcing, gauss
        self.whole, self.fraction, self.powers = whole, fraction, powers
        self.rates, self.weights = rates, weights
        self.memory, self.chain, self.scale, self.last = memory, chain, scale, last
        self.decay, self.factors, self.shifts, self.pivots, self.reached, self.gains = work[:6]
        self.recalled, self.known, self.f, self.lagged, self.term, self.moved = work[6:]
        self.prepared = 0.0

    cdef void prepare(self, double h) noexcept nogil:
        """Find how a panel of width h sees itself through each delay, and factor its equations."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k, p, q
        cdef double source[SQUARE]
        cdef double target[SQUARE]
        cdef double column[TERMS]
        cdef double seen[TERMS]
        cdef double share, entry
        cdef int size = <int>(n * TERMS), info
        self.prepared, self.factored, self.short_delays = h, n == 1, 1
        decays(&self.rates[0], self.rates.shape[0], h, &self.decay[0, 0])
        for j in range(n):
            self.gains[j] = pow(h, self.whole[j] + self.fraction[j])
        while self.short_delays < self.delays.shape[0] and self.delays[self.short_delays] < h:
            k, share = self.short_delays, 1.0 - self.delays[self.short_delays] / h
            basis(&self.gauss[0, 0], 0.0, share, source)
            basis(&self.gauss[0, 0], self.delays[k] / h, share, target)
            for p in range(TERMS):
                for q in range(TERMS):
                    column[q] = self.gauss[1, q] * target[p * TERMS + q]
                    self.shifts[k, p, q] = 0.0
                apply(source, column, share, &self.shifts[k, p, 0])
            self.short_delays += 1
        # Most panels are so narrow that a Neumann series is far cheaper than a factorization.
        for i in range(n):
            entry = 0.0
            for k in range(self.short_delays):
                for j in range(n):
                    entry += fabs(self.matrices[k, i, j]) * self.gains[j]
            self.factored |= not entry < min(0.05 * n, 0.5)
        if not self.factored:
            return
        memset(&self.factors[0, 0], 0, sizeof(double) * size * size)
        for k in range(self.short_delays):
            for j in range(n):
                for q in range(TERMS):
                    for p in range(TERMS):
                        column[p] = self.gains[j] * self.powers[j, 1, p, q]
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

    cdef void mix(self, Py_ssize_t k, const double* x, double* out) noexcept nogil:
        """Add to `out` what x drives through delay k within its panel, and `lagged` likewise."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, p
        cdef double total[TERMS]
        if 0 < k < self.short_delays:
            for i in range(n):
                apply(&self.shifts[k, 0, 0], x + i * TERMS, 1.0, &self.lagged[i, 0])
        if k:
            x = &self.lagged[0, 0]
        for i in range(n):
            memcpy(total, out + i * TERMS, sizeof(total))
            for j in range(n):
                for p in range(TERMS):
                    total[p] += self.matrices[k, i, j] * x[j * TERMS + p]
            memcpy(out + i * TERMS, total, sizeof(total))
        memset(&self.lagged[0, 0], 0, sizeof(double) * n * TERMS)

    cdef void iterate(self) noexcept nogil:
        """Add to f its own feedback, term by term. Each term is at most half the one before."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, k, p, _
        cdef double change, size
        cdef bint settled
        memcpy(&self.term[0, 0], &self.f[0, 0], sizeof(double) * n * TERMS)
        for _ in range(100):
            memset(&self.moved[0, 0], 0, sizeof(double) * n * TERMS)
            for i in range(n):
                apply(&self.powers[i, 1, 0, 0], &self.term[i, 0], self.gains[i], &self.moved[i, 0])
            memset(&self.term[0, 0], 0, sizeof(double) * n * TERMS)
            for k in range(self.short_delays):
                self.mix(k, &self.moved[0, 0], &self.term[0, 0])
            settled = True
            for i in range(n):
                change, size = 0.0, 0.0
                for p in range(TERMS):
                    self.f[i, p] += self.term[i, p]
                    change, size = change + fabs(self.term[i, p]), size + fabs(self.f[i, p])
                settled &= change <= 1e-15 * size
            if settled:
                return

    cdef Py_ssize_t look_back(
        self, const Time* mesh, const double* panels, Py_ssize_t count, double h, Py_ssize_t k
    ) noexcept nogil:
        """Add the finished panels, delayed by delays[k], to `lagged`. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], first, at, i
        cdef double source[SQUARE]
        cdef double target[SQUARE]
        cdef double left, right, low, high
        cdef Time origin = later(mesh[count], -self.delays[k])
        first = at = locate(mesh, count, origin)
        while at < count:
            left, right = since(mesh[at], origin), since(mesh[at + 1], origin)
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
        self, const Time* mesh, double* panels, Py_ssize_t count, double h
    ) noexcept nogil:
        """Write a trial panel after the `count` finished ones. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], read = 0, i, j, k
        cdef int size = <int>(n * TERMS), one = 1, info
        cdef char plain = b"N"
        cdef double* x = panels + count * n * TERMS
        if h != self.prepared:
            self.prepare(h)
        memset(&self.f[0, 0], 0, sizeof(double) * size)
        for i in range(n):
            recall(&self.decay[0, 0], &self.memory[i, 0], self.rates.shape[0], &self.recalled[i, 0])
            self.recalled[i, 0] += self.chain[i, self.whole[i]]
            memcpy(&self.known[i, 0], &self.recalled[i, 0], sizeof(double) * TERMS)
            for j in range(self.whole[i] - 1, -1, -1):
                integrate(&self.known[i, 0], h, self.chain[i, j])
            self.f[i, 0] = self.forcing[i]
        for k in range(self.delays.shape[0]):
            if k:
                read += self.look_back(mesh, panels, count, h, k)
            self.mix(k, &self.known[0, 0], &self.f[0, 0])
        # Solving for the derivative, not for x, keeps a stiff A from amplifying rounding errors.
        if self.factored:
            dgetrs(&plain, &size, &one, &self.factors[0, 0], &size, &self.pivots[0],
                   &self.f[0, 0], &size, &info)
        else:
            self.iterate()
        memcpy(x, &self.known[0, 0], sizeof(double) * size)
        for i in range(n):
            apply(&self.powers[i, 1, 0, 0], &self.f[i, 0], self.gains[i], x + i * TERMS)
        return read

    cdef double judge(self, const double* x) noexcept nogil:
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
            self.reached[i] = max(self.reached[i], 1e-3 * min(drive * self.gains[i], largest))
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
        self, const Time* mesh, const unsigned char* flags, Py_ssize_t count, double low,
        double high, Time* echo,
    ) noexcept nogil:
        """Of the breaks that echo from `low` to `high` ahead, find the one whose panel is the
        narrowest. Return that width, or inf."""
        cdef Py_ssize_t k, at
        cdef double own, width = INFINITY
        cdef Time origin
        for k in range(1, self.delays.shape[0]):
            origin = later(mesh[count], -self.delays[k])
            at = locate(mesh, count, later(origin, low))
            while at < echoing(mesh, count) and since(mesh[at], origin) < high:
                # Two first echoes that are close can make a spike out of wide panels.
                own = since(mesh[at + 1], mesh[at]) if mesh[at].high > 0.0 else 0.0
                if flags[at] & BREAK and since(mesh[at], origin) >= low and own < width:
                    width = own
                    echo[0] = later(mesh[at], self.delays[k])
                at += 1
        return width

    cdef bint first_echo(
        self, const Time* mesh, const unsigned char* flags, Py_ssize_t count, double blur, Time* end
    ) noexcept nogil:
        """Move `end` to the first echo within `blur`, the rounding of the panel's width."""
        cdef Py_ssize_t k, at
        cdef bint found = False
        cdef Time echo, best = later(end[0], blur)
        for k in range(1, self.delays.shape[0]):
            echo = later(later(end[0], -blur), -self.delays[k])
            for at in range(locate(mesh, count, echo), echoing(mesh, count)):
                echo = later(mesh[at], self.delays[k])
                if since(echo, best) >= 0.0:
                    break
                if flags[at] & BREAK and since(echo, end[0]) > -blur:
                    found, best = True, echo
        if found:
            end[0] = best
        return found

    def advance(
        self, double[:, ::1] knots, double[:, :, ::1] panels, unsigned char[::1] flags,
        Py_ssize_t count, double h, double horizon, double tolerance, double shortest,
        double longest, double finest, double budget,
    ) -> tuple:
        """Add panels until the horizon, the end of `panels` or about `budget` operations.

        Panels are from `shortest` to `longest` wide, and no spike is narrower than `finest`.
        Returns the new count and the width to try next: 0 at the horizon, inf after an overflow.
        """
        cdef Py_ssize_t n = self.forcing.shape[0], failures
        cdef double floor, error = 0.0, growth = 1.0, wish, remaining, width, inside
        cdef double cost = 2e4 + 2e4 * n + 400.0 * n * n * (n + self.delays.shape[0])
        cdef Time* mesh = <Time*>&knots[0, 0]
        cdef Time t, echo = Time(0.0, 0.0), end = echo, final = Time(horizon, 0.0)
        cdef bint at_break, late
        cdef unsigned char* marks = &flags[0]
        with nogil:
            while count < panels.shape[0] and h > 0.0 and budget > 0.0:
                t, failures, at_break = mesh[count], 0, False
                floor, remaining = max(shortest, 1e-21 * t.high), since(final, t)
                width = self.sharpest_echo(mesh, marks, count, -floor, 0.25 * floor, &echo)
                wish = h = min(max(min(h, longest, NARROW * max(width, finest)), floor), remaining)
                while True:
                    # An echo just before the end would be overlooked, whatever its width.
                    inside = h * (1.0 - 1e-15) - 0.25 * floor
                    width = self.sharpest_echo(mesh, marks, count, h - h / NARROW, inside, &echo)
                    late = width < INFINITY
                    if not late:
                        width = self.sharpest_echo(mesh, marks, count, 0.25 * floor, inside, &echo)
                    if late or NARROW * max(width, finest) < h:
                        h, end, at_break = since(echo, t), echo, True
                        continue
                    budget -= cost + 2e3 * n * self.solve(mesh, &panels[0, 0, 0], count, h)
                    error = self.judge(&panels[count, 0, 0]) / tolerance
                    growth = 0.8 * pow(error + 1e-7, -1.0 / (TERMS - 2))
                    if error <= 1.0 or h <= 1.5 * floor:
                        break
                    at_break = width < INFINITY
                    if at_break:
                        h, end = since(echo, t), echo
                    else:
                        failures += 1
                        h *= max(growth, 0.1) if failures == 1 else 0.2 if failures < 4 else 0.02
                        h = max(h, floor)
                if not isfinite(error):
                    h = INFINITY
                    break
                self.accept(&panels[count, 0, 0], h)
                if error > 1.0:
                    flags[count] |= BLURRED
                if not at_break:
                    end = final if h == remaining else later(t, h)
                elif not failures:
                    growth = max(growth, wish / h)
                at_break |= self.first_echo(
                    mesh, marks, count, min(2e-15 * h + 0.3 * floor, 0.9 * h), &end)
                count += 1
                mesh[count], flags[count] = end, BREAK if at_break else 0
                # An unchanged width saves a factorization.
                if not 0.9 < growth < 1.15:
                    h = max(h * growth, floor)
                if since(final, end) <= 0.0:
                    h = 0.0
        return count, h
