"""State equations solved for the derivative or the next state, whose signs tell positivity."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._errors import IrregularPencilError
from fracore._numerics.tolerances import without_noise
from fracore.analysis._subjects import System, has_diagonal_E, is_singular, stacks
from fracore.linalg import shuffle
from fracore.systems import DiscreteStateSpace


def _solve_cleanly(H: Real, right: Real) -> Real | None:
    """Return ``H^-1 right`` with exact zeros where it cancels, or None if H is singular."""
    try:
        return shuffle(H, np.zeros_like(H), right).B[0.0]
    except IrregularPencilError:
        return None


@dataclass(frozen=True)
class Explicit:
    """The equations with ``E = diag(lead)``. `solved` tells if they were multiplied by E^-1."""

    lead: Real
    A: Real
    B: Real
    solved: bool

    def present(self, system: System) -> Real:
        """Return the matrix that must be nonnegative for the present state.

        It gives the next state in discrete time. In continuous time its diagonal is left out.
        """
        if not isinstance(system, DiscreteStateSpace):
            return np.where(np.eye(len(self.lead), dtype=bool), 0.0, self.A[0])
        kept = np.diag(self.lead * system.order * (system.memory != 0))
        exact = not self.solved and (self.lead == 1).all()
        return self.A[0] + kept if exact else without_noise(self.A[0] + kept, 4 * kept)


def explicit(system: System) -> Explicit | None:
    """Return the equations with a diagonal E that is not negative, if E allows it."""
    A, B = stacks(system)
    if has_diagonal_E(system):
        return Explicit(system.E.diagonal(), A, B, False)
    solution = None if is_singular(system) else _solve_cleanly(system.E, np.hstack([*A, *B]))
    if solution is None:
        return None
    left, right = np.hsplit(solution, [len(A) * system.nstates])
    A, B = np.array(np.hsplit(left, len(A))), np.array(np.hsplit(right, len(B)))
    return Explicit(np.ones(system.nstates), A, B, True)
