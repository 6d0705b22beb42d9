"""The values of all sources in a transient, on one grid that holds every corner."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Indices, Real
from fracore.circuits._elements.sources import Source
from fracore.circuits._waveforms import Burst, Defaults, Shape


@dataclass(frozen=True)
class Drive:
    """Held `samples` (m, K) on a `grid` from the start on, plus the `bursts` of each source.

    `rest` holds the values before the start, and `shown` the places of the output times.
    """

    grid: Real
    samples: Real
    linear: bool
    shown: Indices | slice
    rest: Real
    bursts: list[tuple[int, Burst]]

    def at_outputs(self) -> Real:
        """Return the sources' values at the output times."""
        times, values = self.grid[self.shown], np.array(self.samples[:, self.shown])
        for source, burst in self.bursts:
            elapsed = np.maximum(times - burst.start, 0.0)
            values[source] += (burst.amplitude * np.expm1(burst.rate * elapsed)).real
        return values


def drive(
    sources: list[Source], logs: Mapping[int, Real], times: Real, linear: bool, defaults: Defaults
) -> Drive:
    """Combine the sources' own waveforms with the samples that `logs` gives some of them."""
    end, defaults = float(times[-1]), defaults._replace(begin=min(0.0, float(times[0])))
    shapes = [
        Shape.level(source.value)
        if source.waveform is None or k in logs
        else source.waveform._shape(defaults, max(end, 0.0))
        for k, source in enumerate(sources)
    ]
    bursts = [(k, b) for k, shape in enumerate(shapes) for b in shape.bursts if b.start <= end]
    check_memory(3.0 * len(sources) * len(times), "the sources' values")
    if logs and not any(shape.bursts or np.ptp(shape.values) for shape in shapes):
        rest = np.array([shape.rest for shape in shapes])
        samples = np.repeat(rest[:, None], len(times), axis=1)
        for k, log in logs.items():
            samples[k] = log
        return Drive(times, samples, linear, slice(None), rest, [])

    for k, log in logs.items():
        shapes[k] = _logged(shapes[k].rest, times, log, linear)
    grid, corners = np.union1d(times, defaults.begin), []
    for shape in shapes:
        corners.append(_snapped(shape, grid))
        if np.ptp(shape.values):
            grid = np.union1d(grid, corners[-1][(corners[-1] > grid[0]) & (corners[-1] < end)])
    # A log says nothing of what follows its end.
    beyond = None if logs else _past_last_corner(grid, shapes, corners)
    if beyond is not None:
        grid = np.append(grid, beyond)
    check_memory(6.0 * len(sources) * len(grid), "the sources' values")
    sides = np.zeros((len(sources), len(grid), 2))
    for out, places, shape in zip(sides, corners, shapes, strict=True):
        out[:] = _limits(places, shape.values, grid)
    if beyond is not None:
        sides[:, -1, 1] = sides[:, -1, 0]
    # A jump takes one more sample, and so does each repeat of an output time.
    place, jumps = np.searchsorted(grid, times), (sides[:, :, 0] != sides[:, :, 1]).any(axis=0)
    counts = np.bincount(place, minlength=len(grid)).clip(1) + (jumps & (grid > grid[0]))
    lasts, samples = np.cumsum(counts) - 1, np.repeat(sides[:, :, 0], counts, axis=1)
    shown = lasts[place] - (np.searchsorted(times, times, "right") - 1 - np.arange(len(times)))
    samples[:, lasts] = sides[:, :, 1]
    for k, log in logs.items():
        samples[k, shown] = log
    return Drive(np.repeat(grid, counts), samples, True, shown, sides[:, 0, 0].copy(), bursts)


def _logged(rest: float, times: Real, samples: Real, linear: bool) -> Shape:
    """Return held samples as corners."""
    if not linear:
        times, samples = np.repeat(times, 2)[1:], np.repeat(samples, 2)[:-1]
    return Shape(np.append(times[0], times), np.append(rest, samples), rest)


def _past_last_corner(grid: Real, shapes: list[Shape], corners: list[Real]) -> float | None:
    """Return one more time if the grid ends on a corner, so that the slope after it is known."""
    end = grid[-1]
    moving = [places for places, shape in zip(corners, shapes, strict=True) if np.ptp(shape.values)]
    if not any(end in places for places in moving):
        return None
    # One more step keeps an even grid even, but a long one would let an unstable circuit grow.
    step = min(end - grid[-2], (end - grid[0]) / 50) if len(grid) > 1 else 1.0
    return float(min(places.min(where=places > end, initial=end + step) for places in moving))


def _snapped(shape: Shape, grid: Real) -> Real:
    """Move corners onto the times of the grid from which only rounding parts them."""
    corners = shape.times
    above = np.searchsorted(grid, corners).clip(max=len(grid) - 1)
    low, high = grid[(above - 1).clip(0)], grid[above]
    nearest = np.where(corners - low < high - corners, low, high)
    rounding = 4 * EPS * (np.abs(corners) + shape.lead)
    return np.where(np.abs(nearest - corners) <= rounding, nearest, corners)


def _limits(corners: Real, values: Real, grid: Real) -> Real:
    """Return the limits from the left and the right at each time of the grid, as (K, 2)."""
    first, stop = np.searchsorted(corners, grid), np.searchsorted(corners, grid, "right")
    sides, on = np.repeat(np.interp(grid, corners, values)[:, None], 2, axis=1), stop > first
    sides[on, 0], sides[on, 1] = values[first[on]], values[stop[on] - 1]
    return sides
