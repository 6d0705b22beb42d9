"""Fractional differences of samples."""

from functools import partial

import numpy as np
from harness import Row
from scipy.signal import fftconvolve, oaconvolve

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error


def rows():
    count = 10**6
    x = np.random.default_rng(0).standard_normal(count)
    # The baselines get their coefficients for free.
    for order, memory in ((0.6, None), (-0.6, None), (1.6, None), (-1.6, None), (0.6, 5000)):
        c = fc.difference_coefficients(order, count if memory is None else memory + 1)
        convolve = fftconvolve if memory is None else oaconvolve
        ours = partial(fc.fractional_difference, x, order, memory=memory)
        yield Row(
            f"Difference of order {order}, 1e6 samples" + (f", memory {memory}" if memory else ""),
            convolve.__name__,
            best_time(ours),
            best_time(partial(convolve, x, c)),
            relative_error(ours(), convolve(x, c)[:count]),
            at_least=4 if memory is None else None,
        )
    for work, part in (("2e4 samples", x[:20_000]), ("1000 rows of 1000", x.reshape(1000, -1))):
        ours = partial(fc.fractional_difference, part, 0.6)
        in_numpy = partial(reference.fractional_difference, part, 0.6)
        error = relative_error(ours(), in_numpy())
        yield Row(
            f"Difference, {work}", "NumPy kernels", best_time(ours), best_time(in_numpy), error
        )
