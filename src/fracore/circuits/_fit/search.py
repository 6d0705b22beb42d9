"""The search for the best of a fit's local minima."""

from dataclasses import replace

import numpy as np

from fracore._arrays import Real
from fracore.circuits._fit.descent import Objective, descend
from fracore.circuits._fit.starts import Starts
from fracore.circuits._fit.tree import Tree

# A mean square that no other minimum could usefully improve.
PERFECT = 1e-22
_KEPT = 4
_MOST_ROUNDS = 20
# The numbers that one trial takes, times the rounds. It shortens only the largest searches.
_MOST_WORK = 200_000
_WHITE = 0.85


def _roughness(objective: Objective, x: Real) -> float:
    """Return about 1 if the misfit is white noise, and about 0 if it is a smooth curve."""
    misfit = objective.linearise(x[None])[0][0]
    if len(misfit) < 16:
        return 0.0
    # Eighth differences multiply the variance of white noise by 12870, and all but remove a curve.
    noise = np.mean(np.abs(np.diff(misfit, 8)) ** 2) / 12870
    return float(np.sqrt(noise / np.mean(np.abs(misfit) ** 2)))


def is_convincing(objective: Objective, x: Real, cost: float) -> bool:
    """Tell whether the minimum that the user's start led to makes a search needless.

    A misfit that is all noise does. No circuit describes a measurement exactly, so a small misfit
    with some noise in it does too, unless the start was rough and there are many values.
    """
    roughness = _roughness(objective, x)
    if cost > 0.05**2 or roughness < 0.01:
        return False
    near = np.abs(x - objective.unknowns.start).max() < np.log(10)
    return bool(near or roughness > _WHITE or (len(x) < 8 and cost < 0.02**2))


def search(objective: Objective, starts: Starts, known: Real) -> Real:
    """Return the few best minima, best first. `known` has rows that are minima already.

    Each round descends from fresh starts and from variations of the best points so far. It ends
    when some rounds in a row have found nothing better, which takes more of them if the misfit is
    not all noise.
    """
    unknowns, rough = objective.unknowns, replace(objective, logarithmic=True)
    count = min(8 + 2 * len(unknowns), 40)
    best, costs, idle = known, objective.normal(known)[0] if len(known) else np.zeros(0), 0
    laws = len(objective.model.branches)
    work = len(objective.spectrum) * laws * (1 if isinstance(objective.model, Tree) else laws)
    for turn in range(min(_MOST_ROUNDS, 2 + _MOST_WORK // max(work, 1))):
        x = starts.draw(count)
        if turn:
            x[count // 3 :] = starts.vary(best[[0, 0, *range(len(best))]], count - count // 3)
        else:
            x[::3] = np.where(np.isnan(unknowns.start), x[::3], unknowns.start)
        x, cost, _ = descend(rough, x, 20, 1e-4, damping=1.0)
        x, cost, _ = descend(objective, x[_distinct(cost)[: count // 3]], 40, 1e-6)
        idle = idle + 1 if turn and cost.min() > costs[0] * (1 - 1e-3) else 0
        best, costs = np.concatenate([best, x]), np.concatenate([costs, cost])
        kept = _distinct(costs)[:_KEPT]
        best, costs = best[kept], costs[kept]
        patience = 2 if _roughness(objective, best[0]) > _WHITE else 1 + min(len(unknowns) // 2, 6)
        if costs[0] < PERFECT or idle >= patience + len(unknowns) // 8:
            break
    return best


def _distinct(costs: Real) -> list[int]:
    """Return the places of the costs in rising order, without those that repeat a minimum."""
    order = np.argsort(costs, kind="stable")
    rising = costs[order]
    return [int(k) for k in order[np.append(True, rising[1:] > rising[:-1] * (1 + 1e-4))]]
