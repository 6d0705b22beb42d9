"""Piecewise polynomials on panels that widen with the distance from 0."""

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks

PANELS_PER_OCTAVE = 32


@without_float_warnings
def apply_table(table: Real, x: Real, out: Real) -> bool:
    """Write the values at `x` into `out`, both (N, 1), and return whether any is NaN.

    Each octave of 1 + abs(x) is cut into equal panels. table[panel, x < 0] holds the eight
    coefficients, lowest first, in the distance from the panel's inner edge. The last panel takes
    all points beyond the others.
    """
    by_degree = table.reshape(-1, table.shape[2]).T.copy()
    for part in chunks(len(x), 4):
        points = x[part, 0]
        size = np.abs(points)
        # The mantissa is in [1/2, 1), so `place` counts from PANELS_PER_OCTAVE.
        mantissa, exponent = np.frexp(size + 1)
        place = np.floor(2 * PANELS_PER_OCTAVE * mantissa)
        distance = size - (np.ldexp(place / (2 * PANELS_PER_OCTAVE), exponent) - 1)
        panel = np.fmin((exponent - 2) * PANELS_PER_OCTAVE + place, len(table) - 1)
        column = 2 * panel.astype(np.intp) + np.signbit(points)
        values = by_degree[-1].take(column)
        for coefficients in by_degree[-2::-1]:
            values *= distance
            values += coefficients.take(column)
        out[part, 0] = values
    return bool(np.isnan(out).any())
