"""The `Model` of a system of any kind, with E divided out or its algebraic states split off."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._errors import UnsupportedError
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.power_rows import Powers
from fracore._numerics.pencils.weierstrass import weierstrass_with_orders
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, clean_product, denoised
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reachable_subspace
from fracore.analysis._uncertainty import as_rank_uncertainty
from fracore.systems import System, dynamics_of


@dataclass(frozen=True, eq=False)
class AlgebraicPart:
    """The part ``N D^order x2 = x2 + B u`` of a singular system, with ``y = C x2 + ...``.

    ``x = lift @ x2 + ...`` and ``x2 = project @ x``. B and C are samples, as in `Model`.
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
    algebraic: AlgebraicPart | None = None

    def unreached(self) -> Real:
        """Return independent rows w with ``w x = 0`` under every input."""
        reached = reachable_subspace(self.model).span
        return np.asarray(reached.annihilator().rows[0] @ self.project)

    def unobserved_x1(self) -> Real:
        """Return independent rows that span the x1 whose free output is zero."""
        observed = reachable_subspace(self.model.dual()).span
        return np.asarray(observed.annihilator().rows[0])

    def unobserved(self) -> Real:
        """Return the same rows as states x."""
        return self.unobserved_x1() @ self.lift.T


class TiedOrders(UnsupportedError):
    """The constraints of a singular E leave free states that have no one order."""


@without_float_warnings
def dynamic_model(system: System, tol: float | None = None) -> DynamicModel:
    """Solve the equations of a system for the derivatives of its dynamic states."""
    arithmetic = StochasticArithmetic(as_rank_uncertainty(tol))
    model = _right_side(system, arithmetic)
    identity = np.eye(system.nstates)
    if not np.array_equal(system.E, identity):
        if dynamics_of(system).singular:
            return _split(system, model)
        weights = balance_pencil(system.E, system.A, 1.0)[1]
        model = _divided(model, arithmetic.sample(system.E), weights)
    return DynamicModel(model, lift=identity, project=identity)


def _right_side(system: System, arithmetic: StochasticArithmetic) -> Model:
    """Return the model that the system would have with E = I, without delays that do nothing."""
    dynamics = dynamics_of(system)
    A, B = dynamics.A, dynamics.B
    used = [k for k, matrix in enumerate(A) if k == 0 or matrix.any()]
    last_input_lag = max(r for r, matrix in enumerate(B) if r == 0 or matrix.any())
    powers = Powers(np.abs(system.order[system.order != 0]))
    return Model(
        A=[arithmetic.sample(A[k]) for k in used],
        lags=[float(dynamics.delays[k]) for k in used],
        B=[arithmetic.sample(matrix) for matrix in B[: last_input_lag + 1]],
        C=arithmetic.sample(system.C),
        order=powers.merge_all(system.order),
        tol=arithmetic.tol,
        discrete=dynamics.discrete,
        memory=dynamics.memory,
        caputo=dynamics.caputo and not dynamics.discrete,
    )


def _divided(model: Model, E: Real, weights: Real) -> Model:
    """Return the model with every A and B multiplied by the inverse of the samples of E."""
    right = np.concatenate(model.A + model.B, axis=2)
    solved = solve_nonsingular(StochasticArithmetic(DEFAULT_TOL), E, right, weights=weights)
    check_range(solved)
    A, B = np.split(denoised(solved), [model.nstates * len(model.A)], axis=2)
    return replace(model, A=np.split(A, len(model.A), axis=2), B=np.split(B, len(model.B), axis=2))


def _split(system: System, model: Model) -> DynamicModel:
    """Separate the dynamic states from the algebraic ones."""
    if len(model.A) > 1 or len(model.B) > 1:
        raise UnsupportedError(
            "reachability and observability are not supported for a singular E together with "
            "delays. Eliminate the algebraic states first."
        )
    form_and_order = weierstrass_with_orders(system.E, system.A, model.order)
    if form_and_order is None:
        raise TiedOrders(
            "this question is not supported when the constraints of a singular E tie together "
            "states of different orders, since the free states then have no one order."
        )
    form, order = form_and_order
    size = len(form.A1)
    sample = StochasticArithmetic(model.tol).sample
    P, Q = sample(form.P), sample(form.Q)
    B = clean_product(P, model.B[0])
    C = clean_product(model.C, Q)
    # P E Q = diag(I, N) and P A Q = diag(A1, I), so these products are the rows of Q^-1.
    to_dynamic = clean_product(P[:, :size], sample(system.E))[0]
    to_algebraic = clean_product(P[:, size:], model.A[0])[0]
    dynamic = replace(
        model, A=[sample(form.A1)], B=[B[:, :size]], C=C[..., :size], order=order[:size]
    )
    algebraic = AlgebraicPart(
        N=form.N,
        B=B[:, size:],
        C=C[..., size:],
        order=order[size:],
        lift=form.Q[:, size:],
        project=to_algebraic,
    )
    return DynamicModel(dynamic, lift=form.Q[:, :size], project=to_dynamic, algebraic=algebraic)
