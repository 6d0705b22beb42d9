"""The methods and the Gramians of systems, on the NumPy kernels."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fracore import _kernels, analysis
from fracore._arguments.arrays import as_real
from fracore._arrays import Real
from fracore.reference._copies import fresh_copy
from fracore.systems import (
    DelayStateSpace,
    DiscreteStateSpace,
    FrequencyResponse,
    Roesser,
    StateSpace,
    Subject,
    SurfaceResponse,
    TimeResponse,
    names_of,
)


@overload
def forced_response(sys: Roesser, *arguments: Any, **options: Any) -> SurfaceResponse: ...
@overload
def forced_response(
    sys: StateSpace | DiscreteStateSpace | DelayStateSpace, *arguments: Any, **options: Any
) -> TimeResponse: ...
@_kernels.instruction_set("numpy")
def forced_response(
    sys: StateSpace | DiscreteStateSpace | DelayStateSpace | Roesser,
    *arguments: Any,
    **options: Any,
) -> TimeResponse | SurfaceResponse:
    """Return ``sys.forced_response(...)``, with the same arguments, computed in NumPy.

    For a discrete system, only the length of an array of times counts.

    Examples
    --------
    >>> lag = fc.StateSpace(-1, 1, order=1)
    >>> fc.reference.forced_response(lag, [0, 1, 2], [1, 0, 0], hold="zero").outputs.round(5)
    array([0.     , 0.63212, 0.23254])
    """
    system = fresh_copy(sys)
    if isinstance(system, DiscreteStateSpace):
        return _discrete_response(system, *arguments, **options)
    return system.forced_response(*arguments, **options)


def _discrete_response(
    system: DiscreteStateSpace,
    t: ArrayLike,
    u: ArrayLike = 0,
    x0: ArrayLike = 0,
    *,
    past_states: ArrayLike | None = None,
    past_inputs: ArrayLike | None = None,
) -> TimeResponse:
    """Bring the arguments into the shapes of the method, which is stricter about them."""
    n, m = system.nstates, system.ninputs
    count = np.size(t) if np.ndim(t) else int(as_real(t, "t"))
    samples, start = as_real(u, "u"), as_real(x0, "x0").ravel()
    if samples.shape != (m,) and samples.shape in ((1,), (count,), (1, 1), (1, count), (m, 1)):
        samples = np.broadcast_to(samples, (m, count))

    def past(values: ArrayLike | None, rows: int, delays: int) -> ArrayLike | None:
        if values is None or not delays:
            return None
        return np.reshape(values, (rows, delays)) if np.size(values) == rows * delays else values

    return system.forced_response(
        count,
        samples,
        start[0] if start.size == 1 else start,
        past_states=past(past_states, n, len(system.state_delays)),
        past_inputs=past(past_inputs, m, len(system.input_delays)),
    )


@_kernels.instruction_set("numpy")
def transition(sys: StateSpace | DiscreteStateSpace, t: ArrayLike) -> Real:
    """Return ``sys.transition(t)`` as (N, n, n) or (n, n), computed in NumPy.

    For a discrete system, t holds the indices k, in an array of any shape.

    Examples
    --------
    >>> fc.reference.transition(fc.DiscreteStateSpace(1, order=0.5), 2)
    array([[2.375]])
    """
    if not isinstance(sys, DiscreteStateSpace):
        return fresh_copy(sys).transition(t)
    indices = np.trunc(as_real(t, "k"))
    return fresh_copy(sys).transition(indices.ravel()).reshape(indices.shape + sys.A.shape)


@_kernels.instruction_set("numpy")
def forced_transition(sys: StateSpace, t: ArrayLike) -> Real:
    """Return ``sys.forced_transition(t)``, computed in NumPy.

    Examples
    --------
    >>> fc.reference.forced_transition(fc.StateSpace(0, order=2), 3.0).round(5)
    array([[3.]])
    """
    return fresh_copy(sys).forced_transition(t)


@_kernels.instruction_set("numpy")
def series_coefficients(sys: StateSpace, *counts: int) -> Real:
    """Return ``sys.series_coefficients(*counts)``, computed in NumPy.

    Examples
    --------
    >>> fc.reference.series_coefficients(fc.StateSpace(-2, order=0.5), 3).ravel()
    array([ 1., -2.,  4.])
    """
    return fresh_copy(sys).series_coefficients(*counts)


@_kernels.instruction_set("numpy")
def frequency_response(sys: StateSpace, omega: ArrayLike) -> FrequencyResponse:
    """Return ``sys.frequency_response(omega)``, computed in NumPy.

    An `omega` of any shape is flattened, and a system without inputs gives no values.

    Examples
    --------
    >>> fc.reference.frequency_response(fc.StateSpace(-1, 1, order=1), [1.0]).complex
    array([0.5-0.5j])
    """
    frequencies = as_real(omega, "omega").flatten()
    if isinstance(sys, StateSpace) and not sys.ninputs:
        nothing = np.zeros((sys.noutputs, 0, len(frequencies)), complex)
        return FrequencyResponse(names_of(sys), frequencies, nothing)
    return fresh_copy(sys).frequency_response(frequencies)


@_kernels.instruction_set("numpy")
def reachability_gramian(sys: Subject, t_final: float, *, weight: ArrayLike | None = None) -> Real:
    """Return `fracore.reachability_gramian`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.reachability_gramian(fc.StateSpace(-1, 1, order=1), 50.0).round(12)
    array([[0.5]])
    """
    return analysis.reachability_gramian(fresh_copy(sys), t_final, weight=weight)


@_kernels.instruction_set("numpy")
def observability_gramian(sys: Subject, t_final: float) -> Real:
    """Return `fracore.observability_gramian`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.observability_gramian(fc.StateSpace(-1, order=1), 50.0).round(12)
    array([[0.5]])
    """
    return analysis.observability_gramian(fresh_copy(sys), t_final)
