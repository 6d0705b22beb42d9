"""The characteristic matrix of a delay system."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Real
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import log_poles
from fracore._resolvent.unstable_zeros import (
    CROWDED,
    HOPELESS,
    RING,
    Characteristic,
    first_small_gain,
    spectral_radius,
)


class DelayedCharacteristic(Characteristic):
    """``diag(s^order) - Σ matrices[k] exp(-s delays[k])``. Delays ascend from 0."""

    def __init__(self, matrices: Real, delays: Real, order: Real) -> None:
        super().__init__(np.eye(len(order)), matrices, delays, order)

    def _symbols(self, w: Complex) -> tuple[Complex, Complex, Real]:
        powers = np.exp(w[:, None] * self.order)
        return powers, np.asarray(powers * self.order, complex), np.abs(powers)

    def _drift(self, log_radius: float) -> Real:
        return np.asarray(np.exp(log_radius * self.order))

    @cached_property
    def log_bound(self) -> float:
        """The logarithm of a radius that holds every zero of the right half plane."""
        sizes = np.abs(self.matrices).sum(axis=0) / self.E.diagonal()[:, None]
        return first_small_gain(
            lambda w: sizes * self._drift(-w)[:, None], -math.log(self.reach), 1
        )

    @cached_property
    def _undelayed(self) -> tuple[Pencil, Complex]:
        """The pencil without its delayed terms, and log s of its poles near the half plane."""
        pencil = Pencil(np.eye(self.n), self.matrices[0] / self.E.diagonal()[:, None], self.order)
        return pencil, log_poles(pencil, np.pi / 2 + 0.5)

    def _is_quiet(self, low: float, high: float) -> bool:
        """Tell whether the delayed terms, in any phase, are too weak to make a zero in a ring.

        The gain of the loop through them is subharmonic, so it is largest on the ring's edge.
        """
        pencil, poles = self._undelayed
        poles = poles[(poles.real > low - 0.5) & (poles.real < high + 0.5)]
        beyond = np.abs(poles.imag) - np.pi / 2
        if (beyond < 1e-9).any():
            return False
        peaks = poles.real[:, None] + beyond[:, None] * np.sinh(np.linspace(-4, 4, 33))
        axis = np.append(np.linspace(low, high, min(int(20 * (high - low)), 2000) + 2), peaks)
        arc = 1j * np.linspace(0, np.pi / 2, 24)
        w = np.concatenate([axis.clip(low, high) + 0.5j * np.pi, low + arc, high + arc])
        delayed = np.abs(self.matrices[1:]).sum(axis=0) / self.E.diagonal()[:, None]
        for part in _kernels.pieces(len(w), 200 * self.n**2 + 30 * self.n**3):
            M = self._symbols(w[part])[0][:, None] * pencil.E - pencil.A
            if not (spectral_radius(np.abs(np.linalg.inv(M)) @ delayed) < 0.95).all():
                return False
        return True

    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        low = start
        while low < self.log_bound:
            crowded = low - start > math.log(CROWDED)
            if crowded and self._is_quiet(low, self.log_bound):
                return
            high = min(low + RING, self.log_bound)
            if not (crowded and self._is_quiet(low, high)):
                yield low, high
                if high - start > math.log(HOPELESS):
                    return
            low = high
