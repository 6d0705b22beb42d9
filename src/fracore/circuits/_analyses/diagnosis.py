"""Structural findings. The graph names the elements, and the equations have the last word."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS
from fracore._errors import IrregularPencilError, NetlistError, UnsupportedError
from fracore._numerics.elimination.sparse import Row
from fracore._verdict import Verdict, reason_in_full
from fracore.analysis import is_positive
from fracore.circuits import _topology
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._equations.elimination import dependent
from fracore.circuits._equations.equilibrium import conservation_laws
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.state_equations import check_size
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network, listed
from fracore.systems import StateSpace


@dataclass(frozen=True)
class Finding:
    """One fact about a circuit's structure. `Circuit.diagnose` returns these.

    Attributes
    ----------
    kind : str
        One of the kinds that `Circuit.diagnose` lists.
    elements : tuple of str
        The names of the elements behind it.
    message : str
        A sentence that says what follows from it.

    Examples
    --------
    >>> finding = fc.Circuit.from_expression("p(R1,C1,C2)").diagnose()[0]
    >>> finding.kind, finding.elements
    ('capacitor loop', ('C1', 'C2'))
    """

    kind: str
    elements: tuple[str, ...]
    message: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def diagnose(model: Model) -> list[Finding]:
    """Return all findings. Those about the matrices need a circuit that has a solution."""
    network = model.network
    check_size(len(network.reactive))
    fatal = list(_sources(network))
    findings = [*fatal, *_floating(network), *_unphysical(network)]
    if fatal:
        return findings
    try:
        system, places = model.equations.merged(
            network.states(), None, np.zeros(len(network.reactive))
        )
    except IrregularPencilError as error:
        controlled = network.names([*network.sensed_currents, *network.sensed_voltages])
        return [*findings, Finding("no unique solution", controlled, _sentence(str(error)))]
    except NetlistError:
        # A controlled source follows a floating node, which is among the findings.
        return findings
    signs = _signs(model, system, merged=len(places) < len(network.reactive))
    return [*findings, *_constraints(model), *_conserved(model), *signs, *_inputs(model)]


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _sources(network: Network) -> Iterator[Finding]:
    for loop in _topology.source_loops(network):
        message = _topology.describe_source_loop(network, loop)
        yield Finding("source loop", network.names(loop), _sentence(message))
    for cut in _topology.source_cut_sets(network):
        message = _topology.describe_source_cut_set(network, cut)
        yield Finding("source cut set", network.names(cut), _sentence(message))


def _floating(network: Network) -> Iterator[Finding]:
    nodes: dict[int, list[str]] = defaultdict(list)
    branches: dict[int, set[int]] = defaultdict(set)
    for name, part in zip(network.nodes, network.reference, strict=True):
        nodes[part].append(name)
    for k, edge in [*enumerate(network.edges), *network.sensed_voltages.items()]:
        for node in edge:
            branches[network.reference[node]].add(k)
    for part in sorted(nodes.keys() - {0}):
        message = (
            f"No element leads to ground from {listed(nodes[part])}, so only voltages among "
            "these nodes are defined."
        )
        yield Finding("floating nodes", network.names(branches[part]), message)


def _unphysical(network: Network) -> Iterator[Finding]:
    for branch in network.branches:
        if branch._law.is_passive and branch.value < 0:
            message = f"{branch.name} is {branch.value:g}, so it can deliver energy without end."
            yield Finding("negative value", (branch.name,), message)
    parts, groups = DisjointSets((a, b) for _, a, b in network.couplings), defaultdict(list)
    for entry in network.couplings:
        groups[parts[entry[1]]].append(entry)
    for group in groups.values():
        inductors = sorted({inductor for _, *pair in group for inductor in pair})
        matrix = np.diag([np.sign(network.branches[k].value) for k in inductors])
        for coupling, *pair in group:
            i, j = np.searchsorted(inductors, pair)
            matrix[[i, j], [j, i]] += coupling.value * abs(matrix[i, i] * matrix[j, j])
        if np.linalg.eigvalsh(matrix)[0] < -8 * len(inductors) * EPS:
            couplings = tuple(coupling.name for coupling, _, _ in group)
            names = network.names(inductors)
            message = (
                f"With {listed(couplings)}, the inductance matrix of {listed(names)} has a "
                "negative eigenvalue, so some currents would store negative energy."
            )
            yield Finding("non-physical coupling", names + couplings, message)


def _confirmed(
    model: Model, rows: list[Row], candidates: dict[str, _topology.Groups], other: str, effect: str
) -> Iterator[Finding]:
    """Yield the loops and cut sets whose stores appear in some equations, and then what is left."""
    network = model.network
    involved = model.tableau.branches_of({column for row in rows for column in row})
    left = involved & network.reactive.keys()
    for kind, groups in candidates.items():
        for group in groups:
            if network.reactive.keys() & group <= involved:
                left -= set(group)
                names = network.names(group)
                subject = f"{listed(names)} form{'s' * (len(names) == 1)}"
                yield Finding(kind, names, f"{subject} a {kind}, so {effect}.")
    if left:
        tied = [model.tableau.branches_of(set(row)) for row in rows]
        names = network.names(set().union(*(group for group in tied if group & left)))
        cause = "By their couplings, values or controlled sources"
        yield Finding(other, names, f"{cause}, {listed(names)} are tied, so {effect}.")


def _constraints(model: Model) -> Iterator[Finding]:
    candidates = {
        "capacitor loop": _topology.loops_of(model.network, state=VOLTAGE),
        "coil cut set": _topology.cut_sets_of(model.network, state=CURRENT),
    }
    effect = "the states are not all free, and E is singular"
    return _confirmed(model, model.equations.constraints, candidates, "constraint", effect)


def _conserved(model: Model) -> Iterator[Finding]:
    candidates = {
        "coil loop": _topology.loops_of(model.network, state=CURRENT),
        "capacitor cut set": _topology.cut_sets_of(model.network, state=VOLTAGE),
    }
    effect = "some charge or flux never decays: A is singular, and s = 0 is a pole"
    # With only positive elements, the graph shows every law.
    possible = any(candidates.values()) or not model.network.is_plain
    laws = conservation_laws(model.tableau) if possible else []
    return _confirmed(model, laws, candidates, "integrator", effect)


def _positivity(system: StateSpace) -> Verdict | None:
    """Return the verdict on a system's positivity, or None if it cannot be decided."""
    try:
        return is_positive(system)
    except UnsupportedError:
        return None


def _signs(model: Model, system: StateSpace, *, merged: bool) -> Iterator[Finding]:
    network = model.network
    if merged:
        # Its outputs are all the states, and its reason would count only the kept ones.
        if _positivity(system):
            return
        system = model.equations.system(network.states())
    stores, sources = list(network.reactive), list(network.sources)
    if not model.equations.constraints:
        A = system.A - np.diag(system.A.diagonal())
        negative = [(stores[i], stores[j]) for i, j in np.argwhere(A < 0)]
        negative += [(stores[i], sources[j]) for i, j in np.argwhere(system.B < 0)]
        if negative:
            pairs = (" on ".join(network.branches[k].name for k in p[::-1]) for p in negative)
            message = f"A or B has a negative entry for each of these effects: {listed(pairs, 6)}."
            if opposed := np.argwhere((A < 0) & (A.T > 0)).tolist():
                names = listed(network.names(stores[k] for k in opposed[0]))
                message += f" {names} swap energy, and no choice of directions changes that."
            yield Finding("not positive", network.names(set().union(*negative)), message)
            return
    verdict = _positivity(system)
    # A case that cannot be decided is no finding.
    if verdict is not None and not verdict:
        blamed = [k for k, store in network.reactive.items() if store.order > 1]
        if isinstance(verdict.witness, tuple) and verdict.witness[0] == "B":
            blamed = [stores[verdict.witness[1]], sources[verdict.witness[2]]]
        yield Finding("not positive", network.names(blamed or stores), reason_in_full(verdict))


def _inputs(model: Model) -> Iterator[Finding]:
    tableau, network, rows = model.tableau, model.network, model.equations.rows
    if len(tableau.inputs) >= len(rows):
        lines = [{c: row[c] for c in row if c in tableau.inputs} for row in rows]
        owners, text = list(network.reactive), "The sources cannot set the rates of {} at will"
    else:
        lines = [{k: row[c] for k, row in enumerate(rows) if c in row} for c in tableau.inputs]
        owners, text = list(network.sources), "Some setting of {} has no effect on the states"
    if names := network.names(owners[k] for k in dependent(lines)):
        message = f"{text.format(listed(names))}, so B does not have full rank."
        yield Finding("singular B", names, message)
