"""Row reduction of ``M(s) = E diag(s^order) - A`` at infinity and at zero, for any orders.

A polynomial matrix is row reduced if the leading coefficients of its rows form a nonsingular
matrix. Here the powers are real. If the leading matrix of M is well conditioned, one solve by
LAPACK does it. Otherwise the shuffle algorithm does, in `power_rows`.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import IrregularPencilError
from fracore._numerics.balancing import balance_exponents, relative_scales
from fracore._numerics.elimination.dense import undecidable
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.power_rows import PowerRows, Powers, by_power
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore._numerics.tolerances import without_noise

# LAPACK's error bound is pessimistic. Beyond this condition it would clear true entries.
_QUICK_CONDITION = 1e5
# Nor is LAPACK used if the uncertainty of the data could change the solution by this share.
_QUICK_UNCERTAINTY = 1e-3
# Its bounds are for the worst case, which the errors of the data are far from reaching. An entry
# of the solution is cleared only below this share of its bound.
_SHARE_OF_BOUND = 1 / 8
# Where det M is tried: log2 of s^max(order), from the typical value.
_TRIAL_POINTS = (0.37, -3.3, 3.7, -10.1, 10.3, -20.7, 20.9, -31.1, 31.3, -45.7, 45.9, -70.1, 70.3)
# Keeps the powers of s at those points within the range of doubles.
_LARGEST_EXPONENT = 900
# The relative rounding error of the exponent of such a power.
_EXPONENT_ROUNDING = 4 * EPS


@dataclass(frozen=True, eq=False)
class Reduction:
    """``L(s) M(s) = (I - sum_g G_g s^-g) diag(s^c)`` at infinity; at zero, with ``s^+g``.

    `left` maps powers of s to the matrices of L(s). They are at least 0 at infinity and at
    most 0 at zero, and det L is a single power. `gaps` maps each g > 0 to G_g. Both ascend and
    hold no zero matrix. `column_powers` is c. In the limit det M is like ``s^degree``.
    `error` estimates the relative rounding error of the least certain pivot.
    """

    left: dict[float, Real]
    gaps: dict[float, Real]
    column_powers: Real
    degree: float
    error: float


class BalancedPencil:
    """Checked float64 matrices E and A, with their merged orders and their balance.

    `row_exponents`, `column_exponents` and `log_rate` are what `balance_exponents` returns.
    `tol` is the relative uncertainty of the entries.
    """

    def __init__(self, E: Real, A: Real, order: Real | float, tol: float) -> None:
        self.E, self.A = E, A
        self.n = len(A)
        self.tol = tol
        orders = np.full(self.n, order, dtype=float)
        self.powers = Powers(orders)
        self.order = self.powers.merge_all(orders)
        balance = balance_exponents(E, A, self.order)
        self.row_exponents, self.column_exponents, self.log_rate = balance

    def weights(self, column_powers: Real | float = 0.0) -> Real:
        """Return the balancing scales for the columns of the coefficient of ``diag(s^c)``."""
        return relative_scales(self.column_exponents + self.log_rate * column_powers)

    @without_float_warnings
    def is_regular(self) -> bool:
        """Look for an s at which M(s) stays nonsingular if its entries change by `tol`."""
        if self.n == 0:
            return True
        weights = self.weights()
        E, A = self.E * weights, self.A * weights
        limit = 2 / self.tol
        highest_order = self.order.max()
        # Powers of several orders cancel only as well as their exponents are rounded.
        several_orders = self.order.min() < highest_order
        exponent_error = _EXPONENT_ROUNDING / self.tol if several_orders else 0.0
        for point in _TRIAL_POINTS:
            exponents = self.order * (self.log_rate + point / highest_order)
            scaled = E * np.exp2(exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            sizes = np.abs(scaled) * (1 + np.abs(exponents) * exponent_error) + np.abs(A)
            if well_conditioned_inverse(scaled - A, sizes, limit):
                return True
        # These stand for s = inf and s = 0.
        return any(well_conditioned_inverse(part, np.abs(part), limit) for part in (E, A))

    def check_regular(self) -> None:
        """Raise `IrregularPencilError` unless the pencil is regular."""
        if self.is_regular():
            return
        used = (self.E != 0) | (self.A != 0)
        if not used.any(axis=1).all():
            cause = f"row {np.argmin(used.any(axis=1))} of both E and A is zero"
        elif not used.any(axis=0).all():
            cause = f"state {np.argmin(used.any(axis=0))} appears in no equation"
        else:
            cause = (
                "some equations follow from the others, as with a loop of voltage sources or "
                "a cut set of current sources"
            )
        raise IrregularPencilError(
            "the pencil is irregular: det(E diag(s^order) - A) is zero for every s, so the "
            f"equations have no unique solution; {cause}"
        )

    @without_float_warnings
    def solve_quickly(self, H: Real, right: Real, weights: Real) -> tuple[Real, float] | None:
        """Return ``H^-1 right``, cleared of noise, and its error, if H is well conditioned."""
        if self.n == 0:
            return right.copy(), 0.0
        scaled = H * weights
        limit = min(_QUICK_CONDITION, _QUICK_UNCERTAINTY / self.tol)
        found = well_conditioned_inverse(scaled, np.abs(scaled), limit)
        if found is None:
            return None
        inverse, growth = found
        level = self.tol * _SHARE_OF_BOUND
        inverse = without_noise(inverse, growth @ np.abs(inverse), level)
        solution = inverse @ right
        bound = growth @ np.abs(solution) + np.abs(inverse) @ np.abs(right)
        if not np.isfinite(bound).all():
            return None
        solution = without_noise(solution, bound, level) * weights[:, None]
        return solution, EPS * float(growth.diagonal().max())


def reduce_at_infinity(
    E: Real, A: Real, order: Real | float, *, tol: float = DEFAULT_TOL
) -> Reduction:
    """Reduce M(s) for s -> inf. c is the order, but 0 where the column of E is zero."""
    return _reduce(BalancedPencil(E, A, order, tol=tol), sign=1)


def reduce_at_zero(E: Real, A: Real, order: Real | float, *, tol: float = DEFAULT_TOL) -> Reduction:
    """Reduce M(s) for s -> 0. c is 0, but the order where the column of A is zero."""
    return _reduce(BalancedPencil(E, A, order, tol=tol), sign=-1)


@without_float_warnings
def _reduce(pencil: BalancedPencil, *, sign: int) -> Reduction:
    """Reduce M(s) as ``v = s^sign`` goes to infinity."""
    n, order = pencil.n, pencil.order
    dominant, other = (pencil.E, -pencil.A) if sign > 0 else (-pencil.A, pencil.E)
    # M(s) is (H + T diag(v^-gaps)) diag(s^column_powers). A column without its dominant part
    # leads with the other one, which saves a round.
    has_dominant = dominant.any(axis=0)
    H = np.where(has_dominant, dominant, other)
    T = other * has_dominant
    leads_with_E = has_dominant if sign > 0 else ~has_dominant
    column_powers = np.where(leads_with_E, order, 0.0)
    weights = pencil.weights(column_powers)

    # `tail` and `left` map powers of v to what the row operations make of T and of the identity.
    quick = pencil.solve_quickly(H, np.hstack([T, np.eye(n)]), weights)
    if quick is not None:
        solution, error = quick
        tail = by_power(solution[:, :n], powers=-order, columns=np.arange(n), width=n)
        left = {0.0: solution[:, n:]}
        shifts = []
    else:
        pencil.check_regular()
        arithmetic = StochasticArithmetic(pencil.tol)
        gaps = np.where(has_dominant, order, 0.0)
        power_rows = PowerRows(H, T, gaps, X=np.eye(n), powers=pencil.powers, arithmetic=arithmetic)
        power_rows.shuffle(weights)
        tail, left = power_rows.terms(0, n), power_rows.terms(n, n)
        error = arithmetic.pivot_error
        shifts = [-sign * shift for each_round in power_rows.rounds for shift in each_round]
    check_range(*tail.values(), *left.values())
    # L is nonsingular. Pivots that are barely above the noise can leave a row without a digit.
    if n and _has_zero_row(left):
        raise undecidable()

    degree = math.fsum([*column_powers.tolist(), *shifts])
    is_positive = degree > n * pencil.powers.resolution
    ascending_in_s = list(left) if sign > 0 else reversed(left)
    # Sums with 0.0 turn -0.0 into 0.0.
    return Reduction(
        left={sign * power + 0.0: left[power] for power in ascending_in_s},
        gaps={-power: 0.0 - tail[power] for power in reversed(tail)},
        column_powers=column_powers,
        degree=pencil.powers.merge(degree) if is_positive else 0.0,
        error=error,
    )


def _has_zero_row(terms: dict[float, Real]) -> bool:
    """Tell whether some row is zero in the matrix of every power."""
    return not terms or not np.any(list(terms.values()), axis=(0, 2)).all()
