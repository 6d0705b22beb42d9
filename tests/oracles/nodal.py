"""Circuits by modified nodal analysis in high precision, and random ones to try it on."""

import mpmath as mp
import numpy as np
from oracles.laplace import contour, digits

from fracore import circuits as c


def signals(elements, s, sources, *, charged=False):
    """Return the transform of every node voltage and branch current, by name.

    `sources` maps names to transforms, and `charged` adds the terms of each ``ic``.
    """
    named = {e.name: e for e in elements}
    branches = [e for e in elements if not isinstance(e, c.Coupling)]
    nodes = sorted({node for e in branches for node in (e.a, e.b)} - {"0"})
    laws, currents = [], {}

    def across(a, b, factor=1):
        return [(f"V({a})", factor), (f"V({b})", -factor)]

    def flux(inductor, inductance):
        power = s ** mp.mpf(inductor.order)
        start = (inductor.ic or 0) * charged
        return [(f"I({inductor.name})", -inductance * power), (1, inductance * power / s * start)]

    for e in branches:
        value, own = mp.mpf(e.value), [(f"I({e.name})", 1)]
        if isinstance(e, c.Resistor):
            currents[e.name] = across(e.a, e.b, 1 / value)
        elif isinstance(e, c.Capacitor):
            admittance = value * s ** mp.mpf(e.order)
            start = [(1, -admittance / s * (e.ic or 0) * charged)]
            currents[e.name] = across(e.a, e.b, admittance) + start
        elif isinstance(e, c.CurrentSource):
            currents[e.name] = [(1, sources.get(e.name, 0))]
        elif isinstance(e, c.VCCS):
            currents[e.name] = across(e.plus, e.minus, value)
        elif isinstance(e, c.CCCS):
            currents[e.name] = [(f"I({e.control})", value)]
        else:
            currents[e.name], law = own, across(e.a, e.b)
            if isinstance(e, c.VoltageSource):
                law += [(1, -sources.get(e.name, 0))]
            elif isinstance(e, c.VCVS):
                law += across(e.plus, e.minus, -value)
            elif isinstance(e, c.CCVS):
                law += [(f"I({e.control})", -value)]
            else:
                law += flux(e, value)
                for k in elements:
                    if isinstance(k, c.Coupling) and e.name in (k.first, k.second):
                        other = named[k.second if k.first == e.name else k.first]
                        law += flux(other, k.value * mp.sqrt(value * other.value))
            laws.append((f"I({e.name})", law))
    for node in nodes:
        leaving = [(e.name, (e.a == node) - (e.b == node)) for e in branches]
        terms = [(x, sign * v) for name, sign in leaving if sign for x, v in currents[name]]
        laws.append((f"V({node})", terms))
    known = _solved(laws)
    found = {name: sum(v * known[x] for x, v in terms) for name, terms in currents.items()}
    return {f"V({n})": known[f"V({n})"] for n in nodes} | {f"I({n})": found[n] for n in found}


def _solved(laws):
    places = {name: k for k, (name, _) in enumerate(laws)} | {1: len(laws)}
    rows = [[0] * len(places) for _ in laws]
    for row, (_, terms) in zip(rows, laws, strict=True):
        for name, value in terms:
            if name != "V(0)":
                row[places[name]] += value
    for k in range(len(rows)):
        best = max(range(k, len(rows)), key=lambda i: abs(complex(rows[i][k])))
        pivot = [x / mp.mpmathify(rows[best][k]) if x else 0 for x in rows[best]]
        rows[best], rows[k] = rows[k], pivot
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b if b else a for a, b in zip(row, pivot, strict=True)]
    return {name: -rows[k][-1] for k, (name, _) in enumerate(laws)} | {1: 1, "V(0)": 0}


def waveforms(elements, t, sources, *, radius=0.0, charged=False):
    """Return every signal at some times. ``sources(s)`` gives the transforms of the sources."""
    columns = []
    for time in t:
        with mp.workdps(digits(radius * time) + 20):
            terms = [
                {k: v * w for k, v in signals(elements, s, sources(s), charged=charged).items()}
                for s, w in contour(time, radius)
            ]
            columns.append({k: float(mp.re(sum(term[k] for term in terms))) for k in terms[0]})
    return {name: np.array([column[name] for column in columns]) for name in columns[0]}


def random_elements(rng, *, nodes=4, extra=4, decades=1.0, orders=(1.0,), active=False):
    """Return a connected circuit driven by V1 and I1, with values within some decades of 1."""

    def size():
        return float(f"{10 ** rng.uniform(-decades, decades):.3g}")

    def pair():
        return [str(node) for node in rng.choice(nodes + 1, 2, replace=False)]

    elements = [c.VoltageSource("V1", "1", "0", ac=1), c.CurrentSource("I1", *pair(), ac=0.5)]
    tree = [(str(k), str(rng.integers(k))) for k in range(2, nodes + 1)]
    for k, (a, b) in enumerate(tree + [pair() for _ in range(extra)]):
        kind = rng.choice([c.Resistor, c.Capacitor, c.Inductor], p=[0.5, 0.3, 0.2])
        more = () if kind is c.Resistor else (rng.choice(orders), round(rng.normal(), 2))
        elements.append(kind(f"{kind.prefix}{k}", a, b, size(), *more))
    inductors = [e for e in elements if isinstance(e, c.Inductor)]
    if len(inductors) > 1 and inductors[0].order == inductors[1].order:
        elements.append(
            c.Coupling("K1", inductors[0].name, inductors[1].name, rng.uniform(-0.9, 0.9))
        )
    for kind in rng.choice([c.VCVS, c.VCCS, c.CCCS, c.CCVS], 2, replace=False) if active else ():
        by_voltage = dict(zip(("plus", "minus"), pair(), strict=True))
        control = by_voltage if kind in (c.VCVS, c.VCCS) else {"control": "V1"}
        (a, b), inner = pair(), f"x{kind.prefix}"
        if kind in (c.VCVS, c.CCVS):
            elements.append(c.Resistor(f"R{inner}", a, inner, size()))
            a = inner
        elements.append(kind(f"{kind.prefix}1", a, b, round(rng.uniform(-0.3, 0.3), 3), **control))
    return elements
