"""Values of piecewise polynomials, and their means over intervals however short."""

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks
from fracore._kernels.numpy.mesh import AT_END, TERMS, as_times, later, locate, since

# Over an interval that is a smaller share of the time, a difference of areas would cancel.
_SHORT = 1e-4


@without_float_warnings
def means(
    knots: Real, panels: Real, areas: Real, now: Real, then: Real, width: Real, out: Real
) -> None:
    """Add to out[k] the mean over width[k] from ``now[k] - then[k]`` on, or there the left limit.

    `panels` is (K, rows, TERMS) on the (K + 1, 2) mesh `knots`, and areas[j] is the integral up to
    knots[j]. The last panel is never extrapolated.
    """
    mesh = as_times(knots)
    for part in chunks(len(now), panels[0].size):
        start, widths = later(now[part], -then[part]), width[part]
        first = locate(mesh, start)
        size, low = since(mesh[first + 1], mesh[first]), since(start, mesh[first])
        result = _mean(panels[first], low / size, (low + widths) / size)

        # An interval that leaves its first panel has a head there, whole panels, and a tail.
        head = since(mesh[first + 1], start)
        long = np.flatnonzero((widths > head) & (first < len(panels) - 1))
        if long.size:
            end, second = later(start[long], widths[long]), first[long] + 1
            last = np.maximum(locate(mesh, end), second)
            whole = areas[last] - areas[second]
            for k in np.flatnonzero((widths[long] <= _SHORT * end.real) & (last > second)):
                between = np.arange(second[k], last[k])
                whole[k] = since(mesh[between + 1], mesh[between]) @ panels[between, :, 0]
            tail, size = since(end, mesh[last]), since(mesh[last + 1], mesh[last])
            result[long] *= (head[long] / widths[long])[:, None]
            result[long] += whole / widths[long, None]
            result[long] += (tail / widths[long])[:, None] * _mean(panels[last], 0.0, tail / size)
        out[part] += result


def _mean(panels: Real, low: Real | float, high: Real) -> Real:
    """Return the (N, rows) means of (N, rows, TERMS) panels over parts of [0, 1].

    The integral of P_p is ``(P_(p+1) - P_(p-1)) / (2 p + 1)``, so its mean needs the divided
    differences of the polynomials. Those follow from Bonnet's recurrence with no cancellation.
    """
    x, y = 2 * np.minimum(low, 1) - 1, 2 * np.minimum(high, 1) - 1
    values, slopes = np.zeros((2, TERMS + 1, len(y)))
    values[0], values[1], slopes[1] = 1, x, 1
    for p in range(1, TERMS):
        rise, fall = (2 * p + 1) / (p + 1), p / (p + 1)
        values[p + 1] = rise * x * values[p] - fall * values[p - 1]
        slopes[p + 1] = rise * y * slopes[p] + (rise * values[p] - fall * slopes[p - 1])
    each = slopes[1:].copy()
    each[1:] -= slopes[:-2]
    return np.asarray(np.einsum("krp,pk->kr", panels, each / AT_END[:, None]))
