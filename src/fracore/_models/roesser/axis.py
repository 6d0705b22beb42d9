"""Functions of one variable, as their first terms at 0 followed by polynomials on panels."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracore._arrays import Indices, Real
from fracore._models.roesser.derivative import (
    PANEL_BASIS,
    SIZE,
    Derivative,
    galerkin_blocks,
)
from fracore._numerics.legendre import gauss_rule, legendre_basis

_SAME_POWER = 1e-12
SAME_TIME = 1 + 1e-15
"""A time within this factor after a break counts as the break itself."""
# The ends are nodes, so that no jump of the data hides between a node and the next panel.
_NODES = np.sin(np.linspace(0, np.pi / 2, SIZE)) ** 2
# Below this share of where its panel ends, an interval is too short to subtract integrals over.
# It then holds under a tenth of a cycle of any ringing that the panels can follow.
_SHORT, _SHORT_NODES = 2e-4, 4


@functools.cache
def _interpolation() -> Real:
    return PANEL_BASIS.interpolation(_NODES)


@dataclass(frozen=True, eq=False)
class Axis:
    """A basis. Methods act on the first axis of an array of coefficients.

    The first `head` coefficients give the behaviour at 0. They multiply ``t^e / Γ(e + 1)`` for
    ``e = k + level * order`` with whole k, in groups of one level, from -`depth` to `depth`. Unless
    the model differentiates its data, `depth` is 0 and that is just the value at 0. Then come
    `size` Legendre coefficients for each panel. `reach` is a distance over which data are smooth.

    `pins` are edges at which the data break and a value is wanted. A polynomial would reach it
    only slowly, so each has a panel of no width, after all the others.
    """

    edges: Real
    order: float
    depth: int
    reach: float
    pins: Real
    size: int = SIZE
    known: Real | None = None

    @property
    def panels(self) -> int:
        """The number of panels, with those of the pins."""
        return len(self.edges) - 1 + len(self.pins)

    @cached_property
    def group(self) -> int:
        """The number of coefficients in a level."""
        return int(self.depth * self.order + _SAME_POWER) + 1

    @cached_property
    def head(self) -> int:
        """The number of coefficients before those of the panels."""
        return (2 * self.depth + 1) * self.group

    @cached_property
    def exponents(self) -> Real:
        """The e of the first coefficients."""
        e = np.add.outer(
            self.order * np.arange(-self.depth, self.depth + 1), np.arange(self.group)
        ).ravel()
        return np.asarray(np.where(np.abs(e - np.rint(e)) < _SAME_POWER, np.rint(e), e))

    @cached_property
    def _blocks(self) -> Real:
        return galerkin_blocks(self.edges, self.order) if self.known is None else self.known

    @cached_property
    def derivative(self) -> Derivative:
        """The derivative of this order on the panels."""
        ends = self.edges.searchsorted(self.pins) - 1
        return Derivative.of(self._blocks, np.diff(self.edges), self.order, ends)

    def truncated(self, size: int) -> tuple["Axis", Indices]:
        """Return the basis with fewer polynomials, and which coefficients it keeps."""
        kept = self.head + np.add.outer(self.size * np.arange(self.panels), np.arange(size))
        shorter = replace(self, size=size, known=self._blocks[:, :size, :, :size])
        return shorter, np.append(np.arange(self.head), kept)

    @cached_property
    def nodes(self) -> Real:
        """Where `project` needs values. Each panel but the last leaves out its right end."""
        nodes = self.edges[:-1, None] + np.outer(np.diff(self.edges), _NODES)
        nodes = np.minimum(nodes, np.nextafter(self.edges[1:, None], 0))
        nodes[:1, 0] = 1e-300
        if self.edges[-1] not in self.pins:
            nodes[-1:, -1] = self.edges[-1]
        start = self.reach * _NODES if self.group > 1 else [0.0]
        return np.concatenate([start, nodes.ravel(), np.repeat(self.pins, SIZE)])

    def project(self, values: Real) -> Real:
        """Return the coefficients of (nodes, R) values, or of (1, R) constants."""
        out = np.zeros((self.head + self.panels * SIZE, values.shape[1]))
        taylor, first = out[self.depth * self.group :], SIZE if self.group > 1 else 1
        taylor[0] = values[0]
        if len(values) == 1:
            out[self.head :: SIZE] = values
            return out
        if self.group > 1:
            series = _interpolation() @ (values[:first] - values[0])
            for k in range(1, self.group):
                series = PANEL_BASIS.derivative @ series / self.reach
                taylor[k] = PANEL_BASIS.at_start @ series
        # Taking out one value keeps the rounding of a nearly constant function small.
        parts = values[first:].reshape(self.panels, SIZE, values.shape[1])
        out[self.head :] = (_interpolation() @ (parts - parts[:, :1])).reshape(-1, out.shape[1])
        out[self.head :: SIZE] += parts[:, 0]
        return out

    def integrate(self, coefficients: Real, times: int) -> Real:
        """Integrate to the order of the axis so many times; a negative count differentiates."""
        out, shift = np.zeros_like(coefficients), times * self.group
        if abs(shift) < self.head:
            kept = coefficients[max(-shift, 0) : self.head - max(shift, 0)]
            out[max(shift, 0) : self.head + min(shift, 0)] = kept
        body = coefficients[self.head :]
        for _ in range(abs(times) if self.panels else 0):
            D = self.derivative
            body = D.inverse_times(body) if times > 0 else D.matrix @ body
        out[self.head :] = body
        return out

    def _sum(self, start: Real, series: Real, t: Real, out: Real | None = None) -> Real:
        """Evaluate (..., panels, count, R) series at times that ascend, and give `start` at 0."""
        *lead, _, terms, columns = series.shape
        out = np.empty((*lead, len(t), columns)) if out is None else out
        stops, count = t.searchsorted(self.edges).tolist(), len(self.edges) - 1
        stops[-1], stops[0] = len(t), t.searchsorted(0, "right")
        out[..., : stops[0], :] = start
        if stops[0] < len(t):
            panel = self.edges[1:-1].searchsorted(t, "right")
            x = (t - self.edges[panel]) / np.diff(self.edges)[panel]
            basis = np.ascontiguousarray(legendre_basis(terms, orthonormal=True)(x))
            height = 8 + 25_000 // columns
            for k in range(count):
                # BLAS clears its result first, which is cheap only while that stays in cache.
                for row in range(stops[k], stops[k + 1], height):
                    part = slice(row, min(row + height, stops[k + 1]))
                    np.matmul(basis[part], series[..., k, :, :], out=out[..., part, :])
        for k, pin in enumerate(self.pins):
            part = slice(t.searchsorted(pin), t.searchsorted(pin * SAME_TIME, "right"))
            out[..., part, :] = series[..., count + k, :1, :]
        return out

    def series(self, coefficients: Real) -> Real:
        """Return the (..., panels, size, R) part of (..., M, R) coefficients."""
        *lead, _, columns = coefficients.shape
        return coefficients[..., self.head :, :].reshape(*lead, self.panels, self.size, columns)

    def values(self, coefficients: Real, t: Real, out: Real | None = None) -> Real:
        """Return (..., N, R) values at times that ascend, less the terms that are infinite at 0."""
        start = coefficients[..., np.flatnonzero(self.exponents == 0), :].sum(-2, keepdims=True)
        return self._sum(start, self.series(coefficients), t, out)

    def means(self, coefficients: Real, ends: Real, widths: Real) -> Real:
        """Return the (..., K, R) means between (..., K + 1) times that ascend, `widths` apart."""
        columns, lengths = coefficients.shape[1], np.diff(self.edges)[:, None, None]
        series = self.series(coefficients) * lengths
        integrals = legendre_basis(self.size, orthonormal=True).integral @ series
        integrals[1:, 0] += np.cumsum(series[:-1, 0], axis=0)

        totals, zero = np.empty((*ends.shape, columns)), np.zeros(1)
        if ends.ndim == 1:
            self._sum(zero, integrals, ends, totals)
        else:
            order = np.argsort(ends, axis=None)
            totals.reshape(-1, columns)[order] = self._sum(zero, integrals, ends.ravel()[order])
        short = widths <= _SHORT * self.edges[self.edges[:-1].searchsorted(ends[..., 1:], "right")]
        out = np.diff(totals, axis=-2)
        out /= np.where(short, 1.0, widths)[..., None]
        if short.any():
            nodes, weights = gauss_rule(_SHORT_NODES)
            points = ends[..., :-1][short] + np.outer(
                nodes, np.broadcast_to(widths, short.shape)[short]
            )
            unique, places = np.unique(points.ravel(), return_inverse=True)
            values = self.values(coefficients, unique)
            pairs = zip(weights, places.reshape(points.shape), strict=True)
            out[short] = sum(weight * values[place] for weight, place in pairs)
        return np.asarray(out)


def evaluate(axes: tuple[Axis, Axis], X: Real, t1: Real, t2: Real, out: Real) -> Real:
    """Write the (..., N1, N2) values on a grid of functions with (..., M1, M2) coefficients."""
    if len(t2) > 4 * len(t1):
        axes[1].values(axes[0].values(X, t1).swapaxes(-1, -2), t2, out.swapaxes(-1, -2))
        return out
    half = np.empty((*X.shape[:-1], len(t2)))
    axes[1].values(X.swapaxes(-1, -2), t2, half.swapaxes(-1, -2))
    return axes[0].values(half, t1, out)
