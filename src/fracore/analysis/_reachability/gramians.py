"""The reachability and the observability Gramian."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.matrices import as_weight
from fracore._arrays import Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.continuous.dynamics import steep_cause
from fracore._models.continuous.modal_gramian import spectral_factor
from fracore._models.curves import Curve, Fold, square_root
from fracore._models.discrete.dynamics import input_gains
from fracore._models.dynamics import ContinuousTime
from fracore.systems import Subject, as_system, dynamics_of


def _squared(factor: Real) -> Real:
    gramian = factor.T.dot(factor)
    if np.count_nonzero(np.isfinite(gramian)) < gramian.size:
        raise DivergenceError(
            "the Gramian overflows double precision; take a shorter horizon, or rescale the system"
        )
    return np.asarray(gramian + 0.0)


def _integral(dynamics: ContinuousTime, curve: Callable[[bool], Curve], fold: Fold) -> Real:
    """Return the Gramian of a curve. That of a delay system is found at two tolerances."""
    gramian = _squared(curve(False).factor(fold))
    if dynamics.delayed and gramian.any():
        other = _squared(curve(True).factor(fold))
        error = np.abs(gramian - other).max() / np.abs(gramian).max()
        if not error < 1e-2:
            raise AccuracyError(f"the Gramian differs by {error:.0e} between two tolerances")
        if error > dynamics.accuracy:
            warn_accuracy(f"this Gramian may be accurate to only {error:.0e} of its size")
    return gramian


def _one_order(dynamics: ContinuousTime) -> float:
    """Return the order of a system with one order, no E and no delays, and else 0."""
    plain = not dynamics.delayed and dynamics.poles.pencil.standard
    orders: set[float] = set(dynamics.order.tolist())
    return orders.pop() if plain and len(orders) == 1 else 0.0


@without_float_warnings
def reachability(sys: Subject, t_final: float, weight: ArrayLike | None, fold: Fold) -> Real:
    """Return `reachability_gramian`, accumulated by `fold`."""
    system = as_system(sys, "reachability_gramian")
    dynamics = dynamics_of(system)
    Q = as_weight(weight, system.ninputs)
    units = Q if weight is None else np.linalg.inv(np.linalg.cholesky(Q)).T
    if dynamics.discrete:
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        columns = input_gains(dynamics.pulse_states(steps), steps)
        return _squared(fold(columns @ units, np.ones(len(columns))))
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    problem = "the reachability Gramian does not exist"
    if not np.count_nonzero(system.B):
        return np.zeros(system.A.shape)
    order = _one_order(dynamics)
    if order > 0.5001:
        B = system.B if weight is None else system.B @ units
        quick = spectral_factor(system.A, B, order, order, end, fold)
        if quick is not None:
            return _squared(quick)

    def curve(second: bool) -> Curve:
        found = dynamics.impulse_curve(end, problem=problem, second=second)
        if found.not_square_integrable.any():
            raise DivergenceError(
                f"{problem}: {steep_cause(found, system.order)}. Pass bounds= or samples= to "
                "minimum_energy_control for a problem that has a solution."
            )
        return found.mapped(lambda values: values @ units)

    return _integral(dynamics, curve, fold)


@without_float_warnings
def observability(sys: Subject, t_final: float, fold: Fold) -> Real:
    """Return `observability_gramian`, accumulated by `fold`."""
    system = as_system(sys, "observability_gramian")
    dynamics = dynamics_of(system)
    C, starts = system.C, np.eye(system.nstates)[None]
    if dynamics.discrete:
        steps = dynamics.as_horizon(t_final, outputs=system.noutputs)
        outputs = C @ dynamics.transition(np.arange(float(steps)))
        return _squared(fold(outputs.swapaxes(1, 2), np.ones(steps)))
    end = dynamics.as_horizon(t_final, outputs=system.noutputs)
    if not C.any():
        return np.zeros(system.A.shape)
    quick = spectral_factor(system.A.T, C.T, _one_order(dynamics), 1.0, end, fold)
    if quick is not None:
        return _squared(quick)

    def curve(second: bool) -> Curve:
        found = dynamics.free_curve(C, starts, end, caputo=True, second=second)
        outputs = np.flatnonzero(found.not_square_integrable.any(axis=1)).tolist()
        outputs += dynamics.impulsive_outputs(C)
        if outputs:
            raise DivergenceError(
                f"the observability Gramian does not exist: E is singular, and output {outputs[0]} "
                "has infinite energy when an initial state breaks the constraints. Leave that "
                "output out of C; reconstruct_initial_state can still use it."
            )
        return found.mapped(lambda values: values.swapaxes(-1, -2))

    return _integral(dynamics, curve, fold)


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
    return reachability(sys, t_final, weight, square_root)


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
    return observability(sys, t_final, square_root)
