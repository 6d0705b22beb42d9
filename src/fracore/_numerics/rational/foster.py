"""Short sums of positive first-order terms, the Foster form of an impedance or an admittance.

The method is sliding Frank-Wolfe. The term that best explains the residual is added, and then all
corners move by Levenberg-Marquardt steps. The weights are eliminated by nonnegative least squares
(variable projection, with Kaufman's Jacobian). Lawson's reweighting levels the error at the end.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._numerics.rational.band import PEAK_MARGIN, Target
from fracore._numerics.rational.fitting import lawson_step, real_rows

# New corners are tried this densely in the band and so many decades around it. Farther below, where
# a leak may set the value at s = 0, they are tried once a decade.
_CORNERS_PER_DECADE, _NEAR_DECADES = 4, 2
# The equation for the value at s = 0 has this weight, relative to that of one frequency.
_DC_WEIGHT = 1e3
# A corner is kept so near the band that it could change the sum by this share of the tolerance,
# and a pole at s = 0 so strong. To go further would only make the values of elements extreme.
_VISIBLE = 0.05
# A term whose column keeps less than this share of its norm outside the present span is not new.
_DEPENDENT = 1e-13

# Levenberg-Marquardt: the damping's first value, its factor and the attempts at one step.
_FIRST_DAMPING, _DAMPING_FACTOR, _MOST_ATTEMPTS = 1e-3, 8.0, 8
# No step changes the logarithm of a corner by more than this.
_LONGEST_MOVE = 2.0
# The descent ends after so many steps, or at one that leaves this share of the residual.
_MOST_STEPS, _STALLED = 30, 0.995
# The limit on the iterations of nonnegative least squares, for each unknown.
_NNLS_ITERATIONS = 30

# Lawson's iteration is worth its rounds once the error is within so many tolerances.
_PROMISING, _LAWSON_ROUNDS = 4, 20
# The search ends when so many new terms in a row have each left `_PROGRESS` of the residual.
_MOST_SETBACKS, _PROGRESS = 4, 0.97


class Shape(Enum):
    """The functions of ``x = s / corner`` that a sum is made of."""

    CONSTANT = "1"
    INTEGRATOR = "1 / x"
    DIFFERENTIATOR = "x"
    LOW_PASS = "1 / (1 + x)"
    HIGH_PASS = "x / (1 + x)"


_CELLS = (Shape.LOW_PASS, Shape.HIGH_PASS)
_NONZERO_AT_DC = (Shape.CONSTANT, Shape.LOW_PASS)


class Term(NamedTuple):
    """A shape and its corner in rad/s. Only for a low-pass or a high-pass is that an unknown."""

    shape: Shape
    corner: float = 1.0

    def __call__(self, omega: Real) -> Complex:
        x: Complex = (1j * omega / self.corner).astype(complex)
        match self.shape:
            case Shape.CONSTANT:
                return np.ones_like(x)
            case Shape.INTEGRATOR:
                return 1 / x
            case Shape.DIFFERENTIATOR:
                return x
            case Shape.LOW_PASS:
                return 1 / (1 + x)
            case Shape.HIGH_PASS:
                return x / (1 + x)

    def slope(self, omega: Real) -> Complex:
        """Return the derivative of a low-pass or a high-pass by the logarithm of its corner."""
        x: Complex = (1j * omega / self.corner).astype(complex)
        sign = 1 if self.shape is Shape.LOW_PASS else -1
        return sign * x / (1 + x) ** 2


@dataclass(frozen=True)
class FosterSum:
    """``Σ weights[k] terms[k]``, with positive weights, and its largest relative error."""

    terms: list[Term]
    weights: Real
    error: float


class _Fit(NamedTuple):
    """Terms with their best weights, and the columns and the residual of that problem."""

    terms: list[Term]
    weights: Real
    columns: Real
    residual: Real

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))

    @property
    def cells(self) -> list[int]:
        """The positions of the terms whose corners move."""
        return [k for k, term in enumerate(self.terms) if term.shape in _CELLS]


def _state_count(terms: list[Term]) -> int:
    return sum(term.shape is not Shape.CONSTANT for term in terms)


class _Search:
    """The least-squares problem on a target's grid, and the steps that improve a fit to it."""

    def __init__(
        self, target: Target, shapes: Collection[Shape], *, at_dc: float, tolerance: float
    ) -> None:
        self.target, self.at_dc, self.tolerance = target, at_dc, tolerance
        self.has_dc_equation = 0 < at_dc < math.inf
        visible = _VISIBLE * tolerance
        visible_residue = visible * float((target.omega * target.sizes[:, 0]).min())
        self.least_residue = visible_residue if at_dc == math.inf else 0.0
        self.lowest_corner, self.highest_corner = target.low * visible, target.high / visible
        if self.has_dc_equation:
            self.lowest_corner = min(self.lowest_corner, visible_residue / at_dc)
        # These are offered to every fit, since they cost no state, or one that must be there.
        self.standing = [Term(Shape.CONSTANT)] if at_dc else []
        if at_dc == math.inf:
            self.standing.append(Term(Shape.INTEGRATOR))
        self.trials = self._trial_terms(shapes)
        self.weigh_alike()

    def _trial_terms(self, shapes: Collection[Shape]) -> list[Term]:
        low, high = math.log10(self.target.low), math.log10(self.target.high)
        far = np.arange(math.log10(self.lowest_corner), low - _NEAR_DECADES)
        near = np.arange(low - _NEAR_DECADES, high + _NEAR_DECADES, 1 / _CORNERS_PER_DECADE)
        corners = 10 ** np.append(far, near)
        terms = [Term(Shape.DIFFERENTIATOR)]
        terms += [Term(shape, corner) for shape in _CELLS for corner in corners]
        allowed = set(shapes) if self.at_dc else set(shapes).difference(_NONZERO_AT_DC)
        return [term for term in terms if term.shape in allowed]

    def weigh_alike(self) -> None:
        """Read the target's grid again, and give all its frequencies one weight."""
        self.omega = self.target.omega
        self.sizes = self.target.sizes[:, 0]
        self.values = self.target.values[:, 0] - self.least_residue / (1j * self.omega)
        self.lawson_weights = np.ones(len(self.omega))

    def _equations(self, values: Complex, at_dc: float) -> Real:
        """Return one column of the weighted problem. Its last row is that of s = 0."""
        last = _DC_WEIGHT * at_dc / self.at_dc if self.has_dc_equation else 0.0
        return np.append(real_rows(values * self.lawson_weights / self.sizes), last)

    def _columns(self, terms: list[Term]) -> Real:
        columns = [self._equations(t(self.omega), t.shape in _NONZERO_AT_DC) for t in terms]
        return np.reshape(columns, (len(terms), 2 * len(self.omega) + 1)).T

    def fit(self, terms: list[Term]) -> _Fit:
        """Return the best nonnegative weights, without the terms that get none."""
        terms = list(dict.fromkeys([*self.standing, *terms]))
        columns = self._columns(terms)
        rhs = self._equations(self.values, self.at_dc)
        weights = _nonnegative_solution(columns, rhs)
        used = np.flatnonzero(weights)
        residual = rhs - columns @ weights
        return _Fit([terms[k] for k in used], weights[used], columns[:, used], residual)

    def with_best_term(self, fit: _Fit) -> _Fit:
        """Add the term that lowers the residual most, if the weights of the others may change."""
        trials = self._columns(self.trials)
        new_parts = _outside_span(fit.columns, trials)
        norms = np.linalg.norm(new_parts, axis=0)
        is_new = norms > _DEPENDENT * np.linalg.norm(trials, axis=0)
        gains = np.where(is_new, fit.residual @ new_parts / norms, 0.0)
        # A gain may rest on a negative weight elsewhere. So each local maximum is tried, and the
        # term that does best before any weight reaches zero.
        padded = np.pad(gains, 1)
        peaks = np.flatnonzero((gains > 0) & (gains >= padded[:-2]) & (gains >= padded[2:]))
        displaced = np.linalg.lstsq(fit.columns * fit.weights, trials, rcond=_DEPENDENT)[0]
        largest_weights = 1 / displaced.max(axis=0, initial=0.0)
        steps = np.clip(gains, 0.0, np.nan_to_num(largest_weights * norms))
        safest = np.argsort(steps * (2 * gains - steps))[-1:]
        fits = [self.fit([*fit.terms, self.trials[k]]) for k in np.union1d(peaks, safest)]
        return min([fit, *fits], key=lambda each: each.cost)

    def slide(self, fit: _Fit) -> _Fit:
        """Move the corners until the residual stops falling."""
        damping = _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            before = fit.cost
            if fit.cells:
                fit, damping = self._step(fit, damping)
            if fit.cost >= _STALLED * before:
                break
        return fit

    def _step(self, fit: _Fit, damping: float) -> tuple[_Fit, float]:
        """Take one Levenberg-Marquardt step, if one helps, and return the next damping too."""
        slopes = [fit.weights[k] * fit.terms[k].slope(self.omega) for k in fit.cells]
        columns = np.column_stack([self._equations(slope, 0.0) for slope in slopes])
        U, sigma, Vt = np.linalg.svd(_outside_span(fit.columns, columns), full_matrices=False)
        gradient = sigma * (fit.residual @ U)
        for _ in range(_MOST_ATTEMPTS):
            moves = np.nan_to_num(gradient / (sigma**2 + damping * fit.cost**2)) @ Vt
            trial = self.fit(self._moved(fit, moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE)))
            if trial.cost < fit.cost:
                return trial, damping / _DAMPING_FACTOR
            damping *= _DAMPING_FACTOR
        return fit, damping

    def _moved(self, fit: _Fit, moves: Real) -> list[Term]:
        terms = list(fit.terms)
        for k, move in zip(fit.cells, moves, strict=True):
            corner = terms[k].corner * math.exp(move)
            corner = min(max(corner, self.lowest_corner), self.highest_corner)
            terms[k] = Term(terms[k].shape, corner)
        return terms

    def levelled(self, fit: _Fit) -> FosterSum | None:
        """Return a sum within the tolerance, if Lawson's iteration leads from a fit to one."""
        result = None
        for _ in range(_LAWSON_ROUNDS):
            found = _evaluate(fit.terms, fit.weights, self.omega)
            errors = np.abs(found - self.values) / self.sizes
            if errors.max() > _PROMISING * self.tolerance:
                break
            if PEAK_MARGIN * errors.max() <= self.tolerance:
                candidate = self._measured(fit)
                if candidate.error <= self.tolerance:
                    result = candidate
                    break
            self.lawson_weights = lawson_step(self.lawson_weights, errors)
            fit = self.slide(self.fit(fit.terms))
        self.weigh_alike()
        return result

    def _measured(self, fit: _Fit) -> FosterSum:
        """Make a fit exact at s = 0, and measure its error between the points of the grid too."""
        by_term = dict(zip(fit.terms, fit.weights, strict=True))
        if self.least_residue:
            pole = Term(Shape.INTEGRATOR)
            by_term[pole] = by_term.get(pole, 0.0) + self.least_residue
        terms, weights = list(by_term), np.array(list(by_term.values()))
        if self.has_dc_equation:
            is_counted = np.array([term.shape in _NONZERO_AT_DC for term in terms], bool)
            if not is_counted.any():
                return FosterSum(terms, weights, math.inf)
            weights[is_counted] *= self.at_dc / weights[is_counted].sum()

        def sample(omega: Real) -> tuple[Complex, Real]:
            return _evaluate(terms, weights, omega)[:, None], np.zeros((len(omega), 1))

        peak = self.target.measure(sample, np.zeros(0), self.tolerance)
        return FosterSum(terms, weights, peak.error)

    def pruned(self, result: FosterSum) -> FosterSum:
        """Take out terms that later ones have made needless."""
        while True:
            terms = result.terms
            optional = [term for term in terms if term not in self.standing]
            fits = [self.fit([term for term in terms if term != left]) for left in optional]
            if not fits:
                return result
            shorter = self.levelled(self.slide(min(fits, key=lambda each: each.cost)))
            if shorter is None or _state_count(shorter.terms) >= _state_count(terms):
                return result
            result = shorter


def _evaluate(terms: list[Term], weights: Real, omega: Real) -> Complex:
    values = np.array([term(omega) for term in terms], complex)
    return np.asarray(weights @ values.reshape(len(terms), len(omega)))


def _nonnegative_solution(columns: Real, rhs: Real) -> Real:
    """Return the nonnegative weights of least residual, or zeros if they cannot be found."""
    count = columns.shape[1]
    if not count:
        return np.zeros(0)
    norms = np.linalg.norm(columns, axis=0)
    # The triangular factor holds the same problem in far fewer rows.
    triangle = np.asarray(np.linalg.qr(np.column_stack([columns / norms, rhs]), "r"))
    try:
        weights, _ = nnls(triangle[:, :-1], triangle[:, -1], maxiter=_NNLS_ITERATIONS * count)
    except RuntimeError:
        # The active set may cycle among nearly dependent columns. The search then rejects them.
        return np.zeros(count)
    return np.asarray(weights / norms)


def _outside_span(basis: Real, columns: Real) -> Real:
    """Return the parts of some columns that are orthogonal to those of `basis`."""
    Q = np.linalg.qr(basis)[0]
    return np.asarray(columns - Q @ (Q.T @ columns))


@without_float_warnings
def foster_sum(
    target: Target, shapes: Collection[Shape], *, at_dc: float, tolerance: float, most: int
) -> FosterSum | None:
    """Return a short sum within `tolerance` of a target's one function, or None if none is found.

    Its value at s = 0 is `at_dc`, which may be 0 or infinite. Besides a constant and a pole at 0,
    it has only the given `shapes`. At most `most` terms are not constant.
    """
    if not np.isfinite(target.sizes).all():
        # No such sum has a pole or a zero on the imaginary axis.
        return None
    search = _Search(target, shapes, at_dc=at_dc, tolerance=tolerance)
    fit = search.fit([])
    setbacks = 0
    while _state_count(fit.terms) <= most and setbacks < _MOST_SETBACKS:
        if result := search.levelled(fit):
            return search.pruned(result)
        fit = search.fit(fit.terms)
        longer = search.slide(search.with_best_term(fit))
        setbacks = 0 if longer.cost < _PROGRESS * fit.cost else setbacks + 1
        fit = longer
    return None
