"""The modes that poles add to a contour.

A simple pole is one mode. Poles that are repeated, or so close that their residues would cancel,
are replaced by a ring of modes around them: the trapezoid rule for their joint residue. That
needs no Jordan form and no rank decision, and it leaves the kernels only scalar modes to advance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS, Complex, Indices, Real
from fracore._laplace.contour import Hyperbola
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.clusters import cluster
from fracore._resolvent.characteristic_matrix import evaluate_columns
from fracore._resolvent.poles import SimplePole


@dataclass(frozen=True)
class PoleModes:
    """Rates (K,), weights (K, p, m), and the rounding error (p, m) of the weights together.

    That error is as of the horizon, less the growth of the poles themselves.
    """

    rates: Complex
    weights: Complex
    noise: Real


@dataclass(frozen=True)
class _Ring:
    centre: complex
    radius: float
    count: int
    poles: int


def residue(transform: PencilTransform, pole: SimplePole) -> PoleModes:
    """Return the mode of a simple pole, which stands for its conjugate too."""
    rate = np.array([pole.location])
    B = evaluate_columns(transform.B, rate)[0]
    both = 2 if pole.location.imag else 1
    weight = both * np.outer(transform.C @ pole.right, B @ pole.left)
    size = both * np.outer(np.abs(transform.C) @ np.abs(pole.right), np.abs(B) @ np.abs(pole.left))
    weight[np.abs(weight) < 2 * EPS * size] = 0
    return PoleModes(rate, weight[None], EPS * size)


def pole_modes(
    transform: PencilTransform,
    rule: Hyperbola,
    shift: float,
    wanted: Indices,
    horizon: float,
    closeness: float,
) -> list[PoleModes]:
    """Return the modes of the `wanted` poles, for a rule that is moved right by `shift`.

    Poles share a ring if their distance is below `closeness` times the size a ring may have.
    """
    if not wanted.size:
        return []
    locations = transform.poles.locations - shift
    # A ring may reach as far to the right as exp(s t) stays near its size at the centre.
    room = np.minimum(np.abs(locations), np.maximum(-locations.real, 0) + 6 / horizon)
    found, simple = [], []
    for group in _groups(locations, room, np.arange(len(locations)), closeness, rule, set(wanted)):
        if isinstance(group, _Ring):
            found.append(_ring_modes(transform, rule, shift, group, horizon))
        else:
            simple.append(group)
    for pole in transform.poles.simple(np.array(simple, np.intp)):
        # The check of the expansion tells whether a true pole is then missing.
        if not pole.settled:
            continue
        mode = residue(transform, pole)
        share = rule.share(mode.rates - shift)[0]
        found.append(PoleModes(mode.rates, share * mode.weights, abs(share) * mode.noise))
    return found


def _groups(
    locations: Complex,
    room: Real,
    members: Indices,
    closeness: float,
    rule: Hyperbola,
    wanted: set[int],
) -> Iterator[_Ring | int]:
    """Yield the rings, and the poles that stand alone, of the upper half plane."""
    for local in cluster(locations[members], closeness * room[members]):
        group = members[local]
        if locations[group].imag.max() < 0 or wanted.isdisjoint(group.tolist()):
            continue
        if len(group) == 1:
            yield int(group[0])
        elif ring := _ring_around(locations, room, group, rule):
            yield ring
        elif closeness > 1e-12:
            yield from _groups(locations, room, group, closeness / 4, rule, wanted)


def _ring_around(locations: Complex, room: Real, group: Indices, rule: Hyperbola) -> _Ring | None:
    """Fit a ring between a group and everything else, if there is space."""
    inside = locations[group]
    centre = complex(inside.mean())
    if inside.imag.min() <= 0:
        centre = complex(centre.real)
    spread = np.abs(inside - centre).max()
    others = np.abs(np.delete(locations, group) - centre).min(initial=np.inf)
    space = min(others, room[group].min(), rule.clearance(np.array([centre]))[0])
    if not spread < 0.6 * space:
        return None
    # F grows like 1 / radius^multiplicity, so more poles get a wider ring with more nodes.
    ratio = max(math.sqrt(spread / space), min(1 - 4 / (3 * len(group)), 0.85))
    count = (40 + 3 * min(len(group), 12)) / -math.log(ratio)
    return _Ring(centre, ratio * space, 2 * math.ceil(count / 2), len(group))


def _ring_modes(
    transform: PencilTransform, rule: Hyperbola, shift: float, ring: _Ring, horizon: float
) -> PoleModes:
    # A ring on the real axis is its own conjugate, so its upper half is enough.
    count = ring.count if ring.centre.imag else ring.count // 2
    turns = np.exp(2j * np.pi * (np.arange(count) + 0.5) / ring.count)
    s = np.asarray(ring.centre + ring.radius * turns, complex)
    factors = 2 * ring.radius / ring.count * turns * rule.share(s)
    values, errors = transform.evaluate(s + shift)
    weights = factors[:, None, None] * values
    noise = EPS * np.abs(weights).sum(axis=0)
    # Where a channel does not see these poles, all moments vanish. Its noise must not grow.
    moments = np.tensordot(turns ** np.arange(8)[:, None], weights, 1)
    seen = np.abs(moments if ring.centre.imag else moments.real).max(axis=0) > 8 * noise
    # Rounding s^order moves each node, by a good share of a small ring, and the right ones grow.
    moved = EPS * abs(ring.centre + shift) / min(transform.pencil.order.min(), 1) / ring.radius
    growth = np.exp((s.real - max(ring.centre.real, 0)) * horizon)
    shares = (errors + moved * ring.poles / 2) * growth
    noise += (
        np.linalg.norm(shares[:, None, None] * np.abs(weights) * seen / (noise + 1e-300), axis=0)
        * noise
    )
    return PoleModes(s + shift, weights * seen, noise)
