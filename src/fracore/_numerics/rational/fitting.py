"""Partial fractions with common poles, fitted to relative accuracy.

The poles come from relaxed vector fitting (Gustavsen, "Improving the pole relocating properties of
vector fitting"), and Lawson's reweighting levels the error. Poles are added until the fit is good.
A pole with a positive imaginary part stands for its conjugate too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lstsq

from fracore._arrays import Complex, Real
from fracore._numerics.rational.band import Target

# Keeps a divisor from being zero, and a pole off the origin.
_TINY = 1e-300
# A least-squares problem counts as rank deficient from the reciprocal of this condition on.
_RANK_TOLERANCE = 1e-15

# Relocation. The poles are moved to suit this many of the functions, those that fit worst.
_MOST_FUNCTIONS = 6
# The least size of the constant term of σ, by which the relocation divides.
_LEAST_CONSTANT = 1e-12
# The least ratio of the real part of a stable pole to its imaginary part.
_LEAST_DAMPING = 1e-12
# A pole this far outside the band acts in it as any farther one would.
_REACH = 1e9

# Lawson's iteration. These floors, under the factor of one step and under a weight relative to the
# largest, keep every frequency in the fit.
_LEAST_LAWSON_FACTOR = 0.02
_LEAST_LAWSON_WEIGHT = 1e-3

# New poles lie a little off the frequencies of the grid, and new pairs have this damping.
_DETUNING = 1.013
_STARTING_DAMPING = 0.1
# They are spread like this power of the error.
_ERROR_POWER = 4

# Each number of poles gets at most so many relocations. It is given up after the first few if the
# error is above `_PROMISING` tolerances, and otherwise Lawson's iteration then starts.
_MOST_RELOCATIONS = 16
_FIRST_RELOCATIONS = 2
_PROMISING = 3
# Poles are added singly up to `_FEW_STATES` while the error is above `_FAR` tolerances, and up to
# `_MANY_STATES` when it is below. After that, each such number of states adds a pair to a step.
_FAR = 30
_FEW_STATES = 12
_MANY_STATES = 40
# The search ends at twice the states at which the error last halved, plus this many.
_PATIENCE = 40

# Partial fractions follow a fall in size by cancelling, with about this error relative to their
# largest value. Lags take over a fall that this would spoil, if it is also below `_DEEP_FALL`.
_CANCELLATION_ERROR = 1e-12
_DEEP_FALL = 1e-3
_MOST_LAGS = 50


def count_states(poles: Complex) -> int:
    """Return the number of poles with their conjugates."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def _basis(poles: Complex, omega: Real) -> Complex:
    """Return the states of `realize` at some frequencies, and a last column of ones."""
    s = 1j * omega[:, None]
    sizes = np.abs(poles)
    first, second = sizes / (s - poles), sizes / (s - poles.conj())
    pairs = np.stack([(first + second) / 2, (first - second) / 2j], axis=2).reshape(len(s), -1)
    # A real pole has only the first state of a pair.
    used = np.column_stack([np.ones(len(poles), bool), poles.imag != 0]).ravel()
    return np.column_stack([pairs[:, used], np.ones(len(s))])


def realize(poles: Complex) -> tuple[Real, Real]:
    """Return a block-diagonal A and a vector b with these poles."""
    blocks = [np.zeros((0, 0))]
    b = []
    for pole in poles:
        if pole.imag:
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]))
            b += [abs(pole), 0.0]
        else:
            blocks.append(np.array([[pole.real]]))
            b.append(abs(pole))
    return block_diag(*blocks), np.array(b)


def real_rows(matrix: Complex) -> Real:
    """Return the real equations that complex ones make for real unknowns."""
    return np.concatenate([matrix.real, matrix.imag])


def lawson_step(weights: Real, errors: Real) -> Real:
    """Return the next weights of the frequencies, along axis 0: more where the error is large."""
    relative_errors = errors / (errors.max(axis=0) + _TINY)
    weights = weights * (np.sqrt(relative_errors) + _LEAST_LAWSON_FACTOR)
    return np.asarray(np.maximum(weights / weights.max(axis=0), _LEAST_LAWSON_WEIGHT))


def _least_squares(matrix: Real, rhs: Real) -> Real:
    scale = np.linalg.norm(matrix, axis=0)
    scale[scale == 0] = 1
    solution = lstsq(
        matrix / scale, rhs, cond=_RANK_TOLERANCE, lapack_driver="gelsy", check_finite=False
    )[0]
    return np.asarray(solution / scale)


@dataclass(frozen=True)
class PartialFractions:
    """The q functions ``weights @ [x, 1]`` of the states x of ``realize(poles)``.

    Each is then multiplied by ``Π lags / (s + lags)``.
    """

    poles: Complex
    weights: Real
    lags: Real


def _lag_response(lags: Real, omega: Real) -> Complex:
    return np.asarray((lags / (1j * omega[:, None] + lags)).prod(axis=1))


def _choose_lags(target: Target, tolerance: float) -> Real:
    """Return the corners of lags that take over a fall so deep that fractions would cancel."""
    lags = np.zeros(0)
    regular = np.isfinite(target.sizes).all(axis=1)
    if not regular.any():
        return lags
    omega, sizes = target.omega[regular], target.sizes[regular]
    # The largest size at or above each frequency counts, so that a notch is not taken for a fall.
    envelopes = np.maximum.accumulate(sizes[::-1])[::-1]
    fall = (envelopes / envelopes[0]).max(axis=1)
    deepest = min(_CANCELLATION_ERROR / tolerance, _DEEP_FALL)
    while len(lags) < _MOST_LAGS:
        remaining = fall / np.abs(_lag_response(lags, omega))
        if not remaining.min() < deepest:
            break
        # The next corner is where a quarter of that fall, in decades, has been reached.
        lags = np.append(lags, omega[np.argmax(remaining < deepest**0.25)])
    return lags


class _VectorFit:
    """The state of a search. The `kept` poles stay where they are, and the other `poles` move.

    `values` and `sizes` are the target's, divided by the response of the lags. `result` is the
    latest fit, `errors` its (N, q) relative errors, and `error` the largest of them.
    """

    def __init__(self, target: Target, *, lags: Real, kept: Complex, stable: bool) -> None:
        self.target = target
        self.lags = lags
        self.kept = kept
        self.stable = stable
        self.poles: Complex = np.zeros(0, complex)
        self.restart()

    def restart(self) -> None:
        """Read the target's grid again, and fit with all frequencies weighted alike."""
        response = _lag_response(self.lags, self.target.omega)[:, None]
        self.values = self.target.values / response
        self.sizes = self.target.sizes / np.abs(response)
        self.lawson_weights = np.ones(self.values.shape)
        self.fit_residues()

    def fit_residues(self) -> None:
        """Fit each function with the present poles, by weighted least squares."""
        poles = np.append(self.kept, self.poles)
        basis = _basis(poles, self.target.omega)
        scales = self.lawson_weights / self.sizes
        weights = np.zeros((scales.shape[1], basis.shape[1]))
        for k in np.flatnonzero(self.values.any(axis=0)):
            scale = scales[:, k] / scales[:, k].max()
            matrix = real_rows(basis * scale[:, None])
            weights[k] = _least_squares(matrix, real_rows(self.values[:, k] * scale))
        self.result = PartialFractions(poles, weights, self.lags)
        self.errors = np.nan_to_num(np.abs(basis @ weights.T - self.values) / self.sizes)
        self.error = float(self.errors.max())

    def reweight(self) -> None:
        """Take a step of Lawson's iteration."""
        self.lawson_weights = lawson_step(self.lawson_weights, self.errors)

    def relocate(self) -> None:
        """Move the poles to the zeros of the σ for which σ times each function fits best."""
        if not self.poles.size:
            return
        sigma = self._fit_sigma()
        constant = np.copysign(max(abs(sigma[-1]), _LEAST_CONSTANT), sigma[-1])
        A, b = realize(self.poles)
        # The zeros of σ are the eigenvalues of this matrix.
        zero_dynamics = A - np.outer(b, sigma[:-1]) / constant
        if not np.isfinite(zero_dynamics).all():
            return
        poles = np.linalg.eigvals(zero_dynamics).astype(complex)
        poles = poles[poles.imag >= 0] - _TINY
        if self.stable:
            poles.real = np.minimum(-np.abs(poles.real), -_LEAST_DAMPING * poles.imag)
        sizes = np.abs(poles)
        limited = sizes.clip(self.target.low / _REACH, self.target.high * _REACH)
        self._set_poles(poles / sizes * limited)

    def _fit_sigma(self) -> Real:
        """Return the weights of σ in the `_basis` of the moving poles."""
        omega = self.target.omega
        sigma_basis = _basis(self.poles, omega)
        product_basis = np.column_stack([_basis(self.kept, omega)[:, :-1], sigma_basis])
        count = product_basis.shape[1]
        equations = []
        for k in np.argsort(-self.errors.max(axis=0))[:_MOST_FUNCTIONS]:
            if not self.values[:, k].any():
                continue
            scale = (self.lawson_weights[:, k] / self.sizes[:, k])[:, None]
            product_columns = product_basis * (scale / scale.max())
            sigma_columns = sigma_basis * scale * self.values[:, [k]]
            # A QR factorization eliminates the weights of the product, which are not needed.
            matrix = real_rows(np.hstack([product_columns, sigma_columns]))
            triangle = np.asarray(np.linalg.qr(matrix, "r"))
            equations.append(triangle[count:, count:])
        # The relaxed constraint, which rules out σ = 0: its real part has a mean of 1.
        matrix = np.vstack([*equations, sigma_basis.real.mean(axis=0)])
        rhs = np.zeros(len(matrix))
        rhs[-1] = 1
        return _least_squares(matrix, rhs)

    def add_poles(self, states: int) -> None:
        """Add one real pole, or an even number of complex ones, where the error is large."""
        cumulative = np.cumsum(self.errors.max(axis=1) ** _ERROR_POWER + _TINY)
        count = max(states // 2, 1)
        quantiles = (np.arange(count) + 0.5) / count
        omega = _DETUNING * np.interp(quantiles * cumulative[-1], cumulative, self.target.omega)
        direction = -1 if states == 1 else -_STARTING_DAMPING + 1j
        self._set_poles(np.append(self.poles, omega * direction))

    def _set_poles(self, poles: Complex) -> None:
        # With the largest first, eigenvalues keep their relative accuracy.
        self.poles = poles[np.argsort(-np.abs(poles))]


def fits(
    target: Target, tolerance: float, most: int, kept: Complex, stable: bool
) -> Iterator[PartialFractions]:
    """Yield fits that meet the tolerance on the target's grid, which may gain points meanwhile.

    All have the poles `kept`, and if `stable` the others lie in the left half-plane. The search
    ends at `most` states, or when more poles have stopped helping.
    """
    fit = _VectorFit(target, lags=_choose_lags(target, tolerance), kept=kept, stable=stable)
    best_error = np.inf
    best_states = 0
    while True:
        states = count_states(fit.result.poles)
        if states > most or states > 2 * best_states + _PATIENCE:
            return
        yield from _iterate(fit, tolerance)
        if fit.error < best_error / 2:
            best_error, best_states = fit.error, states
        fit.add_poles(_states_to_add(states, far=fit.error > _FAR * tolerance))
        fit.restart()


def _iterate(fit: _VectorFit, tolerance: float) -> Iterator[PartialFractions]:
    """Relocate a fixed number of poles, and yield each fit that meets the tolerance."""
    for step in range(_MOST_RELOCATIONS):
        if fit.error <= tolerance:
            yield fit.result
            fit.restart()
        elif step >= _FIRST_RELOCATIONS and fit.error > _PROMISING * tolerance:
            return
        elif step > _FIRST_RELOCATIONS:
            fit.reweight()
        fit.relocate()
        fit.fit_residues()


def _states_to_add(states: int, *, far: bool) -> int:
    """Return 1 for a small fit, or else an even number that grows with its size."""
    if far and states >= _FEW_STATES:
        return 2 * (1 + states // _FEW_STATES)
    if states > _MANY_STATES:
        return 2 * (1 + states // _MANY_STATES)
    return 1
