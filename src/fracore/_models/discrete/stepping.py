"""One solution of a discrete-time system, advanced a piece at a time."""

from collections.abc import Iterator

import numpy as np

from fracore import _kernels
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.recurrence import Recurrence
from fracore._models.dynamics import Readout
from fracore._numerics.tolerances import product


class Run:
    """A solution from x0, with the `past_forcing` of the values before it.

    `count` is the k of the next state.
    """

    @without_float_warnings
    def __init__(self, recurrence: Recurrence, x0: Real, past: Real) -> None:
        form = recurrence.weierstrass
        if form:
            x0 = product(form.start, x0)
            # These equations have no state delays, so only inputs are in the past forcing.
            past = product(past, form.P.T)
        self.recurrence = recurrence
        self.count = 0
        self._x0 = x0
        self._past = past
        self._is_nonnegative = True

        # The kernel's state and scratch space.
        self._work = recurrence.filters.at_rest()
        self._ring = np.zeros(recurrence.ring_shape)
        groups, _, lanes = recurrence.tables.columns.shape
        self._top = np.empty(groups * lanes)
        # The latest value of each running sum, from the highest down.
        self._latest_sums = np.zeros((recurrence.sums.max(initial=0), len(x0)))

        # Row 0 is for x[0]. Row k is what the past forcing adds to the top levels at step k.
        self._opening = np.zeros((len(past) + 1, recurrence.equations.n))
        for shift, L in enumerate(recurrence.equations.shuffle.operations[: len(past)]):
            self._opening[1 : len(past) + 1 - shift] += product(past[shift:], L.T)

    def _start(self, u: Real) -> None:
        """Find x[0], which a singular E makes depend on the first inputs."""
        recurrence = self.recurrence
        equations, form = recurrence.equations, recurrence.weierstrass
        forcing = _delayed_sum(equations.B, u, first=0, count=equations.index)
        forcing[: len(self._past)] += self._past[: len(forcing)]
        self._opening[0] = equations.consistent(self._x0, forcing)
        opening = product(self._opening, form.Q.T) if form else self._opening
        self._is_nonnegative = not (opening < 0).any() and recurrence.is_positive
        # Step k reads u[k + lookahead], so the inputs before that start in the ring.
        ahead = recurrence.lookahead
        self._ring[len(self._ring) - ahead :, : len(u)] = u[:, :ahead].T

    @without_float_warnings
    def states(self, u: Real, *, commit: bool = True) -> Real:
        """Return the next (n, N) states, for the next ``N + lookahead`` inputs.

        Without `commit`, N must be 1 and the run stays where it is.
        """
        recurrence = self.recurrence
        ahead = recurrence.lookahead
        if not self.count:
            self._start(u)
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
        self._undo_sums(x, commit=commit)
        if recurrence.weierstrass:
            x = recurrence.weierstrass.Q @ x
        _check_finite(x, self.count)
        self._is_nonnegative = self._is_nonnegative and u.min(initial=0.0) >= 0
        if self._is_nonnegative:
            # The true states are not negative, so this can only remove rounding errors.
            np.maximum(x, 0.0, out=x)
        if commit:
            self.count += x.shape[1]
        return x

    def _undo_sums(self, x: Real, *, commit: bool) -> None:
        """Turn the running sums among the kernel's states into their terms, in place."""
        for level, latest in enumerate(self._latest_sums):
            summed = self.recurrence.sums > level
            values = np.column_stack([latest[summed], x[summed]])
            x[summed] = np.diff(values)
            if commit:
                latest[summed] = values[:, -1]

    def pieces(self, u: Real) -> Iterator[tuple[slice, Real]]:
        """Yield the same states a few at a time, each with its columns of `u`."""
        ahead = self.recurrence.lookahead
        size = self.recurrence.steps_in_a_piece
        for start in range(0, u.shape[1] - ahead, size):
            x = self.states(u[:, start : start + size + ahead])
            yield slice(start, start + x.shape[1]), x

    @without_float_warnings
    def read(self, u: Real, readout: Readout, out: Real) -> None:
        """Write ``C x + D u`` for a readout (C, D) into `out`, or else the states."""
        for part, x in self.pieces(u):
            if readout is None:
                out[:, part] = x
                continue
            C, D = readout
            y = np.dot(C, x)
            if D.any():
                y += np.dot(D, u[:, part])
            _check_finite(y, self.count - y.shape[1])
            out[:, part] = y


@without_float_warnings
def past_forcing(equations: DifferenceEquations, states: Real, inputs: Real) -> Real:
    """Return the rows f[1], f[2], ... that come from the values at k = -1, -2, ..., as columns."""
    count = max(states.shape[1], inputs.shape[1])
    from_states = _delayed_sum(equations.A, states[:, ::-1], first=-states.shape[1], count=count)
    from_inputs = _delayed_sum(equations.B, inputs[:, ::-1], first=-inputs.shape[1], count=count)
    return from_states + from_inputs


def _delayed_sum(matrices: Real, signal: Real, *, first: int, count: int) -> Real:
    """Return ``sum_r matrices[r] signal[k - r]`` for k below `count`, as rows.

    The columns of `signal` are at the times from `first` on, and it is 0 at all others.
    """
    rows = np.zeros((count, matrices.shape[1]))
    for delay, matrix in enumerate(matrices):
        arrival = first + delay
        start = max(arrival, 0)
        stop = min(arrival + signal.shape[1], count)
        if start < stop:
            rows[start:stop] += (matrix @ signal[:, start - arrival : stop - arrival]).T
    return rows


def _check_finite(values: Real, start: int) -> None:
    """Refuse samples that have overflowed. The first of them is sample `start`."""
    if not np.isfinite(values).all():
        k = start + int(np.argmin(np.isfinite(values).all(axis=0)))
        raise DivergenceError(
            f"the response overflows double precision at sample {k}; the system is unstable or "
            "badly scaled, so ask for fewer samples"
        )
