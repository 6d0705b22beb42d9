"""The response of a terminated line to a source e, as Duhamel's integral of ``S(t - τ) de(τ)``.

S is the step response. For a source that varies it is first resolved into panels. The functions
for each kind of source return (rows, N) values and their errors, with the rows of `StepResponse`.
The free response to the initial profiles is added last.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.line import convolution, free, waves
from fracore._models.line.equations import Line, TerminatedLine
from fracore._models.line.inversion import WINDOW_END, positions_per_batch
from fracore._models.line.panels import TOLERANCE, Data, resolve
from fracore._models.line.profiles import Profile, Profiles
from fracore._models.line.source import Source
from fracore._models.line.steps import StepResponse
from fracore._models.line.worst_point import describe_worst_point
from fracore._numerics import multipole
from fracore._numerics.accuracy import LINE_RESPONSE
from fracore._numerics.even_convolution import convolve_evenly
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import Piecewise

# Positions are taken in batches of about this many points.
_POINTS_IN_A_BATCH = 200_000
# The narrowest panel of S, as a share of the shortest step of the times. An unbounded current may
# start like 1 / sqrt(t), and its first panel must hold next to no charge.
_LEAST_WIDTH = 1e-12
_LEAST_WIDTH_IF_UNBOUNDED = 1e-24
# A fit of S may miss by this many times the errors of its values, and a fit of those errors by this
# many times the tolerance.
_VALUE_SLACK = 4
_ERROR_SLACK = 40
# A source that is briefly huge leaves this share of its size behind, as rounding.
_SOURCE_ROUNDING = 0.1 * TOLERANCE

_PROFILE_NAMES = "initial_voltage", "initial_current"


class _Driven(NamedTuple):
    """The (2, Nx, Nt) response to a source, its largest `volts`, and its value at each time 0."""

    values: Real
    errors: Real
    volts: float
    volts_at_start: Real


def _from_step(step: StepResponse, t: Real, *, height: float) -> tuple[Real, Real]:
    values, errors = np.zeros((2, 2 * len(step.x), len(t)))
    if height:
        values[:, t == 0] = step.initial_values()
        values[:, t > 0], errors[:, t > 0] = step(t[t > 0])
    return height * values, np.abs(height * errors)


def _step_panels(step: StepResponse, t: Real) -> Piecewise:
    """Resolve the step response up to the last time.

    If it comes from a Fourier series its signed errors follow as further rows, since what they do
    to a response depends on the source: near a front they are large, and they oscillate.
    """
    terminated = step.terminated
    horizon = float(t[-1])
    gaps = np.diff(t, prepend=0.0)
    is_bounded = np.isfinite(terminated.initial_values(np.zeros(1))).all()
    least_share = _LEAST_WIDTH if is_bounded else _LEAST_WIDTH_IF_UNBOUNDED
    least_width = float(gaps[gaps > 0].min()) * least_share
    if terminated.line.has_fronts:
        inner = waves.front_times(terminated, step.x[0], horizon)
    else:
        octaves = np.arange(math.floor(math.log2(least_width)), math.log2(horizon) + 1)
        inner = WINDOW_END * np.exp2(octaves)
    knots = np.unique(np.append(inner[inner < horizon], [0.0, horizon]))

    def sample(lags: Real) -> tuple[Real, Real]:
        values, errors = step(lags)
        allowed = TOLERANCE * step.scales(lags)
        if not step.uses_fourier_series:
            return values, allowed + _VALUE_SLACK * errors
        allowed += TOLERANCE * np.abs(values)
        misfits = [_VALUE_SLACK * allowed, _ERROR_SLACK * allowed]
        return np.vstack([values, errors]), np.vstack(misfits)

    panels = resolve(sample, knots, least_width=least_width, name="the step response of the line")
    scales = np.tile(step.scales(panels.knots[1:]).T, 2 if step.uses_fourier_series else 1)
    return replace(panels, sizes=np.maximum(panels.sizes, scales)).piecewise()


def _with_errors(sums: Real, step: StepResponse, t: Real, *, size: float) -> tuple[Real, Real]:
    """Return the values and errors in a convolution of the panels with a source of some size."""
    if step.uses_fourier_series:
        rows = len(sums) // 2
        return sums[:rows], np.abs(sums[rows:])
    errors = np.zeros_like(sums)
    errors[:, -1:] = _from_step(step, t[-1:], height=size)[1]
    return sums, errors


def _from_samples(step: StepResponse, t: Real, *, e: Real) -> tuple[Real, Real]:
    values, errors = _from_step(step, t, height=e[0])
    if t[-1] > 0 and (e != e[0]).any():
        panels = _step_panels(step, t)
        spacing = even_step(t)
        if spacing is None:
            sums = multipole.convolve(panels, t, e, linear=True)
        else:
            sums = convolve_evenly(panels, spacing, e, linear=True)
        added, added_errors = _with_errors(sums.T, step, t, size=float(np.ptp(e)))
        values, errors = values + added, errors + added_errors
    # Make all values limits from the left, and then add the instant effect of each jump.
    values[:, t == 0] = 0
    left_limits = np.where(t > 0, e[np.searchsorted(t, t)], 0.0)
    jumps = e - left_limits
    values[:, jumps != 0] += step.initial_values() * jumps[jumps != 0]
    return values, errors


def _from_function(step: StepResponse, t: Real, *, source: Source) -> tuple[Real, Real]:
    panels = _step_panels(step, t)
    sums = convolution.convolve(panels, source.slope, t)
    values, errors = _with_errors(sums, step, t, size=source.size)
    errors[:, -1] += _SOURCE_ROUNDING * source.size * panels.sizes[-1, : len(errors)]
    values[:, t == 0] = 0
    for time, height in source.jumps.T:
        later = slice(np.searchsorted(t, time), None)
        added, added_errors = _from_step(step, t[later] - time, height=height)
        values[:, later] += added
        errors[:, later] += added_errors
    return values, errors


def _check_well_posed(terminated: TerminatedLine) -> None:
    line = terminated.line
    if not (line.R or line.L):
        raise ValueError("with R = L = 0 the line is one node; give it an R or an L")
    if line.degree > 1 and not terminated.is_matched:
        ending = ", or else R C = G L and the load sqrt(L / C)." if line.has_L_and_C else "."
        raise DivergenceError(
            f"a line with space_order {line.alpha:g} and time_order {line.beta:g} has no response "
            "between two ends: its modes grow without limit on their rate, the faster the finer "
            f"they are. It needs a space_order of at least {line.degree * line.alpha:g}{ending}"
        )


def _check_range(values: Real, x: Real) -> None:
    """Refuse values that are not finite. Only the current at the source may be infinite."""
    voltage, current = values
    has_infinity = np.isinf(voltage).any() or np.isinf(current[x > 0]).any()
    if has_infinity or np.isnan(values).any():
        raise DivergenceError("the response is beyond the range of double precision")


def _sizes(terminated: TerminatedLine, t: Real, values: Real, *, volts: float) -> Real:
    """Return the voltage and the current to judge errors by, for a source of so many volts."""
    sizes: Real = np.abs(values).max(axis=(1, 2), where=np.isfinite(values), initial=0.0)
    if t[-1] == 0:
        return sizes
    first_and_last = t[t > 0][[0, -1]]
    amperes_per_volt = StepResponse(terminated, np.zeros(1)).scales(first_and_last)[1].max()
    return np.asarray(np.maximum(sizes, volts * np.array([1.0, amperes_per_volt])))


def _warn_if_inaccurate(x: Real, t: Real, relative_errors: Real) -> None:
    promised = LINE_RESPONSE.promised
    count = np.count_nonzero(relative_errors > promised)
    if count:
        warn_accuracy(
            f"{count} of {relative_errors.size} points of this response may miss the accuracy of "
            f"{promised:g}. {describe_worst_point(x, t, relative_errors)}"
        )


def _resolve_profiles(line: Line, x: Real, initial: tuple[Data, Data]) -> Profiles:
    """Resolve the initial voltage and current. One that stores no energy has no effect."""
    voltage, current = (
        Profile.of(data, x, length=line.length, name=name) if storage else Profile.uniform(0.0)
        for data, name, storage in zip(initial, _PROFILE_NAMES, (line.C, line.L), strict=True)
    )
    return voltage, current


def _from_rest(terminated: TerminatedLine, x: Real, t: Real, *, source: Data) -> _Driven:
    """Return the response to a constant, samples or a function."""
    if callable(source) and t[-1] == 0:
        source = source(t[:1]).reshape(())
    solve: Callable[[StepResponse, Real], tuple[Real, Real]]
    if callable(source):
        split = Source.from_function(source, t)
        solve = partial(_from_function, source=split)
        voltages = source(t[t > 0])
        at_start = np.full(len(t), split.start)[t == 0]
    elif source.ndim:
        solve = partial(_from_samples, e=source)
        voltages = source
        at_start = source[t == 0]
    else:
        solve = partial(_from_step, height=float(source))
        voltages = source
        at_start = np.full(len(t), source)[t == 0]

    results = np.empty((2, 2, len(x), len(t)))
    batch_size = min(positions_per_batch(terminated.sector), 1 + _POINTS_IN_A_BATCH // len(t))
    for start in range(0, len(x), batch_size):
        batch = slice(start, start + batch_size)
        step = StepResponse(terminated, x[batch])
        results[:, :, batch] = np.reshape(solve(step, t), (2, 2, -1, len(t)))
    values, errors = results

    return _Driven(values, errors, volts=float(np.abs(voltages).max()), volts_at_start=at_start)


def _with_profiles(
    driven: _Driven, terminated: TerminatedLine, profiles: Profiles, *, x: Real, t: Real
) -> tuple[Real, Real]:
    """Add the free response to the values and errors of the response from rest."""
    values, errors = driven.values.copy(), driven.errors.copy()
    later = t > 0
    added, added_errors = free.free_response(terminated, profiles, x, t[later])
    values[..., later] += added
    errors[..., later] += added_errors
    _check_range(values, x)
    if not later.all():
        # At the start both parts may be infinite where their sum is not, so it is found whole.
        values[..., ~later], errors[..., ~later] = free.values_at_start(
            terminated, profiles, x, volts=driven.volts_at_start
        )
        _check_range(np.where(np.isinf(values), 0.0, values), x)
    return values, errors + free.resolution_errors(terminated, profiles, x, t)


@without_float_warnings
def respond(
    terminated: TerminatedLine, x: Real, t: Real, *, source: Data, initial: tuple[Data, Data]
) -> Real:
    """Return the (2, Nx, Nt) voltage and current, for a source and the two initial profiles."""
    _check_well_posed(terminated)
    check_memory(8.0 * len(x) * len(t), "the response")
    profiles = _resolve_profiles(terminated.line, x, initial)
    at_rest = not any(profile.size for profile in profiles)
    if not at_rest:
        free.check_profiles(terminated, profiles)

    driven = _from_rest(terminated, x, t, source=source)
    _check_range(driven.values, x)
    if at_rest:
        values, errors, least_sizes = driven.values, driven.errors, np.zeros(2)
    else:
        values, errors = _with_profiles(driven, terminated, profiles, x=x, t=t)
        least_sizes = free.least_sizes(terminated, profiles, t)
    sizes = np.maximum(_sizes(terminated, t, values, volts=driven.volts), least_sizes)
    _warn_if_inaccurate(x, t, np.nan_to_num(errors / sizes[:, None, None]).max(axis=0))
    return np.asarray(values)
