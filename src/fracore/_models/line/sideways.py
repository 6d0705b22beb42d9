"""The sideways problem: voltage and current along a line from both at x = 0.

Like the sideways heat equation it is ill-posed, since the line's matrix grows exponentially with
frequency. The data are transformed (`spectra`), multiplied by that matrix, and inverted through a
low-pass filter (`regularization`).
"""

import math
from dataclasses import replace

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.line.equations import Line
from fracore._models.line.fourier import PERIODS, FourierRule, low_pass
from fracore._models.line.panels import Data, Signal
from fracore._models.line.regularization import LOWEST_CUTOFF, filtered_response
from fracore._models.line.spectra import transform_data
from fracore._models.line.worst_point import describe_worst_point
from fracore._numerics.accuracy import LINE_PROPAGATION

# The terms of the Fourier series for functions and constants, and their limits for samples.
_TERMS = 1 << 15
_FEWEST_TERMS_FOR_SAMPLES = 8 * LOWEST_CUTOFF
_MOST_TERMS_FOR_SAMPLES = 8 * _TERMS
# Stands for t = 0+, since a function may be singular at 0.
_JUST_AFTER_ZERO = 1e-300
_ROUNDING = 8 * EPS

# Above these degrees a signal takes time to travel, and then also keeps its fronts.
_DEGREE_WITH_TRANSIT = 0.5
_DEGREE_WITH_FRONTS = 0.9
# Above degree 1 a front has a precursor, which is given up to this many further transits.
_PRECURSOR_TRANSITS = 20

# The solution before the start is found at this many times, and widened by a few of them.
_EARLY_TIMES = 256
_EARLY_MARGIN = 4
# A value there is a sign of motion if it is this many times its error.
_SIGNIFICANT = 2
# The factors on two estimates of the effect of earlier data: from that motion, and from the data.
_MOTION_SAFETY = 100
_EXTRAPOLATION_SAFETY = 4
# Data are extrapolated as a power of at most this degree, from so many probes of this share of a
# transit.
_HIGHEST_POWER = 10
_EXTRAPOLATION_PROBES = 16
_EXTRAPOLATION_SPAN = 1 / 16


def is_sampled(data: Data) -> bool:
    """Tell whether data are neither a function nor a constant."""
    return not callable(data) and data.ndim > 0


def _data_at(data: list[Data], t: Real, chosen: Mask) -> Real:
    """Return the (2, N) data at some of the times."""
    rows = [each(t[chosen]) if callable(each) else (each + 0 * t)[chosen] for each in data]
    return np.array(rows)


def _lookahead(line: Line, x: float) -> float:
    """Return how far ahead the data matter at x, or 0 if the line smears all fronts out."""
    longest = 0.0
    # At low frequencies R or G may shape a front, in place of L or C.
    for part in (line, replace(line, L=0.0), replace(line, C=0.0)):
        if part.degree > _DEGREE_WITH_FRONTS:
            transits = 1 + _PRECURSOR_TRANSITS * max(1 - 1 / part.degree, 0)
            longest = max(longest, part.transit_time(x) * transits)
    return longest


def _term_count(data: list[Data], t: Real, rule: FourierRule) -> int:
    """Return the number of terms, which for samples need not go far beyond their own rate."""
    if any(map(callable, data)) or all(np.ptp(np.asarray(each)) == 0 for each in data):
        return _TERMS
    typical_step = float(np.median(np.diff(t)) or t[-1])
    wanted = max(2 * rule.period / typical_step, _FEWEST_TERMS_FOR_SAMPLES)
    return min(1 << math.ceil(math.log2(wanted)), _MOST_TERMS_FOR_SAMPLES)


def _extrapolated_size(signal: Signal, span: float, distance: float) -> float:
    """Guess how large data would be some distance before the start, from their first `span`."""
    probes = span * np.arange(1, _EXTRAPOLATION_PROBES + 1) / _EXTRAPOLATION_PROBES
    so_far = np.maximum.accumulate(np.abs(signal(probes)))
    halfway, whole = so_far[_EXTRAPOLATION_PROBES // 2 - 1], so_far[-1]
    if not halfway:
        return float(whole)
    power = min(np.log2(whole / halfway), _HIGHEST_POWER)
    return float(whole * (distance / span) ** power)


class _SidewaysProblem:
    """A line with transformed data, to be solved at the times t and at positions up to a limit."""

    def __init__(self, line: Line, data: list[Data], t: Real, *, farthest: float) -> None:
        if t[-1] == 0:
            raise ValueError("propagate needs the data over some time, but the last time is 0")
        self.line = line
        self.t = t
        # A wave that passes x now reaches 0 a transit later.
        transit = line.transit_time(farthest) if line.degree > _DEGREE_WITH_TRANSIT else 0.0
        self.rule = FourierRule(2 * (float(t[-1]) + max(transit, _lookahead(line, farthest))))
        count = _term_count(data, t, self.rule)
        self.s = self.rule.nodes(count)
        transformed = [
            transform_data(each, name, t=t, rule=self.rule, count=count)
            for each, name in zip(data, ("voltage", "current"), strict=True)
        ]
        self.signals = [each.signal for each in transformed]
        self.spectra = np.array([each.spectra for each in transformed])

    def solve(self, x: float) -> tuple[Real, Real, Real]:
        """Return the (2, N) values at x, their errors, and what data before the start may add."""
        line = self.line
        lookahead = _lookahead(line, x)
        matrix = line.forward_matrix(line.s_beta(self.s), np.array([x]))[:, :, 0]
        values, errors, cutoff = filtered_response(matrix, self.spectra, self.t, rule=self.rule)
        low_frequency_gain = np.abs(matrix[:, :, :PERIODS]).max(axis=2)
        errors += low_frequency_gain @ self._filtered_out(cutoff, lookahead)

        carries_waves = line.has_L_and_C and line.degree >= 1
        if not (carries_waves and self.t[0] < lookahead):
            return values, errors, np.zeros_like(errors)
        # Such a line feels the data on both sides of t. That they were zero before the start is
        # known only if they rise smoothly from zero, or else if they leave x at rest until then.
        from_motion = self._errors_from_early_motion(matrix, lookahead)
        span = _EXTRAPOLATION_SPAN * line.transit_time(x)
        earlier_data = [_extrapolated_size(signal, span, lookahead) for signal in self.signals]
        from_data = _EXTRAPOLATION_SAFETY * (low_frequency_gain @ earlier_data)[:, None]
        return values, errors, np.minimum(from_motion, from_data)

    def _filtered_out(self, cutoff: int, lookahead: float) -> Real:
        """Return the (2, N) parts of the data above a cut-off, at each time or a lookahead away."""
        times = np.concatenate([self.t + shift for shift in {-lookahead, 0.0, lookahead}])
        positive = times.clip(_JUST_AFTER_ZERO)
        passed = self.rule.invert(self.spectra[:, 0, :cutoff] * low_pass(cutoff, cutoff))(positive)
        removed = np.abs([signal(positive) for signal in self.signals] - passed) * (times >= 0)
        return np.asarray(removed.reshape(2, -1, len(self.t)).max(axis=1))

    def _errors_from_early_motion(self, matrix: Complex, lookahead: float) -> Real:
        """Return (2, N) errors, from how far the solution is from rest before the start.

        Motion at the time -t comes with an unknown wave of about its size at t.
        """
        # Delayed by the lookahead, the time before the start is at these lags.
        lags = np.linspace(0, lookahead, _EARLY_TIMES + 1)
        delayed = matrix * np.exp(-self.s * lookahead)
        values, errors, _ = filtered_response(delayed, self.spectra, lags[:-1], rule=self.rule)
        motion = np.where(np.abs(values) > _SIGNIFICANT * errors, np.abs(values), 0.0)
        # The characteristic impedance puts voltage and current on one scale.
        units = np.array([[np.sqrt(self.line.L / self.line.C)], [1.0]])
        mirrored = np.maximum.accumulate((motion / units).max(axis=0))[::-1]
        lag_index = (np.searchsorted(lags, self.t) - _EARLY_MARGIN).clip(0, _EARLY_TIMES)
        unknown_wave = np.append(mirrored, 0.0)[lag_index] * (self.t < lookahead)
        return np.asarray(_MOTION_SAFETY * units * unknown_wave)


def _resistive_line(line: Line, x: Real, data: Real) -> tuple[Real, Real]:
    """Return the values and errors on a line without L and C, from (2, N) data."""
    matrix = line.forward_matrix(np.zeros(1, complex), x)[..., 0].real
    terms = matrix[..., None] * data[:, None]
    values = terms.sum(axis=1)
    if not np.isfinite(values).all():
        raise DivergenceError("the response is beyond the range of double precision")
    return values, _ROUNDING * np.abs(terms).sum(axis=1)


def _beyond_samples(line: Line, x: Real, t: Real) -> Mask:
    """Tell at which (Nx, Nt) points a wave could pass that reaches 0 after the samples end."""
    lookaheads = np.array([[_lookahead(line, position)] for position in x])
    spans_a_step = lookaheads > t[-1] / len(t)
    return np.asarray((t + lookaheads > t[-1]) & spans_a_step)


def _sizes(line: Line, x: Real, t: Real, *, data: list[Data]) -> Real:
    """Return the voltage and the current by which errors are judged.

    Each is the size of its own data, or of what the other data cause along the line.
    """
    sizes = np.abs(_data_at(data, t, t >= min(t[-1], _JUST_AFTER_ZERO))).max(axis=1)
    Z, Y, gamma = line.constants(line.s_beta(np.array([1 / (t[-1] or 1.0)], complex)))
    effective_length = min(float(x.max()) ** line.alpha, 1 / np.abs(gamma[0]))
    return np.asarray(np.maximum(sizes, np.abs([Z[0], Y[0]]) * effective_length * sizes[::-1]))


def _require_accuracy(x: Real, t: Real, *, errors: Real, past_errors: Real) -> None:
    """Warn or raise for (Nx, Nt) relative errors: of the method, and from data before the start."""
    promised = LINE_PROPAGATION.promised
    if LINE_PROPAGATION.is_useless(errors[x > 0].min()):
        raise AccuracyError(
            "propagate has no correct digit here: over this distance the line amplifies the "
            "fine detail of the data beyond their accuracy. Try a shorter distance or later "
            "times, or give the far end's load to response."
        )
    count = np.count_nonzero(errors > promised)
    if count:
        warn_accuracy(
            f"propagate is ill-posed, and {count} of {errors.size} points may miss the accuracy "
            f"of {promised:g}. {describe_worst_point(x, t, errors)} "
            "See voltage_error and current_error."
        )
    affected = t[(past_errors > promised).any(axis=0)]
    if affected.size:
        warn_accuracy(
            f"no line at rest gives these data, so until {affected[-1]:g} after the start the "
            "result depends on what came before it, which propagate takes as zero. See "
            "voltage_error and current_error."
        )


@without_float_warnings
def propagate(line: Line, x: Real, t: Real, *, data: list[Data]) -> tuple[Real, Real]:
    """Return the (2, Nx, Nt) voltage and current, and their errors, from the two at x = 0."""
    check_memory((8.0 * len(x) + 400) * len(t), "the response")
    away_from_zero = np.flatnonzero(x)
    values, errors, past_errors = np.zeros((3, 2, len(x), len(t)))
    if not (line.L or line.C):
        values, errors = _resistive_line(line, x, _data_at(data, t, t >= 0))
    elif away_from_zero.size:
        problem = _SidewaysProblem(line, data, t, farthest=float(x.max()))
        for k in away_from_zero:
            values[:, k], errors[:, k], past_errors[:, k] = problem.solve(x[k])
        if any(map(is_sampled, data)):
            errors[:, _beyond_samples(line, x, t)] = np.inf
    if len(away_from_zero) < len(x):
        values[:, x == 0] = _data_at(data, t, t >= 0)[:, None]

    if away_from_zero.size:
        sizes = np.fmax(_sizes(line, x, t, data=data)[:, None, None], np.abs(values))
        _require_accuracy(
            x,
            t,
            errors=np.nan_to_num(errors / sizes).max(axis=0),
            past_errors=np.nan_to_num(past_errors / sizes).max(axis=0),
        )
    return values, errors + past_errors
