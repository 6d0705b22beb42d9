"""Voltage and current along a line from both at x = 0, which is an ill-posed problem.

The line's matrix grows exponentially with frequency, so the data are low-pass filtered. A low
cut-off blurs them, and a high one amplifies their errors. Each point takes the cut-off at which
its neighbours on a ladder of cut-offs agree best, and their disagreement is its error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.line.equations import Line
from fracore._models.line.fourier import PERIODS, Vertical, low_pass
from fracore._models.line.panels import Panels, Signal, resolve_signal
from fracore._models.line.worst_point import describe_worst_point
from fracore._numerics.accuracy import LINE_PROPAGATION
from fracore._numerics.legendre import legendre_basis
from fracore._numerics.piecewise import BASIS

_FEWEST_TERMS, _MOST_TERMS = 128, 1 << 15
_LARGEST_GAIN = 1e30
_FEWEST_SAMPLES = 12
_LAGS = 256
_NAMES = ("voltage", "current")

Data = Real | Signal
"""A constant, a sample for each time, or a function."""


def _spline(t: Real, values: Real, reach: float, cells: Real) -> Panels:
    """Join samples by a quintic spline, which fades out over `reach` beyond the last."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(t, values, 5)
    # Far from its knots, the last piece is less noisy as a Taylor polynomial.
    last = [float(spline(t[-1], k)) / math.factorial(k) for k in range(5, -1, -1)]

    def signal(times: Real) -> Real:
        beyond = (times - t[-1]).clip(0, 2 * reach)
        fading = np.polyval(last, beyond) * np.exp(-((beyond / reach) ** 8))
        return np.where(beyond > 0, fading, spline(np.minimum(times, t[-1])))

    knots = np.append(t, t[-1] + reach * np.linspace(0, 2, 32))
    return resolve_signal(signal, np.union1d(cells, knots[knots < cells[-1]]), math.inf, "")


def _transform(panels: Panels, rule: Vertical, count: int) -> Complex:
    """Return the transform of panels that subdivide the cells, at the nodes of the rule."""
    cells, width = count // PERIODS, rule.period / count
    (nodes, weights), s = BASIS.rule, rule.nodes(count)
    low, widths = panels.knots[:-1], np.diff(panels.knots)
    values = panels.coefficients[:, 0] @ BASIS.to_values.T
    values *= widths[:, None] * weights
    # Each value is shared out to the nodes of a finer grid, on which exp(-s t) is a polynomial.
    places = (low[:, None] + widths[:, None] * nodes).ravel() * (4 / width)
    cell = np.minimum(places.astype(np.intp), 4 * cells - 1)
    plain = legendre_basis(BASIS.size, orthonormal=False)
    moments = plain(places - cell) * values.reshape(-1, 1)
    sums = np.array([np.bincount(cell, column, 4 * cells) for column in moments.T])
    shares = plain.to_series.T @ sums
    shares /= rule.growth(np.asarray(np.arange(4 * cells) * (width / 4)))
    spectra = np.fft.rfft(shares, 4 * count)[:, :count]
    return np.asarray((spectra * np.exp(-s * nodes[:, None] * (width / 4))).sum(axis=0))


@dataclass(frozen=True)
class _Record:
    """Some data, as a `signal`, and the (3, count) transforms of them and of two uncertainties."""

    signal: Signal
    spectra: Complex


def _halved(t: Real, kept: Indices) -> Indices:
    """Drop every other one of some samples, but not the ends, while enough remain for a spline."""
    half = kept[np.unique([0, *range(len(kept) - 1, 1, -2)])]
    # The first gap must double too, however close the next samples are.
    wide = half[(half == 0) | (t[half] > 1.9 * t[kept[1]])]
    return next(each for each in (wide, half, kept) if len(each) > 5)


def _record(data: Data, name: str, t: Real, rule: Vertical, count: int) -> _Record:
    spectra = np.zeros((3, count), complex)
    cells = np.linspace(0, rule.horizon, count // PERIODS + 1)
    if callable(data):
        panels = resolve_signal(data, cells, 1e-30 * cells[1], name)
    elif (data == (level := data.flat[0])).all():
        spectra[0] = level / rule.nodes(count)
        return _Record(lambda times: np.full(len(times), level), spectra)
    elif len(t) < _FEWEST_SAMPLES or (np.diff(t) == 0).any():
        raise ValueError(
            f"{name} is differentiated, so it needs at least {_FEWEST_SAMPLES} samples at "
            "distinct times; or give it as a function"
        )
    else:
        # A half and a quarter of the samples, continued otherwise, show what depends on the gaps
        # and the end.
        kept, gap = np.arange(len(t)), (t[-1] - t[-6]) / 5
        panels = _spline(t, data, 60 * gap, cells)
        for row, reach in ((1, 40 * gap), (2, 20 * gap)):
            kept = _halved(t, kept)
            spectra[row] = _transform(_spline(t[kept], data[kept], reach, cells), rule, count)
    spectra[0] = _transform(panels, rule, count)
    spectra[1:] -= 0 if callable(data) else spectra[0]
    return _Record(lambda times: panels.piecewise().means(times, 0.0)[:, 0], spectra)


def _unseen(records: list[_Record], rule: Vertical, cut: int, t: Real, delay: float) -> Real:
    """Return the (2, N) parts of the data above a cut-off, at these times or a delay away."""
    terms = np.array([record.spectra[0, :cut] for record in records])
    times = np.concatenate([t + shift for shift in {-delay, 0.0, delay}])
    inside = times.clip(1e-300)
    passed = rule.at(rule.grid(terms * low_pass(cut, cut)), cut, inside)
    missed = np.abs([record.signal(inside) for record in records] - passed) * (times >= 0)
    return np.asarray(missed.reshape(2, -1, len(t)).max(axis=1))


def _best(values: Real, noise: Real) -> tuple[Real, Real]:
    """Choose among the cut-offs along the first axis. Return the values and their errors."""
    steps = np.abs(np.diff(values, axis=0))
    errors = 6 * np.maximum(steps, np.append(steps[1:], steps[-2:-1], axis=0)) + noise[1:]
    values, noise = values[1:], noise[1:]
    # Low cut-offs also agree when they all miss a fast burst, which a higher one then sees.
    floor = np.maximum.accumulate((values - 8 * noise)[::-1])[::-1]
    ceiling = np.minimum.accumulate((values + 8 * noise)[::-1])[::-1]
    errors = np.maximum(errors, np.maximum(floor - values, values - ceiling))
    best = np.argmin(errors, axis=0)[None]
    return np.take_along_axis(values, best, 0)[0], np.take_along_axis(errors, best, 0)[0]


def _filtered(
    matrix: Complex, t: Real, rule: Vertical, records: list[_Record]
) -> tuple[Real, Real, int]:
    """Return the (2, N) values and errors through a (2, 2, count) matrix, and the top cut-off."""
    from scipy.ndimage import maximum_filter1d

    spectra = np.array([record.spectra for record in records])
    count = spectra.shape[-1]
    usable = int(np.argmin(np.append(np.abs(matrix[0, 0]) < _LARGEST_GAIN, False)))
    terms = np.einsum("ijn,jkn->kin", matrix, spectra)[: 1 + 2 * spectra[:, 1].any()]
    # Rounding in a transform is spread over all frequencies, however smooth the data.
    sizes = np.abs(spectra[:, 0])
    spread = np.einsum("ijn,jn->in", np.abs(matrix), sizes + 0.1 * sizes.max(axis=1)[:, None])
    rounding = 8 * EPS / rule.period * rule.growth(t)

    ladder = np.geomspace(_FEWEST_TERMS, count, 2 * (count // _FEWEST_TERMS).bit_length() - 1)
    cuts = [round(cut) for cut in ladder if round(cut) <= usable]
    if len(cuts) < 3:
        return np.full((2, len(t)), np.nan), np.full((2, len(t)), np.inf), count
    values, noise = [], []
    for cut in cuts:
        length = min(usable, round(1.4 * cut))
        weights = low_pass(cut, length)
        found = rule.at(rule.grid(terms[..., :length] * weights), length, t)
        # The uncertainty oscillates through zero, and the cut-off at which it does would be chosen.
        nearby = 2 + min(round(3 * len(t) * rule.period / (cut * t[-1])), len(t) // 8)
        doubts = maximum_filter1d(np.abs(found[1:]), 2 * nearby + 1)
        half, quarter = doubts if len(doubts) else (0.0, 0.0)
        # With noise, a jump or a singular start, twice the samples leave most of the error.
        doubt = half * np.where(quarter > 8 * half, 1, 4)
        values.append(found[0])
        noise.append(doubt + (spread[:, :length] @ weights)[:, None] * rounding)
    return *_best(np.array(values), np.array(noise)), cuts[-1]


def _at_place(
    line: Line, x: float, t: Real, rule: Vertical, records: list[_Record]
) -> tuple[Real, Real, Real]:
    """Return the (2, N) values at one place, their errors, and what the unknown past may add."""
    s, delay = rule.nodes(records[0].spectra.shape[-1]), _delay(line, x)
    matrix = line.forward(line.power(s), np.array([x]))[:, :, 0]
    values, errors, cut = _filtered(matrix, t, rule, records)
    gain = np.abs(matrix[:, :, :PERIODS]).max(axis=2)
    errors += gain @ _unseen(records, rule, cut, t, delay)
    if not (line.L and line.C and line.degree >= 1 and t[0] < delay):
        return values, errors, np.zeros_like(errors)

    # Such a line feels the data on both sides of t. That they were zero before the start is known
    # only if they rise smoothly from zero, or else if they leave x at rest until then.
    lags = np.linspace(0, delay, _LAGS + 1)
    early, doubt, _ = _filtered(matrix * np.exp(-s * delay), lags[:-1], rule, records)
    early = np.where(np.abs(early) > 2 * doubt, np.abs(early), 0.0)
    units = np.array([[np.sqrt(line.L / line.C)], [1.0]])
    # A stir at the time -t comes with an unknown wave of about its size at t.
    stir = np.maximum.accumulate((early / units).max(axis=0))[::-1]
    stir = np.append(stir, 0.0)[(np.searchsorted(lags, t) - 4).clip(0, _LAGS)] * (t < delay)
    past = [_continued(record.signal, line.transit(x) / 16, delay) for record in records]
    return values, errors, np.minimum(100 * units * stir, 4 * (gain @ past)[:, None])


def _continued(signal: Signal, span: float, reach: float) -> float:
    """Guess how large data would be within `reach` before the start, from their first `span`."""
    sizes = np.maximum.accumulate(np.abs(signal(span * np.arange(1, 17) / 16)))
    if not sizes[7]:
        return float(sizes[-1])
    return float(sizes[-1] * (reach / span) ** min(np.log2(sizes[-1] / sizes[7]), 10))


def _delay(line: Line, x: float) -> float:
    """Return how far ahead the data matter at x, or 0 if the line smears all fronts out."""
    # Above degree 1 a front has a precursor, and at low frequencies R or G may shape it.
    return max(
        part.transit(x) * (1 + 20 * max(1 - 1 / part.degree, 0)) if part.degree > 0.9 else 0.0
        for part in (line, replace(line, L=0.0), replace(line, C=0.0))
    )


def _count(data: list[Data], t: Real, rule: Vertical) -> int:
    """Return the number of terms, which for samples need not go far beyond their own rate."""
    if any(callable(each) for each in data) or all(np.ptp(np.asarray(each)) == 0 for each in data):
        return _MOST_TERMS
    wanted = 2 * rule.period / float(np.median(np.diff(t)) or t[-1])
    return min(1 << math.ceil(math.log2(max(wanted, 8 * _FEWEST_TERMS))), 8 * _MOST_TERMS)


@without_float_warnings
def propagate(line: Line, x: Real, t: Real, voltage: Data, current: Data) -> tuple[Real, Real]:
    """Return the (2, Nx, Nt) voltage and current, and estimates of their errors."""
    check_memory((8.0 * len(x) + 400) * len(t), "the response")
    data, away = [voltage, current], np.flatnonzero(x)
    values, errors, unknown = np.zeros((3, 2, len(x), len(t)))

    if not (line.L or line.C):
        matrix = line.forward(np.zeros(1, complex), x)[..., 0].real
        terms = matrix[..., None] * _sampled(data, t, t >= 0)[:, None]
        values, errors = terms.sum(axis=1), 8 * EPS * np.abs(terms).sum(axis=1)
        if not np.isfinite(values).all():
            raise DivergenceError("the response is beyond the range of double precision")
    elif away.size:
        if t[-1] == 0:
            raise ValueError("propagate needs the data over some time, but the last time is 0")
        # A wave that passes x now reaches 0 a transit later.
        lead = line.transit(float(x.max())) if line.degree > 0.5 else 0.0
        rule = Vertical(2 * (float(t[-1]) + max(lead, _delay(line, float(x.max())))))
        count = _count(data, t, rule)
        records = [_record(*pair, t, rule, count) for pair in zip(data, _NAMES, strict=True)]
        for k in away:
            values[:, k], errors[:, k], unknown[:, k] = _at_place(line, x[k], t, rule, records)
        if any(not callable(each) and each.ndim for each in data):
            # A wave that is still on its way to 0 when the samples end has left no trace in them.
            delays = np.array([[_delay(line, place)] for place in x])
            errors[:, (t + delays > t[-1]) & (delays > t[-1] / len(t))] = np.inf
    if len(away) < len(x):
        values[:, x == 0] = _sampled(data, t, t >= 0)[:, None]
    if away.size:
        sizes = _sizes(line, x, t, np.abs(_sampled(data, t, t >= min(t[-1], 1e-300))))
        sizes = np.fmax(sizes[:, None, None], np.abs(values))
        _require_accuracy(
            x, t, *(np.nan_to_num(each / sizes).max(axis=0) for each in (errors, unknown))
        )
    return values, errors + unknown


def _sampled(data: list[Data], t: Real, which: Mask) -> Real:
    """Return the (2, N) data at some of the times."""
    return np.array([f(t[which]) if callable(f) else (f + 0 * t)[which] for f in data])


def _sizes(line: Line, x: Real, t: Real, data: Real) -> Real:
    """Return the voltage and the current by which errors are judged, from (2, N) data."""
    sizes = data.max(axis=1)
    Z, Y, gamma = line.constants(line.power(np.array([1 / (t[-1] or 1.0)], complex)))
    reach = min(float(x.max()) ** line.alpha, 1 / np.abs(gamma[0]))
    return np.asarray(np.maximum(sizes, np.abs([Z[0], Y[0]]) * reach * sizes[::-1]))


def _require_accuracy(x: Real, t: Real, doubts: Real, unknown: Real) -> None:
    """Warn or raise as the (Nx, Nt) relative errors, and the shares of the past, call for."""
    promised = LINE_PROPAGATION.promised
    if LINE_PROPAGATION.is_useless(doubts[x > 0].min()):
        raise AccuracyError(
            "propagate has no correct digit here: over this distance the line amplifies the "
            "fine detail of the data beyond their accuracy. Try a shorter distance or later "
            "times, or give the far end's load to response."
        )
    if (count := np.count_nonzero(doubts > promised)) > 0:
        warn_accuracy(
            f"propagate is ill-posed, and {count} of {doubts.size} points may miss the accuracy "
            f"of {promised:g}. {describe_worst_point(x, t, doubts)} "
            "See voltage_error and current_error."
        )
    if (late := np.flatnonzero((unknown > promised).any(axis=0))).size:
        warn_accuracy(
            f"no line at rest gives these data, so until {t[late[-1]]:g} after the start the "
            "result depends on what came before it, which propagate takes as zero. See "
            "voltage_error and current_error."
        )
