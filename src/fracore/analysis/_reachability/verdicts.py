"""Reachability, observability and constructibility."""

import numpy as np

from fracore._arrays import Real
from fracore._numerics.subspaces import orthonormal
from fracore._verdict import Verdict
from fracore.analysis._dynamic_part import dynamic_part
from fracore.analysis._labels import Labels
from fracore.analysis._reachability.deadbeat import lasting_column
from fracore.analysis._reachability.dynamic_model import DynamicModel, TiedOrders, dynamic_model
from fracore.analysis._reachability.monomials import (
    positively_observable,
    positively_reachable,
    shown_by_derivatives,
)
from fracore.analysis._reachability.positive_form import PositiveForm, as_positive
from fracore.analysis._reachability.tied_orders import TiedModel
from fracore.analysis._uncertainty import as_rank_uncertainty
from fracore.systems import Subject, System, as_system, dynamics_of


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
    model = _any_model(system, tol)
    unreached = model.unreached()
    opening = f"The inputs reach {_describe_dimensions(model.lift, unreached)}"
    if not len(unreached):
        return Verdict(True, f"{opening}.", orthonormal(model.lift))
    w = _sparsest(unreached)
    return Verdict(False, f"{opening}: {_describe_states(w, system)} stays zero.", w)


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
    model = _any_model(system, tol)
    return _observability(system, model.lift, model.unobserved())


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
    dynamic = dynamic_model(system, tol)
    hidden = dynamic.unobserved_x1()
    observable = _observability(system, dynamic.lift, hidden @ dynamic.lift.T)
    if observable:
        return observable
    if not dynamics.discrete:
        raise ValueError(
            "is_constructible does not support a system with delays that is not observable, since "
            f"a delay can make a hidden state vanish in finite time. {observable.reason}"
        )
    opening = f"The outputs show {_describe_dimensions(dynamic.lift, hidden)}"
    lasting = lasting_column(dynamic.model, hidden.T)
    if lasting is None:
        reason = f"{opening}, and the rest dies out in finitely many steps."
        return Verdict(True, reason, orthonormal(dynamic.lift))
    x0 = _unit_vector(dynamic.lift @ hidden[lasting])
    states = _describe_states(x0, system)
    reason = f"{opening}: starting from {states} gives no output and never dies out."
    return Verdict(False, reason, x0)


def _any_model(system: System, tol: float | None) -> DynamicModel | TiedModel:
    """Return the model of the dynamic states, or its substitute if those have no one order."""
    try:
        return dynamic_model(system, tol)
    except TiedOrders:
        dynamics = dynamics_of(system)
        if dynamics.discrete:
            raise
        part = dynamic_part(dynamics)
        if part is None:
            raise
        return TiedModel(dynamics, C=system.C, lift=part.V, tol=as_rank_uncertainty(tol))


def _positively_constructible(system: System, form: PositiveForm) -> Verdict:
    if not form.discrete:
        return shown_by_derivatives(form)
    # The first condition is sufficient, and the second necessary.
    observable = positively_observable(form)
    if observable:
        return observable
    constructible = is_constructible(system)
    if not constructible:
        return constructible
    raise ValueError(
        "is_constructible with positive=True does not support a discrete system that is "
        "constructible but not positively observable: no finite criterion covers it"
    )


def _observability(system: System, lift: Real, hidden: Real) -> Verdict:
    """Return the verdict for the consistent states ``lift @ z``, and the unobserved rows."""
    opening = f"The outputs show {_describe_dimensions(lift, hidden)}"
    if not len(hidden):
        return Verdict(True, f"{opening}.", orthonormal(lift))
    x0 = _sparsest(hidden)
    reason = f"{opening}: starting from {_describe_states(x0, system)} gives no output."
    return Verdict(False, reason, x0)


def _sparsest(rows: Real) -> Real:
    """Return the row that involves the fewest states, as a unit vector."""
    return _unit_vector(rows[np.count_nonzero(rows, axis=1).argmin()])


def _unit_vector(vector: Real) -> Real:
    """Scale a vector to length 1, with its largest entry positive and no negative zero."""
    vector = vector / vector[np.abs(vector).argmax()]
    return np.asarray(vector / np.linalg.norm(vector) + 0.0)


def _describe_dimensions(lift: Real, missing: Real) -> str:
    """Say how many dimensions of the span of `lift` remain, when each row takes away one."""
    nstates, total = lift.shape
    space = "dynamic part of the state" if total < nstates else "state"
    if not len(missing):
        return f"every dimension of the {space}"
    dimensions = "dimensions" if total > 1 else "dimension"
    return f"{total - len(missing)} of {total} {dimensions} of the {space}"


def _describe_states(vector: Real, system: System) -> str:
    states = np.flatnonzero(vector)
    names = Labels(system).states(states)
    return names if len(states) == 1 else f"a combination of {names}"
