"""Reading the inputs and boundary values of a Roesser model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real
from fracore._models.roesser.source import Source
from fracore.systems._roesser_functions import TimeAxis, UserFunction

Data = ArrayLike | Callable[..., Any]


def _compact(values: Real) -> Real:
    """Return a copy of (N1, N2) samples, with 1 for an axis along which they are equal."""
    if (values == values[:1]).all():
        values = values[:1]
    if (values == values[:, :1]).all():
        values = values[:, :1]
    return np.array(values)


def _no_inputs_error() -> ValueError:
    return ValueError("u is not zero, but the model has no inputs; give it a B")


def _input_functions(
    u: Callable[..., Any], inputs: int, axes: tuple[TimeAxis, TimeAxis]
) -> list[Source]:
    function = UserFunction(u, "u", dict(enumerate(axes)))
    if inputs == 0 and 0 not in function.shape:
        raise _no_inputs_error()
    if function.shape not in ((), (inputs,)):
        raise ValueError(
            f"u must return one number, or one for each of the {inputs} inputs, "
            f"got shape {function.shape}"
        )
    sources = []
    for channel in range(inputs):
        field = partial(function.entry, channel)
        sources.append(Source(channel, np.array(field(axes[0].elapsed, axes[1].elapsed)), field))
    return sources


def _input_arrays(given: Real, inputs: int, grid_shape: tuple[int, int]) -> list[Source]:
    if inputs == 0:
        if given.any():
            raise _no_inputs_error()
        return []
    if given.shape in ((), (inputs,)):
        values = np.full(inputs, given)[:, None, None]
    elif given.ndim == 2 and inputs == 1:
        values = given[None]
    else:
        values = given
    allowed = [(inputs, N1, N2) for N1 in (1, grid_shape[0]) for N2 in (1, grid_shape[1])]
    if values.shape not in allowed:
        raise ValueError(
            f"u must have shape {(inputs, *grid_shape)}, for inputs, t1 and t2, or be a constant "
            f"or a function; got shape {given.shape}"
        )
    return [Source(channel, _compact(plane)) for channel, plane in enumerate(values)]


def input_sources(u: Data, inputs: int, axes: tuple[TimeAxis, TimeAxis]) -> list[Source]:
    """Read an input as one source for each channel."""
    if callable(u):
        return _input_functions(u, inputs, axes)
    return _input_arrays(as_real(u, "u"), inputs, (len(axes[0].times), len(axes[1].times)))


@dataclass(frozen=True)
class Edge:
    """The edge where one `axis` starts, which takes the boundary values of that axis's states.

    Those states have the `order` and the `channels` of the data. `along` is the other axis.
    """

    axis: int
    order: float
    channels: range
    along: TimeAxis

    @property
    def _kind(self) -> str:
        return ("horizontal", "vertical")[self.axis]

    @property
    def _name(self) -> str:
        return f"{self._kind}_boundary"

    def sources(self, boundary: Data) -> list[Source]:
        """Read boundary values as one source for each state and each derivative across the edge."""
        if callable(boundary):
            return self._from_function(
                UserFunction(boundary, self._name, {1 - self.axis: self.along})
            )
        return self._from_array(as_real(boundary, self._name))

    def _from_function(self, function: UserFunction) -> list[Source]:
        n = len(self.channels)
        if n == 0:
            self._check_unused(is_zero=0 in function.shape)
            return []
        shape = (1, n) if function.shape in ((), (n,)) else function.shape
        if shape[1:] != (n,) or not 0 < shape[0] <= math.ceil(self.order):
            raise self._shape_error(function.shape, is_function=True)
        sources = []
        for derivative, state in np.ndindex(shape):
            field = partial(function.entry, derivative * n + state)
            values = np.array(field(self.along.elapsed, self.along.elapsed))
            powers = self._powers(derivative)
            sources.append(Source(self.channels[state], values, field=field, powers=powers))
        return sources

    def _from_array(self, given: Real) -> list[Source]:
        n, count = len(self.channels), len(self.along.times)
        if n == 0:
            self._check_unused(is_zero=not given.any())
            return []
        values = self._with_three_axes(given)
        fits_edge = values.shape[1:] in ((n, 1), (n, count))
        if not fits_edge or not 0 < len(values) <= math.ceil(self.order):
            raise self._shape_error(given.shape, is_function=False)
        sources = []
        for derivative, state in np.ndindex(values.shape[:2]):
            samples = _compact(np.expand_dims(values[derivative, state], self.axis))
            sources.append(Source(self.channels[state], samples, powers=self._powers(derivative)))
        return sources

    def _with_three_axes(self, given: Real) -> Real:
        """Return an array as (derivatives, states, times), if it has one of the shorter forms."""
        n, count = len(self.channels), len(self.along.times)
        if given.shape in ((), (n,)):
            return np.full((1, n), given)[..., None]
        samples_of_only_state = n == 1 and given.shape == (count,)
        if given.shape == (n, count) or samples_of_only_state:
            return given.reshape(1, n, count)
        if given.shape[1:] == (n,):
            return given[..., None]
        if given.shape == (n, 1):
            return given[None]
        return given

    def _powers(self, derivative: int) -> tuple[int, int]:
        """Return the powers of t1 and t2 that multiply a derivative in the Taylor polynomial."""
        return (derivative, 0) if self.axis == 0 else (0, derivative)

    def _check_unused(self, *, is_zero: bool) -> None:
        if not is_zero:
            raise ValueError(f"{self._name} is not zero, but the model has no {self._kind} states")

    def _shape_error(self, shape: tuple[int, ...], *, is_function: bool) -> ValueError:
        n, count = len(self.channels), len(self.along.times)
        if is_function:
            verb = "return"
            plain, with_derivatives = f"({n},)", f"(k, {n})"
        else:
            verb = "be"
            plain, with_derivatives = f"({n},) or ({n}, {count})", f"(k, {n}) or (k, {n}, {count})"
        shapes = plain
        if self.order > 1:
            shapes += f" or {with_derivatives} with k up to {math.ceil(self.order)}"
        return ValueError(
            f"{self._name} must {verb} one number or an array of shape {shapes}, for the {n} "
            f"{self._kind} state(s) of order {self.order:g}; got shape {shape}"
        )
