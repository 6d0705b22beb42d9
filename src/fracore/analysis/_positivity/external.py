"""External positivity."""

from dataclasses import replace

import numpy as np

from fracore._arrays import Real, as_sign_tolerance, check_memory
from fracore._numerics.sparsity import descendants
from fracore._numerics.tolerances import COMPUTED_NOISE, without_noise
from fracore._verdict import Verdict
from fracore.analysis._positivity.internal import by_signs, instant_terms
from fracore.analysis._positivity.negative_values import (
    Search,
    impulses,
    search_continuous,
    search_delayed,
    search_discrete,
)
from fracore.analysis._subjects import (
    Subject,
    System,
    as_horizon,
    as_system,
    has_diagonal_E,
    is_singular,
)
from fracore.systems import DelayStateSpace, DiscreteStateSpace, StateSpace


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
    system, tol = as_system(sys, "is_externally_positive"), as_sign_tolerance(tol)
    horizon = None if t_final is None else as_horizon(system, t_final)
    if not system.D.size:
        return Verdict(True, "The system has no inputs or no outputs.", np.inf)
    if by_signs(system, 0.0):
        return Verdict(True, "The system is internally positive.", np.inf)
    discrete = isinstance(system, DiscreteStateSpace)
    failure = None if discrete and is_singular(system) else _at_once(system, tol)
    if failure is not None:
        return failure
    system = _connected(system)
    if not system.nstates or (horizon == 0 and not discrete):
        known = 0.0 if system.nstates else np.inf
        return Verdict(
            True, "Only the direct term reaches the outputs, and it is nonnegative.", known
        )
    dip, last = _search(system, horizon, tol)
    when = "step " if discrete else "t = "
    if dip is None:
        reason = (
            f"Sampling the impulse response up to {when}{last:.6g} found no negative value; "
            "nothing is proven beyond that finite horizon."
        )
        return Verdict(True, reason, last)
    reason = (
        f"After an impulse on input {dip.column}, output {dip.row} is {dip.value:.4g} at "
        f"{when}{dip.time:.6g}."
    )
    return Verdict(False, reason, (dip.row, dip.column, dip.time))


def _at_once(system: System, tol: float) -> Verdict | None:
    """Look for a negative direct term, or a derivative of an input."""
    direct: Real = system.D
    if isinstance(system, StateSpace) and is_singular(system):
        through, derivatives = instant_terms(system, system.C)
        for i, j in np.argwhere(derivatives).tolist():
            reason = f"Output {i} holds a derivative of input {j}, which can have either sign."
            return Verdict(False, reason, (i, j, 0.0))
        direct = without_noise(direct + through, np.abs(direct), COMPUTED_NOISE)
    for i, j in np.argwhere(direct < -tol).tolist():
        reason = (
            f"Input {j} reaches output {i} directly, with the negative gain {direct[i, j]:.6g}."
        )
        return Verdict(False, reason, (i, j, 0 if isinstance(system, DiscreteStateSpace) else 0.0))
    return None


def _connected(system: System) -> System:
    """Drop the states that lie on no path from an input to an output, and their time scales."""
    if not isinstance(system, StateSpace) or is_singular(system) or not has_diagonal_E(system):
        return system
    reach = descendants(system.A != 0)
    used = (reach @ system.B.any(axis=1)) & (system.C.any(axis=0) @ reach)
    if used.all():
        return system
    block, B, C = np.ix_(used, used), system.B[used], system.C[:, used]
    return StateSpace(system.A[block], B, C, system.D, order=system.order[used], E=system.E[block])


def _search(system: System, horizon: float | None, tol: float) -> Search:
    if isinstance(system, StateSpace):
        return search_continuous(system._forced(system.C), horizon, tol)
    if isinstance(system, DelayStateSpace):
        return search_delayed(system, system.C, None, horizon, tol)
    ahead = system._lookahead
    signals = (system.nstates + system.noutputs) * system.ninputs
    check_memory(12.0 * signals * (horizon or 0), "the impulse response")
    last = None if horizon is None else int(horizon) + ahead
    dip, done = search_discrete(system, system.C, impulses, last, tol, system.D)
    return dip and replace(dip, time=dip.time - ahead), done - ahead
