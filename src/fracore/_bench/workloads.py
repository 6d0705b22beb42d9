"""One job for each routine that `fracore.reference` has. Every call builds its system anew."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import fracore as fc
from fracore import reference
from fracore._arrays import Real

# A stable system with four states, one input and one output.
A = np.array([[-2.5, 1, 0.5, 0.5], [0.5, -0.5, 0, 0], [-0.5, 0, -0.5, -0.5], [-0.5, 0, -0.5, -1.5]])
B = np.array([[0.5], [0], [0.5], [0.5]])
C = np.array([[1.0, 0, 0, 0]])
ORDER = 0.7
STEP = 1e-3
_TWO_ORDERS = (0.9, 0.9, 0.7, 0.7)


class Workload(NamedTuple):
    """The same job as a public call, and as a call of the reference.

    A `hot_loop` is one of the four that the theory spends its time in: series transition matrices,
    difference coefficients, the discrete Φ_k and the Gramian quadrature.
    """

    name: str
    compiled: Callable[[], Any]
    reference: Callable[[], Any]
    hot_loop: bool = False


def system(order: float | Sequence[float] = ORDER) -> fc.StateSpace:
    """Return the system of `A`, `B` and `C`."""
    return fc.StateSpace(A, B, C, order=order)


def record(count: int, *, even: bool = True) -> tuple[Real, Real]:
    """Return times, and white noise as an input."""
    rng = np.random.default_rng(1)
    steps = np.arange(float(count)) if even else np.cumsum(rng.uniform(0.5, 1.5, count))
    return steps * STEP, rng.normal(size=count)


def _slow_system(order: float | Sequence[float]) -> fc.StateSpace:
    """Return a system whose spectral radius is near 1, so that high powers of A stay in range."""
    return fc.StateSpace(A / 2.4, order=order)


def _discrete_system() -> fc.DiscreteStateSpace:
    return fc.DiscreteStateSpace(A / 5, B, C, order=0.6)


def _delay_system() -> fc.DelayStateSpace:
    return fc.DelayStateSpace(A, B, C, order=ORDER, delays=[(1.0, -0.2 * np.eye(len(A)))])


def _roesser_model() -> fc.Roesser:
    return fc.Roesser(A, B, C, order=(0.7, 0.9), horizontal=2)


def _function(name: str, routine: str, *arguments: Any) -> Workload:
    return Workload(
        name,
        compiled=partial(getattr(fc, routine), *arguments),
        reference=partial(getattr(reference, routine), *arguments),
    )


def on_system(name: str, build: Callable[[], Any], routine: str, *arguments: Any) -> Workload:
    """Return a job for a method of systems, or for a function whose first argument is one."""

    def compiled() -> Any:
        built = build()
        owner = type(built) if hasattr(built, routine) else fc
        return getattr(owner, routine)(built, *arguments)

    return Workload(name, compiled, lambda: getattr(reference, routine)(build(), *arguments))


def workloads() -> Iterator[Workload]:
    """Yield the jobs, the hot loops first."""
    for workload in _hot_loops():
        yield workload._replace(hot_loop=True)
    yield from _responses()
    yield from _functions()


def _hot_loops() -> Iterator[Workload]:
    short_times = np.linspace(0, 0.1, 10**5)
    yield on_system("Series: Phi_0 at 1e5 short times", system, "transition", short_times)
    one_order, two_orders = partial(_slow_system, ORDER), partial(_slow_system, _TWO_ORDERS)
    yield on_system("Series: 1,000 matrices T", one_order, "series_coefficients", 1000)
    yield on_system("Series: 50 x 50 matrices T", two_orders, "series_coefficients", 50, 50)
    for label, count in (("1e4", 10**4), ("1e6", 10**6)):
        yield _function(f"Difference coefficients: {label}", "difference_coefficients", 0.6, count)
    steps = np.arange(10**4)
    yield on_system("Discrete Phi_k: 1e4 matrices", _discrete_system, "transition", steps)
    yield on_system("Gramian: reachability", system, "reachability_gramian", 10.0)
    yield on_system("Gramian: observability", system, "observability_gramian", 10.0)
    mixed = partial(system, _TWO_ORDERS)
    yield on_system("Gramian: two orders", mixed, "reachability_gramian", 10.0)


def _responses() -> Iterator[Workload]:
    even, uneven = record(10**5), record(10**4, even=False)
    yield on_system("Response: 1e5 even samples", system, "forced_response", *even)
    yield on_system("Response: 1e4 uneven samples", system, "forced_response", *uneven)
    noise = uneven[1]
    yield on_system(
        "Response: discrete, 1e4 steps", _discrete_system, "forced_response", len(noise), noise
    )
    t = np.linspace(0, 10, 200)
    yield on_system("Response: over 10 delays", _delay_system, "forced_response", t, 1.0)
    yield on_system("Response: Roesser, 200 x 200", _roesser_model, "forced_response", t, t, 1.0)
    long_times = np.linspace(1, 100, 10**5)
    yield on_system("Phi at 1e5 long times", system, "forced_transition", long_times)
    omega = np.logspace(-3, 3, 10**4)
    yield on_system("Frequency response: 1e4 points", system, "frequency_response", omega)


def _functions() -> Iterator[Workload]:
    points = np.linspace(-100, 0, 10**5)
    yield _function("Mittag-Leffler: 1e5 real points", "mittag_leffler", points, ORDER)
    yield _function("Mittag-Leffler: a 4 x 4 matrix", "mittag_leffler_matrix", A, ORDER)
    t, samples = record(10**4, even=False)
    yield _function("Difference: 1e4 samples", "fractional_difference", samples, 0.6)
    yield _function("Integral: 1e4 uneven samples", "fractional_integral", samples, t, 0.6)
    yield _function("Derivative: 1e4 uneven samples", "fractional_derivative", samples, t, 0.6)
