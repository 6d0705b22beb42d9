"""Linear inequalities ``G x <= h``, met or refuted to within the rounding of each row's terms.

A linear program is solved only to an absolute 1e-7, which says nothing about a small row. So its
solution is corrected by further programs, each magnified to the violation that is left, as in
Gleixner, Steffy and Wolter, "Iterative refinement for linear programming". G may be sparse.
"""

from typing import Any

import numpy as np

from fracore._arrays import EPS, Real

_MOST_REFINEMENTS = 10
_MOST_SECONDS = 30.0
# Larger slacks are cut to this, so that the solver gets finite numbers.
_LARGEST_SLACK = 1e18
# The share of its noise that a row may use up, where the rows cannot be met exactly.
_NOISE_USED = 0.75
# An entry that a correction reduces to this share of itself has cancelled.
_CANCELLED = 1e-13

# The shares of their terms to which a certificate has ``y G = 0``, and by which ``y h < 0``.
_CERTIFICATE_NOISE = 64 * EPS
_CERTIFICATE_MARGIN = 4 * _CERTIFICATE_NOISE
# A certificate leaves out the rows whose slack is this many times the worst violation.
_AMPLE_SLACK = 1e8


def nearest_solution(
    G: Any, h: Real, start: Real, *, margin: Real | float = 0.0, noise: float = 4 * EPS
) -> tuple[Real, bool]:
    """Return an x near `start`, in the 1-norm, and whether it meets the inequalities.

    Each must hold by `margin`, less `noise`, times the size of its terms.
    """
    x = start
    normalised = None
    for _ in range(_MOST_REFINEMENTS):
        terms = np.maximum(np.abs(h), abs(G) @ np.abs(x))
        slack = h - G @ x - margin * terms
        violated = slack < -noise * terms
        if not violated.any():
            return x, True
        if normalised is None:
            normalised = _normalised(G)
        matrix, norms = normalised
        violation = (-slack / norms)[violated].max()
        # A row that holds only to within its noise may stay as it is.
        least_slack = np.where(violated, -np.inf, 0)
        step = _shortest_solution(matrix, np.maximum(slack, least_slack) / norms / violation)
        if step is None:
            # Rows that force an equality between them may disagree by their rounding.
            eased = np.maximum(slack + _NOISE_USED * noise * terms, least_slack)
            step = _shortest_solution(matrix, eased / norms / violation)
        if step is None:
            break
        moved = x + violation * step
        x = np.where(np.abs(moved) < _CANCELLED * np.abs(x), 0.0, moved)
    return x, False


def farkas_certificate(G: Any, h: Real, near: Real) -> Real | None:
    """Return weights y >= 0 with ``y G = 0`` and ``y h < 0``, which show that no x exists.

    `near` is where `nearest_solution` gave up. Rows with ample slack there are left out.
    """
    from scipy import sparse

    matrix, norms = _normalised(G)
    slack = (h - G @ near) / norms
    if not slack.min(initial=0.0) < 0:
        return None
    slack /= -slack.min()
    kept = np.flatnonzero(slack < _AMPLE_SLACK)
    # The weights obey y G <= 0, -y G <= 0, -y <= 0 and y slack <= -1.
    columns = matrix[kept].T
    conditions = sparse.vstack([columns, -columns, -sparse.eye_array(len(kept)), slack[None, kept]])
    bounds = np.append(np.zeros(conditions.shape[0] - 1), -1.0)
    start = np.zeros(len(kept))
    weights, met = nearest_solution(conditions.tocsr(), bounds, start, noise=_CERTIFICATE_NOISE)
    y = np.zeros(len(h))
    y[kept] = weights / norms[kept]
    return y if met and y @ h < -_CERTIFICATE_MARGIN * (y @ np.abs(h)) else None


def _normalised(G: Any) -> tuple[Any, Real]:
    """Return G as a sparse matrix with rows of unit size, and their sizes."""
    from scipy import sparse

    matrix = sparse.csr_array(G)
    norms = np.asarray(abs(matrix).sum(axis=1), float).ravel()
    norms[norms == 0] = 1
    return sparse.diags_array(1 / norms) @ matrix, norms


def _shortest_solution(G: Any, h: Real) -> Real | None:
    """Return the x of least 1-norm, to the tolerance of the solver, or None if it finds none."""
    from scipy import optimize, sparse

    count = G.shape[1]
    bounds = np.minimum(h, _LARGEST_SLACK)
    if not count or not np.isfinite(bounds).all():
        return None
    # The unknowns are the positive and the negative part of x.
    options: Any = {"time_limit": _MOST_SECONDS}
    result: Any = optimize.linprog(
        np.ones(2 * count), A_ub=sparse.hstack([G, -G]), b_ub=bounds, options=options
    )
    return None if result.status else np.asarray(result.x[:count] - result.x[count:])
