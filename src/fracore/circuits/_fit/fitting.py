"""A fit from start to end."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._errors import AccuracyError, warn_accuracy
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._expression import TERMINAL
from fracore.circuits._fit.descent import Objective, descend
from fracore.circuits._fit.doubts import Doubts
from fracore.circuits._fit.interchangeable import arrange
from fracore.circuits._fit.laws import find_laws
from fracore.circuits._fit.multiport import Multiport
from fracore.circuits._fit.result import FitResult
from fracore.circuits._fit.search import PERFECT, is_convincing, search
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._fit.starts import Starts
from fracore.circuits._fit.tree import Tree, reduce
from fracore.circuits._fit.unknowns import Unknowns, choose
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network, listed
from fracore.circuits._spelling import GROUND, key

if TYPE_CHECKING:
    from fracore.circuits._circuit.circuit import Circuit

_POOR = 0.1
_MOST_IN_A_MULTIPORT = 30
_MOST_STEPS = 500
_TOLERANCE = 1e-15


def fit_circuit(
    circuit: "Circuit",
    frequency: ArrayLike,
    impedance: ArrayLike,
    port: Sequence[str | int] | None,
    free: str | Iterable[str] | None,
) -> FitResult:
    """Do the work of `Circuit.fit`."""
    spectrum, network = Spectrum.read(frequency, impedance), circuit._model.network
    nodes = _read_port(network, port)
    unknowns = Unknowns(choose(circuit.elements, free), network, circuit._unset, spectrum)
    if 2 * len(spectrum) < len(unknowns):
        raise ValueError(
            f"{len(unknowns)} free values need at least {math.ceil(len(unknowns) / 2)} "
            f"frequencies, got {len(spectrum)}"
        )
    held = circuit._unset - set(unknowns.columns)
    if guessed := [f"{name} = {x:g}" for name, x in circuit.values.items() if name in held]:
        warn_accuracy(
            f"the fit holds {listed(guessed)}, which the expression was never given; give each a "
            "value, or name it in free"
        )
    with np.errstate(all="ignore"):
        x, cost, settled, doubts = _Problem(circuit, nodes, unknowns, spectrum).solve()
    residual, values = math.sqrt(cost), unknowns.values(x)
    for message in doubts.messages:
        warn_accuracy(message)
    if not settled and doubts.is_clear:
        warn_accuracy(
            f"the fit was still improving after {_MOST_STEPS} steps; fit its circuit again"
        )
    if residual > _POOR:
        flipped = np.mean(spectrum.impedance.imag >= 0) > 0.5
        warn_accuracy(
            f"the best fit found misses the data by {residual:.0%} RMS; try another circuit"
            + ", or check that the imaginary parts are negative where capacitive" * bool(flipped)
        )
    named = unknowns.named(values)
    errors = unknowns.named(doubts.errors * np.where(unknowns.is_order, 1, np.abs(values)))
    return FitResult(
        circuit.with_values(named),
        named,
        errors,
        residual,
        nodes,
        spectrum.frequency,
        spectrum.impedance,
    )


def _read_port(network: Network, port: Sequence[str | int] | None) -> tuple[str, str]:
    if port is None:
        sources = [network.sources[k] for k in network.sources_of(CURRENT)]
        if TERMINAL in map(key, network.nodes):
            port = TERMINAL, GROUND
        elif len(sources) == 1:
            port = sources[0].b, sources[0].a
        else:
            raise ValueError(
                "say between which two nodes the impedance was measured, as in port=(a, b); the "
                f"nodes are {listed(network.nodes, 20)}"
            )
    if isinstance(port, str) or not isinstance(port, Iterable) or len(pair := list(port)) != 2:
        raise ValueError(f'port must be two nodes, as in ("in", "0"), got {port!r}')
    a, b = map(network.node, pair)
    names = network.nodes[a], network.nodes[b]
    if a == b:
        raise ValueError(f"port must be two different nodes, got {names[0]} twice")
    shorts = DisjointSets(network.edges[k] for k in network.sources_of(VOLTAGE))
    if shorts[a] == shorts[b]:
        raise ValueError(
            f"voltage sources join the nodes {listed(names)}, so the impedance between them is 0; "
            "take out the source that drives the port, or make it a current source"
        )
    if network.reference[a] != network.reference[b]:
        raise ValueError(f"no element leads from node {names[0]} to node {names[1]}")
    return names


class _Problem:
    """A circuit's free values against a spectrum."""

    def __init__(
        self, circuit: "Circuit", nodes: tuple[str, str], unknowns: Unknowns, spectrum: Spectrum
    ) -> None:
        self.circuit, self.nodes, self.unknowns, self.spectrum = circuit, nodes, unknowns, spectrum
        self.network = network = circuit._model.network
        self.laws = find_laws(circuit.elements, network, unknowns)
        root = reduce(network, self.laws, network.node(nodes[0]), network.node(nodes[1]))
        # A tree works through every branch at every step, which does not pay if few are free.
        small = len(network.branches) <= 100 + 10 * len(unknowns)
        self.tree = Tree(root, network, self.laws) if root and small else None
        if not self.tree and len(unknowns) > _MOST_IN_A_MULTIPORT:
            raise ValueError(
                f"a large circuit, or one that is not series-parallel, takes at most "
                f"{_MOST_IN_A_MULTIPORT} free values, got {len(unknowns)}; name fewer in free"
            )
        width = len(network.branches) if self.tree else (len(unknowns) + 2) ** 2
        check_memory(16.0 * width * len(spectrum), "the fit")

    def objective(self, spectrum: Spectrum, near: Real) -> Objective:
        """Return the misfit, in a form that is most accurate near some variables."""
        if self.tree:
            return Objective(self.tree, spectrum, self.unknowns)
        circuit = self.circuit.with_values(self.unknowns.named(self.unknowns.values(near)))
        model = Multiport(circuit._port(*self.nodes), self.laws, near, spectrum.log_omega)
        return Objective(model, spectrum, self.unknowns)

    def polish(self, starts: Real, near: Real) -> tuple[Real, float, bool, Objective]:
        """Descend as far as possible on all the data, and return the best end."""
        objective = self.objective(self.spectrum, near)
        ends, costs, settled = descend(objective, starts, _MOST_STEPS, _TOLERANCE)
        best = int(np.argmin(costs))
        return ends[best], float(costs[best]), bool(settled[best]), objective

    def solve(self) -> tuple[Real, float, bool, Doubts]:
        """Return the best variables, their mean square, whether they settled, and the doubts."""
        unknowns = self.unknowns
        thin = self.spectrum.thinned(max(100, 4 * len(unknowns)))
        # Off the middle, where every inductor would resonate with every capacitor.
        middle = (unknowns.low + unknowns.high) / 2 + 0.1 * np.sin(
            np.arange(len(unknowns)) ** 2 + 1
        )
        rough = self.objective(thin, middle)
        known, first = np.zeros((0, len(unknowns))), None
        if not np.isnan(unknowns.start).any():
            known = descend(rough, unknowns.start[None], 100, 1e-6, damping=1.0)[0]
            x, cost, settled, objective = self.polish(known, known[0])
            if math.isfinite(cost):
                first = x, cost, settled, Doubts(objective, x)
                is_clear = settled and first[3].is_clear
                if cost < PERFECT or (is_clear and is_convincing(objective, x, cost)):
                    return first
        found = search(rough, Starts(rough, self.network), known)
        x = self.polish(found, found[0])[0]
        x = _restore_idle(rough, arrange(rough, x))
        x, cost, settled, objective = self.polish(x[None], x)
        if first and first[1] <= cost * (1 + 1e-6):
            return first
        if not math.isfinite(cost):
            raise AccuracyError("no values were found at which the circuit's impedance is finite")
        return x, cost, settled, Doubts(objective, x)


def _restore_idle(objective: Objective, x: Real) -> Real:
    """Give their starts back to the variables of elements that the port does not see."""
    start = objective.unknowns.start
    restored = np.where(np.eye(len(x), dtype=bool) & ~np.isnan(start), start, x)
    effects = [np.abs(objective.linearise(row[None])[1][j]).max() for j, row in enumerate(restored)]
    there = np.abs(objective.linearise(x[None])[1]).max(axis=(1, 2))
    return np.where(np.maximum(effects, there) < 1e-15, restored.diagonal(), x)
