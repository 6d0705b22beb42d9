"""Rational approximations of ``s^-order`` on the imaginary axis, for orders between 0 and 1.

``s^(1 - order)`` is interpolated at conjugate points of the band. It is a Markov function, so the
poles and the zeros of the interpolant are the nodes of two Gauss rules: they are negative and
interlace, which is what makes a ladder of positive elements. The error is close to a Blaschke
product over the points, and they are moved until its peaks are level.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._numerics.rational.band import PEAK_MARGIN

LEAST_ERROR = 1e-12
"""The smallest relative error that a ladder is asked for."""

# A narrower band is widened to this, on either side of its centre in log omega.
_LEAST_HALF_WIDTH = 0.05
# At most so many ladders are tried, from an estimate of the length upwards.
_MOST_TRIALS = 40
# The error is measured at so many frequencies between neighbouring interpolation points.
_ERROR_SAMPLES = 25

# The levelling of the Blaschke product: its rounds, its samples between neighbouring points, and
# the length at which the two outer intervals start, relative to the others.
_LEVELLING_ROUNDS = 25
_LEVELLING_SAMPLES = 7
_OUTER_LENGTH = 0.4

# The trapezoid rule in log x: its longest step, and how far it reaches beyond the points.
_LONGEST_STEP = 0.2
_TAIL_LENGTH = 50
# The iteration for the Gauss nodes ends when no relative change is larger than this.
_NODE_TOLERANCE = 1e-9
_MOST_ITERATIONS = 200
# One iteration moves log x of a node by at most this share of the way to a neighbour, so that they
# keep their order, and by at most `_LONGEST_MOVE`.
_SHARE_OF_GAP = 0.4
_LONGEST_MOVE = 2.0
# A relative decrease is limited to this, so that the node stays positive.
_LARGEST_DECREASE = 0.99
# Stands in for a distance of zero, whose logarithm is needed.
_TINY = 1e-300


@dataclass(frozen=True)
class Ladder:
    """``gain / s * Π (s + zeros) / (s + poles)``, with ``0 < zeros[0] < poles[0] < ...``."""

    gain: float
    zeros: Real
    poles: Real

    def __call__(self, s: Complex) -> Complex:
        factors = (s[:, None] + self.zeros) / (s[:, None] + self.poles)
        return np.asarray(self.gain / s * factors.prod(axis=1))

    def fractions(self) -> tuple[float, Real]:
        """Return the positive c and r with which this is ``c / s + Σ r / (s + poles)``."""
        first = self.gain * float(np.prod(self.zeros / self.poles))
        return first, -self.gain * _residues(self.zeros, self.poles) / self.poles

    def reciprocal_fractions(self) -> tuple[float, Real]:
        """Return the positive c and r of the reciprocal, ``s (c + Σ r / (s + zeros))``."""
        return 1 / self.gain, _residues(self.poles, self.zeros) / self.gain


def _residues(zeros: Real, poles: Real) -> Real:
    """Return the residues of ``Π (s + zeros) / (s + poles)``."""
    gaps = poles - poles[:, None]
    np.fill_diagonal(gaps, 1.0)
    return np.asarray(((zeros - poles[:, None]) / gaps).prod(axis=1))


def _between(edges: Real, count: int) -> Real:
    """Return `count` points across each interval, as (intervals, count)."""
    return np.linspace(edges[:-1], edges[1:], count, axis=1)


@lru_cache(maxsize=256)
def _interpolation_points(count: int, half_width: float) -> Real:
    """Return log omega for `count` points within ±`half_width` that level the Blaschke product."""
    lengths = np.ones(count + 1)
    lengths[[0, -1]] = _OUTER_LENGTH
    for _ in range(_LEVELLING_ROUNDS):
        edges = np.append(0.0, lengths.cumsum()) * (2 * half_width / lengths.sum()) - half_width
        points = edges[1:-1]
        u = _between(edges, _LEVELLING_SAMPLES)
        # The factors of each conjugate pair of points, and of the one real point at s = 1.
        cosh = np.cosh((u[:, :, None] - points) / 2)
        of_pairs = np.sqrt((cosh - 1) / (cosh + 1))
        of_real_point = np.abs(np.tanh((u + 0.5j * np.pi) / 4))
        peaks = (of_pairs.prod(axis=2) * of_real_point).max(axis=1)
        # An interval with a low peak is lengthened.
        lengths *= (peaks / peaks.max()) ** (-1 / (2 - math.log(peaks.max())))
    return np.asarray(points)


def _gauss_nodes(points: Real, power: float) -> Real:
    """Return the Gauss nodes of the weight ``x^power / ((1 + x) Π (x² + exp(2 points)))``.

    They are the roots of the monic polynomial of least norm. It is sought in the Lagrange basis of
    guesses at those roots, which is nearly orthogonal however many decades they span.
    """
    if not len(points):
        return np.zeros(0)
    u, log_weights = _trapezoid_rule(points, power)
    x = np.exp(u)
    roots = _guess_nodes(points, power, u)
    for _ in range(_MOST_ITERATIONS):
        distances = x[:, None] - roots
        distances[distances == 0] = _TINY
        # The polynomial times the root of the weight, through logarithms to stay in range.
        logs = np.log(np.abs(distances)).sum(axis=1) + log_weights / 2
        polynomial = np.exp(logs - logs.max()) * np.sign(distances).prod(axis=1)
        # A Gauss-Newton step, for the relative decrease of each root.
        basis = polynomial[:, None] * roots / distances
        decrease = np.linalg.solve(basis.T @ basis, -basis.T @ polynomial)

        gaps = np.diff(np.log(roots), prepend=-np.inf, append=np.inf)
        room = np.minimum(_SHARE_OF_GAP * np.minimum(gaps[1:], gaps[:-1]), _LONGEST_MOVE)
        moves = np.log1p(-decrease.clip(None, _LARGEST_DECREASE))
        roots = roots * np.exp(moves.clip(-room, room))
        if np.abs(decrease).max() < _NODE_TOLERANCE:
            break
    return np.asarray(roots)


def _trapezoid_rule(points: Real, power: float) -> tuple[Real, Real]:
    """Return the logarithms of the nodes and weights of a rule for the weight of `_gauss_nodes`."""
    # That is at least three steps for each Gauss node.
    step = min(_LONGEST_STEP, (points[-1] - points[0] + 4) / (3 * len(points)))
    u = np.arange(points[0] - _TAIL_LENGTH, points[-1] + _TAIL_LENGTH, step)
    log_weights = (1 + power) * u - np.logaddexp(0, u)
    log_weights -= np.logaddexp(2 * u[:, None], 2 * points).sum(axis=1)
    # The integrands fall off like powers of x, which may be slow. So each end node also stands for
    # the geometric series of all those beyond it.
    log_weights[[0, -1]] -= np.log(-np.expm1(-step * np.array([1 + power, 1 - power])))
    return u, log_weights


def _guess_nodes(points: Real, power: float, u: Real) -> Real:
    """Estimate the Gauss nodes from their asymptotic phase on the grid ``u = log x``."""
    # The phase is the sum of the harmonic measures of the interpolation points.
    t = np.exp((u[:, None] - points + math.log(2)) / 2)
    phase = (np.arctan(t - 1) + np.arctan(t + 1)).sum(axis=1) + np.arctan(np.exp(u / 2))
    # The nodes lie where it passes McMahon's estimates of the zeros of the Bessel function J_power.
    bessel_zeros = np.pi * (np.arange(len(points)) + 0.75 + power / 2)
    return np.asarray(np.exp(np.interp(bessel_zeros, phase, u)))


@lru_cache(maxsize=256)
def _interpolant(order: float, count: int, half_width: float) -> tuple[Ladder, float]:
    """Return the ladder of `count` cells for the band ``exp(±half_width)``, and its error."""
    points = _interpolation_points(count, half_width)
    zeros, poles = _gauss_nodes(points, order - 1), _gauss_nodes(points, 1 - order)
    # The gain makes the ladder exact at s = 1.
    ladder = Ladder(float(np.prod((1 + poles) / (1 + zeros))), zeros, poles)
    edges = np.concatenate([[-half_width], points, [half_width]])
    s = 1j * np.exp(_between(edges, _ERROR_SAMPLES).ravel())
    return ladder, PEAK_MARGIN * float(np.abs(ladder(s) * s**order - 1).max())


@without_float_warnings
def power_ladder(order: float, low: float, high: float, tolerance: float) -> tuple[Ladder, float]:
    """Return the shortest ladder within `tolerance` of ``s^-order`` over a band, and its error."""
    half_width = max(math.log(high / low) / 2, _LEAST_HALF_WIDTH)
    tolerance = max(tolerance, LEAST_ERROR)
    # The error is about 4 sin(π order) exp(-π² count / (2 half_width + 1)).
    log_reduction = math.log(4 * math.sin(math.pi * order) / tolerance)
    count = max(0, int((2 * half_width + 1) * log_reduction / math.pi**2) - 1)
    while count and _interpolant(order, count - 1, half_width)[1] <= tolerance:
        count -= 1
    for _ in range(_MOST_TRIALS):
        ladder, error = _interpolant(order, count, half_width)
        if error <= tolerance:
            break
        count += 1

    centre = math.sqrt(low * high)
    gain = ladder.gain * centre ** (1 - order)
    return Ladder(gain, ladder.zeros * centre, ladder.poles * centre), error
