"""Where ``det M(s)`` vanishes on the principal sheet."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from fracore._arrays import EPS, Complex, Indices, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.clusters import cluster
from fracore._numerics.generic import generic_numbers
from fracore._numerics.schur_basis import Basis, triangular_basis
from fracore._numerics.sparsity import diagonal_blocks
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore._resolvent.argument_principle import LogFunction, TooClose, find_zeros
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.pencil import Pencil, log_radius

# A contour's error from poles nearer to the cut than this angle is below rounding.
_HARMLESS_ANGLE = 0.03
_ON_THE_AXIS = 1e-11
LARGEST_LOG = 600.0


@without_float_warnings
def eigenvalues(pencil: Pencil) -> Complex:
    """Return the finite eigenvalues of a pencil with one order, smallest first."""
    if pencil.n == 0:
        return np.zeros(0, complex)
    E, A, order = pencil.E, pencil.A, float(pencil.order.max())
    if pencil.standard:
        values = np.linalg.eigvals(A).astype(complex)
    elif pencil.singular:
        values = _by_qz(E, A, order)
    else:
        values = np.linalg.eigvals(pencil.at_infinity.left[0.0] @ A).astype(complex)
    sizes, zeros = np.abs(values), 0
    values = values[np.argsort(sizes, kind="stable")]
    values = _finite(pencil, values, round(pencil.at_infinity.degree / order))
    # Rounding scatters a multiple zero by up to a root of eps, but leaves the product tiny.
    if not pencil.standard or np.prod(sizes / (np.abs(A).max() or 1.0)) < 1e3 * len(A) * EPS:
        zeros = round(pencil.at_zero.degree / order)
    values[:zeros] = 0
    _mend_small(pencil, values, zeros)
    return values


def matrix_eigenvalues(A: Real, E: Real | None = None) -> Complex:
    """Return the finite roots of ``det(λ E - A)``, smallest first. E defaults to the identity."""
    return eigenvalues(Pencil(np.eye(len(A)) if E is None else E, A, np.ones(len(A))))


def _by_qz(E: Real, A: Real, order: float) -> Complex:
    """Return all n eigenvalues, the infinite ones too."""
    rows, columns = balance_pencil(E, A, order)
    rows = rows[:, None]
    alpha, beta = scipy.linalg.eigvals(
        rows * A * columns, rows * E * columns, homogeneous_eigvals=True
    )
    return np.asarray(np.divide(alpha, beta, out=np.full(len(A), np.inf, complex), where=beta != 0))


def drifts(pencil: Pencil, values: Complex, tol: float) -> Real:
    """Return by what share some eigenvalues move when the entries change by a share of `tol`."""
    stack, order = StochasticArithmetic(tol).sample, float(pencil.order.max())
    twins = zip(stack(pencil.E)[1:], stack(pencil.A)[1:], strict=True)
    moved = np.array([_by_qz(E, A, order) for E, A in twins])
    distances = np.fmin.reduce(np.abs(moved[:, :, None] - values), axis=1)
    return np.asarray(distances.max(axis=0) / np.abs(values))


def _finite(pencil: Pencil, values: Complex, count: int) -> Complex:
    """Pick the finite eigenvalues from all of them, which ascend in size.

    Rounding brings a chain of k infinite ones down to about ``eps^(-1/k)``, which may be below
    true ones. But they do not stay there when the entries are rounded otherwise.
    """
    if not (0 < count < len(values) and abs(values[count]) < 1e6 * abs(values[count - 1])):
        return values[:count]
    unsteady = ~(drifts(pencil, values, DEFAULT_TOL) < 1e-2)
    return values[np.sort(np.argsort(unsteady, kind="stable")[:count])]


def _mend_small(pencil: Pencil, values: Complex, zeros: int) -> None:
    """Find the eigenvalues that are far below the largest again, by shift and inversion.

    A solver errs by eps times the largest, so each pass resolves four more decades.
    """
    scale, n = float(np.abs(values).max(initial=0.0)), pencil.n
    while zeros < len(values) and 1e-280 < scale < np.inf:
        scale *= 1e-4
        if np.abs(values[zeros:]).min() >= scale:
            return
        shift = np.array([0.7371 * scale], complex)
        function = CharacteristicMatrix({0.0: -pencil.A, 1.0: pencil.E})
        inverse, changes = function.solve(shift, pencil.E.T.reshape(1, n, n).astype(complex))
        if not (changes[0, 1] < 1e-6 and np.isfinite(inverse).all()):
            continue
        reciprocals = np.linalg.eigvals(inverse[0].real)
        found = shift.real - 1 / reciprocals[np.abs(reciprocals) * scale > 0.1]
        found = found[np.argsort(np.abs(found), kind="stable")][zeros : len(values)]
        values[zeros : zeros + len(found)] = found


def _irreducible_parts(pencil: Pencil) -> list[Pencil]:
    """Split a pencil with several orders into the diagonal blocks of its triangular form."""
    if _has_one_order(pencil):
        return [pencil]
    blocks = diagonal_blocks((pencil.E != 0) | (pencil.A != 0)) or []
    if len(blocks) <= 1:
        return [pencil]
    return [
        Pencil(pencil.E[np.ix_(*block)], pencil.A[np.ix_(*block)], pencil.order[block[1]])
        for block in blocks
    ]


def _has_one_order(pencil: Pencil) -> bool:
    return len(set(pencil.order[pencil.E.any(axis=0)].tolist())) <= 1


def _with_order(pencil: Pencil, order: float) -> Pencil:
    if (pencil.order == order).all():
        return pencil
    return Pencil(pencil.E, pencil.A, np.full(pencil.n, order))


def _main_order(pencil: Pencil) -> float:
    """Return the mean order of the states that are differentiated, exact if they share one."""
    orders = np.unique(pencil.order[pencil.E.any(axis=0)])
    return float(orders.mean()) if orders.size else 1.0


def one_order_parts(pencil: Pencil) -> list[tuple[float, Complex]]:
    """Return an order and eigenvalues for each block; with several orders, only a rough guide."""
    return [
        (_main_order(part), eigenvalues(_with_order(part, 1.0)))
        for part in _irreducible_parts(pencil)
    ]


def _from_eigenvalues(pencil: Pencil, angle: float) -> Complex:
    """Return log s for each root of ``s^order = eigenvalue`` with abs(arg s) <= angle."""
    order = _main_order(pencil)
    values = eigenvalues(_with_order(pencil, order))
    turns = math.ceil(order / 2)
    w = (np.log(values[values != 0])[:, None] + 2j * np.pi * np.arange(-turns, turns + 1)) / order
    return np.asarray(w[np.abs(w.imag) <= angle])


def _from_determinant(pencil: Pencil, angle: float) -> Complex:
    """Return log s for each zero of the determinant with abs(arg s) up to at least `angle`."""
    limit = LARGEST_LOG / max(1.0, pencil.order.max())
    low = max(-log_radius(pencil.at_zero, 0.7), -limit)
    high = log_radius(pencil.at_infinity, 0.7)
    w = zeros_between(pencil.log_determinant, low, min(high, limit), angle)
    if high <= limit:
        return w
    # Powers of s overflow out there, but one unstable pole would be the whole response.
    terms = {0.0: np.eye(pencil.n)} | {-gap: -G for gap, G in pencil.at_infinity.gaps.items()}
    return np.append(
        w, zeros_between(CharacteristicMatrix(terms).log_determinant, max(low, limit), high, angle)
    )


def zeros_between(function: LogFunction, low: float, high: float, angle: float) -> Complex:
    """Return the zeros of a real function between two values of log abs(s), and their mirrors."""
    if low >= high:
        return np.zeros(0, complex)
    # The lower edge lies below the real axis, so that real poles are inside.
    for margin in (0.0113, 0.0217, 0.0059, 0.0283):
        try:
            w = find_zeros(function, complex(low, -9 * margin), complex(high, angle + margin))
        except TooClose:
            continue
        real, upper = w[np.abs(w.imag) <= 1e-7], w[w.imag > 1e-7]
        return np.concatenate([real.real, upper, upper.conj()])
    raise AccuracyError("the determinant of this system is too ill-conditioned to count its poles")


def log_poles(pencil: Pencil, angle: float) -> Complex:
    if pencil.n == 0:
        return np.zeros(0, complex)
    return np.concatenate(
        [
            (_from_eigenvalues if _has_one_order(part) else _from_determinant)(part, angle)
            for part in _irreducible_parts(pencil)
        ]
    )


def _exponentials(w: Complex) -> Complex:
    """Return s from log s, exactly real on the real axis."""
    s: Complex = np.exp(w)
    s.imag[np.abs(np.sin(w.imag)) < _ON_THE_AXIS] = 0
    return s


def isolated(locations: Complex) -> list[int]:
    """Return the indices of the poles that are far enough from all others to count as simple."""
    return [
        int(group[0]) for group in cluster(locations, 0.02 * np.abs(locations)) if len(group) == 1
    ]


@dataclass(frozen=True)
class SimplePole:
    """Near `location`, ``M(s)^-1`` is ``outer(right, left) / (s - place)`` plus a smooth part.

    If not `settled`, Newton's method found no pole: rounding had scattered a multiple eigenvalue.
    """

    location: complex
    right: Complex
    left: Complex
    settled: bool


class Poles:
    """The poles of a pencil that matter to its responses: not 0, and not next to the cut."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self._polished: dict[int, SimplePole] = {}

    def __getstate__(self) -> dict[str, object]:
        """Leave the polished poles out of copies, which may run on other kernels."""
        return {**vars(self), "_polished": {}}

    @cached_property
    def locations(self) -> Complex:
        """Every such pole, with its conjugate, as well as eigenvalues give them."""
        w = log_poles(self.pencil, np.pi - _HARMLESS_ANGLE)
        w = w[(np.abs(w.imag) < np.pi - _HARMLESS_ANGLE) & (w.real > -LARGEST_LOG)]
        return _exponentials(np.minimum(w.real, LARGEST_LOG) + 1j * w.imag)

    @cached_property
    def abscissa(self) -> float:
        """The largest real part of any pole, if every order is 1. Else 0, the branch point."""
        if (self.pencil.order != 1).any():
            return 0.0
        return float(eigenvalues(self.pencil).real.max(initial=-np.inf))

    @cached_property
    def triangular(self) -> list[tuple[Basis, "Poles"]]:
        """The system in a triangular basis, in two sets of units that round differently; or []."""
        E, A, order = self.pencil.E, self.pencil.A, self.pencil.order
        basis = triangular_basis(A, order) if self.pencil.standard else None
        bases = [basis, basis.scaled(2 + generic_numbers(len(A)))] if basis else []
        forms = [(each, Poles(Pencil(E, each.similar(A), order))) for each in bases]
        return forms if all(np.isfinite(poles.pencil.A).all() for _, poles in forms) else []

    def simple(self, indices: Indices) -> list[SimplePole]:
        """Return some of `locations`, which must be simple poles, to full precision."""
        new = [index for index in indices.tolist() if index not in self._polished]
        if new:
            found = _polish(self.pencil.function, self.locations[new])
            self._polished.update(zip(new, found, strict=True))
        return [self._polished[index] for index in indices.tolist()]


def _polish(function: CharacteristicMatrix, s: Complex) -> list[SimplePole]:
    """Run Newton's method on poles and their null vectors, with exact residuals.

    An eigenvalue solver errs by eps times the largest eigenvalue, which in a stiff system is much
    of the smallest.
    """
    sides, real = (function, function.transposed()), s.imag == 0

    def inverse_step(side: CharacteristicMatrix, vectors: Complex) -> Complex:
        return side.solve(s * (1 + 1e-12), vectors[:, None], refine=False)[0][:, 0]

    def normalised(vectors: Complex) -> Complex:
        return np.asarray(vectors / np.abs(vectors).max(axis=1, keepdims=True))

    start = np.tile(generic_numbers(function.n).astype(complex), (len(s), 1))
    vectors = [normalised(inverse_step(side, start)) for side in sides]
    for iteration in range(10):
        products = [side.multiply(s, x) for side, x in zip(sides, vectors, strict=True)]
        step = (vectors[1] * products[0][0]).sum(axis=1) / (vectors[1] * products[0][1]).sum(axis=1)
        changes = [
            inverse_step(side, value - step[:, None] * slope)
            for side, (value, slope) in zip(sides, products, strict=True)
        ]
        for x, change in zip(vectors, changes, strict=True):
            # A change along the vector itself is arbitrary, and would hide convergence.
            largest = np.arange(len(s)), np.abs(x).argmax(axis=1)
            change -= x * (change[largest] / x[largest])[:, None]
            x -= change
        s = np.where(real, (s - step).real, s - step)
        if iteration and (np.abs(step) < 1e-13 * np.abs(s)).all() and np.abs(changes).max() < 1e-12:
            break
    for x, change in zip(vectors, changes, strict=True):
        # An entry that still shrinks at every step is zero, and an unstable pole would show it.
        x[np.abs(x) < 1e-3 * np.abs(change)] = 0
    right, left = vectors
    left = left / (left * function.multiply(s, right)[1]).sum(axis=1, keepdims=True)
    settled = (np.abs(step) < 1e-4 * np.abs(s)).tolist()
    return [SimplePole(*parts) for parts in zip(s.tolist(), right, left, settled, strict=True)]


def _poles_at_zero(pencil: Pencil) -> int:
    """Count s = 0 by its multiplicity if the orders are whole, and else once a zero eigenvalue."""
    degree = pencil.at_zero.degree
    if (pencil.order % 1 == 0).all():
        return round(degree)
    if degree == 0 or _has_one_order(pencil):
        return round(degree / _main_order(pencil))
    return max(1, round(_with_order(pencil, 1.0).at_zero.degree))


@without_float_warnings
def principal_poles(pencil: Pencil) -> Complex:
    """Return the poles with -pi < arg s <= pi, in order of size."""
    if pencil.n == 0:
        return np.zeros(0, complex)
    w = log_poles(pencil, np.pi + _ON_THE_AXIS)
    s = _exponentials(w[(_ON_THE_AXIS - np.pi < w.imag) & (w.imag <= np.pi + _ON_THE_AXIS)])
    s = s[s.imag >= 0]
    sizes: Real = np.abs(s)
    mirrored = np.concatenate([s, s[s.imag > 0].conj()])
    alone = [index for index in isolated(mirrored) if index < len(s) and 0 < sizes[index] < np.inf]
    if alone:
        polished = np.array([pole.location for pole in _polish(pencil.function, s[alone])])
        s[alone] = np.where(np.abs(polished - s[alone]) < 1e-2 * sizes[alone], polished, s[alone])
    zeros = np.zeros(sum(map(_poles_at_zero, _irreducible_parts(pencil))))
    s = np.concatenate([zeros, s, s[s.imag > 0].conj()])
    return np.asarray(s[np.lexsort((-s.imag, np.abs(s)))])
