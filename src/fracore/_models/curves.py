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

# The square of t^e has an integral from 0 only for e > -1/2.
_LEAST_SQUARE_INTEGRABLE = SAME_POWER - 0.5

# A term of the head is negligible once it is below the rounding error of the one before.
_MANTISSA_BITS = 52
# Close exponents would need a time that underflows, so the gap and the halvings are bounded.
_LEAST_GAP = 0.01
_MOST_HALVINGS = 400
# A negligible time is at most this share of the whole curve, but never below the shortest time.
_NEGLIGIBLE_SHARE = 1e-24
_SHORTEST_TIME = 1e-300


def square_root(values: Real, weights: Real) -> Real:
    """Return a triangular R with ``R' R = sum_k weights[k] V[k] V[k]'``, for (N, n, m) values."""
    count, n, m = values.shape
    factor = np.zeros((n, n))
    if values.size:
        work = np.empty(64 * n + 7)  # The size that the kernel asks for.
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

    Its head, up to ``knots[0]``, is the series ``sum_k head[k] (t / knots[0])^exponents[k]``, with
    exponents that ascend. After that it is a polynomial on each panel between two knots, given by
    its (P, NODES, n, m) `values` at the Gauss nodes.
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
        """Which of the (n, m) entries are so singular at 0 that their square has no integral."""
        return np.asarray(self.head[self.exponents < _LEAST_SQUARE_INTEGRABLE].any(axis=0))

    def mapped(self, function: Callable[[Real], Real]) -> "Curve":
        """Return the curve after a linear map of its last two axes."""
        return replace(self, head=function(self.head), values=function(self.values))

    def along(self, direction: Real) -> "Curve":
        """Return the (m, 1) curve ``G' direction``."""
        return self.mapped(lambda values: along(direction, values)[..., None])

    def components(self, head: Real) -> Real:
        """Return a head with this curve's exponents in an orthonormal basis on its interval.

        In the integral of a product, the components act as samples of weight 1.
        """
        kept = self.exponents >= _LEAST_SQUARE_INTEGRABLE
        matrix = math.sqrt(self.knots[0]) * orthonormal_powers(self.exponents[kept])
        return np.asarray(_on_panels(matrix, head[None, kept])[0])

    def factor(self) -> Real:
        """Return a triangular R with ``R' R`` the integral of ``G G'``, which must exist."""
        head = self.components(self.head)
        # The head goes first, since Householder's method is best with its large rows on top.
        samples = np.concatenate([head, self.samples])
        weights = np.concatenate([np.ones(len(head)), self.weights])
        return square_root(samples, weights)

    def _head_values(self, times: Real) -> Real:
        powers = (times[:, None] / self.knots[0]) ** self.exponents
        return np.asarray(np.tensordot(powers, self.head, 1))

    def _head_integrals(self, times: Real) -> Real:
        """Return the integrals of the head from 0 to each time."""
        powers = (times[:, None] / self.knots[0]) ** (self.exponents + 1)
        powers *= self.knots[0] / (self.exponents + 1)
        return np.asarray(np.tensordot(powers, self.head, 1))

    def areas(self) -> Real:
        """Return the (P + 1, n, m) integrals of the head and of each panel."""
        of_panels = self.series[:, 0] * np.diff(self.knots)[:, None, None]
        return np.concatenate([self._head_integrals(self.knots[:1]), of_panels])

    def at_zero(self) -> Real:
        """Return the limit at 0, which may be infinite."""
        limit = self.head[np.abs(self.exponents) < SAME_POWER].sum(axis=0)
        # The most singular term comes last, so that it decides the sign.
        for term in self.head[self.exponents <= -SAME_POWER][::-1]:
            limit = np.where(term != 0, np.copysign(np.inf, term), limit)
        return np.asarray(limit)

    def __call__(self, times: Real) -> Real:
        """Return the (N, n, m) values at times from 0 to the end, in any order."""
        out = np.empty((len(times), *self.head.shape[1:]))
        out[times == 0] = self.at_zero()
        in_head = (times > 0) & (times < self.knots[0])
        out[in_head] = self._head_values(times[in_head])
        in_panels = np.flatnonzero(times >= self.knots[0])
        cost = 100 * NODES * (out[:1].size + 1)
        for part in _kernels.pieces(len(in_panels), cost):
            chosen = in_panels[part]
            out[chosen] = self._panel_values(times[chosen])
        return out

    def _panel_values(self, times: Real) -> Real:
        panel = self.knots[1:-1].searchsorted(times, "right")
        start, end = self.knots[panel], self.knots[panel + 1]
        positions = (times - start) / (end - start)
        return _on_panels(CURVE_BASIS(positions)[:, None], self.series[panel])[:, 0]

    def split(self, cuts: Real) -> "Curve":
        """Return the same function with more knots."""
        inside = (cuts > self.knots[0]) & (cuts < self.knots[-1])
        knots = np.union1d(self.knots, cuts[inside])
        if len(knots) == len(self.knots):
            return self
        # Each new panel lies in an old one, and needs new values only if that one is cut.
        parent = self.knots.searchsorted(knots[:-1], "right") - 1
        is_cut = np.bincount(parent)[parent] > 1
        cut_parent = parent[is_cut]
        start, width = self.knots[cut_parent], np.diff(self.knots)[cut_parent]
        low = (knots[:-1][is_cut] - start) / width
        high = (knots[1:][is_cut] - start) / width
        positions = CURVE_BASIS.nodes(low, high)
        values = self.values[parent]
        values[is_cut] = _on_panels(CURVE_BASIS(positions), self.series[cut_parent])
        return replace(self, knots=knots, values=values)

    def until(self, end: float) -> "Curve":
        """Return the function up to a time beyond its head."""
        whole = self.split(np.array([end]))
        count = int(whole.knots.searchsorted(end))
        return replace(whole, knots=whole.knots[: count + 1], values=whole.values[:count])

    def crossings(self, series: Real | None = None) -> Real:
        """Return the times beyond the head at which any entry is 0.

        Given other (P, NODES, ...) Legendre series on the same panels, return their zeros instead.
        """
        if series is None:
            series = self.series
        rows, positions = CURVE_BASIS.roots(np.moveaxis(series, 1, -1).reshape(-1, NODES))
        panel = rows // max(series[0, 0].size, 1)
        return np.asarray(self.knots[panel] + positions * np.diff(self.knots)[panel])

    def negligible_time(self) -> float:
        """Return a time up to which the head is its first term, and has a negligible integral."""
        exponents = self.exponents[self.head.any(axis=(1, 2))]
        # The integral of the first term falls like t^(e0 + 1), and the second term over the first
        # like t^(e1 - e0).
        gap = np.diff(exponents, prepend=-1.0)[:2].min(initial=1.0)
        halvings = min(_MANTISSA_BITS / max(gap, _LEAST_GAP), _MOST_HALVINGS)
        time = min(self.knots[0] * 2.0**-halvings, _NEGLIGIBLE_SHARE * self.knots[-1])
        return float(max(time, _SHORTEST_TIME))

    def with_head_until(self, time: float) -> "Curve":
        """Return the same function with a shorter head, followed by panels that double in width."""
        count = math.ceil(math.log2(self.knots[0] / time))
        check_memory(6.0 * (count + len(self.values)) * self.values[0].size, "the quadrature")
        doubling = self.knots[0] * 0.5 ** np.arange(count - 1.0, -1, -1)
        knots = np.unique(np.append(time, doubling))
        values = self._head_values(CURVE_BASIS.nodes(knots[:-1], knots[1:]).ravel())
        return Curve(
            exponents=self.exponents,
            head=self.head * ((time / self.knots[0]) ** self.exponents)[:, None, None],
            knots=np.concatenate([knots[:-1], self.knots]),
            values=np.concatenate([values.reshape(-1, *self.values.shape[1:]), self.values]),
        )

    def with_constant_heads(self, columns: Mask) -> "Curve":
        """Return the curve with the head of each of these columns replaced by its mean.

        The exponents of the result always include 0.
        """
        exponents = np.union1d(self.exponents[np.abs(self.exponents) >= SAME_POWER], 0.0)
        head = np.zeros((len(exponents), *self.head.shape[1:]))
        new_index = exponents.searchsorted(self.exponents - SAME_POWER)
        np.add.at(head, new_index, self.head * ~columns)
        head[exponents == 0] += columns * self._head_integrals(self.knots[:1]) / self.knots[0]
        kept = head.any(axis=(1, 2)) | (exponents == 0)
        return replace(self, exponents=exponents[kept], head=head[kept])

    def convolved(self, signal: "Curve", times: Real) -> Real:
        """Return the (n, N) integrals of ``G(x) U(T - t + x)`` over ``0 < x < t``.

        The signal U is (m, 1) and ends at T. Both heads must end at the same `negligible_time`.
        """
        out = self._head_convolved(signal, times)
        kernel = np.ascontiguousarray(self.series)
        u = np.ascontiguousarray(signal.series[..., 0])
        cost = (len(kernel) + len(u)) * (2 * kernel[0].size + 2000 * (u.shape[2] + 1))
        for part in _kernels.pieces(len(times), cost):
            _kernels.quadrature.convolve(
                self.knots, kernel, signal.knots, u, CURVE_BASIS.rule, times[part], out[part]
            )
        return out.T

    def _head_convolved(self, signal: "Curve", times: Real) -> Real:
        """Return, as (N, n), the part of `convolved` for the x within the head."""
        end, head_end = signal.knots[-1], self.knots[0]
        out = np.zeros((len(times), self.head.shape[1]))
        # Before T, the signal is constant over so short an interval.
        before = times < end
        integrals = self._head_integrals(np.minimum(times[before], head_end))
        out[before] = (integrals @ signal(end - times[before]))[:, :, 0]
        # At T the two heads meet, and their product is integrated term by term.
        products = head_end / (self.exponents[:, None] + signal.exponents + 1)
        out[~before] = np.einsum("kij,kj->i", self.head, products @ signal.head[:, :, 0])
        return out
