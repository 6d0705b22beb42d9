"""State equations in states that the user chooses, by the elimination method.

This is Method 3 in section 3.1 of Kaczorek and Rogowski. The algebraic equations give the other
states in terms of the chosen ones z and the inputs u. These solutions and their derivatives go into
the differential equations, which become ``D^order z = A z + B0 u + B1 D^order u``. The change of
variable ``w = z - B1 u`` then removes the derivative of the input, and keeps A.
"""

from collections.abc import Mapping, Sequence
from itertools import count

from fracore._numerics.elimination.sparse import Row
from fracore._text import listed
from fracore.circuits._equations.assembly import Matrices, assemble
from fracore.circuits._equations.elimination import ONE, Elimination, equation_for, substitution_of
from fracore.circuits._equations.noise import clear_noise
from fracore.circuits._equations.state_equations import StateEquations, row_for_each
from fracore.circuits._equations.tableau import State, Tableau
from fracore.circuits._network import Signal
from fracore.circuits._spelling import number_text
from fracore.systems import StateSpace


class StateChoiceError(ValueError):
    """The circuit has no state equations in the chosen states."""


def system_in_states(
    equations: StateEquations, states: Sequence[Signal], outputs: Sequence[Signal]
) -> StateSpace:
    """Return the system from all sources to some outputs, with some signals as its states."""
    reduction = _Reduction(equations, states, outputs)
    matrices, tableau = reduction.matrices, equations.tableau

    def derive(perturbed: Tableau) -> Matrices | None:
        try:
            return _Reduction(StateEquations(perturbed), states, outputs).matrices
        except StateChoiceError:
            # The states are tied only at the exact values, as with a coupling of 1.
            return None

    if reduction.nearly_cancelled:
        clear_noise(matrices, tableau.network, derive)
    names = reduction.names + [outputs[k].name for k in matrices.algebraic_outputs]
    return matrices.system(tableau, inputs=None, outputs=outputs, state_names=names)


class _Reduction:
    """The elimination, which ends in `matrices` and the `names` of their states.

    There are always as many equations as unknown signals. `nearly_cancelled` tells that a sum on
    the way cancelled down to about the rounding of a double.
    """

    def __init__(
        self, equations: StateEquations, states: Sequence[Signal], outputs: Sequence[Signal]
    ) -> None:
        tableau = self._tableau = equations.tableau
        network = tableau.network
        self._new_columns = count(tableau.inputs.stop)
        own_states = tableau.described(tableau.states)
        # The order of each unknown, once it is known, and the column of each derivative.
        self._orders = {state.column: state.order for state in own_states}
        self._rates = {(state.column, state.order): state.rate for state in own_states}
        self._names = {
            column: signal.name
            for column, signal in zip(tableau.states, network.states(), strict=True)
        }
        self._names.update(zip(tableau.inputs, network.names(network.sources), strict=True))
        self._rows = list(equations.rows)
        self.nearly_cancelled = False

        columns = self._define(states, equations.linear_forms(states))
        self._outputs = [
            {columns[signal]: ONE} if signal in columns else form
            for signal, form in zip(outputs, equations.linear_forms(outputs), strict=True)
        ]
        self.nearly_cancelled |= equations.nearly_cancelled

        kept = list(columns.values())
        others = sorted(set(tableau.states) - set(kept))
        while others:
            others = self._eliminate_some(others)
        final = self._solve_for_rates(kept)
        final = self._absorb_input_rates(final)
        final += self._states_for_input_rates()
        self.matrices = assemble(tableau, final, equations=self._rows, outputs=self._outputs)
        self.names = [self._names[state.column] for state in final]

    def _define(self, states: Sequence[Signal], forms: list[Row]) -> dict[Signal, int]:
        """Return the column of each chosen state. One that is new gets an equation too."""
        columns = {}
        unclaimed = set(self._tableau.states)
        for signal, form in zip(states, forms, strict=True):
            column = next(iter(form), None)
            if column is not None and column in unclaimed and form == {column: ONE}:
                unclaimed.remove(column)
            else:
                column = next(self._new_columns)
                self._rows.append(form | {column: -ONE})
            columns[signal] = column
            self._names[column] = signal.name
        return columns

    def _rate(self, column: int, order: float) -> int:
        """Return the column of a derivative."""
        if (column, order) not in self._rates:
            self._rates[column, order] = next(self._new_columns)
        return self._rates[column, order]

    def _derivative(self, column: int, form: Row) -> Row:
        """Return the rate of an unknown that equals a linear form in others and the inputs."""
        order = self._orders[column]
        for other in form:
            is_input = other in self._tableau.inputs
            if not is_input and self._orders.setdefault(other, order) != order:
                raise StateChoiceError(
                    f"{self._names[column]}, of order {order:g}, cannot be eliminated: it follows "
                    f"from {self._names[other]}, whose order is {self._orders[other]:g}, and a "
                    f"state has one order; add {self._names[column]} to states"
                )
        return {self._rate(other, order): value for other, value in form.items()}

    def _substitute(self, solutions: Mapping[int, Row]) -> None:
        """Replace some unknowns by linear forms, and their rates by the derivatives of those."""
        in_use = {column for row in self._rows + self._outputs for column in row}
        replacements = dict(solutions)
        for column, form in solutions.items():
            rate = self._rates[column, self._orders[column]]
            if rate in in_use:
                replacements[rate] = self._derivative(column, form)
        substitution = substitution_of(replacements)
        self._rows = [substitution.reduced(row) for row in self._rows]
        self._outputs = [substitution.reduced(output) for output in self._outputs]
        self.nearly_cancelled |= substitution.nearly_cancelled

    def _eliminate_some(self, others: list[int]) -> list[int]:
        """Eliminate the states that the algebraic equations give, and return the rest.

        The derivatives that this brings in may turn further equations into algebraic ones.
        """
        rates = set(self._rates.values())
        differential = Elimination(self._rows)
        solved_rates = sorted(rates - set(differential.solve_for(sorted(rates))))
        algebraic = Elimination(differential.rest)
        undetermined = algebraic.solve_for(others)
        if undetermined == others:
            missing = listed(self._names[column] for column in others)
            raise StateChoiceError(
                f"the chosen states and the sources do not determine {missing}; add "
                f"{'it' if len(others) == 1 else 'them'} to states"
            )
        self._rows = [equation_for(rate, differential) for rate in solved_rates] + algebraic.rest
        solved = sorted(set(others) - set(undetermined))
        self._substitute({column: algebraic.reduced({column: ONE}) for column in solved})
        self.nearly_cancelled |= differential.nearly_cancelled or algebraic.nearly_cancelled
        return undetermined

    def _solve_for_rates(self, columns: list[int]) -> list[State]:
        """Bring the equations into the order of the states, and return those."""
        # A state that is never differentiated takes an order that the circuit has.
        any_order = next(iter(self._orders.values()), 1.0)
        orders = [self._orders.setdefault(column, any_order) for column in columns]
        states = [
            State(column, self._rate(column, order), order)
            for column, order in zip(columns, orders, strict=True)
        ]
        elimination = Elimination(self._rows)
        free_rates = set(elimination.solve_for((state.rate for state in states), in_order=True))
        self._rows = row_for_each(states, elimination, free_rates, constraints=elimination.rest)
        self._outputs = [elimination.reduced(output) for output in self._outputs]
        self.nearly_cancelled |= elimination.nearly_cancelled
        return states

    def _absorb_input_rates(self, states: list[State]) -> list[State]:
        """Return the states ``z - B1 u``, whose equations hold no ``B1 D^order u``."""
        inputs = self._tableau.inputs
        shifted, solutions = [], {}
        for state, row in zip(states, self._rows, strict=True):
            rates = {u: self._rates.get((u, state.order)) for u in inputs}
            B1 = {u: row[rate].copy_negate() for u, rate in rates.items() if rate in row}
            if not B1 or state.rate not in row:
                shifted.append(state)
                continue
            column = next(self._new_columns)
            terms = (f"{-float(value):+.6g}*{self._names[u]}" for u, value in B1.items())
            self._names[column] = self._names[state.column] + "".join(terms)
            solutions[state.column] = B1 | {column: ONE}
            shifted.append(State(column, self._rate(column, state.order), state.order))
        self._substitute(solutions)
        return shifted

    def _states_for_input_rates(self) -> list[State]:
        """Return a state that equals an input for each derivative of one that is still in use."""
        in_use = {column for row in self._rows + self._outputs for column in row}
        states = []
        for (u, order), rate in sorted(self._rates.items()):
            if u in self._tableau.inputs and rate in in_use:
                column = next(self._new_columns)
                self._names[column] = f"{self._names[u]} at order {number_text(order)}"
                self._rows.append({column: ONE, u: -ONE})
                states.append(State(column, rate, order))
        return states
