"""Simple poles of ``M(s)^-1`` and their residues, to full precision.

This is Newton's method for a nonlinear eigenvalue problem, on both null vectors, with residuals in
twice the working precision. An eigenvalue solver alone errs by eps times the largest eigenvalue,
which in a stiff system is much of the smallest.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.characteristic_matrix import PowerMatrix

_MOST_ITERATIONS = 10
# Solves are made this far from the pole, relatively, so that M is not exactly singular.
_OFF_THE_POLE = 1e-12
# Relative steps at which the iteration ends. Convergence is quadratic, so what is left is rounding.
_POLE_TOLERANCE, _VECTOR_TOLERANCE = 1e-13, 1e-12
# If the last step was larger than this, there is no pole here.
_NOT_CONVERGED = 1e-4


class SimplePole(NamedTuple):
    """Near `location`, ``M(s)^-1`` is ``outer(right, left) / (s - location)`` plus a smooth part.

    If not `converged`, there is no such pole: rounding had scattered a multiple eigenvalue.
    """

    location: complex
    right: Complex
    left: Complex
    converged: bool


def refine_poles(function: PowerMatrix, s: Complex) -> list[SimplePole]:
    """Return the simple poles near some points. A real point stays real."""
    is_real = s.imag == 0
    transposed = function.transposed()

    def solve(matrix: PowerMatrix, vectors: Complex) -> Complex:
        return matrix.solve(s * (1 + _OFF_THE_POLE), vectors[:, None], refine=False).x[:, 0]

    # One step of inverse iteration gives the null vectors.
    start = np.tile(generic_numbers(function.matrix.n).astype(complex), (len(s), 1))
    right = _normalized(solve(function, start))
    left = _normalized(solve(transposed, start))

    for iteration in range(_MOST_ITERATIONS):
        right_residual, right_slope = function.multiply(s, right)
        left_residual, left_slope = transposed.multiply(s, left)
        step = (left * right_residual).sum(axis=1) / (left * right_slope).sum(axis=1)
        right_step = _across(right, solve(function, right_residual - step[:, None] * right_slope))
        left_step = _across(left, solve(transposed, left_residual - step[:, None] * left_slope))
        right -= right_step
        left -= left_step
        s = np.where(is_real, (s - step).real, s - step)

        poles_settled = iteration > 0 and (np.abs(step) < _POLE_TOLERANCE * np.abs(s)).all()
        if poles_settled and np.abs([right_step, left_step]).max() < _VECTOR_TOLERANCE:
            break

    # An entry that still shrinks at every step is zero, and an unstable pole would magnify it.
    for vector, last_step in (right, right_step), (left, left_step):
        vector[np.abs(vector) < 1e-3 * np.abs(last_step)] = 0
    _, right_slope = function.multiply(s, right)
    left = left / (left * right_slope).sum(axis=1, keepdims=True)
    converged = (np.abs(step) < _NOT_CONVERGED * np.abs(s)).tolist()
    return [SimplePole(*parts) for parts in zip(s.tolist(), right, left, converged, strict=True)]


def _normalized(vectors: Complex) -> Complex:
    return np.asarray(vectors / np.abs(vectors).max(axis=1, keepdims=True))


def _across(vectors: Complex, steps: Complex) -> Complex:
    """Return steps that keep each vector's largest entry. A mere rescaling is no progress."""
    largest = np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)
    return np.asarray(steps - vectors * (steps[largest] / vectors[largest])[:, None])
