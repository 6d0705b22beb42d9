"""Functions of one variable, as their leading terms at 0 followed by polynomials on panels."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracore._arrays import Indices, Real
from fracore._models.roesser.derivative import PANEL_BASIS, SIZE, Derivative, galerkin_blocks
from fracore._numerics.legendre import gauss_rule, legendre_basis

Grid = tuple[Real, Real]
"""The times along t1 and along t2."""

SAME_TIME = 1 + 1e-15
"""A time within this factor after a breakpoint counts as the breakpoint itself."""
TINY = 1e-300
"""Stands for zero where a number must be positive."""

# An exponent this close to a whole number is that number.
_EXPONENT_ROUNDING = 1e-12
# Chebyshev points of [0, 1]. They include the ends, so that no jump of the data hides between a
# node and the next panel.
_NODES = np.sin(np.linspace(0, np.pi / 2, SIZE)) ** 2
# Below this share of where its panel ends, an interval is too short to subtract integrals over.
# It then holds under a tenth of a cycle of any ringing that the panels can follow, so a small
# Gauss rule gives its mean.
_SHORT_INTERVAL = 2e-4
_SHORT_INTERVAL_NODES = 4
# BLAS clears its result first, which is cheap only while that stays in cache. So products are
# made in strips of about this many entries.
_STRIP_ENTRIES = 25_000
_FEWEST_STRIP_ROWS = 8
# A grid is evaluated along t2 first, unless it has more than this many t2 for each t1.
_OBLONG_GRID = 4


@functools.cache
def _interpolation() -> Real:
    return PANEL_BASIS.interpolation(_NODES)


@dataclass(frozen=True, eq=False)
class Axis:
    """A basis of functions of one variable. Methods act on the first axis of the coefficients.

    The first `head` coefficients give the behaviour at 0. They multiply ``t^e / Γ(e + 1)`` for
    ``e = k + level * order``, with `terms_per_level` whole k for each level from -`depth` to
    `depth`. Unless the model differentiates its data, `depth` is 0 and the head is just the value
    at 0. Then come `size` Legendre coefficients for each panel between the `edges`.

    The data are smooth from 0 to `taylor_span`, and their derivatives at 0 are found there.

    `point_panels` are edges at which the data have a breakpoint and a value is wanted. A polynomial
    would converge to it only slowly, so each has a panel of no width, after all the others.

    `known_blocks` are the `galerkin_blocks`, if those have been computed already.
    """

    edges: Real
    order: float
    depth: int
    taylor_span: float
    point_panels: Real
    size: int = SIZE
    known_blocks: Real | None = None

    @property
    def panels(self) -> int:
        """The number of panels, including those of no width."""
        return len(self.edges) - 1 + len(self.point_panels)

    @cached_property
    def terms_per_level(self) -> int:
        """The number of coefficients in each level of the head."""
        return int(self.depth * self.order + _EXPONENT_ROUNDING) + 1

    @cached_property
    def head(self) -> int:
        """The number of coefficients before those of the panels."""
        return (2 * self.depth + 1) * self.terms_per_level

    @cached_property
    def exponents(self) -> Real:
        """The exponent e of each term of the head."""
        levels = np.arange(-self.depth, self.depth + 1)
        e = np.add.outer(self.order * levels, np.arange(self.terms_per_level)).ravel()
        whole = np.rint(e)
        return np.asarray(np.where(np.abs(e - whole) < _EXPONENT_ROUNDING, whole, e))

    @cached_property
    def _blocks(self) -> Real:
        if self.known_blocks is not None:
            return self.known_blocks
        return galerkin_blocks(self.edges, self.order)

    @cached_property
    def derivative(self) -> Derivative:
        """The derivative of this order on the panels."""
        preceding = self.edges.searchsorted(self.point_panels) - 1
        return Derivative.of(self._blocks, np.diff(self.edges), self.order, points_after=preceding)

    def truncated(self, size: int) -> tuple["Axis", Indices]:
        """Return the basis with fewer polynomials, and which coefficients it keeps."""
        kept = self.head + np.add.outer(self.size * np.arange(self.panels), np.arange(size))
        shorter = replace(self, size=size, known_blocks=self._blocks[:, :size, :, :size])
        return shorter, np.append(np.arange(self.head), kept)

    @cached_property
    def nodes(self) -> Real:
        """Where `project` needs values: for the head, and then for each panel."""
        nodes = self.edges[:-1, None] + np.outer(np.diff(self.edges), _NODES)
        # The value at an inner edge belongs to the next panel, and that at 0 to the head.
        nodes = np.minimum(nodes, np.nextafter(self.edges[1:, None], 0))
        nodes[:1, 0] = TINY
        if self.edges[-1] not in self.point_panels:
            nodes[-1:, -1] = self.edges[-1]
        for_head = self.taylor_span * _NODES if self.terms_per_level > 1 else [0.0]
        return np.concatenate([for_head, nodes.ravel(), np.repeat(self.point_panels, SIZE)])

    def project(self, values: Real) -> Real:
        """Return the coefficients of (nodes, R) values, or of (1, R) constants."""
        columns = values.shape[1]
        out = np.zeros((self.head + self.panels * SIZE, columns))
        # Level 0 of the head is the Taylor polynomial.
        taylor = out[self.depth * self.terms_per_level :]
        taylor[0] = values[0]
        if len(values) == 1:
            out[self.head :: SIZE] = values
            return out
        head_nodes = 1
        if self.terms_per_level > 1:
            head_nodes = SIZE
            series = _interpolation() @ (values[:head_nodes] - values[0])
            for k in range(1, self.terms_per_level):
                series = PANEL_BASIS.derivative @ series / self.taylor_span
                taylor[k] = PANEL_BASIS.at_start @ series
        # Taking out one value keeps the rounding of a nearly constant function small.
        by_panel = values[head_nodes:].reshape(self.panels, SIZE, columns)
        out[self.head :] = (_interpolation() @ (by_panel - by_panel[:, :1])).reshape(-1, columns)
        out[self.head :: SIZE] += by_panel[:, 0]
        return out

    def integrate(self, coefficients: Real, times: int) -> Real:
        """Integrate to the order of the axis so many times; a negative count differentiates."""
        out = np.zeros_like(coefficients)
        # Each integral moves the terms of the head up by one level.
        shift = times * self.terms_per_level
        if abs(shift) < self.head:
            up, down = max(shift, 0), max(-shift, 0)
            out[up : self.head - down] = coefficients[down : self.head - up]
        if self.panels:
            body = coefficients[self.head :]
            for _ in range(abs(times)):
                D = self.derivative
                body = D.inverse_times(body) if times > 0 else D.matrix @ body
            out[self.head :] = body
        return out

    def series(self, coefficients: Real) -> Real:
        """Return the (..., panels, size, R) part of (..., M, R) coefficients."""
        *lead, _, columns = coefficients.shape
        return coefficients[..., self.head :, :].reshape(*lead, self.panels, self.size, columns)

    def _sum_series(self, series: Real, t: Real, *, at_zero: Real, out: Real | None = None) -> Real:
        """Evaluate (..., panels, terms, R) Legendre series at times that ascend."""
        *lead, _, terms, columns = series.shape
        if out is None:
            out = np.empty((*lead, len(t), columns))
        count = len(self.edges) - 1
        # Panel k holds the times from bounds[k] up to bounds[k + 1].
        bounds = t.searchsorted(self.edges).tolist()
        bounds[-1] = len(t)
        bounds[0] = t.searchsorted(0, "right")
        out[..., : bounds[0], :] = at_zero
        if bounds[0] < len(t):
            panel = self.edges[1:-1].searchsorted(t, "right")
            x = (t - self.edges[panel]) / np.diff(self.edges)[panel]
            basis = np.ascontiguousarray(legendre_basis(terms, orthonormal=True)(x))
            height = _FEWEST_STRIP_ROWS + _STRIP_ENTRIES // columns
            for k in range(count):
                for row in range(bounds[k], bounds[k + 1], height):
                    strip = slice(row, min(row + height, bounds[k + 1]))
                    np.matmul(basis[strip], series[..., k, :, :], out=out[..., strip, :])
        for k, time in enumerate(self.point_panels):
            at_time = slice(t.searchsorted(time), t.searchsorted(time * SAME_TIME, "right"))
            out[..., at_time, :] = series[..., count + k, :1, :]
        return out

    def values(self, coefficients: Real, t: Real, out: Real | None = None) -> Real:
        """Return (..., N, R) values at times that ascend, less the terms that are infinite at 0."""
        constants = coefficients[..., np.flatnonzero(self.exponents == 0), :]
        at_zero = constants.sum(-2, keepdims=True)
        return self._sum_series(self.series(coefficients), t, at_zero=at_zero, out=out)

    def means(self, coefficients: Real, ends: Real, widths: Real) -> Real:
        """Return the (..., K, R) means between (..., K + 1) times that ascend, `widths` apart."""
        panel_ends = self.edges[self.edges[:-1].searchsorted(ends[..., 1:], "right")]
        short = widths <= _SHORT_INTERVAL * panel_ends
        out = np.diff(self._antiderivative(coefficients, ends), axis=-2)
        out /= np.where(short, 1.0, widths)[..., None]
        if short.any():
            short_widths = np.broadcast_to(widths, short.shape)[short]
            out[short] = self._gauss_means(coefficients, ends[..., :-1][short], short_widths)
        return np.asarray(out)

    def _antiderivative(self, coefficients: Real, t: Real) -> Real:
        """Return the (..., K, R) integrals from 0 to (..., K) times, which ascend in each row."""
        series = self.series(coefficients) * np.diff(self.edges)[:, None, None]
        integrals = legendre_basis(self.size, orthonormal=True).integral @ series
        integrals[1:, 0] += np.cumsum(series[:-1, 0], axis=0)
        if t.ndim == 1:
            return self._sum_series(integrals, t, at_zero=np.zeros(1))
        columns = coefficients.shape[1]
        ascending = np.argsort(t, axis=None)
        out = np.empty((t.size, columns))
        out[ascending] = self._sum_series(integrals, t.ravel()[ascending], at_zero=np.zeros(1))
        return out.reshape(*t.shape, columns)

    def _gauss_means(self, coefficients: Real, starts: Real, widths: Real) -> Real:
        """Return the (K, R) means over K short intervals."""
        nodes, weights = gauss_rule(_SHORT_INTERVAL_NODES)
        points = starts + np.outer(nodes, widths)
        distinct, inverse = np.unique(points.ravel(), return_inverse=True)
        values = self.values(coefficients, distinct)
        by_node = zip(weights, inverse.reshape(points.shape), strict=True)
        return np.asarray(sum(weight * values[indices] for weight, indices in by_node))


Axes = tuple[Axis, Axis]


def evaluate(axes: Axes, X: Real, grid: Grid, *, out: Real) -> Real:
    """Write the (..., N1, N2) values on a grid of functions with (..., M1, M2) coefficients."""
    t1, t2 = grid
    if len(t2) > _OBLONG_GRID * len(t1):
        along_t1 = axes[0].values(X, t1)
        axes[1].values(along_t1.swapaxes(-1, -2), t2, out.swapaxes(-1, -2))
        return out
    along_t2 = np.empty((*X.shape[:-1], len(t2)))
    axes[1].values(X.swapaxes(-1, -2), t2, along_t2.swapaxes(-1, -2))
    return axes[0].values(along_t2, t1, out)


def running_maximum(X: Real) -> Real:
    """Return, for each (i, j) of the last two axes, the largest entry up to that i and that j."""
    return np.maximum.accumulate(np.maximum.accumulate(X, axis=-2), axis=-1)
