"""The equations of a network in each of their forms, derived when first needed."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fracore._arrays import Complex, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore.circuits._elements.base import Element
from fracore.circuits._equations.equilibrium import Equilibrium
from fracore.circuits._equations.phasors import Phasors
from fracore.circuits._equations.state_equations import StateEquations, check_state_count
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Network, Signal
from fracore.systems import MOST_STATES, dynamics_of

# A point at which the sparse solve has a larger relative error than this is treated as a pole.
_ERROR_AT_A_POLE = 1e-3


class Model:
    """A network with its tableau, its state equations and its sparse solver."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements = tuple(elements)
        self.network = Network(elements)

    def __reduce__(self) -> tuple[type["Model"], tuple[tuple[Element, ...]]]:
        return Model, (self.elements,)

    @cached_property
    def tableau(self) -> Tableau:
        """The equations with nothing eliminated."""
        return Tableau(self.network)

    @cached_property
    def equations(self) -> StateEquations:
        """The equations in the states alone."""
        check_state_count(len(self.network.reactive))
        return StateEquations(self.tableau)

    @cached_property
    def phasors(self) -> Phasors:
        """The equations at complex frequencies."""
        return Phasors(self.tableau)

    def check_regular(self) -> None:
        """Raise `IrregularPencilError` if the equations have no unique solution at any s."""
        self.equations.system([])

    def equilibrium(
        self,
        inputs: Sequence[float],
        *,
        held_nodes: Mapping[int, float] | None = None,
        held_states: Mapping[int, float] | None = None,
    ) -> Equilibrium:
        """Return an operating point, unless the circuit has no unique solution at any time."""
        point = Equilibrium(self.tableau, inputs, held_nodes=held_nodes, held_states=held_states)
        is_surely_regular = point.is_unique or self.network.has_only_positive_elements
        if not is_surely_regular and len(self.network.reactive) <= MOST_STATES:
            self.check_regular()
        return point

    @without_float_warnings
    def transfer(self, s: Complex, inputs: Complex, signals: Sequence[Signal]) -> Complex:
        """Return (p, N) signals at N points for one value of each source; inf at a pole."""
        solution = self.phasors.solve(s, self.phasors.source_rhs(inputs[:, None]), signals)
        values, errors, sizes = (part[:, :, 0].T for part in solution)
        relative = np.where(errors > 0, np.nan_to_num(errors / sizes, nan=np.inf), 0.0)
        worst = relative.max(axis=0)
        is_pole = worst > _ERROR_AT_A_POLE
        if is_pole.any():
            values[:, is_pole] = self._transfer_at_poles(s[is_pole], inputs, signals)
        worst = np.where(is_pole, 0.0, worst)
        if worst.max(initial=0.0) > TRANSFER_VALUE.promised:
            warn_accuracy(
                f"the circuit is so ill-conditioned at s = {s[np.argmax(worst)]:g} that the "
                f"result may be accurate to only {worst.max():.0e}"
            )
        return np.ascontiguousarray(values)

    def _transfer_at_poles(self, s: Complex, inputs: Complex, signals: Sequence[Signal]) -> Complex:
        """Use the state equations, which can tell the signals that have a pole, and take limits."""
        driven = np.flatnonzero(inputs).tolist()
        system = self.equations.system(signals, driven)
        matrix = dynamics_of(system).transfer(system.C, system.D, s)
        is_infinite = np.isinf(matrix)
        finite = np.einsum("pmk,m->pk", np.where(is_infinite, 0, matrix), inputs[driven])
        return np.where(is_infinite.any(axis=1), np.inf, finite)
