"""Piecewise Chebyshev interpolation of a function over the range of a large real array.

On each side of 0, every octave of ``1 + abs(x)`` is cut into equal panels. A table holds, for each
panel and side, the coefficients of the powers of the distance from the panel's inner edge.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fracore import _kernels
from fracore._arrays import Real

_DEGREE = 7
# Two more than the polynomial needs. The spare Chebyshev coefficients measure its error.
_NODES = _DEGREE + 3
_TOLERANCE = 2e-14
# Within these sizes of the function, coefficients neither underflow nor overflow.
_SMALLEST_SCALE, _LARGEST_SCALE = 1e-280, 1e280

# The range of the array is estimated from about this many of its points, and widened a little. The
# kernel refuses a point that lies beyond it, which then goes to another method.
_RANGE_SAMPLES = 500
_SPARE_OCTAVES = 0.25
_MOST_OCTAVES = 64
# A table is built only for more than this many points for each of its nodes.
_POINTS_PER_NODE = 10


def tabulate(function: Callable[[Real], Real], x: Real) -> Real | None:
    """Return a table for `piecewise.apply_table`, or None if `x` is too short to repay one.

    Panels hold NaN where the error would be too large beside abs(f) + abs(x f').
    """
    sample = x[:: 1 + x.size // _RANGE_SAMPLES]
    highest, lowest = float(np.fmax.reduce(sample)), float(np.fmin.reduce(sample))
    counts = [_panel_count(highest), _panel_count(-lowest)]
    if not 0 < _POINTS_PER_NODE * _NODES * sum(counts) < x.size:
        return None
    table = np.full((max(counts) + 1, 2, _DEGREE + 1), np.nan)
    for side, sign in enumerate((1, -1)):
        count = counts[side]
        if not count:
            continue
        edges, widths = _panels(count)
        points = edges[:, None] + widths[:, None] * _transforms()[0]
        values = function(sign * points.ravel()).reshape(points.shape)
        with np.errstate(all="ignore"):
            table[:count, side] = _fit(values, edges, widths)
    return table


def _panel_count(reach: float) -> int:
    """Return how many panels cover the distances from 0 to `reach`."""
    if not reach > 0:
        return 0
    octaves = min(math.log2(1 + reach) + _SPARE_OCTAVES, _MOST_OCTAVES)
    return math.ceil(_kernels.piecewise.PANELS_PER_OCTAVE * octaves)


def _panels(count: int) -> tuple[Real, Real]:
    """Return the inner edges and the widths of the first panels."""
    per_octave = _kernels.piecewise.PANELS_PER_OCTAVE
    octaves, positions = np.divmod(np.arange(count), per_octave)
    widths = 2.0**octaves / per_octave
    return widths * (per_octave + positions) - 1, widths


def _fit(values: Real, edges: Real, widths: Real) -> Real:
    """Return the coefficients of each panel from the values at its nodes, or NaN if inaccurate."""
    nodes, to_chebyshev, to_powers = _transforms()
    # The value at the inner edge is left out of the transforms, and so stays exact.
    series = (values - values[:, :1]) @ to_chebyshev
    powers = series[:, : _DEGREE + 1] @ to_powers / widths[:, None] ** np.arange(_DEGREE + 1)
    powers[:, 0] = values[:, 0]

    slopes = np.abs(np.diff(values) / np.diff(nodes)).min(axis=1) / widths
    scales = np.abs(values).min(axis=1) + edges * slopes
    errors = np.abs(series[:, _DEGREE + 1 :]).sum(axis=1)
    accurate = errors < _TOLERANCE * scales
    smallest = _SMALLEST_SCALE * np.maximum(1, widths) ** _DEGREE
    in_range = (scales > smallest) & (scales < _LARGEST_SCALE)
    powers[~(accurate & in_range)] = np.nan
    return powers


@functools.cache
def _transforms() -> tuple[Real, Real, Real]:
    """Return nodes on [0, 1], and the maps from values to Chebyshev series to powers."""
    nodes = -np.cos(np.linspace(0, np.pi, _NODES))
    to_powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for n, row in enumerate(to_powers):
        basis = np.polynomial.Chebyshev.basis(n, domain=[0, 1])
        row[: n + 1] = basis.convert(kind=np.polynomial.Polynomial).coef
    vandermonde = np.polynomial.chebyshev.chebvander(nodes, _NODES - 1)
    return (nodes + 1) / 2, np.linalg.inv(vandermonde).T.astype(float), to_powers
