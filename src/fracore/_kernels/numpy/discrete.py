"""Sums over a long past, on their own and inside the recurrence of a discrete-time system.

Time is cut into blocks of 16 samples. A block sums the nearest blocks, and those at the far edge
of a finite memory, through exact taps. All between reach it through geometric modes. Both kernels
start with the same description of some filters:

lags
    The distances, in blocks, that taps bridge. They ascend from 0.
taps
    For each filter and distance d, its taps from 16 (d - 1) to 16 (d + 1).
modes
    (groups, 34, 16). For each 16 modes: the 16 rows by which a block excites them, the 16 that
    observe them two blocks later, their factor for one block less 1, and their factor across the
    span.
weights
    For each filter, the weights of the modes.
span
    The greatest distance that the modes bridge, or 0 if there is no end.
work
    For each filter, its state: the sums for the current block so far, the modes, and a ring of past
    blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks

_BLOCK = 16


@dataclass
class _Filters:
    """Filters with a row of `work` each. One row of `taps` and `weights` may serve them all.

    Each filter has vector-matrix products of its own, so it rounds alike in any company.
    """

    lags: Indices
    taps: Real
    modes: Real
    weights: Real
    span: int
    work: Real

    def __post_init__(self) -> None:
        count, room = self.work.shape
        ring_start = _BLOCK * (1 + len(self.modes))
        self.sums = self.work[:, None, :_BLOCK]
        self.state = self.work[:, None, _BLOCK:ring_start]
        self.ring = self.work[:, ring_start:].reshape(count, (room - ring_start) // _BLOCK, _BLOCK)

    @cached_property
    def toeplitz(self) -> Real:
        """For each filter, the (16, 16) matrices of all its lags, one above another."""
        count, lags = len(self.taps), len(self.lags)
        windows = sliding_window_view(self.taps.reshape(count, lags, 2 * _BLOCK), _BLOCK, axis=2)
        return np.ascontiguousarray(windows[:, :, :0:-1]).reshape(count, lags * _BLOCK, _BLOCK)

    @cached_property
    def _mode_tables(self) -> tuple[Real, Real, Real, Real]:
        by_row = np.hstack(list(self.modes))
        observe = self.modes[:, _BLOCK : 2 * _BLOCK].reshape(-1, _BLOCK)
        return by_row[:_BLOCK], observe, by_row[-2], by_row[-1]

    def samples(self, block: int) -> Real:
        """Return the (filters, 1, 16) place of a block in the ring. Those before 0 hold zeros."""
        return self.ring[:, None, block % self.ring.shape[1]]

    def open_block(self, block: int) -> None:
        """Sum what earlier blocks give to this one."""
        near = self.ring.take(block - self.lags[1:], axis=1, mode="wrap")
        near = near.reshape(len(near), 1, _BLOCK * (len(self.lags) - 1))
        self.sums[:] = near @ self.toeplitz[:, _BLOCK:]
        if not len(self.modes):
            return
        excite, observe, decay, across_span = self._mode_tables
        change = self.samples(block - 2) @ excite + decay * self.state
        if self.span:
            change -= self.samples(block - self.span - 1) @ excite * across_span
        self.state += change
        self.sums += (self.state * self.weights[:, None]) @ observe


@without_float_warnings
def filter_rows(
    lags: Indices,
    taps: Real,
    modes: Real,
    weights: Real,
    span: int,
    work: Real,
    rows: Real,
    out: Real,
    start: int,
    stop: int,
) -> None:
    """Pass samples `start` to `stop` of each row through filter 0, into the same places of `out`.

    `start` is a multiple of 16. If it is not 0, there is one row and `work` is its past.
    """
    for some in chunks(len(rows), work.shape[1]):
        states = work[:1] if start else np.zeros((some.stop - some.start, work.shape[1]))
        filters = _Filters(
            lags=lags, taps=taps[:1], modes=modes, weights=weights[:1], span=span, work=states
        )
        own_taps = filters.toeplitz[:, :_BLOCK]
        for first in range(start, stop, _BLOCK):
            block, used = first // _BLOCK, min(_BLOCK, stop - first)
            samples = filters.samples(block)
            samples[:, 0, :used] = rows[some, first : first + used]
            samples[:, 0, used:] = 0
            filters.open_block(block)
            filters.sums += samples @ own_taps
            out[some, first : first + used] = filters.sums[:, 0, :used]
        work[0] = states[-1]


@without_float_warnings
def advance(
    lags: Indices,
    taps: Real,
    modes: Real,
    weights: Real,
    span: int,
    work: Real,
    sources: Indices,
    depths: Indices,
    offsets: Indices,
    columns: Real,
    opening: Real,
    ring: Real,
    top: Real,
    u: Real,
    out: Real,
    start: int,
    commit: bool,
) -> None:
    """Take the steps from `start` on, one for each column of `u`, and write the states to `out`.

    State i has the levels x, Δx, ... up to depths[i]. A step finds the top level, and adds it down
    the levels of the time before.

    A row of `ring` is one time: the inputs, the filters' outputs, and then level l of state i at
    place l n + i. The top levels are the sum over t of columns[:, t], which is n numbers in groups
    of 8, times the entry offsets[t] from the start of the row. opening[k] is added while it lasts,
    and at k = 0 stands alone. Filter f reads the top level of state sources[f]. Without `commit`,
    the one step taken leaves no trace.
    """
    filters = _Filters(lags=lags, taps=taps, modes=modes, weights=weights, span=span, work=work)
    n, m, (length, width) = len(depths), len(u), ring.shape
    matrix = columns.transpose(0, 2, 1).reshape(-1, len(offsets))[:n].copy()
    deepest, first_level = int(depths.max(initial=0)), m + len(sources)
    inputs, remembered = ring[:, :m], ring[:, m:first_level]
    levels = ring[:, first_level : first_level + n * (deepest + 1)]
    top_places = depths * n + np.arange(n)
    # With time as the first axis, the loop reads rows.
    sums, own_taps = filters.sums[:, 0].T, taps[:, : 2 * _BLOCK].T
    samples = filters.samples(start // _BLOCK)[:, 0].T

    for k, (sample, x) in enumerate(zip(u.T, out.T, strict=True), start):
        now, place = k % length, k % _BLOCK
        inputs[now], remembered[now] = sample, sums[place]
        tops = matrix.dot(ring.take(offsets + now * width, mode="wrap"))
        if k < len(opening):
            tops = opening[k] + tops if k else opening[0]
        current = levels[now]
        current[:] = levels[now - 1]
        current[top_places] = tops
        for level in range(deepest, 0, -1):
            current[(level - 1) * n : level * n] += current[level * n : (level + 1) * n]
        x[:] = current[:n]
        if not commit:
            return
        samples[place] = read = tops[sources]
        if place < _BLOCK - 1:
            sums += own_taps[_BLOCK - place : 2 * _BLOCK - place] * read
        else:
            filters.open_block(k // _BLOCK + 1)
            samples = filters.samples(k // _BLOCK + 1)[:, 0].T
