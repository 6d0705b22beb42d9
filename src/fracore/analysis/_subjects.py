"""What the functions of analysis and design accept as a system, and what they ask of any kind."""

from typing import Protocol

import numpy as np

from fracore._arrays import Mask, Real, as_scalar
from fracore.systems import DelayStateSpace, DiscreteStateSpace, StateSpace

System = StateSpace | DiscreteStateSpace | DelayStateSpace


class Realizable(Protocol):
    """A circuit or a transfer function, which stands for its state equations."""

    def state_space(self) -> StateSpace:
        """Return the state equations."""


Subject = System | Realizable


def as_system(subject: Subject, function: str) -> System:
    """Return the system that `function` is asked about, or refuse the argument."""
    if isinstance(subject, System):
        return subject
    if not hasattr(subject, "state_space"):
        raise TypeError(
            f"{function} takes a StateSpace, DiscreteStateSpace, DelayStateSpace, Circuit or "
            f"TransferFunction, got {type(subject).__name__}"
        )
    return subject.state_space()


def stacks(system: System) -> tuple[Real, Real]:
    """Return the matrices of the states and of the inputs, each by ascending delay."""
    if isinstance(system, DiscreteStateSpace):
        return system._equations.A, system._equations.B
    if isinstance(system, DelayStateSpace):
        return system._equation.matrices, system.B[None]
    return system.A[None], system.B[None]


def is_singular(system: System) -> bool:
    """Tell whether E is singular."""
    if isinstance(system, DiscreteStateSpace):
        return system._equations.index > 0
    return not isinstance(system, DelayStateSpace) and system._poles.pencil.singular


def has_diagonal_E(system: System) -> bool:
    """Tell whether E is diagonal and not negative, so that it changes no sign."""
    return np.array_equal(system.E, np.diag(np.abs(system.E.diagonal())))


def overshooting(system: System) -> Mask:
    """Mark the states whose own derivative or difference may carry them below zero."""
    short = isinstance(system, DiscreteStateSpace) and system.memory in (0, 1)
    return np.asarray((system.order > 1) & system.E.any(axis=0) & (not short))


def as_horizon(system: System, t_final: float) -> float:
    """Read a final time, which in discrete time is a whole number of steps."""
    horizon = as_scalar(t_final, "t_final")
    if horizon < 0:
        raise ValueError(f"t_final must not be negative, got {horizon:g}")
    if isinstance(system, DiscreteStateSpace) and horizon % 1:
        raise ValueError(f"t_final must be a whole number of steps, got {horizon:g}")
    return horizon


def without_idle_delays(system: System) -> System:
    """Return a delay system in which no delay acts as a `StateSpace`, and any other as it is."""
    if not isinstance(system, DelayStateSpace) or len(system._equation.delays) > 1:
        return system
    A, ports = system._equation.matrices[0], (system.B, system.C, system.D)
    return StateSpace(A, *ports, order=system.order, **vars(system._names))
