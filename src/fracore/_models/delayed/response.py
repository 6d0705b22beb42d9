"""The response of a delay system to a held input, computed until two tolerances agree.

Every corner of an input echoes through the delays, so no mesh could follow a rough one. The
equation is marched only for constant inputs, and the changes of the input are then convolved with
the step response.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.delayed.equation import DelayEquation
from fracore._models.delayed.history import History, Sampler, fit_history
from fracore._models.delayed.marching import Limits, longest_panel, march
from fracore._numerics import multipole
from fracore._numerics.accuracy import DELAY_RESPONSE
from fracore._numerics.even_convolution import convolve_evenly
from fracore._numerics.generic import generic_numbers
from fracore._numerics.grids import even_step
from fracore._numerics.piecewise import Piecewise
from fracore._numerics.schur_basis import SENSITIVE, eigenvalue_sensitivity, triangular_basis

_TOLERANCES = (1e-8, 1e-10, 1e-12)
_ROUGH_TOLERANCE = 1e-4
_MOST_STATES = 200


def _ignores_rounding(step: Piecewise, spacing: float, horizon: float) -> bool:
    """Tell whether the lags of an even grid may be taken as exact multiples of its spacing."""
    lags = np.unique(np.round(step.knots / spacing).clip(1)) * spacing
    blur = 8 * EPS * horizon
    change = np.abs(step.means(lags, 0.0, -blur) - step.means(lags, 0.0, blur))
    return bool((change <= 0.1 * DELAY_RESPONSE.promised * step.sizes[-1]).all())


def _shortest_panel(equation: DelayEquation, elapsed: Real) -> float:
    """Return a width so small that nothing asked for depends on what happens within it."""
    horizon, steps = float(elapsed[-1]), np.diff(elapsed)
    least = float(steps.min(where=steps > 0, initial=horizon))
    if not (least > 1e-100 * horizon and least > 1e-150 and horizon < 1e150):
        raise ValueError(f"times from {least:.3g} to {horizon:.3g} span too many decades")
    delay = max(equation.delays[1:].min(initial=horizon), 1e-100 * horizon)
    return 1e-21 * min(horizon, delay, 1e8 * least)


class _Grid(NamedTuple):
    """The times from the start, their spacing if even, the shortest panel, and the held input."""

    elapsed: Real
    spacing: float | None
    shortest: float
    u: Real
    linear: bool


@dataclass(frozen=True)
class _Problem:
    """An equation with its matrices, the drive of the first input, and its start and history."""

    equation: DelayEquation
    B: Real
    C: Real
    forcing: Real
    start: Real
    history: History

    def downstream_first(self) -> "_Problem":
        equation, to = self.equation.downstream_first()
        history = replace(self.history, panels=self.history.panels[:, to])
        B, C, forcing, start = self.B[to], self.C[:, to], self.forcing[to], self.start[:, to]
        return _Problem(equation, B, C, forcing, start, history)

    def rounding_errors(self) -> "_Problem":
        """Return the problem whose data are errors in the last digit of each of these."""
        errors = EPS * generic_numbers(len(self.B))
        history = replace(self.history, panels=-errors[:, None] * self.history.panels)
        B, forcing, start = errors[:, None] * self.B, errors * self.forcing, errors * self.start
        return _Problem(self.equation, B, self.C, forcing, start, history)

    def triangular(self, u: Real, horizon: float) -> "_Problem | None":
        """Return the problem with A nearly triangular, if rounding then does far less harm.

        `u` is the first input. The history must be constant.
        """
        matrices, order = self.equation.matrices, self.equation.order
        condition = eigenvalue_sensitivity(matrices[0], order, horizon)
        if not (condition > SENSITIVE and (basis := triangular_basis(matrices[0], order))):
            return None
        matrices = np.array([basis.similar(matrix) for matrix in matrices])
        if not eigenvalue_sensitivity(matrices[0], order, horizon) < condition / 100:
            return None
        past = basis.inward(self.history.panels[0, :, 0])
        return _Problem(
            replace(self.equation, matrices=matrices),
            basis.inward(self.B),
            basis.outward(self.C),
            basis.inward(self.B, u),
            basis.inward(self.start.T).T,
            History.constant(past, -self.history.knots[0]),
        )


@without_float_warnings
def forced_response(
    equation: DelayEquation,
    B: Real,
    C: Real,
    times: Real,
    u: Real,
    linear: bool,
    start: Real,
    past: Real | Sampler,
) -> Real:
    """Return C x as (p, N), from (k, n) initial conditions and a constant or sampled past."""
    check_memory((8.0 * len(C) + 40) * len(times), "the response")
    elapsed = times - times[0]
    horizon, n = float(elapsed[-1]), len(B)
    if n > _MOST_STATES:
        raise ValueError(f"responses with delays are limited to {_MOST_STATES} states, got {n}")
    if horizon == 0 or not C.size:
        return np.repeat(C @ start[:1].T, len(times), axis=1)
    grid = _Grid(elapsed, even_step(times), _shortest_panel(equation, elapsed), u, linear)
    reach = max(float(equation.delays[-1]), horizon)
    history = History.constant(np.zeros(n) if callable(past) else past, reach)
    if callable(past) and len(equation.delays) > 1:
        history = fit_history(past, equation.delays[1:], horizon)
    problem = _Problem(equation, B, C, B @ u[:, 0], start, history)
    found = []
    # The errors of a sampled history would be magnified in any basis, and must show.
    if not callable(past) and (other := problem.triangular(u[:, 0], horizon)):
        with contextlib.suppress(AccuracyError):
            # Outputs that cancel only in the new basis have no excuse.
            found.append(_converge(other, grid, 0.0))
    if not found or not DELAY_RESPONSE.is_met(found[0][1]):
        with contextlib.suppress(*[AccuracyError] * len(found)):
            found.append(_converge(problem, grid, 1e-2))
    out, error = min(found, key=lambda each: each[1])
    out[elapsed == 0] = C @ start[0]
    if not DELAY_RESPONSE.is_met(error):
        warn_accuracy(f"this response may be accurate to only {error:.0e} of its size")
    return np.ascontiguousarray(out.T)


def _converge(problem: _Problem, grid: _Grid, share: float) -> tuple[Real, float]:
    """Return the (N, p) response and its error, judging no output by less than a share of terms."""
    problem, horizon = problem.downstream_first(), float(grid.elapsed[-1])
    longest = longest_panel(problem.equation, horizon, grid.shortest)

    def solve(problem: _Problem, tolerance: float) -> tuple[Real, Real, float]:
        # Each tolerance gets a mesh of its own, so that their rounding errors differ too.
        widest = longest * (tolerance / 1e-4) ** 0.05
        return _solve(problem, grid, Limits(horizon, tolerance, grid.shortest, widest), share)

    out, error = solve(problem, _TOLERANCES[0])[0], math.inf
    for tolerance in _TOLERANCES[1:]:
        coarse, (out, sizes, lost) = out, solve(problem, tolerance)
        error = float((np.abs(out - coarse) / sizes).max())
        if DELAY_RESPONSE.is_met(error):
            break
    if longest < math.inf:
        # An unstable mode amplifies rounding errors, and two meshes may make the same ones.
        try:
            amplified = solve(problem.rounding_errors(), _ROUGH_TOLERANCE)[0]
            error = max(error, float((np.abs(amplified) / sizes).max()))
        except DivergenceError:
            error = math.inf
    if DELAY_RESPONSE.is_useless(error):
        raise AccuracyError(
            f"the response could not be computed: its error may be {error:.0e} of its size. The "
            "system may have an unstable mode that is barely excited."
        )
    return out, max(error, min(lost, 1.0))


def _solve(
    problem: _Problem, grid: _Grid, limits: Limits, share: float
) -> tuple[Real, Real, float]:
    """Return the (N, p) response, the size each output is judged by, and the rounding error."""
    equation, C, start, horizon = problem.equation, problem.C, problem.start, limits.horizon
    elapsed, spacing, _, u, linear = grid
    rest = History.constant(0 * start[0], max(float(equation.delays[-1]), horizon))
    free = march(equation, C, problem.forcing, start, problem.history, limits)
    out, terms = np.asfortranarray(free.means(elapsed, 0.0)), free.sizes[-1]
    out[elapsed == 0], rounding = C @ start[0], np.zeros(len(C))
    for column, row in zip(problem.B.T, u, strict=True):
        moved = row != row[0]
        if not (column.any() and moved.any()):
            continue
        # The step response is needed, and can be trusted not to overflow, only this far.
        span = horizon * (1 + 16 * EPS) - elapsed[np.argmax(moved) - 1]
        step = march(equation, C, column, 0 * start, rest, limits._replace(horizon=span))
        if spacing is None or not (linear or _ignores_rounding(step, spacing, horizon)):
            out += multipole.convolve(step, elapsed, row, linear)
        else:
            out += convolve_evenly(step, spacing, row, linear)
        terms = terms + 0.1 * step.sizes[-1] * np.ptp(row)
        # Both tolerances round alike where the changes of an input cancel one another.
        largest = np.abs(step.panels[:, :, 0]).max(axis=0)
        rounding += 30 * EPS * largest * np.linalg.norm(np.diff(row))
    if not np.isfinite(out).all():
        raise DivergenceError("the response overflows double precision; rescale it")
    seen = np.abs(out).max(axis=0)
    peaks = np.maximum(seen, np.abs(free.panels[:, :, 0]).max(axis=0))
    lost = float((rounding / seen).max(where=seen > 0, initial=0.0))
    return out, np.maximum(peaks, share * terms) + 1e-300, lost
