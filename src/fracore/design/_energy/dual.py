"""Least energy between bounds, by Newton's method on the dual problem.

For any multiplier λ, the input that minimises ``u' Q u - 2 λ' G u`` at each instant has the least
energy of all that reach the same state. So only λ is sought, and it maximises a concave function
whose gradient is the miss. The rows of G are expected to be about orthonormal.
"""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from fracore._arrays import Real
from fracore._models.curves import CURVE_BASIS, NODES, Curve, along, square_root
from fracore.design._energy.box import Box

Input = TypeVar("Input", covariant=True)

_MOST_STEPS, _MOST_TRIALS = 200, 60
_SOLVED, _CLEAR = 2e-14, 1e-10


@dataclass(frozen=True)
class Point(Generic[Input]):
    """The best input for a multiplier, the state it reaches, and R with ``R' R`` the Jacobian."""

    multiplier: Real
    u: Input
    state: Real
    energy: float
    factor: Real

    def runs_away(self, target: Real, ratio: float) -> bool:
        """Tell whether the multiplier is huge, and the energy still grows as the miss shrinks."""
        size, length = np.linalg.norm(target), np.linalg.norm(self.multiplier)
        gap = max(np.linalg.norm(target - self.state), _SOLVED * size)
        return bool(length > ratio * size > 0 and length * gap > 1e-3 * self.energy)


class Program(Protocol[Input]):
    """A kind of input, and what it does to the final state."""

    @property
    def box(self) -> Box:
        """The weight and the bounds."""

    def respond(self, multiplier: Real) -> Point[Input]:
        """Return the best input for a multiplier."""

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""


def _noise(columns: Real, direction: Real) -> Real:
    return np.asarray(1e-13 * (np.abs(direction) @ np.abs(columns)))


@dataclass(frozen=True)
class Samples:
    """The state ``sum_k weights[k] columns[k] u[k]``, at the cost ``sum_k weights[k] u' Q u``."""

    columns: Real
    weights: Real
    box: Box

    def respond(self, multiplier: Real, run: int = 1) -> Point[Real]:
        """Return the best (N, m) input. Each `run` of samples is known to meet the same bounds."""
        count, n, m = self.columns.shape
        v = along(multiplier, self.columns)
        gains, offsets = self.box.affine(self.box.sides(v[run // 2 :: run]))
        u = (v.reshape(-1, run, m) @ gains + offsets[:, None]).reshape(count, m)
        weighted, free = u * self.weights[:, None], gains.any(axis=(1, 2))
        slopes = self.columns.reshape(-1, run * n, m)[free] @ (gains[free] @ self.box.root)
        return Point(
            multiplier,
            u,
            np.tensordot(self.columns, weighted, ((0, 2), (0, 1))),
            float((weighted * (u @ self.box.Q)).sum()),
            square_root(slopes.reshape(-1, n, m), self.weights[np.repeat(free, run)]),
        )

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""
        v = direction @ self.columns
        return float(self.weights @ self.box.support(v, _noise(self.columns, direction)))


@dataclass(frozen=True)
class Signals:
    """The state ``∫ G u``, at the cost ``∫ u' Q u``, with time counted back from the end.

    G has a constant term and a head so short that no input meets or leaves a bound within it.
    """

    curve: Curve
    box: Box

    def _corners(self, v: Curve) -> Real:
        """Return times that include all at which an input meets or leaves a bound."""
        box, series = self.box, v.series[..., 0]
        one = np.eye(NODES, 1)
        cuts, seen = np.zeros(0), set[bytes]()
        owners, sides = np.arange(len(series)), np.zeros(series[:, 0].shape)
        for _ in range(20 + 4 * len(box.Q)):
            gains, offsets = box.affine(sides)
            u = series[owners] @ gains + one * offsets[:, None]
            # A free input is watched for its bounds, and a held one for its pull on them.
            free, pull = (sides == 0)[:, None], series[owners] - u @ box.Q
            margins = [
                np.where(free, np.where(np.isinf(bound), 0, u - one * np.nan_to_num(bound)), other)
                for bound, other in ((box.low, pull), (box.high, 0))
            ]
            rows, places = CURVE_BASIS.roots(np.dstack(margins).swapaxes(1, 2).reshape(-1, NODES))
            k = owners[rows // (2 * len(box.Q))]
            cuts = np.append(cuts, v.knots[k] + places * np.diff(v.knots)[k])
            if box.diagonal:
                break
            seen.update(row.tobytes() for row in np.column_stack([owners, sides]))
            edges = np.union1d(v.knots, cuts)
            middles = (edges[:-1] + edges[1:]) / 2
            owners = v.knots[1:-1].searchsorted(middles, "right")
            table = np.unique(np.column_stack([owners, box.sides(v(middles)[..., 0])]), axis=0)
            table = table[[row.tobytes() not in seen for row in table]]
            owners, sides = table[:, 0].astype(np.intp), table[:, 1:]
            if not owners.size:
                break
        return cuts

    def respond(self, multiplier: Real) -> Point[Curve]:
        """Return the best input, as an (m, 1) curve."""
        box, v = self.box, self.curve.along(multiplier)
        curve = self.curve.split(self._corners(v)) if box.bounded else self.curve
        body = Samples(curve.samples, curve.weights, box).respond(multiplier, NODES)
        gains, offsets = box.affine(box.sides(v.head.sum(axis=0).T))
        head = v.head[..., 0] @ gains[0] + (curve.exponents == 0)[:, None] * offsets
        columns, u = curve.components(curve.head), curve.components(head)
        rows = np.concatenate([np.hstack(list(columns @ (gains[0] @ box.root))).T, body.factor])
        values = body.u.reshape(len(curve.values), NODES, -1, 1)
        return Point(
            multiplier,
            replace(curve, head=head[..., None], values=values),
            body.state + np.einsum("kij,kj->i", columns, u),
            body.energy + float((u * (u @ box.Q)).sum()),
            square_root(rows[:, :, None], np.ones(len(rows))),
        )

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""
        areas = self.curve.split(self.curve.along(direction).crossings()).areas()
        return Samples(areas, np.ones(len(areas)), self.box).support(direction)


class OutOfReach(Exception):
    """No input within the bounds gets further than `reach` along `direction`."""

    def __init__(self, direction: Real, reach: float) -> None:
        super().__init__()
        self.direction, self.reach = direction, reach


def _bent(start: Real, step: Real, powers: Real | float) -> Real:
    """Take a step in ``start^powers`` wherever it heads for 0."""
    base = 1 + powers * step / start
    bent = start * np.sign(base) * np.abs(base) ** (1 / powers)
    shorter = (step * start < 0) & (np.abs(bent - start) < np.abs(step))
    return np.asarray(np.where(shorter & (powers < 1), bent, start + step))


def _search(
    program: Program[Input], here: Point[Input], step: Real, target: Real, powers: Real | float
) -> Point[Input]:
    """Return a point along a step at which the dual function is higher, or `here`."""

    def value(point: Point[Input]) -> float:
        return float(point.multiplier @ (target - point.state) + point.energy / 2)

    def improves(point: Point[Input], least: float) -> bool:
        # Near the solution the function's rise is lost in rounding, and the miss decides.
        gain = value(point) - value(here)
        if abs(gain) > 1e-12 * abs(value(here)):
            return gain > least
        return bool(np.linalg.norm(target - point.state) < 0.7 * miss)

    slope, miss = float(step @ (target - here.state)), np.linalg.norm(target - here.state)
    low, high, rise, fall, length, best = 0.0, 1.0, slope, 0.0, 1.0, here
    bent = _bent(here.multiplier, step, powers)
    if (bent != here.multiplier + step).any() and improves(point := program.respond(bent), 0.0):
        return point
    for trial in range(_MOST_TRIALS):
        point = program.respond(here.multiplier + length * step)
        now = float(step @ (target - point.state))
        if now >= 0:
            if length == 1 or now < 0.5 * slope:
                return point
            low, rise, best = length, now, point
        else:
            if now > -0.5 * slope and improves(point, 0.01 * length * slope):
                return point
            high, fall = length, now
        share = rise / (rise - fall) if trial % 2 == 0 or not low else 0.5
        length = low + (high - low) * (min(max(share, 0.001), 0.999) if np.isfinite(share) else 0.1)
        if not low and trial:
            length = min(length, 0.2 * high)
        if high - low < 1e-15 * high:
            break
    return best


def _test_plane(
    program: Program[Input], direction: Real, state: Real, target: Real, blur: Real
) -> None:
    """Raise `OutOfReach` if a plane parts the target from every state, such as this one."""
    for _ in range(2):
        margin = _CLEAR * np.linalg.norm(blur @ direction)
        if not direction @ (target - state) > margin:
            return
        reach = program.support(direction)
        if direction @ target - reach > margin:
            raise OutOfReach(direction, reach)
        if np.isfinite(reach):
            return
        # The plane cuts into a cone of states near this one, so tilt it away from there.
        tilt = 0.1 * direction @ (target - state) / np.linalg.norm(target) / np.linalg.norm(state)
        direction = direction - tilt * state


def solve(
    program: Program[Input], target: Real, start: Real, metric: Real, powers: Real | float = 1.0
) -> Point[Input]:
    """Return the point that comes nearest to a target, or raise `OutOfReach`.

    `metric` takes a state to units in which the target's errors are about the same in every
    direction, and in which the data are of size 1. Where the Gramian diverges, a state grows like a
    low power of its multiplier, and `powers` tells which.
    """
    best = here = program.respond(start)
    size = np.linalg.norm(target) or np.linalg.norm(here.state)
    blur = np.asarray(np.linalg.pinv(metric, 0).T, float)
    idle, step = 0, start

    def distance(point: Point[Input]) -> float:
        return float(np.linalg.norm(metric @ (target - point.state)))

    for _ in range(_MOST_STEPS):
        miss = target - here.state
        gap, length = np.linalg.norm(miss), max(np.linalg.norm(here.multiplier), size)
        if gap <= _SOLVED * size:
            return here
        for direction in (here.multiplier, step):
            _test_plane(program, direction, here.state, target, blur)
        if length > 1e18 * size or (idle > 3 and distance(best) < 1e-11) or idle > 40:
            break
        if program.box.open and here.runs_away(target, 1e10):
            return here
        # The ridge keeps a step within 30 times the multiplier where every input is on a bound.
        ridge = np.sqrt(gap / length / 30) * np.eye(len(miss))
        factor = np.linalg.qr(np.vstack([here.factor, ridge]), mode="r")
        step = solve_triangular(factor, solve_triangular(factor, miss, trans="T"))
        previous, here = here, _search(program, here, step, target, powers)
        idle = 0 if distance(here) < 0.9 * distance(best) else idle + 1
        best = min(best, here, key=distance)
        if here is previous:
            break
    return best
