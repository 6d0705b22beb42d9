"""Pointwise completeness, and the directions in which it fails."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.tolerances import as_tolerance
from fracore._arguments.vectors import as_state
from fracore._arrays import Real
from fracore._errors import AccuracyError, DivergenceError
from fracore._numerics.sparsity import descendants
from fracore._numerics.subspaces import orthonormal
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._completeness import degeneracy, delay_degeneracy, discrete_degeneracy
from fracore.analysis._completeness.final_states import FreeMotion, by_nonnegative_starts
from fracore.analysis._dynamic_part import dynamic_part
from fracore.systems import Subject, System, as_system, dynamics_of, without_idle_delays

_TOL = 1e-10


def degenerate_directions(
    sys: Subject, t_final: float | None = None, *, tol: float | None = None
) -> Real:
    """Return the directions v with ``v' x(t_final) = 0`` for all initial conditions and no input.

    A singular E gives such directions at every time: its algebraic equations. Others come at single
    times, where a Mittag-Leffler function is zero, at some steps of a discrete system, or from some
    time on with delays. Initial conditions are consistent ones, and include derivatives for orders
    above 1 and past states.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    t_final : float or int, optional
        The time; in discrete time, a number of steps. None means at every time.
    tol : float, optional
        The relative uncertainty of the data. A direction counts if changes of that size could make
        it degenerate. The default is 1e-10, and in discrete time 32 eps = 7e-15.

    Returns
    -------
    (n, k) ndarray
        Orthonormal columns; k is 0 if there is no such direction.

    Raises
    ------
    AccuracyError
        If a lost direction cannot be told from a mode that has died out. That needs several orders,
        delays or a discrete memory.
    ValueError
        If an algebraic equation ties together derivatives of different orders, or delayed states.

    Examples
    --------
    >>> pair = fc.StateSpace([[-1, 0], [1, -1]], order=0.8, E=[[1, 3], [0, 0]])
    >>> fc.degenerate_directions(pair).round(4)
    array([[ 0.7071],
           [-0.7071]])
    """
    system = as_system(sys, "degenerate_directions")
    horizon = 0.0 if t_final is None else dynamics_of(system).as_time(t_final)
    return orthonormal(np.hstack(_directions(_motion(system, horizon), tol)))


def is_pointwise_complete(
    sys: Subject,
    t_final: float,
    x_final: ArrayLike | None = None,
    *,
    positive: bool = False,
    tol: float | None = None,
) -> Verdict:
    """Tell whether initial conditions alone can give ``x(t_final) = x_final``.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    t_final : float or int
        The time; in discrete time, a number of steps.
    x_final : (n,) array_like, optional
        The default asks about every state, so it is false for a singular E.
    positive : bool
        Allow only nonnegative initial conditions, and ask only about nonnegative final states.
        The state equation must be positive.
    tol : float, optional
        As in `degenerate_directions`.

    Returns
    -------
    Verdict
        If false, the witness is a degenerate direction, to which `x_final` is not orthogonal. If
        only the signs stand in the way, it is a nonnegative state that is out of reach. If true, it
        is an x0 that leads to `x_final`, or without one the matrix from x0 to the final state.
        That is None with delays, and where double precision cannot hold it.

    Raises
    ------
    AccuracyError, ValueError
        As in `degenerate_directions`.

    Examples
    --------
    >>> cell = fc.StateSpace([[-3, 2], [2, -3]], order=0.7)
    >>> bool(fc.is_pointwise_complete(cell, 1.0))
    True
    >>> fc.is_pointwise_complete(cell, 1.0, positive=True).witness
    array([1., 0.])
    """
    system = as_system(sys, "is_pointwise_complete")
    motion = _motion(system, dynamics_of(system).as_time(t_final))
    target = None
    if x_final is not None:
        target = as_state(x_final, "x_final", system.nstates, broadcast=False)
    if positive:
        motion.need_positive(target)
    if target is not None and not target.any():
        return Verdict(True, "A system that starts at rest stays there.", target)
    # The signs of a regular positive system decide by themselves.
    if positive and len(motion.part.A) == system.nstates:
        return by_nonnegative_starts(motion, target)
    constraints, lost = _directions(motion, tol)
    for directions, cause in ((constraints, "at every time"), (lost, f"at {motion.when}")):
        for v in directions.T:
            if target is None or not _is_orthogonal(v, target, motion, tol, directions is lost):
                if target is not None:
                    ending = ", and x_final is not."
                else:
                    ending = "." if lost.size else ", though every consistent state can be reached."
                return explained(
                    False,
                    f"The system is degenerate {cause}: free states are orthogonal to ",
                    Mention(),
                    ending,
                    witness=orthonormal(v[:, None])[:, 0],
                )
    if positive:
        return by_nonnegative_starts(motion, target)
    what = "Every state" if target is None else "x_final"
    return Verdict(True, f"{what} can be reached at {motion.when}.", _witness(motion, target))


def _is_orthogonal(
    v: Real, target: Real, motion: FreeMotion, tol: float | None, rounded: bool
) -> bool:
    """Tell whether ``v' target`` cancels. A `rounded` v is only as exact as its largest entry."""
    terms = np.abs(v) @ np.abs(target)
    if rounded:
        # Only coupled states have units that can be compared.
        links = (motion.system.E != 0) | motion.dynamics.A.any(axis=0)
        coupled = descendants(links | links.T) @ (v != 0)
        terms += (
            1e-3 * np.abs(v * motion.units).max() * np.abs(target / motion.units)[coupled].max()
        )
    return bool(abs(v @ target) <= max(tol or 0.0, _TOL) * terms)


def _witness(motion: FreeMotion, target: Real | None) -> Any:
    try:
        return motion.columns() if target is None else motion.start_for(target)
    except (AccuracyError, DivergenceError):
        return None


def _motion(system: System, horizon: float) -> FreeMotion:
    system = without_idle_delays(system)
    dynamics = dynamics_of(system)
    part, recursion = dynamic_part(dynamics), None
    if part is not None and dynamics.discrete:
        recursion = discrete_degeneracy.recursion(dynamics, part)
        part = part if recursion else None
    if part is None:
        raise ValueError(
            "pointwise completeness is not supported for this singular E: its algebraic equations "
            "tie together derivatives of different orders, or delayed states"
        )
    return FreeMotion(system, part, recursion, horizon)


def _directions(motion: FreeMotion, tol: float | None) -> tuple[Real, Real]:
    """Return the directions that are degenerate at every time, and those that are only then."""
    dynamics, part, time = motion.dynamics, motion.part, motion.time
    tolerance = as_tolerance(tol, default=_TOL)
    if dynamics.discrete:
        assert motion.recursion is not None
        lost = discrete_degeneracy.lost_directions(motion.recursion, int(time), tol)
    elif not time:
        lost = np.zeros((len(part.A), 0))
    elif motion.delayed:
        lost = delay_degeneracy.lost_directions(dynamics, time, tolerance)
    else:
        lost = degeneracy.lost_directions(dynamics, part, time=time, tol=tolerance)
    return part.constraints(), np.eye(dynamics.nstates)[:, part.kept] @ lost
