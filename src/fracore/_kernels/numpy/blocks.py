"""The recurrence of exponential modes on an even grid, a block of samples at a time.

A block depends on itself and the one before through the exact taps. All older blocks reach it
through the modes, and at that distance both ends are smooth: a source block is reduced to its
Chebyshev moments, and the target is a Chebyshev series.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracore._arrays import Complex, Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks, from_planes, store_planes

_BLOCK = 64
# The number of modes whose real parts, and then imaginary parts, lie together.
_GROUP = 16


@without_float_warnings
def filter_blocks(
    taps: Real,
    gather: Real,
    scatter: Real,
    terms: Indices,
    excite: Real,
    observe: Real,
    decay: Real,
    weights: Real,
    state: Real,
    held: Real,
    start: int,
    u: Real,
    out: Real,
    add: bool,
    work: Real,
) -> bool:
    """Filter `u`, which begins at place `start` of a block, and write or add the result to `out`.

    `u` is (m, N), and `out` is (p, N) or has no rows. taps[i, j] is 64 zeros and then the first 128
    taps. `gather` (64, 24) holds the Chebyshev polynomials, and `scatter` is its transpose.

    The values of group g of the modes are 16 real parts and then 16 imaginary ones. They are the
    rows of excite[g] (24, 32), the columns of observe[g] (conjugated), decay[g] (the factor for one
    block, less 1), weights[i, j, g] and state[j, g]. Beyond the first terms[g] polynomials, the
    group has only rounding errors.

    Between calls, held[j] starts with the block before the current one and the current one so far.
    Returns whether `out` is finite.
    """
    m, p = len(u), len(out)
    from_moments = _modes(excite.swapaxes(0, 1)).view(float)
    to_series = _modes(observe.transpose(2, 0, 1)).view(float).T
    factors, gains, x = _modes(decay), _modes(weights[:p]), _modes(state)
    # toeplitz[i, j, k, l] takes sample k of two blocks to sample l of the second.
    toeplitz = sliding_window_view(taps, _BLOCK, axis=2)[:, :, :0:-1]

    for part in chunks(u.shape[1], m, at_least=32 * _BLOCK):
        stop = start + part.stop - part.start
        rows, complete = -(-stop // _BLOCK), stop // _BLOCK
        samples = np.zeros((m, (rows + 1) * _BLOCK))
        samples[:, : _BLOCK + start] = held[:, : _BLOCK + start]
        samples[:, _BLOCK + start : _BLOCK + stop] = u[:, part]
        blocks = samples.reshape(m, rows + 1, _BLOCK)

        drives = (blocks[:, :complete] @ gather @ from_moments).view(complex)
        states = np.empty((complete + 1, *x.shape), complex)
        states[0] = x
        for row in range(complete):
            states[row + 1] = x = x + (drives[:, row] + factors * x)

        neighbours = np.concatenate([blocks[:, :-1], blocks[:, 1:]], axis=2)
        for i in range(p):
            mixed = (gains[i] * states[:rows]).sum(axis=1)
            result = mixed.view(float) @ to_series @ scatter
            result += (neighbours @ np.ascontiguousarray(toeplitz[i])).sum(axis=0)
            values = result.ravel()[start:stop]
            out[i, part] = out[i, part] + values if add else values

        start = stop % _BLOCK
        held[:, : _BLOCK + start] = samples[:, complete * _BLOCK : _BLOCK + stop]
    store_planes(x, _planes(state))
    return bool(np.isfinite(out).all())


def _planes(groups: Real) -> Real:
    return groups.reshape(*groups.shape[:-1], 2, _GROUP)


def _modes(groups: Real) -> Complex:
    """Turn (..., groups, 32) into (..., modes)."""
    return from_planes(_planes(groups))
