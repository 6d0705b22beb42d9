"""The transfer matrix of a discrete-time system, and its characteristic polynomial."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.continuous import frequency
from fracore._models.continuous.transform import PencilTransform
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import coefficients
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._numerics.generic import generic_numbers
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.tolerances import product, without_noise
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles
from fracore._resolvent.power_sums import powers_of
from fracore._resolvent.transfer_values import (
    NEARBY,
    TransferValues,
    checked,
    solve_for_outputs,
    values_or_limits,
)

_LARGEST_CHAIN = 200
_NUDGE = 2.0**-40


def long_polynomial(values: Real, q: Complex) -> Complex:
    """Return ``sum_j values[j] q^j``, with most of the work in one matrix product."""
    size = math.isqrt(len(values)) + 1
    table = np.pad(values, (0, -len(values) % size)).reshape(-1, size)
    out = np.empty_like(q)
    for part in _kernels.pieces(len(q), len(values) + 200 * size):
        powers = np.vander(q[part], size + 1, increasing=True).T
        sums = table @ powers[:-1].real + 1j * (table @ powers[:-1].imag)
        out[part] = polyval(powers[-1], sums, tensor=False)
    return out


def _difference_symbol(
    equations: DifferenceEquations, state: int, z: Complex, less_one: Complex
) -> Complex:
    """Return z times the transform of one state's difference."""
    order, last = float(equations.order[state]), float(equations.last_lags[state])
    if last <= 1:
        return z if last == 0 else less_one + (1 - order)
    # The transform of a whole difference. On the cut, 0 < z < 1, it takes its values from above.
    s = less_one / z
    s.imag[s.imag == 0] = 0.0
    if not equations.truncated[state]:
        power = np.abs(s) ** order * np.exp(1j * order * np.angle(s))
        return np.where((z == 0) & (order < 1), 0, z * power)
    # Whole differences are split off as in the recurrence, or the sum would cancel near z = 1.
    lag, depth = 1 / z, int(equations.depths[state])
    total = long_polynomial(coefficients(order - depth, int(last) - depth + 1), lag)
    for level, weight in reversed(list(enumerate(equations.edge(state)))):
        total = total * s + weight * lag ** (last - level)
    return np.asarray(z * total)


class _TransferMatrix:
    """``C (z E diag(Δ(z)) - Σ A[r] z^-r)^-1 Σ B[r] z^-r``, in the balanced units of the states."""

    def __init__(self, equations: DifferenceEquations, C: Real) -> None:
        if equations.split:
            C = product(C, equations.split.Q)
            equations = equations.working
        self._equations = equations
        _, state_scales = equations.scales
        self._C = C * state_scales

        # States with the same order and memory share a symbol, and one of them stands for all.
        keys = np.column_stack([equations.order, equations.last_lags])
        _, self._representatives, kinds = np.unique(
            keys, axis=0, return_index=True, return_inverse=True
        )
        by_symbol = equations.E * (kinds.ravel() == np.arange(kinds.max() + 1)[:, None, None])
        self._state_lags = _lags_in_use(equations.A)
        self._input_lags = _lags_in_use(equations.B)
        matrices = np.concatenate([by_symbol, -equations.A[self._state_lags]])
        self._matrix = CharacteristicMatrix.of_matrices(matrices * state_scales)

    def solve(self, z: Complex, less_one: Complex) -> TransferValues:
        """Return the values by solving with M, which may be singular."""
        equations = self._equations
        symbols = [_difference_symbol(equations, i, z, less_one) for i in self._representatives]
        factors = np.column_stack([*symbols, powers_of(1 / z, self._state_lags.astype(float))])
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
        return solve_for_outputs(self._matrix, factors, B=B, C=self._C, sensitive=True)


def _lags_in_use(matrices: Real) -> Indices:
    """Return 0, and the other r whose matrix is not zero."""
    return np.append(0, np.flatnonzero(matrices[1:].any(axis=(1, 2))) + 1)


@without_float_warnings
def values_at(equations: DifferenceEquations, C: Real, z: Complex, less_one: Complex) -> Complex:
    """Return ``G(z) - D`` as (p, m, K), inf at a pole. `less_one` is an accurate ``z - 1``."""
    if not equations.n * equations.m:
        return np.zeros((len(C), equations.m, len(z)), complex)
    matrix = _TransferMatrix(equations, C)

    def evaluate(points: Complex) -> TransferValues:
        z, less_one = points.T
        found = matrix.solve(z, less_one)
        if not less_one.all():
            found.set_limit(less_one == 0, gain_at_one(equations, C))
        return found

    def steps_off(points: Complex) -> Complex:
        to_branch_point = np.abs(points).min(axis=1, keepdims=True)
        return np.asarray(NEARBY * np.where(to_branch_point > 0, to_branch_point, 1.0), complex)

    values, errors = values_or_limits(evaluate, np.column_stack([z, less_one]), steps_off)
    return checked(values, errors, TRANSFER_VALUE, describe=lambda k: f"z = {z[k]}")


def _taylor(matrices: Real, count: int) -> tuple[Real, Real]:
    """Return the first terms of ``sum_r matrices[r] (1 - s)^(r+1)`` in s, and their sizes."""
    table = np.array([coefficients(r + 1.0, count) for r in range(len(matrices))]).T
    return np.tensordot(table, matrices, 1), np.tensordot(np.abs(table), np.abs(matrices), 1)


@without_float_warnings
def gain_at_one(equations: DifferenceEquations, C: Real) -> Real:
    """Return the limit of ``G(z) - D`` as z falls to 1, ±inf where it is unbounded."""
    n, cut = equations.n, equations.truncated
    if not n * equations.m:
        return np.zeros((len(C), equations.m))

    def terms(count: int) -> tuple[Real, Real, Real]:
        """Expand in ``s = 1 - 1 / z`` all but the differences that are powers of s."""
        A, sizes = _taylor(equations.A, count)
        for i in np.flatnonzero(cut):
            order, last = float(equations.order[i]), int(equations.last_lags[i])
            for k, c in enumerate(coefficients(order, min(count, last + 1))):
                term = (-1) ** k * c * coefficients(order - k - 1, last - k + 1)[-1]
                A[k, :, i] -= term * equations.E[:, i]
                sizes[k, :, i] += np.abs(term * equations.E[:, i])
        return without_noise(A, sizes), sizes, without_noise(*_taylor(equations.B, count))

    (A, sizes, B), E, order = terms(1), equations.E * ~cut, equations.order
    weights = equations.scales[1]
    if well_conditioned_inverse(A[0] * weights, sizes[0] * weights, 1e12):
        pencil = Pencil(np.zeros((n, n)), A[0], np.ones(n))
        return frequency.value_at_zero(PencilTransform(Poles(pencil), C, {0.0: B[0]}))

    # At a pole the limit is that of a continuous system in s, with states x, x, s x, s^2 x, ...
    degree = max(len(equations.A), int(equations.last_lags[cut].max(initial=0)))
    needed = 2 * math.ceil(np.maximum(order, 1).sum())
    degree = min(degree, needed, max(2, _LARGEST_CHAIN // n))
    A, _, B = terms(max(degree, min(len(equations.B), needed)) + 1)
    size = n * (degree + 1)
    big_E, big_A = np.zeros((size, size)), -np.eye(size)
    big_E[:n] = np.hstack([E, *-A[1 : degree + 1]])
    big_A[:n, :n], big_A[n : 2 * n, :n] = A[0], np.eye(n)
    big_E[2 * n :, n:-n] = -np.eye(size - 2 * n)
    pencil = Pencil(big_E, big_A, np.concatenate([order, np.ones(size - n)]))
    inputs = {float(k): np.pad(term, ((0, size - n), (0, 0))) for k, term in enumerate(B)}
    outputs = np.pad(C, ((0, 0), (0, size - n)))
    return frequency.value_at_zero(PencilTransform(Poles(pencil), outputs, inputs))


@without_float_warnings
def default_angles(equations: DifferenceEquations) -> Real:
    """Return values of ``omega dt`` from below the slowest corner up to pi."""
    from scipy.linalg import eigvals

    rows, columns = equations.scales
    A, E = (rows[:, None] * M * columns for M in (equations.A.sum(axis=0), equations.E))
    sizes = np.abs(eigvals(A, E)) if equations.n and np.isfinite([A, E]).all() else np.ones(0)
    slowest = min(sizes[sizes > 1e-14].min(initial=1.0), 1.0)
    low = math.floor(max((math.log10(slowest) - 1.5) / equations.order.min(initial=1.0), -12))
    upper = np.linspace(0.1, math.pi, 500)
    return np.concatenate([np.logspace(low, -1, 50 * (-1 - low), endpoint=False), upper])


@without_float_warnings
def characteristic_polynomial(equations: DifferenceEquations, degree: int) -> Real:
    """Return the coefficients of ``det M(q)``, ascending, for an M of that degree in q.

    Values on a circle give the coefficients by a Fourier transform, but only those whose terms are
    large on it. So circles are added until each coefficient has one that suits it.
    """
    count = equations.n * degree + 1
    check_memory(8.0 * count * equations.n**2, "the characteristic polynomial")
    series, powers = equations.series(degree + 1), np.arange(count)
    best, bounds = np.zeros(count), np.full(count, np.inf)
    nudge = _NUDGE * generic_numbers(equations.n**2).reshape(series.shape[1:])

    def circle(log_radius: float) -> float:
        scaled = series * np.exp(log_radius * powers[: degree + 1])[:, None, None]
        matrices = np.fft.rfft(scaled, count, axis=0)
        signs, logs = np.linalg.slogdet(matrices)
        # A determinant that cancels is no more accurate than its terms, which a nudge reveals.
        other_signs, other_logs = np.linalg.slogdet(matrices + nudge * np.abs(scaled).sum(axis=0))
        top = float(max(logs.max(), other_logs.max()))
        if math.isfinite(top):
            change = np.abs(signs * np.exp(logs - top) - other_signs * np.exp(other_logs - top))
            top += math.log(max(1.0, change.max() / _NUDGE))
            sizes = top - log_radius * powers
            better = sizes < bounds
            values = np.fft.irfft(signs * np.exp(logs - top), count)
            best[better], bounds[better] = values[better], sizes[better]
        return top

    reach = min(300 / degree, 80.0)
    spans = [(-reach, circle(-reach), reach, circle(reach))]
    while spans:
        low, at_low, high, at_high = spans.pop()
        middle = (low + high) / 2
        at_middle = circle(middle)
        # The logarithm of the largest value is convex, and its bend is what a coefficient loses.
        if (at_low + at_high) / 2 - at_middle > 1 and (high - low) * count > 4:
            spans += [(low, at_low, middle, at_middle), (middle, at_middle, high, at_high)]
    result = np.where(np.abs(best) < 16 * EPS, 0.0, best * np.exp(bounds))
    result[: len(equations.working.shuffle.K)] = 0
    if equations.standard:
        result[0] = 1
    if not np.isfinite(result).all():
        raise DivergenceError("the characteristic polynomial overflows double precision")
    return result


def residual(polynomial: Real, matrices: Real) -> float:
    """Return the size of ``sum_i a_i matrices[i]`` relative to its terms; a_0 comes last."""
    scale = np.abs(polynomial).max() or 1.0
    weights = polynomial[::-1] / scale / len(polynomial)
    # Matrices that decay end in the rounding noise of the earlier ones.
    size = np.abs(weights) @ np.maximum.accumulate(np.abs(matrices).max(axis=(1, 2), initial=0.0))
    return float(np.abs(np.tensordot(weights, matrices, 1)).max() / size) if size else 0.0
