"""Calling the functions that are given as the input or the boundary values of a Roesser model."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from fracore._arguments.arrays import as_real
from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real

# A call with arrays is checked by calls at this many single points. A function that reduces its
# argument, say by a maximum, would pass for a constant, so a constant gets many more.
_CHECKS = 3
_CHECKS_OF_A_CONSTANT = 2000
# The two must agree to this share of each value, plus this share of the largest.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-13


class TimeAxis:
    """The caller's `times` along one axis, and the times `elapsed` since the first."""

    def __init__(self, times: Real) -> None:
        if not math.isfinite(float(times[-1]) - float(times[0])):
            raise ValueError("the span of the times overflows double precision; rescale them")
        self.times = times
        self.elapsed = times - times[0]

    def absolute(self, elapsed: Real) -> Real:
        """Turn elapsed times into the caller's. Rounding moves none across a point of the grid."""
        k = self.elapsed.searchsorted(elapsed, "right") - 1
        previous = self.times[k]
        following = np.append(self.times, np.inf)[k + 1]
        between = elapsed > self.elapsed[k]
        earliest = np.where(between, np.nextafter(previous, np.inf), previous)
        times = np.where(between, self.times[0] + elapsed, previous)
        times = times.clip(earliest, np.nextafter(following, -np.inf))
        return np.asarray(np.minimum(times, self.times[-1]) if self.elapsed[-1] else times)


def _broadcast(value: Any, value_shape: tuple[int, ...], grid_shape: tuple[int, ...]) -> Any:
    """Broadcast what a function returned, such as ``[np.sin(t), 0]``, to both shapes joined."""
    if not value_shape:
        return np.broadcast_to(value, grid_shape)
    if len(value) != value_shape[0]:
        raise ValueError("the function is not vectorized")
    return np.array([_broadcast(entry, value_shape[1:], grid_shape) for entry in value])


def _scattered_indices(size: int, count: int) -> Indices:
    """Return indices below `size` that follow no row or column of a grid, with the two ends."""
    if count >= size:
        return np.arange(size)
    # The multiples of an irrational number are evenly distributed modulo 1.
    shares = np.append(np.arange(count - 1) * (2**0.5 - 1) % 1, 1)
    return np.asarray(shares * (size - 1), np.intp)


class UserFunction:
    """A caller's function, called with arrays if that works and point by point if not.

    `axes` maps 0 for t1 and 1 for t2 to their times, for each variable that the function takes.
    `shape` is that of its value at one point.
    """

    def __init__(self, function: Callable[..., Any], name: str, axes: dict[int, TimeAxis]) -> None:
        self._function = function
        self._name = f"the value of {name}"
        self._axes = axes
        middle = [float(axis.times[len(axis.times) // 2]) for axis in axes.values()]
        value = np.array(as_real(function(*middle), self._name))
        if not np.array_equal(value, function(*middle)):
            raise ValueError(
                f"{name} gave two different values at one point; pass noise as an array of samples"
            )
        self.shape: tuple[int, ...] = value.shape
        self._is_vectorized = True
        # Each entry of the value is asked for in turn, on the same grid.
        self._last_call: tuple[list[Real], Real] = [], np.zeros(0)

    def _point_by_point(self, grid: list[Real], flat_indices: Indices) -> Real:
        """Return the (..., K) values at some points of a grid, by a call for each."""
        indices = np.unravel_index(flat_indices, tuple(map(len, grid)))
        coordinates = [t[k].tolist() for t, k in zip(grid, indices, strict=True)]
        # A copy is taken at once, in case the function reuses its result.
        values = [copy(self._function(*point)) for point in zip(*coordinates, strict=True)]
        return np.moveaxis(as_real(values, self._name), 0, -1)

    def _vectorized(self, grid: list[Real]) -> Real | None:
        """Return the (..., K) values on a grid from one call, or None if that does not work."""
        grid_shape = tuple(map(len, grid))
        try:
            result = self._function(*np.meshgrid(*grid, indexing="ij"))
            values = np.asarray(_broadcast(result, self.shape, grid_shape))
        except Exception:
            # If the fault is not the arrays, the calls for single points will raise it again.
            return None
        size = math.prod(grid_shape)
        flat = np.array(as_real(values, self._name)).reshape(*self.shape, size)
        has_constant_entry = (flat == flat[..., :1]).all(axis=-1).any()
        checked = _scattered_indices(size, _CHECKS_OF_A_CONSTANT if has_constant_entry else _CHECKS)
        agree = np.allclose(
            flat[..., checked],
            self._point_by_point(grid, checked),
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE * np.abs(flat).max(initial=0.0),
        )
        return flat if agree else None

    def _on_grid(self, elapsed: list[Real]) -> Real:
        """Return (entries, N...) values at the elapsed times of the function's own variables."""
        last_elapsed, last_values = self._last_call
        if last_elapsed and all(map(np.array_equal, last_elapsed, elapsed)):
            return last_values
        grid = [axis.absolute(t) for axis, t in zip(self._axes.values(), elapsed, strict=True)]
        grid_shape = tuple(map(len, grid))
        entries = math.prod(self.shape)
        check_memory((3.0 * entries + 4) * math.prod(grid_shape), self._name)
        values = self._vectorized(grid) if self._is_vectorized else None
        if values is None:
            self._is_vectorized = False
            values = self._point_by_point(grid, np.arange(math.prod(grid_shape)))
        values = values.reshape(entries, *grid_shape)
        self._last_call = elapsed, values
        return values

    def entry(self, index: int, t1: Real, t2: Real) -> Real:
        """Return one entry of the flattened value as (N1, N2), with 1 for a variable not taken.

        A single number stands for every entry.
        """
        elapsed = t1, t2
        values = self._on_grid([elapsed[k] for k in self._axes])[index if self.shape else 0]
        if len(self._axes) == 2:
            return np.asarray(values)
        (variable,) = self._axes
        return np.expand_dims(values, 1 - variable)
