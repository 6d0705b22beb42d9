"""The transition matrices T_ij of a Roesser model, and the Cayley-Hamilton identity among them.

G, a and b are those of `reduction`.
"""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real, without_float_warnings
from fracore._models.roesser.axis import running_maximum
from fracore._models.roesser.reduction import Pair, ReducedForm
from fracore._numerics.power_series import run_recurrence, transition_coefficients


def transition_matrices(A: Real, horizontal: int, counts: Pair) -> Real:
    """Return the T_ij of a standard model, from T_00 on."""
    is_horizontal = np.arange(len(A))[:, None] < horizontal
    return transition_coefficients(np.array([A * is_horizontal, A * ~is_horizontal]), counts)


def _predecessors(powers: list[Pair], counts: Pair) -> Indices:
    """Return, for each (i, j) of a table and each power, the flat index of their difference.

    It is -1 where that lies outside the table.
    """
    i, j = np.indices(counts).reshape(2, -1, 1) - np.array(powers).T[:, None]
    inside = (i >= 0) & (j >= 0)
    return np.ascontiguousarray(np.where(inside, i * counts[1] + j, -1), np.intp)


def _expand(form: ReducedForm, lowest: Pair, counts: Pair) -> Real:
    """Return the coefficients of G^-1, from the `lowest` powers of a and b in ``form.left`` on."""
    n = len(form.shifts)
    total = counts[0] * counts[1]
    check_memory(total * (4.0 * n * n + 3 * len(form.feedback)), "the series coefficients")
    terms = np.zeros((*counts, n, n))
    for (i, j), L in form.left.items():
        row, column = i - lowest[0], j - lowest[1]
        if row < counts[0] and column < counts[1]:
            terms[row, column] = L
    # The same recurrence on magnitudes bounds the terms that were added up.
    sizes = np.abs(terms)
    if form.feedback and total:
        predecessors = _predecessors(list(form.feedback), counts)
        matrices = np.array(list(form.feedback.values()))
        run_recurrence(matrices, predecessors, terms.reshape(total, n, n))
        run_recurrence(np.abs(matrices), predecessors, sizes.reshape(total, n, n))

    # Only the terms that decide the index are cleared: later, `sizes` outgrows the true error.
    rows, columns = np.arange(counts[0])[:, None], np.arange(counts[1])
    not_integrated = (rows <= -lowest[0]) | (columns <= -lowest[1])
    decides_index = not_integrated & (rows + columns <= 2 * n + 2)
    is_noise = np.abs(terms) < form.noise * sizes
    terms[is_noise & decides_index[..., None, None]] = 0

    shifted = np.zeros_like(terms)
    for state, (i, j) in enumerate(form.shifts):
        shifted[i:, j:, state] = terms[: counts[0] - i, : counts[1] - j, state]
    return shifted


@without_float_warnings
def laurent_coefficients(form: ReducedForm, counts: Pair) -> tuple[Real, Pair]:
    """Return the T_ij of ``G^-1 = Σ T_ij a^(i+1) b^(j+1)``, and the first i and j."""
    lowest = min(i for i, _ in form.left), min(j for _, j in form.left)
    # The lowest power of a in G^-1 is that in `left`, or the next if only shifted states have it.
    depth = len(form.shifts) + 2
    leading = _expand(form, lowest, (depth, depth))
    first_row = 0 if leading[0].any() else 1
    first_column = 0 if leading[:, 0].any() else 1
    values = _expand(form, lowest, (counts[0] + 1, counts[1] + 1))[first_row:, first_column:]
    start = lowest[0] + first_row - 1, lowest[1] + first_column - 1
    return np.ascontiguousarray(values[: counts[0], : counts[1]]), start


def cayley_hamilton_residual(polynomial: Real, T: Real, start: Pair) -> float:
    """Return the relative size of ``Σ a_kl T[k + m1, l + m2]``, for the m >= 0 that T allows."""
    a = polynomial[::-1, ::-1]
    rows, columns = a.shape
    from_zero = slice(-start[0], None), slice(-start[1], None)
    sizes = running_maximum(np.abs(T).max(axis=(2, 3)))[from_zero]
    T = T[from_zero]
    worst = 0.0
    for m1, m2 in np.ndindex(T.shape[0] - rows + 1, T.shape[1] - columns + 1):
        window = slice(m1, m1 + rows), slice(m2, m2 + columns)
        term_sizes = float((np.abs(a) * sizes[window]).sum())
        if term_sizes:
            residual = float(np.abs(np.tensordot(a, T[window])).max())
            worst = max(worst, residual / term_sizes)
    return worst
