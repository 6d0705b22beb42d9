"""The characteristic matrix of a discrete-time system."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import UnsupportedError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import coefficients
from fracore._models.discrete.transfer import long_polynomial
from fracore._numerics.tolerances import without_noise
from fracore._resolvent.unstable_zeros import (
    RING,
    Characteristic,
    first_small_gain,
    log_determinant,
    zeros_within,
)

LONGEST_MEMORY = 10**6
# Rings up to the first radius and a rectangle beyond the second cover all of abs(z) >= 1.
_LAST_RING, _FAR = 3.5, 1.0


class DiscreteCharacteristic(Characteristic):
    """``E diag(Σ c_j z^-j) - Σ A[r] z^-(r+1)``, with ``z = exp(σ)``."""

    def __init__(self, equations: DifferenceEquations) -> None:
        delays = np.arange(1.0, len(equations.A) + 1)
        super().__init__(equations.E, equations.A, delays, equations.order)
        self.equations, cut = equations, equations.truncated
        last = int(equations.lasts[cut].max(initial=0))
        if last > LONGEST_MEMORY:
            raise UnsupportedError(
                f"memory is {last}, and the limit for finding poles is {LONGEST_MEMORY}; "
                "memory=None has no such limit"
            )
        self.reach = max(self.reach, last)
        self._kept = {a: coefficients(a, last + 1) for a in set(self.order[cut].tolist())}

    def _symbols(self, w: Complex) -> tuple[Complex, Complex, Real]:
        rate = np.exp(w)
        q, ratio = np.exp(-rate), np.where(np.abs(rate) < 1e-100, 1, -np.expm1(-rate) / rate)
        d = np.exp((w + np.log(ratio))[:, None] * self.order)
        slope, size = d * self.order * (q / ratio)[:, None], np.abs(d)
        for order, c in self._kept.items():
            states = self.order == order
            d[:, states] = long_polynomial(c, q)[:, None]
            slope[:, states] = (-rate * long_polynomial(c * np.arange(len(c)), q))[:, None]
            size[:, states] = np.abs(c).sum()
        return d, np.asarray(slope, complex), size

    def _drift(self, log_radius: float) -> Real:
        drift = np.exp(log_radius * self.order)
        for order, c in self._kept.items():
            drift[self.order == order] = np.exp(log_radius) * (np.abs(c) @ np.arange(len(c)))
        return np.asarray(drift)

    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        end = math.log(_LAST_RING)
        edges = np.linspace(start, end, math.ceil((end - start) / RING) + 1).tolist()
        return pairwise(edges)

    @cached_property
    def _series(self) -> Real:
        """The N_j of ``I + Σ N_j z^-j``, whose zeros far from z = 0 are those of M."""
        equations = self.equations
        ahead, weights = equations.shuffle.ahead, equations.scales[1]
        count = len(equations.A) + 50 + 4 * math.ceil(self.order.max())
        terms = equations.series(count + len(ahead))
        pairs = [(rows, terms[s : s + count]) for s, rows in enumerate(ahead)]
        series = without_noise(
            np.sum([rows @ M for rows, M in pairs], axis=0),
            np.sum([np.abs(rows) @ np.abs(M) for rows, M in pairs], axis=0),
        )
        series[0] = np.eye(self.n)
        return np.asarray(series * weights / weights[:, None])

    def _far_entries(self, rate: Complex) -> tuple[Complex, Complex, Real]:
        powers = np.arange(len(self._series))
        factors: Complex = np.exp(-rate[:, None] * powers)
        return (
            np.asarray(np.tensordot(factors, self._series, 1), complex),
            np.asarray(np.tensordot(-powers * factors, self._series, 1), complex),
            np.tensordot(np.abs(factors), np.abs(self._series), 1),
        )

    @cached_property
    def log_bound(self) -> float:
        """The logarithm of a radius that holds every zero z."""
        powers, sizes = np.arange(1, len(self._series)), np.abs(self._series[1:])
        return first_small_gain(lambda x: np.tensordot(np.exp(-x * powers), sizes, 1), _FAR, 1)

    def zeros(self, inverse: Real | None) -> Complex:
        """Return w for zeros outside or next to the unit circle, given `inverse_at_origin`."""
        if self.log_bound > _FAR:
            far = zeros_within(
                lambda rate: log_determinant(self._far_entries, self.n, rate),
                _FAR,
                complex(self.log_bound, np.pi),
                0.05 + 0.1j,
            )
            if far.size:
                return np.log(far)
        return super().zeros(inverse)
