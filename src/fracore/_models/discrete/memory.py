"""The coefficients of a Grünwald-Letnikov difference, and filters that apply them in linear time.

For ``j > a > -1``, ``c_j = -sin(pi a) / pi * integral of exp(-r (j - a)) (1 - exp(-r))^a dr``
over r > 0. The trapezoid rule in log r makes the tail a sum of geometric sequences, the modes.
Their rates do not depend on the order, so all filters share one table.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real, frozen
from fracore._errors import DivergenceError

BLOCK = 16
"""The number of samples in a block, and of modes in a group, that discrete.pyx is compiled for."""

SHORT_MEMORY = 256
"""Up to this many taps, modes save no time."""

LONGEST_MEMORY = 2**53
"""A longer memory counts as this long, so that its length is exact as a float."""

HIGHEST_WITH_MODES = 8.0
"""The highest order whose tail is given to the modes."""

# The step of the trapezoid rule in log r, and its largest r.
_STEP = 0.26
_FASTEST_RATE = 3.6
# The rule has this many nodes below 1 / reach, where the reach is the longest lag. Over that lag
# their sequences are smooth in r, so they are interpolated from a few modes at Chebyshev points.
_SLOW_NODES = 150
_SLOW_MODES = 12
# A longer memory is summed in closed form.
_LONGEST_PRODUCT = 10**4

Filter = tuple[float, int, int]
"""The (order, shift, last) of the taps ``t_j = c_(j + shift)``, for j up to `last`."""


def coefficients(order: float, count: int) -> Real:
    """Return ``c_j = (-1)^j binom(order, j)`` for j below `count`."""
    check_memory(count, "the coefficients")
    out = np.empty(count)
    out[:1] = 1.0
    for part in _kernels.pieces(count - 1, 10):
        _kernels.differences.fill_coefficients(order, out, part.start + 1, part.stop + 1)
        if not math.isfinite(out[part.stop]):
            raise DivergenceError(
                f"the coefficients of order {order:g} overflow double precision from "
                f"c_{np.argmin(np.isfinite(out[: part.stop + 1]))} on"
            )
    return out


def coefficient_sum(order: float, memory: int | None) -> float:
    """Return ``c_0 + ... + c_memory``, which is the last coefficient of one order less."""
    if order == 0:
        return 1.0
    if memory is None:
        return 0.0 if order > 0 else math.inf
    if memory <= _LONGEST_PRODUCT:
        return float(coefficients(order - 1, memory + 1)[-1])
    from scipy.special import poch, rgamma

    return float(poch(float(min(memory, LONGEST_MEMORY)) + 1, -order) * rgamma(1 - order))


class _Modes(NamedTuple):
    """The `nodes` r of the rule, and the `rates` of the modes that stand for them.

    `interpolation` takes the weights of the slow nodes to those of the slow modes. `table` is
    `FilterTables.modes`, without the factors across the span.
    """

    nodes: Real
    rates: Real
    interpolation: Real
    table: Real


@functools.cache
def _modes(groups: int) -> _Modes:
    """Return ``groups * BLOCK`` modes."""
    fast = groups * BLOCK - _SLOW_MODES
    nodes = _FASTEST_RATE * np.exp(-_STEP * np.arange(fast + _SLOW_NODES))

    # The interval from 0 to the last fast node is mapped to [-1, 1].
    boundary = nodes[fast - 1]
    chebyshev_points = np.cos(np.pi * (np.arange(_SLOW_MODES) + 0.5) / _SLOW_MODES)
    slow_points = 2 * nodes[fast:] / boundary - 1
    vandermonde = functools.partial(np.polynomial.chebyshev.chebvander, deg=_SLOW_MODES - 1)
    interpolation = np.linalg.solve(vandermonde(chebyshev_points).T, vandermonde(slow_points).T)
    rates = np.concatenate([nodes[:fast], boundary * (chebyshev_points + 1) / 2])

    grouped = rates.reshape(groups, 1, BLOCK)
    samples = np.arange(BLOCK)[:, None]
    excitation = np.exp(-grouped * samples[::-1])
    observation = np.exp(-grouped * (samples + BLOCK + 1)).transpose(0, 2, 1)
    change_in_a_block = np.expm1(-BLOCK * grouped)
    rows = [excitation, observation, change_in_a_block, np.zeros_like(grouped)]
    return _Modes(
        nodes=frozen(nodes),
        rates=frozen(rates),
        interpolation=frozen(np.asarray(interpolation, float)),
        table=frozen(np.concatenate(rows, axis=1)),
    )


def _mode_weights(order: float, shift: int, groups: int) -> Real:
    """Return the w for which ``c_(j + shift)`` is the sum of ``w exp(-rates j)``."""
    modes = _modes(groups)
    r = modes.nodes
    # Reducing the argument of sin(pi order) keeps it accurate near a whole order.
    whole = round(order)
    scale = -_STEP / math.pi * (-1) ** whole * math.sin(math.pi * (order - whole))
    weights = scale * r * np.exp(r * (order - shift)) * (-np.expm1(-r)) ** order
    # The weights beyond the last node form a geometric series, which it takes over.
    weights[-1] /= -math.expm1(-_STEP * (1 + order))
    fast, slow = weights[:-_SLOW_NODES], weights[-_SLOW_NODES:]
    return np.concatenate([fast, modes.interpolation @ slow])


def _mode_table(groups: int, span: int) -> Real:
    """Return `FilterTables.modes`."""
    if not groups:
        return np.zeros((0, 2 * BLOCK + 2, BLOCK))
    modes = _modes(groups)
    table = _kernels.aligned_copy(modes.table)
    table[:, -1] = np.exp(-modes.rates * BLOCK * max(span - 1, 0)).reshape(groups, BLOCK)
    return table


class FilterTables(NamedTuple):
    """The first arguments of the kernels in discrete.pyx.

    Attributes
    ----------
    lags
        The distances, in blocks, that are bridged by exact taps.
    taps
        For each filter and distance d, its taps from ``BLOCK (d - 1)`` to ``BLOCK (d + 1)``.
    modes
        For each group of modes: the rows that excite them, those that observe them two blocks
        later, their factor for one block less 1, and their factor across the span.
    weights
        For each filter, the weights of the modes.
    span
        The greatest distance that the modes bridge, or 0 if there is no end.
    """

    lags: Indices
    taps: Real
    modes: Real
    weights: Real
    span: int


def _layout(filters: Sequence[Filter], *, reach: int, is_endless: bool) -> tuple[Indices, int, int]:
    """Share the past between taps and modes. Return the lags, the groups of modes and the span."""
    farthest = -(-reach // BLOCK)
    modes_save_time = reach > SHORT_MEMORY
    if not (modes_save_time and all(-1 < order <= HIGHEST_WITH_MODES for order, _, _ in filters)):
        return np.arange(farthest + 1), 0, 0
    fast_modes = math.log(_FASTEST_RATE * reach) / _STEP + 1
    groups = math.ceil((fast_modes + _SLOW_MODES) / BLOCK)
    if is_endless:
        return np.array([0, 1]), groups, 0
    # The modes end with the last block that every filter remembers in full.
    shortest = min(last for _, _, last in filters)
    span = max((shortest + 1) // BLOCK - 1, 1)
    return np.array([0, 1, *range(span + 1, farthest + 1)]), groups, span


class Filters:
    """Convolutions of up to `horizon` samples with the taps of some filters.

    Either every filter ends before the horizon, and at nearly the same lag, or none does. Orders
    outside (-1, 8] take time in proportion to the number of taps.
    """

    def __init__(self, filters: Sequence[Filter], horizon: int) -> None:
        last_lags = [last for _, _, last in filters] or [0]
        reach = min(max(last_lags), horizon - 1)
        lags, groups, span = _layout(filters, reach=reach, is_endless=min(last_lags) >= horizon - 1)

        # A filter's work space holds one block of sums, its modes and a ring of past blocks.
        ring_blocks = 2 ** int(lags[-1] + 1).bit_length()
        self._work_size = BLOCK * (1 + groups + ring_blocks)
        self._cost_per_sample = BLOCK * (len(lags) + 3 * groups)
        check_memory(len(filters) * (self._work_size + 4.0 * BLOCK * len(lags)), "the memory")

        tap_lags = (BLOCK * (lags[:, None] - 1) + np.arange(2 * BLOCK)).ravel()
        taps = np.zeros((len(filters), len(tap_lags)))
        weights = np.zeros((len(filters), max(groups, 1) * BLOCK))
        for row, (order, shift, last) in enumerate(filters):
            end = min(last, reach, int(tap_lags[-1]))
            kept = (tap_lags >= 0) & (tap_lags <= end)
            taps[row, kept] = coefficients(order, end + shift + 1)[tap_lags[kept] + shift]
            if groups:
                weights[row] = _mode_weights(order, shift, groups)
        modes = _mode_table(groups, span)
        self.tables = FilterTables(
            lags=lags.astype(np.intp), taps=taps, modes=modes, weights=weights, span=span
        )

    def at_rest(self) -> Real:
        """Return the kernels' `work` before the first sample."""
        return _kernels.aligned(len(self.tables.taps), self._work_size)

    def apply(self, rows: Real, out: Real) -> None:
        """Pass each row through the first filter."""
        work = self.at_rest()
        count = rows.shape[1]
        for some in _kernels.pieces(len(rows), (count + BLOCK) * self._cost_per_sample):
            for part in _kernels.pieces(count, self._cost_per_sample, multiple=BLOCK):
                _kernels.discrete.filter_rows(
                    *self.tables, work, rows[some], out[some], part.start, part.stop
                )
