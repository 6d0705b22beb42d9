"""The step response of the classical line, as a sum of reflected waves.

With its delay taken out, the transform of each wave is bounded off the negative axis, so a
hyperbola inverts it to full accuracy right up to its front. At each node the waves that have
arrived form a geometric series, so their number costs nothing.
"""

import math

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError
from fracore._laplace.contour import Hyperbola
from fracore._models.line.equations import Terminated

ANGLE, WIDTH, GONE = 0.7, 3.0, 38.0
"""The widest hyperbola that is used, and the ``-Re(s) t`` at which its nodes end."""

_MOST_FRONTS = 200_000


def ringing_time(ends: Terminated) -> float:
    """Return the time by which the losses have put an end to all fronts and oscillations."""
    # By the balance of energy, every complex pole has Re s <= -(R / L + G / C) / 2.
    rate = (ends.line.R / ends.line.L + ends.line.G / ends.line.C) / 2
    return 2 * GONE / rate if rate else math.inf


def fronts(ends: Terminated, x: float, horizon: float) -> Real:
    """Return the times before the horizon at which a front that is still felt passes x."""
    line = ends.line
    transit = line.transit(line.length)
    trips = min(horizon, ringing_time(ends)) / (2 * transit)
    (_, near), (_, far) = ends.reflections(np.array([math.sqrt(line.L / line.C)], complex))
    if loss := -float((near + far)[0].real):
        # Even a matched end reflects a corner, which takes a few trips to smooth out.
        trips = min(trips, 8 + GONE / loss)
    if 2 * trips > _MOST_FRONTS:
        raise AccuracyError(
            f"about {2 * trips:.3g} wave fronts pass in this time, and with a source that varies "
            f"the limit is {_MOST_FRONTS:,}. Ask for a shorter time."
        )
    share = x / line.length
    times = transit * (2 * np.arange(math.floor(trips) + 1)[:, None] + [share, 2 - share]).ravel()
    return np.asarray(times[times < horizon])


def _geometric(sign: Real, first: Complex, second: Complex, count: Real) -> Complex:
    """Return the sums of ``(sign exp(first))^k exp(second)^j`` over ``k + j = count - 1``."""
    swap = first.real > second.real
    lead, gap = np.where(swap, first, second), np.where(swap, second - first, first - second)
    n = count[:, None]
    flip = np.where(n % 2 == 1, sign, 1.0)
    ratio = (flip * np.expm1(n * gap) + (flip - 1)) / (sign * np.expm1(gap) + (sign - 1))
    return np.asarray(np.exp((n - 1) * lead) * np.where(swap, flip * sign, 1.0) * ratio)


def sum_waves(ends: Terminated, x: float, t: Real, horizon: float) -> tuple[Real, Real]:
    """Return the (2, N) voltage and current at times up to the horizon, and their errors."""
    line = ends.line
    transit, a, b = line.transit(line.length), line.R / line.L, line.G / line.C
    # No wave changes within this time of its front.
    instant = EPS / (1 / horizon + (a + b) * (100 + horizon / transit))
    rule = Hyperbola.for_horizon(horizon, ANGLE, WIDTH)
    s, weights = rule.nodes(GONE / (math.sin(ANGLE) * instant))
    series, shunt = np.sqrt(s + a), np.sqrt(s + b)
    impedance = np.asarray(math.sqrt(line.L / line.C) * series / shunt, complex)
    # This is γ length - s transit, without the cancellation.
    loss = transit * (a * b + (a + b) * s) / (series * shunt + s)
    (near_sign, near), (far_sign, far) = ends.reflections(impedance)
    launched = weights / s * np.array([impedance, np.ones_like(s)]) / (impedance + ends.source)
    reflected = launched * far_sign * np.exp(far) * [[1], [-1]]

    # A time that is on a front, up to rounding, gets the value after it.
    trips, phase = np.divmod(t / transit * (1 + 4 * EPS), 2)
    values, sizes = np.zeros((2, 2, len(t)))
    for path, wave in ((x / line.length, launched), (2 - x / line.length, reflected)):
        count = trips + (phase >= path)
        lag = np.maximum((phase - path + 2 * (phase < path)) * transit, instant)
        amplitudes = (wave * np.exp(-path * loss)).T
        # Only times just after a front need the distant nodes.
        needed = np.searchsorted(-s.real, GONE / lag) // 16 * 16 + 16
        for used in np.unique(needed[count > 0]):
            at, nodes = np.flatnonzero((needed == used) & (count > 0)), slice(used)
            counts, which = np.unique(count[at], return_inverse=True)
            trip = (near_sign * far_sign)[nodes], (near + far - 2 * loss)[nodes]
            sums = _geometric(*trip, 2 * transit * s[nodes], counts)
            terms = np.exp(lag[at, None] * s[nodes]) * sums[which]
            values[:, at] += (terms @ amplitudes[nodes]).real.T
            sizes[:, at] += (np.abs(terms) @ np.abs(amplitudes[nodes])).T
    # After very many trips, the rounding of t is a fair part of one.
    alive = np.exp(trips * (near + far - 2 * loss)[-1].real) * (trips > 1e9)
    heights = np.abs([[impedance[-1]], [1]] / (impedance[-1] + ends.source))
    return values, 8 * EPS * (sizes + heights * alive * trips)
