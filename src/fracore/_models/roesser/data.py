"""Data given as functions: their coefficients, on meshes that are refined to resolve them."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real
from fracore._models.roesser.axis import Axis, evaluate
from fracore._models.roesser.derivative import SIZE
from fracore._models.roesser.mesh import Mesh, work

Field = Callable[[Real, Real], Real]
"""Takes N1 and N2 times from the start and returns (N1, N2) values; a constant axis may be 1."""

CHECK_SIZE = 15
"""The polynomials on a panel in the solution that checks the real one."""
AIM = 5e-10
_ROUNDS, _PROBES = 60, 33
_PATIENCE = 6  # the panels searched in vain for each break that is found


def project(axes: tuple[Axis, Axis], field: Field) -> Real:
    """Return the matrix of coefficients of a field."""
    check_memory(6.0 * len(axes[0].nodes) * len(axes[1].nodes), "the data")
    return axes[0].project(axes[1].project(field(axes[0].nodes, axes[1].nodes).T).T)


def tails(axis: Axis, X: Real) -> Real:
    """Return the (..., panels, R) size of the last coefficients along the second-to-last axis."""
    last = axis.series(X)[..., CHECK_SIZE:, :]
    return np.asarray(np.abs(last).max(axis=-2) * np.sqrt(2 * SIZE))


def _find_break(line: Callable[[Real], Real], low: float, high: float) -> tuple[float, bool] | None:
    """Return the first double after a jump or a corner in an interval, and whether it is a jump."""
    width, noise = high - low, 0.0
    for _ in range(40):
        t = np.unique(np.linspace(low, high, _PROBES))
        values = line(t)
        if len(t) < _PROBES:
            return (float(t[1 + np.argmax(np.abs(np.diff(values)))]), True) if len(t) > 1 else None
        bends = np.abs(np.diff(values, 2))
        slope = np.median(np.abs(np.diff(values))) / (t[1] - t[0])
        noise = max(noise, 32 * EPS * np.abs(values).max())
        if bends.max() <= noise + 32 * EPS * high * slope:
            # A smooth function flattens out on a far wider interval than a corner does.
            return (float(low + high) / 2, False) if high - low < 1e-8 * width else None
        k = int(np.argmax(bends))
        low, high = t[max(k - 1, 0)], t[min(k + 3, _PROBES - 1)]
    return None


def _line(field: Field, other: float, t: Real) -> Real:
    return field(t, np.array([other]))[:, 0]


def _refine(mesh: Mesh, across: Real, field: Field, errors: Real) -> None:
    """Put breaks into the panels whose (panels, lines) errors are too large, or else split them."""
    rough = errors.max(axis=1) > AIM
    found: list[tuple[float, bool]] = []
    for tried, k in enumerate(np.flatnonzero(rough)):
        if tried > _PATIENCE * (1 + len(found)):
            break
        other, (low, high) = across[np.argmax(errors[k])], mesh.edges[k : k + 2]
        if not (first := _find_break(partial(_line, field, other), low, high)):
            continue
        # A break that moves from line to line is of no use to the mesh.
        others = np.clip(other + across.max() * np.array([-1e-6, 1e-6]), 0, across.max())
        again = (_find_break(partial(_line, field, t), low, high) for t in others)
        moves = [abs(second[0] - first[0]) for second in again if second]
        new = np.abs(np.array(mesh.breaks) - first[0]).min() > 1e-8 * (high - low)
        if new and max(moves, default=np.inf) <= 1e-9 * (high - low):
            found.append(first)
            rough[k] = False
    mesh.split(rough)
    for place, jump in found:
        mesh.add_break(place, jump)
    mesh.balance()


def _sweep(meshes: tuple[Mesh, Mesh], field: Field, grid: tuple[Real, Real], given: Real) -> float:
    """Return the error of a field on the meshes, and refine them if it is too large."""
    axes = meshes[0].axis(), meshes[1].axis()
    values = field(axes[0].nodes, axes[1].nodes)
    size, worst = max(np.abs(values).max(), np.abs(given).max(), 1e-300), 0.0
    for k, turned in enumerate((values, values.T)):
        if len(turned) > 1 and axes[k].panels:
            errors = tails(axes[k], axes[k].project(turned)) * (meshes[k].weights()[:, None] / size)
            worst = max(worst, float(errors.max()))
            turn = (lambda t, other: field(other, t).T) if k else field
            if errors.max() > AIM:
                _refine(meshes[k], axes[1 - k].nodes, turn, errors)
    if worst > AIM:
        return worst
    # A pulse between the nodes is found if it covers a point of the caller's grid.
    t1, t2 = (t if length > 1 else t[:1] for t, length in zip(grid, given.shape, strict=True))
    X = axes[0].project(axes[1].project(values.T).T)
    misses = np.abs(evaluate(axes, X, t1, t2, np.empty(given.shape)) - given) / size
    if misses.max() <= 5 * AIM:
        return worst
    for mesh, t, k in zip(
        meshes, (t1, t2), np.unravel_index(misses.argmax(), misses.shape), strict=True
    ):
        if t[k] > 0:
            mesh.add_edge(float(t[k]))
            mesh.balance()
    return float(misses.max())


def resolve(
    meshes: tuple[Mesh, Mesh], field: Field, grid: tuple[Real, Real], given: Real, states: int
) -> float:
    """Refine the meshes for a field with `given` values on a grid, and return its error."""
    error = spent = 0.0
    for _ in range(_ROUNDS if given.size > 1 else 0):
        before = copy.deepcopy(meshes)
        error = _sweep(meshes, field, grid, given)
        spent += (cost := work(meshes, states))
        if cost > 1 or spent > 3:
            for mesh, old in zip(meshes, before, strict=True):
                vars(mesh).update(vars(old))
            break
        if all(
            np.array_equal(mesh.edges, old.edges) and mesh.breaks == old.breaks
            for mesh, old in zip(meshes, before, strict=True)
        ):
            break
    return error


def resolve_starts(
    meshes: tuple[Mesh, Mesh], field: Field, grid: tuple[Real, Real], given: Real
) -> float:
    """Find how near 0 a field is its Taylor polynomial, and return the error of its derivatives."""
    worst = 0.0
    for k, mesh in enumerate(meshes):
        if not (mesh.depth and grid[k][0] == 0):
            continue
        across, found, size = meshes[1 - k].axis().nodes, [], np.abs(given).max() + 1e-300
        for reach in mesh.reach * 0.25 ** np.arange(_ROUNDS):
            axis = Axis(np.array([0, reach]), 1.0, 0, reach, np.zeros(0))
            values = field(across, axis.nodes).T if k else field(axis.nodes, across)
            size = max(size, np.abs(values).max())
            gain = (SIZE**2 * mesh.first / reach) ** (mesh.depth * mesh.order)
            found.append((tails(axis, axis.project(values)).max() * gain / size, reach))
            if found[-1][0] < AIM / 10:
                break
        error, mesh.reach = min(found)
        # The first two nodes are 0 and just after it, so a jump between them is in no tail.
        worst = max(worst, float(error), float(np.ptp(values[:2], axis=0).max() / size))
    return worst
