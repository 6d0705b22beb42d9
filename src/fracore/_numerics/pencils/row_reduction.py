"""Row reduction of ``M(s) = E diag(s^order) - A`` at infinity and at zero, for any orders."""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import IrregularPencilError
from fracore._numerics.balancing import balance_exponents, relative_scales
from fracore._numerics.elimination.dense import undecidable
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.tableau import Powers, Tableau, by_power
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore._numerics.tolerances import without_noise

# LAPACK's error bound is pessimistic. Beyond this condition it would clear true entries.
_QUICK_CONDITION = 1e5
# Where det M is tried: log2 of s^max(order), from the typical value.
_SAMPLES = (0.37, -3.3, 3.7, -10.1, 10.3, -20.7, 20.9, -31.1, 31.3, -45.7, 45.9, -70.1, 70.3)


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
    """Checked float64 matrices E and A, with their merged orders and their balance."""

    def __init__(self, E: Real, A: Real, order: Real | float, tol: float) -> None:
        self.E, self.A, self.n, self.tol = E, A, len(A), tol
        orders = np.full(self.n, order, dtype=float)
        self.powers = Powers(orders)
        self.order = self.powers.merge_all(orders)
        self.row_exponents, self.column_exponents, self.log_rate = balance_exponents(
            E, A, self.order
        )

    def weights(self, column_powers: Real | float = 0.0) -> Real:
        """Return the balancing scales for the columns of the coefficient of ``diag(s^c)``."""
        return relative_scales(self.column_exponents + self.log_rate * column_powers)

    @without_float_warnings
    def is_regular(self) -> bool:
        """Look for an s at which M(s) is nonsingular beyond doubt."""
        if self.n == 0:
            return True
        weights, top = self.weights(), self.order.max()
        E, A = self.E * weights, self.A * weights
        for sample in _SAMPLES:
            exponents = self.order * (self.log_rate + sample / top)
            scaled = E * np.exp2(exponents.clip(-900, 900))
            # Powers of several orders cancel only as well as their exponents are rounded.
            slack = 1 + np.abs(exponents) * (4 * EPS / self.tol) * (self.order.min() < top)
            if well_conditioned_inverse(
                scaled - A, np.abs(scaled) * slack + np.abs(A), 2 / self.tol
            ):
                return True
        return any(well_conditioned_inverse(part, np.abs(part), 2 / self.tol) for part in (E, A))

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
        found = well_conditioned_inverse(
            scaled, np.abs(scaled), min(_QUICK_CONDITION, 1e-3 / self.tol)
        )
        if found is None:
            return None
        inverse, growth = found
        # The bounds are for the worst case, which the errors of the data are far from reaching.
        level = self.tol / 8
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
    return _reduce(BalancedPencil(E, A, order, tol), 1)


def reduce_at_zero(E: Real, A: Real, order: Real | float, *, tol: float = DEFAULT_TOL) -> Reduction:
    """Reduce M(s) for s -> 0. c is 0, but the order where the column of A is zero."""
    return _reduce(BalancedPencil(E, A, order, tol), -1)


@without_float_warnings
def _reduce(pencil: BalancedPencil, sign: int) -> Reduction:
    """Reduce M(s) as ``s^sign`` goes to infinity."""
    n, order = pencil.n, pencil.order
    major, minor = (pencil.E, -pencil.A)[::sign]
    # A column without its major part leads with the other one, which saves a round.
    whole = major.any(axis=0)
    H, T = np.where(whole, major, minor), minor * whole
    column_powers = order * (whole if sign > 0 else ~whole)
    weights = pencil.weights(column_powers)

    quick = pencil.solve_quickly(H, np.hstack([T, np.eye(n)]), weights)
    if quick is not None:
        solution, error = quick
        tail = by_power(solution[:, :n], -order, np.arange(n), n)
        left, shifts = {0.0: solution[:, n:]}, []
    else:
        pencil.check_regular()
        arithmetic = StochasticArithmetic(pencil.tol)
        tableau = Tableau(H, T, order * whole, np.eye(n), pencil.powers, arithmetic)
        tableau.shuffle(weights)
        tail, left, error = tableau.terms(0, n), tableau.terms(n, n), arithmetic.pivot_error
        shifts = [-sign * shift for shifts in tableau.rounds for shift in shifts]
    check_range(*tail.values(), *left.values())
    # L is nonsingular. Pivots that are barely above the noise can leave a row without a digit.
    if n and not (left and np.any(list(left.values()), axis=(0, 2)).all()):
        raise undecidable()

    degree = math.fsum([*column_powers.tolist(), *shifts])
    return Reduction(
        left={sign * power + 0.0: left[power] for power in list(left)[::sign]},
        gaps={-level: 0.0 - tail[level] for level in reversed(tail)},
        column_powers=column_powers,
        degree=pencil.powers.merge(degree) if degree > n * pencil.powers.resolution else 0.0,
        error=error,
    )
