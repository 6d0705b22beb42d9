"""The response to one channel of samples, with an estimate of its error."""

import math

import numpy as np
from scipy.linalg import norm

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real
from fracore._models.roesser.axis import TINY, Grid, running_maximum
from fracore._models.roesser.convolution import add_convolution, mixed_differences
from fracore._models.roesser.realization import Realization
from fracore._models.roesser.refinement import find_surface, initial_meshes
from fracore._models.roesser.source import Source
from fracore._models.roesser.surface import Surface
from fracore._numerics.accuracy import ROESSER_RESPONSE

# The rounding of a convolution, relative to the 2-norm of the differences times the step response.
_CONVOLUTION_ROUNDING = 16 * EPS
# A pulse is brief if its mean is below this share of its height. Its response is faint if that is
# below this share of the response to a step of the same height.
_BRIEF = 1e-3
# An output has not cancelled if its coefficients reach this share of the size it is judged by.
_UNCANCELLED = 0.5
# A rectangle that is larger by this factor has other panels, and so other errors.
_STRETCH = 1.03
# The error of a faint response is taken to be this many times its change on those panels.
_SAFETY = 2
# The effect of late data is bounded on this many blocks along each axis. The size that errors are
# judged by is at most `_LATE_MARGIN` times that bound.
_BLOCKS = 100
_LATE_MARGIN = 100


def _largest(planes: Real) -> Real:
    return np.asarray(np.abs(planes).max(axis=(1, 2)))


def _last_before_data(values: Real, axis: int) -> int:
    """Return the index, along an axis, of the last sample before any that is not zero."""
    first_nonzero = int(np.argmax(values.any(axis=1 - axis)))
    return max(first_nonzero - 1, 0)


def _shortest_step(t: Real) -> float:
    """Return the shortest step that is not a repeated time, or 0 if there is none."""
    steps = np.diff(t)
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def _is_brief(magnitudes: Real, times: Grid) -> bool:
    """Tell whether the mean of some magnitudes over the rectangle is far below the largest."""
    mean = magnitudes
    for t in times:
        if len(mean) > 1 and t[-1] > t[0]:
            trapezoid_weights = np.convolve(np.diff(t) / (t[-1] - t[0]), [0.5, 0.5])
            mean = trapezoid_weights @ mean
        else:
            mean = mean.max(axis=0)
    return bool(mean < _BRIEF * magnitudes.max())


def _in_blocks(magnitudes: Real, t: Real, *, axis: int) -> tuple[Real, Real]:
    """Return the maxima over blocks along an axis, and the times they have to act, last first."""
    count = magnitudes.shape[axis]
    starts = np.arange(0, count, math.ceil(count / _BLOCKS))
    lags = t[-1] - t[np.maximum(starts[::-1] - 1, 0)]
    return np.maximum.reduceat(magnitudes, starts, axis), lags


def _late_data_factor(step: Surface, times: Grid, magnitudes: Real) -> Real:
    """Return 1, or less where data come so late that the step response overstates their effect."""
    blocks, lags2 = _in_blocks(magnitudes, times[1], axis=1)
    blocks, lags1 = _in_blocks(blocks, times[0], axis=0)
    S = np.empty((len(step.sizes), *blocks.shape))
    step.values((lags1, lags2), out=S)
    so_far = running_maximum(np.abs(S))
    effect = (so_far * (blocks[::-1, ::-1] / blocks.max())).max(axis=(1, 2))
    return np.asarray(np.minimum((_LATE_MARGIN * effect + TINY) / (so_far[:, -1, -1] + TINY), 1))


def _convolved(step: Surface, differences: Real, times: Grid) -> Real:
    shape = len(step.sizes), len(times[0]), len(times[1])
    check_memory(4.0 * math.prod(shape), "the response")
    response = np.zeros(shape)
    add_convolution(step, differences, times, out=response)
    return response


def add_sampled_response(
    model: Realization, source: Source, times: Grid, *, out: Real
) -> tuple[Real, Real]:
    """Add the response to samples, and return its errors and the sizes to judge them by."""
    # Starting where the data do keeps the error of a growing response in proportion to it.
    i, j = _last_before_data(source.values, axis=0), _last_before_data(source.values, axis=1)
    times = times[0][i:], times[1][j:]
    values = source.values[i:, j:]
    out = out[:, i:, j:]
    differences = mixed_differences(values)
    elapsed = times[0] - times[0][0], times[1] - times[1][0]
    lags = [_shortest_step(t[:count]) for t, count in zip(times, differences.shape, strict=True)]

    def step_response(grid: Grid) -> Surface:
        return find_surface(model, initial_meshes(model, grid, lags), [source.monomial])

    step = step_response(elapsed)
    if step.singular_terms(elapsed):
        raise ValueError(
            "this model differentiates its data, and samples have no such derivative; give the "
            "inputs and boundary values as constants or functions"
        )
    magnitudes = np.abs(values)
    height = magnitudes.max()
    rounding = _CONVOLUTION_ROUNDING * (norm(differences.ravel(), check_finite=False) / height)
    errors = (step.errors + rounding * step.sizes) * height
    sizes = step.sizes * height * _late_data_factor(step, times, magnitudes)
    if not _is_brief(magnitudes, times):
        add_convolution(step, differences, times, out=out)
        return errors, sizes

    # The response to a brief pulse is a small difference of large step responses. It is judged by
    # its own size, and its error is measured against a solution on other panels.
    response = _convolved(step, differences, times)
    out += response
    rectified = _largest(_convolved(step, mixed_differences(magnitudes), times))
    own_sizes = np.maximum(_largest(response), rectified) + np.abs(model.direct[:, 0]) * height
    accurate = step.errors <= ROESSER_RESPONSE.promised * step.sizes
    uncancelled = _largest(step.coefficients) > _UNCANCELLED * step.sizes
    faint = accurate & uncancelled & (own_sizes < _BRIEF * height * step.sizes)
    if faint.any():
        other_step = step_response((_STRETCH * elapsed[0], _STRETCH * elapsed[1]))
        response -= _convolved(other_step, differences, times)
        errors[faint] = _SAFETY * _largest(response)[faint]
        sizes[faint] = own_sizes[faint]
    return errors, sizes
