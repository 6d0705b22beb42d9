"""The response of a terminated line to its initial profiles u0 and i0, in the Laplace domain.

For U and I, which here are s times the transforms, Caputo's derivatives in time give ::

    -D_x^α U = Z (I - b i0),    b = L s^β / Z
    -D_x^α I = Y (U - a u0),    a = C s^β / Y

The local terms ``(a u0, b i0)`` solve this if the profiles are uniform. Their increments add two
waves. A growing wave then restores the condition at the load, and the response to a source that
at x = 0.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._models.line.equations import NEAR_INFINITY, Line, TerminatedLine
from fracore._models.line.profiles import Profiles
from fracore._models.line.spatial import SpatialWaves

# The values of s are taken in pieces of this many.
_NODES_IN_A_PIECE = 1024
# At t = 0, profiles that miss the condition at an end by less than this share of their size meet
# it. Otherwise the error of their fit would draw an infinite current.
_END_TOLERANCE = 1e-10
# Between the two points `NEAR_INFINITY`, an unbounded value grows by a factor of 1e20. It may
# start as far as `_END_TOLERANCE` below the size of its terms.
_UNBOUNDED_GROWTH = 1e5


class Sum(NamedTuple):
    """Some `values`, and the `sizes` of the terms that were added up for them."""

    values: Complex
    sizes: Real


def local_gains(line: Line, s_beta: Complex) -> Complex:
    """Return a and b, as (2, N)."""
    Z, Y, _ = line.constants(s_beta)
    gains = np.zeros((2, len(s_beta)), complex)
    for row, (loss, storage, total) in enumerate(((line.G, line.C, Y), (line.R, line.L, Z))):
        if storage:
            # The first form is exactly 1 at infinity, and the second keeps its digits near 0.
            stores_more = storage * np.abs(s_beta) > loss
            gains[row] = np.where(stores_more, 1 - loss / total, storage * s_beta / total)
    return gains


def wave_gains(gains: Complex, impedance: Complex) -> Complex:
    """Return the (2, 2, N) voltages of the forward and the backward wave, for each profile."""
    a, b = gains
    return np.asarray(np.array([[a, impedance * b], [a, -impedance * b]]) / 2)


class FreeTransform:
    """s times the transforms of voltage and current at the positions x, with no source.

    With `at_start`, it serves only for s near infinity.
    """

    def __init__(
        self, terminated: TerminatedLine, profiles: Profiles, x: Real, *, at_start: bool = False
    ) -> None:
        self._terminated = terminated
        self._x = x
        self._end_tolerance = _END_TOLERANCE if at_start else 0.0
        # The two ends follow the positions: first the source, and last the load.
        self._places = np.append(x, [0.0, terminated.line.length])
        self._profiles = np.array([profile(self._places) for profile in profiles])
        self._sizes = np.array([profile.size for profile in profiles])
        self._varying = [k for k, profile in enumerate(profiles) if len(profile.increments)]
        parts = [profiles[k].increments for k in self._varying]
        self._variations = np.array([part.variation for part in parts])
        self._waves = None
        if parts:
            self._waves = SpatialWaves(terminated.line, parts, self._places, near_infinity=at_start)

    def __call__(self, s_beta: Complex) -> Sum:
        """Return the (2, Nx, N) voltages and currents."""
        pieces = np.array_split(s_beta, len(s_beta) // _NODES_IN_A_PIECE + 1)
        values, sizes = zip(*(self.with_source(piece, 0.0) for piece in pieces), strict=True)
        return Sum(np.concatenate(values, axis=2), np.concatenate(sizes, axis=2))

    def with_source(self, s_beta: Complex, volts: float) -> Sum:
        """Return the (2, Nx, N) voltages and currents under a constant source."""
        terminated = self._terminated
        gains = local_gains(terminated.line, s_beta)
        local = gains[:, None] * self._profiles[:, :, None]
        waves = self._waves_that_suit_the_load(s_beta, gains, local=local)
        sizes = np.abs(local) + waves.sizes

        condition = np.array([1.0, terminated.source_resistance])
        local_mismatch = self._beyond_tolerance(condition @ local[:, -2] - volts, condition, gains)
        mismatch = local_mismatch + condition @ waves.values[:, -2]
        mismatch_size = condition @ sizes[:, -2] + abs(volts)
        transfer = terminated.transfer(s_beta, self._x)
        return Sum(
            (local + waves.values)[:, :-2] - mismatch * transfer,
            sizes[:, :-2] + mismatch_size * np.abs(transfer),
        )

    def _beyond_tolerance(self, mismatch: Complex, condition: Real, gains: Complex) -> Complex:
        """Return by how much the local terms miss ``condition @ (U, I)``, or 0 if they meet it."""
        size = (np.abs(condition) * self._sizes) @ np.abs(gains)
        return np.where(np.abs(mismatch) <= self._end_tolerance * size, 0, mismatch)

    def _waves_that_suit_the_load(self, s_beta: Complex, gains: Complex, *, local: Complex) -> Sum:
        """Return what to add to the local terms for a solution that has the right load."""
        line = self._terminated.line
        if not line.has_admittance:
            # The current is uniform, and so is the voltage that it makes across the load.
            values = np.array([self._terminated.load * local[1], np.zeros_like(local[1])])
            return Sum(values, np.abs(values))
        Z, _, gamma = line.constants(s_beta)
        impedance = Z / gamma
        waves = self._waves_of_increments(gamma, impedance, gains=gains)

        u, i = self._terminated.load_signals
        condition = np.array([i, -u])
        local_mismatch = self._beyond_tolerance(condition @ local[:, -1], condition, gains)
        mismatch = local_mismatch + condition @ waves.values[:, -1]
        mismatch_size = np.abs(condition) @ (np.abs(local[:, -1]) + waves.sizes[:, -1])
        growing, _ = line.scaled_waves(gamma, self._places)
        growing = growing / (growing[-1] * (i * impedance + u))
        reflected = np.array([impedance * growing, -growing])
        return Sum(
            waves.values - mismatch * reflected, waves.sizes + mismatch_size * np.abs(reflected)
        )

    def _waves_of_increments(self, gamma: Complex, impedance: Complex, *, gains: Complex) -> Sum:
        shape = 2, len(self._places), len(gamma)
        if self._waves is None:
            return Sum(np.zeros(shape, complex), np.zeros(shape))
        forward_gains, backward_gains = wave_gains(gains, impedance)[:, self._varying]
        forward = (forward_gains[:, None] * self._waves.forward(gamma)).sum(axis=0)
        backward = (backward_gains[:, None] * self._waves.backward(gamma)).sum(axis=0)
        volts = 2 * self._variations @ np.abs(forward_gains)
        sizes = np.array([volts, volts / np.abs(impedance)])
        return Sum(
            np.array([forward + backward, (forward - backward) / impedance]),
            np.broadcast_to(sizes[:, None], shape),
        )


def limits_at_start(
    terminated: TerminatedLine, profiles: Profiles, x: Real, *, volts: Real
) -> Real:
    """Return the (2, Nx, N) limits at t = 0 for N values of the source. They may be infinite."""
    transform = FreeTransform(terminated, profiles, x, at_start=True)
    distinct, inverse = np.unique(volts, return_inverse=True)
    limits = np.empty((2, len(x), len(distinct)))
    for k, source in enumerate(distinct.tolist()):
        values, sizes = transform.with_source(np.array(NEAR_INFINITY, complex), source)
        higher = values[..., 1].real
        is_unbounded = np.abs(higher) > _UNBOUNDED_GROWTH * sizes[..., 0]
        limits[..., k] = np.where(is_unbounded, np.copysign(np.inf, higher), higher)
    return limits[..., inverse]
