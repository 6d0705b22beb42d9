"""Discrete-time systems."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.scalars import as_count, as_scalar
from fracore._arrays import Real, frozen
from fracore._models.discrete.dynamics import DiscreteDynamics
from fracore._text import counted
from fracore.systems._arguments import NameList, as_samples
from fracore.systems._discrete_arguments import as_delayed, as_first_state, as_indices, as_past
from fracore.systems._discrete_results import DiscreteSimulator
from fracore.systems._discrete_transfer import DiscreteTransfer
from fracore.systems._feedback import Term
from fracore.systems._incoming import incoming
from fracore.systems._results import TimeResponse


class DiscreteStateSpace(DiscreteTransfer):
    """The system ``E Δ^order x[k+1] = A x[k] + B u[k] + delays``, ``y[k] = C x[k] + D u[k]``.

    The delays are ``Σ state_delays[r-1] x[k-r] + Σ input_delays[r-1] u[k-r]``, and the difference
    ``Δ^order x[k] = Σ c_j x[k-j]`` goes back to x[0]. Responses take a time in proportion to their
    length. A system is immutable and safe to share between threads.

    Parameters
    ----------
    A : (n, n) array_like
    B, C, D : array_like, optional
        (n, m), (p, n) and (p, m). The defaults are no inputs, the identity and zero.
    order : float or (n,) array_like
        One order, or one for each state, from -50 to 50. At order 0 the left side is ``E x[k+1]``,
        and below 0 the difference is a weighted sum of the past.
    E : (n, n) array_like, optional
        The default is the identity. It may be singular.
    state_delays, input_delays : sequence of array_like
        Matrices shaped like A and like B, for delays of 1, 2, ... samples.
    memory : int, optional
        Keep only ``c_0 ... c_memory``, that is, so many past samples. The default keeps all.
    dt : float
        The time between samples. It only labels time and frequency.
    states, inputs, outputs : sequence of str, optional
        Names for results and plots.

    Attributes
    ----------
    A, B, C, D, E, order : ndarray
        Read-only. `order` is (n,).
    state_delays, input_delays : tuple of ndarray
    memory : int or None
    dt : float
    nstates, ninputs, noutputs : int

    Raises
    ------
    IrregularPencilError
        If the equations have no unique solution.

    Examples
    --------
    >>> system = fc.DiscreteStateSpace(-0.25, 1, order=0.5)
    >>> system
    <DiscreteStateSpace: 1 state, 1 input, 1 output, order 0.5, dt=1>
    >>> system.step_response(4).outputs
    array([0.    , 1.    , 1.25  , 1.4375])
    >>> fc.DiscreteStateSpace(0.5, order=-0.5).transition(3)
    array([[-0.3125]])
    """

    _orders_are_positive = False

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        order: ArrayLike,
        E: ArrayLike | None = None,
        state_delays: Iterable[ArrayLike] = (),
        input_delays: Iterable[ArrayLike] = (),
        memory: int | None = None,
        dt: float = 1.0,
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        super().__init__(
            A, B, C, D, order=order, E=E, states=states, inputs=inputs, outputs=outputs
        )
        memory = None if memory is None else as_count(memory, "memory")
        all_A = as_delayed(self.A, state_delays, "state_delays", like="A")
        all_B = as_delayed(self.B, input_delays, "input_delays", like="B")
        dt = as_scalar(dt, "dt", positive=True)
        dynamics = DiscreteDynamics(self.E, all_A, all_B, order=self.order, memory=memory, dt=dt)
        vars(self).update(memory=memory, dt=dt, _dynamics=dynamics)

    @staticmethod
    def from_system(other: object, *, order: ArrayLike = 1.0) -> "DiscreteStateSpace":
        """Return a discrete system of python-control or `scipy.signal`, with its names and `dt`.

        Its ``x[k+1] = F x[k] + B u[k]`` becomes ``Δ^order x[k+1] = (F - I) x[k] + B u[k]``.

        Parameters
        ----------
        other, order
            As in `StateSpace.from_system`.

        Returns
        -------
        DiscreteStateSpace

        Examples
        --------
        >>> from scipy import signal
        >>> fc.DiscreteStateSpace.from_system(signal.dlti(0.25, 1, 1, 0, dt=0.1)).A
        array([[-0.75]])
        """
        (F, B, C, D), dt, E, states, inputs, outputs = incoming(other)
        if not dt:
            raise ValueError("this system is continuous; use StateSpace.from_system")
        A = F - (np.eye(len(F)) if E is None else E)
        return DiscreteStateSpace(
            A, B, C, D, order=order, E=E, dt=dt, states=states, inputs=inputs, outputs=outputs
        )

    @property
    def state_delays(self) -> tuple[Real, ...]:
        """The matrices of x[k-1], x[k-2], ..."""
        return tuple(frozen(self._dynamics.A[1:]))

    @property
    def input_delays(self) -> tuple[Real, ...]:
        """The matrices of u[k-1], u[k-2], ..."""
        return tuple(frozen(self._dynamics.B[1:]))

    @property
    def _index(self) -> int:
        return self._dynamics.equations.index

    def _details(self) -> list[str]:
        delays = {"state": len(self.state_delays), "input": len(self.input_delays)}
        parts = [counted(count, f"{kind} delay") for kind, count in delays.items() if count]
        if self._index > 0:
            parts.append(f"singular E of index {self._index}")
        if self.memory is not None:
            parts.append(f"memory {self.memory}")
        return [*parts, f"dt={self.dt:g}"]

    def _terms(self) -> list[Term]:
        delayed = [Term(f"state_delays[{r}]", r + 1.0, A) for r, A in enumerate(self.state_delays)]
        return super()._terms() + delayed

    def _like(self, A: Real, B: Real, **shared: Any) -> "DiscreteStateSpace":
        shared.update(state_delays=A[1:], input_delays=B[1:], memory=self.memory, dt=self.dt)
        return DiscreteStateSpace(A[0], B[0], **shared)

    def _sample_count(self, t: ArrayLike, runs: int = 1) -> int:
        return self._dynamics.as_sample_count(t, outputs=self.noutputs, runs=runs)

    def _run(
        self, title: str, u: Real, *, x0: ArrayLike = 0, past: Real | None = None
    ) -> TimeResponse:
        """Return the response to one (m, N) input, or to (m, runs, N) of them.

        The last samples of u are only looked ahead to, and have no time in the response.
        """
        start = as_first_state(x0, self.nstates)
        solve = partial(self._dynamics.forced_response, u=u, x0=start, past=past)
        times = np.arange(float(u.shape[-1] - self._dynamics.lookahead))
        times *= self.dt
        return self._respond(title, solve, times, u=u[..., : len(times)])

    def forced_response(
        self,
        t: ArrayLike,
        u: ArrayLike = 0,
        x0: ArrayLike = 0,
        *,
        past_states: ArrayLike | None = None,
        past_inputs: ArrayLike | None = None,
    ) -> TimeResponse:
        """Return the response; with no E or delays, ``x[k] = Φ_k x0 + Σ Φ_(k-i-1) B u[i]``.

        A pencil of index μ > 1 looks μ - 1 inputs ahead, so its response is that much shorter.

        Parameters
        ----------
        t : int or (N,) array_like
            The number of samples, or the times 0, dt, 2 dt, ...
        u : array_like
            (m, N), (N,) for one input, or a constant: one number, or one for each input.
        x0 : float or (n,) array_like
            With a singular E, only its dynamic part is kept; see `consistent_state`.
        past_states, past_inputs : array_like, optional
            n and m rows, with a column for each delay: column r - 1 is the value at k = -r. They
            enter through the delay matrices alone. The default is zero.

        Returns
        -------
        TimeResponse
            With outputs (p, N), or (N,) for one output and at most one input.

        Examples
        --------
        >>> system = fc.DiscreteStateSpace(-0.5, 1, order=0.5, state_delays=[0.25])
        >>> system.forced_response(3, [1, 0, 0], past_states=[4]).outputs
        array([0., 2., 0.])
        """
        count = self._sample_count(t)
        self._need_samples(count, self._dynamics.lookahead + 1)
        samples = as_samples(u, self.ninputs, count)
        past = self._past_forcing(past_states, past_inputs)
        return self._run("Forced response", samples, x0=x0, past=past)

    def _need_samples(self, count: int, needed: int) -> None:
        if count < needed:
            raise ValueError(
                f"the first state of a pencil of index {self._index} depends on "
                f"{needed} samples of the input, got {count}"
            )

    def _past_forcing(self, states: ArrayLike | None, inputs: ArrayLike | None) -> Real:
        return self._dynamics.past_forcing(
            as_past(states, "past_states", rows=self.nstates, delays=len(self.state_delays)),
            as_past(inputs, "past_inputs", rows=self.ninputs, delays=len(self.input_delays)),
        )

    def step_response(self, t: ArrayLike) -> TimeResponse:
        """Return the response from rest to ``u[k] = 1`` on each input, from k = 0 on.

        Parameters
        ----------
        t : int or (N,) array_like
            The number of samples, or the times 0, dt, 2 dt, ...

        Returns
        -------
        TimeResponse
            With outputs (p, m, N), or (N,) for one input and one output.

        Examples
        --------
        >>> fc.DiscreteStateSpace(0, 1, order=1).step_response(4).outputs
        array([0., 1., 2., 3.])
        """
        self._need_inputs("a step response")
        count = self._sample_count(t, runs=self.ninputs) + self._dynamics.lookahead
        return self._run("Step response", self._unit_steps(count))

    def impulse_response(self, t: ArrayLike) -> TimeResponse:
        """Return the response from rest to ``u[0] = 1`` on each input: D, then ``C Φ_(k-1) B``.

        That formula is for a system with no E and no input delays.

        Parameters
        ----------
        t : int or (N,) array_like
            The number of samples, or the times 0, dt, 2 dt, ...

        Returns
        -------
        TimeResponse
            With outputs (p, m, N), or (N,) for one input and one output.

        Examples
        --------
        >>> fc.DiscreteStateSpace(0, 1, order=0.5).impulse_response(4).outputs
        array([0.   , 1.   , 0.5  , 0.375])
        """
        self._need_inputs("an impulse response")
        m = self.ninputs
        u = np.zeros((m, m, self._sample_count(t, runs=m) + self._dynamics.lookahead))
        u[:, :, 0] = np.eye(m)
        return self._run("Impulse response", u)

    def initial_response(self, t: ArrayLike, x0: ArrayLike) -> TimeResponse:
        """Return the response ``C Φ_k x0`` to an initial state alone.

        Parameters
        ----------
        t, x0
            As in `forced_response`.

        Returns
        -------
        TimeResponse
            With outputs (p, N), or (N,) for one output and at most one input.

        Examples
        --------
        >>> fc.DiscreteStateSpace(-0.5, order=0.5).initial_response(4, 1).outputs
        array([1.    , 0.    , 0.125 , 0.0625])
        """
        u = np.broadcast_to(0.0, (self.ninputs, self._sample_count(t) + self._dynamics.lookahead))
        return self._run("Initial response", u, x0=x0)

    def simulator(self, *, x0: ArrayLike = 0) -> DiscreteSimulator:
        """Return a simulator that takes the input in pieces of any size, in constant memory.

        Parameters
        ----------
        x0 : float or (n,) array_like
            As in `forced_response`.

        Returns
        -------
        DiscreteSimulator
            ``advance(u)`` returns the next outputs, and `state` is the x[k] that u[k] will meet.

        Raises
        ------
        ValueError
            If the pencil has an index above 1.

        Examples
        --------
        >>> simulator = fc.DiscreteStateSpace(0, 1, order=0.5).simulator()
        >>> simulator.advance([1, 0]), simulator.state
        (array([0., 1.]), array([0.5]))
        """
        if self._dynamics.lookahead:
            raise ValueError(
                f"a pencil of index {self._index} looks ahead to inputs that have not "
                "come yet, so it cannot be streamed; use forced_response"
            )
        start = as_first_state(x0, self.nstates)
        stream = self._dynamics.stream(self.C, self.D, start)
        return DiscreteSimulator(stream, self._names)

    def transition(self, k: ArrayLike) -> Real:
        """Return the Φ_k that takes x0 to x[k] when the inputs and past values are zero.

        With no E or delays, ``Φ_(k+1) = A Φ_k - Σ c_j Φ_(k+1-j)`` over j >= 1, and ``Φ_0 = I``.
        With a singular E, Φ_0 projects on the dynamic part. Φ_k is zero for k < 0.

        Parameters
        ----------
        k : int or (N,) array_like
            Indices, in any order.

        Returns
        -------
        ndarray
            (N, n, n), or (n, n) for one index.

        Examples
        --------
        >>> fc.DiscreteStateSpace(np.diag([1, -0.5]), order=0.5).transition(2)
        array([[2.375, 0.   ],
               [0.   , 0.125]])
        """
        indices = as_indices(k)
        matrices = self._dynamics.transition(indices.ravel())
        return matrices if indices.ndim else matrices[0]

    def consistent_state(
        self,
        x0: ArrayLike,
        u: ArrayLike,
        *,
        past_states: ArrayLike | None = None,
        past_inputs: ArrayLike | None = None,
    ) -> Real:
        """Return the admissible x[0] that has the dynamic part of x0; for a regular E, x0 itself.

        Parameters
        ----------
        x0, past_states, past_inputs
            As in `forced_response`.
        u : array_like
            A constant, or the input from k = 0 on: at least μ samples for a pencil of index μ.

        Returns
        -------
        (n,) ndarray

        Examples
        --------
        >>> system = fc.DiscreteStateSpace([[0, 0], [1, -2]], [1, 2], order=0.5, E=np.diag([1, 0]))
        >>> system.consistent_state([4, 0], 1)
        array([4., 3.])
        """
        samples = as_samples(u, self.ninputs, count=None)
        # A vector has a constant for each of several inputs, but the samples of a single one.
        is_constant = np.ndim(u) == 0 or (np.ndim(u) == 1 and self.ninputs > 1)
        if is_constant:
            samples = np.repeat(samples, self._index, axis=1)
        self._need_samples(samples.shape[1], self._index)
        start = as_first_state(x0, self.nstates)
        past = self._past_forcing(past_states, past_inputs)
        return self._dynamics.consistent_state(start, samples, past=past).ravel()
