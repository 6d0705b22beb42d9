"""The response of a Roesser model on a grid, as the sum of those to each part of its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.roesser import data, samples
from fracore._models.roesser.data import Field
from fracore._models.roesser.mesh import Mesh
from fracore._models.roesser.realization import Model, Realization
from fracore._models.roesser.surface import Surface, find_surface
from fracore._numerics.accuracy import ROESSER_RESPONSE

_BRIEF = 1e-3

Grid = tuple[Real, Real]
Start = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Source:
    """One channel of the data ``[u; b]``: `values` on the grid, times a monomial.

    `values` is (N1, N2), with 1 for an axis along which it is constant. Between the points it
    follows `field`, or else straight lines. `powers` are the k of ``t^k / k!`` on each axis.
    """

    channel: int
    values: Real
    field: Field | None = None
    powers: tuple[int, int] = (0, 0)

    def monomial(self, t1: Real, t2: Real) -> Real:
        """Return the monomial on a grid."""
        first, second = (
            t**k / math.factorial(k) if k else np.ones(1)
            for t, k in zip((t1, t2), self.powers, strict=True)
        )
        return np.outer(first, second)

    def smooth(self, t1: Real, t2: Real) -> Real:
        """Return a function or a constant, with its monomial, at any times."""
        return (self.field(t1, t2) if self.field else self.values) * self.monomial(t1, t2)


def _meshes(model: Realization, grid: Grid, steps: Sequence[float] = (0, 0)) -> tuple[Mesh, Mesh]:
    """Return the first meshes. A convolution needs every lag from its shortest step on."""
    lengths, meshes = (float(grid[0][-1]), float(grid[1][-1])), []
    for k, t in enumerate(grid):
        if steps[k]:
            t = np.array([steps[k], t[-1]])
        rate = model.rate(k, lengths)
        meshes.append(Mesh(t, model.orders[k], model.depths[k], rate, steps[k] > 0))
    return meshes[0], meshes[1]


def _smooth(model: Realization, grid: Grid, sources: list[Source]) -> tuple[Surface, float]:
    """Return the response to functions and constants, and how well the functions are resolved."""
    meshes, roughness = _meshes(model, grid), 0.0
    for source in sources:
        if source.field:
            error = data.resolve(meshes, source.field, grid, source.values, len(model.F))
            roughness = max(roughness, error)
            edge_error = data.resolve_starts(meshes, source.field, grid, source.values)
            if not ROESSER_RESPONSE.is_met(edge_error):
                warn_accuracy(
                    "this model differentiates a function that is not smooth where it starts, so "
                    "the values on that edge may be wrong; the others are not affected"
                )
    if ROESSER_RESPONSE.is_useless(roughness):
        raise AccuracyError(
            "a function among the data cannot be resolved: it oscillates too fast, has many "
            "jumps or corners, or has one along a line that is parallel to neither axis. Pass its "
            "samples as an array instead."
        )
    fields: list[Field] = [source.smooth for source in sources]
    constant = not any(source.field for source in sources)
    return find_surface(model, meshes, fields, early=constant), roughness


def _rounding_of_times(surface: Surface, times: Grid, grid: Grid) -> Real:
    """Return what the outputs lose where times crowd near 0, and count from far before it."""
    errors = np.zeros(len(surface.sizes))
    for k, (t, elapsed) in enumerate(zip(times, grid, strict=True)):
        steps = np.diff(t, prepend=t[0])
        crowded = elapsed[(steps > 0) & (steps < 1e-6 * elapsed) & (np.abs(t) < elapsed / 4)]
        if crowded.size:
            X, axis = surface.coefficients.swapaxes(1, 1 + k), surface.axes[k]
            change = axis.values(X, crowded * (1 + 8 * EPS)) - axis.values(X, crowded)
            change = surface.axes[1 - k].values(change.swapaxes(1, 2), grid[1 - k])
            errors += np.abs(change).max(axis=(1, 2)) / 8
    return errors


def _sampled(model: Realization, times: Grid, source: Source, out: Real) -> tuple[Real, Real]:
    """Add the response to samples, and return its errors and the sizes to judge them by."""
    # Starting where the data do keeps the error of a growing response in proportion to it.
    i, j = (max(int(np.argmax(source.values.any(axis=1 - k))) - 1, 0) for k in (0, 1))
    times, values = (times[0][i:], times[1][j:]), source.values[i:, j:]
    grid, drive = (times[0] - times[0][0], times[1] - times[1][0]), samples.differences(values)
    steps = [np.diff(t[:count]) for t, count in zip(times, drive.shape, strict=True)]
    shortest = [float(each[each > 0].min()) if each.any() else 0.0 for each in steps]
    meshes = _meshes(model, grid, shortest)
    step = find_surface(model, meshes, [source.monomial])
    if step.singular_terms(*grid):
        raise ValueError(
            "this model differentiates its data, and samples have no such derivative; give the "
            "inputs and boundary values as constants or functions"
        )
    out, heights = out[:, i:, j:], np.abs(values)
    height = heights.max()
    rounding = 16 * EPS * (norm(drive.ravel(), check_finite=False) / height)
    errors = (step.errors + rounding * step.sizes) * height
    sizes = step.sizes * height * _timely_share(step, times, heights)
    if not _is_brief(heights, times):
        samples.convolve(step.axes, step.coefficients, times, drive, out)
        return errors, sizes

    def response(surface: Surface, drive: Real) -> Real:
        check_memory(4.0 * out.size, "the response")
        y = np.zeros(out.shape)
        samples.convolve(surface.axes, surface.coefficients, times, drive, y)
        return y

    # The response to a brief pulse is a small difference of large step responses. It is judged by
    # its own size, and its error is measured against a solution on other panels.
    out += (y := response(step, drive))
    own = np.maximum(_largest(y), _largest(response(step, samples.differences(heights))))
    own += np.abs(model.direct[:, 0]) * height
    accurate = step.errors <= ROESSER_RESPONSE.promised * step.sizes
    sound = accurate & (_largest(step.coefficients) > 0.5 * step.sizes)
    faint = sound & (own < _BRIEF * height * step.sizes)
    if faint.any():
        meshes = _meshes(model, (1.03 * grid[0], 1.03 * grid[1]), shortest)
        y -= response(find_surface(model, meshes, [source.monomial]), drive)
        errors[faint], sizes[faint] = 2 * _largest(y)[faint], own[faint]
    return errors, sizes


def _largest(planes: Real) -> Real:
    return np.asarray(np.abs(planes).max(axis=(1, 2)))


def _is_brief(heights: Real, times: Grid) -> bool:
    """Tell whether the mean of some magnitudes over the rectangle is far below the largest."""
    mean = heights
    for t in times:
        if len(mean) > 1 and t[-1] > t[0]:
            mean = np.convolve(np.diff(t) / (t[-1] - t[0]), [0.5, 0.5]) @ mean
        else:
            mean = mean.max(axis=0)
    return bool(mean < _BRIEF * heights.max())


def _timely_share(step: Surface, times: Grid, heights: Real) -> Real:
    """Return 1, or less where data come so late that the step response overstates their effect."""
    lags = []
    for k, t in ((1, times[1]), (0, times[0])):
        starts = np.arange(0, heights.shape[k], math.ceil(heights.shape[k] / 100))
        heights = np.maximum.reduceat(heights, starts, k)
        lags.append(t[-1] - t[np.maximum(starts[::-1] - 1, 0)])
    S = np.empty((len(step.sizes), *heights.shape))
    step.values(lags[1], lags[0], S)
    so_far = np.maximum.accumulate(np.maximum.accumulate(np.abs(S), 1), 2)
    timely = (so_far * (heights[::-1, ::-1] / heights.max())).max(axis=(1, 2))
    return np.asarray(np.minimum((100 * timely + 1e-300) / (so_far[:, -1, -1] + 1e-300), 1))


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
def respond(model: Model, times: Grid, start: Start, sources: list[Source], out: Real) -> None:
    """Write the (p, N1, N2) outputs. With functions or samples, `start` is the first times."""
    grid = times[0] - start[0], times[1] - start[1]
    sources = [source for source in sources if source.field or source.values.any()]
    smooth = [source for source in sources if source.field or source.values.size == 1]
    errors, sizes = np.zeros(len(out)), np.full(len(out), 1e-300)
    if smooth and len(out):
        realized = model.realize([source.channel for source in smooth])
        surface, roughness = _smooth(realized, grid, smooth)
        surface.values(*grid, out)
        errors, sizes = surface.errors + roughness * surface.sizes, surface.sizes
        if any(source.field for source in smooth):
            errors += _rounding_of_times(surface, times, grid)
    else:
        out[...] = 0
    for source in sources:
        gains = model.direct[:, source.channel]
        for row in np.flatnonzero(gains):
            out[row] += gains[row] * source.values * source.monomial(*grid)
    for source in sources:
        if source not in smooth and len(out):
            error, size = _sampled(model.realize([source.channel]), times, source, out)
            errors, sizes = errors + error, sizes + size
    if not math.isfinite(sizes.sum()) or (len(smooth) < len(sources) and np.isnan(out).any()):
        raise DivergenceError("the response overflows double precision on this rectangle")
    _require_accuracy(errors, sizes)
