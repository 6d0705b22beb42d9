"""A multistart search for the best of a fit's local minima."""

import math
from dataclasses import replace

import numpy as np

from fracore._arrays import Real
from fracore.circuits._fit.descent import Schedule, descend
from fracore.circuits._fit.objective import Objective
from fracore.circuits._fit.series_parallel import SeriesParallel
from fracore.circuits._fit.starts import Starts

# A mean square that no other minimum could usefully improve.
PERFECT = 1e-22

# All the starts of a round descend on the logarithmic misfit, and the best third on the true one.
_COARSE = Schedule(steps=20, tolerance=1e-4, damping=1.0)
_FINE = Schedule(steps=40, tolerance=1e-6)
_MOST_STARTS = 40
_MINIMA_KEPT = 4
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 20
# The numbers that one trial takes, times the further rounds. It shortens only the largest searches.
_MOST_WORK = 200_000
# Costs within this share of each other belong to the same minimum.
_SAME_MINIMUM = 1e-4
# A round has made progress if it lowers the best cost by this share.
_PROGRESS = 1e-3

# Differences of this order all but remove a smooth curve, and multiply the variance of white noise
# by a known factor.
_DIFFERENCE_ORDER = 8
_VARIANCE_FACTOR = math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)
_LEAST_POINTS_FOR_NOISE = 16
# The shares of noise from which a misfit has some noise in it, and from which it is all noise.
_SOME_NOISE = 0.01
_ALL_NOISE = 0.85

# The limits in `is_convincing`. The residuals are relative RMS values.
_SMALL_RESIDUAL = 0.05
_VERY_SMALL_RESIDUAL = 0.02
_FEW_VALUES = 7
_NEAR_START = math.log(10)


def _noise_share(objective: Objective, x: Real) -> float:
    """Return about 1 if the misfit is white noise, and about 0 if it is a smooth curve."""
    (misfit,), _ = objective.linearise(x[None])
    if len(misfit) < _LEAST_POINTS_FOR_NOISE:
        return 0.0
    noise_variance = np.mean(np.abs(np.diff(misfit, _DIFFERENCE_ORDER)) ** 2) / _VARIANCE_FACTOR
    return float(np.sqrt(noise_variance / np.mean(np.abs(misfit) ** 2)))


def is_convincing(objective: Objective, x: Real, cost: float) -> bool:
    """Tell whether the minimum that the user's start led to makes a search needless.

    A small misfit that is all noise does. No circuit describes a measurement exactly, so one with
    only some noise in it does too, unless the start was rough and there are many values.
    """
    noise_share = _noise_share(objective, x)
    if cost > _SMALL_RESIDUAL**2 or noise_share < _SOME_NOISE:
        return False
    is_near_start = np.abs(x - objective.unknowns.start).max() < _NEAR_START
    is_simple_and_close = len(x) <= _FEW_VALUES and cost < _VERY_SMALL_RESIDUAL**2
    return bool(noise_share > _ALL_NOISE or is_near_start or is_simple_and_close)


def search(objective: Objective, starts: Starts, known: Real) -> Real:
    """Return the few best minima, best first. `known` has rows that are minima already.

    Each round descends from fresh starts and from variations of the best points so far. The search
    ends when some rounds in a row have made no progress.
    """
    unknowns = objective.unknowns
    logarithmic = replace(objective, logarithmic=True)
    count = min(8 + 2 * len(unknowns), _MOST_STARTS)
    third = count // 3
    best = known
    costs = objective.normal_equations(known).cost if len(known) else np.zeros(0)
    rounds_without_progress = 0
    for round_number in range(_round_limit(objective)):
        x = starts.draw(count)
        if round_number == 0:
            # Every third start takes over the values that the user gave.
            x[::3] = np.where(np.isnan(unknowns.start), x[::3], unknowns.start)
        else:
            # The best point is a parent three times as often as each of the others.
            parents = best[[0, 0, *range(len(best))]]
            x[third:] = starts.vary(parents, count - third)
        coarse = descend(logarithmic, x, _COARSE)
        fine = descend(objective, coarse.x[_distinct_minima(coarse.cost)[:third]], _FINE)

        if round_number > 0 and fine.cost.min() > costs[0] * (1 - _PROGRESS):
            rounds_without_progress += 1
        else:
            rounds_without_progress = 0
        best = np.concatenate([best, fine.x])
        costs = np.concatenate([costs, fine.cost])
        kept = _distinct_minima(costs)[:_MINIMA_KEPT]
        best, costs = best[kept], costs[kept]
        if costs[0] < PERFECT or rounds_without_progress >= _patience(objective, best[0]):
            break
    return best


def _round_limit(objective: Objective) -> int:
    laws = len(objective.model.branches)
    # A multiport has a full matrix at each frequency.
    per_frequency = laws if isinstance(objective.model, SeriesParallel) else laws * laws
    work = max(len(objective.spectrum) * per_frequency, 1)
    return min(_MOST_ROUNDS, _LEAST_ROUNDS + _MOST_WORK // work)


def _patience(objective: Objective, x: Real) -> int:
    """Return how many rounds without progress end the search, given the best point so far.

    It takes more of them with more variables, and if the misfit is not all noise.
    """
    variables = len(x)
    is_all_noise = _noise_share(objective, x) > _ALL_NOISE
    rounds = 2 if is_all_noise else 1 + min(variables // 2, 6)
    return rounds + variables // 8


def _distinct_minima(costs: Real) -> list[int]:
    """Return the indices of the costs in rising order, without those that repeat a minimum."""
    order = np.argsort(costs, kind="stable")
    rising = costs[order]
    is_new = np.ones(len(costs), bool)
    is_new[1:] = rising[1:] > rising[:-1] * (1 + _SAME_MINIMUM)
    return [int(k) for k in order[is_new]]
