"""Fractional integrals and derivatives by their defining sums, in quadratic time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real
from fracore.calculus._integration import PowerLaw, drives
from fracore.calculus._operators import derivative_by, integral_by


def _integrate(f: Real, t: Real, order: float, linear: bool) -> Real:
    """Add up, at each time, the response to the first sample and to every step since."""
    law, out = PowerLaw(order), np.zeros(f.shape)
    drive, widths = drives(f, linear), np.diff(t, prepend=t[:1])
    rows = math.ceil(1e5 / (len(t) + 1))
    for start in range(0, len(t), rows):
        stop = start + rows
        weights = law.weights(np.abs(t[start:stop, None] - t[:stop]), widths[:stop], linear)
        out[:, start:stop] = drive[:, :stop] @ np.tril(weights, start).T
    return out


def fractional_integral(f: ArrayLike, t: ArrayLike, order: float, *, axis: int = -1) -> Real:
    """Return `fracore.fractional_integral`, summed directly.

    Examples
    --------
    >>> from fracore import reference
    >>> reference.fractional_integral([0, 1, 2], [0, 1, 2], 1).round(12)
    array([0. , 0.5, 2. ])
    """
    return integral_by(_integrate, f, t, order, axis)


def fractional_derivative(
    f: ArrayLike, t: ArrayLike, order: float, *, kind: str = "caputo", axis: int = -1
) -> Real:
    """Return `fracore.fractional_derivative`, summed directly.

    Examples
    --------
    >>> from fracore import reference
    >>> reference.fractional_derivative([0, np.pi], [0, np.pi], 0.5).round(12)
    array([0., 2.])
    """
    return derivative_by(_integrate, f, t, order, kind, axis)
