"""External positivity."""

import numpy as np

from fracore._arguments.scalars import as_nonnegative
from fracore._arrays import Real
from fracore._models.dynamics import Dynamics
from fracore._numerics.sparsity import descendants
from fracore._numerics.tolerances import COMPUTED_NOISE, without_noise
from fracore._text import capitalized
from fracore._verdict import Verdict
from fracore.analysis._labels import Labels
from fracore.analysis._positivity.internal import by_signs
from fracore.systems import AnyDynamics, Subject, System, as_system, dynamics_of


def is_externally_positive(
    sys: Subject, t_final: float | None = None, *, tol: float = 0.0
) -> Verdict:
    """Tell whether the outputs stay nonnegative, from rest, for all nonnegative inputs.

    That is so if the impulse response, D included, is nowhere negative. It is proven for a system
    that is internally positive. Otherwise the impulse response is sampled, and a true verdict says
    so and names the horizon. A dip below 1e-9 of the terms that an output sums goes unseen; with
    delays in continuous time, one that lowers the step response by less than 1e-5.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    t_final : float or int, optional
        Ask only about times up to this one; in discrete time, a number of steps. The default
        goes well past the slowest time constant.
    tol : float
        Values down to ``-tol`` count as zero.

    Returns
    -------
    Verdict
        If false, the witness is ``(i, j, t)``: output i is negative at t after an impulse on input
        j. In discrete time t is a step, and a direct term has t = 0. If true, the witness is the
        time up to which that is known, inf for a proof.

    Examples
    --------
    >>> slow_less_fast = fc.StateSpace(np.diag([-1, -2]), [1, 1], [1, -1], order=0.8)
    >>> bool(fc.is_positive(slow_less_fast)), bool(fc.is_externally_positive(slow_less_fast))
    (False, True)
    >>> fc.is_externally_positive(fc.DiscreteStateSpace(-1, 1, order=0.5))
    False: After an impulse on input 0, output 0 is -0.5 at step 2.
    """
    system = as_system(sys, "is_externally_positive")
    tol = as_nonnegative(tol, "tol")
    dynamics = dynamics_of(system)
    horizon = None if t_final is None else dynamics.as_time(t_final)
    if not system.D.size:
        return Verdict(True, "The system has no inputs or no outputs.", np.inf)
    if by_signs(system, tol=0.0):
        return Verdict(True, "The system is internally positive.", np.inf)
    failure = _negative_direct_term(system, tol)
    if failure is not None:
        return failure
    connected, C = _connected_part(dynamics, system.C)
    only_direct = "Only the direct term reaches the outputs, and it is nonnegative."
    if not connected.nstates:
        return Verdict(True, only_direct, np.inf)
    if horizon == 0 and not dynamics.discrete:
        return Verdict(True, only_direct, 0.0)
    dip, last = connected.search_impulse_response(C, system.D, horizon=horizon, tol=tol)
    if dip is None:
        reason = (
            f"Sampling the impulse response up to {dynamics.describe_time(last)} found no negative "
            "value; nothing is proven beyond that finite horizon."
        )
        return Verdict(True, reason, last)
    labels = Labels(system)
    reason = (
        f"After an impulse on {labels.input(dip.column)}, {labels.output(dip.row)} is "
        f"{dip.value:.4g} at {dynamics.describe_time(dip.time)}."
    )
    return Verdict(False, reason, (dip.row, dip.column, dip.time))


def _negative_direct_term(system: System, tol: float) -> Verdict | None:
    """Look for a negative direct term, or a derivative of an input."""
    dynamics = dynamics_of(system)
    labels = Labels(system)
    direct: Real = system.D
    if dynamics.singular:
        if dynamics.discrete:
            # What the constraints add to D is a sample like any other, which the search sees.
            return None
        feedthrough, derivatives = dynamics.instant_terms(system.C)
        for i, j in np.argwhere(derivatives).tolist():
            reason = (
                f"{capitalized(labels.output(i))} holds a derivative of {labels.input(j)}, which "
                "can have either sign."
            )
            return Verdict(False, reason, (i, j, 0.0))
        direct = without_noise(direct + feedthrough, np.abs(direct), COMPUTED_NOISE)
    for i, j in np.argwhere(direct < -tol).tolist():
        reason = (
            f"{capitalized(labels.input(j))} reaches {labels.output(i)} directly, with the "
            f"negative gain {direct[i, j]:.6g}."
        )
        return Verdict(False, reason, (i, j, 0 if dynamics.discrete else 0.0))
    return None


def _connected_part(dynamics: AnyDynamics, C: Real) -> tuple[Dynamics, Real]:
    """Drop the states that lie on no path from an input to an output, and their time scales."""
    # Where responses are stepped in time, the steps or the delays bound the span of the search.
    if dynamics.discrete or dynamics.delayed:
        return dynamics, C
    # Any other E ties states together in ways that the pattern of A does not show.
    if dynamics.singular or not dynamics.has_diagonal_E:
        return dynamics, C
    paths = descendants(dynamics.A[0] != 0)
    driven = paths @ dynamics.B[0].any(axis=1)
    observed = C.any(axis=0) @ paths
    used = driven & observed
    if used.all():
        return dynamics, C
    block = np.ix_(used, used)
    E, A, B = dynamics.E[block], dynamics.A[0][block], dynamics.B[0][used]
    part = dynamics.with_matrices(E, A[None], B[None], order=dynamics.order[used])
    return part, np.ascontiguousarray(C[:, used])
