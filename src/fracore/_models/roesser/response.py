"""The response of a Roesser model on a grid, as the sum of those to each part of its data."""

import math

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._models.roesser import data
from fracore._models.roesser.axis import TINY, Grid
from fracore._models.roesser.mesh import Meshes
from fracore._models.roesser.realization import Model
from fracore._models.roesser.refinement import find_surface, initial_meshes
from fracore._models.roesser.samples import add_sampled_response
from fracore._models.roesser.source import Field, Source
from fracore._models.roesser.surface import Surface
from fracore._models.roesser.trial import overflow_error
from fracore._numerics.accuracy import ROESSER_RESPONSE

# Counting from the start loses digits of a time whose step is below the first of these shares of
# the elapsed time, and whose own size is below the second.
_CROWDED_STEP = 1e-6
_NEAR_ZERO = 0.25
# The effect of one rounding of a time is measured by moving it this many roundings.
_TRIAL_ROUNDINGS = 8


def _resolve_functions(meshes: Meshes, sources: list[Source], *, grid: Grid, states: int) -> float:
    """Refine the meshes for the sources that are functions, and return their relative error."""
    worst = 0.0
    for source in sources:
        if source.field is None:
            continue
        error = data.resolve(meshes, source.field, grid=grid, on_grid=source.values, states=states)
        worst = max(worst, error)
        edge_error = data.resolve_at_zero(meshes, source.field, grid=grid, on_grid=source.values)
        if not ROESSER_RESPONSE.is_met(edge_error):
            warn_accuracy(
                "this model differentiates a function that is not smooth where it starts, so "
                "the values on that edge may be wrong; the others are not affected"
            )
    if ROESSER_RESPONSE.is_useless(worst):
        raise AccuracyError(
            "a function among the data cannot be resolved: it oscillates too fast, has many "
            "jumps or corners, or has one along a line that is parallel to neither axis. Pass its "
            "samples as an array instead."
        )
    return worst


def _time_rounding_errors(surface: Surface, times: Grid, elapsed: Grid) -> Real:
    """Return what the outputs lose where times crowd near 0, and count from far before it."""
    errors = np.zeros(len(surface.sizes))
    for k, t in enumerate(times):
        steps = np.diff(t, prepend=t[0])
        crowded = (steps > 0) & (steps < _CROWDED_STEP * elapsed[k])
        near_zero = np.abs(t) < _NEAR_ZERO * elapsed[k]
        rounded = elapsed[k][crowded & near_zero]
        if not rounded.size:
            continue
        axis, other = surface.axes[k], surface.axes[1 - k]
        X = surface.coefficients.swapaxes(1, 1 + k)
        change = axis.values(X, rounded * (1 + _TRIAL_ROUNDINGS * EPS)) - axis.values(X, rounded)
        change = other.values(change.swapaxes(1, 2), elapsed[1 - k])
        errors += np.abs(change).max(axis=(1, 2)) / _TRIAL_ROUNDINGS
    return errors


def _write_smooth_response(
    model: Model, sources: list[Source], *, times: Grid, elapsed: Grid, out: Real
) -> tuple[Real, Real]:
    """Write the response to functions and constants, and return its errors and its sizes."""
    realization = model.realize([source.channel for source in sources])
    meshes = initial_meshes(realization, elapsed)
    data_error = _resolve_functions(meshes, sources, grid=elapsed, states=len(realization.F))
    has_functions = any(source.field for source in sources)
    fields: list[Field] = [source.at for source in sources]
    surface = find_surface(realization, meshes, fields, follow_growth=not has_functions)
    surface.values(elapsed, out=out)
    errors = surface.errors + data_error * surface.sizes
    if has_functions:
        errors += _time_rounding_errors(surface, times, elapsed)
    return errors, surface.sizes


def _require_accuracy(errors: Real, sizes: Real) -> None:
    error = float(np.max(errors / sizes, initial=0.0))
    ROESSER_RESPONSE.require(
        error,
        warning=f"the estimated error of this response is {error:.0e} of its largest value. The "
        "model may ring or grow too fast for so large a rectangle, have an unstable mode that "
        "rounding feeds, or differentiate its data too often. A function among the data may "
        "be too rough, or a pulse or a step of the grid too brief for the rectangle.",
    )


@without_float_warnings
def respond(
    model: Model, sources: list[Source], times: Grid, *, start: tuple[float, float], out: Real
) -> None:
    """Write the (p, N1, N2) outputs. With functions or samples, `start` is the first times."""
    if not len(out):
        return
    elapsed = times[0] - start[0], times[1] - start[1]
    sources = [source for source in sources if source.field or source.values.any()]
    smooth = [source for source in sources if not source.is_sampled]
    sampled = [source for source in sources if source.is_sampled]

    if smooth:
        errors, sizes = _write_smooth_response(model, smooth, times=times, elapsed=elapsed, out=out)
    else:
        out[...] = 0
        errors, sizes = np.zeros(len(out)), np.full(len(out), TINY)
    for source in sources:
        gains = model.direct[:, source.channel]
        for row in np.flatnonzero(gains):
            out[row] += gains[row] * source.values * source.monomial(*elapsed)
    for source in sampled:
        error, size = add_sampled_response(model.realize([source.channel]), source, times, out=out)
        errors, sizes = errors + error, sizes + size

    convolution_overflowed = bool(sampled) and np.isnan(out).any()
    if convolution_overflowed or not math.isfinite(sizes.sum()):
        raise overflow_error()
    _require_accuracy(errors, sizes)
