"""Inverse Laplace transforms in high precision, each on two contours that must agree."""

import functools
import math

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx
from sweep.sums import UNIT, at, terms
from sweep.trial import Undecided
from sweep.zeros import Zeros

_PHASES = (3, 14, 45)
_PROBE = 30 + 10j


def bits(count):
    return 190 + 2 * count


@functools.cache
def contour(count):
    """Return nodes σ and weights for which ``f(t) = Re Σ weight F(σ / t) / t``."""
    with ctx.workprec(bits(count)):
        scale = arb(2 * count) / 5
        nodes, slopes = [acb(scale)], [acb(0.5)]
        for k in range(1, count):
            angle = arb.pi() * k / count
            cot = angle.cot()
            if scale * angle * cot > -60 - 1.4 * count:
                nodes.append(scale * angle * acb(cot, 1))
                slopes.append(acb(1, angle + (angle * cot - 1) * cot))
        return nodes, [w * s.exp() * scale / count for s, w in zip(nodes, slopes, strict=True)]


def _powers(logs, exponents):
    """Return ``exp(log exponent)`` with a row for each of the ascending exponents."""
    factors = functools.cache(lambda gap: [(log * gap / UNIT).exp() for log in logs])
    rows = [factors(exponents[0])]
    for gap in np.diff(np.array(exponents, object)):
        rows.append([a * b for a, b in zip(rows[-1], factors(gap), strict=True)])
    return rows


def short(number):
    """Round down to a few bits, so that simple fractions of the number are exact."""
    mantissa, exponent = math.frexp(number)
    return math.ldexp(math.floor(mantissa * 256) / 256, exponent)


class Inverter:
    """Inverts quotients over a power of one denominator.

    Simple poles outside the contour are taken out by their residues. Others must lie inside it,
    which limits the horizon.
    """

    def __init__(self, denominator, power=1):
        self.terms, self.power, self.zeros = terms(denominator), power, Zeros(denominator)

    def _outside(self, horizon):
        for phase in _PHASES:
            poles = self.zeros.beyond(phase / horizon)
            if poles is not None and (self.power == 1 or not poles):
                return phase, poles
        return None, None

    def horizon(self, rng, wish=None):
        """Draw a horizon near a corner, with growth below exp(60) and a phase below 1e4."""
        if wish is None:
            corners = self.zeros.corners[np.abs(self.zeros.corners) < 60]
            wish = math.exp(-rng.choice(corners) if corners.size else rng.uniform(-14, 14))
            wish *= 10 ** rng.uniform(-1.5, rng.choice([1.5, 4]))
        for attempt in range(25):
            if wish < 1e-60:
                break
            wish = short(wish)
            poles = self._outside(wish)[1]
            if poles is None:
                wish /= 2 * 1.5**attempt
                continue
            s = np.exp([complex(min(float(w.real), 300), float(w.imag)) for w in poles])
            rate = np.maximum(s.real / 60, np.abs(s) / 1e4 * (-s.real < np.abs(s) / 1e4))
            if rate.max(initial=0) * wish <= 1:
                return wish
            wish = rng.uniform(0.1, 1) / rate.max()
        raise Undecided("no horizon")

    def invert(self, numerators, times):
        """Return the inverses as (quotients, times), and ``abs(s F(s))`` at an s near 30 / t.

        The latter is about the largest size so far or less, and counts Dirac terms too. Times
        ascend.
        """
        phase, poles = self._outside(max(times))
        if poles is None:
            raise Undecided("poles that cannot be located")
        count = int(40 + 3.3 * phase)
        first = self._on(count, numerators, times, poles)[0]
        for more in (9, 40, 90):
            second, level = self._on(count + more, numerators, times, poles)
            sizes = np.maximum.accumulate(np.maximum(np.abs(second), level), axis=1)
            gaps = np.abs(first - second)
            if (gaps <= 1e-14 * sizes[:, -1:]).all():
                # Early values are judged by their own size, however large the later ones are.
                if early := np.flatnonzero((gaps > 1e-13 * sizes).any(axis=0)).max(initial=-1) + 1:
                    second[:, :early] = self.invert(numerators, times[:early])[0]
                return second, level
            first = second
        raise Undecided("contours that disagree")

    def _on(self, count, numerators, times, poles):
        nodes, weights = contour(count)
        with ctx.workprec(bits(count)):
            exponents = sorted(set(self.terms).union(*numerators))
            above, below = (
                arb_mat([[parts.get(power, 0) for power in exponents] for parts in group])
                for group in (numerators, [self.terms])
            )
            # s^γ is σ^γ t^-γ, so the powers of the nodes serve every time.
            times = [arb(time) for time in times]
            scales = np.array(_powers([-time.log() for time in times], exponents), object)
            table = _powers([node.log() for node in (*nodes, acb(_PROBE))], exponents)
            scaled = acb_mat((scales.T * np.array(below.entries(), object)).tolist())
            inverse = np.array((scaled * acb_mat(table)).mid().tolist(), object).T ** -self.power
            sums = acb_mat(table) * acb_mat((inverse * np.array([*weights, 0])[:, None]).tolist())
            sums = np.array(sums.tolist(), object)
            slopes = {power: value * power / UNIT for power, value in self.terms.items()}
            for w in poles:
                if not w.imag < 0:
                    residues = np.array(_powers([w], exponents), object) * w.exp() / at(slopes, w)
                    missed = [_missed(w.exp() * time, nodes, weights) * time for time in times]
                    sums += residues * np.array(missed, object) * (2 if w.imag > 0 else 1) / scales
            scales = scales / np.array(times, object)
            probed = np.array([row[-1:] for row in table], object) * inverse[-1] * _PROBE
            found, level = (
                np.array((above * acb_mat((each * scales).tolist())).tolist(), complex)
                for each in (sums, probed)
            )
            return found.real, np.abs(level)


def _missed(pole, nodes, weights):
    """Return what the rule misses of the inverse of ``1 / (s - pole)`` at time 1."""
    upper, lower = (
        sum(weight / (node - each) for node, weight in zip(nodes, weights, strict=True))
        for each in (pole, pole.conjugate())
    )
    return (pole.exp() if pole.real > -1e4 else 0) - (upper + lower.conjugate()) / 2
