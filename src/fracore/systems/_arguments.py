"""Reading the matrices, names and signals that systems are given."""

import functools
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore import _kernels
from fracore._arguments.arrays import as_numbers, as_real
from fracore._arguments.matrices import as_input_matrix, as_square, with_shape
from fracore._arguments.options import check_choice
from fracore._arguments.vectors import as_times, check_from_start
from fracore._arrays import Real, frozen

MOST_STATES = 1000
SMALLEST_ORDER = 1e-9
LARGEST_ORDER = 50
# From this many numbers on, an array is copied and checked in one pass, by a kernel.
_LONG_RECORD = 1000

NameList = str | Sequence[str] | None


@dataclass(frozen=True)
class Names:
    """The names of a system's signals."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def single(self) -> bool:
        """Whether results drop their axes of inputs and outputs."""
        return len(self.outputs) == 1 and len(self.inputs) <= 1


def as_names(given: NameList, count: int, what: str, *, symbol: str) -> tuple[str, ...]:
    """Read the names of some signals, which default to ``symbol[0]``, ``symbol[1]``, ..."""
    if given is None:
        return _numbered(symbol, count)
    is_one_name = isinstance(given, str) or not np.iterable(given)
    names: tuple[Any, ...] = (given,) if is_one_name else tuple(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{what} must be names, as strings, got {given!r}")
    if len(names) != count:
        raise ValueError(f"the system has {count} {what}, but {len(names)} names were given")
    if len(set(names)) != count:
        raise ValueError(f"the names of the {what} must differ, got {names}")
    return names


@functools.lru_cache
def _numbered(symbol: str, count: int) -> tuple[str, ...]:
    return tuple(f"{symbol}[{k}]" for k in range(count))


def as_state_matrix(value: ArrayLike, name: str, states: int | None = None) -> Real:
    """Return a read-only copy of an (n, n) matrix."""
    matrix = as_square(value, name)
    if len(matrix) > MOST_STATES:
        raise ValueError(f"{name} has {len(matrix)} states, and the limit is {MOST_STATES}")
    if states is not None and len(matrix) != states:
        raise ValueError(f"{name} must be {states} x {states} like A, got shape {matrix.shape}")
    return _frozen_copy(matrix)


def as_input_output_matrices(
    B: ArrayLike | None, C: ArrayLike | None, D: ArrayLike | None, *, states: int
) -> tuple[Real, Real, Real]:
    """Return read-only copies of B (n, m), C (p, n) and D (p, m)."""
    inputs = as_input_matrix(B, states)
    outputs = np.eye(states) if C is None else as_real(C, "C")
    if outputs.ndim < 2:
        outputs = outputs.reshape(1, outputs.size)
    if outputs.ndim != 2 or outputs.shape[1] != states:
        raise ValueError(
            f"C must have a column for each of the {states} states, got shape {outputs.shape}"
        )
    shape = len(outputs), inputs.shape[1]
    feedthrough = np.zeros(shape) if D is None else _as_feedthrough(D, shape)
    return _frozen_copy(inputs), _frozen_copy(outputs), _frozen_copy(feedthrough)


def _as_feedthrough(D: ArrayLike, shape: tuple[int, int]) -> Real:
    given = as_real(D, "D")
    if given.ndim == 0 and given == 0:
        return np.zeros(shape)
    return with_shape(given, "D", shape, layout=" (outputs, inputs)")


def _frozen_copy(matrix: Real) -> Real:
    return frozen(matrix.copy())


def _suits_kernel(array: NDArray[Any]) -> bool:
    is_plain = array.dtype.kind == "f" and array.flags.c_contiguous and array.flags.aligned
    return array.size >= _LONG_RECORD and is_plain


def _checked_copy(array: NDArray[Any], *, ascending: bool = False) -> Real | None:
    """Copy a long record, and check in the same pass that it is finite and perhaps ascending.

    The result is None if the check fails, or if the kernel does not suit the array. The usual
    checks, which give the messages, then apply.
    """
    if not _suits_kernel(array):
        return None
    own = np.empty(array.shape)
    source, target = array.reshape(-1), own.reshape(-1)
    for part in _kernels.pieces(array.size, operations_each=4):
        # Pieces overlap by one number, so that the order is checked where they meet.
        joined = slice(max(part.start - 1, 0), part.stop)
        if not _kernels.samples.copy_checked(source[joined], target[joined], ascending):
            return None
    return own


def as_own_times(t: ArrayLike) -> Real:
    """Return a copy of times that never run backwards."""
    given = as_numbers(t, "t")
    own = _checked_copy(given, ascending=True) if given.ndim == 1 else None
    return np.array(as_times(given)) if own is None else own


def as_elapsed(t: ArrayLike) -> Real:
    """Return a copy of times that count from a start at 0."""
    times = as_own_times(t)
    check_from_start(times, "t")
    return times


def as_shared_elapsed(t: ArrayLike) -> Real:
    """Do as `as_elapsed` for a result that does not keep its times. They may share memory."""
    given = as_numbers(t, "t")
    if given.ndim == 1 and _suits_kernel(given) and given[0] >= 0:
        # Pieces overlap by one number, so that the order is checked where they meet.
        parts = _kernels.pieces(len(given), operations_each=4)
        if all(_kernels.samples.ascends(given[part.start : part.stop + 1]) for part in parts):
            return given
    return as_elapsed(given)


def is_linear(hold: str) -> bool:
    """Read the name of a hold, and tell whether it is the linear one."""
    check_choice(hold, "hold", ("linear", "zero"))
    return hold == "linear"


def as_samples(u: ArrayLike, inputs: int, count: int | None) -> Real:
    """Return a copy of an input as (m, N). Without a `count`, a constant is one sample."""
    numbers = as_numbers(u, "u")
    own = _checked_copy(numbers)
    given = as_real(numbers, "u") if own is None else own
    if inputs == 0 and given.any():
        raise ValueError("u is not zero, but the system has no inputs; give it a B")
    is_one_for_each_input = inputs > 1 and given.shape == (inputs,)
    if given.ndim == 0 or is_one_for_each_input:
        constant = np.full(inputs, given)[:, None]
        return np.broadcast_to(constant, (inputs, 1 if count is None else count))
    samples = given
    if given.ndim == 1 and inputs <= 1:
        # With no inputs, the row of zeros gives only the number of samples.
        samples = np.atleast_2d(given)[:inputs]
    has_a_row_each = samples.ndim == 2 and len(samples) == inputs
    if not has_a_row_each or count not in (None, samples.shape[1]):
        raise ValueError(
            f"u must have shape ({inputs}, {'N' if count is None else count}), a row for each "
            f"input and a column for each time, or be a constant; got shape {given.shape}"
        )
    return np.array(samples, order="C") if own is None else samples


def values_of(
    function: Callable[[float], ArrayLike],
    name: str,
    read: Callable[[ArrayLike, str], ArrayLike],
    shape: tuple[int, ...],
    times: Real,
) -> Real:
    """Call a user's function at each time, for values of some shape.

    If they do not form such an array together, `read` converts or refuses them one by one.
    """
    # A copy is taken at once, in case the function reuses its result.
    values: Any = [copy(function(time)) for time in times.tolist()]
    try:
        return as_real(values, name).reshape(len(times), *shape)
    except (TypeError, ValueError):
        pairs = zip(times, values, strict=True)
        return np.array([read(value, f"{name}({time:g})") for time, value in pairs])


def as_start(x0: ArrayLike, order: Real) -> Real:
    """Return a copy of initial conditions as (k, n), a row for each derivative."""
    given = as_real(x0, "x0")
    n = len(order)
    most_rows = max(1, int(np.ceil(order.max(initial=1.0))))
    if given.ndim == 0:
        start = np.full((1, n), given)
    else:
        is_column = n > 1 and given.shape == (n, 1)
        start = np.array(given.T if is_column else given, ndmin=2)
    has_a_column_each = start.ndim == 2 and start.shape[1] == n
    if not (has_a_column_each and 0 < len(start) <= most_rows):
        shapes = f"({n},)"
        if most_rows > 1:
            shapes += f" or (k, {n}) with k up to {most_rows}"
        raise ValueError(f"x0 must have shape {shapes} for these orders, got {given.shape}")
    # A state takes an initial value only for the derivatives below its order.
    derivatives = np.arange(len(start))[:, None]
    extra = np.argwhere((start != 0) & (derivatives >= order))
    if extra.size:
        row, state = extra[0]
        raise ValueError(
            f"x0[{row}, {state}] must be 0: state {state} has order {order[state]:g}, which takes "
            f"only {int(np.ceil(order[state]))} initial condition(s)"
        )
    return start
