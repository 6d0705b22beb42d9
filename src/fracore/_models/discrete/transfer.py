"""The transfer matrix of a discrete-time system, and its characteristic polynomial."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.continuous import frequency
from fracore._models.continuous.transform import PencilTransform
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import coefficients
from fracore._numerics.generic import generic_numbers
from fracore._numerics.inverse import invert
from fracore._numerics.tolerances import product, without_noise
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

_LARGEST_CHAIN = 200
_NUDGE = 2.0**-40


def long_polynomial(values: Real, q: Complex) -> Complex:
    """Return ``sum_j values[j] q^j``, with most of the work in one matrix product."""
    size = math.isqrt(len(values)) + 1
    table = np.pad(values, (0, -len(values) % size)).reshape(-1, size)
    out = np.empty_like(q)
    for part in _kernels.pieces(len(q), len(values) + 200 * size):
        powers = np.vander(q[part], size + 1, increasing=True).T
        sums = table @ powers[:-1].real + 1j * (table @ powers[:-1].imag)
        out[part] = polyval(powers[-1], sums, tensor=False)
    return out


def _symbols(equations: DifferenceEquations, z: Complex, less_one: Complex) -> Complex:
    """Return z times the transform of each state's difference, as (K, n)."""
    q, s = 1 / z, less_one / z
    # The cut, 0 < z < 1, takes its values from above.
    s.imag[s.imag == 0] = 0.0
    out = np.empty((len(z), equations.n), complex)
    known: dict[tuple[float, float], Complex] = {}
    for i, key in enumerate(zip(equations.order.tolist(), equations.lasts.tolist(), strict=True)):
        if key not in known:
            order, last = key
            if last <= 1:
                known[key] = z if last == 0 else less_one + (1 - order)
            elif equations.truncated[i]:
                depth = int(equations.depths[i])
                total = long_polynomial(coefficients(order - depth, int(last) - depth + 1), q)
                for level, weight in reversed(list(enumerate(equations.edge(i)))):
                    total = total * s + weight * q ** (last - level)
                known[key] = z * total
            else:
                power = np.abs(s) ** order * np.exp(1j * order * np.angle(s))
                known[key] = np.where((z == 0) & (order < 1), 0, z * power)
        out[:, i] = known[key]
    return out


def _delayed(matrices: Real, z: Complex) -> tuple[Complex, Real]:
    """Return ``sum_r matrices[r] z^-r``, and the size of its terms."""
    total = np.broadcast_to(matrices[0], (len(z), *matrices.shape[1:])).astype(complex)
    sizes = np.abs(total)
    for r in np.flatnonzero(matrices[1:].any(axis=(1, 2))) + 1:
        term = matrices[r] * ((1 / z) ** int(r))[:, None, None]
        total += term
        sizes += np.abs(term)
    return total, sizes


def _evaluate(
    equations: DifferenceEquations, C: Real, z: Complex, less_one: Complex
) -> tuple[Complex, Real]:
    """Return ``C M^-1 B`` as (K, p, m), and how much rounding moves the states, relatively."""
    if equations.split:
        C, equations = product(C, equations.split.Q), equations.working
    n, weights = equations.n, equations.scales[1]
    leading = equations.E * _symbols(equations, z, less_one)[:, None, :]
    A, sizes = _delayed(equations.A, z)
    M, sizes = (leading - A) * weights, (sizes + np.abs(leading)) * weights
    B = _delayed(equations.B, z)[0]
    finite = np.isfinite(M).all(axis=(1, 2)) & np.isfinite(B).all(axis=(1, 2))
    if not finite.all():
        raise DivergenceError(
            f"at z = {z[np.argmin(finite)]}, the powers of 1 / z in the equations are infinite or "
            "overflow double precision"
        )
    rows = np.ldexp(1.0, -np.frexp(sizes.max(axis=2, keepdims=True))[1].clip(-1000, 1000))
    M, B = M * rows, B * rows
    singular = np.linalg.slogdet(M)[0] == 0
    M[singular] = np.eye(n)
    inverse = np.linalg.inv(M)
    x = inverse @ B
    x += inverse @ (B - M @ x)
    noise = EPS * (sizes * rows * generic_numbers(n * n).reshape(n, n)) @ np.abs(x)
    change = np.abs(inverse @ (B - M @ x + noise)).max(axis=(1, 2))
    errors = np.where(change == 0, 0.0, change / np.abs(x).max(axis=(1, 2)))
    return (C * weights) @ x, np.where(singular, np.inf, errors)


@without_float_warnings
def values_at(equations: DifferenceEquations, C: Real, z: Complex, less_one: Complex) -> Complex:
    """Return ``G(z) - D`` as (p, m, K), inf at a pole. `less_one` is an accurate ``z - 1``."""
    n, m = equations.n, equations.m
    check_memory(4.0 * len(z) * (len(C) * m + 2), "the transfer matrix")
    values, errors = np.zeros((len(z), len(C), m), complex), np.zeros(len(z))
    for part in _kernels.pieces(len(z) if n * m else 0, 400 * n * (n + m)):
        values[part], errors[part] = _evaluate(equations, C, z[part], less_one[part])
    if not less_one.all():
        values[less_one == 0], errors[less_one == 0] = gain_at_one(equations, C), 0
    for k in np.flatnonzero(~(errors < 1e-3)):
        # Entries that have this pole shrink further off; the others are extrapolated.
        steps = (min(abs(less_one[k]), abs(z[k])) or 1.0) * 2.0**-30 * np.array([1, 2])
        (near, far), doubts = _evaluate(equations, C, z[k] + steps, less_one[k] + steps)
        values[k] = np.where(np.abs(near) > 1.5 * np.abs(far), np.inf, 2 * near - far)
        errors[k] = 0 if doubts[0] < 1e-3 or np.isinf(values[k]).all() else np.inf
    if np.isnan(values).any():
        raise DivergenceError("the transfer matrix overflows double precision")
    if not errors.max(initial=0.0) < 1e-10:
        point = z[np.argmax(errors)]
        warn_accuracy(f"the system is too ill-conditioned for an accurate value at z = {point}")
    return np.ascontiguousarray(values.transpose(1, 2, 0))


def _taylor(matrices: Real, count: int) -> tuple[Real, Real]:
    """Return the first terms of ``sum_r matrices[r] (1 - s)^(r+1)`` in s, and their sizes."""
    table = np.array([coefficients(r + 1.0, count) for r in range(len(matrices))]).T
    return np.tensordot(table, matrices, 1), np.tensordot(np.abs(table), np.abs(matrices), 1)


@without_float_warnings
def gain_at_one(equations: DifferenceEquations, C: Real) -> Real:
    """Return the limit of ``G(z) - D`` as z falls to 1, ±inf where it is unbounded."""
    n, cut = equations.n, equations.truncated
    if not n * equations.m:
        return np.zeros((len(C), equations.m))

    def terms(count: int) -> tuple[Real, Real, Real]:
        """Expand in ``s = 1 - 1 / z`` all but the differences that are powers of s."""
        A, sizes = _taylor(equations.A, count)
        for i in np.flatnonzero(cut):
            order, last = float(equations.order[i]), int(equations.lasts[i])
            for k, c in enumerate(coefficients(order, min(count, last + 1))):
                term = (-1) ** k * c * coefficients(order - k - 1, last - k + 1)[-1]
                A[k, :, i] -= term * equations.E[:, i]
                sizes[k, :, i] += np.abs(term * equations.E[:, i])
        return without_noise(A, sizes), sizes, without_noise(*_taylor(equations.B, count))

    (A, sizes, B), E, order = terms(1), equations.E * ~cut, equations.order
    weights = equations.scales[1]
    if invert(A[0] * weights, sizes[0] * weights, 1e12):
        pencil = Pencil(np.zeros((n, n)), A[0], np.ones(n))
        return frequency.value_at_zero(PencilTransform(Poles(pencil), C, {0.0: B[0]}))

    # At a pole the limit is that of a continuous system in s, with states x, x, s x, s^2 x, ...
    degree = max(len(equations.A), int(equations.lasts[cut].max(initial=0)))
    needed = 2 * math.ceil(np.maximum(order, 1).sum())
    degree = min(degree, needed, max(2, _LARGEST_CHAIN // n))
    A, _, B = terms(max(degree, min(len(equations.B), needed)) + 1)
    size = n * (degree + 1)
    big_E, big_A = np.zeros((size, size)), -np.eye(size)
    big_E[:n] = np.hstack([E, *-A[1 : degree + 1]])
    big_A[:n, :n], big_A[n : 2 * n, :n] = A[0], np.eye(n)
    big_E[2 * n :, n:-n] = -np.eye(size - 2 * n)
    pencil = Pencil(big_E, big_A, np.concatenate([order, np.ones(size - n)]))
    inputs = {float(k): np.pad(term, ((0, size - n), (0, 0))) for k, term in enumerate(B)}
    outputs = np.pad(C, ((0, 0), (0, size - n)))
    return frequency.value_at_zero(PencilTransform(Poles(pencil), outputs, inputs))


@without_float_warnings
def default_angles(equations: DifferenceEquations) -> Real:
    """Return values of ``omega dt`` from below the slowest corner up to pi."""
    from scipy.linalg import eigvals

    rows, columns = equations.scales
    A, E = (rows[:, None] * M * columns for M in (equations.A.sum(axis=0), equations.E))
    sizes = np.abs(eigvals(A, E)) if equations.n and np.isfinite([A, E]).all() else np.ones(0)
    slowest = min(sizes[sizes > 1e-14].min(initial=1.0), 1.0)
    low = math.floor(max((math.log10(slowest) - 1.5) / equations.order.min(initial=1.0), -12))
    upper = np.linspace(0.1, math.pi, 500)
    return np.concatenate([np.logspace(low, -1, 50 * (-1 - low), endpoint=False), upper])


@without_float_warnings
def characteristic_polynomial(equations: DifferenceEquations, degree: int) -> Real:
    """Return the coefficients of ``det M(q)``, ascending, for an M of that degree in q.

    Values on a circle give the coefficients by a Fourier transform, but only those whose terms are
    large on it. So circles are added until each coefficient has one that suits it.
    """
    count = equations.n * degree + 1
    check_memory(8.0 * count * equations.n**2, "the characteristic polynomial")
    series, powers = equations.series(degree + 1), np.arange(count)
    best, bounds = np.zeros(count), np.full(count, np.inf)
    nudge = _NUDGE * generic_numbers(equations.n**2).reshape(series.shape[1:])

    def circle(log_radius: float) -> float:
        scaled = series * np.exp(log_radius * powers[: degree + 1])[:, None, None]
        matrices = np.fft.rfft(scaled, count, axis=0)
        signs, logs = np.linalg.slogdet(matrices)
        # A determinant that cancels is no more accurate than its terms, which a nudge reveals.
        other_signs, other_logs = np.linalg.slogdet(matrices + nudge * np.abs(scaled).sum(axis=0))
        top = float(max(logs.max(), other_logs.max()))
        if math.isfinite(top):
            change = np.abs(signs * np.exp(logs - top) - other_signs * np.exp(other_logs - top))
            top += math.log(max(1.0, change.max() / _NUDGE))
            sizes = top - log_radius * powers
            better = sizes < bounds
            values = np.fft.irfft(signs * np.exp(logs - top), count)
            best[better], bounds[better] = values[better], sizes[better]
        return top

    reach = min(300 / degree, 80.0)
    spans = [(-reach, circle(-reach), reach, circle(reach))]
    while spans:
        low, at_low, high, at_high = spans.pop()
        middle = (low + high) / 2
        at_middle = circle(middle)
        # The logarithm of the largest value is convex, and its bend is what a coefficient loses.
        if (at_low + at_high) / 2 - at_middle > 1 and (high - low) * count > 4:
            spans += [(low, at_low, middle, at_middle), (middle, at_middle, high, at_high)]
    result = np.where(np.abs(best) < 16 * EPS, 0.0, best * np.exp(bounds))
    result[: len(equations.working.shuffle.K)] = 0
    if equations.standard:
        result[0] = 1
    if not np.isfinite(result).all():
        raise DivergenceError("the characteristic polynomial overflows double precision")
    return result


def residual(polynomial: Real, matrices: Real) -> float:
    """Return the size of ``sum_i a_i matrices[i]`` relative to its terms; a_0 comes last."""
    scale = np.abs(polynomial).max() or 1.0
    weights = polynomial[::-1] / scale / len(polynomial)
    # Matrices that decay end in the rounding noise of the earlier ones.
    size = np.abs(weights) @ np.maximum.accumulate(np.abs(matrices).max(axis=(1, 2), initial=0.0))
    return float(np.abs(np.tensordot(weights, matrices, 1)).max() / size) if size else 0.0
