"""The coefficients of a fractional difference, and filters that apply them in linear time.

For ``j > a > -1``, ``c_j = -sin(pi a) / pi * integral of exp(-r (j - a)) (1 - exp(-r))^a dr``
over r > 0. The trapezoid rule in log r makes the tail a sum of geometric sequences. Their rates
do not depend on the order, so all filters share one table.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Real, frozen
from fracore._errors import DivergenceError

BLOCK = 16
"""The size that discrete.pyx is compiled for."""

SHORT_MEMORY = 256
"""Up to this many taps, modes save no time."""

HIGHEST_WITH_MODES = 8.0

_STEP, _FASTEST = 0.26, 3.6
# Rates below 1 / reach are interpolated from _SLOW nodes, and _NEGLIGIBLE steps further they are 0.
_SLOW, _NEGLIGIBLE = 12, 150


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


@functools.cache
def _nodes(groups: int) -> tuple[Real, Real, Real, Real]:
    """Return the rule's rates, the modes' rates, the map from slow rates to modes, and tables."""
    fast = groups * BLOCK - _SLOW
    rule = _FASTEST * np.exp(-_STEP * np.arange(fast + _NEGLIGIBLE))
    points = np.cos(np.pi * (np.arange(_SLOW) + 0.5) / _SLOW)
    vander = functools.partial(np.polynomial.chebyshev.chebvander, deg=_SLOW - 1)
    lagrange = np.linalg.solve(vander(points).T, vander(2 * rule[fast:] / rule[fast - 1] - 1).T)
    rates = np.concatenate([rule[:fast], rule[fast - 1] * (points + 1) / 2])
    grouped, places = rates.reshape(groups, 1, BLOCK), np.arange(BLOCK)[:, None]
    table = np.concatenate(
        [
            np.exp(-grouped * places[::-1]),
            np.exp(-grouped * (places + BLOCK + 1)).transpose(0, 2, 1),
            np.expm1(-BLOCK * grouped),
            np.zeros_like(grouped),
        ],
        axis=1,
    )
    return frozen(rule), frozen(rates), frozen(np.asarray(lagrange, float)), frozen(table)


def _weights(order: float, shift: int, groups: int) -> Real:
    """Return the w for which ``c_(j + shift)`` is the sum of ``w exp(-rates j)``."""
    rule, _, lagrange, _ = _nodes(groups)
    whole = round(order)
    scale = -_STEP / math.pi * (-1) ** whole * math.sin(math.pi * (order - whole))
    weights = scale * rule * np.exp(rule * (order - shift)) * (-np.expm1(-rule)) ** order
    weights[-1] /= -math.expm1(-_STEP * (1 + order))
    return np.concatenate([weights[:-_NEGLIGIBLE], lagrange @ weights[-_NEGLIGIBLE:]])


class Filters:
    """Convolutions of up to `horizon` samples with ``t_j = c_(j + shift)``, for j up to `last`.

    Each filter is an (order, shift, last). Either every `last` is below the horizon, and they
    are close together, or none counts. Orders outside (-1, 8] take time in proportion to `last`.
    `tables` are the first arguments of the kernels:

    - the distances, in blocks, that are bridged by exact taps;
    - for each filter and distance d, its taps from ``BLOCK (d - 1)`` to ``BLOCK (d + 1)``;
    - for each BLOCK modes, the rows that excite them, those that observe them two blocks later,
      their factor for one block less 1, and their factor across the span;
    - for each filter, the weights of the modes;
    - the span: the greatest distance that the modes bridge, or 0 if there is no end.
    """

    def __init__(self, filters: Sequence[tuple[float, int, int]], horizon: int) -> None:
        lasts = [last for _, _, last in filters] or [0]
        endless, reach = min(lasts) >= horizon - 1, min(max(lasts), horizon - 1)
        farthest, span, groups = -(-reach // BLOCK), 0, 0
        if reach <= SHORT_MEMORY or not all(
            -1 < order <= HIGHEST_WITH_MODES for order, *_ in filters
        ):
            lags = np.arange(farthest + 1)
        else:
            groups = math.ceil((math.log(_FASTEST * reach) / _STEP + 1 + _SLOW) / BLOCK)
            span = 0 if endless else max((min(lasts) + 1) // BLOCK - 1, 1)
            lags = np.array([0, 1, *(() if endless else range(span + 1, farthest + 1))])

        self._room = BLOCK * (1 + groups + 2 ** int(lags[-1] + 1).bit_length())
        check_memory(len(filters) * (self._room + 4.0 * BLOCK * len(lags)), "the memory")
        places = (BLOCK * (lags[:, None] - 1) + np.arange(2 * BLOCK)).ravel()
        taps = np.zeros((len(filters), len(places)))
        weights = np.zeros((len(filters), max(groups, 1) * BLOCK))
        for f, (order, shift, last) in enumerate(filters):
            end = min(last, reach, int(places[-1]))
            kept = (places >= 0) & (places <= end)
            taps[f, kept] = coefficients(order, end + shift + 1)[places[kept] + shift]
            if groups:
                weights[f] = _weights(order, shift, groups)
        modes = np.zeros((0, 2 * BLOCK + 2, BLOCK))
        if groups:
            _, rates, _, table = _nodes(groups)
            modes = _kernels.aligned_copy(table)
            modes[:, -1] = np.exp(-rates * BLOCK * max(span - 1, 0)).reshape(groups, BLOCK)
        self.tables = lags.astype(np.intp), taps, modes, weights, span
        self.cost = BLOCK * (len(lags) + 3 * groups)

    def at_rest(self) -> Real:
        """Return the kernels' `work` before the first sample."""
        return _kernels.aligned(len(self.tables[1]), self._room)

    def apply(self, rows: Real, out: Real) -> None:
        """Pass each row through the first filter."""
        work, count = self.at_rest(), rows.shape[1]
        for some in _kernels.pieces(len(rows), (count + BLOCK) * self.cost):
            for part in _kernels.pieces(count, self.cost, BLOCK):
                _kernels.discrete.filter_rows(
                    *self.tables, work, rows[some], out[some], part.start, part.stop
                )
