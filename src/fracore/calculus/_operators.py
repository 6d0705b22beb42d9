"""Fractional integrals and derivatives of sampled functions.

A derivative is the fractional integral of a whole derivative, which divided differences estimate.
Below order 1 that is the L1 scheme.
"""

import math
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
from fracore.calculus._axes import as_axis
from fracore.calculus._integration import integrate

_HIGHEST_INTEGRAL = 1000
_HIGHEST_DERIVATIVE = 20
# A derivative comes with a warning if the rounding of the samples exceeds this share of it.
_TOLERATED_NOISE = 1e-3


@without_float_warnings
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
    order = _as_order(order, lowest=0, highest=_HIGHEST_INTEGRAL)
    rows, times, restore_shape = _read(f, t, axis=axis)
    if order == 0:
        return restore_shape(rows.copy())
    out = integrate(rows, times, order, linear=True)
    _check_overflow(out)
    return restore_shape(out)


@without_float_warnings
def fractional_derivative(
    f: ArrayLike, t: ArrayLike, order: float, *, kind: str = "caputo", axis: int = -1
) -> Real:
    """Return the fractional derivative from ``t[0]`` on, at each time.

    With ``n = ceil(order)`` and I the fractional integral, Caputo's derivative is
    ``I^(n - order) d^n f / dt^n`` and Riemann-Liouville's is ``d^n / dt^n I^(n - order) f``.

    Up to order 1 the result is exact for samples joined by straight lines; order 1 gives the slope
    that leads to each sample. Higher orders are exact for polynomials of degree n + 1, and their
    error on smooth functions falls with the square of the step. A negative order gives the
    `fractional_integral` of order ``-order``, on that function's terms.

    Parameters
    ----------
    f : array_like
        Real samples, of any shape, with N > n along `axis`.
    t : (N,) array_like
        Strictly increasing times, even or not.
    order : float
        From -1000 to 20. Order 0 returns f.
    kind : {"caputo", "riemann-liouville"}
        The two agree at whole and at negative orders, and if f and its first n - 1 derivatives
        start at zero.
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
    >>> fc.fractional_derivative(t, t, -1).round(6)
    array([0.   , 0.005, 0.18 ])
    """
    check_choice(kind, "kind", ("caputo", "riemann-liouville"))
    order = _as_order(order, lowest=-_HIGHEST_INTEGRAL, highest=_HIGHEST_DERIVATIVE)
    if order < 0:
        return fractional_integral(f, t, -order, axis=axis)
    rows, times, restore_shape = _read(f, t, axis=axis)
    if order == 0 or not rows.size:
        return restore_shape(rows.copy())
    degree = math.ceil(order)
    is_fractional = order < degree
    steps = _distinct_steps(times, order)
    if degree == 1:
        # A held value applies to the step that follows its sample.
        out = _slopes(rows, steps, forward=is_fractional)
    else:
        out = _whole_derivative(rows, times, degree)
    if is_fractional:
        out = integrate(out, times, degree - order, linear=degree > 1)
    _check_overflow(out)
    if degree > 1:
        _check_noise(out, f=rows, t=times, order=order)
    if is_fractional and kind == "riemann-liouville":
        _add_initial_terms(out, f=rows, t=times, order=order)
    return restore_shape(out)


def _as_order(value: float, *, lowest: int, highest: int) -> float:
    order = as_scalar(value, "order")
    if not lowest <= order <= highest:
        raise ValueError(f"order must be from {lowest} to {highest}, got {order:g}")
    return order


def _read(f: ArrayLike, t: ArrayLike, *, axis: int) -> tuple[Real, Real, Callable[[Real], Real]]:
    """Return the samples as rows, the times, and what puts rows back in shape."""
    samples, times = as_real(f, "f"), as_real(t, "t")
    axis = as_axis(axis, samples, "f")
    if times.shape != (samples.shape[axis],):
        raise ValueError(
            f"t must hold one time for each of the {samples.shape[axis]} samples along axis "
            f"{axis} of f, got shape {times.shape}"
        )
    if times.size:
        span = as_times(times)[-1] - times[0]
        if not math.isfinite(span):
            raise ValueError("the span of t overflows double precision; rescale it")
    check_memory(5.0 * samples.size, "the result")
    moved = np.moveaxis(samples, axis, -1)
    rows = moved.reshape(math.prod(moved.shape[:-1]), len(times))
    return rows, times, lambda out: np.moveaxis(out.reshape(moved.shape), -1, axis)


def _distinct_steps(t: Real, order: float) -> Real:
    """Return the steps between the times, if those allow a derivative of this order."""
    needed = math.ceil(order) + 1
    if len(t) < needed:
        raise ValueError(
            f"a derivative of order {order:g} needs at least {needed} samples, got {len(t)}"
        )
    steps = np.diff(t)
    if not steps.all():
        k = int(np.argmin(steps))
        raise ValueError(f"a derivative needs distinct times, but t[{k}] = t[{k + 1}] = {t[k]}")
    return steps


def _check_overflow(values: Real) -> None:
    # The extremes show any infinity or NaN, with no temporary array.
    if values.size and not (math.isfinite(values.min()) and math.isfinite(values.max())):
        raise DivergenceError("the result overflows double precision; rescale f or t")


def _slopes(f: Real, steps: Real, *, forward: bool) -> Real:
    """Return forward or backward difference quotients. The end that has none copies the next."""
    out = np.empty_like(f)
    slopes = out[:, :-1] if forward else out[:, 1:]
    np.subtract(f[:, 1:], f[:, :-1], out=slopes)
    slopes /= steps
    if forward:
        out[:, -1] = out[:, -2]
    else:
        out[:, 0] = out[:, 1]
    return out


def _whole_derivative(f: Real, t: Real, degree: int) -> Real:
    """Estimate a derivative at each sample, exactly for polynomials of one degree more."""
    estimates = f
    for k in range(1, degree + 1):
        estimates = np.diff(estimates) * (k / (t[k:] - t[:-k]))
    if estimates.shape[1] == 1:
        return np.repeat(estimates, len(t), axis=1)
    # A divided difference is a second-order estimate at the mean of its times. Straight lines
    # carry the estimates from there to the samples.
    elapsed = t - t[0]
    centres = np.convolve(elapsed, np.full(degree + 1, 1 / (degree + 1)), "valid")
    left = (np.searchsorted(centres, elapsed) - 1).clip(0, len(centres) - 2)
    share = (elapsed - centres[left]) / (centres[left + 1] - centres[left])
    return np.asarray(estimates[:, left] + share * np.diff(estimates)[:, left])


def _initial_derivatives(f: Real, t: Real, count: int) -> Real:
    """Return (rows, count) derivatives at t[0] of the polynomial through the first samples."""
    if count == 1:
        return f[:, :1]
    nodes = t[: count + 2] - t[0]
    weights = np.empty((len(nodes), count))
    for j, node in enumerate(nodes):
        # The lowest coefficients of the Lagrange polynomial of this node.
        others = np.delete(nodes, j)
        weights[j] = np.poly(others)[::-1][:count] / np.prod(node - others)
    weights *= [float(math.factorial(k)) for k in range(count)]
    return product(f[:, : len(nodes)], weights)


def _add_initial_terms(out: Real, *, f: Real, t: Real, order: float) -> None:
    """Turn a Caputo derivative of an order that is not whole into a Riemann-Liouville one."""
    derivatives = _initial_derivatives(f, t, math.ceil(order)).T
    # The lowest derivative is the most singular, so it comes last and decides the limit at t[0].
    for k in reversed(range(len(derivatives))):
        rows = np.flatnonzero(derivatives[k])
        coefficient = derivatives[k, rows] / math.gamma(k + 1 - order)
        out[rows, 1:] += coefficient[:, None] * (t[1:] - t[0]) ** (k - order)
        out[rows, 0] = np.copysign(np.inf, coefficient)
    _check_overflow(out[:, 1:])


def _check_noise(out: Real, *, f: Real, t: Real, order: float) -> None:
    """Warn if the rounding of the samples, divided by powers of the step, spoils the result."""
    degree = math.ceil(order)
    span = t[-1] - t[0]
    steps = (t[degree:] - t[:-degree]) / degree
    gain = (2 / steps) ** order
    # Noise in the derivatives at the start lasts for the whole span.
    lasting_gain = (2 / steps[0]) ** (degree - 1) * span ** (degree - 1 - order)
    gain[0] = max(gain[0], lasting_gain)
    sizes = np.abs(f)
    noise = EPS * (sizes[:, degree:] * gain).max(axis=1)
    # A derivative that is zero in theory is measured against the size that f and t suggest.
    scale = np.maximum(np.abs(out).max(axis=1), sizes.max(axis=1) / span**order)
    if (noise > _TOLERATED_NOISE * scale).any():
        warn_accuracy(
            f"a derivative of order {order:g} on so fine a grid amplifies the rounding errors of f "
            "to more than 1e-3 of the result; use fewer samples"
        )
