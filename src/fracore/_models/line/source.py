"""A source given as a function, split into jumps and the slope between them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import EPS, Real
from fracore._errors import AccuracyError
from fracore._models.line.panels import Panels, Signal, resolve_signal
from fracore._numerics.piecewise import BASIS, Piecewise

_FIRST_PANELS, _PROBES = 16, 4096
_LEAST_JUMP = 1e-9


def _resolve(signal: Signal, t: Real) -> Panels:
    """Resolve a function up to the last of some times above 0, and check it at many more."""
    horizon = float(t[-1])
    decades = horizon * 0.1 ** np.arange(1, math.log10(horizon / t[0]))
    knots = np.append(np.linspace(0, horizon, _FIRST_PANELS + 1), decades)
    closest = t[np.searchsorted(t[:-1], knots * (1 - 1e-9))]
    knots = np.unique(np.where(np.abs(closest - knots) < 1e-9 * knots, closest, knots))
    probes = np.append(t, horizon * (np.arange(_PROBES) + 0.618) / _PROBES)
    wanted = signal(probes)
    for _ in range(8):
        panels = resolve_signal(signal, knots, 1e-30 * t[0], "the source")
        at = np.searchsorted(panels.knots[1:-1], probes)
        misfit = np.abs(panels.piecewise().means(probes, 0.0)[:, 0] - wanted)
        # From a knot inside a pulse that fell between the nodes, bisection finds both edges.
        missed = misfit > 100 * panels.errors[at, 0] + 1e-10 * np.abs(wanted).max()
        # A jump or a corner that is at one of the times must be exactly there.
        missed |= np.diff(panels.knots)[at] < 1e-6 * probes
        missed &= ~np.isin(probes, knots)
        if not missed.any():
            return panels
        knots = np.union1d(knots, probes[missed])
    raise AccuracyError(f"the source could not be resolved near t = {probes[missed][0]:.6g}")


@dataclass(frozen=True)
class Source:
    """The (2, J) times and heights of the `jumps`, and the `slope` between them."""

    jumps: Real
    slope: Piecewise
    size: float

    @classmethod
    def from_function(cls, signal: Signal, t: Real) -> "Source":
        """Split a function that is needed at some times, the last of them above 0."""
        panels = _resolve(signal, t[t > 0])
        knots, widths = panels.knots, np.diff(panels.knots)
        series, size = panels.coefficients[:, 0].copy(), float(panels.sizes.max())
        # What bisection has squeezed into a few doubles is a jump.
        series[widths <= 64 * EPS * knots[1:], 1:] = 0
        heights = BASIS.jumps(series)
        # The seams between fits are not jumps, to which a current might answer without bound.
        seams = np.abs(heights) <= _LEAST_JUMP * size
        slopes = series @ BASIS.derivative.T / widths[:, None]
        slopes[:, 0] += heights * seams / widths
        slope = replace(panels, coefficients=slopes[:, None]).piecewise()
        return cls(np.array([knots[:-1], heights])[:, ~seams], slope, size)
