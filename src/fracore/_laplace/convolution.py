"""The response to a held input."""

from dataclasses import replace

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import warn_dirac
from fracore._laplace.expansion import ExponentialSum, expand, overflow
from fracore._laplace.filters import BlockFilter, Drive, Stepper, even_filters
from fracore._laplace.inversion import after_start, check_overflow
from fracore._models.continuous.series import leading_terms
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.grids import even_step
from fracore._numerics.power_series import SAME_POWER, PowerSeries, add_series


class Forcing:
    """How a transfer matrix ``F(s) + D`` meets a held input.

    The modes give the limit from the left at each sample. Where F does not vanish at infinity, a
    jump of the input or of its slope shows at once, and `improper_part` tells how. `span` is the
    length of the input, if that is known.
    """

    def __init__(
        self, transform: PencilTransform, D: Real, linear: bool, span: float = 0.0
    ) -> None:
        self.feedthrough = np.zeros_like(D)
        self.improper_part: PowerSeries | None = None
        self.transform = transform
        if transform.pencil.singular:
            series = leading_terms(transform, 0.0, alone=D.shape[1] == 1)
            improper = series.coefficients[series.exponents < -SAME_POWER].any()
            if improper or _fades(transform, series.coefficient(0.0), span):
                # The weights of F would be large at high rates and cancel. Those of F / s are not.
                self.improper_part, self.transform = series, transform.integrated()
            else:
                self.feedthrough = series.coefficient(0.0)
        self.drive = Drive(linear, self.improper_part is not None, D + self.feedthrough)

    @property
    def feels_slope(self) -> bool:
        """Whether an output at a sample depends on the slope that follows it."""
        if self.improper_part is None or not self.drive.linear:
            return False
        return bool(
            self.improper_part.coefficients[self.improper_part.exponents < SAME_POWER - 1].any()
        )

    def modes(self, step: float, horizon: float, since: float = 0.0) -> ExponentialSum:
        """Return the modes for a shortest step and a horizon. The caller checks their error."""
        modes = expand(self.transform, step, horizon, held=self.improper_part is None, since=since)
        return replace(modes, tail=np.array([modes.tail[0] - self.feedthrough, modes.tail[1]]))

    def add_improper_part(
        self, out: Real, changes: list[tuple[Real, Real]], free: PowerSeries | None = None
    ) -> None:
        """Turn left limits into right ones, given the jumps of u (and its slope) and their noise.

        `free` is the series of the free response, whose infinite terms may cancel these.
        """
        parts = [] if free is None else [free]
        if self.improper_part is not None:
            parts += [self.improper_part.driven(k + 1, *change) for k, change in enumerate(changes)]
        if parts:
            values, dirac = add_series(parts).start()
            out += values
            if dirac:
                warn_dirac()


def _fades(transform: PencilTransform, feedthrough: Real, span: float) -> bool:
    """Tell whether some entry of F falls far below its value at infinity over a span of time."""
    if not (span and feedthrough.any()):
        return False
    slow = transform.evaluate(np.array([(1 + 1j) / span]))[0][0]
    return bool((np.abs(slow) < 1e-3 * np.abs(feedthrough)).any())


def _convolve(forcing: Forcing, times: Real, u: Real, free: Real | None) -> Real:
    """Return the left limits of the response. They are added to `free` in place, if it is given."""
    span, shape = float(times[-1] - times[0]), (len(forcing.drive.D), len(times))
    step, stages = even_step(times) if span else None, []
    if step is not None:
        stages = even_filters(
            forcing.modes(step, span).require_accuracy(), forcing.drive, step, len(times)
        )
    if len(stages) == 1 and isinstance(stages[0], BlockFilter):
        # This filter is so quick that passes to clear and to check its outputs would show.
        out = np.empty(shape) if free is None else free
        if stages[0].feed(u, out, add=free is not None):
            return out
        raise overflow(forcing.transform)
    out = np.zeros(shape) if free is None else free
    for stage in stages:
        stage.feed(u, out)
    if span == 0:
        out += forcing.drive.D @ u
    elif step is None:
        steps = np.zeros(len(times))
        np.subtract(times[1:], times[:-1], out=steps[1:])
        modes = forcing.modes(
            float(steps.min(where=steps > 0, initial=span)), span
        ).require_accuracy()
        Stepper(modes, forcing.drive).advance(steps, u, out)
    check_overflow(out, forcing.transform)
    return out


def _changes(forcing: Forcing, times: Real, u: Real) -> list[tuple[Real, Real]]:
    """Return the jump of the input at each sample, and that of its slope, each with its noise."""
    first = np.searchsorted(times, times)
    before = first - (not forcing.drive.linear)
    jumps = u - np.where(times > times[0], u[:, before], 0.0)
    changes = [(jumps, np.zeros_like(jumps))]
    if forcing.feels_slope:
        steps = np.diff(times)
        steps[steps == 0] = np.inf
        slopes = np.pad(np.diff(u) / steps, ((0, 0), (1, 1)))
        rounding = (
            np.abs(u[:, 1:]) + np.abs(u[:, :-1]) + np.abs(slopes[:, 1:-1]) * (times[1:] - times[0])
        )
        noise = np.pad(4 * EPS * rounding / steps, ((0, 0), (1, 1)))
        # Only the last sample at each time looks ahead, and the very last has nothing to see.
        ahead = np.append(np.isfinite(steps), False)
        turns = slopes[:, 1:] - slopes[:, first]
        changes.append((turns * ahead, (noise[:, 1:] + noise[:, first]) * ahead))
    return changes


@without_float_warnings
def forced_response(
    transform: PencilTransform, D: Real, free: PencilTransform, times: Real, u: Real, linear: bool
) -> Real:
    """Return the (p, N) response to (m, N) samples, plus the inverse of `free`, from times[0]."""
    p, count = len(D), len(times)
    check_memory((2.0 * p + len(u) + 3) * count, "the response")
    out = None if free.vanishes else after_start(free, times, float(times[0]))[:, 0]
    forcing = Forcing(transform, D, linear, float(times[-1] - times[0]))
    if p and (u[:, -1].any() or u.any()):
        out = _convolve(forcing, times, u, out)
    elif out is None:
        out = np.zeros((p, count))
    if forcing.improper_part is None and free.vanishes:
        return out

    changes = [] if forcing.improper_part is None else _changes(forcing, times, u)
    opening, series = int(np.searchsorted(times, times[0], "right")), leading_terms(free, 1.0)
    series = series.driven(0, np.ones((1, opening)), np.zeros((1, opening)))
    forcing.add_improper_part(
        out[:, :opening], [(a[:, :opening], b[:, :opening]) for a, b in changes], series
    )
    if changes:
        later = out[:, opening:]
        for part in _kernels.pieces(later.shape[1], 1000 * p):
            sliced = [(a[:, opening:][:, part], b[:, opening:][:, part]) for a, b in changes]
            forcing.add_improper_part(later[:, part], sliced)
    return out
