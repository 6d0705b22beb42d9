"""The statement of what an expansion is for."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import DivergenceError
from fracore._laplace.transform import LaplaceTransform


class ExpansionProblem(NamedTuple):
    """A transform that is to be expanded into modes for the times from `first` to `last`.

    Attributes
    ----------
    transform
        What is expanded: the `original`, or another form with the same inverse.
    original
        The transform as it was given, whose terms set the scale of an output that cancels.
    first_use
        The earliest time at which results are taken. A stream needs the modes of earlier times
        too, for the inputs that came since.
    held
        Whether the modes will meet a held input. They are then judged by their integral.
    judged_early
        Whether errors count against the response at `first_use`, and not against its peak.
    shift
        How far the contour is moved along the real axis.
    """

    transform: LaplaceTransform
    original: LaplaceTransform
    first: float
    first_use: float
    last: float
    held: bool
    judged_early: bool
    shift: float = 0.0

    def time_domain_factor(self, s: Complex) -> Real:
        """Return, as a column, what turns the size of F(s) into that of the response at 1 / s."""
        return np.ones((len(s), 1)) if self.held else np.abs(s)[:, None]


def overflow_error(transform: LaplaceTransform) -> DivergenceError:
    """Return the error for a response that does not fit in double precision."""
    rate = transform.pole_locations.real.max(initial=0.0)
    cause = f"the system is unstable and grows like exp({rate:.4g} t)" if rate > 0 else "rescale it"
    return DivergenceError(f"the response overflows double precision at these times: {cause}")


def check_overflow(values: Real, transform: LaplaceTransform) -> None:
    """Raise `DivergenceError` unless all values of a transform's response are finite."""
    if not np.isfinite(values).all():
        raise overflow_error(transform)
