"""The node equations that a circuit hands to its user."""

from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from fracore._arrays import Real, frozen
from fracore._text import counted, listed
from fracore.circuits._analyses.formulas import PowerMatrix, Variable, matrix_at
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.nodal import AdmittanceForm, ResistiveForm

_MOST_BRANCHES = 2000


class NodeEquations:
    """Kirchhoff's current laws in two forms, which `Circuit.node_equations` describes.

    A circuit may have only one of them, so each is derived when it is first read.
    """

    def __init__(self, model: Model) -> None:
        network = model.network
        if len(network.branches) > _MOST_BRANCHES:
            raise ValueError(
                f"the circuit has {len(network.branches):,} branches, and the limit for node "
                f"equations is {_MOST_BRANCHES:,}"
            )
        self._admittance = AdmittanceForm(model.tableau)
        self._resistive = ResistiveForm(model.tableau)
        self.nodes = tuple(network.nodes[node] for node in self._admittance.nodes)
        self.free_nodes = tuple(network.nodes[node] for node in self._resistive.nodes)
        self.sources = network.names(network.sources)
        signals = dict(zip(network.reactive, network.states(), strict=True))
        self.states = tuple(signals[k].name for k in self._resistive.states)

    def __repr__(self) -> str:
        nodes = f"{counted(len(self.nodes), 'node')} {listed(self.nodes, most=6)}"
        return f"<NodeEquations: {nodes.rstrip()}>"

    @cached_property
    def _Y_and_J(self) -> tuple[PowerMatrix, PowerMatrix]:
        return self._admittance.matrices()

    def Y(self, s: Variable) -> NDArray[Any]:
        """Return the node admittance matrix: (k, k) and then the shape of `s`, or formulas."""
        return matrix_at(self._Y_and_J[0], s)

    def J(self, s: Variable) -> NDArray[Any]:
        """Return the matrix that turns the sources' transforms into currents: (k, m, ...)."""
        return matrix_at(self._Y_and_J[1], s)

    @cached_property
    def _matrices(self) -> dict[str, Real]:
        return {name: frozen(matrix) for name, matrix in self._resistive.matrices().items()}

    @property
    def G(self) -> Real:
        """The (n, n) gains from the voltages of the free nodes to the currents into them."""
        return self._matrices["G"]

    @property
    def F(self) -> Real:
        """The (n, r) gains from the states to the currents into the free nodes."""
        return self._matrices["F"]

    @property
    def H(self) -> Real:
        """The (n, m) gains from the sources to the currents into the free nodes."""
        return self._matrices["H"]

    @property
    def A_r(self) -> Real:
        """The (r, r) gains from the states to their rates."""
        return self._matrices["A_r"]

    @property
    def A_n(self) -> Real:
        """The (r, n) gains from the voltages of the free nodes to the rates."""
        return self._matrices["A_n"]

    @property
    def B_m(self) -> Real:
        """The (r, m) gains from the sources to the rates."""
        return self._matrices["B_m"]
