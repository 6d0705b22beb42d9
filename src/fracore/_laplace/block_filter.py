"""Convolution with a sum of geometric sequences, a block of samples at a time.

A block and the one before it act on its outputs through explicit taps. Earlier blocks act through
the modes, which are smooth at those lags: a few Chebyshev moments of a block excite them, and a few
Chebyshev terms read them out. All of that is small matrix products.
"""

import functools
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Complex, Indices, Mask, Real
from fracore._kernels import aligned, aligned_copy
from fracore._laplace.exponential_sum import DECAYED
from fracore._laplace.stepper import split_parts

BLOCK = 64
"""The number of samples in a block."""

# blocks.pyx is compiled for that, and for so many Chebyshev terms, modes in a group, and blocks
# that are worked on together.
_TERMS, _GROUP, _PANEL = 24, 16, 32
# Between two blocks that are not neighbours, the least lag is split evenly between their ends.
_HALF_GAP = (BLOCK + 1) / 2

# Over one block, a smooth mode grows by less than exp of this.
_MOST_LOG_GROWTH = 0.5
# If its exponent changes by less than this, the Chebyshev terms that are left out are under 1e-23.
_SURELY_SMOOTH = 4
_SMOOTH_ERROR = 1e-14


class _Chebyshev(NamedTuple):
    """Points about the middle of a block, and the matrices between values and coefficients."""

    points: Real
    from_points: Real
    to_samples: Real
    to_samples_transposed: Real


class FirstSample(NamedTuple):
    """How the first sample acts otherwise than the rest: its taps, and a factor for each mode."""

    taps: Real
    factors: Complex


@functools.cache
def _chebyshev() -> _Chebyshev:
    degrees = np.arange(_TERMS)
    # Whole turns are taken out in integers, where that is exact.
    angles = np.outer(degrees, 2 * degrees + 1) % (4 * _TERMS) * (np.pi / (2 * _TERMS))
    cosines = np.cos(angles)
    points = cosines[1] * (BLOCK - 1) / 2
    from_points = cosines * (np.where(degrees, 2, 1)[:, None] / _TERMS)

    # The recurrence for scale^k T_k(x / scale). In doubles it would lose two digits near the ends.
    scale = BLOCK - 1
    x = np.arange(-scale, BLOCK, 2).astype(object)
    scaled = [x**0, x]
    while len(scaled) < _TERMS:
        scaled.append(2 * x * scaled[-1] - scale**2 * scaled[-2])
    values = np.array([row / scale**k for k, row in enumerate(scaled)], float)
    return _Chebyshev(points, from_points, aligned_copy(values.T), aligned_copy(values))


def _chebyshev_series(exponents: Complex) -> Complex:
    """Return the series of ``exp(exponents (j + _HALF_GAP))`` over a block, as columns."""
    chebyshev = _chebyshev()
    # The constant 1 is kept apart, so that the small terms of a slow mode keep their digits.
    variation = np.expm1(np.outer(chebyshev.points, exponents))
    coefficients: Complex = (chebyshev.from_points @ variation.view(float)).view(complex)
    coefficients[0] += 1
    return coefficients * np.exp(BLOCK * exponents)


def _terms_needed(exponents: Complex) -> Indices:
    """Count the Chebyshev terms that rounding does not hide, by a bound on Bessel's I_k."""
    ratios = np.abs(exponents) * ((BLOCK - 1) / 4) / np.arange(1, _TERMS)[:, None]
    bounds = 2 * np.cumprod(ratios, axis=0) * np.exp(2 * _HALF_GAP * exponents.real)
    counts = np.arange(2, _TERMS + 1)[:, None]
    return np.asarray((counts * (bounds > EPS / 8)).max(axis=0, initial=1))


def is_smooth(exponents: Complex) -> Mask:
    """Tell which sequences ``exp(exponent j)`` a `BlockFilter` can carry, or decay in its taps."""
    smooth = exponents.real * BLOCK < _MOST_LOG_GROWTH
    lasting = exponents.real * BLOCK > DECAYED
    doubtful = smooth & lasting & (np.abs(exponents) * BLOCK > _SURELY_SMOOTH)

    tested = exponents[doubtful]
    samples = np.array([0, 1, BLOCK // 2, BLOCK - 1])
    approximation = _chebyshev().to_samples[samples] @ _chebyshev_series(tested)
    errors = np.abs(approximation - np.exp(np.outer(samples + _HALF_GAP, tested))).max(axis=0)
    smooth[doubtful] = errors * np.exp(_HALF_GAP * tested.real) < _SMOOTH_ERROR
    return smooth


class BlockFilter:
    """Convolves a stream with ``g[j] = Re sum_k weights[k] exp(exponents[k] j)``.

    `taps` (p, m, 2 BLOCK) replace the start of g. The exponents must be smooth.
    ``blocks.filter_blocks`` documents the layout of the tables.
    """

    def __init__(
        self, taps: Real, exponents: Complex, weights: Complex, first: FirstSample | None = None
    ) -> None:
        p, m = taps.shape[:2]
        terms_needed = _terms_needed(exponents)
        # Modes that need alike many terms share a group.
        ranking = np.argsort(-terms_needed)
        groups = max(1, -(-len(exponents) // _GROUP))

        def grouped(values: Complex) -> Real:
            """Turn a last axis of modes into groups, each of real and then of imaginary parts."""
            padded = np.zeros((*values.shape[:-1], groups * _GROUP), complex)
            padded[..., : len(exponents)] = values[..., ranking]
            shape = *values.shape[:-1], groups
            return split_parts(padded.reshape(*shape, _GROUP)).reshape(*shape, 2 * _GROUP)

        series = grouped(_chebyshev_series(exponents))
        # Lags run backwards through a block of inputs, which negates the odd polynomials.
        reflection = (-1.0) ** np.arange(_TERMS)
        excitation = aligned_copy(series.transpose(1, 0, 2) * reflection[:, None])
        # The real part of a product subtracts the product of the imaginary parts.
        conjugation = np.repeat([1.0, -1.0], _GROUP)
        observation = aligned_copy(series.transpose(1, 2, 0) * conjugation[:, None])
        terms_of_groups = np.append(terms_needed[ranking], 1)[::_GROUP][:groups]
        self._tables = (
            np.concatenate([np.zeros((p, m, BLOCK)), taps], axis=2),
            _chebyshev().to_samples,
            _chebyshev().to_samples_transposed,
            terms_of_groups.astype(np.intp),
            excitation,
            observation,
            grouped(np.expm1(BLOCK * exponents)),
            grouped(weights.transpose(1, 2, 0)),
        )
        self._state = aligned(m, groups, 2 * _GROUP)
        self._recent_inputs = aligned(m, (_PANEL + 1) * BLOCK)
        self._work = aligned(2 * m + p + 2, 2 * _GROUP * _PANEL)
        self._cost_of_a_sample = 100 * p * m + 10 * groups * (p + m)
        self._count = 0

        # The first sample is filtered like any other, and what it lacks is added: to the outputs
        # of two blocks, and then to the modes.
        self._corrections = None
        self._first_sample = np.zeros(m)
        if first is not None:
            to_modes = (first.factors - 1) * np.exp(exponents * (BLOCK - 1 + _HALF_GAP))
            self._corrections = first.taps - taps, grouped(to_modes)

    def feed(self, u: Real, out: Real | None, *, add: bool = True) -> bool:
        """Take the next (m, N) samples, and add or write the outputs to (p, N) if that is given.

        Return whether `out` is then finite.
        """
        if out is None:
            out = np.zeros((0, u.shape[1]))
        finite = True
        if self._corrections is not None and self._count < 2 * BLOCK and u.size:
            to_outputs, to_modes = self._corrections
            if self._count == 0:
                self._first_sample = u[:, 0].copy()
            count = min(2 * BLOCK - self._count, u.shape[1])
            lags = slice(self._count, self._count + count)
            self._filter(u[:, :count], out[:, :count], add)
            out[:, :count] += self._first_sample @ to_outputs[: len(out), :, lags]
            if self._count == 2 * BLOCK:
                self._state += self._first_sample[:, None, None] * to_modes
            finite = bool(np.isfinite(out[:, :count]).all())
            u, out = u[:, count:], out[:, count:]
        for part in _kernels.pieces(u.shape[1], self._cost_of_a_sample, BLOCK):
            finite &= self._filter(u[:, part], out[:, part], add)
        return finite

    def _filter(self, u: Real, out: Real, add: bool) -> bool:
        place_in_block = self._count % BLOCK
        self._count += u.shape[1]
        return _kernels.blocks.filter_blocks(
            *self._tables, self._state, self._recent_inputs, place_in_block, u, out, add, self._work
        )
