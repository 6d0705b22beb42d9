"""The search of the responses of a discrete-time system for a negative value.

Each response is computed twice, the second time with the states in other units. The difference
shows the rounding noise.
"""

from collections.abc import Callable

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import SHORT_MEMORY
from fracore._models.discrete.responses import free_runs, run_all
from fracore._models.discrete.shadow import check_solvable
from fracore._models.discrete.transfer import default_angles
from fracore._models.negative_values import Search, dips_below, outputs_and_sizes
from fracore._numerics.generic import generic_scales

# The default search lasts for this many radians of the lowest default frequency, within limits.
_RADIANS = 10
_FEWEST_STEPS, _MOST_STEPS = 2000, 100_000
# Each sample of delay adds this many steps.
_STEPS_PER_DELAY = 4
# Each run is _GROWTH times as long as the last, starting from this count.
_FIRST_COUNT = 8
_GROWTH = 4
# Two computations can agree by chance, so the noise of a few steps counts, with a wide margin.
_NOISE_STEPS = 5
_NOISE_MARGIN = 1e3
# The error of a sum, relative to its terms.
_SUM_ERROR = 1e-12
# The error of the modes of a long memory, relative to the largest terms over the number of steps.
_MEMORY_ERROR = 1e-13
# Smaller values have lost digits to underflow.
_TINY = 1e-290

Experiment = Callable[[DifferenceEquations, Real, int], Real]
"""Gives the (n, q, count) states of equations whose states have been multiplied by some units."""


def search_impulse_response(
    equations: DifferenceEquations, C: Real, D: Real, *, horizon: float | None, tol: float
) -> Search:
    """Search the response to an impulse at step 0, and the steps that look ahead to it."""
    n, m = equations.n, equations.m
    ahead = equations.lookahead
    check_memory(12.0 * (n + len(C)) * m * (horizon or 0), "the impulse response")

    def late_impulses(each: DifferenceEquations, _: Real, count: int) -> Real:
        # The impulse comes at step `ahead`, so that the steps before it are part of the run.
        u = np.zeros((m, m, count + ahead))
        u[:, :, ahead] = np.eye(m)
        return run_all(each, None, count, u=u, x0=np.zeros(n))

    last = None if horizon is None else int(horizon) + ahead
    dip, last_searched = _search(equations, late_impulses, C, last=last, tol=tol, direct=D)
    if dip is not None:
        dip = dip._replace(time=dip.time - ahead)
    return Search(dip, last_searched - ahead)


def search_free_response(
    equations: DifferenceEquations, C: Real, starts: Real, *, tol: float
) -> Search:
    """Search the responses to the (n, q) initial states."""

    def free_states(each: DifferenceEquations, units: Real, count: int) -> Real:
        return np.stack(free_runs(each, units[:, None] * starts, count), axis=1)

    return _search(equations, free_states, C, last=None, tol=tol)


@without_float_warnings
def _search(
    equations: DifferenceEquations,
    experiment: Experiment,
    C: Real,
    *,
    last: int | None,
    tol: float,
    direct: Real | None = None,
) -> Search:
    """Search ever longer runs of ``C x[k]``, plus a `direct` term at the step of the impulse."""
    units = generic_scales(equations.n)
    rescaled = _in_units(equations, units)
    goal = 1 + (_default_last_step(equations) if last is None else last)
    count = _FIRST_COUNT + equations.lookahead
    done = 0
    while done < goal:
        count = min(_GROWTH * count, goal)
        try:
            states = experiment(equations, np.ones(equations.n), count)
            rescaled_states = experiment(rescaled, units, count)
        except DivergenceError:
            if not done:
                raise
            break
        done = count
        steps = np.arange(count)
        values, sizes = outputs_and_sizes(C, states)
        rescaled_values = np.tensordot(C / units, rescaled_states, 1)
        noise = _recent_maximum(np.abs(values - rescaled_values))
        floor = _NOISE_MARGIN * noise + _SUM_ERROR * sizes + tol + _TINY
        if equations.last_lags.max() > SHORT_MEMORY:
            floor += _MEMORY_ERROR * np.maximum.accumulate(sizes, axis=2) / (steps + 1)
        if direct is not None:
            values[:, :, equations.lookahead] += direct
        dips = dips_below(values, floor, steps)
        if dips:
            return Search(dips[0], done - 1)
    return Search(None, done - 1)


def _in_units(equations: DifferenceEquations, units: Real) -> DifferenceEquations:
    """Return the equations for the state ``units * x``."""
    ratios = units[:, None] / units
    E, A = equations.E * ratios, equations.A * ratios
    B = equations.B * units[:, None]
    rescaled = DifferenceEquations(E, A, B, order=equations.order, memory=equations.memory)
    check_solvable(rescaled)
    return rescaled


def _default_last_step(equations: DifferenceEquations) -> int:
    """Return a number of steps that shows the slowest part of the response, after its delays."""
    steps = _RADIANS / default_angles(equations)[0]
    delays = (len(equations.A) - 1) + (len(equations.B) - 1)
    return int(max(min(steps, _MOST_STEPS), _FEWEST_STEPS)) + _STEPS_PER_DELAY * delays


def _recent_maximum(noise: Real) -> Real:
    """Return the largest of the last few values, at each step."""
    padded = np.pad(noise, ((0, 0), (0, 0), (0, _NOISE_STEPS - 1)))
    shifted = [np.roll(padded, lag, axis=2) for lag in range(_NOISE_STEPS)]
    return np.asarray(np.max(shifted, axis=0)[..., : noise.shape[2]])
