"""The trapezoid rule on a hyperbola around the branch cut.

The inverse transform of F is the integral of ``F(s) exp(s t) / (2 pi i)`` along
``s(x) = mu (1 + sin(i x - angle))``, plus the residues to the right of it (Weideman and Trefethen,
"Parabolic and hyperbolic contours for computing the Bromwich integral"). Each node is an
exponential mode. The hyperbola passes to the right of 0 at a distance near 1 / horizon, so
whatever is slower than the horizon, a pole at 0 included, needs no care.
"""

import math
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Mask, Real

# The rule aims for an error of exp(-_LOG_ACCURACY), which is 2e-15.
_LOG_ACCURACY = 34.0
# A hyperbola far to the right is nearly a vertical line.
_STEEP_ANGLE = math.pi / 12
# The share of a residue is unbounded at a node. Above this one, a pole is too close to it.
_LARGEST_SHARE = 1.5
_TRIALS_IN_A_STEP = 7


class Hyperbola(NamedTuple):
    """Asymptotes at ``arg s = pi / 2 + angle``, and nodes at ``x = (k + 1/2) step``."""

    angle: float
    mu: float
    step: float

    @classmethod
    def for_horizon(cls, horizon: float, angle: float, width: float) -> "Hyperbola":
        """Return the rule for times up to `horizon`, with ``mu = width / horizon``."""
        return cls(angle, width / horizon, 2 * math.pi * angle / (_LOG_ACCURACY + width))

    @classmethod
    def through(cls, horizon: float, point: float) -> "Hyperbola":
        """Return a rule that crosses the real axis at a point far to the right of 1 / horizon."""
        width = horizon * point / (1 - math.sin(_STEEP_ANGLE))
        return cls.for_horizon(horizon, _STEEP_ANGLE, width)

    def node_count(self, reach: float) -> float:
        """Return how many nodes it takes to get to ``abs(s) = reach``."""
        return (math.log(2 * reach) - math.log(self.mu)) / self.step

    def nodes(self, reach: float) -> tuple[Complex, Complex]:
        """Return the upper nodes and their weights: ``f(t) = Re sum weight F(s) exp(s t)``."""
        places = np.arange(math.ceil(self.node_count(reach))) + 0.5
        phases = np.asarray(1j * self.step * places - self.angle, complex)
        nodes: Complex = self.mu * (1 + np.sin(phases))
        weights = np.asarray(self.mu * (self.step / math.pi * np.cos(phases)), complex)
        return nodes, weights

    def _preimage(self, s: Complex) -> Complex:
        """Return ``2 pi i x / step`` for the x that maps to s.

        Its real part is positive to the right of the hyperbola, and the rule's error from a pole
        at s falls exponentially with the size of that part.
        """
        return np.asarray(2 * math.pi / self.step * (np.arcsin(s / self.mu - 1) + self.angle))

    def is_affected_by(self, poles: Complex) -> Mask:
        """Tell which poles are not so far to the left that the rule already covers them."""
        return np.asarray(self._preimage(poles).real > -_LOG_ACCURACY)

    def missed_share(self, poles: Complex) -> Complex:
        """Return the share of each pole's residue that the rule misses.

        It is 1 well to the right of the hyperbola and 0 well to the left. Adding that share makes
        the rule as accurate as if the pole were not there.
        """
        return np.asarray(1 / (1 + np.exp(-self._preimage(poles))))

    def clearance(self, s: Complex) -> Real:
        """Return the distance from each point to the nearest node, or to the cut."""
        steps_along = np.abs(self._preimage(s).imag) / (2 * math.pi)
        neighbours = np.floor(steps_along)[:, None] + np.array([-0.5, 0.5, 1.5])
        nodes = self.mu * (1 + np.sin(1j * self.step * neighbours - self.angle))
        upper = s.real + 1j * np.abs(s.imag)
        to_nodes = np.abs(nodes - upper[:, None]).min(axis=1)
        to_cut = np.where(s.real < 0, upper.imag, np.abs(s))
        return np.asarray(np.minimum(to_nodes, to_cut))

    def clear_of(self, poles: Complex) -> "Hyperbola":
        """Return this rule, shrunk by less than a step if a node is close to a pole."""

        def largest_share(rule: Hyperbola) -> float:
            return float(np.abs(rule.missed_share(poles)).max())

        if not poles.size or largest_share(self) < _LARGEST_SHARE:
            return self
        trials = (
            self._replace(mu=self.mu * math.exp(-k * self.step / _TRIALS_IN_A_STEP))
            for k in range(_TRIALS_IN_A_STEP)
        )
        return min(trials, key=largest_share)
