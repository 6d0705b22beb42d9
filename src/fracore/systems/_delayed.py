"""Continuous-time systems with delayed states."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.scalars import as_nonnegative
from fracore._arguments.vectors import as_state
from fracore._arrays import Real, frozen
from fracore._models.continuous.explicit import Matrices
from fracore._models.delayed.dynamics import DelayedDynamics
from fracore._models.delayed.equation import merged_equation
from fracore._text import plural
from fracore.systems import _export
from fracore.systems._arguments import (
    NameList,
    as_elapsed,
    as_own_times,
    as_samples,
    as_start,
    as_state_matrix,
    is_linear,
    values_of,
)
from fracore.systems._feedback import FeedbackSystem, Term
from fracore.systems._linear import MOST_LISTED
from fracore.systems._results import FrequencyResponse, TimeResponse


def _as_delays(delays: Iterable[tuple[float, ArrayLike]], n: int) -> tuple[tuple[float, Real], ...]:
    try:
        pairs = [(delay, matrix) for delay, matrix in delays]
    except (TypeError, ValueError):
        raise TypeError(
            f"delays must be a list of (delay, matrix) pairs, such as [(1.0, A1)], got {delays!r}"
        ) from None
    read = []
    for k, (delay, matrix) in enumerate(pairs):
        length = as_nonnegative(delay, f"the delay of delays[{k}]")
        read.append((length, as_state_matrix(matrix, f"the matrix of delays[{k}]", n)))
    return tuple(read)


def _as_history(
    history: ArrayLike | Callable[[float], ArrayLike], n: int
) -> Real | Callable[[Real], Real]:
    """Return a constant (n,) state, or a function from N times to (N, n) states."""
    if not callable(history):
        return as_state(history, "history", n)
    return partial(values_of, history, "history", partial(as_state, states=n), (n,))


class DelayStateSpace(FeedbackSystem):
    """The system ``D^order x(t) = A x(t) + Σ A_k x(t - d_k) + B u(t)``, ``y = C x + D u``.

    The derivative is Caputo's, taken from the start of a response, so earlier states enter through
    the delays alone. The transfer matrix is
    ``G(s) = C (diag(s^order) - A - Σ A_k exp(-s d_k))^-1 B + D``. A system is immutable and safe to
    share between threads.

    Parameters
    ----------
    A : (n, n) array_like
    B, C, D : array_like, optional
        As in `StateSpace`.
    delays : sequence of (float, (n, n) array_like)
        The pairs ``(d_k, A_k)``, in any order. A delay may be zero.
    order : float or (n,) array_like
        One order above 0, or one for each state.
    states, inputs, outputs : sequence of str, optional
        Names for results and plots.

    Attributes
    ----------
    A, B, C, D, E, order : ndarray
        Read-only. `E` is the identity, and `order` is (n,).
    delays : tuple of (float, ndarray)
    nstates, ninputs, noutputs : int

    Examples
    --------
    >>> loop = fc.DelayStateSpace(0, 1, delays=[(1.0, -1)])
    >>> loop
    <DelayStateSpace: 1 state, 1 input, 1 output, order 1, delay 1>
    >>> loop.step_response([0, 1, 2, 3]).outputs.round(6)
    array([0.      , 1.      , 1.5     , 1.166667])
    """

    delays: tuple[tuple[float, Real], ...]
    _dynamics: DelayedDynamics

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        delays: Iterable[tuple[float, ArrayLike]],
        order: ArrayLike = 1.0,
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        super().__init__(A, B, C, D, order=order, states=states, inputs=inputs, outputs=outputs)
        pairs = _as_delays(delays, self.nstates)
        equation = merged_equation([(0.0, self.A), *pairs], self.order)
        vars(self).update(delays=pairs, _dynamics=DelayedDynamics(equation, self.B))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for _, matrix in self.delays:
            frozen(matrix)

    def _details(self) -> list[str]:
        lengths = [f"{delay:g}" for delay, _ in self.delays]
        if not 0 < len(lengths) <= MOST_LISTED:
            return [f"{len(lengths)} delays"]
        return [f"{plural('delay', len(lengths))} {' and '.join(lengths)}"]

    def _outgoing(self) -> _export.Outgoing:
        _export.check_order_one(self._dynamic_orders())
        if len(self._dynamics.delays) > 1:
            raise ValueError(f"python-control and SciPy know no delays; {_export.REMEDY}")
        matrices = self._dynamics.A[0], self.B, self.C, self.D
        return _export.Outgoing(Matrices(*map(np.array, matrices)), names=self._names)

    def _terms(self) -> list[Term]:
        delayed = [Term(f"delays[{k}]", *pair) for k, pair in enumerate(self.delays)]
        return super()._terms() + delayed

    def _like(self, A: Real, B: Real, **shared: Any) -> "DelayStateSpace":
        del shared["E"]
        delays = [(delay, matrix) for (delay, _), matrix in zip(self.delays, A[1:], strict=True)]
        return DelayStateSpace(A[0], B[0], delays=delays, **shared)

    def step_response(self, t: ArrayLike) -> TimeResponse:
        """Return the response from rest to a unit step on each input: the inverse of ``G(s) / s``.

        Parameters
        ----------
        t : (N,) array_like
            Increasing times, counted from the step at 0. They do not affect the accuracy.

        Returns
        -------
        TimeResponse
            With outputs (p, m, N), or (N,) for one input and one output.

        Examples
        --------
        >>> system = fc.DelayStateSpace(-1, 1, delays=[(2.0, 0.5)], order=0.5)
        >>> system.step_response([1, 1e6]).outputs.round(3)
        array([0.572, 1.998])
        """
        self._need_inputs("a step response")
        times = as_elapsed(t)
        u = self._unit_steps(len(times))
        return self._respond("Step response", self._dynamics.step_response, times, u=u)

    def forced_response(
        self,
        t: ArrayLike,
        u: ArrayLike = 0,
        history: ArrayLike | Callable[[float], ArrayLike] = 0,
        *,
        hold: str = "linear",
        x0: ArrayLike | None = None,
    ) -> TimeResponse:
        """Return the response to an input and a history, started at ``t[0]``.

        The solver chooses its own steps. Each output is within 1e-6 of its largest size, whatever
        the times are.

        Parameters
        ----------
        t : (N,) array_like
            Times, even or not. A repeated time marks a jump of the input, and its first sample is
            the limit from the left.
        u : array_like
            (m, N), (N,) for one input, or a constant: one number, or one for each input.
        history : array_like or callable
            The state up to the start: a number, an (n,) vector, or a function that returns either
            for one time ``τ <= 0``, counted from the start.
        hold : {"linear", "zero"}
            Whether the input runs straight from sample to sample, or keeps each until the next.
        x0 : (n,) or (k, n) array_like, optional
            The state at the start, if it jumps there. Row j is the j-th derivative, for orders
            above 1, and missing rows are zero. By default all of them continue the history.

        Returns
        -------
        TimeResponse
            With outputs (p, N), or (N,) for one output and at most one input.

        Raises
        ------
        AccuracyError
            If the response or the history cannot be resolved.
        DivergenceError
            If the response overflows.

        Warns
        -----
        AccuracyWarning
            If the error may be above 1e-6.

        Examples
        --------
        >>> system = fc.DelayStateSpace(0, delays=[(np.pi / 2, -1)])
        >>> system.forced_response([0, np.pi / 3, np.pi], history=np.cos).outputs.round(6)
        array([ 1. ,  0.5, -1. ])
        """
        times = as_own_times(t)
        linear = is_linear(hold)
        samples = as_samples(u, self.ninputs, len(times))
        past = _as_history(history, self.nstates)
        dynamics = self._dynamics
        start = dynamics.continued_start(past, times) if x0 is None else as_start(x0, self.order)
        solve = partial(dynamics.forced_response, u=samples, x0=start, linear=linear, past=past)
        return self._respond("Forced response", solve, times, u=samples)

    def frequency_response(self, omega: ArrayLike) -> FrequencyResponse:
        """Return ``G(i omega)``.

        Parameters
        ----------
        omega : (N,) array_like
            Frequencies in rad/s.

        Returns
        -------
        FrequencyResponse

        Examples
        --------
        >>> system = fc.DelayStateSpace(0, 1, delays=[(np.pi, 1)])
        >>> system.frequency_response([1.0]).complex.round(12)
        array([0.5-0.5j])
        """
        self._need_inputs("a frequency response")
        return self._on_imaginary_axis(omega)

    def equilibrium(self, u: ArrayLike) -> Real:
        """Return the constant state with ``0 = (A + Σ A_k) x + B u``.

        It depends on neither the orders nor the delays. Only a stable system approaches it.

        Parameters
        ----------
        u : float or (m,) array_like
            The constant input.

        Returns
        -------
        (n,) ndarray

        Raises
        ------
        ValueError
            If ``A + Σ A_k`` is singular, so that there is no equilibrium or there are many.

        Examples
        --------
        >>> fc.DelayStateSpace(-3, 1, delays=[(0.5, 1)]).equilibrium(4)
        array([2.])
        """
        if np.ndim(as_real(u, "u")) > 1 or np.size(u) not in (1, self.ninputs):
            raise ValueError(
                f"u must be a number or have shape ({self.ninputs},), got shape {np.shape(u)}"
            )
        return self._dynamics.equilibrium(as_samples(u, self.ninputs, count=1)[:, 0])
