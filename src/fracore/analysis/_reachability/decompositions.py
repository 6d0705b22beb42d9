"""Kalman's decomposition into the part that inputs reach, or outputs show, and the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Mask, Real, frozen, without_float_warnings
from fracore._errors import InfeasibleError
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, transposed
from fracore.analysis._reachability.dynamic_model import AlgebraicPart, dynamic_model
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.monomials import positively_observable, positively_reachable
from fracore.analysis._reachability.positive_form import PositiveForm, require_positive
from fracore.analysis._reachability.span import reachable_subspace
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
    system = as_system(sys, "reachable_decomposition")
    return _decompose(system, positive=positive, tol=tol, dual=False)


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
    system = as_system(sys, "observable_decomposition")
    return _decompose(system, positive=positive, tol=tol, dual=True)


class _Equations(NamedTuple):
    """The matrices of a system. A and B hold one matrix for each delay of its `Model`."""

    E: Real
    A: Real
    B: Real
    C: Real
    order: Real


def _decompose(system: System, *, positive: bool, tol: float | None, dual: bool) -> Decomposition:
    """Return the reachable decomposition, or with `dual` the observable one."""
    if positive:
        kept = _positive_part(require_positive(system, tol), dual=dual)
        if dynamics_of(system).has_diagonal_E:
            P = np.eye(len(kept))[np.argsort(~kept, kind="stable")]
            return Decomposition(system.transform(P), frozen(P), int(kept.sum()))
        dynamic = dynamic_model(system)
        span, splits = dynamic.model.axes(kept), True
    else:
        dynamic = dynamic_model(system, tol)
        span, splits = reachable_subspace(dynamic.model.dual() if dual else dynamic.model)
    model, algebraic = dynamic.model, dynamic.algebraic

    T, T_inverse = _adapted_coordinates(model, span, dual=dual)
    P = T[0] @ dynamic.project
    if algebraic is not None:
        P = np.vstack([P[: span.size], algebraic.project, P[span.size :]])
    size = span.size + system.nstates - model.nstates
    if not splits:
        return Decomposition(None, frozen(P), size)
    equations = _block_triangular(model, span, T=T, T_inverse=T_inverse, dual=dual)
    if algebraic is not None:
        equations = _with_algebraic_part(equations, algebraic, position=span.size)
    return Decomposition(_new_system(system, equations, P=P, lags=model.lags), frozen(P), size)


def _positive_part(form: PositiveForm, *, dual: bool) -> Mask:
    """Mark the only states that can make up the first part."""
    if dual:
        kept = form.dual().driven()
        verdict = positively_observable(form.only(kept))
        which, quality = "affect the outputs", "observable"
    else:
        kept = form.driven()
        verdict = positively_reachable(form.only(kept))
        which, quality = "the inputs excite", "reachable"
    if not verdict:
        raise InfeasibleError(
            f"no positive decomposition exists: the {kept.sum()} states that {which} are not "
            f"positively {quality} by themselves. Among them: {verdict.reason} "
            "Without positive=True there is an ordinary one."
        )
    return kept


def _adapted_coordinates(model: Model, span: Echelon, *, dual: bool) -> tuple[Real, Real]:
    """Return the samples of the T that puts the first part first, and of its inverse."""
    axes = model.whole_space().rows
    # Axes complete the basis of the span. Each of these is the inverse transpose of the other.
    basis = np.concatenate([span.rows, axes[:, span.free]], axis=1)
    dual_basis = np.concatenate([axes[:, span.pivots], span.annihilator().rows], axis=1)
    return (basis, transposed(dual_basis)) if dual else (dual_basis, transposed(basis))


@without_float_warnings
def _block_triangular(
    model: Model, span: Echelon, *, T: Real, T_inverse: Real, dual: bool
) -> _Equations:
    """Return the equations for the state T x, with exact zeros in the blocks that vanish."""
    A = np.array([clean_product(T, clean_product(matrix, T_inverse))[0] for matrix in model.A])
    B = np.array([clean_product(T, matrix)[0] for matrix in model.B])
    C = clean_product(model.C, T_inverse)[0]
    size = span.size
    if dual:
        A[:, :size, size:] = C[:, size:] = 0
    else:
        A[:, size:, :size] = B[:, size:] = 0
    check_range(A, B, C)
    order = model.order[np.concatenate([span.pivots, span.free])]
    return _Equations(E=np.eye(model.nstates), A=A, B=B, C=C, order=order)


def _with_algebraic_part(dynamic: _Equations, part: AlgebraicPart, *, position: int) -> _Equations:
    """Insert the algebraic states after the first `position` dynamic ones. There are no delays."""
    ndynamic, nalgebraic = len(dynamic.E), len(part.N)
    permutation = np.r_[:position, ndynamic : ndynamic + nalgebraic, position:ndynamic]
    return _Equations(
        E=block_diag(dynamic.E, part.N)[permutation][:, permutation],
        A=block_diag(dynamic.A[0], np.eye(nalgebraic))[permutation][None, :, permutation],
        B=np.vstack([dynamic.B[0], part.B[0]])[None, permutation],
        C=np.hstack([dynamic.C, part.C[0]])[:, permutation],
        order=np.append(dynamic.order, part.order)[permutation],
    )


@without_float_warnings
def _new_system(system: System, equations: _Equations, *, P: Real, lags: list[float]) -> System:
    """Return a system like the given one, with all its delays, for the state P x."""
    # The sum for each delay takes the place of the first matrix that was given for it.
    delays = [term.delay for term in terms_of(system)]
    A = np.zeros((len(delays), *system.A.shape))
    A[[delays.index(lag) for lag in lags]] = equations.A
    B = np.zeros_like(dynamics_of(system).B)
    B[: len(equations.B)] = equations.B
    return in_coordinates(system, P, E=equations.E, A=A, B=B, C=equations.C, order=equations.order)
