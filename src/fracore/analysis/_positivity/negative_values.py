"""The search of a response for a value that is negative beyond doubt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._laplace.inversion import after_start
from fracore._models.continuous.ranges import default_times
from fracore._models.continuous.transform import PencilTransform
from fracore._models.discrete.memory import SHORT
from fracore._models.discrete.transfer import default_angles
from fracore._numerics.generic import generic_scales
from fracore._resolvent.eigenvalues import eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles
from fracore.systems import DelayStateSpace, DiscreteStateSpace, StateSpace

# Ten times the errors that the solvers promise.
_FLOOR, _DELAY_FLOOR = 1e-9, 1e-5
_MOST_TIMES, _MOST_STEPS = 20_000, 100_000


@dataclass(frozen=True)
class Dip:
    """A negative value in one row and one column of a response."""

    row: int
    column: int
    time: float
    value: float


Search = tuple[Dip | None, float]
"""What was found, and the last time that was looked at."""


def _dips(values: Real, floor: Real, times: Real | Indices) -> list[Dip]:
    """Return the lowest point of each channel's first stretch below ``-floor``, earliest first."""
    below, dips = values < -floor, []
    for i, j in np.argwhere(below.any(axis=2)).tolist():
        start = int(np.argmax(below[i, j]))
        length = int(np.argmin(np.append(below[i, j, start:], False)))
        k = start + int(np.argmin(values[i, j, start : start + length]))
        dips.append(Dip(i, j, times[k].item(), float(values[i, j, k])))
    return sorted(dips, key=lambda dip: dip.time)


def _twin(transform: PencilTransform) -> PencilTransform:
    """Return the same transform in other units, so that it rounds differently."""
    pencil, units = transform.pencil, generic_scales(transform.pencil.n)
    ratios = units[:, None] / units
    poles = Poles(Pencil(pencil.E * ratios, pencil.A * ratios, pencil.order))
    B = {power: units[:, None] * matrix for power, matrix in transform.B.items()}
    return PencilTransform(poles, transform.C / units, B)


def _is_real(transform: PencilTransform, dip: Dip) -> bool:
    """Tell whether a value comes out the same alone, on another contour and with other rounding."""
    B = {power: matrix[:, [dip.column]] for power, matrix in transform.B.items()}
    single = _twin(PencilTransform(transform.poles, transform.C[[dip.row]], B))
    return bool(abs(after_start(single, np.array([dip.time])).item() / dip.value - 1) < 0.01)


def _grid(transform: PencilTransform, t_final: float | None) -> Real:
    """Return times that resolve the start, every time constant and every oscillation."""
    usual, places = default_times(transform, np.zeros(transform.shape)), transform.poles.locations
    order = min(float(transform.pencil.order[transform.pencil.E.any(axis=0)].min(initial=1)), 1)
    last = t_final or float(usual[-1]) * (10 if order == 1 else 10 ** min(3 / order, 9))
    # Beyond these, the response overflows or its phase is lost.
    growth, ringing = places.real.max(initial=0.0), np.abs(places[places.real * last > -40])
    last = min(last, (500 if t_final else 30) / growth, 1e7 / ringing.max(initial=0.0))
    first = min(float(usual[1]), last / 100)
    parts = [
        np.geomspace(first * 10 ** -min(10 / order, 40), first, 100),
        np.geomspace(first, last, min(math.ceil(40 * math.log10(last / first)), 2000)),
    ]
    waves = places[places.imag > 0]
    for pole in waves:
        end = min(last, 25 / abs(pole.real))
        count = min(math.ceil(3 * pole.imag * end), _MOST_TIMES // len(waves))
        parts.append(np.linspace(0, min(end, count / 3 / pole.imag), count + 1)[1:])
    return np.unique(np.concatenate(parts))


def _scan(transform: PencilTransform, times: Real, tol: float, rate: float = 0.0) -> Dip | None:
    """Sample a response times ``exp(rate t)``, and then more closely around its lowest troughs."""
    of_states, C = replace(transform, C=np.eye(transform.pencil.n)), transform.C
    states = after_start(of_states, times)
    for _ in range(4):
        values, terms = np.tensordot(C, states, 1), np.tensordot(np.abs(C), np.abs(states), 1)
        sizes = np.maximum.accumulate(terms * times, axis=2) / times
        decay = np.exp(rate * times)
        for dip in _dips(values * decay, _FLOOR * sizes * decay + tol, times)[:8]:
            if _is_real(transform, replace(dip, value=dip.value / math.exp(rate * dip.time))):
                return dip
        left, middle, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
        # Between its samples, a trough can be lower by a share of its sides.
        sides = np.maximum(left, right) - middle
        deep = (middle <= np.minimum(left, right)) & (sides > np.abs(middle))
        troughs = np.flatnonzero((deep & (sides > _FLOOR * sizes[..., 1:-1])).any(axis=(0, 1)))[
            :200
        ]
        if not troughs.size:
            break
        extra = np.setdiff1d(np.linspace(times[troughs], times[troughs + 2], 40), times)
        order = np.argsort(np.append(times, extra))
        states = np.concatenate([states, after_start(of_states, extra)], axis=2)[..., order]
        times = np.append(times, extra)[order]
    return None


@without_float_warnings
def search_continuous(transform: PencilTransform, t_final: float | None, tol: float) -> Search:
    """Search the inverse of a transform, after t = 0."""
    times, pencil = _grid(transform, t_final), transform.pencil
    dip, last = _scan(transform, times, tol), float(times[-1])
    if dip is not None or (pencil.order != 1).any():
        return dip, last
    rate = float(eigenvalues(pencil).real.max(initial=-np.inf))
    if -np.inf < rate < 0:
        # At order 1 the decay can be taken out, which shows a sign change far down the tail.
        slowed = replace(
            transform, poles=Poles(Pencil(pencil.E, pencil.A - rate * pencil.E, pencil.order))
        )
        times = _grid(slowed, min(t_final or np.inf, -600 / rate))
        dip = _scan(slowed, times, tol, rate)
    return dip, last


Experiment = Callable[[DiscreteStateSpace, Real, int], Real]
"""Gives the (n, runs, count) states of a system whose states have been multiplied by units."""


def impulses(system: DiscreteStateSpace, _: Real, count: int) -> Real:
    """Return the states for an impulse that comes late enough to show what looks ahead to it."""
    m, ahead = system.ninputs, system._lookahead
    u = np.zeros((m, m, count + ahead))
    u[:, :, ahead] = np.eye(m)
    return np.stack([system.forced_response(count + ahead, each).states for each in u], 1)


def _steps(system: DiscreteStateSpace) -> int:
    """Return a number of steps that shows the slowest part of the response."""
    steps = min(10 / default_angles(system._equations)[0], _MOST_STEPS)
    return int(max(steps, 2000)) + 4 * (len(system.state_delays) + len(system.input_delays))


@without_float_warnings
def search_discrete(
    system: DiscreteStateSpace,
    C: Real,
    run: Experiment,
    last: int | None,
    tol: float,
    direct: Real | None = None,
) -> Search:
    """Search ``C x[k]``, plus a `direct` term at the impulse. A twin shows the rounding noise."""
    units = generic_scales(system.nstates)
    rows, ratios = units[:, None], units[:, None] / units
    twin = DiscreteStateSpace(
        system.A * ratios,
        system.B * rows,
        order=system.order,
        E=system.E * ratios,
        state_delays=[M * ratios for M in system.state_delays],
        input_delays=[M * rows for M in system.input_delays],
        memory=system.memory,
    )
    goal, count, done = _steps(system) + 1 if last is None else last + 1, 8 + system._lookahead, 0
    while done < goal:
        count = min(4 * count, goal)
        try:
            x, other = run(system, np.ones(len(units)), count), run(twin, units, count)
        except DivergenceError:
            if not done:
                raise
            break
        values, terms = np.tensordot(C, x, 1), np.tensordot(np.abs(C), np.abs(x), 1)
        noise = np.abs(values - np.tensordot(C / units, other, 1))
        if direct is not None:
            values[:, :, system._lookahead] += direct
        noise = np.max(
            [np.roll(np.pad(noise, ((0, 0), (0, 0), (0, 4))), k, 2) for k in range(5)], 0
        )
        floor, steps = 1e3 * noise[..., :count] + 1e-12 * terms + tol + 1e-290, np.arange(count)
        if system._equations.lasts.max() > SHORT:
            floor += 1e-13 * np.maximum.accumulate(terms, axis=2) / (steps + 1)
        dips = _dips(values, floor, steps)
        if dips:
            return dips[0], count - 1
        done = count
    return None, done - 1


@without_float_warnings
def search_delayed(
    system: DelayStateSpace, C: Real, starts: Real | None, t_final: float | None, tol: float
) -> Search:
    """Search the responses to some initial states, or else the slope of the step response."""
    equation = system._equation
    if t_final is None:
        reach, total = float(equation.delays[-1]), equation.matrices.sum(axis=0)
        plain = StateSpace(total, np.ones(system.nstates), order=system.order)
        t_final = float(np.clip(plain._times(None)[-1], 40 * reach, 400 * reach or np.inf))
    done = 0.0
    for end in t_final * 4.0 ** np.arange(-5, 1):
        times = np.union1d(np.linspace(0, end, 2001), np.geomspace(1e-9 * end, end, 200))
        try:
            if starts is None:
                x = system._step(True, times)
            else:
                x = np.stack([system.forced_response(times, x0=x0).states for x0 in starts.T], 1)
        except DivergenceError:
            if not done:
                raise
            break
        values, terms = np.tensordot(C, x, 1), np.tensordot(np.abs(C), np.abs(x), 1)
        floor = _DELAY_FLOOR * terms.max(axis=2, keepdims=True)
        if starts is None:
            fallen = np.maximum.accumulate(values, axis=2) - values > floor
            values, floor = np.gradient(values, times, axis=2) * fallen, np.zeros(1)
        dips, done = _dips(values, floor + tol, times), float(end)
        if dips:
            return dips[0], done
    return None, done
