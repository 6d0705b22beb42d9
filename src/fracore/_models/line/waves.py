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
from fracore._models.line.equations import TerminatedLine

HYPERBOLA_ANGLE = 0.7
"""The angle of the most open hyperbola that is used."""
HYPERBOLA_WIDTH = 3.0
"""The `width` of every hyperbola."""
FULL_DECAY = 38.0
"""``exp(-FULL_DECAY)`` is below rounding, so a wave or a node that has decayed so far is gone."""
SUM_ROUNDING = 8 * EPS
"""The error of a sum of waves, relative to the sizes of its terms."""

_MOST_FRONTS = 200_000
# Even a matched end reflects a corner, which takes a few round trips to smooth out.
_TRIPS_OF_A_CORNER = 8
# With losses, a wave is taken to change this many times faster than R / L + G / C at most, plus
# once more for each transit.
_LOSS_RATE_MARGIN = 100
# A time that is on a front, up to this rounding, gets the value after it.
_TIME_ROUNDING = 4 * EPS
# Times are grouped by the nodes that they need, in multiples of this.
_NODE_GROUP = 16
# After this many round trips, the rounding of t is no longer negligible against one.
_VERY_MANY_TRIPS = 1e9


def ringing_time(terminated: TerminatedLine) -> float:
    """Return the time by which the losses have put an end to all fronts and oscillations."""
    line = terminated.line
    # By the balance of energy, every complex pole has Re s <= -(R / L + G / C) / 2.
    rate = (line.R / line.L + line.G / line.C) / 2
    return 2 * FULL_DECAY / rate if rate else math.inf


def front_times(terminated: TerminatedLine, x: float, horizon: float) -> Real:
    """Return the times before the horizon at which a front that has not died out passes x."""
    line = terminated.line
    transit = line.transit_time(line.length)
    trips = min(horizon, ringing_time(terminated)) / (2 * transit)
    at_source, at_load = terminated.reflections(np.array([math.sqrt(line.L / line.C)], complex))
    reflection_loss = -float((at_source.log + at_load.log)[0].real)
    if reflection_loss:
        trips = min(trips, _TRIPS_OF_A_CORNER + FULL_DECAY / reflection_loss)
    if 2 * trips > _MOST_FRONTS:
        raise AccuracyError(
            f"about {2 * trips:.3g} wave fronts pass in this time, and with a source that varies "
            f"the limit is {_MOST_FRONTS:,}. Ask for a shorter time."
        )
    share = x / line.length
    times = transit * (2 * np.arange(math.floor(trips) + 1)[:, None] + [share, 2 - share]).ravel()
    return np.asarray(times[times < horizon])


def _geometric_sums(counts: Real, *, sign: Real, first: Complex, second: Complex) -> Complex:
    """Return the sums of ``(sign exp(first))^k exp(second)^j`` over ``k + j = count - 1``."""
    # The larger exponential is factored out, which leaves the ratio sign exp(gap) of size <= 1.
    first_leads = first.real > second.real
    lead = np.where(first_leads, first, second)
    gap = np.where(first_leads, second - first, first - second)
    n = counts[:, None]
    sign_to_n = np.where(n % 2 == 1, sign, 1.0)
    series = (sign_to_n * np.expm1(n * gap) + (sign_to_n - 1)) / (sign * np.expm1(gap) + (sign - 1))
    lead_sign = np.where(first_leads, sign_to_n * sign, 1.0)
    return np.asarray(np.exp((n - 1) * lead) * lead_sign * series)


class Waves:
    """The transforms of the waves, at the nodes `s` of a hyperbola for times up to a horizon.

    `incident` and `reflected` are the (2, nodes) voltages and currents of the first two waves,
    times the weights of the rule. They leave out the factors of travel: a delay, and ``exp(-loss)``
    for each transit. A round trip multiplies a wave by ``trip_sign exp(trip_log)`` and delays it.
    `step_weights` are the weights of the rule over s, and `impedance` is the characteristic one.
    """

    def __init__(self, terminated: TerminatedLine, horizon: float) -> None:
        line = terminated.line
        self.transit = line.transit_time(line.length)
        a, b = line.R / line.L, line.G / line.C
        # No wave changes within this time of its front.
        fastest_rate = 1 / horizon + (a + b) * (_LOSS_RATE_MARGIN + horizon / self.transit)
        self.shortest_lag = EPS / fastest_rate
        rule = Hyperbola.for_horizon(horizon, HYPERBOLA_ANGLE, HYPERBOLA_WIDTH)
        s, weights = rule.nodes(FULL_DECAY / (math.sin(HYPERBOLA_ANGLE) * self.shortest_lag))
        self.s = s
        self.step_weights = weights / s

        series, shunt = np.sqrt(s + a), np.sqrt(s + b)
        impedance = np.asarray(math.sqrt(line.L / line.C) * series / shunt, complex)
        # This is γ length - s transit, without the cancellation.
        self.loss = self.transit * (a * b + (a + b) * s) / (series * shunt + s)
        at_source, at_load = terminated.reflections(impedance)
        self.impedance, self.at_source, self.at_load = impedance, at_source, at_load
        self.trip_sign = at_source.sign * at_load.sign
        self.trip_log = at_source.log + at_load.log - 2 * self.loss
        total_impedance = impedance + terminated.source_resistance
        self.incident = self.step_weights * np.array([impedance, np.ones_like(s)]) / total_impedance
        self.reflected = self.incident * at_load.value * [[1], [-1]]
        # The last node stands for infinity, which gives the jump at a front.
        self.front_heights = np.abs([[impedance[-1]], [1]] / total_impedance[-1])

    def trips_and_phase(self, t: Real) -> tuple[Real, Real]:
        """Return the whole round trips in some times, and the rest in transits."""
        return np.divmod(t / self.transit * (1 + _TIME_ROUNDING), 2)

    def timing_loss(self, trips: Real) -> Real:
        """Return the factor by which the rounding of a time adds to the error of a unit front."""
        surviving = np.exp(trips * self.trip_log[-1].real)
        return np.asarray(surviving * trips * (trips > _VERY_MANY_TRIPS))

    def sum_of_trips(
        self, wave: Complex, path: float, *, trips: Real, phase: Real
    ) -> tuple[Real, Real]:
        """Add up a wave that has travelled `path` transits, and its copies after each round trip.

        The times are whole round `trips` plus a `phase` in transits. Return the (2, N) values, and
        the sums of the magnitudes of their terms.
        """
        has_arrived = phase >= path
        counts = np.where(has_arrived, trips + 1, trips)
        since_latest = np.where(has_arrived, phase - path, phase - path + 2)
        lags = np.maximum(since_latest * self.transit, self.shortest_lag)
        amplitudes = (wave * np.exp(-path * self.loss)).T
        # Only times just after a front need the distant nodes.
        needed = np.searchsorted(-self.s.real, FULL_DECAY / lags)
        node_counts = (needed // _NODE_GROUP + 1) * _NODE_GROUP
        values, magnitudes = np.zeros((2, 2, len(trips)))
        for node_count in np.unique(node_counts[counts > 0]):
            group = np.flatnonzero((node_counts == node_count) & (counts > 0))
            nodes = slice(node_count)
            distinct, inverse = np.unique(counts[group], return_inverse=True)
            sums = _geometric_sums(
                distinct,
                sign=self.trip_sign[nodes],
                first=self.trip_log[nodes],
                second=2 * self.transit * self.s[nodes],
            )
            terms = np.exp(lags[group, None] * self.s[nodes]) * sums[inverse]
            values[:, group] += (terms @ amplitudes[nodes]).real.T
            magnitudes[:, group] += (np.abs(terms) @ np.abs(amplitudes[nodes])).T
        return values, magnitudes


def sum_waves(
    terminated: TerminatedLine, x: float, t: Real, *, horizon: float
) -> tuple[Real, Real]:
    """Return the (2, N) voltage and current at times up to the horizon, and their errors."""
    waves = Waves(terminated, horizon)
    share = x / terminated.line.length
    trips, phase = waves.trips_and_phase(t)
    onward, onward_terms = waves.sum_of_trips(waves.incident, share, trips=trips, phase=phase)
    back, back_terms = waves.sum_of_trips(waves.reflected, 2 - share, trips=trips, phase=phase)
    timing_terms = waves.front_heights * waves.timing_loss(trips)
    return onward + back, SUM_ROUNDING * (onward_terms + back_terms + timing_terms)
