"""All zeros of an analytic function in a rectangle, by the argument principle.

The rectangle is halved until Newton's method, started at the mean of a part's zeros, accounts for
every zero that the part's boundary counts.
"""

from collections.abc import Callable, Iterable

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError

LogFunction = Callable[[Complex], tuple[Complex, Complex, Real]]
"""Gives log f, f' / f and the condition number of f at the given points."""

Rectangle = tuple[complex, complex]
"""The lower left and the upper right corner."""

_Path = Complex
"""Three rows: points along a line or anticlockwise around a rectangle, log f and f' / f."""

ON_THE_REAL_AXIS = 1e-7
"""A zero of a real function that is found this close to the real axis lies on it."""

_MOST_POINTS = 200_000
# Beyond this condition, f has under two correct digits and its phase cannot be followed.
_LARGEST_CONDITION = 1e-2 / EPS
# A segment is short enough if f' / f changes by less than the first over its length, and the
# trapezoid rule predicts the change of log f to within the second.
_LARGEST_BEND, _LARGEST_MISMATCH = 1.0, 0.2
# Where a rectangle is cut, tried in turn. Off centre, so that symmetric zeros do not lie on a cut.
_CUTS = (0.4871, 0.5713, 0.3907, 0.6809, 0.2803)
_NEWTON_STEPS, _NEWTON_TOLERANCE = 30, 1e-12
# The half-widths of the squares on which a multiple zero is counted, tried in turn.
_NEIGHBOURHOODS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2)


class _TooCloseError(Exception):
    """A path runs so near a zero that the phase of f cannot be followed."""


def find_zeros(function: LogFunction, rectangles: Iterable[Rectangle], refusal: str) -> Complex:
    """Return the zeros, with multiplicity, in the first rectangle whose edge is clear of them.

    If there is none, `refusal` is the text of the error.
    """
    for low, high in rectangles:
        try:
            boundary = _boundary(function, low, high)
            return _zeros_inside(function, boundary)
        except _TooCloseError:
            continue
    raise AccuracyError(refusal)


def _zeros_inside(function: LogFunction, boundary: _Path) -> Complex:
    zeros: list[complex] = []
    pending = [boundary]
    while pending:
        path = pending.pop()
        count, mean = _count_and_mean(path)
        if count == 0:
            continue
        zero = _common_zero(function, path, count=count, start=mean)
        if zero is not None:
            zeros += [zero] * count
            continue
        halves = _halve(function, path, count)
        if halves is not None:
            pending += halves
            continue
        # Rounding scatters a zero of multiplicity k by about the k-th root of eps.
        low, high = _corners(path)
        if not abs(high - low) < 10 * (1e3 * EPS) ** (1 / max(count, 2)):
            raise AccuracyError(
                f"the pole search counted {count} poles near log s = {mean:.4g}, but the "
                "determinant is too ill-conditioned there to locate them"
            )
        zeros += [mean] * count
    return np.array(zeros, complex)


def _corners(path: _Path) -> Rectangle:
    w = path[0]
    return complex(w.real.min(), w.imag.min()), complex(w.real.max(), w.imag.max())


def _sample(function: LogFunction, w: Complex) -> _Path:
    value, slope, condition = function(w)
    if not (condition < _LARGEST_CONDITION).all():
        raise _TooCloseError
    return np.array([w, value, slope])


def _line(start: complex, stop: complex) -> Complex:
    """Return points from start to stop, whose common coordinate is exactly the same."""
    count = 4 + min(int(2 * abs(stop - start)), 200)
    points: Complex = start + (stop - start) * (np.arange(count) * (1 / (count - 1)))
    points[-1] = stop
    return points


def _boundary(function: LogFunction, low: complex, high: complex) -> _Path:
    """Return the closed path around a rectangle."""
    corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
    sides = [_line(corners[k], corners[k + 1])[:-1] for k in range(4)]
    return _refine(function, _sample(function, np.concatenate([*sides, [low]])))


def _changes(path: _Path) -> tuple[Complex, Complex]:
    """Return the change of log f over each segment, and what the trapezoid rule predicts.

    The prediction decides how many whole turns the phase has made.
    """
    w, value, slope = path
    predicted = (slope[1:] + slope[:-1]) / 2 * (w[1:] - w[:-1])
    change = value[1:] - value[:-1]
    turns = np.rint((change - predicted).imag / (2 * np.pi))
    return change - 2j * np.pi * turns, predicted


def _refine(function: LogFunction, path: _Path) -> _Path:
    """Add points until no turn of the phase can hide between two of them."""
    while True:
        w, _, slope = path
        change, predicted = _changes(path)
        length = np.abs(w[1:] - w[:-1])
        bend = np.abs(slope[1:] - slope[:-1]) * length
        resolved = (bend < _LARGEST_BEND) & (np.abs(change - predicted) < _LARGEST_MISMATCH)
        coarse = np.flatnonzero(~resolved)
        if not coarse.size:
            return path
        lost_in_rounding = length[coarse].min() < 100 * EPS * (1 + np.abs(w).max())
        if lost_in_rounding or len(w) > _MOST_POINTS:
            raise _TooCloseError
        middles = _sample(function, (w[coarse] + w[coarse + 1]) / 2)
        path = np.insert(path, coarse + 1, middles, axis=1)


def _count_and_mean(path: _Path) -> tuple[int, complex]:
    """Return the number of zeros inside a closed path, and an estimate of their mean."""
    w, _, slope = path
    change, _ = _changes(path)
    count = round(change.sum().imag / (2 * np.pi))
    if count < 0:
        raise _TooCloseError
    # The integral of (w - w[0]) f' / f, by the midpoint rule and its first correction.
    middles = (w[1:] + w[:-1]) / 2 - w[0]
    moment = middles @ change + (w[1:] - w[:-1]) ** 2 @ (slope[1:] - slope[:-1]) / 12
    return count, complex(w[0] + moment / (2j * np.pi * max(count, 1)))


def _common_zero(
    function: LogFunction, path: _Path, *, count: int, start: complex
) -> complex | None:
    """Return the one place where all `count` zeros inside a path are, if there is one."""
    zero = _newton(function, _corners(path), multiplicity=count, zero=start)
    if zero is None or count == 1:
        return zero
    for size in _NEIGHBOURHOODS:
        corner = size * (1 + 1j)
        try:
            nearby, _ = _count_and_mean(_boundary(function, zero - corner, zero + corner))
        except _TooCloseError:
            continue
        return zero if nearby == count else None
    return None


def _newton(
    function: LogFunction, rectangle: Rectangle, *, multiplicity: int, zero: complex
) -> complex | None:
    """Run Newton's method for a zero of some multiplicity. Give up if it stalls or leaves."""
    low, high = rectangle
    # The steps towards several distinct zeros shrink at first too, but not for long.
    contraction = 0.9 if multiplicity == 1 else 0.3
    last_step = abs(high - low)
    for _ in range(_NEWTON_STEPS):
        _, slope, condition = function(np.array([zero]))
        if not condition[0] < _LARGEST_CONDITION:
            # f is zero here, as far as rounding lets one tell.
            return zero
        step = multiplicity / complex(slope[0]) if slope[0] else complex(np.inf)
        if not abs(step) < contraction * last_step:
            return None
        zero -= step
        last_step = abs(step)
        if not (low.real <= zero.real <= high.real and low.imag <= zero.imag <= high.imag):
            return None
        if last_step < _NEWTON_TOLERANCE * (1 + abs(zero)):
            return zero
    return None


def _halve(function: LogFunction, path: _Path, count: int) -> list[_Path] | None:
    """Cut a rectangle across its longer side, keeping the points that are known."""
    low, high = _corners(path)
    size = high - low
    for share in _CUTS:
        cut = low + share * size
        if size.real > size.imag:
            line = _line(complex(cut.real, low.imag), complex(cut.real, high.imag))
            beyond_cut = path[0].real - cut.real
        else:
            line = _line(complex(low.real, cut.imag), complex(high.real, cut.imag))
            beyond_cut = path[0].imag - cut.imag
        try:
            edge = _refine(function, _sample(function, line))
            halves = [
                _refine(function, _closed(np.hstack([path[:, side], edge])))
                for side in (beyond_cut < 0, beyond_cut > 0)
            ]
            if sum(_count_and_mean(half)[0] for half in halves) == count:
                return halves
        except _TooCloseError:
            continue
    return None


def _closed(points: _Path) -> _Path:
    """Put the points of a rectangle's boundary in order, and repeat the first at the end."""
    low, high = _corners(points)
    size = high - low
    offset = points[0] - (low + high) / 2
    anticlockwise = np.argsort(np.arctan2(offset.imag / size.imag, offset.real / size.real))
    return points[:, np.append(anticlockwise, anticlockwise[0])]
