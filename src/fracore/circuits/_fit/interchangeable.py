"""Interchangeable branches: like groups whose values can be swapped with no change of impedance."""

from collections import defaultdict

import numpy as np

from fracore._arrays import Real
from fracore.circuits._fit.descent import Objective
from fracore.circuits._fit.tree import Tree


def arrange(objective: Objective, x: Real) -> Real:
    """Return x with interchangeable branches in the order of their starts, or fastest first."""
    tree, unknowns = objective.model, objective.unknowns
    if not isinstance(tree, Tree):
        return x
    forms, x = tree.laws.forms, x.copy()
    shapes: dict[object, int] = {}
    shape, columns = [0] * len(tree.groups), [[0]] * len(tree.groups)
    for g in reversed(range(len(tree.groups))):
        members: list[tuple[int, list[int]]] = [(shape[c], columns[c]) for c in tree.children[g]]
        for k in range(len(tree.branches))[tree.spans[g]]:
            used = np.flatnonzero(forms[:, k, :-1].any(axis=0)).tolist()
            law = forms[:, k, [*used, -1]].ravel(), unknowns.high[used], tree.laws.signs[[k]]
            members.append((shapes.setdefault(tuple(np.concatenate(law)), len(shapes)), used))
        members.sort()
        shape[g] = shapes.setdefault((None, *(kind for kind, _ in members)), len(shapes))
        columns[g] = [j for _, used in members for j in used]
        alike = defaultdict(list)
        for child in sorted(tree.children[g], key=lambda child: sorted(columns[child])):
            alike[shape[child]].append(child)
        for interchangeable in alike.values():
            if len(interchangeable) > 1 and columns[interchangeable[0]]:
                places = np.array([columns[branch] for branch in interchangeable])
                found = np.argsort(-_corners(objective, tree, x, interchangeable), kind="stable")
                start = np.where(np.isnan(unknowns.start), x, unknowns.start)
                given = not np.isnan(unknowns.start[places][:, ~unknowns.is_order[places[0]]]).any()
                wanted = _corners(objective, tree, start, interchangeable) * given
                x[places[np.argsort(-wanted.round(9), kind="stable")]] = x[places[found]]
    return x


def _corners(objective: Objective, tree: Tree, x: Real, groups: list[int]) -> Real:
    """Return the logarithm of the frequency around which each group's reactance lies."""
    log_omega = objective.spectrum.centre + np.linspace(-60, 60, 241)
    inverses = tree.sums(tree.laws.coefficients(tree.laws.terms(x[None]), log_omega))[1]
    reactances = np.abs([inverses[g][0].imag for g in groups]) + 1e-300
    return np.asarray(reactances @ log_omega / reactances.sum(axis=1))
