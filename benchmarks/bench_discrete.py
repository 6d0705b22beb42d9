"""Discrete-time systems with four states."""

import tracemalloc
from functools import partial

import numpy as np
from harness import Row
from scipy.signal import dlsim

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error

A = np.array([[-5, 1, 0, 0.5], [2, -4, 1, 0], [0, -1, -3, 2], [1, 0, -2, -4]]) / 10
B, C = np.array([[1.0], [0.5], [0.0], [-1.0]]), np.array([[1.0, 0.0, 1.0, 0.5]])


def system(order=0.6):
    return fc.DiscreteStateSpace(A, B, C, order=order)


def direct_transition(order, count):
    """Run the printed recurrence for one order, with each sum as one matrix-vector product."""
    c = reference.difference_coefficients(order, count)[::-1].copy()
    phi = np.empty((count, 4, 4))
    phi[0], flat = np.eye(4), phi.reshape(count, 16)
    for k in range(1, count):
        phi[k] = A @ phi[k - 1] - (c[-k - 1 : -1] @ flat[:k]).reshape(4, 4)
    return phi


def by_transform(order, u):
    """Return the response as an inverse z-transform, on a circle that damps the wrap-around."""
    size = 8 * len(u)
    damping = np.exp(-32 / size * np.arange(len(u)))
    log_z = (32 + 2j * np.pi * np.arange(size // 2 + 1)) / size
    s = np.exp(log_z) * (-np.expm1(-log_z)) ** order
    values, vectors = np.linalg.eig(A)
    residues = (C @ vectors)[0] * np.linalg.solve(vectors, B)[:, 0]
    gain = sum(residue / (s - value) for residue, value in zip(residues, values, strict=True))
    return np.fft.irfft(gain * np.fft.rfft(u * damping, size))[: len(u)] / damping


def peak_memory(pieces):
    tracemalloc.start()
    simulator, u = system().simulator(), np.ones(1000)
    for _ in range(pieces):
        simulator.advance(u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows():
    k = np.arange(20_000)
    yield Row(
        "2e4 matrices Φ_k",
        "direct recurrence in NumPy",
        best_time(lambda: system().transition(k)),
        best_time(partial(direct_transition, 0.6, len(k))),
        relative_error(system().transition(k), direct_transition(0.6, len(k))),
        at_least=50,
    )
    orders = [0.3, 0.6, 0.9, 1.1]
    in_numpy = partial(reference.transition, system(orders), k)
    yield Row(
        "2e4 matrices Φ_k, four orders",
        "NumPy kernels",
        best_time(lambda: system(orders).transition(k)),
        best_time(in_numpy),
        relative_error(system(orders).transition(k), in_numpy()),
    )
    u = np.random.default_rng(0).standard_normal(10**7)

    def forced(count):
        return system().forced_response(count, u[:count]).outputs

    million = best_time(partial(forced, 10**6))
    yield Row(
        "Forced response, 1e6 steps, full memory",
        "dlsim, no memory",
        million,
        best_time(lambda: dlsim((A + np.eye(4), B, C, 0.0, 1.0), u[: 10**6])),
        relative_error(forced(10**6), by_transform(0.6, u[: 10**6])),
        at_least=20,
    )
    longer = best_time(partial(forced, 10**7), 3.0)
    yield Row("Forced response, 1e7 steps", "1e6 steps", longer, million, at_most=12)
    in_numpy = partial(reference.forced_response, system(), len(k), u[: len(k)])
    yield Row(
        "Forced response, 2e4 steps",
        "NumPy kernels",
        best_time(partial(forced, len(k))),
        best_time(in_numpy),
        relative_error(forced(len(k)), in_numpy().outputs),
    )
    peak_memory(1)
    peaks = peak_memory(1000), peak_memory(10)
    yield Row("Simulator's peak memory, 1e6 steps", "1e4 steps", *peaks, at_most=1.1, unit="B")
