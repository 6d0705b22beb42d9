"""The `Circuit` class."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from fracore._errors import NetlistError, warn
from fracore._verdict import Verdict
from fracore.circuits._analyses import sweeps
from fracore.circuits._analyses.diagnosis import Finding, diagnose
from fracore.circuits._analyses.meshes import MeshEquations
from fracore.circuits._analyses.ports import Equivalent, Port
from fracore.circuits._analyses.reciprocity import reciprocity
from fracore.circuits._analyses.responses import AcResponse, TransientResponse
from fracore.circuits._analyses.transient import prepare
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._equations.model import Model
from fracore.circuits._expression import read_expression
from fracore.circuits._fit import FitResult, fit_circuit
from fracore.circuits._netlist import read_netlist, read_netlist_file, write_netlist
from fracore.circuits._network import Signal, listed, spelt_alike
from fracore.circuits._spelling import key
from fracore.circuits._synthesis.approximation import approximate_circuit
from fracore.circuits._synthesis.ladders import LadderModel
from fracore.systems import FrequencyResponse, StateSpace, TimeResponse

Outputs = str | Sequence[str] | None


class Circuit:
    """A linear circuit whose capacitors and coils may have any order from 0 to 2.

    A capacitor obeys ``i = C D^order v`` and a coil ``v = L D^order i``, with Caputo's derivative.
    Signals are named as in SPICE, in any letter case: ``V(out)``, ``V(a,b)`` and ``I(R1)``, the
    current from an element's first node to its second. ``V(C1)`` is an element's voltage.

    A circuit is immutable and safe to share between threads. Pickles pass it between processes;
    for storage use `to_netlist`.

    Parameters
    ----------
    elements : iterable
        Elements from `fracore.circuits`.
    title : str
        The first line of its netlist.

    Examples
    --------
    >>> from fracore.circuits import Capacitor, Resistor, VoltageSource
    >>> fc.Circuit([
    ...     VoltageSource("V1", "in", "0", 2.7),
    ...     Resistor("R1", "in", "out", 10.0),
    ...     Capacitor("C1", "out", "0", 25.0, order=0.92),
    ... ])
    <Circuit: 3 elements, 2 nodes, order 0.92>
    """

    _model: Model
    _cards: Cards
    # The values that an expression left out, which are no starting point for a fit.
    _unset: frozenset[str]

    def __init__(self, elements: Iterable[Element], *, title: str = "") -> None:
        if isinstance(elements, str | os.PathLike):
            raise TypeError("Circuit takes elements; use Circuit.from_netlist or Circuit.from_file")
        if not isinstance(title, str) or title.splitlines() not in ([], [title]):
            raise ValueError(f"title must be one line of text, got {title!r}")
        self._fill(elements, Cards(title.strip()), frozenset())

    def _fill(self, elements: Iterable[Element], cards: Cards, unset: frozenset[str]) -> None:
        given = tuple(elements)
        for element in given:
            if not isinstance(element, Element):
                raise TypeError(f"a circuit holds elements of fracore.circuits, got {element!r}")
        if not given:
            raise NetlistError("the circuit has no elements; a netlist's first line is its title")
        vars(self).update(_model=Model(spelt_alike(given)), _cards=cards, _unset=unset)

    @classmethod
    def _build(
        cls, elements: Iterable[Element], cards: Cards, unset: frozenset[str] = frozenset()
    ) -> Self:
        circuit = cls.__new__(cls)
        circuit._fill(elements, cards, unset)
        return circuit

    @classmethod
    def from_netlist(cls, text: str) -> Self:
        r"""Read a SPICE netlist, in which capacitors and coils take ``order=``.

        Raises
        ------
        NetlistError
            With the line at fault.

        Examples
        --------
        >>> fc.Circuit.from_netlist("Arc\nR1 a 0 2\nC1 a 0 1m order=0.8")
        <Circuit 'Arc': 2 elements, 1 node, order 0.8>
        """
        return cls._build(*read_netlist(text))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        r"""Read a netlist from a file, in UTF-8, UTF-16 or Windows-1252.

        Examples
        --------
        >>> from pathlib import Path
        >>> size = Path("arc.cir").write_text("Arc\nR1 a 0 2\nC1 a 0 1m order=0.8")
        >>> fc.Circuit.from_file("arc.cir").values
        {'R1': 2.0, 'C1': 0.001, 'C1.order': 0.8}
        """
        return cls._build(*read_netlist_file(path))

    @classmethod
    def from_expression(cls, expression: str, values: Mapping[str, float] | None = None) -> Self:
        """Read an impedance as impedance.py writes it, such as ``"R0-p(R1,CPE1)"``.

        Its terminals are the nodes ``p`` and ``0``. A current source ``I1``, with DC 0 and AC 1,
        drives ``p``.

        Parameters
        ----------
        expression : str
            R, C, L, CPE, W and Zarc elements, in series by ``-`` and in parallel by ``p(,)``.
        values : mapping, optional
            Numbers by name, as in `values`. They may be left out before a fit.

        Examples
        --------
        >>> cell = fc.Circuit.from_expression("R0-CPE1", {"R0": 2, "CPE1": 1, "CPE1.order": 0.5})
        >>> float(cell.impedance("p", "0", 4).real)
        2.5
        """
        elements, unset = read_expression(expression, values)
        return cls._build(elements, Cards(" ".join(expression.split())), unset)

    def to_netlist(self) -> str:
        """Return a netlist that reads back as this circuit. At order 1 it is plain SPICE.

        Examples
        --------
        >>> cell = fc.Circuit.from_expression("p(R1,CPE1)", {"CPE1.order": 0.5})
        >>> fc.Circuit.from_netlist(cell.to_netlist()) == cell
        True
        """
        preamble = self._model.preamble() if isinstance(self._model, LadderModel) else []
        return write_netlist(self.elements, self._cards, preamble)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Circuit is immutable; use with_values, or build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _parts(self) -> tuple[Element, ...]:
        return tuple(part for element in self.elements for part in element._parts())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Circuit):
            return NotImplemented
        cards = replace(other._cards, title=self.title)
        return self._parts() == other._parts() and self._cards == cards

    def __hash__(self) -> int:
        return hash(self._parts())

    def __repr__(self) -> str:
        counts = (len(self.elements), "element"), (len(self.nodes), "node")
        parts = [f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts]
        if orders := dict.fromkeys(f"{s.order:g}" for s in self._model.network.stores.values()):
            parts.append(f"order{'s' * (len(orders) > 1)} {listed(orders, 4)}")
        return f"<Circuit{f' {self.title!r}' * bool(self.title)}: {', '.join(parts)}>"

    @property
    def title(self) -> str:
        """The first line of the netlist."""
        return self._cards.title

    @property
    def elements(self) -> tuple[Element, ...]:
        """The elements in netlist order, with subcircuits expanded."""
        return self._model.elements

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes other than ground."""
        return tuple(self._model.network.nodes[1:])

    @property
    def values(self) -> dict[str, float]:
        """A new dict of each element's value, and of each order under ``"C1.order"``."""
        return {name: x for element in self.elements for name, x in element._values().items()}

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return the circuit with some of its `values` changed.

        Examples
        --------
        >>> arc = fc.Circuit.from_expression("p(R1,C1)")
        >>> arc.with_values({"R1": 12.0, "C1.order": 0.9}).values["C1.order"]
        0.9
        """
        if not isinstance(values, Mapping):
            raise TypeError(f"values must map names to numbers, got {type(values).__name__}")
        places = {
            key(name): (name, k, field)
            for k, element in enumerate(self.elements)
            for name, field in zip(element._values(), element.value_fields, strict=True)
        }
        changes: list[dict[str, float]] = [{} for _ in self.elements]
        unset = set(self._unset)
        for given, value in values.items():
            if key(str(given)) not in places:
                raise ValueError(
                    f"there is no value {given!r}; there are {listed(self.values, 20)}"
                )
            name, k, field = places[key(str(given))]
            if field in changes[k]:
                raise ValueError(f"values names {name} twice")
            changes[k][field] = value
            unset.discard(name)
        elements = [e._with(**c) if c else e for e, c in zip(self.elements, changes, strict=True)]
        circuit = self._build(elements, self._cards, frozenset(unset))
        if isinstance(self._model, LadderModel):
            vars(circuit)["_model"] = LadderModel(circuit.elements, self._model.spans, None)
        return circuit

    def fit(
        self,
        frequency: ArrayLike,
        impedance: ArrayLike,
        *,
        port: Sequence[str | int] | None = None,
        free: str | Iterable[str] | None = None,
    ) -> FitResult:
        """Find the values that minimise ``sum(abs(Z_fit - Z)**2 / abs(Z)**2)`` over a spectrum.

        No starting guess is needed; values that were given serve as one. Resistances, capacitances
        and inductances stay positive, and orders at most 1 unless they start above it.

        Parameters
        ----------
        frequency : (N,) array_like
            In hertz, above 0, in any order.
        impedance : (N,) array_like
            Complex, in ohms. A capacitor's imaginary part is negative.
        port : pair of str, optional
            The nodes between which it was measured. The default is ``("p", "0")``, or else the
            nodes of the only current source.
        free : str or sequence of str, optional
            The names in `values` that may change. The default is the value of every passive
            element, and the order of every fractional one.

        Returns
        -------
        FitResult
            With `circuit`, `values`, `standard_errors`, `residual` and `plot`.

        Warns
        -----
        AccuracyWarning
            If the data cannot tell values apart, a value ends at a bound, or the fit is poor.

        Examples
        --------
        >>> f = np.logspace(-2, 4, 31)
        >>> Z = 2 + 1 / (1 / 5 + 0.01 * (2j * np.pi * f) ** 0.8)
        >>> fit = fc.Circuit.from_expression("R0-p(R1,CPE1)").fit(f, Z)
        >>> {name: round(value, 6) for name, value in fit.values.items()}
        {'R0': 2.0, 'R1': 5.0, 'CPE1': 0.01, 'CPE1.order': 0.8}
        """
        return fit_circuit(self, frequency, impedance, port, free)

    def approximate(self, band: ArrayLike, *, tolerance: float = 1e-3) -> Self:
        """Return a circuit of order 1, with a ladder of positive elements for each fractional one.

        Over the band, the response of every node voltage, current, state and printed signal to
        each source keeps within the relative tolerance. Names, sources and cards are kept, and so
        are the operating point, the initial conditions and stability.

        Parameters
        ----------
        band : (float, float)
            The lowest and the highest frequency, in hertz.
        tolerance : float
            From 1e-10 to below 1.

        Returns
        -------
        Circuit
            Its `error` is the largest that was measured, and its `to_netlist` is plain SPICE.

        Raises
        ------
        NetlistError
            For a fractional element that is coupled, negative or of an order above 1.
        AccuracyError
            If no ladders meet the tolerance.

        Examples
        --------
        >>> arc = fc.Circuit.from_expression("p(R1,CPE1)", {"CPE1.order": 0.5})
        >>> plain = arc.approximate((0.1, 10), tolerance=0.01)
        >>> plain, plain.error <= 0.01
        (<Circuit 'p(R1,CPE1)': 13 elements, 6 nodes, order 1>, True)
        """
        model, cards = approximate_circuit(self._model, self._cards, band, tolerance)
        circuit = type(self).__new__(type(self))
        vars(circuit).update(_model=model, _cards=cards, _unset=frozenset())
        return circuit

    @property
    def error(self) -> float | None:
        """The measured relative error of a result of `approximate`; None for any other circuit."""
        return self._model.error if isinstance(self._model, LadderModel) else None

    def _outputs(self, outputs: Outputs, analysis: str) -> list[Signal]:
        network = self._model.network
        if outputs is not None:
            return network.signals(outputs)
        if probes := self._cards.probes.get(analysis):
            return list(dict.fromkeys(map(network.signal, probes)))
        return self._node_voltages() or network.signals(
            [network.current(k).name for k in range(len(network.branches))]
        )

    def _node_voltages(self) -> list[Signal]:
        network = self._model.network
        pairs = zip(network.nodes, network.reference, strict=True)
        if floating := listed(name for name, reference in pairs if reference):
            warn(f"no element leads to ground from {floating}, so their voltages are left out")
        return network.node_voltages()

    def state_space(self, outputs: Outputs = None) -> StateSpace:
        """Return the state equations ``E D^order x = A x + B u``, ``y = C x + D u``.

        The states are the capacitor voltages ``V(C1)`` and coil currents ``I(L1)``, and the inputs
        the independent sources, each in netlist order. E is the identity, unless a capacitor loop,
        a coil cut set or the like ties the states. An output that then needs a derivative becomes
        an algebraic state, after the physical ones.

        Parameters
        ----------
        outputs : str or sequence of str, optional
            The default is the states, or the node voltages if there are none.

        Raises
        ------
        IrregularPencilError
            If the circuit has no unique solution, as with a loop of voltage sources.

        Examples
        --------
        >>> system = fc.Circuit.from_expression("R0-p(R1,C1)", {"C1": 0.25, "R1": 2}).state_space()
        >>> system.A, system.B
        (array([[-2.]]), array([[4.]]))
        """
        network = self._model.network
        signals = network.states() if outputs is None else network.signals(outputs)
        return self._model.equations.system(signals or network.node_voltages())

    def transient(
        self,
        t: ArrayLike | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        outputs: Outputs = None,
        hold: str = "linear",
        uic: bool | None = None,
    ) -> TimeResponse:
        r"""Return the waveforms, exact at each time however coarse the times are.

        The run starts at 0. If `inputs` is given and no other source varies, it starts at
        ``t[0]``. At a jump the value is the limit from the right.

        Parameters
        ----------
        t : (N,) array_like, optional
            Times that do not run backwards. The default is the ``.tran`` card's.
        inputs : mapping, optional
            (N,) samples by the name of a source, in place of its waveform. Before ``t[0]`` the
            source rests at its DC value.
        outputs : str or sequence of str, optional
            The default is what the netlist prints, or else all node voltages.
        hold : {"linear", "zero"}
            How `inputs` runs between samples.
        uic : bool, optional
            True starts from the ``ic=`` and ``.ic`` values, with zero for the rest. False starts
            from the operating point, with the ``.ic`` nodes held. The default is as the ``.tran``
            card says; with no card, it is the operating point with ``ic=`` held as well.

        Returns
        -------
        TimeResponse
            Indexing it by name gives any signal of the circuit, among the outputs or not.

        Examples
        --------
        >>> lag = fc.Circuit.from_netlist("Lag\nV1 in 0 1\nR1 in out 1\nC1 out 0 1 order=0.5")
        >>> lag.transient([0, 1, 100], uic=True)["V(out)"].round(4)
        array([0.    , 0.5724, 0.9439])
        """
        signals = self._outputs(outputs, "tran")
        return TransientResponse(prepare(self._model, self._cards, t, inputs, hold, uic), signals)

    def ac(
        self, frequency: ArrayLike | None = None, *, outputs: Outputs = None
    ) -> FrequencyResponse:
        r"""Return the phasors that the sources' AC values cause together.

        Parameters
        ----------
        frequency : (N,) array_like, optional
            In hertz. The default is the ``.ac`` card's, or else covers every corner.
        outputs : str or sequence of str, optional
            The default is what the netlist prints, or else all node voltages.

        Returns
        -------
        FrequencyResponse
            With one input, and with `frequency` in hertz beside `omega`. Indexing it by name gives
            any signal of the circuit.

        Examples
        --------
        >>> lag = fc.Circuit.from_netlist("Lag\nV1 in 0 AC 1\nR1 in out 1\nC1 out 0 1")
        >>> lag.ac([0.5 / np.pi])["V(out)"].round(12)
        array([0.5-0.5j])
        """
        model, card, signals = self._model, self._cards.ac, self._outputs(outputs, "ac")
        if frequency is not None:
            hertz = sweeps.as_frequencies(frequency)
        elif card:
            hertz = sweeps.card_frequencies(card)
        else:
            hertz = sweeps.natural_frequencies(model, signals)
        return AcResponse(model, hertz, sweeps.source_phasors(model.network), signals)

    def operating_point(self) -> dict[str, float]:
        r"""Return every node voltage and branch current, with the sources at their DC values.

        Of several operating points, as at a node between capacitors, it is the uncharged one.

        Raises
        ------
        NetlistError
            If there is none, as when a DC current flows into a capacitor.

        Examples
        --------
        >>> fc.Circuit.from_netlist("Load\nV1 in 0 3\nR1 in 0 2").operating_point()
        {'V(in)': 3.0, 'I(V1)': -1.5, 'I(R1)': 1.5}
        """
        network = self._model.network
        point = self._model.equilibrium([s.value for s in network.sources.values()])
        signals = self._node_voltages() + [network.current(k) for k in range(len(network.branches))]
        return dict(zip((s.name for s in signals), point.values(signals).tolist(), strict=True))

    def _port(self, a: str | int, b: str | int) -> Port:
        return Port(self._model, self._model.network.node(a), self._model.network.node(b))

    def impedance(self, a: str | int, b: str | int, s: ArrayLike) -> Any:
        """Return the operator impedance between two nodes, with the independent sources at zero.

        Parameters
        ----------
        a, b : str
        s : array_like
            Values of the Laplace variable, of any shape; ``2j * np.pi * f`` for f in hertz.

        Returns
        -------
        complex or ndarray
            Shaped like `s`, and inf at a pole.

        Examples
        --------
        >>> coil = fc.Circuit.from_expression("R1-L1", {"R1": 2, "L1": 3})
        >>> complex(coil.impedance("p", "0", 1j))
        (2+3j)
        """
        return self._port(a, b).impedance(s)

    def thevenin(self, a: str | int, b: str | int) -> Equivalent:
        r"""Return the voltage source and series impedance that act like the circuit at two nodes.

        Examples
        --------
        >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 10\nR1 in a 1k\nR2 a 0 1k")
        >>> divider.thevenin("a", "0").source([0, 1]).outputs
        array([5., 5.])
        """
        return Equivalent(self._port(a, b), self._cards, shorted=False)

    def norton(self, a: str | int, b: str | int) -> Equivalent:
        r"""Return the current source and parallel impedance that act like the circuit at two nodes.

        Examples
        --------
        >>> divider = fc.Circuit.from_netlist("Divider\nV1 in 0 10\nR1 in a 1k\nR2 a 0 1k")
        >>> divider.norton("a", "0").source([0, 1]).outputs
        array([0.01, 0.01])
        """
        return Equivalent(self._port(a, b), self._cards, shorted=True)

    def mesh_equations(self) -> MeshEquations:
        r"""Return the mesh equations ``Z(s) I = E(s)``. E, F and G sources are refused.

        Examples
        --------
        >>> fc.Circuit.from_netlist("Loop\nV1 a 0 1\nR1 a b 2\nL1 b 0 3").mesh_equations().Z(1j)
        array([[2.+3.j]])
        """
        return MeshEquations(self._model.network)

    def is_reciprocal(self) -> Verdict:
        r"""Tell whether a source and a meter can change places anywhere, with the same reading.

        Returns
        -------
        Verdict
            If false, the witness is ``(first, second, s, gain, reverse_gain)``. A signal
            ``V(node)`` stands for a current into that node, and ``I(element)`` for a voltage in
            series with it; `gain` is from the second to the first.

        Examples
        --------
        >>> stage = fc.Circuit.from_netlist("Stage\nR1 a 0 1\nG1 b 0 a 0 5\nR2 b 0 1")
        >>> bool(stage.is_reciprocal())
        False
        """
        return reciprocity(self._model)

    def diagnose(self) -> list[Finding]:
        """Return the circuit's structural findings, each with the elements behind it.

        Returns
        -------
        list of Finding
            Of these kinds. No solution: "source loop", "source cut set", "no unique solution".
            Doubtful: "floating nodes", "negative value", "non-physical coupling". A singular E:
            "capacitor loop", "coil cut set", "constraint". A singular A: "coil loop",
            "capacitor cut set", "integrator". For control: "not positive", "singular B".

        Examples
        --------
        >>> [(f.kind, f.elements) for f in fc.Circuit.from_expression("R0-C1").diagnose()]
        [('capacitor cut set', ('I1', 'C1'))]
        """
        return diagnose(self._model)
