"""The convolution of a piecewise polynomial with the slope of a source, exact for both."""

from dataclasses import replace

import numpy as np

from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import BASIS, TERMS, Piecewise

# The limit on the number of panels times the number of times, where each time is integrated alone.
_MOST_PIECES = 1e8
# An even grid of more than this many times is convolved by FFT.
_FEW_TIMES = 16
# If it starts after 0, it is filled in from 0 with at most this many times its own length.
_MOST_FILLING = 8.0
# A cell is rough if one polynomial misses the function there by this share of its size.
_ROUGH = 1e-12
# Each pair of rough cells takes an integral. The FFT allows this many pairs for each time.
_MOST_ROUGH_PAIRS = 4


def _basis_at(knots: Real, panel: Indices, offsets: Real) -> Real:
    """Return the (P, nodes, TERMS) polynomials of P panels, at offsets from their starts."""
    shares = offsets / (knots[panel + 1] - knots[panel])[:, None]
    return BASIS(shares.clip(0, 1))


def _knots_between(function: Piecewise, low: float, high: float) -> Real:
    start, stop = np.searchsorted(function.knots, [low, high])
    return function.knots[start:stop]


def _half_integral(
    first: Piecewise, second: Piecewise, t: float, *, low: float, high: float
) -> Real:
    """Return the integrals of ``first(y) second(t - y)`` between two limits, up to t / 2.

    One of the two functions has a single row.
    """
    high = min(high, t / 2)
    if high <= low:
        return np.zeros(max(first.panels.shape[1], second.panels.shape[1]))
    # Between these edges both are polynomials, so the Gauss rule is exact.
    knots = [_knots_between(first, low, high), t - _knots_between(second, t - high, t - low)]
    edges = np.unique(np.concatenate([*knots, [low, high]]).clip(low, high))
    nodes, weights = BASIS.rule
    widths = np.diff(edges)[:, None]
    y = edges[:-1, None] + widths * nodes
    i = np.searchsorted(first.knots[1:-1], edges[:-1], "right")
    j = np.searchsorted(second.knots[1:-1], t - y[:, TERMS // 2])
    left = _basis_at(first.knots, i, y - first.knots[i, None]) * (widths * weights)[:, :, None]
    right = _basis_at(second.knots, j, (t - second.knots[j, None]) - y)
    gram = left.transpose(0, 2, 1) @ right
    one_row, rows = first.panels[i], second.panels[j]
    if one_row.shape[1] > 1:
        one_row, rows = rows, one_row
        gram = gram.transpose(0, 2, 1)
    return np.asarray(np.einsum("pc,prc->r", (one_row @ gram)[:, 0], rows))


def _integral(step: Piecewise, slope: Piecewise, t: float, *, low: float, high: float) -> Real:
    """Return the integrals of ``step(t - τ) slope(τ)`` for τ between two limits."""
    # Each factor may be singular at its own 0, where only small numbers resolve it.
    early = _half_integral(slope, step, t, low=low, high=high)
    late = _half_integral(step, slope, t, low=t - high, high=t - low)
    return early + late


def _project(function: Piecewise, cells: Real) -> tuple[Real, Real]:
    """Return the (N, rows, TERMS) best fits on some cells, and the (N, rows) mean misfits."""
    knots = function.knots
    edges = np.union1d(cells, knots[knots < cells[-1]])
    starts, widths = edges[:-1], np.diff(edges)[:, None]
    nodes, weights = BASIS.rule
    panel = np.searchsorted(knots[1:-1], starts, "right")
    cell = np.searchsorted(cells[1:-1], starts, "right")
    panel_basis = _basis_at(knots, panel, (starts - knots[panel])[:, None] + widths * nodes)
    cell_basis = _basis_at(cells, cell, (starts - cells[cell])[:, None] + widths * nodes)
    values = function.panels[panel] @ panel_basis.transpose(0, 2, 1)
    shares = (widths * weights / np.diff(cells)[cell, None])[:, None]
    first_of_cell = np.searchsorted(edges, cells[:-1])
    fits = np.add.reduceat((values * shares) @ cell_basis, first_of_cell)
    misfits = np.abs(fits[cell] @ cell_basis.transpose(0, 2, 1) - values) * shares
    return fits, np.add.reduceat(misfits.sum(axis=2), first_of_cell)


def _by_fft(step: Piecewise, slope: Piecewise, t: Real, *, spacing: float) -> Real | None:
    """Convolve fits on the cells of an even grid, or return None if too many cells are rough.

    The product of two fits is exact if either factor is a polynomial on its cell.
    """
    from scipy import fft

    count = len(t) - 1
    steps, step_misfits = _project(step, spacing * np.arange(count + 1.0))
    slopes, slope_misfits = _project(slope, t)
    # The second factor runs backwards through its cell.
    slopes = slopes * np.diff(t)[:, None, None] * BASIS.signs
    rough_lags = np.flatnonzero((step_misfits > _ROUGH * step.sizes[-1]).any(axis=1))
    rough_cells = np.flatnonzero(spacing * slope_misfits[:, 0] > _ROUGH * slope.sizes.max())
    if len(rough_lags) * len(rough_cells) > _MOST_ROUGH_PAIRS * count:
        return None
    size = fft.next_fast_len(2 * count - 1, real=True)
    spectrum = fft.rfft(steps, size, axis=0) @ fft.rfft(slopes[:, 0], size, axis=0)[:, :, None]
    out = np.zeros((count + 1, steps.shape[1]))
    out[1:] = fft.irfft(spectrum[:, :, 0], size, axis=0)[:count]
    for j in rough_cells:
        for i in rough_lags[rough_lags < count - j]:
            exact = _integral(step, slope, t[i + j + 1], low=t[j], high=t[j + 1])
            out[i + j + 1] += exact - steps[i] @ slopes[j, 0]
    return out.T


def _on_even_grid(step: Piecewise, slope: Piecewise, t: Real) -> Real | None:
    """Convolve by FFT if the times are even and start some whole steps from 0, or return None."""
    if len(t) <= _FEW_TIMES or t[-1] == t[0]:
        return None
    missing = round(min(t[0] * (len(t) - 1) / (t[-1] - t[0]), _MOST_FILLING * len(t)))
    grid = np.append(np.linspace(0, t[0], missing, endpoint=False), t)
    spacing = even_step(grid) if grid[0] == 0 else None
    if not spacing:
        return None
    out = _by_fft(step, slope, grid, spacing=spacing)
    return None if out is None else out[:, missing:]


def _merge_first_panels(step: Piecewise, slope: Piecewise, t: Real) -> Piecewise:
    """Join the first panels of the step, over the lags at which the slope is one polynomial."""
    latest_knots = slope.knots[np.searchsorted(slope.knots, t) - 1]
    merged = int(np.searchsorted(step.knots, (t - latest_knots).min() / 2)) - 1
    if merged < 2:
        return step
    first_panel, _ = _project(step, step.knots[[0, merged]])
    return replace(
        step,
        mesh=np.delete(step.mesh, slice(1, merged), axis=0),
        panels=np.concatenate([first_panel, step.panels[merged:]]),
        sizes=step.sizes[merged - 1 :],
    )


def convolve(step: Piecewise, slope: Piecewise, t: Real) -> Real:
    """Return the (rows, N) integrals of ``step(t - τ) slope(τ)`` from 0 to each time."""
    out = _on_even_grid(step, slope, t)
    if out is not None:
        return out
    step = _merge_first_panels(step, slope, t[t > 0])
    count = len(step.knots) + len(slope.knots)
    if count * len(t) > _MOST_PIECES:
        raise AccuracyError(
            f"the source and the line have {count:,} pieces, too many to follow a function at "
            f"{len(t):,} times. Ask for fewer times, or give the source as samples."
        )
    return np.array([_integral(step, slope, time, low=0.0, high=time) for time in t.tolist()]).T
