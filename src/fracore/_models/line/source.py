"""A source given as a function, split into jumps and the slope between them.

An initial profile is split in the same way, with positions for the times.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError
from fracore._models.line.panels import NARROWEST, OFF_GRID, Panels, Signal, resolve_signal
from fracore._numerics.piecewise import BASIS, Piecewise

_FIRST_PANELS = 16
# A first knot within this relative distance of one of the times is moved onto it.
_KNOT_ROUNDING = 1e-9
# The narrowest panel, as a share of the first time.
_LEAST_WIDTH = 1e-30
# The fit is checked at the times and at this many more points, and redone if it misses any.
_PROBES = 4096
_MOST_ROUNDS = 8
# A miss is more than this many times the estimated error, plus this share of the source's size.
_MISS_FACTOR = 100
_MISS_FLOOR = 1e-10
# A panel that is narrower than this share of its time is next to a jump or a corner.
_NEAR_BREAKPOINT = 1e-6
# A step between two panels that is below this share of the source's size is an error of the fit.
_LEAST_JUMP = 1e-9


def _first_knots(t: Real, *, graded: bool) -> Real:
    """Return even knots up to the last time, and if `graded` one a decade down to the first."""
    horizon = float(t[-1])
    decades = horizon * 0.1 ** np.arange(1, math.log10(horizon / t[0]) if graded else 0)
    knots = np.append(np.linspace(0, horizon, _FIRST_PANELS + 1), decades)
    closest = t[np.searchsorted(t[:-1], knots * (1 - _KNOT_ROUNDING))]
    return np.unique(np.where(np.abs(closest - knots) < _KNOT_ROUNDING * knots, closest, knots))


def _resolve(signal: Signal, t: Real, *, name: str, variable: str) -> Panels:
    """Resolve a function up to the last of some times above 0, and check it at many more."""
    # Early times have a scale of their own. Positions near 0 do not, and on needlessly narrow
    # panels the slope would be lost to rounding.
    knots = _first_knots(t, graded=variable == "t")
    probes = np.append(t, t[-1] * (np.arange(_PROBES) + OFF_GRID) / _PROBES)
    exact = signal(probes)
    for _ in range(_MOST_ROUNDS):
        panels = resolve_signal(
            signal, knots, least_width=_LEAST_WIDTH * t[0], name=name, variable=variable
        )
        panel = np.searchsorted(panels.knots[1:-1], probes)
        allowed = _MISS_FACTOR * panels.errors[panel, 0] + _MISS_FLOOR * np.abs(exact).max()
        # From a knot inside a pulse that fell between the nodes, bisection finds both edges.
        missed = np.abs(panels.values(probes) - exact) > allowed
        # A jump or a corner that is at one of the times must be exactly there.
        near_breakpoint = np.diff(panels.knots)[panel] < _NEAR_BREAKPOINT * probes
        new_knots = probes[(missed | near_breakpoint) & ~np.isin(probes, knots)]
        if not new_knots.size:
            return panels
        knots = np.union1d(knots, new_knots)
    raise AccuracyError(f"{name} could not be resolved near {variable} = {new_knots[0]:.6g}")


@dataclass(frozen=True)
class Source:
    """The (2, J) times and heights of the `jumps`, the `slope` between them, and the `size`."""

    jumps: Real
    slope: Piecewise
    size: float

    @property
    def start(self) -> float:
        """The limit at 0 from the right."""
        times, heights = self.jumps
        return float(heights[times == 0].sum())

    @classmethod
    def from_function(
        cls, signal: Signal, t: Real, *, name: str = "the source", variable: str = "t"
    ) -> "Source":
        """Split a function that is needed at some times, the last of them above 0."""
        panels = _resolve(signal, t[t > 0], name=name, variable=variable)
        knots = panels.knots
        widths = np.diff(knots)
        size = float(panels.sizes.max())
        series = panels.coefficients[:, 0].copy()
        # A panel that bisection has narrowed to a few doubles holds a jump, so it is made constant.
        series[widths <= NARROWEST * knots[1:], 1:] = 0
        heights = BASIS.jumps(series)
        # The current may be unbounded after a jump, so errors of the fit become slopes instead.
        is_fit_error = np.abs(heights) <= _LEAST_JUMP * size
        slopes = series @ BASIS.derivative.T / widths[:, None]
        slopes[:, 0] += heights * is_fit_error / widths
        return cls(
            jumps=np.array([knots[:-1], heights])[:, ~is_fit_error],
            slope=replace(panels, coefficients=slopes[:, None]).piecewise(),
            size=size,
        )
