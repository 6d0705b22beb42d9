"""Power series of transition matrices: the recurrence of their coefficients, and their sums."""

import itertools

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks


@without_float_warnings
def fill_series(
    starts: Indices,
    entries: Indices,
    values: Real,
    parents: Indices,
    out: Real,
    start: int,
    stop: int,
) -> None:
    """Add the sum over i of ``G[i] @ out[parents[k, i]]`` to out[k], for start <= k < stop.

    `out` is (K, n, m). A parent comes before its child, or is -1 where there is none. Row r of the
    G's together has the nonzero values[e] for starts[r] <= e < starts[r + 1]; entries[e] holds
    their i, and their column times m.
    """
    (_, n, m), count = out.shape, parents.shape[1]
    side_by_side = np.zeros((n, count * n))
    rows = np.repeat(np.arange(n), np.diff(starts))
    side_by_side[rows, entries[:, 0] * n + entries[:, 1] // m] = values
    order, ends = _generations(parents, start, stop)
    sources = parents[order]
    missing = sources < 0
    for first, last in itertools.pairwise([0, *ends]):
        terms = out.take(sources[first:last], axis=0)
        terms[missing[first:last]] = 0
        children = order[first:last]
        products = side_by_side @ terms.reshape(last - first, count * n, m)
        out[children] = out.take(children, axis=0) + products


def _generations(parents: Indices, start: int, stop: int) -> tuple[Indices, list[int]]:
    """Sort the terms from `start` to `stop` into groups whose parents are in earlier groups.

    Returns the terms in that order, and the place at which each group ends.
    """
    # The last entry stays 0, and serves the parent -1.
    depths = [0] * (stop + 1)
    for k, its_parents in enumerate(zip(*parents[start:stop].T.tolist(), strict=True), start):
        depth = 0
        for parent in its_parents:
            if depths[parent] > depth:
                depth = depths[parent]
        depths[k] = depth + 1
    found = np.array(depths[start:stop], np.intp)
    return start + np.argsort(found, kind="stable"), np.cumsum(np.bincount(found)[1:]).tolist()


@without_float_warnings
def sum_series(
    exponents: Real, coefficients: Real, times: Real, unit: float, out: Real, work: Real
) -> None:
    """Write the sum over k of ``coefficients[c, k] (times[i] / unit)^exponents[k]`` into out[c, i].

    Exponents ascend. Times ascend or descend, within [1e-307, 1] units.
    """
    logs = np.log(times / unit)
    for part in chunks(len(times), len(exponents)):
        powers = exponents[:, None] * logs[part]
        np.exp(powers, out=powers)
        np.matmul(coefficients, powers, out=out[:, part])
