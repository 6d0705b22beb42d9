"""Internal positivity."""

from collections.abc import Iterator

import numpy as np

from fracore._arrays import Mask, Real, as_sign_tolerance
from fracore._numerics.power_series import SAME_POWER
from fracore._verdict import Verdict
from fracore.analysis._dynamic_part import dynamic_part
from fracore.analysis._explicit import Explicit, explicit
from fracore.analysis._positivity.descriptor import by_cone
from fracore.analysis._positivity.overshoot import at_risk, by_counterexample, by_final_value
from fracore.analysis._subjects import Subject, System, as_system, is_singular
from fracore.systems import DelayStateSpace, DiscreteStateSpace, StateSpace


def is_positive(sys: Subject, *, tol: float = 0.0) -> Verdict:
    """Tell whether nonnegative initial conditions and inputs keep the states and outputs so.

    For orders up to 1, B, C, D and every delay matrix must be nonnegative. In continuous time A
    must be Metzler, and in discrete time ``A + diag(order)`` nonnegative. A regular E is divided
    out first. With a singular E, the initial states are those that are consistent with no input.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    tol : float
        Entries down to ``-tol`` count as zero.

    Returns
    -------
    Verdict
        If false, the witness is the offending entry, such as ``("A", 0, 1)``, or an (n,) initial
        state that is nonnegative and does not stay so. With a singular E, ``("B", i, j)`` and
        ``("D", i, j)`` say that input j makes state i, or output i, negative. If true, the witness
        is the Metzler matrix of the state equation, or in discrete time the nonnegative one.

    Raises
    ------
    ValueError
        If there is neither a proof nor a counterexample. That needs an order above 1 or a
        singular E.

    Examples
    --------
    >>> bool(fc.is_positive(fc.StateSpace([[-3, 2], [2, -3]], [1, 0], order=0.7)))
    True
    >>> verdict = fc.is_positive(fc.StateSpace([[-3, -2], [2, -3]], order=0.7))
    >>> verdict, verdict.witness
    (False: A[0, 1] = -2 is negative., ('A', 0, 1))
    >>> bool(fc.is_positive(fc.StateSpace(-1, order=1.5)))
    False
    """
    system, tol = as_system(sys, "is_positive"), as_sign_tolerance(tol)
    verdict = by_signs(system, tol)
    if verdict is None:
        verdict = by_counterexample(system, tol)
    if verdict is None:
        cause = "this singular E" if is_singular(system) else "these states of an order above 1"
        raise ValueError(
            f"is_positive cannot decide this system: no criterion supports {cause}, and sampling "
            "its responses found no negative value. is_externally_positive gives a sampled verdict."
        )
    return verdict


def instant_terms(system: StateSpace, C: Real) -> tuple[Real, Mask]:
    """Return the direct gain from u to ``C x``, and which entries hold a derivative of u."""
    series = system._forced(C).series_at_infinity(0.0)
    improper = series.coefficients[series.exponents < -SAME_POWER]
    return series.coefficient(0.0), np.asarray(improper.any(axis=0))


def by_signs(system: System, tol: float) -> Verdict | None:
    """Decide positivity with no sampling, if that can be done."""
    if is_singular(system):
        return _descriptor(system, tol)
    form = explicit(system)
    if form is None:
        return None
    for name, label, matrix in _required(system, form):
        for i, j in np.argwhere(matrix < -tol).tolist():
            return _negative(system, form, (name, i, j), label, matrix[i, j])
    if at_risk(system, form, tol).any():
        return by_final_value(system, form)
    if isinstance(system, DiscreteStateSpace):
        matrix, kind = form.present(system), "The matrix of the next state is nonnegative"
    else:
        matrix, kind = form.A[0], f"{'E^-1 A' if form.solved else 'A'} is a Metzler matrix"
    reason = f"{kind}, and no other matrix has a negative entry."
    return Verdict(True, reason, matrix / form.lead[:, None])


def _required(system: System, form: Explicit) -> Iterator[tuple[str, str, Real]]:
    """Yield the matrices that must be nonnegative, with their names and a pattern to print them."""
    label = "(E^-1 {})" if form.solved else "{}"
    yield "A", label, form.present(system)
    for kind, stack in (("state_delays", form.A[1:]), ("input_delays", form.B[1:])):
        for r, matrix in enumerate(stack):
            yield f"{kind}[{r}]", label, matrix
    yield from (("B", label, form.B[0]), ("C", "{}", system.C), ("D", "{}", system.D))


def _negative(
    system: System, form: Explicit, entry: tuple[str, int, int], label: str, value: float
) -> Verdict:
    name, i, j = entry
    if isinstance(system, DelayStateSpace) and name not in "BCD":
        # Matrices of one delay count by their sum, and the lowest entry takes the blame.
        place = 0 if name == "A" else 1 + int(name[len("state_delays[") : -1])
        given = [(0.0, system.A), *system.delays]
        delay = system._equation.delays[place]
        value, k = min((M[i, j], k) for k, (length, M) in enumerate(given) if length == delay)
        name = f"delays[{k - 1}]" if k else "A"
    text = f"{label.format(name)}[{i}, {j}]"
    if name == "A" and i == j and isinstance(system, DiscreteStateSpace) and system.memory != 0:
        text += f" + {'' if form.lead[i] == 1 else f'E[{i}, {i}] '}order[{i}]"
    return Verdict(False, f"{text} = {value:.6g} is negative.", (name, i, j))


def _descriptor(system: System, tol: float) -> Verdict | None:
    if isinstance(system, StateSpace) and system.ninputs:
        direct, derivatives = instant_terms(system, np.eye(system.nstates))
        for i, j in np.argwhere(derivatives).tolist():
            reason = f"State {i} holds a derivative of input {j}, which can have either sign."
            return Verdict(False, reason, ("B", i, j))
        for i, j in np.argwhere(direct < -tol).tolist():
            reason = f"From rest, input {j} at once makes state {i} negative."
            return Verdict(False, reason, ("B", i, j))
    part = dynamic_part(system)
    return None if part is None else by_cone(system, part, tol)
