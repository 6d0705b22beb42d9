"""The response to a held input that arrives in pieces, with no end in sight.

An expansion's error is relative to the response at its horizon, so one that reached far enough
for any stream would spoil the start of a response that grows. Several filter banks run side by
side instead, each up to `WIDEST_WINDOW` times as far as the last, and the shortest that is still
valid gives the outputs.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_accuracy
from fracore._laplace.even_filters import EvenFilter, even_filters
from fracore._laplace.expansion import WIDEST_WINDOW, widest_window
from fracore._laplace.exponential_sum import ExponentialSum, PoleModes
from fracore._laplace.forcing import Forcing, Jumps
from fracore._laplace.inversion import Inverse
from fracore._laplace.problem import check_overflow
from fracore._laplace.stepper import EvenStepper, InputCoupling
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
from fracore._numerics.clusters import isolated

_MOST_SAMPLES = 1 << 40
# So many first samples are kept, so that a short stream builds no bank that it does not need.
# After that the same buffer gathers samples for the waiting banks, which take them all at once.
_BUFFER = 1 << 12
# Modes that have grown by less than exp of this cannot have cancelled by much.
_HARMLESS_LOG_GROWTH = 10


class _UnstableMode:
    """A simple unstable pole, with one state for all inputs and the initial condition.

    A feedback loop can hold down only the sum of those parts, and each by itself would overflow.
    The mode runs from the start, and gives outputs once a bank leaves it out.
    """

    def __init__(
        self, forced: PoleModes, free: PoleModes, coupling: InputCoupling, step: float
    ) -> None:
        self.forced, self.free = forced, free
        # The free part is one more input, which is always 0 but whose state starts at 1.
        weights = np.concatenate([forced.weights, free.weights], axis=2)
        no_tail = np.zeros((2, *weights.shape[1:]))
        mode = ExponentialSum(forced.rates, weights, no_tail)
        self._stepper = EvenStepper(mode, coupling._replace(D=no_tail[0]), step)
        self._stepper.state = np.eye(weights.shape[2], dtype=complex)[-1]
        # The residue has rank 1, so every output is a multiple of the largest.
        largest = weights[0, np.abs(weights[0]).sum(axis=1).argmax()]
        self._readout = largest / np.abs(largest).max()

    def feed(self, u: Real, out: Real | None) -> None:
        self._stepper.feed(np.vstack([u, np.zeros(u.shape[1])]), out)
        # The least states that give the same outputs have no parts that cancel.
        readout = self._readout
        total = readout @ self._stepper.state
        self._stepper.state = readout.conj() * total / (readout @ readout.conj())


class _Bank(NamedTuple):
    """Filters that serve for `horizon` samples, and the unstable modes that they leave out."""

    horizon: int
    modes: ExponentialSum
    filters: list[EvenFilter]
    left_out: list[_UnstableMode]

    def feed(self, u: Real, out: Real | None = None) -> None:
        for each in self.filters:
            each.feed(u, out)


def _unstable_modes(
    forcing: Forcing, free: LaplaceTransform | None, step: float
) -> list[_UnstableMode]:
    """Return the simple poles that the inputs reach, and that grow within the longest stream."""
    forced = forcing.transform
    if forced.vanishes:
        return []
    locations = forced.pole_locations
    grows = (locations.real * step * _MOST_SAMPLES > 1) & (locations.imag >= 0)
    indices = np.array([k for k in isolated(locations) if grows[k]], np.intp)
    of_free = [None] * len(indices) if free is None else free.residues(indices)

    modes = []
    for forced_part, free_part in zip(forced.residues(indices), of_free, strict=True):
        if forced_part is None or not forced_part.weights.any():
            continue
        if free_part is None:
            zeros = np.zeros((forced.shape[0], 1))
            free_part = PoleModes(forced_part.rates, zeros[None].astype(complex), zeros)
        modes.append(_UnstableMode(forced_part, free_part, forcing.coupling, step))
    return modes


class Stream:
    """The outputs at ``t = 0, step, 2 step, ...``, for a few input samples at a time.

    The arguments are those of `forced_response`. `free` must list the same poles as `transform`.
    `count` is the number of samples done.
    """

    @without_float_warnings
    def __init__(
        self,
        transform: LaplaceTransform,
        D: Real,
        free: LaplaceTransform | None,
        step: float,
        linear: bool,
    ) -> None:
        self.step = step
        self.count = 0
        self._forcing = Forcing(transform, D, linear)
        if self._forcing.depends_on_next_slope:
            raise ValueError(
                "an output of this system depends on the slope of the input after each sample, "
                "which a simulator cannot know; use hold='zero', or forced_response"
            )
        if free is not None and free.vanishes:
            free = None
        self._unstable = _unstable_modes(self._forcing, free, step)
        self._free_at_start = None if free is None else free.series_at_infinity(1.0)
        self._free = None if free is None else Inverse(free, step, step * _MOST_SAMPLES)

        self._buffer = np.zeros((D.shape[1], _BUFFER))
        self._last_input = np.zeros((D.shape[1], 1))
        self._peak = 0.0
        self._window_ratio = WIDEST_WINDOW
        self._waiting: list[_Bank] = []
        self._bank = self._build_bank(1)
        self._bank.modes.require_accuracy()

    @without_float_warnings
    def advance(self, u: Real) -> Real:
        """Return the (p, N) outputs for the next (m, N) samples."""
        forcing, at_start = self._forcing, self.count == 0
        out = np.zeros((len(forcing.coupling.D), u.shape[1]))
        if not out.size:
            return out
        done = 0
        while done < u.shape[1]:
            done += self._feed(u[:, done:], out[:, done:])
        check_overflow(out, forcing.transform)
        self._check_cancellation(out)

        if at_start:
            forcing.add_jumps(out[:, :1], [Jumps.exact(u[:, :1])], self._free_at_start)
        if forcing.improper_part is not None and not forcing.coupling.linear:
            later = slice(1 if at_start else 0, None)
            jumps = Jumps.exact(np.diff(u, prepend=self._last_input))
            forcing.add_jumps(out[:, later], [jumps.at(later)])
        self._last_input = u[:, -1:].copy()
        return out

    def _feed(self, u: Real, out: Real) -> int:
        """Take samples up to the bank's horizon or the end of the buffer, and count them."""
        if self.count == self._bank.horizon:
            self._switch_banks()
        count, for_waiting = self._buffer_samples(u[:, : self._bank.horizon - self.count])
        u, out = u[:, :count], out[:, :count]

        left_out = self._bank.left_out
        if self._free is not None:
            # The value at time 0 is a limit, which `advance` adds.
            first = max(self.count, 1)
            times = self.step * np.arange(first, self.count + count, dtype=float)
            self._free.fill(times, out[:, first - self.count :], [mode.free for mode in left_out])
        for mode in self._unstable:
            mode.feed(u, out if mode in left_out else None)
        self._bank.feed(u, out)
        if for_waiting is not None:
            for bank in self._waiting:
                bank.feed(for_waiting)
        self.count += count
        return count

    def _buffer_samples(self, u: Real) -> tuple[int, Real | None]:
        """Return how many samples to take now, and any that are due to the waiting banks."""
        filled = self.count % _BUFFER
        if filled == 0 and min(self.count, u.shape[1]) >= _BUFFER:
            # Whole buffers need no copy.
            count = u.shape[1] - u.shape[1] % _BUFFER
            return count, u[:, :count]
        count = min(u.shape[1], _BUFFER - filled)
        self._buffer[:, filled : filled + count] = u[:, :count]
        return count, self._buffer if filled + count == _BUFFER else None

    def _switch_banks(self) -> None:
        """Hand over to the next bank. It is built now if the buffer still has every sample."""
        if self.count <= _BUFFER:
            bank = self._build_bank(self.count)
            self._waiting = [bank]
            # Once a bank outlasts the buffer, all later ones must start too. One that fails its
            # check matters only if the stream gets that far.
            while _BUFFER < bank.horizon < _MOST_SAMPLES and bank.modes.usable:
                bank = self._build_bank(bank.horizon)
                self._waiting.append(bank)
            for bank in self._waiting:
                bank.feed(self._buffer[:, : self.count])
        if not self._waiting:
            raise AccuracyError(f"a simulator is limited to {_MOST_SAMPLES:,} samples")
        self._bank = self._waiting.pop(0)
        self._bank.modes.require_accuracy()

    def _build_bank(self, start: int) -> _Bank:
        """Return the bank that takes over after `start` samples."""
        coupling = self._forcing.coupling

        def build(end: float) -> ExponentialSum:
            return self._forcing.modes(self.step, self.step * end, first_use=self.step * start)

        limit = _BUFFER if start < _BUFFER else _MOST_SAMPLES
        end, modes, self._window_ratio = widest_window(
            build, start=start, limit=limit, ratio=self._window_ratio
        )
        left_out = [mode for mode in self._unstable if modes.isolates(mode.forced)]
        modes = modes.without([mode.forced for mode in left_out])
        filters = []
        if coupling.D.size and modes.usable:
            filters = even_filters(modes, coupling, self.step, int(end))
        return _Bank(int(end), modes, filters, left_out)

    def _check_cancellation(self, out: Real) -> None:
        """Warn when repeated unstable poles, held down by a feedback loop, drown the outputs."""
        fastest = self._bank.modes.rates.real.max(initial=0.0)
        if fastest * self.step * self.count < _HARMLESS_LOG_GROWTH:
            return
        self._peak = max(self._peak, float(np.abs(out).max()))
        # A block filter holds no mode that grows fast.
        steppers = [each for each in self._bank.filters if isinstance(each, EvenStepper)]
        rounding = EPS * sum(stepper.magnitude() for stepper in steppers)
        if rounding > CONTINUOUS_RESPONSE.promised * self._peak:
            warn_accuracy(
                "the simulator is losing accuracy: modes around a repeated unstable pole have "
                "grown far larger than the outputs that they add up to"
            )
