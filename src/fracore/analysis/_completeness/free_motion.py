"""The map from the initial conditions of a system with no input to its final state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import Mask, Real, without_float_warnings
from fracore._models.dynamics import Dynamics
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.sparsity import descendants
from fracore.analysis._completeness.degeneracy import free_states
from fracore.analysis._completeness.discrete_degeneracy import Recursion, free_recursion
from fracore.analysis._dynamic_part import DynamicPart, dynamic_part
from fracore.systems import AnyDynamics, System, dynamics_of, without_idle_delays

ALLOWED_MISS = 1e-9
"""The share by which a final state may differ from its target."""

# No transition matrix is computed for more steps.
_MOST_STEPS = 10**6
# The error of a transition matrix, as a share of its scale.
_TRANSITION_NOISE = 1e-15
# Smaller singular values, relative to the largest, are left out of a least-squares solution.
_RANK_CUTOFF = 1e-12


@dataclass(frozen=True)
class FreeMotion:
    """A system with no input, up to a final time. A discrete one comes with its recursion.

    z is the state of its dynamic `part`.
    """

    system: System
    part: DynamicPart
    recursion: Recursion | None
    time: float

    @classmethod
    def of(cls, system: System, time: float) -> "FreeMotion":
        """Return the motion of a system, or refuse one whose dynamic part cannot be split off."""
        system = without_idle_delays(system)
        dynamics = dynamics_of(system)
        part = dynamic_part(dynamics)
        if part is not None:
            recursion = free_recursion(dynamics, part) if dynamics.discrete else None
            if recursion is not None or not dynamics.discrete:
                return cls(system, part, recursion=recursion, time=time)
        raise ValueError(
            "pointwise completeness is not supported for this singular E: its algebraic equations "
            "tie together derivatives of different orders, or delayed states"
        )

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

    @without_float_warnings
    def transition(self) -> Real | None:
        """Return the final z for each entry of z[0], and then of its derivatives, as columns.

        The result is None with delays, and for too many steps.
        """
        dynamics, part = self.dynamics, self.part
        if self.delayed:
            return None
        if not (self.time and part.A.size):
            return np.eye(len(part.A))
        if dynamics.discrete:
            if self.time > _MOST_STEPS:
                return None
            (transition,) = dynamics.transition(np.array([self.time]))
            return np.asarray(transition[part.kept] @ part.V)
        units = self.units[part.kept]
        columns = free_states(dynamics, part.V * units, np.array([self.time]))[0, part.kept]
        return np.asarray(columns / np.tile(units, columns.shape[1] // len(units)))

    def as_start(self, weights: Real) -> Real:
        """Return the x0 for a combination of the columns of `transition`."""
        x0 = weights.reshape(-1, len(self.part.A)) @ self.part.V.T
        x0 *= self.dynamics.initial_conditions[: len(x0)]
        return x0[0] if len(x0) == 1 else x0

    @without_float_warnings
    def start_for(self, target: Real) -> Real | None:
        """Return an x0 that leads to a state in reach, if double precision can hold one."""
        transition = self.transition()
        if transition is None:
            return None
        units = self.units[self.part.kept]
        column_units = np.tile(units, transition.shape[1] // len(units))
        matrix = transition / units[:, None]
        goal = target[self.part.kept] / units
        sizes = np.abs(matrix).max(axis=0)
        # Errors are relative to the largest column, and at orders other than 1 to the start too.
        least_scale = 1.0 if (self.system.order != 1).any() else 0.0
        noise = _TRANSITION_NOISE * max((sizes * column_units).max(), least_scale)
        if not np.isfinite(noise):
            return None
        # The columns are tried in the balanced units, and then scaled to one size.
        for scales in (1 / column_units, np.where(sizes > 0, sizes, 1.0)):
            weights = np.linalg.lstsq(matrix / scales, goal, rcond=_RANK_CUTOFF)[0] / scales
            residual = np.abs(matrix @ weights - goal).max()
            rounding = noise * np.abs(weights / column_units).max()
            if residual + rounding <= ALLOWED_MISS * np.abs(goal).max():
                return self.as_start(weights)
        return None

    def support(self) -> Mask:
        """Mark the entries of the final z that are above zero, for a positive system.

        Each column belongs to one of the initial conditions that raise the fewest states.
        """
        if self.recursion is not None:
            return np.asarray(self.recursion.support(int(self.time)))
        if not self.delayed:
            return descendants((self.part.A != 0) & (self.time > 0))
        alone = _raised_alone_with_delays(self.dynamics, self.time)
        return np.eye(len(alone), dtype=bool)[:, alone]


def _raised_alone_with_delays(dynamics: Dynamics, time: float) -> Mask:
    """Mark each state that nonnegative initial conditions can make the only one above zero."""
    links = dynamics.A != 0
    delays = dynamics.delays
    # A state that is above zero stays so, and raises another after its shortest delay.
    feeds_another = (links & ~np.eye(dynamics.nstates, dtype=bool)).any(axis=1)
    time_to_spread = np.where(feeds_another, delays[:, None], np.inf).min(axis=0)
    alone: Mask = time <= time_to_spread
    # A short pulse in the history can raise a state later, and so leave it less time to spread.
    # The outcome changes with the moment of the pulse only at these edges.
    edges = np.append(-delays, time - delays - delays[:, None])
    edges = np.unique(edges.clip(-delays[-1], 0))
    for moment in (edges[1:] + edges[:-1]) / 2:
        arrivals = (moment + delays)[:, None, None]
        in_time = (arrivals > 0) & (arrivals < time)
        # Entry [i, j] is when a pulse in state j first raises state i.
        first = np.where(links & in_time, arrivals, np.inf).min(axis=0)
        raised = np.isfinite(first)
        only_one_raised = raised & (raised.sum(axis=0) == 1)
        has_not_spread = time - first < time_to_spread[:, None]
        alone |= (only_one_raised & has_not_spread).any(axis=1)
    return alone
