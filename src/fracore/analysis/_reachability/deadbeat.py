"""Whether free responses of a discrete model end after finitely many steps."""

from dataclasses import replace

import numpy as np

from fracore._arrays import Mask, Real
from fracore._models.discrete.low_orders import times_differences
from fracore._models.discrete.memory import coefficients
from fracore.analysis._reachability.model import Model

# A state counts as zero below this share of its terms, if the data are exact enough.
_CANCELLED = 1e-11


def lasting_column(model: Model, starts: Real) -> int | None:
    """Return the index of an initial state whose free response never ends, if there is one."""
    model = _without_running_sums(model)
    whole_order = (model.order % 1 == 0) & (model.order >= 0)
    # How far back the delays, and the differences of whole orders, look.
    lookback = int(max(model.lags[-1] + 1, model.order[whole_order].max(initial=0)))
    if model.memory is not None and model.memory <= (model.nstates + 1) * lookback:
        memory = model.memory
        endless = np.zeros(model.nstates, dtype=bool)
    else:
        # The other states end long before so long a memory does, and then nothing can cancel it.
        # So a state of any other order never ends once it has left zero.
        memory = lookback
        endless = ~whole_order
    # Row j - 1 holds c_j of each state.
    c = np.array([coefficients(order, memory + 1) for order in model.order.tolist()]).T[1:]
    if model.kalman_applies and c[1:].any():
        # Every mode then has a difference of degree 2 or more, whose inverse is no polynomial.
        return 0
    return _by_recursion(model, starts, c=c, depth=max(memory, lookback), endless=endless)


def _without_running_sums(model: Model) -> Model:
    """Trade each state of order -d, for a whole d, for the w of ``x = Δ^d w``, which has order 0.

    With the whole memory, w is a combination of recent states, so it ends exactly if they do.
    """
    is_running_sum = (model.order % 1 == 0) & (model.order < 0)
    if model.memory is not None or not is_running_sum.any():
        return model
    sums = (-model.order * is_running_sum).astype(np.intp)
    A = np.zeros((int(model.lags[-1]) + 1, *model.A[0].shape))
    A[np.array(model.lags, np.intp)] = model.A
    A = times_differences(A, sums)
    lags = [float(lag) for lag in range(len(A))]
    return replace(model, A=list(A), lags=lags, order=model.order + sums)


def _by_recursion(model: Model, starts: Real, *, c: Real, depth: int, endless: Mask) -> int | None:
    """Run the recursion, which looks `depth` steps back, until it ends or is sure not to."""
    A = np.array(model.A)[:, 0]
    lags = [int(lag) for lag in model.lags]
    noise = max(model.amplified_tol, _CANCELLED)
    # The latest states, newest first.
    window = np.zeros((depth, *starts.shape))
    window[0] = starts
    # The recursion is one of order n * depth, so what has not ended by then never will.
    for _ in range((model.nstates + 1) * depth):
        lasting = window[0, endless].any(axis=0)
        if lasting.any():
            return int(lasting.argmax())
        scales = np.abs(window).max(axis=(0, 1))
        if not scales.any():
            return None
        window /= np.where(scales > 0, scales, 1.0)
        delayed = window[lags]
        remembered = c[:, :, None] * window[: len(c)]
        state = (A @ delayed).sum(axis=0) - remembered.sum(axis=0)
        sizes = (np.abs(A) @ np.abs(delayed)).sum(axis=0) + np.abs(remembered).sum(axis=0)
        window = np.roll(window, 1, axis=0)
        window[0] = state * (np.abs(state) > noise * sizes)
    lasting = window.any(axis=(0, 1))
    return int(lasting.argmax()) if lasting.any() else None
