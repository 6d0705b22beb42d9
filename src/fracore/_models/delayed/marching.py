"""The solution of a delay equation with a constant input, on panels that adapt to it.

The equation is solved for ``f = D^order x``, with ``x = I^order f`` plus its initial terms. The
fractional part of that integral is a sum of decaying modes, and the discontinuous Galerkin method
advances all of them. That is the convolution quadrature of a Radau IIA method (Lubich and
Ostermann, "Runge-Kutta methods for parabolic equations and convolution quadrature"), with variable
steps: it is stable however stiff the system is.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, AnyArray, Real
from fracore._errors import AccuracyError, DivergenceError
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.fractional_integral import integral_powers, memory_modes
from fracore._models.delayed.history import History
from fracore._numerics.generic import generic_numbers
from fracore._numerics.piecewise import BASIS, BREAK, TERMS, UNRESOLVED, Piecewise

ROUGH_TOLERANCE = 1e-4
"""The tolerance of a march that only has to show the size of a solution."""

SHORTEST_PANEL = 1e-21
"""The least width of a panel, relative to the shortest time that matters to a response."""

# A wide panel solves TERMS equations for each state.
_MOST_STATES = 200
_MOST_PANELS = 2_000_000
_MOST_UNRESOLVED_IN_A_ROW = 200
# Panels may yet widen, so a forecast must exceed the limit by this factor to stop a march.
_FORECAST_MARGIN = 100
# A forecast counts once this share of the limit is used up.
_SHARE_BEFORE_FORECAST = 0.1
_FIRST_CAPACITY = 512
_OPERATIONS_IN_A_PIECE = 3e8

# A state can undo a change in about the time t with ``gain t^order = 1 / _SPIKE_MARGIN``.
_SPIKE_MARGIN = 10
# A solution that grows by this factor in the second half of the horizon counts as unstable.
_UNSTABLE_GROWTH = 30
# The widest panel varies with this power of the tolerance.
_WIDTH_EXPONENT = 0.05
# A state whose error scale in the kernel is this many times its size is taken to have cancelled.
_CANCELLATION = 100

# An overflow is confirmed by a second march, to this share of its time and on a coarser mesh.
_RETRY_HORIZON = 0.9
_RETRY_TOLERANCE_FACTOR = 100
_RETRY_WIDTH_FACTOR = 1.3
# A relative change of the data that the rounding errors of a march cannot cancel by chance.
_ABOVE_ROUNDING = 1000 * EPS
# The two marches must agree to this share, at these fractions of the second one's horizon.
_AGREEMENT = 0.01
_COMPARED_TIMES = np.linspace(0.9, 1, 8)


class Limits(NamedTuple):
    """How far to march, the relative error of a panel, and the bounds on its width."""

    horizon: float
    tolerance: float
    shortest: float
    longest: float = math.inf


class InitialValueProblem(NamedTuple):
    """An equation with a constant `forcing`, (k, n) initial conditions `start`, and a history."""

    equation: DelayEquation
    forcing: Real
    start: Real
    history: History

    @classmethod
    def without_history(
        cls, equation: DelayEquation, *, forcing: Real, start: Real, horizon: float
    ) -> "InitialValueProblem":
        """Return the problem whose states are zero before the start."""
        history = History.constant(np.zeros(len(forcing)), equation.delays[-1] + horizon)
        return cls(equation, forcing=forcing, start=start, history=history)


class _Solution(NamedTuple):
    """The kernel's output in balanced units. `scale` is what each state's error is relative to."""

    mesh: Real
    panels: Real
    flags: NDArray[np.uint8]
    scale: Real

    @property
    def end(self) -> float:
        """The horizon, or else the time of an overflow."""
        return float(self.mesh[-1, 0])

    def at(self, times: Real) -> Real:
        """Return the (N, n) states."""
        states = Piecewise(self.mesh, self.panels, sizes=self.panels[:, :, 0], tolerance=0.0)
        return states.means(times, width=0.0)


def check_state_count(n: int) -> None:
    """Refuse a system that is too large to march."""
    if n > _MOST_STATES:
        raise ValueError(f"responses with delays are limited to {_MOST_STATES} states, got {n}")


def march(problem: InitialValueProblem, C: Real, limits: Limits) -> Piecewise:
    """Return C x from 0 to the horizon."""
    solution = _solve(problem, limits)
    if solution.end < limits.horizon:
        raise _overflow_error(problem, solution, limits)
    units, states = problem.equation.units, solution.panels
    # An unresolved panel lies closer to its singular point than any other double does, so it
    # takes the value from before that point.
    for k in np.flatnonzero(solution.flags & UNRESOLVED):
        before = states[k - 1] @ BASIS.at_end if k else problem.start[0] / units
        states[k] = 0
        states[k, :, 0] = before
    sizes = _state_sizes(states, solution.scale)
    check_memory(float(len(states)) * TERMS * len(C), "the solution")
    readout = C * units
    return Piecewise(
        solution.mesh, readout @ states, sizes=sizes @ np.abs(readout).T, tolerance=limits.tolerance
    )


def longest_panel(equation: DelayEquation, horizon: float, shortest: float) -> float:
    """Return the width that follows the system's unstable modes, or inf if a probe shows none.

    A wider panel would damp a mode that starts below the tolerance, and never see it grow. The
    width is that for `ROUGH_TOLERANCE`.
    """
    n = len(equation.order)
    start = (generic_numbers(n) * equation.units)[None]
    probe = InitialValueProblem.without_history(
        equation, forcing=np.zeros(n), start=start, horizon=horizon
    )
    solution = _solve(probe, Limits(horizon, ROUGH_TOLERANCE, shortest))
    knots = solution.mesh[:, 0]
    sizes = np.abs(solution.panels).max(axis=(1, 2))
    middle = max(int(np.searchsorted(knots, knots[-1] / 2)) - 1, 0)
    if not sizes.size or sizes.max() < _UNSTABLE_GROWTH * sizes[: middle + 1].max():
        return math.inf
    return float(np.diff(knots[middle:]).max())


def longest_at_tolerance(longest: float, tolerance: float) -> float:
    """Narrow a `longest_panel`, so that each tolerance has its own mesh and rounding errors."""
    return float(longest * (tolerance / ROUGH_TOLERANCE) ** _WIDTH_EXPONENT)


def _state_sizes(states: Real, scale: Real) -> Real:
    """Return the (K, n) sizes that the errors of the panels are relative to."""
    sizes: Real = np.maximum.accumulate(np.abs(states).sum(axis=2), axis=0)
    # A state whose drive cancels is rounding noise, and the kernel judged it by that drive.
    cancelled = scale > _CANCELLATION * sizes[-1]
    sizes[:, cancelled] = np.outer(sizes.max(axis=1), scale[cancelled] / scale.max())
    return sizes


def _overflow_error(
    problem: InitialValueProblem, solution: _Solution, limits: Limits
) -> AccuracyError | DivergenceError:
    """Return the error for a march that has overflowed, by true growth or by that of rounding."""
    end = solution.end
    # Growth that rounding has made is different on another mesh and from other data.
    coarse = Limits(
        horizon=_RETRY_HORIZON * end,
        tolerance=_RETRY_TOLERANCE_FACTOR * limits.tolerance,
        shortest=limits.shortest,
        longest=_RETRY_WIDTH_FACTOR * limits.longest,
    )
    factors = 1 + _ABOVE_ROUNDING * generic_numbers(len(problem.forcing))
    perturbed = problem._replace(forcing=problem.forcing * factors, start=problem.start * factors)
    has_panels = solution.flags.size > 0
    if has_panels and not _agree(solution, _solve(perturbed, coarse), coarse.horizon):
        return AccuracyError(
            f"the response could not be computed: rounding errors overflow {end:.6g} after "
            "the start. The system may have an unstable mode that is barely excited, or one "
            "that a change in the last digit of its matrices would make unstable."
        )
    return DivergenceError(
        f"the response overflows double precision {end:.6g} after the start: "
        "the system is unstable, or needs rescaling"
    )


def _agree(solution: _Solution, retry: _Solution, time: float) -> bool:
    """Tell whether two solutions are roughly equal just before a time."""
    if retry.end < time:
        return False
    times = time * _COMPARED_TIMES
    values = solution.at(times)
    difference = np.abs(values - retry.at(times)).max()
    return not difference > _AGREEMENT * np.abs(values).max()


def _solve(problem: InitialValueProblem, limits: Limits) -> _Solution:
    """Run the kernel up to the horizon, or to an overflow."""
    equation, history = problem.equation, problem.history
    scale = np.abs(problem.start[0]) / equation.units
    marcher = _marcher(problem, scale, limits)
    finest = _finest_spike(equation, history)

    # The kernel appends its panels to those of the history.
    first = len(history.panels)
    mesh = np.column_stack([history.knots, np.zeros(first + 1)])
    panels = np.ascontiguousarray(history.panels / equation.units[:, None])
    flags = np.where(np.append(history.breaks, values=True), BREAK, 0).astype(np.uint8)

    count = first
    # The kernel returns the next width to try: 0 at the horizon, and inf after an overflow.
    width = limits.horizon
    while 0 < width < math.inf:
        if count == len(panels):
            more = max(count, _FIRST_CAPACITY)
            check_memory(4.0 * (count + more) * TERMS * len(scale), "the solution")
            mesh = _extended(mesh, more)
            panels = _extended(panels, more)
            flags = _extended(flags, more)
        count, width = marcher.advance(
            mesh, panels, flags, count, width, *limits, finest, _OPERATIONS_IN_A_PIECE
        )
        _check_progress(mesh[first : count + 1, 0], flags[first:count], limits.horizon)
    return _Solution(
        mesh[first : count + 1], panels[first:count], flags=flags[first:count], scale=scale
    )


def _marcher(problem: InitialValueProblem, scale: Real, limits: Limits) -> Any:
    """Return the kernel's object, for the states in their balanced units. It updates `scale`."""
    equation = problem.equation
    order, units = equation.order, equation.units
    fraction = order % 1
    rates, weights = memory_modes(fraction, limits.shortest, limits.horizon)
    memory = np.zeros_like(weights)
    # Each state and its whole derivatives.
    derivatives = np.zeros((len(order), int(order.max()) + 1))
    derivatives[:, : len(problem.start)] = (problem.start / units).T
    return _kernels.panels.Marcher(
        np.ascontiguousarray(equation.matrices * (units / units[:, None])),
        equation.delays,
        problem.forcing / units,
        order.astype(np.intp),
        fraction,
        np.array([integral_powers(each) for each in order.tolist()]),
        rates,
        weights,
        BASIS.rule,
        memory,
        derivatives,
        scale,
        derivatives[:, 0].copy(),
        work_space(len(order), delays=len(equation.delays), modes=len(rates)),
    )


def work_space(n: int, delays: int, modes: int) -> list[NDArray[Any]]:
    """Return the scratch arrays of a `Marcher`, in the order in which it unpacks them."""
    check_memory(float(n * TERMS) ** 2, "the equations of a panel")
    return [
        np.empty((TERMS, modes)),
        np.empty((n * TERMS, n * TERMS)),
        np.empty((delays, TERMS, TERMS)),
        np.empty(n * TERMS, np.intc),
        *np.empty((2, n)),
        *np.zeros((6, n, TERMS)),
    ]


def _finest_spike(equation: DelayEquation, history: History) -> float:
    """Return a bound on how soon a sharp change can be undone, and so hide inside a panel.

    That takes a fast state, two close delays, or two close breaks in the history.
    """
    units = equation.units
    gains = np.abs(equation.matrices).sum(axis=0) @ units / units
    response_times = (_SPIKE_MARGIN * gains) ** (-1 / equation.order)
    breaks = np.append(history.knots[:-1][history.breaks], 0.0)
    return float(np.concatenate([response_times, np.diff(equation.delays), np.diff(breaks)]).min())


def _extended(array: AnyArray, more: int) -> AnyArray:
    """Return an array with `more` rows of zeros at its end."""
    return cast(AnyArray, np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)]))


def _check_progress(knots: Real, flags: NDArray[np.uint8], horizon: float) -> None:
    """Give up on a solution that rounding hides, or that would take far too many panels."""
    count = len(flags)
    now = knots[-1]
    latest_flags = flags[-_MOST_UNRESOLVED_IN_A_ROW:]
    if count > _MOST_UNRESOLVED_IN_A_ROW and (latest_flags & UNRESOLVED).all():
        raise AccuracyError(
            f"the response could not be resolved {now:.6g} after the start: it changes faster "
            "than double precision can tell times apart"
        )
    # The panels still to come, if they are as wide as the later half of those so far.
    forecast = count / 2 * (horizon - now) / (now - knots[count // 2])
    is_hopeless = (
        count > _SHARE_BEFORE_FORECAST * _MOST_PANELS and forecast > _FORECAST_MARGIN * _MOST_PANELS
    )
    if count > _MOST_PANELS or is_hopeless:
        raise AccuracyError(
            f"the response needs more than {_MOST_PANELS:,} steps: {count:,} reached only "
            f"{now:.6g} of {horizon:.6g}. It rings for very many cycles, or the delays breed too "
            "many sharp echoes; try a shorter horizon."
        )
