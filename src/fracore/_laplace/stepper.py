"""Modes as first-order filters of a held input, advanced exactly from sample to sample."""

from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Indices, Real
from fracore._kernels import aligned
from fracore._laplace.exponential_sum import ExponentialSum

# steps.pyx is compiled for groups of so many modes, whose rates differ by at most this factor.
_GROUP, _WIDEST_RATIO = 8, 4
_TAYLOR_TERMS = 20


class InputCoupling(NamedTuple):
    """How an input reaches the outputs.

    It is held by straight lines if `linear`, and else constant. It drives the modes itself, or by
    its derivative if `differentiated`. `D` (p, m) multiplies each sample.
    """

    linear: bool
    differentiated: bool
    D: Real


def split_parts(values: Complex) -> Real:
    """Turn (..., K) complex numbers into (..., 2, K) real and imaginary parts, for a kernel."""
    parts = aligned(*values.shape[:-1], 2, values.shape[-1])
    parts[..., 0, :] = values.real
    parts[..., 1, :] = values.imag
    return parts


def _groups(rates: Complex) -> Indices:
    """Arrange modes in rows of similar size. A short row is filled up with its last member."""
    sizes = np.abs(rates)
    by_size = np.argsort(sizes)
    too_large = np.searchsorted(sizes[by_size], _WIDEST_RATIO * sizes[by_size], "right").tolist()
    spans, start = [], 0
    while start < len(by_size):
        stop = min(start + _GROUP, too_large[start])
        spans.append((start, stop - 1))
        start = stop
    firsts_and_lasts = np.array(spans, np.intp).reshape(-1, 2)
    places = np.minimum(firsts_and_lasts[:, :1] + np.arange(_GROUP), firsts_and_lasts[:, 1:])
    return np.asarray(by_size[places])


def _rate_table(rates: Complex, largest: Real) -> Complex:
    """Return, for each group, the rows s, 1 / s and ``(s / largest)^j / (j + 2)!``."""
    table = np.empty((len(rates), _TAYLOR_TERMS + 2, _GROUP), complex)
    table[:, 0] = rates
    table[:, 1] = 1 / rates
    table[:, 2] = 0.5
    table[:, 3:] = (rates / largest)[:, None] / np.arange(3, _TAYLOR_TERMS + 2)[:, None]
    table[:, 2:] = np.cumprod(table[:, 2:], axis=1)
    return table


class Stepper:
    """Advances modes by steps of any size. The first sample comes with a step of 0.

    ``steps.step_modes`` documents the layout of the tables.
    """

    def __init__(self, modes: ExponentialSum, coupling: InputCoupling) -> None:
        self._coupling = coupling
        members = _groups(modes.rates)
        check_memory(6.0 * members.size * coupling.D.size, "the modes")
        rates = modes.rates[members]
        largest = np.abs(rates).max(axis=1, keepdims=True)
        self._table = split_parts(_rate_table(rates, largest))
        self._bounds = np.hstack([largest, rates.real.max(axis=1, keepdims=True)])

        weights = modes.weights.transpose(1, 2, 0)[:, :, members]
        is_filler = members[:, 1:] == members[:, :-1]
        weights[:, :, :, 1:][:, :, is_filler] = 0
        self._weights = split_parts(weights)
        self._feedthroughs = np.dstack([*modes.tail, coupling.D])
        self._work = aligned(len(rates), 3, 2, _GROUP)
        self.reset()

    def reset(self) -> None:
        """Return to rest."""
        p, m = self._coupling.D.shape
        # By input, group, value or carry, real or imaginary part, and member.
        self._state = aligned(m, len(self._table), 2, 2, _GROUP)
        self._last_input = np.zeros(m)
        self._last_output = np.zeros(p)

    @property
    def state(self) -> Complex:
        """The state of the slowest mode, for each input."""
        real, imaginary = self._state[:, 0, 0, :, 0].T
        return np.asarray(real + 1j * imaginary)

    @state.setter
    def state(self, value: Complex) -> None:
        self._state[:, 0, 0, 0, 0] = value.real
        self._state[:, 0, 0, 1, 0] = value.imag
        self._state[:, 0, 1, :, 0] = 0

    def magnitude(self) -> float:
        """Return the size of the terms that the outputs are now the sum of."""
        sizes = np.abs(self._state[:, :, 0]).sum(axis=2, keepdims=True)
        return float((np.abs(self._weights) * sizes).sum(axis=(1, 2, 3, 4)).max(initial=0.0))

    def advance(self, steps: Real, u: Real, out: Real) -> None:
        """Step to each of the (m, N) samples in turn, and add the outputs to (p, N)."""
        for part in _kernels.pieces(len(steps), self._weights.size + 10 * self._work.size + 50):
            _kernels.steps.step_modes(
                self._table,
                self._bounds,
                self._weights,
                self._feedthroughs,
                self._coupling.linear,
                self._coupling.differentiated,
                steps[part],
                u[:, part],
                self._state,
                self._last_input,
                self._last_output,
                out[:, part],
                self._work,
            )


class EvenStepper(Stepper):
    """Advances modes by one fixed step."""

    def __init__(self, modes: ExponentialSum, coupling: InputCoupling, step: float) -> None:
        self._step = step
        super().__init__(modes, coupling)

    def reset(self) -> None:
        """Return to rest, before the first sample."""
        super().reset()
        self._started = False

    def feed(self, u: Real, out: Real | None) -> None:
        """Take the next (m, N) samples, and add the outputs to (p, N) if that is given."""
        if out is None:
            out = np.zeros((0, u.shape[1]))
        if u.shape[1] and not self._started:
            self._started = True
            self.advance(np.zeros(1), u[:, :1], out[:, :1])
            u, out = u[:, 1:], out[:, 1:]
        self.advance(np.broadcast_to(self._step, u.shape[1]), u, out)
