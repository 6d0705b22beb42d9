"""Separating planes of a continuous system, and the times at which they fail.

The margin of a plane is how far the target lies beyond every reachable state, along its normal.
The plane fails where its margin is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore._models.dynamics import ContinuousTime
from fracore.design._energy.box import Box
from fracore.design._energy.planes import Plane, separate
from fracore.design._energy.targets import Problem

# The inputs of a linear program may switch at the ends of this many equal cells, at least.
_CELLS, _CELLS_PER_STATE = 12, 4
# The `curve_noise` of a system without delays.
_UNDELAYED_NOISE = 1e-11
# The true rounding error of a margin is about this share of the noise that is allowed for.
_ROUNDING_OVER_NOISE = 1e-3

# A margin that touches 0 is this many times its noise at one of these shares of that time.
_CLEAR_OF_NOISE = 1e3
_EARLIER_SHARES = (0.9, 0.97, 0.999)
# The relative distance from the last of those to the touch.
_LAST_DISTANCE = 1e-3
# A touch at the start of an interval counts if the interval has this relative length.
_SHORTEST_INTERVAL = 1e-6
# A minimum below this share of the noise is on 0, and a higher one only near it.
_ON_ZERO = 0.03
# The relative uncertainty of the time of a touch, if the margin rises by its noise before it.
_FLAT_TOUCH_UNCERTAINTY = 1e-8


class Failure(NamedTuple):
    """The time at which a plane fails, and its relative uncertainty."""

    time: float
    uncertainty: float


@dataclass(frozen=True)
class Horizon:
    """The impulse response and the free response up to some time.

    `second_kernel` computes the impulse response in another way. `noise` is the share of its terms
    below which a margin counts as 0.
    """

    kernel: Curve
    second_kernel: Callable[[], Curve]
    free: Curve
    final: Real
    box: Box
    noise: float

    @classmethod
    def of(cls, problem: Problem, dynamics: ContinuousTime, end: float) -> "Horizon":
        """Compute the responses up to `end`."""
        impulse_curve = partial(
            dynamics.impulse_curve, end, problem="the least time is not defined"
        )
        kernel = impulse_curve()
        identity = np.eye(len(problem.final))
        free = dynamics.free_curve(identity, problem.x0[:, :, None], end, caputo=dynamics.caputo)
        floor = min(kernel.negligible_time(), free.negligible_time())
        return cls(
            kernel=kernel.with_head_until(floor),
            second_kernel=partial(impulse_curve, second=True),
            free=free.with_head_until(floor),
            final=problem.final,
            box=problem.box,
            noise=dynamics.curve_noise,
        )

    @property
    def end(self) -> float:
        """The last time."""
        return float(self.kernel.knots[-1])

    @cached_property
    def _errors(self) -> Real:
        """The (P + 1, n, m) error of the step response at each knot."""
        kernel = self.kernel
        differences = np.abs(kernel.samples - self.second_kernel()(kernel.times))
        differences *= kernel.weights[:, None, None]
        integrals = differences.reshape(kernel.values.shape).sum(axis=1).cumsum(axis=0)
        errors = np.concatenate([0 * integrals[:1], integrals])
        # The larger errors of a delay system must not pass for a lack of influence.
        return np.asarray(errors * (_UNDELAYED_NOISE / self.noise))

    def switches(self, normal: Real) -> Real:
        """Return the lags at which the input that goes furthest along a normal switches."""
        return self.kernel.along(normal).crossings()

    def plane(self, time: float, cuts: Real) -> tuple[Plane, Real]:
        """Return the best plane for inputs that are constant on cells, and the ends of those.

        The cells end at the knots, at evenly spaced lags, and at the lags `cuts`.
        """
        even = np.linspace(0, time, _CELLS + _CELLS_PER_STATE * len(self.final) + 1)
        cells = self.kernel.split(np.append(cuts, even[1:-1])).until(time)
        free = self.free(np.array([time]))[0, :, 0]
        errors = self._errors[self.kernel.knots.searchsorted(time)]
        terms = np.abs(self.final) + np.abs(free)
        plane = separate(cells.areas(), self.final - free, self.box, errors=errors, gap_terms=terms)
        return plane, cells.knots

    def holds_until(self, normal: Real, start: float) -> float:
        """Return the time of `failure`, or infinity if there is none."""
        failure = self.failure(normal, start)
        return np.inf if failure is None else failure.time

    def failure(self, normal: Real, start: float) -> Failure | None:
        """Return when a plane first fails from `start` on.

        None means that it holds to the end, or that the target comes no nearer than rounding.
        """
        influence = self.kernel.along(normal)
        switches = influence.crossings()
        influence = influence.split(np.concatenate([switches, self.free.knots, [start]]))
        margin, noise = self._margin(normal, influence)

        starts, ends = margin.knots[:-1], margin.knots[1:]
        is_later = starts >= start
        series = margin.values[:, :, 0, 0] @ CURVE_BASIS.to_series.T * is_later[:, None]
        with_noise = series + noise[:, None] * np.eye(1, NODES)
        starts_negative = with_noise @ CURVE_BASIS.at_start < 0
        clear_failures = np.concatenate([margin.crossings(with_noise), starts[starts_negative]])
        first_clear = clear_failures.min(initial=np.inf)

        touch = _first_touch(margin, noise, switches, start=start, stop=first_clear)
        if touch is not None or not clear_failures.size:
            return touch
        # The sum of a Legendre series is its value at the end of the panel.
        ends_positive = is_later & (series.sum(axis=1) > 0)
        not_negative = np.append(margin.crossings(series), ends[ends_positive])
        time = float(not_negative[not_negative <= first_clear].max(initial=start))
        return Failure(time, _ROUNDING_OVER_NOISE * (first_clear / time - 1))

    def _margin(self, normal: Real, influence: Curve) -> tuple[Curve, Real]:
        """Return the margin of a plane beyond the head, and its noise on each panel.

        `influence` is the kernel along the normal, with a knot at each change of sign.
        """
        shape = influence.values.shape[:2]
        widths = np.diff(influence.knots)
        rates = self.box.support(influence.values[..., 0])
        areas = self.box.support(influence.areas()[..., 0])
        within_panels = widths[:, None] * (rates @ CURVE_BASIS.running_integral.T)
        reach = areas.cumsum()[:-1, None] + within_panels

        if self.free.values.any():
            free = self.free(influence.times)[:, :, 0]
        else:
            free = np.broadcast_to(np.zeros(len(normal)), (influence.weights.size, len(normal)))
        values = ((self.final - free) @ normal).reshape(shape) - reach
        terms = ((np.abs(self.final) + np.abs(free)) @ np.abs(normal)).reshape(shape).max(axis=1)
        margin = Curve(
            exponents=np.zeros(1),
            head=values[:1, :1, None],
            knots=influence.knots,
            values=values[:, :, None, None],
        )
        return margin, self.noise * (terms + np.abs(areas).cumsum()[1:])


def _first_touch(
    margin: Curve, noise: Real, switches: Real, *, start: float, stop: float
) -> Failure | None:
    """Return when a margin first has a minimum on 0 between two times, without crossing it.

    A margin that only tends to 0 takes a good part of the elapsed time for its last three decades,
    and one that gets there does not.
    """
    times = np.union1d(_stationary_times(margin), switches)
    times = times[(times > start) & (times < stop)]
    if stop > start * (1 + _SHORTEST_INTERVAL):
        # A plane that touches from the start rules out no time, however long it lasts.
        times = np.append(start, times)
    levels = noise[margin.knots[1:-1].searchsorted(times)]
    depths = margin(times)[:, 0, 0]
    within_noise = np.abs(depths) <= levels
    times, levels, depths = times[within_noise], levels[within_noise], depths[within_noise]

    earlier = margin(np.outer(_EARLIER_SHARES, times).ravel()).reshape(len(_EARLIER_SHARES), -1)
    touches = np.flatnonzero(earlier.max(axis=0) > _CLEAR_OF_NOISE * levels)
    if not touches.size:
        return None
    k = touches[0]
    # The flatter a minimum is, the further rounding moves it.
    rise = max(earlier[-1, k] - depths[k], _ROUNDING_OVER_NOISE * levels[k])
    uncertainty = _FLAT_TOUCH_UNCERTAINTY * levels[k] / rise
    if abs(depths[k]) > _ON_ZERO * levels[k]:
        # A parabola with this rise changes by the depth over this relative distance.
        uncertainty += _LAST_DISTANCE * np.sqrt(abs(depths[k]) / rise)
    return Failure(float(times[k]), float(uncertainty))


def _stationary_times(margin: Curve) -> Real:
    """Return the zeros of a margin's slope, on the panels where it varies enough to reach 0."""
    least = np.abs(margin.values[:, :, 0, 0]).min(axis=1)
    may_reach_zero = least <= np.ptp(margin.values, axis=(1, 2, 3))
    slopes = margin.series[:, :, 0, 0] @ CURVE_BASIS.derivative.T * may_reach_zero[:, None]
    return margin.crossings(slopes)
