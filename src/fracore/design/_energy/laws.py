"""The inputs that `minimum_energy_control` returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arguments.vectors import as_one_or_many, as_times
from fracore._arrays import EPS, Indices, Real, without_float_warnings
from fracore._models.curves import Curve
from fracore._models.discrete.dynamics import DiscreteDynamics
from fracore.design._energy.box import Box
from fracore.systems import System, TimeResponse, dynamics_of, forced_response_of, names_of

_TITLE = "Response to the input of least energy"
_DEFAULT_POINTS = 201
# Times that differ by this share of themselves are the same but for rounding.
_SAME_TIME = 8 * EPS
# A time within this share of a step from a multiple of dt is that multiple.
_ON_A_STEP = 1e-6


# A response computes its states on demand. Unlike closures, these two can be pickled with it.
def _states_at(response: TimeResponse, columns: Indices, times: Real) -> Real:
    return response.states.reshape(-1, len(response.time))[:, columns]


def _given_states(states: Real, times: Real) -> Real:
    return states


def _product(matrix: Real, signal: Real) -> Real:
    """Multiply, with 0 times inf taken as 0."""
    out = matrix @ signal
    for k in np.flatnonzero(np.isinf(signal).any(axis=0)):
        out[:, k] = np.where(matrix != 0, matrix * signal[:, k], 0).sum(axis=1)
    return out


@dataclass(frozen=True, eq=False, repr=False)
class ControlLaw(ABC):
    """An input from time 0 to `t_final`. Call it for its values.

    Attributes
    ----------
    energy : float
        ``∫ u' Q u dt``, or for a discrete system the sum of ``u' Q u``.
    t_final : float or int
        The horizon; for a discrete system, the number of steps.
    """

    energy: float
    t_final: float
    _x0: Real
    _kind: ClassVar[str]

    @abstractmethod
    def _inputs(self, times: Real) -> Real:
        """Return the (m, N) input at times that have been checked."""

    @abstractmethod
    def _respond(self, t: ArrayLike | None) -> TimeResponse:
        """Return `response`."""

    def _checked_times(self, times: Real) -> Real:
        """Return a copy of some times, and refuse any that is not between 0 and the end."""
        outside = (times < 0) | (times > self.t_final * (1 + _SAME_TIME))
        if outside.any():
            raise ValueError(
                f"this input lasts from 0 to {self.t_final:g}, and t holds {times[outside][0]}"
            )
        return np.minimum(times, self.t_final)

    @without_float_warnings
    def __call__(self, t: ArrayLike) -> Real:
        """Return the input at some times.

        Parameters
        ----------
        t : float or (N,) array_like
            Times from 0 to `t_final`, in any order. For a discrete system they are multiples of
            dt, or one integer is a count of samples, as in its responses.

        Returns
        -------
        ndarray
            (m, N), or (m,) for one time. At `t_final` it is the limit, which may be infinite.

        Examples
        --------
        >>> law = fc.minimum_energy_control(fc.StateSpace(0, 1, order=1), 6, 2.0)
        >>> law([0, 1, 2]).round(12)
        array([[3., 3., 3.]])
        """
        times = as_one_or_many(t, "t")
        u = self._inputs(self._checked_times(times.ravel()))
        return u if times.ndim else u[:, 0]

    @without_float_warnings
    def response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the response from x0 to this input itself, not to samples of it.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times from 0 to `t_final`, counted from the start. The default covers the
            horizon. For a discrete system, as in its responses, up to sample `t_final`.

        Returns
        -------
        TimeResponse
            Shaped as that of `forced_response`.

        Examples
        --------
        >>> law = fc.minimum_energy_control(fc.StateSpace(-1, 1, order=0.7), 2, 1.0)
        >>> law.response([0, 1]).states.round(10), law(1.0)
        (array([[0., 2.]]), array([inf]))
        """
        return self._respond(t)

    def _response_times(self, t: ArrayLike | None) -> Real:
        if t is None:
            return np.linspace(0, self.t_final, _DEFAULT_POINTS)
        return self._checked_times(as_times(t))

    def __repr__(self) -> str:
        return f"<ControlLaw: {self._kind} up to {self.t_final:g}, energy {self.energy:.6g}>"


@dataclass(frozen=True, eq=False, repr=False)
class SmoothLaw(ControlLaw):
    """A law whose `_signal` is the input as a function of the time left. `_kernel` is Φ B."""

    _system: System
    _kernel: Curve
    _signal: Curve
    _box: Box
    _kind = "continuous"

    def _inputs(self, times: Real) -> Real:
        return self._signal(self.t_final - times)[:, :, 0].clip(self._box.low, self._box.high).T

    def _respond(self, t: ArrayLike | None) -> TimeResponse:
        system = self._system
        times = self._response_times(t)
        check_memory(4.0 * (system.nstates + system.D.size) * len(times), "the response")
        free = dynamics_of(system).free_states(self._x0, times)
        states = free + self._kernel.convolved(self._signal, times)
        u = self._inputs(times)
        outputs = _product(system.C, states) + _product(system.D, u)
        return TimeResponse(
            _TITLE, names_of(system), times, outputs, partial(_given_states, states), u
        )


@dataclass(frozen=True, eq=False, repr=False)
class HeldLaw(ControlLaw):
    """A law that holds each of its (m, N) `_samples` for the same time."""

    _system: System
    _samples: Real
    _kind = "piecewise constant"

    @property
    def _edges(self) -> Real:
        return np.linspace(0, self.t_final, self._samples.shape[1] + 1)

    def _inputs(self, times: Real) -> Real:
        return self._samples[:, self._edges[1:-1].searchsorted(times * (1 + _SAME_TIME), "right")]

    def _respond(self, t: ArrayLike | None) -> TimeResponse:
        times = self._response_times(t)
        edges = self._edges
        # A time that is an edge but for rounding would add a step of 1e-16 to the grid.
        nearest = edges[np.rint(times / edges[1]).astype(np.intp)]
        snapped = np.where(np.abs(times - nearest) <= _SAME_TIME * times, nearest, times)
        grid = np.union1d(edges[edges < snapped[-1]], snapped)
        whole = forced_response_of(self._system, grid, self._inputs(grid), x0=self._x0, hold="zero")
        columns = grid.searchsorted(snapped)
        outputs = whole.outputs.reshape(-1, len(grid))[:, columns]
        states = partial(_states_at, whole, columns)
        names = names_of(self._system)
        return TimeResponse(_TITLE, names, times, outputs, states, self._inputs(times))


@dataclass(frozen=True, eq=False, repr=False)
class DiscreteLaw(ControlLaw):
    """A discrete law. Its `_samples` are all the inputs that the response up to the end reads."""

    _system: System
    _dynamics: DiscreteDynamics
    _samples: Real
    _kind = "discrete"

    def _checked_times(self, times: Real) -> Real:
        """Return the sample at each of some times, and refuse any that has none."""
        dt = self._dynamics.dt
        last = self._samples.shape[1] - 1
        steps = times / dt
        between_steps = np.abs(steps - np.rint(steps)) > _ON_A_STEP
        outside = (steps < -0.5) | (steps > last + 0.5)
        wrong = between_steps | outside
        if wrong.any():
            raise ValueError(
                f"t must hold multiples of dt = {dt:g} from 0 to "
                f"{last * dt:g}, or be a count of samples; it holds {times[wrong][0]}"
            )
        return np.asarray(np.rint(steps))

    def _inputs(self, times: Real) -> Real:
        return self._samples[:, times.astype(np.intp)]

    def _count(self, t: ArrayLike, most: int) -> int:
        count = self._dynamics.as_sample_count(t, outputs=self._system.noutputs)
        if count > most:
            raise ValueError(f"this law covers {most} samples, and t asks for {count}")
        return count

    def __call__(self, t: ArrayLike) -> Real:
        if isinstance(t, int | np.integer):
            return self._samples[:, : self._count(t, self._samples.shape[1])].copy()
        return super().__call__(t)

    def _respond(self, t: ArrayLike | None) -> TimeResponse:
        most = int(self.t_final) + 1
        count = most if t is None else self._count(t, most)
        count += self._dynamics.lookahead
        return forced_response_of(self._system, count, self._samples[:, :count], x0=self._x0)
