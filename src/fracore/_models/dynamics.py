"""The interface through which systems, analysis and design use a state equation.

Each family of models implements it in its own ``dynamics.py``. A dynamics object is immutable, and
takes arrays that have been checked. It has no outputs and no names: a caller passes the C and D
that it wants to read.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from fracore._arguments.scalars import as_nonnegative, as_scalar
from fracore._arrays import Complex, Mask, Real
from fracore._models.explicit_form import ExplicitForm, divided_by_E
from fracore._numerics.accuracy import RESPONSE_CURVE

if TYPE_CHECKING:
    from fracore._models.curves import Curve
    from fracore._models.negative_values import Search
    from fracore._resolvent.poles import Poles
    from fracore._verdict import Verdict

Readout = tuple[Real, Real] | None
"""The C and D of the outputs ``C x + D u``, or None for the states themselves."""

# The squares of these horizons are still doubles.
_SHORTEST_HORIZON, _LONGEST_HORIZON = 1e-150, 1e150


class Dynamics(ABC):
    """``E D^order x(t) = Σ_k A[k] x(t - delays[k]) + Σ_r B[r] u(t - r)``.

    In discrete time, t counts steps and the left side is the difference at t + 1. Initial
    conditions are (k, n), with a row for each derivative. With ``second=True`` a method computes
    the same thing with rounding errors of its own, so that the difference measures them.

    Attributes
    ----------
    E : (n, n) ndarray
    A, B : ndarray
        Stacks of (n, n) and of (n, m) matrices. Only in discrete time is there more than one B.
    delays : ndarray
        Distinct, and ascending from 0.
    order : (n,) ndarray
    dimensions : int
        The number of independent variables. The dynamics of a Roesser model have 2.
    discrete : bool
        Whether time is discrete. If not, the object is a `ContinuousTime`.
    caputo : bool
        Whether initial conditions are values of the state and its derivatives, and not those of
        Riemann and Liouville.
    memory : int or None
        How many past samples a difference keeps. None stands for the whole past.
    lookahead : int
        How many later samples of the input a state depends on.
    accuracy : float
        The relative error that may remain in a result that is built on the responses.
    """

    dimensions: Literal[1] = 1
    discrete: bool
    caputo = True
    memory: int | None = None
    accuracy = RESPONSE_CURVE.promised

    def __init__(self, E: Real, A: Real, B: Real, *, delays: Real, order: Real) -> None:
        self.E, self.A, self.B = E, A, B
        self.delays = delays
        self.order = order
        self.nstates: int = len(E)
        self.ninputs: int = B.shape[2]
        self.lookahead = 0

    # The equations

    @abstractmethod
    def with_matrices(self, E: Real, A: Real, B: Real, *, order: Real) -> Self:
        """Return equations of this family with other matrices, stacked for the same delays."""

    @property
    @abstractmethod
    def singular(self) -> bool:
        """Whether E is singular."""

    @property
    @abstractmethod
    def degree(self) -> float:
        """The highest power of s, or of z, in the determinant of the characteristic matrix."""

    @property
    def has_diagonal_E(self) -> bool:
        """Whether E is diagonal and not negative, so that it changes no sign."""
        return np.array_equal(self.E, np.diag(np.abs(self.E.diagonal())))

    @property
    def overshooting(self) -> Mask:
        """The states whose own derivative or difference may carry them below zero."""
        # The coefficient c_2 of a difference is the first whose sign changes at order 1, and at 0.
        keeps_second_coefficient = self.memory not in (0, 1)
        differentiated = self.E.any(axis=0)
        is_outside_0_to_1 = (self.order < 0) | (self.order > 1)
        return np.asarray(is_outside_0_to_1 & differentiated & keeps_second_coefficient)

    def explicit_form(self) -> ExplicitForm | None:
        """Return the equations with a diagonal E that is not negative, if E allows it."""
        solved = not self.has_diagonal_E
        if solved:
            divided = None if self.singular else divided_by_E(self.E, self.A, self.B)
            if divided is None:
                return None
            A, B = divided
            lead = np.ones(self.nstates)
        else:
            A, B = self.A, self.B
            lead = self.E.diagonal()
        present = self._present_matrix(A[0], lead, solved=solved)
        return ExplicitForm(lead=lead, A=A, B=B, present=present, solved=solved)

    @abstractmethod
    def _present_matrix(self, A: Real, lead: Real, *, solved: bool) -> Real:
        """Return `ExplicitForm.present`, given the form's undelayed A."""

    # The characteristic matrix

    @abstractmethod
    def transfer(self, C: Real, D: Real, points: Complex) -> Complex:
        """Return the transfer matrix at N values of s, or of z, as (p, m, N)."""

    @abstractmethod
    def stability(self, tol: float) -> "Verdict":
        """Tell whether all poles lie in the stability region, for entries uncertain by `tol`."""

    # Time

    @abstractmethod
    def describe_time(self, time: float) -> str:
        """Return a time as a message states it."""

    def as_time(self, t_final: float) -> float:
        """Read a time that is not negative."""
        return as_nonnegative(t_final, "t_final")

    @abstractmethod
    def as_horizon(self, t_final: float, *, outputs: int) -> float:
        """Read the end of a span over which the states and this many outputs will be computed."""

    # Responses

    @property
    @abstractmethod
    def initial_conditions(self) -> Mask:
        """The entries of (k, n) initial conditions that the orders call for."""

    @abstractmethod
    def consistent_state(self, x0: Real, u: Real) -> Real:
        """Return what x0 jumps to under the first ``1 + lookahead`` of the (m, N) inputs."""

    @abstractmethod
    def free_response(self, C: Real, starts: Real, times: Real, *, second: bool = False) -> Real:
        """Return ``C x`` as (p, q, N) for (k, n, q) initial conditions, with no input or history.

        The times ascend from 0 on. In discrete time they are those of the first N samples.
        """

    def free_states(self, x0: Real, times: Real) -> Real:
        """Return `free_response` as (n, N), for the states and one set of initial conditions."""
        if not x0.any():
            return np.zeros((self.nstates, len(times)))
        return self.free_response(np.eye(self.nstates), x0[:, :, None], times)[:, 0]

    @abstractmethod
    def search_impulse_response(
        self, C: Real, D: Real, *, horizon: float | None, tol: float
    ) -> "Search":
        """Look for a value below ``-tol``, by default until well past the slowest time constant.

        In continuous time D gives only a Dirac impulse, which is not looked at.
        """

    @abstractmethod
    def search_free_response(self, C: Real, starts: Real, *, tol: float) -> "Search":
        """Look for a value of ``C x`` below ``-tol``, from each of the (n, q) initial states."""


class ContinuousTime(Dynamics):
    """Equations in continuous time, with or without delays.

    Attributes
    ----------
    delayed : bool
        Whether the equations are stated with delays, so that responses are marched in time.
    curve_noise : float
        The share of its terms below which a sum of values of curves counts as zero.
    """

    discrete: Literal[False] = False
    delayed: bool
    curve_noise: float

    @property
    @abstractmethod
    def poles(self) -> "Poles":
        """The poles of the undelayed terms, with their pencil ``E diag(s^order) - A[0]``."""

    @property
    def singular(self) -> bool:
        """Whether E is singular."""
        return self.poles.pencil.singular

    @property
    def degree(self) -> float:
        """The highest power of s in the determinant of the characteristic matrix."""
        return self.poles.pencil.at_infinity.degree

    def _present_matrix(self, A: Real, lead: Real, *, solved: bool) -> Real:
        return np.where(np.eye(self.nstates, dtype=bool), 0.0, A)

    def describe_time(self, time: float) -> str:
        """Return a time as a message states it."""
        return f"t = {time:g}"

    def as_horizon(self, t_final: float, *, outputs: int) -> float:
        """Read a time above 0. Curves check for themselves whether they fit in memory."""
        end = as_scalar(t_final, "t_final", positive=True)
        if not _SHORTEST_HORIZON < end < _LONGEST_HORIZON:
            raise ValueError(f"t_final must lie between 1e-150 and 1e150, got {end:g}")
        return end

    @property
    def initial_conditions(self) -> Mask:
        """Each state's derivatives below its order."""
        derivatives = np.arange(np.ceil(self.order.max(initial=1.0)))
        return np.asarray(derivatives[:, None] < self.order)

    def readout_matrices(self, readout: Readout) -> tuple[Real, Real]:
        """Return the C and D of a readout. Those of the states are the identity and zero."""
        return readout or (np.eye(self.nstates), np.zeros((self.nstates, self.ninputs)))

    @abstractmethod
    def step_response(self, readout: Readout, times: Real) -> Real:
        """Return the (p, m, N) response from rest to a unit step on each input at time 0."""

    @abstractmethod
    def forced_response(
        self, readout: Readout, times: Real, *, u: Real, x0: Real, linear: bool
    ) -> Real:
        """Return the (p, N) response from ``times[0]`` on, with a linear or a zero-order hold."""

    @abstractmethod
    def held_input_gains(self, end: float, count: int, *, second: bool = False) -> Real:
        """Return the (count, n, m) states at `end` after a unit input on each equal interval."""

    @abstractmethod
    def impulse_curve(self, end: float, *, problem: str, second: bool = False) -> "Curve":
        """Return Φ(t) B. `problem` opens the error for a state that follows the input at once."""

    @abstractmethod
    def free_curve(
        self, C: Real, starts: Real, end: float, *, caputo: bool, second: bool = False
    ) -> "Curve":
        """Return `free_response` as a (p, q) curve, for either kind of initial conditions."""

    @abstractmethod
    def instant_terms(self, C: Real) -> tuple[Real, Mask]:
        """Return the direct gain from u to ``C x``, and which entries hold a derivative of u."""

    @abstractmethod
    def impulsive_outputs(self, C: Real) -> list[int]:
        """Return the rows of ``C x`` that hold a Dirac impulse after some Caputo initial state."""
