"""Nodal analysis with supernodes, by elimination from the tableau.

Branches whose voltages are known join their nodes into a supernode, and one node stands for it. An
extra current is injected at each such node. With their voltages as given, the tableau is solved for
everything else. The injections, which must vanish, are then Kirchhoff's current laws.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from fracore._arrays import Real
from fracore._numerics.elimination.sparse import Row
from fracore._text import listed
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._equations.elimination import ONE, Elimination, substitution_of, to_matrix
from fracore.circuits._equations.tableau import State, Tableau
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network


def _representatives(network: Network, joining: Iterable[int]) -> list[int]:
    """Return a node for each supernode that holds no reference node.

    It is the one with the most branches, so the node between a source and its resistor drops out.
    """
    supernodes = DisjointSets(network.edges[k] for k in joining)
    members = defaultdict(list)
    for node in range(len(network.nodes)):
        members[supernodes[node]].append(node)
    degrees = Counter(node for edge in network.edges for node in edge)
    # A supernode goes by its lowest node, and so does a connected component.
    free = (nodes for lowest, nodes in members.items() if network.reference[lowest] != lowest)
    return sorted(max(nodes, key=degrees.__getitem__) for nodes in free)


def _voltage_branches(network: Network) -> list[int]:
    """Return the voltage sources, controlled or not, and the short circuits."""
    return [
        k
        for k, branch in enumerate(network.branches)
        if branch._fixes(VOLTAGE) or (branch._law.is_controlled and branch._law.gives is VOLTAGE)
    ]


def _storing_states(tableau: Tableau) -> dict[int, State]:
    """Return the states by their branches, but for the elements of value zero."""
    reactive = tableau.network.reactive
    states = zip(reactive, tableau.described(tableau.states), strict=True)
    return {k: state for k, state in states if reactive[k].value}


class _Balance:
    """A tableau solved in terms of the `voltages` of some nodes, some `given` columns, and u.

    `currents` leave the supernodes. `undetermined` are the columns that have no solution.
    """

    def __init__(self, tableau: Tableau, nodes: list[int], given: Iterable[int]) -> None:
        self.voltages = [tableau.node_columns[node] for node in nodes]
        injections = range(tableau.inputs.stop, tableau.inputs.stop + len(nodes))
        rows = list(tableau.rows)
        # The current law of a node has the number of its voltage.
        for row, injection in zip(self.voltages, injections, strict=True):
            rows[row] = rows[row] | {injection: -ONE}
        rates = (state.rate for state in _storing_states(tableau).values())
        unknowns = {*range(tableau.states.stop), *rates, *injections} - {*self.voltages, *given}
        self._elimination = Elimination(rows)
        self.undetermined = self._elimination.solve_for(
            sorted(unknowns), first=tableau.resistor_pivots
        )
        self.currents = [self.solution(injection) for injection in injections]

    def solution(self, column: int) -> Row:
        """Return a column in terms of the given ones."""
        return self._elimination.reduced({column: ONE})


def _owners(tableau: Tableau, columns: Iterable[int]) -> str:
    """Name the branches of some columns, or else the controlled sources."""
    own = {column for column in columns if column < tableau.inputs.stop}
    network = tableau.network
    return listed(network.names(tableau.branches_of(own) or network.controlled))


class AdmittanceForm:
    """``Y(s) V = J(s) U``, in which capacitors and inductors are admittances.

    `matrices` gives Y and J by the powers of s.
    """

    def __init__(self, tableau: Tableau) -> None:
        self._tableau = tableau
        self.nodes = _representatives(tableau.network, _voltage_branches(tableau.network))

    def matrices(self) -> tuple[dict[float, Real], dict[float, Real]]:
        """Return Y and J, each as the matrix of every power of s."""
        tableau = self._tableau
        # The currents of the reactive elements are taken as given at first: a capacitor's is its
        # rate, and an inductor's its state. Each is a power of s times its partner in that pair.
        powers, partners = {}, {}
        for k, (state, rate, order) in _storing_states(tableau).items():
            if tableau.network.reactive[k]._state is CURRENT:
                powers[state], partners[state] = -order, rate
            else:
                powers[rate], partners[rate] = order, state
        balance = _Balance(tableau, self.nodes, given=partners)
        if balance.undetermined:
            raise self._refusal(balance.undetermined)

        in_use = partners.keys() & {column for row in balance.currents for column in row}
        forms = {column: balance.solution(partners[column]) for column in in_use}
        implicit = [column for column, form in forms.items() if partners.keys() & form.keys()]
        if implicit:
            raise self._refusal(implicit)
        substitution = substitution_of(forms)

        Y, J = {}, {}
        for power in {0.0, *(powers[column] for column in in_use)}:
            terms = (
                {column: value for column, value in row.items() if powers.get(column, 0) == power}
                for row in balance.currents
            )
            rows = [substitution.reduced(row) for row in terms]
            Y[power] = to_matrix(rows, balance.voltages)
            # Subtracting from 0.0 changes the signs without making negative zeros.
            J[power] = 0.0 - to_matrix(rows, tableau.inputs)
        return Y, J

    def _refusal(self, columns: list[int]) -> ValueError:
        return ValueError(
            "a node admittance matrix needs each current in terms of the node voltages, which "
            f"fails at {_owners(self._tableau, columns)}; look for a coupling of 1 or an H source, "
            "or use mesh_equations() or state_space()"
        )


class ResistiveForm:
    """The resistive network that is left when each state is a source.

    A capacitor is then a voltage source and an inductor a current source. `states` are their
    branches.
    """

    def __init__(self, tableau: Tableau) -> None:
        network = tableau.network
        self._tableau = tableau
        self.states = _storing_states(tableau)
        capacitors = [k for k in self.states if network.reactive[k]._state is VOLTAGE]
        self.nodes = _representatives(network, _voltage_branches(network) + capacitors)

    def matrices(self) -> dict[str, Real]:
        """Return those of ``D^order x = A_r x + A_n v + B_m u`` and ``G v = -F x - H u``."""
        tableau = self._tableau
        states = [state.column for state in self.states.values()]
        balance = _Balance(tableau, self.nodes, given=states)
        if balance.undetermined:
            raise ValueError(
                "the node method needs each rate in terms of the states and the node voltages, "
                f"which fails at {_owners(tableau, balance.undetermined)}; look for a capacitor "
                "loop or a coupling of 1 with diagnose(), or use state_space()"
            )
        rates = [balance.solution(state.rate) for state in self.states.values()]
        return {
            "A_r": to_matrix(rates, states),
            "A_n": to_matrix(rates, balance.voltages),
            "B_m": to_matrix(rates, tableau.inputs),
            # These give the currents that enter the supernodes, so that G is a Metzler matrix.
            "G": 0.0 - to_matrix(balance.currents, balance.voltages),
            "F": 0.0 - to_matrix(balance.currents, states),
            "H": 0.0 - to_matrix(balance.currents, tableau.inputs),
        }
