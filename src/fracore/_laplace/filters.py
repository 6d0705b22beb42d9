"""Modes as filters of a held input: step by step on any grid, and in blocks on an even one."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Mask, Real
from fracore._kernels import aligned
from fracore._laplace.expansion import DEAD, ExponentialSum

# The sizes that steps.pyx and blocks.pyx are compiled for.
_GROUP, _TAYLOR_TERMS = 8, 20
BLOCK, _TERMS, _BLOCK_GROUP, _PANEL = 64, 24, 16, 32


@dataclass(frozen=True)
class Drive:
    """How an input reaches the outputs.

    It is held by straight lines if `linear`, and else constant. It drives the modes itself, or by
    its derivative if `differentiate`. `D` (p, m) multiplies each sample.
    """

    linear: bool
    differentiate: bool
    D: Real


def _planes(values: Complex) -> Real:
    """Turn (..., K) complex numbers into (..., 2, K) real and imaginary parts."""
    planes = aligned(*values.shape[:-1], 2, values.shape[-1])
    planes[..., 0, :], planes[..., 1, :] = values.real, values.imag
    return planes


def _copy(values: Real) -> Real:
    copy = aligned(*values.shape)
    copy[...] = values
    return copy


def _groups(rates: Complex) -> Indices:
    """Arrange modes in rows of eight of similar size. Rows are filled up with repeats."""
    sizes = np.abs(rates)
    order = np.argsort(sizes)
    ends = np.searchsorted(sizes[order], 4 * sizes[order], "right").tolist()
    spans, start = [], 0
    while start < len(order):
        spans.append((start, min(start + _GROUP, ends[start]) - 1))
        start = spans[-1][1] + 1
    limits = np.array(spans, np.intp).reshape(-1, 2)
    return np.asarray(order[np.minimum(limits[:, :1] + np.arange(_GROUP), limits[:, 1:])])


class Stepper:
    """Advances modes by steps of any size. The first sample comes with a step of 0."""

    def __init__(self, modes: ExponentialSum, drive: Drive) -> None:
        self.drive = drive
        p, m = drive.D.shape
        members = _groups(modes.rates)
        check_memory(6.0 * members.size * p * m, "the modes")
        rates = modes.rates[members]
        largest = np.abs(rates).max(axis=1, keepdims=True)
        table = np.empty((len(rates), _TAYLOR_TERMS + 2, _GROUP), complex)
        table[:, 0], table[:, 1], table[:, 2] = rates, 1 / rates, 0.5
        table[:, 3:] = (rates / largest)[:, None] / np.arange(3, _TAYLOR_TERMS + 2)[:, None]
        table[:, 2:] = np.cumprod(table[:, 2:], axis=1)
        weights = modes.weights.transpose(1, 2, 0)[:, :, members]
        weights[:, :, :, 1:][:, :, members[:, 1:] == members[:, :-1]] = 0
        self._weights = _planes(weights)
        self._bounds = np.hstack([largest, rates.real.max(axis=1, keepdims=True)])
        self._table, self._direct = _planes(table), np.dstack([*modes.tail, drive.D])
        self._update = aligned(len(rates), 3, 2, _GROUP)
        self.reset()

    def reset(self) -> None:
        """Return to rest."""
        p, m = self.drive.D.shape
        self._state = aligned(m, len(self._table), 2, 2, _GROUP)
        self._last = np.zeros(m), np.zeros(p)

    @property
    def state(self) -> Complex:
        """The state of the slowest mode, for each input."""
        return np.asarray(self._state[:, 0, 0, 0, 0] + 1j * self._state[:, 0, 0, 1, 0])

    @state.setter
    def state(self, value: Complex) -> None:
        self._state[:, 0, :, :, 0] = 0
        self._state[:, 0, 0, 0, 0], self._state[:, 0, 0, 1, 0] = value.real, value.imag

    def magnitude(self) -> float:
        """Return the size of the terms that the outputs are now the sum of."""
        sizes = np.abs(self._state[:, :, 0]).sum(axis=2, keepdims=True)
        return float((np.abs(self._weights) * sizes).sum(axis=(1, 2, 3, 4)).max(initial=0.0))

    def advance(self, steps: Real, u: Real, out: Real) -> None:
        """Step to each of the (m, N) samples in turn, and add the outputs to (p, N)."""
        for part in _kernels.pieces(len(steps), self._weights.size + 10 * self._update.size + 50):
            _kernels.steps.step_modes(
                self._table,
                self._bounds,
                self._weights,
                self._direct,
                self.drive.linear,
                self.drive.differentiate,
                steps[part],
                u[:, part],
                self._state,
                *self._last,
                out[:, part],
                self._update,
            )


class EvenStepper(Stepper):
    """Advances modes by one fixed step."""

    def __init__(self, modes: ExponentialSum, drive: Drive, step: float) -> None:
        self.step = step
        super().__init__(modes, drive)

    def reset(self) -> None:
        """Return to rest, before the first sample."""
        super().reset()
        self._started = False

    def feed(self, u: Real, out: Real | None) -> None:
        """Take the next (m, N) samples, and add the outputs to (p, N) if that is given."""
        count = u.shape[1]
        if out is None:
            out = np.zeros((0, count))
        if count and not self._started:
            self._started = True
            self.advance(np.zeros(1), u[:, :1], out[:, :1])
            u, out, count = u[:, 1:], out[:, 1:], count - 1
        self.advance(np.broadcast_to(self.step, count), u, out)


@functools.cache
def _chebyshev() -> tuple[Real, Real, Real, Real]:
    """Return Chebyshev points about the middle of a block, and three matrices.

    The first takes values there to coefficients, the second takes those to the samples of the
    block, and the third is its transpose.
    """
    odd, degrees = 2 * np.arange(_TERMS) + 1, np.arange(_TERMS)
    fit = np.cos(np.outer(degrees, odd) % (4 * _TERMS) * (np.pi / (2 * _TERMS)))
    points = fit[1] * (BLOCK - 1) / 2
    fit *= np.where(degrees, 2, 1)[:, None] / _TERMS
    # In integers, since the recurrence would lose two digits near the ends.
    x, scale = np.arange(1 - BLOCK, BLOCK, 2).astype(object), BLOCK - 1
    scaled = [x**0, x]
    while len(scaled) < _TERMS:
        scaled.append(2 * x * scaled[-1] - scale**2 * scaled[-2])
    values = np.array([row / scale**k for k, row in enumerate(scaled)], float)
    return points, fit, _copy(values.T), _copy(values)


# The lag between two blocks that are not neighbours is this at each end, plus whole blocks.
_MARGIN = (BLOCK + 1) / 2


def _series(exponents: Complex) -> Complex:
    """Return the Chebyshev series of ``exp(exponents (j + MARGIN))`` on a block, as columns."""
    points, fit, _, _ = _chebyshev()
    coefficients: Complex = (fit @ np.expm1(np.outer(points, exponents)).view(float)).view(complex)
    coefficients[0] += 1
    return coefficients * np.exp(BLOCK * exponents)


def _terms_needed(exponents: Complex) -> Indices:
    """Count the terms of `_series` that rounding does not hide, by a bound on Bessel's I_k."""
    ratios = np.abs(exponents) * ((BLOCK - 1) / 4) / np.arange(1, _TERMS)[:, None]
    bounds = 2 * np.cumprod(ratios, axis=0) * np.exp(2 * _MARGIN * exponents.real)
    return np.asarray((np.arange(2, _TERMS + 1)[:, None] * (bounds > EPS / 8)).max(0, initial=1))


def is_smooth(exponents: Complex) -> Mask:
    """Tell which sequences ``exp(exponent j)`` a `BlockFilter` can carry, or die in its taps."""
    smooth = exponents.real * BLOCK < 0.5
    # Below this size the terms that are left out are under 1e-23.
    doubtful = smooth & (np.abs(exponents) * BLOCK > 4) & (exponents.real * BLOCK > DEAD)
    z, samples = exponents[doubtful], np.array([0, 1, BLOCK // 2, BLOCK - 1])
    error = _chebyshev()[2][samples] @ _series(z) - np.exp(np.outer(samples + _MARGIN, z))
    smooth[doubtful] = np.abs(error).max(axis=0) * np.exp(_MARGIN * z.real) < 1e-14
    return smooth


class BlockFilter:
    """Convolves a stream with ``g[j] = Re sum_k weights[k] exp(exponents[k] j)``.

    `taps` (p, m, 2 BLOCK) replace the start of g. The exponents must be smooth. If `first` is
    given, the first sample has those taps instead, and weights that are so many times as large.
    """

    def __init__(
        self,
        taps: Real,
        exponents: Complex,
        weights: Complex,
        first: tuple[Real, Complex] | None = None,
    ) -> None:
        p, m = taps.shape[:2]
        count, needed = len(exponents), _terms_needed(exponents)
        order, groups = np.argsort(-needed), max(1, -(-count // _BLOCK_GROUP))

        def grouped(values: Complex) -> Real:
            padded = np.zeros((*values.shape[:-1], groups * _BLOCK_GROUP), complex)
            padded[..., :count] = values[..., order]
            shape = *values.shape[:-1], groups
            return _planes(padded.reshape(*shape, _BLOCK_GROUP)).reshape(*shape, 2 * _BLOCK_GROUP)

        series = grouped(_series(exponents))
        # A source block is seen backwards, and the output is a real part.
        backwards, conjugate = (-1.0) ** np.arange(_TERMS), np.repeat([1.0, -1.0], _BLOCK_GROUP)
        self._tables = (
            np.concatenate([np.zeros((p, m, BLOCK)), taps], axis=2),
            *_chebyshev()[2:],
            np.append(needed[order], 1)[::_BLOCK_GROUP][:groups].astype(np.intp),
            _copy(series.transpose(1, 0, 2) * backwards[:, None]),
            _copy(series.transpose(1, 2, 0) * conjugate[:, None]),
            grouped(np.expm1(BLOCK * exponents)),
            grouped(weights.transpose(1, 2, 0)),
        )
        self._first = None
        if first is not None:
            extra = (first[1] - 1) * np.exp(exponents * (BLOCK - 1 + _MARGIN))
            self._first = first[0] - taps, grouped(extra)
        self._state, self._count, self._start = aligned(m, groups, 2 * _BLOCK_GROUP), 0, np.zeros(m)
        self._held = aligned(m, (_PANEL + 1) * BLOCK)
        self._work = aligned(2 * m + p + 2, 2 * _BLOCK_GROUP * _PANEL)
        self._cost = 100 * p * m + 10 * groups * (p + m)

    def feed(self, u: Real, out: Real | None, *, add: bool = True) -> bool:
        """Take the next (m, N) samples, and add or write the outputs to (p, N) if that is given.

        Return whether `out` is then finite.
        """
        out, finite = np.zeros((0, u.shape[1])) if out is None else out, True
        if self._first is not None and self._count < 2 * BLOCK and u.size:
            if self._count == 0:
                self._start = u[:, 0].copy()
            before, count = self._count, min(2 * BLOCK - self._count, u.shape[1])
            self._feed(u[:, :count], out[:, :count], add)
            out[:, :count] += self._start @ self._first[0][: len(out), :, before : self._count]
            if self._count == 2 * BLOCK:
                self._state += self._start[:, None, None] * self._first[1]
            finite = bool(np.isfinite(out[:, :count]).all())
            u, out = u[:, count:], out[:, count:]
        for part in _kernels.pieces(u.shape[1], self._cost, BLOCK):
            finite &= self._feed(u[:, part], out[:, part], add)
        return finite

    def _feed(self, u: Real, out: Real, add: bool) -> bool:
        start, self._count = self._count % BLOCK, self._count + u.shape[1]
        return _kernels.blocks.filter_blocks(
            *self._tables, self._state, self._held, start, u, out, add, self._work
        )


def _block_filter(modes: ExponentialSum, drive: Drive, step: float) -> BlockFilter:
    """Return the filter of modes that are smooth over a block, or dead after one."""
    p, m = drive.D.shape
    # Each channel becomes an output of its own, so that one pulse finds all taps.
    flat = replace(
        modes, weights=modes.weights.reshape(-1, p * m, 1), tail=modes.tail.reshape(2, p * m, 1)
    )
    stepper = EvenStepper(flat, replace(drive, D=drive.D.reshape(-1, 1)), step)

    def pulse_response(at: int) -> Real:
        out = np.zeros((p * m, 2 * BLOCK + at))
        stepper.reset()
        stepper.feed(np.eye(1, 2 * BLOCK + at, at), out)
        return out[:, at:].reshape(p, m, -1)

    far = modes.select(modes.rates.real * step * BLOCK > DEAD)
    z = far.rates * step
    phi = np.expm1(z) / z
    gain = (z if drive.differentiate else step) * phi * np.exp(-z)
    if not drive.linear:
        return BlockFilter(pulse_response(1), z, gain[:, None, None] * far.weights)
    # The first sample is half a hat. Rounding in phi - 1 is far below one sample's weight.
    half = (np.exp(z) - phi) / (z * phi**2)
    weights = (gain * phi)[:, None, None] * far.weights
    return BlockFilter(pulse_response(1), z, weights, (pulse_response(0), half))


def even_filters(
    modes: ExponentialSum, drive: Drive, step: float, samples: int
) -> list[BlockFilter | EvenStepper]:
    """Return filters whose outputs add up to those of the modes, for so many even samples."""
    if samples < 40 * BLOCK:
        return [EvenStepper(modes, drive, step)]
    smooth = is_smooth(modes.rates * step)
    filters: list[BlockFilter | EvenStepper] = [_block_filter(modes.select(smooth), drive, step)]
    if not smooth.all():
        rough = modes.select(~smooth, tail=False)
        filters.append(EvenStepper(rough, replace(drive, D=0 * drive.D), step))
    return filters
