"""The initial conditions that lead to a final state, and whether they can be nonnegative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import Mask, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError
from fracore._models.dynamics import Dynamics
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.sparsity import descendants
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._completeness.degeneracy import free_states
from fracore.analysis._completeness.discrete_degeneracy import Recursion, lost_directions
from fracore.analysis._dynamic_part import DynamicPart
from fracore.analysis._positivity.internal import is_positive
from fracore.systems import AnyDynamics, System, autonomous, dynamics_of

_MISS, _FAINTEST = 1e-9, 1e-6
_LONGEST_RUN = 10**6


@dataclass(frozen=True)
class FreeMotion:
    """A system with no input, up to a final time. A discrete one comes with its recursion."""

    system: System
    part: DynamicPart
    recursion: Recursion | None
    time: float

    @property
    def dynamics(self) -> AnyDynamics:
        """The state equation."""
        return dynamics_of(self.system)

    @property
    def when(self) -> str:
        """The final time, in words."""
        return self.dynamics.describe_time(self.time)

    @property
    def delayed(self) -> bool:
        """Whether past states are among the initial conditions."""
        return bool(self.dynamics.A[1:].any())

    @cached_property
    def units(self) -> Real:
        """The unit of each state that balances the equations."""
        return balance_pencil(self.system.E, np.abs(self.dynamics.A).max(axis=0), 1.0)[1]

    def need_positive(self, target: Real | None) -> None:
        """Refuse a question that is not about a positive system."""
        verdict = is_positive(autonomous(self.system))
        if not verdict:
            raise ValueError(f"positive=True needs a positive state equation. {verdict.reason}")
        if target is not None and (target < 0).any():
            i = int(np.argmin(target))
            raise ValueError(f"positive=True needs x_final >= 0, but x_final[{i}] is {target[i]:g}")

    @without_float_warnings
    def columns(self) -> Real | None:
        """Return the final z for each entry of z[0], and then of its derivatives."""
        dynamics, part = self.dynamics, self.part
        if self.delayed:
            return None
        if not (self.time and part.A.size):
            return np.eye(len(part.A))
        if dynamics.discrete:
            if self.time > _LONGEST_RUN:
                return None
            (transition,) = dynamics.transition(np.array([self.time]))
            return np.asarray(transition[part.kept] @ part.V)
        units = self.units[part.kept]
        columns = free_states(dynamics, part.V * units, np.array([self.time]))[0, part.kept]
        return np.asarray(columns / np.tile(units, columns.shape[1] // len(units)))

    def as_start(self, weights: Real) -> Real:
        """Return the x0 for a combination of `columns`."""
        x0 = weights.reshape(-1, len(self.part.A)) @ self.part.V.T
        x0 *= np.arange(len(x0))[:, None] < self.system.order
        return x0[0] if len(x0) == 1 else x0

    @without_float_warnings
    def start_for(self, target: Real) -> Real | None:
        """Return an x0 that leads to a state in reach, if double precision can hold one."""
        columns, units = self.columns(), self.units[self.part.kept]
        if columns is None:
            return None
        scaled, goal = columns / units[:, None], target[self.part.kept] / units
        repeated = np.tile(units, columns.shape[1] // len(units))
        sizes = np.abs(scaled).max(axis=0)
        # A column that has decayed below the errors of the others is noise.
        level = max((sizes * repeated).max(), 1.0 if (self.system.order != 1).any() else 0.0)
        if not np.isfinite(level):
            return None
        for scales in (1 / repeated, np.where(sizes > 0, sizes, 1.0)):
            weights = np.linalg.lstsq(scaled / scales, goal, rcond=1e-12)[0] / scales
            miss = np.abs(scaled @ weights - goal).max()
            if (
                miss + 1e-15 * level * np.abs(weights / repeated).max()
                <= _MISS * np.abs(goal).max()
            ):
                return self.as_start(weights)
        return None

    def support(self) -> Mask:
        """Mark the states of z that are above zero in the end, for the least initial conditions."""
        dynamics, time = self.dynamics, self.time
        if self.recursion is not None:
            return np.asarray(self.recursion.support(int(time)))
        if not self.delayed:
            return descendants((self.part.A != 0) & (time > 0))
        return np.eye(dynamics.nstates, dtype=bool)[:, _alone_with_delays(dynamics, time)]


def _alone_with_delays(dynamics: Dynamics, time: float) -> Mask:
    """Mark the states that nonnegative initial conditions can leave alone above zero."""
    links, delays = dynamics.A != 0, dynamics.delays
    # A state that is above zero stays so, and passes that on after its shortest delay.
    others = links & ~np.eye(dynamics.nstates, dtype=bool)
    passing = np.where(others.any(axis=1), delays[:, None], np.inf).min(axis=0)
    alone: Mask = time <= passing
    # A short pulse in the history can raise a state later, and so leave it less time for that.
    edges = np.unique(np.append(-delays, time - delays - delays[:, None]).clip(-delays[-1], 0))
    for moment in (edges[1:] + edges[:-1]) / 2:
        arrivals = moment + delays
        felt = links & ((arrivals > 0) & (arrivals < time))[:, None, None]
        first = np.where(felt, arrivals[:, None, None], np.inf).min(axis=0)
        raised = np.isfinite(first)
        alone |= (raised & (raised.sum(axis=0) == 1) & (time - first < passing[:, None])).any(
            axis=1
        )
    return alone


def by_nonnegative_starts(motion: FreeMotion, target: Real | None) -> Verdict:
    """Tell whether a consistent target, or every one, lies in the cone of the final states."""
    part, support = motion.part, motion.support()
    alone = np.asarray(support[:, support.sum(axis=0) == 1].any(axis=1))
    if target is None and not alone.all():
        i = int(np.argmin(alone))
        return explained(
            False,
            f"No nonnegative initial conditions leave state {i} alone above zero at {motion.when}",
            ", so ",
            Mention(),
            " is out of reach.",
            witness=np.eye(len(alone))[i],
        )
    what = "Every nonnegative state" if target is None else "x_final"
    reached = f"{what} can be reached at {motion.when} from nonnegative initial conditions."
    if (part.V < 0).any() or not part.plain:
        return _by_inversion(motion, target, reached)
    if target is None or alone[target[part.kept] > 0].all():
        try:
            witness = motion.columns() if target is None else _fit(motion, support, target)
        except (AccuracyError, DivergenceError):
            witness = None
        return Verdict(True, reached, witness)
    if motion.delayed and not motion.dynamics.discrete:
        raise ValueError("positive=True with x_final is not supported for a system with delays")
    wanted = target[part.kept] > 0
    if (support[:, ~support[~wanted].any(axis=0)].any(axis=1) != wanted).any():
        return _missed(motion, target)
    if motion.delayed:
        raise ValueError("positive=True with x_final is not supported for a system with delays")
    x0 = _fit(motion, support, target)
    return _missed(motion, target) if x0 is None else Verdict(True, reached, x0)


def _missed(motion: FreeMotion, target: Real) -> Verdict:
    return explained(
        False,
        "No nonnegative initial conditions lead to x_final, ",
        Mention(),
        f", at {motion.when}.",
        witness=target,
    )


def _too_faint(motion: FreeMotion) -> AccuracyError:
    return AccuracyError(
        f"at {motion.when} the transition matrix cannot be computed accurately enough to tell the "
        "signs of the initial state; try a shorter t_final"
    )


@without_float_warnings
def _fit(motion: FreeMotion, support: Mask, target: Real) -> Real | None:
    """Return a nonnegative x0 that meets each entry of the target to a small share, if one does."""
    from scipy.optimize import nnls

    columns, goal = motion.columns(), target[motion.part.kept]
    if columns is None:
        raise _too_faint(motion)
    repeats, wanted = columns.shape[1] // len(goal), goal > 0
    usable = np.tile(~support[~wanted].any(axis=0) & support.any(axis=0), repeats)
    if motion.recursion is None:
        own = columns.diagonal()
        if own[usable[: len(goal)]].min() < _FAINTEST * own.max():
            raise _too_faint(motion)
    matrix = (columns * np.tile(support, repeats))[np.ix_(wanted, usable)] / goal[wanted, None]
    sizes = matrix.max(axis=0)
    if not (np.isfinite(sizes).all() and (sizes[: usable[: len(goal)].sum()] > 1e-290).all()):
        raise _too_faint(motion)
    sizes[sizes <= 0] = 1
    found, miss = nnls(matrix / sizes, np.ones(len(matrix)), maxiter=100 * len(sizes))
    weights = np.zeros(columns.shape[1])
    weights[usable] = found / sizes
    return motion.as_start(weights) if miss <= _MISS else None


def _by_inversion(motion: FreeMotion, target: Real | None, reached: str) -> Verdict:
    """Decide by the signs of the one x0 that leads to the target."""
    assert target is not None
    x0 = motion.start_for(target)
    if x0 is None:
        raise _too_faint(motion)
    sizes = np.abs(motion.part.V) @ np.abs(x0[..., motion.part.kept]).T
    if (x0 >= -_MISS * (sizes.T + motion.units * np.abs(x0 / motion.units).max())).all():
        return Verdict(True, reached, x0.clip(0))
    if x0.ndim > 1 or (
        motion.recursion and lost_directions(motion.recursion, int(motion.time), None).size
    ):
        raise ValueError("positive=True with x_final is not supported for this singular E")
    return _missed(motion, target)
