"""The input that minimises the Lagrangian for a given multiplier, as samples or as a function.

If an input u adds ``∫ G u`` to the final state, then for a multiplier λ the best one minimises
``u' Q u - 2 v' u`` at each instant, where ``v = G' λ``.
"""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from fracore._arrays import Indices, Real
from fracore._models.curves import CURVE_BASIS, NODES, Curve, along, square_root
from fracore.design._energy.box import Box

Input = TypeVar("Input", covariant=True)

# An entry of v below this share of its terms is zero, and does not bring an infinite bound in.
_SUPPORT_NOISE = 1e-13
# Limits on the rounds in which new sets of active bounds are looked for.
_MOST_ROUNDS, _MOST_ROUNDS_PER_INPUT = 20, 4


@dataclass(frozen=True)
class Point(Generic[Input]):
    """The best input for a multiplier, and the state that it reaches.

    `factor` is an R for which ``R' R`` is the Jacobian of that state in the multiplier.
    """

    multiplier: Real
    u: Input
    state: Real
    energy: float
    factor: Real


class Program(Protocol[Input]):
    """A kind of input, and what it does to the final state."""

    @property
    def box(self) -> Box:
        """The weight and the bounds."""

    def respond(self, multiplier: Real) -> Point[Input]:
        """Return the best input for a multiplier."""

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""


@dataclass(frozen=True)
class SampledProgram:
    """The state ``sum_k weights[k] columns[k] u[k]``, at the cost ``sum_k weights[k] u' Q u``."""

    columns: Real
    weights: Real
    box: Box

    def respond(self, multiplier: Real, run: int = 1) -> Point[Real]:
        """Return the best (N, m) input. Each `run` of samples is known to meet the same bounds."""
        count, n, m = self.columns.shape
        v = along(multiplier, self.columns)
        middle_of_each_run = v[run // 2 :: run]
        gains, offsets = self.box.affine(self.box.sides(middle_of_each_run))
        u = (v.reshape(-1, run, m) @ gains + offsets[:, None]).reshape(count, m)
        weighted = u * self.weights[:, None]
        # Runs in which every input is on a bound add nothing to the Jacobian.
        free = gains.any(axis=(1, 2))
        slopes = self.columns.reshape(-1, run * n, m)[free] @ (gains[free] @ self.box.cholesky)
        return Point(
            multiplier=multiplier,
            u=u,
            state=np.tensordot(self.columns, weighted, ((0, 2), (0, 1))),
            energy=float((weighted * (u @ self.box.Q)).sum()),
            factor=square_root(slopes.reshape(-1, n, m), self.weights[np.repeat(free, run)]),
        )

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""
        v = direction @ self.columns
        noise = _SUPPORT_NOISE * (np.abs(direction) @ np.abs(self.columns))
        return float(self.weights @ self.box.support(v, noise))


@dataclass(frozen=True)
class ContinuousProgram:
    """The state ``∫ G u``, at the cost ``∫ u' Q u``, with time counted back from the end.

    G has a constant term and a head so short that no input meets or leaves a bound within it.
    """

    curve: Curve
    box: Box

    def respond(self, multiplier: Real) -> Point[Curve]:
        """Return the best input, as an (m, 1) curve."""
        box, curve = self.box, self.curve
        v = curve.along(multiplier)
        if box.has_finite_bound:
            curve = curve.split(self._switching_times(v))
        panels = SampledProgram(curve.samples, curve.weights, box).respond(multiplier, run=NODES)
        values = panels.u.reshape(len(curve.values), NODES, -1, 1)

        v_at_end_of_head = v.head.sum(axis=0).T
        gains, offsets = box.affine(box.sides(v_at_end_of_head))
        head = v.head[..., 0] @ gains[0] + (curve.exponents == 0)[:, None] * offsets
        columns, u = curve.components(curve.head), curve.components(head)
        slopes = columns @ (gains[0] @ box.cholesky)
        rows = np.concatenate([np.hstack(list(slopes)).T, panels.factor])
        return Point(
            multiplier=multiplier,
            u=replace(curve, head=head[..., None], values=values),
            state=panels.state + np.einsum("kij,kj->i", columns, u),
            energy=panels.energy + float((u * (u @ box.Q)).sum()),
            factor=square_root(rows[:, :, None], np.ones(len(rows))),
        )

    def support(self, direction: Real) -> float:
        """Return how far any input within the bounds moves the state along a direction."""
        areas = self.curve.split(self.curve.along(direction).crossings()).areas()
        return SampledProgram(areas, np.ones(len(areas)), self.box).support(direction)

    def _switching_times(self, v: Curve) -> Real:
        """Return times that include all at which an input meets or leaves a bound.

        All inputs are first taken to be free. Each set of active bounds that then turns up between
        two of the times is searched in turn.
        """
        m = len(self.box.Q)
        times = np.zeros(0)
        searched: set[bytes] = set()
        panels = np.arange(len(v.values))
        sides = np.zeros((len(panels), m))
        for _ in range(_MOST_ROUNDS + _MOST_ROUNDS_PER_INPUT * m):
            times = np.append(times, self._switches_from(v, panels, sides))
            if self.box.is_diagonal:
                break
            searched.update(case.tobytes() for case in np.column_stack([panels, sides]))
            cases = self._cases_between(v, times)
            cases = cases[[case.tobytes() not in searched for case in cases]]
            if not len(cases):
                break
            panels, sides = cases[:, 0].astype(np.intp), cases[:, 1:]
        return times

    def _switches_from(self, v: Curve, panels: Indices, sides: Real) -> Real:
        """Return the times at which the given sides, a row for each panel, may cease to hold."""
        box, series = self.box, v.series[panels, :, :, 0]
        series_of_one = np.eye(NODES, 1)
        gains, offsets = box.affine(sides)
        u = series @ gains + series_of_one * offsets[:, None]

        def distance_to(bound: Real) -> Real:
            return np.where(np.isinf(bound), 0, u - series_of_one * np.nan_to_num(bound))

        # A free input switches where it meets a bound, and a held one where its gradient is 0.
        free = (sides == 0)[:, None]
        gradient = series - u @ box.Q
        margins = np.dstack(
            [
                np.where(free, distance_to(box.low), gradient),
                np.where(free, distance_to(box.high), 0),
            ]
        )
        rows, fractions = CURVE_BASIS.roots(margins.swapaxes(1, 2).reshape(-1, NODES))
        k = panels[rows // margins.shape[2]]
        return np.asarray(v.knots[k] + fractions * np.diff(v.knots)[k])

    def _cases_between(self, v: Curve, times: Real) -> Real:
        """Return the distinct rows ``[panel, *sides]`` that occur between some times."""
        edges = np.union1d(v.knots, times)
        middles = (edges[:-1] + edges[1:]) / 2
        panels = v.knots[1:-1].searchsorted(middles, "right")
        return np.unique(np.column_stack([panels, self.box.sides(v(middles)[..., 0])]), axis=0)
