"""Matrix functions of time that may be singular at 0, and the integrals of their products."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Mask, Real
from fracore._numerics.legendre import legendre_basis
from fracore._numerics.power_series import SAME_POWER

NODES = 20
"""The size of a panel that quadrature.pyx is compiled for."""

CURVE_BASIS = legendre_basis(NODES, orthonormal=False)
"""The polynomials of a panel, and its Gauss rule."""

Fold = Callable[[Real, Real], Real]
"""`square_root`, or its NumPy twin."""


def square_root(values: Real, weights: Real) -> Real:
    """Return a triangular R with ``R' R = sum_k weights[k] V[k] V[k]'``, for (N, n, m) values."""
    count, n, m = values.shape
    factor, work = np.zeros((n, n)), np.empty(64 * n + 7)
    if values.size:
        values, weights = np.ascontiguousarray(values), np.ascontiguousarray(weights)
        for part in _kernels.pieces(count, 2 * n * n * m + 20):
            _kernels.quadrature.accumulate(values[part], weights[part], factor, work)
    return factor


def along(direction: Real, values: Real) -> Real:
    """Return ``direction @ values`` for a stack of small matrices, in one product."""
    return np.asarray(np.tensordot(direction, values, (0, -2)))


def _on_panels(matrix: Real, panels: Real) -> Real:
    """Apply a matrix, or one for each panel, along the second axis of (P, NODES, ...)."""
    flat = matrix @ panels.reshape(*panels.shape[:2], math.prod(panels.shape[2:]))
    return np.asarray(flat.reshape(*flat.shape[:2], *panels.shape[2:]))


def orthonormal_powers(exponents: Real) -> Real:
    """Return the (K, K) components of the powers ``t^e`` in an orthonormal basis on (0, 1).

    That is the Cholesky factor of the Cauchy matrix ``1 / (e_k + e_l + 1)``. Its closed form, from
    the Müntz-Legendre polynomials, is exact however nearly dependent the powers are.
    """
    factor = np.empty((len(exponents), len(exponents)))
    _kernels.quadrature.fill_orthonormal(exponents, factor)
    return factor


@dataclass(frozen=True)
class Curve:
    """An (n, m) function on ``0 < t <= knots[-1]``.

    Up to ``knots[0]`` it is ``sum_k head[k] (t / knots[0])^exponents[k]``, with exponents that
    ascend. Then it is a polynomial on each panel, given by its (P, NODES, n, m) `values` at the
    Gauss nodes.
    """

    exponents: Real
    head: Real
    knots: Real
    values: Real

    @cached_property
    def series(self) -> Real:
        """The Legendre coefficients of each panel, shaped like `values`."""
        return _on_panels(CURVE_BASIS.to_series, self.values)

    @cached_property
    def weights(self) -> Real:
        """The weight of each node, as one row."""
        return CURVE_BASIS.weights(self.knots[:-1], self.knots[1:]).ravel()

    @property
    def times(self) -> Real:
        """The nodes, as one row."""
        return CURVE_BASIS.nodes(self.knots[:-1], self.knots[1:]).ravel()

    @property
    def samples(self) -> Real:
        """The (P NODES, n, m) values at `times`."""
        return np.asarray(self.values.reshape(len(self.weights), *self.values.shape[2:]))

    @property
    def not_square_integrable(self) -> Mask:
        """Which of the (n, m) entries have no square integral."""
        return np.asarray(self.head[self.exponents < SAME_POWER - 0.5].any(axis=0))

    def mapped(self, function: Callable[[Real], Real]) -> "Curve":
        """Return the curve after a linear map of its last two axes."""
        return replace(self, head=function(self.head), values=function(self.values))

    def along(self, direction: Real) -> "Curve":
        """Return the (m, 1) curve ``G' direction``."""
        return self.mapped(lambda values: along(direction, values)[..., None])

    def components(self, head: Real) -> Real:
        """Return samples of weight 1 that stand for a head with this curve's exponents."""
        kept = self.exponents >= SAME_POWER - 0.5
        matrix = math.sqrt(self.knots[0]) * orthonormal_powers(self.exponents[kept])
        return np.asarray(_on_panels(matrix, head[None, kept])[0])

    def factor(self, fold: Fold = square_root) -> Real:
        """Return a triangular R with ``R' R`` the integral of ``G G'``."""
        head = self.components(self.head)
        # The head goes first, since Householder's method is best with its large rows on top.
        return fold(
            np.concatenate([head, self.samples]), np.concatenate([np.ones(len(head)), self.weights])
        )

    def _head_at(self, times: Real, integrated: bool = False) -> Real:
        powers = (times[:, None] / self.knots[0]) ** (self.exponents + integrated)
        if integrated:
            powers *= self.knots[0] / (self.exponents + 1)
        return np.asarray(np.tensordot(powers, self.head, 1))

    def areas(self) -> Real:
        """Return the (P + 1, n, m) integrals of the head and of each panel."""
        body = self.series[:, 0] * np.diff(self.knots)[:, None, None]
        return np.concatenate([self._head_at(self.knots[:1], True), body])

    def at_zero(self) -> Real:
        """Return the limit at 0, which may be infinite."""
        limit = self.head[np.abs(self.exponents) < SAME_POWER].sum(axis=0)
        for term in self.head[self.exponents <= -SAME_POWER][::-1]:
            limit = np.where(term != 0, np.copysign(np.inf, term), limit)
        return np.asarray(limit)

    def __call__(self, times: Real) -> Real:
        """Return the (N, n, m) values at times from 0 to the end, in any order."""
        out = np.empty((len(times), *self.head.shape[1:]))
        early, late = (times > 0) & (times < self.knots[0]), np.flatnonzero(times >= self.knots[0])
        out[times == 0], out[early] = self.at_zero(), self._head_at(times[early])
        for part in _kernels.pieces(len(late), 100 * NODES * (out[:1].size + 1)):
            t = times[late[part]]
            k = self.knots[1:-1].searchsorted(t, "right")
            places = (t - self.knots[k]) / (self.knots[k + 1] - self.knots[k])
            out[late[part]] = _on_panels(CURVE_BASIS(places)[:, None], self.series[k])[:, 0]
        return out

    def split(self, cuts: Real) -> "Curve":
        """Return the same function with more knots."""
        knots = np.union1d(self.knots, cuts[(cuts > self.knots[0]) & (cuts < self.knots[-1])])
        if len(knots) == len(self.knots):
            return self
        k = self.knots.searchsorted(knots[:-1], "right") - 1
        values, start, span = self.values[k], self.knots[k], np.diff(self.knots)[k]
        cut = np.bincount(k)[k] > 1
        places = CURVE_BASIS.nodes(
            *((ends - start)[cut] / span[cut] for ends in (knots[:-1], knots[1:]))
        )
        values[cut] = _on_panels(CURVE_BASIS(places), self.series[k[cut]])
        return replace(self, knots=knots, values=values)

    def until(self, end: float) -> "Curve":
        """Return the function up to a time beyond its head."""
        whole = self.split(np.array([end]))
        count = int(whole.knots.searchsorted(end))
        return replace(whole, knots=whole.knots[: count + 1], values=whole.values[:count])

    def crossings(self, series: Real | None = None) -> Real:
        """Return where any entry is 0 beyond the head, or any of (P, NODES, ...) other series."""
        series = self.series if series is None else series
        rows, places = CURVE_BASIS.roots(np.moveaxis(series, 1, -1).reshape(-1, NODES))
        k = rows // max(series[0, 0].size, 1)
        return np.asarray(self.knots[k] + places * np.diff(self.knots)[k])

    def negligible_time(self) -> float:
        """Return a time so short that each entry is its first term, and its integral is lost."""
        exponents = self.exponents[self.head.any(axis=(1, 2))]
        gap = np.diff(exponents, prepend=-1.0)[:2].min(initial=1.0)
        deep = self.knots[0] * 2.0 ** -min(52 / max(gap, 0.01), 400)
        return float(max(min(deep, 1e-24 * self.knots[-1]), 1e-300))

    def with_head_until(self, floor: float) -> "Curve":
        """Return the same function with a head that ends at `floor`."""
        count = math.ceil(math.log2(self.knots[0] / floor))
        check_memory(6.0 * (count + len(self.values)) * self.values[0].size, "the quadrature")
        knots = np.append(floor, self.knots[0] * 0.5 ** np.arange(count - 1.0, -1, -1))
        knots = np.unique(knots)
        values = self._head_at(CURVE_BASIS.nodes(knots[:-1], knots[1:]).ravel())
        return Curve(
            self.exponents,
            self.head * ((floor / self.knots[0]) ** self.exponents)[:, None, None],
            np.concatenate([knots[:-1], self.knots]),
            np.concatenate([values.reshape(-1, *self.values.shape[1:]), self.values]),
        )

    def with_constant_heads(self, columns: Mask) -> "Curve":
        """Return the curve with a constant term, and the heads of some columns their means."""
        exponents = np.union1d(self.exponents[np.abs(self.exponents) >= SAME_POWER], 0.0)
        head = np.zeros((len(exponents), *self.head.shape[1:]))
        np.add.at(head, exponents.searchsorted(self.exponents - SAME_POWER), self.head * ~columns)
        head[exponents == 0] += columns * self._head_at(self.knots[:1], True) / self.knots[0]
        kept = head.any(axis=(1, 2)) | (exponents == 0)
        return replace(self, exponents=exponents[kept], head=head[kept])

    def convolved(self, signal: "Curve", times: Real) -> Real:
        """Return the (n, N) integrals of ``G(x) U(T - t + x)`` over ``0 < x < t``.

        The signal U is (m, 1) and ends at T. Both heads must end at one `floor`.
        """
        end, floor = signal.knots[-1], self.knots[0]
        out, before = np.zeros((len(times), self.head.shape[1])), times < end
        heads = self._head_at(np.minimum(times[before], floor), True)
        out[before] = (heads @ signal(end - times[before]))[:, :, 0]
        products = floor / (self.exponents[:, None] + signal.exponents + 1)
        out[~before] = np.einsum("kij,kj->i", self.head, products @ signal.head[:, :, 0])
        kernel, u = np.ascontiguousarray(self.series), np.ascontiguousarray(signal.series[..., 0])
        cost = (len(kernel) + len(u)) * (2 * kernel[0].size + 2000 * (u.shape[2] + 1))
        for part in _kernels.pieces(len(times), cost):
            _kernels.quadrature.convolve(
                self.knots, kernel, signal.knots, u, CURVE_BASIS.rule, times[part], out[part]
            )
        return out.T
