"""Whether free responses of a discrete model end after finitely many steps."""

import numpy as np

from fracore._arrays import Real
from fracore._models.discrete.memory import coefficients
from fracore.analysis._reachability.model import Model


def lasting_column(model: Model, starts: Real) -> int | None:
    """Return the index of an initial state whose free response never ends, if there is one."""
    n, whole = model.n, model.order % 1 == 0
    reach = int(max(model.lags[-1] + 1, model.order[whole].max(initial=0)))
    # The other states have ended long before such a tail does, so nothing can cancel it.
    long = model.memory is None or model.memory > (n + 1) * reach
    memory = reach if model.memory is None or long else model.memory
    endless = ~whole & long
    tail = np.array([coefficients(order, memory + 1) for order in model.order.tolist()]).T[1:]
    if model.plain and tail[1:].any():
        # Every mode then has a difference of degree 2 or more, whose inverse is no polynomial.
        return 0
    depth, lags = max(memory, reach), [int(lag) for lag in model.lags]
    A, noise = np.array(model.A)[:, 0], max(100 * model.tol, 1e-11)
    window = np.zeros((depth, *starts.shape))
    window[0] = starts
    # The recursion is one of order n * depth, so what has not ended by then never will.
    for _ in range((n + 1) * depth):
        if window[0, endless].any():
            return int(window[0, endless].any(axis=0).argmax())
        sizes = np.abs(window).max(axis=(0, 1))
        if not sizes.any():
            return None
        window /= np.where(sizes > 0, sizes, 1.0)
        recent, remembered = window[lags], tail[:, :, None] * window[:memory]
        state = (A @ recent).sum(axis=0) - remembered.sum(axis=0)
        bound = (np.abs(A) @ np.abs(recent)).sum(axis=0) + np.abs(remembered).sum(axis=0)
        window = np.roll(window, 1, axis=0)
        window[0] = state * (np.abs(state) > noise * bound)
    return int(window.any(axis=(0, 1)).argmax()) if window.any() else None
