"""Positive state equations for a strictly proper function with known zeros and poles.

Beyond the diagonal form they are chains of first-order lags, the fastest first, whose output is a
weighted sum of all states. A pair of complex poles is a block of the chain that feeds back to its
start, as in Mocanu and Commault, "Sparse representations of phase-type distributions". Further
lags, which the output does not show, mix neighbouring weights and so can remove negative ones.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Complex, Real
from fracore._models.transfer.realization import Realization
from fracore.design._realization.roots import Rational

MOST_ADDED = 200
_SHORTEST_CYCLE, _LONGEST_CYCLE = 3, 60
# The slowest pole of a cycle lies at most this share of the way to the slowest real pole.
_CYCLE_SLOWDOWN = 0.95
# Lags are tried at this many rates in an octave, up to this many times the fastest pole or zero.
_RATES_PER_OCTAVE, _FASTEST_LAG = 4, 100
# Negative weights that add up to less than this share of the gain are rounding errors.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class _Block:
    """`length` lags at one rate. The share `feedback` of the first one's input is the last."""

    rate: float
    length: int = 1
    feedback: float = 0.0

    @property
    def eigenvalues(self) -> Complex:
        """Its poles: the slowest, and then round the circle."""
        roots_of_unity = np.exp(2j * np.pi * np.arange(self.length) / self.length)
        return np.asarray(self.rate * (self.feedback ** (1 / self.length) * roots_of_unity - 1))


def _cycle(pole: complex, slowest: float) -> _Block | None:
    """Return the shortest cycle that has a pole and decays clearly faster than `slowest`."""
    room = _CYCLE_SLOWDOWN * (-pole.real - slowest)
    if not room > pole.imag * math.tan(math.pi / _LONGEST_CYCLE):
        return None
    # The poles of a cycle form a regular polygon, and this one is next to its rightmost corner.
    length = max(_SHORTEST_CYCLE, math.ceil(math.pi / math.atan2(room, pole.imag)))
    radius = pole.imag / math.sin(2 * math.pi / length)
    rate = radius * math.cos(2 * math.pi / length) - pole.real
    return _Block(rate, length, feedback=(radius / rate) ** length)


def _chain(blocks: list[_Block]) -> tuple[Real, Real]:
    """Return A and b, scaled so that a constant input brings every state to its own level."""
    lags = [each.rate * (np.eye(each.length, k=-1) - np.eye(each.length)) for each in blocks]
    # Column 0 stands for the input, which drives the first block as each block drives the next.
    whole = block_diag(np.zeros((1, 1)), *lags)
    first = 1
    for block in blocks:
        last = first + block.length - 1
        whole[first, first - 1] = block.rate * (1 - block.feedback)
        whole[first, last] += block.rate * block.feedback
        first = last + 1
    return whole[1:, 1:], whole[1:, 0]


def _weights(A: Real, zeros: Complex) -> Real:
    """Return the output that has these zeros and the gain 1; the last state alone has none."""
    row = np.eye(len(A), dtype=complex)[-1]
    for zero in sorted(zeros.tolist(), key=abs):
        row = row @ (zero * np.eye(len(A)) - A) / zero
    return np.asarray(row.real)


def _is_nonnegative(weights: Real) -> bool:
    return bool(weights.clip(max=0).sum() > -_NEGLIGIBLE)


def _with_added_lags(
    blocks: list[_Block], weights: Real, rate: float
) -> Iterator[tuple[list[_Block], Real] | None]:
    """Insert lags at one rate, one by one. Yield each chain, or None if a weight is negative."""
    position = max((k + 1 for k, block in enumerate(blocks) if block.rate > rate), default=0)
    faster, slower = blocks[:position], blocks[position:]
    if not slower:
        return
    A, b = _chain(slower)
    head, tail = weights[: -len(b)], weights[-len(b) :]
    for count in range(1, MOST_ADDED + 1):
        head = np.append(head, tail @ b / rate)
        tail = tail + tail @ A / rate
        # Further lags change only the tail.
        if not _is_nonnegative(head):
            return
        if _is_nonnegative(tail):
            yield [*faster, _Block(rate, count), *slower], np.append(head, tail)
        else:
            yield None


def _nonnegative_chains(
    blocks: list[_Block], zeros: Complex, slowest: float
) -> Iterator[tuple[list[_Block], Real]]:
    """Yield chains whose weights for these zeros are nonnegative, the shortest first."""
    A, _ = _chain(blocks)
    weights = _weights(A, zeros)
    if _is_nonnegative(weights):
        yield blocks, weights
    fastest = _FASTEST_LAG * max(np.abs(zeros).max(initial=0.0), *(each.rate for each in blocks))
    first = math.floor(_RATES_PER_OCTAVE * math.log2(slowest))
    rates = 2.0 ** (np.arange(first, _RATES_PER_OCTAVE * math.log2(fastest)) / _RATES_PER_OCTAVE)
    searches = (_with_added_lags(blocks, weights, rate) for rate in rates.tolist())
    for chains_of_one_length in itertools.zip_longest(*searches):
        yield from filter(None, chains_of_one_length)


def _standard_form(A: Real, b: Real, c: Real, *, order: float) -> Realization:
    return Realization(E=np.eye(len(b)), A=A, b=b, c=c, d=0.0, order=np.full(len(b), order))


def _diagonal_form(rational: Rational, gain: float) -> Realization | None:
    """Return the partial fractions, if the poles are real and simple with positive residues."""
    poles = rational.poles.real
    n = len(poles)
    if rational.poles.imag.any() or len(set(poles.tolist())) < n:
        return None
    # Each weight is one fraction's share of the gain.
    numerators = (1 - poles[:, None] / rational.zeros).prod(axis=1).real
    weights = numerators / ((poles - poles[:, None]) / poles + np.eye(n)).prod(axis=1)
    if not _is_nonnegative(weights):
        return None
    residues = -poles * gain * weights.clip(0)
    return _standard_form(np.diag(poles), np.ones(n), residues, order=rational.order)


def positive_forms(rational: Rational, gain: float) -> Iterator[Realization]:
    """Yield positive, stable forms of a function whose value at 0 is `gain`, the shortest first."""
    poles, zeros = rational.poles, rational.zeros
    blocks = [_Block(-pole) for pole in poles.real[poles.imag == 0].tolist()]
    slowest = min((block.rate for block in blocks), default=0.0)
    if not (slowest > 0 and 0 < gain < math.inf):
        return
    diagonal = _diagonal_form(rational, gain)
    if diagonal is not None:
        yield diagonal
    for pole in poles[poles.imag > 0].tolist():
        cycle = _cycle(pole, slowest)
        if cycle is None:
            return
        blocks.append(cycle)
        # Zeros cancel all the poles of the cycle but the wanted pair.
        zeros = np.append(zeros, np.delete(cycle.eigenvalues, [1, -1]))
    blocks.sort(key=lambda block: block.eigenvalues[0].real)
    for chain, weights in _nonnegative_chains(blocks, zeros, slowest):
        A, b = _chain(chain)
        yield _standard_form(A, b, gain * weights.clip(0), order=rational.order)
