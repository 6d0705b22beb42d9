"""Where the determinant of a pencil vanishes on the principal sheet.

Poles are found as ``w = log s``, block by block: from eigenvalues where a block has one order, and
by the argument principle where it has several.
"""

import math
from functools import cached_property

import numpy as np

from fracore._arrays import Complex, Indices, without_float_warnings
from fracore._numerics.clusters import isolated
from fracore._numerics.generic import generic_numbers
from fracore._numerics.schur_basis import Basis, triangular_basis
from fracore._numerics.sparsity import diagonal_blocks
from fracore._resolvent.argument_principle import ON_THE_REAL_AXIS, LogFunction, find_zeros
from fracore._resolvent.eigenvalues import eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.reduced_forms import log_radius, normalized_matrix
from fracore._resolvent.simple_poles import SimplePole, refine_poles

# A contour's error from poles nearer to the cut than this angle is below rounding.
_HARMLESS_ANGLE = 0.03
# Within this angle of the real axis, a pole that comes from an eigenvalue is real.
_REAL_EIGENVALUE = 1e-11
# The logarithm of a number that is safely within the range of doubles.
_LARGEST_LOG = 600.0
# I - G is nonsingular while the norm of G is below 1. This leaves a search some clearance.
_NO_ZERO_BELOW_NORM = 0.7
# The angles by which a search is widened in turn, until its edge is clear of zeros.
_MARGINS = (0.0113, 0.0217, 0.0059, 0.0283)
# Newton's method has run off to another pole if it moves one by this share.
_LARGEST_REFINEMENT = 1e-2


class Poles:
    """The poles of a pencil that matter to its responses: not 0, and not next to the cut.

    A caller may know that every pole but 0 has ``abs(arg s) >= least_angle``. It may also know
    `candidates`, among which are all the poles that matter. Either can save the search.
    """

    def __init__(
        self, pencil: Pencil, *, least_angle: float = 0.0, candidates: Complex | None = None
    ) -> None:
        self.pencil = pencil
        self.least_angle = least_angle
        self._candidates = candidates
        self._refined: dict[int, SimplePole] = {}

    def __getstate__(self) -> dict[str, object]:
        """Leave the refined poles out of copies, which may run on other kernels."""
        return {**vars(self), "_refined": {}}

    @cached_property
    def locations(self) -> Complex:
        """Every such pole, with its conjugate, as well as eigenvalues give them."""
        if self.least_angle >= np.pi - _HARMLESS_ANGLE:
            return np.zeros(0, complex)
        if self._candidates is not None:
            return self._candidates[np.abs(np.angle(self._candidates)) < np.pi - _HARMLESS_ANGLE]
        w = log_poles(self.pencil, np.pi - _HARMLESS_ANGLE)
        w = w[(np.abs(w.imag) < np.pi - _HARMLESS_ANGLE) & (w.real > -_LARGEST_LOG)]
        return _from_logarithms(np.minimum(w.real, _LARGEST_LOG) + 1j * w.imag)

    @cached_property
    def abscissa(self) -> float:
        """The largest real part of any pole, if every order is 1. Else 0, the branch point."""
        if (self.pencil.order != 1).any():
            return 0.0
        return float(eigenvalues(self.pencil).real.max(initial=-np.inf))

    @cached_property
    def in_schur_bases(self) -> list[tuple[Basis, "Poles"]]:
        """The pencil in a Schur basis, in two sets of units that round differently; or []."""
        E, A, order = self.pencil.E, self.pencil.A, self.pencil.order
        basis = triangular_basis(A, order) if self.pencil.standard else None
        if basis is None:
            return []
        bases = basis, basis.scaled(2 + generic_numbers(len(A)))
        forms = [(each, Poles(Pencil(E, each.similar(A), order))) for each in bases]
        return forms if all(np.isfinite(poles.pencil.A).all() for _, poles in forms) else []

    def simple(self, indices: Indices) -> list[SimplePole]:
        """Return some of `locations`, which must be simple poles, to full precision."""
        new = [index for index in indices.tolist() if index not in self._refined]
        if new:
            found = refine_poles(self.pencil.function, self.locations[new])
            self._refined.update(zip(new, found, strict=True))
        return [self._refined[index] for index in indices.tolist()]


@without_float_warnings
def principal_poles(pencil: Pencil) -> Complex:
    """Return the poles with -pi < arg s <= pi, in order of size."""
    if pencil.n == 0:
        return np.zeros(0, complex)
    w = log_poles(pencil, np.pi + _REAL_EIGENVALUE)
    principal = (_REAL_EIGENVALUE - np.pi < w.imag) & (w.imag <= np.pi + _REAL_EIGENVALUE)
    upper = _from_logarithms(w[principal])
    upper = upper[upper.imag >= 0]

    sizes = np.abs(upper)
    in_range = (sizes > 0) & (sizes < np.inf)
    simple = [k for k in isolated(_with_conjugates(upper)) if k < len(upper) and in_range[k]]
    if simple:
        refined = np.array([pole.location for pole in refine_poles(pencil.function, upper[simple])])
        stayed = np.abs(refined - upper[simple]) < _LARGEST_REFINEMENT * sizes[simple]
        upper[simple] = np.where(stayed, refined, upper[simple])

    at_origin = np.zeros(sum(map(_multiplicity_at_origin, _irreducible_blocks(pencil))))
    s = np.concatenate([at_origin, _with_conjugates(upper)])
    return np.asarray(s[np.lexsort((-s.imag, np.abs(s)))])


def log_poles(pencil: Pencil, angle: float) -> Complex:
    """Return log s for the poles other than 0, with abs(arg s) up to at least `angle`."""
    if pencil.n == 0:
        return np.zeros(0, complex)
    found = [
        _from_eigenvalues(block, angle) if _has_one_order(block) else _by_search(block, angle)
        for block in _irreducible_blocks(pencil)
    ]
    return np.concatenate(found)


def log_poles_that_underflow(pencil: Pencil, angle: float) -> Complex:
    """Return log s for the poles of several orders that are too small for `log_poles`."""
    function = normalized_matrix(pencil.at_zero, at_zero=True).log_determinant
    low = -log_radius(pencil.at_zero, _NO_ZERO_BELOW_NORM)
    return _zeros_in_sector(function, low=low, high=-_largest_log_s(pencil), angle=angle)


def one_order_parts(pencil: Pencil) -> list[tuple[float, Complex]]:
    """Return an order and eigenvalues for each block; with several orders, only a rough guide."""
    return [
        (_mean_order(block), eigenvalues(_with_order(block, 1.0)))
        for block in _irreducible_blocks(pencil)
    ]


def _irreducible_blocks(pencil: Pencil) -> list[Pencil]:
    """Split a pencil with several orders into the diagonal blocks of its triangular form."""
    if _has_one_order(pencil):
        return [pencil]
    blocks = diagonal_blocks((pencil.E != 0) | (pencil.A != 0)) or []
    if len(blocks) <= 1:
        return [pencil]
    parts = []
    for rows, columns in blocks:
        block = np.ix_(rows, columns)
        parts.append(Pencil(pencil.E[block], pencil.A[block], pencil.order[columns]))
    return parts


def _has_one_order(pencil: Pencil) -> bool:
    return len(pencil.dynamic_orders) <= 1


def _mean_order(pencil: Pencil) -> float:
    """Return the mean order of the states that are differentiated, exact if they share one."""
    orders = pencil.dynamic_orders
    return float(orders.mean()) if orders.size else 1.0


def _with_order(pencil: Pencil, order: float) -> Pencil:
    if (pencil.order == order).all():
        return pencil
    return Pencil(pencil.E, pencil.A, np.full(pencil.n, order))


def _largest_log_s(pencil: Pencil) -> float:
    """Return the abs(log s) up to which no power in M(s) overflows or underflows."""
    return float(_LARGEST_LOG / max(1.0, pencil.order.max()))


def _from_eigenvalues(pencil: Pencil, angle: float) -> Complex:
    """Return log s for each root of ``s^order = eigenvalue`` with abs(arg s) <= angle."""
    order = _mean_order(pencil)
    values = eigenvalues(_with_order(pencil, order))
    most_turns = math.ceil(order / 2)
    turns = np.arange(-most_turns, most_turns + 1)
    w = (np.log(values[values != 0])[:, None] + 2j * np.pi * turns) / order
    return np.asarray(w[np.abs(w.imag) <= angle])


def _by_search(pencil: Pencil, angle: float) -> Complex:
    """Return log s for each zero of the determinant with abs(arg s) up to at least `angle`."""
    limit = _largest_log_s(pencil)
    low = max(-log_radius(pencil.at_zero, _NO_ZERO_BELOW_NORM), -limit)
    high = log_radius(pencil.at_infinity, _NO_ZERO_BELOW_NORM)
    w = _zeros_in_sector(pencil.log_determinant, low=low, high=min(high, limit), angle=angle)
    if high <= limit:
        return w
    # Powers of s overflow out there, but one unstable pole would be the whole response.
    function = normalized_matrix(pencil.at_infinity, at_zero=False).log_determinant
    return np.append(w, _zeros_in_sector(function, low=max(low, limit), high=high, angle=angle))


def _zeros_in_sector(function: LogFunction, *, low: float, high: float, angle: float) -> Complex:
    """Return the zeros of a real function between two values of log abs(s), and their mirrors."""
    if low >= high:
        return np.zeros(0, complex)
    # The lower edge lies below the real axis, so that real zeros are inside.
    rectangles = [(complex(low, -9 * each), complex(high, angle + each)) for each in _MARGINS]
    refusal = "the determinant of this system is too ill-conditioned to count its poles"
    w = find_zeros(function, rectangles, refusal)
    real = w[np.abs(w.imag) <= ON_THE_REAL_AXIS].real
    upper = w[w.imag > ON_THE_REAL_AXIS]
    return np.concatenate([real, upper, upper.conj()])


def _from_logarithms(w: Complex) -> Complex:
    """Return s from log s, exactly real on the real axis."""
    s: Complex = np.exp(w)
    s.imag[np.abs(np.sin(w.imag)) < _REAL_EIGENVALUE] = 0
    return s


def _with_conjugates(upper: Complex) -> Complex:
    return np.concatenate([upper, upper[upper.imag > 0].conj()])


def _multiplicity_at_origin(pencil: Pencil) -> int:
    """Count s = 0 by its multiplicity if the orders are whole, and else once a zero eigenvalue."""
    degree = pencil.at_zero.degree
    if (pencil.order % 1 == 0).all():
        return round(degree)
    if degree == 0 or _has_one_order(pencil):
        return round(degree / _mean_order(pencil))
    return max(1, round(_with_order(pencil, 1.0).at_zero.degree))
