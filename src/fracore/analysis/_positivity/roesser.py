"""Positivity of a Roesser model.

Along the edge t2 = 0 the vertical states are given, so the horizontal ones follow a system in t1
alone, with xv and u as its inputs. The same holds on the other edge. These two systems must be
positive. That is also enough, since solving them in turn converges to the response.
"""

from collections.abc import Callable

import numpy as np

from fracore._arrays import Real
from fracore._errors import UnsupportedError
from fracore._models.explicit_form import ExplicitForm
from fracore._models.roesser.dynamics import RoesserDynamics
from fracore._verdict import Verdict, with_opening
from fracore.analysis._dynamic_part import noiseless_product
from fracore.systems import StateSpace, System

Decide = Callable[[System, float], Verdict | None]
"""Decides the positivity of a system in one variable to some tolerance, if it can."""

_EDGES = "t2 = 0", "t1 = 0"


def by_edges(dynamics: RoesserDynamics, C: Real, D: Real, *, tol: float, decide: Decide) -> Verdict:
    """Decide by the signs of the matrices, and for orders above 1 by the systems on the edges."""
    form = dynamics.explicit_form()
    if form is None:
        return _by_instant_terms(dynamics, tol)
    failure = _negative_entry(dynamics, form, C=C, D=D, tol=tol)
    if failure is None:
        failure = _overshoot(dynamics, form, tol=tol, decide=decide)
    if failure is not None:
        return failure
    if dynamics.algebraic.any():
        kind = "With the algebraic states eliminated, the state matrix is a Metzler matrix"
    else:
        kind = "E^-1 A is a Metzler matrix" if form.solved else "A is a Metzler matrix"
    reason = f"{kind}, and no other matrix has a negative entry."
    return Verdict(True, reason, form.A[0] / form.lead[:, None])


def _negative_entry(
    dynamics: RoesserDynamics, form: ExplicitForm, *, C: Real, D: Real, tol: float
) -> Verdict | None:
    """Look for an entry that makes a state or an output negative next to the origin."""
    algebraic = dynamics.algebraic
    A, B = form.A[0], form.B[0]
    D = noiseless_product(C * algebraic, B, D)
    C = noiseless_product(C * algebraic, A, C * ~algebraic)
    for name, matrix in (("A", form.present), ("B", B), ("C", C), ("D", D)):
        for i, j in np.argwhere(matrix < -tol).tolist():
            entry = f"{name}[{i}, {j}]"
            if algebraic.any():
                entry = f"With the algebraic states eliminated, {entry}"
            elif form.solved and name in ("A", "B"):
                entry = f"(E^-1 {name})[{i}, {j}]"
            return Verdict(False, f"{entry} = {matrix[i, j]:.6g} is negative.", (name, i, j))
    return None


def _overshoot(
    dynamics: RoesserDynamics, form: ExplicitForm, *, tol: float, decide: Decide
) -> Verdict | None:
    """Look for boundary values from which a state of an order above 1 falls below zero.

    Inputs need no test. Above order 1, an impulse response is an integral of a free response.
    """
    is_horizontal = np.arange(len(form.lead)) < dynamics.horizontal
    undecided = False
    for edge, order, direction in zip(
        _EDGES, dynamics.orders, (is_horizontal, ~is_horizontal), strict=True
    ):
        if order <= 1:
            continue
        # The other states stay as constants, so that all keep their numbers.
        moving = direction & ~dynamics.algebraic
        A = np.where(np.outer(moving, moving), form.A[0], 0.0)
        verdict = decide(StateSpace(A, order=order, E=np.diag(form.lead)), tol)
        if verdict is None:
            undecided = True
        elif not verdict:
            opening = f"On the edge {edge}, constant boundary values act as an initial state. "
            return with_opening(opening, verdict)
    if undecided:
        raise UnsupportedError(
            "is_positive cannot decide this Roesser model: no criterion supports these states of "
            "an order above 1, and sampling its responses along the edges found no negative value."
        )
    return None


def _by_instant_terms(dynamics: RoesserDynamics, tol: float) -> Verdict:
    """Look for a state that follows an input at once, in a way that can make it negative."""
    T, (first_i, first_j) = dynamics.leading_coefficients()
    gains = noiseless_product(T, dynamics.B)
    # T_ij integrates i + 1 times in t1, and j + 1 times in t2.
    integrals1, integrals2 = (
        np.indices(T.shape[:2]) + np.array([first_i, first_j])[:, None, None] + 1
    )
    differentiates = (integrals1 < 0) | (integrals2 < 0)
    for i, j in np.argwhere(gains[differentiates].any(axis=0)).tolist():
        reason = f"State {i} holds a derivative of input {j}, which can have either sign."
        return Verdict(False, reason, ("B", i, j))
    direct = gains[(integrals1 == 0) & (integrals2 == 0)].sum(axis=0)
    for i, j in np.argwhere(direct < -tol).tolist():
        reason = f"From rest, input {j} at once makes state {i} negative."
        return Verdict(False, reason, ("B", i, j))
    raise UnsupportedError(
        "is_positive cannot decide this Roesser model: no criterion supports this singular E. It "
        "needs equations that can be solved for the derivatives, and for the states whose columns "
        "of E are zero."
    )
