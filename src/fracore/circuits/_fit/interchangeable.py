"""Interchangeable branches: like groups whose values can be swapped with no change of impedance.

Two groups are alike if their subtrees are isomorphic. That is decided by giving equal labels to
equal subtrees, from the leaves up.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Real
from fracore.circuits._fit.objective import Objective
from fracore.circuits._fit.series_parallel import SeriesParallel
from fracore.circuits._fit.unknowns import Unknowns

# A group's reactance is sampled so far to each side of the band's middle, in log(omega).
_HALF_RANGE = 60
_SAMPLES = 241
# This gives a group with no reactance equal weights, and so the middle of the band.
_LEAST_REACTANCE = 1e-300
# Corners that agree to so many decimals are equal.
_CORNER_DECIMALS = 9


class _Subtree(NamedTuple):
    """A label that like subtrees share, and the variables in an order that matches among them."""

    label: int
    variables: list[int]


def arrange(objective: Objective, x: Real) -> Real:
    """Return x with interchangeable branches in the order of their starts, or fastest first."""
    tree, unknowns = objective.model, objective.unknowns
    if not isinstance(tree, SeriesParallel):
        return x
    x = x.copy()
    log_omega = objective.spectrum.log_centre + np.linspace(-_HALF_RANGE, _HALF_RANGE, _SAMPLES)
    for groups, variables in _interchangeable_sets(tree, unknowns):
        fastest_first = np.argsort(-_corners(tree, groups, x, log_omega=log_omega), kind="stable")
        destinations = variables
        # Orders need not have been given.
        value_variables = variables[:, ~unknowns.is_order[variables[0]]]
        if not np.isnan(unknowns.start[value_variables]).any():
            start = np.where(np.isnan(unknowns.start), x, unknowns.start)
            at_start = _corners(tree, groups, start, log_omega=log_omega).round(_CORNER_DECIMALS)
            destinations = variables[np.argsort(-at_start, kind="stable")]
        x[destinations] = x[variables[fastest_first]]
    return x


def _interchangeable_sets(
    tree: SeriesParallel, unknowns: Unknowns
) -> Iterator[tuple[list[int], Indices]]:
    """Yield like groups of one parent, innermost first, with a row of variables for each group."""
    labels: dict[tuple[object, ...], int] = {}
    depends_on = tree.laws.depends_on

    def label_of(description: tuple[object, ...]) -> int:
        return labels.setdefault(description, len(labels))

    def leaf(law: int) -> _Subtree:
        variables = np.flatnonzero(depends_on[law]).tolist()
        affine = tree.laws.affine[:, law, [*variables, -1]]
        description = (*affine.ravel(), *unknowns.high[variables], tree.laws.signs[law])
        return _Subtree(label_of(description), variables)

    subtrees: dict[int, _Subtree] = {}
    for g in reversed(range(len(tree.groups))):
        children, leaves = tree.children[g], tree.leaves[g]
        members = [subtrees[child] for child in children]
        members += [leaf(law) for law in range(leaves.start, leaves.stop)]
        members.sort()
        label = label_of(("group", *(member.label for member in members)))
        subtrees[g] = _Subtree(label, [j for member in members for j in member.variables])

        by_label = defaultdict(list)
        for child in sorted(children, key=lambda child: sorted(subtrees[child].variables)):
            by_label[subtrees[child].label].append(child)
        for groups in by_label.values():
            if len(groups) > 1 and subtrees[groups[0]].variables:
                yield groups, np.array([subtrees[group].variables for group in groups])


def _corners(tree: SeriesParallel, groups: list[int], x: Real, *, log_omega: Real) -> Real:
    """Return the mean of `log_omega` for each group, weighted by its reactance or susceptance."""
    coefficients = tree.laws.coefficients(tree.laws.terms(x[None]), log_omega)
    _, reciprocals = tree.sums(coefficients)
    weights = np.abs([reciprocals[g][0].imag for g in groups]) + _LEAST_REACTANCE
    return np.asarray(weights @ log_omega / weights.sum(axis=1))
