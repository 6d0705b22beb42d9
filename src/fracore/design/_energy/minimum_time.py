"""The shortest horizon over which bounded inputs reach a state."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import Bounds, as_bounds
from fracore._arguments.vectors import as_state
from fracore._arrays import Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, InfeasibleError, warn_accuracy
from fracore._models.discrete.dynamics import DiscreteDynamics, input_gains
from fracore._models.dynamics import ContinuousTime
from fracore._resolvent.reduced_forms import log_radius
from fracore.design._energy.box import Box
from fracore.design._energy.horizons import MET, Approach, separate
from fracore.design._energy.targets import direction_text, never_reached
from fracore.systems import Subject, System, as_initial, as_system, dynamics_of, require_inputs

_MOST_PLANES, _MOST_PANELS, _MOST_STEPS = 1000, 3000, 2**20
_GROWTH = 8.0
_PATIENCE, _FAR = 6, 1e-6
"""After so many planes, a target that is still missed by so much is sought in leaps."""


def _not_found(normal: Real, final: Real, until: str) -> InfeasibleError:
    direction = normal / (np.abs(normal).max() or 1.0)
    return InfeasibleError(
        f"x_final is out of reach within the bounds {until}, where the search ends: "
        f"{direction_text(direction)} falls short of {direction @ final + 0.0:.8g}, or only tends "
        "to it. Widen the bounds, or take a nearer target.",
        proven=False,
    )


def _time_scales(dynamics: ContinuousTime) -> tuple[float, float]:
    """Return the first horizon to try, and the last."""
    pencil, longest = dynamics.poles.pencil, float(dynamics.delays[-1])
    fast, slow = -log_radius(pencil.at_infinity, 1.0), log_radius(pencil.at_zero, 1.0)
    first = math.exp(np.clip(fast, -200, 200)) if math.isfinite(fast) else longest or 1.0
    if longest:
        return min(first, longest), 1e6 * max(first, longest)
    # By then a stable response is within rounding of its limit. One that integrates has none.
    last = max(slow, math.log(first)) + 30 / min(dynamics.order.min(), 1)
    return first, math.exp(min(last, 230)) if pencil.at_zero.degree == 0 else 1e100


def _approach(dynamics: ContinuousTime, final: Real, x0: Real, box: Box, end: float) -> Approach:
    problem = "the least time is not defined"
    tracing = partial(dynamics.impulse_curve, end, problem=problem)
    identity, starts = np.eye(len(final)), x0[:, :, None]
    curves = tracing(), dynamics.free_curve(identity, starts, end, caputo=dynamics.caputo)
    kernel, free = (
        curve.with_head_until(min(each.negligible_time() for each in curves)) for curve in curves
    )
    retrace = partial(tracing, second=True)
    return Approach(kernel, retrace, free, final=final, box=box, noise=dynamics.curve_noise)


def _further(
    dynamics: ContinuousTime, x0: Real, near: Approach, growth: float, last: float
) -> tuple[Approach, float] | None:
    """Return a longer horizon and the growth to try next, or None if there is none to be had."""
    end, count = near.end, len(near.kernel.knots)
    while end < last and count < _MOST_PANELS and growth > 1.2:
        try:
            far = _approach(dynamics, near.final, x0, near.box, min(end * growth, last))
        except (AccuracyError, DivergenceError):
            growth = math.sqrt(growth)
        else:
            # Longer strides cost little for as long as nothing rings.
            calm = len(far.kernel.knots) - count < 2 * math.log2(growth) + 4
            return far, min(growth**2, 1e8) if calm else 4.0
    return None


def _leap(
    plane_at: Callable[[float], tuple[Real, float]],
    holds_until: Callable[[Real], float],
    normal: Real,
    later: float,
) -> tuple[Real, float]:
    """Return `normal` or the plane of a later time, whichever holds longer, and the next stride.

    The plane that best parts a distant target now may fail soon, where one from a later time holds
    all the way there. The stride is returned as a multiple of the present one.
    """
    plane, miss = plane_at(later)
    if miss > _FAR and (reach := holds_until(plane)) > holds_until(normal):
        return plane, 2.0 if reach > later else 0.5
    return normal, 0.25


def _first_time(dynamics: ContinuousTime, final: Real, x0: Real, box: Box) -> float:
    """Return the least time of a continuous system, for finite bounds."""
    end, last = _time_scales(dynamics)
    approach = _approach(dynamics, final, x0, box, end)
    opening = approach.free.at_zero()[:, 0]
    if np.allclose(opening, final, rtol=1e-14, atol=0):
        return 0.0
    normal = final - np.where(np.isinf(opening), final + np.sign(opening), opening)
    time, cuts, miss, doubt, growth, stuck = 0.0, np.zeros(0), math.inf, 0.0, _GROWTH, 0
    steps, stride = [math.inf], 1.0
    for _ in range(_MOST_PLANES):
        floor = float(approach.kernel.knots[0])
        found = approach.failure(normal, max(time, floor))
        if found is None and miss > 10 * approach.noise:
            further = _further(dynamics, x0, approach, growth, last)
            if further is None:
                raise _not_found(normal, final, f"up to t = {approach.end:.3g}")
            # The plane may have failed just before the end, by less than the noise.
            time, (approach, growth) = max(time, 0.999 * approach.end), further
            continue
        before, (time, blur) = time, found or (time, doubt)
        doubt = blur if time > before else max(doubt, blur)
        if time < approach.end / 1e3:
            # Curves are accurate beside their largest values, so come closer.
            if time < 1e-140:
                raise AccuracyError("the least time is below 1e-140; rescale the system")
            approach = _approach(dynamics, final, x0, box, time * _GROWTH)
            time, growth = before, _GROWTH
            continue
        if time > before * (1 + 1e-13):
            steps.append(1 - before / time)
        previous = miss
        plane, miss, cells = approach.plane(time, cuts)
        stuck = stuck + 1 if time <= before * (1 + 1e-13) and miss > 0.7 * previous else 0
        if miss <= MET * 1e-2 or stuck > (1 if miss < 100 * approach.noise else 12):
            break
        # The cells in which the input would rather switch are cut finer.
        normal, lags = plane, approach.switches(plane)
        k = cells.searchsorted(lags[lags < time])
        finer = np.linspace(cells[k - 1], cells[k], 9)[1:-1].ravel()
        cuts = np.concatenate([cuts[-40 * (len(k) + len(final)) :], finer, lags[lags < time]])
        if len(steps) > _PATIENCE and miss > _FAR and not stuck:
            stride = min(max(stride, 4 * steps[-1]), _GROWTH)
            later = min(time * (1 + stride), approach.end)
            normal, gain = _leap(approach.rough_plane, partial(approach.holds, time), normal, later)
            stride *= gain
    else:
        raise _not_found(normal, final, f"up to t = {time:.6g}")
    if steps[-1] < 1e-3:
        # At a corner of the reachable set the steps only halve, and about one more is left.
        doubt = max(doubt, min(1e4 * doubt, steps[-1] * min(steps[-1] / steps[-2], 1)))
    doubt = max(doubt, miss)
    if doubt > 1e3 * approach.noise:
        warn_accuracy(
            f"the least time may be too short by {min(doubt, 1):.0e} of itself or more: the target "
            "is barely within reach, or the problem is ill-conditioned"
        )
    return time


def _with_open_bounds(dynamics: ContinuousTime, final: Real, x0: Real, box: Box) -> float:
    """Return the least time if it does not depend on the infinite bounds."""
    edges, times = np.abs([box.low, box.high]), []
    steps = dynamics.held_input_gains(_time_scales(dynamics)[0], 1)
    needed = np.abs([final, x0[0]]).max() / (np.abs(steps).max() or 1.0)
    size = edges[np.isfinite(edges)].max(initial=needed) or 1.0
    for cap in (1e3 * size, 1e4 * size):
        capped = replace(box, low=box.low.clip(-cap), high=box.high.clip(max=cap))
        times.append(_first_time(dynamics, final, x0, capped))
    if times[1] >= times[0] * (1 - 1e-8):
        return times[0]
    raise DivergenceError(
        "there is no least time: with an infinite bound, ever larger inputs are ever quicker. "
        "Give each input a finite bound on both sides."
    )


class _Steps:
    """The pulse response and the free response of a discrete system, for `count` steps."""

    def __init__(
        self, dynamics: DiscreteDynamics, x0: Real, final: Real, box: Box, count: int
    ) -> None:
        self._dynamics, self._final, self._box, self._count = dynamics, final, box, count
        self._pulses = dynamics.pulse_states(count)
        self._free = dynamics.free_states(x0[None], np.arange(count + 1.0)).T

    @cached_property
    def _retraced(self) -> Real:
        return self._dynamics.pulse_states(self._count, second=True)

    def plane(self, time: float) -> tuple[Real, float]:
        """Return `separate` for a number of steps."""
        step, final, free = int(time), self._final, self._free
        columns = input_gains(self._pulses, step)
        errors = np.abs(columns - input_gains(self._retraced, step)).sum(axis=0)
        sizes = np.abs(final) + np.abs(free[max(step - 1, 0) : step + 1]).max(axis=0)
        return separate(columns, errors, final - free[step], sizes, self._box)

    def failure(self, step: int, normal: Real, clearly: bool = False) -> int:
        """Return the first later step at which a plane fails, or the count of steps if it holds.

        With `clearly`, a margin within rounding of 0 always counts as failing.
        """
        final, free, pulses = self._final, self._free, self._pulses
        moves = self._box.support(normal @ pulses, 1e-9 * (np.abs(normal) @ np.abs(pulses)))
        moves[-1, 0] = 0
        margins = (final - free) @ normal - moves[:-1].sum(axis=0) - moves[-1].cumsum()
        moves = np.where(np.isfinite(moves), np.abs(moves), 0)
        terms = (np.abs(final) + np.abs(free)) @ np.abs(normal)
        terms += moves[:-1].sum(axis=0) + moves[-1].cumsum()
        margins, noise = margins[step:], 1e-12 * terms[step:]
        # A margin that fades into rounding belongs to a target that is only approached.
        improper_part = clearly | (margins > 1e4 * noise)[:-1]
        fails = (margins[1:] < -noise[1:]) | ((margins[1:] <= noise[1:]) & improper_part)
        return step + 1 + int(fails.argmax() if fails.any() else len(fails))


def _first_step(dynamics: DiscreteDynamics, final: Real, x0: Real, box: Box) -> int:
    """Return the least number of steps of a discrete system."""
    limit = _MOST_STEPS // max(dynamics.nstates * dynamics.ninputs // 8, 1)
    steps, last, normal = 0, 0, final - x0
    stride = 1.0
    for turn in range(20 * _MOST_PLANES):
        while steps >= last:
            last = min(max(2 * last, 16), limit)
            try:
                horizon = _Steps(dynamics, x0, final, box, last)
            except DivergenceError:
                raise _not_found(normal, final, f"before step {steps}") from None
            if steps:
                steps = horizon.failure(steps - 1, normal)
            if steps >= limit:
                raise _not_found(normal, final, f"before step {steps}")
        normal, miss = horizon.plane(steps)
        if miss <= MET:
            return steps
        following = horizon.failure(steps, normal)
        if turn > _PATIENCE and miss > _FAR and following < last:
            stride = min(max(stride, 4 * (1 - steps / following)), _GROWTH)
            later = min(math.ceil(steps * (1 + stride)), last - 1)
            holds = partial(horizon.failure, steps, clearly=True)
            normal, gain = _leap(horizon.plane, holds, normal, later)
            following, stride = max(following, holds(normal)), stride * gain
        steps = following
    raise _not_found(normal, final, f"before step {steps}")


def _check_reachable(system: System, final: Real, x0: Real) -> None:
    plain = not x0.any() and final.any()
    if plain and never_reached(system, final, np.ones(len(final))):
        raise InfeasibleError(
            "x_final is out of reach at any time and for any bounds: it is not in the reachable "
            "subspace; see reachable_decomposition"
        )


@without_float_warnings
def minimum_time(sys: Subject, x_final: ArrayLike, *, bounds: Bounds, x0: ArrayLike = 0) -> float:
    """Return the first time at which an input within the bounds can take x0 to `x_final`.

    `minimum_energy_control` finds that input. From rest, and with bounds that allow 0, every later
    time is feasible too. Otherwise it need not be.

    Parameters
    ----------
    sys, x_final, x0
        As in `minimum_energy_control`.
    bounds : (low, high)
        Each is a number or (m,).

    Returns
    -------
    float or int
        The time, to 1e-8 of itself or 1e-6 with delays. For a discrete system, the number of steps.

    Raises
    ------
    InfeasibleError
        If the target is never reached, or only in the limit. `proven` is false where that rests on
        a search, and the message says how far it went.
    DivergenceError
        If an infinite bound lets a continuous system be ever quicker, or if a singular E makes one
        of its states follow an input at once.

    Examples
    --------
    >>> round(fc.minimum_time(fc.StateSpace(-1, 1, order=0.5), 0.5, bounds=(0, 1)), 10)
    0.5914836943
    >>> fc.minimum_time(fc.DiscreteStateSpace(0, 1, order=0.5), 2, bounds=(0, 1))
    4
    """
    system = as_system(sys, "minimum_time")
    require_inputs(system, "minimum_time")
    final, start = as_state(x_final, "x_final", system.nstates), as_initial(system, x0)
    box = Box(np.eye(system.ninputs), *as_bounds(bounds, system.ninputs))
    if not system.nstates:
        raise ValueError("minimum_time needs a state to steer, and this system has none")
    _check_reachable(system, final, start)
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        return _first_step(dynamics, final, start[0], box)
    return (_with_open_bounds if box.open else _first_time)(dynamics, final, start, box)
