"""A short cut to the Gramian of a system with one order and well separated eigenvectors.

Its responses are sums of scalar Mittag-Leffler functions, which need far less set-up than a contour
integral does. The first interval is integrated from the power series, and the rest by Gauss rules.
"""

import cmath
import math

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._models.continuous.modal import spectrum
from fracore._models.continuous.tracing import graded_knots
from fracore._models.curves import CURVE_BASIS, NODES, square_root

# The power series is used while abs(λ) t^order is within this radius.
_SERIES_RADIUS = 0.5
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
    count = NODES * (len(knots) - 1)
    if max(count, len(eigenvalues)) * B.size > _MOST_VALUES:
        return None

    # The components of the series come first, and count as samples of weight 1.
    kernel = _kernels.spectral
    head = kernel.HEAD_TERMS
    nodes, samples = np.empty((3, head + count)), np.zeros((head + count, *B.shape))
    powers, gains, weights = nodes[0, head:], nodes[1, head:], nodes[2]
    weights[:head] = 1.0
    kernel.fill_head(A, B, start, order, beta, samples)
    kernel.fill_nodes(knots, CURVE_BASIS.rule, order, beta, nodes[:, head:])
    scalars = eigen.terms(order, beta, powers)
    if scalars is None:
        return None
    left, right = eigen.left.T.view(float), eigen.right.view(float)
    cancellation = kernel.add_modes(
        left, scalars.view(float), gains, right, B, samples[head:], np.zeros(len(B))
    )
    return square_root(samples, weights) if eigen.error * cancellation <= _TOLERANCE else None


def _end_of_series(spectral_radius: float, order: float, end: float) -> float:
    """Return the time up to which the power series is used, at most half the horizon."""
    if spectral_radius * (end / 2) ** order < _SERIES_RADIUS:
        return end / 2
    return float((_SERIES_RADIUS / spectral_radius) ** (1 / order))
