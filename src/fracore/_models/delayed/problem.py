"""The data of a response with delays, and the same data in forms that round differently."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import EPS, Real
from fracore._models.delayed.history import History
from fracore._models.delayed.marching import InitialValueProblem
from fracore._numerics.generic import generic_numbers
from fracore._numerics.schur_basis import SENSITIVE, eigenvalue_sensitivity, triangular_basis

# A triangular basis is used only if it divides the sensitivity of the eigenvalues by this.
_LEAST_IMPROVEMENT = 100


@dataclass(frozen=True)
class ResponseProblem:
    """The matrices B and C, and the `initial` problem, in which the input keeps its first value."""

    initial: InitialValueProblem
    B: Real
    C: Real

    def downstream_first(self) -> "ResponseProblem":
        """Return the problem with the states in the order of `DelayEquation.downstream_first`."""
        equation, forcing, start, history = self.initial
        equation, permutation = equation.downstream_first()
        initial = InitialValueProblem(
            equation,
            forcing=forcing[permutation],
            start=start[:, permutation],
            history=replace(history, panels=history.panels[:, permutation]),
        )
        return ResponseProblem(initial, self.B[permutation], self.C[:, permutation])

    def rounding_errors(self) -> "ResponseProblem":
        """Return the problem whose data are errors in the last digit of each of these."""
        equation, forcing, start, history = self.initial
        errors = EPS * generic_numbers(len(self.B))
        initial = InitialValueProblem(
            equation,
            forcing=errors * forcing,
            start=errors * start,
            history=replace(history, panels=-errors[:, None] * history.panels),
        )
        return ResponseProblem(initial, errors[:, None] * self.B, self.C)

    def in_triangular_basis(self, first_input: Real, horizon: float) -> "ResponseProblem | None":
        """Return the problem with A nearly triangular, if rounding then does far less harm.

        The history must be constant.
        """
        equation, _, start, history = self.initial
        A, order = equation.matrices[0], equation.order
        sensitivity = eigenvalue_sensitivity(A, order, horizon)
        if not sensitivity > SENSITIVE:
            return None
        basis = triangular_basis(A, order)
        if basis is None:
            return None
        matrices = np.array([basis.similar(matrix) for matrix in equation.matrices])
        new_sensitivity = eigenvalue_sensitivity(matrices[0], order, horizon)
        if not new_sensitivity < sensitivity / _LEAST_IMPROVEMENT:
            return None
        past = basis.inward(history.panels[0, :, 0])
        initial = InitialValueProblem(
            replace(equation, matrices=matrices),
            forcing=basis.inward(self.B, first_input),
            start=basis.inward(start.T).T,
            history=History.constant(past, duration=-history.knots[0]),
        )
        return ResponseProblem(initial, basis.inward(self.B), basis.outward(self.C))
