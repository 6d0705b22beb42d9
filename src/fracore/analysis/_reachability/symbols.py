"""The scalar factors of a model's equations at chosen points, in doubles or in Decimals."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore.analysis._reachability.model import Model

SPARE_POINTS = 4
"""How many more points than states a span is sampled at."""

# The tail of a longer memory is too small to sample, but it still tells any two orders apart.
_LONG_MEMORY = 64
# The factor of the longest delay is drawn between 1 and exp(-_DELAY_RANGE).
_DELAY_RANGE = 4


class Symbols(NamedTuple):
    """The (N, n) σ, the (N, K) θ and the (N,) q of `Model`. In continuous time q is not used."""

    sigma: NDArray[Any]
    theta: NDArray[Any]
    q: NDArray[Any]


def symbols_at(
    model: Model, w: NDArray[Any], *, orders: NDArray[Any], lags: NDArray[Any], draws: NDArray[Any]
) -> Symbols:
    """Return the symbols at ``s = exp(w)``, or in discrete time at ``1 - q = exp(w)``.

    `orders` lists the distinct orders. `draws` holds (N, orders + 1) random numbers between 0 and
    1, which stand in for factors that are algebraically independent of the powers.
    """
    group_of_state = model.order_groups.argmax(axis=0)
    if not model.discrete:
        powers = np.exp(w[:, None] * orders)
        # No polynomial ties exp(-s d) to the powers of s, so it may take its own argument.
        longest = lags[-1] or 1
        theta = np.exp(-draws[:, :1] * _DELAY_RANGE * lags / longest)
        return Symbols(powers[:, group_of_state], theta, w)
    q = 1 - np.exp(w)
    if model.memory is None:
        differences = np.exp(w[:, None] * orders)
    elif model.memory > _LONG_MEMORY:
        distinct = np.unique(model.order)
        is_truncated = (distinct % 1 > 0) | (distinct < 0)
        differences = np.exp(w[:, None] * orders)
        differences *= np.where(is_truncated, 1 + draws[:, 1:], 1)
    else:
        differences = _binomial_series(q, orders, model.memory)
    theta = np.stack([q ** int(lag) for lag in model.lags], axis=1)
    return Symbols(differences[:, group_of_state] / q[:, None], theta, q)


def _binomial_series(q: NDArray[Any], orders: NDArray[Any], degree: int) -> NDArray[Any]:
    """Return the series of ``(1 - q)^order`` up to a degree, for each point and each order."""
    # These are ones in the shape and the type of the result.
    total = term = 1 + 0 * q[:, None] * orders
    for j in range(degree):
        term = term * q[:, None] * (j - orders) / (j + 1)
        total = total + term
    return np.asarray(total)
