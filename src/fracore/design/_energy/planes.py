"""Separating planes, by which the least time is approached from below.

While the target is out of reach, a plane parts it from every reachable state. No time is feasible
for as long as that plane still does, so a search jumps to where it fails and finds the next plane.
It never skips a feasible time, although with an initial state those need not form an interval.

The idea is that of Neustadt, "Synthesizing time optimal control systems". Here each plane is the
dual solution of a linear program for the least miss.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError, InfeasibleError
from fracore.design._energy.box import Box
from fracore.design._energy.targets import direction_text

REACHED = 1e-10
"""A target counts as reached if it is missed by this share of its size."""

# A gap below this share of its terms is rounding.
_GAP_NOISE = 1e-12
# The unit of a state is at least this many times its error, and this share of the gap's terms.
_UNIT_OVER_ERROR, _UNIT_OVER_TERMS = 1e13, 1e-4
# Floors that limit how much a weak direction, a small gap and a short column are magnified.
_LEAST_EIGENVALUE, _LEAST_GAP, _LEAST_DIVISOR = 1e-8, 1e-4, 1e-300
# A whitened column below this is left out of the program.
_NEGLIGIBLE_COLUMN = 1e-17
_SOLVERS: tuple[Literal["highs-ds", "highs-ipm"], ...] = ("highs-ds", "highs-ipm")
_SOLVER_TOLERANCE = 1e-10

# After this many planes, a search looks ahead for as long as the miss is above the second.
_PLANES_BEFORE_LOOKAHEAD, _DISTANT = 6, 1e-6
# A stride is at least this many times the last advance. Both are relative to the time.
_STRIDE_OVER_ADVANCE, _LONGEST_STRIDE = 4, 8.0


class Plane(NamedTuple):
    """The normal of a separating plane, and the least miss of the target, in scaled units."""

    normal: Real
    miss: float


def separate(columns: Real, gap: Real, box: Box, *, errors: Real, gap_terms: Real) -> Plane:
    """Return the plane that best parts `gap` from every ``Σ columns[k] u[k]``.

    `columns` is (N, n, m), `errors` the (n, m) sum of their errors, and `gap_terms` the (n,) size
    of the terms that `gap` is the difference of.
    """
    influence = np.abs(columns).sum(axis=0)
    # A state that no input moves can meet its target only to the rounding of the time.
    gap = np.where(influence.any(axis=1) | (np.abs(gap) > _GAP_NOISE * gap_terms), gap, 0.0)
    input_units = _input_units(influence, gap, box)
    state_units = np.max(
        [
            influence @ input_units,
            _UNIT_OVER_ERROR * errors @ input_units,
            np.abs(gap),
            _UNIT_OVER_TERMS * gap_terms,
        ],
        axis=0,
    )
    state_units[state_units == 0] = 1
    matrix = (columns * input_units).swapaxes(0, 1).reshape(len(gap), -1) / state_units[:, None]
    bounds = np.tile(np.array([box.low, box.high]) / input_units, len(columns))
    whitening = _whitening(matrix)
    normal, miss = _least_miss(whitening @ matrix, whitening @ (gap / state_units), bounds)
    return Plane(normal @ whitening / state_units, miss)


def _input_units(influence: Real, gap: Real, box: Box) -> Real:
    """Return the larger bound of each input, or if that is infinite, the size the gap calls for."""
    largest = np.abs([box.low, box.high]).max(axis=0)
    needed = np.where(influence > 0, np.abs(gap)[:, None] / influence, np.inf)
    needed = np.where(needed > 0, needed, np.inf).min(axis=0)
    units: Real = np.where(np.isinf(largest), needed, largest)
    units[(units == 0) | np.isinf(units)] = 1
    return units


def _whitening(matrix: Real) -> Real:
    """Return coordinates in which the columns reach about as far in every direction."""
    lengths = np.abs(matrix).max(axis=0).clip(_LEAST_DIVISOR)
    eigenvalues, vectors = np.linalg.eigh((matrix / lengths) @ matrix.T)
    return np.asarray((vectors / np.sqrt(eigenvalues.clip(_LEAST_EIGENVALUE, None))).T)


def _least_miss(matrix: Real, right: Real, bounds: Real) -> Plane:
    """Minimise the 1-norm of ``right - matrix u``, for u between the two rows of `bounds`."""
    from scipy.optimize import linprog

    n = len(right)
    # The solver's tolerances are absolute, so every column and the target get a size near 1.
    size = float(np.clip(np.abs(right).max(), _LEAST_GAP, 1))
    lengths = np.abs(matrix).max(axis=0)
    used = lengths > _NEGLIGIBLE_COLUMN
    scaled_bounds = (bounds * lengths / size).T[used]
    # The unknowns are u, and the positive and the negative part of the miss.
    for method in _SOLVERS:
        result = linprog(
            np.append(np.zeros(used.sum()), np.ones(2 * n)),
            A_eq=np.hstack([matrix[:, used] / lengths[used], np.eye(n), -np.eye(n)]),
            b_eq=right / size,
            bounds=scaled_bounds.tolist() + [(0, None)] * (2 * n),
            method=method,
            options={
                "presolve": False,
                "primal_feasibility_tolerance": _SOLVER_TOLERANCE,
                "dual_feasibility_tolerance": _SOLVER_TOLERANCE,
            },
        )
        if result.status == 0 and result.fun is not None:
            return Plane(result.eqlin.marginals, float(result.fun))
    raise AccuracyError(f"the linear program for the least time failed: {result.message}")


class Lookahead:
    """Tries the planes of later times, in strides that adapt to how well those hold.

    The plane that best parts a distant target now may fail soon, where one from a later time holds
    all the way there.
    """

    def __init__(self) -> None:
        self._stride = 1.0

    @staticmethod
    def is_due(planes_tried: int, miss: float) -> bool:
        """Tell whether a search is slow enough to look ahead."""
        return planes_tried > _PLANES_BEFORE_LOOKAHEAD and miss > _DISTANT

    def later_time(self, time: float, last_advance: float) -> float:
        """Return the time whose plane to try, given the last advance as a share of the time."""
        self._stride = min(max(self._stride, _STRIDE_OVER_ADVANCE * last_advance), _LONGEST_STRIDE)
        return time * (1 + self._stride)

    def better_normal(
        self, normal: Real, later: Plane, *, at: float, holds_until: Callable[[Real], float]
    ) -> Real:
        """Return `normal` or that of the plane `at` a later time, whichever holds longer."""
        if later.miss > _DISTANT:
            failure = holds_until(later.normal)
            if failure > holds_until(normal):
                self._stride *= 2.0 if failure > at else 0.5
                return later.normal
        self._stride *= 0.25
        return normal


def not_reached(normal: Real, final: Real, until: str) -> InfeasibleError:
    """Return the error for a search that ends while a plane still parts the target."""
    direction = normal / (np.abs(normal).max() or 1.0)
    return InfeasibleError(
        f"x_final is out of reach within the bounds {until}, where the search ends: "
        f"{direction_text(direction)} falls short of {direction @ final + 0.0:.8g}, or only tends "
        "to it. Widen the bounds, or take a nearer target.",
        proven=False,
    )
