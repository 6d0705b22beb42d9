"""Reading the inputs and boundary values of a Roesser model."""

import math
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real
from fracore._models.roesser.response import Source

Data = ArrayLike | Callable[..., Any]

_PROBES = 2000


class Clock:
    """The caller's times along one axis, and those counted from the first."""

    def __init__(self, times: Real) -> None:
        if not math.isfinite(float(times[-1]) - float(times[0])):
            raise ValueError("the span of the times overflows double precision; rescale them")
        self.times, self.elapsed = times, times - times[0]

    def __call__(self, elapsed: Real) -> Real:
        """Return the caller's times. Rounding moves none across a point of the grid."""
        k = self.elapsed.searchsorted(elapsed, "right") - 1
        low, high = self.times[k], np.nextafter(np.append(self.times, np.inf)[k + 1], -np.inf)
        times = np.where(elapsed > self.elapsed[k], self.times[0] + elapsed, low)
        times = times.clip(
            np.where(elapsed > self.elapsed[k], np.nextafter(low, np.inf), low), high
        )
        return np.asarray(np.minimum(times, self.times[-1]) if self.elapsed[-1] else times)


def _spread(value: Any, lead: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    """Broadcast what a function returned, such as ``[np.sin(t), 0]``, to ``lead + shape``."""
    if not lead:
        return np.broadcast_to(value, shape)
    if len(value) != lead[0]:
        raise ValueError("the function is not vectorized")
    return np.array([_spread(entry, lead[1:], shape) for entry in value])


def _scattered(size: int, count: int) -> Indices:
    """Return places below `size` that follow no row or column of a grid, with the two ends."""
    shares = np.append(np.arange(count - 1) * (2**0.5 - 1) % 1, 1)
    return np.asarray(shares * (size - 1), np.intp)


class _Function:
    """A caller's function, called with arrays if that works and point by point if not."""

    def __init__(self, function: Callable[..., Any], name: str, clocks: list[Clock]) -> None:
        self.function, self.name, self.clocks = function, f"the value of {name}", clocks
        middle = [float(clock.times[len(clock.times) // 2]) for clock in clocks]
        value = np.array(as_real(function(*middle), self.name))
        if not np.array_equal(value, function(*middle)):
            raise ValueError(
                f"{name} gave two different values at one point; pass noise as an array of samples"
            )
        self.lead = value.shape
        self.vectorized = True
        self.last: tuple[list[Real], Real] | None = None

    def _singly(self, points: list[Real], places: Indices) -> Real:
        """Return the (..., K) values at some flat places in a grid, by a call for each."""
        index = np.unravel_index(places, tuple(map(len, points)))
        times = zip(*(t[k].tolist() for t, k in zip(points, index, strict=True)), strict=True)
        # A copy is taken at once, in case the function reuses its result.
        return np.moveaxis(as_real([copy(self.function(*t)) for t in times], self.name), 0, -1)

    def _at_once(self, points: list[Real]) -> Real | None:
        shape = tuple(map(len, points))
        try:
            result = self.function(*np.meshgrid(*points, indexing="ij"))
            values = np.asarray(_spread(result, self.lead, shape))
        except Exception:
            # If the fault is not the arrays, the calls for single points will raise it again.
            return None
        flat = np.array(as_real(values, self.name)).reshape(*self.lead, size := math.prod(shape))
        # A function that reduces its argument, say by a maximum, would pass for a constant.
        suspect = (flat == flat[..., :1]).all(axis=-1).any()
        count = min(size, _PROBES if suspect else 3)
        places = np.arange(size) if count == size else _scattered(size, count)
        floor = 1e-13 * np.abs(flat).max(initial=0.0)
        agree = np.allclose(flat[..., places], self._singly(points, places), rtol=1e-9, atol=floor)
        return flat if agree else None

    def __call__(self, *elapsed: Real) -> Real:
        """Return (entries, N...) values on a grid."""
        if self.last and all(map(np.array_equal, self.last[0], elapsed)):
            return self.last[1]
        points = [clock(t) for clock, t in zip(self.clocks, elapsed, strict=True)]
        shape, entries = tuple(map(len, points)), math.prod(self.lead)
        check_memory((3.0 * entries + 4) * math.prod(shape), self.name)
        values = self._at_once(points) if self.vectorized else None
        if values is None:
            self.vectorized = False
            values = self._singly(points, np.arange(math.prod(shape)))
        self.last = list(elapsed), values.reshape(entries, *shape)
        return self.last[1]


def _entry(function: _Function, row: int, axes: tuple[int, ...], t1: Real, t2: Real) -> Real:
    values = function(*((t1, t2)[k] for k in axes))[row]
    return values if len(axes) == 2 else np.expand_dims(values, 1 - axes[0])


def _compact(values: Real) -> Real:
    """Return a copy of (N1, N2) samples, with 1 for an axis along which they are equal."""
    values = values[:1] if (values == values[:1]).all() else values
    return np.array(values[:, :1] if (values == values[:, :1]).all() else values)


def input_sources(u: Data, inputs: int, clocks: tuple[Clock, Clock]) -> list[Source]:
    """Read an input as one source for each channel."""
    grid, shape = [clock.elapsed for clock in clocks], tuple(len(clock.times) for clock in clocks)
    function = _Function(u, "u", list(clocks)) if callable(u) else None
    given = np.ones(function.lead) if function else as_real(u, "u")  # type: ignore[arg-type]
    if inputs == 0 and given.any():
        raise ValueError("u is not zero, but the model has no inputs; give it a B")
    if function:
        if function.lead not in ((), (inputs,)):
            raise ValueError(
                f"u must return one number, or one for each of the {inputs} inputs, "
                f"got shape {function.lead}"
            )
        fields = [
            partial(_entry, function, k if function.lead else 0, (0, 1)) for k in range(inputs)
        ]
        return [Source(k, np.array(field(*grid)), field) for k, field in enumerate(fields)]
    if given.shape in ((), (inputs,)) or inputs == 0:
        values = np.full(inputs, given if inputs else 0.0)[:, None, None]
    else:
        values = given[None] if given.ndim == 2 and inputs == 1 else given
    if (
        values.ndim != 3
        or len(values) != inputs
        or any(got not in (1, need) for got, need in zip(values.shape[1:], shape, strict=True))
    ):
        raise ValueError(
            f"u must have shape {(inputs, *shape)}, for inputs, t1 and t2, or be a constant or "
            f"a function; got shape {given.shape}"
        )
    return [Source(k, _compact(plane)) for k, plane in enumerate(values)]


def boundary_sources(
    boundary: Data, axis: int, channels: range, order: float, clock: Clock
) -> list[Source]:
    """Read the values on the edge where one axis starts; `clock` is that of the other axis."""
    kind = ("horizontal", "vertical")[axis]
    name, n, rows, count = f"{kind}_boundary", len(channels), math.ceil(order), len(clock.times)
    function = _Function(boundary, name, [clock]) if callable(boundary) else None
    given = np.ones(function.lead) if function else as_real(boundary, name)  # type: ignore[arg-type]
    if n == 0:
        if given.any():
            raise ValueError(f"{name} is not zero, but the model has no {kind} states")
        return []
    if given.shape in ((), (n,)):
        values = np.full((1, n), given)[..., None]
    elif not function and (given.shape == (n, count) or (n == 1 and given.shape == (count,))):
        values = given.reshape(1, n, count)
    elif given.ndim == 2 and given.shape[1] == n:
        values = given[..., None]
    elif not function and given.shape == (n, 1):
        values = given[None]
    else:
        values = np.zeros(0) if function else given
    if (
        values.ndim != 3
        or not 0 < len(values) <= rows
        or values.shape[1:] not in ((n, 1), (n, count))
    ):
        shapes = [f"({n},)"] + [f"({n}, {count})"] * (not function)
        if rows > 1:
            shapes += [f"(k, {n})"] + [f"(k, {n}, {count})"] * (not function)
        raise ValueError(
            f"{name} must {'return' if function else 'be'} one number or an array of shape "
            f"{' or '.join(shapes)}{f' with k up to {rows}' * (rows > 1)}, for the {n} {kind} "
            f"state(s) of order {order:g}; got shape {given.shape}"
        )
    sources = []
    for k, i in np.ndindex(values.shape[:2]):
        powers = (0, k) if axis else (k, 0)
        if function:
            field = partial(_entry, function, k * n + i if function.lead else 0, (1 - axis,))
            samples = np.array(field(clock.elapsed, clock.elapsed))
            sources.append(Source(channels[i], samples, field, powers))
        else:
            samples = _compact(np.expand_dims(values[k, i], axis))
            sources.append(Source(channels[i], samples, None, powers))
    return sources
