"""The fractional integral of rows of held samples, by whichever of three methods is quickest.

This is product integration: the kernel is integrated exactly against the piecewise linear or
constant function. The sums are taken by a triangular matrix, by a sum of exponentials, or by a
fast multipole convolution.
"""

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

# The error of exponential modes is relative to the largest value of the kernel. They are not used
# for a kernel that grows much, since its early values would be inaccurate.
_HIGHEST_ORDER_FOR_MODES = 2.0
_MOST_GROWTH_FOR_MODES = 1e6
# How many rows of the triangular matrix are formed at a time.
_BAND = 64
# From this order on, the lag is scaled before its power is taken, which might else overflow.
_HIGH_ORDER = 20
# An interval that is shorter, relative to its lag, has the mean of a point.
_LEAST_RELATIVE_WIDTH = 1e-100
# The relative error that the multipole method may leave. That of a power grows with the exponent.
_ALLOWED_ERROR = 2e-14
_ALLOWED_ERROR_PER_ORDER = 2e-15
_UNDERFLOW = 1e-300


def integrate(f: Real, t: Real, order: float, *, linear: bool) -> Real:
    """Return the integral of (rows, N) samples, joined by straight lines or else held constant."""
    if not f.size or t[-1] == t[0]:
        return np.zeros(f.shape)
    step = even_step(t)
    first_step = t[np.searchsorted(t, t[0], "right")] - t[0]
    kernel_growth = ((t[-1] - t[0]) / first_step) ** (order - 1)
    needs_multipole = order > _HIGHEST_ORDER_FOR_MODES or kernel_growth > _MOST_GROWTH_FOR_MODES
    if _matrix_is_quickest(*f.shape, even=bool(step), needs_multipole=needs_multipole):
        return _by_matrix(f, t, order, linear=linear, step=step)
    if needs_multipole:
        return _by_multipole(f, t, order, linear=linear)
    return _by_modes(f, t, order, linear=linear, step=step)


def _matrix_is_quickest(rows: int, count: int, *, even: bool, needs_multipole: bool) -> bool:
    """Compare rough costs, in nanoseconds, of the matrix and of the method in linear time."""
    per_weight = 0.5 if even else 5
    matrix = count**2 * (0.03 * rows + per_weight)
    if needs_multipole:
        return matrix < rows * (5e6 + 3000 * count)
    per_row = 2e5 + 50 * count if even else 1e4 + 500 * count
    return matrix < 1e6 + rows * per_row


@dataclass(frozen=True)
class PowerLaw:
    """``lag^order / Γ(order + 1)``, the integral of a unit step, as a `multipole.StepResponse`."""

    order: float
    knots: Real = field(default_factory=lambda: np.zeros(0))

    def values(self, lags: Real) -> Real:
        """Return the function at lags from 0 on."""
        if self.order < _HIGH_ORDER:
            return np.asarray(lags**self.order / math.gamma(self.order + 1))
        scale = math.exp(-math.lgamma(self.order + 1) / self.order)
        return np.asarray((lags * scale) ** self.order)

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0) -> Real:
        """Return the means from ``low - less`` on, free of cancellation, on a last axis of one."""
        low = low - less
        # fmax also takes care of the 0 / 0 of an empty interval at 0.
        relative_width = np.fmax(width / low, _LEAST_RELATIVE_WIDTH)
        power = self.order + 1
        # With r the relative width, the mean over the last value is
        # (1 - (1 + r)^-power) (1 + 1 / r) / power.
        fall = np.expm1(-power * np.log1p(relative_width))
        ratio = fall * (-1 / power - 1 / (power * relative_width))
        return np.asarray(self.values(low + width) * ratio)[..., None]

    def weights(self, low: Real, width: Real, *, linear: bool) -> Real:
        """Return the integral of a unit rise, or level, from `low + width` to `low` ago."""
        if linear:
            return self.means(low, width)[..., 0]
        ratio = -np.expm1(-self.order * np.log1p(np.fmax(width / low, 0)))
        return np.asarray(self.values(low + width) * ratio)

    def allowance(self, lags: Real) -> Real:
        """Return errors a little above the rounding noise."""
        relative = _ALLOWED_ERROR + _ALLOWED_ERROR_PER_ORDER * self.order
        return relative * self.values(lags)[:, None] + _UNDERFLOW


def _rises_or_levels(f: Real, *, linear: bool) -> Real:
    """Return the rise, or else the level, of f over the step that ends at each sample."""
    out = np.empty_like(f)
    if linear:
        out[:, :1] = f[:, :1]
        np.subtract(f[:, 1:], f[:, :-1], out=out[:, 1:])
    else:
        out[:, :1] = 0
        out[:, 1:] = f[:, :-1]
    return out


def _by_matrix(f: Real, t: Real, order: float, *, linear: bool, step: float | None) -> Real:
    """Sum the responses to all steps, a band of the triangular matrix at a time."""
    law = PowerLaw(order)
    count = len(t)
    if step is None:
        # The first step has no width, and the kernel reads beyond the last.
        edges = np.concatenate([t[:1], t, np.full(_BAND, t[-1])])
    else:
        lags = step * np.arange(count, dtype=np.float64)
        taps = law.weights(lags, np.full(count, step), linear=linear)
        padded = np.append(taps[::-1], np.zeros(count - 1))
        toeplitz = np.lib.stride_tricks.sliding_window_view(padded, count)[::-1]
    out = _rises_or_levels(f, linear=linear)
    # From the end, so that each band of results replaces inputs that are no longer needed.
    for start in reversed(range(0, count, _BAND)):
        stop = min(start + _BAND, count)
        if step is None:
            lags, band = np.empty((2, stop - start, start + _BAND))
            _kernels.weights.fill_shares(edges[1:], edges, start, order, linear, lags, band)
            band *= law.values(lags)
            band = band[:, :stop]
        else:
            band = toeplitz[start:stop, :stop].copy()
            # The first sample is a jump, not a step of the grid.
            band[:, 0] = law.values(t[start:stop] - t[0])
        if out.flags.c_contiguous:
            out[:, start:stop] = out[:, :stop] @ band.T
        else:
            out.T[start:stop] = band @ out.T[:stop]
    return out


def _by_modes(f: Real, t: Real, order: float, *, linear: bool, step: float | None) -> Real:
    """Pass each row through the system ``D^order x = f``, as a sum of exponential modes."""
    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    integrator = PencilTransform(Poles(Pencil(one, zero, np.array([order]))), one, {0.0: one})
    forcing = Forcing(integrator, zero, linear)
    # With a power of 2 near the span as the unit of time, the rates of the modes stay in range.
    unit = math.ldexp(0.5, math.frexp(t[-1] - t[0])[1])
    span = float(t[-1] - t[0]) / unit
    f = np.ascontiguousarray(f)
    out = np.zeros(f.shape)
    if step is None:
        steps = np.diff(t, prepend=t[0]) / unit
        shortest = float(steps.min(where=steps > 0, initial=span))
        modes = forcing.modes(shortest, span).require_accuracy()
        stepper = Stepper(modes, forcing.coupling)
        for row, result in zip(f, out, strict=True):
            stepper.reset()
            stepper.advance(steps, row[None], result[None])
    else:
        step /= unit
        modes = forcing.modes(step, span).require_accuracy()
        filters = even_filters(modes, forcing.coupling, step, len(t))
        for k in reversed(range(len(f))):
            # Filters have a state, so only the row that comes last may use the originals.
            stages = copy.deepcopy(filters) if k else filters
            for stage in stages:
                stage.feed(f[k, None], out[k, None])
    out *= np.power(unit, order)
    return out


def _by_multipole(f: Real, t: Real, order: float, *, linear: bool) -> Real:
    """Convolve each row with the power law, which keeps its relative accuracy at any order."""
    law = PowerLaw(order)
    elapsed = t - t[0]
    changes = [multipole.convolve(law, elapsed, row, linear)[:, 0] for row in f]
    return np.asarray(f[:, :1] * law.values(elapsed) + changes)
