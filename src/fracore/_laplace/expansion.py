"""The choice of a contour, and of a form of the transform, that give an accurate expansion."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS
from fracore._errors import AccuracyError, DivergenceError
from fracore._laplace.contour import Hyperbola
from fracore._laplace.exponential_sum import SAFE_ERROR, TARGET_ERROR, ExponentialSum
from fracore._laplace.problem import ExpansionProblem, overflow_error
from fracore._laplace.quadrature import LEAST_REACH, expand_on_hyperbola, radius_clear_of
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE

WIDEST_WINDOW, NARROWEST_WINDOW = 128, 2
"""The greatest ratio of times over which one expansion is used, and the least that pays."""

_MOST_NODES = 20_000
# A response that has decayed by exp(-800) has underflowed, so no larger shift is of use.
_LARGEST_LOG_DECAY = 800
# A response like t^k needs a contour of its own from about this k on.
_HIGH_POWER = 8


class _Setting(NamedTuple):
    """The angle and width of a hyperbola, and how readily poles share a ring."""

    angle: float
    width: float
    closeness: float


# Tried in turn. A smaller angle keeps further from poles near the cut, and a larger width from
# those near 0. Both cost nodes.
_SETTINGS = (
    _Setting(math.pi / 4, 3.0, 0.02),
    _Setting(math.pi / 7, 4.0, 0.1),
    _Setting(math.pi / 12, 8.0, 0.25),
    _Setting(math.pi / 24, 3.0, 0.25),
    _Setting(math.pi / 24, 16.0, 0.05),
    _Setting(math.pi / 80, 3.0, 0.5),
)
# So many are tried for the sake of digits beyond the promise.
_CHEAP_SETTINGS = 3
_SADDLE_CLOSENESS = 0.25


def expand(
    transform: LaplaceTransform,
    first: float,
    last: float,
    *,
    held: bool = False,
    first_use: float = 0.0,
) -> ExponentialSum:
    """Return modes for the times from `first` to `last`, whose accuracy the caller must require.

    They are judged as the inverse of F itself, or if `held` as its integral, which is what a held
    input meets. A stream gives the time of their `first_use`. They are then judged by the response
    at that time, unless `last` is at most twice as late.
    """
    if transform.vanishes:
        return ExponentialSum.zero(transform.shape)
    problem = ExpansionProblem(
        transform=transform,
        original=transform,
        first=first,
        first_use=max(first, first_use),
        last=last,
        held=held,
        judged_early=0 < 2 * first_use < last,
    )
    try:
        modes = _expand_in_given_basis(problem)
    except (AccuracyError, DivergenceError):
        retry = _expand_in_better_basis(problem, error_to_beat=math.inf)
        if retry is None:
            raise
        return retry

    error, promised = modes.error, CONTINUOUS_RESPONSE.promised
    if error.reported > promised and error.normwise > SAFE_ERROR:
        error_to_beat = max(error.reported, error.normwise)
    elif error.normwise > promised and transform.is_ill_conditioned(last):
        # The outputs passed as ones that cancel, but in another basis they may not.
        error_to_beat = promised
    else:
        return modes
    retry = _expand_in_better_basis(problem, error_to_beat)
    return modes if retry is None else retry


def widest_window(
    build: Callable[[float], ExponentialSum], start: float, limit: float, ratio: int
) -> tuple[float, ExponentialSum, int]:
    """Build modes from `start` up to `ratio` times that, or less far if the start would suffer.

    An expansion's error is relative to its largest value, so a response that grows like a high
    power needs narrow windows. `build` takes the end, which is at most `limit`. Returns the end,
    the modes, and the ratio to try for the next window.
    """
    while True:
        end = max(start, min(start * ratio, limit))
        modes = build(end)
        if modes.error.early <= SAFE_ERROR or end <= NARROWEST_WINDOW * start:
            break
        while start * ratio >= end and ratio > NARROWEST_WINDOW:
            ratio = max(NARROWEST_WINDOW, ratio // 4)
    if modes.error.early < TARGET_ERROR:
        ratio = min(WIDEST_WINDOW, 4 * ratio)
    return end, modes, ratio


def _expand_in_better_basis(
    problem: ExpansionProblem, error_to_beat: float
) -> ExponentialSum | None:
    """Return usable modes from a better conditioned form of F, if they beat some error.

    Rounding scatters the eigenvalues of a nearly defective matrix, and its Schur form keeps them.
    """

    def is_better(error: float) -> bool:
        return not (error >= error_to_beat or CONTINUOUS_RESPONSE.is_useless(error))

    forms = problem.transform.better_conditioned_forms()
    if forms is None:
        return None
    rounding, early_rounding = _disagreement(problem, *forms)
    if not is_better(rounding):
        return None
    try:
        modes = _expand_in_given_basis(problem._replace(transform=forms[0], original=forms[0]))
    except (AccuracyError, DivergenceError):
        return None
    normwise = max(modes.error.normwise, rounding)
    early = max(modes.error.early, early_rounding)
    # Outputs that cancel only in the new basis are still judged by their own size.
    reported = max(normwise, early) if problem.judged_early else normwise
    if not is_better(reported):
        return None
    error = modes.error._replace(normwise=normwise, early=early, reported=reported)
    # The residues of the form that was given are too poor to stand in for any of these modes.
    return modes._replace(whole_residues_from=math.inf, error=error)


def _disagreement(
    problem: ExpansionProblem, form: LaplaceTransform, other: LaplaceTransform
) -> tuple[float, float]:
    """Return the error of making a form of F, normwise and at the first use.

    No value of the form can show how its own data were rounded, but a second form does. One
    difference is a rough guide, so it is taken ten times.
    """
    s = np.asarray(np.geomspace(3 / problem.last, 3 / problem.first_use, 6) * 1j**0.3)
    to_time = problem.time_domain_factor(s)[:, :, None]
    values = to_time * form.evaluate(s)[0]
    other_values = to_time * other.evaluate(s)[0]
    sizes = np.abs(values).max(axis=(1, 2))
    errors = np.abs(10 * (values - other_values)).max(axis=(1, 2))
    return errors.max() / sizes.max(), errors[-1] / sizes[-1]


def _expand_in_given_basis(problem: ExpansionProblem) -> ExponentialSum:
    """Return the best modes. For an impulse response, see that errors decay along with it."""
    transform = problem.transform
    if (transform.pole_locations.real * problem.first > 1 / EPS).any():
        raise overflow_error(transform)
    if problem.held:
        return _best_contour(problem)

    if transform.abscissa < 0:
        # A contour that is moved left by the rate of decay has errors that decay as fast.
        shift = max(transform.abscissa, -_LARGEST_LOG_DECAY / problem.last)
        modes = _best_contour(problem._replace(shift=shift, judged_early=True))
        # A caller can narrow a wide window. But a long cascade, less its decay, grows too fast
        # for even the narrowest, and does better without the shift.
        can_narrow = problem.last > NARROWEST_WINDOW * problem.first
        if modes.error.early <= SAFE_ERROR or can_narrow:
            return modes

    # A polynomial in F adds nothing after t = 0, but its rounding errors would.
    point = radius_clear_of(transform.pole_locations, 4 / problem.first, 1.0)
    reduced = transform.without_plateau(point)
    if reduced is None:
        return _best_contour(problem)
    modes = _best_contour(problem._replace(transform=reduced))
    if modes.error.reported <= SAFE_ERROR:
        return modes
    # Where F is ill-conditioned at that point, it is the reduced form that cancels.
    return _better(modes, _best_contour(problem))


def _best_contour(problem: ExpansionProblem) -> ExponentialSum:
    """Try hyperbolas in turn, and return the most accurate modes."""
    best = None
    for tried, setting in enumerate(_SETTINGS, start=1):
        rule = Hyperbola.for_horizon(problem.last, setting.angle, setting.width)
        if not _is_affordable(rule, problem):
            break
        modes = expand_on_hyperbola(problem, rule, setting.closeness)
        gained_a_digit = best is None or modes.error.componentwise < best.error.componentwise / 10
        best = modes if best is None else _better(best, modes)

        on_target = best.error.componentwise <= TARGET_ERROR
        stagnant = best.error.normwise <= SAFE_ERROR and not gained_a_digit
        good_enough = best.error.reported <= SAFE_ERROR and tried >= _CHEAP_SETTINGS
        if on_target or stagnant or good_enough:
            break
    if best is None:
        raise ValueError(
            f"times from {problem.first:.3g} to {problem.last:.3g} span too many decades"
        )
    if not best.error.normwise > SAFE_ERROR:
        return best
    if problem.transform.is_structurally_zero():
        return ExponentialSum.zero(problem.transform.shape)
    steep = _through_saddle(problem)
    if steep is None or not _is_affordable(steep, problem):
        return best
    return _better(best, expand_on_hyperbola(problem, steep, _SADDLE_CLOSENESS))


def _through_saddle(problem: ExpansionProblem) -> Hyperbola | None:
    """Return a rule for a response that rises like a high power of time, if this one does.

    The terms for t^k cancel unless the contour passes near s = k / t, where ``F(s) exp(s t)`` is
    least along the real axis.
    """
    powers = np.geomspace(4, 400, 40)
    # A little off the axis, so as not to meet a real pole.
    s = np.asarray(powers * (1 + 0.1j) / problem.last + problem.shift, complex)
    sizes = np.abs(problem.transform.evaluate(s)[0]).max(axis=(1, 2))
    in_range = sizes > 1e-280
    saddle = powers[np.argmin(np.where(in_range, np.log(sizes) + powers, np.inf))]
    if saddle <= _HIGH_POWER:
        return None
    return Hyperbola.through(problem.last, saddle / problem.last)


def _is_affordable(rule: Hyperbola, problem: ExpansionProblem) -> bool:
    return rule.node_count(LEAST_REACH / problem.first) < _MOST_NODES


def _better(first: ExponentialSum, second: ExponentialSum) -> ExponentialSum:
    return first if first.error.rank <= second.error.rank else second
