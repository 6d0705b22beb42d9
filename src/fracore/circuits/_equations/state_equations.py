"""State equations from a tableau, by eliminating its node voltages and branch currents."""

import random
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import IrregularPencilError
from fracore._numerics.elimination.sparse import Row
from fracore._numerics.tolerances import DATA_NOISE
from fracore.circuits._equations.assembly import Matrices, assemble
from fracore.circuits._equations.elimination import ONE, Elimination, high_precision, to_decimal
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._equations.ties import Ties
from fracore.circuits._network import Signal, listed
from fracore.systems import MOST_STATES, StateSpace

# An entry's sensitivity is measured by so many random changes of the values, of this relative size.
_PERTURBATION_TRIALS = 3
_PERTURBATION = 1e-12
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
        rows = [_equation_for(rate, self._first_pass) for rate in tableau.rates if rate not in free]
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
        tied_states = [rate - len(tableau.rates) for rate in sorted(free_rates)]
        constraints = iter(_constraint_for_each(tied_states, self.constraints))
        self.rows, self._rate_equations = [], []
        for rate in tableau.rates:
            if rate in free_rates:
                self.rows.append(next(constraints))
            else:
                equation = _equation_for(rate, self._second_pass)
                self.rows.append(equation)
                self._rate_equations.append(equation)

    def system(self, signals: Sequence[Signal], inputs: Sequence[int] | None = None) -> StateSpace:
        """Return the system from some sources, counted from 0, or from all, to some signals."""
        return self.reduced_system(signals, inputs, x0=None)[0]

    def reduced_system(
        self, signals: Sequence[Signal], inputs: Sequence[int] | None, x0: Real | None
    ) -> tuple[StateSpace, list[int]]:
        """Return a system that is valid from x0, and the numbers of the states that it keeps.

        If many states are tied to others, it leaves those out. Without an x0 it keeps them all.
        """
        reduction = self._reduce(signals, x0)
        if reduction.nearly_cancelled:
            self._clear_noise(reduction, signals, x0)
        matrices, kept, _ = reduction
        states = self.tableau.network.states()
        names = [states[k].name for k in kept]
        names += [signals[k].name for k in matrices.algebraic_outputs]
        system = matrices.system(self.tableau, inputs=inputs, outputs=signals, state_names=names)
        return system, kept

    def _outputs(self, signals: Sequence[Signal]) -> list[Row]:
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
        states, equations, outputs = list(tableau.states), self.rows, self._outputs(signals)
        nearly_cancelled = self._first_pass.nearly_cancelled or self._second_pass.nearly_cancelled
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
        matrices = assemble(tableau, states, equations=equations, outputs=outputs)
        kept = [state - tableau.states.start for state in states]
        return _Reduction(matrices, kept, nearly_cancelled)

    def _clear_noise(
        self, reduction: _Reduction, signals: Sequence[Signal], x0: Real | None
    ) -> None:
        """Zero the entries that are only the rounding of the values, as in a balanced bridge.

        The equations are derived again from perturbed values. Scaled down to the size of rounding,
        the change in an entry shows how much of it rounding accounts for.
        """
        generator = random.Random(0)

        def perturbed(value: float) -> Decimal:
            return to_decimal(value * (1 + _PERTURBATION * generator.uniform(-1, 1)))

        matrices = reduction.matrices
        originals = [matrix.copy() for matrix in _without_E(matrices)]
        for _ in range(_PERTURBATION_TRIALS):
            trial = StateEquations(Tableau(self.tableau.network, perturbed))._reduce(signals, x0)
            has_same_pattern = np.array_equal(trial.matrices.E != 0, matrices.E != 0)
            if trial.kept != reduction.kept or not has_same_pattern:
                continue
            versions = zip(_without_E(matrices), originals, _without_E(trial.matrices), strict=True)
            for matrix, old, new in versions:
                matrix[np.abs(old) * _PERTURBATION < DATA_NOISE * np.abs(new - old)] = 0


def _without_E(matrices: Matrices) -> tuple[Real, ...]:
    return matrices.A, matrices.B, matrices.C, matrices.D


def _equation_for(column: int, elimination: Elimination) -> Row:
    """Return the equation that gives a solved column."""
    solution = elimination.reduced({column: ONE})
    return {other: value.copy_negate() for other, value in solution.items()} | {column: ONE}


def _constraint_for_each(states: list[int], constraints: list[Row]) -> list[Row]:
    """Return a constraint for each state, as ``0 = -x + ...`` wherever it can be."""
    elimination = Elimination(constraints)
    unsolved = elimination.solve_for(states, in_order=True)
    with high_precision():
        return [
            elimination.rest.pop() if state in unsolved else _equation_for(state, elimination)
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
