"""A descriptor system whose entries are the element values themselves.

An entry of a state matrix is a rounded sum, which loses a tiny conductance beside a huge one. This
larger system keeps the resistors' currents as algebraic states. Its equations are loops and cut
sets, so it holds no such sums.
"""

from collections.abc import Sequence

from fracore.circuits._equations.assembly import assemble
from fracore.circuits._equations.elimination import Elimination
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Signal
from fracore.systems import StateSpace


def unrounded_size(tableau: Tableau) -> int:
    """Return the number of states, apart from outputs that become states."""
    return len(tableau.states) + len(tableau.network.resistances())


def unrounded_system(
    tableau: Tableau, signals: Sequence[Signal], inputs: Sequence[int], *, sums_as_states: bool
) -> StateSpace:
    """Return the system from some sources to some signals. `assemble` explains the option."""
    currents = [tableau.currents[k] for k in tableau.network.resistances()]
    elimination = Elimination(tableau.rows)
    elimination.solve_for(sorted(set(range(tableau.states.start)) - set(currents)))
    matrices = assemble(
        tableau,
        tableau.described(tableau.states),
        equations=elimination.rest,
        outputs=[elimination.reduced(tableau.linear_form(signal)) for signal in signals],
        algebraic=currents,
        sums_as_states=sums_as_states,
    )
    network = tableau.network
    states = [*network.states(), *map(network.current, network.resistances())]
    names = [state.name for state in states]
    # An output may repeat a state, whose name is taken.
    names += [f"output {signals[k].name}" for k in matrices.algebraic_outputs]
    return matrices.system(tableau, inputs=inputs, outputs=signals, state_names=names)
