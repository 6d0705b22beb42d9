"""The response to a held input that arrives in pieces, with no end in sight.

An expansion's error is relative to the response at its horizon, so one that reached far enough
for any stream would spoil the start of a response that grows. Several run side by side instead,
each up to `WINDOW` times as far as the last, and the shortest that is still valid gives the
outputs.
"""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._laplace.convolution import Forcing
from fracore._laplace.expansion import WINDOW, ExponentialSum, widest_window
from fracore._laplace.filters import BlockFilter, EvenStepper, even_filters
from fracore._laplace.inversion import Inverse, check_overflow
from fracore._laplace.residues import PoleModes, residue
from fracore._models.continuous.series import leading_terms
from fracore._models.continuous.transform import PencilTransform
from fracore._resolvent.poles import isolated

_LONGEST = 1 << 40
# The first samples are kept, so that expansions can be built when needed. After that the same
# space gathers samples for the waiting expansions, which take them all at once.
_BACKLOG = 1 << 12


@dataclass
class _Bank:
    horizon: int
    modes: ExponentialSum
    filters: list[BlockFilter | EvenStepper]
    leaves_out: list["_UnstableMode"]

    def feed(self, u: Real, out: Real | None = None) -> None:
        for stage in self.filters:
            stage.feed(u, out)


class _UnstableMode:
    """A simple unstable pole, with one state for all inputs and the initial condition.

    A feedback loop can only hold down the sum of those parts, so they must not be kept apart.
    It runs from the start, and gives outputs once the pole grows noticeably within a horizon.
    """

    def __init__(self, forced: PoleModes, free: PoleModes, forcing: Forcing, step: float) -> None:
        self.forced, self.free = forced, free
        weights = np.concatenate([forced.weights, free.weights], axis=2)
        zeros = np.zeros((2, *weights.shape[1:]))
        self.stepper = EvenStepper(
            ExponentialSum(forced.rates, weights, zeros), replace(forcing.drive, D=zeros[0]), step
        )
        # The free part is an extra input, which is always 0 but whose state starts at 1.
        self.stepper.state = np.eye(weights.shape[2], dtype=complex)[-1]
        row = weights[0, np.abs(weights[0]).sum(axis=1).argmax()]
        self.row = row / np.abs(row).max()

    def feed(self, u: Real, out: Real | None) -> None:
        self.stepper.feed(np.vstack([u, np.zeros(u.shape[1])]), out)
        total = self.row @ self.stepper.state
        self.stepper.state = self.row.conj() * total / (self.row @ self.row.conj())


def _unstable_residues(
    forced: PencilTransform, free: PencilTransform, step: float
) -> list[tuple[PoleModes, PoleModes]]:
    """Return both residues of each simple unstable pole that the inputs reach."""
    if forced.vanishes:
        return []
    locations = forced.poles.locations
    alone = isolated(locations)
    growing = [
        k for k in alone if locations[k].real * step * _LONGEST > 1 and locations[k].imag >= 0
    ]
    pairs = [
        (residue(forced, pole), residue(free, pole))
        for pole in forced.poles.simple(np.array(growing, np.intp))
    ]
    return [pair for pair in pairs if pair[0].weights.any()]


class Stream:
    """The outputs at ``t = 0, step, 2 step, ...``, for a few input samples at a time."""

    @without_float_warnings
    def __init__(
        self, transform: PencilTransform, D: Real, free: PencilTransform, step: float, linear: bool
    ) -> None:
        self.forcing = forcing = Forcing(transform, D, linear)
        if forcing.feels_slope:
            raise ValueError(
                "an output of this system depends on the slope of the input after each sample, "
                "which a simulator cannot know; use hold='zero', or forced_response"
            )
        self.step, self.count, self.peak = step, 0, 0.0
        pairs = _unstable_residues(forcing.transform, free, step)
        self.unstable = [_UnstableMode(*pair, forcing, step) for pair in pairs]
        self.opening = leading_terms(free, 1.0)
        self.free = None if free.vanishes else Inverse(free, step, step * _LONGEST)
        self.backlog, self.last = np.zeros((D.shape[1], _BACKLOG)), np.zeros((D.shape[1], 1))
        self.waiting: list[_Bank] = []
        self.ratio = WINDOW
        self.bank = self._build(1)
        self.bank.modes.require_accuracy()

    def _build(self, start: int) -> _Bank:
        """Return the expansion that takes over after `start` samples."""

        def build(end: float) -> ExponentialSum:
            return self.forcing.modes(self.step, self.step * end, since=self.step * start)

        limit = _BACKLOG if start < _BACKLOG else _LONGEST
        end, modes, self.ratio = widest_window(build, start, limit, self.ratio, 2)
        apart = [mode for mode in self.unstable if modes.isolates(mode.forced)]
        modes = modes.without([mode.forced for mode in apart])
        filters = []
        if self.forcing.drive.D.size and modes.usable:
            filters = even_filters(modes, self.forcing.drive, self.step, int(end))
        return _Bank(int(end), modes, filters, apart)

    def _next_bank(self) -> None:
        if self.count <= _BACKLOG:
            self.waiting = [self._build(self.count)]
            # An expansion that fails its check only matters if the stream gets that far.
            while _BACKLOG < self.waiting[-1].horizon < _LONGEST and self.waiting[-1].modes.usable:
                self.waiting.append(self._build(self.waiting[-1].horizon))
            for bank in self.waiting:
                bank.feed(self.backlog[:, : self.count])
        if not self.waiting:
            raise AccuracyError(f"a simulator is limited to {_LONGEST:,} samples")
        self.bank = self.waiting.pop(0)
        self.bank.modes.require_accuracy()

    @without_float_warnings
    def advance(self, u: Real) -> Real:
        """Return the (p, N) outputs for the next (m, N) samples."""
        count, opening = u.shape[1], int(self.count == 0)
        out = np.zeros((len(self.forcing.drive.D), count))
        if not out.size:
            return out
        done = 0
        while done < count:
            done += self._feed(u[:, done:], out[:, done:])
        check_overflow(out, self.forcing.transform)
        self._check_cancellation(out)

        if opening:
            self.forcing.add_improper_part(out[:, :1], [(u[:, :1], 0 * self.last)], self.opening)
        if self.forcing.improper_part and not self.forcing.drive.linear:
            jumps = np.diff(u, prepend=self.last)[:, opening:]
            self.forcing.add_improper_part(out[:, opening:], [(jumps, 0 * jumps)])
        self.last = u[:, -1:].copy()
        return out

    def _feed(self, u: Real, out: Real) -> int:
        """Take samples up to the next horizon or the end of the backlog, and count them."""
        if self.count == self.bank.horizon:
            self._next_bank()
        start = self.count % _BACKLOG
        count = min(u.shape[1], self.bank.horizon - self.count)
        if start == 0 and count >= _BACKLOG and self.count >= _BACKLOG:
            count -= count % _BACKLOG
            ready = u[:, :count]
        else:
            count = min(count, _BACKLOG - start)
            self.backlog[:, start : start + count] = u[:, :count]
            ready = self.backlog[:, : _BACKLOG * (start + count == _BACKLOG)]
        u, out, apart = u[:, :count], out[:, :count], self.bank.leaves_out
        if self.free is not None:
            opening = int(self.count == 0)
            times = self.step * np.arange(self.count + opening, self.count + count, dtype=float)
            self.free.fill(times, out[:, opening:], [mode.free for mode in apart])
        for mode in self.unstable:
            mode.feed(u, out if mode in apart else None)
        self.bank.feed(u, out)
        if ready.size:
            for bank in self.waiting:
                bank.feed(ready)
        self.count += count
        return count

    def _check_cancellation(self, out: Real) -> None:
        """Warn when repeated unstable poles, held down by a feedback loop, drown the outputs."""
        if self.bank.modes.rates.real.max(initial=0.0) * self.step * self.count < 10:
            return
        self.peak = max(self.peak, float(np.abs(out).max()))
        size = sum(part.magnitude() for part in self.bank.filters if isinstance(part, EvenStepper))
        if EPS * size > 1e-10 * self.peak:
            warn_accuracy(
                "the simulator is losing accuracy: modes around a repeated unstable pole have "
                "grown far larger than the outputs that they add up to"
            )
