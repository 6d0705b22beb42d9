"""A circuit as seen from two nodes: its impedance, and its Thévenin and Norton equivalents."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_points
from fracore._arguments.vectors import as_frequencies
from fracore._arrays import EPS, Complex, without_float_warnings
from fracore._errors import IrregularPencilError, warn_accuracy
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._text import listed
from fracore.circuits._analyses.formulas import Variable, substituted
from fracore.circuits._analyses.responses import AcResponse, TransientResponse
from fracore.circuits._analyses.sweeps import source_phasors, spanning_points
from fracore.circuits._analyses.systems import accurate_system
from fracore.circuits._analyses.transient import prepare_transient
from fracore.circuits._cards import Cards
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._elements.passive import Resistor
from fracore.circuits._elements.sources import CurrentSource
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.state_equations import check_state_count
from fracore.circuits._equations.unrounded import unrounded_system
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network, Signal
from fracore.circuits._spelling import unused_name
from fracore.circuits._topology import source_loops
from fracore.systems import FrequencyResponse, StateSpace, TimeResponse, TransferFunction

# Each resistor adds a row to the determinants of the unrounded system, which take about a second
# with so many. With more, a formula comes from the state equations, and is checked at some points.
_MOST_RESISTORS_UNROUNDED = 70
_TEST_POINTS = 12
# An impedance whose real part is below this share is found again, with s changed by so many eps.
_LOSSLESS = 1e-3
_ROUNDINGS = 4


@dataclass(frozen=True)
class Port:
    """Two nodes of a model, by number."""

    model: Model
    a: int
    b: int

    def _with_branch(self, kind: type[CurrentSource | Resistor], a: int, b: int) -> Model:
        """Return the model with a last element, of value zero, from one node to another."""
        network = self.model.network
        name = unused_name(kind.prefix + "port", (branch.name for branch in network.branches))
        element = kind(name, network.nodes[a], network.nodes[b], value=0.0)
        return Model([*self.model.elements, element])

    def shorted(self) -> Model:
        """Return the model with a last branch that is a short circuit from node a to node b."""
        return self._with_branch(Resistor, self.a, self.b)

    @cached_property
    def with_test_current(self) -> Model:
        """The model with a last source that drives a current into node a and out of node b."""
        return self._with_branch(CurrentSource, self.b, self.a)

    @property
    def unit_test_current(self) -> Complex:
        """The values of the sources in `with_test_current` that measure the impedance."""
        inputs = np.zeros(len(self.model.network.sources) + 1, complex)
        inputs[-1] = 1
        return inputs

    @property
    def voltage(self) -> Signal:
        """The voltage of the port."""
        return self.model.network.voltage(self.a, self.b)

    @property
    def is_open(self) -> bool:
        """Whether no current can flow between the nodes while the sources are at zero."""
        network = self.model.network
        pairs = zip(network.branches, network.edges, strict=True)
        components = DisjointSets(edge for branch, edge in pairs if not branch._fixes(CURRENT))
        return components[self.a] != components[self.b]

    def impedance(self, s: Variable) -> Any:
        """Return the impedance at points of any shape, or as a formula."""
        if isinstance(s, TransferFunction):
            return substituted(self._formula(), s)
        points = as_points(s, "s")
        if self.is_open:
            return np.full(points.shape, np.inf, complex)[()]
        model = self.with_test_current
        values = model.transfer(points.ravel(), self.unit_test_current, [self.voltage])
        self._warn_if_near_resonance(points.ravel(), values[0])
        return values.reshape(points.shape)[()]

    @without_float_warnings
    def _warn_if_near_resonance(self, s: Complex, values: Complex) -> None:
        """Warn where a lossless resonance magnifies the rounding of s and of the values."""
        if self.model.network.least_pole_angle >= np.pi:
            return
        is_lossless = np.abs(values.real) < _LOSSLESS * np.abs(values.imag)
        if not is_lossless.any():
            return
        s, values = s[is_lossless], values[is_lossless]
        nearby = s * (1 + _ROUNDINGS * EPS)
        moved = self.with_test_current.transfer(nearby, self.unit_test_current, [self.voltage])[0]
        errors = np.fmin(np.abs(moved / values - 1) / _ROUNDINGS, 1.0)
        if not TRANSFER_VALUE.is_met(errors.max()):
            warn_accuracy(
                f"s = {s[errors.argmax()]:g} is so near a resonance that the rounding of s and of "
                f"the circuit's values leaves the impedance accurate to only {errors.max():.0e}"
            )

    def _formula(self) -> TransferFunction:
        """Return the impedance as a quotient of two exact determinants."""
        network = self.model.network
        if self.is_open:
            raise ValueError(
                f"no current can flow from node {network.nodes[self.a]} to node "
                f"{network.nodes[self.b]}, so the impedance is infinite and has no formula"
            )
        if len(network.resistances()) > _MOST_RESISTORS_UNROUNDED:
            system = self.with_test_current.equations.system([self.voltage], [len(network.sources)])
            formula = cast(TransferFunction, system.transfer_function())
            self._warn_if_inaccurate(formula)
            return formula
        check_state_count(len(network.reactive))
        tableau, test_source = self.with_test_current.tableau, len(network.sources)
        system = unrounded_system(tableau, [self.voltage], [test_source], sums_as_states=False)
        return cast(TransferFunction, system.transfer_function())

    def _warn_if_inaccurate(self, formula: TransferFunction) -> None:
        """Compare a formula from rounded state equations with sparse solves of the tableau."""
        points = np.array(spanning_points(self.model.network, _TEST_POINTS))
        expected = self.impedance(points)
        errors = np.abs(formula(points) - expected) / np.where(expected, np.abs(expected), 1)
        if errors.max() > TRANSFER_VALUE.promised:
            warn_accuracy(
                f"the circuit's values are so far apart that the formula of its impedance holds to "
                f"only {errors.max():.0e} at s = {points[errors.argmax()]:.3g}; pass values of s "
                "in place of fc.s"
            )

    def system(self) -> StateSpace:
        """Return the state equations from the port's current to its voltage."""
        test_source = len(self.model.network.sources)
        return accurate_system(self.with_test_current, [self.voltage], test_source)


def _short_circuit_current(port: Port, network: Network) -> Signal:
    """Return the current in the last branch of a shorted port, unless sources fix its voltage."""
    short = len(network.branches) - 1
    for *others, last in source_loops(network):
        if last == short:
            raise IrregularPencilError(
                f"there is no Norton equivalent, since a path through only "
                f"{listed(network.names(others))} fixes the port's voltage; use thevenin"
            )
    return Signal(f"I({network.nodes[port.a]},{network.nodes[port.b]})", branch=short)


class Equivalent:
    r"""One source and one impedance that stand for a circuit at two nodes.

    `Circuit.thevenin` and `Circuit.norton` return these; users do not build them. For a load
    ``Z_L``, the current out of node a is ``E / (Z + Z_L)`` or ``J Z / (Z + Z_L)``, where E is
    the voltage of the open port and J the current through a short from a to b.

    Examples
    --------
    >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 10\nR1 in a 1k\nR2 a 0 1k")
    >>> divider.thevenin("a", "0")
    <Thévenin equivalent at nodes a and 0>
    """

    def __init__(self, port: Port, cards: Cards, *, shorted: bool) -> None:
        if port.a == port.b:
            raise ValueError("an equivalent needs two different nodes")
        self._port = port
        self._cards = cards
        self._shorted = shorted
        if shorted:
            self._model = port.shorted()
            self._signal = _short_circuit_current(port, self._model.network)
        else:
            self._model = port.model
            self._signal = port.voltage

    def __repr__(self) -> str:
        nodes, port = self._model.network.nodes, self._port
        kind = "Norton" if self._shorted else "Thévenin"
        return f"<{kind} equivalent at nodes {nodes[port.a]} and {nodes[port.b]}>"

    def impedance(self, s: Variable) -> Any:
        r"""Return Z(s), shaped like `s`, or as a `TransferFunction` for ``fc.s``.

        Examples
        --------
        >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 10\nR1 in a 1k\nR2 a 0 1k")
        >>> float(divider.thevenin("a", "0").impedance(1j).real)
        500.0
        """
        return self._port.impedance(s)

    def state_space(self) -> StateSpace:
        r"""Return the impedance as a system, from the current into node a to ``V(a,b)``.

        Where rounding A would cost more than 1e-10, as with a leak beside a wire, the currents of
        the resistors follow the circuit's states as algebraic ones, and E is singular.

        Examples
        --------
        >>> arc = fc.Circuit.from_netlist("Arc\nR1 a 0 2\nC1 a 0 0.25 order=0.8")
        >>> arc.thevenin("a", "0").state_space().A
        array([[-2.]])
        """
        return self._port.system()

    def source(
        self,
        t: ArrayLike | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        hold: str = "linear",
        uic: bool | None = None,
    ) -> TimeResponse:
        r"""Return the source's waveform. The arguments are those of `Circuit.transient`.

        Returns
        -------
        TimeResponse
            Whose outputs are (N,).

        Examples
        --------
        >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 10\nR1 in a 1k\nR2 a 0 1k")
        >>> divider.norton("a", "0").source([0, 1]).outputs
        array([0.01, 0.01])
        """
        run = prepare_transient(self._model, self._cards, t, inputs=inputs, hold=hold, uic=uic)
        response = TransientResponse(run, [self._signal])
        response.outputs = response.outputs.reshape(-1)
        return response

    def phasor(self, frequency: ArrayLike) -> FrequencyResponse:
        r"""Return the source's phasor at frequencies in hertz, for the circuit's AC values.

        Examples
        --------
        >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 AC 2\nR1 in a 1k\nR2 a 0 1k")
        >>> divider.thevenin("a", "0").phasor([50]).magnitude
        array([1.])
        """
        inputs = source_phasors(self._model.network)
        hertz = as_frequencies(frequency, "frequency")
        return AcResponse(self._model, hertz, inputs=inputs, signals=[self._signal])
