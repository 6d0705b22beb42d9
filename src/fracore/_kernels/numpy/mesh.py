"""Meshes of panels, each of which holds TERMS coefficients of orthonormal Legendre polynomials.

A time is the sum of two doubles, so a mesh is (panels + 1, 2). At order 0.2 a solution can move
by 1e-3 between a delay and the next double. Here the two parts are viewed as the real and the
imaginary part of one number, because NumPy orders complex numbers as these sums are ordered.
"""

from typing import Any

import numpy as np

from fracore._arrays import Complex, Real
from fracore._kernels.error_free import two_sum

TERMS = 12
AT_END = np.sqrt(2.0 * np.arange(TERMS) + 1)
"""The orthonormal polynomials at the end of a panel."""


def as_times(knots: Real) -> Complex:
    """View a mesh as a vector of times."""
    return knots.view(complex)[:, 0]


def later(t: Any, step: Any) -> Any:
    """Add doubles to times."""
    total, error = two_sum(t.real, step)
    rest = error + t.imag
    high = total + rest
    return high + 1j * (rest - (high - total))


def since(t: Any, origin: Any) -> Any:
    """Return the differences of times, as doubles."""
    gap = t - origin
    return gap.real + gap.imag


def locate(mesh: Complex, t: Any) -> Any:
    """Return for each time the first panel that does not end before it, or the last panel."""
    return mesh[1:-1].searchsorted(t)
