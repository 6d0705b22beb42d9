"""One row of cells of a two-dimensional model, solved in the Schur bases of its derivatives.

In those bases the unknowns (i, j) of a cell depend only on those with a larger i or a larger j, as
in the method of Bartels and Stewart. So the ones with the same i + j are found together.
"""

import functools

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings


def work_size(n: int, p1: int, p2: int) -> int:
    """Return the length of the work space of `solve_row`, which here needs none."""
    return 0


@without_float_warnings
def solve_row(
    F: Real,
    horizontal: int,
    rate: float,
    T1: Real,
    T2: Real,
    Q2: Real,
    rates: Real,
    D2: Real,
    X: Real,
    work: Real,
    start: int,
    stop: int,
) -> None:
    """Solve ``[rate T1 xh; D2 xv] - F x = X`` in place, for the cells start <= J < stop.

    xh is the first `horizontal` of the n states, and xv the others. T1, T2, Q2 and X come as pairs.
    X is (cells * p2, n * p1): D2 acts on its rows, and the upper triangular T1 on the p1 entries of
    each state. D2 is block lower triangular, with diagonal blocks ``rates[J] Q2 T2 Q2^H``.
    """
    n, p1, p2 = len(F), len(T1), len(T2)
    first, second, Q = rate * T1.view(complex), T2.view(complex), Q2.view(complex)
    vertical = X[:, 2 * horizontal * p1 :]
    for cell in range(start, stop):
        rows = slice(cell * p2, (cell + 1) * p2)
        vertical[rows] -= D2[rows, : rows.start] @ vertical[: rows.start]
        block = X[rows].view(complex)
        known = (Q.conj().T @ block).reshape(p2, n, p1).transpose(1, 2, 0)
        solution = _solve_cell(F, horizontal, T1=first, T2=rates[cell] * second, known=known)
        block[:] = Q @ solution.reshape(n * p1, p2).T


def _solve_cell(F: Real, horizontal: int, *, T1: Complex, T2: Complex, known: Complex) -> Complex:
    """Return the (n, p1, p2) solution, where T1 acts along the second axis and T2 the third."""
    n, p1, p2 = known.shape
    h, v, states = slice(horizontal), slice(horizontal, n), np.arange(n)
    matrices = np.full((p1, p2, n, n), -F, complex)
    matrices[:, :, states[h], states[h]] += T1.diagonal()[:, None, None]
    matrices[:, :, states[v], states[v]] += T2.diagonal()[:, None]
    x, coupling = np.zeros(known.shape, complex), np.empty(known.shape, complex)
    # The same arrays, with one place for each (i, j) on their first axis.
    all_matrices = matrices.reshape(p1 * p2, n, n)
    all_x, all_coupling, all_known = (a.reshape(n, -1).T[:, :, None] for a in (x, coupling, known))
    for places in _antidiagonals(p1, p2):
        # What is not yet found is zero, so the whole of T1 and T2 may multiply it.
        np.matmul(T1, x[h], out=coupling[h])
        np.matmul(x[v], T2.T, out=coupling[v])
        rest = all_known[places] - all_coupling[places]
        try:
            all_x[places] = np.linalg.solve(all_matrices[places], rest)
        except np.linalg.LinAlgError:
            return np.full_like(x, np.nan)
    return x


@functools.cache
def _antidiagonals(p1: int, p2: int) -> list[slice]:
    """Return the places ``i p2 + j`` for each value of i + j, the largest first."""
    diagonals = []
    for total in reversed(range(p1 + p2 - 1)):
        first, last = max(0, total - p2 + 1), min(total, p1 - 1)
        stride = p2 - 1
        diagonals.append(slice(total + first * stride, total + last * stride + 1, max(stride, 1)))
    return diagonals
