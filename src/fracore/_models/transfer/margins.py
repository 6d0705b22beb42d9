"""Where the frequency response of a quotient crosses the unit circle and the negative axis.

The search runs in ``x = log omega`` over the whole range of doubles. Its grid is refined until
every factor is smooth on it, so that a pole and a zero cannot hide each other.
"""

import math
from collections.abc import Callable

import numpy as np

from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import as_float
from fracore._models.transfer.values import (
    check_condition,
    corners,
    counted_factors,
    log_quotient,
    log_sum,
)

Curve = Callable[[Real], tuple[Real, Real, Real]]
"""Gives a function of x, its slope and its rounding error."""

_LARGEST_LOG = 700.0
_MOST_POINTS = 200_000


def _on_axis(x: Real) -> Complex:
    """Return log s for ``s = i exp(x)``."""
    return np.asarray(x + 0.5j * math.pi)


def _grid(quotient: Quotient) -> Real:
    """Return values of x between which no factor turns or bends much."""
    bends = corners(quotient.above + quotient.below)[0]
    near = (np.rint(2 * bends)[:, None] + np.arange(-6, 7)) / 2 + 0.0137
    x = np.union1d(np.linspace(-_LARGEST_LOG, _LARGEST_LOG, 176), near[np.abs(near) < _LARGEST_LOG])
    found, low, high = [x], x[:-1], x[1:]
    while low.size:
        width, roughness, worst = high - low, np.zeros(len(low)), np.zeros((2, len(low)))
        for factor, count in counted_factors(quotient):
            value, slope, condition = (
                part.reshape(2, -1) for part in log_sum(factor, _on_axis(np.append(low, high)))
            )
            turn = np.angle(np.exp(1j * (value[1] - value[0]).imag))
            surprise = (value[1] - value[0]).real + 1j * turn - slope.mean(axis=0) * width
            bend = np.abs(slope[1] - slope[0]) * width
            roughness += abs(count) * (np.abs(turn) + bend + 10 * np.abs(surprise))
            worst = np.maximum(worst, condition)
        # Refinement ends at a root on the axis, where nothing but rounding is left.
        blurred = ~(worst.min(axis=0) < 1e-2 / EPS) | (width < 8 * EPS * (1 + np.abs(low)))
        coarse = ~(roughness < 0.4) & ~blurred
        middles = (low[coarse] + high[coarse]) / 2
        low, high = np.append(low[coarse], middles), np.append(middles, high[coarse])
        found.append(middles)
        if sum(map(len, found)) > _MOST_POINTS:
            raise AccuracyError("this frequency response is too ill-conditioned to be followed")
    return np.unique(np.concatenate(found))


def _crossings(curve: Curve, x: Real, reach: float) -> list[float]:
    """Return where a curve changes sign, but not by a jump from beyond `reach`."""
    from scipy.optimize import brentq

    def root(part: int, low: float, high: float) -> float:
        def function(point: float) -> float:
            return float(np.nan_to_num(curve(np.array([point]))[part][0]))

        return float(brentq(function, low, high, xtol=EPS, maxiter=500))

    value, slope, noise = curve(x)
    # Between two points on one side, the curve may still cross and come back.
    clear, rise = np.abs(slope) > 100 * noise, np.abs(slope[:-1]) * np.diff(x)
    turning = (
        (slope[:-1] * slope[1:] < 0) & clear[:-1] & clear[1:] & (np.abs(value[:-1]) < 2 * rise)
    )
    if turning.any():
        x = np.union1d(x, [root(1, x[k], x[k + 1]) for k in np.flatnonzero(turning)])
        value, slope, noise = curve(x)
    # An asymptote that rounding takes across zero is no crossing.
    kept = np.abs(value) > noise
    x, value = x[kept], value[kept]
    changes = (value[:-1] * value[1:] < 0) & (np.abs(np.diff(value)) < reach)
    return [root(0, x[k], x[k + 1]) for k in np.flatnonzero(changes)]


@without_float_warnings
def margins(quotient: Quotient) -> tuple[float, float, float, float]:
    """Return the gain margin, the phase margin in degrees, and the frequency of each."""
    if not quotient.gain:
        return math.inf, math.inf, math.nan, math.nan
    loop = -quotient
    degree = abs(loop.power) + sum(factor.degree for factor in loop.above + loop.below)

    def logarithm(x: Real) -> tuple[Complex, Complex, Real]:
        """Return log(-G), which is 0 at the critical point, with the phase in (-pi, pi]."""
        value, slope, condition = log_quotient(loop, _on_axis(x))
        noise = 8 * EPS * (condition * (1 + degree * (2 + np.abs(x))) + np.abs(value))
        value.imag = np.angle(np.exp(1j * value.imag))
        return value, slope, noise

    def part(take: Callable[[Complex], Real]) -> Curve:
        def curve(x: Real) -> tuple[Real, Real, Real]:
            value, slope, noise = logarithm(x)
            return take(value), take(slope), noise

        return curve

    x = _grid(loop)
    on_circle, on_axis = _crossings(part(np.real), x, math.inf), _crossings(part(np.imag), x, 1.0)
    places = np.array(on_circle + on_axis)
    values = logarithm(places)[0]
    check_condition(loop, _on_axis(places + 0.1))
    # A curve that runs along the circle or the axis does not cross it, but may pass through -1.
    critical, circle = np.abs(values) < 1e-12, np.arange(len(places)) < len(on_circle)
    found = np.array([values.real, np.degrees(values.imag), np.exp(places)]).T
    gains = [(-size, omega) for size, _, omega in found[~circle | critical].tolist()]
    phases = [(angle, omega) for _, angle, omega in found[circle | critical].tolist()]
    for power, omega in ((loop.power, 0.0), (loop.excess, math.inf)):
        if power == 0 and (end := as_float(loop.coefficient(at_zero=not omega))) > 0:
            gains.append((-math.log(end), omega))
            phases += [(0.0, omega)] * (end == 1)
    gain, phase = (
        min(options, key=lambda option: abs(option[0]), default=(math.inf, math.nan))
        for options in (gains, phases)
    )
    return float(np.exp(gain[0])), phase[0], gain[1], phase[1]
