"""Reading what the functions of analysis and design are given: systems, and data for them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Complex, Real
from fracore._models.transfer.expression import Expression
from fracore._verdict import Verdict
from fracore.systems._access import ContinuousSystem, System, without_idle_delays
from fracore.systems._arguments import as_start
from fracore.systems._continuous import StateSpace, TransferFunction
from fracore.systems._discrete import DiscreteStateSpace
from fracore.systems._discrete_arguments import as_first_state
from fracore.systems._results import TimeResponse
from fracore.systems._roesser import Roesser
from fracore.systems._transfer.algebra import as_expression


class Realizable(Protocol):
    """A circuit or a transfer function, which stands for its state equations."""

    def state_space(self) -> StateSpace:
        """Return the state equations."""


Subject = System | Realizable

_KINDS = "StateSpace, DiscreteStateSpace, DelayStateSpace, Circuit or TransferFunction"


def as_system(subject: Subject, function: str, *, kinds: str = _KINDS) -> System:
    """Return the system that `function` is asked about, or refuse the argument."""
    if isinstance(subject, System):
        return subject
    if not hasattr(subject, "state_space"):
        raise TypeError(f"{function} takes a {kinds}, got {type(subject).__name__}")
    return subject.state_space()


def as_system_or_roesser(subject: Subject | Roesser, function: str) -> System | Roesser:
    """Do as `as_system`, for a function that also takes a model in two variables."""
    if isinstance(subject, Roesser):
        return subject
    return as_system(subject, function, kinds=f"{_KINDS}, or a Roesser model")


def own_stability(subject: Subject, tol: float) -> Verdict | None:
    """Return the verdict of a subject that knows more than its state equations: a circuit."""
    judge: Callable[[float], Verdict] | None = getattr(subject, "_stability", None)
    return None if judge is None else judge(tol)


def require_inputs(system: System, what: str) -> None:
    """Refuse a system that has no inputs, which `what` needs."""
    system._need_inputs(what)


def as_approximable(subject: object) -> ContinuousSystem:
    """Return the state equations of what `approximate` is given, without delays that do not act."""
    if isinstance(subject, TransferFunction):
        return subject.state_space()
    if not isinstance(subject, ContinuousSystem):
        is_circuit = hasattr(subject, "approximate")
        hint = "; a Circuit has its own approximate, in hertz" if is_circuit else ""
        raise TypeError(
            "approximate takes a StateSpace, TransferFunction or DelayStateSpace, got "
            f"{type(subject).__name__}{hint}"
        )
    return without_idle_delays(subject)


def frequency_samples(
    subject: ContinuousSystem | TransferFunction, omega: Real
) -> tuple[Complex, Real | float]:
    """Return the (N, p m) entries of ``G(i omega)``, and their errors from cancellation in C x.

    Those errors are known only for state equations without delays, and are 0 otherwise.
    """
    values = np.reshape(subject(1j * omega), (-1, len(omega))).T
    if not isinstance(subject, StateSpace):
        return values, 0.0
    return values, subject._dynamics.frequency_samples(subject.C, subject.D, omega)[1]


def as_transfer_matrix(G: object) -> tuple[list[list[Expression]], StateSpace | None]:
    """Return the entries of a transfer matrix, and the state equations if it was given by them."""
    if hasattr(G, "state_space") and not isinstance(G, TransferFunction):
        G = G.state_space()
    if isinstance(G, StateSpace):
        return _as_entries(G.transfer_function()), G
    return _as_entries(G), None


def _as_entries(G: object) -> list[list[Expression]]:
    given = np.array(G, object, ndmin=2)
    entries = [entry for entry in map(as_expression, given.flat) if entry is not None]
    are_all_read = 0 < len(entries) == given.size
    if given.ndim != 2 or not are_all_read:
        raise TypeError(
            "G must be a TransferFunction, p lists of m transfer functions or numbers, a "
            f"StateSpace or a Circuit; got {G!r:.80}"
        )
    m = given.shape[1]
    return [entries[start : start + m] for start in range(0, len(entries), m)]


def as_initial(system: System, x0: ArrayLike) -> Real:
    """Read initial conditions as (k, n), a row for each derivative."""
    if isinstance(system, DiscreteStateSpace):
        return as_first_state(x0, system.nstates)
    return as_start(x0, system.order)


def forced_response_of(
    system: System, t: ArrayLike, u: ArrayLike, *, x0: ArrayLike = 0, hold: str = "linear"
) -> TimeResponse:
    """Return `forced_response` with nothing before the start. Discrete time has no `hold`."""
    if isinstance(system, DiscreteStateSpace):
        return system.forced_response(t, u, x0=x0)
    return system.forced_response(t, u, x0=x0, hold=hold)
