"""The dynamics of a discrete-time system."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count
from fracore._arguments.vectors import as_times
from fracore._arrays import Complex, Mask, Real, without_float_warnings
from fracore._models.continuous.tracing import SECOND_SCALE
from fracore._models.discrete import negative_values, responses, stepping, transfer
from fracore._models.discrete.cayley_hamilton import characteristic_polynomial, residual
from fracore._models.discrete.dc_gain import gain_at_one
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.first_order import one_step
from fracore._models.discrete.memory import coefficient_sum
from fracore._models.discrete.responses import free_runs, run_all
from fracore._models.discrete.shadow import check_solvable
from fracore._models.discrete.stability import discrete_stability
from fracore._models.dynamics import Dynamics, Readout
from fracore._models.negative_values import Search
from fracore._numerics.tolerances import without_noise
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore._verdict import Verdict

# A larger count is cut to this one for the check of memory, so that it converts to a float.
_HUGE_COUNT = 2**99
# A time stands for a sample if it is within this share of its size, and this share of a step.
_TIME_TOLERANCE = 1e-6
_STEP_TOLERANCE = 0.25
# A computed A may cancel the state that a difference carries over, to this many times DATA_NOISE.
_NOISE_FACTOR = 4


class DiscreteDynamics(Dynamics):
    """``E Δ^order x[k+1] = Σ_r A[r] x[k-r] + Σ_r B[r] u[k-r]``, with samples `dt` apart."""

    discrete: Literal[True] = True

    def __init__(
        self, E: Real, A: Real, B: Real, *, order: Real, memory: int | None, dt: float
    ) -> None:
        super().__init__(E, A, B, delays=np.arange(float(len(A))), order=order)
        self.memory = memory
        self.dt = dt
        self.equations = DifferenceEquations(E, A, B, order=order, memory=memory)
        check_solvable(self.equations)
        self.lookahead = self.equations.lookahead

    def with_matrices(self, E: Real, A: Real, B: Real, *, order: Real) -> Self:
        """Return equations with other matrices, and the same memory and `dt`."""
        return type(self)(E, A, B, order=order, memory=self.memory, dt=self.dt)

    @property
    def singular(self) -> bool:
        """Whether E is singular."""
        return self.equations.index > 0

    @property
    def degree(self) -> float:
        """The number of states less that of the constraints."""
        return self.nstates - self.equations.constraint_count

    @property
    def kept_sums(self) -> Real:
        """``c_0 + ... + c_memory`` for each state: what its difference makes of a constant."""
        sums = [coefficient_sum(order, self.memory) for order in self.order.tolist()]
        return np.where(self.E.any(axis=0), sums, 0.0)

    def _present_matrix(self, A: Real, lead: Real, *, solved: bool) -> Real:
        # The difference carries the present state over with the coefficient -c_1 = order.
        weights = np.zeros(self.nstates) if self.memory == 0 else self.order
        carried = np.diag(lead * weights)
        is_as_given = not solved and (lead == 1).all()
        if is_as_given:
            return A + carried
        return without_noise(A + carried, _NOISE_FACTOR * carried)

    def transfer(self, C: Real, D: Real, points: Complex) -> Complex:
        """Return the transfer matrix at N values of z, as (p, m, N)."""
        values = transfer.values_at(self.equations, C, z=points, z_minus_one=points - 1)
        return values + D[:, :, None]

    def frequency_response(self, C: Real, D: Real, omega: Real) -> Complex:
        """Return `transfer` at ``z = exp(i omega dt)``, with no cancellation near z = 1."""
        z_minus_one = np.expm1(1j * self.dt * omega)
        values = transfer.values_at(self.equations, C, z=z_minus_one + 1, z_minus_one=z_minus_one)
        return values + D[:, :, None]

    def default_frequencies(self) -> Real:
        """Return frequencies from below the slowest corner up to ``pi / dt``."""
        return transfer.default_angles(self.equations) / self.dt

    def dcgain(self, C: Real, D: Real) -> Real:
        """Return the limit of the transfer matrix as z falls to 1."""
        return gain_at_one(self.equations, C) + D

    @property
    def depth(self) -> float:
        """How many samples of the state the next one depends on; inf for a full memory."""
        return self.equations.history_length

    def companion_poles(self) -> Complex:
        """Return the poles for a finite `depth`, as the eigenvalues of a recurrence of one step."""
        # Delayed inputs would add states, and with them poles at 0.
        B = self.B[:1]
        equations = DifferenceEquations(self.E, self.A, B, order=self.order, memory=self.memory)
        E, A, _ = one_step(equations)
        return matrix_eigenvalues(A, E)

    def cayley_hamilton(self) -> tuple[Real, float]:
        """Return the characteristic polynomial, and its residual in the transition matrices."""
        if self.memory is None:
            raise ValueError(
                "with full memory the characteristic function is not a polynomial; build the "
                "system with memory="
            )
        degree = max(self.memory, len(self.A))
        polynomial = characteristic_polynomial(self.equations, degree)
        matrices = self.transition(np.arange(float(len(polynomial))))
        return polynomial, residual(polynomial, matrices)

    @without_float_warnings
    def stability(self, tol: float) -> Verdict:
        """Tell whether all poles lie inside the unit circle."""
        return discrete_stability(self.equations, tol)

    def describe_time(self, time: float) -> str:
        """Return a step as a message states it."""
        return f"step {time:g}"

    def as_time(self, t_final: float) -> float:
        """Read a whole number of steps."""
        steps = super().as_time(t_final)
        if steps % 1:
            raise ValueError(f"t_final must be a whole number of steps, got {steps:g}")
        return steps

    def as_horizon(self, t_final: float, *, outputs: int) -> int:
        """Read a number of steps. A float could mean a time, unless dt is 1."""
        is_whole_float = isinstance(t_final, float) and t_final.is_integer()
        given = int(t_final) if is_whole_float and self.dt == 1 else t_final
        steps = as_count(given, "t_final, as a number of steps,")
        size = (self.nstates + 1) * (self.nstates + self.ninputs + outputs + 1)
        check_memory(2.0 * min(steps, _HUGE_COUNT) * size, "this many steps")
        return steps

    def as_sample_count(self, t: ArrayLike, *, outputs: int, runs: int = 1) -> int:
        """Read the length of a response: a number of samples, or the times 0, dt, 2 dt, ..."""
        if np.isscalar(t) or getattr(t, "ndim", None) == 0:
            count = as_count(t, "t, as a count of samples,")
            if not count:
                raise ValueError("t must be at least 1 sample, got 0")
        else:
            count = _count_of_times(as_times(t), self.dt)
        signals = runs * (outputs + self.ninputs) + 2.0
        check_memory(signals * min(count, _HUGE_COUNT), "the response")
        return count

    @property
    def initial_conditions(self) -> Mask:
        """The state x[0] alone, whatever the orders are."""
        return np.ones((1, self.nstates), bool)

    def past_forcing(self, states: Real, inputs: Real) -> Real:
        """Return what the values at k = -1, -2, ..., as columns, add to the first steps."""
        return stepping.past_forcing(self.equations, states, inputs)

    def consistent_state(self, x0: Real, u: Real, *, past: Real | None = None) -> Real:
        """Return the admissible x[0] with the dynamic part of x0. `past` is as in `run_all`."""
        return responses.first_state(self.equations, x0[0], u=u, past=past)[None]

    def forced_response(
        self, readout: Readout, times: Real, *, u: Real, x0: Real, past: Real | None = None
    ) -> Real:
        """Return `run_all` at the times of the first samples."""
        return run_all(self.equations, readout, len(times), u=u, x0=x0[0], past=past)

    def stream(self, C: Real, D: Real, x0: Real) -> responses.Stream:
        """Return the response from x0, for an input that comes in pieces."""
        return responses.Stream(self.equations, C, D, x0=x0[0], step=self.dt)

    def free_response(self, C: Real, starts: Real, times: Real, *, second: bool = False) -> Real:
        """Return ``C x`` as (p, q, N) for (1, n, q) initial states."""
        scale = SECOND_SCALE if second else 1.0
        runs = free_runs(self.equations, scale * starts[0], len(times))
        return np.stack([C @ states for states in runs], axis=1) / scale

    def transition(self, steps: Real) -> Real:
        """Return Φ_k for some whole numbers k, as (N, n, n)."""
        return responses.transition_matrices(self.equations, steps)

    def pulse_states(self, steps: int, *, second: bool = False) -> Real:
        """Return x[0] ... x[steps] after a unit u[j], for j up to the index: (index + 1, N, n, m).

        A later pulse has the response of the last of these, delayed. The earlier ones differ, since
        they also enter the constraints on x[0].
        """
        scale = SECOND_SCALE if second else 1.0
        m = self.ninputs
        pulses = self.equations.index + 1
        u = np.zeros((m, pulses, m, steps + pulses))
        for j in range(pulses):
            u[:, j, :, j] = scale * np.eye(m)
        u = u[..., : steps + 1 + self.lookahead]
        states = run_all(self.equations, None, steps + 1, u=u, x0=np.zeros(self.nstates))
        return states.transpose(1, 3, 0, 2) / scale

    def search_impulse_response(
        self, C: Real, D: Real, *, horizon: float | None, tol: float
    ) -> Search:
        """Look for a value below ``-tol``. One that looks ahead is at a negative step."""
        return negative_values.search_impulse_response(
            self.equations, C, D, horizon=horizon, tol=tol
        )

    def search_free_response(self, C: Real, starts: Real, *, tol: float) -> Search:
        """Look for a value of ``C x`` below ``-tol``."""
        return negative_values.search_free_response(self.equations, C, starts, tol=tol)


def input_gains(pulse_states: Real, steps: int) -> Real:
    """Return what each input that x[steps] depends on adds to it, as (steps + index, n, m)."""
    return np.concatenate([pulse_states[:-1, steps], pulse_states[-1, steps:0:-1]])


def _count_of_times(times: Real, dt: float) -> int:
    """Return the number of some times, which must be those of the first samples."""
    wanted = dt * np.arange(len(times))
    allowed = np.minimum(_TIME_TOLERANCE * (wanted + dt), _STEP_TOLERANCE * dt)
    wrong = np.abs(times - wanted) > allowed
    if wrong.any():
        k = int(np.argmax(wrong))
        raise ValueError(
            f"t must be a count of samples or the times 0, dt, 2 dt, ... with dt = {dt:g}, "
            f"but t[{k}] is {times[k]:g}"
        )
    return len(times)
