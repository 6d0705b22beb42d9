"""The blocked Schur-Parlett method, with an estimate of its error.

After P. I. Davies and N. J. Higham, "A Schur-Parlett algorithm for computing matrix functions".
Here the clusters follow the local scale of the function, and grow until the error is small.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack, matrix_balance, norm, rsf2csf, schur

from fracore import _kernels
from fracore._arrays import EPS, Complex, Indices, Real
from fracore._numerics.accuracy import MITTAG_LEFFLER
from fracore._numerics.clusters import cluster
from fracore._numerics.mittag_leffler.evaluate import Numbers, evaluate
from fracore._numerics.mittag_leffler.rule import parabola

_GOAL = 0.03 * MITTAG_LEFFLER.promised
# The usual relative error of one value of the function.
_NOISE = 4 * EPS
# The absolute error of one that underflows, and the norm below which only such errors count.
_UNDERFLOW, _SMALLEST_NORM = 5e-324, 1e-295
# The distances at which eigenvalues are joined, in units of the function's local scale.
_REACHES = (0.02, 0.1, 0.3, 1.0, 4.0, math.inf)
_MOST_TERMS = 170
# Up to this many rows, a single rounding can decide the error.
_FEW_ROUNDINGS = 12


def diagonalized(stack: Numbers, alpha: float, beta: float) -> tuple[Complex, Real]:
    """Evaluate a whole stack through eigenvectors. The errors tell where that is good enough."""
    try:
        eigenvalues, vectors = np.linalg.eig(stack)
        spread = np.linalg.cond(vectors)
        vectors[~(spread < 1e8)] = np.eye(stack.shape[-1])
        inverses = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return np.empty(stack.shape, complex), np.full(len(stack), np.inf)
    values, error = _values(eigenvalues, alpha, beta)
    out = ((vectors * values[:, None, :]) @ inverses).astype(complex)
    # Rounding moves each eigenvalue by about this much. The residual shows a failed balancing.
    shift = np.abs(stack @ vectors - vectors * eigenvalues[:, None, :]).max(axis=(1, 2))
    shift = spread * np.maximum(shift, EPS * np.abs(eigenvalues).max(axis=1))
    slopes = np.abs(_values(eigenvalues + 1e3 * shift[:, None], alpha, beta)[0] - values) / 1e3
    noise = (slopes + max(error, _NOISE) * np.abs(values)).max(axis=1)
    return out, np.where(spread < 1e8, spread * noise / np.abs(out).max(axis=(1, 2)), np.inf)


def schur_parlett(A: Numbers, alpha: float, beta: float) -> tuple[Complex, float]:
    """Return E(A) and an estimate of its relative error."""
    balanced, (scaling, _) = matrix_balance(A, permute=False, separate=True)
    if not _norm(balanced) < 0.1 * _norm(A) or not np.tril(A, -1).any():
        scaling = np.ones(len(A))
    F, error, delicate = _through_schur_form(A, scaling, alpha, beta)
    if (delicate or np.ptp(scaling) > 0) and np.isfinite(F).all():
        # The rounding errors of the Schur form itself may matter. A similar matrix has others.
        scaling = scaling * np.random.default_rng(0).uniform(1, 1.5, len(A))
        other = _through_schur_form(A, scaling, alpha, beta)[0]
        error = max(error, 3 * _relative(_norm(other - F), F))
        if delicate and len(A) <= _FEW_ROUNDINGS and np.tril(A, -1).any() and np.triu(A, 1).any():
            # Both may have rounded alike, so the effect of a far larger change is scaled down.
            for nudges in np.random.default_rng(0).standard_normal((2, *A.shape)):
                other = _through_schur_form(A * (1 + 256 * EPS * nudges), scaling, alpha, beta)[0]
                error = max(error, _relative(_norm(other - F), F) / 256)
    return F, error


def _through_schur_form(
    A: Numbers, scaling: Numbers, alpha: float, beta: float
) -> tuple[Complex, float, bool]:
    """Return E(A), the error made after the Schur form, and whether A may be ill-conditioned."""
    ratios = scaling / scaling[:, None]
    T, Q = _complex_schur(A * ratios)
    eigenvalues = T.diagonal()
    values, value_error = _values(eigenvalues, alpha, beta)
    if not np.isfinite(values).all():
        return np.full(A.shape, np.inf, complex), np.inf, False
    lengths = _local_scales(eigenvalues, values, alpha, beta)

    best, least, tried = np.full(A.shape, np.inf, complex), np.inf, 0
    for F, basis, error in _attempts(T, Q, values, lengths, alpha, beta):
        tried += 1
        # Errors are compared as they stand, since a ruined result has a large norm.
        if error < least or (least == np.inf and np.isfinite(F).all()):
            best, least = basis @ F @ basis.conj().T, error
        if _relative(least, best) <= _GOAL:
            break
    length = lengths.min()
    delicate = tried > 1 or _norm(T) > 2e3 * length
    delicate |= _norm(np.triu(T, 1)) > 3 * len(T) * length or (
        _norm(best) > 30 * math.sqrt(len(T)) * np.abs(values).max()
    )
    return best / ratios, max(_relative(least, best), value_error), bool(delicate)


def _complex_schur(A: Numbers) -> tuple[Complex, Complex]:
    """Return the triangular Schur form and its basis; for real A, through the real form."""
    T, Q = schur(A, check_finite=False)
    # rsf2csf squares the entries, so they are brought to unit size, exactly.
    unit = np.ldexp(1.0, np.frexp(np.abs(T).max())[1] - 1) if T.diagonal(-1).any() else 0.0
    if not unit:
        return np.triu(T).astype(complex), Q.astype(complex)
    triangle, basis = rsf2csf(T / unit, Q, check_finite=False)
    return np.asarray(np.triu(triangle) * unit, complex), np.asarray(basis, complex)


def _attempts(
    T: Complex, Q: Complex, values: Complex, lengths: Real, alpha: float, beta: float
) -> Iterator[tuple[Complex, Complex, float]]:
    """Yield E(T) in some basis, that basis and the absolute error, by ever costlier routes."""
    count = 0
    for reach in _REACHES:
        groups = cluster(T.diagonal(), reach * lengths)
        if len(groups) != count:
            count = len(groups)
            ordered, basis = _gather(T, Q, groups)
            F, error = _parlett(ordered, groups, values, alpha, beta)
            yield F, basis, error
        if reach == _REACHES[1]:
            for F, error in _by_resolvents(T, alpha, beta):
                yield F, Q, error


def _values(z: Numbers, alpha: float, beta: float, derivative: int = 0) -> tuple[Numbers, float]:
    """Return the values, and the worst error among those in doubt."""
    values, doubts = evaluate(z, np.array(alpha), np.array(beta), derivative)
    return values, max((doubt[0] for doubt in doubts), default=0.0)


def _local_scales(eigenvalues: Complex, values: Complex, alpha: float, beta: float) -> Real:
    """Return the distance from each eigenvalue over which the function changes markedly."""
    at_point = _kernels.mittag_leffler.at_point
    first, second = np.array(
        [
            [math.hypot(*at_point(z.real, z.imag, alpha, beta, k)[:2]) for z in eigenvalues]
            for k in (1, 2)
        ]
    )
    # Either ratio alone vanishes at a zero.
    lengths = np.fmax(np.abs(values) / first, first / second)
    widest = np.maximum(1.0, np.abs(eigenvalues))
    return np.asarray(np.where(lengths > 0, np.minimum(lengths, widest), 1.0))


def _gather(T: Complex, Q: Complex, groups: list[Indices]) -> tuple[Complex, Complex]:
    """Reorder a Schur form so that the groups follow one another on the diagonal."""
    T, Q = np.array(T, order="F"), np.array(Q, order="F")
    places = list(range(len(T)))
    for target, index in enumerate(np.concatenate(groups).tolist()):
        source = places.index(index, target)
        if source != target:
            T, Q, _ = lapack.ztrexc(T, Q, source + 1, target + 1, overwrite_a=1, overwrite_q=1)
            places.insert(target, places.pop(source))
    return T, Q


def _parlett(
    T: Complex, groups: list[Indices], values: Complex, alpha: float, beta: float
) -> tuple[Complex, float]:
    """Fill in E(T) from its diagonal blocks, using that it commutes with T.

    Random errors as large as the rounding errors take the same path, and give the estimate.
    """
    noise = np.random.default_rng(0).standard_normal((len(T), 2 * len(T))).view(complex)
    edges = np.cumsum([0, *map(len, groups)]).tolist()
    F = np.diag(values[np.concatenate(groups)])
    errors = np.diag(np.maximum(_NOISE * np.abs(F.diagonal()), _UNDERFLOW)) * noise

    def fill(first: int, last: int) -> bool:
        if last - first == 1:
            block = (slice(edges[first], edges[last]),) * 2
            if len(groups[first]) > 1:
                F[block], bound = _taylor(T[block], alpha, beta)
                errors[block] = bound * noise[block]
            return True
        middle = (first + last) // 2
        if not (fill(first, middle) and fill(middle, last)):
            return False
        a, b = slice(edges[first], edges[middle]), slice(edges[middle], edges[last])
        coupling, size = T[a, b], np.abs(T[a, b])
        if not size.any():
            return True
        rounding = EPS * noise[a, b] * (np.abs(F[a, a]) @ size + size @ np.abs(F[b, b]))
        for X, extra in ((F, 0.0), (errors, rounding)):
            right = X[a, a] @ coupling - coupling @ X[b, b] + extra
            solution, scale, perturbed = lapack.ztrsyl(T[a, a], T[b, b], right, isgn=-1)
            X[a, b] = solution / scale
        return not perturbed

    solved = fill(0, len(groups))
    error = _norm(errors)
    return F, error if solved and math.isfinite(error + _norm(F)) else math.inf


def _taylor(T: Complex, alpha: float, beta: float) -> tuple[Complex, Real]:
    """Sum the Taylor series about the middle of a cluster. Bound the error of each entry."""
    z = T.diagonal()
    centre = complex(z.real.min() / 2 + z.real.max() / 2, z.imag.min() / 2 + z.imag.max() / 2)
    power = np.eye(len(T), dtype=complex)
    offset = T - centre * power
    total, bound = np.zeros_like(power), np.zeros(T.shape)
    quiet = 0
    for k in range(_MOST_TERMS):
        *parts, error = _kernels.mittag_leffler.at_point(centre.real, centre.imag, alpha, beta, k)
        coefficient = complex(*parts)
        if error > _GOAL:
            refined, error = _values(np.array(centre), alpha, beta, k)
            coefficient = complex(refined)
        term = coefficient * power
        sizes = np.abs(term)
        total += term
        bound += max(0.3 * error, _NOISE) * sizes
        if abs(coefficient) < _SMALLEST_NORM:
            bound += _UNDERFLOW * np.abs(power)
        power = power @ offset / (k + 1)
        # Single coefficients can vanish, so one small term proves nothing.
        small = sizes.max() <= 0.1 * EPS * np.abs(total).max() and alpha * k + beta > 0
        quiet = quiet + 1 if small else 0
        if quiet == 4 or not power.any():
            return total, bound
        if not np.isfinite(sizes).all():
            break
    return total, np.full(T.shape, np.inf)


def _by_resolvents(T: Complex, alpha: float, beta: float) -> Iterator[tuple[Complex, float]]:
    """Invert the Laplace transform on parabolas that enclose all its poles.

    This needs no gaps in the spectrum, and so suits stable matrices that are far from normal.
    """
    z = T.diagonal()
    half_angles = np.minimum(np.abs(np.angle(z)) / (2 * alpha), np.pi / 2)
    reach = np.where(half_angles < np.pi / 2, np.abs(z) ** (0.5 / alpha) * np.cos(half_angles), 0)
    start = max(reach.max() + 0.7, math.sqrt(max(1.0, beta - alpha)))
    if not (start < 15 and alpha <= 6 and beta > -30):
        return
    identity = np.eye(len(T))
    for abscissa in (start, start + 1.0, start + 2.0):
        sums, size = [], 0.0
        for step in (0.1, 0.06):
            nodes, weights = parabola(alpha, beta, abscissa, step)
            total, size = np.zeros_like(T), 0.0
            for node, weight in zip(
                np.r_[nodes, nodes.conj()], np.r_[weights, weights.conj()], strict=True
            ):
                term = weight * lapack.ztrtri(node * identity - T)[0]
                total += term
                size += _norm(term)
            sums.append(total)
        yield sums[1], _norm(sums[1] - sums[0]) + _NOISE * size + 10 * _norm(term)


def _norm(X: Numbers) -> float:
    """Return the Frobenius norm, without overflow or underflow."""
    return float(norm(X.ravel(), check_finite=False))


def _relative(error: float, F: Complex) -> float:
    ratio = error / max(_norm(F), _SMALLEST_NORM)
    return math.inf if math.isnan(ratio) else ratio
