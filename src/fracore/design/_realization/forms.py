"""Positive state equations for a strictly proper function with known zeros and poles.

Beyond the diagonal form they are chains of lags, the fastest first, whose output is a weighted sum
of all states. A pair of complex poles is a stretch of the chain that feeds back to its start
(Mocanu and Commault's monocyclic form). Further lags, which the output does not show, mix
neighbouring weights and so can wash out negative ones.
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
_LONGEST_CYCLE = 60
# Negative weights that add up to less than this share of the gain are rounding errors.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class _Stretch:
    """`length` lags at one rate. A `share` of the first one's input comes from the last."""

    rate: float
    length: int = 1
    share: float = 0.0

    @property
    def eigenvalues(self) -> Complex:
        """Its poles: the slowest, and then round the circle."""
        turns = np.exp(2j * np.pi * np.arange(self.length) / self.length)
        return np.asarray(self.rate * (self.share ** (1 / self.length) * turns - 1))


def _cycle(pole: complex, slowest: float) -> _Stretch | None:
    """Return the shortest cycle that has a pole and decays clearly faster than `slowest`."""
    room = -pole.real - slowest
    if not 0.95 * room > pole.imag * math.tan(math.pi / _LONGEST_CYCLE):
        return None
    length = max(3, math.ceil(math.pi / math.atan2(0.95 * room, pole.imag)))
    radius = pole.imag / math.sin(2 * math.pi / length)
    rate = radius * math.cos(2 * math.pi / length) - pole.real
    return _Stretch(rate, length, (radius / rate) ** length)


def _chain(stretches: list[_Stretch]) -> tuple[Real, Real]:
    """Return A and b, scaled so that a constant input brings every state to its own level."""
    blocks = [s.rate * (np.eye(s.length, k=-1) - np.eye(s.length)) for s in stretches]
    whole, start = block_diag(np.zeros((1, 1)), *blocks), 1
    for stretch in stretches:
        whole[start, start - 1] = stretch.rate * (1 - stretch.share)
        whole[start, start + stretch.length - 1] += stretch.rate * stretch.share
        start += stretch.length
    return whole[1:, 1:], whole[1:, 0]


def _weights(A: Real, zeros: Complex) -> Real:
    """Return the output that has these zeros and the gain 1; the last state alone has none."""
    row = np.eye(len(A), dtype=complex)[-1]
    for zero in sorted(zeros.tolist(), key=abs):
        row = row @ (zero * np.eye(len(A)) - A) / zero
    return np.asarray(row.real)


def _is_nonnegative(weights: Real) -> bool:
    return bool(weights.clip(max=0).sum() > -_NEGLIGIBLE)


def _lengthened(
    stretches: list[_Stretch], weights: Real, rate: float
) -> Iterator[tuple[list[_Stretch], Real] | None]:
    """Put in lags at one rate, one for each item. An item is None until all weights will do."""
    place = max((k + 1 for k, s in enumerate(stretches) if s.rate > rate), default=0)
    if place == len(stretches):
        return
    A, b = _chain(stretches[place:])
    head, tail = weights[: -len(b)], weights[-len(b) :]
    for count in range(1, MOST_ADDED + 1):
        head, tail = np.append(head, tail @ b / rate), tail + tail @ A / rate
        if not _is_nonnegative(head):
            return
        longer = [*stretches[:place], _Stretch(rate, count), *stretches[place:]]
        yield (longer, np.append(head, tail)) if _is_nonnegative(tail) else None


def _diagonal(rational: Rational, gain: float) -> Iterator[Realization]:
    poles, n = rational.poles.real, len(rational.poles)
    if rational.poles.imag.any() or len(set(poles.tolist())) < n:
        return
    above = (1 - poles[:, None] / rational.zeros).prod(axis=1).real
    weights = above / ((poles - poles[:, None]) / poles + np.eye(n)).prod(axis=1)
    if _is_nonnegative(weights):
        c, order = -poles * gain * weights.clip(0), np.full(n, rational.order)
        yield Realization(np.eye(n), np.diag(poles), np.ones(n), c, 0.0, order)


def positive_forms(rational: Rational, gain: float) -> Iterator[Realization]:
    """Yield positive, stable forms of a function whose value at 0 is `gain`, the shortest first."""
    poles, zeros = rational.poles, rational.zeros
    stretches = [_Stretch(-pole) for pole in poles.real[poles.imag == 0].tolist()]
    slowest = min((stretch.rate for stretch in stretches), default=0.0)
    if not (slowest > 0 and 0 < gain < math.inf):
        return
    yield from _diagonal(rational, gain)
    for pole in poles[poles.imag > 0].tolist():
        if (cycle := _cycle(pole, slowest)) is None:
            return
        stretches.append(cycle)
        zeros = np.append(zeros, np.delete(cycle.eigenvalues, [1, -1]))
    stretches.sort(key=lambda stretch: stretch.eigenvalues[0].real)
    weights = _weights(_chain(stretches)[0], zeros)

    fastest = 100 * max(np.abs(zeros).max(initial=0.0), *(stretch.rate for stretch in stretches))
    rates = 2.0 ** (np.arange(math.floor(4 * math.log2(slowest)), 4 * math.log2(fastest)) / 4)
    searches = (_lengthened(stretches, weights, rate) for rate in rates.tolist())
    longer = itertools.chain.from_iterable(itertools.zip_longest(*searches))
    plain = [(stretches, weights)] if _is_nonnegative(weights) else []
    for chain, c in itertools.chain(plain, filter(None, longer)):
        A, b = _chain(chain)
        yield Realization(
            np.eye(len(b)), A, b, gain * c.clip(0), 0.0, np.full(len(b), rational.order)
        )
