"""Laplace transforms of a voltage or a current given at x = 0, at the nodes of a Fourier rule."""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Indices, Real
from fracore._models.line.fourier import PERIODS, FourierRule
from fracore._models.line.panels import Data, Panels, Signal, resolve_signal
from fracore._numerics.legendre import legendre_basis
from fracore._numerics.piecewise import BASIS

_DEGREE = 5
# Enough for a spline through every other sample.
_FEWEST_SAMPLES = 2 * (_DEGREE + 1)
# Beyond the last sample, a spline is multiplied by exp(-(time / fade time)^_FADE_POWER). It has
# vanished after two fade times, which get `_FADE_KNOTS` knots.
_FADE_POWER = 8
_FADE_KNOTS = 32
# The fade times, in steps of the last samples: for all samples, and for a half and a quarter.
_FADE_STEPS = 60
_THINNED_FADE_STEPS = (40, 20)
# A gap that has grown by this factor counts as doubled.
_DOUBLED = 1.9
# The narrowest panel of a function, as a share of a cell.
_LEAST_WIDTH = 1e-30
# Each cell is cut into this many, on which exp(-s t) is a polynomial to rounding.
_SUBCELLS = 4


@dataclass(frozen=True)
class TransformedData:
    """Some data as a `signal`, and (3, count) `spectra`.

    The first is their transform. For samples, the others are its changes when only a half and a
    quarter of them are used. These show how much depends on the gaps and on the end of the record.
    """

    signal: Signal
    spectra: Complex


def _spline(t: Real, values: Real, *, fade_time: float, cells: Real) -> Panels:
    """Join samples by a quintic spline, which fades out beyond the last."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(t, values, _DEGREE)
    # Far from its knots, the last piece is less noisy as a Taylor polynomial.
    taylor = [float(spline(t[-1], k)) / math.factorial(k) for k in range(_DEGREE, -1, -1)]

    def signal(times: Real) -> Real:
        beyond = (times - t[-1]).clip(0, 2 * fade_time)
        fading = np.polyval(taylor, beyond) * np.exp(-((beyond / fade_time) ** _FADE_POWER))
        return np.where(beyond > 0, fading, spline(np.minimum(times, t[-1])))

    knots = np.append(t, t[-1] + fade_time * np.linspace(0, 2, _FADE_KNOTS))
    knots = np.union1d(cells, knots[knots < cells[-1]])
    # No panel is bisected, so none can fail and need a name.
    return resolve_signal(signal, knots, least_width=math.inf, name="")


def _transform(panels: Panels, rule: FourierRule, count: int) -> Complex:
    """Return the transform of panels that subdivide the cells, at the nodes of the rule.

    The terms of the Gauss rule of each panel are shared out to the nodes of an even grid of
    subcells, by the transpose of interpolation. The sum over that grid is an FFT for each node.
    """
    subcells = _SUBCELLS * (count // PERIODS)
    cell_width = rule.period / count
    subcell_width = cell_width / _SUBCELLS
    nodes, weights = BASIS.rule
    widths = np.diff(panels.knots)[:, None]
    terms = panels.coefficients[:, 0] @ BASIS.to_values.T
    terms *= widths * weights

    positions = (panels.knots[:-1, None] + widths * nodes).ravel() * (_SUBCELLS / cell_width)
    subcell = np.minimum(positions.astype(np.intp), subcells - 1)
    legendre = legendre_basis(BASIS.size, orthonormal=False)
    moments = legendre(positions - subcell) * terms.reshape(-1, 1)
    subcell_moments = np.array([np.bincount(subcell, column, subcells) for column in moments.T])
    shares = legendre.to_series.T @ subcell_moments

    shares /= rule.growth(np.asarray(np.arange(subcells) * subcell_width))
    spectra = np.fft.rfft(shares, _SUBCELLS * count)[:, :count]
    s = rule.nodes(count)
    return np.asarray((spectra * np.exp(-s * nodes[:, None] * subcell_width)).sum(axis=0))


def _thinned(t: Real, kept: Indices) -> Indices:
    """Drop every other one of some samples, but not the ends, while enough remain for a spline."""
    half = kept[np.unique([0, *range(len(kept) - 1, 1, -2)])]
    # The first gap must double too, however close the next samples are.
    with_wide_first_gap = half[(half == 0) | (t[half] > _DOUBLED * t[kept[1]])]
    return next(each for each in (with_wide_first_gap, half, kept) if len(each) > _DEGREE)


def transform_data(
    data: Data, name: str, *, t: Real, rule: FourierRule, count: int
) -> TransformedData:
    """Transform a constant, samples at the times t, or a function, at the first `count` nodes."""
    spectra = np.zeros((3, count), complex)
    cells = np.linspace(0, rule.horizon, count // PERIODS + 1)
    if callable(data):
        panels = resolve_signal(data, cells, least_width=_LEAST_WIDTH * cells[1], name=name)
        spectra[0] = _transform(panels, rule, count)
        return TransformedData(panels.values, spectra)

    level = data.flat[0]
    if (data == level).all():
        spectra[0] = level / rule.nodes(count)
        return TransformedData(lambda times: np.full(len(times), level), spectra)

    if len(t) < _FEWEST_SAMPLES or (np.diff(t) == 0).any():
        raise ValueError(
            f"{name} is differentiated, so it needs at least {_FEWEST_SAMPLES} samples at "
            "distinct times; or give it as a function"
        )
    last_step = (t[-1] - t[-1 - _DEGREE]) / _DEGREE
    panels = _spline(t, data, fade_time=_FADE_STEPS * last_step, cells=cells)
    spectra[0] = _transform(panels, rule, count)
    kept = np.arange(len(t))
    for row, steps in enumerate(_THINNED_FADE_STEPS, start=1):
        kept = _thinned(t, kept)
        coarse = _spline(t[kept], data[kept], fade_time=steps * last_step, cells=cells)
        spectra[row] = _transform(coarse, rule, count) - spectra[0]
    return TransformedData(panels.values, spectra)
