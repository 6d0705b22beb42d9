"""The characteristic matrix of a discrete-time system, and where it may have unstable zeros.

Points are given by their rate ``σ = log z``, or as ``w = log σ``.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import UnsupportedError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.low_orders import EnlargedEquations
from fracore._models.discrete.memory import coefficients
from fracore._models.discrete.transfer import long_polynomial
from fracore._numerics.tolerances import without_noise
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix, LogFactors
from fracore._resolvent.unstable_zeros import (
    RING_WIDTH,
    Characteristic,
    first_small_gain,
    zeros_around,
)

# Each evaluation sums the whole of a finite memory, so its length is limited.
_LONGEST_MEMORY = 10**6
# The region abs(z) >= 1 is ``Re σ >= 0`` with ``abs(Im σ) <= π``. Rings up to abs(σ) = _LAST_RING
# and a rectangle from Re σ = _FAR on cover it, since ``_FAR² + π² < _LAST_RING²``.
_LAST_RING = 3.5
_FAR = 1.0
# In that rectangle a series in 1 / z converges like exp(-j), so this many terms reach rounding.
_FAR_TERMS = 50
# The series gets this many more terms for each unit of the order that is largest in size.
_FAR_TERMS_PER_ORDER = 4
# The most by which the rectangle is enlarged, to keep its edge clear of zeros.
_FAR_MARGIN = 0.05 + 0.1j
# Below this abs(σ), ``(1 - exp(-σ)) / σ`` is taken as 1.
_NEGLIGIBLE_RATE = 1e-100


class DiscreteCharacteristic(Characteristic):
    """``E diag(Σ c_j z^-j) - Σ A[r] z^-(r+1)``, with ``z = exp(σ)``.

    Near the unit circle it is replaced by the `EnlargedEquations`, which have the same zeros.
    """

    def __init__(self, equations: DifferenceEquations) -> None:
        enlarged = EnlargedEquations.of(equations)
        matrices = np.concatenate([-enlarged.constant[None], enlarged.A])
        delays = np.arange(float(len(matrices)))
        super().__init__(enlarged.E, matrices, delays=delays, order=enlarged.order)
        self._equations = equations
        memory = int(equations.last_lags[equations.truncated].max(initial=0))
        if memory > _LONGEST_MEMORY:
            raise UnsupportedError(
                f"memory is {memory}, and the limit for finding poles is {_LONGEST_MEMORY}; "
                "memory=None has no such limit"
            )
        self.longest_delay = max(self.longest_delay, memory)
        # The coefficients of each difference that the memory cuts short, by its index in `orders`.
        self._truncated = {
            k: coefficients(order, memory + 1)
            for k, order in enumerate(self.orders.tolist())
            if order in equations.order[equations.truncated]
        }

    def _symbols(self, w: Complex) -> LogFactors:
        rate = np.exp(w)
        lag = np.exp(-rate)
        # 1 - 1 / z is σ times this, which keeps its logarithm accurate however small σ is.
        ratio = np.where(np.abs(rate) < _NEGLIGIBLE_RATE, 1, -np.expm1(-rate) / rate)
        values = np.exp((w + np.log(ratio))[:, None] * self.orders)
        derivatives = np.asarray(values * self.orders * (lag / ratio)[:, None], complex)
        magnitudes = np.abs(values)
        for k, c in self._truncated.items():
            values[:, k] = long_polynomial(c, lag)
            derivatives[:, k] = -rate * long_polynomial(c * np.arange(len(c)), lag)
            magnitudes[:, k] = np.abs(c).sum()
        return LogFactors(values, derivatives, magnitudes)

    def _symbol_changes(self, log_radius: float) -> Real:
        changes: Real = np.exp(log_radius * self.orders)
        for k, c in self._truncated.items():
            changes[k] = np.exp(log_radius) * (np.abs(c) @ np.arange(len(c)))
        return changes

    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        end = math.log(_LAST_RING)
        edges = np.linspace(start, end, math.ceil((end - start) / RING_WIDTH) + 1).tolist()
        return pairwise(edges)

    @cached_property
    def _far_series(self) -> Real:
        """The N_j of ``I + Σ N_j z^-j``, balanced, whose zeros far from z = 0 are those of M."""
        equations = self._equations
        row_operations = equations.shuffle.operations
        largest_order = math.ceil(np.abs(equations.order).max())
        count = len(equations.A) + _FAR_TERMS + _FAR_TERMS_PER_ORDER * largest_order
        terms = equations.series(count + len(row_operations))
        pairs = [(L, terms[shift : shift + count]) for shift, L in enumerate(row_operations)]
        series = without_noise(
            np.sum([L @ M for L, M in pairs], axis=0),
            np.sum([np.abs(L) @ np.abs(M) for L, M in pairs], axis=0),
        )
        series[0] = np.eye(equations.n)
        state_scales = equations.scales.states
        return np.asarray(series * state_scales / state_scales[:, None])

    @cached_property
    def log_bound(self) -> float:
        """The logarithm of a radius that holds every zero z."""
        powers = np.arange(1, len(self._far_series))
        sizes = np.abs(self._far_series[1:])

        def gain(log_radius: float) -> Real:
            return np.tensordot(np.exp(-log_radius * powers), sizes, 1)

        return first_small_gain(gain, start=_FAR, direction=1)

    def zeros(self, inverse: Real | None) -> Complex:
        """Return w for zeros outside or next to the unit circle, given `inverse_at_origin`.

        If some are far outside, only those are returned.
        """
        far = self._far_zeros()
        return np.log(far) if far.size else super().zeros(inverse)

    def _far_zeros(self) -> Complex:
        """Return σ for the zeros with ``Re σ >= _FAR``, of the upper half plane."""
        if self.log_bound <= _FAR:
            return np.zeros(0, complex)
        matrix = CharacteristicMatrix.of_matrices(self._far_series)
        powers = np.arange(len(self._far_series))

        def log_determinant(rate: Complex) -> tuple[Complex, Complex, Real]:
            lags = np.exp(-rate[:, None] * powers)
            return matrix.log_determinant(
                LogFactors(lags, np.asarray(-powers * lags, complex), np.abs(lags))
            )

        rectangle = complex(_FAR), complex(self.log_bound, np.pi)
        return zeros_around(log_determinant, rectangle, upper_margin=_FAR_MARGIN)
