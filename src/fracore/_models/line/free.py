"""The free response of a terminated line: what becomes of its initial voltage and current."""

import math

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import DivergenceError
from fracore._models.line.equations import TerminatedLine
from fracore._models.line.free_transform import FreeTransform, limits_at_start, local_gains
from fracore._models.line.free_waves import sum_free_waves
from fracore._models.line.inversion import Inversion, positions_per_batch
from fracore._models.line.profiles import Profiles

# A uniform profile may start next to no waves. Errors are still judged by this share of those that
# it would start at a short or an open end.
_LEAST_WAVE_SHARE = 1e-3
# Bisection stops a little short of these shares of a position, and at 0 of the length.
_FINEST_SHARE = 1e-13
_FINEST_SHARE_AT_0 = 1e-29


def _wave_sizes(terminated: TerminatedLine, heights: Real, s_beta: Complex) -> Real:
    """Return the (2, N) sizes of the voltage and the current in waves from jumps of two heights."""
    line = terminated.line
    volts, amperes = heights[:, None] * np.abs(local_gains(line, s_beta))
    if not line.has_admittance:
        return np.array([amperes * (terminated.source_resistance + terminated.load), amperes])
    Z, _, gamma = line.constants(s_beta)
    impedance = np.abs(Z / gamma)
    return np.array([volts + amperes * impedance, amperes + volts / impedance])


class FreeResponse(Inversion):
    """The response to the initial profiles, with a source of 0 volts."""

    def __init__(self, terminated: TerminatedLine, profiles: Profiles, x: Real) -> None:
        # A profile excites the modes of a matched line too.
        super().__init__(terminated, x, sector=terminated.line.sector)
        self._profiles = profiles
        self._free_transform = FreeTransform(terminated, profiles, x)

    def _times_s(self, s_beta: Complex) -> tuple[Complex, Real]:
        return self._free_transform(s_beta)

    def _typical_sizes(self, s_beta: Complex) -> Real:
        heights = np.array([profile.size for profile in self._profiles])
        return _wave_sizes(self.terminated, heights, s_beta)

    def _sum_waves(self, t: Real, horizon: float) -> tuple[Real, Real]:
        return sum_free_waves(self.terminated, self._profiles, self.x[0], t, horizon=horizon)

    def _highest_frequency(self, earliest: float) -> float:
        """Allow for oscillations in the profiles, which cross the line before any reflection."""
        line = self.terminated.line
        transit = line.transit_time(line.length)
        radians = max(profile.wavenumber for profile in self._profiles) * line.length
        return self._highest_ringing(max(earliest - 2 * transit, 0.0), radians=radians)


def check_profiles(terminated: TerminatedLine, profiles: Profiles) -> None:
    """Refuse profiles, not both zero, that have no response."""
    line = terminated.line
    if line.degree > 1:
        raise DivergenceError(
            f"a line with space_order {line.alpha:g} and time_order {line.beta:g} has a response "
            "only from rest, even if it is matched: initial profiles excite modes that grow "
            f"without limit on their rate. They need a space_order of at least {line.beta:g}."
        )
    if line.has_admittance:
        return
    if len(profiles[1].increments):
        raise ValueError(
            "with G = C = 0 the current is the same all along the line, so initial_current "
            "cannot vary with x"
        )
    if terminated.load == math.inf:
        raise ValueError(
            "with G = C = 0 and an open end no current can flow, so initial_current must be 0"
        )


def free_response(
    terminated: TerminatedLine, profiles: Profiles, x: Real, t: Real
) -> tuple[Real, Real]:
    """Return the (2, Nx, Nt) voltage and current at times above 0, and their errors."""
    results = np.empty((2, 2, len(x), len(t)))
    batch_size = positions_per_batch(terminated.line.sector)
    for start in range(0, len(x) if len(t) else 0, batch_size):
        batch = slice(start, start + batch_size)
        response = FreeResponse(terminated, profiles, x[batch])
        results[:, :, batch] = np.reshape(response(t), (2, 2, -1, len(t)))
    return results[0], np.abs(results[1])


def _derivative_gains(terminated: TerminatedLine) -> Real:
    """Return the voltage and the current at t = 0 for a unit derivative of the other's profile."""
    line = terminated.line
    follows_current = line.G and not line.C
    return np.array([1 / line.G if follows_current else 0.0, 0.0 if line.L else 1 / line.R])


def values_at_start(
    terminated: TerminatedLine, profiles: Profiles, x: Real, *, volts: Real
) -> tuple[Real, Real]:
    """Return the (2, Nx, N) limits at t = 0 for N values of the source, and their errors."""
    line = terminated.line
    values = np.empty((2, len(x), len(volts)))
    batch_size = positions_per_batch(math.pi / 2)
    for start in range(0, len(x), batch_size):
        batch = slice(start, start + batch_size)
        values[:, batch] = limits_at_start(terminated, profiles, x[batch], volts=volts)
    derivative_errors = [profile.derivative_errors(x, line.alpha) for profile in profiles[::-1]]
    errors = _derivative_gains(terminated)[:, None] * derivative_errors
    return values, np.where(np.isfinite(values), errors[:, :, None], 0.0)


def resolution_errors(terminated: TerminatedLine, profiles: Profiles, x: Real, t: Real) -> Real:
    """Return the (2, Nx, Nt) errors from cusps of the profiles that are too sharp to resolve.

    A cusp at a position or at an end matters until the line has smoothed detail of its width. With
    a small space order, that can take long.
    """
    line = terminated.line
    places = np.append(x, [0.0, line.length])
    radii = np.maximum(_FINEST_SHARE * places, _FINEST_SHARE_AT_0 * line.length)
    heights = np.array([profile.change_near(places, radii) for profile in profiles])
    later = t > 0
    s_beta = line.s_beta(1 / t[later].astype(complex))
    wavenumbers = np.abs(line.spatial_rate(line.constants(s_beta)[2]))
    errors = np.zeros((2, len(places), len(t)))
    errors[..., ~later] = heights[:, :, None]
    for k in np.flatnonzero(heights.any(axis=0)):
        remaining = np.minimum(wavenumbers * radii[k], 1.0)
        errors[:, k, later] = remaining * _wave_sizes(terminated, heights[:, k], s_beta)
    from_ends = errors[:, -2:].sum(axis=1, keepdims=True) * later
    return np.asarray(errors[:, :-2] + from_ends)


def least_sizes(terminated: TerminatedLine, profiles: Profiles, t: Real) -> Real:
    """Return the least voltage and current by which the errors at some times are judged."""
    line = terminated.line
    own = np.array([profile.size for profile in profiles])
    slopes = own[::-1] / line.length**line.alpha
    sizes: Real = np.maximum(own, _derivative_gains(terminated) * slopes)
    if t[-1] == 0:
        return sizes
    s_beta = line.s_beta(1 / t[t > 0][[0, -1]].astype(complex))
    heights = np.clip(
        [each.increments.variation for each in profiles], _LEAST_WAVE_SHARE * own, own
    )
    return np.asarray(np.maximum(sizes, _wave_sizes(terminated, heights, s_beta).max(axis=1)))
