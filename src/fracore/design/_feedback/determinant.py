"""The equation ``det(E diag(s^order) - A + B F C) = γ``, tested and solved at sample points.

It is solved by the Gauss-Newton method, with derivatives from Jacobi's formula.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._numerics.balancing import balance_exponents

# A gain solves the equation if it misses by this share of the terms. The steps go on to the second
# level, for as long as each halves the miss.
_TOLERANCE = 128 * EPS
_CONVERGED = _TOLERANCE / 32
_MOST_STEPS = 60
# A step has stalled unless it leaves less than this share of the least miss so far.
_PROGRESS, _MOST_STALLS = 0.9, 12
# An entry of F is zero below this share of its last value, or at the end, of the largest entry.
_NEGLIGIBLE = 1e-12
# An entry of F that has no effect shows only rounding noise, which must not be magnified. So its
# column of the Jacobian is scaled as if it were at least this share of the largest.
_LEAST_COLUMN = 1e-6
_RANK_TOLERANCE = 1e-13
# The terms of an entry count as at least this share of those in its LU factors.
_FILL_IN_SHARE = 1 / 8

# The number of sample points, and the most that are added, one for each entry of F.
_POINTS, _MOST_ADDED_POINTS = 48, 200
# For the lowest order, log |s^order| goes this far beyond what the entries call for. For the
# highest it stays within the limit, and the phase of s^order within about two turns each way.
_LOG_MARGIN, _LOG_LIMIT, _PHASE_LIMIT = 8, 150, 12


class _Linearisation(NamedTuple):
    """For each point a weight w, the miss ``w (γ / det - 1)``, and its derivative in F, negated.

    The weights make each miss relative to the terms of the determinant.
    """

    weights: Complex
    misses: Complex
    slopes: Complex


@dataclass(frozen=True)
class Determinant:
    """The equation with balanced matrices, whose determinant is ``2^shift`` times the caller's.

    A balanced gain times `units` is the caller's, and the caller's A times `scales` is balanced.
    """

    E: Real
    A: Real
    B: Real
    C: Real
    order: Real
    gamma: float
    units: Real
    scales: Real
    shift: float

    @classmethod
    def balanced(
        cls, *, E: Real, A: Real, B: Real, C: Real, order: Real, gamma: float
    ) -> "Determinant":
        """Undo the units of the equations, the states, the inputs, the outputs and time."""
        n, m = B.shape
        p = len(C)
        size = n + max(m, p)
        states, inputs, outputs = slice(n), slice(n, n + m), slice(n, n + p)
        # The pencil of the system matrix [[A, B], [C, 0]], filled up to a square.
        dynamic, constant = np.zeros((2, size, size))
        dynamic[states, states] = E
        constant[states, states] = A
        constant[states, inputs] = B
        constant[outputs, states] = C
        orders = np.pad(order, (0, size - n), "maximum")
        rows, columns, rate = balance_exponents(dynamic, constant, orders)
        left, right = np.exp2(rows)[:, None], np.exp2(columns)
        dynamic, constant = dynamic * left * right, constant * left * right
        return cls(
            # A unit of time that is a power of two for one order is not for the others.
            E=dynamic[states, states] * np.exp2(rate * order),
            A=constant[states, states],
            B=constant[states, inputs],
            C=constant[outputs, states],
            order=order,
            gamma=gamma,
            units=right[inputs, None] * left[outputs].T,
            scales=(left * right)[states, states],
            shift=float(rows[states].sum() + columns[states].sum()),
        )

    @property
    def log_gamma(self) -> complex:
        """The logarithm of the balanced γ."""
        return complex(np.log(complex(self.gamma)) + self.shift * np.log(2))

    @property
    def E_by_order(self) -> Real:
        """E as (n, orders, n), with the columns of each order apart. A zero E has one order."""
        orders = np.unique(self.order[self.E.any(axis=0)])
        if not orders.size:
            orders = np.zeros(1)
        return np.asarray(self.E[:, None] * (self.order == orders[:, None]))

    @property
    def states_by_order(self) -> Mask:
        """The (orders, n) mask of the states that are differentiated to each order."""
        return np.asarray(self.E_by_order.any(axis=0))

    @cached_property
    def _powers(self) -> Complex:
        """``s^order`` at 0, and on several sheets for radii that span every rate in the pencil."""
        count = _POINTS + min(self.units.size, _MOST_ADDED_POINTS)
        lowest, highest = self.order.min(), self.order.max()
        entries = np.abs(np.append(self.E, self.A))
        log_spread = np.abs(np.log(entries[entries > 0])).max(initial=0.0)
        log_spread += abs(self.log_gamma.real) / 2
        log_reach = min((2 * log_spread + _LOG_MARGIN) / lowest, _LOG_LIMIT / highest)
        # The points lie densest near |s| = 1, the typical rate of a balanced pencil.
        log_sizes = np.sinh(np.linspace(-1, 1, count) * np.arcsinh(log_reach * highest))
        phases = np.random.default_rng(0).uniform(-_PHASE_LIMIT, _PHASE_LIMIT, count)
        log_s = (log_sizes + 1j * phases) / highest
        return np.vstack([0 * self.order, np.exp(log_s[:, None] * self.order)])

    def miss_at_zero(self, A: Real) -> float:
        """Return by what share ``det(-A)`` misses γ, for the caller's closed loop A."""
        sign, log_size = np.linalg.slogdet(-A * self.scales)
        return float(abs(sign * np.sign(self.gamma) * np.exp(log_size - self.log_gamma.real) - 1))

    def miss(self, F: Real) -> float:
        """Return the worst miss of the determinant relative to its terms, or NaN if it is 0."""
        try:
            return float(np.abs(self._linearised(F).misses).max())
        except np.linalg.LinAlgError:
            return np.nan

    def direction(self, F: Real) -> Real:
        """Return a change of F's nonzero entries that adds γ to the determinant, to first order."""
        weights, _, slopes = self._linearised(F)
        return _least_squares(slopes * F.ravel(), weights).reshape(F.shape) * F

    def solve_from(self, F: Real) -> Real | None:
        """Return the solution that Gauss-Newton steps from F lead to, if they lead to one."""
        try:
            F = self._iterate(F)
        except np.linalg.LinAlgError:
            return None
        sparse = F * (np.abs(F) > _NEGLIGIBLE * np.abs(F).max())
        return next((gain for gain in (sparse, F) if self.miss(gain) <= _TOLERANCE), None)

    def _iterate(self, F: Real) -> Real:
        least_miss = np.inf
        stalls = 0
        for _ in range(_MOST_STEPS):
            _, misses, slopes = self._linearised(F)
            miss = np.abs(misses).max()
            if miss <= _CONVERGED or least_miss / 2 < miss <= _TOLERANCE:
                break
            if miss < _PROGRESS * least_miss:
                least_miss = miss
                stalls = 0
            else:
                stalls += 1
            if stalls > _MOST_STALLS:
                break
            moved = F + _least_squares(slopes, misses).reshape(F.shape)
            F = np.where(np.abs(moved) < _NEGLIGIBLE * np.abs(F), 0.0, moved)
        return F

    def _linearised(self, F: Real) -> _Linearisation:
        """Linearise at the points where that is possible, or raise if s = 0 is not one of them."""
        dynamic = self.E * self._powers[:, None]
        M = dynamic + (self.B @ F @ self.C - self.A)
        terms = np.abs(dynamic) + (np.abs(self.B) @ np.abs(F) @ np.abs(self.C) + np.abs(self.A))
        row_scales = np.ldexp(1.0, -np.frexp(terms.max(axis=2, keepdims=True))[1])
        M, terms = M * row_scales, terms * row_scales
        sign, log_size = np.linalg.slogdet(M)
        usable = _with_first_point(np.isfinite(log_size))
        M, terms, row_scales = M[usable], terms[usable], row_scales[usable]
        sign, log_size = sign[usable], log_size[usable]

        inverse = np.linalg.inv(M)
        # Fill-in puts rounding errors where the data has exact zeros.
        lower, upper = linalg.lu(M, permute_l=True, check_finite=False)
        terms = np.maximum(terms, np.abs(lower) @ np.abs(upper) * _FILL_IN_SHARE)
        condition = (np.abs(inverse).swapaxes(1, 2) * terms).sum(axis=(1, 2))
        ratio = np.exp(self.log_gamma + np.log(row_scales).sum(axis=(1, 2)) - log_size) / sign
        weights = 1 / (condition + np.abs(ratio))
        misses = weights * (ratio - 1)
        log_slopes = (self.C @ inverse @ (row_scales * self.B)).swapaxes(1, 2).reshape(len(M), -1)
        slopes = weights[:, None] * log_slopes
        usable = _with_first_point(np.isfinite(misses) & np.isfinite(slopes).all(axis=1))
        return _Linearisation(weights[usable] + 0j, misses[usable], slopes[usable])


def _with_first_point(usable: Mask) -> Mask:
    """Return a mask of points, which must include s = 0."""
    if not usable[0]:
        raise np.linalg.LinAlgError
    return usable


def _least_squares(matrix: Complex, right: Complex) -> Real:
    """Return the real least-squares solution of complex equations."""
    parts = np.vstack([matrix.real, matrix.imag])
    norms = np.abs(parts).max(axis=0)
    norms = np.maximum(norms, _LEAST_COLUMN * norms.max()) if norms.any() else norms + 1
    solution = np.linalg.lstsq(parts / norms, np.append(right.real, right.imag), _RANK_TOLERANCE)[0]
    return np.asarray(solution / norms)
