"""Reachability, observability and constructibility."""

import numpy as np

from fracore._arrays import Real
from fracore._numerics.subspaces import orthonormal
from fracore._verdict import Verdict
from fracore.analysis._dynamic_part import dynamic_part
from fracore.analysis._reachability.deadbeat import lasting_column
from fracore.analysis._reachability.monomials import (
    PositiveForm,
    as_positive,
    positively_observable,
    positively_reachable,
    shown_by_derivatives,
)
from fracore.analysis._reachability.span import reach
from fracore.analysis._reachability.subspaces import DynamicModel, TiedOrders, dynamic_model
from fracore.analysis._reachability.tied_orders import Tied
from fracore.analysis._uncertainty import as_rank_uncertainty
from fracore.systems import Subject, System, as_system, dynamics_of, names_of

_NAMED_STATES = 4


def is_reachable(sys: Subject, *, positive: bool = False, tol: float | None = None) -> Verdict:
    """Tell whether some input steers the system from rest to any given state.

    That holds when no constant w has ``w' (diag(s^order) - A)^-1 B = 0`` for all s. With one order
    it is Kalman's condition, and with several it depends on the orders. With delays, and in
    discrete time, the state may be reached at any time. With a singular E, the targets are the
    states that satisfy the constraints.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Ask whether the system is positive, and nonnegative inputs reach every nonnegative state.
        In continuous time A must then be diagonal, with a monomial column of B for each state.
    tol : float, optional
        The relative uncertainty of each entry, by default 1e-13 and at most 1e-3. A computed
        number is zero if changes of that size move it by an eighth of its value. With `positive`,
        the size up to which an entry counts as zero, by default 0.

    Returns
    -------
    Verdict
        If false, the witness is a unit vector w, and ``w @ x`` stays zero under every input. If
        true, it is an orthonormal basis of the dynamic states, as columns. With `positive`, a true
        verdict has an (n, 2) witness, whose row i holds the input and the step of an impulse
        response that excites state i alone; a false one has an entry such as ``("A", 0, 1)``, or
        ``("state", i)`` for a state that has no such input.

    Raises
    ------
    ValueError
        If a singular E comes with delays or with `positive`. Also if its constraints tie together
        states of different orders, in discrete time or so that the consistent states depend on
        the orders.

    Examples
    --------
    >>> fc.is_reachable(fc.StateSpace(-np.eye(2), [1, 1], order=0.5))
    False: The inputs reach 1 of 2 dimensions of the state: a combination of x[0] and x[1]
    stays zero.
    >>> bool(fc.is_reachable(fc.StateSpace(-np.eye(2), [1, 1], order=[0.5, 0.8])))
    True
    >>> bool(fc.is_reachable(fc.StateSpace(-np.eye(2), np.eye(2), order=0.5), positive=True))
    True
    """
    system = as_system(sys, "is_reachable")
    if positive:
        form = as_positive(system, tol)
        return form if isinstance(form, Verdict) else positively_reachable(form)
    found = _model_unless_tied(system, tol)
    if isinstance(found, Tied):
        V, rows = found.V, found.unreached()
    else:
        V, rows = found.lift, reach(found.model).span.annihilator().rows[0] @ found.project
    opening = f"The inputs reach {_share(V, rows)}"
    if not len(rows):
        return Verdict(True, f"{opening}.", orthonormal(V))
    w = _simplest(rows)
    return Verdict(False, f"{opening}: {_describe(w, system)} stays zero.", w)


def is_observable(sys: Subject, *, positive: bool = False, tol: float | None = None) -> Verdict:
    """Tell whether the outputs and the inputs determine the initial state.

    That holds when ``C Φ0(t) x0`` is zero at all times only for ``x0 = 0``. With several orders and
    Caputo's derivative it is not the same as reachability of the transposed system. Any history
    and any initial derivatives count as known. With a singular E, x0 satisfies the constraints.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Ask whether the system is positive, and x0 follows with no subtraction. In continuous time
        A must then be diagonal, with a monomial row of ``C, C A, ..., C A^(n-1)`` for each state.
        In discrete time each state needs such a row of some ``C Φ_k``.
    tol : float, optional
        As in `is_reachable`.

    Returns
    -------
    Verdict
        If false, the witness is a unit initial state whose output is zero. If true, it is an
        orthonormal basis of the dynamic states, as columns. With `positive`, a true verdict has an
        (n, 2) witness, whose row i holds the output and the k of the monomial row for state i; a
        false one has an entry such as ``("A", 0, 1)``, or ``("state", i)``.

    Raises
    ------
    ValueError
        As in `is_reachable`.

    Examples
    --------
    >>> verdict = fc.is_observable(fc.StateSpace(np.diag([-1, -2]), C=[1, 0], order=0.5))
    >>> verdict
    False: The outputs show 1 of 2 dimensions of the state: starting from x[1] gives no output.
    >>> verdict.witness
    array([0., 1.])
    """
    system = as_system(sys, "is_observable")
    if positive:
        form = as_positive(system, tol)
        return form if isinstance(form, Verdict) else positively_observable(form)
    found = _model_unless_tied(system, tol)
    if isinstance(found, Tied):
        return _observability(system, found.V, found.unobserved())
    return _observability(system, found.lift, _hidden(found) @ found.lift.T)


def is_constructible(sys: Subject, *, positive: bool = False, tol: float | None = None) -> Verdict:
    """Tell whether past outputs and inputs determine the present state, from some time on.

    In continuous time that is the same as being observable. In discrete time it is enough that
    every unobservable initial state dies out in finitely many steps.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Ask whether the system is positive, and the state follows with no subtraction. In
        continuous time each state then needs a monomial row of ``C, C A, ..., C A^(n-1)``, but A
        need not be diagonal.
    tol : float, optional
        As in `is_reachable`.

    Returns
    -------
    Verdict
        With the witnesses of `is_observable`. A false witness also never dies out.

    Raises
    ------
    ValueError
        As in `is_reachable`. Also for a `DelayStateSpace` that is not observable, and with
        `positive` for a discrete system that is constructible but not positively observable.

    Examples
    --------
    At order 1 the hidden state is gone after one step. At order 0.5 it comes back:

    >>> bool(fc.is_constructible(fc.DiscreteStateSpace(-np.eye(2), C=[1, 0], order=1)))
    True
    >>> bool(fc.is_constructible(fc.DiscreteStateSpace(-np.eye(2) / 2, C=[1, 0], order=0.5)))
    False
    """
    system = as_system(sys, "is_constructible")
    if positive:
        form = as_positive(system, tol)
        return form if isinstance(form, Verdict) else _positively_constructible(system, form)
    dynamics = dynamics_of(system)
    # Only a delay or a step can take a state to zero in finite time.
    if not (dynamics.discrete or dynamics.A[1:].any()):
        return is_observable(system, tol=tol)
    found = dynamic_model(system, tol)
    hidden = _hidden(found)
    verdict = _observability(system, found.lift, hidden @ found.lift.T)
    if verdict:
        return verdict
    if not dynamics.discrete:
        raise ValueError(
            "is_constructible does not support a system with delays that is not observable, since "
            f"a delay can make a hidden state vanish in finite time. {verdict.reason}"
        )
    opening = f"The outputs show {_share(found.lift, hidden)}"
    column = lasting_column(found.model, hidden.T)
    if column is None:
        reason = f"{opening}, and the rest dies out in finitely many steps."
        return Verdict(True, reason, orthonormal(found.lift))
    x0 = _simplest((found.lift @ hidden[column])[None])
    reason = f"{opening}: starting from {_describe(x0, system)} gives no output and never dies out."
    return Verdict(False, reason, x0)


def _model_unless_tied(system: System, tol: float | None) -> DynamicModel | Tied:
    try:
        return dynamic_model(system, tol)
    except TiedOrders:
        dynamics = dynamics_of(system)
        if dynamics.discrete or (part := dynamic_part(dynamics)) is None:
            raise
        return Tied(dynamics, C=system.C, V=part.V, tol=as_rank_uncertainty(tol))


def _positively_constructible(system: System, form: PositiveForm) -> Verdict:
    if not form.discrete:
        return shown_by_derivatives(form)
    verdict = positively_observable(form)
    if verdict or not (verdict := is_constructible(system)):
        return verdict
    raise ValueError(
        "is_constructible with positive=True does not support a discrete system that is "
        "constructible but not positively observable: no finite criterion covers it"
    )


def _hidden(found: DynamicModel) -> Real:
    """Return rows that span the dynamic states whose free output is zero."""
    return np.asarray(reach(found.model.dual()).span.annihilator().rows[0])


def _observability(system: System, V: Real, hidden: Real) -> Verdict:
    """Return the verdict for the consistent states ``V z``, and the rows of those not shown."""
    opening = f"The outputs show {_share(V, hidden)}"
    if not len(hidden):
        return Verdict(True, f"{opening}.", orthonormal(V))
    x0 = _simplest(hidden)
    return Verdict(False, f"{opening}: starting from {_describe(x0, system)} gives no output.", x0)


def _share(V: Real, missing: Real) -> str:
    n = V.shape[1]
    kind = "dynamic part of the " * (n < len(V))
    if not len(missing):
        return f"every dimension of the {kind}state"
    return f"{n - len(missing)} of {n} dimension{'s' * (n > 1)} of the {kind}state"


def _simplest(rows: Real) -> Real:
    """Return the row that involves the fewest states, as a unit vector."""
    row = rows[np.count_nonzero(rows, axis=1).argmin()]
    row = row / row[np.abs(row).argmax()]
    return np.asarray(row / np.linalg.norm(row) + 0.0)


def _describe(vector: Real, system: System) -> str:
    names = [names_of(system).states[i] for i in np.flatnonzero(vector)]
    if len(names) == 1:
        return names[0]
    if len(names) > _NAMED_STATES:
        return f"a combination of {len(names)} states"
    return f"a combination of {', '.join(names[:-1])} and {names[-1]}"
