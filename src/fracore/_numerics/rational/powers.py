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

LEAST_ERROR = 1e-12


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
def _points(count: int, half: float) -> tuple[Real, float]:
    """Return log omega for the points in ``-half ... half``, and the peak of their product."""
    lengths = np.append(np.append(0.4, np.ones(count))[:count], 0.4)
    for _ in range(25):
        edges = np.append(0.0, lengths.cumsum()) * (2 * half / lengths.sum()) - half
        u = _between(edges, 7)
        cosh = np.cosh((u[:, :, None] - edges[1:-1]) / 2)
        # A conjugate pair of points, and the one real point at s = 1.
        pairs = np.sqrt((cosh - 1) / (cosh + 1))
        peaks = (pairs.prod(axis=2) * np.abs(np.tanh((u + 0.5j * np.pi) / 4))).max(axis=1)
        lengths *= (peaks / peaks.max()) ** (-1 / (2 - math.log(peaks.max())))
    return edges[1:-1], float(peaks.max())


def _gauss_nodes(points: Real, power: float) -> Real:
    """Return the Gauss nodes of the weight ``x^power / ((1 + x) Π (x² + exp(2 points)))``.

    The orthogonal polynomial is the least one, and is sought in the Lagrange basis of guesses at
    its roots. That basis is nearly orthogonal, however many decades the roots span.
    """
    n = len(points)
    if not n:
        return np.zeros(0)
    step = min(0.2, (points[-1] - points[0] + 4) / (3 * n))
    u = np.arange(points[0] - 50, points[-1] + 50, step)
    log_weight = (1 + power) * u - np.logaddexp(0, u)
    log_weight -= np.logaddexp(2 * u[:, None], 2 * points).sum(axis=1)
    # The integrands fall off like powers of x, which may be slow: there they sum in closed form.
    log_weight[[0, -1]] -= np.log(-np.expm1(-step * np.array([1 + power, 1 - power])))
    # The roots are spread like the harmonic measures of the points, and start as Bessel's do.
    t = np.exp((u[:, None] - points + math.log(2)) / 2)
    shares = (np.arctan(t - 1) + np.arctan(t + 1)).sum(axis=1) + np.arctan(np.exp(u / 2))
    x, roots = np.exp(u), np.exp(np.interp(np.pi * (np.arange(n) + 0.75 + power / 2), shares, u))
    for _ in range(200):
        gaps = x[:, None] - roots
        gaps[gaps == 0] = 1e-300
        logs = np.log(np.abs(gaps)).sum(axis=1) + log_weight / 2
        polynomial = np.exp(logs - logs.max()) * np.sign(gaps).prod(axis=1)
        basis = polynomial[:, None] * roots / gaps
        change = np.linalg.solve(basis.T @ basis, -basis.T @ polynomial)
        room = np.diff(np.log(roots), prepend=-np.inf, append=np.inf)
        room = np.minimum(0.4 * np.minimum(room[1:], room[:-1]), 2.0)
        roots = roots * np.exp(np.log1p(-change.clip(None, 0.99)).clip(-room, room))
        if np.abs(change).max() < 1e-9:
            break
    return np.asarray(roots)


@lru_cache(maxsize=256)
def _interpolant(order: float, count: int, half: float) -> tuple[Ladder, float]:
    """Return the ladder of `count` cells for the band ``exp(±half)``, and its relative error."""
    points = _points(count, half)[0]
    zeros, poles = _gauss_nodes(points, order - 1), _gauss_nodes(points, 1 - order)
    ladder = Ladder(float(np.prod((1 + poles) / (1 + zeros))), zeros, poles)
    s = 1j * np.exp(_between(np.concatenate([[-half], points, [half]]), 25).ravel())
    return ladder, 1.005 * float(np.abs(ladder(s) * s**order - 1).max())


@without_float_warnings
def power_ladder(order: float, low: float, high: float, tolerance: float) -> tuple[Ladder, float]:
    """Return the shortest ladder within `tolerance` of ``s^-order`` over a band, and its error."""
    centre, half = math.sqrt(low * high), max(math.log(high / low) / 2, 0.05)
    tolerance = max(tolerance, LEAST_ERROR)
    digits = math.log(4 * math.sin(math.pi * order) / tolerance)
    count = max(0, int((2 * half + 1) * digits / math.pi**2) - 1)
    while count and _interpolant(order, count - 1, half)[1] <= tolerance:
        count -= 1
    for _ in range(40):
        ladder, error = _interpolant(order, count, half)
        if error <= tolerance:
            break
        count += 1
    gain = ladder.gain * centre ** (1 - order)
    return Ladder(gain, ladder.zeros * centre, ladder.poles * centre), error
