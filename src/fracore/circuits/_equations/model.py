"""The equations of a network in each of their forms, derived when first needed."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE, TRANSFER_VALUE
from fracore.circuits._elements.base import Element
from fracore.circuits._equations.equilibrium import Equilibrium
from fracore.circuits._equations.phasors import Phasors
from fracore.circuits._equations.state_equations import (
    StateEquations,
    check_size,
    unrounded_size,
    unrounded_system,
)
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Network, Signal
from fracore.systems import MOST_STATES, StateSpace, dynamics_of

# Up to this size the unrounded form costs little, so a smaller error is reason enough to use it.
_SMALL = 40


class Model:
    """A network with its tableau, its state equations and its sparse solver."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements, self.network = tuple(elements), Network(elements)

    def __reduce__(self) -> tuple[type["Model"], tuple[tuple[Element, ...]]]:
        return Model, (self.elements,)

    @cached_property
    def tableau(self) -> Tableau:
        """The equations as they stand."""
        return Tableau(self.network)

    @cached_property
    def equations(self) -> StateEquations:
        """The equations in the states alone."""
        check_size(len(self.network.reactive))
        return StateEquations(self.tableau)

    @cached_property
    def phasors(self) -> Phasors:
        """The equations at complex frequencies."""
        return Phasors(self.tableau)

    def equilibrium(
        self,
        inputs: Sequence[float],
        nodes: Mapping[int, float] | None = None,
        stores: Mapping[int, float] | None = None,
    ) -> Equilibrium:
        """Return an operating point, unless the circuit has no unique solution at any time."""
        point = Equilibrium(self.tableau, inputs, nodes, stores)
        doubtful = not (point.unique or self.network.is_plain)
        if doubtful and len(self.network.reactive) <= MOST_STATES:
            self.equations.system([])
        return point

    @without_float_warnings
    def transfer(self, s: Complex, inputs: Complex, signals: Sequence[Signal]) -> Complex:
        """Return (p, N) signals at N points for one value of each source; inf at a pole."""
        phasors = self.phasors
        found = phasors.solve(s, phasors.driving(inputs[:, None]), signals)
        values, errors, sizes = (part[:, :, 0].T for part in (found.values, *found[1:]))
        shares = np.where(errors > 0, np.nan_to_num(errors / sizes, nan=np.inf), 0.0).max(axis=0)
        singular = shares > 1e-3
        if singular.any():
            # Only the state equations can tell which outputs have this pole, and take limits.
            driven = np.flatnonzero(inputs).tolist()
            system = self.equations.system(signals, driven)
            matrix = dynamics_of(system).transfer(system.C, system.D, s[singular])
            finite = np.einsum("pmk,m->pk", np.where(np.isinf(matrix), 0, matrix), inputs[driven])
            values[:, singular] = np.where(np.isinf(matrix).any(axis=1), np.inf, finite)
        if (shares := shares * ~singular).max(initial=0.0) > TRANSFER_VALUE.promised:
            warn_accuracy(
                f"the circuit is so ill-conditioned at s = {s[np.argmax(shares)]:g} that the "
                f"result may be accurate to only {shares.max():.0e}"
            )
        return np.ascontiguousarray(values)

    def faithful_system(
        self, signals: Sequence[Signal], sizes: Real, x0: Real, slowest: float, fastest: float
    ) -> tuple[StateSpace, Real]:
        """Return a system that is accurate between two rates, for inputs of given sizes and x0.

        Its inputs are the sources whose size is not zero, and its own initial state comes with it.
        A row of A is a rounded sum, which can lose a leak beside a wire. Where a comparison with
        the tableau shows that, a larger system with no sums takes over.
        """
        driven = np.flatnonzero(sizes).tolist()
        system, places = self.equations.merged(signals, driven, x0)
        start = np.pad(x0[places], (0, system.nstates - len(places)))
        if not system.nstates:
            return system, start
        count = int(np.log10(fastest) - np.log10(slowest)) + 2
        s = np.geomspace(slowest, fastest, min(count, 24)) * np.exp(0.7j)
        error = self._error(system, start, signals, sizes, x0, s)
        size = unrounded_size(self.tableau)
        if error <= (2e-13 if size <= _SMALL else CONTINUOUS_RESPONSE.promised / 3):
            return system, start
        if size + len(signals) <= MOST_STATES:
            system = unrounded_system(self.tableau, signals, driven)
            return system, np.pad(x0, (0, system.nstates - len(x0)))
        problem = (
            f"the circuit's values are so far apart that its state equations hold to only "
            f"{error:.0e}, and it is too large for the form that avoids this"
        )
        if CONTINUOUS_RESPONSE.is_useless(error):
            raise AccuracyError(problem)
        warn_accuracy(problem)
        return system, start

    @without_float_warnings
    def _error(
        self,
        system: StateSpace,
        start: Real,
        signals: Sequence[Signal],
        sizes: Real,
        x0: Real,
        s: Complex,
    ) -> float:
        """Return the largest relative error in the transforms of a system's outputs."""
        phasors, driven = self.phasors, sizes != 0
        steps = phasors.driving(np.diag(sizes).astype(complex)[:, driven]) / s[:, None, None]
        rhs = np.concatenate([steps, phasors.releasing(x0, s)], axis=2)
        exact, noise, scales = phasors.solve(s, rhs, signals)
        dynamics = dynamics_of(system)
        forced = (dynamics.forced_transform(system.C).evaluate(s)[0] + system.D) * sizes[driven]
        free = dynamics.free_transform(system.C, start[None]).evaluate(s)[0]
        found = [forced / s[:, None, None], free]
        errors = (np.abs(np.concatenate(found, axis=2) - exact) - 4 * noise).max(axis=2)
        # Where the other form costs little, even a negligible output is judged by its own size.
        scale = (np.abs(exact) if unrounded_size(self.tableau) <= _SMALL else scales).max(axis=2)
        return float(np.nan_to_num(errors / scale).max(initial=0.0, where=scale > 0))
