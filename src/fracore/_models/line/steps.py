"""The step response of a terminated line, by whichever inversion its poles allow.

Times are taken in windows, each with a rule of its own, so that early ones stay accurate.
"""

import math

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError
from fracore._laplace.contour import Hyperbola
from fracore._models.line import waves
from fracore._models.line.equations import Terminated
from fracore._models.line.fourier import Vertical, low_pass

EDGE = 0.8317
"""Windows end at this times a power of two, and so not on a front at some round time.

The errors of a Fourier series on the two sides of a front cancel only within one window.
"""

# The nodes of a hyperbola grow in number as its sector narrows.
_NARROWEST = 0.01
_FEWEST_TERMS, _MOST_TERMS = 1 << 10, 1 << 19
_AIM = 1e-11
_ENTRIES_IN_A_PIECE = 200_000


def places_together(ends: Terminated) -> int:
    """Return how many places one `Steps` can take. On a hyperbola they share exponentials."""
    return min(64, round(4 * ends.sector / _NARROWEST)) if ends.sector >= _NARROWEST else 1


class Steps:
    """The voltages at some places, then the currents, after a step of one volt."""

    def __init__(self, ends: Terminated, x: Real) -> None:
        self.ends, self.x = ends, x
        self.vertical = ends.sector < _NARROWEST and not ends.line.has_fronts
        # A term costs several times as much when it holds Mittag-Leffler functions.
        self._most_terms = _MOST_TERMS if ends.line.alpha == 1 else _MOST_TERMS // 4
        self._rules: dict[float, tuple[Complex, Complex, Real]] = {}
        self._spectra: dict[float, Complex] = {}
        self._grids: dict[tuple[float, int], Real] = {}

    def _transform(self, s: Complex) -> Complex:
        return self.ends.transfer(self.ends.line.power(s), self.x).reshape(-1, len(s)) / s

    def level(self, t: Real) -> Real:
        """Return the (rows, N) sizes of voltage and current at the source, around some times."""
        octaves, which = np.unique(np.frexp(t)[1], return_inverse=True)
        power = self.ends.line.power(np.ldexp(1.0, -octaves).astype(complex))
        sizes = np.abs(self.ends.transfer(power, np.zeros(1))[:, 0])
        return np.repeat(sizes[:, which], len(self.x), axis=0)

    def __call__(self, t: Real) -> tuple[Real, Real]:
        """Return the (rows, N) values at times above 0, and their likely errors, of either sign."""
        octaves = 2 if self.vertical else 4
        windows = -(-np.frexp(t / EDGE)[1] // octaves) * octaves
        values, errors = np.empty((2, 2 * len(self.x), len(t)))
        for window in np.unique(windows).tolist():
            horizon, inside = math.ldexp(EDGE, window), np.flatnonzero(windows == window)
            for at in np.array_split(inside, len(inside) // 4096 + 1):
                values[:, at], errors[:, at] = self._in_window(t[at], horizon)
        return values, errors

    def _in_window(self, t: Real, horizon: float) -> tuple[Real, Real]:
        if self.vertical:
            return self._on_vertical(t, horizon)
        if not self.ends.line.has_fronts:
            return self._on_hyperbola(t, horizon, min(waves.ANGLE, 0.45 * self.ends.sector))
        found, early = np.empty((2, 2, len(t))), t < waves.ringing_time(self.ends)
        if early.any():
            found[:, :, early] = waves.sum_waves(self.ends, self.x[0], t[early], horizon)
        if not early.all():
            found[:, :, ~early] = self._on_hyperbola(t[~early], horizon, waves.ANGLE)
        return found[0], found[1]

    def _on_hyperbola(self, t: Real, horizon: float, angle: float) -> tuple[Real, Real]:
        if horizon not in self._rules:
            rule = Hyperbola.for_horizon(horizon, angle, waves.WIDTH)
            s, weights = rule.nodes((16 * waves.GONE + waves.WIDTH) / (math.sin(angle) * horizon))
            terms = self._transform(s) * weights
            # Rounding, of the phases too, at each sixteenth of the window.
            marks = np.arange(1, 17) * horizon / 16
            spread = np.exp(s.real[:, None] * marks) * (4 + np.abs(s)[:, None] * marks * angle)
            self._rules[horizon] = s, terms, 2 * EPS * np.abs(terms) @ spread
        s, terms, noise = self._rules[horizon]
        values = np.empty((len(terms), len(t)))
        for at in np.array_split(np.argsort(t), -(-len(t) // (_ENTRIES_IN_A_PIECE // len(s)))):
            used = slice(np.searchsorted(-s.real, waves.GONE / t[at[0]]) + 1)
            values[:, at] = (terms[:, used] @ np.exp(s[used, None] * t[at])).real
        return values, noise[:, (16 * t / horizon).astype(np.intp) - 1]

    def _on_vertical(self, t: Real, horizon: float) -> tuple[Real, Real]:
        """Double the terms of the series at each time until its value settles."""
        rule, count = Vertical(horizon), self._first_count(Vertical(horizon), float(t.min()))
        values = self._series(rule, count, t)
        errors, level = np.zeros_like(values), self.level(t)
        unsettled = np.arange(len(t))
        while unsettled.size and count < self._most_terms:
            count *= 2
            finer = self._series(rule, count, t[unsettled])
            change = finer - values[:, unsettled]
            # On a front itself the sums converge only like a power of the count.
            values[:, unsettled], errors[:, unsettled] = finer, 3 * change
            aim = _AIM * np.maximum(np.abs(finer), level[:, unsettled])
            unsettled = unsettled[(np.abs(change) > aim).any(axis=0)]
        return values, errors

    def _series(self, rule: Vertical, count: int, t: Real) -> Real:
        if (rule.horizon, count) not in self._grids:
            known = self._spectra.get(rule.horizon, np.empty((2 * len(self.x), 0), complex))
            if known.shape[1] < count:
                more = self._transform(rule.nodes(count)[known.shape[1] :])
                self._spectra[rule.horizon] = known = np.hstack([known, more])
            self._grids[rule.horizon, count] = rule.grid(known[:, :count] * low_pass(count, count))
        return rule.at(self._grids[rule.horizon, count], count, t)

    def _first_count(self, rule: Vertical, earliest: float) -> int:
        """Return enough terms to reach the first resonances, unless they have died out.

        Two sums that both stopped short of them would agree, and both be wrong.
        """
        if self.ends.is_matched:
            return _FEWEST_TERMS
        line, spacing = self.ends.line, 2 * math.pi / rule.period
        transit = line.transit(line.length)
        omega = np.geomspace(1, 12, 12) / transit
        Z, _, gamma = line.constants(line.power(np.asarray(1j * omega)))
        (_, near), (_, far) = self.ends.reflections(Z / gamma)
        (growing,), (fading,) = line.waves(gamma, np.array([line.length]))
        rate = (gamma ** (1 / line.alpha)).real * line.length
        echo = (near + far).real + np.minimum(np.log(np.abs(fading / growing)), -rate)
        alive = omega[echo * earliest / (2 * transit) > -waves.GONE]
        needed = 2 * alive.max(initial=0.0) / spacing
        if needed > self._most_terms / 2:
            raise AccuracyError(
                f"the line still rings at t = {earliest:.3g}, after {earliest / transit:.3g} "
                "transits, and with these orders that cannot be resolved. Ask for a shorter time."
            )
        return 1 << math.ceil(math.log2(max(needed, _FEWEST_TERMS)))
