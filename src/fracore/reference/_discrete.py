"""Fractional differences and discrete-time systems, straight from their definitions."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real
from fracore.systems import DiscreteStateSpace, TimeResponse


def difference_coefficients(order: float, count: int) -> Real:
    """Return ``c_j = (-1)^j binom(order, j)`` for j below `count`, as a running product.

    Examples
    --------
    >>> from fracore import reference
    >>> reference.difference_coefficients(0.5, 3)
    array([ 1.   , -0.5  , -0.125])
    """
    j = np.arange(1.0, count)
    return np.cumprod(np.append(1.0, (j - 1 - order) / j))[:count]


def fractional_difference(
    x: ArrayLike, order: float, *, memory: int | None = None, axis: int = -1
) -> Real:
    """Return ``Σ c_j x[k - j]`` along an axis, shaped like x, by direct convolution.

    Examples
    --------
    >>> from fracore import reference
    >>> reference.fractional_difference([1, 1, 1], 0.5)
    array([1.   , 0.5  , 0.375])
    """
    samples = np.asarray(x, float)
    if not samples.size:
        return samples.copy()
    count = samples.shape[axis]
    c = difference_coefficients(order, count if memory is None else min(memory + 1, count))
    return np.apply_along_axis(lambda row: np.convolve(row, c)[:count], axis, samples)


def _recur(system: DiscreteStateSpace, start: Real, forcing: Real) -> Real:
    """Return x[0], x[1], ... as (N, n, columns), where forcing[k] enters the step from k."""
    if np.linalg.matrix_rank(system.E) < system.nstates:
        raise ValueError("the plain recurrence needs a nonsingular E")
    count = len(forcing) + 1
    kept = count if system.memory is None else min(system.memory + 1, count)
    # Time is the middle axis and the coefficients are reversed, so that a sum is one product.
    c = np.array([difference_coefficients(a, kept)[:0:-1] for a in system.order])[:, None]
    inverse = np.linalg.inv(system.E)
    matrices, forcing = inverse @ np.array([system.A, *system.state_delays]), inverse @ forcing
    x = np.empty((len(start), count, start.shape[1]))
    x[:, 0] = start
    for k in range(count - 1):
        used = min(k + 1, kept - 1)
        step = forcing[k] - (c[:, :, kept - 1 - used :] @ x[:, k + 1 - used : k + 1])[:, 0]
        for r, matrix in enumerate(matrices[: k + 1]):
            step += matrix @ x[:, k - r]
        x[:, k + 1] = step
    return x.swapaxes(0, 1)


def transition(system: DiscreteStateSpace, k: ArrayLike) -> Real:
    """Return Φ_k, as (N, n, n) or (n, n), in quadratic time. E must be nonsingular."""
    indices, n = np.asarray(k, np.intp), system.nstates
    matrices = _recur(system, np.eye(n), np.zeros((indices.max(initial=0), n, n)))
    return np.asarray(matrices[indices.clip(0)] * (indices >= 0)[..., None, None])


def forced_response(
    system: DiscreteStateSpace,
    t: ArrayLike,
    u: ArrayLike = 0,
    x0: ArrayLike = 0,
    *,
    past_states: ArrayLike | None = None,
    past_inputs: ArrayLike | None = None,
) -> TimeResponse:
    """Return the forced response, in quadratic time. E must be nonsingular."""
    n, m, count = system.nstates, system.ninputs, np.size(t) if np.ndim(t) else int(np.asarray(t))
    given = np.asarray(u, float)
    inputs = np.broadcast_to(given[:, None] if given.shape == (m,) else given, (m, count))
    forcing = system.B @ inputs
    for r, matrix in enumerate(system.input_delays[: count - 1], 1):
        forcing[:, r:] += matrix @ inputs[:, :-r]
    for delays, past in ((system.state_delays, past_states), (system.input_delays, past_inputs)):
        for r, matrix in enumerate(delays if past is not None else (), 1):
            values = np.asarray(past, float)
            shape = matrix.shape[1], len(delays)
            values = values.reshape(shape) if values.ndim else np.full(shape, values)
            forcing[:, :r] += (matrix @ values[:, r - 1 :: -1])[:, :count]
    start = np.broadcast_to(np.ravel(x0), n).astype(float)[:, None]
    x = _recur(system, start, forcing.T[:-1, :, None])[:, :, 0].T
    times, outputs = system.dt * np.arange(count, dtype=float), system.C @ x + system.D @ inputs
    return TimeResponse(
        "Forced response", system._names, times, outputs, lambda _: x, inputs.copy()
    )
