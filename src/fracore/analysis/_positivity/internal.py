"""Internal positivity."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from fracore._arguments.scalars import as_nonnegative
from fracore._arrays import Real
from fracore._errors import UnsupportedError
from fracore._models.explicit_form import ExplicitForm
from fracore._text import capitalized
from fracore._verdict import Verdict
from fracore.analysis._dynamic_part import dynamic_part
from fracore.analysis._labels import Labels
from fracore.analysis._positivity.descriptor import by_cone
from fracore.analysis._positivity.overshoot import at_risk, by_counterexample, by_final_value
from fracore.analysis._positivity.roesser import by_edges
from fracore.systems import Roesser, Subject, System, as_system_or_roesser, dynamics_of, terms_of


def is_positive(sys: Subject | Roesser, *, tol: float = 0.0) -> Verdict:
    """Tell whether nonnegative initial conditions and inputs keep the states and outputs so.

    For orders from 0 to 1, B, C, D and every delay matrix must be nonnegative. In continuous time
    A must be Metzler, and in discrete time ``A + diag(order)`` nonnegative. A regular E is divided
    out first. With a singular E, the initial states are those that are consistent with no input.

    A `Roesser` model has boundary values for initial conditions, and the conditions of continuous
    time. With a singular E all nonnegative boundary values count, as `forced_response` takes
    them, and the conditions apply once the algebraic states are eliminated.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Roesser, Circuit or TransferFunction
    tol : float
        Entries down to ``-tol`` count as zero.

    Returns
    -------
    Verdict
        If false, the witness is the offending entry, such as ``("A", 0, 1)``, or an (n,) initial
        state that is nonnegative and does not stay so. With a singular E, ``("B", i, j)`` and
        ``("D", i, j)`` say that input j makes state i, or output i, negative. If true, the witness
        is the Metzler matrix of the state equation, or in discrete time the nonnegative one. For a
        Roesser model, an initial state stands for constant boundary values.

    Raises
    ------
    ValueError
        If there is neither a proof nor a counterexample. That needs an order above 1 or below 0,
        or a singular E.

    Examples
    --------
    >>> bool(fc.is_positive(fc.StateSpace([[-3, 2], [2, -3]], [1, 0], order=0.7)))
    True
    >>> verdict = fc.is_positive(fc.StateSpace([[-3, -2], [2, -3]], order=0.7))
    >>> verdict, verdict.witness
    (False: A[0, 1] = -2 is negative., ('A', 0, 1))
    >>> bool(fc.is_positive(fc.StateSpace(-1, order=1.5)))
    False
    >>> fc.is_positive(fc.Roesser([[-0.9, 0.7], [0, -0.3]], [1, -1], horizontal=1, order=0.7))
    False: B[1, 0] = -1 is negative.
    """
    system = as_system_or_roesser(sys, "is_positive")
    tol = as_nonnegative(tol, "tol")
    dynamics = dynamics_of(system)
    if dynamics.dimensions == 2:
        return by_edges(dynamics, system.C, system.D, tol=tol, decide=_decide)
    verdict = _decide(cast(System, system), tol)
    if verdict is None:
        orders = "these states of an order above 1 or below 0"
        cause = "this singular E" if dynamics.singular else orders
        raise UnsupportedError(
            f"is_positive cannot decide this system: no criterion supports {cause}, and sampling "
            "its responses found no negative value. is_externally_positive gives a sampled verdict."
        )
    return verdict


def _decide(system: System, tol: float) -> Verdict | None:
    """Return a proof or a counterexample for a system in one variable, if one is found."""
    verdict = by_signs(system, tol)
    return by_counterexample(system, tol) if verdict is None else verdict


def by_signs(system: System, tol: float) -> Verdict | None:
    """Decide positivity with no sampling, if that can be done."""
    dynamics = dynamics_of(system)
    if dynamics.singular:
        return _descriptor(system, tol)
    form = dynamics.explicit_form()
    if form is None:
        return None
    for required in _required(system, form):
        for i, j in np.argwhere(required.matrix < -tol).tolist():
            return _negative(system, form, required, entry=(i, j))
    if at_risk(dynamics, form, tol).any():
        return by_final_value(system, form)
    if dynamics.discrete:
        matrix = form.present
        kind = "The matrix of the next state is nonnegative"
    else:
        matrix = form.A[0]
        kind = "E^-1 A is a Metzler matrix" if form.solved else "A is a Metzler matrix"
    reason = f"{kind}, and no other matrix has a negative entry."
    return Verdict(True, reason, matrix / form.lead[:, None])


class _Required(NamedTuple):
    """A matrix that must be nonnegative.

    It links the same signals as the matrix `kind`, which is "A", "B", "C" or "D". One that
    multiplies states has their `delay`.
    """

    name: str
    kind: str
    matrix: Real
    delay: float | None = None


def _required(system: System, form: ExplicitForm) -> Iterator[_Required]:
    """Yield the matrices that must be nonnegative."""
    yield _Required("A", "A", form.present, delay=0.0)
    # A delay is named after the first matrix that was given for it.
    names = {term.delay: term.name for term in reversed(terms_of(system))}
    for delay, matrix in zip(dynamics_of(system).delays[1:].tolist(), form.A[1:], strict=True):
        yield _Required(names[delay], "A", matrix, delay=delay)
    for r, matrix in enumerate(form.B[1:]):
        yield _Required(f"input_delays[{r}]", "B", matrix)
    yield _Required("B", "B", form.B[0])
    yield _Required("C", "C", system.C)
    yield _Required("D", "D", system.D)


def _negative(
    system: System, form: ExplicitForm, required: _Required, *, entry: tuple[int, int]
) -> Verdict:
    """Return the verdict for a negative entry, in the terms that the system was given in."""
    dynamics = dynamics_of(system)
    i, j = entry
    name, value = required.name, required.matrix[i, j]
    summands = [term for term in terms_of(system) if term.delay == required.delay]
    if len(summands) > 1:
        # Matrices of one delay count by their sum, and the one with the lowest entry is named.
        lowest = min(summands, key=lambda term: term.matrix[i, j])
        name, value = lowest.name, lowest.matrix[i, j]
    is_divided = form.solved and name not in ("C", "D")
    text = f"(E^-1 {name})[{i}, {j}]" if is_divided else f"{name}[{i}, {j}]"
    diagonal_includes_order = dynamics.discrete and dynamics.memory != 0
    on_diagonal_of_A = name == "A" and i == j
    if diagonal_includes_order and on_diagonal_of_A:
        factor = "" if form.lead[i] == 1 else f"E[{i}, {i}] "
        text += f" + {factor}order[{i}]"
    reason = f"{text} = {value:.6g} is negative."
    effect = Labels(system).effect(required.kind, i, j)
    if effect is not None:
        reason += f" It is {effect}."
    return Verdict(False, reason, (name, i, j))


def _descriptor(system: System, tol: float) -> Verdict | None:
    """Decide for a singular E: by the states that follow an input at once, then by the cone."""
    dynamics = dynamics_of(system)
    if not dynamics.discrete and system.ninputs:
        labels = Labels(system)
        direct, derivatives = dynamics.instant_terms(np.eye(system.nstates))
        for i, j in np.argwhere(derivatives).tolist():
            reason = (
                f"{capitalized(labels.state(i))} holds a derivative of {labels.input(j)}, which "
                "can have either sign."
            )
            return Verdict(False, reason, ("B", i, j))
        for i, j in np.argwhere(direct < -tol).tolist():
            reason = f"From rest, {labels.input(j)} at once makes {labels.state(i)} negative."
            return Verdict(False, reason, ("B", i, j))
    part = dynamic_part(dynamics)
    return None if part is None else by_cone(system, part, tol)
