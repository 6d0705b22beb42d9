"""The dynamics of a continuous-time system without delays.

Every response is the inverse of a `PencilTransform`. The test of stability and the search for
negative values are imported when first used, so that a program that simulates does not wait.
"""

from typing import TYPE_CHECKING, Self

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Mask, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._laplace import convolution
from fracore._laplace.inversion import after_start, invert
from fracore._laplace.stream import Stream
from fracore._models.continuous import frequency, ranges
from fracore._models.continuous.consistency import consistent_start
from fracore._models.continuous.series import series_coefficients
from fracore._models.continuous.tracing import SECOND_SCALE, trace
from fracore._models.continuous.transform import PencilTransform, initial_terms
from fracore._models.curves import Curve
from fracore._models.dynamics import ContinuousTime, Readout
from fracore._numerics.power_series import SAME_POWER
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

if TYPE_CHECKING:
    from fracore._models.negative_values import Search
    from fracore._verdict import Verdict


class ContinuousDynamics(ContinuousTime):
    """``E D^order x = A x + B u``. M(s) stands for ``E diag(s^order) - A``."""

    delayed = False
    curve_noise = 1e-11

    def __init__(self, E: Real, A: Real, B: Real, *, order: Real, caputo: bool = True) -> None:
        super().__init__(E, A[None], B[None], delays=np.zeros(1), order=order)
        pencil = Pencil(E, A, order)
        pencil.check()
        self.caputo = caputo
        self._poles = Poles(pencil)

    def with_matrices(self, E: Real, A: Real, B: Real, *, order: Real) -> Self:
        """Return equations with other matrices, and the same derivative."""
        return type(self)(E, A[0], B[0], order=order, caputo=self.caputo)

    @property
    def poles(self) -> Poles:
        """The poles, with their pencil M(s)."""
        return self._poles

    def assume_poles(self, *, least_angle: float = 0.0, candidates: Complex | None = None) -> None:
        """Record what the maker of new equations knows of their poles, in the terms of `Poles`."""
        self._poles = Poles(self._poles.pencil, least_angle=least_angle, candidates=candidates)

    def forced_transform(self, C: Real) -> PencilTransform:
        """Return ``C M(s)^-1 B``."""
        return PencilTransform(self._poles, C, {0.0: self.B[0]})

    def free_transform(self, C: Real, x0: Real) -> PencilTransform:
        """Return the transform of ``C x`` for one set of initial conditions."""
        return self._initial_transform(C, x0[:, :, None], caputo=self.caputo)

    def _initial_transform(self, C: Real, starts: Real, *, caputo: bool) -> PencilTransform:
        terms = initial_terms(self.E, self.order, list(starts), caputo=caputo)
        return PencilTransform(self._poles, C, terms)

    def transition_transform(self, *, forced: bool) -> PencilTransform:
        """Return the transform of Φ if `forced`, and else that of Φ0."""
        identity = np.eye(self.nstates)
        if forced:
            return PencilTransform(self._poles, identity, {0.0: identity})
        return self._initial_transform(identity, identity[None], caputo=True)

    def transition(self, times: Real, *, forced: bool) -> Real:
        """Return Φ if `forced`, and else Φ0, as (n, n, N)."""
        return invert(self.transition_transform(forced=forced), times)

    def series_coefficients(self, counts: tuple[int, ...]) -> Real:
        """Return the (*counts, n, n) matrices of the power series of Φ0."""
        orders = sorted(set(self.order.tolist()))
        if len(counts) != len(orders):
            raise ValueError(
                f"series_coefficients takes a count for each of the {len(orders)} distinct "
                f"orders {orders}, got {len(counts)}"
            )
        terms = series_coefficients(self._poles.pencil, np.array(orders), counts)
        if not np.isfinite(terms).all():
            raise DivergenceError("these coefficients overflow double precision; ask for fewer")
        return terms

    def transfer(self, C: Real, D: Real, points: Complex) -> Complex:
        """Return the transfer matrix at N values of s, as (p, m, N)."""
        return frequency.values_at(self.forced_transform(C), points) + D[:, :, None]

    def frequency_samples(self, C: Real, D: Real, omega: Real) -> tuple[Complex, Real]:
        """Return the (N, p m) entries of ``G(i omega)`` by plain solves, and their rounding."""
        x = np.zeros((len(omega), self.ninputs, 0), complex)
        if self.nstates:
            x = self._poles.pencil.solve((1j * omega).astype(complex), {0.0: self.B[0]})[0]
        values = C @ x.swapaxes(1, 2) + D
        term_sizes = np.abs(C) @ np.abs(x).swapaxes(1, 2) + np.abs(D)
        shape = len(omega), -1
        return values.reshape(shape).astype(complex), 2 * EPS * term_sizes.reshape(shape)

    def dcgain(self, C: Real, D: Real) -> Real:
        """Return the limit of the transfer matrix as s falls to 0."""
        return frequency.value_at_zero(self.forced_transform(C)) + D

    @without_float_warnings
    def stability(self, tol: float) -> "Verdict":
        """Tell whether all poles lie in the open left half plane."""
        from fracore._models.continuous.stability import pencil_stability

        return pencil_stability(self._poles.pencil, tol, least_angle=self._poles.least_angle)

    def default_times(self, C: Real, D: Real) -> Real:
        """Return times from 0 on that show the transient of some outputs."""
        return ranges.default_times(self.forced_transform(C), D)

    def default_frequencies(self, C: Real, D: Real) -> Real:
        """Return frequencies that cover the corners and resonances of some outputs."""
        return ranges.default_frequencies(self.forced_transform(C), D)

    def consistent_state(self, x0: Real, u: Real) -> Real:
        """Return what x0 jumps to when the first of the (m, N) inputs is switched on."""
        if not self.singular:
            return x0
        return consistent_start(self._poles, self.B[0] @ u[:, 0], x0, caputo=self.caputo)

    def step_response(self, readout: Readout, times: Real) -> Real:
        """Return the (p, m, N) response from rest to a unit step on each input."""
        C, D = self.readout_matrices(readout)
        values = invert(self.forced_transform(C).integrated(), times)
        if D.any():
            values += D[:, :, None]
        return values

    def impulse_response(self, readout: Readout, times: Real) -> Real:
        """Return the (p, m, N) response to a unit impulse on each input, without Dirac terms."""
        C, _ = self.readout_matrices(readout)
        return invert(self.forced_transform(C), times)

    def initial_response(self, readout: Readout, times: Real, *, x0: Real) -> Real:
        """Return the (p, N) response to x0 alone, with a warning if it has Dirac terms."""
        C, _ = self.readout_matrices(readout)
        return invert(self.free_transform(C, x0), times)[:, 0]

    def forced_response(
        self,
        readout: Readout,
        times: Real,
        *,
        u: Real,
        x0: Real,
        linear: bool,
        steps: Real | None = None,
    ) -> Real:
        """Return the (p, N) response to x0 and to held samples, from ``times[0]`` on.

        The N - 1 `steps` may be given if they are known better than the differences of the times.
        """
        C, D = self.readout_matrices(readout)
        forced, free = self.forced_transform(C), self.free_transform(C, x0)
        return convolution.forced_response(
            forced, D, free, times=times, u=u, linear=linear, steps=steps
        )

    def stream(self, C: Real, D: Real, *, x0: Real, step: float, linear: bool) -> Stream:
        """Return `forced_response` on an even grid, as a stream that takes the input in pieces."""
        forced, free = self.forced_transform(C), self.free_transform(C, x0)
        return Stream(forced, D, free, step=step, linear=linear)

    @without_float_warnings
    def free_response(self, C: Real, starts: Real, times: Real, *, second: bool = False) -> Real:
        """Return ``C x`` as (p, q, N) for (k, n, q) initial conditions, without Dirac terms."""
        scale = SECOND_SCALE if second else 1.0
        transform = self._initial_transform(C, scale * starts, caputo=self.caputo)
        # The contours depend on the range of the times, so one more time gives a second result
        # errors of its own.
        grid = np.append(times, times[-1] / scale) if second else times
        values = after_start(transform, grid)[:, :, : len(times)]
        if times[0] == 0:
            at_start = transform.series_at_infinity(1.0).start()[0]
            values[:, :, times == 0] = at_start[:, :, None]
        return values / scale

    @without_float_warnings
    def held_input_gains(self, end: float, count: int, *, second: bool = False) -> Real:
        """Return the differences of the step response across equal intervals, the latest first."""
        check_held_inputs(self, count)
        scale = SECOND_SCALE if second else 1.0
        step = PencilTransform(self._poles, np.eye(self.nstates), {-1.0: scale * self.B[0]})
        lags = np.linspace(0, end, count + 1)
        # The contours depend on the range of the times. The extra time at each end depends on the
        # scale, and so gives a second result errors of its own.
        times = np.concatenate([[0, scale * lags[1]], lags[1:], [end / scale]])
        values = np.delete(after_start(step, times) / scale, [1, -1], axis=2)
        return np.diff(values).transpose(2, 0, 1)[::-1]

    def impulse_curve(self, end: float, *, problem: str, second: bool = False) -> Curve:
        """Return Φ(t) B. `problem` opens the error for a state that follows the input at once."""
        transform = self.forced_transform(np.eye(self.nstates))
        direct = self._impulsive_rows(transform)
        if direct:
            raise DivergenceError(
                f"{problem}: E is singular and state {direct[0]} follows the input at once, so its "
                "value at one instant costs nothing. Pass samples= to minimum_energy_control for a "
                "problem that has a solution, or eliminate that state."
            )
        return trace(transform, end, second=second)

    def free_curve(
        self, C: Real, starts: Real, end: float, *, caputo: bool, second: bool = False
    ) -> Curve:
        """Return `free_response` as a (p, q) curve, for either kind of initial conditions."""
        return trace(self._initial_transform(C, starts, caputo=caputo), end, second=second)

    def instant_terms(self, C: Real) -> tuple[Real, Mask]:
        """Return the direct gain from u to ``C x``, and which entries hold a derivative of u."""
        series = self.forced_transform(C).series_at_infinity(0.0)
        improper_part = series.coefficients[series.exponents < -SAME_POWER]
        return series.coefficient(0.0), np.asarray(improper_part.any(axis=0))

    def impulsive_outputs(self, C: Real) -> list[int]:
        """Return the rows of ``C x`` that hold a Dirac impulse after some Caputo initial state."""
        starts = np.eye(self.nstates)[None]
        return self._impulsive_rows(self._initial_transform(C, starts, caputo=True))

    def _impulsive_rows(self, transform: PencilTransform) -> list[int]:
        """Return the rows whose inverse holds a Dirac impulse, or a derivative of one."""
        if not self.singular:
            return []
        polynomial_part = transform.series_at_infinity(0.0).coefficients
        return np.flatnonzero(polynomial_part.any(axis=(0, 2))).tolist()

    def search_impulse_response(
        self, C: Real, D: Real, *, horizon: float | None, tol: float
    ) -> "Search":
        """Look for a value below ``-tol``, after t = 0."""
        from fracore._models.continuous.negative_values import search

        return search(self.forced_transform(C), horizon=horizon, tol=tol)

    def search_free_response(self, C: Real, starts: Real, *, tol: float) -> "Search":
        """Look for a value of ``C x`` below ``-tol``, after t = 0."""
        from fracore._models.continuous.negative_values import search

        transform = self._initial_transform(C, starts[None], caputo=self.caputo)
        return search(transform, horizon=None, tol=tol)


def check_held_inputs(dynamics: ContinuousTime, count: int) -> None:
    """Refuse more `held_input_gains` than there is memory to work with."""
    n, m = dynamics.nstates, dynamics.ninputs
    check_memory(8.0 * count * (n + m) * m, "the samples")


def cause_of_infinite_energy(curve: Curve, order: Real, column: int | None = None) -> str:
    """Say which state of an `impulse_curve` has no square integral, and why."""
    diverges = curve.not_square_integrable
    if column is not None:
        diverges = diverges & (np.arange(diverges.shape[1]) == column)
    state, source = np.argwhere(diverges)[0]
    first_term = np.argmax(curve.head[:, state, source] != 0)
    # The step response starts like t to this power.
    power = curve.exponents[first_term] + 1
    if abs(power - order[state]) < SAME_POWER:
        how = f"is driven directly by input {source} and has order {power:g}"
    else:
        how = f"answers a step of input {source} like t^{power:g}, as if it had that order"
    return f"state {state} {how}, and the integral needs an order above 0.5"
