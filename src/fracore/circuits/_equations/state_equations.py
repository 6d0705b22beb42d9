"""State equations from a tableau, by eliminating its node voltages and branch currents."""

from collections.abc import Sequence
from typing import NamedTuple

from fracore._arrays import Real
from fracore._errors import IrregularPencilError
from fracore._numerics.elimination.sparse import Row
from fracore._text import listed
from fracore.circuits._equations.assembly import Matrices, assemble
from fracore.circuits._equations.elimination import ONE, Elimination, equation_for, high_precision
from fracore.circuits._equations.noise import clear_noise
from fracore.circuits._equations.tableau import State, Tableau
from fracore.circuits._equations.ties import Ties
from fracore.circuits._network import Signal
from fracore.systems import MOST_STATES, StateSpace

# With up to so many constraints, a descriptor system costs less than removing the tied states.
_FEW_CONSTRAINTS = 12


def check_state_count(states: int) -> None:
    """Refuse a circuit with more states than a system may have."""
    if states > MOST_STATES:
        raise ValueError(
            f"the circuit has {states:,} capacitors and coils, and the limit for state equations "
            f"and transients is {MOST_STATES:,}; AC sweeps and operating points go further"
        )


class _Reduction(NamedTuple):
    """Matrices, and the numbers of the circuit's states that they keep.

    `nearly_cancelled` tells that a sum on the way cancelled down to about the rounding of a double.
    """

    matrices: Matrices
    kept: list[int]
    nearly_cancelled: bool


class StateEquations:
    """A tableau reduced to one equation for each capacitor and inductor.

    Row k of `rows` gives the rate of state k. Where that rate is not determined, the row is one of
    the `constraints` on the states and inputs.
    """

    def __init__(self, tableau: Tableau) -> None:
        check_state_count(len(tableau.states))
        self.tableau = tableau
        # Solving for the rates as well keeps this a well-posed problem, with no growth.
        self._first_pass = Elimination(tableau.rows)
        unknowns = [*range(tableau.states.start), *tableau.rates]
        free = self._first_pass.solve_for(unknowns, first=tableau.resistor_pivots)
        self.constraints = self._first_pass.rest
        rows = [equation_for(rate, self._first_pass) for rate in tableau.rates if rate not in free]
        if free:
            self._resolve_free_columns(rows, free)
        else:
            self._second_pass = Elimination([])
            self.rows = self._rate_equations = rows

    def _resolve_free_columns(self, rows: list[Row], free: list[int]) -> None:
        """Solve the equations of the rates again, so that only rates are left undetermined."""
        tableau = self.tableau
        self._second_pass = Elimination(rows)
        undetermined = self._second_pass.solve_for(
            column for column in free if column not in tableau.rates
        )
        if undetermined:
            raise _irregular_pencil_error(tableau, undetermined)
        free_rates = set(self._second_pass.solve_for(tableau.rates, in_order=True))
        states = tableau.described(tableau.states)
        self.rows = row_for_each(
            states, self._second_pass, free_rates, constraints=self.constraints
        )
        pairs = zip(tableau.rates, self.rows, strict=True)
        self._rate_equations = [row for rate, row in pairs if rate not in free_rates]

    @property
    def nearly_cancelled(self) -> bool:
        """Whether a sum so far has cancelled down to about the rounding of a double."""
        return self._first_pass.nearly_cancelled or self._second_pass.nearly_cancelled

    def system(self, signals: Sequence[Signal], inputs: Sequence[int] | None = None) -> StateSpace:
        """Return the system from some sources, counted from 0, or from all, to some signals."""
        return self.reduced_system(signals, inputs, x0=None)[0]

    def reduced_system(
        self, signals: Sequence[Signal], inputs: Sequence[int] | None, x0: Real | None
    ) -> tuple[StateSpace, list[int]]:
        """Return a system that is valid from x0, and the numbers of the states that it keeps.

        If many states are tied to others, it leaves those out. Without an x0 it keeps them all.
        """
        matrices, kept, nearly_cancelled = self._reduce(signals, x0)

        def derive(perturbed: Tableau) -> Matrices | None:
            trial = StateEquations(perturbed)._reduce(signals, x0)
            return trial.matrices if trial.kept == kept else None

        if nearly_cancelled:
            clear_noise(matrices, self.tableau.network, derive)
        states = self.tableau.network.states()
        names = [states[k].name for k in kept]
        names += [signals[k].name for k in matrices.algebraic_outputs]
        system = matrices.system(self.tableau, inputs=inputs, outputs=signals, state_names=names)
        return system, kept

    def linear_forms(self, signals: Sequence[Signal]) -> list[Row]:
        """Return signals in terms of the states, the inputs and the undetermined rates."""
        tableau = self.tableau
        state_columns = dict(zip(tableau.network.states(), tableau.states, strict=True))
        outputs = []
        for signal in signals:
            if signal in state_columns:
                outputs.append({state_columns[signal]: ONE})
            else:
                form = self._first_pass.reduced(tableau.linear_form(signal))
                outputs.append(self._second_pass.reduced(form))
        return outputs

    def _has_many_constraints(self, output_count: int) -> bool:
        # Each output may become one more state, and then every tied state counts against the limit.
        is_within_limit = len(self.tableau.states) + output_count <= MOST_STATES
        return len(self.constraints) > (_FEW_CONSTRAINTS if is_within_limit else 0)

    def _reduce(self, signals: Sequence[Signal], x0: Real | None) -> _Reduction:
        tableau = self.tableau
        states, equations, outputs = list(tableau.states), self.rows, self.linear_forms(signals)
        nearly_cancelled = self.nearly_cancelled
        if x0 is not None and self._has_many_constraints(len(signals)):
            ties = Ties(tableau, self.constraints, x0)
            states = ties.kept
            rate_equations = [ties.reduced(row) for row in self._rate_equations]
            equations = rate_equations + ties.constraints
            outputs = [ties.reduced(output) for output in outputs]
            # Most of the kept rates are determined now, so outputs that hold them need no states.
            rates = Elimination(rate_equations)
            if any(map(tableau.holds_rate, outputs)):
                rates.solve_for(tableau.rates)
            outputs = [rates.reduced(output) for output in outputs]
            nearly_cancelled |= ties.nearly_cancelled or rates.nearly_cancelled
        matrices = assemble(
            tableau, tableau.described(states), equations=equations, outputs=outputs
        )
        kept = [state - tableau.states.start for state in states]
        return _Reduction(matrices, kept, nearly_cancelled)


def row_for_each(
    states: Sequence[State], rates: Elimination, free_rates: set[int], *, constraints: list[Row]
) -> list[Row]:
    """Return for each state the equation of its rate, or a constraint if that rate is free."""
    tied = [state.column for state in states if state.rate in free_rates]
    ties = iter(_constraint_for_each(tied, constraints))
    return [
        next(ties) if state.rate in free_rates else equation_for(state.rate, rates)
        for state in states
    ]


def _constraint_for_each(states: list[int], constraints: list[Row]) -> list[Row]:
    """Return a constraint for each state, as ``0 = -x + ...`` wherever it can be."""
    elimination = Elimination(constraints)
    unsolved = elimination.solve_for(states, in_order=True)
    with high_precision():
        return [
            elimination.rest.pop() if state in unsolved else equation_for(state, elimination)
            for state in states
        ]


def _irregular_pencil_error(tableau: Tableau, undetermined: list[int]) -> IrregularPencilError:
    network = tableau.network
    nodes = [node for node, column in tableau.node_columns.items() if column in undetermined]
    names = [f"V({network.nodes[node]})" for node in nodes]
    names += [network.current(k).name for k in tableau.branches_of(set(undetermined))]
    return IrregularPencilError(
        f"the circuit's equations do not determine {listed(names)}; check the gains of its "
        "controlled sources, and any negative values"
    )
