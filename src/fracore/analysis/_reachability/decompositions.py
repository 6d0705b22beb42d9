"""The split of a system into the part that inputs reach, or outputs show, and the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Mask, Real, frozen, without_float_warnings
from fracore._errors import InfeasibleError
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, transposed
from fracore.analysis._reachability.monomials import (
    PositiveForm,
    positively_observable,
    positively_reachable,
    require_positive,
)
from fracore.analysis._reachability.span import reach
from fracore.analysis._reachability.subspaces import DynamicModel, dynamic_model
from fracore.systems import Subject, System, as_system, dynamics_of, in_coordinates, terms_of


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A system in coordinates that put its reachable, or its observable, part first.

    Attributes
    ----------
    system : system or None
        The same system with the state ``transform @ x``. None if that would mix states of
        different orders, or if delays keep the equations from splitting.
    transform : (n, n) ndarray
    size : int
        The number of states in the first part.
    """

    system: System | None
    transform: Real
    size: int


def reachable_decomposition(
    sys: Subject, *, positive: bool = False, tol: float | None = None
) -> Decomposition:
    """Split off the states that no input reaches.

    With the new state ``P x``, and a first part that is reachable::

        P A P^-1 = [[A1, A12], [0, A2]],        P B = [[B1], [0]].

    The zeros are exact, and the matrices of delays have them too. The first states are a selection
    of the old ones, and the others stay zero from rest. E is divided out; if it is singular, the
    algebraic states end the first part, with their block of the Weierstrass form.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Only reorder the states of a positive system, so that the first part is positively
        reachable.
    tol : float, optional
        As in `is_reachable`.

    Returns
    -------
    Decomposition
        With the new `system`, the (n, n) `transform` P and the `size` of the first part. `system`
        is None if P mixes states of different orders, or if delays prevent the zeros above.

    Raises
    ------
    InfeasibleError
        With `positive`, if the states that the inputs excite are not positively reachable.
    ValueError
        With `positive`, if the system is not positive. If the constraints of a singular E tie
        together states of different orders. Also as in `is_reachable`.

    Examples
    --------
    >>> parts = fc.reachable_decomposition(fc.StateSpace([[-3, 1], [1, -3]], [1, 1], order=0.7))
    >>> parts.size, parts.transform.tolist(), parts.system.A.tolist()
    (1, [[1.0, 0.0], [-1.0, 1.0]], [[-2.0, 1.0], [0.0, -4.0]])
    """
    return _decompose(as_system(sys, "reachable_decomposition"), positive, tol, dual=False)


def observable_decomposition(
    sys: Subject, *, positive: bool = False, tol: float | None = None
) -> Decomposition:
    """Split off the states that no output shows.

    With the new state ``P x``, and a first part that is observable::

        P A P^-1 = [[A1, 0], [A21, A2]],        C P^-1 = [C1, 0].

    The last states are a selection of the old ones. Delays and E are treated as in
    `reachable_decomposition`.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Only reorder the states of a positive system, so that the first part is positively
        observable.
    tol : float, optional
        As in `is_reachable`.

    Returns
    -------
    Decomposition
        With `system`, `transform` and `size`, as in `reachable_decomposition`.

    Raises
    ------
    InfeasibleError
        With `positive`, if the states that affect the outputs are not positively observable.
    ValueError
        With `positive`, if the system is not positive. If the constraints of a singular E tie
        together states of different orders. Also as in `is_reachable`.

    Examples
    --------
    >>> system = fc.StateSpace(np.diag([-1, -2, -3]), C=[0, 0, 5], order=0.7)
    >>> parts = fc.observable_decomposition(system, positive=True)
    >>> parts.size, parts.system.A.diagonal().tolist(), parts.system.C.tolist()
    (1, [-3.0, -1.0, -2.0], [[5.0, 0.0, 0.0]])
    """
    return _decompose(as_system(sys, "observable_decomposition"), positive, tol, dual=True)


def _positive_part(form: PositiveForm, dual: bool) -> Mask:
    """Mark the only states that can make up the first part."""
    kept = (form.dual() if dual else form).driven()
    verdict = (positively_observable if dual else positively_reachable)(form.only(kept))
    if not verdict:
        which = "affect the outputs" if dual else "the inputs excite"
        raise InfeasibleError(
            f"no positive decomposition exists: the {kept.sum()} states that {which} are not "
            f"positively {'observable' if dual else 'reachable'} by themselves. Among them: "
            f"{verdict.reason} Without positive=True there is an ordinary one."
        )
    return kept


def _decompose(system: System, positive: bool, tol: float | None, dual: bool) -> Decomposition:
    if positive:
        kept = _positive_part(require_positive(system, tol), dual)
        if dynamics_of(system).has_diagonal_E:
            P = np.eye(len(kept))[np.argsort(~kept, kind="stable")]
            return Decomposition(system.transform(P), frozen(P), int(kept.sum()))
        found = dynamic_model(system)
        span, splits = Echelon.axes(len(found.model.C), kept), True
    else:
        found = dynamic_model(system, tol)
        span, splits = reach(found.model.dual() if dual else found.model)

    axes = Echelon.axes(len(span.rows), np.ones(found.model.n, dtype=bool)).rows
    basis = np.concatenate([span.rows, axes[:, span.free]], axis=1)
    cobasis = np.concatenate([axes[:, span.pivots], span.annihilator().rows], axis=1)
    forward, backward = (basis, cobasis) if dual else (cobasis, basis)
    P, size, n = forward[0] @ found.project, span.size, found.model.n
    if found.algebraic is not None:
        P = np.vstack([P[:size], found.algebraic.project, P[size:]])
    new = _rewrite(system, found, span, forward, transposed(backward), P, dual) if splits else None
    return Decomposition(new, frozen(P), size + system.nstates - n)


@without_float_warnings
def _rewrite(
    system: System, found: DynamicModel, span: Echelon, T: Real, inverse: Real, P: Real, dual: bool
) -> System:
    """Return the system in which the stack T has changed the dynamic state."""
    model, size = found.model, span.size
    terms = np.array([clean_product(T, clean_product(A, inverse))[0] for A in model.A])
    inputs = np.array([clean_product(T, B)[0] for B in model.B])
    C = clean_product(model.C, inverse)[0]
    if dual:
        terms[:, :size, size:] = C[:, size:] = 0
    else:
        terms[:, size:, :size] = inputs[:, size:] = 0
    check_range(terms, inputs, C)
    E, order = np.eye(model.n), model.order[np.concatenate([span.pivots, span.free])]
    if (rest := found.algebraic) is not None:
        n = system.nstates
        place = np.r_[:size, model.n : n, size : model.n]
        E = block_diag(E, rest.N)[place][:, place]
        terms = block_diag(terms[0], np.eye(n - model.n))[place][None, :, place]
        inputs = np.vstack([inputs[0], rest.B[0]])[None, place]
        C, order = np.hstack([C, rest.C[0]])[:, place], np.append(order, rest.order)[place]

    # The sum for each delay takes the place of the first matrix that was given for it.
    delays = [term.delay for term in terms_of(system)]
    A = np.zeros((len(delays), *system.A.shape))
    A[[delays.index(lag) for lag in model.lags]] = terms
    B = np.zeros_like(dynamics_of(system).B)
    B[: len(inputs)] = inputs
    return in_coordinates(system, P, E=E, A=A, B=B, C=C, order=order)
