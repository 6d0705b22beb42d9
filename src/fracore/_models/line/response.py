"""The response of a terminated line to a source, as the integral of ``S(t - τ) de(τ)``.

S is the step response. For a source that varies it is first resolved into panels.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.line import products, waves
from fracore._models.line.equations import Terminated
from fracore._models.line.panels import TOLERANCE, Signal, resolve
from fracore._models.line.source import Source
from fracore._models.line.steps import EDGE, Steps, places_together
from fracore._models.line.worst_point import describe_worst_point
from fracore._numerics import multipole
from fracore._numerics.accuracy import LINE_RESPONSE
from fracore._numerics.even_convolution import convolve_evenly
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import Piecewise

_SAMPLES_TOGETHER = 200_000


def _step(steps: Steps, t: Real, height: float) -> tuple[Real, Real]:
    """Return the (rows, N) response to a step at 0, and its errors."""
    values, errors = np.zeros((2, 2 * len(steps.x), len(t)))
    if height:
        values[:, t == 0] = steps.ends.at_once(steps.x).reshape(-1, 1)
        values[:, t > 0], errors[:, t > 0] = steps(t[t > 0])
    return height * values, np.abs(height * errors)


def _constant(e: Real, steps: Steps, t: Real) -> tuple[Real, Real]:
    return _step(steps, t, float(e))


def _step_panels(steps: Steps, t: Real) -> Piecewise:
    """Resolve the step response up to the last time.

    If it comes from a Fourier series its signed errors follow as further rows, since what they do
    to a response depends on the source: near a front they are large, and they oscillate.
    """
    horizon, ends = float(t[-1]), steps.ends
    gaps = np.diff(t, prepend=0.0)
    # The current may start like 1 / sqrt(t), and the first panel must hold next to no charge.
    bounded = np.isfinite(ends.at_once(np.zeros(1))).all()
    shortest = float(gaps[gaps > 0].min()) * (1e-12 if bounded else 1e-24)
    if ends.line.has_fronts:
        inner = waves.fronts(ends, steps.x[0], horizon)
    else:
        inner = EDGE * np.exp2(np.arange(math.floor(math.log2(shortest)), math.log2(horizon) + 1))

    def sample(lags: Real) -> tuple[Real, Real]:
        (values, errors), allowed = steps(lags), TOLERANCE * steps.level(lags)
        if not steps.vertical:
            return values, allowed + 4 * errors
        allowed += TOLERANCE * np.abs(values)
        return np.vstack([values, errors]), np.vstack([4 * allowed, 40 * allowed])

    knots = np.unique(np.append(inner[inner < horizon], [0.0, horizon]))
    panels = resolve(sample, knots, shortest, "the step response of the line")
    levels = np.tile(steps.level(panels.knots[1:]).T, 1 + steps.vertical)
    return replace(panels, sizes=np.maximum(panels.sizes, levels)).piecewise()


def _split(steps: Steps, t: Real, sums: Real, size: float) -> tuple[Real, Real]:
    """Return the values and errors in a convolution of the panels with a source of some size."""
    if steps.vertical:
        return sums[: len(sums) // 2], np.abs(sums[len(sums) // 2 :])
    errors = np.zeros_like(sums)
    errors[:, -1:] = _step(steps, t[-1:], size)[1]
    return sums, errors


def _from_samples(e: Real, steps: Steps, t: Real) -> tuple[Real, Real]:
    values, errors = _step(steps, t, e[0])
    if t[-1] > 0 and (e != e[0]).any():
        step, spacing = _step_panels(steps, t), even_step(t)
        if spacing is None:
            sums = multipole.convolve(step, t, e, True)
        else:
            sums = convolve_evenly(step, spacing, e, True)
        added, error = _split(steps, t, sums.T, float(np.ptp(e)))
        values, errors = values + added, errors + error
    # So far these are limits from the left, but for the start.
    values[:, t == 0] = 0
    jumps = e - np.where(t > 0, e[np.searchsorted(t, t)], 0.0)
    values[:, jumps != 0] += steps.ends.at_once(steps.x).reshape(-1, 1) * jumps[jumps != 0]
    return values, errors


def _from_function(source: Source, steps: Steps, t: Real) -> tuple[Real, Real]:
    step = _step_panels(steps, t)
    values, errors = _split(steps, t, products.convolve(step, source.slope, t), source.size)
    # A source that is briefly huge leaves its rounding behind.
    errors[:, -1] += 0.1 * TOLERANCE * source.size * step.sizes[-1, : len(errors)]
    values[:, t == 0] = 0
    for time, height in source.jumps.T:
        later = slice(np.searchsorted(t, time), None)
        added, error = _step(steps, t[later] - time, height)
        values[:, later] += added
        errors[:, later] += error
    return values, errors


def _check_posed(ends: Terminated) -> None:
    line = ends.line
    if not (line.R or line.L):
        raise ValueError("with R = L = 0 the line is one node; give it an R or an L")
    if line.degree > 1 and not ends.is_matched:
        raise DivergenceError(
            f"a line with space_order {line.alpha:g} and time_order {line.beta:g} has no response "
            "between two ends: its modes grow without limit on their rate, the faster the finer "
            f"they are. It needs a space_order of at least {line.degree * line.alpha:g}"
            + (", or else R C = G L and the load sqrt(L / C)." if line.L and line.C else ".")
        )


@without_float_warnings
def respond(ends: Terminated, x: Real, t: Real, source: Real | Signal) -> Real:
    """Return the (2, Nx, Nt) voltage and current, for a constant, samples or a function."""
    _check_posed(ends)
    check_memory(8.0 * len(x) * len(t), "the response")
    method: Callable[[Steps, Real], tuple[Real, Real]]
    if callable(source) and t[-1] == 0:
        source = source(t[:1]).reshape(())
    if callable(source):
        method = partial(_from_function, Source.from_function(source, t))
        volts = float(np.abs(source(t[t > 0])).max())
    else:
        method = partial(_from_samples, source) if source.ndim else partial(_constant, source)
        volts = float(np.abs(source).max())

    found = np.empty((2, 2, len(x), len(t)))
    together = min(places_together(ends), 1 + _SAMPLES_TOGETHER // len(t))
    for start in range(0, len(x), together):
        steps = Steps(ends, x[start : start + together])
        found[:, :, start : start + together] = np.reshape(method(steps, t), (2, 2, -1, len(t)))
    values, errors = found
    if np.isnan(values).any() or np.isinf(values[:, x > 0]).any() or np.isinf(values[0]).any():
        raise DivergenceError("the response is beyond the range of double precision")

    sizes = np.abs(values).max(axis=(1, 2), where=np.isfinite(values), initial=0.0)
    if t[-1] > 0:
        levels = Steps(ends, np.zeros(1)).level(t[t > 0][[0, -1]]).max(axis=1)
        sizes = np.maximum(sizes, volts * np.array([1.0, levels[1]]))
    doubts = np.nan_to_num(errors / sizes[:, None, None]).max(axis=0)
    promised = LINE_RESPONSE.promised
    if (count := np.count_nonzero(doubts > promised)) > 0:
        warn_accuracy(
            f"{count} of {doubts.size} points of this response may miss the accuracy of "
            f"{promised:g}. {describe_worst_point(x, t, doubts)}"
        )
    return np.asarray(values)
