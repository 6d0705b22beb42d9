"""The response of a delay system to a held input, computed until two tolerances agree.

Every corner of an input echoes through the delays, so no mesh could follow a rough one. The
equation is marched only for constant inputs, and the changes of the input are then convolved with
the step response.
"""

import math
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.history import History, Sampler, fit_history
from fracore._models.delayed.marching import (
    ROUGH_TOLERANCE,
    SHORTEST_PANEL,
    InitialValueProblem,
    Limits,
    check_state_count,
    longest_at_tolerance,
    longest_panel,
    march,
)
from fracore._models.delayed.problem import ResponseProblem
from fracore._numerics import multipole
from fracore._numerics.accuracy import DELAY_RESPONSE
from fracore._numerics.even_convolution import convolve_evenly
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import Piecewise

# The tolerances of successive marches.
_TOLERANCES = (1e-8, 1e-10, 1e-12)
# An output that cancels is judged by this share of the size of its terms.
_SHARE_OF_TERMS = 1e-2
# The terms that an input adds count as this share of its range times the step response.
_SHARE_OF_INPUT_RANGE = 0.1
# The rounding error of a convolution, relative to the step response times the input's changes.
_CONVOLUTION_ROUNDING = 30 * EPS
# Keeps an output that is zero from being divided by zero.
_TINY = 1e-300

# The rounding error of a lag between two times, relative to the horizon.
_LAG_ROUNDING = 8 * EPS
# The share of the promised accuracy that this rounding may use up.
_SHARE_FOR_LAG_ROUNDING = 0.1

# The bounds on the times of a response, and on their ratio, that keep the modes within range.
_LEAST_TIME, _GREATEST_TIME = 1e-150, 1e150
_LEAST_SHARE_OF_HORIZON = 1e-100
# Only a step of the grid this many times shorter than the horizon and the delays shortens panels.
_STEP_RATIO = 1e8


class _Input(NamedTuple):
    """The (m, N) samples `u` at times `elapsed` from the start, with their `spacing` if even."""

    elapsed: Real
    spacing: float | None
    u: Real
    linear: bool

    @property
    def horizon(self) -> float:
        """The time from the first sample to the last."""
        return float(self.elapsed[-1])


class _Response(NamedTuple):
    """(N, p) `values`, and their estimated relative error."""

    values: Real
    error: float


class _Trial(NamedTuple):
    """The (N, p) `values` at one tolerance, and the size that each output's error is relative to.

    `rounding` is the relative error of the convolutions, which no tolerance changes.
    """

    values: Real
    sizes: Real
    rounding: float


@without_float_warnings
def forced_response(
    equation: DelayEquation,
    B: Real,
    C: Real,
    *,
    times: Real,
    u: Real,
    linear: bool,
    start: Real,
    past: Real | Sampler,
) -> Real:
    """Return C x as (p, N), from (k, n) initial conditions and a constant or sampled past."""
    check_memory((8.0 * len(C) + 40) * len(times), "the response")
    check_state_count(len(B))
    elapsed = times - times[0]
    if elapsed[-1] == 0 or not C.size:
        return np.repeat(C @ start[:1].T, len(times), axis=1)
    held = _Input(elapsed, spacing=even_step(times), u=u, linear=linear)
    shortest = _shortest_panel(equation, elapsed)
    history = _history(equation, past, held.horizon)
    initial = InitialValueProblem(equation, forcing=B @ u[:, 0], start=start, history=history)
    problem = ResponseProblem(initial, B, C)

    # The errors of a sampled history would be magnified in any basis, and must show.
    triangular = None if callable(past) else problem.in_triangular_basis(u[:, 0], held.horizon)
    values, error = _in_better_basis(problem, triangular, held=held, shortest=shortest)
    values[elapsed == 0] = C @ start[0]
    if not DELAY_RESPONSE.is_met(error):
        warn_accuracy(f"this response may be accurate to only {error:.0e} of its size")
    return np.ascontiguousarray(values.T)


def _shortest_panel(equation: DelayEquation, elapsed: Real) -> float:
    """Return a width so small that nothing asked for depends on what happens within it."""
    horizon = float(elapsed[-1])
    steps = np.diff(elapsed)
    least_step = float(steps.min(where=steps > 0, initial=horizon))
    least_time = _LEAST_SHARE_OF_HORIZON * horizon
    is_in_range = least_step > max(least_time, _LEAST_TIME) and horizon < _GREATEST_TIME
    if not is_in_range:
        raise ValueError(f"times from {least_step:.3g} to {horizon:.3g} span too many decades")
    least_delay = max(equation.delays[1:].min(initial=horizon), least_time)
    return SHORTEST_PANEL * min(horizon, least_delay, _STEP_RATIO * least_step)


def _history(equation: DelayEquation, past: Real | Sampler, horizon: float) -> History:
    """Return a constant or a sampled past as panels."""
    if not callable(past):
        return _constant_history(equation, past, horizon)
    if len(equation.delays) > 1:
        return fit_history(past, equation.delays[1:], horizon)
    # Without a delay, nothing reads the past.
    return _constant_history(equation, np.zeros(len(equation.order)), horizon)


def _constant_history(equation: DelayEquation, state: Real, horizon: float) -> History:
    return History.constant(state, duration=max(float(equation.delays[-1]), horizon))


def _in_better_basis(
    problem: ResponseProblem, triangular: ResponseProblem | None, *, held: _Input, shortest: float
) -> _Response:
    """Solve the `triangular` form of a problem if it has one, and the given form if that fails."""

    def as_given() -> _Response:
        return _converge(problem, held, shortest=shortest, share_of_terms=_SHARE_OF_TERMS)

    if triangular is None:
        return as_given()
    try:
        # An output may cancel in the new basis alone, so its terms there must not count.
        response = _converge(triangular, held, shortest=shortest, share_of_terms=0.0)
    except AccuracyError:
        return as_given()
    if DELAY_RESPONSE.is_met(response.error):
        return response
    try:
        return min(response, as_given(), key=lambda each: each.error)
    except AccuracyError:
        return response


def _converge(
    problem: ResponseProblem, held: _Input, *, shortest: float, share_of_terms: float
) -> _Response:
    """Tighten the tolerance until two responses agree.

    The error of an output is relative to its peak, or to `share_of_terms` of its terms if larger.
    """
    problem = problem.downstream_first()
    longest = longest_panel(problem.initial.equation, held.horizon, shortest)

    def solve(problem: ResponseProblem, tolerance: float) -> _Trial:
        widest = longest_at_tolerance(longest, tolerance)
        limits = Limits(held.horizon, tolerance, shortest=shortest, longest=widest)
        return _solve(problem, held, limits=limits, share_of_terms=share_of_terms)

    trial = solve(problem, _TOLERANCES[0])
    error = math.inf
    for tolerance in _TOLERANCES[1:]:
        coarse = trial.values
        trial = solve(problem, tolerance)
        error = float((np.abs(trial.values - coarse) / trial.sizes).max())
        if DELAY_RESPONSE.is_met(error):
            break
    is_unstable = longest < math.inf
    if is_unstable:
        # An unstable mode amplifies rounding errors, and two meshes may make the same ones.
        try:
            amplified = solve(problem.rounding_errors(), ROUGH_TOLERANCE).values
            error = max(error, float((np.abs(amplified) / trial.sizes).max()))
        except DivergenceError:
            error = math.inf
    if DELAY_RESPONSE.is_useless(error):
        raise AccuracyError(
            f"the response could not be computed: its error may be {error:.0e} of its size. The "
            "system may have an unstable mode that is barely excited."
        )
    return _Response(trial.values, max(error, min(trial.rounding, 1.0)))


def _solve(
    problem: ResponseProblem, held: _Input, *, limits: Limits, share_of_terms: float
) -> _Trial:
    """Add up the responses to the first value of the input and to each input's changes."""
    C = problem.C
    initial = march(problem.initial, C, limits)
    values = np.asfortranarray(initial.means(held.elapsed, width=0.0))
    values[held.elapsed == 0] = C @ problem.initial.start[0]
    term_sizes = initial.sizes[-1]
    rounding = np.zeros(len(C))
    for column, samples in zip(problem.B.T, held.u, strict=True):
        has_changed = samples != samples[0]
        if not (column.any() and has_changed.any()):
            continue
        first_change = held.elapsed[np.argmax(has_changed) - 1]
        step = _step_response(problem, column, limits=limits, switched_on=first_change)
        values += _convolve(step, samples, held)
        term_sizes = term_sizes + _SHARE_OF_INPUT_RANGE * step.sizes[-1] * np.ptp(samples)
        # Both tolerances round alike where the changes of an input cancel one another.
        rounding += _CONVOLUTION_ROUNDING * _largest_means(step) * np.linalg.norm(np.diff(samples))
    if not np.isfinite(values).all():
        raise DivergenceError("the response overflows double precision; rescale it")

    sampled_peaks = np.abs(values).max(axis=0)
    peaks = np.maximum(sampled_peaks, _largest_means(initial))
    return _Trial(
        values,
        sizes=np.maximum(peaks, share_of_terms * term_sizes) + _TINY,
        rounding=float((rounding / sampled_peaks).max(where=sampled_peaks > 0, initial=0.0)),
    )


def _largest_means(function: Piecewise) -> Real:
    """Return the largest size of each row's mean over a panel."""
    return np.asarray(np.abs(function.panels[:, :, 0]).max(axis=0))


def _step_response(
    problem: ResponseProblem, column: Real, *, limits: Limits, switched_on: float
) -> Piecewise:
    """Return the step response of a column of B, from a time `switched_on` to the horizon.

    It goes no further, since it might overflow there although the response does not.
    """
    equation = problem.initial.equation
    rest = 0 * problem.initial.start
    history = _constant_history(equation, rest[0], limits.horizon)
    from_rest = InitialValueProblem(equation, forcing=column, start=rest, history=history)
    span = limits.horizon * (1 + 2 * _LAG_ROUNDING) - switched_on
    return march(from_rest, problem.C, limits._replace(horizon=span))


def _convolve(step: Piecewise, samples: Real, held: _Input) -> Real:
    """Return the (N, p) response to the changes of one input."""
    spacing = held.spacing
    if spacing is not None and (held.linear or _tolerates_even_lags(step, spacing, held.horizon)):
        return convolve_evenly(step, spacing, u=samples, linear=held.linear)
    return multipole.convolve(step, held.elapsed, u=samples, linear=held.linear)


def _tolerates_even_lags(step: Piecewise, spacing: float, horizon: float) -> bool:
    """Tell whether the lags of an even grid may be taken as exact multiples of its spacing.

    They may not if the step response changes sharply within the rounding of one of them.
    """
    lags_at_knots = np.unique(np.round(step.knots / spacing).clip(1)) * spacing
    rounding = _LAG_ROUNDING * horizon
    after = step.means(lags_at_knots, 0.0, -rounding)
    before = step.means(lags_at_knots, 0.0, rounding)
    allowed = _SHARE_FOR_LAG_ROUNDING * DELAY_RESPONSE.promised * step.sizes[-1]
    return bool((np.abs(after - before) <= allowed).all())
