"""The blocked Schur-Parlett method, with an estimate of its error.

After P. I. Davies and N. J. Higham, "A Schur-Parlett algorithm for computing matrix functions".
Here the clusters follow the local scale of the function, and grow until the error is small.
`triangular` evaluates the function of the Schur form.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, matrix_balance, rsf2csf, schur

from fracore._arrays import EPS, Complex, Indices, Real
from fracore._numerics.clusters import cluster
from fracore._numerics.mittag_leffler.evaluate import Numbers
from fracore._numerics.mittag_leffler.triangular import (
    GOAL,
    SMALLEST_NORM,
    VALUE_NOISE,
    ScalarFunction,
    block_parlett,
    by_resolvents,
    frobenius,
)

# Eigenvectors with a larger condition number are not used.
_LARGEST_CONDITION = 1e8
# The effect of an eigenvalue's error is measured over this many times that error.
_DIFFERENCE_STEP = 1e3

# A matrix is balanced only if that brings its norm below this share.
_BALANCING_GAIN = 0.1
# The distances at which eigenvalues are joined, in units of the function's local scale.
_CLUSTER_DISTANCES = (0.02, 0.1, 0.3, 1.0, 4.0, math.inf)
# The contour integral is tried after this one of them.
_DISTANCE_BEFORE_CONTOUR = _CLUSTER_DISTANCES[1]

# The function of T may be ill-conditioned if one of three ratios exceeds its limit: the norm of T
# to the shortest local scale; the norm above the diagonal to n such scales; and the norm of E(T) to
# the largest that a normal matrix could give, sqrt(n) max abs(E(λ)).
_LARGE_NORM = 2e3
_LARGE_DEPARTURE = 3
_LARGE_GROWTH = 30
# Then it is evaluated again after a diagonal similarity, with factors from 1 to this.
_LARGEST_RESCALING = 1.5
# The error is taken to be this many times the difference.
_SAFETY_FACTOR = 3
# Up to this many rows, a single rounding can decide the error. A full matrix is then also evaluated
# so many times with its entries changed by about so many eps.
_FEW_ROWS = 12
_PERTURBATION_COUNT = 2
_PERTURBATION = 256


def diagonalized(stack: Numbers, alpha: float, beta: float) -> tuple[Complex, Real]:
    """Evaluate a whole stack through eigenvectors. The errors tell where that is good enough."""
    try:
        eigenvalues, vectors = np.linalg.eig(stack)
        condition = np.linalg.cond(vectors)
        usable = condition < _LARGEST_CONDITION
        vectors[~usable] = np.eye(stack.shape[-1])
        inverses = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return np.empty(stack.shape, complex), np.full(len(stack), np.inf)
    function = ScalarFunction(alpha, beta)
    values, value_error = function(eigenvalues)
    out = ((vectors * values[:, None, :]) @ inverses).astype(complex)

    # The Bauer-Fike bound on the error of the eigenvalues. The residual shows a failed balancing.
    residuals = np.abs(stack @ vectors - vectors * eigenvalues[:, None, :]).max(axis=(1, 2))
    shifts = condition * np.maximum(residuals, EPS * np.abs(eigenvalues).max(axis=1))
    shifted_values, _ = function(eigenvalues + _DIFFERENCE_STEP * shifts[:, None])
    changes = np.abs(shifted_values - values) / _DIFFERENCE_STEP
    noise = (changes + max(value_error, VALUE_NOISE) * np.abs(values)).max(axis=1)
    return out, np.where(usable, condition * noise / np.abs(out).max(axis=(1, 2)), np.inf)


def schur_parlett(A: Numbers, alpha: float, beta: float) -> tuple[Complex, float]:
    """Return E(A) and an estimate of its relative error."""
    function = ScalarFunction(alpha, beta)
    scaling = _balancing(A)
    F, error, ill_conditioned = _through_schur_form(function, A, scaling)
    needs_check = ill_conditioned or np.ptp(scaling) > 0
    if not (needs_check and np.isfinite(F).all()):
        return F, error

    # The rounding errors of the Schur form itself may matter. A similar matrix has others.
    scaling = scaling * np.random.default_rng(0).uniform(1, _LARGEST_RESCALING, len(A))

    def distance_to(matrix: Numbers) -> float:
        other = _through_schur_form(function, matrix, scaling).F
        return _relative(frobenius(other - F), F)

    error = max(error, _SAFETY_FACTOR * distance_to(A))
    if ill_conditioned and _is_small_and_full(A):
        # Both may have rounded alike, so the effect of a far larger change is scaled down.
        for noise in np.random.default_rng(0).standard_normal((_PERTURBATION_COUNT, *A.shape)):
            perturbed = A * (1 + _PERTURBATION * EPS * noise)
            error = max(error, distance_to(perturbed) / _PERTURBATION)
    return F, error


def _balancing(A: Numbers) -> Numbers:
    """Return the diagonal similarity that balances A, or ones if it is not worth having."""
    balanced, (scaling, _) = matrix_balance(A, permute=False, separate=True)
    # An upper triangular matrix is its own Schur form.
    if frobenius(balanced) < _BALANCING_GAIN * frobenius(A) and np.tril(A, -1).any():
        return np.asarray(scaling)
    return np.ones(len(A))


def _is_small_and_full(A: Numbers) -> bool:
    """Tell whether a matrix has few rows, and entries on both sides of its diagonal."""
    if len(A) > _FEW_ROWS:
        return False
    return bool(np.tril(A, -1).any() and np.triu(A, 1).any())


class _Evaluation(NamedTuple):
    """E(A), the relative error made after the Schur form, and whether A may be ill-conditioned."""

    F: Complex
    error: float
    ill_conditioned: bool


def _through_schur_form(function: ScalarFunction, A: Numbers, scaling: Numbers) -> _Evaluation:
    """Evaluate E(A) from the Schur form of A after a diagonal similarity."""
    ratios = scaling / scaling[:, None]
    T, Q = _complex_schur(A * ratios)
    values, value_error = function(T.diagonal())
    best = np.full(A.shape, np.inf, complex)
    if not np.isfinite(values).all():
        return _Evaluation(best, np.inf, ill_conditioned=False)
    lengths = _local_scales(function, T.diagonal(), values)

    best_error = np.inf
    attempt_count = 0
    for F, basis, error in _attempts(function, T, Q, values=values, lengths=lengths):
        attempt_count += 1
        # Absolute errors are compared, since a ruined result has a large norm.
        better_than_nothing = best_error == np.inf and np.isfinite(F).all()
        if error < best_error or better_than_nothing:
            best = basis @ F @ basis.conj().T
            best_error = error
        if _relative(best_error, best) <= GOAL:
            break
    ill_conditioned = attempt_count > 1 or _looks_ill_conditioned(
        T, best, values=values, length=lengths.min()
    )
    error = max(_relative(best_error, best), value_error)
    return _Evaluation(best / ratios, error, ill_conditioned)


def _looks_ill_conditioned(T: Complex, F: Complex, *, values: Complex, length: float) -> bool:
    """Tell whether T is large or far from normal, for a function with this local scale."""
    n = len(T)
    if frobenius(T) > _LARGE_NORM * length:
        return True
    if frobenius(np.triu(T, 1)) > _LARGE_DEPARTURE * n * length:
        return True
    return bool(frobenius(F) > _LARGE_GROWTH * math.sqrt(n) * np.abs(values).max())


def _complex_schur(A: Numbers) -> tuple[Complex, Complex]:
    """Return the triangular Schur form and its basis; for real A, through the real form."""
    T, Q = schur(A, check_finite=False)
    if not T.diagonal(-1).any():
        return np.triu(T).astype(complex), Q.astype(complex)
    # rsf2csf squares the entries, so they are brought to unit size, exactly.
    unit = np.ldexp(1.0, np.frexp(np.abs(T).max())[1] - 1)
    triangle, basis = rsf2csf(T / unit, Q, check_finite=False)
    return np.asarray(np.triu(triangle) * unit, complex), np.asarray(basis, complex)


def _local_scales(function: ScalarFunction, eigenvalues: Complex, values: Complex) -> Real:
    """Return the distance from each eigenvalue over which the function changes markedly."""

    def derivative_sizes(order: int) -> Real:
        derivatives = [function.at_point(z, order)[0] for z in eigenvalues]
        return np.array([math.hypot(each.real, each.imag) for each in derivatives])

    first, second = derivative_sizes(1), derivative_sizes(2)
    # Either ratio alone vanishes at a zero.
    lengths = np.fmax(np.abs(values) / first, first / second)
    widest = np.maximum(1.0, np.abs(eigenvalues))
    return np.asarray(np.where(lengths > 0, np.minimum(lengths, widest), 1.0))


def _attempts(
    function: ScalarFunction, T: Complex, Q: Complex, *, values: Complex, lengths: Real
) -> Iterator[tuple[Complex, Complex, float]]:
    """Yield E(T) in some basis, that basis and the absolute error, by ever costlier routes."""
    group_count = 0
    for distance in _CLUSTER_DISTANCES:
        groups = cluster(T.diagonal(), distance * lengths)
        if len(groups) != group_count:
            group_count = len(groups)
            ordered, basis = _reordered(T, Q, groups)
            F, error = block_parlett(function, ordered, groups=groups, values=values)
            yield F, basis, error
        if distance == _DISTANCE_BEFORE_CONTOUR:
            for F, error in by_resolvents(function, T):
                yield F, Q, error


def _reordered(T: Complex, Q: Complex, groups: list[Indices]) -> tuple[Complex, Complex]:
    """Reorder a Schur form so that the groups follow one another on the diagonal."""
    T, Q = np.array(T, order="F"), np.array(Q, order="F")
    # The original index of the eigenvalue that is now in each position.
    current = list(range(len(T)))
    for target, index in enumerate(np.concatenate(groups).tolist()):
        source = current.index(index, target)
        if source != target:
            T, Q, _ = lapack.ztrexc(T, Q, source + 1, target + 1, overwrite_a=1, overwrite_q=1)
            current.insert(target, current.pop(source))
    return T, Q


def _relative(error: float, F: Complex) -> float:
    """Return an absolute error over the norm of F, with inf in place of NaN."""
    ratio = error / max(frobenius(F), SMALLEST_NORM)
    return math.inf if math.isnan(ratio) else ratio
