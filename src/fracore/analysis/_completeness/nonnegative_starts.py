"""The final states of a positive system that nonnegative initial conditions lead to.

They form a cone. Its pattern of zeros often decides, and otherwise nonnegative least squares does.
"""

import numpy as np

from fracore._arrays import Mask, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._completeness.discrete_degeneracy import lost_directions
from fracore.analysis._completeness.free_motion import ALLOWED_MISS, FreeMotion
from fracore.analysis._labels import Labels
from fracore.analysis._positivity.internal import is_positive
from fracore.systems import autonomous

# In continuous time, a diagonal entry below this share of the largest is too inaccurate to use.
_FAINTEST_DIAGONAL = 1e-6
# A smaller column is too close to underflow.
_SMALLEST_COLUMN = 1e-290
_ITERATIONS_PER_UNKNOWN = 100


def check_positive(motion: FreeMotion, target: Real | None) -> None:
    """Refuse a question that is not about a positive system and a nonnegative target."""
    verdict = is_positive(autonomous(motion.system))
    if not verdict:
        raise ValueError(f"positive=True needs a positive state equation. {verdict.reason}")
    if target is not None and (target < 0).any():
        i = int(np.argmin(target))
        raise ValueError(f"positive=True needs x_final >= 0, but x_final[{i}] is {target[i]:g}")


def by_nonnegative_starts(motion: FreeMotion, target: Real | None) -> Verdict:
    """Tell whether a consistent target, or every one, lies in the cone of the final states."""
    support = motion.support()
    monomial_columns = support[:, support.sum(axis=0) == 1]
    raised_alone = np.asarray(monomial_columns.any(axis=1))
    if target is None:
        if not raised_alone.all():
            return _never_alone(motion, int(np.argmin(raised_alone)), size=len(raised_alone))
        return _reached(motion, "Every nonnegative state", _witness(motion, support, target))

    part = motion.part
    if (part.V < 0).any() or not part.is_standard:
        return _by_inversion(motion, target)
    wanted = target[part.kept] > 0
    if raised_alone[wanted].all():
        return _reached(motion, "x_final", _witness(motion, support, target))
    # With delays in continuous time, the support lists only the monomial columns.
    support_is_complete = motion.dynamics.discrete or not motion.delayed
    if support_is_complete:
        within_reach = support[:, _raises_only(support, wanted)].any(axis=1)
        if (within_reach != wanted).any():
            return _missed(motion, target)
    if motion.delayed:
        raise ValueError("positive=True with x_final is not supported for a system with delays")
    x0 = _nonnegative_start(motion, support, target)
    return _missed(motion, target) if x0 is None else _reached(motion, "x_final", x0)


def _raises_only(support: Mask, wanted: Mask) -> Mask:
    """Mark the columns that raise no state but the wanted ones."""
    return np.asarray(~support[~wanted].any(axis=0))


def _witness(motion: FreeMotion, support: Mask, target: Real | None) -> Real | None:
    """Return the witness of a verdict that the pattern has settled, if it can be computed."""
    try:
        if target is None:
            return motion.transition()
        return _nonnegative_start(motion, support, target)
    except (AccuracyError, DivergenceError):
        return None


@without_float_warnings
def _nonnegative_start(motion: FreeMotion, support: Mask, target: Real) -> Real | None:
    """Return a nonnegative x0 that meets each entry of the target to a small share, if one does."""
    from scipy.optimize import nnls

    transition = motion.transition()
    if transition is None:
        raise _too_inaccurate(motion)
    goal = target[motion.part.kept]
    wanted = goal > 0
    usable_states = _raises_only(support, wanted) & support.any(axis=0)
    if not motion.dynamics.discrete:
        diagonal = transition.diagonal()
        if diagonal[usable_states].min() < _FAINTEST_DIAGONAL * diagonal.max():
            raise _too_inaccurate(motion)
    # The columns for each initial derivative have the support of those for the state.
    repeats = transition.shape[1] // len(goal)
    usable = np.tile(usable_states, repeats)
    matrix = (transition * np.tile(support, repeats))[np.ix_(wanted, usable)] / goal[wanted, None]
    sizes = matrix.max(axis=0)
    sizes_for_states = sizes[: usable_states.sum()]
    if not (np.isfinite(sizes).all() and (sizes_for_states > _SMALLEST_COLUMN).all()):
        raise _too_inaccurate(motion)
    sizes[sizes <= 0] = 1
    iterations = _ITERATIONS_PER_UNKNOWN * len(sizes)
    solution, residual = nnls(matrix / sizes, np.ones(len(matrix)), maxiter=iterations)
    weights = np.zeros(transition.shape[1])
    weights[usable] = solution / sizes
    return motion.as_start(weights) if residual <= ALLOWED_MISS else None


def _by_inversion(motion: FreeMotion, target: Real) -> Verdict:
    """Decide by the signs of the x0 that leads to the target, if there is only one."""
    x0 = motion.start_for(target)
    if x0 is None:
        raise _too_inaccurate(motion)
    # An entry is uncertain by a share of the terms that it sums, and of the largest entry.
    terms = (np.abs(motion.part.V) @ np.abs(x0[..., motion.part.kept]).T).T
    largest = motion.units * np.abs(x0 / motion.units).max()
    if (x0 >= -ALLOWED_MISS * (terms + largest)).all():
        return _reached(motion, "x_final", x0.clip(0))
    has_derivatives = x0.ndim > 1
    if has_derivatives or _has_singular_recursion(motion):
        # Another x0 leads to the same target, and may be nonnegative.
        raise ValueError("positive=True with x_final is not supported for this singular E")
    return _missed(motion, target)


def _has_singular_recursion(motion: FreeMotion) -> bool:
    if motion.recursion is None:
        return False
    return lost_directions(motion.recursion, int(motion.time), tol=None).size > 0


def _reached(motion: FreeMotion, what: str, witness: Real | None) -> Verdict:
    reason = f"{what} can be reached at {motion.when} from nonnegative initial conditions."
    return Verdict(True, reason, witness)


def _missed(motion: FreeMotion, target: Real) -> Verdict:
    return explained(
        False,
        "No nonnegative initial conditions lead to x_final, ",
        Mention(),
        f", at {motion.when}.",
        witness=target,
    )


def _never_alone(motion: FreeMotion, state: int, *, size: int) -> Verdict:
    label = Labels(motion.system).state(state)
    return explained(
        False,
        f"No nonnegative initial conditions leave {label} alone above zero at {motion.when}",
        ", so ",
        Mention(),
        " is out of reach.",
        witness=np.eye(size)[state],
    )


def _too_inaccurate(motion: FreeMotion) -> AccuracyError:
    return AccuracyError(
        f"at {motion.when} the transition matrix cannot be computed accurately enough to tell the "
        "signs of the initial state; try a shorter t_final"
    )
