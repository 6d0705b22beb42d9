"""The initial state that explains a record of outputs, by linear least squares."""

from typing import NamedTuple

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

# The relative error of the outputs, which have been through a few roundings.
_OUTPUT_NOISE = 4 * EPS
# A state is not determined if more than this share of it lies in directions that the fit misses.
_MISSED_SHARE = 1e-6
_TINY = 1e-300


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
    dynamics = dynamics_of(system)
    forced = forced_response_of(system, t, u, hold=hold)
    elapsed = forced.time - forced.time[0]
    inputs = as_samples(u, system.ninputs, len(elapsed) + dynamics.lookahead)
    record = _as_outputs(y, (system.noutputs, len(elapsed)))
    if not system.nstates:
        return np.zeros((1, 0) if derivatives else 0)

    # Each unknown has a (k, n) set of initial conditions in which it alone is 1.
    unknown = dynamics.initial_conditions
    count = int(unknown.sum())
    check_memory(6.0 * record.size * count, "the free responses")
    starts = np.eye(unknown.size)[:, unknown.ravel()].reshape(*unknown.shape, count)

    def free_responses(*, second: bool) -> Real:
        outputs = dynamics.free_response(system.C, starts, elapsed, second=second)
        return outputs.swapaxes(1, 2).reshape(-1, count)

    free, free_again = free_responses(second=False), free_responses(second=True)
    used = np.isfinite(free).all(axis=1) & np.isfinite(forced.outputs).ravel()
    check_finite(np.where(used.reshape(record.shape), record, 0), "y")
    fit = _least_squares(
        free[used],
        errors=free[used] - free_again[used],
        measured=record.ravel()[used],
        forced=forced.outputs.ravel()[used],
    )
    _check_determined(system, fit, starts=starts, no_input=0 * inputs, samples=len(elapsed))
    if fit.error > dynamics.accuracy:
        warn_accuracy(
            f"the state barely shows in these samples, and rounding may change it by "
            f"{min(fit.error, 1):.0e} of its size"
        )
    x0 = _consistent(system, starts @ fit.solution, inputs)
    return x0 if derivatives else x0[0]


def _as_outputs(y: ArrayLike, shape: tuple[int, int]) -> Real:
    record = as_extended_real(y, "y")
    if np.atleast_2d(record).shape != shape:
        raise ValueError(
            f"y must have shape {shape}, a row for each output and a column for each sample of "
            f"the response, got {record.shape}"
        )
    return record.reshape(shape)


def _consistent(system: System, x0: Real, u: Real) -> Real:
    """Return the (k, n) initial conditions that meet the constraints of a singular E."""
    return dynamics_of(system).consistent_state(as_initial(system, x0), u)


class _Fit(NamedTuple):
    """A solution and its relative error. `span` holds the directions of ``solution * units``."""

    solution: Real
    error: float
    span: Span
    units: Real


def _least_squares(free: Real, *, errors: Real, measured: Real, forced: Real) -> _Fit:
    """Solve ``free @ x = measured - forced``, in the directions that stand clear of the errors."""
    units = np.abs(free).max(axis=0, initial=0.0)
    units[units == 0] = 1
    factor = square_root((free / units)[:, :, None], np.ones(len(free)))
    span = Span.of(factor, np.linalg.norm(errors / units, axis=0))
    directions = span.whitening.T / units[:, None]
    solution = directions @ np.linalg.lstsq(free @ directions, measured - forced, rcond=None)[0]

    # The errors of the data and of the responses, divided by the smallest singular value.
    noise = _OUTPUT_NOISE * np.linalg.norm(np.abs(measured) + np.abs(forced))
    noise += np.linalg.norm(errors @ solution)
    size = max(np.linalg.norm(solution * units * span.scales), np.linalg.norm(forced))
    error = noise / (size * span.singular_values.min(initial=1.0)) if size else 0.0
    return _Fit(solution, error=float(error), span=span, units=units)


def _check_determined(
    system: System, fit: _Fit, *, starts: Real, no_input: Real, samples: int
) -> None:
    """Refuse a fit that misses a direction, unless the constraints of E remove it anyway."""
    seen = fit.span.vectors
    count, rank = seen.shape
    if rank == count:
        return
    # Column j tells how entry j of the consistent state depends on the unknowns.
    dependence = np.array(
        [_consistent(system, x0, no_input).ravel() for x0 in np.moveaxis(starts, 2, 0)]
    )
    scales = np.where(fit.span.scales > 0, fit.span.scales, 1)
    dependence = dependence / (fit.units * scales)[:, None]
    missed = dependence - seen @ (seen.T @ dependence)
    shares = np.abs(missed).max(axis=0) / np.abs(dependence).max(axis=0).clip(_TINY)
    if shares.max() > _MISSED_SHARE:
        derivative, state = divmod(int(shares.argmax()), system.nstates)
        name = f"derivative {derivative} of state {state}" if derivative else f"state {state}"
        raise InfeasibleError(
            f"{samples} samples do not determine {name}: they show only {rank} independent "
            "directions. The system is not observable (see is_observable), or the record is too "
            "short or too sparse.",
            proven=False,
        )
