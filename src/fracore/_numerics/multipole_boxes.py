"""Boxes of time, and the operators between them that the fast multipole convolutions share.

Box k of some width is the interval from k to k + 1 widths. The offset from a source box to a target
box is the difference of their numbers, so the lags between them run from offset - 1 to offset + 1
widths. A source box is described by its moments, the integrals of Legendre polynomials against the
changes of the input. Its effect on a target box is a Legendre series, the local expansion.
"""

import functools
from typing import Protocol

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.legendre import legendre_basis

TERMS = 12
BOX_BASIS = legendre_basis(TERMS, orthonormal=False)
"""The polynomials of the moments of a source box, and of the local expansion of a target box."""


class StepResponse(Protocol):
    """A function S of the lag, with p rows."""

    @property
    def knots(self) -> Real:
        """Ascending lags among which every narrow feature shows."""

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0, /) -> Real:
        """Return the (K, p) means from ``low - less`` on, which are values where `width` is 0."""

    def allowance(self, lags: Real, /) -> Real:
        """Return the (K, p) errors that are acceptable up to these lags."""


@functools.cache
def moments_to_local() -> Real:
    """Return T with ``P_c((x - y) / 2) = Σ T[c, a, b] P_a(x) P_b(y)``, on [-1, 1]."""
    nodes, fit = BOX_BASIS.rule[0], BOX_BASIS.to_series
    values = BOX_BASIS((nodes[:, None] - nodes + 1) / 2)
    return np.asarray((fit @ values.transpose(2, 0, 1)) @ fit.T)


@functools.cache
def box_to_halves() -> Real:
    """Return H with ``P_a`` of a box equal to ``Σ_b H[half, a, b] P_b`` of either half of it."""
    nodes, fit = BOX_BASIS.rule[0], BOX_BASIS.to_series
    return np.array([(fit @ BOX_BASIS((nodes + half) / 2)).T for half in (0, 1)])


def expand_ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Return the number of the range, and the index, for each member of some ranges."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def fit_lags(
    step: StepResponse, offsets: Real, width: float, *, span: float = 0.0
) -> tuple[Real, Mask]:
    """Fit S, or its means over a `span`, at the lags of each offset.

    Return the (K, p, TERMS) Legendre series, and which fits are good.
    """
    nodes = 2 * BOX_BASIS.rule[0] - 1
    low, high = (offsets - 1) * width, (offsets + 1) * width
    lags = ((offsets[:, None] + nodes) * width).clip(0).ravel()
    values = step.means(lags, span).reshape(len(offsets), TERMS, -1)
    series = values.transpose(0, 2, 1) @ BOX_BASIS.to_series.T

    allowed = step.allowance(high)
    tails = np.abs(series[:, :, -2:]).sum(axis=2)
    # Offsets 0 and 1 include the lag 0, where S starts.
    good = (tails <= allowed).all(axis=1) & (offsets > 1)

    # A narrow feature can lie between the nodes, so fits are also checked at the knots and ends.
    tested = np.flatnonzero(good)
    owner, knot = expand_ranges(
        np.searchsorted(step.knots, low[tested]), np.searchsorted(step.knots, high[tested])
    )
    owner = np.concatenate([tested[owner], tested, tested])
    lags = np.concatenate([step.knots[knot], low[tested], high[tested]])
    basis = BOX_BASIS((lags / width - offsets[owner] + 1) / 2)
    errors = np.einsum("kpc,kc->kp", series[owner], basis) - step.means(lags, span)
    failed = (np.abs(errors) > allowed[owner]).any(axis=1)
    good[owner[failed]] = False
    return series, good
