"""Where the frequency response of a quotient crosses the unit circle and the negative axis.

The search runs in ``x = log omega`` over the whole range of doubles. Its grid is refined until
every factor is smooth on it, so that a pole and a zero cannot hide each other.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._models.transfer.algebra import Quotient, total_degree
from fracore._models.transfer.sums import as_float
from fracore._models.transfer.values import (
    OFF_ROOT,
    check_condition,
    corners,
    counted_factors,
    log_quotient,
    log_sum,
)

# The first grid has even steps of 8 over ±_LARGEST_LOG, and half steps within 3 of each corner.
# Those are offset, so that none falls on a root at a round frequency.
_LARGEST_LOG = 700.0
_COARSE_POINTS = 176
_HALF_STEPS_AT_A_CORNER = 6
_GRID_OFFSET = 0.0137
_MOST_POINTS = 200_000
# An interval is halved if the logarithms of the factors turn and bend by this much over it. The
# error of the trapezoid rule counts with this weight, since it shows what hides between the ends.
_MOST_VARIATION = 0.4
_HIDDEN_WEIGHT = 10
# From this condition on, a value has at most two digits.
_WORST_CONDITION = 1e-2 / EPS
_ROUNDING = 8 * EPS
# The sign of a slope is trusted if it is this many times the rounding error.
_SIGNIFICANT_SLOPE = 100
# A change of phase by this many radians between two points is a wrap or a root, and no crossing.
_PHASE_JUMP = 1.0
# Within this distance of 0, log(-G) is at the critical point.
_AT_CRITICAL_POINT = 1e-12
_MOST_ITERATIONS = 500


class _CurvePoints(NamedTuple):
    """A real function of x at some points, with its slope and its rounding error."""

    value: Real
    slope: Real
    noise: Real


_Curve = Callable[[Real], _CurvePoints]


def _on_axis(x: Real) -> Complex:
    """Return log s for ``s = i exp(x)``."""
    return np.asarray(x + 0.5j * math.pi)


def _wrapped(phase: Real) -> Real:
    """Return the same angles in (-pi, pi]."""
    return np.asarray(np.angle(np.exp(1j * phase)))


def _first_grid(quotient: Quotient) -> Real:
    log_rates, _ = corners(quotient.above + quotient.below)
    half_steps = np.arange(-_HALF_STEPS_AT_A_CORNER, _HALF_STEPS_AT_A_CORNER + 1)
    fine = (np.rint(2 * log_rates)[:, None] + half_steps) / 2 + _GRID_OFFSET
    coarse = np.linspace(-_LARGEST_LOG, _LARGEST_LOG, _COARSE_POINTS)
    return np.union1d(coarse, fine[np.abs(fine) < _LARGEST_LOG])


def _needs_halving(quotient: Quotient, low: Real, high: Real) -> Mask:
    """Tell over which intervals of x some factor turns or bends much."""
    width = high - low
    variation = np.zeros(len(low))
    worst_condition = np.zeros((2, len(low)))
    for factor, count in counted_factors(quotient):
        at_ends = log_sum(factor, _on_axis(np.append(low, high)))
        value, slope, condition = (part.reshape(2, -1) for part in at_ends)
        change = value[1] - value[0]
        turn = _wrapped(change.imag)
        bend = np.abs(slope[1] - slope[0]) * width
        trapezoid_error = np.abs(change.real + 1j * turn - slope.mean(axis=0) * width)
        variation += abs(count) * (np.abs(turn) + bend + _HIDDEN_WEIGHT * trapezoid_error)
        worst_condition = np.maximum(worst_condition, condition)
    # Refinement ends at a root on the axis, where nothing but rounding is left.
    has_digits = worst_condition.min(axis=0) < _WORST_CONDITION
    is_divisible = width >= _ROUNDING * (1 + np.abs(low))
    return np.asarray(~(variation < _MOST_VARIATION) & has_digits & is_divisible)


def _grid(quotient: Quotient) -> Real:
    """Return values of x between which every factor is smooth."""
    x = _first_grid(quotient)
    points = [x]
    low, high = x[:-1], x[1:]
    while low.size:
        halved = _needs_halving(quotient, low, high)
        middles = (low[halved] + high[halved]) / 2
        low, high = np.append(low[halved], middles), np.append(middles, high[halved])
        points.append(middles)
        if sum(map(len, points)) > _MOST_POINTS:
            raise AccuracyError("this frequency response is too ill-conditioned to be followed")
    return np.unique(np.concatenate(points))


def _roots(function: Callable[[Real], Real], x: Real, brackets: Mask) -> list[float]:
    """Return a root in each of some intervals of a grid, by Brent's method."""
    from scipy.optimize import brentq

    def at_point(point: float) -> float:
        return float(np.nan_to_num(function(np.array([point]))[0]))

    return [
        float(brentq(at_point, x[k], x[k + 1], xtol=EPS, maxiter=_MOST_ITERATIONS))
        for k in np.flatnonzero(brackets)
    ]


def _crossings(curve: _Curve, x: Real, *, jump: float) -> list[float]:
    """Return where a curve changes sign, other than by a step of at least `jump`."""
    value, slope, noise = curve(x)
    # Between two points on one side, the curve may still cross and come back.
    significant = np.abs(slope) > _SIGNIFICANT_SLOPE * noise
    has_extremum = (slope[:-1] * slope[1:] < 0) & significant[:-1] & significant[1:]
    may_reach_zero = np.abs(value[:-1]) < 2 * (np.abs(slope[:-1]) * np.diff(x))
    turning = has_extremum & may_reach_zero
    if turning.any():
        x = np.union1d(x, _roots(lambda points: curve(points).slope, x, turning))
        value, _, noise = curve(x)
    # An asymptote that rounding takes across zero is no crossing.
    has_sign = np.abs(value) > noise
    x, value = x[has_sign], value[has_sign]
    crosses = (value[:-1] * value[1:] < 0) & (np.abs(np.diff(value)) < jump)
    return _roots(lambda points: curve(points).value, x, crosses)


class _LogResponse:
    """``log(-G)`` along the imaginary axis, which is 0 at the critical point."""

    def __init__(self, negated: Quotient) -> None:
        self._negated = negated
        self._degree = abs(negated.power) + total_degree(negated.above + negated.below)

    def at(self, x: Real) -> tuple[Complex, Complex, Real]:
        """Return the values with their phase in (-pi, pi], the slopes, and the rounding errors."""
        value, slope, condition = log_quotient(self._negated, _on_axis(x))
        noise = _ROUNDING * (condition * (1 + self._degree * (2 + np.abs(x))) + np.abs(value))
        value.imag = _wrapped(value.imag)
        return value, slope, noise

    def log_gain(self, x: Real) -> _CurvePoints:
        value, slope, noise = self.at(x)
        return _CurvePoints(value.real, slope.real, noise)

    def phase(self, x: Real) -> _CurvePoints:
        value, slope, noise = self.at(x)
        return _CurvePoints(value.imag, slope.imag, noise)


def _finite_ends(quotient: Quotient) -> list[tuple[float, float]]:
    """Return the value and the frequency at 0 and at infinity, if the value is finite and not 0."""
    ends = []
    if quotient.power == 0:
        ends.append((as_float(quotient.coefficient(at_zero=True)), 0.0))
    if quotient.excess == 0:
        ends.append((as_float(quotient.coefficient(at_zero=False)), math.inf))
    return ends


def _smallest(candidates: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the margin nearest to 0 and its frequency, or inf and NaN if there is none."""
    return min(candidates, key=lambda each: abs(each[0]), default=(math.inf, math.nan))


@without_float_warnings
def margins(quotient: Quotient) -> tuple[float, float, float, float]:
    """Return the gain margin, the phase margin in degrees, and the frequency of each."""
    if not quotient.gain:
        return math.inf, math.inf, math.nan, math.nan
    negated = -quotient
    response = _LogResponse(negated)
    grid = _grid(negated)
    on_circle = _crossings(response.log_gain, grid, jump=math.inf)
    on_negative_axis = _crossings(response.phase, grid, jump=_PHASE_JUMP)
    x = np.array(on_circle + on_negative_axis)
    values, _, _ = response.at(x)
    check_condition(negated, _on_axis(x + OFF_ROOT))

    # A curve that runs along the circle or the axis does not cross it, but may pass through -1.
    critical = np.abs(values) < _AT_CRITICAL_POINT
    from_circle = np.arange(len(x)) < len(on_circle)
    rows = np.array([-values.real, np.degrees(values.imag), np.exp(x)]).T
    log_gains = [(log_gain, omega) for log_gain, _, omega in rows[~from_circle | critical].tolist()]
    phases = [(phase, omega) for _, phase, omega in rows[from_circle | critical].tolist()]
    for value, omega in _finite_ends(negated):
        if value > 0:
            log_gains.append((-math.log(value), omega))
        if value == 1:
            phases.append((0.0, omega))
    log_gain_margin, phase_crossover = _smallest(log_gains)
    phase_margin, gain_crossover = _smallest(phases)
    return float(np.exp(log_gain_margin)), phase_margin, phase_crossover, gain_crossover
