"""What inputs and initial conditions do to a system of any kind, over a horizon.

With ``second=True`` a function computes the same thing with rounding errors of its own.
"""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real, as_count, as_scalar, as_square, check_memory
from fracore._errors import DivergenceError
from fracore._laplace.inversion import after_start
from fracore._models.continuous.tracing import SECOND, trace
from fracore._models.continuous.transform import PencilTransform, initial_terms
from fracore._models.curves import Curve
from fracore._models.delayed.tracing import with_delays
from fracore._numerics.power_series import SAME_POWER
from fracore.analysis._subjects import System
from fracore.systems import DelayStateSpace, DiscreteStateSpace, StateSpace, as_start, as_state

Continuous = StateSpace | DelayStateSpace


def as_end(t_final: float) -> float:
    """Read the horizon of a continuous system."""
    end = as_scalar(t_final, "t_final", positive=True)
    if not 1e-150 < end < 1e150:
        raise ValueError(f"t_final must lie between 1e-150 and 1e150, got {end:g}")
    return end


def as_steps(system: DiscreteStateSpace, t_final: float) -> int:
    """Read the horizon of a discrete system. A float could mean a time unless dt is 1."""
    whole = system.dt == 1 and isinstance(t_final, float) and t_final.is_integer()
    steps = as_count(int(t_final) if whole else t_final, "t_final, as a number of steps,")
    size = (system.nstates + 1) * (system.nstates + system.ninputs + system.noutputs + 1)
    check_memory(2.0 * min(steps, 2**99) * size, "this many steps")
    return steps


def as_weight(weight: ArrayLike | None, inputs: int) -> Real:
    """Read the symmetric, positive definite Q of a cost, or its diagonal, or one number."""
    if weight is None:
        return np.eye(inputs)
    if np.shape(weight) in ((), (inputs,)):
        weight = np.diag(np.broadcast_to(weight, inputs))
    Q = as_square(weight, "weight")
    if len(Q) != inputs:
        raise ValueError(f"weight must be {inputs} x {inputs}, one row an input, got {Q.shape}")
    units = np.sqrt(np.abs(Q.diagonal()))
    if (np.abs(Q - Q.T) > 1e-12 * np.outer(units, units)).any():
        raise ValueError("weight must be symmetric")
    Q = Q / 2 + Q.T / 2
    if (Q.diagonal() <= 0).any() or (np.linalg.eigvalsh(Q / units / units[:, None]) < 1e-12).any():
        raise ValueError("weight must be positive definite, so that every input has a cost")
    return Q


def as_initial(system: System, x0: ArrayLike) -> Real:
    """Read initial conditions as (k, n), a row for each derivative."""
    if isinstance(system, DiscreteStateSpace):
        return as_state(x0, system.nstates)[None]
    return as_start(x0, system.order)


def undelayed(system: Continuous, end: float) -> tuple[StateSpace, float]:
    """Return a system without delays that behaves alike, and up to which time."""
    if isinstance(system, StateSpace):
        return system, end
    if system.nstates > 200:
        raise ValueError(f"responses with delays are limited to 200 states, got {system.nstates}")
    equation = system._equation
    first = float(equation.delays[1:].min(initial=end))
    return StateSpace(equation.matrices[0], system.B, order=system.order), first


def impulsive_rows(transform: PencilTransform) -> list[int]:
    """Return the outputs that hold a Dirac impulse, or a derivative of one."""
    if not transform.pencil.singular:
        return []
    return np.flatnonzero(transform.series_at_infinity(0.0).coefficients.any(axis=(0, 2))).tolist()


def impulse_curve(system: Continuous, end: float, problem: str, second: bool = False) -> Curve:
    """Return Φ(t) B. `problem` opens the error for a state that follows the input at once."""
    plain, first = undelayed(system, end)
    identity = np.eye(system.nstates)
    if direct := impulsive_rows(plain._forced(identity)):
        raise DivergenceError(
            f"{problem}: E is singular and state {direct[0]} follows the input at once, so its "
            "value at one instant costs nothing. Pass samples= to minimum_energy_control for a "
            "problem that has a solution, or eliminate that state."
        )
    curve = trace(plain._forced(identity), first, second)
    if isinstance(system, DelayStateSpace):
        return with_delays(curve, system._equation, identity, system.B, end, second)
    return curve


def free_transform(system: StateSpace, C: Real, starts: Real, caputo: bool) -> PencilTransform:
    """Return the transform of the responses to m sets of initial conditions, (k, n, m)."""
    return PencilTransform(
        system._poles, C, initial_terms(system.E, system.order, list(starts), caputo)
    )


def free_curve(
    system: Continuous, C: Real, starts: Real, end: float, caputo: bool, second: bool = False
) -> Curve:
    """Return the (p, m) responses to (k, n, m) initial conditions, with no history."""
    plain, first = undelayed(system, end)
    curve = trace(free_transform(plain, C, starts, caputo), first, second)
    if isinstance(system, DelayStateSpace):
        return with_delays(curve, system._equation, C, starts, end, second)
    return curve


def is_caputo(system: Continuous) -> bool:
    """Tell whether initial conditions are values of the state and its derivatives."""
    return isinstance(system, DelayStateSpace) or system.derivative == "caputo"


def free_states(system: Continuous, x0: Real, times: Real) -> Real:
    """Return the (n, N) response to (k, n) initial conditions at times that ascend from 0 on."""
    if not x0.any():
        return np.zeros((system.nstates, len(times)))
    identity = np.eye(system.nstates)
    if isinstance(system, StateSpace):
        transform = system._free(identity, x0)
        states = after_start(transform, times)[:, 0]
        if times[0] == 0:
            states[:, times == 0] = transform.series_at_infinity(1.0).start()[0]
        return states
    end = float(times[-1]) or 1.0
    return free_curve(system, identity, x0[:, :, None], end, True)(times)[..., 0].T


def steep_cause(curve: Curve, system: Continuous, column: int | None = None) -> str:
    """Say which state of an impulse response has no square integral, and why."""
    steep = curve.steep if column is None else curve.steep & (np.arange(system.ninputs) == column)
    state, source = np.argwhere(steep)[0]
    rise = curve.exponents[np.argmax(curve.head[:, state, source] != 0)] + 1
    how = (
        f"is driven directly by input {source} and has order {rise:g}"
        if abs(rise - system.order[state]) < SAME_POWER
        else f"answers a step of input {source} like t^{rise:g}, as if it had that order"
    )
    return f"state {state} {how}, and the integral needs an order above 0.5"


def held_columns(system: Continuous, end: float, count: int, second: bool = False) -> Real:
    """Return the (count, n, m) final states after a unit input on each of some equal intervals."""
    check_memory(8.0 * count * (system.nstates + system.ninputs) * system.ninputs, "the samples")
    lags = np.linspace(0, end, count + 1)
    if isinstance(system, DelayStateSpace):
        curve = impulse_curve(system, end, "", second)
        curve = curve.deepened(curve.floor()).split(lags)
        starts = np.append(0, curve.knots.searchsorted(lags[1:-1]) + 1)
        return np.add.reduceat(curve.areas(), starts)[::-1]
    share = SECOND if second else 1.0
    step = PencilTransform(system._poles, np.eye(system.nstates), {-1.0: share * system.B})
    # One time more at each end moves every contour.
    times = np.concatenate([[0, share * lags[1]], lags[1:], [end / share]])
    values = np.delete(after_start(step, times) / share, [1, -1], axis=2)
    return np.diff(values).transpose(2, 0, 1)[::-1]


def pulse_states(system: DiscreteStateSpace, steps: int, second: bool = False) -> Real:
    """Return x[0] ... x[steps] after a unit u[j], for j up to the index: (index + 1, N, n, m).

    Later inputs act as the last of these does. Earlier ones also meet the start.
    """
    index, m, share = system._equations.index, system.ninputs, SECOND if second else 1.0
    u = np.zeros((m, index + 1, m, steps + index + 1))
    for j in range(index + 1):
        u[:, j, :, j] = share * np.eye(m)
    n = system.nstates
    u = u[..., : steps + 1 + system._lookahead]
    states = system._solve(u, np.zeros(n), np.zeros((0, n)), True, np.arange(steps + 1.0))
    return states.transpose(1, 3, 0, 2) / share


def step_columns(pulses: Real, steps: int) -> Real:
    """Return what each input that x[steps] depends on adds to it, as (steps + index, n, m)."""
    return np.concatenate([pulses[:-1, steps], pulses[-1, steps:0:-1]])


def discrete_free_states(system: DiscreteStateSpace, x0: Real, steps: int) -> Real:
    """Return x[0] ... x[steps] with no input, as (n, steps + 1)."""
    u = np.zeros((system.ninputs, steps + 1 + system._lookahead))
    return system._solve(u, x0, np.zeros((0, len(x0))), True, np.arange(steps + 1.0))
