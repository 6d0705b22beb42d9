"""All zeros of an entire function in a rectangle, by the argument principle.

The rectangle is halved until Newton's method, started at the mean of a part's zeros, accounts for
every zero that the part's boundary counts.
"""

from collections.abc import Callable

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError

LogFunction = Callable[[Complex], tuple[Complex, Complex, Real]]
"""Gives log f, f' / f and the condition number of f at the given points."""

Path = Complex
"""Three rows: points on a closed anticlockwise rectangle, log f and f' / f."""

_MOST_POINTS = 200_000
_LARGEST_CONDITION = 1e-2 / EPS
# Off centre, so that symmetric zeros do not fall on a cut.
_CUTS = (0.4871, 0.5713, 0.3907, 0.6809, 0.2803)


class TooClose(Exception):
    """A path runs so near a zero that the phase of f cannot be followed."""


def find_zeros(function: LogFunction, low: complex, high: complex) -> Complex:
    """Return the zeros between two corners, each as often as its multiplicity."""
    zeros: list[complex] = []
    pending = [_rectangle(function, low, high)]
    while pending:
        path = pending.pop()
        count, mean = _count(path)
        if count == 0:
            continue
        zero = _converge(function, path, count, mean)
        if zero is not None:
            zeros += [zero] * count
            continue
        halves = _halve(function, path, count)
        if halves is not None:
            pending += halves
        elif abs(np.subtract(*_corners(path))) < 10 * (1e3 * EPS) ** (1 / max(count, 2)):
            # Rounding hides whatever separates the zeros of a defective cluster.
            zeros += [mean] * count
        else:
            raise AccuracyError(
                f"the pole search counted {count} poles near log s = {mean:.4g}, but the "
                "determinant is too ill-conditioned there to locate them"
            )
    return np.array(zeros, complex)


def _corners(path: Path) -> tuple[complex, complex]:
    w = path[0]
    return complex(w.real.min(), w.imag.min()), complex(w.real.max(), w.imag.max())


def _sample(function: LogFunction, w: Complex) -> Path:
    value, slope, condition = function(w)
    if not (condition < _LARGEST_CONDITION).all():
        raise TooClose
    return np.array([w, value, slope])


def _line(start: complex, stop: complex) -> Complex:
    """Return points from start to stop, whose common coordinate is exactly the same."""
    shares = np.linspace(0, 1, 4 + min(int(2 * abs(stop - start)), 200))
    points: Complex = start + (stop - start) * shares
    points[-1] = stop
    return points


def _rectangle(function: LogFunction, low: complex, high: complex) -> Path:
    corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
    w = np.concatenate([*(_line(*corners[k : k + 2])[:-1] for k in range(4)), [low]])
    return _refine(function, _sample(function, w))


def _changes(path: Path) -> tuple[Complex, Complex]:
    """Return the change of log f over each segment, and what its derivative predicts."""
    w, value, slope = path
    predicted = (slope[1:] + slope[:-1]) / 2 * (w[1:] - w[:-1])
    change = value[1:] - value[:-1]
    return change - 2j * np.pi * np.rint((change - predicted).imag / (2 * np.pi)), predicted


def _refine(function: LogFunction, path: Path) -> Path:
    """Add points until no turn of the phase can hide between two of them."""
    while True:
        w, _, slope = path
        change, predicted = _changes(path)
        length = np.abs(w[1:] - w[:-1])
        bend = np.abs(slope[1:] - slope[:-1]) * length
        coarse = np.flatnonzero(~((bend < 1.0) & (np.abs(change - predicted) < 0.2)))
        if not coarse.size:
            return path
        if length[coarse].min() < 100 * EPS * (1 + np.abs(w).max()) or len(w) > _MOST_POINTS:
            raise TooClose
        middles = _sample(function, (w[coarse] + w[coarse + 1]) / 2)
        path = np.insert(path, coarse + 1, middles, axis=1)


def _count(path: Path) -> tuple[int, complex]:
    """Return the number of zeros inside a path, and an estimate of their mean."""
    w, _, slope = path
    change = _changes(path)[0]
    count = round(change.sum().imag / (2 * np.pi))
    if count < 0:
        raise TooClose
    moment = ((w[1:] + w[:-1]) / 2 - w[0]) @ change + np.diff(w) ** 2 @ np.diff(slope) / 12
    return count, complex(w[0] + moment / (2j * np.pi * max(count, 1)))


def _converge(function: LogFunction, path: Path, count: int, zero: complex) -> complex | None:
    """Return the one place where all `count` zeros inside the path are, if there is one."""
    low, high = _corners(path)
    previous = abs(high - low)
    for _ in range(30):
        _, slope, condition = function(np.array([zero]))
        if not condition[0] < _LARGEST_CONDITION:
            break
        step = count / complex(slope[0]) if slope[0] else complex(np.inf)
        if not abs(step) < (0.9 if count == 1 else 0.3) * previous:
            return None
        zero, previous = zero - step, abs(step)
        if not (low.real <= zero.real <= high.real and low.imag <= zero.imag <= high.imag):
            return None
        if previous < 1e-12 * (1 + abs(zero)):
            break
    else:
        return None
    if count == 1:
        return zero
    for size in (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2):
        corner = size * (1 + 1j)
        try:
            inside = _count(_rectangle(function, zero - corner, zero + corner))[0]
        except TooClose:
            continue
        return zero if inside == count else None
    return None


def _halve(function: LogFunction, path: Path, count: int) -> list[Path] | None:
    """Cut a rectangle across its longer side, keeping the points that are known."""
    low, high = _corners(path)
    size = high - low
    for share in _CUTS:
        cut = low + share * size
        if size.real > size.imag:
            line = _line(complex(cut.real, low.imag), complex(cut.real, high.imag))
            side = path[0].real - cut.real
        else:
            line = _line(complex(low.real, cut.imag), complex(high.real, cut.imag))
            side = path[0].imag - cut.imag
        try:
            edge = _refine(function, _sample(function, line))
            halves = [
                _refine(function, _close(np.hstack([path[:, part], edge])))
                for part in (side < 0, side > 0)
            ]
            if sum(_count(half)[0] for half in halves) == count:
                return halves
        except TooClose:
            continue
    return None


def _close(points: Path) -> Path:
    """Put the points of a rectangle's boundary in order, and repeat the first at the end."""
    low, high = _corners(points)
    offset, size = points[0] - (low + high) / 2, high - low
    order = np.argsort(np.arctan2(offset.imag / size.imag, offset.real / size.real))
    return points[:, np.append(order, order[0])]
