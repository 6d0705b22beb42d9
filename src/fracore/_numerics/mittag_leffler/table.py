"""Interpolation of a function over the range of a large real array."""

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
_MOST_OCTAVES = 64


def tabulate(function: Callable[[Real], Real], x: Real) -> Real | None:
    """Return a table for `piecewise.apply_table`, or None if `x` is too short to repay one.

    Panels hold NaN where the error would be too large beside abs(f) + abs(x f').
    """
    per_octave = _kernels.piecewise.PANELS_PER_OCTAVE
    # A point beyond the range of the sample is merely refused.
    sample = x[:: 1 + x.size // 500]
    counts = [
        math.ceil(per_octave * min(math.log2(1 + reach) + 0.25, _MOST_OCTAVES)) if reach > 0 else 0
        for reach in (float(np.fmax.reduce(sample)), -float(np.fmin.reduce(sample)))
    ]
    if not 0 < 10 * _NODES * sum(counts) < x.size:
        return None
    table = np.full((max(counts) + 1, 2, _DEGREE + 1), np.nan)
    for side, count in enumerate(counts):
        if count:
            octaves, places = np.divmod(np.arange(count), per_octave)
            widths = 2.0**octaves / per_octave
            edges = widths * (per_octave + places) - 1
            points = edges[:, None] + widths[:, None] * _transforms()[0]
            values = function((1 - 2 * side) * points.ravel()).reshape(points.shape)
            with np.errstate(all="ignore"):
                table[:count, side] = _fit(values, edges, widths)
    return table


def _fit(values: Real, edges: Real, widths: Real) -> Real:
    nodes, to_chebyshev, to_powers = _transforms()
    series = (values - values[:, :1]) @ to_chebyshev
    powers = series[:, : _DEGREE + 1] @ to_powers / widths[:, None] ** np.arange(_DEGREE + 1)
    powers[:, 0] = values[:, 0]
    slopes = np.abs(np.diff(values) / np.diff(nodes)).min(axis=1) / widths
    scales = np.abs(values).min(axis=1) + edges * slopes
    errors = np.abs(series[:, _DEGREE + 1 :]).sum(axis=1)
    # Coefficients must neither underflow nor overflow.
    in_range = (scales > 1e-280 * np.maximum(1, widths) ** _DEGREE) & (scales < 1e280)
    powers[~((errors < _TOLERANCE * scales) & in_range)] = np.nan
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
