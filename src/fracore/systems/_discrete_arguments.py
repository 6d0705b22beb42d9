"""Reading the delays, past values and indices of discrete-time systems."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real, frozen

LAST_INDEX = 10**9


def as_delayed(first: Real, delays: Iterable[ArrayLike], name: str, like: str) -> Real:
    """Return a read-only stack of a matrix and those of its delays."""
    if isinstance(delays, str | dict) or not np.iterable(delays):
        raise TypeError(f"{name} must be a list of matrices, one for each delay, got {delays!r}")
    stack = [first]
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
        stack.append(matrix)
    return frozen(np.array(stack))


def as_past(value: ArrayLike | None, name: str, rows: int, delays: int) -> Real:
    """Read the values at k = -1, -2, ... as columns. It may share memory."""
    if value is None:
        return np.zeros((rows, 0))
    past = as_real(value, name)
    if past.ndim == 0 and (delays or past == 0):
        return np.full((rows, delays), past)
    if past.ndim == 1 and 1 in (rows, delays) and past.size == rows * delays:
        return past.reshape(rows, delays)
    if past.shape != (rows, delays):
        raise ValueError(
            f"{name} must have shape {(rows, delays)}, with a column for each of the {delays} "
            f"delays, the first at k = -1; got shape {past.shape}"
        )
    return past


def as_state(x0: ArrayLike, states: int) -> Real:
    """Return a copy of a state as (n,)."""
    given = as_real(x0, "x0")
    if given.shape not in ((), (states,), (states, 1), (1, states)):
        raise ValueError(f"x0 must have shape ({states},), got {given.shape}")
    return np.full(states, given.ravel())


def as_indices(k: ArrayLike) -> Real:
    """Read one whole number, or a 1-D array of them."""
    indices = as_real(k, "k")
    if indices.ndim > 1:
        raise ValueError(f"k must be one index or a 1-D array, got shape {indices.shape}")
    broken = indices != np.rint(indices)
    if broken.any():
        raise ValueError(f"k must hold whole numbers, got {indices[broken][0]}")
    if indices.max(initial=0) > LAST_INDEX:
        raise ValueError(
            f"k is {indices.max():g}, and the limit is {LAST_INDEX:g}: every earlier step is taken"
        )
    return np.maximum(indices, -1.0)
