"""The convolution of a piecewise polynomial with the slope of a source, exact for both."""

from dataclasses import replace

import numpy as np

from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import BASIS, TERMS, Piecewise

_MOST_PIECES = 1e8
_ROUGH = 1e-12


def _basis(knots: Real, panel: Indices, offsets: Real) -> Real:
    """Return the (P, nodes, TERMS) polynomials of P panels, at offsets from their starts."""
    places = offsets / (knots[panel + 1] - knots[panel])[:, None]
    return BASIS(places.clip(0, 1))


def _half(first: Piecewise, second: Piecewise, t: float, low: float, high: float) -> Real:
    """Return the integrals of ``first(y) second(t - y)`` between two limits, up to t / 2."""
    high = min(high, t / 2)
    if high <= low:
        return np.zeros(max(first.panels.shape[1], second.panels.shape[1]))
    own = first.knots[slice(*np.searchsorted(first.knots, [low, high]))]
    other = t - second.knots[slice(*np.searchsorted(second.knots, [t - high, t - low]))]
    edges = np.unique(np.concatenate([own, other, [low, high]]).clip(low, high))
    (nodes, weights), widths = BASIS.rule, np.diff(edges)[:, None]
    y = edges[:-1, None] + widths * nodes
    i = np.searchsorted(first.knots[1:-1], edges[:-1], "right")
    j = np.searchsorted(second.knots[1:-1], t - y[:, TERMS // 2])
    left = _basis(first.knots, i, y - first.knots[i, None]) * (widths * weights)[:, :, None]
    right = _basis(second.knots, j, (t - second.knots[j, None]) - y)
    pairs, a, b = left.transpose(0, 2, 1) @ right, first.panels[i], second.panels[j]
    if a.shape[1] > 1:
        pairs, a, b = pairs.transpose(0, 2, 1), b, a
    return np.asarray(np.einsum("pc,prc->r", (a @ pairs)[:, 0], b))


def _integral(step: Piecewise, slope: Piecewise, t: float, low: float, high: float) -> Real:
    """Return the integrals of ``step(t - τ) slope(τ)`` for τ between two limits."""
    # Each factor may be singular at its own 0, where only small numbers resolve it.
    return _half(slope, step, t, low, high) + _half(step, slope, t, t - high, t - low)


def _project(function: Piecewise, cells: Real) -> tuple[Real, Real]:
    """Return the (N, rows, TERMS) best fits on some cells, and the (N, rows) mean misfits."""
    edges = np.union1d(cells, function.knots[function.knots < cells[-1]])
    (nodes, weights), widths = BASIS.rule, np.diff(edges)[:, None]
    panel = np.searchsorted(function.knots[1:-1], edges[:-1], "right")
    cell = np.searchsorted(cells[1:-1], edges[:-1], "right")
    own, wanted = (
        _basis(knots, at, (edges[:-1] - knots[at])[:, None] + widths * nodes)
        for knots, at in ((function.knots, panel), (cells, cell))
    )
    values = function.panels[panel] @ own.transpose(0, 2, 1)
    shares = (widths * weights / np.diff(cells)[cell, None])[:, None]
    starts = np.searchsorted(edges, cells[:-1])
    fits = np.add.reduceat((values * shares) @ wanted, starts)
    misfits = np.abs(fits[cell] @ wanted.transpose(0, 2, 1) - values) * shares
    return fits, np.add.reduceat(misfits.sum(axis=2), starts)


def _evenly(step: Piecewise, slope: Piecewise, t: Real, spacing: float) -> Real | None:
    """Convolve fits on the cells of an even grid, or return None if too many cells are rough.

    The product of two fits is exact if either factor is a polynomial on its cell.
    """
    from scipy import fft

    count = len(t) - 1
    steps, step_misfits = _project(step, spacing * np.arange(count + 1.0))
    slopes, slope_misfits = _project(slope, t)
    # The second factor runs backwards through its cell.
    slopes = slopes * np.diff(t)[:, None, None] * BASIS.signs
    lags = np.flatnonzero((step_misfits > _ROUGH * step.sizes[-1]).any(axis=1))
    cells = np.flatnonzero(spacing * slope_misfits[:, 0] > _ROUGH * slope.sizes.max())
    if len(lags) * len(cells) > 4 * count:
        return None
    size = fft.next_fast_len(2 * count - 1, real=True)
    spectrum = fft.rfft(steps, size, axis=0) @ fft.rfft(slopes[:, 0], size, axis=0)[:, :, None]
    out = np.zeros((count + 1, steps.shape[1]))
    out[1:] = fft.irfft(spectrum[:, :, 0], size, axis=0)[:count]
    for j in cells:
        for i in lags[lags < count - j]:
            exact = _integral(step, slope, t[i + j + 1], t[j], t[j + 1])
            out[i + j + 1] += exact - steps[i] @ slopes[j, 0]
    return out.T


def _shortened(step: Piecewise, slope: Piecewise, t: Real) -> Piecewise:
    """Join the first panels of the step, over the lags at which the slope is one polynomial."""
    latest = slope.knots[np.searchsorted(slope.knots, t) - 1]
    k = int(np.searchsorted(step.knots, (t - latest).min() / 2)) - 1
    if k < 2:
        return step
    panels = np.concatenate([_project(step, step.knots[[0, k]])[0], step.panels[k:]])
    mesh = np.delete(step.mesh, slice(1, k), axis=0)
    return replace(step, mesh=mesh, panels=panels, sizes=step.sizes[k - 1 :])


def convolve(step: Piecewise, slope: Piecewise, t: Real) -> Real:
    """Return the (rows, N) integrals of ``step(t - τ) slope(τ)`` from 0 to each time."""
    if len(t) > 16 and t[-1] > t[0]:
        # An even grid that starts some whole steps from 0 is filled in.
        missing = round(min(t[0] * (len(t) - 1) / (t[-1] - t[0]), 8.0 * len(t)))
        grid = np.append(np.linspace(0, t[0], missing, endpoint=False), t)
        spacing = even_step(grid) if grid[0] == 0 else None
        if spacing and (out := _evenly(step, slope, grid, spacing)) is not None:
            return out[:, missing:]
    step = _shortened(step, slope, t[t > 0])
    count = len(step.knots) + len(slope.knots)
    if count * len(t) > _MOST_PIECES:
        raise AccuracyError(
            f"the source and the line have {count:,} pieces, too many to follow a function at "
            f"{len(t):,} times. Ask for fewer times, or give the source as samples."
        )
    return np.array([_integral(step, slope, time, 0.0, time) for time in t.tolist()]).T
