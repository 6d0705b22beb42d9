"""The input of least energy that reaches a state."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import Bounds, as_bounds
from fracore._arguments.matrices import as_weight
from fracore._arguments.scalars import as_count
from fracore._arguments.vectors import as_state
from fracore._arrays import Mask, Real, without_float_warnings
from fracore._errors import DivergenceError, InfeasibleError
from fracore._models.continuous.dynamics import steep_cause
from fracore._models.curves import Curve, square_root
from fracore._models.discrete.dynamics import DiscreteDynamics, input_gains
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.spans import Span
from fracore.design._energy import dual
from fracore.design._energy.box import Box
from fracore.design._energy.laws import ControlLaw, HeldLaw, SmoothLaw, StepLaw
from fracore.design._energy.targets import Target
from fracore.systems import Subject, System, as_initial, as_system, dynamics_of, require_inputs

_PROBLEM = "no input has the least energy"


def _span(values: Real, errors: Real, weights: Real, box: Box) -> Span:
    """Return the span of (N, n, m) samples, with the inputs in units of equal cost."""
    units = np.linalg.inv(box.root).T
    values, errors = values @ units, errors @ units
    rows = (np.abs(values).max(axis=2) * np.sqrt(weights)[:, None]).max(axis=0, initial=0.0)
    rows[rows == 0] = 1
    noise = np.sqrt(weights @ ((errors / rows[:, None]) ** 2).sum(axis=2))
    span = Span.of(square_root(values / rows[:, None], weights), noise)
    return replace(span, scales=span.scales * rows)


def _coordinates(target: Target) -> tuple[Real, Real]:
    """Return the map to coordinates in which the inputs are orthonormal, and the `metric` back."""
    if not target.span.singular_values.size:
        return np.zeros((1, len(target.final))), np.ones((1, 1))
    return target.span.whitening, np.diag(target.span.singular_values / (target.terms or 1.0))


def _optimum(
    program: dual.Program[dual.Input],
    target: Target,
    whitening: Real,
    metric: Real,
    powers: Real | float = 1.0,
) -> dual.Point[dual.Input]:
    gap = whitening @ target.gap
    try:
        point = dual.solve(program, gap, gap, metric, powers)
    except dual.OutOfReach as proof:
        raise target.beyond(proof, whitening) from None
    if program.box.bounded and program.box.open and point.runs_away(gap, 1e6):
        raise InfeasibleError(
            "no input within the bounds was found: the nearer one comes to x_final, the larger "
            "its spikes and its energy. The target is on or beyond the edge of what they allow.",
            proven=False,
        )
    if not np.isfinite(point.energy):
        raise DivergenceError("the least energy overflows double precision; rescale the problem")
    return point


def _sampled(
    system: System, columns: list[Real], step: float, final: Real, x0: Real, free: Real, box: Box
) -> tuple[float, Real]:
    """Return the energy and the (m, N) samples, given two computations of what each sample adds."""
    weights, (values, other) = np.full(len(columns[0]), step), (each / step for each in columns)
    target = Target(system, final, x0, free, _span(values, values - other, weights, box))
    target.check_span(exact=True)
    whitening, metric = _coordinates(target)
    point = _optimum(dual.Samples(whitening @ values, weights, box), target, whitening, metric)
    u = point.u.clip(box.low, box.high)
    target.check_arrival(np.einsum("kij,kj->i", columns[1], u), point.energy**0.5, box.bounded)
    return point.energy, u.T


def _aligned(curve: Curve, steep: Mask) -> tuple[Real, Curve, Real]:
    """Change coordinates so that the first term of each steep column lies along an axis.

    Those terms outgrow all others, so their multipliers must be free to be tiny. Returns the old
    coordinates of the new axes, the curve, and the `powers` of `dual.solve`.
    """
    n, firsts = curve.head.shape[1], curve.head.any(axis=1).argmax(axis=0)
    axes, powers = np.zeros((n, 0)), np.ones(n)
    for column in sorted(np.flatnonzero(steep), key=lambda column: firsts[column]):
        term, exponent = curve.head[firsts[column], :, column], curve.exponents[firsts[column]]
        more = np.column_stack([axes, term / max(np.abs(term).max(), 1e-300)])
        if exponent < 0 and np.linalg.matrix_rank(more, 1e-3) > axes.shape[1]:
            powers[axes.shape[1]], axes = min(-1 - 1 / exponent, 1), more
    if not axes.size:
        return np.eye(n), curve, powers
    axes = np.hstack([axes, np.linalg.qr(axes, mode="complete")[0][:, axes.shape[1] :]])
    curve = curve.mapped(lambda values: np.linalg.inv(axes) @ values)
    curve.head[np.abs(curve.head) < 1e-14 * np.abs(curve.head).max(axis=1, keepdims=True)] = 0
    return axes, curve, powers


def _no_optimum(curve: Curve, system: System, column: int, box: Box) -> DivergenceError:
    remedy = f"a finite bound on each side of input {column}" if box.bounded else "bounds="
    return DivergenceError(
        f"{_PROBLEM}, since ever narrower spikes cost ever less: "
        f"{steep_cause(curve, system.order, column)}. Pass {remedy} or samples= for a problem "
        "that has a solution."
    )


def _spikes(curve: Curve, end: float, target: Real, metric: Real, box: Box) -> tuple[Mask, float]:
    """Solve with an input that is constant for a last moment, which may be very large.

    Returns the inputs that lean on that moment with no bound to stop them, and the largest input.
    """
    count = int(curve.knots.searchsorted(end))
    early = replace(curve, knots=curve.knots[count:], values=curve.values[count:])
    width, area = curve.knots[count], curve.areas()[: count + 1].sum(axis=0)
    columns = np.concatenate([area[None] / width, early.samples])
    program = dual.Samples(columns, np.append(width, early.weights), box)
    try:
        u = dual.solve(program, target, 0 * target, metric).u
    except dual.OutOfReach:
        return np.zeros(len(box.Q), bool), 0.0
    unbounded = np.isinf(np.where(u[0] > 0, box.high, box.low))
    inside = (u[0] > box.low) & (u[0] < box.high)
    matters = np.abs(metric @ area * u[0]).max(axis=0) > 1e-9
    return unbounded & inside & matters, float(np.abs(u).max())


def _smooth(
    system: System, dynamics: ContinuousTime, end: float, *, final: Real, x0: Real, box: Box
) -> SmoothLaw:
    """Return the best input among all functions of time."""
    curve, other = (
        dynamics.impulse_curve(end, problem=_PROBLEM, second=each) for each in (False, True)
    )
    floor, steep = (
        min(curve.negligible_time(), other.negligible_time()),
        np.asarray(curve.not_square_integrable.any(axis=0)),
    )
    kernel, other = (
        each.with_head_until(floor).with_constant_heads(steep) for each in (curve, other)
    )
    # Any positive weight in time gives the same span. This one makes every square integrable.
    weights = kernel.weights * (kernel.times / end if steep.any() else 1.0)
    span = _span(kernel.samples, kernel.samples - other(kernel.times), weights, box)
    target = Target(system, final, x0, dynamics.free_states(x0, np.array([end]))[:, 0], span)
    # Without delays, what can be reached at one time can be reached at any.
    target.check_span(exact=dynamics.delayed)

    whitening, metric = _coordinates(target)
    axes, white, powers = _aligned(curve.mapped(lambda values: whitening @ values), steep)
    whitening, metric = np.asarray(np.linalg.solve(axes, whitening), float), metric @ axes
    white, limits = white.with_head_until(floor).with_constant_heads(steep), box
    loose = steep & (np.isinf(box.low) | np.isinf(box.high))
    if loose.any():
        rise = curve.exponents[curve.head.any(axis=(1, 2))][0] + 1
        moment = curve.knots[0] * 10 ** -np.clip(4 / rise, 12, 40)
        spikes, peak = _spikes(white, moment, whitening @ target.gap, metric, box)
        if (spikes & loose).any():
            raise _no_optimum(curve, system, int(np.argmax(spikes & loose)), box)
        # An optimum that stays clear of a bound is also the optimum without it.
        edges = np.abs([box.low, box.high])
        cap = np.where(loose, 1e3 * (edges[np.isfinite(edges)].max(initial=peak) or 1.0), np.inf)
        limits = Box(box.Q, np.maximum(box.low, -cap), np.minimum(box.high, cap))
    point = _optimum(dual.Signals(white, limits), target, whitening, metric, powers)
    for column in np.flatnonzero(loose):
        u, times = point.u.samples[:, column, 0], point.u.times
        capped = np.abs(u) >= cap[column]
        moved = point.u.weights[capped] @ np.abs(white(times[capped])[:, :, column] @ metric.T)
        if (moved * cap[column] > 1e-9).any():
            raise _no_optimum(curve, system, int(column), box)

    added = other.convolved(point.u, np.array([end]))[:, 0]
    target.check_arrival(added, point.energy**0.5, box.bounded)
    return SmoothLaw(point.energy, end, x0, system, kernel, point.u, limits)


def _stepped(
    system: System, dynamics: DiscreteDynamics, steps: int, *, final: Real, x0: Real, box: Box
) -> StepLaw:
    pulses = (dynamics.pulse_states(steps, second=second) for second in (False, True))
    columns = [input_gains(each, steps) for each in pulses]
    free = dynamics.free_states(x0, np.arange(steps + 1.0))[:, -1]
    energy, u = _sampled(system, columns, 1.0, final, x0, free, box)
    if not dynamics.singular:
        # The last output reads one more input, which does not reach the last state.
        u = np.column_stack([u, np.zeros(len(u)).clip(box.low, box.high)])
    return StepLaw(energy, steps, x0, system, dynamics, u)


@without_float_warnings
def minimum_energy_control(
    sys: Subject,
    x_final: ArrayLike,
    t_final: float,
    *,
    weight: ArrayLike | None = None,
    x0: ArrayLike = 0,
    bounds: Bounds | None = None,
    samples: int | None = None,
) -> ControlLaw:
    """Return the input that takes the state from x0 to `x_final` with the least ``∫ u' Q u dt``.

    Without bounds it is ``u(t) = Q^-1 B' Φ(t_final - t)' W^-1 (x_final - Φ0(t_final) x0)``, with
    the `reachability_gramian` W. Below order 1 that is unbounded at `t_final`. With bounds it is
    the true constrained optimum, and not that input clipped. Each law is checked to arrive.

    Parameters
    ----------
    sys : StateSpace, DiscreteStateSpace or DelayStateSpace
        Or a circuit or a transfer function, which stands for its `state_space()`.
    x_final : float or (n,) array_like
        The state at `t_final`. A system with memory does not stay there.
    t_final : float or int
        The horizon; for a discrete system, the number of steps.
    weight : float, (m,) or (m, m) array_like, optional
        Q, or its diagonal. It is symmetric and positive definite. The default is the identity.
    x0 : array_like
        As in `forced_response`. With delays, everything before the start is zero.
    bounds : (low, high), optional
        Each is a number or (m,), and may be infinite. ``(0, np.inf)`` asks for nonnegative inputs.
    samples : int, optional
        Find the best input that is constant on each of this many equal intervals.

    Returns
    -------
    ControlLaw
        ``law(t)`` is the (m, N) input, ``law.energy`` its cost and ``law.response(t)`` the
        `TimeResponse` to it.

    Raises
    ------
    InfeasibleError
        If the target is out of reach. `proven` is false if an input may exist but none was found.
    DivergenceError
        If the Gramian diverges, and neither bounds nor samples leave an optimum.

    Warns
    -----
    AccuracyWarning
        If the input may miss its target by more than 1e-8 of its size; 1e-6 with continuous delays.

    Examples
    --------
    >>> coil = fc.StateSpace(-1, 1, order=0.5)
    >>> law = fc.minimum_energy_control(coil, 0.5, 2.0, bounds=(0, 1))
    >>> round(law.energy, 8), law([0, 1.9, 2]).round(4)
    (0.4618444, array([[0.1152, 1.    , 1.    ]]))
    >>> law.response([1, 2]).outputs.round(8)
    array([0.12007104, 0.5       ])
    """
    system = as_system(sys, "minimum_energy_control")
    require_inputs(system, "minimum-energy control")
    final, start = as_state(x_final, "x_final", system.nstates), as_initial(system, x0)
    box = Box(as_weight(weight, system.ninputs), *as_bounds(bounds, system.ninputs))
    if not system.nstates:
        raise ValueError("minimum-energy control needs a state to steer, and this system has none")
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        if samples is not None:
            raise ValueError("samples= is for continuous systems; a discrete one has one a step")
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        return _stepped(system, dynamics, steps, final=final, x0=start, box=box)
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    if samples is None:
        return _smooth(system, dynamics, end, final=final, x0=start, box=box)
    count = min(as_count(samples, "samples"), 2**99)
    if not count:
        raise ValueError("samples must be at least 1, got 0")
    columns = [dynamics.held_input_gains(end, count, second=second) for second in (False, True)]
    free = dynamics.free_states(start, np.array([end]))[:, 0]
    energy, u = _sampled(system, columns, end / count, final, start, free, box)
    return HeldLaw(energy, end, start, system, u)
