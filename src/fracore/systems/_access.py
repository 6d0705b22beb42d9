"""What other packages ask of a system of any kind: its dynamics, its names, and others like it.

These are functions, so that they add nothing to the public attributes of the classes.
"""

from typing import overload

import numpy as np

from fracore._arrays import Real
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._models.discrete.dynamics import DiscreteDynamics
from fracore._models.dynamics import ContinuousTime
from fracore._models.roesser.dynamics import RoesserDynamics
from fracore.systems._arguments import Names
from fracore.systems._continuous import StateSpace
from fracore.systems._delayed import DelayStateSpace
from fracore.systems._discrete import DiscreteStateSpace
from fracore.systems._feedback import Term, new_names
from fracore.systems._roesser import Roesser

ContinuousSystem = StateSpace | DelayStateSpace
System = ContinuousSystem | DiscreteStateSpace
AnyDynamics = ContinuousTime | DiscreteDynamics
"""A `Dynamics` whose further methods a type checker can tell from its `discrete`."""


@overload
def dynamics_of(system: StateSpace) -> ContinuousDynamics: ...
@overload
def dynamics_of(system: ContinuousSystem) -> ContinuousTime: ...
@overload
def dynamics_of(system: System) -> AnyDynamics: ...
@overload
def dynamics_of(system: System | Roesser) -> AnyDynamics | RoesserDynamics: ...
def dynamics_of(system: System | Roesser) -> AnyDynamics | RoesserDynamics:
    """Return the state equation of a system."""
    return system._dynamics


def names_of(system: System) -> Names:
    """Return the names of the states, the inputs and the outputs."""
    return system._names


def terms_of(system: System) -> list[Term]:
    """Return A and the matrices of the delayed states as given, not summed for equal delays."""
    return system._terms()


def autonomous(system: System) -> System:
    """Return a system of the same kind with no inputs, whose outputs are its states."""
    A, _ = system._delay_matrices()
    n = system.nstates
    no_inputs = np.zeros((n, 0))
    return system._with(A, no_inputs[None], C=np.eye(n), D=no_inputs, inputs=None, outputs=None)


def in_coordinates(
    system: System, P: Real, *, E: Real, A: Real, B: Real, C: Real, order: Real
) -> System:
    """Return a system of the same kind for the state P x, from matrices that are already known.

    A has a matrix for each of `terms_of`, and B one for each delay of the inputs.
    """
    states = new_names(P, system._names.states)
    return system._with(A, B, C=C, D=system.D, E=E, order=order, states=states)


@overload
def without_idle_delays(system: ContinuousSystem) -> ContinuousSystem: ...
@overload
def without_idle_delays(system: System) -> System: ...
def without_idle_delays(system: System) -> System:
    """Return a delay system in which no delay acts as a `StateSpace`, and any other as it is."""
    if not isinstance(system, DelayStateSpace) or len(system._dynamics.delays) > 1:
        return system
    A = system._dynamics.A[0]
    return StateSpace(A, system.B, system.C, D=system.D, order=system.order, **vars(system._names))
