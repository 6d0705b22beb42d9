"""Fractional integrals and derivatives of sampled functions."""

import math
import operator
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.memory import check_memory
from fracore._arguments.options import check_choice
from fracore._arguments.scalars import as_scalar
from fracore._arguments.vectors import as_times
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._numerics.tolerances import product
from fracore.calculus._integration import integrate

_LARGEST_INTEGRAL, _LARGEST_DERIVATIVE = 1000, 20

Integrator = Callable[[Real, Real, float, bool], Real]
"""Takes (rows, N) samples, their times, an order, and whether they are joined by straight lines."""


def _read(
    f: ArrayLike, t: ArrayLike, order: float, axis: int, largest: int
) -> tuple[Real, Real, float, Callable[[Real], Real]]:
    """Return the samples as rows, the times, the order, and what puts rows back in shape."""
    samples, times, order = as_real(f, "f"), as_real(t, "t"), as_scalar(order, "order")
    if not 0 <= order <= largest:
        raise ValueError(f"order must be from 0 to {largest}, got {order:g}")
    try:
        axis = operator.index(axis)
    except TypeError:
        raise TypeError(f"axis must be an integer, got {axis!r}") from None
    if not -samples.ndim <= axis < samples.ndim:
        raise ValueError(f"f has shape {samples.shape}, so it has no axis {axis}")
    if times.shape != (samples.shape[axis],):
        raise ValueError(
            f"t must hold one time for each of the {samples.shape[axis]} samples along axis "
            f"{axis} of f, got shape {times.shape}"
        )
    if times.size and not math.isfinite(as_times(times)[-1] - times[0]):
        raise ValueError("the span of t overflows double precision; rescale it")
    check_memory(5.0 * samples.size, "the result")
    moved = np.moveaxis(samples, axis, -1)
    rows = moved.reshape(math.prod(moved.shape[:-1]), len(times))
    return rows, times, order, lambda out: np.moveaxis(out.reshape(moved.shape), -1, axis)


def _finite(values: Real) -> Real:
    if values.size and not math.isfinite(values.min() + 0 * values.max()):
        raise DivergenceError("the result overflows double precision; rescale f or t")
    return values


def _whole_derivative(f: Real, t: Real, degree: int) -> Real:
    """Estimate a derivative at each sample, exactly for polynomials of one degree more."""
    for k in range(1, degree + 1):
        f = np.diff(f) * (k / (t[k:] - t[:-k]))
    if f.shape[1] == 1:
        return np.repeat(f, len(t), axis=1)
    # A divided difference is a second-order estimate at the mean of its times.
    elapsed = t - t[0]
    centres = np.convolve(elapsed, np.full(degree + 1, 1 / (degree + 1)), "valid")
    left = (np.searchsorted(centres, elapsed) - 1).clip(0, len(centres) - 2)
    share = (elapsed - centres[left]) / (centres[left + 1] - centres[left])
    return np.asarray(f[:, left] + share * np.diff(f)[:, left])


def _initial_derivatives(f: Real, t: Real, count: int) -> Real:
    """Return (rows, count) derivatives at t[0] of the polynomial through the first samples."""
    if count == 1:
        return f[:, :1]
    nodes = t[: count + 2] - t[0]
    weights = np.empty((len(nodes), count))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        weights[j] = np.poly(others)[::-1][:count] / np.prod(node - others)
    weights *= [float(math.factorial(k)) for k in range(count)]
    return product(f[:, : len(nodes)], weights)


def _add_initial_terms(out: Real, f: Real, t: Real, order: float) -> None:
    """Turn a Caputo derivative of an order that is not whole into a Riemann-Liouville one."""
    starts = _initial_derivatives(f, t, math.ceil(order))
    # The lowest derivative is the most singular, so it comes last and decides the limit at t[0].
    for k, start in reversed(list(enumerate(starts.T))):
        used = np.flatnonzero(start)
        size = start[used] / math.gamma(k + 1 - order)
        out[used, 1:] += size[:, None] * (t[1:] - t[0]) ** (k - order)
        out[used, 0] = np.copysign(np.inf, size)
    _finite(out[:, 1:])


def _check_noise(out: Real, f: Real, t: Real, order: float) -> None:
    """Warn if the rounding of the samples, divided by powers of the step, spoils the result."""
    degree, span = math.ceil(order), t[-1] - t[0]
    steps = (t[degree:] - t[:-degree]) / degree
    # Noise in the derivatives at the start lasts for the whole span.
    gain = (2 / steps) ** order
    gain[0] = max(gain[0], (2 / steps[0]) ** (degree - 1) * span ** (degree - 1 - order))
    sizes = np.abs(f)
    noise = EPS * (sizes[:, degree:] * gain).max(axis=1)
    if (noise > 1e-3 * np.maximum(np.abs(out).max(axis=1), sizes.max(axis=1) / span**order)).any():
        warn_accuracy(
            f"a derivative of order {order:g} on so fine a grid amplifies the rounding errors of f "
            "to more than 1e-3 of the result; use fewer samples"
        )


@without_float_warnings
def integral_by(method: Integrator, f: ArrayLike, t: ArrayLike, order: float, axis: int) -> Real:
    """Do the work of `fractional_integral` with a given integrator."""
    rows, times, order, restore = _read(f, t, order, axis, _LARGEST_INTEGRAL)
    return restore(_finite(method(rows, times, order, True)) if order else rows.copy())


@without_float_warnings
def derivative_by(
    method: Integrator, f: ArrayLike, t: ArrayLike, order: float, kind: str, axis: int
) -> Real:
    """Do the work of `fractional_derivative` with a given integrator."""
    check_choice(kind, "kind", ("caputo", "riemann-liouville"))
    rows, times, order, restore = _read(f, t, order, axis, _LARGEST_DERIVATIVE)
    if order == 0 or not rows.size:
        return restore(rows.copy())
    degree, steps = math.ceil(order), np.diff(times)
    if len(times) <= degree:
        raise ValueError(
            f"a derivative of order {order:g} needs at least {degree + 1} samples, got {len(times)}"
        )
    if not steps.all():
        k = int(np.argmin(steps))
        raise ValueError(f"a derivative needs distinct times, but t[{k}] = t[{k + 1}] = {times[k]}")
    if degree == 1:
        # Each sample holds the slope that follows it, or for order 1 the slope that leads to it.
        out = np.empty_like(rows)
        slopes, spare, source = (out[:, 1:], 0, 1) if order == 1 else (out[:, :-1], -1, -2)
        np.subtract(rows[:, 1:], rows[:, :-1], out=slopes)
        slopes /= steps
        out[:, spare] = out[:, source]
    else:
        out = _whole_derivative(rows, times, degree)
    if order < degree:
        out = method(out, times, degree - order, degree > 1)
    _finite(out)
    if degree > 1:
        _check_noise(out, rows, times, order)
    if order < degree and kind != "caputo":
        _add_initial_terms(out, rows, times, order)
    return restore(out)


def fractional_integral(f: ArrayLike, t: ArrayLike, order: float, *, axis: int = -1) -> Real:
    """Return ``∫ (t - τ)^(order - 1) f(τ) dτ / Γ(order)``, from ``t[0]`` to each time.

    The result is exact for samples joined by straight lines.

    Parameters
    ----------
    f : array_like
        Real samples, of any shape, with N along `axis`.
    t : (N,) array_like
        Ascending times, even or not. A repeated time marks a jump.
    order : float
        From 0, which returns f, to 1000.
    axis : int
        The axis of time. On a 2-D array this gives either partial integral.

    Returns
    -------
    ndarray
        Shaped like `f`.

    Raises
    ------
    DivergenceError
        If the result overflows.

    Examples
    --------
    >>> fc.fractional_integral([1, 1, 1], [0, 1, 4], 0.5) * np.sqrt(np.pi)
    array([0., 2., 4.])
    """
    return integral_by(integrate, f, t, order, axis)


def fractional_derivative(
    f: ArrayLike, t: ArrayLike, order: float, *, kind: str = "caputo", axis: int = -1
) -> Real:
    """Return the fractional derivative from ``t[0]`` on, at each time.

    With ``n = ceil(order)`` and I the fractional integral, Caputo's derivative is
    ``I^(n - order) d^n f / dt^n`` and Riemann-Liouville's is ``d^n / dt^n I^(n - order) f``.

    Up to order 1 the result is exact for samples joined by straight lines; order 1 gives the slope
    that leads to each sample. Higher orders are exact for polynomials of degree n + 1, and their
    error on smooth functions falls with the square of the step.

    Parameters
    ----------
    f : array_like
        Real samples, of any shape, with N > n along `axis`.
    t : (N,) array_like
        Strictly increasing times, even or not.
    order : float
        From 0, which returns f, to 20.
    kind : {"caputo", "riemann-liouville"}
        The two agree at whole orders, and if f and its first n - 1 derivatives start at zero.
    axis : int
        The axis of time. On a 2-D array this gives either partial derivative.

    Returns
    -------
    ndarray
        Shaped like `f`. The value at ``t[0]`` is the limit from the right, which for a
        Riemann-Liouville derivative may be ±inf.

    Raises
    ------
    DivergenceError
        If the result overflows.

    Warns
    -----
    AccuracyWarning
        If the order is above 1 and the grid so fine that the rounding of f spoils the result.

    Examples
    --------
    >>> t = np.array([0, 0.1, 0.6])
    >>> fc.fractional_derivative(t, t, 0.9).round(6)
    array([0.      , 0.834948, 0.998791])
    """
    return derivative_by(integrate, f, t, order, kind, axis)
