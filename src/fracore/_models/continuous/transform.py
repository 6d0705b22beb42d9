"""Laplace transforms of the form ``C M(s)^-1 B(s)``: every response is the inverse of one."""

from dataclasses import dataclass, replace

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Real
from fracore._laplace.exponential_sum import PoleModes
from fracore._laplace.transform import LaplaceTransform
from fracore._models.continuous.modal import by_eigenvalues
from fracore._numerics.power_series import PowerSeries, ShortTimeSeries
from fracore._numerics.schur_basis import SENSITIVE, eigenvalue_sensitivity
from fracore._numerics.sparsity import diagonal_blocks
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles
from fracore._resolvent.power_sums import Terms, by_column_power, collect, evaluate_columns
from fracore._resolvent.series import leading_terms
from fracore._resolvent.short_times import short_time_series
from fracore._resolvent.simple_poles import SimplePole

# A plateau is subtracted only if the solve for it is this accurate.
_FULL_PRECISION = 1e-12
# F is tested for a plateau at these multiples of a point, a decade apart. An entry is flat if it
# changes by less than the first share, and F falls gently if it keeps the second.
_PLATEAU_PROBES = np.array([1, 10 + 3j])
_FLAT_CHANGE = 0.5
_GENTLE_FALL = 1e-2


@dataclass(frozen=True)
class PencilTransform(LaplaceTransform):
    """``F(s) = C M(s)^-1 B(s)``, where M is a pencil and B(s) a sum of powers of s.

    `LaplaceTransform` documents the members that it declares.
    """

    poles: Poles
    C: Real
    B: Terms

    @property
    def pencil(self) -> Pencil:
        """M(s)."""
        return self.poles.pencil

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.C), next(iter(self.B.values())).shape[1]

    def evaluate(self, s: Complex) -> tuple[Complex, Real]:
        """Return F at K points as (K, p, m), and the relative error of each solve."""
        p, m = self.shape
        n = self.pencil.n
        check_memory(6.0 * len(s) * p * m, "the transform")
        values = np.zeros((len(s), p, m), complex)
        errors = np.zeros(len(s))
        if not self.vanishes:
            for part in _kernels.pieces(len(s), 100 * n * m):
                x, errors[part] = self.pencil.solve(s[part], self.B)
                outputs = x.reshape(-1, n) @ self.C.T
                values[part] = outputs.reshape(-1, m, p).transpose(0, 2, 1)
        return values, errors

    @property
    def pole_locations(self) -> Complex:
        """The poles of the pencil, whether F has them or not."""
        return self.poles.locations

    def series_at_infinity(self, up_to: float, *, for_limit: bool = False) -> PowerSeries:
        """Return the terms ``s^-e`` with e at most `up_to`."""
        return self._series(up_to, at_zero=False, for_limit=for_limit)

    def series_at_zero(self, up_to: float, *, for_limit: bool = False) -> PowerSeries:
        """Return the terms ``s^e`` with e at most `up_to`."""
        return self._series(up_to, at_zero=True, for_limit=for_limit)

    def _series(self, up_to: float, *, at_zero: bool, for_limit: bool) -> PowerSeries:
        if self.vanishes:
            return PowerSeries.zero(self.shape)
        return leading_terms(
            self.pencil, self.C, self.B, up_to=up_to, at_zero=at_zero, for_limit=for_limit
        )

    def integrated(self) -> "PencilTransform":
        """Return ``F(s) / s``."""
        return replace(self, B={power - 1: matrix for power, matrix in self.B.items()})

    def residues(self, indices: Indices) -> list[PoleModes | None]:
        """Return the modes of some simple poles, from the null vectors of M."""
        poles = self.poles.simple(indices)
        return [self._residue(pole) if pole.converged else None for pole in poles]

    def _residue(self, pole: SimplePole) -> PoleModes:
        B_transposed = evaluate_columns(self.B, np.array([pole.location]))[0]
        residue = np.outer(self.C @ pole.right, B_transposed @ pole.left)
        magnitudes = np.outer(
            np.abs(self.C) @ np.abs(pole.right), np.abs(B_transposed) @ np.abs(pole.left)
        )
        residue[np.abs(residue) < 2 * EPS * magnitudes] = 0
        return PoleModes.of_simple_pole(pole.location, residue, EPS * magnitudes)

    @property
    def vanishes(self) -> bool:
        """Whether C or B is zero."""
        return not (np.count_nonzero(self.C) and any(map(np.count_nonzero, self.B.values())))

    @property
    def may_be_improper(self) -> bool:
        """Whether E is singular."""
        return self.pencil.singular

    def short_time_series(
        self, first: float, last: float, *, lenient: bool = False
    ) -> ShortTimeSeries | None:
        """Return the series for the earliest times, as `short_times.short_time_series` does."""
        return short_time_series(
            self.pencil, self.C, self.B, first=first, last=last, lenient=lenient
        )

    def closed_form(self, times: Real) -> Real | None:
        """Return the inverse as a sum of Mittag-Leffler functions, if quick and accurate."""
        return by_eigenvalues(self.pencil, self.C, self.B, times=times)

    @property
    def _is_impulse_response(self) -> bool:
        """Whether B(s) is the transform of an impulse and its derivative, with no branch point."""
        return self.B.keys() <= {0.0, 1.0}

    @property
    def abscissa(self) -> float:
        """The largest real part of any singularity."""
        return self.poles.abscissa if self._is_impulse_response else 0.0

    def without_plateau(self, point: float) -> "PencilTransform | None":
        """Return `minus_value_at`, if F changes little over the decade beyond a point."""
        if not self._is_impulse_response:
            return None
        near, far = self.evaluate(point * _PLATEAU_PROBES)[0]
        some_entry_is_flat = (np.abs(far - near) < _FLAT_CHANGE * np.abs(near)).any()
        # Taken from an F that falls steeply, a constant would be far larger than the response.
        falls_gently = np.abs(far).max() > _GENTLE_FALL * np.abs(near).max()
        return self.minus_value_at(point) if some_entry_is_flat and falls_gently else None

    def minus_value_at(self, point: float) -> "PencilTransform | None":
        """Return F with ``M(point)^-1`` taken from ``M(s)^-1``, in a form that does not cancel.

        It is None if that inverse cannot be found to full precision.
        """
        pencil = self.pencil
        terms = []
        E_by_order = by_column_power(pencil.E, pencil.order)
        for power, B in self.B.items():
            solution, error = pencil.solve(np.array([point], complex), {0.0: B})
            if not error[0] < _FULL_PRECISION:
                return None
            # M(s)^-1 B - x = M(s)^-1 (B - M(s) x) for any x, so the rounding of x does no harm.
            x = solution[0].real.T
            terms.append((power, _product_plus(pencil.A, x, B)))
            terms += [(power + order, -_product_plus(E, x, 0 * B)) for order, E in E_by_order]
        return replace(self, B=collect(terms))

    def is_ill_conditioned(self, horizon: float) -> bool:
        """Tell whether the slowest motion up to a horizon greatly magnifies the rounding of A."""
        return eigenvalue_sensitivity(self.pencil.A, self.pencil.order, horizon) > SENSITIVE

    def better_conditioned_forms(self) -> "tuple[PencilTransform, PencilTransform] | None":
        """Return F in two Schur bases."""
        forms = [
            PencilTransform(
                poles,
                basis.outward(self.C),
                {power: basis.inward(B) for power, B in self.B.items()},
            )
            for basis, poles in self.poles.in_schur_bases
        ]
        return (forms[0], forms[1]) if forms else None

    @property
    def argument_condition(self) -> float:
        """Rounding ``s^order`` is like changing s by eps / order."""
        return float(1 / min(self.pencil.order.min(), 1))

    def is_structurally_zero(self) -> bool:
        """Tell whether zeros in the matrices keep every input from every output."""
        pattern = (self.pencil.E != 0) | (self.pencil.A != 0)
        blocks = diagonal_blocks(pattern)
        if not blocks:
            return False
        driven_rows = np.any([matrix.any(axis=1) for matrix in self.B.values()], axis=0)
        # A block of states is reached if an input or a reached state appears in its equations.
        reached = np.zeros(len(pattern), bool)
        while True:
            count = reached.sum()
            for rows, columns in blocks:
                if driven_rows[rows].any() or pattern[rows][:, reached].any():
                    reached[columns] = True
            if reached.sum() == count:
                return not self.C[:, reached].any()

    def term_magnitudes(self, s: Complex) -> tuple[Real, Real]:
        """Return, for each point, the size of the terms that F sums, and of C times any state."""
        states = np.abs(self.pencil.solve(s, self.B)[0])
        rows_of_C = np.broadcast_to(self.C.astype(complex), (len(s), *self.C.shape))
        adjoints = self.pencil.function.transposed().solve(s, rows_of_C, refine=False).x
        # F is both C (M^-1 B) and (C M^-1) B, and either product may cancel.
        at_outputs = states @ np.abs(self.C).T
        at_inputs = np.abs(evaluate_columns(self.B, s)) @ np.abs(adjoints).swapaxes(1, 2)
        largest_state = states.max(axis=(1, 2))
        return (at_outputs + at_inputs).max(axis=(1, 2)), largest_state * np.abs(self.C).max()


def _product_plus(matrix: Real, x: Real, offset: Real) -> Real:
    """Return ``matrix @ x + offset``, with no error from cancellation."""
    n, m = x.shape
    has_no_sums = not offset.any() and np.count_nonzero(matrix, axis=1).max(initial=0) <= 1
    if has_no_sums:
        return np.asarray(matrix @ x)
    # That is [matrix, offset] times [x; I].
    augmented = np.zeros((1, n + m, n + m))
    augmented[0, :n] = np.hstack([matrix, offset])
    columns = np.hstack([x.T, np.eye(m)]).astype(complex, order="C")
    constant = CharacteristicMatrix.of_matrices(augmented)
    return constant.multiply(np.ones((m, 1), complex), columns).real[:, :n].T


def initial_terms(E: Real, order: Real, starts: list[Real], caputo: bool) -> Terms:
    """Return the B(s) of initial conditions. ``starts[j]`` is (n, m), the j-th of each state."""
    if not caputo:
        return {float(j): E @ start for j, start in enumerate(starts)}
    terms = collect(
        (power, part @ start)
        for j, start in enumerate(starts)
        for power, part in by_column_power(E, order - 1 - j)
    )
    # A system without states has no terms, but B(s) must still have a shape.
    return terms or {0.0: starts[0]}
