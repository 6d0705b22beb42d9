"""The Mittag-Leffler function at many points with one alpha and one beta.

Near 0 it is a polynomial. Elsewhere it is a rational function, from one fixed trapezoid rule, plus
weighted residues. `Rule` describes the first two. A *noise* is a rounding error in units of 2^-53.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks, one_norm

if TYPE_CHECKING:
    from fracore._numerics.mittag_leffler.rule import Rule

# A value is refused if its noise is more than so many times ``abs(E) + abs(z E')``.
_MOST_NOISE = 2000.0
# Beyond these, the compiled kernel's denominators or its error estimate could overflow.
_LARGEST_POINT, _LARGEST_VALUE = 1e30, 1e280
# Unless it is far to the left, a pole beyond this radius is not placed well enough.
_FARTHEST_POLE = 1e6


@without_float_warnings
def apply_rule(plan: "Rule", z: Real, out: Real) -> bool:
    """Write the values, with NaN for those in doubt, and return whether there are any such.

    `z` and `out` are (N, 1) if real and (N, 2) if complex.
    """
    kind = float if z.shape[1] == 1 else complex
    points, values = z.view(kind)[:, 0], out.view(kind)[:, 0]
    for part in chunks(len(points), 8):
        values[part] = _evaluate(plan, points[part])
    return bool(np.isnan(out[:, 0]).any())


def _evaluate(rule: "Rule", z: NDArray[Any]) -> NDArray[Any]:
    real, modulus = z.dtype.kind == "f", one_norm(z)
    total = np.full_like(z, rule.constant)
    for a, b, c, d in rule.fractions.tolist():
        gap = z - a
        total += (c * gap + d) / (gap * gap + b)
    values = total / z
    inverse = (1.0 if real else 1.2) / modulus
    noise = inverse * np.minimum(rule.far_noise * inverse, rule.near_noise)
    slope = np.zeros(len(z))

    if not real or rule.alpha > 1 or (z > 0).any():
        residues, their_noise, slope = _residues(rule, z)
        values += residues.real if real else residues
        noise += their_noise
    near = np.flatnonzero(modulus < rule.radius)
    if near.size:
        values[near] = polyval(z[near], rule.series)
        noise[near], slope[near] = 3 * polyval(modulus[near], np.abs(rule.series)), 0

    if not real:
        values.imag[z.imag == 0] = 0
    scale = one_norm(values) + slope
    sure = (noise < _MOST_NOISE * scale) & (modulus < _LARGEST_POINT) & (scale < _LARGEST_VALUE)
    return np.where(sure, values, np.nan)


def _residues(rule: "Rule", z: NDArray[Any]) -> tuple[Complex, Real, Real]:
    """Sum the residues, each times a weight that rises from 0 to 1 as its pole crosses the contour.

    Also returns their noise, and a part of ``abs(z E')``.
    """
    alpha, beta, c, rate = rule.alpha, rule.beta, rule.abscissa, 2 * np.pi / rule.step
    total, noise, slope = np.zeros(len(z), complex), np.zeros(len(z)), np.zeros(len(z))
    argument = np.arctan2(z.imag, z.real)
    # A pole that is farther out is negligible, or is refused below.
    log_radii = np.minimum(np.log(np.abs(z)) / alpha, 200.0)
    roots = np.exp(log_radii / 2)
    for j in range(math.floor(alpha) + 1):
        # The sheets in the order of the sizes of their poles' arguments.
        sheet = (j + 1) // 2 if j % 2 else -(j // 2)
        angles = (argument - sheet * np.copysign(2 * np.pi, argument)) / alpha
        abscissas = roots * np.cos(angles / 2)
        # Next to the branch point the weight is negligible, but the residue need not be finite.
        live = np.flatnonzero((np.abs(angles) < np.pi) & (abscissas > 0.1 * c))
        angle, log_radius, radius = angles[live], log_radii[live], roots[live] ** 2
        q = abscissas[live] + 1j * (roots[live] * np.sin(angle / 2))
        s = q * q
        weight = 1 / (1 + np.exp(rate * (c - q)))
        term = weight * np.exp(s + (1 - beta) * (log_radius + 1j * angle)) / alpha
        total[live] += term

        size = one_norm(term)
        roundings = (radius + abs(1 - beta)) * (np.abs(log_radius) + 3)
        # Close to a node, the weight and that node's fraction are both large, and cancel.
        close = np.abs(q.real - c) < rule.step
        roundings += close * one_norm(weight) * one_norm(q) * (rate * (2 + 1 / alpha))
        misplaced = (radius > _FARTHEST_POLE) & (s.real >= -1e-3 * radius)
        noise[live] += np.where(misplaced, np.inf, size * roundings)
        if j == 0:
            slope[live] = np.where(radius < 4 + 2 * abs(beta), 0.0, size * radius / (4 * alpha))
    return total, noise, slope
