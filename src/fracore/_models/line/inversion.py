"""A response of a terminated line, by whichever inversion its poles allow.

That is a hyperbola if a sector beyond the imaginary axis is free of poles, a sum of waves for the
classical line, and a Fourier series otherwise. Times are taken in windows, each with a rule of its
own, so that early ones stay accurate.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError
from fracore._laplace.contour import Hyperbola
from fracore._models.line import waves
from fracore._models.line.equations import TerminatedLine
from fracore._models.line.fourier import FourierRule, FourierSum, low_pass
from fracore._models.line.waves import FULL_DECAY, HYPERBOLA_ANGLE, HYPERBOLA_WIDTH

WINDOW_END = 0.8317
"""Windows end at this times a power of two, and so not on a front at some round time.

The errors of a Fourier series on the two sides of a front cancel only within one window.
"""

# The octaves of time that a window spans, and the ratio of its ends for a hyperbola.
_FOURIER_OCTAVES = 2
_HYPERBOLA_OCTAVES = 4
_HYPERBOLA_RATIO = 2**_HYPERBOLA_OCTAVES

# The nodes of a hyperbola grow in number as its sector narrows, so none is used below this angle.
_NARROWEST_SECTOR = 0.01
# The angle of the hyperbola, as a share of the sector. It keeps about as far from both sides.
_SECTOR_SHARE = 0.45
# The roundings that are allowed for in a term, apart from those of its phase.
_ROUNDINGS_OF_A_TERM = 4

# The length of a Fourier series. A term costs several times as much with Mittag-Leffler functions.
_FEWEST_TERMS = 1 << 10
_MOST_TERMS = 1 << 19
_MOST_FRACTIONAL_TERMS = _MOST_TERMS // 4
_FOURIER_TOLERANCE = 1e-11
# On a front the sums converge only like a power of their length, so the error is taken to be this
# many times the last change.
_SLOW_CONVERGENCE = 3
# The first resonances are sought at so many frequencies, up to so many radians for each transit.
_RESONANCE_PROBES = 12
_HIGHEST_RESONANCE = 12

# Limits on the size of temporary arrays.
_MOST_POSITIONS = 64
_POSITIONS_IN_NARROWEST_SECTOR = 4
_TIMES_IN_A_PIECE = 4096
_ENTRIES_IN_A_PIECE = 200_000


def positions_per_batch(sector: float) -> int:
    """Return how many positions an `Inversion` takes. On a hyperbola they share exponentials."""
    if sector < _NARROWEST_SECTOR:
        return 1
    return min(_MOST_POSITIONS, round(_POSITIONS_IN_NARROWEST_SECTOR * sector / _NARROWEST_SECTOR))


class _Quadrature(NamedTuple):
    """The nodes of a hyperbola, and the (rows, nodes) weighted values of the transform there.

    `rounding` is the error of the sum at each multiple of the start of the window.
    """

    nodes: Complex
    terms: Complex
    rounding: Real


class Inversion(ABC):
    """A response whose transform has no poles within `sector` beyond the imaginary axis.

    Its rows are the voltages at `x`, then the currents.
    """

    def __init__(self, terminated: TerminatedLine, x: Real, *, sector: float) -> None:
        self.terminated = terminated
        self.x = x
        self._sector = sector
        line = terminated.line
        self.uses_fourier_series = sector < _NARROWEST_SECTOR and not line.has_fronts
        self._most_terms = _MOST_TERMS if line.alpha == 1 else _MOST_FRACTIONAL_TERMS
        # What is known of each window, by its horizon.
        self._quadratures: dict[float, _Quadrature] = {}
        self._spectra: dict[float, Complex] = {}
        self._sums: dict[tuple[float, int], FourierSum] = {}

    @abstractmethod
    def _times_s(self, s_beta: Complex) -> tuple[Complex, Real]:
        """Return s times the (2, Nx, N) transforms, and the sizes of the terms that they sum."""

    @abstractmethod
    def _typical_sizes(self, s_beta: Complex) -> Real:
        """Return the (2, N) sizes of voltage and current around the times 1 / s."""

    @abstractmethod
    def _sum_waves(self, t: Real, horizon: float) -> tuple[Real, Real]:
        """Return the (2, N) values and errors on the classical line, at its one position."""

    @abstractmethod
    def _highest_frequency(self, earliest: float) -> float:
        """Return the frequency that a Fourier series must reach, for times from `earliest` on."""

    def _transform(self, s: Complex) -> tuple[Complex, Real]:
        values, sizes = self._times_s(self.terminated.line.s_beta(s))
        return values.reshape(-1, len(s)) / s, sizes.reshape(-1, len(s)) / np.abs(s)

    def scales(self, t: Real) -> Real:
        """Return the (rows, N) sizes of voltage and current around some times."""
        octaves, inverse = np.unique(np.frexp(t)[1], return_inverse=True)
        s_beta = self.terminated.line.s_beta(np.ldexp(1.0, -octaves).astype(complex))
        sizes = self._typical_sizes(s_beta)
        return np.repeat(sizes[:, inverse], len(self.x), axis=0)

    def __call__(self, t: Real) -> tuple[Real, Real]:
        """Return the (rows, N) values at times above 0, and their likely errors, of either sign."""
        octaves = _FOURIER_OCTAVES if self.uses_fourier_series else _HYPERBOLA_OCTAVES
        # The binary exponent of each time, rounded up to a multiple of the octaves.
        windows = -(-np.frexp(t / WINDOW_END)[1] // octaves) * octaves
        values, errors = np.empty((2, 2 * len(self.x), len(t)))
        for window in np.unique(windows).tolist():
            horizon = math.ldexp(WINDOW_END, window)
            inside = np.flatnonzero(windows == window)
            for piece in np.array_split(inside, len(inside) // _TIMES_IN_A_PIECE + 1):
                values[:, piece], errors[:, piece] = self._in_window(t[piece], horizon)
        return values, errors

    def _in_window(self, t: Real, horizon: float) -> tuple[Real, Real]:
        terminated = self.terminated
        if self.uses_fourier_series:
            return self._by_fourier_series(t, FourierRule(horizon))
        if not terminated.line.has_fronts:
            angle = min(HYPERBOLA_ANGLE, _SECTOR_SHARE * self._sector)
            return self._on_hyperbola(t, horizon, angle)
        values, errors = np.empty((2, 2, len(t)))
        early = t < waves.ringing_time(terminated)
        late = ~early
        if early.any():
            values[:, early], errors[:, early] = self._sum_waves(t[early], horizon)
        if late.any():
            values[:, late], errors[:, late] = self._on_hyperbola(t[late], horizon, HYPERBOLA_ANGLE)
        return values, errors

    def _quadrature(self, horizon: float, angle: float) -> _Quadrature:
        rule = Hyperbola.for_horizon(horizon, angle, HYPERBOLA_WIDTH)
        # The nodes go on until they have decayed fully at the start of the window.
        decay = _HYPERBOLA_RATIO * FULL_DECAY + HYPERBOLA_WIDTH
        s, weights = rule.nodes(decay / (math.sin(angle) * horizon))
        values, sizes = self._transform(s)
        times = np.arange(1, _HYPERBOLA_RATIO + 1) * horizon / _HYPERBOLA_RATIO
        roundings = _ROUNDINGS_OF_A_TERM + np.abs(s)[:, None] * times * angle
        amplification = np.exp(s.real[:, None] * times) * roundings
        rounding = 2 * EPS * (sizes * np.abs(weights)) @ amplification
        return _Quadrature(s, values * weights, rounding=rounding)

    def _on_hyperbola(self, t: Real, horizon: float, angle: float) -> tuple[Real, Real]:
        if horizon not in self._quadratures:
            self._quadratures[horizon] = self._quadrature(horizon, angle)
        s, terms, rounding = self._quadratures[horizon]
        values = np.empty((len(terms), len(t)))
        piece_count = math.ceil(len(t) / (_ENTRIES_IN_A_PIECE // len(s)))
        for piece in np.array_split(np.argsort(t), piece_count):
            needed = slice(np.searchsorted(-s.real, FULL_DECAY / t[piece[0]]) + 1)
            values[:, piece] = (terms[:, needed] @ np.exp(s[needed, None] * t[piece])).real
        return values, rounding[:, (_HYPERBOLA_RATIO * t / horizon).astype(np.intp) - 1]

    def _by_fourier_series(self, t: Real, rule: FourierRule) -> tuple[Real, Real]:
        """Double the terms of the series at each time until its value converges."""
        count = self._first_term_count(rule, float(t.min()))
        values = self._partial_sum(rule, count)(t)
        errors = np.zeros_like(values)
        scales = self.scales(t)
        pending = np.arange(len(t))
        while pending.size and count < self._most_terms:
            count *= 2
            finer = self._partial_sum(rule, count)(t[pending])
            change = finer - values[:, pending]
            values[:, pending] = finer
            errors[:, pending] = _SLOW_CONVERGENCE * change
            allowed = _FOURIER_TOLERANCE * np.maximum(np.abs(finer), scales[:, pending])
            pending = pending[(np.abs(change) > allowed).any(axis=0)]
        return values, errors

    def _partial_sum(self, rule: FourierRule, count: int) -> FourierSum:
        key = rule.horizon, count
        if key not in self._sums:
            self._sums[key] = rule.invert(self._spectrum(rule, count) * low_pass(count, count))
        return self._sums[key]

    def _spectrum(self, rule: FourierRule, count: int) -> Complex:
        """Return the transform at the first nodes of a rule, computing only what is new."""
        known = self._spectra.get(rule.horizon, np.empty((2 * len(self.x), 0), complex))
        if known.shape[1] < count:
            added, _ = self._transform(rule.nodes(count)[known.shape[1] :])
            known = np.hstack([known, added])
            self._spectra[rule.horizon] = known
        return known[:, :count]

    def _round_trip_log_gain(self, omega: Real) -> Real:
        """Return the logarithm of what is left of a wave after going to the load and back."""
        line = self.terminated.line
        Z, _, gamma = line.constants(line.s_beta(np.asarray(1j * omega)))
        at_source, at_load = self.terminated.reflections(Z / gamma)
        (growing,), (decaying,) = line.scaled_waves(gamma, np.array([line.length]))
        # A huge growing wave has been scaled down, and then its exponent is the better bound.
        exponent = (gamma ** (1 / line.alpha)).real * line.length
        along_line = np.minimum(np.log(np.abs(decaying / growing)), -exponent)
        return np.asarray((at_source.log + at_load.log).real + along_line)

    def _highest_ringing(self, time: float, *, radians: float = 0.0) -> float:
        """Return the highest frequency that outlasts the round trips in some time.

        The search covers the first resonances, and up to so many `radians` for each transit.
        """
        line = self.terminated.line
        transit = line.transit_time(line.length)
        omega = np.geomspace(1, max(_HIGHEST_RESONANCE, radians), _RESONANCE_PROBES) / transit
        log_amplitudes = self._round_trip_log_gain(omega) * time / (2 * transit)
        has_died = log_amplitudes <= -FULL_DECAY
        return float(omega[~has_died].max(initial=0.0))

    def _first_term_count(self, rule: FourierRule, earliest: float) -> int:
        """Return enough terms to reach the first resonances, unless they have died out.

        Two sums that both stopped short of them would agree, and both be wrong.
        """
        node_spacing = 2 * math.pi / rule.period
        # The filter has fallen to one half in the middle of the terms.
        needed = 2 * self._highest_frequency(earliest) / node_spacing
        if needed > self._most_terms / 2:
            line = self.terminated.line
            transit = line.transit_time(line.length)
            raise AccuracyError(
                f"the line still rings at t = {earliest:.3g}, after {earliest / transit:.3g} "
                "transits, and with these orders that cannot be resolved. Ask for a shorter time."
            )
        return 1 << math.ceil(math.log2(max(needed, _FEWEST_TERMS)))
