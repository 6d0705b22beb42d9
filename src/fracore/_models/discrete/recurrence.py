"""Stepping a discrete-time system, at a fixed cost for each step.

The coefficients of a difference add up to 0, and rounding them acts like a change of A, which a
slow system magnifies by up to ``k^order``. So whole differences are split off: each state has
levels x, Δx, ..., Δ^depth x. A step finds the top level, whose memory has an order near 0 and does
not cancel, and adds it down the levels.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.memory import BLOCK, Filters
from fracore._numerics.tolerances import product, without_noise

ENDLESS = 2**50
"""The horizon of a stream: over a year at the kernel's top speed."""

# Numbers in a piece of the states, which stays in cache until the outputs are taken from it.
_PIECE = 32768


class Recurrence:
    """The tables that take a system through up to `horizon` samples."""

    @without_float_warnings
    def __init__(self, equations: DifferenceEquations, horizon: int) -> None:
        self.given, self.split, self._horizon = equations, equations.split, horizon
        self.equations = equations = equations.working
        shuffle = equations.shuffle
        n, m, depths = equations.n, equations.m, equations.depths
        self.lookahead = max(equations.index - 1, 0)
        horizon += equations.index + int(depths.max(initial=0)) + 1
        self._cut = equations.truncated & (equations.last_lags < min(horizon, ENDLESS))

        # A filter is what the past gives to a state's difference, `shift` samples from now.
        filters, sources, memories = [], [], []
        for shift, matrix in enumerate(shuffle.ahead_of_E):
            for i in np.flatnonzero(matrix.any(axis=0) & (equations.last_lags > depths + shift)):
                last = int(equations.last_lags[i] - depths[i] - shift) if self._cut[i] else horizon
                filters.append((float(equations.order[i] - depths[i]), shift, last))
                sources.append(i)
                memories.append(-matrix[:, i])
        self.filters = Filters(filters, horizon)
        # The sample that is being solved for is not part of its own past.
        self.filters.tables[1][:, BLOCK] = 0

        input_terms = np.zeros((len(equations.B) + self.lookahead + 1, n, m))
        for shift, matrix in enumerate(shuffle.ahead):
            first = self.lookahead + 1 - shift
            input_terms[first : first + len(equations.B)] += product(matrix, equations.B)

        self._input_terms = input_terms
        terms = [(lag, 0, matrix) for lag, matrix in enumerate(input_terms)]
        terms.append((0, m, np.reshape(memories, (len(memories), n)).T))
        terms += [(lag, m + len(filters), matrix) for lag, matrix in self._state_terms().items()]
        width = m + len(filters) + n * (int(depths.max(initial=0)) + 1)
        self.ring_shape = max(lag for lag, _, _ in terms) + 1, max(width, 1)
        check_memory(float(self.ring_shape[0]) * width, "the past states")
        offsets, columns = [], []
        for lag, start, matrix in terms:
            used = np.flatnonzero(matrix.any(axis=0))
            offsets.append(start + used - lag * width)
            columns.append(matrix[:, used].T)
        count, groups = sum(map(len, offsets)), max(-(-n // 8), 1)
        places = np.zeros(max(count + count % 2, 2), np.intp)
        table = np.zeros((len(places), 8 * groups))
        places[:count], table[:count, :n] = np.concatenate(offsets), np.vstack(columns)
        table = np.ascontiguousarray(table.reshape(-1, groups, 8).swapaxes(0, 1))
        self.tables = np.array(sources, np.intp), depths, places, table
        self.piece = max(1, min(_PIECE // max(n, 1), 10**8 // (table.size + 200 * len(filters))))

    def _state_terms(self) -> dict[int, Real]:
        """Return, for each lag, the matrix that takes all levels at that time to the top ones."""
        equations = self.equations
        n, depths, shuffle = equations.n, equations.depths, equations.shuffle
        levels = int(depths.max(initial=0)) + 1
        check_memory(3.0 * n * n * levels * (len(equations.A) + levels), "the recurrence")
        below_top = np.arange(levels)[:, None] < depths
        edges = {i: equations.edge(int(i)) for i in np.flatnonzero(self._cut)}
        terms: dict[int, Real] = {}

        def add(lag: int, level: int, states: slice, values: Real) -> None:
            term = np.zeros((n, levels, values.shape[1]))
            term[:, level] = values
            # A time that has not come yet is predicted with the top levels at 0.
            for _ in range(1 - lag):
                term = np.cumsum(term, axis=1) * below_top[:, states]
            if max(lag, 1) not in terms:
                terms[max(lag, 1)] = np.zeros((n, levels, n))
            terms[max(lag, 1)][:, :, states] += term

        for shift, (L, LE) in enumerate(zip(shuffle.ahead, shuffle.ahead_of_E, strict=True)):
            for r, matrix in enumerate(
                equations.A if equations.standard else product(L, equations.A)
            ):
                add(r + 1 - shift, 0, slice(None), matrix)
            for i, edge in edges.items():
                for level, weight in enumerate(edge):
                    lag = int(equations.last_lags[i]) - level - shift
                    add(lag, level, slice(i, i + 1), -weight * LE[:, i : i + 1])
        return {lag: term.reshape(n, levels * n) for lag, term in terms.items()}

    @cached_property
    def rescaled(self) -> "Recurrence | None":
        """The tables of the `rescaled` equations, for a shadow run; None unless E is singular."""
        rescaled = self.given.rescaled if self.given.index else None
        return Recurrence(rescaled, self._horizon) if rescaled else None

    @cached_property
    @without_float_warnings
    def gains(self) -> Real:
        """The largest state, in balanced units, that one sample of each input gives directly."""
        terms = self.split.Q @ self._input_terms if self.split else self._input_terms
        return np.asarray(np.abs(terms / self.given.scales[1][:, None]).max(axis=(0, 1)))

    @cached_property
    @without_float_warnings
    def positive(self) -> bool:
        """Whether each state is a sum of earlier states and inputs with no negative weight."""
        equations, split, inputs = self.given, self.split, self._input_terms
        ahead, ahead_of_E = self.equations.shuffle.ahead, self.equations.shuffle.ahead_of_E
        if split:
            ahead, inputs = product(product(split.Q, ahead), split.P), product(split.Q, inputs)
            ahead_of_E = product(ahead, equations.E)
        if (inputs < 0).any():
            return False
        count = len(equations.A) + 1
        series = equations.series(count + len(ahead))
        sizes = np.abs(series)
        sizes[1:count] += np.abs(equations.A)
        total, size = np.zeros((2, count, equations.n, equations.n))
        for shift, (L, LE) in enumerate(zip(ahead, ahead_of_E, strict=True)):
            # Beyond the delays only the memory is left, which has one sign up to order 1.
            remembered = equations.last_lags > count + shift
            if (remembered & ((LE < 0) | ((LE > 0) & (equations.order > 1)))).any():
                return False
            total -= L @ series[shift + 1 : shift + 1 + count]
            size += np.abs(L) @ sizes[shift + 1 : shift + 1 + count]
        return bool((without_noise(total, size) >= 0).all())


def forcing_of(matrices: Real, signal: Real, first: int, count: int) -> Real:
    """Return ``sum_r matrices[r] signal[k - r]`` for k below `count`, as rows.

    The columns of `signal` are at the times from `first` on, and it is 0 at all others.
    """
    rows = np.zeros((count, matrices.shape[1]))
    for r, matrix in enumerate(matrices):
        start, stop = max(first + r, 0), min(first + r + signal.shape[1], count)
        if start < stop:
            rows[start:stop] += (matrix @ signal[:, start - first - r : stop - first - r]).T
    return rows


def past_forcing(equations: DifferenceEquations, states: Real, inputs: Real) -> Real:
    """Return the f[1], f[2], ... that come from the values before k = 0, latest first."""
    count = max(states.shape[1], inputs.shape[1])
    with np.errstate(all="ignore"):
        from_states = forcing_of(equations.A, states[:, ::-1], -states.shape[1], count)
        return from_states + forcing_of(equations.B, inputs[:, ::-1], -inputs.shape[1], count)


def _finite(values: Real, start: int) -> Real:
    """Return the samples from `start` on, unless they have overflowed."""
    if not np.isfinite(values).all():
        k = start + int(np.argmin(np.isfinite(values).all(axis=0)))
        raise DivergenceError(
            f"the response overflows double precision at sample {k}; the system is unstable or "
            "badly scaled, so ask for fewer samples"
        )
    return values


class Run:
    """One solution on its way. `count` is the k of the next state."""

    @without_float_warnings
    def __init__(self, recurrence: Recurrence, x0: Real, past: Real) -> None:
        if recurrence.split:
            # These equations have no state delays, so only inputs are in the past forcing.
            x0, past = product(recurrence.split.start, x0), product(past, recurrence.split.P.T)
        self.recurrence, self.count, self._x0, self._past = recurrence, 0, x0, past
        n = recurrence.equations.n
        self._work, self._ring = recurrence.filters.at_rest(), np.zeros(recurrence.ring_shape)
        self._top = np.empty(8 * len(recurrence.tables[-1]))
        self._opening = np.zeros((len(past) + 1, n))
        for shift, matrix in enumerate(recurrence.equations.shuffle.ahead[: len(past)]):
            self._opening[1 : len(past) + 1 - shift] += product(past[shift:], matrix.T)
        self._nonnegative = True

    def _open(self, u: Real) -> None:
        """Find x[0], which a singular E makes depend on the first inputs."""
        equations, split = self.recurrence.equations, self.recurrence.split
        forcing = forcing_of(equations.B, u, 0, equations.index)
        forcing[: len(self._past)] += self._past[: len(forcing)]
        self._opening[0] = equations.consistent(self._x0, forcing)
        opening = product(self._opening, split.Q.T) if split else self._opening
        self._nonnegative = not (opening < 0).any() and self.recurrence.positive
        ahead = self.recurrence.lookahead
        self._ring[len(self._ring) - ahead :, : len(u)] = u[:, :ahead].T

    @without_float_warnings
    def states(self, u: Real, *, commit: bool = True) -> Real:
        """Return the next (n, N) states, for the next ``N + lookahead`` inputs."""
        recurrence, ahead = self.recurrence, self.recurrence.lookahead
        if not self.count:
            self._open(u)
        x = np.empty((len(self._x0), u.shape[1] - ahead))
        _kernels.discrete.advance(
            *recurrence.filters.tables,
            self._work,
            *recurrence.tables,
            self._opening,
            self._ring,
            self._top,
            u[:, ahead:],
            x,
            self.count,
            commit,
        )
        x = _finite(recurrence.split.Q @ x if recurrence.split else x, self.count)
        self._nonnegative = self._nonnegative and u.min(initial=0.0) >= 0
        if self._nonnegative:
            # The true states are not negative, so this can only remove rounding errors.
            np.maximum(x, 0.0, out=x)
        self.count += x.shape[1] * commit
        return x

    def pieces(self, u: Real) -> Iterator[tuple[slice, Real]]:
        """Yield the same states a few at a time, each with its place in `u`."""
        ahead, size = self.recurrence.lookahead, self.recurrence.piece
        for start in range(0, u.shape[1] - ahead, size):
            x = self.states(u[:, start : start + size + ahead])
            yield slice(start, start + x.shape[1]), x

    @without_float_warnings
    def read(self, u: Real, readout: tuple[Real, Real] | None, out: Real) -> None:
        """Write ``C x + D u`` for a readout (C, D) into `out`, or else the states."""
        for part, x in self.pieces(u):
            if readout is not None:
                y = np.dot(readout[0], x)
                if readout[1].any():
                    y += np.dot(readout[1], u[:, part])
                x = _finite(y, self.count - y.shape[1])
            out[:, part] = x
