"""Reading the matrices, names and signals that systems are given."""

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
SMALLEST_ORDER, LARGEST_ORDER = 1e-9, 50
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


def as_names(given: NameList, count: int, what: str, symbol: str) -> tuple[str, ...]:
    """Read the names of some signals, which default to ``symbol[0]``, ``symbol[1]``, ..."""
    if given is None:
        return tuple(f"{symbol}[{k}]" for k in range(count))
    names = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{what} must be names, as strings, got {given!r}")
    if len(names) != count:
        raise ValueError(f"the system has {count} {what}, but {len(names)} names were given")
    if len(set(names)) != count:
        raise ValueError(f"the names of the {what} must differ, got {names}")
    return names


def as_state_matrix(value: ArrayLike, name: str, states: int | None = None) -> Real:
    """Return a read-only copy of an (n, n) matrix."""
    matrix = as_square(value, name)
    if len(matrix) > MOST_STATES:
        raise ValueError(f"{name} has {len(matrix)} states, and the limit is {MOST_STATES}")
    if states is not None and len(matrix) != states:
        raise ValueError(f"{name} must be {states} x {states} like A, got shape {matrix.shape}")
    return frozen(np.array(matrix, order="C"))


def as_ports(
    n: int, B: ArrayLike | None, C: ArrayLike | None, D: ArrayLike | None
) -> tuple[Real, Real, Real]:
    """Return read-only copies of B (n, m), C (p, n) and D (p, m)."""
    inputs = as_input_matrix(B, n)
    outputs = np.eye(n) if C is None else np.atleast_2d(as_real(C, "C"))
    if outputs.ndim != 2 or outputs.shape[1] != n:
        raise ValueError(
            f"C must have a column for each of the {n} states, got shape {outputs.shape}"
        )
    shape = len(outputs), inputs.shape[1]
    given = None if D is None else as_real(D, "D")
    if given is None or (given.ndim == 0 and given == 0):
        feedthrough = np.zeros(shape)
    else:
        feedthrough = with_shape(given, "D", shape, layout=" (outputs, inputs)")
    copies = [frozen(np.array(matrix, order="C")) for matrix in (inputs, outputs, feedthrough)]
    return copies[0], copies[1], copies[2]


def _sound_copy(array: NDArray[Any], *, ascending: bool = False) -> Real | None:
    """Copy and check a long record in one pass. None leaves the verdict to the usual checks."""
    plain = array.dtype.kind == "f" and array.flags.c_contiguous and array.flags.aligned
    if array.size < _LONG_RECORD or not plain:
        return None
    own = np.empty(array.shape)
    source, target = array.reshape(-1), own.reshape(-1)
    for part in _kernels.pieces(array.size, 4):
        joined = slice(max(part.start - 1, 0), part.stop)
        if not _kernels.samples.copy_checked(source[joined], target[joined], ascending):
            return None
    return own


def as_own_times(t: ArrayLike) -> Real:
    """Return a copy of times that never run backwards."""
    given = as_numbers(t, "t")
    own = _sound_copy(given, ascending=True) if given.ndim == 1 else None
    return np.array(as_times(given)) if own is None else own


def as_elapsed(t: ArrayLike) -> Real:
    """Return a copy of times that count from a start at 0."""
    times = as_own_times(t)
    check_from_start(times, "t")
    return times


def is_linear(hold: str) -> bool:
    """Read the name of a hold."""
    check_choice(hold, "hold", ("linear", "zero"))
    return hold == "linear"


def as_samples(u: ArrayLike, inputs: int, count: int | None) -> Real:
    """Return a copy of an input as (m, N). Without a `count`, a constant is one sample."""
    numbers = as_numbers(u, "u")
    own = _sound_copy(numbers)
    given = as_real(numbers, "u") if own is None else own
    if inputs == 0 and given.any():
        raise ValueError("u is not zero, but the system has no inputs; give it a B")
    if given.ndim == 0 or (inputs > 1 and given.shape == (inputs,)):
        constant = np.full(inputs, given)[:, None]
        return np.broadcast_to(constant, (inputs, 1 if count is None else count))
    samples = np.atleast_2d(given)[:inputs] if inputs <= 1 and given.ndim == 1 else given
    if samples.ndim != 2 or len(samples) != inputs or count not in (None, samples.shape[1]):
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
    """Call a user's function at each time. `read` checks one value that is not plainly right."""
    # A copy is taken at once, in case the function reuses its result.
    values: Any = [copy(function(time)) for time in times.tolist()]
    try:
        return as_real(values, name).reshape(len(times), *shape)
    except (TypeError, ValueError):
        pairs = zip(times, values, strict=True)
        return np.array([read(value, f"{name}({time:g})") for time, value in pairs])


def as_start(x0: ArrayLike, order: Real) -> Real:
    """Return a copy of initial conditions as (k, n), a row for each derivative."""
    given, n = as_real(x0, "x0"), len(order)
    rows = max(1, int(np.ceil(order.max(initial=1.0))))
    if given.ndim == 0:
        start = np.full((1, n), given)
    else:
        start = np.array(given.T if given.shape == (n, 1) and n > 1 else given, ndmin=2)
    if start.ndim != 2 or start.shape[1] != n or not 0 < len(start) <= rows:
        shapes = f"({n},)" + (f" or (k, {n}) with k up to {rows}" if rows > 1 else "")
        raise ValueError(f"x0 must have shape {shapes} for these orders, got {given.shape}")
    extra = np.argwhere((start != 0) & (np.arange(len(start))[:, None] >= order))
    if extra.size:
        row, state = extra[0]
        raise ValueError(
            f"x0[{row}, {state}] must be 0: state {state} has order {order[state]:g}, which takes "
            f"only {int(np.ceil(order[state]))} initial condition(s)"
        )
    return start
