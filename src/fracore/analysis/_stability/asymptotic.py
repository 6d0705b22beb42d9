"""Asymptotic stability."""

import numpy as np

from fracore._arrays import without_float_warnings
from fracore._verdict import Verdict, with_ending
from fracore.analysis._decay import by_decay_vector
from fracore.analysis._labels import Labels
from fracore.analysis._stability.modes import moving_states
from fracore.analysis._uncertainty import as_uncertainty
from fracore.systems import Subject, System, as_system, dynamics_of, own_stability


@without_float_warnings
def is_stable(sys: Subject, *, tol: float | None = None) -> Verdict:
    """Tell whether the state dies away, from every initial condition, when the input is zero.

    That is so if the characteristic function has no zero with ``Re s >= 0``, or ``abs(z) >= 1``::

        det(E diag(s^order) - A - Σ A_k exp(-s d_k))
        det(z E diag(Σ c_j z^-j) - A - Σ A_r z^-r)

    With one order α and no delay, each finite eigenvalue must have ``abs(arg λ) > α π / 2``. A pole
    on the boundary, s = 0 and z = 1 included, is marginal and the verdict is false. Poles count
    whether or not the inputs and outputs meet them. Impulses at the start do not count.

    A circuit of positive, uncoupled elements whose highest orders of a capacitor and of an inductor
    sum to less than 2 is judged by its graph, whatever its values and `tol` are. It is stable
    unless it has a cut set of capacitors or a loop of inductors.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15, and at most 1e-3. A pole
        is marginal if changes of about that size could put it on the boundary.

    Returns
    -------
    Verdict
        If false, the witness is an unstable or marginal pole, s or z. If true and the state
        equation is positive, with orders up to 1 and a regular or diagonal E, it is an (n,) vector
        λ > 0 with ``A λ < 0``. There A is the sum of all the state matrices, less the sum of the
        kept c_j if the memory is finite. Otherwise the reason names it: the eigenvalues, the
        poles, or a radius that bounds unstable poles. In continuous time, the reason of a false
        verdict lists the states that the pole's mode moves, if they have names.

    Raises
    ------
    AccuracyError
        If the poles cannot be counted, or rounding in a singular E hides on which side one lies.

    Examples
    --------
    >>> fc.is_stable(fc.StateSpace([[-3, 2], [2, -3]], order=0.7))
    True: The state equation is positive, and the witness λ > 0 has A λ < 0.
    >>> spiral = [[1, 2], [-2, 1]]
    >>> [bool(fc.is_stable(fc.StateSpace(spiral, order=order))) for order in (0.5, 1)]
    [True, False]
    >>> fc.is_stable(fc.DelayStateSpace(0, delays=[(np.pi / 2, -1)]))
    False: The pole s = 0+1j is marginal: it lies on the imaginary axis.
    """
    tolerance = as_uncertainty(tol)
    own = own_stability(sys, tolerance)
    if own is not None:
        return own
    system = as_system(sys, "is_stable")
    if not system.nstates:
        return Verdict(True, "The system has no states.", np.zeros(0))
    proof = by_decay_vector(system, tolerance)
    if proof is not None:
        return proof
    verdict = dynamics_of(system).stability(tolerance)
    return verdict if verdict else _with_moving_states(verdict, system)


def _with_moving_states(verdict: Verdict, system: System) -> Verdict:
    """Add to a false verdict the names of the states in its pole's mode."""
    dynamics, labels = dynamics_of(system), Labels(system)
    if dynamics.discrete or not labels.has_named_states:
        return verdict
    states = moving_states(dynamics, verdict.witness)
    if not states.size:
        return verdict
    return with_ending(verdict, f" Its mode moves {labels.states(states)}.")
