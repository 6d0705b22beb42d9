"""Scaling of a pencil that undoes the units of its equations, its states and time."""

import numpy as np

from fracore._arrays import Real

# No scale leaves 2^-200 ... 2^200 unless the entries themselves do.
_EXPONENT_ROOM = 200.0


def balance_pencil(E: Real, A: Real, order: Real | float) -> tuple[Real, Real]:
    """Return powers of two for the rows and for the columns of ``E diag(s^order) - A``.

    They bring the nonzero entries of A, and those of ``E diag(s^order)`` at a typical s, as
    near to 1 as they can come. Rescaling rows, columns or time changes that balanced pair only
    by the rounding to powers of two.
    """
    rows, columns, _ = balance_exponents(E, A, order)
    return np.exp2(rows), np.exp2(columns)


def balance_exponents(
    E: Real, A: Real, order: Real | float, *, bounded: bool = True
) -> tuple[Real, Real, float]:
    """Return log2 of the row scales and column scales, as whole numbers, and of the typical s.

    They minimise the sum of the squared logarithms of the scaled entries, as in Ward,
    "Balancing the generalized eigenvalue problem", with the unit of time as one more unknown.
    A change of units only translates that problem. Unless `bounded`, the scales may leave the
    range of doubles.
    """
    n = len(A)
    if n == 0:
        return np.zeros(0), np.zeros(0), 0.0
    top = float(np.max(order))
    share = np.broadcast_to(order, n) / top
    in_E, in_A = E != 0, A != 0
    log_E = np.log2(np.abs(E), out=np.zeros((n, n)), where=in_E)
    log_A = np.log2(np.abs(A), out=np.zeros((n, n)), where=in_A)
    count, logs, timed = np.add(in_E, in_A, dtype=float), log_E + log_A, in_E * share

    normal = np.zeros((2 * n + 1, 2 * n + 1))
    normal[:n, n:-1] = count
    normal[:n, -1], normal[n:-1, -1] = timed.sum(axis=1), timed.sum(axis=0)
    normal += normal.T
    diagonal = np.concatenate([count.sum(axis=1), count.sum(axis=0), [normal[n:-1, -1] @ share]])
    # Where any unit of time would do, keep the caller's.
    diagonal[-1] += 1e-5
    target = -np.concatenate([logs.sum(axis=1), logs.sum(axis=0), [log_E.sum(axis=0) @ share]])

    # The first ridge only picks one of the equally good solutions. The others rein in long
    # one-way chains, whose best scales grow geometrically until they overflow.
    room = max(_EXPONENT_ROOM, np.abs(log_E).max(), np.abs(log_A).max())
    for ridge in (1e-10, 1e-6, 1e-4, 1e-2, 1.0):
        np.fill_diagonal(normal, diagonal + ridge)
        solution = np.linalg.solve(normal, target)
        if not bounded or np.abs(solution[:-1]).max() <= room:
            break
    exponents = np.rint(solution[:-1]).clip(*((-1000, 1000) if bounded else (-1e9, 1e9)))
    return exponents[:n], exponents[n:], float(solution[-1]) / top


def relative_scales(exponents: Real) -> Real:
    """Return powers of two in about the ratios of ``2^exponents``, centred on 1."""
    middle = (exponents.max() + exponents.min()) / 2 if exponents.size else 0.0
    scales: Real = np.exp2(np.rint(exponents - middle).clip(-450, 450))
    return scales
