"""The solution of a delay equation with a constant input, on panels that adapt to it.

The equation is solved for ``f = D^order x``, with ``x = I^order f`` plus its initial terms. The
fractional part of that integral is a sum of decaying modes, and the discontinuous Galerkin method
advances all of them. That is the convolution quadrature of a Radau IIA method (Lubich and
Ostermann), with variable steps: it is stable however stiff the system is.
"""

import functools
import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import fractional_matrix_power

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, AnyArray, Real
from fracore._errors import AccuracyError, DivergenceError
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.history import History
from fracore._numerics.generic import generic_numbers
from fracore._numerics.piecewise import BASIS, BREAK, TERMS, UNRESOLVED, Piecewise

_MODE_SPACING = 0.33
_MOST_PANELS, _MOST_BLURRED = 2_000_000, 200
_OPERATIONS_IN_A_PIECE = 3e8
# A relative change of the data that the rounding errors of a march cannot cancel by chance.
_ABOVE_ROUNDING = 1000 * EPS


class Limits(NamedTuple):
    """How far to march, the relative error of a panel, and the bounds on its width."""

    horizon: float
    tolerance: float
    shortest: float
    longest: float = math.inf


@functools.lru_cache(maxsize=64)
def integral_powers(order: float) -> Real:
    """Return the Galerkin integral on [0, 1] to the fractional part of an order, and to all."""
    below = 0.5 / np.sqrt(4.0 * np.arange(1, TERMS) ** 2 - 1)
    X = np.diag(below, -1) - np.diag(below, 1)
    X[0, 0], X[-1, -1] = 0.5, 1 / (4 * TERMS - 2)
    part = np.real(fractional_matrix_power(X, order % 1))
    return np.array([part, np.linalg.matrix_power(X, int(order)) @ part])


def memory_modes(fraction: Real, shortest: float, horizon: float) -> tuple[Real, Real]:
    """Return M rates and (n, M) weights with ``s^-fraction = Σ weight / (s + rate)``.

    That is the trapezoid rule in log(rate). Modes too fast to outlive the shortest panel are left
    out, and those much slower than the horizon are merged into the first two.
    """
    if not fraction.any():
        return np.zeros(8), np.zeros((len(fraction), 8))
    count = 8 * math.ceil(math.log(1e20 * horizon / shortest) / _MODE_SPACING / 8)
    rates = 1e-6 / horizon * np.exp(_MODE_SPACING * np.arange(-1.0, count - 1))
    rest = 1 - fraction[:, None]
    weights = np.sin(np.pi * np.minimum(rest, fraction[:, None])) / np.pi * _MODE_SPACING
    weights = weights * rates**rest
    total, moment = (weights[:, 1:2] / np.expm1(_MODE_SPACING * (rest + k)) for k in (0, 1))
    weights[:, :2] = np.hstack([total - moment, weights[:, 1:2] + moment])
    rates[0] = 0
    return rates, weights


def work_space(n: int, delays: int, modes: int) -> list[NDArray[Any]]:
    """Return the scratch arrays of a `Marcher`."""
    check_memory(float(n * TERMS) ** 2, "the equations of a panel")
    return [
        np.empty((TERMS, modes)),
        np.empty((n * TERMS, n * TERMS)),
        np.empty((delays, TERMS, TERMS)),
        np.empty(n * TERMS, np.intc),
        *np.empty((2, n)),
        *np.zeros((6, n, TERMS)),
    ]


def _marcher(
    equation: DelayEquation, forcing: Real, start: Real, scale: Real, limits: Limits
) -> Any:
    """Return the kernel's object, for the states in their balanced units."""
    order, units = equation.order, equation.units
    rates, weights = memory_modes(order % 1, limits.shortest, limits.horizon)
    chain = np.zeros((len(order), int(order.max()) + 1))
    chain[:, : len(start)] = (start / units).T
    return _kernels.panels.Marcher(
        np.ascontiguousarray(equation.matrices * (units / units[:, None])),
        equation.delays,
        forcing / units,
        order.astype(np.intp),
        order % 1,
        np.array([integral_powers(each) for each in order.tolist()]),
        rates,
        weights,
        BASIS.rule,
        np.zeros_like(weights),
        chain,
        scale,
        chain[:, 0].copy(),
        work_space(len(order), len(equation.delays), len(rates)),
    )


def _finest_spike(equation: DelayEquation, history: History) -> float:
    """Return a bound on how soon a sharp change can be undone, and so hide inside a panel.

    That takes a fast state, two close delays, or two close breaks in the history.
    """
    units = equation.units
    gains = np.abs(equation.matrices).sum(axis=0) @ units / units
    breaks = np.append(history.knots[:-1][history.breaks], 0.0)
    gaps = np.concatenate(
        [(10 * gains) ** (-1 / equation.order), np.diff(equation.delays), np.diff(breaks)]
    )
    return float(gaps.min())


def _extended(array: AnyArray, more: int) -> AnyArray:
    return cast(AnyArray, np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)]))


def _check_progress(knots: Real, flags: NDArray[np.uint8], horizon: float) -> None:
    """Give up on a solution that rounding hides, or that would take far too many panels."""
    count, now = len(flags), knots[-1]
    if count > _MOST_BLURRED and (flags[-_MOST_BLURRED:] & UNRESOLVED).all():
        raise AccuracyError(
            f"the response could not be resolved {now:.6g} after the start: it changes faster "
            "than double precision can tell times apart"
        )
    # Panels may yet widen, so the forecast must miss the limit by far.
    forecast = count / 2 * (horizon - now) / (now - knots[count // 2])
    if count > _MOST_PANELS or (count > _MOST_PANELS / 10 and forecast > 100 * _MOST_PANELS):
        raise AccuracyError(
            f"the response needs more than {_MOST_PANELS:,} steps: {count:,} reached only "
            f"{now:.6g} of {horizon:.6g}. It rings for very many cycles, or the delays breed too "
            "many sharp echoes; try a shorter horizon."
        )


def _panels(
    equation: DelayEquation, forcing: Real, start: Real, history: History, limits: Limits
) -> tuple[Real, Real, NDArray[np.uint8], Real]:
    """Return the mesh, panels, flags and scales in balanced units. An overflow ends them early."""
    scale = np.abs(start[0]) / equation.units
    marcher = _marcher(equation, forcing, start, scale, limits)
    first = count = len(history.panels)
    mesh = np.column_stack([history.knots, np.zeros(count + 1)])
    panels = np.ascontiguousarray(history.panels / equation.units[:, None])
    flags = np.append(history.breaks * BREAK, BREAK).astype(np.uint8)
    width, finest = limits.horizon, _finest_spike(equation, history)
    while 0 < width < math.inf:
        if count == len(panels):
            more = max(count, 512)
            check_memory(4.0 * (count + more) * TERMS * len(forcing), "the solution")
            mesh, panels = _extended(mesh, more), _extended(panels, more)
            flags = _extended(flags, more)
        count, width = marcher.advance(
            mesh, panels, flags, count, width, *limits, finest, _OPERATIONS_IN_A_PIECE
        )
        _check_progress(mesh[first : count + 1, 0], flags[first:count], limits.horizon)
    return mesh[first : count + 1], panels[first:count], flags[first:count], scale


def longest_panel(equation: DelayEquation, horizon: float, shortest: float) -> float:
    """Return the width that follows the system's unstable modes, or inf if a probe shows none.

    A wider panel would damp a mode that starts below the tolerance, and never see it grow.
    """
    n = len(equation.order)
    start, rest = (
        (generic_numbers(n) * equation.units)[None],
        History.constant(np.zeros(n), equation.delays[-1] + horizon),
    )
    mesh, panels, _, _ = _panels(
        equation, np.zeros(n), start, rest, Limits(horizon, 1e-4, shortest)
    )
    knots, sizes = mesh[:, 0], np.abs(panels).max(axis=(1, 2))
    half = max(int(np.searchsorted(knots, knots[-1] / 2)) - 1, 0)
    if not sizes.size or sizes.max() < 30 * sizes[: half + 1].max():
        return math.inf
    return float(np.diff(knots[half:]).max())


def _agree(one: tuple[Real, Real], other: tuple[Real, Real], time: float) -> bool:
    """Tell whether two solutions, each a mesh and its panels, are roughly equal near a time."""
    if other[0][-1, 0] < time:
        return False
    times = time * np.linspace(0.9, 1, 8)
    first, second = (
        Piecewise(mesh, panels, panels[:, :, 0], 0.0).means(times, 0.0)
        for mesh, panels in (one, other)
    )
    return not np.abs(first - second).max() > 0.01 * np.abs(first).max()


def march(
    equation: DelayEquation, C: Real, forcing: Real, start: Real, history: History, limits: Limits
) -> Piecewise:
    """Return C x from 0 to the horizon, for a constant `forcing` and (k, n) initial conditions."""
    mesh, states, flags, scale = _panels(equation, forcing, start, history, limits)
    if mesh[-1, 0] < limits.horizon:
        end = float(mesh[-1, 0])
        # Growth that rounding has made is different on another mesh and from other data.
        coarse = Limits(0.9 * end, 100 * limits.tolerance, limits.shortest, 1.3 * limits.longest)
        factors = 1 + _ABOVE_ROUNDING * generic_numbers(len(forcing))
        data = forcing * factors, start * factors, history
        if flags.size and not _agree(
            (mesh, states), _panels(equation, *data, coarse)[:2], coarse.horizon
        ):
            raise AccuracyError(
                f"the response could not be computed: rounding errors overflow {end:.6g} after "
                "the start. The system may have an unstable mode that is barely excited, or one "
                "that a change in the last digit of its matrices would make unstable."
            )
        raise DivergenceError(
            f"the response overflows double precision {end:.6g} after the start: "
            "the system is unstable, or needs rescaling"
        )
    units = equation.units
    # No two doubles are as close as these panels are to their singular point.
    for k in np.flatnonzero(flags & UNRESOLVED):
        before = states[k - 1] @ BASIS.at_end if k else start[0] / units
        states[k], states[k, :, 0] = 0, before
    sizes = np.maximum.accumulate(np.abs(states).sum(axis=2), axis=0)
    cancelled = scale > 100 * sizes[-1]
    sizes[:, cancelled] = np.outer(sizes.max(axis=1), scale[cancelled] / scale.max())
    check_memory(float(len(states)) * TERMS * len(C), "the solution")
    readout = C * units
    return Piecewise(mesh, readout @ states, sizes @ np.abs(readout).T, limits.tolerance)
