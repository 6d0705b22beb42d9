"""A circuit's state equations, transients, AC sweeps and operating point."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from fracore._arguments.vectors import as_frequencies
from fracore._errors import warn
from fracore._text import listed
from fracore._verdict import Verdict
from fracore.circuits._analyses import sweeps
from fracore.circuits._analyses.responses import AcResponse, TransientResponse
from fracore.circuits._analyses.stability import circuit_stability
from fracore.circuits._analyses.systems import check_rounding
from fracore.circuits._analyses.transient import prepare_transient
from fracore.circuits._circuit.core import CircuitCore
from fracore.circuits._equations.chosen_states import system_in_states
from fracore.circuits._network import Signal
from fracore.systems import StateSpace, TimeResponse

Outputs = str | Sequence[str] | None


class CircuitSimulation(CircuitCore):
    """The methods of `Circuit` that give its signals."""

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

    def state_space(
        self, outputs: Outputs = None, *, states: str | Sequence[str] | None = None
    ) -> StateSpace:
        r"""Return the state equations ``E D^order x = A x + B u``, ``y = C x + D u``.

        The states are the capacitor voltages ``V(C1)`` and inductor currents ``I(L1)``, and the
        inputs the independent sources, each in netlist order. E is the identity, unless a capacitor
        loop, an inductor cut set or the like ties the states. An output that then needs a
        derivative becomes an algebraic state, after the physical ones.

        Parameters
        ----------
        outputs : str or sequence of str, optional
            The default is the states, or the node voltages if there are none.
        states : str or sequence of str, optional
            The signals to keep as states, in this order. The others are eliminated, so E is the
            identity if these are independent. Any signal will do, a sum too.

        Raises
        ------
        IrregularPencilError
            If the circuit has no unique solution, as with a loop of voltage sources.
        ValueError
            If `states` and the sources do not determine the other states, or give one in terms of
            a state of another order.

        Warns
        -----
        AccuracyWarning
            If rounding the matrices to doubles changes the response by more than 1e-10, as with a
            leak beside a wire.

        Notes
        -----
        Where a source lies in a capacitor loop or an inductor cut set, elimination gives
        ``D^order z = A z + B0 u + B1 D^order u`` for the chosen signals z. The system's state is
        then ``x = z - B1 u``, which does not jump when u does, with a name such as
        ``V(C2)-0.5*V1``. A is the same, ``B = B0 + A B1``, and the default outputs are still z, so
        ``D = B1``. Any other derivative of a source, as in the current of such a capacitor, adds
        an algebraic state that equals the source.

        Examples
        --------
        >>> system = fc.Circuit.from_expression("R0-p(R1,C1)", {"C1": 0.25, "R1": 2}).state_space()
        >>> system.A, system.B
        (array([[-2.]]), array([[4.]]))
        >>> pair = fc.Circuit.from_netlist("Pair\nV1 a 0\nR1 a b 2\nL1 b c 1\nL2 c 0 3")
        >>> system = pair.state_space(states=["I(L1)"])
        >>> system.E, system.A, system.B
        (array([[1.]]), array([[-0.5]]), array([[0.25]]))
        """
        network = self._model.network
        if states is None:
            kept = network.states()
        else:
            kept = network.signals(states, what="states", may_be_empty=True)
        signals = (kept or network.node_voltages()) if outputs is None else network.signals(outputs)
        if states is None:
            system = self._model.equations.system(signals)
        else:
            system = system_in_states(self._model.equations, kept, signals)
        check_rounding(system, self._model, signals, has_own_states=states is None)
        return system

    def _stability(self, tol: float) -> Verdict:
        """Answer `is_stable`, from more than the rounded state equations can tell."""
        return circuit_stability(self._model, tol)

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
        run = prepare_transient(self._model, self._cards, t, inputs=inputs, hold=hold, uic=uic)
        return TransientResponse(run, signals)

    def ac(self, frequency: ArrayLike | None = None, *, outputs: Outputs = None) -> AcResponse:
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
        model = self._model
        signals = self._outputs(outputs, "ac")
        if frequency is not None:
            hertz = as_frequencies(frequency, "frequency")
        elif card := self._cards.ac:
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
