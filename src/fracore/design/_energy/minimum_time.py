"""The shortest horizon over which bounded inputs reach a state."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import Bounds, as_bounds
from fracore._arguments.vectors import as_state
from fracore._arrays import without_float_warnings
from fracore._errors import InfeasibleError
from fracore.design._energy.box import Box
from fracore.design._energy.first_step import first_step
from fracore.design._energy.first_time import first_time
from fracore.design._energy.targets import Problem, is_unreachable
from fracore.systems import Subject, as_initial, as_system, dynamics_of, require_inputs


@without_float_warnings
def minimum_time(sys: Subject, x_final: ArrayLike, *, bounds: Bounds, x0: ArrayLike = 0) -> float:
    """Return the first time at which an input within the bounds can take x0 to `x_final`.

    `minimum_energy_control` finds that input. From rest, and with bounds that allow 0, every later
    time is feasible too. Otherwise it need not be.

    Parameters
    ----------
    sys, x_final, x0
        As in `minimum_energy_control`.
    bounds : (low, high)
        Each is a number or (m,).

    Returns
    -------
    float or int
        The time, to 1e-8 of itself or 1e-6 with delays. For a discrete system, the number of steps.

    Raises
    ------
    InfeasibleError
        If the target is never reached, or only in the limit. `proven` is false where that rests on
        a search, and the message says how far it went.
    DivergenceError
        If an infinite bound lets a continuous system be ever quicker, or if a singular E makes one
        of its states follow an input at once.

    Examples
    --------
    >>> round(fc.minimum_time(fc.StateSpace(-1, 1, order=0.5), 0.5, bounds=(0, 1)), 10)
    0.5914836943
    >>> fc.minimum_time(fc.DiscreteStateSpace(0, 1, order=0.5), 2, bounds=(0, 1))
    4
    """
    system = as_system(sys, "minimum_time")
    require_inputs(system, "minimum_time")
    final = as_state(x_final, "x_final", system.nstates)
    start = as_initial(system, x0)
    box = Box(np.eye(system.ninputs), *as_bounds(bounds, system.ninputs))
    if not system.nstates:
        raise ValueError("minimum_time needs a state to steer, and this system has none")
    leaves_rest = not start.any() and final.any()
    if leaves_rest and is_unreachable(system, final, units=np.ones(len(final))):
        raise InfeasibleError(
            "x_final is out of reach at any time and for any bounds: it is not in the reachable "
            "subspace; see reachable_decomposition"
        )
    problem = Problem(system, final=final, x0=start, box=box)
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        return first_step(problem, dynamics)
    return first_time(problem, dynamics)
