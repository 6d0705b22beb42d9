"""A short cut to the Gramian of a system with one order and well separated eigenvectors.

Its responses are sums of scalar Mittag-Leffler functions, which need far less set-up than modes do.
"""

import cmath
import math

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._models.continuous.modal import Spectrum, spectrum
from fracore._models.continuous.tracing import graded_knots
from fracore._models.curves import CURVE_BASIS, Fold, orthonormal_powers

_TERMS = 32
_DEGREES = np.arange(float(_TERMS))
# The error that each row may have, and the most values that are worth computing this way.
_AIM, _MOST_VALUES = 2e-11, 1e6


def _head(A: Real, B: Real, order: float, beta: float, start: float) -> Real:
    """Return (_TERMS, n, m) samples of weight `start` that stand for the times up to `start`."""
    # The powers of A come from A itself, so that the first terms keep their exact zeros.
    series = np.zeros((_TERMS, *B.shape))
    series[0] = B * start ** (beta - 1)
    _kernels.spectral.fill_head(A, start**order, order, beta, series)
    components = orthonormal_powers(_DEGREES * order + (beta - 1))
    return np.asarray(components.dot(series.reshape(_TERMS, -1)).reshape(series.shape))


def _body(found: Spectrum, B: Real, order: float, beta: float, times: Real) -> Real | None:
    """Return the (N, n, m) values at some times, or None if the terms of any row cancel."""
    scalars = found.terms(order, beta, times**order)
    if scalars is None:
        return None
    scalars *= times ** (beta - 1)
    left, right = found.left.T, found.right
    terms = (left[:, :, None] * right.dot(B)[:, None]).reshape(len(left), -1)
    values: Real = scalars.T.dot(terms).real.copy().reshape(-1, *B.shape)
    cancellation = _kernels.spectral.cancellation(
        left.view(float), scalars.view(float), right.view(float), B, values, np.zeros(len(B))
    )
    return values if found.error * cancellation <= _AIM else None


def spectral_factor(
    A: Real, B: Real, order: float, beta: float, end: float, fold: Fold
) -> Real | None:
    """Return the `Curve.factor` of ``t^(beta-1) E_(order,beta)(A t^order) B`` up to `end`.

    It is None if any row might lose digits.
    """
    if not (0.4 <= order <= 2 and B.size and 1e-100 < end < 1e100):
        return None
    found = spectrum(A, order, end, _AIM)
    if found is None:
        return None
    rates = found.values.tolist()
    fastest = max(map(abs, rates))
    start = end / 2 if fastest * (end / 2) ** order < 0.5 else (0.5 / fastest) ** (1 / order)
    poles = [rate ** (1 / order) for rate in rates if abs(cmath.phase(rate)) < order * math.pi]
    knots = graded_knots(start, end, np.array(poles))
    low, high = knots[:-1], knots[1:]
    times = CURVE_BASIS.nodes(low, high).ravel()
    if max(len(times), len(rates)) * B.size > _MOST_VALUES:
        return None
    body = _body(found, B, order, beta, times)
    if body is None:
        return None
    weights = np.empty(_TERMS + len(times))
    weights[:_TERMS], weights[_TERMS:] = start, CURVE_BASIS.weights(low, high).ravel()
    return fold(np.concatenate([_head(A, B, order, beta, start), body]), weights)
