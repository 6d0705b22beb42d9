"""Expansion of a transform into exponential modes, checked against direct solves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._solvers.contour import Hyperbola
from fracore._solvers.residues import PoleModes, pole_modes
from fracore._solvers.transform import Transform

DEAD = -36.0
"""A mode with ``Re(s) t`` below this has died out."""

_AIM, _PROMISE, _USELESS = 2e-13, 1e-10, 1e-3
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
class Modes:
    """``f(t) = Re sum_k weights[k] exp(rates[k] t)`` over a range of times; f is (p, m).

    Modes that die before that range are summed up in ``F(s) = tail[0] + tail[1] s``. A pole to
    the right of `edge` is a mode with its whole residue. `error` is an estimate relative to the
    largest entry, and `doubt` one that comes from the system's own sensitivity.
    """

    rates: Complex
    weights: Complex
    tail: Real
    edge: float = 0.0
    error: float = 0.0
    doubt: float = 0.0

    def select(self, which: Mask, *, tail: bool = True) -> "Modes":
        """Return some of the modes, with or without the tail."""
        return replace(
            self, rates=self.rates[which], weights=self.weights[which], tail=self.tail * tail
        )

    def without(self, poles: list[PoleModes]) -> "Modes":
        """Return the expansion of F less the terms of some simple unstable poles."""
        modes = self
        for pole in poles:
            if pole.rates[0].real > self.edge and pole.rates[0] in modes.rates:
                modes = modes.select(modes.rates != pole.rates[0])
            else:
                rates = np.concatenate([modes.rates, pole.rates])
                weights = np.concatenate([modes.weights, -pole.weights])
                modes = replace(modes, rates=rates, weights=weights)
        return modes

    def vouch(self) -> "Modes":
        """Return the modes, after a warning or an error if their check calls for one."""
        if not self.error < _USELESS:
            raise AccuracyError(
                f"the response could not be computed: its expansion misses direct solves by "
                f"{self.error:.0e}. The system may be very far from normal, or its orders and "
                "time scales too extreme for double precision; try a shorter range of times."
            )
        if self.error > _PROMISE:
            warn_accuracy(f"this response may be accurate to only {self.error:.0e} of its size")
        elif self.doubt > _PROMISE:
            warn_accuracy(
                f"rounding may change this response by {min(self.doubt, 1):.0e} of its size: the "
                "system has an unstable mode that is barely excited, or rings for very many cycles"
            )
        return self


def overflow(transform: Transform) -> DivergenceError:
    """Return the error for a response that does not fit in double precision."""
    rate = transform.poles.places.real.max(initial=0.0)
    cause = f"the system is unstable and grows like exp({rate:.4g} t)" if rate > 0 else "rescale it"
    return DivergenceError(f"the response overflows double precision at these times: {cause}")


def expand(transform: Transform, first: float, last: float, *, held: bool = False) -> Modes:
    """Return modes for the times from `first` to `last`. The caller must `vouch` for them.

    They are judged as the inverse of F itself, or if `held` as its integral, which is what a held
    input meets.
    """
    if transform.vanishes:
        shape = transform.shape
        return Modes(np.zeros(0, complex), np.zeros((0, *shape), complex), np.zeros((2, *shape)))
    shift = 0.0
    if not held and transform.B.keys() == {0.0}:
        transform, shift = _for_decay(transform, first, last)
    best, best_each = None, math.inf
    for number, (angle, width, closeness) in enumerate(_RULES):
        rule = Hyperbola.for_horizon(last, angle, width)
        if not rule.count(4e3 / first) < _MOST_NODES:
            break
        modes, each = _attempt(transform, rule, shift, first, last, closeness, held)
        improved = each < best_each / 10
        if best is None or (max(modes.error, _AIM), each) < (max(best.error, _AIM), best_each):
            best, best_each = modes, each
        # Small entries get a few more tries, for as long as that helps them.
        if best_each <= _AIM or (best.error <= 10 * _AIM and (number > 1 or not improved)):
            break
    if best is None:
        raise ValueError(f"times from {first:.3g} to {last:.3g} span too many decades")
    return best


def _for_decay(transform: Transform, first: float, last: float) -> tuple[Transform, float]:
    """Rewrite an impulse response so that rounding errors decay with it; also give the shift."""
    if transform.poles.abscissa < 0:
        return transform, max(transform.poles.abscissa, -800 / last)
    if transform.pencil.singular:
        return transform, 0.0
    # A constant in F adds nothing after t = 0, but its rounding errors would.
    return transform.less_value_at(_clear_radius(transform.poles.places, 1 / first, 1.0)), 0.0


def _clear_radius(poles: Complex, radius: float, directions: Complex | float) -> float:
    """Enlarge a radius, if need be, to keep its points in some directions away from poles."""
    near = poles[(poles.real > 0) & (np.abs(poles) > radius / 2)] / radius
    if not near.size:
        return radius
    factors = 1.3 ** np.arange(6)
    gaps = np.abs(near[:, None, None] / factors - np.reshape(directions, (-1, 1)))
    return radius * float(factors[np.argmax(np.minimum(gaps.min(axis=(0, 1)), 0.3))])


def _attempt(
    transform: Transform,
    rule: Hyperbola,
    shift: float,
    first: float,
    last: float,
    closeness: float,
    held: bool,
) -> tuple[Modes, float]:
    """Build modes on one rule. Also return the largest error of an entry relative to itself."""
    places = transform.poles.places - shift
    radius = _clear_radius(places, max(10 / first, 8 * rule.mu), _ANCHORS)
    # This far beyond the anchors, the sixth power of s / rate is below rounding.
    reach = 400 * radius
    relevant = (np.abs(places) < reach) | (places.real * first > DEAD)
    rule = rule.clear_of(places[relevant])
    wanted = np.flatnonzero(relevant & rule.feels(places))
    poles = pole_modes(transform, rule, shift, wanted, last, closeness)

    nodes, factors = rule.nodes(reach)
    probes = 3 * rule.mu * np.exp(np.arange(math.log(radius / (4 * rule.mu))) + 0.5j)
    if wanted.size:
        clear = np.abs(places[wanted] / probes[:, None] - 1).min(axis=1)
        probes = probes[clear >= min(0.2, clear.max())]
    points = np.concatenate([radius * _ANCHORS, probes])
    values = transform.evaluate(np.concatenate([nodes, points]) + shift)[0]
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

    # An error in F at s is, in time, an error of s times as much, or as much for a held input.
    gain = np.ones((len(probes), 1)) if held else np.abs(probes)[:, None]
    errors = (gain * np.abs(missing)).max(axis=0)
    tame = np.where(moved.real * last < 30, moved * last, -np.inf)
    tame[len(nodes) :][tame[len(nodes) :].real > 3] = -np.inf
    final = ((np.expm1(tame) / moved if held else np.exp(tame)) @ weights).real
    sizes = np.maximum((gain * np.abs(exact[3:])).max(axis=0), np.abs(final))
    size = sizes.max()
    if not errors.max() <= _AIM * size:
        # An output far below the states, or one that cancels, is judged by the states.
        size = max(size, 1e-4 * (gain[:, 0] * transform.ceiling(probes + shift)).max())
    error, each = errors.max() / (size or 1.0), (errors / np.maximum(sizes, 1e-30 * size)).max()

    dead = moved.real * first < DEAD
    inverse = 1 / rates[dead]
    tail = polynomial[:2] / [[1], [radius]] - (np.array([inverse, inverse**2]) @ weights[dead]).real
    kept = ~dead & weights.any(axis=1)
    modes = Modes(
        rates[kept],
        weights[kept].reshape(-1, *shape),
        tail.reshape(2, *shape),
        edge=rule.mu,
        error=math.inf if math.isnan(error) else error,
        doubt=_doubt(poles, shift, last, size, held),
    )
    return modes, (math.inf if math.isnan(each) else each) if size else 0.0


def _doubt(poles: list[PoleModes], shift: float, last: float, size: float, held: bool) -> float:
    """Estimate what rounding does to growing modes, and to the phase of lasting ones."""
    if not poles or not size:
        return 0.0
    rates = np.array([pole.rates.mean() for pole in poles]) - shift
    unit = np.abs(rates) + 1 / last if held else 1.0
    growth = np.maximum(rates.real * last, 0)
    signal = np.array([np.abs(pole.weights).sum(axis=0).max() for pole in poles]) / unit
    noise = np.array([pole.noise.max() for pole in poles]) / unit
    # The phase is as good as the times themselves allow, so only a gross loss is reported.
    noise += 1e-4 * EPS * signal * np.abs(rates) / np.maximum(-rates.real, 1 / last)
    largest = max(math.log(size), (np.log(signal) + growth).max())
    return float(np.exp((np.log(noise) + growth).max() - largest))
