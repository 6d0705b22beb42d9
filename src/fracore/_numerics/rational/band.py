"""A band of frequencies, and the measurement of an approximation's error over it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings

_PER_DECADE = 20
# Halving a step of the first grid this often resolves 1e-7 of a frequency.
_MOST_HALVINGS = 20
_MOST_POINTS = 6000
_FEW = 8

# From N frequencies to the (N, q) values of q functions, and to the sizes to judge errors by.
Sampler = Callable[[Real], tuple[Complex, Real]]


def resonance_frequencies(poles: Complex) -> Real:
    """Return frequencies across the peak of each pole that a coarse grid could miss."""
    sharp = poles[poles.imag > 5 * np.abs(poles.real)]
    widths = np.maximum(np.abs(sharp.real), 1e-7 * sharp.imag)
    return np.ravel(sharp.imag[:, None] + widths[:, None] * np.array([-4, -1, -0.3, 0.3, 1, 4]))


class Peak(NamedTuple):
    """The largest relative error, its frequency, and which of the functions has it."""

    error: float
    omega: float
    function: int


class Target:
    """The functions to be approximated, on a grid that resolves their peaks and notches.

    `values` and `sizes` are (N, q). The grid `omega` gains the places where errors were found.
    """

    def __init__(self, sample: Sampler, low: float, high: float, seeds: Real) -> None:
        self._sample, self.low, self.high = sample, low, high
        self._failures: list[float] = []
        self.omega = np.geomspace(low, high, 16 + int(_PER_DECADE * math.log10(high / low)))
        self.values, self.sizes = self._at(self.omega)
        self._add(seeds)
        for _ in range(_MOST_HALVINGS):
            if len(self.omega) > _MOST_POINTS or not self._add(self._unresolved()):
                break

    def _at(self, omega: Real) -> tuple[Complex, Real]:
        values, sizes = self._sample(omega)
        # A relative error has no meaning at a pole or at a zero.
        sound = np.isfinite(values) & np.isfinite(sizes) & (sizes > 1e-300)
        return np.where(sound, values, 0), np.where(sound, sizes, np.inf)

    def _add(self, omega: Real) -> bool:
        new = np.setdiff1d(omega[(self.low < omega) & (omega < self.high)], self.omega)
        if new.size:
            (values, sizes), places = self._at(new), self.omega.searchsorted(new)
            self.omega = np.insert(self.omega, places, new)
            self.values = np.insert(self.values, places, values, axis=0)
            self.sizes = np.insert(self.sizes, places, sizes, axis=0)
        return bool(new.size)

    @without_float_warnings
    def _unresolved(self) -> Real:
        """Return the middles of the steps beside which the logarithm of a function bends."""
        steps = np.diff(np.log(self.omega))
        matters = np.abs(self.values) > self.sizes / 2
        changes = np.log(self.values[1:] / self.values[:-1])
        slopes = np.where(matters[1:] & matters[:-1], changes, np.nan) / steps[:, None]
        bends = np.pad(np.nan_to_num(np.abs(np.diff(slopes, axis=0))).max(axis=1, initial=0.0), 1)
        lone = (np.isinf(self.sizes[1:]) != np.isinf(self.sizes[:-1])).any(axis=1)
        coarse = (lone | (np.maximum(bends[1:], bends[:-1]) * steps > 0.2)) & (steps > 2e-7)
        return np.asarray((self.omega[:-1] * np.exp(steps / 2))[coarse])

    @without_float_warnings
    def measure(self, model: Sampler, seeds: Real, enough: float, *, slow: bool = False) -> Peak:
        """Return the peak error of a model, which gives values and their rounding errors.

        An error above `enough` is not sought more exactly. A `slow` model is first tried at a few
        frequencies, among them those at which earlier ones failed.
        """

        def errors(omega: Real, values: Complex, sizes: Real) -> Real:
            found, noise = model(omega)
            shares = np.nan_to_num((np.abs(found - values) + noise) / sizes, nan=np.inf)
            return np.where(np.isinf(sizes), 0.0, shares)

        self._add(seeds)
        omega = np.union1d(np.geomspace(self.low, self.high, _FEW), self._failures[-_FEW:])
        shares = errors(omega, *self._at(omega)) if slow else np.zeros(1)
        if shares.max() <= enough:
            omega, shares = self.omega, errors(self.omega, self.values, self.sizes)
        for _ in range(3):
            worst = shares.max(axis=1)
            if not 1e-13 < worst.max() <= enough:
                break
            padded = np.pad(worst, 1)
            tops = np.flatnonzero((worst >= padded[2:]) & (worst >= padded[:-2]))
            tops = tops[worst[tops] > 0.6 * worst.max()]
            steps = np.intersect1d(np.append(tops - 1, tops), np.arange(len(omega) - 1))
            steps = steps[omega[steps + 1] > omega[steps] * (1 + 2e-7)]
            if not steps.size:
                break
            new = np.sqrt(omega[steps] * omega[steps + 1])
            shares = np.insert(shares, steps + 1, errors(new, *self._at(new)), axis=0)
            omega = np.insert(omega, steps + 1, new)
        place, index = np.unravel_index(np.argmax(shares), shares.shape)
        # A peak may still lie a little above its highest sample.
        peak = Peak(1.005 * float(shares[place, index]), float(omega[place]), int(index))
        if peak.error > enough:
            self._add(omega[[place]])
            self._failures.append(peak.omega)
        return peak
