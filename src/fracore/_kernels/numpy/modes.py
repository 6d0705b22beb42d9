"""Sums of complex exponentials at given times."""

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks


@without_float_warnings
def sum_modes(rates: Real, weights: Real, times: Real, out: Real, work: Real) -> None:
    """Write ``Re sum_k weights[c, k] exp(rates[k] times[i])`` into out[c, i].

    `rates` is (M, 2) and `weights` is (channels, 2 M), both as pairs.
    """
    s = rates.view(complex).ravel()
    # Re(w x) is the dot product of the pairs of conj(w) and x.
    conjugates = weights.view(complex).conj().view(float)
    for part in chunks(len(times), len(s)):
        exponentials = np.exp(np.outer(times[part], s))
        out[:, part] = conjugates @ exponentials.view(float).T
