"""The matrices of a positive system, as far as their pattern of zeros matters."""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arguments.scalars import as_nonnegative
from fracore._arrays import Mask, Real
from fracore._numerics.sparsity import descendants
from fracore._verdict import Verdict, with_opening
from fracore.analysis._positivity.internal import is_positive
from fracore.systems import System, dynamics_of, names_of

# The memory of a difference brings a state back after 2 and after 3 steps, and so after any number
# of steps. Longer lags change no pattern.
_LAGS_OF_MEMORY = 3


@dataclass(frozen=True, eq=False)
class PositiveForm:
    """A positive system with E divided out. A and B are stacked by ascending delay.

    In discrete time A includes the memory of the difference, as far as its pattern matters.
    """

    A: Real
    B: Real
    C: Real
    order: Real
    discrete: bool
    caputo: bool
    names: tuple[str, ...]

    def dual(self) -> "PositiveForm":
        """Exchange inputs and outputs."""
        return replace(self, A=self.A.swapaxes(1, 2), B=self.C.T[None], C=self.B[0].T)

    def driven(self) -> Mask:
        """Mark the states that some input excites."""
        paths = descendants(np.asarray(self.A.any(axis=0)))
        directly_driven = self.B.any(axis=(0, 2))
        return np.asarray(paths[:, directly_driven].any(axis=1))

    def only(self, kept: Mask) -> "PositiveForm":
        """Return the form of some of the states."""
        return replace(
            self,
            A=self.A[:, kept][:, :, kept],
            B=self.B[:, kept],
            C=self.C[:, kept],
            order=self.order[kept],
            names=tuple(name for name, keep in zip(self.names, kept, strict=True) if keep),
        )


def as_positive(system: System, tol: float | None) -> PositiveForm | Verdict:
    """Return the form of a positive system, or the verdict that it is not one."""
    size = 0.0 if tol is None else as_nonnegative(tol, "tol")
    verdict = is_positive(system, tol=size)
    if not verdict:
        return with_opening("The system is not positive. ", verdict)
    return _positive_form(system, size)


def require_positive(system: System, tol: float | None) -> PositiveForm:
    """Return the form of a positive system, or refuse one that is not."""
    form = as_positive(system, tol)
    if isinstance(form, Verdict):
        raise ValueError(f"positive=True needs a positive system. {form.reason}")
    return form


def _positive_form(system: System, tol: float) -> PositiveForm:
    """Return the form of a positive system, with zeros for entries of size `tol` or less."""
    dynamics = dynamics_of(system)
    form = None if dynamics.singular else dynamics.explicit_form()
    if form is None:
        raise ValueError(
            "positive=True is not supported for a singular E. Eliminate the algebraic states first."
        )

    def cleared(matrix: Real) -> Real:
        return np.where(np.abs(matrix) > tol, matrix, 0.0)

    A = form.A.copy()
    if dynamics.discrete:
        A[0] = form.present
    A = cleared(A) / form.lead[:, None]
    if dynamics.discrete:
        A = _with_memory(A, -dynamics.equations.differences(_LAGS_OF_MEMORY + 1)[2:])
    return PositiveForm(
        A=A,
        B=cleared(form.B) / form.lead[:, None],
        C=cleared(system.C),
        order=system.order,
        discrete=dynamics.discrete,
        caputo=dynamics.caputo,
        names=names_of(system).states,
    )


def _with_memory(A: Real, memory: Real) -> Real:
    """Add ``-c_2`` and ``-c_3`` of each state, the rows of `memory`, to the delayed matrices."""
    if (memory < 0).any():
        raise ValueError(
            "positive=True is not supported in discrete time for orders above 1 or below 0"
        )
    A = np.pad(A, ((0, max(_LAGS_OF_MEMORY - len(A), 0)), (0, 0), (0, 0)))
    A[1:_LAGS_OF_MEMORY] += memory[:, None] * np.eye(A.shape[1])
    return A
