"""The first time at which bounded inputs can reach a target.

While the target is out of reach, a plane parts it from every reachable state. No time is feasible
for as long as that plane still does, so the search jumps to where it fails and finds the next
plane. It never skips a feasible time, although with an initial state those need not form an
interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore.design._energy.box import Box

MET = 1e-10
"""A target counts as reached if it is missed by this share of its size."""


def separate(columns: Real, errors: Real, gap: Real, sizes: Real, box: Box) -> tuple[Real, float]:
    """Return the normal of the plane that best parts `gap` from ``Σ columns[k] u[k]``, and by what.

    `columns` is (N, n, m), `errors` the (n, m) sum of their errors, and `sizes` the (n,)
    size of the terms that `gap` is the difference of. This is the linear program of the least miss.
    """
    from scipy.optimize import linprog

    n, edges = len(gap), np.abs([box.low, box.high])
    units = np.where(np.isfinite(edges), edges, 0).max(axis=0)
    strengths = np.abs(columns).sum(axis=0)
    # A state that no input moves can meet its target only to the rounding of the time.
    gap = np.where(strengths.any(axis=1) | (np.abs(gap) > 1e-12 * sizes), gap, 0.0)
    # An input with an infinite bound is taken to be as large as the target needs it.
    needs = np.where(strengths > 0, np.abs(gap)[:, None] / strengths, np.inf)
    needs = np.where(needs > 0, needs, np.inf).min(axis=0)
    units = np.where(np.isinf(edges).any(axis=0), np.where(needs < np.inf, needs, 1.0), units)
    units[units == 0] = 1
    rows = np.max([strengths @ units, 1e13 * errors @ units, np.abs(gap), 1e-4 * sizes], axis=0)
    rows[rows == 0] = 1
    matrix = (columns * units).swapaxes(0, 1).reshape(n, -1) / rows[:, None]
    gains, vectors = np.linalg.eigh(matrix / np.abs(matrix).max(axis=0).clip(1e-300) @ matrix.T)
    whitening = (vectors / np.sqrt(gains.clip(1e-8, None))).T
    matrix, right = whitening @ matrix, whitening @ (gap / rows)
    # The solver's tolerances are absolute, so every column and the target get a size near 1.
    size = float(np.clip(np.abs(right).max(), 1e-4, 1))
    lengths = np.abs(matrix).max(axis=0)
    used = lengths > 1e-17
    limits = np.tile(np.array([box.low, box.high]) / units, len(columns)) * lengths / size
    methods: tuple[Literal["highs-ds", "highs-ipm"], ...] = ("highs-ds", "highs-ipm")
    for method in methods:
        result = linprog(
            np.append(np.zeros(used.sum()), np.ones(2 * n)),
            A_eq=np.hstack([matrix[:, used] / lengths[used], np.eye(n), -np.eye(n)]),
            b_eq=right / size,
            bounds=limits.T[used].tolist() + [(0, None)] * (2 * n),
            method=method,
            options={
                "presolve": False,
                "primal_feasibility_tolerance": 1e-10,
                "dual_feasibility_tolerance": 1e-10,
            },
        )
        if result.status == 0 and result.fun is not None:
            return result.eqlin.marginals @ whitening / rows, float(result.fun)
    raise AccuracyError(f"the linear program for the least time failed: {result.message}")


def _touch(
    margin: Curve, noise: Real, switches: Real, start: float, stop: float
) -> tuple[float, float] | None:
    """Return when a margin first comes to rest on 0 between two times, and the doubt about that.

    `noise` is that of each panel. A margin that only tends to 0 takes a good part of the elapsed
    time for its last three decades, and one that gets there does not.
    """
    near = np.abs(margin.values[:, :, 0, 0]).min(axis=1) <= np.ptp(margin.values, axis=(1, 2, 3))
    slopes = margin.series[:, :, 0, 0] @ CURVE_BASIS.derivative.T * near[:, None]
    rests = np.union1d(margin.crossings(slopes), switches)
    rests = rests[(rests > start) & (rests < stop)]
    if stop > start * (1 + 1e-6):
        # A plane that touches from the start rules out no time, however long it lasts.
        rests = np.append(start, rests)
    levels, depths = noise[margin.knots[1:-1].searchsorted(rests)], margin(rests)[:, 0, 0]
    rests, levels, depths = (each[np.abs(depths) <= levels] for each in (rests, levels, depths))
    before = margin(np.outer([0.9, 0.97, 0.999], rests).ravel()).reshape(3, -1)
    for k in np.flatnonzero(before.max(axis=0) > 1e3 * levels)[:1]:
        # Rounding blurs the rest the more, the flatter it is. Near 0 is not quite on it.
        rise = max(before[2, k] - depths[k], 1e-3 * levels[k])
        dip = np.sqrt(abs(depths[k]) / rise) if abs(depths[k]) > 0.03 * levels[k] else 0.0
        return float(rests[k]), float(1e-8 * levels[k] / rise + 1e-3 * dip)
    return None


@dataclass(frozen=True)
class Approach:
    """The impulse response, a way to trace it again, and the free response, on one horizon.

    `noise` is the share of its terms below which the margin of a plane counts as 0.
    """

    kernel: Curve
    retrace: Callable[[], Curve]
    free: Curve
    final: Real
    box: Box
    noise: float

    @property
    def end(self) -> float:
        """The horizon."""
        return float(self.kernel.knots[-1])

    @cached_property
    def _errors(self) -> Real:
        """The (P + 1, n, m) error of the step response at each knot."""
        kernel = self.kernel
        misses = np.abs(kernel.samples - self.retrace()(kernel.times))
        misses *= kernel.weights[:, None, None]
        sums = misses.reshape(kernel.values.shape).sum(axis=1).cumsum(axis=0)
        # The larger errors of a delay system must not pass for a lack of influence.
        return np.asarray(np.concatenate([0 * sums[:1], sums]) * (1e-11 / self.noise))

    def switches(self, normal: Real) -> Real:
        """Return the lags at which the input that goes furthest along a normal switches."""
        return self.kernel.along(normal).crossings()

    def plane(self, time: float, cuts: Real) -> tuple[Real, float, Real]:
        """Return `separate` for inputs that may switch at some lags, and all those lags."""
        even = np.linspace(0, time, 4 * len(self.final) + 13)
        cells = self.kernel.split(np.append(cuts, even[1:-1])).until(time)
        free = self.free(np.array([time]))[0, :, 0]
        errors = self._errors[self.kernel.knots.searchsorted(time)]
        sizes = np.abs(self.final) + np.abs(free)
        return *separate(cells.areas(), errors, self.final - free, sizes, self.box), cells.knots

    def rough_plane(self, time: float) -> tuple[Real, float]:
        """Return `separate` for inputs that are constant on each panel."""
        return self.plane(time, np.zeros(0))[:2]

    def holds(self, time: float, normal: Real) -> float:
        """Return how long a plane holds from `time` on, or infinity if it does to the end."""
        found = self.failure(normal, time)
        return found[0] if found else np.inf

    def failure(self, normal: Real, time: float) -> tuple[float, float] | None:
        """Return when a plane first fails from `time` on, and the relative doubt about that.

        None means that it holds to the end, or that the target comes no nearer than rounding.
        """
        v = self.kernel.along(normal)
        switches = v.crossings()
        v = v.split(np.concatenate([switches, self.free.knots, [time]]))
        shape, widths = v.values.shape[:2], np.diff(v.knots)
        rates = self.box.support(v.values[..., 0])
        areas = self.box.support(v.areas()[..., 0])
        reach = areas.cumsum()[:-1, None] + widths[:, None] * (
            rates @ CURVE_BASIS.running_integral.T
        )
        free = self.free(v.times)[:, :, 0] if self.free.values.any() else np.zeros((1, len(normal)))
        free = np.broadcast_to(free, (v.weights.size, len(normal)))
        margins = ((self.final - free) @ normal).reshape(shape) - reach
        terms = ((np.abs(self.final) + np.abs(free)) @ np.abs(normal)).reshape(shape).max(axis=1)
        noise = self.noise * (terms + np.abs(areas).cumsum()[1:])
        later = v.knots[:-1] >= time
        series = margins @ CURVE_BASIS.to_series.T * later[:, None]
        lifted = series + noise[:, None] * np.eye(1, NODES)
        opens = lifted @ CURVE_BASIS.at_start
        fails = np.concatenate([v.crossings(lifted), v.knots[:-1][opens < 0]])
        margin = Curve(np.zeros(1), margins[:1, :1, None], v.knots, margins[:, :, None, None])
        if touch := _touch(margin, noise, switches, time, fails.min(initial=np.inf)):
            return touch
        if not fails.size:
            return None
        zeros = np.append(v.crossings(series), v.knots[1:][later & (series.sum(axis=1) > 0)])
        found = float(zeros[zeros <= fails.min()].max(initial=time))
        # Rounding is about a thousandth of the noise that is allowed for.
        return found, 1e-3 * (fails.min() / found - 1)
