"""The methods of `StateSpace` with every loop over times or frequencies in NumPy.

They take their modes and series terms from the same set-up as the methods do.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.vectors import as_times
from fracore._arrays import Complex, Real, without_float_warnings
from fracore._laplace.expansion import WIDEST_WINDOW, expand, widest_window
from fracore._laplace.forcing import Forcing
from fracore._models.continuous.transform import PencilTransform
from fracore._models.dynamics import Readout
from fracore._numerics.grids import even_step
from fracore.reference import _loops
from fracore.systems import FrequencyResponse, StateSpace, TimeResponse
from fracore.systems._arguments import as_elapsed, as_samples, as_start, is_linear
from fracore.systems._results import time_first


@without_float_warnings
def _invert(transform: PencilTransform, times: Real) -> Real:
    out = np.zeros((*transform.shape, len(times)))
    start = int(times.searchsorted(0.0, "right"))
    out[:, :, :start] = transform.series_at_infinity(1.0).start()[0][:, :, None]
    if start == len(times) or transform.vanishes:
        return out
    series = transform.short_time_series(times[start], times[-1])
    while start < len(times):
        time = float(times[start])
        if series is not None and series.covers(time):
            part = times[start : times.searchsorted(series.reach, "right")]
            values = _loops.sum_series(series.exponents, series.coefficients, part / series.unit)
        else:
            build = partial(expand, transform, time)
            end, modes, _ = widest_window(build, time, times[-1], WIDEST_WINDOW)
            part = times[start : times.searchsorted(end, "right")]
            values = _loops.sum_modes(modes.require_accuracy(), part)
        out[:, :, start : start + len(part)] = values.reshape(*transform.shape, -1)
        start += len(part)
    return out


@without_float_warnings
def _driven(
    sys: StateSpace, u: Real, x0: Real, linear: bool, readout: Readout, times: Real
) -> Real:
    C, D = sys._dynamics.readout_matrices(readout)
    forcing, span = Forcing(sys._dynamics.forced_transform(C), D, linear), times[-1] - times[0]
    if forcing.improper_part is not None:
        raise ValueError("the NumPy version does not cover outputs that differentiate the input")
    free, steps = (
        _invert(sys._dynamics.free_transform(C, x0), times - times[0])[:, 0],
        np.diff(times, prepend=times[0]),
    )
    if span == 0 or not u.any():
        return free + forcing.coupling.D @ u
    modes = forcing.modes(steps[steps > 0].min(), span).require_accuracy()
    if step := even_step(times):
        return free + _loops.filter_modes(modes, forcing.coupling, step, u)
    return free + _loops.step_modes(modes, forcing.coupling, steps, u)


def forced_response(
    sys: StateSpace, t: ArrayLike, u: ArrayLike = 0, x0: ArrayLike = 0, *, hold: str = "linear"
) -> TimeResponse:
    """Return ``sys.forced_response(t, u, x0, hold=hold)``, computed in NumPy."""
    times = np.array(as_times(t))
    samples = as_samples(u, sys.ninputs, len(times))
    solve = partial(_driven, sys, samples, as_start(x0, sys.order), is_linear(hold))
    return sys._respond("Forced response", solve, times, samples)


def transition(sys: StateSpace, t: ArrayLike) -> Real:
    """Return ``sys.transition(t)``, computed in NumPy."""
    return time_first(_invert(sys._dynamics.transition_transform(forced=False), as_elapsed(t)), t)


def forced_transition(sys: StateSpace, t: ArrayLike) -> Real:
    """Return ``sys.forced_transition(t)``, computed in NumPy.

    Examples
    --------
    >>> fc.reference.forced_transition(fc.StateSpace(0, order=2), 3.0).round(5)
    array([[3.]])
    """
    return time_first(_invert(sys._dynamics.transition_transform(forced=True), as_elapsed(t)), t)


def series_coefficients(sys: StateSpace, *counts: int) -> Real:
    """Return ``sys.series_coefficients(*counts)``, computed in NumPy.

    Examples
    --------
    >>> fc.reference.series_coefficients(fc.StateSpace(-2, order=0.5), 3).ravel()
    array([ 1., -2.,  4.])
    """
    return _loops.fill_series(*sys._series_problem(counts))


def frequency_response(sys: StateSpace, omega: ArrayLike) -> FrequencyResponse:
    """Return ``sys.frequency_response(omega)`` away from the poles, computed in NumPy.

    Examples
    --------
    >>> fc.reference.frequency_response(fc.StateSpace(-1, 1, order=1), [1.0]).complex
    array([0.5-0.5j])
    """
    if not isinstance(sys, StateSpace):
        raise TypeError(f"the NumPy version takes a StateSpace, got a {type(sys).__name__}")
    frequencies = np.ravel(as_real(omega, "omega"))
    s: Complex = (1j * frequencies).astype(complex)
    values = sys.C @ _loops.solve(sys._dynamics.poles.pencil.function.terms, s, sys.B) + sys.D
    return FrequencyResponse(sys._names, frequencies.copy(), values.transpose(1, 2, 0))
