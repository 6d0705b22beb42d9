"""What the designs share: their argument, and the two ways in which they fail."""

from fracore._arrays import Real
from fracore._errors import InfeasibleError
from fracore.analysis import Subject, System, as_system, stacks


def as_plant(subject: Subject, function: str) -> System:
    """Return the system that `function` is to find a gain for."""
    system = as_system(subject, function)
    system._need_inputs(function)
    return system


def without_delays(system: System, what: str) -> tuple[Real, Real]:
    """Return A and B, or refuse a system that has delays."""
    A, B = stacks(system)
    if A[1:].any() or B[1:].any():
        raise ValueError(f"{what} does not support delays")
    return A[0], B[0]


def infeasible(goal: str, cause: str, *, proven: bool) -> InfeasibleError:
    """Return the error for a gain that does not exist, or that was only not found."""
    if proven:
        return InfeasibleError(f"no gain exists that {goal}: {cause}", proven=True)
    message = f"no gain was found that {goal}, though there may be one: {cause}"
    return InfeasibleError(message, proven=False)
