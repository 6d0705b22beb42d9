"""Angles between matrices, and between polynomials in whole or fractional powers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real
from fracore._numerics.angles import power_sum_angle


def matrix_angle(A: ArrayLike, B: ArrayLike) -> float:
    """Return the angle between two matrices, in radians from 0 to π.

    Its cosine is ``sum(A * B) / (‖A‖ ‖B‖)``, with the Frobenius norm. The error is a few times
    1e-16 at every angle; an arccosine would lose half the digits near 0 and π.

    Parameters
    ----------
    A, B : (m, n) array_like
        Real, of one shape, and not zero. Vectors are accepted too.

    Examples
    --------
    >>> fc.linalg.matrix_angle([[1, 0], [0, 1]], [[0, 2], [3, 0]]) == np.pi / 2
    True
    >>> round(fc.linalg.matrix_angle([[1, 0]], [[1, 1e-12]]) * 1e12, 9)
    1.0
    """
    first, second = as_real(A, "A"), as_real(B, "B")
    if first.shape != second.shape or first.ndim > 2:
        raise ValueError(
            f"A and B must be matrices of one shape, got shapes {first.shape} and {second.shape}"
        )
    u, v = _direction(first, "A"), _direction(second, "B")
    # Kahan's formula: the diagonals of the rhombus on u and v are in the ratio tan(angle / 2).
    return 2 * math.atan2(_length(u - v), _length(u + v))


def _direction(matrix: Real, name: str) -> Real:
    if not matrix.any():
        raise ValueError(f"{name} is zero, so it makes no angle with anything")
    scaled: Real = matrix.ravel() / np.abs(matrix).max()
    return scaled / _length(scaled)


def _length(vector: Real) -> float:
    """Return the Euclidean norm, safe from underflow and summed in pairs."""
    largest = float(np.abs(vector).max())
    return largest * math.sqrt(np.square(vector / largest).sum()) if largest else 0.0


def polynomial_angle(p: ArrayLike, q: ArrayLike, interval: ArrayLike = (0, 1)) -> float:
    """Return the angle between two polynomials, in radians from 0 to π.

    Its cosine is ``(p, q) / sqrt((p, p) (q, q))``, where ``(p, q)`` is the integral of
    ``p(s) q(s)`` over the interval. The integrals are summed in closed form, with as many digits
    as their cancellation needs, so even a tiny angle is right to the last digit or two.

    Parameters
    ----------
    p, q : (n,) and (m,) array_like
        Real coefficients, highest power first. Each has from 1 to 1000 that are not zero.
    interval : (float, float)
        The lower and upper limits of the integrals.

    Examples
    --------
    >>> angle = fc.linalg.polynomial_angle([1, 5], [1, 6, 5])
    >>> print(f"{np.degrees(angle):.2f}")
    10.64
    """
    return power_sum_angle(_by_power(p, "p"), _by_power(q, "q"), interval)


def _by_power(value: ArrayLike, name: str) -> dict[float, float]:
    coefficients = np.atleast_1d(as_real(value, name))[::-1]
    if coefficients.ndim != 1:
        raise ValueError(f"{name} must be a 1-D array of coefficients, got {coefficients.shape}")
    return {float(k): float(coefficients[k]) for k in np.flatnonzero(coefficients)}
