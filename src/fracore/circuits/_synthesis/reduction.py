"""A part of order 1, with few elements, that has nearly the impedance of a given part.

There are three candidates: the part with a ladder for each fractional element, Foster's first form,
which has cells in series, and his second, which has branches in parallel. The smallest is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._numerics.rational.band import Target
from fracore._numerics.rational.foster import FosterSum, Shape, Term, foster_sum
from fracore.circuits._analyses.ports import Port
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Branch, Element
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._elements.passive import Capacitor, Inductor, Passive, Resistor
from fracore.circuits._elements.sources import Source
from fracore.circuits._equations.model import Model
from fracore.circuits._graph import DisjointSets
from fracore.circuits._spelling import key
from fracore.circuits._synthesis.approximation import approximate_circuit
from fracore.circuits._synthesis.ladders import Accuracy, unused_names
from fracore.circuits._synthesis.parts import TwoTerminal

# The work of a search for a Foster form grows like the fourth power of its states.
_MOST_FOSTER_STATES = 60

_Values = list[tuple[type[Passive], float]]
"""The kinds and the values of the one or two elements that make a term."""


class Reduction(NamedTuple):
    """A part, and the largest relative error that was measured at its terminals."""

    part: TwoTerminal
    error: float


class _OpenVoltage(NamedTuple):
    """What gives an open port its voltage: sources in series, and the charge of capacitors.

    Each source comes with whether its first node lies towards terminal a.
    """

    sources: list[tuple[Source, bool]]
    initial: float


def reduce_part(part: TwoTerminal, accuracy: Accuracy) -> Reduction:
    """Return the smallest part of order 1 that was found to meet a tolerance over a band."""
    model = Model(part.elements)
    port = Port(model, model.network.node(part.a), model.network.node(part.b))
    ladders = _with_ladders(part, port, accuracy)
    states = sum(element._state is not None for element in ladders.part.elements)
    candidates = [ladders, *_foster_forms(part, port, accuracy, most=states)]
    best = min(candidates, key=lambda each: len(each.part.elements))
    note = f"Approximation of order 1: {accuracy.summary(best.error)}"
    return Reduction(replace(best.part, notes=(note, *part.notes)), best.error)


def _with_ladders(part: TwoTerminal, port: Port, accuracy: Accuracy) -> Reduction:
    """Keep the part's own structure, with ladders that are only as long as its port needs."""
    driven = port.with_test_current
    model, _ = approximate_circuit(driven, Cards(), accuracy, signals=[port.voltage])
    test_current = driven.elements[-1]
    elements = tuple(element for element in model.elements if element != test_current)
    return Reduction(replace(part, elements=elements), model.error or 0.0)


def _foster_forms(
    part: TwoTerminal, port: Port, accuracy: Accuracy, *, most: int
) -> Iterator[Reduction]:
    """Yield the Foster forms of up to `most` states that can stand for a part."""
    network = port.model.network
    # An active part may be unstable in ways that its impedance over the band does not show.
    is_passive = not network.controlled and not any(b._is_active for b in network.branches)
    open_voltage = _open_voltage(port)
    if not is_passive or open_voltage is None or port.is_open:
        return
    stored = {element._state for element in network.reactive.values()}
    shapes = [Shape.LOW_PASS] if VOLTAGE in stored else []
    if CURRENT in stored:
        shapes += [Shape.HIGH_PASS, Shape.DIFFERENTIATOR]
    resistance = _dc_resistance(port)
    most = min(most, _MOST_FOSTER_STATES)

    def search(exponent: int, at_dc: float) -> FosterSum | None:
        def sample(omega: Real) -> tuple[Complex, Real]:
            with np.errstate(all="ignore"):
                values = port.impedance(1j * omega)[:, None] ** exponent
            return values, np.abs(values)

        target = Target(sample, *accuracy.angular_band, seeds=np.zeros(0))
        # A relative error e of the admittance is one of up to e / (1 - e) in the impedance.
        tolerance = accuracy.tolerance / (1 if exponent == 1 else 1 + accuracy.tolerance)
        return foster_sum(target, shapes, at_dc=at_dc, tolerance=tolerance, most=most)

    if impedance := search(1, resistance):
        yield Reduction(_Builder(part, open_voltage).in_series(impedance), impedance.error)
    # With one kind of state the two forms are equally long. The second cannot hold a charge.
    if len(stored) < 2 or open_voltage.initial:
        return
    if admittance := search(-1, 1 / resistance if resistance else math.inf):
        error = admittance.error / (1 - admittance.error)
        yield Reduction(_Builder(part, open_voltage).in_parallel(admittance), error)


def _open_voltage(port: Port) -> _OpenVoltage | None:
    """Return the sources and charges of a part, or None unless all are in series with its port."""
    network = port.model.network
    sources = {k: each for k, each in network.sources.items() if each.value or each.waveform}
    initial = {k: each.ic for k, each in network.reactive.items() if each.ic}
    faces_a = {}
    for k in (*sources, *initial):
        sides = DisjointSets(edge for j, edge in enumerate(network.edges) if j != k)
        branch = network.branches[k]
        sets_voltage = branch._fixes(VOLTAGE) if k in sources else branch._state is VOLTAGE
        if not sets_voltage or sides[port.a] == sides[port.b]:
            return None
        faces_a[k] = sides[network.edges[k][0]] == sides[port.a]
    return _OpenVoltage(
        sources=[(source, faces_a[k]) for k, source in sources.items()],
        initial=sum(voltage if faces_a[k] else -voltage for k, voltage in initial.items()),
    )


def _dc_resistance(port: Port) -> float:
    """Return the impedance of a passive part at s = 0, from its resistors alone."""
    network = port.model.network

    def is_short(branch: Branch) -> bool:
        return branch._fixes(VOLTAGE) or branch._state is CURRENT

    pairs = zip(network.branches, network.edges, strict=True)
    merged = DisjointSets(edge for branch, edge in pairs if is_short(branch))
    a, b = merged[port.a], merged[port.b]
    if a == b:
        return 0.0
    resistances = {k: ohms for k, ohms in network.resistances().items() if ohms}
    ends = {k: (merged[network.edges[k][0]], merged[network.edges[k][1]]) for k in resistances}
    components = DisjointSets(ends.values())
    if components[a] != components[b]:
        return math.inf
    model = Model([Resistor(f"R{k}", str(i), str(j), resistances[k]) for k, (i, j) in ends.items()])
    resistive = Port(model, model.network.node(a), model.network.node(b))
    return float(resistive.impedance(0.0).real)


def _impedance_values(term: Term, weight: float) -> _Values:
    """Return the elements that have a term as their impedance when they are in parallel."""
    resistor = Resistor, weight
    capacitor = Capacitor, 1 / (weight * term.corner)
    inductor = Inductor, weight / term.corner
    values: dict[Shape, _Values] = {
        Shape.CONSTANT: [resistor],
        Shape.INTEGRATOR: [capacitor],
        Shape.DIFFERENTIATOR: [inductor],
        Shape.LOW_PASS: [resistor, capacitor],
        Shape.HIGH_PASS: [resistor, inductor],
    }
    return values[term.shape]


def _admittance_values(term: Term, weight: float) -> _Values:
    """Return the dual elements, which have a term as their admittance when they are in series."""
    duals: dict[type[Passive], type[Passive]] = {Capacitor: Inductor, Inductor: Capacitor}
    return [
        (duals[kind], value) if kind in duals else (kind, 1 / value)
        for kind, value in _impedance_values(term, weight)
    ]


def _in_order(foster: FosterSum) -> list[tuple[Term, float]]:
    """Return the terms with their weights, by shape and then from the fastest to the slowest."""
    pairs = zip(foster.terms, foster.weights.tolist(), strict=True)
    return sorted(pairs, key=lambda pair: (list(Shape).index(pair[0].shape), -pair[0].corner))


class _Builder:
    """Lays out one Foster form behind the sources of a part, and names its elements and nodes."""

    def __init__(self, part: TwoTerminal, open_voltage: _OpenVoltage) -> None:
        self._part = part
        self._initial = open_voltage.initial
        self._nodes = unused_names("n", {key(part.a), key(part.b)})
        self._numbers = count(1)
        self._elements: list[Element] = []
        nodes = [part.a, *(next(self._nodes) for _ in open_voltage.sources)]
        for (source, faces_a), ends in zip(open_voltage.sources, pairwise(nodes), strict=True):
            a, b = ends if faces_a else reversed(ends)
            self._elements.append(source._with(a=a, b=b))
        self._start = nodes[-1]

    def _path(self, steps: int) -> Iterator[tuple[str, str]]:
        """Return the ends of each step along a new path from the sources to terminal b."""
        inner = [next(self._nodes) for _ in range(steps - 1)]
        return pairwise([self._start, *inner, self._part.b])

    def in_series(self, impedance: FosterSum) -> TwoTerminal:
        """Return Foster's first form. Its one capacitor in series holds the initial voltage."""
        terms = _in_order(impedance)
        for (term, weight), (a, b) in zip(terms, self._path(len(terms)), strict=True):
            number = next(self._numbers)
            for kind, value in _impedance_values(term, weight):
                element = kind(f"{kind.prefix}{number}", a, b, value)
                is_charged = term.shape is Shape.INTEGRATOR and self._initial != 0
                self._elements.append(element._with(ic=self._initial) if is_charged else element)
        return replace(self._part, elements=tuple(self._elements))

    def in_parallel(self, admittance: FosterSum) -> TwoTerminal:
        """Return Foster's second form."""
        for term, weight in _in_order(admittance):
            number = next(self._numbers)
            values = _admittance_values(term, weight)
            for (kind, value), (a, b) in zip(values, self._path(len(values)), strict=True):
                self._elements.append(kind(f"{kind.prefix}{number}", a, b, value))
        return replace(self._part, elements=tuple(self._elements))
