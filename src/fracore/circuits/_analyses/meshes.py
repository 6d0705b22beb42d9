"""The mesh equations of a circuit."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_numbers, check_finite
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore.circuits import _graph
from fracore.circuits._elements.laws import CONTROL_CURRENT, CURRENT, VOLTAGE, Law
from fracore.circuits._network import Network, listed
from fracore.circuits._topology import check_sources

MOST_BRANCHES = 2000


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
        branches = network.branches
        if refused := [b.name for b in branches if not _has_mesh_form(b._law)]:
            raise ValueError(
                f"mesh equations need each voltage in terms of currents, which {listed(refused)} "
                "cannot give; use state_space() or ac() for a circuit with E, F or G sources"
            )
        if len(branches) > MOST_BRANCHES:
            raise ValueError(
                f"the circuit has {len(branches):,} branches, and the limit for mesh equations is "
                f"{MOST_BRANCHES:,}"
            )
        check_sources(network)
        given = network.sources_of(CURRENT)
        edges = {k: edge for k, edge in enumerate(network.edges) if not branches[k]._fixes(CURRENT)}
        meshes = [_driven_way(network, loop) for loop in _graph.loops(edges)]
        paths = {k: _graph.loops(edges | {k: network.edges[k]})[-1] for k in given}
        incidence = _incidence(meshes, len(branches))
        known = _incidence([paths.get(k, {}) for k in network.sources], len(branches))
        self.meshes = tuple({branches[k].name: mesh[k] for k in sorted(mesh)} for mesh in meshes)
        self.sources = network.names(network.sources)
        terms = _branch_impedances(network)
        self._Z = {power: incidence @ Z @ incidence.T for power, Z in terms.items()}
        self._E = {power: -incidence @ Z @ known.T for power, Z in terms.items()}
        self._E[0.0] -= incidence[:, list(network.sources)]

    def __repr__(self) -> str:
        count = len(self.meshes)
        meshes = listed(("(" + " ".join(mesh) + ")" for mesh in self.meshes), 6)
        return f"<MeshEquations: {count} mesh{'es' * (count != 1)} {meshes}>"

    def Z(self, s: ArrayLike) -> Complex:
        """Return the mesh impedance matrix: (k, k) followed by the shape of `s`.

        Examples
        --------
        >>> loop = fc.Circuit.from_expression("p(R1,L1)", {"R1": 2, "L1": 3})
        >>> loop.mesh_equations().Z(1j)
        array([[2.+3.j]])
        """
        return _evaluate(self._Z, s)

    def E(self, s: ArrayLike) -> Complex:
        """Return the matrix that turns the sources' transforms into E(s): (k, m, ...).

        Examples
        --------
        >>> loop = fc.Circuit.from_expression("p(R1,L1)", {"R1": 2, "L1": 3})
        >>> loop.mesh_equations().E(1j)
        array([[2.+0.j]])
        """
        return _evaluate(self._E, s)


def _has_mesh_form(law: Law) -> bool:
    """Tell whether a law gives a known value, or can give the voltage in terms of currents."""
    return not law.is_controlled or law == Law(gives=VOLTAGE, follows=CONTROL_CURRENT)


def _driven_way(network: Network, loop: _graph.Signed) -> _graph.Signed:
    """Turn a loop so that it leaves its first voltage source by the positive node."""
    # No mesh holds a current source.
    signs = [loop[k] for k in sorted(loop) if k in network.sources]
    return {k: -sign for k, sign in loop.items()} if signs and signs[0] > 0 else loop


def _incidence(loops: list[_graph.Signed], branches: int) -> Real:
    matrix = np.zeros((len(loops), branches))
    for row, loop in zip(matrix, loops, strict=True):
        row[list(loop)] = list(loop.values())
    return matrix


def _branch_impedances(network: Network) -> dict[float, Any]:
    """Return the sparse matrix of each power of s in ``v = Z(s) i``."""
    from scipy.sparse import dok_array

    branches, entries = network.branches, []
    for k, branch in enumerate(branches):
        if branch._law.is_independent:
            continue
        if branch._law.gives is VOLTAGE:
            entries.append((branch._order, k, network.sensed_currents.get(k, k), branch.value))
        elif branch.value:
            entries.append((-branch._order, k, k, 1 / branch.value))
    for coupling, a, b in network.couplings:
        mutual = coupling.value * abs(branches[a].value * branches[b].value) ** 0.5
        entries += [(network.reactive[a].order, i, j, mutual) for i, j in ((a, b), (b, a))]
    shape = len(branches), len(branches)
    terms = {power: dok_array(shape) for power in {0.0, *(entry[0] for entry in entries)}}
    for power, row, column, value in entries:
        terms[power][row, column] += value
    return {power: matrix.tocsr() for power, matrix in terms.items()}


@without_float_warnings
def _evaluate(terms: dict[float, Real], s: ArrayLike) -> Complex:
    points = as_numbers(s, "s").astype(complex)
    check_finite(points, "s")
    check_memory(4.0 * terms[0.0].size * points.size, "the mesh matrices")
    total, unbounded = np.zeros(terms[0.0].shape + points.shape, complex), False
    for power, matrix in terms.items():
        pole = (points == 0) & (power < 0)
        total += np.multiply.outer(matrix, np.where(pole, 0, points**power))
        unbounded |= np.multiply.outer(matrix != 0, pole)
    return np.where(unbounded, np.inf, total)
