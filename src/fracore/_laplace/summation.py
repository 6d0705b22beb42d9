"""The values of an exponential sum at many times.

Where times are dense, the modes that vary little over a run of them are replaced by their joint
Taylor polynomial about its end, which costs far less than an exponential for each.
"""

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Mask, Real
from fracore._laplace.exponential_sum import ExponentialSum
from fracore._numerics.power_series import sum_powers

_TAYLOR_TERMS = 32
# A run reaches back from its end by this share of that time.
_RUN_LENGTH = 0.2
_TIMES_WORTH_A_POLYNOMIAL = 150


def sum_at(modes: ExponentialSum, times: Real, out: Real) -> None:
    """Write the values at N ascending times into the (p m, N) array `out`."""
    rates = modes.rates
    weights = modes.weights.reshape(len(rates), len(out))
    runs = _dense_runs(times) if rates.size else []
    sparse = slice(runs[-1].start if runs else None)
    _sum_directly(rates, weights, times[sparse], out[:, sparse])
    if not runs:
        return

    ends = times[[run.stop - 1 for run in runs]]
    exponents = ends[:, None] * rates
    smooth = _is_smooth(exponents)
    at_ends = np.where(smooth, np.exp(exponents), 0)
    # One table of (-rate end)^j / j!, for the latest end, serves all runs after rescaling.
    degrees = np.arange(float(_TAYLOR_TERMS))
    ratios = np.ones((_TAYLOR_TERMS, len(rates)), complex)
    ratios[1:] = np.where(smooth.any(axis=0), -exponents[0], 0) / degrees[1:, None]
    taylor = np.cumprod(ratios, axis=0)

    for k, run in enumerate(runs):
        coefficients = (taylor @ (at_ends[k, :, None] * weights)).real.T
        coefficients = coefficients * (ends[k] / ends[0]) ** degrees
        # The kernel takes logarithms, so the distance from the end must not be 0.
        distances = (ends[k] - times[run]) / ends[k] + 1e-300
        sum_powers(degrees, coefficients, distances, 1.0, out[:, run])
        rough = ~smooth[k]
        if rough.any():
            rest = np.empty((len(out), len(distances)))
            _sum_directly(rates[rough], weights[rough], times[run], rest)
            out[:, run] += rest


def _sum_directly(rates: Complex, weights: Complex, times: Real, out: Real) -> None:
    """Write ``Re sum_k weights[k, c] exp(rates[k] t)`` into out[c]."""
    rate_pairs = np.ascontiguousarray(rates).view(float).reshape(-1, 2)
    weight_pairs = np.ascontiguousarray(weights.T).view(float)
    work = _kernels.aligned(16 * len(rates))
    for part in _kernels.pieces(len(times), weight_pairs.size + 40 * len(rates)):
        _kernels.modes.sum_modes(rate_pairs, weight_pairs, times[part], out[:, part], work)


def _dense_runs(times: Real) -> list[slice]:
    """Return, latest first, the short runs of time that hold many of the ascending times."""
    runs, stop = [], len(times)
    while stop > _TIMES_WORTH_A_POLYNOMIAL:
        start = int(times.searchsorted((1 - _RUN_LENGTH) * times[stop - 1]))
        if stop - start < _TIMES_WORTH_A_POLYNOMIAL:
            break
        runs.append(slice(start, stop))
        stop = start
    return runs


def _is_smooth(exponents: Complex) -> Mask:
    """Tell which modes a polynomial follows over each run, from their (runs, K) ``rate * end``.

    A mode may change more over a run the further it has decayed beside the slowest one. Its Taylor
    terms then fall like 0.3^j on the scale of that slowest mode.
    """
    slowest = np.minimum(exponents.real.max(axis=1, keepdims=True), 0)
    decay = (slowest - exponents.real).clip(0)
    return np.asarray(_RUN_LENGTH * np.abs(exponents) <= 0.3 * decay + 2)
