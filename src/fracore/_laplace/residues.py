"""The modes that poles add to a contour.

A simple pole is one mode. Poles that are repeated, or so close that their residues would cancel,
are replaced by a ring of modes around them: the trapezoid rule for their joint residue. That
needs no Jordan form and no rank decision, and it leaves the kernels only scalar modes to advance.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Indices
from fracore._laplace.contour import Hyperbola
from fracore._laplace.exponential_sum import PoleModes
from fracore._laplace.problem import ExpansionProblem
from fracore._numerics.clusters import cluster

# Up to the horizon, the modes of a ring may outgrow its centre's by exp of this.
_LOG_GROWTH_OF_A_RING = 6
# A cluster gets a ring only if it fills less than this share of the free space around its centre.
_FULLEST = 0.6
# The largest share of that space which a ring takes for the sake of a high multiplicity.
_WIDEST_RING = 0.85
# Poles that find no space for a ring even at this closeness are left to the error check.
_LEAST_CLOSENESS = 1e-12
# A channel has none of a ring's poles if this many moments are below so many times their noise.
_MOMENTS, _MOMENT_NOISE = 8, 8


class _Ring(NamedTuple):
    centre: complex
    radius: float
    node_count: int
    pole_count: int


def pole_modes(
    problem: ExpansionProblem, rule: Hyperbola, wanted: Indices, closeness: float
) -> list[PoleModes]:
    """Return the modes that a rule lacks for the `wanted` of the transform's poles.

    Poles share a ring if their distance is below `closeness` times the radius a ring may have.
    """
    if not wanted.size:
        return []
    grouping = _Grouping(problem, rule, wanted)
    found, simple = [], []
    for group in grouping.groups(np.arange(len(grouping.locations)), closeness):
        if isinstance(group, _Ring):
            found.append(_ring_modes(problem, rule, group))
        else:
            simple.append(group)
    for mode in problem.transform.residues(np.array(simple, np.intp)):
        # If a true pole is dropped here, the check of the expansion shows it.
        if mode is not None:
            share = rule.missed_share(mode.rates - problem.shift)[0]
            found.append(PoleModes(mode.rates, share * mode.weights, abs(share) * mode.noise))
    return found


class _Grouping:
    """Sorts poles, as the shifted contour sees them, into rings and those that stand alone."""

    def __init__(self, problem: ExpansionProblem, rule: Hyperbola, wanted: Indices) -> None:
        self.rule, self.wanted = rule, set(wanted.tolist())
        self.locations = problem.transform.pole_locations - problem.shift
        # A ring may reach to the imaginary axis and a little beyond, but not around the origin.
        to_the_right = np.maximum(-self.locations.real, 0) + _LOG_GROWTH_OF_A_RING / problem.last
        self.largest_radii = np.minimum(np.abs(self.locations), to_the_right)

    def groups(self, members: Indices, closeness: float) -> Iterator[_Ring | int]:
        """Yield the rings, and the indices of the lone poles, of the upper half plane."""
        for local in cluster(self.locations[members], closeness * self.largest_radii[members]):
            group = members[local]
            in_lower_half = self.locations[group].imag.max() < 0
            if in_lower_half or self.wanted.isdisjoint(group.tolist()):
                continue
            if len(group) == 1:
                yield int(group[0])
            elif ring := self._ring_around(group):
                yield ring
            elif closeness > _LEAST_CLOSENESS:
                yield from self.groups(group, closeness / 4)

    def _ring_around(self, group: Indices) -> _Ring | None:
        """Fit a ring between a group and everything else, if there is space."""
        inside = self.locations[group]
        centre = complex(inside.mean())
        if inside.imag.min() <= 0:
            centre = complex(centre.real)
        spread = np.abs(inside - centre).max()
        space = min(
            np.abs(np.delete(self.locations, group) - centre).min(initial=np.inf),
            self.largest_radii[group].min(),
            self.rule.clearance(np.array([centre]))[0],
        )
        if not spread < _FULLEST * space:
            return None
        # The geometric mean of the two radii is as good for the poles inside as for those outside.
        # But F grows like radius^-multiplicity, so more poles get a wider ring.
        for_multiplicity = min(1 - 4 / (3 * len(group)), _WIDEST_RING)
        ratio = max(math.sqrt(spread / space), for_multiplicity)
        # The rule's error is ratio^nodes, times a factor that grows with the multiplicity.
        log_accuracy = 40 + 3 * min(len(group), 12)
        node_count = 2 * math.ceil(log_accuracy / -math.log(ratio) / 2)
        return _Ring(centre, ratio * space, node_count, len(group))


def _ring_modes(problem: ExpansionProblem, rule: Hyperbola, ring: _Ring) -> PoleModes:
    """Apply the trapezoid rule on a ring."""
    transform, shift = problem.transform, problem.shift
    # A ring on the real axis is its own conjugate, so its upper half is enough.
    count = ring.node_count if ring.centre.imag else ring.node_count // 2
    directions = np.exp(2j * np.pi * (np.arange(count) + 0.5) / ring.node_count)
    nodes = np.asarray(ring.centre + ring.radius * directions, complex)
    factors = 2 * ring.radius / ring.node_count * directions * rule.missed_share(nodes)
    values, solve_errors = transform.evaluate(nodes + shift)
    weights = factors[:, None, None] * values
    rounding = EPS * np.abs(weights).sum(axis=0)

    # A channel without these poles has only noise on the ring, which must not be left to grow.
    moments = np.tensordot(directions ** np.arange(_MOMENTS)[:, None], weights, 1)
    largest_moment = np.abs(moments if ring.centre.imag else moments.real).max(axis=0)
    weights = weights * (largest_moment > _MOMENT_NOISE * rounding)

    # Rounding within F moves each node, by a fair share of a small ring's radius.
    displacement = EPS * abs(ring.centre + shift) * transform.argument_condition / ring.radius
    growth = np.exp((nodes.real - max(ring.centre.real, 0)) * problem.last)
    relative_errors = (solve_errors + displacement * ring.pole_count / 2) * growth
    # The errors of the nodes are independent. They are scaled so that no square overflows.
    scaled_errors = relative_errors[:, None, None] * np.abs(weights) / (rounding + 1e-300)
    noise = rounding + np.linalg.norm(scaled_errors, axis=0) * rounding
    return PoleModes(nodes + shift, weights, noise)
