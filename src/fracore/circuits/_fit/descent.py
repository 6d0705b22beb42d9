"""Levenberg-Marquardt steps within bounds, from many starts at once.

SciPy's solvers take one start at a time, and spend far longer on each step than the model does.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Mask, Real
from fracore.circuits._fit.multiport import Multiport
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._fit.tree import Tree
from fracore.circuits._fit.unknowns import Unknowns

# A mean square that rounding alone explains.
EXACT = 1e-30
# An order's steps count this many times as much as those of a logarithm.
_ORDER_WEIGHT = 5.0
_LONGEST_STEP = 2.5
_NUMBERS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Objective:
    """The misfit of a model as a function of the variables.

    It is ``(Z_fit - Z) / abs(Z)``, or ``log(Z_fit / Z)`` if `logarithmic`. The two agree near a
    good fit, and far from one the second neither levels off nor explodes.
    """

    model: Tree | Multiport
    spectrum: Spectrum
    unknowns: Unknowns
    logarithmic: bool = False

    def linearise(self, x: Real) -> tuple[Complex, Complex]:
        """Return the misfits, (K, N), and their derivatives, (P, K, N), at K rows of variables."""
        laws, log_omega = self.model.laws, self.spectrum.log_omega
        terms = laws.terms(x)
        ratio, slopes = self.model(laws.coefficients(terms, log_omega), 1 / self.spectrum.impedance)
        if not self.logarithmic:
            return ratio - 1, laws.chain(terms, log_omega, slopes)
        slopes *= np.reciprocal(ratio)
        return np.log(np.abs(ratio)) + 1j * np.angle(ratio), laws.chain(terms, log_omega, slopes)

    def normal(self, x: Real) -> tuple[Real, Real, Real]:
        """Return the mean squares, (K,), with half their gradients and Gauss-Newton Hessians."""
        count = len(self.spectrum)
        step = max(1, _NUMBERS_AT_ONCE // (count * max(1, len(self.model.branches))))
        if len(x) > step:
            parts = [self.normal(x[k : k + step]) for k in range(0, len(x), step)]
            cost, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
            return cost, gradient, hessian
        misfit, slopes = self.linearise(x)
        rows = np.concatenate([slopes, misfit[None]]).view(float).transpose(1, 0, 2)
        products = rows @ rows.transpose(0, 2, 1) / count
        if not (finite := np.isfinite(products.sum(axis=(1, 2)))).all():
            products[~finite] = 0
            products[~finite, -1, -1] = np.inf
        return products[:, -1, -1], products[:, :-1, -1], products[:, :-1, :-1]


def descend(
    objective: Objective, starts: Real, steps: int, tolerance: float, damping: float = 1e-2
) -> tuple[Real, Real, Mask]:
    """Return where K starts lead, their mean squares, and which of them have settled.

    One has settled when a step promises less than `tolerance` times its mean square.
    """
    unknowns = objective.unknowns
    low, high = unknowns.low, unknowns.high
    metric = np.where(unknowns.is_order, _ORDER_WEIGHT, 1.0)
    identity = np.eye(len(low))
    x = np.clip(starts, low, high)
    cost, gradient, hessian = objective.normal(x)
    ends, costs, settled = x.copy(), cost.copy(), np.ones(len(x), bool)
    running, factor = np.arange(len(x)), np.full(len(x), damping)
    for _ in range(steps):
        moving = np.where(gradient > 0, x > low, x < high)
        # Damping in proportion to the misfit fades as fast as that does, on exact data too.
        ridge = (factor * np.minimum(cost, 1) + 1e-300)[:, None] * metric**2
        matrix = hessian * (moving[:, :, None] & moving[:, None, :]) * (1 + 1e-14 * identity)
        matrix += ridge[:, :, None] * identity
        step = np.linalg.solve(matrix, (gradient * moving)[:, :, None])[:, :, 0]
        promise = (step * gradient).sum(axis=1)
        going = promise > tolerance * cost + EXACT
        if not going.all():
            ends[running], costs[running] = x, cost
            if not going.any():
                return ends, costs, settled
            running, x, cost, gradient, hessian, factor, step, promise = (
                part[going] for part in (running, x, cost, gradient, hessian, factor, step, promise)
            )
        shrink = np.minimum(1, _LONGEST_STEP / np.abs(step * metric).max(axis=1))
        trial = np.minimum(np.maximum(x - step * shrink[:, None], low), high)
        found = objective.normal(trial)
        gain = (cost - found[0]) / (promise * shrink)
        factor *= np.where(gain > 0.6, 0.25, np.where(gain > 0.2, 1, np.where(gain > 0, 3, 8)))
        factor = np.maximum(factor, 1e-9)
        if (better := gain > 0).all():
            x, (cost, gradient, hessian) = trial, found
        else:
            for old, new in zip((x, cost, gradient, hessian), (trial, *found), strict=True):
                old[better] = new[better]
    ends[running], costs[running], settled[running] = x, cost, False
    return ends, costs, settled
