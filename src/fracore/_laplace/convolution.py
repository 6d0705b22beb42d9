"""The response to a whole record of a held input."""

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._laplace.block_filter import BlockFilter
from fracore._laplace.even_filters import even_filters
from fracore._laplace.forcing import Forcing, Jumps
from fracore._laplace.inversion import after_start
from fracore._laplace.problem import check_overflow, overflow_error
from fracore._laplace.stepper import Stepper
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.grids import even_step


@without_float_warnings
def forced_response(
    transform: LaplaceTransform,
    D: Real,
    free: LaplaceTransform | None,
    times: Real,
    u: Real,
    linear: bool,
    *,
    steps: Real | None = None,
) -> Real:
    """Return the (p, N) response of ``F(s) + D`` to (m, N) samples, from ``times[0]`` on.

    The samples are joined by straight lines if `linear`, and else held. `free` is the (p, 1)
    transform of the response to initial conditions, which is added. The N - 1 `steps` may be given
    if they are known better than the differences of the rounded times.
    """
    p, count = len(D), len(times)
    check_memory((2.0 * p + len(u) + 3) * count, "the response")
    if free is not None and free.vanishes:
        free = None
    out = None if free is None else after_start(free, times, float(times[0]))[:, 0]

    forcing = Forcing(transform, D, linear, span=float(times[-1] - times[0]))
    # The last sample usually settles this without a pass over the record.
    is_driven = u[:, -1].any() or u.any()
    if p and is_driven:
        out = _left_limits(forcing, times, u, free=out, steps=steps)
    elif out is None:
        out = np.zeros((p, count))

    if forcing.improper_part is not None or free is not None:
        _add_jumps(out, forcing=forcing, free=free, times=times, u=u, steps=steps)
    return out


def _left_limits(
    forcing: Forcing, times: Real, u: Real, *, free: Real | None, steps: Real | None
) -> Real:
    """Return the left limits of the response. They are added to `free` in place, if it is given."""
    coupling = forcing.coupling
    span = float(times[-1] - times[0])
    shape = len(coupling.D), len(times)
    step = even_step(times) if span else None

    filters = []
    if step is not None:
        modes = forcing.modes(step, span).require_accuracy()
        filters = even_filters(modes, coupling, step, len(times))
    if len(filters) == 1 and isinstance(filters[0], BlockFilter):
        # This filter is so quick that passes to clear and to check its outputs would show.
        out = np.empty(shape) if free is None else free
        if not filters[0].feed(u, out, add=free is not None):
            raise overflow_error(forcing.transform)
        return out

    out = np.zeros(shape) if free is None else free
    if step is not None:
        for each in filters:
            each.feed(u, out)
    elif span:
        steps_before = np.zeros(len(times))
        if steps is None:
            np.subtract(times[1:], times[:-1], out=steps_before[1:])
        else:
            steps_before[1:] = steps
        shortest = float(steps_before.min(where=steps_before > 0, initial=span))
        modes = forcing.modes(shortest, span).require_accuracy()
        Stepper(modes, coupling).advance(steps_before, u, out)
    else:
        out += coupling.D @ u
    check_overflow(out, forcing.transform)
    return out


def _add_jumps(
    out: Real,
    *,
    forcing: Forcing,
    free: LaplaceTransform | None,
    times: Real,
    u: Real,
    steps: Real | None,
) -> None:
    """Turn the left limits in `out` into right ones: at the start, and where the input jumps."""
    jumps = []
    if forcing.improper_part is not None:
        jumps.append(_input_jumps(times, u, forcing.coupling.linear))
    if forcing.depends_on_next_slope:
        jumps.append(_slope_jumps(times, u, np.diff(times) if steps is None else steps))

    # The first time may be repeated, and each of its samples gets the initial conditions.
    count = int(np.searchsorted(times, times[0], "right"))
    at_start = None
    if free is not None:
        at_start = free.series_at_infinity(1.0).driven(0, *Jumps.exact(np.ones((1, count))))
    forcing.add_jumps(out[:, :count], [each.at(slice(count)) for each in jumps], at_start)

    if jumps:
        for part in _kernels.pieces(len(times) - count, 1000 * len(out)):
            later = slice(count + part.start, count + part.stop)
            forcing.add_jumps(out[:, later], [each.at(later) for each in jumps])


def _input_jumps(times: Real, u: Real, linear: bool) -> Jumps:
    """Return each sample less the input's limit from the left, which is 0 at the start."""
    first_at_same_time = np.searchsorted(times, times)
    left = first_at_same_time if linear else first_at_same_time - 1
    return Jumps.exact(u - np.where(times > times[0], u[:, left], 0.0))


def _slope_jumps(times: Real, u: Real, steps: Real) -> Jumps:
    """Return the slope after each sample less that before its time."""
    steps = np.where(steps == 0, np.inf, steps)
    slopes = np.diff(u) / steps
    # Both the samples and their times are rounded.
    magnitudes = np.abs(u[:, 1:]) + np.abs(u[:, :-1]) + np.abs(slopes) * (times[1:] - times[0])
    noise = 4 * EPS * magnitudes / steps

    # With zeros for the slopes before and after the record, column k is the slope before sample k.
    slopes, noise = (np.pad(each, ((0, 0), (1, 1))) for each in (slopes, noise))
    before = np.searchsorted(times, times)
    # Only the last sample at each time has a slope after it, and the very last has none.
    has_next = np.append(np.isfinite(steps), False)
    return Jumps(
        sizes=(slopes[:, 1:] - slopes[:, before]) * has_next,
        noise=(noise[:, 1:] + noise[:, before]) * has_next,
    )
