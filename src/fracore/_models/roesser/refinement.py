"""Adaptive h-refinement: panels are split until two polynomial degrees give the same response."""

from collections.abc import Sequence

import numpy as np

from fracore._models.roesser.axis import Grid
from fracore._models.roesser.data import TOLERANCE
from fracore._models.roesser.mesh import Mesh, Meshes, WorkBudget
from fracore._models.roesser.realization import Realization
from fracore._models.roesser.source import Field
from fracore._models.roesser.surface import Surface
from fracore._models.roesser.trial import Trial

_MOST_ROUNDS = 40
# The rounds that a growing response may get after it has met the tolerance.
_ROUNDS_FOR_GROWTH = 3
# Refinement has stalled if this many rounds have not halved the error.
_STALLED_ROUNDS = 3
# A stall is put down to rounding only if the error indicators, or the best error, are below these.
# An earlier solution is preferred to the last only if it has such an error.
_SMALL_INDICATOR = 1e-6
_SMALL_ERROR = 1e-5


def initial_meshes(
    model: Realization, grid: Grid, shortest_lags: Sequence[float] = (0, 0)
) -> Meshes:
    """Return the first meshes. A convolution needs every lag from its shortest on."""
    lengths = float(grid[0][-1]), float(grid[1][-1])

    def mesh(axis: int) -> Mesh:
        lag = shortest_lags[axis]
        return Mesh(
            np.array([lag, grid[axis][-1]]) if lag else grid[axis],
            order=model.orders[axis],
            depth=model.depths[axis],
            log_rate=model.log_rate(axis, lengths),
            dense_output=lag > 0,
        )

    return mesh(0), mesh(1)


def _is_limited_by_rounding(history: list[float], indicator: float, best: Surface | None) -> bool:
    """Tell whether the error is small and has stopped falling, so that finer panels are no use."""
    earlier, recent = history[:-_STALLED_ROUNDS], history[-_STALLED_ROUNDS:]
    has_stalled = bool(earlier) and 0.5 * min(earlier) < min(recent)
    if not has_stalled:
        return False
    if indicator < _SMALL_INDICATOR:
        return True
    return best is not None and best.relative_error < _SMALL_ERROR


def _better(best: Surface | None, latest: Surface) -> Surface:
    """Return the latest solution if it meets the tolerance, or else the more accurate one."""
    if best is None or latest.relative_error <= TOLERANCE:
        return latest
    return latest if latest.relative_error < best.relative_error else best


def find_surface(
    model: Realization, meshes: Meshes, fields: list[Field], *, follow_growth: bool = False
) -> Surface:
    """Return the response to a field on each channel, with an estimate of its error.

    With `follow_growth`, a growing response is refined further, to be accurate where it is small.
    """
    history: list[float] = []  # the relative error in each round that missed the tolerance
    budget = WorkBudget(len(model.F))
    rounds_for_growth = _ROUNDS_FOR_GROWTH if follow_growth else 0
    best: Surface | None = None
    while True:
        trial = Trial(model, meshes, fields)
        errors = trial.tail_errors()
        surface = None
        # The check costs a second solution, so it waits until the tails are small. But a model that
        # differentiates gets worse on finer panels, so each of its trials may be the best.
        if (errors <= TOLERANCE * trial.sizes).all() or any(model.depths):
            surface = trial.checked_surface(errors)
            errors = surface.errors
            best = _better(best, surface)

        if surface is not None and surface.relative_error <= TOLERANCE:
            if not (rounds_for_growth and trial.grows()):
                return surface
            rounds_for_growth -= 1
            finer, indicator = trial.refined_meshes(by_size_so_far=True)
            if indicator <= TOLERANCE:
                return surface
        else:
            history.append(float((errors / trial.sizes).max()))
            finer, indicator = trial.refined_meshes(by_size_so_far=surface is not None)

        unchanged = all(len(finer[k].edges) == len(meshes[k].edges) for k in (0, 1))
        exhausted = not budget.spend(finer) or len(history) == _MOST_ROUNDS
        if unchanged or exhausted or _is_limited_by_rounding(history, indicator, best):
            break
        meshes = finer

    if surface is None:
        surface = trial.checked_surface(errors)
    if best is not None and best.relative_error < min(surface.relative_error, _SMALL_ERROR):
        return best
    return surface
