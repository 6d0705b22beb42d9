"""State equations from a tableau."""

import random
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Real
from fracore._errors import DivergenceError, IrregularPencilError
from fracore._numerics.elimination.sparse import Row
from fracore.circuits._equations.elimination import ONE, Elimination, as_typed, many_digits
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._equations.ties import Ties
from fracore.circuits._network import Signal, listed
from fracore.systems import MOST_STATES, StateSpace

_JITTER = 1e-12
# Up to so many, a descriptor system costs less than taking them out.
_FEW_CONSTRAINTS = 12


def check_size(states: int) -> None:
    """Refuse a circuit with more states than a system may have."""
    if states > MOST_STATES:
        raise ValueError(
            f"the circuit has {states:,} capacitors and coils, and the limit for state equations "
            f"and transients is {MOST_STATES:,}; AC sweeps and operating points go further"
        )


def as_matrix(rows: Sequence[Row], columns: Sequence[int]) -> Real:
    """Return some columns of some rows, rounded to doubles."""
    places, matrix = {c: k for k, c in enumerate(columns)}, np.zeros((len(rows), len(columns)))
    for out, row in zip(matrix, rows, strict=True):
        for column in row.keys() & places.keys():
            out[places[column]] = row[column]
    if not np.isfinite(matrix).all():
        raise DivergenceError("the circuit's equations overflow double precision; check its values")
    return matrix


class Form(NamedTuple):
    """A, B, C, D and E, the orders, and the outputs that became algebraic states."""

    matrices: list[Real]
    order: Real
    promoted: list[int]


def _assemble(
    tableau: Tableau,
    states: Sequence[int],
    rows: list[Row],
    outputs: list[Row],
    kept: list[int] | None = None,
) -> Form:
    """Round some equations and outputs to matrices.

    The states are the physical `states`, the `kept` columns, and the outputs that hold a rate. With
    `kept`, so are the outputs that are sums, since the solver sums with twice the precision.
    """
    rows, outputs, columns, promoted = list(rows), list(outputs), [*states, *(kept or [])], []
    for k, output in enumerate(outputs):
        if any(c in tableau.rates for c in output) or (kept is not None and len(output) > 1):
            rows.append(output | {-1 - k: -ONE})
            outputs[k] = {-1 - k: ONE}
            columns.append(-1 - k)
            promoted.append(k)
    extra, rates = len(columns) - len(states), [state + len(tableau.states) for state in states]
    E = np.pad(as_matrix(rows, rates), ((0, 0), (0, extra)))
    A, B = (0.0 - as_matrix(rows, part) for part in (columns, tableau.inputs))
    C, D = (as_matrix(outputs, part) for part in (columns, tableau.inputs))
    # An algebraic state has no order of its own, so it takes one that the system has.
    order = tableau.order[np.array(states, int) - tableau.states.start]
    order = np.append(order, np.full(extra, order[0] if len(order) else 1))
    return Form([A, B, C, D, E], order, promoted)


class StateEquations:
    """A tableau reduced to one equation for each capacitor and inductor.

    Row k gives the rate of state k. Where that rate is not determined, the row is one of the
    `constraints` on the states and inputs.
    """

    def __init__(self, tableau: Tableau) -> None:
        check_size(len(tableau.states))
        self.tableau = tableau
        # Solving for the rates as well keeps this a well-posed problem, with no growth.
        self._first = first = Elimination(tableau.rows)
        free = first.solve_for(
            [*range(tableau.states.start), *tableau.rates], first=tableau.ohms_law
        )
        rows = [_equation(rate, first) for rate in tableau.rates if rate not in free]
        # With nothing left free, as in most circuits, those are the state equations.
        self._second = second = Elimination(rows if free else [])
        if loose := second.solve_for(column for column in free if column not in tableau.rates):
            raise _undetermined(tableau, loose)
        self.constraints = first.rest
        if not free:
            self.rows = self._dynamic = rows
            return
        unsolved = set(second.solve_for(tableau.rates, in_order=True))
        spare = _matched(first.rest, [rate - len(tableau.rates) for rate in sorted(unsolved)])
        self.rows = [spare.pop(0) if r in unsolved else _equation(r, second) for r in tableau.rates]
        self._dynamic = [self.rows[k] for k, r in enumerate(tableau.rates) if r not in unsolved]

    def _form(self, signals: Sequence[Signal], x0: Real | None) -> tuple[Form, list[int], bool]:
        """Return the matrices, the places of the states in them, and whether a sum was delicate."""
        tableau, first, second = self.tableau, self._first, self._second
        own = {s: {k: ONE} for s, k in zip(tableau.network.states(), tableau.states, strict=True)}
        outputs = [own.get(s) or second.reduced(first.reduced(tableau.form(s))) for s in signals]
        states, rows, delicate = list(tableau.states), self.rows, False
        few = _FEW_CONSTRAINTS if len(states) + len(signals) <= MOST_STATES else 0
        if x0 is not None and len(self.constraints) > few:
            ties = Ties(tableau, self.constraints, x0)
            states, rows = ties.kept, [ties.reduced(row) for row in self._dynamic]
            # The kept rates are mostly known now, so outputs that hold them need no states.
            outputs, rates = [ties.reduced(output) for output in outputs], Elimination(rows)
            if any(c in tableau.rates for output in outputs for c in output):
                rates.solve_for(tableau.rates)
            outputs = [rates.reduced(output) for output in outputs]
            rows, delicate = rows + ties.constraints, ties.delicate or rates.nearly_cancelled
        form = _assemble(tableau, states, rows, outputs)
        places = [state - tableau.states.start for state in states]
        return form, places, delicate or first.nearly_cancelled or second.nearly_cancelled

    def system(self, signals: Sequence[Signal], inputs: Sequence[int] | None = None) -> StateSpace:
        """Return the system from some sources, counted from 0, or from all, to some signals."""
        return self.merged(signals, inputs, None)[0]

    def merged(
        self, signals: Sequence[Signal], inputs: Sequence[int] | None, x0: Real | None
    ) -> tuple[StateSpace, list[int]]:
        """Return a system that holds from x0, and the places of the states that it keeps.

        Where many states only follow others, it leaves those out.
        """
        form, places, delicate = self._form(signals, x0)
        if delicate:
            self._clear_noise(form.matrices, signals, x0, places)
        states = self.tableau.network.states()
        named = [*(states[k] for k in places), *(signals[k] for k in form.promoted)]
        return _system(self.tableau, form, signals, inputs, [s.name for s in named]), places

    def _clear_noise(
        self, matrices: list[Real], signals: Sequence[Signal], x0: Real | None, places: list[int]
    ) -> None:
        """Zero the entries that are only the rounding of the values, as in a balanced bridge."""
        draw = random.Random(0)

        def jittered(value: float) -> Decimal:
            return as_typed(value * (1 + _JITTER * draw.uniform(-1, 1)))

        exact = [matrix.copy() for matrix in matrices]
        for _ in range(3):
            form, its, _ = StateEquations(Tableau(self.tableau.network, jittered))._form(
                signals, x0
            )
            other = form.matrices
            if its == places and np.array_equal(other[-1] != 0, exact[-1] != 0):
                for matrix, old, new in zip(matrices[:-1], exact, other, strict=False):
                    matrix[np.abs(old) * _JITTER < 8 * EPS * np.abs(new - old)] = 0


def _system(
    tableau: Tableau,
    form: Form,
    signals: Sequence[Signal],
    inputs: Sequence[int] | None,
    states: list[str] | None = None,
) -> StateSpace:
    A, B, C, D, E = form.matrices
    names = tableau.network.names(tableau.network.sources)
    chosen = list(range(len(names)) if inputs is None else inputs)
    return StateSpace(
        A,
        B[:, chosen],
        C,
        D[:, chosen],
        order=form.order,
        E=E,
        states=states,
        inputs=[names[k] for k in chosen],
        outputs=[signal.name for signal in signals],
    )


def _equation(column: int, elimination: Elimination) -> Row:
    """Return the equation that gives a solved column."""
    solution = elimination.reduced({column: ONE})
    return {other: value.copy_negate() for other, value in solution.items()} | {column: ONE}


def _matched(constraints: list[Row], states: list[int]) -> list[Row]:
    """Return a constraint for each state, as ``0 = -x + ...`` wherever it can be."""
    elimination = Elimination(constraints)
    missing = elimination.solve_for(states, in_order=True)
    with many_digits():
        return [
            elimination.rest.pop() if state in missing else _equation(state, elimination)
            for state in states
        ]


def _undetermined(tableau: Tableau, columns: list[int]) -> IrregularPencilError:
    network = tableau.network
    nodes = [network.nodes[n] for n, column in tableau.node_columns.items() if column in columns]
    names = [f"V({node})" for node in nodes]
    names += [network.current(k).name for k in tableau.branches_of(set(columns))]
    return IrregularPencilError(
        f"the circuit's equations do not determine {listed(names)}; check the gains of its "
        "controlled sources, and any negative values"
    )


def unrounded_size(tableau: Tableau) -> int:
    """Return about how many states `unrounded_system` has."""
    return len(tableau.states) + len(_resistor_currents(tableau))


def _resistor_currents(tableau: Tableau) -> list[int]:
    return [tableau.currents[k] for k in tableau.network.resistances()]


def unrounded_system(
    tableau: Tableau, signals: Sequence[Signal], inputs: Sequence[int]
) -> StateSpace:
    """Return a descriptor system that keeps the resistors' currents as algebraic states.

    Its equations are loops and cut sets, whose entries are the element values themselves.
    """
    kept, elimination = _resistor_currents(tableau), Elimination(tableau.rows)
    elimination.solve_for(sorted(set(range(tableau.states.start)) - set(kept)))
    outputs = [elimination.reduced(tableau.form(signal)) for signal in signals]
    form = _assemble(tableau, tableau.states, elimination.rest, outputs, kept)
    return _system(tableau, form, signals, inputs)
