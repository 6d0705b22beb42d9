"""Circuits, by Kirchhoff's laws and the elements' laws with nothing eliminated by hand."""

import math
from dataclasses import replace

import numpy as np
from oracles.nodal import random_elements
from sweep import draws, sums
from sweep.continuous import PROMISE, TIMES
from sweep.sums import term
from sweep.talbot import Inverter
from sweep.trial import Undecided

import fracore as fc
from fracore import circuits as c


def _laws(elements):
    """Yield equations as lists of (unknown, factor). "V1", "I1" and "ic" / s are known."""
    named = {e.name: e for e in elements}
    branches = [e for e in elements if not isinstance(e, c.Coupling)]

    def across(a, b, factor):
        return [(f"V({a})", factor), (f"V({b})", -factor)]

    def flux(inductor, inductance):
        factor = term(inductance, inductor.order)
        return [(f"I({inductor.name})", -factor), ("ic", factor * term(inductor.ic))]

    for e in branches:
        voltage, current = across(e.a, e.b, term(1)), [(f"I({e.name})", term(1))]
        if isinstance(e, c.Resistor):
            yield [*voltage, (f"I({e.name})", -term(e.value))]
        elif isinstance(e, c.Capacitor):
            factor = term(e.value, e.order)
            yield [*current, *across(e.a, e.b, -factor), ("ic", factor * term(e.ic))]
        elif isinstance(e, c.Inductor):
            law = voltage + flux(e, e.value)
            for k in elements:
                if isinstance(k, c.Coupling) and e.name in (k.first, k.second):
                    other = named[k.second if k.first == e.name else k.first]
                    law += flux(other, k.value * math.sqrt(e.value * other.value))
            yield law
        else:
            law = voltage if isinstance(e, c.VoltageSource | c.VCVS | c.CCVS) else current
            if isinstance(e, c.VCVS | c.VCCS):
                yield law + across(e.plus, e.minus, -term(e.value))
            elif isinstance(e, c.CCVS | c.CCCS):
                yield [*law, (f"I({e.control})", -term(e.value))]
            else:
                yield [*law, (e.name, -term(1))]
    for node in sorted({node for e in branches for node in (e.a, e.b)} - {"0"}):
        yield [(f"I({e.name})", term((e.a == node) - (e.b == node))) for e in branches]


def transforms(elements):
    """Return the signals' names, their numerators for V1, I1 and s times ic, and a denominator."""
    laws, known = list(_laws(elements)), ["V1", "I1", "ic"]
    names = sorted({name for law in laws for name, _ in law} - {"V(0)", *known})
    columns = [*names, *known, "V(0)"]
    M = sums.exact(np.zeros((len(laws), len(columns))))
    for i, law in enumerate(laws):
        for name, factor in law:
            M[i, columns.index(name)] += factor
    return names, *sums.solve(M[:, : len(names)], -M[:, len(names) : -1])


def circuit(trial, rng):
    elements = random_elements(
        rng,
        nodes=rng.integers(2, 5),
        extra=rng.integers(1, 5),
        decades=rng.choice([1, 3, 6]),
        orders=draws.orders(rng, 3, rng.integers(1, 4)).tolist(),
        active=rng.random() < 0.25,
    )
    names, N, denominator = transforms(elements)
    if denominator.is_zero():
        raise Undecided("an irregular circuit")
    inverter = Inverter(denominator)
    horizon, charged = inverter.horizon(rng), rng.random() < 0.5
    if charged:
        elements[:2] = replace(elements[0], value=1.5), replace(elements[1], value=0.5)
        numerators = [sums.terms(each, 1) for each in N @ sums.exact([1.5, 0.5, 1])]
    else:
        ramp = c.PiecewiseLinear([0, 2 * horizon], [0, 2 * horizon])
        elements[0] = replace(elements[0], waveform=ramp)
        numerators = [sums.terms(each, 2) for each in N[:, 0]]
    chosen = slice(rng.choice([2, 4]), None)
    t = horizon * TIMES[chosen]
    values, levels = inverter.invert(numerators, t)
    sizes = np.maximum(np.abs(values), levels).max(axis=1)
    built = trial.build(lambda: fc.Circuit(elements))

    def transient(outputs):
        return lambda: built.transient(t, outputs=outputs, uic=charged).outputs

    trial.check("transient", transient(names), values, sizes.max(), PROMISE)
    for k in rng.permutation(np.flatnonzero(sizes))[:2]:
        trial.check(names[k], transient(names[k]), values[k], sizes[k], PROMISE)

    hertz = 10 ** rng.uniform(-3, 4, 3) / horizon
    phasors = sums.values(N @ sums.exact([1, 0.5, 0]), denominator, 2j * np.pi * hertz)
    scale = np.maximum(np.abs(phasors), 1e-8 * np.abs(phasors).max(axis=0))
    trial.check("ac", lambda: built.ac(hertz, outputs=names).complex, phasors, scale, PROMISE)
