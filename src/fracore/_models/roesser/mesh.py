"""The panels of one direction: their geometric grading, and how they are refined."""

import math

import numpy as np

from fracore._arrays import Mask, Real
from fracore._errors import AccuracyError
from fracore._models.roesser.axis import SAME_TIME, Axis
from fracore._models.roesser.derivative import WIDEST_RATIO

_MOST_PANELS = 200
# The work of one solution, in the units of `_relative_work`, and the cells that are always allowed.
_MOST_WORK = 1.5e6
_CELLS_ALWAYS_ALLOWED = 600
# All the rounds of a refinement may cost this many times the limit for one.
_MOST_TOTAL_WORK = 3

# The ratio of the grading. It is no round number, so that the breakpoints of data fall inside
# panels, where they show.
_GROWTH = 2.9713
_MOST_LEVELS = 120
# The panel at a singularity is this many times narrower than its distance to a wanted time.
_SINGULARITY_CLEARANCE = 20
# A corner is a milder singularity than a jump, and its panel may be this many times wider.
_CORNER_ALLOWANCE = 3
# Bounds on the width of a panel: relative to its distance from 0, and absolute.
_NARROWEST_RELATIVE = 4e-15
_NARROWEST = 1e-100
_LONGEST_AXIS = 1e100
# What is left beside a new edge is a sliver if it is below this share of the panel.
_SLIVER = 0.2
# A corner within this relative distance of a wanted time is taken to be at that time.
_CORNER_ROUNDING = 1e-11
# Keeps rounding from deciding a comparison of lengths that are equal in theory.
_MARGIN = 1e-9
# A panel that is cut to suit the next one is left with this ratio to it, safely within the limit.
_BALANCED_RATIO = 0.9 * WIDEST_RATIO
# Stands in for the time scales of an axis whose only time is 0.
_NOMINAL_SCALE = 0.1


class Mesh:
    """Panels that grow geometrically from 0 and from each breakpoint of the data.

    `times` are where values are wanted. With `dense_output`, so are all times from the first on.
    `log_rate` is what `Realization.log_rate` returns, and a panel no wider than `time_scale`
    resolves that rate. The other attributes are those of the `Axis`. Arrays with an entry for each
    panel end with those for the `point_panels`.
    """

    def __init__(
        self, times: Real, *, order: float, depth: int, log_rate: float, dense_output: bool
    ) -> None:
        self.times = times[times > 0]
        self.length = float(times[-1])
        self.order = order
        self.depth = depth
        self.dense_output = dense_output
        self.breakpoints = [0.0]
        self.point_panels = np.zeros(0)
        if self.length:
            self.first_time = float(self.times[0])
            self.time_scale = self.length * math.exp(-max(log_rate, 0.0))
            self.edges = self._graded_edges()
        else:
            self.first_time = self.time_scale = _NOMINAL_SCALE
            self.edges = np.zeros(1)
        self.taylor_span = min(self.first_time, self.time_scale)

    def _graded_edges(self) -> Real:
        first_width = self._width_at_singularity(self.first_time)
        least_width = max(self.length * _GROWTH**-_MOST_LEVELS, _NARROWEST)
        if not first_width > least_width or self.length > _LONGEST_AXIS:
            raise AccuracyError(
                "the times, and the fastest growth or ringing of this model, span too many "
                f"decades: from {min(self.first_time, self.time_scale):.3g} to {self.length:.3g}"
            )
        levels = math.ceil(math.log(self.length / first_width, _GROWTH))
        return np.append(0.0, self.length * _GROWTH ** np.arange(-levels, 1.0))

    def _width_at_singularity(self, distance: float) -> float:
        """Return the width of a panel in which ``t^order`` does no harm at some distance."""
        if self.order == 1 and not self.depth:
            return self.time_scale
        return min(self.time_scale, distance / _SINGULARITY_CLEARANCE)

    def axis(self) -> Axis:
        """Return the basis on the present panels."""
        return Axis(
            self.edges,
            order=self.order,
            depth=self.depth,
            taylor_span=self.taylor_span,
            point_panels=self.point_panels,
        )

    def _distances(self) -> Real:
        """Return how far each panel ends before the next wanted time; 0 or less if it has one."""
        if self.dense_output:
            return np.asarray(self.first_time * (1 - _MARGIN) - self.edges[1:], float)
        following = self.times.searchsorted(self.edges[:-1]).clip(max=len(self.times) - 1)
        return np.asarray(self.times[following] - self.edges[1:])

    def holds_output(self) -> Mask:
        """Tell which panels hold a wanted time."""
        holds: Mask = self._distances() < 0
        holds[-1:] = True
        return np.append(holds, np.ones(len(self.point_panels), bool))

    def must_converge(self) -> Mask:
        """Tell which panels hold a wanted time, or are wide enough to damp a mode of the model."""
        widths = np.append(np.diff(self.edges), np.zeros(len(self.point_panels)))
        return self.holds_output() | (widths > self.time_scale * (1 + _MARGIN))

    def error_weights(self) -> Real:
        """Return the share of an error in each panel that could reach a wanted time."""
        widths = np.diff(self.edges)
        distances = np.maximum(np.minimum(self._distances(), self.time_scale), widths)
        return np.append(widths / distances, np.zeros(len(self.point_panels)))

    def add_edge(self, time: float) -> None:
        """Make a panel start at a time, and drop the edges that would leave slivers beside it."""
        k = min(int(self.edges.searchsorted(time, "right")), len(self.edges) - 1)
        dropped = np.abs(self.edges - time) < _SLIVER * (self.edges[k] - self.edges[k - 1])
        dropped &= ~np.isin(self.edges, [*self.breakpoints, self.edges[-1]])
        dropped[: k - 1] = dropped[k + 1 :] = False
        self.edges = np.union1d(self.edges[~dropped], [time])

    def add_breakpoint(self, time: float, *, is_jump: bool) -> None:
        """Treat a jump or a corner of the data like the start."""
        nearest = float(self.times[np.argmin(np.abs(self.times - time))])
        if not is_jump and abs(nearest - time) < _CORNER_ROUNDING * time:
            # The response is continuous there, and smooth on the left.
            time = min(math.nextafter(nearest, math.inf), self.length)
        self.add_edge(time)
        self.breakpoints.append(time)
        coincident = (self.times >= time) & (self.times <= time * SAME_TIME)
        if coincident.any() and not self.depth:
            self.point_panels = np.append(self.point_panels, time)
            # A point panel takes its states from the panel before it, which must be accurate.
            self.times = np.where(coincident, np.nextafter(time, 0), self.times)
        later = self.times[self.times >= time]
        if later.size and time != self.length:
            distance = later[0] - time
            self._grade_from(time, distance if is_jump else _CORNER_ALLOWANCE * distance)

    def _grade_from(self, time: float, distance: float) -> None:
        """Cut the panel that starts at a singularity, for a time wanted some distance after it."""
        least_width = _NARROWEST_RELATIVE * time
        first_width = max(self._width_at_singularity(distance), least_width)
        width = self.edges[self.edges.searchsorted(time, "right")] - time
        levels = np.arange(1.0, math.log(width / first_width, _GROWTH) + 1)
        offsets = width * _GROWTH**-levels
        self.edges = np.union1d(self.edges, time + offsets[offsets > least_width])

    def split(self, chosen: Mask, *, in_four: Mask | bool = False) -> None:
        """Halve or quarter some panels, or grade them if they start at a singularity."""
        starts, widths = self.edges[:-1], np.diff(self.edges)
        in_four = np.broadcast_to(in_four, chosen.shape)[: len(starts)]
        chosen = chosen[: len(starts)]
        singular = starts == 0
        if self.order < 1 or self.depth > 0:
            singular |= np.isin(starts, self.breakpoints)
        halved, graded = chosen & ~singular, chosen & singular
        quartered = halved & in_four
        cuts = [
            (halved, 0.5),
            (quartered, 0.25),
            (quartered, 0.75),
            (graded, _GROWTH**-1),
            (graded, _GROWTH**-2),
        ]
        least_widths = np.maximum(_NARROWEST_RELATIVE * starts, _NARROWEST)
        for panels, share in cuts:
            wide_enough = widths * min(share, 0.5) > least_widths
            self.edges = np.union1d(self.edges, (starts + share * widths)[panels & wide_enough])
        self.balance()

    def balance(self) -> None:
        """Cut the panels that are too much wider than a neighbour."""
        while len(self.edges) < 2 * _MOST_PANELS:
            widths = np.diff(self.edges)
            before, after = np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf)
            too_wide = np.flatnonzero(widths > WIDEST_RATIO * np.minimum(before, after))
            if not too_wide.size:
                return
            # What follows a narrow panel is likely to be less smooth than what leads to one.
            cuts = np.where(
                before <= after,
                self.edges[:-1] + np.minimum(_GROWTH * before, widths / 2),
                self.edges[1:] - np.minimum(_BALANCED_RATIO * after, widths / 2),
            )
            self.edges = np.union1d(self.edges, cuts[too_wide])


Meshes = tuple[Mesh, Mesh]


def _relative_work(meshes: Meshes, states: int) -> float:
    """Return the work of a solution on these meshes, over the most that is allowed."""
    counts = [len(mesh.edges) - 1 + len(mesh.point_panels) for mesh in meshes]
    work_per_cell = states**3 / 6 + 50 * states + 1
    most_cells = max(_MOST_WORK / work_per_cell, _CELLS_ALWAYS_ALLOWED)
    return max((max(counts) / _MOST_PANELS) ** 2, counts[0] * counts[1] / most_cells)


class WorkBudget:
    """The limit on the rounds of one refinement, for a model with some number of states."""

    def __init__(self, states: int) -> None:
        self._states = states
        self._spent = 0.0

    def spend(self, meshes: Meshes) -> bool:
        """Count a round on these meshes, and tell whether it is within the budget."""
        work = _relative_work(meshes, self._states)
        self._spent += work
        return work <= 1 and self._spent <= _MOST_TOTAL_WORK
