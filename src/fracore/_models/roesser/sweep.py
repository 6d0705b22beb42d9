"""The solution of ``[D1 sh; D2 sv] = F s + f`` from rest, for given bases of the two directions.

Both derivatives are block lower triangular, so the cells are solved one after another.
"""

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._models.roesser.axis import Axes, Axis
from fracore._models.roesser.derivative import NO_DERIVATIVE, Derivative


def _sweep(D1: Derivative, D2: Derivative, s: Real, *, F: Real, horizontal: int) -> None:
    """Turn the (n, M1, M2) coefficients of f on the panels into s, a row of cells at a time."""
    n = len(F)
    p1, p2 = len(D1.T), len(D2.T)
    length = s.shape[2]
    # Complex matrices are held as real ones, whose columns alternate between the two parts.
    F, T1, T2, Q1, Q2 = (
        np.ascontiguousarray(M).view(float) for M in (F, D1.T, D2.T, D1.Q.conj(), D2.Q)
    )
    # X is one row of cells, in the Schur basis of D1.
    X = np.empty((length, 2 * n * p1))
    X_by_state = X.reshape(length, n, 2 * p1).swapaxes(0, 1)
    work = _kernels.aligned(_kernels.cells.work_size(n, p1, p2))
    parts = list(_kernels.pieces(len(D2.rates), 4 * p1 * p2 * n * (n * n + length)))
    for row, rate in enumerate(D1.rates):
        panel = slice(row * p1, (row + 1) * p1)
        if row:
            earlier = slice(panel.start)
            s[:horizontal, panel] -= D1.matrix[panel, earlier] @ s[:horizontal, earlier]
        np.matmul(s[:, panel].swapaxes(1, 2), Q1, out=X_by_state)
        for part in parts:
            _kernels.cells.solve_row(
                F, horizontal, rate, T1, T2, Q2, D2.rates, D2.matrix, X, work, part.start, part.stop
            )
        np.matmul(Q1, X_by_state.swapaxes(1, 2), out=s[:, panel])


def _solve_edge(f: Real, F: Real, *, across: Axis, along: Axis, across_states: int) -> Real:
    """Return the terms of s in the head of the axis `across` an edge.

    The first `across_states` states are integrals across the edge, and follow from the level
    before. The others solve an equation in the one variable `along` it.
    """
    s = np.zeros(f.shape)
    first, rest = slice(across_states), slice(across_states, None)
    for k in range(across.head):
        level_before = k - across.terms_per_level
        if level_before >= 0:
            s[first, k] = F[first] @ s[:, level_before] + f[first, level_before]
        if across_states == len(F):
            continue
        drive = f[rest, k] + F[rest, first] @ s[first, k]
        unknown = s[rest, k]
        for j in range(along.terms_per_level, along.head):
            level_before = j - along.terms_per_level
            unknown[:, j] = F[rest, rest] @ unknown[:, level_before] + drive[:, level_before]
        if along.panels and drive.any():
            unknown[:, along.head :] = drive[:, along.head :]
            body = unknown[:, None, along.head :]
            _sweep(NO_DERIVATIVE, along.derivative, body, F=F[rest, rest], horizontal=0)
    return s


def solve(axes: Axes, s: Real, *, F: Real, horizontal: int) -> None:
    """Turn the (n, M1, M2) coefficients of f into those of s, edges included."""
    first, second = axes
    n = len(F)
    if n == 0:
        return
    # The edge t2 = 0 is the edge t1 = 0 of the transposed model. The two share a corner, so its f
    # is copied before that is overwritten.
    vertical_first = (np.arange(n) + horizontal) % n
    transposed_f = s[vertical_first, :, : second.head].swapaxes(1, 2)
    transposed_F = F[vertical_first][:, vertical_first]
    s[:, : first.head] = _solve_edge(
        s[:, : first.head], F, across=first, along=second, across_states=horizontal
    )
    transposed_s = _solve_edge(
        transposed_f, transposed_F, across=second, along=first, across_states=n - horizontal
    )
    s[vertical_first, :, : second.head] = transposed_s.swapaxes(1, 2)
    if first.panels and second.panels:
        inside = s[:, first.head :, second.head :]
        _sweep(first.derivative, second.derivative, inside, F=F, horizontal=horizontal)
