"""The lengths of short edges and pulses late in a run, where doubles are too far apart for them.

At t = 86400 s doubles lie 1.5e-11 s apart, which is a thousandth of a pulse of 10 ns. So each time
of the grid gets a remainder, which puts it exactly on its corner, and the steps include those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Real
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
from fracore.circuits._waveforms import Shape

# If rounding changes no segment's length by more than this share, the rounded corners will do.
_HARMLESS_ROUNDING = 1e-11


class Placed(NamedTuple):
    """The `times` of a shape's corners on a grid, and what the exact ones exceed them by."""

    times: Real
    remainders: Real

    @classmethod
    def of(cls, shape: Shape, times: Real) -> "Placed":
        """Return the corners of a shape, which were moved to some times."""
        moved = shape.times - times
        remainders = moved if shape.remainders is None else moved + shape.remainders
        # A corner that stands for "never" may have overflowed.
        return cls(times, np.where(np.isfinite(remainders), remainders, 0.0))

    @property
    def lengths(self) -> Real:
        """The exact length of each segment."""
        return np.asarray(np.diff(self.times) + np.diff(self.remainders))

    @property
    def is_distorted(self) -> bool:
        """Whether the rounded times give some segment a length that is noticeably wrong."""
        changes = np.abs(self.remainders[1:] - self.remainders[:-1])
        lengths = self.times[1:] - self.times[:-1]
        # The remainders have rounding errors of their own, also at a jump.
        noise = 16 * EPS**2 * np.abs(self.times[1:])
        return bool((changes > _HARMLESS_ROUNDING * lengths + noise).any())


def grid_remainders(grid: Real, waveforms: Sequence[Placed]) -> Real:
    """Return what moves each time of a grid onto the corners there. The first time stays.

    Corners that share a time get their mean, which keeps the area of an edge that is now a jump.
    """
    places = [np.searchsorted(grid, each.times).clip(max=len(grid) - 1) for each in waveforms]
    claims = [
        (grid[at] == each.times) & (at > 0) for each, at in zip(waveforms, places, strict=True)
    ]
    totals, counts = np.zeros((2, len(grid)))
    for each, at, claimed in zip(waveforms, places, claims, strict=True):
        totals += np.bincount(at[claimed], each.remainders[claimed], minlength=len(grid))
        counts += np.bincount(at[claimed], minlength=len(grid))
    remainders: Real = totals / counts.clip(1)
    for each, at, claimed in zip(waveforms, places, claims, strict=True):
        _warn_of_misplaced(each, np.where(claimed, np.abs(remainders[at] - each.remainders), 0.0))
    return remainders


def _warn_of_misplaced(corners: Placed, distances: Real) -> None:
    """Warn if corners are still off their places, by too much of the longer segment beside each."""
    lengths = np.pad(corners.lengths, 1, constant_values=np.inf)
    scales = np.maximum(lengths[:-1], lengths[1:])
    is_judged = scales > 16 * EPS**2 * np.abs(corners.times)
    errors = np.divide(distances, scales, out=np.zeros(len(scales)), where=is_judged)
    worst = int(errors.argmax())
    if not CONTINUOUS_RESPONSE.is_met(errors[worst]):
        warn_accuracy(
            f"corners of the waveforms near t = {corners.times[worst]:g} are closer together than "
            f"doubles can tell apart there, so the response may be accurate to only "
            f"{min(errors[worst], 1):.0e}; start the waveforms nearer to 0"
        )


def interpolated(corners: Placed, values: Real, *, grid: Real, remainders: Real) -> Real:
    """Return straight lines between exact corners, at the times ``grid + remainders``."""
    segments = (np.searchsorted(corners.times, grid, "right") - 1).clip(0, len(values) - 2)
    elapsed = (grid - corners.times[segments]) + (remainders - corners.remainders[segments])
    lengths = corners.lengths[segments]
    is_past = grid >= corners.times[segments + 1]
    shares = np.divide(elapsed, lengths, out=is_past.astype(float), where=lengths > 0).clip(0, 1)
    before, after = values[segments], values[segments + 1]
    return np.asarray(np.where(is_past, after, before + shares * (after - before)))
