"""Pointwise completeness, and the directions in which it fails."""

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
from fracore.analysis._completeness.free_motion import FreeMotion
from fracore.analysis._completeness.nonnegative_starts import by_nonnegative_starts, check_positive
from fracore.analysis._labels import Labels
from fracore.systems import Subject, as_system, dynamics_of

# The default uncertainty of the data in continuous time, and the least one of a target.
_DEFAULT_TOL = 1e-10
# Each entry of a computed direction is as uncertain as if it were this share of the largest.
_LEAST_ENTRY_SHARE = 1e-3
# A reason names the states that have this share of a degenerate direction, in balanced units.
_NAMED_SHARE = 1e-6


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
    time = 0.0 if t_final is None else dynamics_of(system).as_time(t_final)
    motion = FreeMotion.of(system, time)
    lost = _lost_directions(motion, tol)
    return orthonormal(np.hstack([motion.part.constraints(), lost]))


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
    motion = FreeMotion.of(system, dynamics_of(system).as_time(t_final))
    target = None
    if x_final is not None:
        target = as_state(x_final, "x_final", system.nstates, broadcast=False)
    if positive:
        check_positive(motion, target)
    if target is not None and not target.any():
        return Verdict(True, "A system that starts at rest stays there.", target)
    # The signs of a regular positive system decide by themselves.
    is_regular = len(motion.part.A) == system.nstates
    if positive and is_regular:
        return by_nonnegative_starts(motion, target)
    failure = _degeneracy(motion, target, tol)
    if failure is not None:
        return failure
    if positive:
        return by_nonnegative_starts(motion, target)
    what = "Every state" if target is None else "x_final"
    return Verdict(True, f"{what} can be reached at {motion.when}.", _witness(motion, target))


def _lost_directions(motion: FreeMotion, tol: float | None) -> Real:
    """Return the directions that are degenerate at the final time, other than the constraints."""
    dynamics, part, time = motion.dynamics, motion.part, motion.time
    tolerance = as_tolerance(tol, default=_DEFAULT_TOL)
    if dynamics.discrete:
        assert motion.recursion is not None
        lost = discrete_degeneracy.lost_directions(motion.recursion, int(time), tol)
    elif not time:
        lost = np.zeros((len(part.A), 0))
    elif motion.delayed:
        lost = delay_degeneracy.lost_directions(dynamics, time, tolerance)
    else:
        lost = degeneracy.lost_directions(dynamics, part, time=time, tol=tolerance)
    return np.eye(dynamics.nstates)[:, part.kept] @ lost


def _degeneracy(motion: FreeMotion, target: Real | None, tol: float | None) -> Verdict | None:
    """Return the false verdict for a degenerate direction that the target has a part in."""
    lost = _lost_directions(motion, tol)
    if target is not None:
        ending = ", and x_final is not."
    elif lost.size:
        ending = "."
    else:
        ending = ", though every consistent state can be reached."

    def verdict(v: Real, when: str) -> Verdict:
        opening = f"The system is degenerate at {when}: free states are orthogonal to "
        witness = orthonormal(v[:, None])[:, 0]
        return explained(False, opening, Mention(), ending, _involved(v, motion), witness=witness)

    for v in motion.part.constraints().T:
        if target is None or not _is_orthogonal(v, target, tol=tol):
            return verdict(v, "every time")
    for v in lost.T:
        if target is None:
            return verdict(v, motion.when)
        slack = _normwise_terms(v, target, motion)
        if not _is_orthogonal(v, target, tol=tol, slack=slack):
            return verdict(v, motion.when)
    return None


def _involved(v: Real, motion: FreeMotion) -> str:
    """Return a sentence that lists the states in a degenerate direction, if they have names."""
    labels = Labels(motion.system)
    if not labels.has_named_states:
        return ""
    weights = np.abs(v * motion.units)
    states = np.flatnonzero(weights >= _NAMED_SHARE * weights.max())
    return f" That direction involves {labels.states(states)}."


def _is_orthogonal(v: Real, target: Real, *, tol: float | None, slack: float = 0.0) -> bool:
    """Tell whether ``v' target`` cancels, relative to its terms and the `slack`."""
    terms = np.abs(v) @ np.abs(target) + slack
    return bool(abs(v @ target) <= max(tol or 0.0, _DEFAULT_TOL) * terms)


def _normwise_terms(v: Real, target: Real, motion: FreeMotion) -> float:
    """Return what to add to the terms of ``v' target``, for a v that is only normwise accurate."""
    # Only coupled states have units that can be compared.
    links = (motion.system.E != 0) | motion.dynamics.A.any(axis=0)
    coupled = descendants(links | links.T) @ (v != 0)
    largest_entry = np.abs(v * motion.units).max()
    largest_target = np.abs(target / motion.units)[coupled].max()
    return float(_LEAST_ENTRY_SHARE * largest_entry * largest_target)


def _witness(motion: FreeMotion, target: Real | None) -> Real | None:
    try:
        return motion.transition() if target is None else motion.start_for(target)
    except (AccuracyError, DivergenceError):
        return None
