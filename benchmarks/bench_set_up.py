"""Set-up with two orders: a forced response of 100 samples on a new system.

That includes the pole search and the check of the expansion. Ladders alternate the two orders.
"""

from collections.abc import Iterator

import numpy as np
from harness import Row
from scipy import signal

import fracore as fc
from fracore._bench.timing import best_time
from fracore._bench.workloads import A, B, C, record, system


def ladder(n: int, ringing: bool) -> fc.StateSpace:
    """Return an RC ladder, which has no poles, or a lossy LC ladder, which has n."""
    up, down, one = np.eye(n, k=1), np.eye(n, k=-1), np.eye(n)
    matrix = down - up - 0.05 * one if ringing else up + down - 2 * one
    return fc.StateSpace(matrix, one[0], one[0], order=np.resize([0.9, 0.7], n))


def rows() -> Iterator[Row]:
    t, u = record(5000)
    ours = best_time(lambda: system([0.9, 0.9, 0.7, 0.7]).forced_response(t[:100], u[:100]))
    theirs = best_time(lambda: signal.lsim((A, B, C, 0), u, t))
    yield Row("Four states", "lsim, 5,000 samples", ours, theirs, at_most=1)

    t, u, rng = np.linspace(0, 100, 100), u[:100], np.random.default_rng(2)
    for ringing in (False, True):
        for n in (20, 50, 100, 200):
            matrix = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))
            theirs = best_time(lambda matrix=matrix: np.linalg.eig(matrix))
            ours = best_time(lambda n=n, ringing=ringing: ladder(n, ringing).forced_response(t, u))
            work = f"{'LC' if ringing else 'RC'} ladder, {n} states"
            yield Row(work, "complex eig", ours, theirs, at_most=200)
