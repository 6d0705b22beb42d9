"""The values of all sources in a transient, on one grid that holds every corner."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Indices, Real
from fracore.circuits._analyses.exact_corners import Placed, grid_remainders, interpolated
from fracore.circuits._elements.sources import Source
from fracore.circuits._waveforms import ExponentialTerm, Shape, Timing

# A corner within this relative distance of a time of the grid differs from it only by rounding.
_TIME_ROUNDING = 4 * EPS
# A step beyond the last output time is at most the length of the run divided by this.
_EXTRA_STEP_DIVISOR = 50


@dataclass(frozen=True)
class SourceValues:
    """The (m, K) `samples` of m sources on a `grid`, plus `exponentials` by number of source.

    The samples are joined by straight lines if `linear`, and are otherwise held constant. A time is
    repeated at a jump. `output_indices` picks the output times from the grid. The K - 1 `steps` are
    given only where the differences of the rounded times would distort a waveform.
    """

    grid: Real
    samples: Real
    linear: bool
    output_indices: Indices | slice
    before_start: Real
    exponentials: list[tuple[int, ExponentialTerm]]
    steps: Real | None = None

    @property
    def output_times(self) -> Real:
        """The times at which results are wanted. It may share memory with the grid."""
        return self.grid[self.output_indices]

    def at_output_times(self) -> Real:
        """Return the sources' values at the output times."""
        times = self.output_times
        values = np.array(self.samples[:, self.output_indices])
        for source, term in self.exponentials:
            elapsed = np.maximum(times - term.start, 0.0)
            values[source] += (term.amplitude * np.expm1(term.rate * elapsed)).real
        return values


def sample_sources(
    sources: list[Source], times: Real, *, given: Mapping[int, Real], linear: bool, timing: Timing
) -> SourceValues:
    """Combine the sources' own waveforms with the samples at `times` that some are `given`."""
    end = float(times[-1])
    timing = timing._replace(begin=min(0.0, float(times[0])))
    shapes = []
    for k, source in enumerate(sources):
        if source.waveform is None or k in given:
            shapes.append(Shape.constant(source.value))
        else:
            shapes.append(source.waveform._shape(timing, max(end, 0.0)))
    check_memory(3.0 * len(sources) * len(times), "the sources' values")
    if given and not any(shape.exponentials or shape.has_corners for shape in shapes):
        return _on_output_times(shapes, times, given=given, linear=linear)
    for k, samples in given.items():
        shapes[k] = _shape_of_samples(shapes[k].before_start, times, samples, linear=linear)
    return _on_merged_grid(shapes, times, given=given, begin=timing.begin)


def _on_output_times(
    shapes: list[Shape], times: Real, *, given: Mapping[int, Real], linear: bool
) -> SourceValues:
    """Return the given samples as they are, beside sources that are constant."""
    before_start = np.array([shape.before_start for shape in shapes])
    samples = np.repeat(before_start[:, None], len(times), axis=1)
    for k, values in given.items():
        samples[k] = values
    return SourceValues(
        grid=times,
        samples=samples,
        linear=linear,
        output_indices=slice(None),
        before_start=before_start,
        exponentials=[],
    )


def _on_merged_grid(
    shapes: list[Shape], times: Real, *, given: Mapping[int, Real], begin: float
) -> SourceValues:
    """Return straight lines on a grid of the output times and the corners of all the shapes."""
    grid, corners = _merged_grid(shapes, times, begin)
    # Given samples say nothing of what follows their end.
    extra_time = None if given else _time_past_last_corner(grid, shapes, corners)
    if extra_time is not None:
        grid = np.append(grid, extra_time)

    check_memory(6.0 * len(shapes) * len(grid), "the sources' values")
    left, right = np.zeros((2, len(shapes), len(grid)))
    placed = {
        k: Placed.of(shape, corners[k])
        for k, shape in enumerate(shapes)
        if shape.has_corners and k not in given
    }
    remainders = None
    if any(each.is_distorted for each in placed.values()):
        remainders = grid_remainders(grid, list(placed.values()))
    for k, shape in enumerate(shapes):
        if remainders is not None and k in placed:
            between = interpolated(placed[k], shape.values, grid=grid, remainders=remainders)
        else:
            between = np.interp(grid, corners[k], shape.values)
        left[k], right[k] = _one_sided_limits(corners[k], shape.values, grid, between=between)
    if extra_time is not None:
        right[:, -1] = left[:, -1]

    # A time has one sample, or one for each repeat of it among the outputs, and one more at a jump.
    # Its last sample is the limit from the right, and the others are the limit from the left.
    in_grid = np.searchsorted(grid, times)
    counts = np.bincount(in_grid, minlength=len(grid)).clip(1)
    is_jump = (left != right).any(axis=0) & (grid > grid[0])
    counts[is_jump] += 1
    last_samples = np.cumsum(counts) - 1
    samples = np.repeat(left, counts, axis=1)
    samples[:, last_samples] = right
    later_repeats = np.searchsorted(times, times, "right") - 1 - np.arange(len(times))
    output_indices = last_samples[in_grid] - later_repeats
    for k, values in given.items():
        samples[k, output_indices] = values

    exponentials = [
        (k, term)
        for k, shape in enumerate(shapes)
        for term in shape.exponentials
        if term.start <= times[-1]
    ]
    grid, steps = np.repeat(grid, counts), None
    if remainders is not None:
        steps = np.maximum(np.diff(grid) + np.diff(np.repeat(remainders, counts)), 0.0)
    return SourceValues(
        grid=grid,
        steps=steps,
        samples=samples,
        linear=True,
        output_indices=output_indices,
        before_start=left[:, 0].copy(),
        exponentials=exponentials,
    )


def _shape_of_samples(before_start: float, times: Real, samples: Real, *, linear: bool) -> Shape:
    """Return held samples as corners."""
    if not linear:
        times = np.repeat(times, 2)[1:]
        samples = np.repeat(samples, 2)[:-1]
    return Shape(np.append(times[0], times), np.append(before_start, samples), before_start)


def _merged_grid(shapes: list[Shape], times: Real, begin: float) -> tuple[Real, list[Real]]:
    """Return the distinct times of the run, and the corners of each shape as they lie on it."""
    grid = np.union1d(times, begin)
    all_corners = []
    for shape in shapes:
        corners = _snapped_to_grid(shape, grid)
        all_corners.append(corners)
        if shape.has_corners:
            is_inside = (corners > grid[0]) & (corners < times[-1])
            grid = np.union1d(grid, corners[is_inside])
    return grid, all_corners


def _time_past_last_corner(grid: Real, shapes: list[Shape], corners: list[Real]) -> float | None:
    """Return one more time if the grid ends on a corner, so that the slope after it is known."""
    end = grid[-1]
    varying = [times for times, shape in zip(corners, shapes, strict=True) if shape.has_corners]
    if not any(end in times for times in varying):
        return None
    # One more step keeps an even grid even, but a long one would let an unstable circuit grow.
    step = min(end - grid[-2], (end - grid[0]) / _EXTRA_STEP_DIVISOR) if len(grid) > 1 else 1.0
    # The step must not pass the next corner of any source.
    return float(min(times.min(where=times > end, initial=end + step) for times in varying))


def _snapped_to_grid(shape: Shape, grid: Real) -> Real:
    """Move corners onto the times of the grid from which they differ only by rounding."""
    corners = shape.times
    next_index = np.searchsorted(grid, corners).clip(max=len(grid) - 1)
    below, above = grid[(next_index - 1).clip(0)], grid[next_index]
    nearest = np.where(corners - below < above - corners, below, above)
    rounding = _TIME_ROUNDING * (np.abs(corners) + shape.head_start)
    return np.where(np.abs(nearest - corners) <= rounding, nearest, corners)


def _one_sided_limits(
    corners: Real, values: Real, grid: Real, *, between: Real
) -> tuple[Real, Real]:
    """Return the limits from the left and the right on a grid, given the values between corners."""
    first = np.searchsorted(corners, grid)
    last = np.searchsorted(corners, grid, "right") - 1
    on_corner = last >= first
    left, right = between.copy(), between.copy()
    left[on_corner] = values[first[on_corner]]
    right[on_corner] = values[last[on_corner]]
    return left, right
