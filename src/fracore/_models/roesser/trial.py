"""One Galerkin solution on given meshes, with the error indicators that guide their refinement.

The signals are those of a `Realization`: the data v, the drive r, the states s and the outputs y.
"""

import copy
import functools
import math
from collections.abc import Iterable

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._models.roesser import data, sweep
from fracore._models.roesser.axis import TINY, Axes, Axis, running_maximum
from fracore._models.roesser.data import CHECK_SIZE, TOLERANCE
from fracore._models.roesser.mesh import Meshes
from fracore._models.roesser.realization import Realization
from fracore._models.roesser.source import Field
from fracore._models.roesser.surface import Surface

# A signal that cancels is judged by this share of its terms.
_CANCELLED = 1e-5
# A derivative magnifies their rounding by about this much.
_DERIVATIVE_GAIN = 1e3

# An error is taken to be this many times the difference between the two degrees.
_SAFETY = 4
# Above this total order, derivatives magnify the rounding of their matrix. Both degrees share that
# error, so their difference needs a larger factor.
_HIGH_DERIVATIVE_ORDER = 1.6
_HIGH_DERIVATIVE_SAFETY = 32

# An output grows if it ends this many times larger than it is in the first third of each side.
_GROWTH = 1e3
# The size so far is a guide only for a signal whose coefficients reach this share of its size.
_REACHED = 0.5

# The error of a panel is orthogonal to its polynomials, so it fades with a power of the distance.
_DECAY_POWER = 4
# A panel with a larger error weight is as good as next to a wanted time.
_NEAR_OUTPUT = 0.5
# Any panel is split if its indicator is above this share of the largest, and above rounding.
_MARKED_SHARE = 0.03
_INDICATOR_NOISE = 1e-13
# Above this indicator a panel is cut in four.
_FAR_FROM_RESOLVED = 1e-4


def overflow_error() -> DivergenceError:
    """Return the error for a response that is beyond the range of doubles."""
    return DivergenceError("the response overflows double precision on this rectangle")


def _mix(matrix: Real, signals: Real) -> Real:
    """Return ``matrix @ signals`` along their first axis."""
    if len(signals) == 1:
        return matrix[:, :, None] * signals
    flat = signals.reshape(len(signals), math.prod(signals.shape[1:]))
    return (matrix @ flat).reshape(len(matrix), *signals.shape[1:])


def _integrate(axes: Axes, signals: Real, counts: tuple[int, int]) -> Real:
    """Integrate so many times along each axis; a negative count differentiates."""
    if counts[0]:
        signals = np.array([axes[0].integrate(X, counts[0]) for X in signals])
    if counts[1]:
        signals = np.array([axes[1].integrate(X.T, counts[1]).T for X in signals])
    return signals


def _total(terms: Iterable[Real]) -> Real:
    """Add arrays up, without the copy that `sum` makes of the first."""
    return functools.reduce(np.add, terms)


def _solve(model: Realization, axes: Axes, v: Real) -> tuple[Real, Real, Real]:
    """Return the coefficients of s, of r and of y. r is empty unless an output reads it."""
    drive = [(gain, _integrate(axes, v, power)) for power, gain in model.drive.items()]
    reads_drive = any(K.any() for _, K in model.readouts.values())
    r = _total(_mix(gain, X) for gain, X in drive) if reads_drive else v[:0]
    s = _total(_mix(model.H @ gain, X) for gain, X in drive)
    sweep.solve(axes, s, F=model.F, horizontal=model.horizontal)

    def readout(C: Real, K: Real) -> Real:
        return _mix(C, s) + _mix(K, r) if K.any() else _mix(C, s)

    y = _total(
        _integrate(axes, readout(C, K), (-i, -j)) for (i, j), (C, K) in model.readouts.items()
    )
    if not math.isfinite(y.sum() + s.sum()):
        raise overflow_error()
    return s, r, y


def _largest_by_panel(axis: Axis, X: Real) -> Real:
    """Return the largest of (k, M, R) magnitudes at 0 and on each panel, as (k, R, 1 + P)."""
    head = X[:, np.flatnonzero(axis.exponents == 0)].max(axis=1, keepdims=True)
    body = axis.series(np.ascontiguousarray(X)).max(axis=2)
    return np.concatenate([head, body], axis=1).swapaxes(1, 2)


def _largest_by_cell(axes: Axes, X: Real) -> Real:
    """Return the largest of (k, M1, M2) magnitudes in each cell, as (k, 1 + P1, 1 + P2)."""
    return _largest_by_panel(axes[1], _largest_by_panel(axes[0], X))


class Trial:
    """The solution on given meshes. Errors are judged by `sizes`, one for each output."""

    def __init__(self, model: Realization, meshes: Meshes, fields: list[Field]) -> None:
        self.model = model
        self.meshes = meshes
        self.axes = meshes[0].axis(), meshes[1].axis()
        self.holds_output = [mesh.holds_output() for mesh in meshes]
        signals = len(fields) + len(model.direct) + 2 * len(model.F) + model.H.shape[1]
        nodes = math.prod(len(axis.nodes) for axis in self.axes)
        check_memory(3.0 * signals * nodes, "the response")
        self.v = np.array([data.project(self.axes, field) for field in fields])
        self.s, r, self.y = _solve(model, self.axes, self.v)

        lengths = [mesh.length or 1.0 for mesh in meshes]
        state_sizes = self._largest(self.s)
        state_terms = self._state_term_sizes(state_sizes, lengths)
        self.state_sizes = np.maximum(state_sizes, _CANCELLED * state_terms) + TINY
        output_terms = self._output_term_sizes(state_terms, r, lengths)
        outputs = self.y + _mix(model.direct, self.v) if model.direct.any() else self.y
        self.sizes = np.maximum(self._largest(outputs), _CANCELLED * output_terms) + TINY

    def _largest(self, X: Real) -> Real:
        """Return the size of each signal. What is unbounded at 0 counts as at the first time."""
        for k, axis in enumerate(self.axes):
            if axis.depth:
                at_first_time = self.meshes[k].first_time ** axis.exponents
                head = np.where(axis.exponents <= 0, at_first_time, 0)
                from_first_time = self.holds_output[k].cumsum() > 0
                weights = np.append(head, np.repeat(from_first_time, axis.size))
                X = X * (weights[:, None] if k == 0 else weights)
        return np.asarray(np.maximum(X.max(axis=(1, 2)), -X.min(axis=(1, 2))))

    def _state_term_sizes(self, state_sizes: Real, lengths: list[float]) -> Real:
        """Return how large each state could be if the states that drive it did not cancel."""
        model = self.model
        counts = model.horizontal, len(model.F) - model.horizontal
        slowest_rates = np.repeat(np.power(lengths, np.negative(model.orders)), counts)
        gains = np.abs(model.F) / (np.abs(model.F.diagonal()) + slowest_rates)[:, None]
        return np.asarray(np.maximum(state_sizes, np.minimum(gains, 1) @ state_sizes))

    def _output_term_sizes(self, state_terms: Real, r: Real, lengths: list[float]) -> Real:
        """Return how large each output could be if its terms did not cancel."""
        total = np.zeros(len(self.y))
        for power, (C, K) in self.model.readouts.items():
            terms = np.abs(C) @ state_terms
            if K.any():
                terms += np.abs(K) @ self._largest(r)
            if any(power):
                rates = np.power(lengths, -np.multiply(power, self.model.orders))
                terms *= _DERIVATIVE_GAIN * rates.prod()
            total += terms
        return total

    def _tails(self, X: Real) -> list[Real]:
        """Return, for each axis, the size of the last coefficients of signals in each cell.

        Each array is (signals, panels of this axis, 1 + panels of the other).
        """
        by_axis = []
        for k, axis in enumerate(self.axes):
            other = self.axes[1 - k]
            tails = data.tails(axis, X.swapaxes(1, 1 + k))
            tails = _largest_by_panel(other, tails.swapaxes(1, 2))
            if other.depth:
                tails[..., 1:] *= self.holds_output[1 - k]
            by_axis.append(tails)
        return by_axis

    def tail_errors(self) -> Real:
        """Return the largest tail of each output, on the panels where a tail would matter."""
        first, second = (
            tails[:, mesh.must_converge()].max(axis=(1, 2), initial=0.0)
            for tails, mesh in zip(self._tails(self.y), self.meshes, strict=True)
        )
        return np.asarray(np.maximum(first, second))

    def _degree_errors(self) -> Real:
        """Estimate errors from how far the outputs move, at the wanted times, at a lower degree."""
        first, rows = self.axes[0].truncated(CHECK_SIZE)
        second, columns = self.axes[1].truncated(CHECK_SIZE)
        _, _, change = _solve(self.model, (first, second), self.v.take(rows, 1).take(columns, 2))
        change -= self.y.take(rows, 1).take(columns, 2)
        np.abs(change, out=change)
        # The values at 0 always count.
        wanted = [np.append(True, panels) for panels in self.holds_output]
        cells = _largest_by_cell((first, second), change)[:, wanted[0]][:, :, wanted[1]]
        highest_order = (np.array(list(self.model.readouts)) @ self.model.orders).max()
        safety = _HIGH_DERIVATIVE_SAFETY if highest_order > _HIGH_DERIVATIVE_ORDER else _SAFETY
        return np.asarray(safety * cells.max(axis=(1, 2)))

    def checked_surface(self, tail_errors: Real) -> Surface:
        """Return the outputs with their full error estimate, which takes a second solution."""
        errors = np.maximum(tail_errors, self._degree_errors())
        return Surface(self.axes, self.y, sizes=self.sizes, errors=errors)

    def grows(self) -> bool:
        """Tell whether an output is far smaller in the first third of each side than later."""
        rows, columns = (
            axis.head + axis.size * axis.edges.searchsorted(axis.edges[-1] / 3)
            for axis in self.axes
        )
        early = np.abs(self.y[:, :rows, :columns]).max(axis=(1, 2))
        return bool(((early > 0) & (self.sizes > _GROWTH * early)).any())

    def _indicators(self, tails: list[Real], scales: Real) -> tuple[list[Real], float]:
        """Return the error indicator of each panel of each axis, and the largest of all."""
        indicators = []
        for k, mesh in enumerate(self.meshes):
            relative = tails[k] / scales.swapaxes(1, 1 + k)[:, 1:]
            indicators.append(relative.max(axis=(0, 2)) * mesh.error_weights() ** _DECAY_POWER)
        return indicators, float(max(each.max(initial=0.0) for each in indicators))

    def refined_meshes(self, *, by_size_so_far: bool) -> tuple[Meshes, float]:
        """Return meshes with the worst panels split, and the largest error indicator.

        Where the response grows, an error grows with it. With `by_size_so_far`, or if nothing else
        is wrong, each panel is therefore judged by the size that the response has reached there.
        """
        X = np.concatenate([self.y, self.s])
        sizes = np.append(self.sizes, self.state_sizes)[:, None, None]
        cells = _largest_by_cell(self.axes, np.abs(X))
        tails = self._tails(X)
        if not by_size_so_far:
            indicators, worst = self._indicators(tails, np.maximum(sizes, cells))
        if by_size_so_far or not worst > TOLERANCE:
            so_far = running_maximum(cells)
            reaches_size = so_far[:, -1:, -1:] > _REACHED * sizes
            so_far = np.where(reaches_size, so_far.clip(TINY, sizes), sizes)
            indicators, worst = self._indicators(tails, np.maximum(so_far, cells))

        finer = copy.copy(self.meshes[0]), copy.copy(self.meshes[1])
        for mesh, indicator in zip(finer, indicators, strict=True):
            matters = mesh.must_converge() | (mesh.error_weights() > _NEAR_OUTPUT)
            unresolved = matters & (indicator > TOLERANCE / 2)
            among_worst = indicator > max(_MARKED_SHARE * worst, _INDICATOR_NOISE)
            mesh.split(unresolved | among_worst, in_four=indicator > _FAR_FROM_RESOLVED)
        return finer, worst
