"""The transfer matrix of a discrete-time system, and the frequencies at which to show it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.discrete.dc_gain import gain_at_one
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import coefficients
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._numerics.tolerances import product
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.power_sums import powers_of
from fracore._resolvent.transfer_values import (
    NEARBY,
    SINGULAR,
    TransferValues,
    checked,
    solve_for_outputs,
    values_or_limits,
)

# The default angles are logarithmic up to 10 to this power, and even from there on.
_FIRST_EVEN_DECADE = -1
_ANGLES_IN_A_DECADE = 50
_EVEN_ANGLES = 500
# They start where angle^order is this many decades below the smallest eigenvalue, but not below 10
# to the second power.
_DECADES_OF_MARGIN = 1.5
_LOWEST_DECADE = -12
# An eigenvalue up to this size counts as zero, and has no corner.
_ZERO_EIGENVALUE = 1e-14
# Until the last power of 1 / z in a finite memory is this large, z counts as on the unit circle.
_HARMLESS_GROWTH = 2.0


def long_polynomial(values: Real, q: Complex) -> Complex:
    """Return ``sum_j values[j] q^j``, with most of the work in one matrix product.

    That is the method of Paterson and Stockmeyer: Horner's rule in ``q^size``, whose coefficients
    are polynomials of `size` terms.
    """
    size = math.isqrt(len(values)) + 1
    table = np.pad(values, (0, -len(values) % size)).reshape(-1, size)
    out = np.empty_like(q)
    for part in _kernels.pieces(len(q), operations_each=len(values) + 200 * size):
        powers = np.vander(q[part], size + 1, increasing=True).T
        sums = table @ powers[:-1].real + 1j * (table @ powers[:-1].imag)
        out[part] = polyval(powers[-1], sums, tensor=False)
    return out


class _Symbol(NamedTuple):
    """The `values` of a difference at some points, and the `rounding` that cancellation adds."""

    values: Complex
    rounding: Real | float = 0.0


def _difference_symbol(
    equations: DifferenceEquations, state: int, *, z: Complex, z_minus_one: Complex
) -> _Symbol:
    """Return z times the transform of one state's difference."""
    order = float(equations.order[state])
    last = float(equations.last_lags[state])
    if last == 0:
        return _Symbol(z)
    if last == 1:
        return _Symbol(z_minus_one + (1 - order))
    # The transform of a first difference. It is negative on the cut, 0 < z < 1, where clearing the
    # sign of a zero imaginary part takes the values from above.
    s = z_minus_one / z
    s.imag[s.imag == 0] = 0.0
    if not equations.truncated[state]:
        power = np.abs(s) ** order * np.exp(1j * order * np.angle(s))
        # A negative order is infinite at z = 1, where `values_at` takes the limit instead.
        power[z_minus_one == 0] = 0
        return _Symbol(np.where((z == 0) & (order < 1), 0, z * power))
    if order <= -1:
        return _Symbol(z * _truncated_sum(order, int(last), q=1 / z, s=s))
    difference = _truncated_difference(equations, state, q=1 / z, s=s)
    return _Symbol(z * difference.values, np.abs(z) * difference.rounding)


def _truncated_difference(
    equations: DifferenceEquations, state: int, *, q: Complex, s: Complex
) -> _Symbol:
    """Return ``Σ_(j <= last) c_j q^j`` for a state of an order above -1, with s = 1 - q.

    Near q = 1 the terms cancel, so whole differences are split off as in the recurrence. Where the
    powers of q grow, that makes the last terms cancel instead. There each point splits off the
    number of differences that gives it the smallest terms.
    """
    order, last = float(equations.order[state]), int(equations.last_lags[state])
    boundary = equations.boundary_weights(state)
    depths = np.full(len(q), len(boundary))
    rounding = np.zeros(len(q))

    def terms(depth: int) -> tuple[Real, Real]:
        return coefficients(order - depth, last - depth + 1), boundary[:depth]

    grows = np.abs(q) ** last > _HARMLESS_GROWTH
    if len(boundary) and grows.any():
        q_size, s_size = np.abs([q[grows], s[grows]]).astype(complex)
        sizes = np.empty((len(boundary) + 1, len(q_size)))
        for depth, size in enumerate(sizes):
            size[:] = _sum_by_parts(*map(np.abs, terms(depth)), q=q_size, s=s_size).real
        sizes[np.isnan(sizes)] = np.inf
        depths[grows] = sizes.argmin(axis=0)
        rounding[grows] = EPS * sizes.min(axis=0)

    values = np.empty_like(q)
    for depth in np.unique(depths).tolist():
        chosen = depths == depth
        values[chosen] = _sum_by_parts(*terms(depth), q=q[chosen], s=s[chosen])
    return _Symbol(values, rounding)


def _sum_by_parts(remaining: Real, boundary: Real, *, q: Complex, s: Complex) -> Complex:
    """Return ``s^d Σ remaining[j] q^j + Σ boundary[l] s^l q^(last-l)``, with d boundary terms."""
    last = len(remaining) + len(boundary) - 1
    total = long_polynomial(remaining, q)
    for level in reversed(range(len(boundary))):
        total = total * s + boundary[level] * q ** (last - level)
    return total


def _truncated_sum(order: float, last: int, *, q: Complex, s: Complex) -> Complex:
    """Return ``d_order(q) = Σ_(j <= last) c_j q^j`` for an order of -1 or below, with s = 1 - q.

    The terms grow, and cancel unless q is near 1. Elsewhere the order is raised by whole steps,
    with ``s d_a(q) = d_(a+1)(q) - c_last(a) q^(last+1)``.
    """
    sums = math.floor(-order)
    total = long_polynomial(coefficients(order + sums, last + 1), q)
    for level in reversed(range(sums)):
        total = (total - coefficients(order + level, last + 1)[-1] * q ** (last + 1)) / s
    is_near_one = np.abs(s) * last <= sums
    total[is_near_one] = long_polynomial(coefficients(order, last + 1), q[is_near_one])
    return total


class _TransferMatrix:
    """``C (z E diag(Δ(z)) - Σ A[r] z^-r)^-1 Σ B[r] z^-r``, in the balanced units of the states."""

    def __init__(self, equations: DifferenceEquations, C: Real) -> None:
        if equations.weierstrass:
            C = product(C, equations.weierstrass.Q)
            equations = equations.stepped
        self._equations = equations
        state_scales = equations.scales.states
        self._C = C * state_scales

        # States with the same order and memory share a symbol, and one of them stands for all.
        keys = np.column_stack([equations.order, equations.last_lags])
        _, self._representatives, kinds = np.unique(
            keys, axis=0, return_index=True, return_inverse=True
        )
        has_symbol = kinds.ravel() == np.arange(len(self._representatives))[:, None, None]
        by_symbol = equations.E * has_symbol
        self._state_lags = _lags_in_use(equations.A)
        self._input_lags = _lags_in_use(equations.B)
        matrices = np.concatenate([by_symbol, -equations.A[self._state_lags]])
        self._matrix = CharacteristicMatrix.of_matrices(matrices * state_scales)

    def solve(self, z: Complex, z_minus_one: Complex) -> TransferValues:
        """Return the values by solving with M, which may be singular."""
        equations = self._equations
        symbols = [
            _difference_symbol(equations, i, z=z, z_minus_one=z_minus_one)
            for i in self._representatives
        ]
        delay_factors = powers_of(1 / z, self._state_lags.astype(float))
        factors = np.column_stack([*(symbol.values for symbol in symbols), delay_factors])
        input_factors = powers_of(1 / z, self._input_lags.astype(float))
        finite = np.isfinite(factors).all(axis=1) & np.isfinite(input_factors).all(axis=1)
        if not finite.all():
            raise DivergenceError(
                f"at z = {z[np.argmin(finite)]}, the powers of 1 / z in the equations are "
                "infinite or overflow double precision"
            )
        B = equations.B[0].astype(complex)
        if len(self._input_lags) > 1:
            check_memory(2.0 * len(z) * B.size, "the transfer matrix")
            B = np.tensordot(input_factors, equations.B[self._input_lags], 1)
        found = solve_for_outputs(self._matrix, factors, B=B, C=self._C, sensitive=True)
        rounding = np.zeros(factors.shape)
        for k, symbol in enumerate(symbols):
            rounding[:, k] = symbol.rounding
        if (rounding > TRANSFER_VALUE.promised * np.abs(factors)).any():
            self._add_sensitivity(found, factors + rounding, B)
        return found

    def _add_sensitivity(self, found: TransferValues, perturbed: Complex, B: Complex) -> None:
        """Raise the sensitivity of some values to the change that `perturbed` factors make."""
        other = solve_for_outputs(self._matrix, perturbed, B=B, C=self._C, sensitive=False)
        changes = np.abs(other.values - found.values).max(axis=(1, 2), initial=0.0)
        sizes = np.abs(found.values).max(axis=(1, 2), initial=0.0)
        # Digits that were lost in a sum do not make the point a pole.
        shares = np.minimum(changes / sizes, SINGULAR / 2)
        np.fmax(found.sensitivity, shares, out=found.sensitivity)


def _lags_in_use(matrices: Real) -> Indices:
    """Return 0, and the other r whose matrix is not zero."""
    return np.append(0, np.flatnonzero(matrices[1:].any(axis=(1, 2))) + 1)


@without_float_warnings
def values_at(
    equations: DifferenceEquations, C: Real, *, z: Complex, z_minus_one: Complex
) -> Complex:
    """Return ``G(z) - D`` as (p, m, K), inf at a pole. `z_minus_one` keeps its digits near 1."""
    if not (equations.n and equations.m):
        return np.zeros((len(C), equations.m, len(z)), complex)
    matrix = _TransferMatrix(equations, C)

    def evaluate(points: Complex) -> TransferValues:
        z, z_minus_one = points.T
        found = matrix.solve(z, z_minus_one)
        if not z_minus_one.all():
            found.set_limit(z_minus_one == 0, gain_at_one(equations, C))
        return found

    def steps_off(points: Complex) -> Complex:
        # The branch points are z = 0 and z = 1.
        to_branch_point = np.abs(points).min(axis=1, keepdims=True)
        return np.asarray(NEARBY * np.where(to_branch_point > 0, to_branch_point, 1.0), complex)

    points = np.column_stack([z, z_minus_one])
    values, errors = values_or_limits(evaluate, points, steps_off)
    return checked(values, errors, TRANSFER_VALUE, describe=lambda k: f"z = {z[k]}")


@without_float_warnings
def default_angles(equations: DifferenceEquations) -> Real:
    """Return values of ``omega dt`` from below the slowest corner up to pi."""
    order = equations.order
    sizes = _eigenvalue_sizes(equations)
    # An eigenvalue has its corner where angle^order equals its size. With a negative order it is
    # the large ones whose corners are low.
    if (order < 0).any():
        sizes = np.append(sizes, 1 / sizes[sizes < 1 / _ZERO_EIGENVALUE])
    log_eigenvalue = math.log10(sizes.min(initial=1.0))
    log_angle = (log_eigenvalue - _DECADES_OF_MARGIN) / np.abs(order[order != 0]).min(initial=1.0)
    low = math.floor(max(log_angle, _LOWEST_DECADE))
    count = _ANGLES_IN_A_DECADE * (_FIRST_EVEN_DECADE - low)
    logarithmic = np.logspace(low, _FIRST_EVEN_DECADE, count, endpoint=False)
    even = np.linspace(10.0**_FIRST_EVEN_DECADE, math.pi, _EVEN_ANGLES)
    return np.concatenate([logarithmic, even])


def _eigenvalue_sizes(equations: DifferenceEquations) -> Real:
    """Return the sizes of the eigenvalues of ``(Σ A[r], E)`` that are not zero."""
    from scipy.linalg import eigvals

    rows, columns = equations.scales
    # Order 0 is order 1 with A - E in place of A.
    total = equations.A.sum(axis=0) - equations.E * (equations.order == 0)
    A = rows[:, None] * total * columns
    E = rows[:, None] * equations.E * columns
    if not (equations.n and np.isfinite([A, E]).all()):
        return np.zeros(0)
    sizes = np.abs(eigvals(A, E))
    return np.asarray(sizes[sizes > _ZERO_EIGENVALUE])
