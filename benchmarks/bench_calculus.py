"""Fractional integrals and derivatives of samples."""

import math
from functools import partial

import numpy as np
from harness import Row
from scipy.signal import fftconvolve

import fracore as fc
from fracore import reference
from fracore._bench.timing import best_time, relative_error


def integral_by_fft(f, t, order, axis=-1):
    """Apply the product trapezoid rule on an even grid."""
    f, k = np.moveaxis(f, axis, -1), np.arange(len(t) + 1.0)
    scale = (t[1] - t[0]) ** order / math.gamma(order + 1)
    taps = np.diff(k ** (order + 1))[:-1] * (scale / (order + 1))
    out = f[..., :1] * (scale * k[:-1] ** order)
    taps = taps.reshape((1,) * (f.ndim - 1) + (-1,))
    out[..., 1:] += fftconvolve(np.diff(f), taps, axes=-1)[..., : len(t) - 1]
    return np.moveaxis(out, -1, axis)


def derivative_by_fft(f, t, order):
    """Apply the L1 rule on an even grid."""
    taps = np.diff(np.arange(len(t)) ** (1 - order)) / (t[1] - t[0]) ** order
    return np.append(0, fftconvolve(np.diff(f), taps)[: len(t) - 1] / math.gamma(2 - order))


def compare(work, baseline, ours, theirs):
    error = relative_error(ours(), theirs())
    return Row(work, baseline, best_time(ours), best_time(theirs), error)


def uneven(count):
    return np.cumsum(np.random.default_rng(0).uniform(0.1, 1, count)) * (20 / count)


def rows():
    t = np.linspace(0, 10, 1_000_000)
    f = np.sin(3 * t) + t
    for name, ours, theirs in [
        ("Integral", fc.fractional_integral, integral_by_fft),
        ("Derivative", fc.fractional_derivative, derivative_by_fft),
    ]:
        calls = (partial(each, f, t, 0.6) for each in (ours, theirs))
        yield compare(f"{name}, 1e6 even samples", "fftconvolve", *calls)

    t = uneven(10_000)
    for name, order in [("integral", 0.6), ("derivative", 0.6), ("integral", 3.5)]:
        operators = (getattr(module, f"fractional_{name}") for module in (fc, reference))
        calls = (partial(each, np.sin(3 * t), t, order) for each in operators)
        work = f"{name.capitalize()} of order {order}, 1e4 uneven samples"
        yield compare(work, "NumPy kernels", *calls)

    calls = [
        partial(fc.fractional_integral, np.sin(t), t, 0.6) for t in map(uneven, (10**6, 10**5))
    ]
    yield Row("Integral, 1e6 uneven samples", "1e5 samples", *map(best_time, calls), at_most=12)

    f = np.random.default_rng(1).normal(size=(500, 500))
    for axis in (0, 1):
        for kind, t, baseline, theirs in [
            ("even", np.linspace(0, 1, 500), "fftconvolve", integral_by_fft),
            ("uneven", uneven(500), "NumPy kernels", reference.fractional_integral),
        ]:
            calls = (
                partial(each, f, t, 0.6, axis=axis) for each in (fc.fractional_integral, theirs)
            )
            yield compare(f"Integral, 500 x 500 along axis {axis}, {kind}", baseline, *calls)
