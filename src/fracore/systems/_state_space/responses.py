"""The time responses of continuous-time state equations."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_scalar
from fracore._arrays import Real
from fracore._errors import warn_dirac
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore.systems._arguments import as_elapsed, as_own_times, as_samples, as_start, is_linear
from fracore.systems._one_variable import OneVariableSystem
from fracore.systems._results import TimeResponse
from fracore.systems._simulator import Simulator


class StateSpaceResponses(OneVariableSystem):
    """The methods of `StateSpace` for its time responses."""

    _dynamics: ContinuousDynamics

    def _times(self, t: ArrayLike | None) -> Real:
        return self._dynamics.default_times(self.C, self.D) if t is None else as_elapsed(t)

    def step_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the response from rest to a unit step on each input: the inverse of ``G(s) / s``.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the step at 0. The default shows the transient.

        Returns
        -------
        TimeResponse
            With outputs (p, m, N), or (N,) for one input and one output.

        Examples
        --------
        >>> fc.StateSpace(-1, 1, order=0.5).step_response([0, 1, 100]).outputs.round(4)
        array([0.    , 0.5724, 0.9439])
        """
        self._need_inputs("a step response")
        times = self._times(t)
        u = self._unit_steps(len(times))
        return self._respond("Step response", self._dynamics.step_response, times, u=u)

    def impulse_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the response from rest to a unit impulse on each input, ``C Φ(t) B``.

        The value at t = 0 is the limit from the right, ±inf where that is unbounded. Dirac terms,
        such as that of D, are left out with a warning.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the impulse at 0. The default shows the transient.

        Returns
        -------
        TimeResponse
            With outputs (p, m, N), or (N,) for one input and one output.

        Examples
        --------
        >>> fc.StateSpace(-1, 1, order=0.5).impulse_response([0, 1]).outputs.round(4)
        array([   inf, 0.1366])
        """
        self._need_inputs("an impulse response")
        times = self._times(t)
        if self.D.any():
            warn_dirac()
        u = np.broadcast_to(0.0, (self.ninputs, self.ninputs, len(times)))
        return self._respond("Impulse response", self._dynamics.impulse_response, times, u=u)

    def initial_response(self, t: ArrayLike | None, x0: ArrayLike) -> TimeResponse:
        """Return the response to initial conditions alone; for Caputo's, ``C Φ0(t) x0``.

        Parameters
        ----------
        t : (N,) array_like or None
            Increasing times, counted from the start at 0. None shows the transient.
        x0 : (n,) or (k, n) array_like
            Row j is the j-th derivative of x (Caputo), or ``D^(order - j - 1) x`` at 0+
            (Riemann-Liouville). Missing rows are zero. With a singular E it is the state just
            before the start.

        Returns
        -------
        TimeResponse
            With outputs (p, N), or (N,) for one output and at most one input.

        Examples
        --------
        >>> fc.StateSpace(-1, order=2).initial_response([np.pi / 6], [[0], [1]]).outputs.round(12)
        array([0.5])
        """
        solve = partial(self._dynamics.initial_response, x0=as_start(x0, self.order))
        times = self._times(t)
        u = np.broadcast_to(0.0, (self.ninputs, len(times)))
        return self._respond("Initial response", solve, times, u=u)

    def forced_response(
        self, t: ArrayLike, u: ArrayLike = 0, x0: ArrayLike = 0, *, hold: str = "linear"
    ) -> TimeResponse:
        """Return the response ``x(t) = Φ0(t) x0 + ∫ Φ(t - τ) B u(τ) dτ``, started at ``t[0]``.

        The result is exact for the held input, so a finer grid changes nothing.

        Parameters
        ----------
        t : (N,) array_like
            Times, even or not. A repeated time marks a jump of the input, and its first sample is
            the limit from the left.
        u : array_like
            (m, N), (N,) for one input, or a constant: one number, or one for each input.
        x0 : array_like
            As in `initial_response`.
        hold : {"linear", "zero"}
            Whether the input runs straight from sample to sample, or keeps each until the next.

        Returns
        -------
        TimeResponse
            With outputs (p, N), or (N,) for one output and at most one input.

        Examples
        --------
        >>> lag = fc.StateSpace(-1, 1, order=1)
        >>> lag.forced_response([0, 1, 2], [1, 0, 0], hold="zero").outputs.round(5)
        array([0.     , 0.63212, 0.23254])
        """
        times = as_own_times(t)
        doubles_per_sample = 2.0 * self.noutputs + 2 * self.ninputs + 4
        check_memory(doubles_per_sample * len(times), "the response")
        samples = as_samples(u, self.ninputs, len(times))
        start = as_start(x0, self.order)
        solve = partial(self._dynamics.forced_response, u=samples, x0=start, linear=is_linear(hold))
        return self._respond("Forced response", solve, times, u=samples)

    def simulator(self, dt: float, *, x0: ArrayLike = 0, hold: str = "linear") -> Simulator:
        """Return a simulator that takes the input in pieces, at times 0, dt, 2 dt, ...

        Pieces of any size give what one call of `forced_response` gives, in constant memory.

        Parameters
        ----------
        dt : float
            The time step.
        x0, hold
            As in `forced_response`.

        Returns
        -------
        Simulator
            Its ``advance(u)`` returns the outputs at the next samples.

        Examples
        --------
        >>> simulator = fc.StateSpace(-1, 1, order=0.5).simulator(0.5)
        >>> simulator.advance([1, 1]).round(4), simulator.advance([1]).round(4)
        (array([0.    , 0.4768]), array([0.5724]))
        """
        step = as_scalar(dt, "dt", positive=True)
        start = as_start(x0, self.order)
        stream = self._dynamics.stream(self.C, self.D, x0=start, step=step, linear=is_linear(hold))
        return Simulator(stream, self._names)

    def consistent_state(self, x0: ArrayLike, u0: ArrayLike = 0) -> Real:
        """Return the initial state that x0 jumps to when the constant input u0 is switched on.

        The dynamic part of x0, such as the total charge of a capacitor loop, is kept. The rest
        follows from the constraints. Unless E is singular, that is x0 itself.

        Parameters
        ----------
        x0 : (n,) or (k, n) array_like
            As in `initial_response`.
        u0 : float or (m,) array_like

        Returns
        -------
        ndarray
            (n,), or (k, n) if x0 is.

        Examples
        --------
        >>> system = fc.StateSpace(np.diag([-1, -2]), [1, 2], order=0.5, E=np.diag([1, 0]))
        >>> system.consistent_state([3, 0], 5)
        array([3., 5.])
        """
        start = as_start(x0, self.order)
        u = as_samples(u0, self.ninputs, count=1)
        start = self._dynamics.consistent_state(start, u)
        return start if np.shape(x0) == start.shape else start[0]
