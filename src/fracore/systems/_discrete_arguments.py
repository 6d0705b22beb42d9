"""Reading the delays, past values and indices of discrete-time systems."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.matrices import with_shape
from fracore._arguments.vectors import as_one_or_many, as_state
from fracore._arrays import Real, frozen

LAST_INDEX = 10**9


def as_delayed(first: Real, delays: Iterable[ArrayLike], name: str, *, like: str) -> Real:
    """Return a matrix, whose name is `like`, and those of its delays in one read-only array."""
    if isinstance(delays, str | dict) or not np.iterable(delays):
        raise TypeError(f"{name} must be a list of matrices, one for each delay, got {delays!r}")
    matrices = [first]
    for r, value in enumerate(delays):
        matrix = as_real(value, f"{name}[{r}]")
        shape = matrix.shape
        if matrix.ndim < 2:
            matrix = matrix.reshape(matrix.size, 1)
        if matrix.shape != first.shape:
            raise ValueError(
                f"{name}[{r}] must have shape {first.shape} like {like}, got {shape}; {name} is a "
                "list with one matrix for each delay"
            )
        matrices.append(matrix)
    return frozen(np.array(matrices))


def as_past(value: ArrayLike | None, name: str, *, rows: int, delays: int) -> Real:
    """Read the values at k = -1, -2, ... as columns. It may share memory."""
    if value is None:
        return np.zeros((rows, 0))
    past = as_real(value, name)
    # A number fills every column. With no delays, any but 0 is a mistake.
    if past.ndim == 0 and (delays > 0 or past == 0):
        return np.full((rows, delays), past)
    layout = f", with a column for each of the {delays} delays, the first at k = -1"
    return with_shape(past, name, (rows, delays), layout=layout)


def as_first_state(x0: ArrayLike, states: int) -> Real:
    """Return a copy of x[0] as (1, n), the shape of initial conditions with no derivatives."""
    given = as_real(x0, "x0")
    return as_state(given[0] if given.shape == (1, states) else given, "x0", states)[None]


def as_indices(k: ArrayLike) -> Real:
    """Read one whole number, or a 1-D array of them. Every negative one becomes -1."""
    indices = as_one_or_many(k, "k")
    fractional = indices != np.rint(indices)
    if fractional.any():
        raise ValueError(f"k must hold whole numbers, got {indices[fractional][0]}")
    if indices.max(initial=0) > LAST_INDEX:
        raise ValueError(
            f"k is {indices.max():g}, and the limit is {LAST_INDEX:g}: every earlier step is taken"
        )
    return np.maximum(indices, -1.0)
