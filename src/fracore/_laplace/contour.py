"""The trapezoid rule on a hyperbola around the branch cut.

The inverse transform of F is the integral of ``F(s) exp(s t) / (2 pi i)`` along
``s(x) = mu (1 + sin(i x - angle))``, plus the residues to the right of it (Weideman and Trefethen,
"Parabolic and hyperbolic contours for computing the Bromwich integral"). Each node is an
exponential mode. The hyperbola passes to the right of 0 at a distance near 1 / horizon, so
whatever is slower than the horizon, a singular A included, needs no care.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Mask, Real

NEGLIGIBLE = 34.0
"""exp(-NEGLIGIBLE) is the error that the rule aims for."""


@dataclass(frozen=True)
class Hyperbola:
    """Asymptotes at ``arg s = pi / 2 + angle``, and nodes at ``x = (k + 1/2) step``."""

    angle: float
    mu: float
    step: float

    @classmethod
    def for_horizon(cls, horizon: float, angle: float, width: float) -> "Hyperbola":
        """Return the rule for times up to `horizon`, with ``mu = width / horizon``."""
        return cls(angle, width / horizon, 2 * math.pi * angle / (NEGLIGIBLE + width))

    @classmethod
    def through(cls, horizon: float, point: float) -> "Hyperbola":
        """Return a rule that crosses the real axis at a point far to the right of 1 / horizon."""
        angle = math.pi / 12
        return cls.for_horizon(horizon, angle, horizon * point / (1 - math.sin(angle)))

    def count(self, reach: float) -> float:
        """Return how many nodes it takes to get to ``abs(s) = reach``."""
        return (math.log(2 * reach) - math.log(self.mu)) / self.step

    def nodes(self, reach: float) -> tuple[Complex, Complex]:
        """Return the upper nodes and their weights: ``f(t) = Re sum weight F(s) exp(s t)``."""
        x = 1j * self.step * (np.arange(math.ceil(self.count(reach))) + 0.5) - self.angle
        nodes, weights = self.mu * np.array([1 + np.sin(x), self.step / math.pi * np.cos(x)])
        return nodes, weights

    def _depth(self, s: Complex) -> Complex:
        return np.asarray(2 * math.pi / self.step * (np.arcsin(s / self.mu - 1) + self.angle))

    def feels(self, s: Complex) -> Mask:
        """Tell which poles are not so far to the left that the rule already covers them."""
        return np.asarray(self._depth(s).real > -NEGLIGIBLE)

    def share(self, s: Complex) -> Complex:
        """Return the share of a residue at s that the rule misses.

        It is 1 well to the right of the hyperbola and 0 well to the left. Adding that share makes
        the rule as accurate as if the pole were not there.
        """
        return np.asarray(1 / (1 + np.exp(-self._depth(s))))

    def clearance(self, s: Complex) -> Real:
        """Return the distance from each point to the nearest node, or to the cut."""
        x = np.abs(self._depth(s).imag) / (2 * math.pi)
        nearest = 1j * self.step * (np.floor(x)[:, None] + np.array([-0.5, 0.5, 1.5])) - self.angle
        upper = s.real + 1j * np.abs(s.imag)
        to_nodes = np.abs(self.mu * (1 + np.sin(nearest)) - upper[:, None]).min(axis=1)
        return np.asarray(np.minimum(to_nodes, np.where(s.real < 0, upper.imag, np.abs(s))))

    def clear_of(self, poles: Complex) -> "Hyperbola":
        """Return this rule, shrunk by less than a step if a node is close to a pole."""
        if not poles.size or np.abs(self.share(poles)).max() < 1.5:
            return self
        return min(
            (
                Hyperbola(self.angle, self.mu * math.exp(-k * self.step / 7), self.step)
                for k in range(7)
            ),
            key=lambda rule: np.abs(rule.share(poles)).max(),
        )
