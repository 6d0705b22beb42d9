"""Findings about a circuit's structure.

The graph proposes loops and cut sets, and one is reported only if the equations confirm it. A
controlled source can undo a loop, or tie states that no loop ties.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracore import analysis
from fracore._errors import IrregularPencilError, NetlistError, UnsupportedError
from fracore._numerics.elimination.sparse import Row
from fracore._numerics.tolerances import DATA_NOISE
from fracore._text import capitalized, listed
from fracore._verdict import Verdict, reason_in_full
from fracore.circuits import _topology
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._equations.elimination import dependent_rows
from fracore.circuits._equations.equilibrium import conservation_laws
from fracore.circuits._equations.model import Model
from fracore.circuits._equations.state_equations import check_state_count
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import MutualInductance, Network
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
    state_count = len(network.reactive)
    check_state_count(state_count)
    fatal = list(_source_loops_and_cut_sets(network))
    findings = [
        *fatal,
        *_floating_nodes(network),
        *_negative_values(network),
        *_nonphysical_couplings(network),
    ]
    if fatal:
        return findings
    try:
        system, kept = model.equations.reduced_system(
            network.states(), inputs=None, x0=np.zeros(state_count)
        )
    except IrregularPencilError as error:
        controlled = network.names(network.controlled)
        return [*findings, Finding("no unique solution", controlled, _sentence(str(error)))]
    except NetlistError:
        # A controlled source follows a floating node, which is among the findings.
        return findings
    return [
        *findings,
        *_singular_E(model),
        *_singular_A(model),
        *_lack_of_positivity(model, system, has_all_states=len(kept) == state_count),
        *_singular_B(model),
    ]


def _sentence(text: str) -> str:
    return f"{capitalized(text)}."


def _source_loops_and_cut_sets(network: Network) -> Iterator[Finding]:
    for loop in _topology.source_loops(network):
        message = _topology.describe_source_loop(network, loop)
        yield Finding("source loop", network.names(loop), _sentence(message))
    for cut in _topology.source_cut_sets(network):
        message = _topology.describe_source_cut_set(network, cut)
        yield Finding("source cut set", network.names(cut), _sentence(message))


def _floating_nodes(network: Network) -> Iterator[Finding]:
    # Both go by the reference node of each connected component.
    nodes: dict[int, list[str]] = defaultdict(list)
    branches: dict[int, set[int]] = defaultdict(set)
    for name, reference in zip(network.nodes, network.reference, strict=True):
        nodes[reference].append(name)
    for k, edge in [*enumerate(network.edges), *network.sensed_voltages.items()]:
        for node in edge:
            branches[network.reference[node]].add(k)
    for reference in sorted(nodes.keys() - {0}):
        message = (
            f"No element leads to ground from {listed(nodes[reference])}, so only voltages among "
            "these nodes are defined."
        )
        yield Finding("floating nodes", network.names(branches[reference]), message)


def _negative_values(network: Network) -> Iterator[Finding]:
    for branch in network.branches:
        if branch._law.is_passive and branch.value < 0:
            message = f"{branch.name} is {branch.value:g}, so it can deliver energy without end."
            yield Finding("negative value", (branch.name,), message)


def _nonphysical_couplings(network: Network) -> Iterator[Finding]:
    coupled = DisjointSets((mutual.first, mutual.second) for mutual in network.couplings)
    groups = defaultdict(list)
    for mutual in network.couplings:
        groups[coupled[mutual.first]].append(mutual)
    for group in groups.values():
        inductors = sorted({k for mutual in group for k in (mutual.first, mutual.second)})
        if _has_negative_eigenvalue(network, inductors, group):
            couplings = tuple(mutual.coupling.name for mutual in group)
            names = network.names(inductors)
            message = (
                f"With {listed(couplings)}, the inductance matrix of {listed(names)} has a "
                "negative eigenvalue, so some currents would store negative energy."
            )
            yield Finding("non-physical coupling", names + couplings, message)


def _has_negative_eigenvalue(
    network: Network, inductors: list[int], couplings: list[MutualInductance]
) -> bool:
    """Test an inductance matrix, after scaling its diagonal to the signs of the inductances."""
    matrix = np.diag([np.sign(network.branches[k].value) for k in inductors])
    for coupling, first, second in couplings:
        i, j = np.searchsorted(inductors, [first, second])
        matrix[[i, j], [j, i]] += coupling.value * abs(matrix[i, i] * matrix[j, j])
    return bool(np.linalg.eigvalsh(matrix)[0] < -len(inductors) * DATA_NOISE)


def _explain(
    model: Model,
    equations: list[Row],
    *,
    candidates: dict[str, _topology.Groups],
    fallback_kind: str,
    effect: str,
) -> Iterator[Finding]:
    """Yield the loops and cut sets, by kind, whose reactive elements all appear in some equations.

    Reactive elements that appear there, and that none of these explains, make one more finding.
    """
    network, tableau = model.network, model.tableau
    involved = tableau.branches_of({column for row in equations for column in row})
    unexplained = involved & network.reactive.keys()
    for kind, groups in candidates.items():
        for group in groups:
            reactive = network.reactive.keys() & group
            if reactive <= involved:
                unexplained -= reactive
                names = network.names(group)
                verb = "forms" if len(names) == 1 else "form"
                yield Finding(kind, names, f"{listed(names)} {verb} a {kind}, so {effect}.")
    if unexplained:
        tied: set[int] = set()
        for row in equations:
            branches = tableau.branches_of(set(row))
            if branches & unexplained:
                tied |= branches
        names = network.names(tied)
        cause = "By their couplings, values or controlled sources"
        yield Finding(fallback_kind, names, f"{cause}, {listed(names)} are tied, so {effect}.")


def _singular_E(model: Model) -> Iterator[Finding]:
    candidates = {
        "capacitor loop": _topology.loops_of(model.network, state=VOLTAGE),
        "coil cut set": _topology.cut_sets_of(model.network, state=CURRENT),
    }
    return _explain(
        model,
        model.equations.constraints,
        candidates=candidates,
        fallback_kind="constraint",
        effect="the states are not all free, and E is singular",
    )


def _singular_A(model: Model) -> Iterator[Finding]:
    candidates = {
        "coil loop": _topology.loops_of(model.network, state=CURRENT),
        "capacitor cut set": _topology.cut_sets_of(model.network, state=VOLTAGE),
    }
    # With only positive elements, the graph shows every conservation law.
    may_have_laws = any(candidates.values()) or not model.network.has_only_positive_elements
    return _explain(
        model,
        conservation_laws(model.tableau) if may_have_laws else [],
        candidates=candidates,
        fallback_kind="integrator",
        effect="some charge or flux never decays: A is singular, and s = 0 is a pole",
    )


def _positivity(system: StateSpace) -> Verdict | None:
    """Return the verdict on a system's positivity, or None if it cannot be decided."""
    try:
        return analysis.is_positive(system)
    except UnsupportedError:
        return None


def _lack_of_positivity(
    model: Model, system: StateSpace, *, has_all_states: bool
) -> Iterator[Finding]:
    network = model.network
    if not has_all_states:
        # The outputs are all the states, so the smaller system gives the right verdict. The witness
        # of a negative one would number only the states that it kept.
        if _positivity(system):
            return
        system = model.equations.system(network.states())
    finding = None if model.equations.constraints else _negative_entries(network, system)
    if finding is not None:
        yield finding
        return
    verdict = _positivity(system)
    # A case that cannot be decided is no finding.
    if verdict is not None and not verdict:
        blamed = network.names(_branches_behind(network, verdict))
        yield Finding("not positive", blamed, reason_in_full(verdict))


def _negative_entries(network: Network, system: StateSpace) -> Finding | None:
    """Report the negative entries of B, and of A off its diagonal, in a system with E = I."""
    reactive, sources = list(network.reactive), list(network.sources)
    A = system.A - np.diag(system.A.diagonal())
    effects = [(reactive[j], reactive[i]) for i, j in np.argwhere(A < 0)]
    effects += [(sources[j], reactive[i]) for i, j in np.argwhere(system.B < 0)]
    if not effects:
        return None
    branches = network.branches
    texts = (f"{branches[cause].name} on {branches[target].name}" for cause, target in effects)
    message = f"A or B has a negative entry for each of these effects: {listed(texts, most=6)}."
    opposite_signs = np.argwhere((A < 0) & (A.T > 0))
    if len(opposite_signs):
        pair = listed(network.names(reactive[k] for k in opposite_signs[0]))
        message += f" {pair} swap energy, and no choice of directions changes that."
    return Finding("not positive", network.names(set().union(*effects)), message)


def _branches_behind(network: Network, verdict: Verdict) -> list[int]:
    """Return the branches to name for a verdict that a circuit is not positive."""
    reactive = list(network.reactive)
    if isinstance(verdict.witness, tuple) and verdict.witness[0] == "B":
        state, source = verdict.witness[1:3]
        return [reactive[state], list(network.sources)[source]]
    return [k for k, element in network.reactive.items() if element.order > 1] or reactive


def _singular_B(model: Model) -> Iterator[Finding]:
    """Report dependent rows of a wide B, or dependent columns of a tall one."""
    network, inputs, rows = model.network, model.tableau.inputs, model.equations.rows
    if len(inputs) >= len(rows):
        vectors = [{column: row[column] for column in row if column in inputs} for row in rows]
        owners = list(network.reactive)
        text = "The sources cannot set the rates of {} at will"
    else:
        vectors = [
            {k: row[column] for k, row in enumerate(rows) if column in row} for column in inputs
        ]
        owners = list(network.sources)
        text = "Some setting of {} has no effect on the states"
    names = network.names(owners[k] for k in dependent_rows(vectors))
    if names:
        message = f"{text.format(listed(names))}, so B does not have full rank."
        yield Finding("singular B", names, message)
