"""Values of the transfer matrix of a delay system, and its equilibrium."""

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.delayed.equation import DelayEquation
from fracore._numerics.accuracy import DELAY_RESPONSE, DELAY_TRANSFER_VALUE
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.power_sums import powers_of
from fracore._resolvent.transfer_values import (
    SINGULAR,
    TransferValues,
    checked,
    solve_for_outputs,
    values_or_limits,
)

# The relative step off a pole. Its square must outlast the rounding of exp(-s delay), or a double
# pole could not be told.
_NEARBY = 2.0**-22

# If M(0) is singular, s = 0 is approached by points at which the lowest power of s is 2^-halvings.
_HALVINGS = np.arange(-40, 100)
# These bounds on s, and on abs(log s^order), keep both within the range of doubles.
_LEAST_POINT = 1e-290
_LARGEST_LOG_POWER = 600
# The limit is taken from the three nearest points whose values are this accurate.
_APPROACH_ERROR = 1e-8
# A change between two points that is within this many times their error is noise.
_NOISE_MARGIN = 10
_TINY = 1e-300


class _TransferMatrix:
    """``C (diag(s^order) - Σ A_k exp(-s d_k))^-1 B``, in the balanced units of the states."""

    def __init__(self, equation: DelayEquation, B: Real, C: Real) -> None:
        units = equation.units
        self._orders = np.unique(equation.order)
        self._delays = equation.delays
        derivatives = np.eye(len(B)) * (equation.order == self._orders[:, None, None])
        lagged = equation.matrices * (units / units[:, None])
        self._matrix = CharacteristicMatrix.of_matrices(np.concatenate([derivatives, -lagged]))
        self._B = (B / units[:, None]).astype(complex)
        self._C = C * units

    def solve(self, s: Complex) -> TransferValues:
        """Return the values by solving with M, which may be singular."""
        factors = np.hstack([powers_of(s, self._orders), np.exp(-s[:, None] * self._delays)])
        finite = np.isfinite(factors).all(axis=1)
        if not finite.all():
            raise DivergenceError(
                f"s^order or exp(-s delay) overflows double precision at s = {s[finite.argmin()]}"
            )
        return solve_for_outputs(self._matrix, factors, B=self._B, C=self._C, sensitive=True)

    def evaluate(self, s: Complex) -> TransferValues:
        """Return the values, with the limit at the branch point if M is singular there."""
        found = self.solve(s)
        singular_at_zero = (s == 0) & ~(found.worst_errors < SINGULAR)
        if singular_at_zero.any():
            found.set_limit(singular_at_zero, *self._limit_at_zero())
        return found

    def _limit_at_zero(self) -> tuple[Complex, float]:
        """Approach 0 along the real axis. Return the (p, m) limit, and its relative error."""
        s = 2.0 ** (-_HALVINGS / min(self._orders.min(), 1.0))
        s = s[(s > _LEAST_POINT) & (s * self._delays[-1] < 1)]
        s = s[np.abs(np.log(s)) * self._orders.max() < _LARGEST_LOG_POWER]
        found = self.solve(s.astype(complex))
        nearest = np.flatnonzero(found.worst_errors < _APPROACH_ERROR)[-3:]
        if len(nearest) < 3:
            return np.full(found.values.shape[1:], np.inf, complex), 1.0

        last = found.values[nearest[-1]]
        earlier_change, change = np.abs(np.diff(found.values[nearest], axis=0))
        noise = _NOISE_MARGIN * found.worst_errors[nearest].max() * np.abs(last)
        converges = (change < earlier_change) | (change <= noise)
        size = np.abs(last).max(where=converges, initial=0.0) + _TINY
        error = change.max(where=converges, initial=0.0) / size
        return np.where(converges, last, np.copysign(np.inf, last.real)), float(error)


@without_float_warnings
def values_at(equation: DelayEquation, B: Real, C: Real, *, s: Complex) -> Complex:
    """Return ``C (diag(s^order) - Σ A_k exp(-s d_k))^-1 B`` as (p, m, N), inf at a pole."""
    if not (B.size and C.size):
        return np.zeros((len(C), B.shape[1], len(s)), complex)
    matrix = _TransferMatrix(equation, B, C)
    values, errors = values_or_limits(matrix.evaluate, s, steps_off=lambda poles: _NEARBY * poles)
    return checked(values, errors, DELAY_TRANSFER_VALUE, describe=lambda k: f"s = {s[k]}")


@without_float_warnings
def equilibrium(equation: DelayEquation, forcing: Real) -> Real:
    """Return the x with ``Σ A_k x + forcing = 0``."""
    if not forcing.size:
        return forcing

    def solve(column: Real) -> TransferValues:
        matrix = _TransferMatrix(equation, column[:, None], np.eye(len(column)))
        return matrix.solve(np.zeros(1, complex))

    found = solve(forcing)
    # A generic right-hand side shows a singular matrix even if the forcing is in its range.
    generic = solve(generic_numbers(len(forcing)) * equation.units)
    error = float(np.max([found.worst_errors, generic.worst_errors]))
    if DELAY_RESPONSE.is_useless(error):
        raise ValueError(
            "the system has no unique equilibrium: A plus the matrices of all delays is singular"
        )
    if not DELAY_RESPONSE.is_met(error):
        warn_accuracy(f"the equilibrium may be accurate to only {error:.0e} of its size")
    return np.array(found.values[0, :, 0].real)
