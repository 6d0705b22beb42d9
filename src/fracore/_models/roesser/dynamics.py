"""The dynamics of a Roesser model.

It has two independent variables, so it does not implement `Dynamics`. Its `dimensions` say so.
"""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Mask, Real
from fracore._errors import DivergenceError
from fracore._models.dynamics import Readout
from fracore._models.explicit_form import ExplicitForm, divided_by_E
from fracore._models.roesser import reduction, series, transfer
from fracore._models.roesser.axis import Grid
from fracore._models.roesser.realization import Model
from fracore._models.roesser.response import respond
from fracore._models.roesser.source import Source
from fracore._resolvent.power_sums import powers_of


class RoesserDynamics:
    """``E [D1^α1 xh; D2^α2 xv] = A x + B u``, whose first `horizontal` states are xh."""

    dimensions: Literal[2] = 2

    def __init__(
        self, E: Real, A: Real, B: Real, *, horizontal: int, orders: tuple[float, float]
    ) -> None:
        reduction.check_regular(E, A, horizontal)
        self.E, self.A, self.B = E, A, B
        self.horizontal = horizontal
        self.orders = orders

    @property
    def is_descriptor(self) -> bool:
        """Whether E is not the identity."""
        return not reduction.is_identity(self.E)

    @property
    def algebraic(self) -> Mask:
        """The states whose derivatives are in no equation."""
        return np.asarray(~self.E.any(axis=0))

    def explicit_form(self) -> ExplicitForm | None:
        """Return the equations solved for the derivatives and the `algebraic` states, if possible.

        The row of an algebraic state gives its value, and its column of A is zero.
        """
        lead = self.E.diagonal()
        A, B = self.A[None], self.B[None]
        solved = not ((lead > 0).all() and np.array_equal(self.E, np.diag(lead)))
        if solved:
            of_unknowns = np.where(self.algebraic, -self.A, self.E)
            divided = divided_by_E(of_unknowns, np.where(self.algebraic, 0.0, A), B)
            if divided is None:
                return None
            A, B = divided
            lead = np.ones(len(lead))
        present = np.where(np.eye(len(lead), dtype=bool), 0.0, A[0])
        return ExplicitForm(lead=lead, A=A, B=B, present=present, solved=solved)

    @cached_property
    def _form(self) -> reduction.ReducedForm:
        return reduction.reduce_model(self.E, self.A, self.horizontal)

    def responses(
        self,
        readout: Readout,
        times: Grid,
        *,
        start: tuple[float, float],
        cases: list[list[Source]],
    ) -> Real:
        """Return the response to each list of sources, as (p, cases, N1, N2)."""
        C, D = readout or (np.eye(len(self.A)), np.zeros(self.B.shape))
        model = Model(self._form, self.orders, A=self.A, B=self.B, C=C, D=D)
        shape = len(C), len(cases), len(times[0]), len(times[1])
        check_memory(2.0 * math.prod(shape), "the response")
        out = np.empty(shape)
        for k, sources in enumerate(cases):
            respond(model, sources, times, start=start, out=out[:, k])
        return out

    def forced_response(self, readout: Readout, times: Grid, *, sources: list[Source]) -> Real:
        """Return the (p, N1, N2) response to some sources, from the first times on."""
        start = times[0][0], times[1][0]
        return self.responses(readout, times, start=start, cases=[sources])[:, 0]

    def transfer(self, C: Real, D: Real, points: Complex) -> Complex:
        """Return the transfer matrix at (2, N) values of p and s, as (outputs, inputs, N)."""
        pairs = zip(points, self.orders, strict=True)
        with np.errstate(all="ignore"):
            z = np.hstack([powers_of(values, np.array([order])) for values, order in pairs])
        values = transfer.values_at(
            z, E=self.E, A=self.A, B=self.B, C=C, horizontal=self.horizontal
        )
        return values + D[:, :, None]

    def series_coefficients(self, counts: tuple[int, int]) -> tuple[Real, tuple[int, int]]:
        """Return the transition matrices T_ij, and the (i, j) of the first."""
        if self.is_descriptor:
            values, start = series.laurent_coefficients(self._form, counts)
        else:
            values = series.transition_matrices(self.A, self.horizontal, counts)
            start = 0, 0
        if not np.isfinite(values).all():
            raise DivergenceError("these coefficients overflow double precision; ask for fewer")
        return values, start

    def leading_coefficients(self) -> tuple[Real, tuple[int, int]]:
        """Return `series_coefficients` far enough to show each derivative that a state holds."""
        _, (i, j) = self.series_coefficients((0, 0))
        # By the Cayley-Hamilton identity, later ones are combinations of these.
        count = len(self.A) + 1
        return self.series_coefficients((count - i, count - j))

    def characteristic_polynomial(self) -> Real:
        """Return the coefficients of ``det(E diag(z1 I, z2 I) - A)``, the highest powers first."""
        return transfer.characteristic_polynomial(self.E, self.A, self.horizontal)

    def cayley_hamilton(self) -> tuple[Real, float]:
        """Return the characteristic polynomial, and its residual in the transition matrices."""
        polynomial = self.characteristic_polynomial()
        rows, columns = polynomial.shape
        # Rounding in a singular E leaves traces of powers that the model does not have.
        polynomial[: rows - 1 - self._form.degree[0]] = 0
        polynomial[:, : columns - 1 - self._form.degree[1]] = 0
        _, (i, j) = self.series_coefficients((0, 0))
        # These are enough to test the identity with its indices raised by 0 or by 1.
        matrices, _ = self.series_coefficients((rows + 1 - i, columns + 1 - j))
        return polynomial, series.cayley_hamilton_residual(polynomial, matrices, (i, j))
