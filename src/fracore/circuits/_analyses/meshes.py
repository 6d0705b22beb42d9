"""Mesh analysis.

With the loop matrix M and the branch impedances Z_b, Kirchhoff's voltage law gives the mesh
impedance matrix ``M Z_b M^T``.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Real
from fracore._text import listed
from fracore.circuits import _graph
from fracore.circuits._analyses.formulas import Variable, matrix_at
from fracore.circuits._elements.laws import CONTROL_CURRENT, CURRENT, VOLTAGE, Law
from fracore.circuits._network import Network
from fracore.circuits._topology import check_sources

_MOST_BRANCHES = 2000


class MeshEquations:
    """``Z(s) I = E(s)`` for the transforms I of k mesh currents, from zero initial conditions.

    `Circuit.mesh_equations` returns these; users do not build them. Each element that closes a
    loop, in netlist order, makes a mesh with the shortest way back. A mesh runs the way that its
    first voltage source drives it. A current source is in no mesh: its known current adds to E(s).

    Attributes
    ----------
    meshes : tuple of dict
        For each mesh, its elements: +1 where it runs from node a to node b, and -1 otherwise.
    sources : tuple of str
        The m independent sources.

    Examples
    --------
    >>> loop = fc.Circuit.from_expression("p(R1,R2)", {"R1": 2, "R2": 3})
    >>> loop.mesh_equations().meshes
    ({'R1': -1, 'R2': 1},)
    """

    def __init__(self, network: Network) -> None:
        _check_network(network)
        branches = network.branches
        edges = {k: edge for k, edge in enumerate(network.edges) if not branches[k]._fixes(CURRENT)}
        meshes = [_oriented(network, loop) for loop in _graph.loops(edges)]
        self.meshes = tuple({branches[k].name: mesh[k] for k in sorted(mesh)} for mesh in meshes)
        self.sources = network.names(network.sources)

        # The current of a current source returns through the loop that its branch would close.
        source_loops = {
            k: _graph.loops(edges | {k: network.edges[k]})[-1] for k in network.sources_of(CURRENT)
        }
        known = _loop_matrix([source_loops.get(k, {}) for k in network.sources], len(branches))
        M = _loop_matrix(meshes, len(branches))
        impedances = _branch_impedances(network)
        self._Z = {power: M @ Z @ M.T for power, Z in impedances.items()}
        self._E = {power: -M @ Z @ known.T for power, Z in impedances.items()}
        self._E[0.0] -= M[:, list(network.sources)]

    def __repr__(self) -> str:
        count = len(self.meshes)
        noun = "mesh" if count == 1 else "meshes"
        meshes = listed((f"({' '.join(mesh)})" for mesh in self.meshes), most=6)
        return f"<MeshEquations: {count} {noun} {meshes}>"

    def Z(self, s: Variable) -> NDArray[Any]:
        """Return the mesh impedance matrix: (k, k) followed by the shape of `s`.

        For ``fc.s`` it is a (k, k) array of `TransferFunction` objects.

        Examples
        --------
        >>> loop = fc.Circuit.from_expression("p(R1,L1)", {"R1": 2, "L1": 3})
        >>> loop.mesh_equations().Z(1j)
        array([[2.+3.j]])
        >>> print(loop.mesh_equations().Z(fc.s)[0, 0])
        3 s + 2
        """
        return matrix_at(self._Z, s)

    def E(self, s: Variable) -> NDArray[Any]:
        """Return the matrix that turns the sources' transforms into E(s): (k, m, ...).

        For ``fc.s`` it is a (k, m) array of `TransferFunction` objects.

        Examples
        --------
        >>> loop = fc.Circuit.from_expression("p(R1,L1)", {"R1": 2, "L1": 3})
        >>> loop.mesh_equations().E(1j)
        array([[2.+0.j]])
        """
        return matrix_at(self._E, s)


def _has_mesh_form(law: Law) -> bool:
    """Tell whether a law gives a known value, or can give the voltage in terms of currents."""
    return not law.is_controlled or law == Law(gives=VOLTAGE, follows=CONTROL_CURRENT)


def _check_network(network: Network) -> None:
    """Refuse a network that has no mesh equations, or is too large for them."""
    branches = network.branches
    refused = [branch.name for branch in branches if not _has_mesh_form(branch._law)]
    if refused:
        raise ValueError(
            f"mesh equations need each voltage in terms of currents, which {listed(refused)} "
            "cannot give; use state_space() or ac() for a circuit with E, F or G sources"
        )
    if len(branches) > _MOST_BRANCHES:
        raise ValueError(
            f"the circuit has {len(branches):,} branches, and the limit for mesh equations is "
            f"{_MOST_BRANCHES:,}"
        )
    check_sources(network)


def _oriented(network: Network, loop: _graph.Signed) -> _graph.Signed:
    """Direct a loop so that it leaves its first voltage source by the positive node."""
    # No mesh holds a current source.
    sources = [k for k in loop if k in network.sources]
    if sources and loop[min(sources)] > 0:
        return {k: -sign for k, sign in loop.items()}
    return loop


def _loop_matrix(loops: list[_graph.Signed], branch_count: int) -> Real:
    """Return a row for each loop, with the signs of its branches."""
    matrix = np.zeros((len(loops), branch_count))
    for row, loop in zip(matrix, loops, strict=True):
        row[list(loop)] = list(loop.values())
    return matrix


class _Impedance(NamedTuple):
    """The term ``value * s^power * i`` in the voltage of a branch, where i flows in `sensed`."""

    branch: int
    sensed: int
    value: float
    power: float


def _impedance_terms(network: Network) -> list[_Impedance]:
    branches = network.branches
    terms = []
    for k, branch in enumerate(branches):
        if branch._law.is_independent:
            continue
        if branch._law.gives is VOLTAGE:
            sensed = network.sensed_currents.get(k, k)
            terms.append(_Impedance(k, sensed, branch.value, power=branch._order))
        elif branch._coefficient:
            terms.append(_Impedance(k, k, 1 / branch.value, power=-branch._order))
    for coupling, first, second in network.couplings:
        mutual = coupling.value * abs(branches[first].value * branches[second].value) ** 0.5
        order = branches[first]._order
        terms.append(_Impedance(first, second, mutual, power=order))
        terms.append(_Impedance(second, first, mutual, power=order))
    return terms


def _branch_impedances(network: Network) -> dict[float, Any]:
    """Return the sparse matrix of each power of s in ``v = Z(s) i``."""
    from scipy.sparse import dok_array

    terms = _impedance_terms(network)
    count = len(network.branches)
    powers = {0.0, *(term.power for term in terms)}
    matrices = {power: dok_array((count, count)) for power in powers}
    for term in terms:
        matrices[term.power][term.branch, term.sensed] += term.value
    return {power: matrix.tocsr() for power, matrix in matrices.items()}
