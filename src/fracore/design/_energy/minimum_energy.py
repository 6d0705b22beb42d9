"""The input of least energy that reaches a state."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import Bounds, as_bounds
from fracore._arguments.matrices import as_weight
from fracore._arguments.scalars import as_count
from fracore._arguments.vectors import as_state
from fracore._arrays import without_float_warnings
from fracore._models.discrete.dynamics import DiscreteDynamics, input_gains
from fracore._models.dynamics import ContinuousTime
from fracore.design._energy.box import Box
from fracore.design._energy.laws import ControlLaw, DiscreteLaw, HeldLaw
from fracore.design._energy.optimum import best_samples
from fracore.design._energy.smooth import smooth_law
from fracore.design._energy.targets import Problem
from fracore.systems import Subject, as_initial, as_system, dynamics_of, require_inputs

# A larger count is cut to this, which still converts to a float and is refused for lack of memory.
_HUGE_COUNT = 2**99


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
    >>> inductor = fc.StateSpace(-1, 1, order=0.5)
    >>> law = fc.minimum_energy_control(inductor, 0.5, 2.0, bounds=(0, 1))
    >>> round(law.energy, 8), law([0, 1.9, 2]).round(4)
    (0.4618444, array([[0.1152, 1.    , 1.    ]]))
    >>> law.response([1, 2]).outputs.round(8)
    array([0.12007104, 0.5       ])
    """
    system = as_system(sys, "minimum_energy_control")
    require_inputs(system, "minimum-energy control")
    final = as_state(x_final, "x_final", system.nstates)
    start = as_initial(system, x0)
    box = Box(as_weight(weight, system.ninputs), *as_bounds(bounds, system.ninputs))
    if not system.nstates:
        raise ValueError("minimum-energy control needs a state to steer, and this system has none")
    problem = Problem(system, final=final, x0=start, box=box)
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        if samples is not None:
            raise ValueError("samples= is for continuous systems; a discrete one has one a step")
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        return _discrete_law(problem, dynamics, steps)
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    if samples is None:
        return smooth_law(problem, dynamics, end)
    count = min(as_count(samples, "samples"), _HUGE_COUNT)
    if not count:
        raise ValueError("samples must be at least 1, got 0")
    return _held_law(problem, dynamics, end, count=count)


def _held_law(problem: Problem, dynamics: ContinuousTime, end: float, *, count: int) -> HeldLaw:
    energy, u = best_samples(
        problem,
        dynamics.held_input_gains(end, count),
        second_gains=dynamics.held_input_gains(end, count, second=True),
        step=end / count,
        free=dynamics.free_states(problem.x0, np.array([end]))[:, 0],
    )
    return HeldLaw(energy=energy, t_final=end, _x0=problem.x0, _system=problem.system, _samples=u)


def _discrete_law(problem: Problem, dynamics: DiscreteDynamics, steps: int) -> DiscreteLaw:
    energy, u = best_samples(
        problem,
        input_gains(dynamics.pulse_states(steps), steps),
        second_gains=input_gains(dynamics.pulse_states(steps, second=True), steps),
        step=1.0,
        free=dynamics.free_states(problem.x0, np.arange(steps + 1.0))[:, -1],
    )
    if not dynamics.singular:
        # The last output reads one more input, which does not reach the last state.
        u = np.column_stack([u, np.zeros(len(u)).clip(problem.box.low, problem.box.high)])
    return DiscreteLaw(
        energy=energy,
        t_final=steps,
        _x0=problem.x0,
        _system=problem.system,
        _dynamics=dynamics,
        _samples=u,
    )
