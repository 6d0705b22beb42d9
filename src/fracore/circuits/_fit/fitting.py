"""Complex nonlinear least squares: a circuit's fit to a spectrum, from start to end."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._errors import AccuracyError, warn_accuracy
from fracore._text import listed
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._fit.descent import Schedule, descend
from fracore.circuits._fit.interchangeable import arrange
from fracore.circuits._fit.laws import find_laws
from fracore.circuits._fit.multiport import Multiport
from fracore.circuits._fit.objective import Objective
from fracore.circuits._fit.result import FitResult
from fracore.circuits._fit.search import PERFECT, is_convincing, search
from fracore.circuits._fit.series_parallel import SeriesParallel, decompose
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._fit.starts import Starts
from fracore.circuits._fit.uncertainty import Uncertainty, estimate_uncertainty
from fracore.circuits._fit.unknowns import Unknowns, free_entries
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import Network
from fracore.circuits._terminals import default_port, read_port

if TYPE_CHECKING:
    from fracore.circuits._circuit.circuit import Circuit

_FROM_GIVEN_VALUES = Schedule(steps=100, tolerance=1e-6, damping=1.0)
_FINAL = Schedule(steps=500, tolerance=1e-15)
# A relative RMS residual above this gets a warning.
_POOR_RESIDUAL = 0.1
# The search must lower the cost by this share to replace the minimum of the user's start.
_IMPROVEMENT = 1e-6
# The search looks at so many frequencies, or at so many for each variable if that is more.
_SEARCH_POINTS = 100
_SEARCH_POINTS_PER_VARIABLE = 4
# A series-parallel model works through every branch at every step. It is used up to a number of
# branches that grows with that of the variables.
_TREE_BRANCHES = 100
_TREE_BRANCHES_PER_VARIABLE = 10
_MOST_IN_A_MULTIPORT = 30
# The search's reference point lies up to this far off the middle of each variable's range.
_OFF_CENTRE = 0.1
# A variable by which the misfit's derivatives are below this has no effect but rounding.
_NO_EFFECT = 1e-15


class _Minimum(NamedTuple):
    """The end of a final descent: the variables, their mean square, and the misfit around them."""

    x: Real
    cost: float
    converged: bool
    objective: Objective


def fit_circuit(
    circuit: "Circuit",
    frequency: ArrayLike,
    impedance: ArrayLike,
    port: Sequence[str | int] | None,
    free: str | Iterable[str] | None,
) -> FitResult:
    """Do the work of `Circuit.fit`."""
    network = circuit._model.network
    spectrum = Spectrum.read(frequency, impedance)
    if port is None:
        port = default_port(network, "the impedance was measured, as in port=(a, b)")
    nodes = _read_port(network, port)
    entries = free_entries(circuit.elements, free)
    unknowns = Unknowns(entries, network, unset=circuit._unset, spectrum=spectrum)
    # Each frequency gives two real numbers.
    if 2 * len(spectrum) < len(unknowns):
        raise ValueError(
            f"{len(unknowns)} free values need at least {math.ceil(len(unknowns) / 2)} "
            f"frequencies, got {len(spectrum)}"
        )
    _warn_of_held_defaults(circuit, unknowns)

    with np.errstate(all="ignore"):
        problem = _Problem(circuit, nodes, unknowns=unknowns, spectrum=spectrum)
        minimum, uncertainty = problem.solve()
    residual = math.sqrt(minimum.cost)
    for message in uncertainty.warnings:
        warn_accuracy(message)
    if not minimum.converged and uncertainty.is_well_determined:
        warn_accuracy(
            f"the fit was still improving after {_FINAL.steps} steps; fit its circuit again"
        )
    if residual > _POOR_RESIDUAL:
        _warn_of_poor_fit(residual, spectrum)

    values = unknowns.values(minimum.x)
    # The error of a logarithm is a relative one.
    errors = uncertainty.errors * np.where(unknowns.is_order, 1, np.abs(values))
    named = unknowns.named(values)
    return FitResult(
        circuit=circuit.with_values(named),
        values=named,
        standard_errors=unknowns.named(errors),
        residual=residual,
        _port=nodes,
        _frequency=spectrum.frequency,
        _impedance=spectrum.impedance,
    )


def _warn_of_held_defaults(circuit: "Circuit", unknowns: Unknowns) -> None:
    held = circuit._unset - set(unknowns.columns)
    defaults = [f"{name} = {value:g}" for name, value in circuit.values.items() if name in held]
    if defaults:
        warn_accuracy(
            f"the fit holds {listed(defaults)}, which the expression was never given; give each a "
            "value, or name it in free"
        )


def _warn_of_poor_fit(residual: float, spectrum: Spectrum) -> None:
    message = f"the best fit found misses the data by {residual:.0%} RMS; try another circuit"
    is_mostly_inductive = np.mean(spectrum.impedance.imag >= 0) > 1 / 2
    if is_mostly_inductive:
        message += ", or check that the imaginary parts are negative where capacitive"
    warn_accuracy(message)


def _read_port(network: Network, port: Sequence[str | int]) -> tuple[str, str]:
    """Return the names of two nodes between which there is an impedance to fit."""
    a, b = read_port(network, port)
    names = network.nodes[a], network.nodes[b]
    shorted = DisjointSets(network.edges[k] for k in network.sources_of(VOLTAGE))
    if shorted[a] == shorted[b]:
        raise ValueError(
            f"voltage sources join the nodes {listed(names)}, so the impedance between them is 0; "
            "take out the source that drives the port, or make it a current source"
        )
    if network.reference[a] != network.reference[b]:
        raise ValueError(f"no element leads from node {names[0]} to node {names[1]}")
    return names


class _Problem:
    """A circuit's free values against a spectrum that was measured between two nodes."""

    def __init__(
        self, circuit: "Circuit", nodes: tuple[str, str], *, unknowns: Unknowns, spectrum: Spectrum
    ) -> None:
        self.circuit = circuit
        self.nodes = nodes
        self.unknowns = unknowns
        self.spectrum = spectrum
        self.network = circuit._model.network
        self.laws = find_laws(circuit.elements, self.network, unknowns)
        self.tree = self._series_parallel_model()
        if self.tree is None and len(unknowns) > _MOST_IN_A_MULTIPORT:
            raise ValueError(
                f"a large circuit, or one that is not series-parallel, takes at most "
                f"{_MOST_IN_A_MULTIPORT} free values, got {len(unknowns)}; name fewer in free"
            )
        per_frequency = len(self.network.branches) if self.tree else (len(unknowns) + 2) ** 2
        check_memory(16.0 * per_frequency * len(spectrum), "the fit")

    def _series_parallel_model(self) -> SeriesParallel | None:
        network = self.network
        most_branches = _TREE_BRANCHES + _TREE_BRANCHES_PER_VARIABLE * len(self.unknowns)
        if len(network.branches) > most_branches:
            return None
        a, b = map(network.node, self.nodes)
        root = decompose(network, self.laws, port=(a, b))
        return None if root is None else SeriesParallel(root, network, self.laws)

    def objective(self, spectrum: Spectrum, near: Real) -> Objective:
        """Return the misfit, in a form that is most accurate near some variables."""
        if self.tree is not None:
            return Objective(self.tree, spectrum, self.unknowns)
        circuit = self.circuit.with_values(self.unknowns.named(self.unknowns.values(near)))
        port = circuit._port(*self.nodes)
        model = Multiport(port, self.laws, reference=near, log_omega=spectrum.log_omega)
        return Objective(model, spectrum, self.unknowns)

    def _search_objective(self) -> Objective:
        """Return the misfit on a thinned spectrum, for variables anywhere in their ranges."""
        unknowns = self.unknowns
        points = max(_SEARCH_POINTS, _SEARCH_POINTS_PER_VARIABLE * len(unknowns))
        # In the very middle, every inductor would resonate with every capacitor.
        offsets = _OFF_CENTRE * np.sin(np.arange(len(unknowns)) ** 2 + 1)
        reference = (unknowns.low + unknowns.high) / 2 + offsets
        return self.objective(self.spectrum.thinned(points), near=reference)

    def _polish(self, starts: Real) -> _Minimum:
        """Descend as far as possible on all the data, and return the best end."""
        objective = self.objective(self.spectrum, near=starts[0])
        minima = descend(objective, starts, _FINAL)
        best = int(np.argmin(minima.cost))
        return _Minimum(
            x=minima.x[best],
            cost=float(minima.cost[best]),
            converged=bool(minima.converged[best]),
            objective=objective,
        )

    def _search(self, thinned: Objective, known: Real) -> _Minimum:
        """Return the best minimum that a search finds, with its values in a canonical order."""
        candidates = search(thinned, Starts(thinned, self.network), known)
        x = self._polish(candidates).x
        x = _restore_unused(thinned, arrange(thinned, x))
        return self._polish(x[None])

    def solve(self) -> tuple[_Minimum, Uncertainty]:
        """Descend from the given values if there are any, and search unless that is convincing."""
        start = self.unknowns.start
        thinned = self._search_objective()
        if np.isnan(start).any():
            return _with_uncertainty(self._search(thinned, known=np.zeros((0, len(start)))))

        known = descend(thinned, start[None], _FROM_GIVEN_VALUES).x
        local = self._polish(known)
        if not math.isfinite(local.cost):
            return _with_uncertainty(self._search(thinned, known))
        uncertainty = estimate_uncertainty(local.objective, local.x)
        if local.cost < PERFECT:
            return local, uncertainty
        is_sound = local.converged and uncertainty.is_well_determined
        if is_sound and is_convincing(local.objective, local.x, local.cost):
            return local, uncertainty

        found = self._search(thinned, known)
        if local.cost <= found.cost * (1 + _IMPROVEMENT):
            return local, uncertainty
        return _with_uncertainty(found)


def _with_uncertainty(minimum: _Minimum) -> tuple[_Minimum, Uncertainty]:
    if not math.isfinite(minimum.cost):
        raise AccuracyError("no values were found at which the circuit's impedance is finite")
    return minimum, estimate_uncertainty(minimum.objective, minimum.x)


def _restore_unused(objective: Objective, x: Real) -> Real:
    """Give their starts back to the variables that have no effect at x, nor at their starts."""
    start = objective.unknowns.start
    _, derivatives = objective.linearise(x[None])
    is_unused = np.abs(derivatives).max(axis=(1, 2)) < _NO_EFFECT
    restored = x.copy()
    for j in np.flatnonzero(is_unused & ~np.isnan(start)):
        trial = x.copy()
        trial[j] = start[j]
        _, derivatives = objective.linearise(trial[None])
        if np.abs(derivatives[j]).max() < _NO_EFFECT:
            restored[j] = start[j]
    return restored
