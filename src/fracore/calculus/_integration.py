"""The fractional integral of rows of held samples, by whichever route is quickest."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._laplace.even_filters import even_filters
from fracore._laplace.forcing import Forcing
from fracore._laplace.stepper import Stepper
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics import multipole
from fracore._numerics.grids import even_step
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

# The error of exponential modes is relative to the end of a growing kernel, so its start suffers.
_HIGHEST_ORDER_FOR_MODES, _MOST_GROWTH_FOR_MODES = 2.0, 1e6
_BAND = 64


@dataclass(frozen=True)
class PowerLaw:
    """``lag^order / Γ(order + 1)``, the integral of a unit step."""

    order: float
    knots: Real = field(default_factory=lambda: np.zeros(0))

    def values(self, lags: Real) -> Real:
        """Return the function at lags from 0 on."""
        if self.order < 20:
            return np.asarray(lags**self.order / math.gamma(self.order + 1))
        return np.asarray(
            (lags * math.exp(-math.lgamma(self.order + 1) / self.order)) ** self.order
        )

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0) -> Real:
        """Return the means from ``low - less`` on, free of cancellation, on a last axis of one."""
        low = low - less
        # fmax also takes care of the 0 / 0 of an empty interval at 0.
        stretch, power = np.fmax(width / low, 1e-100), self.order + 1
        ratio = np.expm1(-power * np.log1p(stretch)) * (-1 / power - 1 / (power * stretch))
        return np.asarray(self.values(low + width) * ratio)[..., None]

    def weights(self, low: Real, width: Real, linear: bool) -> Real:
        """Return what a step, `low` to `low + width` ago, gives for a unit rise or a unit level."""
        if linear:
            return self.means(low, width)[..., 0]
        ratio = -np.expm1(-self.order * np.log1p(np.fmax(width / low, 0)))
        return np.asarray(self.values(low + width) * ratio)

    def allowance(self, lags: Real) -> Real:
        """Return errors a little above the rounding noise."""
        return (2e-14 + 2e-15 * self.order) * self.values(lags)[:, None] + 1e-300


def drives(f: Real, linear: bool) -> Real:
    """Return the rise, or else the level, of f over the step that ends at each sample."""
    drive = np.empty_like(f)
    if linear:
        drive[:, :1] = f[:, :1]
        np.subtract(f[:, 1:], f[:, :-1], out=drive[:, 1:])
    else:
        drive[:, :1], drive[:, 1:] = 0, f[:, :-1]
    return drive


def _by_matrix(f: Real, t: Real, order: float, linear: bool, step: float | None) -> Real:
    """Sum the responses to all steps, a band of the triangular matrix at a time."""
    law, count = PowerLaw(order), len(t)
    out, edges = drives(f, linear), np.concatenate([t[:1], t, np.full(_BAND, t[-1])])
    if step is not None:
        taps = law.weights(step * np.arange(count, dtype=np.float64), np.full(count, step), linear)
        padded = np.append(taps[::-1], np.zeros(count - 1))
        toeplitz = np.lib.stride_tricks.sliding_window_view(padded, count)[::-1]
    # From the end, so that each result can replace drives that are no longer needed.
    for start in reversed(range(0, count, _BAND)):
        stop = min(start + _BAND, count)
        if step is None:
            lags, band = np.empty((2, stop - start, start + _BAND))
            _kernels.weights.fill_shares(edges[1:], edges, start, order, linear, lags, band)
            band *= law.values(lags)
            band = band[:, :stop]
        else:
            band = toeplitz[start:stop, :stop].copy()
            band[:, 0] = law.values(t[start:stop] - t[0])
        if out.flags.c_contiguous:
            out[:, start:stop] = out[:, :stop] @ band.T
        else:
            out.T[start:stop] = band @ out.T[:stop]
    return out


def _by_modes(f: Real, t: Real, order: float, linear: bool, step: float | None) -> Real:
    """Pass each row through the system ``D^order x = f``."""
    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    integrator = PencilTransform(Poles(Pencil(one, zero, np.array([order]))), one, {0.0: one})
    # In a unit of time near the span, the rates of the modes stay within range.
    unit = math.ldexp(0.5, math.frexp(t[-1] - t[0])[1])
    forcing, span = Forcing(integrator, zero, linear), float(t[-1] - t[0]) / unit
    f, out = np.ascontiguousarray(f), np.zeros(f.shape)
    if step is None:
        steps = np.diff(t, prepend=t[0]) / unit
        modes = forcing.modes(
            float(steps.min(where=steps > 0, initial=span)), span
        ).require_accuracy()
        stepper = Stepper(modes, forcing.coupling)
        for row, result in zip(f, out, strict=True):
            stepper.reset()
            stepper.advance(steps, row[None], result[None])
    else:
        step /= unit
        filters = even_filters(
            forcing.modes(step, span).require_accuracy(), forcing.coupling, step, len(t)
        )
        for k in reversed(range(len(f))):
            for stage in copy.deepcopy(filters) if k else filters:
                stage.feed(f[k, None], out[k, None])
    out *= np.power(unit, order)
    return out


def _by_levels(f: Real, t: Real, order: float, linear: bool) -> Real:
    """Convolve each row with the power law, which keeps its relative accuracy at any order."""
    law, elapsed = PowerLaw(order), t - t[0]
    changes = [multipole.convolve(law, elapsed, row, linear)[:, 0] for row in f]
    return np.asarray(f[:, :1] * law.values(elapsed) + changes)


def integrate(f: Real, t: Real, order: float, linear: bool) -> Real:
    """Return the integral of (rows, N) samples, joined by straight lines or else held constant."""
    rows, count = f.shape
    if not f.size or t[-1] == t[0]:
        return np.zeros(f.shape)
    step, first = even_step(t), t[np.searchsorted(t, t[0], "right")] - t[0]
    growth = ((t[-1] - t[0]) / first) ** (order - 1)
    high = order > _HIGHEST_ORDER_FOR_MODES or growth > _MOST_GROWTH_FOR_MODES
    # Rough costs in nanoseconds. The matrix wins only up to a length that no number of rows raises.
    matrix = count**2 * (0.03 * rows + (0.5 if step else 5))
    if high:
        recursion = rows * (5e6 + 3000 * count)
    else:
        recursion = 1e6 + rows * (2e5 + 50 * count if step else 1e4 + 500 * count)
    if matrix < recursion:
        return _by_matrix(f, t, order, linear, step)
    return _by_levels(f, t, order, linear) if high else _by_modes(f, t, order, linear, step)
