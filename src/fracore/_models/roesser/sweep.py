"""The solution of ``[D1 sh; D2 sv] = F s + f`` from rest, for given bases of the two directions."""

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._models.roesser.axis import Axis
from fracore._models.roesser.derivative import NO_DERIVATIVE, Derivative


def sweep(D1: Derivative, D2: Derivative, F: Real, horizontal: int, s: Real) -> None:
    """Solve on the panels in place, a row of cells at a time."""
    n, p1, p2, length = len(F), len(D1.T), len(D2.T), s.shape[2]
    X = np.empty((length, 2 * n * p1))
    work = _kernels.aligned(_kernels.cells.work_size(n, p1, p2))
    # Complex matrices are held as real ones, whose columns alternate between the two parts.
    F, T1, T2, Q1, Q2 = (
        np.ascontiguousarray(M).view(float) for M in (F, D1.T, D2.T, D1.Q.conj(), D2.Q)
    )
    parts = list(_kernels.pieces(len(D2.rates), 4 * p1 * p2 * n * (n * n + length)))
    by_state = X.reshape(length, n, 2 * p1).swapaxes(0, 1)
    for row, rate in enumerate(D1.rates):
        own = slice(row * p1, (row + 1) * p1)
        if row:
            s[:horizontal, own] -= D1.matrix[own, : own.start] @ s[:horizontal, : own.start]
        np.matmul(s[:, own].swapaxes(1, 2), Q1, out=by_state)
        for part in parts:
            _kernels.cells.solve_row(
                F, horizontal, rate, T1, T2, Q2, D2.rates, D2.matrix, X, work, part.start, part.stop
            )
        np.matmul(Q1, by_state.swapaxes(1, 2), out=s[:, own])


def _edge(across: Axis, along: Axis, F: Real, first: int, f: Real) -> Real:
    """Solve for the first terms `across` an edge, in which the `first` states are integrals."""
    s, group = np.zeros(f.shape), across.group
    for k in range(across.head):
        if k >= group:
            s[:first, k] = F[:first] @ s[:, k - group] + f[:first, k - group]
        if first == len(F):
            continue
        drive, own = f[first:, k] + F[first:, :first] @ s[:first, k], s[first:, k]
        for j in range(along.group, along.head):
            own[:, j] = F[first:, first:] @ own[:, j - along.group] + drive[:, j - along.group]
        if along.panels and drive.any():
            own[:, along.head :] = drive[:, along.head :]
            body = own[:, None, along.head :]
            sweep(NO_DERIVATIVE, along.derivative, F[first:, first:], 0, body)
    return s


def solve(axes: tuple[Axis, Axis], F: Real, horizontal: int, s: Real) -> None:
    """Turn the coefficients of f into those of s, edges included."""
    (first, second), turn = axes, (np.arange(len(F)) + horizontal) % max(len(F), 1)
    turned = s[turn, :, : second.head].swapaxes(1, 2)
    s[:, : first.head] = _edge(first, second, F, horizontal, s[:, : first.head])
    turned = _edge(second, first, F[turn][:, turn], len(F) - horizontal, turned)
    s[turn, :, : second.head] = turned.swapaxes(1, 2)
    if first.panels and second.panels and len(F):
        inside = s[:, first.head :, second.head :]
        sweep(first.derivative, second.derivative, F, horizontal, inside)
