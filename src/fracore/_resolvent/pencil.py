"""The matrix ``M(s) = E diag(s^order) - A`` of a system, and its forms near 0 and infinity."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import EPS, Complex, Real
from fracore._errors import warn_accuracy
from fracore._numerics.generic import generic_numbers
from fracore._numerics.pencils.row_reduction import Reduction, reduce_at_infinity, reduce_at_zero
from fracore._resolvent.characteristic_matrix import (
    CharacteristicMatrix,
    Terms,
    by_column_power,
    collect,
    evaluate_columns,
)

_PROBES = 3


def norm_bounds(reduction: Reduction) -> dict[float, float]:
    """Return the norm of each G_g of a reduction, in a basis that makes them small."""
    if not reduction.gaps:
        return {}
    sizes = np.abs(list(reduction.gaps.values()))
    scale = lapack.dgebal(sizes.sum(axis=0), scale=1)[3]
    norms = ((sizes @ scale) / scale).max(axis=1)
    return dict(zip(reduction.gaps, norms.tolist(), strict=True))


def log_radius(reduction: Reduction, size: float) -> float:
    """Return a log r beyond which ``sum_g G_g r^-g`` has a norm below `size`."""
    norms = norm_bounds(reduction)
    return max(
        (math.log(len(norms) * norm / size) / gap for gap, norm in norms.items()), default=-math.inf
    )


class Pencil:
    """M(s), with what is known about it worked out when first needed."""

    def __init__(self, E: Real, A: Real, order: Real) -> None:
        self.E, self.A, self.order, self.n = E, A, order, len(A)
        self.standard = bool(np.count_nonzero(E) == self.n == E.diagonal().tolist().count(1))

    def check(self) -> None:
        """Refuse an irregular pencil, and warn of one whose structure rounding leaves in doubt."""
        if not self.standard and self.at_infinity.error > 1e-6:
            warn_accuracy(
                "E is so nearly of lower rank or higher index that rounding may have changed "
                "which equations of this system are constraints"
            )

    @cached_property
    def function(self) -> CharacteristicMatrix:
        """M(s) itself."""
        return CharacteristicMatrix(collect([(0.0, -self.A), *by_column_power(self.E, self.order)]))

    @cached_property
    def at_infinity(self) -> Reduction:
        """The form of M(s) for large s."""
        if not self.standard:
            return reduce_at_infinity(self.E, self.A, self.order)
        gaps = {gap: G for gap, G in by_column_power(self.A, self.order) if G.any()}
        return Reduction({0.0: self.E}, gaps, self.order, math.fsum(self.order.tolist()), EPS)

    @cached_property
    def at_zero(self) -> Reduction:
        """The form of M(s) for small s."""
        return reduce_at_zero(self.E, self.A, self.order)

    @cached_property
    def singular(self) -> bool:
        """Whether E is singular."""
        if self.standard:
            return False
        lost = self.order.sum() - self.at_infinity.degree
        return bool(lost > self.order.min(initial=1.0) / 2)

    @cached_property
    def _high(self) -> CharacteristicMatrix:
        return _reduced_function(self.at_infinity, -1)

    @cached_property
    def _low(self) -> CharacteristicMatrix:
        return _reduced_function(self.at_zero, 1)

    def solve(self, s: Complex, rhs: Terms) -> tuple[Complex, Real]:
        """Return ``M(s)^-1 rhs(s)`` as (K, m, n), and an estimate of its relative error."""
        x, changes = self.function.solve(s, evaluate_columns(rhs, s))
        if self.singular:
            # Rounding in a singular E makes huge poles that are not there. The reduced form is
            # free of them, but is poor at small s, so each point takes the less sensitive one.
            doubtful = np.flatnonzero(~(changes[:, 0] < 1e-14))
            if doubtful.size:
                points, reduced = s[doubtful], reduce_terms(self.at_infinity, rhs)
                other, its = self._high.solve(points, evaluate_columns(reduced, points))
                better = 10 * its[:, 0] < np.nan_to_num(changes[doubtful, 0], nan=np.inf)
                # It can also be steadily wrong, as at s = 0, where it has lost equations.
                gap, size = (np.abs(a).max(axis=(1, 2)) for a in (other - x[doubtful], x[doubtful]))
                sure = changes[doubtful, 0] < 1e-4
                better &= ~(sure & (gap > 30 * changes[doubtful, 0] * size))
                # Refinement cannot undo the rounding of rhs(s), which leaks into the constraints.
                if (rest := np.flatnonzero(~better)).size:
                    direct = x[doubtful[rest]]
                    spread = self._spread(points[rest], rhs) + EPS * np.abs(direct)
                    better[rest] = (np.abs(other[rest] - direct) <= 4 * spread).all(axis=(1, 2))
                better &= points != 0
                x[doubtful[better]], changes[doubtful[better]] = other[better], its[better]
        return x, changes[:, 1]

    @cached_property
    def order_gap(self) -> float:
        """The least difference of two orders that E could make cancel, or 1 if there is none."""
        if self.standard:
            return 1.0
        return float(np.diff(np.unique(self.order[self.E.any(axis=0)])).min(initial=1.0))

    def cancellation_error(self, s: Complex, rhs: Terms) -> Real:
        """Estimate the error of `solve` from rounding two powers of s that nearly cancel."""
        sensitivity = self.function.solve(s, evaluate_columns(rhs, s))[1][:, 0]
        return np.asarray(np.fmin(sensitivity, EPS / (self.order_gap * np.abs(np.log(s)))))

    def _spread(self, s: Complex, rhs: Terms) -> Real:
        """Estimate how far the rounding of ``rhs(s)`` moves each entry of the solution."""
        sizes = {power: np.abs(matrix) for power, matrix in rhs.items()}
        noise = EPS * evaluate_columns(sizes, np.abs(s).astype(complex))
        phases = np.exp(9j * generic_numbers(_PROBES * self.n)).reshape(_PROBES, 1, self.n)
        probes = (noise[:, None] * phases).reshape(len(s), -1, self.n)
        moved = np.abs(self.function.solve(s, probes, refine=False)[0])
        return np.asarray(moved.reshape(len(s), _PROBES, -1, self.n).max(axis=1))

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M(exp(w))``, its derivative in w and its condition.

        Where a singular E or A makes the determinant cancel, a reduced form takes over.
        """
        value, slope, condition = self.function.log_determinant(w)
        # With E = I, the form for large s is M(s) itself.
        for high in (False,) if self.standard else (True, False):
            doubtful = np.flatnonzero(~(condition < 1e7))
            if not doubtful.size:
                break
            reduction = self.at_infinity if high else self.at_zero
            other = (self._high if high else self._low).log_determinant(w[doubtful])
            better = 100 * other[2] < np.nan_to_num(condition[doubtful], nan=np.inf)
            # det L(s) is a constant times this power of s.
            power = reduction.column_powers.sum() - reduction.degree
            sign, log_size = np.linalg.slogdet(sum(reduction.left.values(), np.zeros(self.A.shape)))
            used = doubtful[better]
            value[used] = other[0][better] - power * w[used] - log_size - np.log(complex(sign))
            slope[used], condition[used] = other[1][better] - power, other[2][better]
        return value, slope, condition


def _reduced_function(reduction: Reduction, sign: int) -> CharacteristicMatrix:
    """Return ``L(s) M(s)``, whose gaps lower (-1) or raise (+1) the powers of s."""
    powers = reduction.column_powers
    pairs = by_column_power(np.eye(len(powers)), powers)
    for gap, G in reduction.gaps.items():
        pairs += by_column_power(-G, powers + sign * gap)
    return CharacteristicMatrix(collect(pairs))


def noise_level(reduction: Reduction) -> float:
    """Return the share of its terms' size below which a sum with this reduction counts as 0."""
    return min(16 * (len(reduction.column_powers) * EPS + reduction.error), 1e-11)


def reduce_terms(reduction: Reduction, rhs: Terms) -> Terms:
    """Return ``L(s) rhs(s)``, cleared of rounding noise."""
    pairs = [(p + q, L, part) for p, L in reduction.left.items() for q, part in rhs.items()]
    terms = collect((power, L @ part) for power, L, part in pairs)
    if len(pairs) > 1 or np.count_nonzero(pairs[0][1]) > len(pairs[0][1]):
        bounds = collect((power, np.abs(L) @ np.abs(part)) for power, L, part in pairs)
        for power, matrix in terms.items():
            matrix[np.abs(matrix) <= noise_level(reduction) * bounds[power]] = 0
    return terms
