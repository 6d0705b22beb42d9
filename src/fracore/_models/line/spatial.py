"""The two waves that the increments df of a profile send along the line, at given values of γ.

They are convolutions of df with ``E_α(∓γ y^α)``. At a space order of 1 that is an exponential.
Otherwise it is the inverse Laplace transform in y of ``p^(α-1) / (p^α ± γ)``, which the trapezoid
rule on a hyperbola makes a sum of exponentials with the same rates for every γ, plus a share of
the residue at the pole ``p = (∓γ)^(1/α)``.
"""

import math
from collections.abc import Sequence

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._laplace.contour import Hyperbola
from fracore._models.line.equations import Line
from fracore._models.line.increments import Increments
from fracore._models.line.waves import FULL_DECAY, HYPERBOLA_ANGLE, HYPERBOLA_WIDTH

# For γ near infinity, the rates go up to this over the length. Only so do the sums hold the
# fractional derivative of the profile, which is then all that is left of a wave.
_REACH_NEAR_INFINITY = 1e200
# Nearer to 0 than this share of the length, the rates would overflow.
_LEAST_SHARE = 1e-180


class _ExponentialSum:
    """The trapezoid rule for some increments, and last for a unit jump at 0, at some positions."""

    def __init__(
        self, rule: Hyperbola, parts: Sequence[Increments], x: Real, *, alpha: float, reach: float
    ) -> None:
        self.rule = rule
        # γ is complex, so the lower half of the hyperbola is needed too.
        upper, upper_weights = rule.nodes(reach)
        rates = np.append(upper, upper.conj())
        weights = np.append(upper_weights, upper_weights.conj()) / 2
        self._powers = rates**alpha
        modes = [part.filtered(rates, x, closed=False) for part in parts]
        modes.append(np.exp(x[:, None] * rates))
        self._terms = np.array(modes) * (weights / rates * self._powers)

    def __call__(self, constants: Complex) -> Complex:
        """Return the (parts + 1, Nx, N) convolutions with ``E_α(constant y^α)``, less the pole."""
        return np.asarray(self._terms @ (1 / (self._powers[:, None] - constants)))


class SpatialWaves:
    """The waves of several sets of increments, at the positions x."""

    def __init__(
        self, line: Line, parts: Sequence[Increments], x: Real, *, near_infinity: bool
    ) -> None:
        self._line, self._parts, self._x = line, parts, x
        self._sums: list[_ExponentialSum] = []
        if line.alpha == 1:
            return
        # A jump may be within one rounding of a position.
        shortest = EPS * max(x[x > 0].min(initial=line.length), _LEAST_SHARE * line.length)
        reach = FULL_DECAY / (math.sin(HYPERBOLA_ANGLE) * shortest)
        if near_infinity:
            reach = _REACH_NEAR_INFINITY / line.length
        # A pole that is close to a node of one rule lies between two nodes of the other.
        rule = Hyperbola.for_horizon(line.length, HYPERBOLA_ANGLE, HYPERBOLA_WIDTH)
        staggered = rule._replace(mu=rule.mu * math.exp(-rule.step / 2))
        for each in (rule, staggered):
            self._sums.append(_ExponentialSum(each, parts, x, alpha=line.alpha, reach=reach))

    def _split(self, constants: Complex) -> tuple[Complex, Complex, Complex]:
        """Return the sums for ``E_α(constant y^α)``, then its poles and their missing residues."""
        sums = np.zeros((len(self._parts) + 1, len(self._x), len(constants)), complex)
        if not self._sums:
            return sums, constants, np.ones_like(constants)
        poles = self._line.spatial_rate(constants)
        shares = np.array([each.rule.missed_share(poles) for each in self._sums])
        choices = np.argmin(np.nan_to_num(np.abs(shares), nan=np.inf), axis=0)
        for k, each in enumerate(self._sums):
            sums[:, :, choices == k] = each(constants[choices == k])
        residues = shares[choices, np.arange(len(poles))] / self._line.alpha
        # At y = 0 the rule does not converge, and the function is 1.
        sums[-1, self._x == 0] = 1 - residues
        return sums, poles, residues

    def forward(self, gamma: Complex) -> Complex:
        """Return the (parts, Nx, N) w with ``D^α (f + w) = -γ w`` that is 0 at x = 0."""
        sums, poles, residues = self._split(-gamma)
        from_left = [part.filtered(poles, self._x, closed=False) for part in self._parts]
        return np.asarray(-sums[:-1] - residues * np.array(from_left))

    def backward(self, gamma: Complex) -> Complex:
        """Return a (parts, Nx, N) w with ``D^α (f + w) = γ w`` that does not grow along the line.

        The solution from 0 grows like the exponential of the pole. Adding a multiple of
        ``E_α(γ x^α)`` cancels that, and leaves the integral of the exponential from the right.
        """
        sums, poles, residues = self._split(gamma)
        mirrored_x = -np.append(self._x, 0.0)
        from_right = np.array(
            [part.mapped(0, -1).filtered(-poles, mirrored_x, closed=True) for part in self._parts]
        )
        multiples = from_right[:, -1:]
        return np.asarray(-sums[:-1] + multiples * sums[-1] + residues * from_right[:, :-1])
