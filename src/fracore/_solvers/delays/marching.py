"""The solution of a delay equation with a constant input, on panels that adapt to it.

The equation is solved for ``f = D^order x``, with ``x = I^order f`` plus its initial terms. The
fractional part of that integral is a sum of decaying modes, and the discontinuous Galerkin method
advances all of them. That is the convolution quadrature of a Radau IIA method (Lubich and
Ostermann), with variable steps: it is stable however stiff the system is.
"""

import functools
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import fractional_matrix_power, lapack

from fracore import _kernels
from fracore._arrays import Real, check_memory
from fracore._errors import AccuracyError, DivergenceError
from fracore._solvers.delays.history import History
from fracore._solvers.delays.piecewise import AT_END, BLURRED, BREAK, TERMS, Piecewise, gauss_rule

_MODE_SPACING = 0.33
_MOST_PANELS, _MOST_BLURRED = 2_000_000, 200
_OPERATIONS_IN_A_PIECE = 3e8


@dataclass(frozen=True)
class Equation:
    """``D^order x = Σ matrices[k] x(t - delays[k])``, with distinct delays that ascend from 0.

    `twin` is a module that stands in for the compiled kernels.
    """

    matrices: Real
    delays: Real
    order: Real
    twin: ModuleType | None = None

    @functools.cached_property
    def units(self) -> Real:
        """The unit of each state that balances the matrices."""
        return np.asarray(lapack.dgebal(np.abs(self.matrices).sum(axis=0), scale=1)[3])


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
        np.empty(n),
        *np.empty((4, n, TERMS)),
    ]


def _marcher(equation: Equation, forcing: Real, start: Real, shortest: float, end: float) -> Any:
    """Return the kernel's object, for the states in their balanced units."""
    order, units = equation.order, equation.units
    rates, weights = memory_modes(order % 1, shortest, end)
    chain = np.zeros((len(order), int(order.max()) + 1))
    chain[:, : len(start)] = (start / units).T
    return (equation.twin or _kernels.panels).Marcher(
        np.ascontiguousarray(equation.matrices * (units / units[:, None])),
        equation.delays,
        forcing / units,
        order.astype(np.intp),
        order % 1,
        np.array([integral_powers(each) for each in order.tolist()]),
        rates,
        weights,
        gauss_rule(),
        np.zeros_like(weights),
        chain,
        np.abs(chain[:, 0]),
        chain[:, 0].copy(),
        work_space(len(order), len(equation.delays), len(rates)),
    )


def _check_progress(knots: Real, flags: NDArray[np.uint8], horizon: float) -> None:
    """Give up on a solution that rounding hides, or that would take far too many panels."""
    count, now = len(flags), knots[-1]
    if count > _MOST_BLURRED and (flags[-_MOST_BLURRED:] & BLURRED).all():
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


def march(
    equation: Equation,
    C: Real,
    forcing: Real,
    start: Real,
    history: History,
    horizon: float,
    shortest: float,
    tolerance: float,
) -> Piecewise:
    """Return C x from 0 to the horizon, for a constant `forcing` and (k, n) initial conditions."""
    marcher = _marcher(equation, forcing, start, shortest, horizon)
    first = count = len(history.panels)
    knots, panels = history.knots, history.panels / equation.units[:, None]
    flags = np.append(history.breaks * BREAK, BREAK).astype(np.uint8)
    width = horizon
    while knots[count] < horizon:
        if count == len(panels):
            more = max(count, 256)
            check_memory(3.0 * (count + more) * TERMS * (len(forcing) + len(C)), "the solution")
            knots, flags = np.pad(knots, (0, more)), np.pad(flags, (0, more))
            panels = np.pad(panels, ((0, more), (0, 0), (0, 0)))
        count, width = marcher.advance(
            knots, panels, flags, count, width, horizon, tolerance, shortest, _OPERATIONS_IN_A_PIECE
        )
        if width == math.inf:
            raise DivergenceError(
                f"the response overflows double precision {knots[count]:.6g} after the start: "
                "the system is unstable, or needs rescaling"
            )
        _check_progress(knots[first : count + 1], flags[first:count], horizon)

    states = panels[first:count] * equation.units[:, None]
    # Times within rounding of a singular point count as that point.
    for k in np.flatnonzero(flags[first:count] & BLURRED):
        before = states[k - 1] @ AT_END if k else start[0]
        states[k], states[k, :, 0] = 0, before
    sizes = np.maximum.accumulate(np.abs(states).sum(axis=2), axis=0) @ np.abs(C).T
    return Piecewise(knots[first : count + 1], C @ states, sizes, tolerance, equation.twin)
