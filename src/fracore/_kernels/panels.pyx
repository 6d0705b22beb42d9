"""Marching a delay equation from panel to panel, by the discontinuous Galerkin method.

panel_galerkin.pxi has the operations on one panel, whose integral is a matrix X. The fractional
integral of what happens within a panel of width h is a power of h X, and earlier panels act through
exponential modes. The widths follow an error estimate, and the echoes of panel_echoes.pxd.
"""

from libc.math cimport INFINITY, fabs, isfinite, pow
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from fracore._kernels.mesh cimport TERMS, Time, later, locate, since
from fracore._kernels.panel_echoes cimport (
    BREAK, UNRESOLVED, Breaks, Echo, sharpest_echo, snap_to_echo,
)

include "panel_galerkin.pxi"

# A Neumann series replaces the factorization if the norm of the feedback within a panel is below
# the first of these, and below n times the second.
cdef const double LARGEST_FEEDBACK = 0.5
cdef const double FEEDBACK_PER_STATE = 0.05
cdef const int MOST_NEUMANN_TERMS = 100
# A relative change as small as this is rounding.
cdef const double ROUNDING = 1e-15

# The weight, in the error of a panel, of its jump from the panel before.
cdef const double JUMP_WEIGHT = 0.03
# A state whose drive cancels is all rounding noise, and is judged by this share of that drive.
cdef const double SHARE_OF_DRIVE = 1e-3
# This keeps a state that is zero from dividing by zero.
cdef const double LEAST_SCALE = 1e-300

# A projection could overlook a feature this much narrower than its panel.
cdef const double NARROW = 1000.0
# A time of two doubles resolves this share of itself, with digits to spare.
cdef const double RESOLUTION = 1e-21
# In units of the least width: an echo within the first of a knot lies on it, the end of a panel
# moves by up to the second to meet one, and a panel up to the third is accepted with any error.
cdef const double ON_KNOT = 0.25
cdef const double SNAP_DISTANCE = 0.3
cdef const double UNSPLITTABLE = 1.5
# The end of a panel moves by at most this share of its width.
cdef const double LONGEST_SNAP = 0.9

# The safety factor of the next width. The error added to the estimate limits growth to 4 times.
cdef const double SAFETY = 0.8
cdef const double LEAST_ERROR = 1e-7
# Between these factors the width is kept, which saves a factorization.
cdef const double KEEP_ABOVE = 0.9
cdef const double KEEP_BELOW = 1.15
# The least factor after one failure, and the factors after a few and after many.
cdef const double FIRST_SHRINKAGE = 0.1
cdef const double NEXT_SHRINKAGE = 0.2
cdef const double LAST_SHRINKAGE = 0.02
cdef const int MANY_FAILURES = 4

# Rough counts of operations: for a trial panel, for each of its states, for each entry of a matrix
# and each state or delay, and for each state of a finished panel that a delay reads.
cdef const double PANEL_COST = 2e4
cdef const double STATE_COST = 2e4
cdef const double ENTRY_COST = 400.0
cdef const double READING_COST = 2e3


cdef inline double shrinkage(double growth, Py_ssize_t failures) noexcept nogil:
    """Return the factor of the width after a failure. Several in a row suggest a singularity."""
    if failures == 1:
        return max(growth, FIRST_SHRINKAGE)
    return NEXT_SHRINKAGE if failures < MANY_FAILURES else LAST_SHRINKAGE


cdef inline bint must_end_on_echo(
    const Breaks* breaks, double h, double least, double finest, Echo* echo
) noexcept nogil:
    """Find the sharpest echo in a panel of width h. Return whether the panel could overlook it."""
    cdef double inside = h * (1.0 - ROUNDING) - ON_KNOT * least
    # An echo just before the end would be overlooked, whatever its width.
    echo[0] = sharpest_echo(breaks, low=h - h / NARROW, high=inside)
    if echo.width < INFINITY:
        return True
    echo[0] = sharpest_echo(breaks, low=ON_KNOT * least, high=inside)
    return NARROW * max(echo.width, finest) < h


cdef class Marcher:
    """Adds panels to the solution of D^order x = sum_k matrices[k] x(t - delays[k]) + forcing.

    delays[0] is 0. State i has the order whole[i] + fraction[i], and powers[i] holds X to the
    fraction and to the order. Its fractional integral remembers through modes with the given
    `rates` (a multiple of 8) and weights[i], whose weighted values are memory[i]. chain[i] holds x
    and its whole derivatives. `gauss` is the nodes and the weights on [0, 1]. `scale` is the size
    that each state has reached, and `last` its value at the end of the last panel. `memory`,
    `chain`, `scale` and `last` are updated. `work` is what `marching.work_space` returns.
    """

    cdef const double[:, :, ::1] matrices
    cdef const double[:, :, :, ::1] powers
    cdef const double[:, ::1] weights, gauss
    cdef const double[::1] delays, forcing, fraction, rates
    cdef const Py_ssize_t[::1] whole
    cdef double[:, ::1] memory, chain
    cdef double[::1] scale, last

    # What all panels of one width have in common.
    cdef double prepared_width
    cdef double[:, ::1] decays  # the modes that start at 1
    cdef double[::1] gains  # the width to the order of each state
    cdef Py_ssize_t short_delays  # how many delays are below the width, counting 0
    cdef double[:, :, ::1] shifts  # for each of those, the matrix by which a panel acts on itself
    cdef bint factored  # whether the next two hold the LU factors of the panel's equations
    cdef double[:, ::1] factors
    cdef int[::1] pivots

    # A trial panel. All but the first are (n, TERMS).
    cdef double[::1] trial_scale
    cdef double[:, ::1] recalled  # what earlier panels give to the fractional integral
    cdef double[:, ::1] known  # and to x
    cdef double[:, ::1] derivative  # D^order x
    cdef double[:, ::1] lagged  # x after one delay; it is left zero after use
    cdef double[:, ::1] term, integrated_term  # of the Neumann series

    def __init__(
        self, matrices, delays, forcing, whole, fraction, powers, rates, weights, gauss,
        memory, chain, scale, last, work,
    ):
        self.matrices, self.delays, self.forcing = matrices, delays, forcing
        self.whole, self.fraction, self.powers = whole, fraction, powers
        self.rates, self.weights = rates, weights
        self.gauss = gauss
        self.memory, self.chain, self.scale, self.last = memory, chain, scale, last
        (
            self.decays, self.factors, self.shifts, self.pivots, self.trial_scale, self.gains,
            self.recalled, self.known, self.derivative, self.lagged,
            self.term, self.integrated_term,
        ) = work
        self.prepared_width = 0.0

    cdef void prepare(self, double h) noexcept nogil:
        """Find how a panel of width h acts on itself through each delay, and factor if need be."""
        cdef Py_ssize_t n = self.forcing.shape[0], j, k = 1
        self.prepared_width = h
        fill_decays(&self.rates[0], self.rates.shape[0], h, out=&self.decays[0, 0])
        for j in range(n):
            self.gains[j] = pow(h, self.whole[j] + self.fraction[j])
        while k < self.delays.shape[0] and self.delays[k] < h:
            fill_shift(&self.gauss[0, 0], self.delays[k] / h, &self.shifts[k, 0, 0])
            k += 1
        self.short_delays = k
        # Most panels are so narrow that a Neumann series is far cheaper than a factorization.
        self.factored = n == 1 or not self.has_weak_feedback()
        if self.factored:
            self.factorize()

    cdef bint has_weak_feedback(self) noexcept nogil:
        """Tell whether the feedback within a panel is weak enough for a Neumann series."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k
        cdef double row_sum
        for i in range(n):
            row_sum = 0.0
            for k in range(self.short_delays):
                for j in range(n):
                    row_sum += fabs(self.matrices[k, i, j]) * self.gains[j]
            if not row_sum < min(FEEDBACK_PER_STATE * n, LARGEST_FEEDBACK):
                return False
        return True

    cdef void factorize(self) noexcept nogil:
        """Form the identity less the feedback within a panel, by columns, and factor it."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k, p, q
        cdef double integral[TERMS]  # of polynomial q, to the order of state j
        cdef double delayed[TERMS]
        cdef double entry
        cdef int size = <int>(n * TERMS), info
        memset(&self.factors[0, 0], 0, sizeof(double) * size * size)
        for k in range(self.short_delays):
            for j in range(n):
                for q in range(TERMS):
                    for p in range(TERMS):
                        integral[p] = self.gains[j] * self.powers[j, 1, p, q]
                        delayed[p] = 0.0 if k else integral[p]
                    if k:
                        apply(&self.shifts[k, 0, 0], integral, 1.0, delayed)
                    for i in range(n):
                        entry = self.matrices[k, i, j]
                        for p in range(TERMS):
                            self.factors[j * TERMS + q, i * TERMS + p] -= entry * delayed[p]
        for i in range(size):
            self.factors[i, i] += 1.0
        dgetrf(&size, &size, &self.factors[0, 0], &size, &self.pivots[0], &info)

    cdef void add_drive(self, Py_ssize_t k, const double* x, double* out) noexcept nogil:
        """Add matrices[k] times the delayed states to `out`.

        Those are x, delayed within its own panel, plus whatever `lagged` holds from earlier ones.
        """
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, p
        cdef double total[TERMS]
        cdef const double* delayed = x
        if k:
            delayed = &self.lagged[0, 0]
        if 0 < k < self.short_delays:
            for i in range(n):
                apply(&self.shifts[k, 0, 0], x + i * TERMS, 1.0, &self.lagged[i, 0])
        for i in range(n):
            memcpy(total, out + i * TERMS, sizeof(total))
            for j in range(n):
                for p in range(TERMS):
                    total[p] += self.matrices[k, i, j] * delayed[j * TERMS + p]
            memcpy(out + i * TERMS, total, sizeof(total))
        memset(&self.lagged[0, 0], 0, sizeof(double) * n * TERMS)

    cdef void sum_neumann_series(self) noexcept nogil:
        """Add to the derivative its own feedback. Each term is at most half the one before."""
        cdef Py_ssize_t n = self.forcing.shape[0], i, k, p, _
        cdef size_t size_in_bytes = sizeof(double) * n * TERMS
        cdef double change, size
        cdef bint settled
        memcpy(&self.term[0, 0], &self.derivative[0, 0], size_in_bytes)
        for _ in range(MOST_NEUMANN_TERMS):
            memset(&self.integrated_term[0, 0], 0, size_in_bytes)
            for i in range(n):
                apply(&self.powers[i, 1, 0, 0], &self.term[i, 0], self.gains[i],
                      out=&self.integrated_term[i, 0])
            memset(&self.term[0, 0], 0, size_in_bytes)
            for k in range(self.short_delays):
                self.add_drive(k, &self.integrated_term[0, 0], &self.term[0, 0])
            settled = True
            for i in range(n):
                change = size = 0.0
                for p in range(TERMS):
                    self.derivative[i, p] += self.term[i, p]
                    change += fabs(self.term[i, p])
                    size += fabs(self.derivative[i, p])
                settled &= change <= ROUNDING * size
            if settled:
                return

    cdef Py_ssize_t look_back(
        self, const Time* mesh, const double* panels, Py_ssize_t count, double h, Py_ssize_t k
    ) noexcept nogil:
        """Add the finished panels, delayed by delays[k], to `lagged`. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], first, panel, i
        cdef double source[TERMS * TERMS]
        cdef double target[TERMS * TERMS]
        cdef double left, right, low, high
        cdef Time origin = later(mesh[count], -self.delays[k])
        first = panel = locate(mesh, count, origin)
        while panel < count:
            # The delayed panel is [left, right], and overlaps the new one, [0, h], on [low, high].
            left, right = since(mesh[panel], origin), since(mesh[panel + 1], origin)
            if left >= h:
                break
            low, high = max(left, 0.0), min(right, h)
            if high > low:
                fill_basis(&self.gauss[0, 0], start=(low - left) / (right - left),
                           width=(high - low) / (right - left), out=source)
                fill_basis(&self.gauss[0, 0], start=low / h, width=(high - low) / h, out=target)
                for i in range(n):
                    project(&self.gauss[0, 0], source, target, width=(high - low) / h,
                            x=panels + (panel * n + i) * TERMS, out=&self.lagged[i, 0])
            panel += 1
        return panel - first

    cdef Py_ssize_t solve(
        self, const Time* mesh, double* panels, Py_ssize_t count, double h
    ) noexcept nogil:
        """Write a trial panel after the `count` finished ones. Return how many were read."""
        cdef Py_ssize_t n = self.forcing.shape[0], read = 0, i, j, k
        cdef int size = <int>(n * TERMS), one = 1, info
        cdef char untransposed = b"N"
        cdef double* x = panels + count * n * TERMS
        if h != self.prepared_width:
            self.prepare(h)

        # The part of x that earlier panels determine, and what it drives.
        memset(&self.derivative[0, 0], 0, sizeof(double) * size)
        for i in range(n):
            sum_modes(&self.decays[0, 0], &self.memory[i, 0], self.rates.shape[0],
                      out=&self.recalled[i, 0])
            self.recalled[i, 0] += self.chain[i, self.whole[i]]
            memcpy(&self.known[i, 0], &self.recalled[i, 0], sizeof(double) * TERMS)
            for j in range(self.whole[i] - 1, -1, -1):
                integrate(&self.known[i, 0], h, start=self.chain[i, j])
            self.derivative[i, 0] = self.forcing[i]
        for k in range(self.delays.shape[0]):
            if k:
                read += self.look_back(mesh, panels, count, h, k)
            self.add_drive(k, &self.known[0, 0], &self.derivative[0, 0])

        # Solving for the derivative, not for x, keeps a stiff A from amplifying rounding errors.
        if self.factored:
            dgetrs(&untransposed, &size, &one, &self.factors[0, 0], &size, &self.pivots[0],
                   &self.derivative[0, 0], &size, &info)
        else:
            self.sum_neumann_series()
        memcpy(x, &self.known[0, 0], sizeof(double) * size)
        for i in range(n):
            apply(&self.powers[i, 1, 0, 0], &self.derivative[i, 0], self.gains[i], x + i * TERMS)
        return read

    cdef double estimate_error(self, const double* x) noexcept nogil:
        """Return the relative error of a trial panel, and set `trial_scale`.

        The error is estimated from the last two terms, and from the jump at the start.
        """
        cdef Py_ssize_t n = self.forcing.shape[0], i, j, k, p
        cdef double worst = 0.0, largest = 0.0, size, drive, noise_scale, jump, tail, error
        for i in range(n):
            size = 0.0
            for p in range(TERMS):
                size += fabs(x[i * TERMS + p])
            if not isfinite(size):
                return INFINITY
            self.trial_scale[i] = max(self.scale[i], size)
            largest = max(largest, self.trial_scale[i])
        for i in range(n):
            drive = 0.0
            for k in range(self.delays.shape[0]):
                for j in range(n):
                    drive += fabs(self.matrices[k, i, j]) * self.trial_scale[j]
            noise_scale = SHARE_OF_DRIVE * min(drive * self.gains[i], largest)
            self.trial_scale[i] = max(self.trial_scale[i], noise_scale)
            jump = -self.last[i]
            for p in range(TERMS):
                jump += (-AT_END[p] if p % 2 else AT_END[p]) * x[i * TERMS + p]
            tail = fabs(x[i * TERMS + TERMS - 1]) + fabs(x[i * TERMS + TERMS - 2])
            error = (tail + JUMP_WEIGHT * fabs(jump)) / (self.trial_scale[i] + LEAST_SCALE)
            worst = max(worst, error)
        return worst

    cdef void accept(self, const double* x, double h) noexcept nogil:
        """Carry the modes and the chain across the trial panel."""
        cdef Py_ssize_t i, j, p
        for i in range(self.forcing.shape[0]):
            self.scale[i] = self.trial_scale[i]
            self.last[i] = 0.0
            for p in range(TERMS):
                self.last[i] += AT_END[p] * x[i * TERMS + p]
            advance_modes(&self.decays[0, 0], &self.weights[i, 0], drive=&self.derivative[i, 0],
                          h=h, modes=self.rates.shape[0], memory=&self.memory[i, 0])
            # Complete the fractional integral, and integrate it down the chain.
            apply(&self.powers[i, 0, 0, 0], &self.derivative[i, 0], pow(h, self.fraction[i]),
                  out=&self.recalled[i, 0])
            for j in range(self.whole[i] - 1, -1, -1):
                self.chain[i, j] = integrate(&self.recalled[i, 0], h, start=self.chain[i, j])

    def advance(
        self, double[:, ::1] knots, double[:, :, ::1] panels, unsigned char[::1] flags,
        Py_ssize_t count, double h, double horizon, double tolerance, double shortest,
        double longest, double finest, double budget,
    ) -> tuple:
        """Add panels until the horizon, the end of `panels` or about `budget` operations.

        The first `count` of the (K, n, TERMS) `panels` are finished, and h is the width to try.
        Panels are from `shortest` to `longest` wide, and no spike is narrower than `finest`.
        Returns the new count and the width to try next: 0 at the horizon, inf after an overflow.
        """
        cdef Py_ssize_t n = self.forcing.shape[0], delay_count = self.delays.shape[0]
        cdef Py_ssize_t failures, read
        cdef double cost = PANEL_COST + STATE_COST * n + ENTRY_COST * n * n * (n + delay_count)
        cdef double least, remaining, wanted, margin, error = 0.0, growth = 1.0
        cdef Time* mesh = <Time*>&knots[0, 0]
        cdef Time t, end, final = Time(horizon, 0.0)
        cdef Breaks breaks = Breaks(mesh, &flags[0], count, &self.delays[0], delay_count)
        cdef Echo echo
        cdef bint ends_on_echo
        with nogil:
            while count < panels.shape[0] and h > 0.0 and budget > 0.0:
                breaks.count = count
                t = mesh[count]
                least = max(shortest, RESOLUTION * t.high)
                remaining = since(final, t)
                # A panel that starts on an echo must be narrow enough to resolve it.
                echo = sharpest_echo(&breaks, low=-least, high=ON_KNOT * least)
                h = min(h, longest, NARROW * max(echo.width, finest))
                wanted = h = min(max(h, least), remaining)

                # Shorten the panel, to an echo if there is one, until it is accurate.
                failures = 0
                ends_on_echo = False
                while True:
                    if must_end_on_echo(&breaks, h, least=least, finest=finest, echo=&echo):
                        ends_on_echo = True
                        end = echo.time
                        h = since(end, t)
                        continue
                    read = self.solve(mesh, &panels[0, 0, 0], count, h)
                    budget -= cost + READING_COST * n * read
                    error = self.estimate_error(&panels[count, 0, 0]) / tolerance
                    growth = SAFETY * pow(error + LEAST_ERROR, -1.0 / (TERMS - 2))
                    if error <= 1.0 or h <= UNSPLITTABLE * least:
                        break
                    ends_on_echo = echo.width < INFINITY
                    if ends_on_echo:
                        end = echo.time
                        h = since(end, t)
                    else:
                        failures += 1
                        h = max(h * shrinkage(growth, failures), least)
                if not isfinite(error):
                    h = INFINITY
                    break

                self.accept(&panels[count, 0, 0], h)
                if error > 1.0:
                    flags[count] |= UNRESOLVED
                if not ends_on_echo:
                    end = final if h == remaining else later(t, h)
                elif not failures:
                    # Only the echo shortened this panel, so the next may have the width wanted.
                    growth = max(growth, wanted / h)
                # An echo within the rounding of the width is at the end.
                margin = min(2.0 * ROUNDING * h + SNAP_DISTANCE * least, LONGEST_SNAP * h)
                ends_on_echo |= snap_to_echo(&breaks, margin, &end)
                count += 1
                mesh[count] = end
                flags[count] = BREAK if ends_on_echo else 0

                if not KEEP_ABOVE < growth < KEEP_BELOW:
                    h = max(h * growth, least)
                if since(final, end) <= 0.0:
                    h = 0.0
        return count, h
