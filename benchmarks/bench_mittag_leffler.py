"""Mittag-Leffler functions."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pymittagleffler
from harness import Row
from scipy.linalg import schur
from scipy.special import erfcx

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error

PEER = "pymittagleffler"


def real_points() -> Iterator[Row]:
    # In order, which is erfcx's best case by far.
    x = np.linspace(-100, 0, 10**6)
    magnitudes = -x
    special = best_time(partial(erfcx, magnitudes))
    # The peer takes seconds for all the points, and its cost is the same for each.
    sample = x[::50].copy()
    for alpha in (0.3, 0.6, 0.95):
        for beta in (1.0, alpha):
            work = f"1e6 real points, α = {alpha}, β = {beta}"
            ours = best_time(partial(fc.mittag_leffler, x, alpha, beta), 0.5)
            peer = partial(pymittagleffler.mittag_leffler, sample, alpha, beta)
            error = relative_error(fc.mittag_leffler(x, alpha, beta)[::50], peer())
            theirs = best_time(peer, 0.5) * x.size / sample.size
            yield Row(work, f"{PEER}, from 2e4 points", ours, theirs, error, at_least=100)
            yield Row(work, "erfcx", ours, special, at_most=1)
    ours = partial(fc.mittag_leffler, x, 0.5)
    in_numpy = partial(reference.mittag_leffler, x, 0.5)
    work, time = "1e6 real points, α = 0.5", best_time(ours)
    yield Row(work, "erfcx", time, special, relative_error(ours(), erfcx(magnitudes)), at_most=1)
    yield Row(work, "NumPy kernels", time, best_time(in_numpy), relative_error(ours(), in_numpy()))
    shuffled = np.random.default_rng(0).permutation(x)
    time = best_time(partial(fc.mittag_leffler, shuffled, 0.5))
    yield Row(f"{work}, shuffled", "erfcx", time, best_time(partial(erfcx, -shuffled)), at_most=1)


def complex_points(rng: np.random.Generator) -> Iterator[Row]:
    z = 20 * np.sqrt(rng.random(10**5)) * np.exp(2j * np.pi * rng.random(10**5))
    sample = z[:10_000]
    for alpha in (0.5, 0.8, 1.5):
        work = f"1e5 complex points, α = {alpha}"
        ours = best_time(partial(fc.mittag_leffler, z, alpha), 0.5)
        peer = partial(pymittagleffler.mittag_leffler, sample, alpha, 1.0)
        theirs = best_time(peer, 0.5) * z.size / sample.size
        error = difference(fc.mittag_leffler(sample, alpha), peer())
        yield Row(work, f"{PEER}, from 1e4 points", ours, theirs, error, at_least=15)
    in_numpy = partial(reference.mittag_leffler, z, alpha)
    error = difference(fc.mittag_leffler(z, alpha), in_numpy())
    yield Row(work, "NumPy kernels", ours, best_time(in_numpy), error)

    alphas = rng.uniform(0.5, 1.5, 1000)
    each = partial(fc.mittag_leffler, z[:1000], alphas)
    in_numpy = partial(reference.mittag_leffler, z[:1000], alphas)
    work = "1e3 complex points, each with its own α"
    yield Row(
        work, "NumPy kernels", best_time(each), best_time(in_numpy), difference(each(), in_numpy())
    )


def difference(got: np.ndarray, expected: np.ndarray) -> float:
    """Return the largest difference over the larger of 1 and the value."""
    return float(np.max(np.abs(got - expected) / np.maximum(1, np.abs(expected))))


def scalar_calls(rng: np.random.Generator) -> Iterator[Row]:
    def time_each(function: Callable[..., object], points: list[complex]) -> float:
        return best_time(lambda: [function(z, 0.7, 1.0) for z in points]) / len(points)

    for kind, points in (
        ("real", (-np.geomspace(0.01, 100, 200)).tolist()),
        ("complex", (20 * rng.random(200) * np.exp(2j * np.pi * rng.random(200))).tolist()),
    ):
        ours = time_each(fc.mittag_leffler, points)
        theirs = time_each(pymittagleffler.mittag_leffler, points)
        yield Row(f"One {kind} scalar call, α = 0.7", PEER, ours, theirs, at_least=1)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    yield from real_points()
    yield from complex_points(rng)
    yield from scalar_calls(rng)

    x = rng.uniform(-100, 0, 10**7)
    for work, z in (("1e7 real", x), ("1e6 complex", x[: 10**6] * np.exp(1j * x[-(10**6) :]) / 5)):
        one, two = (best_time(partial(fc.mittag_leffler, z, 0.7, workers=n), 2) for n in (1, 2))
        yield Row(f"{work} points, workers=2", "one worker", two, one, at_least=1.7)
    with ThreadPoolExecutor(2) as pool:
        pieces = np.array_split(x, 20)
        one, two = (best_time(lambda m=m: list(m(np.sin, pieces)), 2) for m in (map, pool.map))
    yield Row("What the machine allows: np.sin in two threads", "one thread", two, one)

    dense = rng.standard_normal((100, 100))
    for kind, A in (
        ("real", dense / 10 - np.eye(100)),
        ("real, unscaled", dense),
        ("complex", (dense + 1j * rng.standard_normal((100, 100))) / 10),
    ):
        ours = best_time(partial(fc.mittag_leffler_matrix, A, 0.7))
        theirs = best_time(partial(schur, A, output="complex"))
        yield Row(f"100 × 100 matrix, {kind}", "complex Schur form", ours, theirs, at_most=3)
