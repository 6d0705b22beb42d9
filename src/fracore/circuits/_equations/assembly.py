"""The rounding of reduced equations to the matrices of a `StateSpace`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._numerics.elimination.sparse import Row
from fracore.circuits._equations.elimination import ONE, to_matrix
from fracore.circuits._equations.tableau import State, Tableau
from fracore.circuits._network import Signal
from fracore.systems import StateSpace, dynamics_of


class Matrices(NamedTuple):
    """``E D^order x = A x + B u`` and ``y = C x + D u``, for all the sources u.

    `algebraic_outputs` are the numbers of the outputs that became states, which come last in x.
    """

    A: Real
    B: Real
    C: Real
    D: Real
    E: Real
    order: Real
    algebraic_outputs: list[int]

    def system(
        self,
        tableau: Tableau,
        *,
        inputs: Sequence[int] | None,
        outputs: Sequence[Signal],
        state_names: list[str] | None = None,
    ) -> StateSpace:
        """Return the system from some sources, counted from 0, or from all."""
        source_names = tableau.network.names(tableau.network.sources)
        chosen = list(range(len(source_names)) if inputs is None else inputs)
        system = StateSpace(
            self.A,
            self.B[:, chosen],
            self.C,
            self.D[:, chosen],
            order=self.order,
            E=self.E,
            states=state_names,
            inputs=[source_names[k] for k in chosen],
            outputs=[signal.name for signal in outputs],
        )
        dynamics_of(system).assume_poles(least_angle=tableau.network.least_pole_angle)
        return system


def assemble(
    tableau: Tableau,
    states: Sequence[State],
    *,
    equations: list[Row],
    outputs: list[Row],
    algebraic: Sequence[int] = (),
    sums_as_states: bool = False,
) -> Matrices:
    """Round some equations and outputs to matrices.

    The system's states are the `states`, then the columns `algebraic`, then the outputs
    that hold a rate. With `sums_as_states`, so is any output that is a sum, since the solver
    evaluates the sums in its equations with twice the precision.
    """
    equations, outputs = list(equations), list(outputs)
    columns = [*(state.column for state in states), *algebraic]
    rates = [state.rate for state in states]
    algebraic_outputs = []
    for k, output in enumerate(outputs):
        is_sum = len(output) > 1
        holds_rate = not output.keys().isdisjoint(rates)
        if holds_rate or (sums_as_states and is_sum):
            new_column = -1 - k
            equations.append(output | {new_column: -ONE})
            outputs[k] = {new_column: ONE}
            columns.append(new_column)
            algebraic_outputs.append(k)

    algebraic_count = len(columns) - len(states)
    order = np.array([state.order for state in states])
    # An algebraic state has no order of its own, so it takes one that the system has.
    algebraic_order = order[0] if len(order) else 1
    return Matrices(
        # Subtracting from 0.0 changes the signs without making negative zeros.
        A=0.0 - to_matrix(equations, columns),
        B=0.0 - to_matrix(equations, tableau.inputs),
        C=to_matrix(outputs, columns),
        D=to_matrix(outputs, tableau.inputs),
        E=np.pad(to_matrix(equations, rates), ((0, 0), (0, algebraic_count))),
        order=np.append(order, np.full(algebraic_count, algebraic_order)),
        algebraic_outputs=algebraic_outputs,
    )
