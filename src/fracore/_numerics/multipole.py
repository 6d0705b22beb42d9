"""A fast multipole convolution: the response to a held input on any grid, from its step response.

This is the black-box fast multipole method (W. Fong and E. Darve, Journal of Computational Physics
228, 2009, 8712-8725) in one dimension, with Legendre polynomials in place of Chebyshev's.

The response is the integral of ``S(t - τ) du(τ)``. Time is cut into boxes that halve from level to
level; `multipole_boxes` defines their offsets, moments and local expansions. An offset is far if S
is a polynomial over its lags, and then the source box acts through its moments. The other offsets
are near. They pass to the next level, until they hold so few changes of the input that those are
summed one by one. S may be rough at any lag, so a near offset need not be a small one.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.multipole_boxes import (
    BOX_BASIS,
    TERMS,
    StepResponse,
    box_to_halves,
    expand_ranges,
    fit_lags,
    moments_to_local,
)

# Moments are tabulated for the levels down to about this many samples in a box.
_SAMPLES_IN_A_TABULATED_BOX = 4
# Pairs of a window and a change of the input are handled in pieces of about this many.
_PAIRS_IN_A_PIECE = 16_000
# With more far offsets than this for each box of a level, an FFT beats one product an offset.
_OFFSETS_WORTH_AN_FFT = 100
# A box is a leaf if its near field has at most this many changes an offset, plus the spare ones.
_LEAF_CHANGES_PER_OFFSET = 2
_LEAF_SPARE_CHANGES = 8
# S counts as ringing if more than this share of all offsets is near, unless there are so many of
# them for each knot of S. Then a leaf has at most `_RINGING_LEAF_CHANGES` in its near field.
_RINGING_SHARE = 1 / 4
_MOST_OFFSETS_PER_KNOT = 8
_RINGING_LEAF_CHANGES = 500
# Boxes are numbered in doubles, which must hold those numbers exactly.
_MOST_BOXES = 2.0**50


def convolve(step: StepResponse, times: Real, u: Real, linear: bool) -> Real:
    """Return the (N, p) integrals of ``S(t - τ) du(τ)``, for times from 0 on and S(0) = 0."""
    changes = _Changes(times, u, linear=linear)
    out = np.zeros_like(step.allowance(times))
    if not changes.sizes.size:
        return out
    distinct = np.flatnonzero(np.diff(times, prepend=-1))
    tree = _Tree(step, changes, targets=times[distinct])
    level = _Level(
        width=changes.root_width,
        boxes=np.zeros(1),
        local=np.zeros((1, out.shape[1], TERMS)),
        near_offsets=np.arange(3.0),
    )
    while True:
        is_leaf = tree.find_leaves(level)
        if is_leaf.any():
            which, values = tree.evaluate(level.select(is_leaf))
            out[distinct[which]] = values
        if is_leaf.all():
            return np.repeat(out[distinct], np.diff(distinct, append=len(times)), axis=0)
        level = tree.split(level.select(~is_leaf))


class _Changes:
    """The changes of an input, each spread evenly from its start to its end. Jumps have no span."""

    def __init__(self, times: Real, u: Real, *, linear: bool) -> None:
        starts = times[:-1] if linear else times[1:]
        ends = times[1:]
        # Jumps at one and the same time are merged.
        is_new = (np.diff(starts) > 0) | (np.diff(ends) > 0)
        first = np.flatnonzero(np.append(True, is_new))
        sizes = np.diff(u[np.append(first, len(ends))])
        nonzero = sizes != 0
        used = first[nonzero]
        self.starts, self.ends, self.sizes = starts[used], ends[used], sizes[nonzero]

        # With a power of two, the edges of the boxes are exact.
        self.root_width = math.ldexp(1.0, math.frexp(times[-1])[1])
        box_count = 1 << (len(times) // _SAMPLES_IN_A_TABULATED_BOX).bit_length()
        self._tables = self._upward_pass(box_count)

    def _upward_pass(self, box_count: int) -> dict[float, Real]:
        """Return the moments of all boxes by their width, for the levels of up to so many boxes."""
        width = self.root_width / box_count
        table = self._integrate(np.arange(float(box_count)), width)
        tables = {width: table}
        while len(table) > 1:
            left, right = box_to_halves()
            table = table[::2] @ left.T + table[1::2] @ right.T
            width *= 2
            tables[width] = table
        return tables

    def between(self, low: Real, high: Real) -> tuple[Indices, Indices]:
        """Return the ranges of the changes that touch each window [low, high)."""
        return np.searchsorted(self.ends, low), np.searchsorted(self.starts, high)

    def clipped(self, low: Real, high: Real) -> Iterator[tuple[Indices, Real, Real, Real]]:
        """Yield, in pieces, the window, start, end and size of the parts inside each window."""
        first, stop = self.between(low, high)
        totals = np.cumsum(np.maximum(stop - first, 0))
        limits = np.arange(_PAIRS_IN_A_PIECE, totals[-1], _PAIRS_IN_A_PIECE)
        cuts = np.unique([0, *np.searchsorted(totals, limits), len(low)])
        for begin, end in itertools.pairwise(cuts):
            window, change = expand_ranges(first[begin:end], stop[begin:end])
            if not window.size:
                continue
            window += begin
            starts, ends = self.starts[change], self.ends[change]
            a, b = np.maximum(starts, low[window]), np.minimum(ends, high[window])
            share = np.divide(b - a, ends - starts, out=np.ones(len(a)), where=ends > starts)
            yield window, a, b, share * self.sizes[change]

    def moments(self, boxes: Real, width: float) -> Real:
        """Return the integrals of the Legendre polynomials against du. Box -1 has only zeros."""
        if width not in self._tables:
            return self._integrate(boxes, width)
        return np.asarray(self._tables[width][boxes.astype(np.intp)] * (boxes >= 0)[:, None])

    def _integrate(self, boxes: Real, width: float) -> Real:
        out = np.zeros((len(boxes), TERMS))
        for box, starts, ends, sizes in self.clipped(boxes * width, (boxes + 1) * width):
            x, y = (2 * (edge / width - boxes[box]) - 1 for edge in (starts, ends))
            _add_at(out, box, _legendre_means(x, y, sizes).T)
        return out


def _legendre_means(x: Real, y: Real, weights: Real) -> Real:
    """Return the (TERMS, K) means of each P_k over the intervals [x, y], times their weights.

    The integral of P_k is ``(P_(k+1) - P_(k-1)) / (2 k + 1)``. The recurrence for the divided
    differences of the P_k gives its slope without cancellation, however close x and y are.
    """
    previous_value, value = np.zeros(1), weights
    previous_slope, slope = np.zeros(1), np.zeros(1)
    means = np.empty((TERMS, len(x)))
    for k in range(TERMS):
        a, b = (2 * k + 1) / (k + 1), k / (k + 1)
        next_slope = a * (y * slope + value) - b * previous_slope
        means[k] = (next_slope - previous_slope) / (2 * k + 1)
        previous_slope, slope = slope, next_slope
        previous_value, value = value, a * x * value - b * previous_value
    return means


def _add_at(out: Real, indices: Indices, values: Real) -> None:
    """Add rows to out[indices], for ascending indices that may repeat."""
    first = np.flatnonzero(np.diff(indices, prepend=-1))
    out[indices[first]] += np.add.reduceat(values, first)


class _Level(NamedTuple):
    """The numbers of some target `boxes` of one width.

    `local` holds their (boxes, p, TERMS) local expansions, which account for every source box but
    those at the `near_offsets`.
    """

    width: float
    boxes: Real
    local: Real
    near_offsets: Real

    def select(self, which: Mask) -> "_Level":
        """Return some of the boxes."""
        return _Level(self.width, self.boxes[which], self.local[which], self.near_offsets)

    def near_runs(self) -> Iterator[tuple[float, float]]:
        """Yield the first and last of each run of consecutive near offsets."""
        offsets = self.near_offsets
        cuts = np.flatnonzero(np.diff(offsets) > 1)
        return zip(offsets[np.append(0, cuts + 1)], offsets[np.append(cuts, -1)], strict=True)


class _Tree:
    """The steps of the downward pass, for the response at the ascending times `targets`."""

    def __init__(self, step: StepResponse, changes: _Changes, *, targets: Real) -> None:
        self._step, self._changes, self._targets = step, changes, targets
        self._longest_lag = targets[-1] - changes.starts[0]

    def find_leaves(self, level: _Level) -> Mask:
        """Tell which boxes are not worth splitting."""
        boxes, width = level.boxes, level.width
        near_changes = np.zeros(len(boxes))
        for nearest, farthest in level.near_runs():
            low, high = (boxes - farthest) * width, (boxes - nearest + 1) * width
            first, stop = self._changes.between(low, high)
            near_changes += stop - first

        near_count = len(level.near_offsets)
        most_changes = _LEAF_CHANGES_PER_OFFSET * near_count + _LEAF_SPARE_CHANGES
        # If S is rough at most lags, it rings faster than the samples, and smaller boxes pay.
        mostly_near = near_count > _RINGING_SHARE * (self._longest_lag / width)
        if mostly_near and near_count < _MOST_OFFSETS_PER_KNOT * len(self._step.knots):
            most_changes = min(most_changes, _RINGING_LEAF_CHANGES)
        return (near_changes <= most_changes) | (boxes > _MOST_BOXES)

    def evaluate(self, leaves: _Level) -> tuple[Indices, Real]:
        """Return the indices of the targets in some boxes, and the (N, p) response there."""
        step, width = self._step, leaves.width
        first, stop = self._targets_in(leaves.boxes, width)
        owner, which = expand_ranges(first, stop)
        boxes, times = leaves.boxes[owner], self._targets[which]
        basis = BOX_BASIS(times / width - boxes)
        far_field = np.einsum("kpa,ka->kp", leaves.local[owner], basis)

        near_field = np.zeros_like(step.allowance(times))
        for nearest, farthest in leaves.near_runs():
            low = (boxes - farthest) * width
            high = np.minimum((boxes - nearest + 1) * width, times)
            for k, starts, ends, sizes in self._changes.clipped(low, high):
                _add_at(near_field, k, sizes[:, None] * step.means(times[k], ends - starts, ends))
        return which, far_field + near_field

    def split(self, parents: _Level) -> _Level:
        """Return the halves that hold targets, with the offsets that have become far added in."""
        width = parents.width / 2
        # A near source box has two halves, whose offsets differ for the two halves of the target.
        doubled = 2 * parents.near_offsets
        inherited = [np.union1d(doubled + side - 1, doubled + side) for side in (0, 1)]
        offsets = np.union1d(*inherited)
        last_offset = 2 * (self._longest_lag / parents.width) + 2
        offsets = offsets[(offsets >= 0) & (offsets <= last_offset)]
        applies = [np.isin(offsets, each) for each in inherited]
        series, is_far = fit_lags(self._step, offsets, width)
        # An offset that only one half inherits lies within a good fit of the level above.
        is_far |= ~(applies[0] & applies[1])

        children = 2 * parents.boxes[:, None] + [0, 1]
        first, stop = self._targets_in(children, width)
        occupied = stop > first
        flat = parents.local.reshape(-1, TERMS)
        halves = [(flat @ half).reshape(parents.local.shape) for half in box_to_halves()]
        local = np.stack(halves, axis=1)
        for side in (0, 1):
            which, used = occupied[:, side], is_far & applies[side]
            if which.any() and used.any():
                local[which, side] += self._far_field(
                    children[which, side], width, offsets=offsets[used], series=series[used]
                )
        return _Level(width, children[occupied], local[occupied], near_offsets=offsets[~is_far])

    def _targets_in(self, boxes: Real, width: float) -> tuple[Indices, Indices]:
        """Return the range of the targets in each box."""
        targets = self._targets
        return targets.searchsorted(boxes * width), targets.searchsorted((boxes + 1) * width)

    def _far_field(self, boxes: Real, width: float, *, offsets: Real, series: Real) -> Real:
        """Return the (boxes, p, TERMS) local expansions of the sources at some far offsets."""
        matrices = np.tensordot(series, moments_to_local(), 1).reshape(len(offsets), -1, TERMS)
        extent = int(boxes[-1]) + 1
        # A response that rings on and on is smooth only over short boxes, at all offsets at once.
        many_offsets = len(offsets) * len(boxes) > _OFFSETS_WORTH_AN_FFT * extent
        translate = self._translate_by_fft if many_offsets else self._translate_by_offset
        local = translate(boxes, width, offsets=offsets, matrices=matrices)
        return local.reshape(len(boxes), -1, TERMS)

    def _translate_by_offset(
        self, boxes: Real, width: float, *, offsets: Real, matrices: Real
    ) -> Real:
        """Return, for each box, the sum of each matrix times the moments at its offset."""
        extent = int(boxes[-1]) + 1
        # Box -1 stands for all those before the time 0.
        all_boxes = extent <= len(boxes) * len(offsets)
        if all_boxes:
            needed = np.arange(-1.0, extent)
        else:
            needed = np.unique((boxes[:, None] - offsets).clip(-1))
        moments = self._changes.moments(needed, width)
        out = np.zeros((len(boxes), matrices.shape[1]))
        for offset, matrix in zip(offsets, matrices, strict=True):
            sources = (boxes - offset).clip(-1)
            rows = sources.astype(np.intp) + 1 if all_boxes else np.searchsorted(needed, sources)
            out += moments.take(rows, axis=0) @ matrix.T
        return out

    def _translate_by_fft(
        self, boxes: Real, width: float, *, offsets: Real, matrices: Real
    ) -> Real:
        """Return the same sums, as convolutions over all boxes up to the last."""
        extent = int(boxes[-1]) + 1
        length = 1 << (2 * extent).bit_length()
        moments = self._changes.moments(np.arange(float(extent)), width)
        sources = np.fft.rfft(moments, length, axis=0)
        in_range = offsets < extent
        taps = np.zeros((extent, TERMS))
        out = np.empty((len(boxes), matrices.shape[1]))
        for row in range(matrices.shape[1]):
            taps[offsets[in_range].astype(np.intp)] = matrices[in_range, row]
            spectrum = np.einsum("fb,fb->f", np.fft.rfft(taps, length, axis=0), sources)
            out[:, row] = np.fft.irfft(spectrum, length)[boxes.astype(np.intp)]
        return out
