"""A circuit's ports and structure: equivalents, meshes, nodes, reciprocity and findings."""

from typing import Any

from fracore._verdict import Verdict
from fracore.circuits._analyses.diagnosis import Finding, diagnose
from fracore.circuits._analyses.formulas import Variable
from fracore.circuits._analyses.meshes import MeshEquations
from fracore.circuits._analyses.nodes import NodeEquations
from fracore.circuits._analyses.ports import Equivalent, Port
from fracore.circuits._analyses.reciprocity import reciprocity
from fracore.circuits._circuit.core import CircuitCore


class CircuitNetworkTheory(CircuitCore):
    """The methods of `Circuit` that describe it as a network."""

    def _port(self, a: str | int, b: str | int) -> Port:
        return Port(self._model, self._model.network.node(a), self._model.network.node(b))

    def impedance(self, a: str | int, b: str | int, s: Variable) -> Any:
        """Return the operator impedance between two nodes, with the independent sources at zero.

        Parameters
        ----------
        a, b : str
        s : array_like or TransferFunction
            Values of the Laplace variable, of any shape; ``2j * np.pi * f`` for f in hertz.
            ``fc.s`` gives the formula.

        Returns
        -------
        complex, ndarray or TransferFunction
            Shaped like `s`, and inf at a pole. A formula may keep a root above and below the line.

        Raises
        ------
        ValueError
            For the formula of an open circuit, or one that is too long to work out.

        Examples
        --------
        >>> inductor = fc.Circuit.from_expression("R1-L1", {"R1": 2, "L1": 3})
        >>> complex(inductor.impedance("p", "0", 1j))
        (2+3j)
        >>> arc = fc.Circuit.from_expression("p(R1,CPE1)", {"R1": 4, "CPE1": 0.5})
        >>> print(arc.impedance("p", "0", fc.s))
        2 / (s^0.8 + 0.5)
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

    def node_equations(self) -> NodeEquations:
        r"""Return Kirchhoff's current laws in terms of node voltages, in two forms.

        The first is ``Y(s) V = J(s) U`` for the transforms of k node voltages and of the m sources,
        from zero initial conditions. The second is the node method of Kaczorek and Rogowski, (2.30)
        and (2.31), which takes each of the r states x as a source, and has n node voltages v::

            D^order x = A_r x + A_n v + B_m u,    G v = -F x - H u

        So ``A = A_r - A_n G^-1 F`` and ``B = B_m - A_n G^-1 H``, unless an inductor cut set makes G
        singular. With positive resistances and no controlled sources, G is a Metzler matrix.

        Nodes that voltage sources or short circuits join have one equation, and one voltage: that
        of the node with the most branches. In the second form, capacitors join nodes too. Voltages
        count from ground, or from the first node of a floating part.

        Returns
        -------
        NodeEquations
            With these members.

            ``Y(s)``, ``J(s)``
                (k, k) and (k, m), followed by the shape of `s`. For ``fc.s`` the entries are
                `TransferFunction` objects. A coupling of 1, or an H source that follows a capacitor
                or an inductor, may leave no such form; then they raise `ValueError`.
            ``G``, ``F``, ``H``, ``A_r``, ``A_n``, ``B_m``
                Read-only arrays. With a capacitor loop or a coupling of 1, they raise `ValueError`.
            ``nodes``, ``free_nodes``, ``states``, ``sources``
                The names that go with V, v, x and u. An element of value zero has no state.

        Examples
        --------
        >>> text = "Lag\nV1 in 0\nR1 in a 1\nR2 a b 0.5\nC1 b 0 3 order=0.5"
        >>> equations = fc.Circuit.from_netlist(text).node_equations()
        >>> equations.nodes, str(equations.Y(fc.s)[1, 1])
        (('a', 'b'), '3 s^0.5 + 2')
        >>> equations.free_nodes, equations.G, equations.F, equations.H
        (('a',), array([[-3.]]), array([[2.]]), array([[1.]]))
        """
        return NodeEquations(self._model)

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
