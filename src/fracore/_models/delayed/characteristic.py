"""The characteristic matrix of a delay system, and the rings in which it may have zeros.

Points are given as ``w = log s``, so a ring is a range of Re w.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Real
from fracore._resolvent.characteristic_matrix import LogFactors
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import log_poles
from fracore._resolvent.unstable_zeros import (
    CROWDED,
    RING_WIDTH,
    TOO_CROWDED,
    Characteristic,
    first_small_gain,
    spectral_radius,
)

# Poles of the undelayed part make peaks on a ring's edge if their w is within this distance.
_NEAR_THE_RING = 0.5
# A pole must be at least this angle to the left of the imaginary axis to count as damped.
_LEAST_DAMPING_ANGLE = 1e-9
# The loop gain is only sampled, so it must stay this far below 1.
_SMALL_LOOP_GAIN = 0.95

# The samples of a ring's edge: along the imaginary axis for each unit of Re w, and at most.
_AXIS_DENSITY = 20
_MOST_AXIS_SAMPLES = 2000
_ARC_SAMPLES = 24
# Further samples around a resonance, in multiples of its damping angle.
_RESONANCE_OFFSETS = np.sinh(np.linspace(-4, 4, 33))


class DelayedCharacteristic(Characteristic):
    """``diag(s^order) - Σ matrices[k] exp(-s delays[k])``. Delays ascend from 0."""

    def __init__(self, matrices: Real, delays: Real, order: Real) -> None:
        super().__init__(np.eye(len(order)), matrices, delays=delays, order=order)
        # Balancing has left E diagonal, and these are the matrices for E = I again.
        self._explicit = self.matrices / self.E.diagonal()[:, None]

    def _symbols(self, w: Complex) -> LogFactors:
        powers = np.exp(w[:, None] * self.orders)
        return LogFactors(powers, np.asarray(powers * self.orders, complex), np.abs(powers))

    def _symbol_changes(self, log_radius: float) -> Real:
        return np.asarray(np.exp(log_radius * self.orders))

    @cached_property
    def log_bound(self) -> float:
        """The logarithm of a radius that holds every zero of the right half plane."""
        sizes = np.abs(self._explicit).sum(axis=0)

        def gain(log_radius: float) -> Real:
            return np.asarray(sizes * np.exp(-log_radius * self.order)[:, None])

        return first_small_gain(gain, start=-math.log(self.longest_delay), direction=1)

    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        low = start
        while low < self.log_bound:
            # A crowded ring is costly to search, so it is first tested for a small gain.
            is_crowded = low - start > math.log(CROWDED)
            if is_crowded and self._has_small_gain(low, self.log_bound):
                return
            high = min(low + RING_WIDTH, self.log_bound)
            is_free_of_zeros = is_crowded and self._has_small_gain(low, high)
            if not is_free_of_zeros:
                yield low, high
                if high - start > math.log(TOO_CROWDED):
                    return
            low = high

    @cached_property
    def _undelayed_poles(self) -> Complex:
        """The w of the poles in and near the right half plane, without the delayed terms."""
        pencil = Pencil(np.eye(self.n), self._explicit[0], self.order)
        return log_poles(pencil, np.pi / 2 + _NEAR_THE_RING)

    def _has_small_gain(self, low: float, high: float) -> bool:
        """Tell whether the delayed terms, in any phase, are too weak to make a zero in a ring.

        The gain of the loop through them is subharmonic, so it is largest on the ring's edge.
        """
        poles = self._undelayed_poles
        poles = poles[(poles.real > low - _NEAR_THE_RING) & (poles.real < high + _NEAR_THE_RING)]
        damping_angles = np.abs(poles.imag) - np.pi / 2
        if (damping_angles < _LEAST_DAMPING_ANGLE).any():
            return False
        resonances = poles.real[:, None] + damping_angles[:, None] * _RESONANCE_OFFSETS
        w = _edge_of_ring(low, high, resonances)

        delayed = np.abs(self._explicit[1:]).sum(axis=0)
        for part in _kernels.pieces(len(w), operations_each=200 * self.n**2 + 30 * self.n**3):
            powers = np.exp(w[part, None] * self.order)
            undelayed = powers[:, None] * np.eye(self.n) - self._explicit[0]
            gains = spectral_radius(np.abs(np.linalg.inv(undelayed)) @ delayed)
            if not (gains < _SMALL_LOOP_GAIN).all():
                return False
        return True


def _edge_of_ring(low: float, high: float, resonances: Real) -> Complex:
    """Sample the edge of a ring in the first quadrant: a piece of the imaginary axis, and two arcs.

    `resonances` are further values of Re w on the axis.
    """
    count = min(int(_AXIS_DENSITY * (high - low)), _MOST_AXIS_SAMPLES) + 2
    log_radii = np.append(np.linspace(low, high, count), resonances).clip(low, high)
    arc = 1j * np.linspace(0, np.pi / 2, _ARC_SAMPLES)
    return np.concatenate([log_radii + 0.5j * np.pi, low + arc, high + arc])
