"""The least time of a continuous system, by the search that `planes` describes."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.dynamics import ContinuousTime
from fracore._resolvent.reduced_forms import log_radius
from fracore.design._energy.horizons import Failure, Horizon
from fracore.design._energy.planes import REACHED, Lookahead, not_reached
from fracore.design._energy.targets import Problem

_MOST_PLANES = 1000
# A start this close to the target, relative to each entry, is on it.
_SAME_STATE = 1e-14
# The search aims for a miss well below the one that counts as reached.
_TOLERANCE = 1e-2 * REACHED
# A plane has stalled if the time grows by less than the first share of itself, and the miss
# keeps more than the second.
_LEAST_ADVANCE, _STALLED_MISS = 1e-13, 0.7
# The stalls in a row that are allowed: one if the miss is near the noise, else more.
_MOST_STALLS_NEAR_NOISE, _MOST_STALLS = 1, 12
# Multiples of the noise: a miss that is real, a miss that is near the noise, and the error of the
# least time that calls for a warning.
_REAL_MISS, _NEAR_NOISE, _WARNING_LEVEL = 10, 100, 1e3
# A cell in which the input would rather switch is cut into this many.
_SUBCELLS = 8
# The earlier cuts that are kept, for each state and each switch.
_CUTS_KEPT = 40
# After a last advance below this share of the time, the remaining ones are extrapolated. That
# may raise the uncertainty by the second factor at most.
_CONVERGING, _MOST_EXTRAPOLATION = 1e-3, 1e4

# The factor by which a horizon grows: at first, while the response rings, at least and at most.
_FIRST_GROWTH, _RINGING_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 8.0, 4.0, 1.2, 1e8
_MOST_PANELS = 3000
# A search on a longer horizon resumes at this share of the old one.
_RESUME_AT = 0.999
# Curves are accurate beside their largest values, so a horizon is at most this many times the time.
_LONGEST_HORIZON = 1e3
_SHORTEST_TIME, _LONGEST_TIME = 1e-140, 1e100
# Limits on the logarithms of the first and of the last horizon.
_LOG_FIRST_LIMIT, _LOG_LAST_LIMIT = 200, 230
# A stable response has settled when its tail, like t^-order, has fallen by e to this power.
_SETTLING_EXPONENT = 30
# With delays, the last horizon is this many times the longest delay or time constant.
_MOST_DELAYS = 1e6

# Infinite bounds are replaced by these multiples of a typical input, in turn. They do not matter
# if the two least times agree to the given share.
_CAP_FACTORS, _SAME_TIME = (1e3, 1e4), 1e-8


def first_time(problem: Problem, dynamics: ContinuousTime) -> float:
    """Return the least time, which must not depend on any infinite bound."""
    box = problem.box
    if not box.has_infinite_bound:
        return _Search(problem, dynamics).run()
    first_horizon, _ = _horizon_range(dynamics)
    step_response = dynamics.held_input_gains(first_horizon, 1)
    needed = np.abs([problem.final, problem.x0[0]]).max() / (np.abs(step_response).max() or 1.0)
    typical = box.largest_finite_bound(at_least=needed)
    time, time_with_higher_cap = (
        _Search(replace(problem, box=box.capped(factor * typical)), dynamics).run()
        for factor in _CAP_FACTORS
    )
    if time_with_higher_cap >= time * (1 - _SAME_TIME):
        return time
    raise DivergenceError(
        "there is no least time: with an infinite bound, ever larger inputs are ever quicker. "
        "Give each input a finite bound on both sides."
    )


def _horizon_range(dynamics: ContinuousTime) -> tuple[float, float]:
    """Return the first horizon to try, and the last."""
    pencil = dynamics.poles.pencil
    longest_delay = float(dynamics.delays[-1])
    log_fastest = -log_radius(pencil.at_infinity, 1.0)
    log_slowest = log_radius(pencil.at_zero, 1.0)
    if math.isfinite(log_fastest):
        first = math.exp(np.clip(log_fastest, -_LOG_FIRST_LIMIT, _LOG_FIRST_LIMIT))
    else:
        first = longest_delay or 1.0
    if longest_delay:
        return min(first, longest_delay), _MOST_DELAYS * max(first, longest_delay)
    has_pole_at_zero = pencil.at_zero.degree != 0
    if has_pole_at_zero:
        return first, _LONGEST_TIME
    log_last = max(log_slowest, math.log(first)) + _SETTLING_EXPONENT / min(dynamics.order.min(), 1)
    return first, math.exp(min(log_last, _LOG_LAST_LIMIT))


class _Search:
    """A search for the least time, with finite bounds. No time before `time` is feasible."""

    def __init__(self, problem: Problem, dynamics: ContinuousTime) -> None:
        self.problem, self.dynamics = problem, dynamics
        first_horizon, self.last_horizon = _horizon_range(dynamics)
        self.horizon = Horizon.of(problem, dynamics, first_horizon)
        self.growth = _FIRST_GROWTH
        self.time = 0.0
        self.uncertainty = 0.0
        self.miss = math.inf
        self.stalls = 0
        # Each step forward as a share of the time it led to, after one placeholder.
        self.advances = [math.inf]
        self.cuts = np.zeros(0)
        self.lookahead = Lookahead()

    def run(self) -> float:
        """Return the least time."""
        final = self.problem.final
        initial = self.horizon.free.at_zero()[:, 0]
        if np.allclose(initial, final, rtol=_SAME_STATE, atol=0):
            return 0.0
        # The first normal points from the start to the target. The start may be infinite.
        normal = final - np.where(np.isinf(initial), final + np.sign(initial), initial)
        for _ in range(_MOST_PLANES):
            end_of_head = float(self.horizon.kernel.knots[0])
            failure = self.horizon.failure(normal, max(self.time, end_of_head))
            if failure is None and self.miss > _REAL_MISS * self.horizon.noise:
                self._lengthen_horizon(normal)
                continue
            time = self._note(failure)
            if time < self.horizon.end / _LONGEST_HORIZON:
                self._shorten_horizon(time)
                continue
            normal, cell_ends = self._move_to(time)
            if self._has_converged():
                self._warn_if_uncertain()
                return self.time
            self._refine_cells(normal, cell_ends)
            if self.lookahead.is_due(len(self.advances), self.miss) and not self.stalls:
                normal = self._look_ahead(normal)
        raise not_reached(normal, final, f"up to t = {self.time:.6g}")

    def _note(self, failure: Failure | None) -> float:
        """Take over the uncertainty of a failure, and return its time or else the present one."""
        if failure is None:
            return self.time
        if failure.time > self.time:
            self.uncertainty = failure.uncertainty
        else:
            self.uncertainty = max(self.uncertainty, failure.uncertainty)
        return failure.time

    def _move_to(self, time: float) -> tuple[Real, Real]:
        """Go to a time, and return the normal of its best plane and the ends of its cells."""
        has_advanced = time > self.time * (1 + _LEAST_ADVANCE)
        if has_advanced:
            self.advances.append(1 - self.time / time)
        plane, cell_ends = self.horizon.plane(time, self.cuts)
        has_stalled = not has_advanced and plane.miss > _STALLED_MISS * self.miss
        self.stalls = self.stalls + 1 if has_stalled else 0
        self.time, self.miss = time, plane.miss
        return plane.normal, cell_ends

    def _has_converged(self) -> bool:
        is_near_noise = self.miss < _NEAR_NOISE * self.horizon.noise
        most_stalls = _MOST_STALLS_NEAR_NOISE if is_near_noise else _MOST_STALLS
        return self.miss <= _TOLERANCE or self.stalls > most_stalls

    def _refine_cells(self, normal: Real, cell_ends: Real) -> None:
        """Cut the cells in which the input that goes furthest along a normal switches."""
        lags = self.horizon.switches(normal)
        lags = lags[lags < self.time]
        k = cell_ends.searchsorted(lags)
        finer = np.linspace(cell_ends[k - 1], cell_ends[k], _SUBCELLS + 1)[1:-1].ravel()
        kept = _CUTS_KEPT * (len(lags) + len(normal))
        self.cuts = np.concatenate([self.cuts[-kept:], finer, lags])

    def _look_ahead(self, normal: Real) -> Real:
        horizon = self.horizon
        later = min(self.lookahead.later_time(self.time, self.advances[-1]), horizon.end)
        plane, _ = horizon.plane(later, cuts=np.zeros(0))
        holds_until = partial(horizon.holds_until, start=self.time)
        return self.lookahead.better_normal(normal, plane, at=later, holds_until=holds_until)

    def _lengthen_horizon(self, normal: Real) -> None:
        """Go on to a longer horizon, or give up with the plane that has held so far."""
        end = self.horizon.end
        panels = len(self.horizon.kernel.knots)
        has_room = end < self.last_horizon and panels < _MOST_PANELS
        while has_room and self.growth > _LEAST_GROWTH:
            longer = min(end * self.growth, self.last_horizon)
            try:
                self.horizon = Horizon.of(self.problem, self.dynamics, longer)
            except (AccuracyError, DivergenceError):
                self.growth = math.sqrt(self.growth)
                continue
            # Panels double in length unless the response rings, and then growth costs little.
            added_panels = len(self.horizon.kernel.knots) - panels
            rings = added_panels >= 2 * math.log2(self.growth) + 4
            self.growth = _RINGING_GROWTH if rings else min(self.growth**2, _MOST_GROWTH)
            # The plane may have failed just before the end, by less than the noise.
            self.time = max(self.time, _RESUME_AT * end)
            return
        raise not_reached(normal, self.problem.final, f"up to t = {end:.3g}")

    def _shorten_horizon(self, time: float) -> None:
        """Go back to a horizon that is not far beyond a time."""
        if time < _SHORTEST_TIME:
            raise AccuracyError(f"the least time is below {_SHORTEST_TIME:g}; rescale the system")
        self.growth = _FIRST_GROWTH
        self.horizon = Horizon.of(self.problem, self.dynamics, time * _FIRST_GROWTH)

    def _warn_if_uncertain(self) -> None:
        error = self.uncertainty
        last = self.advances[-1]
        if last < _CONVERGING:
            # At a corner of the reachable set the advances only halve, and about one more is left.
            remaining = last * min(last / self.advances[-2], 1)
            error = max(error, min(_MOST_EXTRAPOLATION * error, remaining))
        error = max(error, self.miss)
        if error > _WARNING_LEVEL * self.horizon.noise:
            warn_accuracy(
                f"the least time may be too short by {min(error, 1):.0e} of itself or more: the "
                "target is barely within reach, or the problem is ill-conditioned"
            )
