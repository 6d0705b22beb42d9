"""Responses of Roesser models."""

from functools import partial
from itertools import count

import numpy as np
from harness import Row

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error

ORDER = 0.7, 0.9
MODELS = {
    "2 states (the book's Example 8.1)": [[-0.9, 0.7], [0, -0.3]],
    "4 coupled states": [
        [-1, 0.2, 0.5, 0],
        [0.1, -0.6, 0.3, -0.2],
        [-0.7, 0.4, -0.5, 0.1],
        [0.2, 0, -0.3, -0.8],
    ],
}


_CALLS = count()


def respond(method, A, t, u=1, order=None):
    # Tables are kept for recent orders. Each timing has new ones, so that it pays for the set-up.
    order = order or np.add(ORDER, 1e-9 * next(_CALLS))
    model = fc.Roesser(A, np.ones(len(A)), horizontal=len(A) // 2, order=order)
    return method(model, t, t, u).outputs


def rows():
    ours, t = partial(respond, fc.Roesser.forced_response), np.linspace(0, 50, 500)
    for name, A in MODELS.items():
        calls = partial(ours, A, t), partial(respond, reference.forced_response, A, t)
        work = f"Step on 500 x 500 points, {name}"
        error = relative_error(*(call(order=ORDER) for call in calls))
        yield Row(work, "NumPy kernels", *map(best_time, calls), error, at_least=20)

    # Sixteen times the points should take about sixteen times as long, or less.
    A, rng = MODELS["2 states (the book's Example 8.1)"], np.random.default_rng(0)
    for kind, most in [("Step", 16), ("Sampled noise", 24)]:
        calls = [
            partial(
                ours, A, np.linspace(0, 50, N), 1 if kind == "Step" else rng.normal(size=(N, N))
            )
            for N in (2000, 500)
        ]
        work = f"{kind} on 2000 x 2000 points"
        yield Row(work, "500 x 500 points", *map(best_time, calls), at_most=most)
