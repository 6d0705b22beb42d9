"""The equation ``det(E diag(s^order) - A + B F C) = γ``, tested and solved at sample points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from fracore._arrays import EPS, Complex, Real
from fracore._numerics.balancing import balance_exponents

TOLERANCE = 128 * EPS
_STEPS = 60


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
        cls, E: Real, A: Real, B: Real, C: Real, order: Real, gamma: float
    ) -> "Determinant":
        """Undo the units of the equations, the states, the inputs, the outputs and time."""
        (n, m), p, size = B.shape, len(C), len(A) + max(B.shape[1], len(C))
        whole = np.zeros((2, size, size))
        whole[0, :n, :n], whole[1, :n, :n], whole[1, :n, n : n + m], whole[1, n : n + p, :n] = (
            E,
            A,
            B,
            C,
        )
        rows, columns, rate = balance_exponents(
            whole[0], whole[1], np.pad(order, (0, size - n), "maximum")
        )
        left, right = np.exp2(rows)[:, None], np.exp2(columns)
        E, A = whole * left * right
        # A unit of time that is a power of two for one order is not for the others.
        E, shift = E[:n, :n] * np.exp2(rate * order), float(rows[:n].sum() + columns[:n].sum())
        units = right[n : n + m, None] * left[n : n + p].T
        matrices = E, A[:n, :n], A[:n, n : n + m], A[n : n + p, :n]
        return cls(*matrices, order, gamma, units, (left * right)[:n, :n], shift)

    @property
    def log_gamma(self) -> complex:
        """The logarithm of the balanced γ."""
        return complex(np.log(complex(self.gamma)) + self.shift * np.log(2))

    @property
    def by_order(self) -> Real:
        """E as (n, orders, n), with the columns of each order apart."""
        orders = np.unique(self.order[self.E.any(axis=0)])
        return np.asarray(
            self.E[:, None] * (self.order == np.append(orders, [0] * (not orders.size))[:, None])
        )

    @cached_property
    def _powers(self) -> Complex:
        """``s^order`` at 0, and on several sheets for radii that span every rate in the pencil."""
        count, random = 48 + min(self.units.size, 200), np.random.default_rng(0)
        entries = np.abs(np.append(self.E, self.A))
        spread = np.abs(np.log(entries[entries > 0])).max(initial=0.0)
        spread += abs(self.log_gamma.real) / 2
        reach = min((2 * spread + 8) / self.order.min(), 150 / self.order.max())
        radii = np.sinh(np.linspace(-1, 1, count) * np.arcsinh(reach * self.order.max()))
        w = (radii + 1j * random.uniform(-12, 12, count)) / self.order.max()
        return np.vstack([0 * self.order, np.exp(w[:, None] * self.order)])

    def miss_at_zero(self, A: Real) -> float:
        """Return by what share ``det(-A)`` misses γ, for the caller's closed loop A."""
        sign, size = np.linalg.slogdet(-A * self.scales)
        return float(abs(sign * np.sign(self.gamma) * np.exp(size - self.log_gamma.real) - 1))

    def _linearised(self, F: Real) -> tuple[Complex, Complex, Complex]:
        """Return weights w, ``w (γ / det - 1)`` and its derivative in F, negated, at each point.

        The weights make the second the miss of the determinant relative to its terms.
        """
        dynamic = self.E * self._powers[:, None]
        M = dynamic + (self.B @ F @ self.C - self.A)
        sizes = np.abs(dynamic) + (np.abs(self.B) @ np.abs(F) @ np.abs(self.C) + np.abs(self.A))
        scale = np.ldexp(1.0, -np.frexp(sizes.max(axis=2, keepdims=True))[1])
        M, sizes = M * scale, sizes * scale
        sign, size = np.linalg.slogdet(M)
        usable = np.isfinite(size)
        if not usable[0]:
            raise np.linalg.LinAlgError
        M, sizes, scale, sign, size = (part[usable] for part in (M, sizes, scale, sign, size))
        inverse = np.linalg.inv(M)
        # Fill-in puts rounding errors where the data has exact zeros.
        lower, upper = linalg.lu(M, permute_l=True, check_finite=False)
        sizes = np.maximum(sizes, np.abs(lower) @ np.abs(upper) / 8)
        condition = (np.abs(inverse).swapaxes(1, 2) * sizes).sum(axis=(1, 2))
        ratio = np.exp(self.log_gamma + np.log(scale).sum(axis=(1, 2)) - size) / sign
        weights = 1 / (condition + np.abs(ratio))
        slopes = (self.C @ inverse @ (scale * self.B)).swapaxes(1, 2).reshape(len(M), -1)
        slopes, misses = weights[:, None] * slopes, weights * (ratio - 1)
        usable = np.isfinite(misses) & np.isfinite(slopes).all(axis=1)
        if not usable[0]:
            raise np.linalg.LinAlgError
        return weights[usable] + 0j, misses[usable], slopes[usable]

    def miss(self, F: Real) -> float:
        """Return the worst miss of the determinant relative to its terms, or NaN if it is 0."""
        try:
            return float(np.abs(self._linearised(F)[1]).max())
        except np.linalg.LinAlgError:
            return np.nan

    def direction(self, F: Real) -> Real:
        """Return a change of F's nonzero entries that adds γ to the determinant, to first order."""
        weights, _, slopes = self._linearised(F)
        return _step(slopes * F.ravel(), weights).reshape(F.shape) * F

    def newton(self, F: Real) -> Real | None:
        """Return the solution that Gauss-Newton steps from F lead to, if they lead to one."""
        best, stalled = np.inf, 0
        for _ in range(_STEPS):
            try:
                _, misses, slopes = self._linearised(F)
                worst = np.abs(misses).max()
                if worst <= TOLERANCE / 32 or (best / 2 < worst <= TOLERANCE):
                    break
                best, stalled = (worst, 0) if worst < 0.9 * best else (best, stalled + 1)
                if stalled > 12:
                    break
                moved = F + _step(slopes, misses).reshape(F.shape)
            except np.linalg.LinAlgError:
                return None
            F = np.where(np.abs(moved) < 1e-12 * np.abs(F), 0.0, moved)
        tidy = F * (np.abs(F) > 1e-12 * np.abs(F).max())
        return next((gain for gain in (tidy, F) if self.miss(gain) <= TOLERANCE), None)


def _step(slopes: Complex, misses: Complex) -> Real:
    """Return the real least-squares solution."""
    matrix = np.vstack([slopes.real, slopes.imag])
    norms = np.abs(matrix).max(axis=0)
    # An entry of F that has no effect shows only rounding noise, which must not be magnified.
    norms = np.maximum(norms, 1e-6 * norms.max()) if norms.any() else norms + 1
    solution = np.linalg.lstsq(matrix / norms, np.append(misses.real, misses.imag), 1e-13)[0]
    return np.asarray(solution / norms)
