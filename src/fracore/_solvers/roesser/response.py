"""The response of a Roesser model on a grid, as the sum of those to each part of its data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from fracore._arrays import EPS, Real, check_memory, unchecked
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._solvers.roesser import data, samples
from fracore._solvers.roesser.data import Field
from fracore._solvers.roesser.mesh import Mesh
from fracore._solvers.roesser.realization import Model, Realization
from fracore._solvers.roesser.surface import Surface, find_surface
from fracore._solvers.roesser.sweep import Sweep

PROMISE, USELESS = 1e-9, 1e-3

Grid = tuple[Real, Real]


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


def _meshes(
    model: Realization, grid: Grid, convolved: tuple[bool, bool] = (False, False)
) -> tuple[Mesh, Mesh]:
    """Return the first meshes. A convolution needs every lag from the shortest step on."""
    lengths, meshes = (float(grid[0][-1]), float(grid[1][-1])), []
    for k, t in enumerate(grid):
        if convolved[k] and t[-1] > 0:
            steps = np.diff(t)
            t = np.array([steps[steps > 0].min(), t[-1]])
        rate = model.rate(k, lengths)
        meshes.append(Mesh(t, model.orders[k], model.depths[k], rate, convolved[k]))
    return meshes[0], meshes[1]


def _smooth(
    model: Realization, grid: Grid, sources: list[Source], method: Sweep
) -> tuple[Surface, float]:
    """Return the response to functions and constants, and how well the functions are resolved."""
    meshes, roughness = _meshes(model, grid), 0.0
    for source in sources:
        if source.field:
            error = data.resolve(meshes, source.field, grid, source.values, len(model.F))
            roughness = max(roughness, error)
            if not data.resolve_starts(meshes, source.field, grid, source.values) <= PROMISE:
                warn_accuracy(
                    "this model differentiates a function that is not smooth where it starts, so "
                    "the values on that edge may be wrong; the others are not affected"
                )
    if roughness > USELESS:
        raise AccuracyError(
            "a function among the data cannot be resolved: it oscillates too fast, has many "
            "jumps or corners, or has one along a line that is parallel to neither axis. Pass its "
            "samples as an array instead."
        )
    fields: list[Field] = [source.smooth for source in sources]
    constant = not any(source.field for source in sources)
    return find_surface(model, meshes, fields, method, early=constant), roughness


def _sampled(
    model: Realization, grid: Grid, source: Source, method: Sweep, out: Real
) -> tuple[Real, Real]:
    """Add the response to samples, and return its errors and the sizes to judge them by."""
    # Starting where the data do keeps the error of a growing response in proportion to it.
    i, j = (max(int(np.argmax(source.values.any(axis=1 - k))) - 1, 0) for k in (0, 1))
    grid, values = (grid[0][i:] - grid[0][i], grid[1][j:] - grid[1][j]), source.values[i:, j:]
    drive = samples.differences(values)
    meshes = _meshes(model, grid, (len(drive) > 1, drive.shape[1] > 1))
    step = find_surface(model, meshes, [source.monomial], method)
    if step.singular_terms(*grid):
        raise ValueError(
            "this model differentiates its data, and samples have no such derivative; give the "
            "inputs and boundary values as constants or functions"
        )
    samples.convolve(step.axes, step.coefficients, grid, drive, out[:, i:, j:])
    heights = np.abs(values)
    height = heights.max()
    errors = step.errors + 16 * EPS * step.sizes * (
        norm(drive.ravel(), check_finite=False) / height
    )
    return errors * height, step.sizes * height * _timely_share(step, grid, heights)


def _timely_share(step: Surface, grid: Grid, heights: Real) -> Real:
    """Return 1, or less where data come so late that the step response overstates their effect."""
    lags = []
    for k, t in ((1, grid[1]), (0, grid[0])):
        starts = np.arange(0, heights.shape[k], math.ceil(heights.shape[k] / 100))
        heights = np.maximum.reduceat(heights, starts, k)
        lags.append(t[-1] - t[np.maximum(starts[::-1] - 1, 0)])
    S = np.empty((len(step.sizes), *heights.shape))
    step.values(lags[1], lags[0], S)
    so_far = np.maximum.accumulate(np.maximum.accumulate(np.abs(S), 1), 2)
    timely = (so_far * (heights[::-1, ::-1] / heights.max())).max(axis=(1, 2))
    return np.asarray(np.minimum((100 * timely + 1e-300) / (so_far[:, -1, -1] + 1e-300), 1))


def _vouch(errors: Real, sizes: Real) -> None:
    error = float(np.max(errors / sizes, initial=0.0))
    if not error <= PROMISE:
        message = (
            f"the estimated error of this response is {error:.0e} of its largest value. The model "
            "may ring or grow too fast for so large a rectangle, have an unstable mode that "
            "rounding feeds, or differentiate its data too often; or a function among the data "
            "may be too rough."
        )
        if not error <= USELESS:
            raise AccuracyError(message)
        warn_accuracy(message)


@unchecked
def respond(model: Model, grid: Grid, sources: list[Source], method: Sweep, out: Real) -> None:
    """Write the (p, N1, N2) outputs, at times that count from the start."""
    sources = [source for source in sources if source.field or source.values.any()]
    smooth = [source for source in sources if source.field or source.values.size == 1]
    errors, sizes = np.zeros(len(out)), np.full(len(out), 1e-300)
    if smooth and len(out):
        realized = model.realize([source.channel for source in smooth])
        surface, roughness = _smooth(realized, grid, smooth, method)
        surface.values(*grid, out)
        errors, sizes = surface.errors + roughness * surface.sizes, surface.sizes
    else:
        out[...] = 0
    for source in sources:
        gains = model.direct[:, source.channel]
        for row in np.flatnonzero(gains):
            out[row] += gains[row] * source.values * source.monomial(*grid)
    for source in sources:
        if source not in smooth and len(out):
            error, size = _sampled(model.realize([source.channel]), grid, source, method, out)
            errors, sizes = errors + error, sizes + size
    if not math.isfinite(sizes.sum()) or (len(smooth) < len(sources) and np.isnan(out).any()):
        raise DivergenceError("the response overflows double precision on this rectangle")
    _vouch(errors, sizes)


def allocate(*shape: int) -> Real:
    """Return room for a response, or refuse one that is too large."""
    check_memory(2.0 * math.prod(shape), "the response")
    return np.empty(shape)
