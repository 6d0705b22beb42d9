"""A fast multipole convolution: the response to a held input on any grid, from its step response.

The response is the integral of ``S(t - τ) du(τ)``. Time is cut into boxes that halve from level to
level. Where S is a polynomial over the lags between two boxes, the source box acts through a few
moments of du, by a matrix that depends on the offset alone. Other offsets stay open for the next
level, until so few samples are left in them that they are summed one by one.

That is the black-box fast multipole method (W. Fong and E. Darve, Journal of Computational Physics
228, 2009, 8712-8725) in one dimension, with Legendre polynomials in place of Chebyshev's. S may be
rough at any lag, so it is the fit of S, not their distance, that makes two boxes well separated.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.legendre import legendre_basis

TERMS = 12
BOX_BASIS = legendre_basis(TERMS, orthonormal=False)
"""The polynomials of the moments of a source box, and of the local expansion of a target box."""

_OFFSETS_WORTH_AN_FFT = 100
_PAIRS_IN_A_PIECE = 16_000
_PAIRS_WORTH_A_LEVEL = 500
_MOST_BOXES = 2.0**50


class StepResponse(Protocol):
    """A function S of the lag, with p rows."""

    @property
    def knots(self) -> Real:
        """Ascending lags among which every narrow feature shows."""

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0) -> Real:
        """Return the (K, p) means from ``low - less`` on, which are values where `width` is 0."""

    def allowance(self, lags: Real) -> Real:
        """Return the (K, p) errors that are acceptable up to these lags."""


@functools.cache
def moments_to_local() -> Real:
    """Return T with ``P_c((x - y) / 2) = Σ T[c, a, b] P_a(x) P_b(y)``, on [-1, 1]."""
    nodes, fit = BOX_BASIS.rule[0], BOX_BASIS.to_series
    values = BOX_BASIS((nodes[:, None] - nodes + 1) / 2)
    return np.asarray((fit @ values.transpose(2, 0, 1)) @ fit.T)


@functools.cache
def _halves() -> Real:
    """Return H with ``P_a`` of a box equal to ``Σ_b H[half, a, b] P_b`` of either half of it."""
    nodes, fit = BOX_BASIS.rule[0], BOX_BASIS.to_series
    return np.array([(fit @ BOX_BASIS((nodes + half) / 2)).T for half in (0, 1)])


def _ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Return the number of the range, and the index, for each member of some ranges."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


class _Changes:
    """The changes of an input, each spread evenly from its start to its end. Jumps have no span."""

    def __init__(self, times: Real, u: Real, linear: bool) -> None:
        starts, ends = (times[:-1] if linear else times[1:]), times[1:]
        first = np.flatnonzero(np.append(True, (np.diff(starts) > 0) | (np.diff(ends) > 0)))
        sizes = np.diff(u[np.append(first, len(ends))])
        used = first[sizes != 0]
        self.starts, self.ends, self.sizes = starts[used], ends[used], sizes[sizes != 0]
        # With a power of two, the edges of the boxes are exact.
        self.widest = width = math.ldexp(1.0, math.frexp(times[-1])[1])
        count = 1 << (len(times) // 4).bit_length()
        width /= count
        table = self._integrate(np.arange(float(count)), width)
        self._tables = {width: table}
        while len(table) > 1:
            table, width = table[::2] @ _halves()[0].T + table[1::2] @ _halves()[1].T, 2 * width
            self._tables[width] = table

    def between(self, low: Real, high: Real) -> tuple[Indices, Indices]:
        """Return the ranges of the changes that touch each [low, high)."""
        return np.searchsorted(self.ends, low), np.searchsorted(self.starts, high)

    def clipped(self, low: Real, high: Real) -> Iterator[tuple[Indices, Real, Real, Real]]:
        """Yield, in pieces, the window, start, end and size of the parts inside each window."""
        first, stop = self.between(low, high)
        totals = np.cumsum(np.maximum(stop - first, 0))
        limits = np.arange(_PAIRS_IN_A_PIECE, totals[-1], _PAIRS_IN_A_PIECE)
        cuts = np.unique([0, *np.searchsorted(totals, limits), len(low)])
        for begin, end in itertools.pairwise(cuts):
            window, at = _ranges(first[begin:end], stop[begin:end])
            if window.size:
                window += begin
                starts, ends = self.starts[at], self.ends[at]
                a, b = np.maximum(starts, low[window]), np.minimum(ends, high[window])
                share = np.divide(b - a, ends - starts, out=np.ones(len(a)), where=ends > starts)
                yield window, a, b, share * self.sizes[at]

    def moments(self, boxes: Real, width: float) -> Real:
        """Return the integrals of the Legendre polynomials against du over some boxes."""
        if width not in self._tables:
            return self._integrate(boxes, width)
        return np.asarray(self._tables[width][boxes.astype(np.intp)] * (boxes >= 0)[:, None])

    def _integrate(self, boxes: Real, width: float) -> Real:
        out = np.zeros((len(boxes), TERMS))
        for box, a, b, sizes in self.clipped(boxes * width, (boxes + 1) * width):
            x, y = (2 * (edge / width - boxes[box]) - 1 for edge in (a, b))
            # Divided differences of P_k give its mean over [x, y], however close those are.
            values, slopes = [np.zeros(1), sizes], [np.zeros(1), np.zeros(1)]
            means = np.empty((TERMS, len(box)))
            for k in range(TERMS):
                rise, fall = (2 * k + 1) / (k + 1), k / (k + 1)
                following = rise * (y * slopes[1] + values[1]) - fall * slopes[0]
                means[k] = (following - slopes[0]) / (2 * k + 1)
                slopes = [slopes[1], following]
                values = [values[1], rise * x * values[1] - fall * values[0]]
            _add_at(out, box, means.T)
        return out


def _add_at(out: Real, places: Indices, values: Real) -> None:
    """Add rows to out[places], for ascending places that may repeat."""
    first = np.flatnonzero(np.diff(places, prepend=-1))
    out[places[first]] += np.add.reduceat(values, first)


def fit_lags(
    step: StepResponse, offsets: Real, width: float, span: float = 0.0
) -> tuple[Real, Mask]:
    """Fit S, or its means over a `span`, at the lags of each offset.

    Return (K, p, TERMS), and which fits are good.
    """
    nodes = 2 * BOX_BASIS.rule[0] - 1
    low, high = (offsets - 1) * width, (offsets + 1) * width
    lags = ((offsets[:, None] + nodes) * width).clip(0).ravel()
    values = step.means(lags, span).reshape(len(offsets), TERMS, -1)
    series = values.transpose(0, 2, 1) @ BOX_BASIS.to_series.T
    allowed = step.allowance(high)
    good = (np.abs(series[:, :, -2:]).sum(axis=2) <= allowed).all(axis=1) & (offsets > 1)

    tried = np.flatnonzero(good)
    owner, at = _ranges(*(np.searchsorted(step.knots, edge[tried]) for edge in (low, high)))
    owner = np.concatenate([tried[owner], tried, tried])
    lags = np.concatenate([step.knots[at], low[tried], high[tried]])
    basis = BOX_BASIS((lags / width - offsets[owner] + 1) / 2)
    misses = np.einsum("kpc,kc->kp", series[owner], basis) - step.means(lags, span)
    good[owner[(np.abs(misses) > allowed[owner]).any(axis=1)]] = False
    return series, good


def _far(changes: _Changes, boxes: Real, offsets: Real, series: Real, width: float) -> Real:
    """Return the (boxes, p, terms) polynomials that sources at these offsets add to the boxes."""
    matrices = np.tensordot(series, moments_to_local(), 1).reshape(len(offsets), -1, TERMS)
    extent = int(boxes[-1]) + 1
    if len(offsets) * len(boxes) > _OFFSETS_WORTH_AN_FFT * extent:
        # A response that rings on and on is smooth only over short boxes, at all offsets at once.
        size, kept = 1 << (2 * extent).bit_length(), offsets < extent
        sources = np.fft.rfft(changes.moments(np.arange(float(extent)), width), size, axis=0)
        out, taps = np.empty((len(boxes), matrices.shape[1])), np.zeros((extent, TERMS))
        for row in range(matrices.shape[1]):
            taps[offsets[kept].astype(np.intp)] = matrices[kept, row]
            spectrum = np.einsum("fb,fb->f", np.fft.rfft(taps, size, axis=0), sources)
            out[:, row] = np.fft.irfft(spectrum, size)[boxes.astype(np.intp)]
        return out.reshape(len(boxes), -1, TERMS)
    dense = extent <= len(boxes) * len(offsets)
    needed = np.arange(-1.0, extent) if dense else np.unique((boxes[:, None] - offsets).clip(-1))
    moments, out = changes.moments(needed, width), np.zeros((len(boxes), matrices.shape[1]))
    for offset, matrix in zip(offsets, matrices, strict=True):
        sources = (boxes - offset).clip(-1)
        places = sources.astype(np.intp) + 1 if dense else np.searchsorted(needed, sources)
        out += moments.take(places, axis=0) @ matrix.T
    return out.reshape(len(boxes), -1, TERMS)


def _runs(offsets: Real) -> list[tuple[float, float]]:
    """Return the first and last of each run of consecutive offsets."""
    cuts = np.flatnonzero(np.diff(offsets) > 1)
    return list(zip(offsets[np.append(0, cuts + 1)], offsets[np.append(cuts, -1)], strict=True))


def _near(
    step: StepResponse, changes: _Changes, now: Real, box: Real, offsets: Real, width: float
) -> Real:
    """Return the (N, p) sums over the changes at some offsets from the box of each time."""
    out = np.zeros_like(step.allowance(now))
    for near, far in _runs(offsets):
        high = np.minimum((box - near + 1) * width, now)
        for k, a, b, sizes in changes.clipped((box - far) * width, high):
            _add_at(out, k, sizes[:, None] * step.means(now[k], b - a, b))
    return out


def convolve(step: StepResponse, times: Real, u: Real, linear: bool) -> Real:
    """Return the (N, p) integrals of ``S(t - τ) du(τ)``, for times from 0 on and S(0) = 0."""
    changes, out = _Changes(times, u, linear), np.zeros_like(step.allowance(times))
    if not changes.sizes.size:
        return out
    distinct = np.flatnonzero(np.diff(times, prepend=-1))
    targets, width = times[distinct], changes.widest
    boxes, unsettled, local = np.zeros(1), np.arange(3.0), np.zeros((1, out.shape[1], TERMS))
    while True:
        pairs, reach = np.zeros(len(boxes)), (times[-1] - changes.starts[0]) / width
        for near, far in _runs(unsettled):
            first, stop = changes.between((boxes - far) * width, (boxes - near + 1) * width)
            pairs += stop - first
        # If S is rough at most lags, it rings faster than the samples, and smaller boxes pay.
        ringing = reach / 4 < len(unsettled) < 8 * len(step.knots)
        few = min(2 * len(unsettled) + 8, _PAIRS_WORTH_A_LEVEL if ringing else math.inf)
        done = (pairs <= few) | (boxes > _MOST_BOXES)
        if done.any():
            owner, at = _ranges(*np.searchsorted(targets, (boxes[done] + [[0], [1]]) * width))
            box, now = boxes[done][owner], targets[at]
            basis = BOX_BASIS(now / width - box)
            smooth = np.einsum("kpa,ka->kp", local[done][owner], basis)
            out[distinct[at]] = smooth + _near(step, changes, now, box, unsettled, width)
        if done.all():
            return np.repeat(out[distinct], np.diff(distinct, append=len(times)), axis=0)

        width, parents, local = width / 2, boxes[~done], local[~done]
        inherited = [np.union1d(2 * unsettled + odd - 1, 2 * unsettled + odd) for odd in (0, 1)]
        offsets = np.union1d(*inherited)
        offsets = offsets[(offsets >= 0) & (offsets <= 2 * reach + 2)]
        series, good = fit_lags(step, offsets, width)
        applies = [np.isin(offsets, each) for each in inherited]
        # An offset that even or odd boxes have settled already lies within a good fit.
        good |= ~(applies[0] & applies[1])
        children = 2 * parents[:, None] + [0, 1]
        occupied = (
            np.diff(np.searchsorted(targets, [children * width, (children + 1) * width]), axis=0)[0]
            > 0
        )
        flat = local.reshape(-1, TERMS)
        local = np.stack([(flat @ half).reshape(local.shape) for half in _halves()], axis=1)
        for odd in (0, 1):
            which, used = occupied[:, odd], good & applies[odd]
            if which.any() and used.any():
                local[which, odd] += _far(
                    changes, children[which, odd], offsets[used], series[used], width
                )
        boxes, local, unsettled = children[occupied], local[occupied], offsets[~good]
