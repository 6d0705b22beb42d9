"""Arrays of one dimension: states, orders, times and frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real


def as_state(value: ArrayLike, name: str, states: int, *, broadcast: bool = True) -> Real:
    """Return a copy of a vector or a column as (n,). With `broadcast`, a number fills it."""
    given = as_real(value, name)
    is_usable_number = given.ndim == 0 and (broadcast or states == 1)
    if not (is_usable_number or given.shape in ((states,), (states, 1))):
        raise ValueError(f"{name} must have shape ({states},), got {given.shape}")
    return np.full(states, given.ravel())


def one_for_each(values: Real, name: str, count: int, *, of: str) -> Real:
    """Return one number, or one for each `of` some things, as a new (count,) array."""
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} {of}, "
            f"got shape {values.shape}"
        )
    return np.full(count, values)


def as_orders(value: ArrayLike, states: int, *, positive: bool = True) -> Real:
    """Read one order, or one for each state, as a new (n,) array."""
    # A positive float needs no checks on arrays.
    if type(value) is float and 0 < value < np.inf:
        return np.array([value] * states)
    given = as_real(value, "order")
    if given.shape == (1,):
        given = given.reshape(())
    order = one_for_each(given, "order", states, of="states")
    if positive and np.count_nonzero(given <= 0):
        raise ValueError(f"order must be above 0, got {given.min()}")
    return order


def as_one_or_many(value: ArrayLike, name: str) -> Real:
    """Read one number, or a 1-D array of them, and keep that shape. It may share memory."""
    values = as_real(value, name)
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number or a 1-D array, got shape {values.shape}")
    return values


def as_sequence(value: ArrayLike, name: str, *, of: str) -> Real:
    """Read one or more numbers, such as times, as a 1-D array. It may share memory."""
    values = np.atleast_1d(as_real(value, name))
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{name} must be a 1-D array of at least one {of}, got {values.shape}")
    return values


def as_frequencies(value: ArrayLike, name: str = "omega") -> Real:
    """Return a copy of any number of frequencies as a 1-D array."""
    return np.array(as_one_or_many(value, name), ndmin=1)


def as_times(value: ArrayLike, name: str = "t") -> Real:
    """Read one or more times that never run backwards, as a 1-D array. It may share memory."""
    times = as_sequence(value, name, of="time")
    backwards = times[1:] < times[:-1]
    if backwards.any():
        k = int(np.argmax(backwards))
        raise ValueError(
            f"{name} must not run backwards, but {name}[{k + 1}] = {times[k + 1]} "
            f"follows {name}[{k}] = {times[k]}"
        )
    return times


def check_from_start(times: Real, name: str, start: str = "start") -> None:
    """Refuse ascending times that begin before 0, the moment of the `start`."""
    if times[0] < 0:
        raise ValueError(
            f"{name} counts from the {start} at 0 and must not be negative, got {times[0]}"
        )
