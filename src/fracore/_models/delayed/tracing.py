"""The responses of delay systems as curves.

Up to the shortest delay only the undelayed terms act, and their curve, `early`, holds the
singularity at 0. The marcher continues it. A `second` tracing has another tolerance and mesh.
"""

from dataclasses import replace

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.marching import (
    SHORTEST_PANEL,
    InitialValueProblem,
    Limits,
    longest_at_tolerance,
    longest_panel,
    march,
)
from fracore._numerics.piecewise import BASIS

_TOLERANCE = 1e-12
_SECOND_TOLERANCE = 1e-11

# The knots, and the (P, p, TERMS) panels between them.
_Column = tuple[Real, Real]


def continue_impulse_curve(
    early: Curve, equation: DelayEquation, B: Real, *, end: float, second: bool
) -> Curve:
    """Continue Φ(t) B up to `end`, as the derivative of the step response."""
    if early.knots[-1] >= end:
        return early
    limits = _limits(early, equation, end=end, second=second)
    identity = np.eye(len(B))
    rest = np.zeros((1, len(B)))
    columns = []
    for forcing in B.T:
        knots, panels = _march(equation, identity, forcing=forcing, start=rest, limits=limits)
        columns.append((knots, _slopes(np.diff(knots), panels)))
    return _appended(early, columns)


def continue_free_curve(
    early: Curve, equation: DelayEquation, C: Real, *, starts: Real, end: float, second: bool
) -> Curve:
    """Continue ``C x`` up to `end`, for (k, n, q) initial conditions."""
    if early.knots[-1] >= end:
        return early
    limits = _limits(early, equation, end=end, second=second)
    no_forcing = np.zeros(C.shape[1])
    columns = [
        _march(equation, C, forcing=no_forcing, start=start, limits=limits)
        for start in np.moveaxis(starts, -1, 0)
    ]
    return _appended(early, columns)


def _limits(early: Curve, equation: DelayEquation, *, end: float, second: bool) -> Limits:
    tolerance = _SECOND_TOLERANCE if second else _TOLERANCE
    shortest = SHORTEST_PANEL * float(early.knots[-1])
    longest = longest_at_tolerance(longest_panel(equation, end, shortest), tolerance)
    return Limits(end, tolerance, shortest=shortest, longest=longest)


def _march(
    equation: DelayEquation, C: Real, *, forcing: Real, start: Real, limits: Limits
) -> _Column:
    """Return a response with no history, without the panels whose rounded knots coincide."""
    problem = InitialValueProblem.without_history(
        equation, forcing=forcing, start=start, horizon=limits.horizon
    )
    response = march(problem, C, limits)
    has_width = np.diff(response.knots) > 0
    return np.unique(response.knots), response.panels[has_width]


def _slopes(widths: Real, series: Real) -> Real:
    """Differentiate panels with their jumps, so that each integrates to the rise across it."""
    # The series of a Dirac impulse at the start of a panel has the coefficients `at_start`.
    slopes = series @ BASIS.derivative.T + BASIS.jumps(series)[..., None] * BASIS.at_start
    return np.asarray(slopes / widths[:, None, None])


def _appended(early: Curve, columns: list[_Column]) -> Curve:
    """Return `early`, followed by the later part of some columns on the union of their knots."""
    junction = float(early.knots[-1])
    knots = np.unique(np.concatenate([[junction], *(own_knots for own_knots, _ in columns)]))
    check_memory(8.0 * NODES * len(knots) * early.head[0].size, "the quadrature")
    to_values = BASIS(CURVE_BASIS.rule[0])
    on_common_knots = []
    for own_knots, panels in columns:
        own_values = (to_values @ panels.swapaxes(1, 2))[..., None]
        # Only the panels of this curve are used, so any head of the right shape will do.
        column = replace(early, head=early.head[..., :1], knots=own_knots, values=own_values)
        on_common_knots.append(column.split(knots).values)
    values = np.concatenate(on_common_knots, axis=3)
    return replace(
        early,
        knots=np.append(early.knots, knots[knots > junction]),
        values=np.concatenate([early.values, values[knots[1:] > junction]]),
    )
