"""A short cut to the Gramian of a system with one order and well separated eigenvectors.

Its responses are sums of scalar Mittag-Leffler functions, which need far less set-up than a contour
integral does. The first interval is integrated from the power series, and the rest by Gauss rules.
"""

import cmath
import math

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._models.continuous.modal import Spectrum, spectrum
from fracore._models.continuous.tracing import graded_knots
from fracore._models.curves import CURVE_BASIS, orthonormal_powers, square_root

# The power series has this many terms, and is used while abs(λ) t^order is within its radius.
_TERMS = 32
_SERIES_RADIUS = 0.5
_DEGREES = np.arange(float(_TERMS))
# The relative error that each row may have.
_TOLERANCE = 2e-11
# The most values that are worth computing this way.
_MOST_VALUES = 1e6
# Other orders and horizons are left to the general method.
_LOWEST_ORDER, _HIGHEST_ORDER = 0.4, 2
_SHORTEST_HORIZON, _LONGEST_HORIZON = 1e-100, 1e100


def spectral_factor(A: Real, B: Real, *, order: float, beta: float, end: float) -> Real | None:
    """Return the `Curve.factor` of ``t^(beta-1) E_(order,beta)(A t^order) B`` up to `end`.

    It is None if any row might lose digits.
    """
    if not B.size or not _LOWEST_ORDER <= order <= _HIGHEST_ORDER:
        return None
    if not _SHORTEST_HORIZON < end < _LONGEST_HORIZON:
        return None
    eigen = spectrum(A, order, end, _TOLERANCE)
    if eigen is None:
        return None
    eigenvalues = eigen.values.tolist()
    start = _end_of_series(max(map(abs, eigenvalues)), order, end)
    # Only these eigenvalues give a pole s, with s^order = λ, on the principal sheet.
    principal = [value for value in eigenvalues if abs(cmath.phase(value)) < order * math.pi]
    poles = [value ** (1 / order) for value in principal]
    knots = graded_knots(start, end, np.array(poles))
    low, high = knots[:-1], knots[1:]
    times = CURVE_BASIS.nodes(low, high).ravel()
    if max(len(times), len(eigenvalues)) * B.size > _MOST_VALUES:
        return None
    values = _modal_values(eigen, B, times, order=order, beta=beta)
    if values is None:
        return None
    head = _series_components(A, B, start, order=order, beta=beta)
    weights = np.empty(_TERMS + len(times))
    weights[:_TERMS] = start
    weights[_TERMS:] = CURVE_BASIS.weights(low, high).ravel()
    return square_root(np.concatenate([head, values]), weights)


def _end_of_series(spectral_radius: float, order: float, end: float) -> float:
    """Return the time up to which the power series is used, at most half the horizon."""
    if spectral_radius * (end / 2) ** order < _SERIES_RADIUS:
        return end / 2
    return float((_SERIES_RADIUS / spectral_radius) ** (1 / order))


def _series_components(A: Real, B: Real, start: float, *, order: float, beta: float) -> Real:
    """Return (_TERMS, n, m) samples of weight `start` that stand for the times up to `start`."""
    # The powers of A come from A itself, so that the first terms keep their exact zeros.
    series = np.zeros((_TERMS, *B.shape))
    series[0] = B * start ** (beta - 1)
    _kernels.spectral.fill_head(A, start**order, order, beta, series)
    components = orthonormal_powers(_DEGREES * order + (beta - 1))
    return np.asarray(components.dot(series.reshape(_TERMS, -1)).reshape(series.shape))


def _modal_values(
    eigen: Spectrum, B: Real, times: Real, *, order: float, beta: float
) -> Real | None:
    """Return the (N, n, m) values at some times, or None if the terms of any row cancel."""
    scalars = eigen.terms(order, beta, times**order)
    if scalars is None:
        return None
    scalars *= times ** (beta - 1)
    left, right = eigen.left.T, eigen.right
    residues = (left[:, :, None] * right.dot(B)[:, None]).reshape(len(left), -1)
    values: Real = scalars.T.dot(residues).real.copy().reshape(-1, *B.shape)
    cancellation = _kernels.spectral.cancellation(
        left.view(float), scalars.view(float), right.view(float), B, values, np.zeros(len(B))
    )
    return values if eigen.error * cancellation <= _TOLERANCE else None
