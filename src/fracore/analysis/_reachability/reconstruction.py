"""The initial state that explains a record of outputs."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_extended_real, check_finite
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import InfeasibleError, warn_accuracy
from fracore._models.curves import square_root
from fracore._numerics.spans import Span
from fracore.systems import (
    Subject,
    System,
    as_initial,
    as_samples,
    as_system,
    dynamics_of,
    forced_response_of,
)


def _as_outputs(y: ArrayLike, shape: tuple[int, int]) -> Real:
    record = as_extended_real(y, "y")
    if np.atleast_2d(record).shape != shape:
        raise ValueError(
            f"y must have shape {shape}, a row for each output and a column for each sample of "
            f"the response, got {record.shape}"
        )
    return record.reshape(shape)


def _settled(system: System, start: Real, u: Real) -> Real:
    """Return the (k, n) initial conditions that meet the constraints of a singular E."""
    return dynamics_of(system).consistent_state(as_initial(system, start), u)


@without_float_warnings
def reconstruct_initial_state(
    sys: Subject,
    t: ArrayLike,
    y: ArrayLike,
    u: ArrayLike = 0,
    *,
    hold: str = "linear",
    derivatives: bool = False,
) -> Real:
    """Return the x0 for which ``sys.forced_response(t, u, x0=x0)`` is nearest to the outputs y.

    It minimises the sum of squares over the samples. That is ``V^-1 ∫ Φ0' C' y dt`` with sums in
    place of both integrals, so it is exact for exact data however coarse the grid. With a singular
    E the result is the consistent state. With delays, the history is taken to be zero.

    Parameters
    ----------
    sys : StateSpace, DiscreteStateSpace or DelayStateSpace
        Or a circuit or a transfer function, which stands for its `state_space()`.
    t, u, hold
        As in `forced_response`. The system starts at ``t[0]``. A discrete one ignores `hold`.
    y : (p, N) array_like
        The outputs at those times; (N,) for one output. Samples at which the model is infinite
        are ignored.
    derivatives : bool
        Whether to return all the initial conditions of orders above 1. They are fitted anyway.

    Returns
    -------
    ndarray
        (n,), or with `derivatives` (k, n), a row for each derivative.

    Raises
    ------
    InfeasibleError
        If the samples do not determine the state: it is not observable, or they are too few.

    Warns
    -----
    AccuracyWarning
        If rounding alone may change the state by more than 1e-8 of its size; 1e-6 with continuous
        delays.

    Examples
    --------
    >>> cell = fc.StateSpace([[-3, 2], [1, -3]], [1, 0], [1, 0], order=0.5)
    >>> t, y = cell.forced_response(np.linspace(0, 2, 9), 1, x0=[3, 4])
    >>> fc.reconstruct_initial_state(cell, t, y, 1).round(9)
    array([3., 4.])
    """
    system = as_system(sys, "reconstruct_initial_state")
    dynamics, n, p = dynamics_of(system), system.nstates, system.noutputs
    forced = forced_response_of(system, t, u, hold=hold)
    inputs = as_samples(u, system.ninputs, len(forced.time) + dynamics.lookahead)
    unknown = dynamics.initial_conditions
    elapsed, count = forced.time - forced.time[0], int(unknown.sum())
    record = _as_outputs(y, (p, len(elapsed)))
    if not n:
        return np.zeros((1, 0) if derivatives else 0)
    check_memory(6.0 * record.size * count, "the free responses")
    starts = np.eye(unknown.size)[:, unknown.ravel()].reshape(*unknown.shape, count)
    free = (
        dynamics.free_response(system.C, starts, elapsed, second=each) for each in (False, True)
    )
    model, other = (outputs.swapaxes(1, 2).reshape(-1, count) for outputs in free)
    used = np.isfinite(model).all(axis=1) & np.isfinite(forced.outputs).ravel()
    check_finite(np.where(used.reshape(record.shape), record, 0), "y")
    model, other, known = model[used], other[used], forced.outputs.ravel()[used]
    data = record.ravel()[used]

    units = np.abs(model).max(axis=0, initial=0.0)
    units[units == 0] = 1
    errors = np.linalg.norm((model - other) / units, axis=0)
    span = Span.of(square_root((model / units)[:, :, None], np.ones(len(model))), errors)
    directions = span.whitening.T / units[:, None]
    solution = directions @ np.linalg.lstsq(model @ directions, data - known, rcond=None)[0]
    _check_determined(system, starts, span, units, 0 * inputs, len(elapsed))

    # Errors of the data, and of the model at the solution, over the weakest gain.
    noise = 4 * EPS * np.linalg.norm(np.abs(data) + np.abs(known))
    noise += np.linalg.norm((model - other) @ solution)
    size = max(np.linalg.norm(solution * units * span.scales), np.linalg.norm(known))
    error = noise / (size * span.singular_values.min(initial=1.0)) if size else 0.0
    if error > dynamics.accuracy:
        warn_accuracy(
            f"the state barely shows in these samples, and rounding may change it by "
            f"{min(error, 1):.0e} of its size"
        )
    start = _settled(system, starts @ solution, inputs)
    return start if derivatives else start[0]


def _check_determined(
    system: System, starts: Real, span: Span, units: Real, rest: Real, samples: int
) -> None:
    """Refuse a fit that misses a direction, unless the constraints of E remove it anyway."""
    count, rank = span.vectors.shape
    if rank == count:
        return
    settled = np.array([_settled(system, x0, rest).ravel() for x0 in np.moveaxis(starts, 2, 0)])
    kept = settled / (units * np.where(span.scales > 0, span.scales, 1))[:, None]
    missed = kept - span.vectors @ (span.vectors.T @ kept)
    shares = np.abs(missed).max(axis=0) / np.abs(kept).max(axis=0).clip(1e-300)
    if shares.max() > 1e-6:
        row, state = divmod(int(shares.argmax()), system.nstates)
        raise InfeasibleError(
            f"{samples} samples do not determine {f'derivative {row} of ' * (row > 0)}state "
            f"{state}: they show only {rank} independent directions. The system is not observable "
            "(see is_observable), or the record is too short or too sparse.",
            proven=False,
        )
