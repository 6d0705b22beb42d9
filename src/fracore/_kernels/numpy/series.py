"""Power series of transition matrices: their exponents, coefficients, reach and sums."""

import heapq
import itertools
import math

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks


def fill_lattice(
    seeds: Real,
    gaps: Real,
    limit: float,
    resolution: float,
    exponents: Real,
    parents: Indices,
    places: Indices,
) -> tuple[int, float]:
    """List the numbers that are a seed plus a sum of gaps, ascending, up to `limit`.

    Those within `resolution` are one, and the list ends when `exponents` is full. parents[k, j]
    gets the place of ``exponents[k] - gaps[j]``, and places[i] that of seed i, or -1 for what is
    not listed. Returns the length of the list, and the first number that it omits.
    """
    found: list[float] = []
    rows: list[list[int]] = []
    steps, most = gaps.tolist(), len(exponents)
    places[: len(seeds)] = -1
    first_omitted = math.inf
    # Each candidate is an exponent, the place of its parent or -1, and the gap's or seed's number.
    candidates = sorted((seed, -1, i) for i, seed in enumerate(seeds.tolist()))
    while candidates:
        exponent, parent, i = heapq.heappop(candidates)
        is_distinct = not found or exponent - found[-1] >= resolution
        # Two exponents that were kept apart must not merge after the same gap.
        gap_is_taken = parent >= 0 and rows[-1][i] >= 0
        if is_distinct or gap_is_taken:
            if exponent > limit + resolution or len(found) == most:
                first_omitted = exponent
                break
            for j, gap in enumerate(steps):
                heapq.heappush(candidates, (exponent + gap, len(found), j))
            found.append(exponent)
            rows.append([-1] * len(steps))
        if parent < 0:
            places[i] = len(found) - 1
        else:
            rows[-1][i] = parent
    if found:
        exponents[: len(found)], parents[: len(found)] = found, rows
    return len(found), first_omitted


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
def find_reach(
    exponents: Real,
    offsets: Real,
    magnitudes: Real,
    log_limits: Real,
    latest_start: float,
    log_negligible: float,
    work: Real,
) -> tuple[float, float]:
    """Return the largest log t <= 0 at which no term exceeds its limit, and the last that matters.

    Term k of entry (i, c) is ``magnitudes[k, i, c] t^e / Gamma(e + offsets[i])``, for exponent k
    and with no argument of Gamma below 1, over the first term of that entry that is not 0. Its log
    may be up to log_limits[k], or anything if the entry starts beyond the exponent `latest_start`.
    The second result is the highest exponent of a term whose log is then above `log_negligible`.
    """
    from scipy.special import gammaln

    column = exponents[:, None, None]
    present = magnitudes > 0
    first = np.argmax(present, axis=0)[None]
    extra_powers = column - exponents[first]
    log_sizes = np.log(magnitudes) - gammaln(np.maximum(column + offsets[:, None], 1))
    log_sizes -= np.take_along_axis(log_sizes, first, 0)

    headroom = log_limits[:, None, None] - log_sizes
    present &= exponents[first] <= latest_start
    log_reach = np.where(present, headroom / extra_powers, 0.0).min(initial=0.0)
    matters = (log_sizes + extra_powers * log_reach > log_negligible).any(axis=(1, 2))
    return float(log_reach), float(exponents[matters].max(initial=exponents[0]))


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
