"""Data given as functions: their coefficients, on meshes that are refined to resolve them."""

import copy
from functools import partial

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.roesser.axis import TINY, Axes, Axis, Grid, evaluate
from fracore._models.roesser.breakpoints import Breakpoint, find_breakpoint
from fracore._models.roesser.derivative import SIZE
from fracore._models.roesser.mesh import Mesh, Meshes, WorkBudget
from fracore._models.roesser.source import Field

CHECK_SIZE = 15
"""The polynomials on a panel in the check solution. The coefficients beyond are the tail."""
TOLERANCE = 5e-10
"""The relative error that refinement aims for: half of what a response promises."""

_MOST_ROUNDS = 60
# How far the fit may be from the values on the caller's grid, and the aim for derivatives at 0.
_GRID_TOLERANCE = 5 * TOLERANCE
_TAYLOR_TOLERANCE = TOLERANCE / 10
# The factor by which each trial shortens the span of a Taylor polynomial.
_TAYLOR_SHRINKAGE = 0.25
# The panels that may be searched in vain for each breakpoint that is found.
_SEARCHES_PER_BREAKPOINT = 6
# A breakpoint is sought again on lines that are offset by this share of the other axis.
_LINE_OFFSET = 1e-6
# As shares of its panel: how far it may move between those lines, and how far it must be from the
# known breakpoints.
_LARGEST_DRIFT = 1e-9
_LEAST_SEPARATION = 1e-8


def _project_values(axes: Axes, values: Real) -> Real:
    return axes[0].project(axes[1].project(values.T).T)


def project(axes: Axes, field: Field) -> Real:
    """Return the matrix of coefficients of a field."""
    check_memory(6.0 * len(axes[0].nodes) * len(axes[1].nodes), "the data")
    return _project_values(axes, field(axes[0].nodes, axes[1].nodes))


def tails(axis: Axis, X: Real) -> Real:
    """Return the (..., panels, R) size of the last coefficients along the second-to-last axis."""
    last = axis.series(X)[..., CHECK_SIZE:, :]
    # The square root bounds the orthonormal polynomials.
    return np.asarray(np.abs(last).max(axis=-2) * np.sqrt(2 * SIZE))


def _oriented(field: Field, axis: int) -> Field:
    """Return the field with the variable of one axis first."""
    if axis == 0:
        return field
    return lambda t2, t1: field(t1, t2).T


def _on_line(field: Field, line: float, t: Real) -> Real:
    """Return a field along its first variable, where the second has the value `line`."""
    return field(t, np.array([line]))[:, 0]


def _new_breakpoint(
    mesh: Mesh, field: Field, panel: int, *, line: float, last_line: float
) -> Breakpoint | None:
    """Search a panel along one line, for a breakpoint that the lines beside it have too.

    One that moves from line to line is of no use to the mesh.
    """
    low, high = mesh.edges[panel : panel + 2]
    found = find_breakpoint(partial(_on_line, field, line), low, high)
    if found is None:
        return None
    beside = np.clip(line + last_line * np.array([-_LINE_OFFSET, _LINE_OFFSET]), 0, last_line)
    again = [find_breakpoint(partial(_on_line, field, each), low, high) for each in beside]
    drift = max((abs(each.time - found.time) for each in again if each), default=np.inf)
    separation = np.abs(np.array(mesh.breakpoints) - found.time).min()
    is_fixed = drift <= _LARGEST_DRIFT * (high - low)
    is_new = separation > _LEAST_SEPARATION * (high - low)
    return found if is_fixed and is_new else None


def _refine_mesh(mesh: Mesh, field: Field, *, lines: Real, errors: Real) -> None:
    """Put breakpoints into the panels whose (panels, lines) errors are too large, or split them."""
    rough = errors.max(axis=1) > TOLERANCE
    breakpoints: list[Breakpoint] = []
    for searched, panel in enumerate(np.flatnonzero(rough).tolist()):
        if searched > _SEARCHES_PER_BREAKPOINT * (1 + len(breakpoints)):
            break
        worst_line = lines[np.argmax(errors[panel])]
        found = _new_breakpoint(mesh, field, panel, line=worst_line, last_line=lines.max())
        if found:
            breakpoints.append(found)
            rough[panel] = False
    mesh.split(rough)
    for each in breakpoints:
        mesh.add_breakpoint(each.time, is_jump=each.is_jump)
    mesh.balance()


def _refine_once(meshes: Meshes, field: Field, *, grid: Grid, on_grid: Real) -> float:
    """Return the error of a field on the meshes, and refine them if it is too large."""
    axes = meshes[0].axis(), meshes[1].axis()
    values = field(axes[0].nodes, axes[1].nodes)
    size = max(np.abs(values).max(), np.abs(on_grid).max(), TINY)
    worst = 0.0
    for k, oriented in enumerate((values, values.T)):
        if len(oriented) <= 1 or not axes[k].panels:
            continue
        weights = meshes[k].error_weights()[:, None] / size
        errors = tails(axes[k], axes[k].project(oriented)) * weights
        worst = max(worst, float(errors.max()))
        if errors.max() > TOLERANCE:
            _refine_mesh(meshes[k], _oriented(field, k), lines=axes[1 - k].nodes, errors=errors)
    if worst > TOLERANCE:
        return worst

    # A pulse between the nodes is found if it covers a point of the caller's grid.
    points = grid[0][: on_grid.shape[0]], grid[1][: on_grid.shape[1]]
    fit = evaluate(axes, _project_values(axes, values), points, out=np.empty(on_grid.shape))
    misfits = np.abs(fit - on_grid) / size
    if misfits.max() <= _GRID_TOLERANCE:
        return worst
    worst_point = np.unravel_index(misfits.argmax(), misfits.shape)
    for mesh, t, index in zip(meshes, points, worst_point, strict=True):
        if t[index] > 0:
            mesh.add_edge(float(t[index]))
            mesh.balance()
    return float(misfits.max())


def _same_panels(first: Mesh, second: Mesh) -> bool:
    return np.array_equal(first.edges, second.edges) and first.breakpoints == second.breakpoints


def resolve(meshes: Meshes, field: Field, *, grid: Grid, on_grid: Real, states: int) -> float:
    """Refine the meshes for a field whose values on a grid are known, and return its error."""
    error = 0.0
    if on_grid.size <= 1:
        return error
    budget = WorkBudget(states)
    for _ in range(_MOST_ROUNDS):
        before = copy.deepcopy(meshes)
        error = _refine_once(meshes, field, grid=grid, on_grid=on_grid)
        if not budget.spend(meshes):
            # Go back to the meshes that the error was measured on.
            for mesh, old in zip(meshes, before, strict=True):
                vars(mesh).update(vars(old))
            break
        if all(map(_same_panels, meshes, before)):
            break
    return error


def _choose_taylor_span(mesh: Mesh, field: Field, *, lines: Real, size: float) -> float:
    """Set the span over which a field is differentiated at 0, and return the relative error."""
    trials = []
    for span in mesh.taylor_span * _TAYLOR_SHRINKAGE ** np.arange(_MOST_ROUNDS):
        edges = np.array([0, span])
        panel = Axis(edges, order=1.0, depth=0, taylor_span=span, point_panels=np.zeros(0))
        values = field(panel.nodes, lines)
        size = max(size, np.abs(values).max())
        # By Markov's inequality, a derivative magnifies an error by about SIZE^2 / span.
        gain = (SIZE**2 * mesh.first_time / span) ** (mesh.depth * mesh.order)
        error = tails(panel, panel.project(values)).max() * gain / size
        trials.append((error, span))
        if error < _TAYLOR_TOLERANCE:
            break
    error, mesh.taylor_span = min(trials)
    # The first two nodes are 0 and just after it, so a jump between them is in no tail.
    jump = np.ptp(values[:2], axis=0).max() / size
    return max(0.0, float(error), float(jump))


def resolve_at_zero(meshes: Meshes, field: Field, *, grid: Grid, on_grid: Real) -> float:
    """Find how near 0 a field is its Taylor polynomial, and return the error of its derivatives."""
    worst = 0.0
    for k, mesh in enumerate(meshes):
        if mesh.depth and grid[k][0] == 0:
            lines = meshes[1 - k].axis().nodes
            size = np.abs(on_grid).max() + TINY
            error = _choose_taylor_span(mesh, _oriented(field, k), lines=lines, size=size)
            worst = max(worst, error)
    return worst
