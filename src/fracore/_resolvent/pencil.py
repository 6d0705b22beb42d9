"""The matrix ``M(s) = E diag(s^order) - A`` of a system, and its forms near 0 and infinity."""

import math
from functools import cached_property

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real, frozen
from fracore._errors import warn_accuracy
from fracore._numerics.balancing import balance_exponents
from fracore._numerics.generic import generic_numbers
from fracore._numerics.pencils.row_reduction import Reduction, reduce_at_infinity, reduce_at_zero
from fracore._resolvent.characteristic_matrix import PowerMatrix, Solution
from fracore._resolvent.power_sums import Terms, by_column_power, collect, evaluate_columns
from fracore._resolvent.reduced_forms import reduce_terms, reduced_matrix

# With a pivot less certain than this, the row reduction may have found the wrong structure.
_DOUBTFUL_PIVOT = 1e-6
# A solve whose first correction is below the one needs no second opinion. Below the other, that
# correction is still a reliable measure of its error.
_WELL_CONDITIONED, _RELIABLE_CORRECTION = 1e-14, 1e-4
# Above this condition, the determinant of a reduced form is tried too.
_CANCELLING_DETERMINANT = 1e7
# With pivots this accurate, a reduced form gives the determinant as well as M(s) could.
_ACCURATE_PIVOT = 1e-12
_PERTURBATIONS = 3


class Pencil:
    """M(s), with what is known about it worked out when first needed.

    It is `standard` if E is the identity.
    """

    def __init__(self, E: Real, A: Real, order: Real) -> None:
        self.E, self.A, self.order = E, A, order
        self.n = len(A)
        self.standard = bool(np.count_nonzero(E) == self.n == E.diagonal().tolist().count(1))

    def check(self) -> None:
        """Refuse an irregular pencil, and warn of one whose structure rounding leaves in doubt."""
        if not self.standard and self.at_infinity.error > _DOUBTFUL_PIVOT:
            warn_accuracy(
                "E is so nearly of lower rank or higher index that rounding may have changed "
                "which equations of this system are constraints"
            )

    @cached_property
    def function(self) -> PowerMatrix:
        """M(s) itself."""
        return PowerMatrix(collect([(0.0, -self.A), *by_column_power(self.E, self.order)]))

    @cached_property
    def at_infinity(self) -> Reduction:
        """The form of M(s) for large s."""
        if not self.standard:
            return reduce_at_infinity(self.E, self.A, self.order)
        return Reduction(
            left={0.0: self.E},
            gaps={gap: G for gap, G in by_column_power(self.A, self.order) if np.count_nonzero(G)},
            column_powers=self.order,
            degree=math.fsum(self.order.tolist()),
            error=EPS,
        )

    @cached_property
    def at_zero(self) -> Reduction:
        """The form of M(s) for small s."""
        return reduce_at_zero(self.E, self.A, self.order)

    @cached_property
    def singular(self) -> bool:
        """Whether E is singular."""
        if self.standard:
            return False
        lost_degree = self.order.sum() - self.at_infinity.degree
        return bool(lost_degree > self.order.min(initial=1.0) / 2)

    @cached_property
    def dynamic_orders(self) -> Real:
        """The distinct orders of the states that are differentiated, ascending."""
        return frozen(np.array(sorted(set(self.order[self.E.any(axis=0)].tolist()))))

    @cached_property
    def order_gap(self) -> float:
        """The least difference of two orders that E could make cancel, or 1 if there is none."""
        if self.standard:
            return 1.0
        return float(np.diff(self.dynamic_orders).min(initial=1.0))

    @cached_property
    def _for_large_s(self) -> PowerMatrix:
        return reduced_matrix(self.at_infinity, at_zero=False)

    @cached_property
    def _for_small_s(self) -> PowerMatrix:
        return reduced_matrix(self.at_zero, at_zero=True)

    def solve(self, s: Complex, rhs: Terms) -> tuple[Complex, Real]:
        """Return ``M(s)^-1 rhs(s)`` as (K, m, n), and an estimate of its relative error."""
        x, first_correction, errors = self.function.solve(s, evaluate_columns(rhs, s))
        if not self.singular:
            return x, errors
        # Rounding in a singular E makes huge poles that are not there. The reduced form is free
        # of them, but is poor at small s, so each point takes the better of the two.
        doubtful = np.flatnonzero(~(first_correction < _WELL_CONDITIONED))
        if doubtful.size:
            points = s[doubtful]
            direct = Solution(x[doubtful], first_correction[doubtful], errors[doubtful])
            reduced_rhs = evaluate_columns(reduce_terms(self.at_infinity, rhs), points)
            reduced = self._for_large_s.solve(points, reduced_rhs)
            better = self._prefers_reduced(points, rhs, direct=direct, reduced=reduced)
            x[doubtful[better]] = reduced.x[better]
            errors[doubtful[better]] = reduced.error[better]
        return x, errors

    def _prefers_reduced(
        self, s: Complex, rhs: Terms, *, direct: Solution, reduced: Solution
    ) -> Mask:
        """Tell at which points the solution from the reduced form is the more trustworthy."""
        direct_error = np.nan_to_num(direct.first_correction, nan=np.inf)
        less_sensitive = 10 * reduced.first_correction < direct_error

        # The reduced form can also be insensitive and wrong, near s = 0, where it loses equations.
        difference = np.abs(reduced.x - direct.x)
        allowed = 30 * direct.first_correction * np.abs(direct.x).max(axis=(1, 2))
        is_reliable = direct.first_correction < _RELIABLE_CORRECTION
        contradicted = is_reliable & (difference.max(axis=(1, 2)) > allowed)
        better = less_sensitive & ~contradicted

        # Refinement cannot undo the rounding of rhs(s), which leaks into the constraints. Where
        # that explains the whole difference, the direct solution is the one at fault.
        rest = np.flatnonzero(~better)
        if rest.size:
            leak = self._effect_of_rounding(s[rest], rhs) + EPS * np.abs(direct.x[rest])
            better[rest] = (difference[rest] <= 4 * leak).all(axis=(1, 2))
        return np.asarray(better & (s != 0))

    def _effect_of_rounding(self, s: Complex, rhs: Terms) -> Real:
        """Estimate how far the rounding of ``rhs(s)`` moves each entry of the solution."""
        magnitudes = {power: np.abs(matrix) for power, matrix in rhs.items()}
        noise = EPS * evaluate_columns(magnitudes, np.abs(s).astype(complex))
        phases = np.exp(9j * generic_numbers(_PERTURBATIONS * self.n))
        perturbations = noise[:, None] * phases.reshape(_PERTURBATIONS, 1, self.n)
        changes = self.function.solve(s, perturbations.reshape(len(s), -1, self.n), refine=False).x
        return np.asarray(np.abs(changes).reshape(perturbations.shape).max(axis=1))

    def cancellation_error(self, s: Complex, rhs: Terms) -> Real:
        """Estimate the error of `solve` from rounding two powers of s that nearly cancel."""
        sensitivity = self.function.solve(s, evaluate_columns(rhs, s)).first_correction
        error_of_difference = EPS / (self.order_gap * np.abs(np.log(s)))
        return np.asarray(np.fmin(sensitivity, error_of_difference))

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M(exp(w))``, its derivative in w and its condition.

        With a singular E, the elimination of M(s) can lose every digit far from the typical s,
        though the condition that it reports is small. The reduced forms tend to the identity, so
        each comes first on its own side, wherever it is well conditioned.
        """
        if not self.singular:
            return self._by_least_cancellation(w)
        value, slope = np.zeros((2, len(w)), complex)
        condition = np.full(len(w), np.inf)
        is_small = w.real < self._log_typical_s
        for at_zero, side in (False, ~is_small), (True, is_small):
            if side.any() and self._reduction(at_zero).error <= _ACCURATE_PIVOT:
                value[side], slope[side], condition[side] = self._by_reduced_form(w[side], at_zero)
        rest = ~(condition < _CANCELLING_DETERMINANT)
        if rest.any():
            value[rest], slope[rest], condition[rest] = self._by_least_cancellation(w[rest])
        return value, slope, condition

    @cached_property
    def _log_typical_s(self) -> float:
        """The log abs(s) at which the terms of E and of A are most alike in size."""
        _, _, log2_rate = balance_exponents(self.E, self.A, self.order)
        return float(log2_rate * math.log(2))

    def _reduction(self, at_zero: bool) -> Reduction:
        return self.at_zero if at_zero else self.at_infinity

    def _by_least_cancellation(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Do as `log_determinant`: by M(s), or by a reduced form where E or A makes that cancel."""
        value, slope, condition = self.function.log_determinant(w)
        # With E = I, the form for large s is M(s) itself.
        for at_zero in (True,) if self.standard else (False, True):
            doubtful = np.flatnonzero(~(condition < _CANCELLING_DETERMINANT))
            if not doubtful.size:
                break
            its_value, its_slope, its_condition = self._by_reduced_form(w[doubtful], at_zero)
            better = 100 * its_condition < np.nan_to_num(condition[doubtful], nan=np.inf)
            value[doubtful[better]] = its_value[better]
            slope[doubtful[better]] = its_slope[better]
            condition[doubtful[better]] = its_condition[better]
        return value, slope, condition

    def _by_reduced_form(self, w: Complex, at_zero: bool) -> tuple[Complex, Complex, Real]:
        """Do as `log_determinant`, by dividing ``det(L M)`` by ``det L``."""
        reduction = self._reduction(at_zero)
        matrix = self._for_small_s if at_zero else self._for_large_s
        value, slope, condition = matrix.log_determinant(w)
        # det L(s) is det L(1) times this power of s.
        power = reduction.column_powers.sum() - reduction.degree
        sign, log_size = np.linalg.slogdet(sum(reduction.left.values(), np.zeros(self.A.shape)))
        return value - power * w - log_size - np.log(complex(sign)), slope - power, condition
