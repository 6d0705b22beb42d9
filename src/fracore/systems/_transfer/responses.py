"""The time responses of a transfer function, which come from its state equations."""

from abc import abstractmethod
from decimal import Decimal
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real
from fracore._errors import warn_dirac
from fracore._models.dynamics import Readout
from fracore._models.transfer import values
from fracore._models.transfer.algebra import Quotient
from fracore.systems._arguments import as_elapsed
from fracore.systems._results import TimeResponse
from fracore.systems._simulator import Simulator
from fracore.systems._state_space.responses import StateSpaceResponses
from fracore.systems._transfer.base import TransferBase

_INTEGRATOR = Quotient(Decimal(1), -1.0)


class TransferResponses(TransferBase):
    """The methods of `TransferFunction` for its time responses."""

    @property
    @abstractmethod
    def _system(self) -> StateSpaceResponses:
        """The state equations."""

    def _times(self, t: ArrayLike | None) -> Real:
        if t is not None:
            return as_elapsed(t)
        return self._expression.default_times(self._system._dynamics.poles.locations)

    def _by_state_equations(self, readout: Readout, times: Real, *, step: bool) -> Real:
        dynamics = self._system._dynamics
        respond = dynamics.step_response if step else dynamics.impulse_response
        return respond(readout, times)

    def _solve(self, readout: Readout, times: Real, *, step: bool) -> Real:
        """Return the (1, 1, N) step or impulse response, or the states that go with it."""
        if readout is None:
            return self._by_state_equations(None, times, step=step)
        # The value at t = 0 comes from the quotient. In the state equations it needs a series, with
        # a term for each multiple of the smallest gap between two powers.
        transform = self._quotient * _INTEGRATOR if step else self._quotient
        start, has_dirac = values.value_at_start(transform)
        if has_dirac:
            warn_dirac()
        out = np.full((1, 1, len(times)), start)
        later = slice(int(times.searchsorted(0.0, "right")), None)
        if times[later].size:
            rest = self._expression.without_derivatives()
            proper = self if rest is self._expression else self._like(rest)
            readout = proper._system.C, proper._system.D
            out[:, :, later] = proper._by_state_equations(readout, times[later], step=step)
        return out

    def _response(self, title: str, t: ArrayLike | None, *, step: bool) -> TimeResponse:
        times = self._times(t)
        u = np.broadcast_to(1.0 if step else 0.0, (1, 1, len(times)))
        return self._system._respond(title, partial(self._solve, step=step), times, u=u)

    def step_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the response from rest to a unit step, as `StateSpace.step_response` does.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the step at 0. The default shows the transient.

        Examples
        --------
        >>> (1 / (fc.s**0.5 + 1)).step_response([0, 1, 100]).outputs.round(4)
        array([0.    , 0.5724, 0.9439])
        """
        return self._response("Step response", t, step=True)

    def impulse_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the inverse Laplace transform, as `StateSpace.impulse_response` does.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the impulse at 0. The default shows the transient.

        Examples
        --------
        >>> (1 / fc.s**2).impulse_response([0, 3]).outputs.round(12)
        array([0., 3.])
        """
        return self._response("Impulse response", t, step=False)

    def initial_response(self, t: ArrayLike | None, x0: ArrayLike) -> TimeResponse:
        """Return the free response, as `StateSpace.initial_response` does.

        Parameters
        ----------
        t : (N,) array_like or None
            Increasing times, counted from the start at 0. None shows the transient.
        x0 : array_like
            The initial state of `state_space`.

        Examples
        --------
        >>> (1 / (fc.s + 1)).initial_response([0, 1], [2]).outputs.round(4)
        array([2.    , 0.7358])
        """
        return self._system.initial_response(self._times(t), x0)

    def forced_response(
        self, t: ArrayLike, u: ArrayLike = 0, x0: ArrayLike = 0, *, hold: str = "linear"
    ) -> TimeResponse:
        """Return the response to a sampled input, as `StateSpace.forced_response` does.

        Parameters
        ----------
        t : (N,) array_like
            Times, even or not. A repeated time marks a jump of the input.
        u : float or (N,) array_like
        x0 : array_like
            The initial state of `state_space`. The default is rest.
        hold : {"linear", "zero"}
            Whether the input runs straight from sample to sample, or keeps each until the next.

        Examples
        --------
        >>> G = 1 / (fc.s**2 + fc.s**1.5 + 1)
        >>> G.forced_response([0, 1, 2, 5], [8, 0, 0, 0], hold="zero").outputs[2:].round(6)
        array([ 4.425462, -0.455641])
        """
        return self._system.forced_response(t, u, x0, hold=hold)

    def simulator(self, dt: float, *, x0: ArrayLike = 0, hold: str = "linear") -> Simulator:
        """Return a simulator that takes the input in pieces, as `StateSpace.simulator` does.

        Parameters
        ----------
        dt : float
            The time step.
        x0, hold
            As in `forced_response`.

        Examples
        --------
        >>> (1 / (fc.s**0.5 + 1)).simulator(0.5).advance([1, 1, 1]).round(4)
        array([0.    , 0.4768, 0.5724])
        """
        return self._system.simulator(dt, x0=x0, hold=hold)
