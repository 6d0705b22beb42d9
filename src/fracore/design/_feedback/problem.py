"""What the designs share: their argument, and the two ways in which they fail."""

from fracore._arrays import Real
from fracore._errors import InfeasibleError
from fracore.systems import Subject, System, as_system, dynamics_of, require_inputs


def as_plant(subject: Subject, function: str) -> System:
    """Return the system that `function` is to find a gain for."""
    system = as_system(subject, function)
    require_inputs(system, function)
    return system


def without_delays(system: System, what: str) -> tuple[Real, Real]:
    """Return A and B, or refuse a system that has delays."""
    dynamics = dynamics_of(system)
    A, B = dynamics.A, dynamics.B
    if A[1:].any() or B[1:].any():
        raise ValueError(f"{what} does not support delays")
    return A[0], B[0]


def infeasible(goal: str, cause: str, *, proven: bool) -> InfeasibleError:
    """Return the error for a gain that does not exist, or that was only not found."""
    if proven:
        return InfeasibleError(f"no gain exists that {goal}: {cause}", proven=True)
    message = f"no gain was found that {goal}, though there may be one: {cause}"
    return InfeasibleError(message, proven=False)
