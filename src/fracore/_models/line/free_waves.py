"""The response of the classical line to its initial profiles, as a sum of reflected waves.

Each increment of a profile starts a wave in each direction, and so does an end whose condition the
profiles miss. Followed back from x for one round trip, a wave covers three stretches of the line,
with one more reflection for each. A stretch whose waves have all arrived acts like one wave from
its far end, whose round trips `Waves` adds up. Of the stretch that is passing x, the increments
count that are near enough to have arrived. Distances are in lengths of the line.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._models.line.equations import TerminatedLine
from fracore._models.line.free_transform import local_gains, wave_gains
from fracore._models.line.increments import Increments
from fracore._models.line.profiles import Profiles
from fracore._models.line.waves import SUM_ROUNDING, Waves


class _Stretch(NamedTuple):
    """Increments by their distance from x, which lies between `near` and `far`.

    `wave` is the (2, nodes) voltage and current at x for a unit increment, apart from its travel.
    """

    increments: Increments
    near: float
    far: float
    wave: Complex


class _FreeWaves:
    """The waves that reach one position, with the times as whole round `trips` and a `phase`."""

    def __init__(self, terminated: TerminatedLine, x: float, t: Real, *, horizon: float) -> None:
        self.terminated = terminated
        self.x = x
        self.length = terminated.line.length
        self.share = x / self.length
        self.waves = waves = Waves(terminated, horizon)
        self.trips, self.phase = waves.trips_and_phase(t)
        self.gains = local_gains(terminated.line, waves.s)
        # The voltage and the current of a wave of one volt, in each direction.
        ones = np.ones_like(waves.s)
        self.forward = waves.step_weights * np.array([ones, 1 / waves.impedance])
        self.backward = self.forward * [[1], [-1]]

    def from_ends(self, profiles: Profiles) -> Iterator[tuple[Real, Real]]:
        """Yield the values and errors of the waves by which the ends restore their conditions."""
        waves, share = self.waves, self.share
        ends = np.array([profile(np.array([0.0, self.length])) for profile in profiles])
        voltages, currents = self.gains[:, None] * ends[:, :, None]
        resistance = self.terminated.source_resistance
        u, i = self.terminated.load_signals
        impedance = waves.impedance
        at_source = -(voltages[0] + resistance * currents[0]) * impedance / (impedance + resistance)
        at_load = -(i * voltages[1] - u * currents[1]) * impedance / (i * impedance + u)
        for volts, wave, path in (
            (at_source, self.forward, share),
            (at_source * waves.at_load.value, self.backward, 2 - share),
            (at_load, self.backward, 1 - share),
            (at_load * waves.at_source.value, self.forward, 1 + share),
        ):
            if volts.any():
                yield self._arrived(volts * wave, path)

    def from_increments(self, profiles: Profiles) -> Iterator[tuple[Real, Real]]:
        """Yield the values and errors of the waves that start inside the line."""
        forward_gains, backward_gains = wave_gains(self.gains, self.waves.impedance)
        for k, profile in enumerate(profiles):
            # An increment starts the forward wave that takes the local term back to its left value.
            for stretch in self._stretches(
                profile.increments, forward=-forward_gains[k], backward=backward_gains[k]
            ):
                if len(stretch.increments):
                    yield from self._of_stretch(stretch)

    def _stretches(
        self, increments: Increments, *, forward: Complex, backward: Complex
    ) -> list[_Stretch]:
        """Return the three stretches of each direction, given the volts of a unit increment."""
        x, length, share = self.x, self.length, self.share
        at_source, at_load = self.waves.at_source.value, self.waves.at_load.value
        # A jump at x belongs to the right, since the local term is the limit from the left.
        left = increments.before(x, closed=False).mapped(x, -length)
        right = increments.mapped(0, -1).before(-x, closed=True).mapped(-x, -length)
        by_source = increments.mapped(-x, length)
        by_load = increments.mapped(length, -length).mapped(share - 1, 1)
        both = at_source * at_load
        return [
            _Stretch(left, 0.0, share, forward * self.forward),
            _Stretch(by_source, share, 1 + share, backward * at_source * self.forward),
            _Stretch(right.mapped(2, -1), 1 + share, 2.0, forward * both * self.forward),
            _Stretch(right, 0.0, 1 - share, backward * self.backward),
            _Stretch(by_load, 1 - share, 2 - share, forward * at_load * self.backward),
            _Stretch(left.mapped(2, -1), 2 - share, 2.0, backward * both * self.backward),
        ]

    def _arrived(self, wave: Complex, path: float) -> tuple[Real, Real]:
        """Return the values and errors of a wave and its round trips."""
        values, sizes = self.waves.sum_of_trips(wave, path, trips=self.trips, phase=self.phase)
        # The last node stands for infinity, which gives the jump at a front.
        heights = np.abs(wave[:, -1:] / self.waves.step_weights[-1])
        return values, SUM_ROUNDING * (sizes + heights * self.waves.timing_loss(self.trips))

    def _of_stretch(self, stretch: _Stretch) -> Iterator[tuple[Real, Real]]:
        waves = self.waves
        increments = stretch.increments
        rates = waves.s * waves.transit + waves.loss
        if (2 * self.trips + self.phase >= stretch.far).any():
            far = np.array([max(stretch.far, increments.high[-1])])
            whole = increments.filtered(rates, far, closed=True)
            yield self._arrived(stretch.wave * whole, stretch.far)
        passing = np.flatnonzero((self.phase >= stretch.near) & (self.phase < stretch.far))
        if not passing.size:
            return
        trips, phase = self.trips[passing, None], self.phase[passing]
        signs = np.where(trips % 2 == 1, waves.trip_sign, 1.0)
        travel = signs * np.exp(trips * waves.trip_log - phase[:, None] * waves.loss)
        # As in `Waves`, a front that arrives just now is taken after the shortest lag.
        lagged = stretch.wave * np.exp(waves.s * waves.shortest_lag)
        terms = travel * increments.filtered(rates, phase, closed=True)
        # The rounding of a time moves the profile by that share of the distance covered.
        heights = np.abs(stretch.wave[:, -1:] / waves.step_weights[-1] * travel[:, -1])
        timing = heights * increments.steepness(phase) * (2 * trips[:, 0] + phase)
        values, errors = np.zeros((2, 2, len(self.phase)))
        values[:, passing] = (lagged @ terms.T).real
        errors[:, passing] = SUM_ROUNDING * (np.abs(lagged) @ np.abs(terms).T + timing)
        yield values, errors


def sum_free_waves(
    terminated: TerminatedLine, profiles: Profiles, x: float, t: Real, *, horizon: float
) -> tuple[Real, Real]:
    """Return the (2, N) voltage and current at times up to the horizon, and their errors."""
    line = terminated.line
    decay_rates = np.array([[line.G / line.C], [line.R / line.L]])
    local = np.array([profile(np.array([x])) for profile in profiles]) * np.exp(-decay_rates * t)
    values, errors = local, SUM_ROUNDING * np.abs(local)
    waves = _FreeWaves(terminated, x, t, horizon=horizon)
    for added, added_errors in (*waves.from_ends(profiles), *waves.from_increments(profiles)):
        values = values + added
        errors = errors + added_errors
    return values, errors
