"""The reachable and the observable subspace of a system of any kind."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._errors import IrregularPencilError, UnsupportedError
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.tableau import Powers
from fracore._numerics.pencils.weierstrass import WeierstrassForm
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, clean_product, denoised
from fracore._numerics.subspaces import Echelon, orthonormal, transposed
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reach
from fracore.analysis._uncertainty import as_rank_uncertainty
from fracore.linalg import weierstrass
from fracore.systems import System, dynamics_of


@dataclass(frozen=True, eq=False)
class Algebraic:
    """The part ``N D^order x2 = x2 + B u`` of a singular system, with ``y = C x2 + ...``.

    ``x = lift @ x2 + ...`` and ``x2 = project @ x``. B and C are stacks.
    """

    N: Real
    B: Real
    C: Real
    order: Real
    lift: Real
    project: Real


@dataclass(frozen=True, eq=False)
class DynamicModel:
    """The model of the dynamic state ``x1 = project @ x``, where ``x = lift @ x1 + ...``."""

    model: Model
    lift: Real
    project: Real
    algebraic: Algebraic | None = None


class TiedOrders(UnsupportedError):
    """The constraints of a singular E leave free states that have no one order."""


@without_float_warnings
def dynamic_model(system: System, tol: float | None = None) -> DynamicModel:
    """Solve the equations of a system for the derivatives of its dynamic states."""
    tol = as_rank_uncertainty(tol)
    dynamics, stack = dynamics_of(system), StochasticArithmetic(tol).sample
    A, B, n = dynamics.A, dynamics.B, system.nstates
    used = [k for k, matrix in enumerate(A) if not k or matrix.any()]
    last = max(r for r, matrix in enumerate(B) if not r or matrix.any())
    model = Model(
        A=[stack(A[k]) for k in used],
        lags=[float(dynamics.delays[k]) for k in used],
        B=[stack(matrix) for matrix in B[: last + 1]],
        C=stack(system.C),
        order=Powers(system.order).merge_all(system.order),
        tol=tol,
        discrete=dynamics.discrete,
        memory=dynamics.memory,
        caputo=dynamics.caputo and not dynamics.discrete,
    )
    E, identity = system.E, np.eye(n)
    if np.array_equal(E, identity):
        return DynamicModel(model, identity, identity)
    if dynamics.singular:
        return _split(system, model)
    solved = solve_nonsingular(
        StochasticArithmetic(DEFAULT_TOL),
        stack(E),
        np.concatenate(model.A + model.B, axis=2),
        weights=balance_pencil(E, system.A, 1.0)[1],
    )
    check_range(solved)
    A, B = np.split(denoised(solved), [n * len(model.A)], axis=2)
    model = replace(model, A=np.split(A, len(model.A), axis=2), B=np.split(B, len(model.B), axis=2))
    return DynamicModel(model, identity, identity)


def _split(system: System, model: Model) -> DynamicModel:
    """Separate the dynamic states from the algebraic ones."""
    if len(model.A) + len(model.B) > 2:
        raise UnsupportedError(
            "reachability and observability are not supported for a singular E together with "
            "delays. Eliminate the algebraic states first."
        )
    form, order = _graded_form(system.E, system.A, model)
    size, stack = len(form.A1), StochasticArithmetic(model.tol).sample
    P, Q = stack(form.P), stack(form.Q)
    B, C = clean_product(P, model.B[0]), clean_product(model.C, Q)
    first = clean_product(P[:, :size], stack(system.E))
    second = clean_product(P[:, size:], model.A[0])
    inner = replace(model, A=[stack(form.A1)], B=[B[:, :size]], C=C[..., :size], order=order[:size])
    rest = Algebraic(form.N, B[:, size:], C[..., size:], order[size:], form.Q[:, size:], second[0])
    return DynamicModel(inner, form.Q[:, :size], first[0], rest)


def _graded_form(E: Real, A: Real, model: Model) -> tuple[WeierstrassForm, Real]:
    """Return the Weierstrass form and the order of each new state, if each has but one."""
    refusal = TiedOrders(
        "this question is not supported when the constraints of a singular E tie together states "
        "of different orders, since the free states then have no one order."
    )
    try:
        form = weierstrass(E, A)
    except IrregularPencilError:
        raise refusal from None
    shares = np.array(
        [
            (np.abs((E * group) @ form.Q) > 1e-10 * (np.abs(E * group) @ np.abs(form.Q))).any(0)
            for group in model.groups
        ]
    )
    if (shares.sum(axis=0) > 1).any():
        raise refusal
    return form, np.unique(model.order)[shares.argmax(axis=0)]


def _reached_algebraic(part: Algebraic, model: Model) -> Real:
    """Return a basis of the coefficients of ``Σ_k (N diag(s^order))^k B``, as columns."""
    span = Echelon.empty(transposed(part.B))
    terms = {(0, 0.0): transposed(part.B)}
    N, waiting = transposed(StochasticArithmetic(model.tol).sample(part.N)), [(0, 0.0)]
    while waiting:
        # A term is complete once all the lower powers have added to it.
        waiting.sort(key=lambda key: -key[1])
        count, power = waiting.pop()
        block = terms.pop((count, power))
        span.extend(block)
        for order in np.unique(part.order).tolist():
            image = span.arithmetic.product(block * (part.order == order), N)
            # A difference carries a shift as well, so only equally many of them can coincide.
            key = (count + model.discrete, round(power + order, 11))
            if image[0].any():
                waiting += [key] * (key not in terms)
                terms[key] = terms.get(key, 0) + image
    return np.asarray(denoised(span.rows)[0].T)


def reachable_basis(system: System, tol: float | None = None) -> Real:
    """Return orthonormal columns that span all the states that inputs reach from rest.

    With delays, that is at some time. With a singular E, the algebraic states count too.
    """
    found = dynamic_model(system, tol)
    columns = found.lift @ reach(found.model).span.rows[0].T
    if found.algebraic is not None:
        rest = found.algebraic.lift @ _reached_algebraic(found.algebraic, found.model)
        columns = np.hstack([columns, rest])
    return orthonormal(columns)
