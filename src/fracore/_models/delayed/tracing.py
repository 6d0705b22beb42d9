"""The responses of delay systems as curves."""

from dataclasses import replace

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.history import History
from fracore._models.delayed.marching import Limits, longest_panel, march
from fracore._numerics.piecewise import BASIS


def _marched(
    equation: DelayEquation, C: Real, forcing: Real, start: Real, limits: Limits
) -> tuple[Real, Real]:
    """Return the knots and the (P, p, TERMS) panels of a response with no history."""
    rest = History.constant(np.zeros(len(forcing)), equation.delays[-1] + limits.horizon)
    pieces = march(equation, C, forcing, start, rest, limits)
    return pieces.knots, pieces.panels


def _slopes(widths: Real, series: Real) -> Real:
    """Differentiate panels with their jumps, so that each integrates to the rise across it."""
    # The series of a Dirac impulse at the start of a panel has the coefficients `at_start`.
    slopes = series @ BASIS.derivative.T + BASIS.jumps(series)[..., None] * BASIS.at_start
    return np.asarray(slopes / widths[:, None, None])


def with_delays(
    early: Curve, equation: DelayEquation, C: Real, data: Real, end: float, second: bool
) -> Curve:
    """Continue the curve of a delay system, which `early` gives up to its shortest delay.

    `data` is B for an impulse response, or (k, n, m) initial conditions for free ones.
    """
    first, tolerance = float(early.knots[-1]), 1e-11 if second else 1e-12
    if first >= end:
        return early
    longest = longest_panel(equation, end, 1e-21 * first) * (tolerance / 1e-4) ** 0.05
    limits, zero = Limits(end, tolerance, 1e-21 * first, longest), np.zeros(C.shape[1])
    columns, to_values = [], BASIS(CURVE_BASIS.rule[0])
    for column in np.moveaxis(data, -1, 0):
        forced = column.ndim == 1
        forcing, start = (column, zero[None]) if forced else (zero, column)
        knots, series = _marched(equation, C, forcing, start, limits)
        wide = np.diff(knots) > 0
        knots, series = np.unique(knots), series[wide]
        if forced:
            series = _slopes(np.diff(knots), series)
        values = to_values @ series.swapaxes(1, 2)
        columns.append(Curve(early.exponents, early.head[..., :1], knots, values[..., None]))
    knots = np.unique(np.concatenate([[first], *(column.knots for column in columns)]))
    check_memory(8.0 * NODES * len(knots) * early.head[0].size, "the quadrature")
    values = np.concatenate([column.split(knots).values for column in columns], axis=3)
    return replace(
        early,
        knots=np.append(early.knots, knots[knots > first]),
        values=np.concatenate([early.values, values[knots[1:] > first]]),
    )
