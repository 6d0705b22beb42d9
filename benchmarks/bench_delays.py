"""Systems with delays."""

from functools import partial

import numpy as np
from harness import Row
from scipy.integrate import solve_ivp

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error

A, A1 = np.array([[-2.0, 1], [0.5, -1]]), np.array([[0, -0.5], [0.8, -0.4]])


def method_of_steps(t):
    """Return the order-1 step response for a delay of 1, by solve_ivp on each interval."""
    past, x, out = (lambda _: np.zeros(2)), np.zeros(2), np.zeros((2, len(t)))
    for k in range(int(t[-1])):

        def slope(time, x, past=past):
            return A @ x + A1 @ past(time - 1) + (1, 0)

        piece = solve_ivp(slope, (k, k + 1), x, "DOP853", dense_output=True, rtol=1e-8, atol=1e-9)
        past, x, part = piece.sol, piece.y[:, -1], slice(*np.searchsorted(t, [k, k + 1], "right"))
        out[:, part] = past(t[part])
    return out


def forced(system, horizon, even):
    rng, count = np.random.default_rng(0), 100 * horizon + 1
    t = np.linspace(0, horizon, count) if even else np.sort(rng.random(count)) * horizon
    return partial(system.forced_response, t, rng.normal(size=count), [1, 0])


def rows():
    def build(order):
        return fc.DelayStateSpace(A, [1, 0], delays=[(1, A1)], order=order)

    t = np.linspace(0, 50, 5001)
    ours, theirs = (lambda: build(1).step_response(t).outputs[:, 0]), partial(method_of_steps, t)
    times, error = map(best_time, (ours, theirs)), relative_error(ours(), theirs())
    yield Row("Step response over 50 delays, order 1", "solve_ivp by steps", *times, error)

    for order in (0.2, 0.8):
        ours = partial(fc.DelayStateSpace.forced_response, build(order), t, 1)
        theirs = partial(reference.forced_response, build(order), t, 1)
        times, error = (
            map(best_time, (ours, theirs)),
            relative_error(ours().outputs, theirs().outputs),
        )
        yield Row(f"Step response over 50 delays, order {order}", "NumPy kernels", *times, error)

    # Ten times the horizon should take about ten times as long, or less.
    for kind, horizon in [("even", 10_000), ("uneven", 1000)]:
        calls = (forced(build(0.8), each, kind == "even") for each in (horizon, horizon // 10))
        work = f"Noise input over {horizon:,} delays, 100 {kind} samples in each"
        yield Row(work, "a tenth of the horizon", *map(best_time, calls), at_most=15)

    ringing = fc.DelayStateSpace(0, delays=[(np.pi / 2, -1)])
    calls = [partial(ringing.forced_response, [0, each], history=np.cos) for each in (6e4, 6e3)]
    error = abs(calls[0]().outputs[-1] - np.cos(6e4))
    work = "Undamped ringing for 9,500 cycles"
    yield Row(work, "a tenth of the horizon", *map(best_time, calls), error, at_most=15)
