"""Least energy between bounds, by a damped Newton method on the Lagrange dual.

For any multiplier λ, the input that minimises ``u' Q u - 2 λ' G u`` at each instant has the least
energy of all that reach the same state. So only λ is sought, and it maximises a concave function
whose gradient is the miss: the target less the state reached. The rows of G are expected to be
about orthonormal.
"""

import numpy as np
from scipy.linalg import solve_triangular

from fracore._arrays import Real
from fracore.design._energy.programs import Input, Point, Program

_MOST_STEPS = 200
# The iteration ends when the miss is this share of the target.
_TOLERANCE = 2e-14
# A step is at most this many times the multiplier, even where every input is on a bound.
_LONGEST_STEP = 30
# A step makes progress if it leaves less than this share of the least distance so far.
_PROGRESS = 0.9
# The steps without progress that are allowed: few once the distance is nearly 0, else many.
_NEARLY_SOLVED, _MOST_STALLS_NEARLY_SOLVED, _MOST_STALLS = 1e-11, 3, 40
# Multipliers over the size of the target: where the iteration ends, and where it ends early if
# an infinite bound lets the energy grow without limit.
_LARGEST_MULTIPLIER, _DIVERGING_MULTIPLIER = 1e18, 1e10
# The energy has not settled if closing the miss could still add about this share of it.
_UNSETTLED_ENERGY = 1e-3

# A plane proves a target out of reach if it clears it by this share of the size of the data.
_CLEARANCE = 1e-10
# A plane that is tilted gives up about this share of its distance from the target.
_TILT = 0.1

_MOST_TRIALS = 60
# The constants of the Wolfe conditions, for the rise of the function and for its slope.
_SUFFICIENT_RISE, _SLOPE_REDUCTION = 0.01, 0.5
# A relative change of the dual function below this may be rounding.
_VALUE_NOISE = 1e-12
# A point is then better if it leaves less than this share of the miss.
_MISS_REDUCTION = 0.7
# Where in its bracket a trial may lie, and where it lies if the secant is not finite.
_LEAST_SHARE, _MOST_SHARE, _FALLBACK_SHARE = 0.001, 0.999, 0.1
# While every trial has overshot, each is at most this share of the last.
_BACKTRACKING = 0.2
_NARROWEST_BRACKET = 1e-15


class OutOfReach(Exception):
    """No input within the bounds gets further than `reach` along `direction`."""

    def __init__(self, direction: Real, reach: float) -> None:
        super().__init__()
        self.direction, self.reach = direction, reach


def solve(
    program: Program[Input], target: Real, *, start: Real, metric: Real, powers: Real | float = 1.0
) -> Point[Input]:
    """Return the point that comes nearest to a target, or raise `OutOfReach`.

    `metric` takes a state to units in which the target's errors are about the same in every
    direction, and in which the data are of size 1. Where the Gramian diverges, a state grows like a
    low power of its multiplier, and `powers` tells which.
    """

    def distance(point: Point[Input]) -> float:
        return float(np.linalg.norm(metric @ (target - point.state)))

    best = here = program.respond(start)
    size = np.linalg.norm(target) or np.linalg.norm(here.state)
    dual_metric = np.asarray(np.linalg.pinv(metric, 0).T, float)
    step = start
    stalls = 0
    for _ in range(_MOST_STEPS):
        miss = target - here.state
        miss_norm = np.linalg.norm(miss)
        if miss_norm <= _TOLERANCE * size:
            return here
        for normal in (here.multiplier, step):
            _try_to_separate(program, normal, here.state, target=target, dual_metric=dual_metric)
        multiplier_norm = max(np.linalg.norm(here.multiplier), size)
        at_rounding_level = stalls > _MOST_STALLS_NEARLY_SOLVED and distance(best) < _NEARLY_SOLVED
        has_stalled = at_rounding_level or stalls > _MOST_STALLS
        if has_stalled or multiplier_norm > _LARGEST_MULTIPLIER * size:
            break
        if program.box.has_infinite_bound and diverges(here, target, _DIVERGING_MULTIPLIER):
            return here

        step = _newton_step(here.factor, miss, damping=miss_norm / multiplier_norm / _LONGEST_STEP)
        previous = here
        here = _advance(program, here, step, target=target, powers=powers)
        stalls = 0 if distance(here) < _PROGRESS * distance(best) else stalls + 1
        best = min(best, here, key=distance)
        if here is previous:
            break
    return best


def diverges(point: Point[Input], target: Real, ratio: float) -> bool:
    """Tell whether the multiplier is over `ratio` times the target, and the energy still grows."""
    size, multiplier_norm = np.linalg.norm(target), np.linalg.norm(point.multiplier)
    miss_norm = max(np.linalg.norm(target - point.state), _TOLERANCE * size)
    is_huge = multiplier_norm > ratio * size > 0
    return bool(is_huge and multiplier_norm * miss_norm > _UNSETTLED_ENERGY * point.energy)


def _newton_step(factor: Real, miss: Real, *, damping: float | np.floating) -> Real:
    """Solve ``(R' R + damping I) step = miss`` without squaring the factor R."""
    ridge = np.sqrt(damping) * np.eye(len(miss))
    R = np.linalg.qr(np.vstack([factor, ridge]), mode="r")
    return np.asarray(solve_triangular(R, solve_triangular(R, miss, trans="T")))


def _try_to_separate(
    program: Program[Input], normal: Real, state: Real, *, target: Real, dual_metric: Real
) -> None:
    """Raise `OutOfReach` if a plane with about this normal parts the target from every state.

    `state` is one that can be reached.
    """
    for _ in range(2):
        clearance = _CLEARANCE * np.linalg.norm(dual_metric @ normal)
        if not normal @ (target - state) > clearance:
            return
        reach = program.support(normal)
        if normal @ target - reach > clearance:
            raise OutOfReach(normal, reach)
        if np.isfinite(reach):
            return
        # The plane cuts into a cone of states near this one, so tilt it away from there.
        tilt = _TILT * normal @ (target - state) / np.linalg.norm(target) / np.linalg.norm(state)
        normal = normal - tilt * state


def _advance(
    program: Program[Input], here: Point[Input], step: Real, *, target: Real, powers: Real | float
) -> Point[Input]:
    """Return a point at which the dual function is higher, or `here`."""
    multiplier = _step_in_powers(here.multiplier, step, powers)
    if (multiplier != here.multiplier + step).any():
        point = program.respond(multiplier)
        if _improves(point, here, target, least_rise=0.0):
            return point
    return _line_search(program, here, step, target=target)


def _step_in_powers(start: Real, step: Real, powers: Real | float) -> Real:
    """Take a Newton step in the variables ``start^powers``, where that shortens a move to 0."""
    growth = 1 + powers * step / start
    moved = start * np.sign(growth) * np.abs(growth) ** (1 / powers)
    heads_for_zero = step * start < 0
    is_shorter = np.abs(moved - start) < np.abs(step)
    return np.asarray(np.where(heads_for_zero & is_shorter & (powers < 1), moved, start + step))


def _dual_value(point: Point[Input], target: Real) -> float:
    return float(point.multiplier @ (target - point.state) + point.energy / 2)


def _improves(point: Point[Input], here: Point[Input], target: Real, *, least_rise: float) -> bool:
    """Tell whether a point is enough better than `here`."""
    value = _dual_value(here, target)
    rise = _dual_value(point, target) - value
    if abs(rise) > _VALUE_NOISE * abs(value):
        return rise > least_rise
    # Near the solution the function's rise is lost in rounding, and the miss decides.
    miss_norm = np.linalg.norm(target - here.state)
    return bool(np.linalg.norm(target - point.state) < _MISS_REDUCTION * miss_norm)


def _line_search(
    program: Program[Input], here: Point[Input], step: Real, *, target: Real
) -> Point[Input]:
    """Bracket the zero of the slope along a step, by regula falsi and bisection in turn."""
    first_slope = float(step @ (target - here.state))
    low, low_slope = 0.0, first_slope
    high, high_slope = 1.0, 0.0
    length = 1.0
    best = here
    for trial in range(_MOST_TRIALS):
        point = program.respond(here.multiplier + length * step)
        slope = float(step @ (target - point.state))
        if slope >= 0:
            # The function is concave, so it has risen all the way.
            if length == 1 or slope < _SLOPE_REDUCTION * first_slope:
                return point
            low, low_slope = length, slope
            best = point
        else:
            is_near_peak = slope > -_SLOPE_REDUCTION * first_slope
            least_rise = _SUFFICIENT_RISE * length * first_slope
            if is_near_peak and _improves(point, here, target, least_rise=least_rise):
                return point
            high, high_slope = length, slope

        all_overshot = low == 0
        share = _secant_share(low_slope, high_slope) if all_overshot or trial % 2 == 0 else 0.5
        length = low + (high - low) * share
        if all_overshot and trial > 0:
            length = min(length, _BACKTRACKING * high)
        if high - low < _NARROWEST_BRACKET * high:
            break
    return best


def _secant_share(low_slope: float, high_slope: float) -> float:
    """Return where in a bracket the secant of the slope is 0, kept off the ends."""
    share = low_slope / (low_slope - high_slope)
    return min(max(share, _LEAST_SHARE), _MOST_SHARE) if np.isfinite(share) else _FALLBACK_SHARE
