"""Values of the transfer matrix of a delay system."""

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.delayed.marching import DelayEquation
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.characteristic_matrix import powers_of


def _evaluate(equation: DelayEquation, B: Real, C: Real, s: Complex) -> tuple[Complex, Real]:
    """Return (N, p, m) values, NaN where the matrix is singular, and their relative errors."""
    n, units = len(B), equation.units
    matrices = equation.matrices * (units / units[:, None])
    factors = np.exp(-s[:, None] * equation.delays)
    powers = powers_of(s, equation.order)[:, :, None] * np.eye(n)
    M = powers - np.tensordot(factors, matrices, 1)
    if not np.isfinite(M).all():
        point = s[np.argmin(np.isfinite(M).all(axis=(1, 2)))]
        raise DivergenceError(f"s^order or exp(-s delay) overflows double precision at s = {point}")
    singular = np.linalg.slogdet(M)[0] == 0
    M[singular] = np.eye(n)
    inverse = np.linalg.inv(M)
    x = inverse @ (B / units[:, None])
    terms = np.abs(powers) + np.tensordot(np.abs(factors), np.abs(matrices), 1)
    noise = EPS * (np.abs(inverse) @ (terms @ np.abs(x))).max(axis=(1, 2))
    errors = noise / (np.abs(x).max(axis=(1, 2)) + 1e-300)
    x[singular], errors[singular] = np.nan, np.inf
    return np.asarray((C * units) @ x, complex), errors


def _limit(equation: DelayEquation, B: Real, C: Real, s: complex) -> tuple[Complex, float]:
    """Return the limit at a pole, which some entries may not have, and its relative error."""
    if s:
        points = s * (1 + 2.0**-20 * 0.25 ** np.arange(3))
    else:
        # Approach until s^order is lost in the rounding of a singular matrix.
        points = 2.0 ** (-np.arange(-40, 100) / min(equation.order.min(), 1.0)) + 0j
        points = points[(points.real > 1e-290) & (points.real * equation.delays[-1] < 1)]
        points = points[np.abs(np.log(points.real)) * equation.order.max() < 600]
        points = points[_evaluate(equation, B, C, points)[1] < 1e-8][-3:]
    if len(points) < 3:
        return np.full((len(C), B.shape[1]), np.inf, complex), 1.0
    values, errors = _evaluate(equation, B, C, points)
    before, change = np.abs(np.diff(values, axis=0))
    sizes = np.abs(values[2])
    finite = (change < before) | (change <= 10 * errors.max() * sizes)
    error = (change / (sizes.max(where=finite, initial=0.0) + 1e-300)).max(where=finite, initial=0)
    unbounded = np.inf if s else np.copysign(np.inf, values[2].real)
    return np.where(finite, values[2], unbounded), float(error)


@without_float_warnings
def equilibrium(equation: DelayEquation, forcing: Real) -> Real:
    """Return the x with ``Σ A_k x + forcing = 0``."""
    if not forcing.size:
        return forcing
    # A generic right-hand side shows a singular matrix even if the forcing is in its range.
    columns = np.column_stack([forcing, generic_numbers(len(forcing)) * equation.units])
    solved = [
        _evaluate(equation, column[:, None], np.eye(len(forcing)), np.zeros(1, complex))
        for column in columns.T
    ]
    error = max(errors[0] for _, errors in solved)
    if not error < 1e-2:
        raise ValueError(
            "the system has no unique equilibrium: A plus the matrices of all delays is singular"
        )
    if error > 1e-6:
        warn_accuracy(f"the equilibrium may be accurate to only {error:.0e} of its size")
    return np.array(solved[0][0][0, :, 0].real)


@without_float_warnings
def values_at(equation: DelayEquation, B: Real, C: Real, s: Complex) -> Complex:
    """Return ``C (diag(s^order) - Σ A_k exp(-s d_k))^-1 B`` as (p, m, N), inf at a pole."""
    check_memory(4.0 * len(s) * len(C) * B.shape[1], "the transfer matrix")
    values, errors = np.zeros((len(s), len(C), B.shape[1]), complex), np.zeros(len(s))
    if not (values.size and len(B)):
        return values.transpose(1, 2, 0)
    for part in _kernels.pieces(len(s), 200 * len(B) ** 2 + 10 * len(B) ** 3):
        values[part], errors[part] = _evaluate(equation, B, C, s[part])
    for k in np.flatnonzero(~(errors < 1e-3)):
        values[k], errors[k] = _limit(equation, B, C, complex(s[k]))
    if errors.max() > 1e-6:
        point = s[np.argmax(errors)]
        warn_accuracy(f"the system is too ill-conditioned for an accurate value at s = {point}")
    return np.ascontiguousarray(values.transpose(1, 2, 0))
