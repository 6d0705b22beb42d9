"""The reachability and the observability Gramian.

Each is accumulated as a triangular factor, so that it comes out symmetric and semidefinite.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.matrices import as_weight
from fracore._arrays import Real, identity, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.continuous.dynamics import cause_of_infinite_energy
from fracore._models.continuous.modal_gramian import spectral_factor
from fracore._models.curves import Curve, square_root
from fracore._models.discrete.dynamics import input_gains
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.accuracy import Accuracy
from fracore.systems import Subject, as_system, dynamics_of

# The integral diverges at order 1/2. Orders up to this one are left to the general method, which
# finds the state that is to blame.
_NEARLY_DIVERGENT_ORDER = 0.5001
# A Gramian with this relative error is refused.
_USELESS_ERROR = 1e-2


@without_float_warnings
def reachability_gramian(sys: Subject, t_final: float, *, weight: ArrayLike | None = None) -> Real:
    """Return ``W = ∫ Φ(t) B Q^-1 B' Φ(t)' dt`` from 0 to `t_final`.

    Its range holds the states that can be reached from rest at `t_final`, and ``x' W^-1 x`` is the
    least ``∫ u' Q u`` that reaches x. For a discrete system it is the sum of ``G Q^-1 G'`` over the
    gains G from each input sample to ``x[t_final]``; with no E or input delays, those are
    ``Φ_k B`` for k < `t_final`.

    Parameters
    ----------
    sys : StateSpace, DiscreteStateSpace or DelayStateSpace
        Or a circuit or a transfer function, which stands for its `state_space()`.
    t_final : float or int
        The horizon; for a discrete system, the number of steps.
    weight : float, (m,) or (m, m) array_like, optional
        Q, or its diagonal. It is symmetric and positive definite. The default is the identity.

    Returns
    -------
    (n, n) ndarray
        Within 1e-10 of its largest entry, or 1e-6 with continuous delays.

    Raises
    ------
    DivergenceError
        If an input drives a state of order 1/2 or less, if a singular E makes a state of a
        continuous system follow an input at once, or if W overflows.

    Examples
    --------
    >>> fc.reachability_gramian(fc.StateSpace(-1, 1, order=1), 50.0).round(12)
    array([[0.5]])
    >>> fc.reachability_gramian(fc.DiscreteStateSpace(0, 1, order=0.5), 2, weight=0.25).round(12)
    array([[5.]])
    """
    system = as_system(sys, "reachability_gramian")
    dynamics = dynamics_of(system)
    input_scaling = _input_scaling(weight, system.ninputs)
    if dynamics.discrete:
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        gains = input_gains(dynamics.pulse_states(steps), steps)
        return _from_factor(square_root(gains @ input_scaling, np.ones(len(gains))))
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    if not np.count_nonzero(system.B):
        return np.zeros(system.A.shape)
    order = _common_order(dynamics)
    if order is not None and order > _NEARLY_DIVERGENT_ORDER:
        B = system.B if weight is None else system.B @ input_scaling
        factor = spectral_factor(system.A, B, order=order, beta=order, end=end)
        if factor is not None:
            return _from_factor(factor)

    def weighted_impulse_response(*, second: bool) -> Curve:
        problem = "the reachability Gramian does not exist"
        curve = dynamics.impulse_curve(end, problem=problem, second=second)
        if curve.not_square_integrable.any():
            cause = cause_of_infinite_energy(curve, system.order)
            raise DivergenceError(
                f"{problem}: {cause}. Pass bounds= or samples= to "
                "minimum_energy_control for a problem that has a solution."
            )
        return curve.mapped(lambda values: values @ input_scaling)

    return _by_quadrature(dynamics, weighted_impulse_response)


@without_float_warnings
def observability_gramian(sys: Subject, t_final: float) -> Real:
    """Return ``V = ∫ Φ0(t)' C' C Φ0(t) dt`` from 0 to `t_final`.

    Then ``x0' V x0`` is the energy of the free output from x0. Φ0 is that of `transition`, so x0
    is a Caputo initial state whatever `derivative` is, with higher derivatives and any history
    zero. For a discrete system, V is the sum of ``Φ_k' C' C Φ_k`` for k < `t_final`.

    Parameters
    ----------
    sys, t_final
        As in `reachability_gramian`.

    Returns
    -------
    (n, n) ndarray
        Within 1e-10 of its largest entry, or 1e-6 with continuous delays.

    Raises
    ------
    DivergenceError
        If a singular E gives an output infinite energy, or if V overflows. Low orders do not.

    Examples
    --------
    >>> fc.observability_gramian(fc.StateSpace(-1, order=2), np.pi).round(6)
    array([[1.570796]])
    """
    system = as_system(sys, "observability_gramian")
    dynamics = dynamics_of(system)
    C = system.C
    if dynamics.discrete:
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        outputs = C @ dynamics.transition(np.arange(float(steps)))
        return _from_factor(square_root(outputs.swapaxes(1, 2), np.ones(steps)))
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    if not np.count_nonzero(C):
        return np.zeros(system.A.shape)
    order = _common_order(dynamics)
    if order is not None:
        factor = spectral_factor(system.A.T, C.T, order=order, beta=1.0, end=end)
        if factor is not None:
            return _from_factor(factor)

    def transposed_free_response(*, second: bool) -> Curve:
        starts = np.eye(system.nstates)[None]
        curve = dynamics.free_curve(C, starts, end, caputo=True, second=second)
        unbounded = np.flatnonzero(curve.not_square_integrable.any(axis=1)).tolist()
        unbounded += dynamics.impulsive_outputs(C)
        if unbounded:
            raise DivergenceError(
                "the observability Gramian does not exist: E is singular, and output "
                f"{unbounded[0]} has infinite energy when an initial state breaks the constraints. "
                "Leave that output out of C; reconstruct_initial_state can still use it."
            )
        return curve.mapped(lambda values: values.swapaxes(-1, -2))

    return _by_quadrature(dynamics, transposed_free_response)


def _input_scaling(weight: ArrayLike | None, inputs: int) -> Real:
    """Return a factor L with ``L L' = Q^-1``."""
    if weight is None:
        return identity(inputs)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(as_weight(weight, inputs))).T, float)


def _common_order(dynamics: ContinuousTime) -> float | None:
    """Return the order of a system that has one order, no E and no delays."""
    if dynamics.delayed or not dynamics.poles.pencil.standard:
        return None
    orders: set[float] = set(dynamics.order.tolist())
    return orders.pop() if len(orders) == 1 else None


def _from_factor(factor: Real) -> Real:
    gramian = factor.T.dot(factor)
    if np.count_nonzero(np.isfinite(gramian)) < gramian.size:
        raise DivergenceError(
            "the Gramian overflows double precision; take a shorter horizon, or rescale the system"
        )
    # Adding 0.0 turns -0.0 into 0.0.
    return np.asarray(gramian + 0.0)


def _by_quadrature(dynamics: ContinuousTime, response: Callable[..., Curve]) -> Real:
    """Return the Gramian of a response. That of a delay system is found at two tolerances."""
    gramian = _from_factor(response(second=False).factor())
    if dynamics.delayed and gramian.any():
        second = _from_factor(response(second=True).factor())
        error = np.abs(gramian - second).max() / np.abs(gramian).max()
        Accuracy(dynamics.accuracy, useless=_USELESS_ERROR).require(
            error,
            warning=f"this Gramian may be accurate to only {error:.0e} of its size",
            refusal=f"the Gramian differs by {error:.0e} between two tolerances",
        )
    return gramian
