"""Modes as filters of a held input: step by step on any grid, and in blocks on an even one."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Indices, Mask, Real, check_memory
from fracore._kernels import aligned
from fracore._solvers.expansion import DEAD, Modes

# The sizes that steps.pyx and blocks.pyx are compiled for.
_GROUP, _TAYLOR_TERMS = 8, 20
BLOCK, _NODES, _PANEL = 64, 24, 32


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

    def __init__(self, modes: Modes, drive: Drive) -> None:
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

    def __init__(self, modes: Modes, drive: Drive, step: float) -> None:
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
def _interpolation() -> tuple[Real, Real, Real]:
    """Return Chebyshev points in a block, the matrix that interpolates them, and its transpose."""
    points = -np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    offsets = np.linspace(-1, 1, BLOCK)[:, None] - points
    gather = (-1.0) ** np.arange(_NODES) * np.sqrt(1 - points**2) / offsets
    gather /= gather.sum(axis=1, keepdims=True)
    return (points + 1) * (BLOCK - 1) / 2, _copy(gather), _copy(gather.T)


# The lag between two blocks that are not neighbours is this at each end, plus whole blocks.
_MARGIN = (BLOCK + 1) / 2


def is_smooth(exponents: Complex) -> Mask:
    """Tell which sequences ``exp(exponent j)`` a `BlockFilter` can carry."""
    nodes, gather, _ = _interpolation()
    samples = np.array([0, 1, BLOCK // 2, BLOCK - 1])
    error = gather[samples] @ np.exp(np.outer(nodes + 2 * _MARGIN, exponents))
    error -= np.exp(np.outer(samples + 2 * _MARGIN, exponents))
    return np.asarray((np.abs(error).max(axis=0) < 1e-14) & (exponents.real * BLOCK < 0.5))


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
        count = len(exponents)
        padded = np.zeros(_GROUP * (count // _GROUP + 1), complex)
        padded[:count] = exponents
        nodes, gather, scatter = _interpolation()
        table = np.exp(np.outer(nodes + _MARGIN, padded))
        mixing = np.zeros((p, m, len(padded)), complex)
        mixing[:, :, :count] = weights.transpose(1, 2, 0)
        width = 2 * len(padded)
        self._tables = (
            np.concatenate([np.zeros((p, m, BLOCK)), taps], axis=2),
            gather,
            scatter,
            _planes(table[::-1]).reshape(_NODES, width),
            _copy(_planes(table.conj()).reshape(_NODES, width).T),
            _planes(np.expm1(BLOCK * padded)).ravel(),
            _planes(mixing).reshape(p, m, width),
        )
        self._first = None
        if first is not None:
            extra = np.zeros_like(padded)
            extra[:count] = (first[1] - 1) * np.exp(exponents * (BLOCK - 1 + _MARGIN))
            self._first = first[0] - taps, _planes(extra).ravel()
        self._state, self._count, self._start = aligned(m, width), 0, np.zeros(m)
        # The block before the current one, the current one so far, and room for a piece.
        self._room = BLOCK * _PANEL * max(1, 16 // (p * m))
        self._inputs = np.zeros((m, self._room + 2 * BLOCK))
        self._outputs = aligned(p, self._room + BLOCK)
        self._work = aligned(m + 2, _PANEL * max(width, _NODES))

    def feed(self, u: Real, out: Real | None) -> None:
        """Take the next (m, N) samples, and add the outputs to (p, N) if that is given."""
        done = 0
        while done < u.shape[1]:
            opening = 2 * BLOCK - self._count
            part = slice(done, done + (opening if opening > 0 else self._room))
            self._feed(u[:, part], None if out is None else out[:, part])
            done += u[:, part].shape[1]

    def _feed(self, u: Real, out: Real | None) -> None:
        start, count = self._count % BLOCK, u.shape[1]
        stop = start + count
        complete, blocks = stop // BLOCK, -(-stop // BLOCK)
        self._inputs[:, BLOCK + start : BLOCK + stop] = u
        self._inputs[:, BLOCK + stop : BLOCK * (blocks + 1)] = 0
        outputs = self._outputs[: 0 if out is None else None]
        _kernels.blocks.filter_blocks(
            *self._tables, self._state, self._inputs, blocks, complete, outputs, self._work
        )
        if complete:
            self._inputs[:, : 2 * BLOCK] = self._inputs[:, BLOCK * complete :][:, : 2 * BLOCK]
        if out is not None:
            out += outputs[:, start:stop]
        if self._first is not None and self._count < 2 * BLOCK:
            if self._count == 0:
                self._start = u[:, 0].copy()
            if out is not None:
                out += self._start @ self._first[0][:, :, self._count : self._count + count]
            if self._count + count == 2 * BLOCK:
                self._state += np.outer(self._start, self._first[1])
        self._count += count


def _block_filter(modes: Modes, drive: Drive, step: float) -> BlockFilter:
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
    modes: Modes, drive: Drive, step: float, samples: int
) -> list[BlockFilter | EvenStepper]:
    """Return filters whose outputs add up to those of the modes, for so many even samples."""
    if samples < 40 * BLOCK:
        return [EvenStepper(modes, drive, step)]
    z = modes.rates * step
    smooth = (z.real * BLOCK <= DEAD) | is_smooth(z)
    filters: list[BlockFilter | EvenStepper] = [_block_filter(modes.select(smooth), drive, step)]
    if not smooth.all():
        rough = modes.select(~smooth, tail=False)
        filters.append(EvenStepper(rough, replace(drive, D=0 * drive.D), step))
    return filters
