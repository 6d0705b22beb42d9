"""Expansion of a transform into exponential modes, checked against direct solves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._laplace.contour import Hyperbola
from fracore._laplace.residues import PoleModes, pole_modes
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.schur_basis import SENSITIVE, eigenvalue_sensitivity

DEAD = -36.0
"""A mode with ``Re(s) t`` below this has died out."""

WINDOW, NARROW = 128, 2
"""The widest ratio of times at which one expansion is used, and the narrowest that pays."""

_AIM, _SAFE, _PROMISE, _USELESS = 2e-13, 1e-11, 1e-10, 1e-3
_MOST_NODES = 20_000
# Tried in turn: the angle and width of the hyperbola, and how readily poles share a ring. A
# smaller angle keeps further from poles near the cut, and a larger width from those near 0.
_RULES = (
    (math.pi / 4, 3.0, 0.02),
    (math.pi / 7, 4.0, 0.1),
    (math.pi / 12, 8.0, 0.25),
    (math.pi / 24, 3.0, 0.25),
    (math.pi / 24, 16.0, 0.05),
    (math.pi / 80, 3.0, 0.5),
)

# The modes that are left out add up to a polynomial in s, which these points determine.
_ANCHORS = np.exp(1j * np.radians([15.0, 45.0, 75.0]))
_DEGREES = np.arange(6)
_FIT = np.linalg.inv((_ANCHORS ** _DEGREES[:, None]).view(float).T)


@dataclass(frozen=True)
class ErrorEstimate:
    """Estimates of an expansion's error.

    `normwise` is relative to the largest entry, `componentwise` to each entry's own size, and
    `early` to the largest entry when the expansion is first used. `reported` is the one that the
    user will see. `sensitivity` is what rounding the system's own data may do.
    """

    normwise: float = 0.0
    componentwise: float = 0.0
    early: float = 0.0
    reported: float = 0.0
    sensitivity: float = 0.0

    @property
    def rank(self) -> tuple[float, float, float]:
        """Lower is better: first keep the promise, then the largest entries, then the small."""
        return max(self.reported, _SAFE), max(self.normwise, 10 * _AIM), self.componentwise


@dataclass(frozen=True)
class ExponentialSum:
    """``f(t) = Re sum_k weights[k] exp(rates[k] t)`` over a range of times; f is (p, m).

    Modes that die before that range are summed up in ``F(s) = tail[0] + tail[1] s``. A pole to
    the right of `edge` is a mode with its whole residue.
    """

    rates: Complex
    weights: Complex
    tail: Real
    edge: float = 0.0
    check: ErrorEstimate = ErrorEstimate()

    def select(self, which: Mask, *, tail: bool = True) -> "ExponentialSum":
        """Return some of the modes, with or without the tail."""
        return replace(
            self, rates=self.rates[which], weights=self.weights[which], tail=self.tail * tail
        )

    def isolates(self, pole: PoleModes) -> bool:
        """Tell whether one mode holds the whole term of a simple pole."""
        return bool(pole.rates[0].real > self.edge and pole.rates[0] in self.rates)

    def without(self, poles: Sequence[PoleModes]) -> "ExponentialSum":
        """Return the expansion of F less the terms of some simple unstable poles."""
        modes = self
        for pole in poles:
            if self.isolates(pole):
                modes = modes.select(modes.rates != pole.rates[0])
            else:
                rates = np.concatenate([modes.rates, pole.rates])
                weights = np.concatenate([modes.weights, -pole.weights])
                modes = replace(modes, rates=rates, weights=weights)
        return modes

    @property
    def usable(self) -> bool:
        """Whether the check leaves any correct digits."""
        return self.check.reported < _USELESS

    def require_accuracy(self) -> "ExponentialSum":
        """Return the modes, after a warning or an error if their check calls for one."""
        error, sensitivity = self.check.reported, self.check.sensitivity
        if not self.usable:
            raise AccuracyError(
                f"the response could not be computed: its expansion misses direct solves by "
                f"{error:.0e}. The system may be very far from normal, or its orders and "
                "time scales too extreme for double precision; try a shorter range of times."
            )
        if error > _PROMISE:
            # What excuses an output does not make it more accurate.
            error = max(error, self.check.normwise, sensitivity)
            if error > 0.1:
                warn_accuracy("this response is lost in rounding, and may have no correct digit")
            else:
                warn_accuracy(f"this response may be accurate to only {error:.0e} of its size")
        elif sensitivity > _PROMISE:
            warn_accuracy(
                f"rounding may change this response by {min(sensitivity, 1):.0e} of its size: "
                "the system has an unstable mode that is barely excited, or rings for very many "
                "cycles"
            )
        return self


def overflow(transform: PencilTransform) -> DivergenceError:
    """Return the error for a response that does not fit in double precision."""
    rate = transform.poles.locations.real.max(initial=0.0)
    cause = f"the system is unstable and grows like exp({rate:.4g} t)" if rate > 0 else "rescale it"
    return DivergenceError(f"the response overflows double precision at these times: {cause}")


def expand(
    transform: PencilTransform, first: float, last: float, *, held: bool = False, since: float = 0.0
) -> ExponentialSum:
    """Return modes for the times from `first` to `last`, whose accuracy the caller must require.

    They are judged as the inverse of F itself, or if `held` as its integral, which is what a held
    input meets. A stream gives the time `since` when it first uses them, and they are judged
    there, unless `last` is at most twice that.
    """
    if transform.vanishes:
        return _no_modes(transform)
    task = _Task(
        transform, transform, 0.0, first, max(first, since), last, held, last > 2 * since > 0
    )
    try:
        modes = _expand(task)
    except (AccuracyError, DivergenceError):
        if found := _in_triangular_basis(task, _USELESS):
            return found
        raise
    check, pencil = modes.check, transform.pencil
    if check.reported > _PROMISE and check.normwise > _SAFE:
        return (
            _in_triangular_basis(task, min(max(check.reported, check.normwise), _USELESS)) or modes
        )
    # An output that cancels here may have a size of its own there.
    if (
        check.normwise > _PROMISE
        and eigenvalue_sensitivity(pencil.A, pencil.order, last) > SENSITIVE
    ):
        return _in_triangular_basis(task, _PROMISE) or modes
    return modes


def _in_triangular_basis(task: "_Task", worst: float) -> ExponentialSum | None:
    """Return modes from a form of the system that rounding harms less, if their error is lower."""
    if not (forms := task.transform.triangular()):
        return None
    # No solve with the new matrices can show how they were rounded, but a second form does.
    s, form = np.asarray(np.geomspace(3 / task.last, 3 / task.since, 6) * 1j**0.3), forms[0]
    one, other = (task.gain(s)[:, :, None] * each.evaluate(s)[0] for each in forms)
    sizes, errors = (np.abs(F).max(axis=(1, 2)) for F in (one, 10 * (one - other)))
    gap, early_gap = errors.max() / sizes.max(), errors[-1] / sizes[-1]
    if not gap < worst:
        return None
    try:
        modes = _expand(replace(task, original=form, transform=form))
    except (AccuracyError, DivergenceError):
        return None
    normwise, early = max(modes.check.normwise, gap), max(modes.check.early, early_gap)
    # Outputs that cancel only in the new basis have no excuse.
    error = max(normwise, early) if task.from_start else normwise
    check = replace(modes.check, normwise=normwise, early=early, reported=error)
    # The residues of the system as it was given are too poor to stand in for any of these modes.
    return replace(modes, edge=math.inf, check=check) if error < worst else None


def _expand(task: "_Task") -> ExponentialSum:
    """Return the best modes of a transform, or of a form of it that suits an impulse response."""
    transform, first, last = task.transform, task.first, task.last
    if (transform.poles.locations.real * first > 1 / EPS).any():
        raise overflow(transform)
    if task.held or not transform.B.keys() <= {0.0, 1.0}:
        return _best(task)
    # Impulse responses are rewritten so that rounding errors decay along with them.
    if transform.poles.abscissa < 0:
        shift = max(transform.poles.abscissa, -800 / last)
        modes = _best(replace(task, shift=shift, from_start=True))
        # Less its decay, the response of a long cascade grows too fast for even a narrow window.
        if modes.check.early <= _SAFE or last > NARROW * first:
            return modes
    # A polynomial in F adds nothing after t = 0, but its rounding errors would.
    point = _clear_radius(transform.poles.locations, 4 / first, 1.0)
    near, far = transform.evaluate(point * np.array([1, 10 + 3j]))[0]
    flat = (np.abs(far - near) < np.abs(near) / 2).any()
    # Taken from an F that falls steeply, a constant would be far larger than the response.
    if not (flat and np.abs(far).max() > 1e-2 * np.abs(near).max()):
        return _best(task)
    modes = _best(replace(task, transform=transform.minus_value_at(point)))
    # With an ill-conditioned M(point), it is the rewritten form that cancels.
    return modes if modes.check.reported <= _SAFE else _better(modes, _best(task))


def _better(first: ExponentialSum, second: ExponentialSum) -> ExponentialSum:
    return first if first.check.rank <= second.check.rank else second


def _no_modes(transform: PencilTransform) -> ExponentialSum:
    shape = transform.shape
    return ExponentialSum(
        np.zeros(0, complex), np.zeros((0, *shape), complex), np.zeros((2, *shape))
    )


def _best(task: "_Task") -> ExponentialSum:
    """Try the rules in turn, and return the most accurate modes."""
    first, last = task.first, task.last
    best = None
    for number, (angle, width, closeness) in enumerate(_RULES):
        rule = Hyperbola.for_horizon(last, angle, width)
        if not rule.count(4e3 / first) < _MOST_NODES:
            break
        modes = _attempt(task, rule, closeness)
        improved = best is None or modes.check.componentwise < best.check.componentwise / 10
        best = _better(best or modes, modes)
        # Once the promise is kept, a few more tries are made for as long as they help.
        if best.check.componentwise <= _AIM or (best.check.normwise <= _SAFE and not improved):
            break
        if number > 1 and best.check.reported <= _SAFE:
            break
    if best is None:
        raise ValueError(f"times from {first:.3g} to {last:.3g} span too many decades")
    if best.check.normwise > _SAFE:
        if task.transform.is_cut_off():
            return _no_modes(task.transform)
        steep = _through_saddle(task)
        if steep and steep.count(4e3 / first) < _MOST_NODES:
            best = _better(best, _attempt(task, steep, 0.25))
    return best


def _through_saddle(task: "_Task") -> Hyperbola | None:
    """Return a rule for a response that rises like a high power of time, if this one does.

    The terms for t^k cancel unless the contour passes near s = k / t, where ``F(s) exp(s t)`` is
    least along the real axis.
    """
    x = np.geomspace(4, 400, 40)
    values = task.transform.evaluate(np.asarray(x * (1 + 0.1j) / task.last + task.shift, complex))[
        0
    ]
    sizes = np.abs(values).max(axis=(1, 2))
    saddle = x[np.argmin(np.where(sizes > 1e-280, np.log(sizes) + x, np.inf))]
    return Hyperbola.through(task.last, saddle / task.last) if saddle > 8 else None


def widest_window(
    build: Callable[[float], ExponentialSum], start: float, limit: float, ratio: int, narrowest: int
) -> tuple[float, ExponentialSum, int]:
    """Build modes from `start` up to `ratio` times that, or less far if the start would suffer.

    An expansion's error is relative to its largest value, so a response that grows like a high
    power needs narrow windows. Returns the end, the modes, and the ratio to try next.
    """
    while True:
        end = max(start, min(start * ratio, limit))
        modes = build(end)
        if modes.check.early <= _SAFE or end <= narrowest * start:
            roomy = modes.check.early < _AIM
            return end, modes, min(WINDOW, 4 * ratio) if roomy else ratio
        while start * ratio >= end and ratio > narrowest:
            ratio = max(narrowest, ratio // 4)


def _clear_radius(poles: Complex, radius: float, directions: Complex | float) -> float:
    """Enlarge a radius, if need be, to keep its points in some directions away from poles."""
    near = poles[(poles.real > 0) & (np.abs(poles) > radius / 2)] / radius
    if not near.size:
        return radius
    factors = 1.3 ** np.arange(6)
    gaps = np.abs(near[:, None, None] / factors - np.reshape(directions, (-1, 1)))
    return radius * float(factors[np.argmax(np.minimum(gaps.min(axis=(0, 1)), 0.3))])


@dataclass(frozen=True)
class _Task:
    """The arguments of `expand`, with the contour moved right by `shift`.

    `transform` is the `original` one, or a form of it with the same inverse.
    """

    original: PencilTransform
    transform: PencilTransform
    shift: float
    first: float
    since: float
    last: float
    held: bool
    from_start: bool

    def gain(self, s: Complex) -> Real:
        """Return, as a column, what turns a size of F at s into a size in time."""
        return np.ones((len(s), 1)) if self.held else np.abs(s)[:, None]


def _attempt(task: _Task, rule: Hyperbola, closeness: float) -> ExponentialSum:
    """Build modes on one rule, and compare them with direct solves in the right half plane."""
    transform, shift, first, last = task.transform, task.shift, task.first, task.last
    locations = transform.poles.locations - shift
    alive = locations.real * first > DEAD
    # The check sees only what lies inside the anchors.
    radius = max(10 / first, 8 * rule.mu, 4 * np.abs(locations[alive]).max(initial=0.0))
    radius = _clear_radius(locations, radius, _ANCHORS)
    # This far beyond the anchors, the sixth power of s / rate is below rounding.
    reach = 400 * radius
    relevant = np.abs(locations) < reach
    rule = rule.clear_of(locations[relevant])
    wanted = np.flatnonzero(relevant & rule.feels(locations))
    poles = pole_modes(transform, rule, shift, wanted, last, closeness)

    nodes, factors = rule.nodes(reach)
    logs = np.arange(math.log(radius / (4 * rule.mu))) + 0.5j
    probes = np.asarray(3 * rule.mu * np.exp(logs), complex)
    if wanted.size:
        clear = np.abs(locations[wanted] / probes[:, None] - 1).min(axis=1)
        probes = probes[clear >= min(0.2, clear.max())]
    points = np.concatenate([radius * _ANCHORS, probes])
    values, unsolved = transform.evaluate(np.concatenate([nodes, points]) + shift)
    shape = values.shape[1:]
    rates = np.concatenate([nodes + shift, *(pole.rates for pole in poles)])
    weights = np.concatenate(
        [factors[:, None, None] * values[: len(nodes)], *(pole.weights for pole in poles)]
    ).reshape(len(rates), -1)
    exact = values[len(nodes) :].reshape(len(points), -1)

    moved = rates - shift
    missing = exact - 0.5 * (
        (1 / (points[:, None] - moved)) @ weights
        + (1 / (points[:, None] - moved.conj())) @ weights.conj()
    )
    polynomial = _FIT @ np.stack([missing[:3].real, missing[:3].imag], axis=1).reshape(6, -1)
    missing = missing[3:] - (probes[:, None] / radius) ** _DEGREES @ polynomial
    # The probes see the weights, which a contour far to the right magnifies by the horizon.
    missing *= math.exp(max(nodes[0].real * last - 3, 0))

    dead = moved.real * first < DEAD
    inverse = 1 / rates[dead]
    tail = polynomial[:2] / [[1], [radius]] - (np.array([inverse, inverse**2]) @ weights[dead]).real
    kept = ~dead & weights.any(axis=1)
    check = _judge(
        task,
        moved,
        weights,
        poles,
        np.append(probes, points[1]),
        exact[np.r_[3 : len(points), 1]],
        missing,
        unsolved[: len(nodes)],
    )
    return ExponentialSum(
        rates[kept], weights[kept].reshape(-1, *shape), tail.reshape(2, *shape), rule.mu, check
    )


def _judge(
    task: _Task,
    rates: Complex,
    weights: Complex,
    poles: list[PoleModes],
    points: Complex,
    exact: Complex,
    missing: Complex,
    unsolved: Real,
) -> ErrorEstimate:
    """Weigh what the modes miss at the probes against the size of the response.

    `points` are the probes and then an anchor, and `exact` is F there. `unsolved` holds the
    relative errors of the solves behind the first weights, which the probes may share.
    """
    probes, levels = points[:-1], task.gain(points) * np.abs(exact)
    errors = (task.gain(probes) * np.abs(missing)).max(axis=0)
    # F shows the size of a response that has died down, but overstates a high power of time.
    gentle = levels[1:] >= levels[:-1] * np.abs(probes / points[1:])[:, None] ** 8
    levels = levels[:-1] * gentle
    centres = np.array([pole.rates.mean() for pole in poles]) - task.shift
    # Errors may grow as fast as the fastest pole, so that growth is taken out of the values.
    times = np.array([[task.since], [task.last]])
    growth = centres.real.max(initial=0.0) * times
    shapes = np.exp(rates * times - growth)
    if task.held:
        shapes = (shapes - np.exp(-growth)) / rates
    values = np.abs((shapes @ weights).real)
    shares = np.full(len(rates), EPS)
    shares[: len(unsolved)] = np.fmin(np.maximum(unsolved, EPS), 1)
    rounding = (shares * np.abs(shapes)) @ np.abs(weights)
    errors = np.maximum(errors, rounding.max(axis=0))
    sizes = np.maximum(levels.max(axis=0), values.max(axis=0))
    quick = np.abs(probes) >= min(3 / task.since, np.abs(probes[-1]))
    error, size, early = errors.max(), sizes.max(), max(levels[quick].max(), values[0].max())
    if error == 0 or not math.isfinite(error + size):
        return ErrorEstimate(*[0.0 if error == 0 else math.inf] * 4)
    scale = early if task.from_start else size
    if error > _SAFE * scale:
        scale = max(scale, _least_scale(task, probes, exact[:-1]))
    return ErrorEstimate(
        normwise=error / size,
        componentwise=(errors / np.maximum(sizes, 1e-30 * size)).max(),
        early=error / early,
        reported=error / scale,
        sensitivity=_sensitivity(poles, centres, task.last, max(size, scale), task.held),
    )


def _least_scale(task: _Task, probes: Complex, exact: Complex) -> float:
    """Return the size that outputs are judged by if they cancel, or have barely begun."""
    if task.shift:
        return 0.0
    transform, gain = task.original, task.gain(probes)[:, 0]
    terms, states = transform.term_magnitudes(probes)
    cancel = np.abs(exact).max(axis=1) < 1e-3 * terms
    slow = probes[0] * 0.01 ** np.arange(1, 7)
    later = task.gain(slow)[:, 0] * np.abs(transform.evaluate(slow)[0]).max(axis=(1, 2))
    eventual = min((gain * states).max(), np.nan_to_num(later).max())
    return float(max(1e-4 * (gain * terms * cancel).max(), 1e-8 * eventual))


def _sensitivity(
    poles: list[PoleModes], rates: Complex, last: float, size: float, held: bool
) -> float:
    """Estimate what rounding does to growing modes, and to the phase of lasting ones."""
    if not poles or not size:
        return 0.0
    unit = np.abs(rates) + 1 / last if held else 1.0
    growth = np.maximum(rates.real * last, 0)
    signal = np.array([np.abs(pole.weights).sum(axis=0).max() for pole in poles]) / unit
    noise = np.array([pole.noise.max() for pole in poles]) / unit
    # The phase is as good as the times themselves allow, so only a gross loss is reported.
    noise += 1e-4 * EPS * signal * np.abs(rates) / np.maximum(-rates.real, 1 / last)
    largest = max(math.log(size), (np.log(signal) + growth).max())
    return float(np.exp((np.log(noise) + growth).max() - largest))
