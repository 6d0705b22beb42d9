"""What rounding the state equations to doubles has cost, measured by sparse solves of the tableau.

The transforms are compared on a ray in the right half plane, and beside each lightly damped pole.
A pole that has moved by δ changes the response by δ t for as long as it rings, which no point on
the ray shows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.systems import StateSpace, dynamics_of

# The points on the ray lie about a decade apart.
_MOST_TEST_POINTS = 24
_TEST_ANGLE = 0.7
# A difference of up to so many times the estimated error of the sparse solve does not count.
_REFERENCE_ERROR_MARGIN = 4
# A mode that lasts for fewer radians than this shows well enough on the ray.
_LEAST_RADIANS = 10
# Any equations in doubles move a pole by this share of its size, as the rounding of times does.
_POLE_ROUNDING = 2 * EPS
# Rounding cannot move a pole noticeably in a time of fewer of the fastest time constants than this.
_LEAST_STIFFNESS = 1e4


class Excitation(NamedTuple):
    """The size of each source in a transient, its initial state, and the rates that it can show."""

    sizes: Real
    x0: Real
    slowest: float
    fastest: float


class Points(NamedTuple):
    """Values of s, and the rate of decay that each stands for.

    A transform at s, times that rate, is about the size of the response.
    """

    s: Complex
    rates: Real


class Differences(NamedTuple):
    """The (K, p) errors of p transforms, their own sizes, and sizes that are never negligible.

    Each is scaled to stand for the response in time.
    """

    errors: Real
    magnitudes: Real
    sizes: Real


def ray(excitation: Excitation) -> Points:
    """Return points that span the rates of an excitation."""
    slowest, fastest = excitation.slowest, excitation.fastest
    decades = int(np.log10(fastest) - np.log10(slowest))
    moduli = np.geomspace(slowest, fastest, min(decades + 2, _MOST_TEST_POINTS))
    return Points(np.asarray(moduli * np.exp(1j * _TEST_ANGLE)), moduli)


@without_float_warnings
def may_shift_resonance(system: StateSpace, network: Network, slowest: float) -> bool:
    """Tell, without finding a pole, whether rounding could detune a mode by ``t = 1 / slowest``."""
    if network.least_pole_angle >= np.pi:
        return False
    if not dynamics_of(system).poles.pencil.standard:
        return True
    # These products do not depend on the units of the states.
    rates = np.abs(system.A * system.A.T) ** (1 / (system.order[:, None] + system.order))
    return bool(rates.max() > _LEAST_STIFFNESS * slowest)


def resonances(system: StateSpace, slowest: float, most_radians: float = np.inf) -> Points:
    """Return a point to the right of each pole that rings, in ascending frequency.

    Its mode is followed until it decays, for a time of ``1 / slowest``, or for `most_radians`.
    """
    poles = dynamics_of(system).poles.locations
    poles = poles[poles.imag > _LEAST_RADIANS * np.maximum(-poles.real, slowest)]
    poles = poles[np.argsort(poles.imag)]
    least_rates = np.maximum(slowest, poles.imag / most_radians)
    s = np.maximum(poles.real, 0) + least_rates + 1j * poles.imag
    return Points(s, np.maximum(-poles.real, 0) + least_rates)


@without_float_warnings
def differences_at(
    points: Points,
    system: StateSpace,
    start: Real,
    *,
    model: Model,
    signals: Sequence[Signal],
    excitation: Excitation,
) -> Differences:
    """Compare a system's responses to a step of each source, and to its initial state `start`."""
    s, rates = points.s, points.rates[:, None]
    sizes = excitation.sizes
    driven = sizes != 0
    phasors = model.phasors
    steps = phasors.source_rhs(np.diag(sizes).astype(complex)[:, driven]) / s[:, None, None]
    rhs = np.concatenate([steps, phasors.initial_state_rhs(excitation.x0, s)], axis=2)
    reference = phasors.solve(s, rhs, signals)

    dynamics = dynamics_of(system)
    transfer = dynamics.forced_transform(system.C).evaluate(s)[0] + system.D
    forced = transfer * sizes[driven] / s[:, None, None]
    free = dynamics.free_transform(system.C, start[None]).evaluate(s)[0]

    differences = np.abs(np.concatenate([forced, free], axis=2) - reference.values)
    errors = (differences - _REFERENCE_ERROR_MARGIN * reference.errors).max(axis=2)
    magnitudes = np.abs(reference.values).max(axis=2)
    unavoidable = _POLE_ROUNDING * np.abs(s)[:, None] * magnitudes
    return Differences(
        errors=rates * errors - unavoidable,
        magnitudes=rates * magnitudes,
        sizes=rates * reference.sizes.max(axis=2),
    )


@without_float_warnings
def largest_ratio(errors: Real, scales: Real) -> float:
    """Return the largest relative error among those that have a scale."""
    return float(np.nan_to_num(errors / scales).max(initial=0.0, where=scales > 0))
