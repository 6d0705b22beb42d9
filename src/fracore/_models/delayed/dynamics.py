"""The dynamics of a continuous-time system with delayed states."""

from functools import cached_property, partial
from typing import Self

import numpy as np

from fracore._arrays import Complex, Mask, Real, without_float_warnings
from fracore._models import stability
from fracore._models.continuous.dynamics import ContinuousDynamics, check_held_inputs
from fracore._models.curves import Curve
from fracore._models.delayed import negative_values, response, transfer
from fracore._models.delayed.characteristic import DelayedCharacteristic
from fracore._models.delayed.equation import DelayEquation, merged_equation
from fracore._models.delayed.history import Sampler, final_derivatives
from fracore._models.delayed.marching import check_state_count
from fracore._models.delayed.tracing import continue_free_curve, continue_impulse_curve
from fracore._models.dynamics import ContinuousTime, Readout
from fracore._models.negative_values import Search
from fracore._numerics.accuracy import DELAY_RESPONSE
from fracore._resolvent.poles import Poles
from fracore._verdict import Verdict


class DelayedDynamics(ContinuousTime):
    """``D^order x(t) = Σ_k A[k] x(t - delays[k]) + B u(t)``, with Caputo's derivative."""

    delayed = True
    accuracy = DELAY_RESPONSE.promised
    curve_noise = 1e-9

    def __init__(self, equation: DelayEquation, B: Real) -> None:
        E = np.eye(len(B))
        super().__init__(
            E, equation.matrices, B[None], delays=equation.delays, order=equation.order
        )
        self.equation = equation

    def with_matrices(self, E: Real, A: Real, B: Real, *, order: Real) -> Self:
        """Return equations with other matrices for these delays. E must be the identity."""
        assert np.array_equal(E, np.eye(len(E)))
        terms = zip(self.delays.tolist(), A, strict=True)
        return type(self)(merged_equation(terms, order), B[0])

    @cached_property
    def _undelayed(self) -> ContinuousDynamics:
        """The undelayed terms. With no history, they alone act up to the shortest delay."""
        return ContinuousDynamics(self.E, self.A[0], self.B[0], order=self.order)

    @property
    def poles(self) -> Poles:
        """The poles of the undelayed terms, with their pencil."""
        return self._undelayed.poles

    def transfer(self, C: Real, D: Real, points: Complex) -> Complex:
        """Return the transfer matrix at N values of s, as (p, m, N)."""
        return transfer.values_at(self.equation, self.B[0], C, s=points) + D[:, :, None]

    def equilibrium(self, u: Real) -> Real:
        """Return the constant state for a constant (m,) input."""
        return transfer.equilibrium(self.equation, self.B[0] @ u)

    @without_float_warnings
    def stability(self, tol: float) -> Verdict:
        """Tell whether all poles lie in the open left half plane."""
        if len(self.delays) == 1:
            return self._undelayed.stability(tol)
        function = DelayedCharacteristic(self.A, self.delays, self.order)
        verdict = stability.search(function, stability.LEFT_HALF_PLANE, tol)
        if verdict is not None:
            return verdict
        return stability.none_within(function.log_bound, stability.LEFT_HALF_PLANE)

    def consistent_state(self, x0: Real, u: Real) -> Real:
        """Return x0, since there are no constraints."""
        return x0

    def continued_start(self, past: Real | Sampler, times: Real) -> Real:
        """Return the initial conditions that continue a constant or a sampled history."""
        if not callable(past):
            return past[None]
        horizon = float(times[-1] - times[0])
        return final_derivatives(past, self.order, longest=float(self.delays[-1]), horizon=horizon)

    def forced_response(
        self,
        readout: Readout,
        times: Real,
        *,
        u: Real,
        x0: Real,
        linear: bool,
        past: Real | Sampler | None = None,
    ) -> Real:
        """Return the (p, N) response from ``times[0]`` on. The default history is zero."""
        C, D = self.readout_matrices(readout)
        past = np.zeros(self.nstates) if past is None else past
        values = response.forced_response(
            self.equation, self.B[0], C, times=times, u=u, linear=linear, start=x0, past=past
        )
        return values if readout is None else values + D @ u

    def step_response(self, readout: Readout, times: Real) -> Real:
        """Return the (p, m, N) response from rest to a unit step on each input."""
        m = self.ninputs
        grid = np.append(0.0, times)
        steps = np.broadcast_to(np.eye(m)[:, :, None], (m, m, len(grid)))
        rest = np.zeros((1, self.nstates))
        runs = [self.forced_response(readout, grid, u=u, x0=rest, linear=True) for u in steps]
        return np.stack([run[:, 1:] for run in runs], axis=1)

    @without_float_warnings
    def free_response(self, C: Real, starts: Real, times: Real, *, second: bool = False) -> Real:
        """Return ``C x`` as (p, q, N) for (k, n, q) initial conditions, with no history."""
        # A curve needs an interval, even if only t = 0 is asked for.
        end = float(times[-1]) or 1.0
        curve = self.free_curve(C, starts, end, caputo=True, second=second)
        return curve(times).transpose(1, 2, 0)

    @without_float_warnings
    def held_input_gains(self, end: float, count: int, *, second: bool = False) -> Real:
        """Return the areas of the impulse response over equal intervals, the latest first."""
        check_held_inputs(self, count)
        lags = np.linspace(0, end, count + 1)
        curve = self.impulse_curve(end, problem="", second=second)
        curve = curve.with_head_until(curve.negligible_time()).split(lags)
        first_panels = np.append(0, curve.knots.searchsorted(lags[1:-1]) + 1)
        return np.add.reduceat(curve.areas(), first_panels)[::-1]

    def _undelayed_until(self, end: float) -> float:
        """Return the time up to which a curve follows the undelayed terms alone."""
        check_state_count(self.nstates)
        return float(self.delays[1:].min(initial=end))

    @without_float_warnings
    def impulse_curve(self, end: float, *, problem: str, second: bool = False) -> Curve:
        """Return Φ(t) B."""
        junction = self._undelayed_until(end)
        early = self._undelayed.impulse_curve(junction, problem=problem, second=second)
        return continue_impulse_curve(early, self.equation, self.B[0], end=end, second=second)

    @without_float_warnings
    def free_curve(
        self, C: Real, starts: Real, end: float, *, caputo: bool, second: bool = False
    ) -> Curve:
        """Return `free_response` as a (p, q) curve. The initial conditions must be Caputo's."""
        assert caputo
        junction = self._undelayed_until(end)
        early = self._undelayed.free_curve(C, starts, junction, caputo=True, second=second)
        return continue_free_curve(early, self.equation, C, starts=starts, end=end, second=second)

    def instant_terms(self, C: Real) -> tuple[Real, Mask]:
        """Return those of the undelayed terms, since no other acts at once."""
        return self._undelayed.instant_terms(C)

    def impulsive_outputs(self, C: Real) -> list[int]:
        """Return none, since there are no constraints."""
        return []

    def search_impulse_response(
        self, C: Real, D: Real, *, horizon: float | None, tol: float
    ) -> Search:
        """Look for a slope of the step response below ``-tol``."""
        if horizon is None:
            horizon = negative_values.default_horizon(self.equation)
        step_states = partial(self.step_response, None)
        return negative_values.search(step_states, C, horizon=horizon, tol=tol, slope=True)

    def search_free_response(self, C: Real, starts: Real, *, tol: float) -> Search:
        """Look for a value of ``C x`` below ``-tol``, with no history."""

        def free_states(times: Real) -> Real:
            no_input = np.broadcast_to(0.0, (self.ninputs, len(times)))
            respond = partial(self.forced_response, None, times, u=no_input, linear=True)
            return np.stack([respond(x0=np.array([x0])) for x0 in starts.T], axis=1)

        horizon = negative_values.default_horizon(self.equation)
        return negative_values.search(free_states, C, horizon=horizon, tol=tol, slope=False)
