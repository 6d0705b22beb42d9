"""Responses of delay systems, with NumPy in place of the compiled kernels."""

import copy
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from fracore._models.delayed.dynamics import DelayedDynamics
from fracore.reference import _panels
from fracore.systems import DelayStateSpace, TimeResponse


def forced_response(
    system: DelayStateSpace,
    t: ArrayLike,
    u: ArrayLike = 0,
    history: ArrayLike | Callable[[float], ArrayLike] = 0,
    *,
    hold: str = "linear",
    x0: ArrayLike | None = None,
) -> TimeResponse:
    """Return `DelayStateSpace.forced_response`, marched in NumPy."""
    twin = copy.copy(system)
    equation = replace(system._dynamics.equation, twin=_panels)
    vars(twin)["_dynamics"] = DelayedDynamics(equation, system.B)
    return twin.forced_response(t, u, history, hold=hold, x0=x0)
