"""The Mittag-Leffler function and its derivatives, each value with an error estimate.

Every point tries the power series, the expansion at infinity and integrals on several parabolas,
likely and cheap ones first, until one has little cancellation. A *scaled error* is the estimate
over ``abs(f) + abs(z f')``, where f is the derivative asked for.
"""

from collections.abc import Callable

import numpy as np

from fracore._arrays import Complex, Indices, Mask, Real, without_float_warnings
from fracore._kernels.error_free import two_product
from fracore._kernels.numpy.layout import chunks
from fracore._kernels.numpy.mittag_leffler_contour import LARGEST_RADIUS, contour_integral, saddle
from fracore._kernels.numpy.mittag_leffler_series import Points, expansion_at_infinity, power_series
from fracore._kernels.numpy.wide import Sum, reciprocal_gamma, shifted

HIGHEST_DERIVATIVE = 250

# No other method is worth trying below the first scaled error, or below the second if the terms are
# less than so many times the scale.
_ACCURATE, _ACCEPTABLE, _LITTLE_CANCELLATION = 3e-14, 5e-13, 8.0
# The lengths of a series that is expected to converge soon, and those of a last resort.
_SHORT, _MEDIUM, _LONG = 40, 150, (150, 800, 4000)
# Outside these limits the poles are too many, or cannot be placed.
_LEAST_ALPHA, _LARGEST_ALPHA, _LARGEST_BETA = 1e-200, 500, 1e10
# The parabolas after the first: steps away from the saddle on either side, and then abscissas that
# hug the cut. All are multiples of 1/16, so that their squares are exact.
_OFFSETS = [0.4375 * steps * side for steps in range(1, 7) for side in (1, -1)]
_NEAR_THE_CUT = 0.25, 0.5, 1.0


def at_point(
    x: float, y: float, alpha: float, beta: float, derivative: int
) -> tuple[float, float, float]:
    """Return the real part, the imaginary part and the scaled error at x + i y."""
    out, errors = np.empty((1, 2)), np.empty(1)
    at_points(
        z=np.array([[x, y]], float),
        alpha=np.array([alpha], float),
        beta=np.array([beta], float),
        derivative=derivative,
        out=out,
        errors=errors,
    )
    return float(out[0, 0]), float(out[0, 1]), float(errors[0])


@without_float_warnings
def at_points(z: Real, alpha: Real, beta: Real, derivative: int, out: Real, errors: Real) -> None:
    """Write values and scaled errors. `z` and `out` are (N, 1) if real and (N, 2) if complex.

    NaN gives NaN, and an infinite point the limit in its direction, or NaN if there is none.
    """
    real = z.shape[1] == 1
    numbers = z.astype(complex) if real else z.view(complex)
    p = _points(numbers, alpha=alpha[:, None], beta=beta[:, None], k=derivative)
    search = _Search(p)
    search.run()
    values = search.values
    values.imag[numbers[:, 0].imag == 0] = 0
    infinite = np.flatnonzero(np.isinf(numbers))
    if infinite.size:
        values[infinite] = _limits(p[infinite])
    values[np.isnan(numbers[:, 0])] = complex(np.nan, np.nan)
    out[:] = values.view(float).reshape(-1, 2)[:, : z.shape[1]]
    errors[:] = np.where(np.isfinite(numbers[:, 0]), search.errors, 0.0)


@without_float_warnings
def fill_coefficients(alpha: float, beta: float, first: int, out: Real) -> None:
    """Write ``1 / Gamma(alpha (first + n) + beta)`` into out[n]."""
    n = np.arange(first, first + len(out), dtype=float)
    values, _ = reciprocal_gamma(np.array([alpha], float), n, np.array([beta], float))
    out[:] = shifted(values.mantissa, values.exponent)


def _points(z: Complex, *, alpha: Real, beta: Real, k: int) -> Points:
    modulus = np.minimum(np.hypot(z.real, z.imag), np.finfo(float).max)
    angle = np.where(z.imag == 0, z.real < 0, np.arctan2(z.imag, z.real) / np.pi)
    inverse = 1 / alpha
    radius = np.minimum(modulus**inverse, LARGEST_RADIUS)
    # Undo the rounding of 1 / alpha.
    one, excess = two_product(inverse, alpha)
    correction = radius * np.log(modulus) * ((1 - one) - excess) * inverse
    radius += np.where(np.isfinite(correction) & (radius < LARGEST_RADIUS), correction, 0.0)
    return Points(alpha=alpha, beta=beta, z=z, modulus=modulus, angle=angle, radius=radius, k=k)


def _limits(p: Points) -> Complex:
    """Return the limits at infinity: the function grows within ``abs(arg z) < alpha pi / 2``."""
    angle, edge = np.abs(p.angle), p.alpha / 2
    decays_on_edge = 1 - p.beta + p.k * (1 - p.alpha) < 0
    decays = (angle > edge) | ((angle == edge) & decays_on_edge)
    return np.select([angle == 0, decays], [np.inf + 0j, 0j], complex(np.nan, np.nan))[:, 0]


class _Search:
    """The best value so far at each point, and the points at which a better one is sought."""

    def __init__(self, p: Points) -> None:
        self.p = p
        self.values = np.full(len(p.z), complex(np.nan, np.nan))
        self.errors = np.full(len(p.z), np.inf)
        self.open = np.isfinite(p.z[:, 0])

    def run(self) -> None:
        """Try the methods in turn."""
        p = self.p
        # The logarithm of Gamma has too few digits left to show whether a series converges.
        huge_beta = np.abs(p.beta) > _LARGEST_BETA
        self.open &= ~(huge_beta & (p.modulus > 0.5))[:, 0]
        odd_alpha = (p.alpha <= _LEAST_ALPHA) | (p.alpha >= _LARGEST_ALPHA)
        series_only = (p.modulus == 0) | odd_alpha | huge_beta
        self._try_series(power_series, series_only, _SHORT, *_LONG)
        self.open &= ~series_only[:, 0]

        near = (p.modulus < 0.15) | (p.radius < 0.5 * p.alpha**2 + 0.1 * p.beta)
        self._try_series(power_series, near, _SHORT)
        far = p.whole_parameters | ((p.radius > 120) & (p.modulus > 25))
        self._try_series(expansion_at_infinity, far, _SHORT)
        middle = np.floor(16 * saddle(p) + 0.5) / 16
        self._try_contour(middle)
        self._try_series(expansion_at_infinity, p.radius > 40, _MEDIUM)
        if not self.open.any():
            return
        for offset in _OFFSETS[:4]:
            self._try_contour(middle + offset)
        self._try_series(power_series, p.radius < 1e4, *_LONG)
        self._try_series(expansion_at_infinity, p.modulus > 1, *_LONG)
        for offset in _OFFSETS[4:]:
            self._try_contour(middle + offset)
        for c in _NEAR_THE_CUT:
            self._try_contour(np.full_like(middle, c))

    def _try_series(self, series: Callable[[Points, int], Sum], where: Mask, *lengths: int) -> None:
        """Sum a series at some open points, with more terms wherever it has not converged."""
        wanted = where[:, 0].copy()
        for terms in lengths:
            for some in self._batches(wanted, terms):
                candidate = series(self.p[some], terms)
                self._offer(some, candidate)
                wanted[some] = candidate.error == np.inf

    def _try_contour(self, c: Real) -> None:
        for some in self._batches(c[:, 0] >= _NEAR_THE_CUT[0], _SHORT):
            self._offer(some, contour_integral(self.p[some], c[some]))

    def _batches(self, wanted: Mask, terms: int) -> list[Indices]:
        chosen = np.flatnonzero(self.open & wanted)
        if not chosen.size:
            return []
        poles = min(self.p.alpha[chosen].max(), _LARGEST_ALPHA)
        return [chosen[part] for part in chunks(len(chosen), terms + int(poles) + self.p.k)]

    def _offer(self, some: Indices, candidate: Sum) -> None:
        """Keep the better of two results, and close the points at which it is good enough."""
        errors = candidate.scaled_error()
        first = np.isnan(self.values[some].real) & (candidate.size > 0)
        better = (errors < self.errors[some]) | first
        self.values[some[better]] = candidate.rounded()[better]
        self.errors[some[better]] = errors[better]
        benign = candidate.size < _LITTLE_CANCELLATION * candidate.scale()
        self.open[some] = ~(errors < np.where(benign, _ACCEPTABLE, _ACCURATE))
