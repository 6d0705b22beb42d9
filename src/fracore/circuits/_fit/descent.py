"""The Levenberg-Marquardt method within bounds, from many starts at once.

See Marquardt, "An algorithm for least-squares estimation of nonlinear parameters". SciPy's solvers
take one start at a time, and spend far longer on each step than the model does.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Mask, Real
from fracore.circuits._fit.objective import Objective

# A mean square that rounding alone explains.
_ROUNDING_COST = 1e-30
# An order's steps count this many times as much as those of a logarithm.
_ORDER_WEIGHT = 5.0
# The limit on each weighted component of a step.
_LONGEST_STEP = 2.5
# A relative and an absolute addition to the Hessian's diagonal, which keep it invertible.
_RELATIVE_RIDGE = 1e-14
_ABSOLUTE_RIDGE = 1e-300
_LEAST_DAMPING = 1e-9
# The gain ratio is the actual fall in cost over the predicted one. The damping is multiplied by the
# first factor for a ratio of up to 0, by the second for up to 0.2, and so on.
_GAIN_RATIO_LIMITS = np.array([0.0, 0.2, 0.6])
_DAMPING_FACTORS = np.array([8.0, 3.0, 1.0, 0.25])


class Schedule(NamedTuple):
    """The most `steps` of a descent, and its first `damping`.

    It has converged when a step predicts a fall of less than `tolerance` times the cost.
    """

    steps: int
    tolerance: float
    damping: float = 1e-2


class Minima(NamedTuple):
    """Where K starts lead, the mean squares there, and which of them have converged."""

    x: Real
    cost: Real
    converged: Mask


def descend(objective: Objective, starts: Real, schedule: Schedule) -> Minima:
    """Descend from each row of `starts`. Those that converge drop out while the rest go on."""
    unknowns = objective.unknowns
    low, high = unknowns.low, unknowns.high
    weights = np.where(unknowns.is_order, _ORDER_WEIGHT, 1.0)
    identity = np.eye(len(unknowns))
    inflation = 1 + _RELATIVE_RIDGE * identity

    x = np.clip(starts, low, high)
    cost, gradient, hessian = objective.normal_equations(x)
    minima = Minima(x.copy(), cost.copy(), converged=np.ones(len(x), bool))
    running = np.arange(len(x))
    damping = np.full(len(x), schedule.damping)
    for _ in range(schedule.steps):
        # A variable that the gradient presses against its bound is left out of the step.
        is_free = np.where(gradient > 0, x > low, x < high)
        matrix = hessian * (is_free[:, :, None] & is_free[:, None, :]) * inflation
        # Damping in proportion to the cost fades as fast as that does, on exact data too.
        ridge = (damping * np.minimum(cost, 1) + _ABSOLUTE_RIDGE)[:, None] * weights**2
        matrix += ridge[:, :, None] * identity
        step = np.linalg.solve(matrix, (gradient * is_free)[:, :, None])[:, :, 0]
        predicted = (step * gradient).sum(axis=1)

        goes_on = predicted > schedule.tolerance * cost + _ROUNDING_COST
        if not goes_on.all():
            minima.x[running] = x
            minima.cost[running] = cost
            if not goes_on.any():
                return minima
            running, x, damping = running[goes_on], x[goes_on], damping[goes_on]
            cost, gradient, hessian = cost[goes_on], gradient[goes_on], hessian[goes_on]
            step, predicted = step[goes_on], predicted[goes_on]

        length = np.minimum(1, _LONGEST_STEP / np.abs(step * weights).max(axis=1))
        trial = np.minimum(np.maximum(x - step * length[:, None], low), high)
        at_trial = objective.normal_equations(trial)
        gain_ratio = (cost - at_trial.cost) / (predicted * length)
        damping = _updated_damping(damping, gain_ratio)
        is_better = gain_ratio > 0
        if is_better.all():
            x = trial
            cost, gradient, hessian = at_trial
        else:
            for old, new in zip((x, cost, gradient, hessian), (trial, *at_trial), strict=True):
                old[is_better] = new[is_better]
    minima.x[running] = x
    minima.cost[running] = cost
    minima.converged[running] = False
    return minima


def _updated_damping(damping: Real, gain_ratio: Real) -> Real:
    # A ratio of NaN counts as 0.
    factors = _DAMPING_FACTORS[_GAIN_RATIO_LIMITS.searchsorted(np.fmax(gain_ratio, 0.0))]
    return np.asarray(np.maximum(damping * factors, _LEAST_DAMPING))
