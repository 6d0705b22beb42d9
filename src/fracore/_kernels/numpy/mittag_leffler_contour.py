"""The Mittag-Leffler function by the trapezoid rule on a parabola, one for each point.

With s = q^2 the parabola is the line Re q = c, and the branch point is q = 0. Poles to the right
of the line enter through their residues.

Where the parameters are nearly whole, the integrand is close to one without a cut, and the integral
nearly cancels. That *neighbour* has alpha = 1 and gives ``z^(1 - beta) exp(z)``, or alpha = 0 and
gives 0. Then only the difference from it is integrated.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Complex, Indices, Mask, Real
from fracore._kernels.numpy.layout import one_norm
from fracore._kernels.numpy.mittag_leffler_series import Points, residues
from fracore._kernels.numpy.wide import UNIT_ROUNDOFF, Sum, wide, wide_exp, wide_integers

LARGEST_RADIUS = 1e290
"""Poles are taken to lie no farther out than this."""

# Nodes are added so many at a time, until the last is a negligible share of them all.
_BATCH, _MOST_NODES, _NEGLIGIBLE = 24, 4096, 1e-17
_MOST_HALVINGS = 5
# A line that passes closer to a pole would need too many nodes.
_LEAST_CLEARANCE = 0.2
# The change, over the size of the terms, at which halving the step may stop. The first step is
# chosen for simple poles, where halving it squares the error.
_FIRST_SETTLED, _SETTLED = 1e-7, 1e-12


def saddle(p: Points) -> Real:
    """Return roughly the c at which the integrand is smallest along the real axis, as (N, 1)."""
    s = np.maximum(1.0, p.beta + p.alpha * p.k)
    moving = s > 1.5
    for _ in range(6 if moving.any() else 0):
        better = p.beta - p.alpha + p.alpha * (p.k + 1) / (1 + p.modulus * s**-p.alpha)
        s = np.where(moving, np.fmax(better, 1.0), s)
    return np.asarray(np.sqrt(np.maximum(s, 1.5)))


def contour_integral(p: Points, c: Real) -> Sum:
    """Integrate along Re q = c, where the (N, 1) c have few enough bits for c^2 to be exact."""
    subtract, distance = _nearly_entire(p), _clearance(p, c)
    has_exponential = subtract & (p.alpha > 0.5)
    if has_exponential.any():
        nearer = np.minimum(distance, _clearance(_neighbour(p), c))
        distance = np.where(has_exponential, nearer, distance)
    # The error is about exp(-2 pi d / step) for a singularity at the distance d.
    from_branch_point = c / (38 + 5 * np.maximum(0.0, p.beta - 1))
    step = 2 * np.pi * np.minimum(np.minimum(from_branch_point, distance / 37), 0.048)

    lines = _Lines(p, c, subtract)
    lines.failed |= distance[:, 0] < _LEAST_CLEARANCE
    active, change = np.flatnonzero(~lines.failed), np.zeros(len(c))
    lines.add_nodes(active, start=np.zeros_like(step), spacing=2 * step)
    for level in range(_MOST_HALVINGS):
        active = active[~lines.failed[active]]
        if not active.size:
            break
        if level:
            step[active] /= 2
        coarse = lines.value[active]
        lines.add_nodes(active, start=step, spacing=2 * step)
        change[active] = one_norm(lines.value[active] - 2 * coarse)
        tolerance = _FIRST_SETTLED if p.k == level == 0 else _SETTLED
        settled = change[active] <= tolerance * lines.size[active]
        change[active[settled]] = 0
        active = active[~settled]

    integral = Sum(
        value=lines.value,
        slope=(p.k + 1) * lines.slope,
        size=lines.size,
        error=UNIT_ROUNDOFF / 2 * lines.noise + change,
        exponent=np.zeros(len(c)),
    )
    # What the nodes leave out: the integrand at q = c, and the step.
    power, drop = 2 * (p.alpha - p.beta) * np.log(c), -p.k * np.log(lines.unit)
    factor = wide_exp((c * c + power + drop)[:, 0], 2 * (np.abs(power) + np.abs(drop))[:, 0])
    unit = wide(lines.unit[:, 0])
    factor *= wide((step * c)[:, 0] / (np.pi * unit.mantissa), -unit.exponent)
    total = integral * (factor * wide_integers([math.factorial(p.k)])) + residues(p, c, np.inf)
    if has_exponential.any():
        total += residues(_neighbour(p), -1.0, np.where(has_exponential, c, -1.0))
    return replace(total, size=np.where(lines.failed, 0.0, total.size)).failed_where(lines.failed)


def _nearly_entire(p: Points) -> Mask:
    """Tell where the neighbour is worth subtracting."""
    alpha, beta = np.rint(p.alpha), np.rint(p.beta)
    close = (np.abs(p.alpha - alpha) <= 0.03) & (np.abs(p.beta - beta) <= 0.035)
    like_exponential = (alpha == 1) & (beta <= 1) & (p.z.real < -2)
    like_zero = (alpha == 0) & (beta <= 0) & (np.abs(p.z - 1) > 0.5)
    return np.asarray(close & (like_exponential | like_zero))


def _neighbour(p: Points) -> Points:
    radius = np.minimum(p.modulus, LARGEST_RADIUS)
    return replace(p, alpha=np.ones_like(p.alpha), beta=np.rint(p.beta), radius=radius)


def _clearance(p: Points, c: Real) -> Real:
    """Return the distance from each line to the nearest pole that exp(s) does not wipe out."""
    reach = 2 * (c + 2) ** 2 + 100 + 10 * p.k + 4 * np.maximum(0.0, p.alpha - p.beta)
    distance = np.fmin.reduce(np.abs(p.poles[1] - c), axis=1, keepdims=True, initial=np.inf)
    return np.where(p.radius > reach, np.inf, distance)


@dataclass
class _Lines:
    """The sums over the nodes so far, relative to the integrand at q = c.

    `slope` is that of `Sum` over k + 1, and `noise` is the rounding error in half units.
    """

    p: Points
    c: Real
    subtract: Mask

    def __post_init__(self) -> None:
        p, count = self.p, len(self.c)
        self.value, self.slope = np.zeros((2, count), complex)
        self.size, self.noise = np.zeros((2, count))
        self.failed = np.zeros(count, bool)
        # The value of s^alpha on the real axis.
        self.vertex = (self.c * self.c) ** p.alpha
        # s^alpha - z is divided by this, to keep its powers in range.
        self.unit = np.abs(self.vertex - p.z)
        # The nodes go beyond the hump of the integrand. A pole of high order raises a second one,
        # even from beyond the cut.
        hump = np.maximum(0.0, p.alpha - p.beta - self.c * self.c) + 9
        if p.k:
            hump = np.maximum(hump, np.minimum(p.radius, 50 + 8 * p.k + 2 * hump))
        self.least_height = np.sqrt(hump[:, 0])

    def add_nodes(self, active: Indices, *, start: Real, spacing: Real) -> None:
        """Add to some lines the nodes ``c ± i (start + n spacing)``, until they die out."""
        for first in range(0, _MOST_NODES, _BATCH):
            if not active.size:
                return
            heights = start[active] + spacing[active] * np.arange(first, first + _BATCH)
            sizes = self._add_batch(active, heights)
            overflowed = ~(self.size[active] < np.inf)
            self.failed[active[overflowed]] = True
            beyond = heights[:, -1] > self.least_height[active]
            died_out = beyond & (sizes[:, -1] <= _NEGLIGIBLE * self.size[active])
            active = active[~(died_out | overflowed)]
        self.failed[active] = True

    def _add_batch(self, active: Indices, heights: Real) -> Real:
        """Add the nodes at (lines, nodes) heights, and their conjugates. Return their sizes."""
        p, c, unit = self.p[active], self.c[active], self.unit[active]
        rise, tangent = 2 * (p.alpha - p.beta) + 1, heights / c
        log_ratio = np.log1p(tangent * tangent) / 2 + 1j * np.arctan(tangent)
        exponent = rise * log_ratio - heights * heights + 2j * c * heights
        numerator = np.exp(exponent)
        numerator[heights == 0] /= 2
        sigma = np.exp(2 * p.alpha * log_ratio) * (self.vertex[active] / unit)
        roundings = np.abs(exponent.real) + np.abs(exponent.imag) / 2 + (2 + np.abs(rise) / 2)

        # The lower half at z is the conjugate of the upper half at the conjugate of z.
        z = np.array([p.z, p.z.conj()] if p.z.imag.any() else [p.z])
        scaled = z.real / unit + 1j * (z.imag / unit)
        inverse = 1 / (sigma - scaled)
        terms = numerator * inverse ** (p.k + 1) if p.k else numerator * inverse
        near = np.flatnonzero(self.subtract[active])
        if near.size:
            q, log_q = c[near] + 1j * heights[near], log_ratio[near] + np.log(c[near])
            terms[:, near] *= _difference(p[near], z=z[:, near], s=q * q, log_s=2 * log_q)
        sizes = one_norm(terms)
        noise = sizes * (roundings + (one_norm(sigma) * one_norm(inverse) + 0.5) * (p.k + 1))

        for total, each in (
            (self.value, terms),
            (self.slope, terms * inverse * scaled),
            (self.size, sizes),
            (self.noise, noise),
        ):
            halves = each.sum(axis=2)
            total[active] += halves[0] + halves[-1].conj()
        return np.asarray(sizes[0] + sizes[-1])


def _difference(p: Points, *, z: Complex, s: Complex, log_s: Complex) -> Complex:
    """Return one minus the ratio of the neighbour's integrand to ours, without cancellation."""
    gap = p.alpha - np.rint(p.alpha)
    tilt = (p.beta - np.rint(p.beta)) - gap
    whole_power = np.where(p.alpha < 0.5, 1.0, s)
    # The ratio is (1 + total) (1 + change)^(k + 1), formed by squaring with the ones left out.
    total = np.expm1(tilt * log_s)
    change = whole_power * np.expm1(gap * log_s) / (whole_power - z)
    power = p.k + 1
    while power:
        if power % 2:
            total = total + change + total * change
        change, power = 2 * change + change * change, power // 2
    return np.asarray(-total)
