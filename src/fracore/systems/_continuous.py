"""Continuous-time systems."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Complex, Real, as_count, as_scalar, check_choice, check_memory
from fracore._errors import DivergenceError, warn_dirac
from fracore._laplace import convolution
from fracore._laplace.inversion import invert
from fracore._laplace.stream import Stream
from fracore._models.continuous import frequency, ranges
from fracore._models.continuous.consistency import consistent_start
from fracore._models.continuous.transform import PencilTransform, initial_terms
from fracore._models.transfer.conversion import transfer_matrix
from fracore._numerics.power_series import transition_coefficients
from fracore._resolvent import poles
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore.systems import _export, _pole_plots
from fracore.systems._arguments import (
    NameList,
    as_elapsed,
    as_own_times,
    as_samples,
    as_start,
    is_linear,
)
from fracore.systems._feedback import FeedbackSystem
from fracore.systems._incoming import incoming
from fracore.systems._results import FrequencyResponse, TimeResponse, time_first
from fracore.systems._simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fracore.systems._transfer import TransferFunction


class StateSpace(FeedbackSystem):
    """The system ``E D^order x = A x + B u``, ``y = C x + D u``.

    Its transfer matrix is ``G(s) = C (E diag(s^order) - A)^-1 B + D``. A system is immutable and
    safe to share between threads. Pickles pass it between processes, and are not for storage.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like, optional
        A 1-D `B` is a column. The default is no inputs.
    C : (p, n) array_like, optional
        A 1-D `C` is a row. The default is the identity.
    D : (p, m) array_like, optional
        The default is zero.
    order : float or (n,) array_like
        One order above 0, or one for each state.
    E : (n, n) array_like, optional
        The default is the identity. It may be singular.
    derivative : {"caputo", "riemann-liouville"}
        Which derivative is meant. The two differ only in their initial conditions.
    states, inputs, outputs : sequence of str, optional
        Names for results and plots. The defaults are ``x[0]``, ``u[0]``, ``y[0]`` and so on.

    Attributes
    ----------
    A, B, C, D, E, order : ndarray
        Read-only. `order` is (n,).
    derivative : str
    nstates, ninputs, noutputs : int

    Raises
    ------
    IrregularPencilError
        If ``det(E diag(s^order) - A)`` is zero for every s.

    Examples
    --------
    >>> cell = fc.StateSpace([[-3, 2], [2, -3]], [[1], [0]], [[1, 1]], order=0.7)
    >>> cell
    <StateSpace: 2 states, 1 input, 1 output, order 0.7>
    >>> cell.step_response([0, 1, 100]).outputs.round(4)
    array([0.    , 0.6004, 0.9863])
    """

    derivative: str
    _poles: poles.Poles

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        order: ArrayLike,
        E: ArrayLike | None = None,
        derivative: str = "caputo",
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        super().__init__(A, B, C, D, order, E, states, inputs, outputs)
        check_choice(derivative, "derivative", ("caputo", "riemann-liouville"))
        pencil = Pencil(self.E, self.A, self.order)
        pencil.check()
        vars(self).update(derivative=derivative, _poles=poles.Poles(pencil))

    @staticmethod
    def from_system(other: object, *, order: ArrayLike = 1.0) -> "StateSpace":
        """Return a continuous system of python-control or `scipy.signal`, with its names.

        Parameters
        ----------
        other : object
            State equations, a transfer function or matrix, or zeros, poles and a gain.
        order : float or (n,) array_like
            The order to give the states. One order α turns G(s) into ``G(s^α)``.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> from scipy import signal
        >>> print(fc.StateSpace.from_system(signal.lti([2], [1, 3]), order=0.5).transfer_function())
        2 / (s^0.5 + 3)
        """
        matrices, dt, E, states, inputs, outputs = incoming(other)
        if dt:
            raise ValueError(
                f"this system is discrete, with dt={dt:g}; use DiscreteStateSpace.from_system"
            )
        return StateSpace(
            *matrices, order=order, E=E, states=states, inputs=inputs, outputs=outputs
        )

    def _outgoing(self) -> _export.Outgoing:
        _export.check_order_one(self._dynamic_orders())
        problem = f"an output that needs a derivative of the input; {_export.REMEDY}"
        form = _export.proper(self.E, self.A, self.B, self.C, self.D, problem)
        return _export.Outgoing(form, 0.0, self._names)

    def _details(self) -> list[str]:
        flags = {
            "singular E": self._poles.pencil.singular,
            "Riemann-Liouville": self.derivative != "caputo",
        }
        return [text for text, holds in flags.items() if holds]

    def _like(self, A: Real, B: Real, **shared: Any) -> "StateSpace":
        return StateSpace(A[0], B[0], derivative=self.derivative, **shared)

    def _readout(self, states: bool) -> tuple[Real, Real]:
        """Return C and D, or those that read the states."""
        return (np.eye(self.nstates), np.zeros(self.B.shape)) if states else (self.C, self.D)

    def _forced(self, C: Real) -> PencilTransform:
        return PencilTransform(self._poles, C, {0.0: self.B})

    def _free(self, C: Real, x0: Real) -> PencilTransform:
        starts = list(x0[:, :, None])
        terms = initial_terms(self.E, self.order, starts, self.derivative == "caputo")
        return PencilTransform(self._poles, C, terms)

    def _step(self, states: bool, times: Real) -> Real:
        C, D = self._readout(states)
        values = invert(self._forced(C).integrated(), times)
        if D.any():
            values += D[:, :, None]
        return values

    def _impulse(self, states: bool, times: Real) -> Real:
        return invert(self._forced(self._readout(states)[0]), times)

    def _initial(self, x0: Real, states: bool, times: Real) -> Real:
        return invert(self._free(self._readout(states)[0], x0), times)[:, 0]

    def _driven(self, u: Real, x0: Real, linear: bool, states: bool, times: Real) -> Real:
        C, D = self._readout(states)
        return convolution.forced_response(self._forced(C), D, self._free(C, x0), times, u, linear)

    def _respond(self, title: str, solve: "partial[Real]", times: Real, u: Real) -> TimeResponse:
        return TimeResponse(title, self._names, times, solve(False, times), partial(solve, True), u)

    def _times(self, t: ArrayLike | None) -> Real:
        return ranges.default_times(self._forced(self.C), self.D) if t is None else as_elapsed(t)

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
        times, m = self._times(t), self.ninputs
        u = np.broadcast_to(np.eye(m)[:, :, None], (m, m, len(times)))
        return self._respond("Step response", partial(self._step), times, u)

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
        times, m = self._times(t), self.ninputs
        if self.D.any():
            warn_dirac()
        u = np.broadcast_to(0.0, (m, m, len(times)))
        return self._respond("Impulse response", partial(self._impulse), times, u)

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
        solve, times = partial(self._initial, as_start(x0, self.order)), self._times(t)
        u = np.broadcast_to(0.0, (self.ninputs, len(times)))
        return self._respond("Initial response", solve, times, u)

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
        check_memory((2.0 * self.noutputs + 2 * self.ninputs + 4) * len(times), "the response")
        samples = as_samples(u, self.ninputs, len(times))
        solve = partial(self._driven, samples, as_start(x0, self.order), is_linear(hold))
        return self._respond("Forced response", solve, times, samples)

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
        step, free = (
            as_scalar(dt, "dt", positive=True),
            self._free(self.C, as_start(x0, self.order)),
        )
        stream = Stream(self._forced(self.C), self.D, free, step, is_linear(hold))
        return Simulator(stream, self._names)

    def _transition(self, forced: bool) -> PencilTransform:
        """Return the transform of Φ, or of Φ0."""
        identity = np.eye(self.nstates)
        terms = {0.0: identity} if forced else initial_terms(self.E, self.order, [identity], True)
        return PencilTransform(self._poles, identity, terms)

    def transition(self, t: ArrayLike) -> Real:
        """Return Φ0(t), the inverse of ``(E S - A)^-1 E S / s`` with ``S = diag(s^order)``.

        It takes a Caputo initial state to the state at t, and is the same matrix whatever
        `derivative` is. With one order α and no E it is the Mittag-Leffler function ``E_α(A t^α)``.

        Parameters
        ----------
        t : float or (N,) array_like
            Increasing times from 0 on.

        Returns
        -------
        ndarray
            (N, n, n), or (n, n) for one time.

        Examples
        --------
        >>> fc.StateSpace([[0, 1], [0, 0]], order=1).transition(3.0).round(12)
        array([[1., 3.],
               [0., 1.]])
        """
        return time_first(invert(self._transition(False), as_elapsed(t)), t)

    def forced_transition(self, t: ArrayLike) -> Real:
        """Return Φ(t), the inverse of ``(E diag(s^order) - A)^-1``.

        The forced state is the convolution of ``Φ B`` with u. With one order α and no E,
        ``Φ(t) = t^(α-1) E_(α,α)(A t^α)``.

        Parameters
        ----------
        t : float or (N,) array_like
            Increasing times from 0 on.

        Returns
        -------
        ndarray
            (N, n, n), or (n, n) for one time.

        Examples
        --------
        >>> fc.StateSpace(0, order=2).forced_transition(3.0).round(12)
        array([[3.]])
        """
        return time_first(invert(self._transition(True), as_elapsed(t)), t)

    def _series_problem(self, counts: tuple[int, ...]) -> tuple[Real, tuple[int, ...]]:
        """Return the matrices A_i of `series_coefficients`, and its checked counts."""
        pencil, orders = self._poles.pencil, np.array(sorted(set(self.order.tolist())))
        if pencil.singular:
            raise ValueError("a system with a singular E has no series of this form")
        if len(counts) != len(orders):
            raise ValueError(
                f"series_coefficients takes a count for each of the {len(orders)} distinct "
                f"orders {orders.tolist()}, got {len(counts)}"
            )
        rows = (self.order == orders[:, None])[:, :, None]
        matrices = pencil.at_infinity.left[0.0] @ self.A * rows
        return matrices, tuple(as_count(count, "a count") for count in counts)

    def series_coefficients(self, *counts: int) -> Real:
        """Return the matrices T of ``Φ0(t) = Σ T[k] t^(k·α) / Γ(k·α + 1)``.

        α holds the q distinct orders, ascending. ``T[0] = I`` and ``T[k] = Σ_i A_i T[k - e_i]``,
        where A_i keeps the rows of ``E^-1 A`` that have order α_i. With one order, ``T[k] = A^k``.

        Parameters
        ----------
        *counts : int
            The number of terms along each of the q indices.

        Returns
        -------
        ndarray
            (count_1, ..., count_q, n, n).

        Raises
        ------
        ValueError
            If E is singular.

        Examples
        --------
        >>> fc.StateSpace(-2, order=0.5).series_coefficients(4)[:, 0, 0]
        array([ 1., -2.,  4., -8.])
        """
        terms = transition_coefficients(*self._series_problem(counts))
        if not np.isfinite(terms).all():
            raise DivergenceError("these coefficients overflow double precision; ask for fewer")
        return terms

    def _transfer(self, points: Complex) -> Complex:
        return frequency.values_at(self._forced(self.C), points) + self.D[:, :, None]

    def frequency_response(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """Return ``G(i omega)``.

        Parameters
        ----------
        omega : (N,) array_like, optional
            Frequencies in rad/s. The default covers every corner and resonance.

        Returns
        -------
        FrequencyResponse

        Examples
        --------
        >>> fc.StateSpace(-1, 1, order=1).frequency_response([1.0]).complex
        array([0.5-0.5j])
        """
        self._need_inputs("a frequency response")
        return self._frequency_response(
            ranges.default_frequencies(self._forced(self.C), self.D) if omega is None else omega
        )

    def dcgain(self) -> Any:
        """Return the limit of G(s) as s falls to 0, which is ``D - C A^-1 B`` for a regular A.

        Returns
        -------
        float or ndarray
            (p, m), or a number for one input and one output; ±inf where an input is integrated.

        Examples
        --------
        >>> fc.StateSpace([[-4, 0], [0, 0]], [1, 1], order=0.6).dcgain()
        array([[0.25],
               [ inf]])
        """
        return self._squeezed(frequency.value_at_zero(self._forced(self.C)) + self.D)

    def poles(self) -> Complex:
        """Return the zeros of ``det(E diag(s^order) - A)`` with ``-pi < arg s <= pi``.

        Each is repeated by its multiplicity, the smallest first. A singular A adds s = 0, once for
        each zero eigenvalue if the orders are not whole numbers. Fractional systems often have no
        poles: a negative eigenvalue at an order below 1 gives none.

        Returns
        -------
        complex ndarray

        Examples
        --------
        >>> fc.StateSpace(np.diag([3, -1]), order=0.5).poles().round(12)
        array([9.+0.j])
        """
        return poles.principal_poles(self._poles.pencil)

    def eigenvalues(self) -> Complex:
        """Return the finite roots of ``det(λ E - A)``, smallest first: with one order, ``s^order``.

        Returns
        -------
        complex ndarray

        Examples
        --------
        >>> fc.StateSpace(np.diag([3, -1]), order=0.5).eigenvalues()
        array([-1.+0.j,  3.+0.j])
        """
        return matrix_eigenvalues(self.A, self.E)

    def plot_poles(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the poles, and shade the region in which they are unstable.

        With one order α, these are the `eigenvalues` in the plane of ``s^α``, and the region is the
        sector ``abs(arg) <= α π / 2``. With several, they are the `poles` in the plane of s.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fc.StateSpace([[1, 2], [-2, 1]], order=0.5).plot_poles()
        """
        orders = self._dynamic_orders() or [1.0]
        if len(orders) > 1:
            return _pole_plots.plot_sector(self.poles(), None, ax)
        return _pole_plots.plot_sector(self.eigenvalues(), orders[0], ax)

    def transfer_function(self) -> "TransferFunction | list[list[TransferFunction]]":
        """Return ``G(s) = C (E diag(s^order) - A)^-1 B + D`` as quotients of sums of powers of s.

        The determinants are worked out exactly, so each coefficient is right to its last digit. One
        that rounding of the entries could account for is zero. States that zeros in the matrices
        cut off from a channel are left out of it; other common roots stay.

        Returns
        -------
        TransferFunction or list
            p lists of m of them, unless there is one input and one output.

        Examples
        --------
        >>> system = fc.StateSpace([[-3, 2], [2, -3]], [1, 0], [1, 1], order=[0.7, 0.5])
        >>> print(system.transfer_function())
        (s^0.5 + 5) / (s^1.2 + 3 s^0.7 + 3 s^0.5 + 5)
        """
        # That module builds on this one.
        from fracore.systems._transfer import from_quotient

        self._need_inputs("a transfer function")
        quotients = transfer_matrix(self.E, self.A, self.B, self.C, self.D, self.order)
        rows = [[from_quotient(*entry) for entry in row] for row in quotients]
        return rows[0][0] if self.D.shape == (1, 1) else rows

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
        start, u = as_start(x0, self.order), as_samples(u0, self.ninputs, 1)[:, 0]
        if self._poles.pencil.singular:
            start = consistent_start(self._poles, self.B @ u, start, self.derivative == "caputo")
        return start if np.shape(x0) == start.shape else start[0]
