"""Ward's balancing of a pencil, which undoes the units of its equations, its states and time.

After R. C. Ward, "Balancing the generalized eigenvalue problem", with the unit of time as one more
unknown. The scales minimise the sum of the squared logarithms of the scaled nonzero entries. That
is a linear least-squares problem in their exponents, and a change of units only translates it.
"""

import numpy as np

from fracore._arrays import Real

# No scale leaves 2^-200 ... 2^200 unless the entries themselves do.
_EXPONENT_ROOM = 200.0
# The first ridge only picks one of the equally good solutions. The others rein in long one-way
# chains, whose best scales grow geometrically until they overflow.
_RIDGES = (1e-10, 1e-6, 1e-4, 1e-2, 1.0)
# Where any unit of time would do, this stronger ridge keeps the caller's.
_TIME_RIDGE = 1e-5
# The limits on an exponent, with and without the need for its scale to be a double.
_LARGEST_EXPONENT = 1000
_LARGEST_UNBOUNDED_EXPONENT = 1e9
# The ratio of any two relative scales is still a double.
_LARGEST_RELATIVE_EXPONENT = 450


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

    Unless `bounded`, the scales may leave the range of doubles.
    """
    n = len(A)
    if n == 0:
        return np.zeros(0), np.zeros(0), 0.0
    # The unknowns are the n row exponents, the n column exponents, and log2 of s^highest_order.
    rows, columns, time = slice(0, n), slice(n, 2 * n), 2 * n
    highest_order = float(np.max(order))
    relative_order = np.broadcast_to(order, n) / highest_order
    in_E, in_A = E != 0, A != 0
    log_E = np.log2(np.abs(E), out=np.zeros((n, n)), where=in_E)
    log_A = np.log2(np.abs(A), out=np.zeros((n, n)), where=in_A)

    # The normal equations, with the diagonal kept apart for the ridges.
    counts = np.add(in_E, in_A, dtype=float)
    time_weights = in_E * relative_order
    normal = np.zeros((2 * n + 1, 2 * n + 1))
    normal[rows, columns] = counts
    normal[rows, time] = time_weights.sum(axis=1)
    normal[columns, time] = time_weights.sum(axis=0)
    normal += normal.T
    time_diagonal = normal[columns, time] @ relative_order + _TIME_RIDGE
    diagonal = np.concatenate([counts.sum(axis=1), counts.sum(axis=0), [time_diagonal]])
    logs = log_E + log_A
    time_logs = log_E.sum(axis=0) @ relative_order
    right = -np.concatenate([logs.sum(axis=1), logs.sum(axis=0), [time_logs]])

    room = max(_EXPONENT_ROOM, np.abs(log_E).max(), np.abs(log_A).max())
    for ridge in _RIDGES:
        np.fill_diagonal(normal, diagonal + ridge)
        solution = np.linalg.solve(normal, right)
        if not bounded or np.abs(solution[:time]).max() <= room:
            break
    limit = _LARGEST_EXPONENT if bounded else _LARGEST_UNBOUNDED_EXPONENT
    exponents = np.rint(solution[:time]).clip(-limit, limit)
    return exponents[rows], exponents[columns], float(solution[time]) / highest_order


def relative_scales(exponents: Real) -> Real:
    """Return powers of two in about the ratios of ``2^exponents``, centred on 1."""
    middle = (exponents.max() + exponents.min()) / 2 if exponents.size else 0.0
    limit = _LARGEST_RELATIVE_EXPONENT
    scales: Real = np.exp2(np.rint(exponents - middle).clip(-limit, limit))
    return scales
