"""The tables that step a discrete-time system, at a fixed cost for each step.

The coefficients of a difference add up to 0, and rounding them acts like a change of A, which a
slow system magnifies by up to ``k^order``. So whole differences are split off: each state has
levels x, Δx, ..., Δ^depth x. A step finds the top level, whose memory has an order near 0 and does
not cancel, and adds it down the levels.

Below order -1 the coefficients grow, and their sum over the past cancels. So running sums are split
off a low order: the kernel steps the w of ``x = Δ^sums w``, whose order is near 0.

The kernel keeps the recent past in a ring with a row for each time. A row holds the inputs, the
outputs of the memory filters, and the levels of the states. The top levels are a linear
combination of entries of that ring.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Indices, Real, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.low_orders import times_differences
from fracore._models.discrete.memory import BLOCK, Filter, Filters, coefficient_sum
from fracore._numerics.accuracy import DISCRETE_RESPONSE
from fracore._numerics.tolerances import product, without_noise

ENDLESS = 2**50
"""The horizon of a stream: over a year at the kernel's top speed."""

# Numbers in a piece of the states, which stays in cache until the outputs are taken from it.
_NUMBERS_IN_A_PIECE = 32768
# The most operations in a piece, and those that a filter takes for each sample.
_OPERATIONS_IN_A_PIECE = 10**8
_OPERATIONS_PER_FILTER = 200
# The kernel sums the states in groups of this many.
_LANES = 8


class StepTables(NamedTuple):
    """The arguments of the kernel `advance` that describe one step.

    Attributes
    ----------
    sources
        The state whose top level each filter reads.
    depths
        The top level of each state.
    offsets
        The position in the ring of each term, from the start of the present row.
    columns
        The (groups of states, terms, _LANES) weights of the terms in the top levels.
    """

    sources: Indices
    depths: Indices
    offsets: Indices
    columns: Real


class _Term(NamedTuple):
    """A matrix that multiplies the entries from `start` on of the ring's row `lag` samples ago."""

    lag: int
    start: int
    matrix: Real


class Recurrence:
    """The tables that take a system through up to `horizon` samples.

    `given` are the system's equations, and `equations` the form of them that is stepped. `sums`
    says how many differences take each of the kernel's states to that of those equations.
    """

    @without_float_warnings
    def __init__(self, given: DifferenceEquations, horizon: int) -> None:
        self.given = given
        self.weierstrass = given.weierstrass
        self.equations = given.stepped
        self.lookahead = given.lookahead
        self._horizon = horizon
        n, m = given.n, given.m
        self._levels = int(self.equations.depths.max(initial=0)) + 1
        reach = horizon + given.index + self._levels
        # The states whose finite memory is short enough to show within the horizon.
        self._forgets = self.equations.truncated & (self.equations.last_lags < min(reach, ENDLESS))
        # A state that forgets can settle at any value, and its running sums would then outgrow it.
        self.sums: Indices = self.equations.sums * ~self._forgets
        for i in np.flatnonzero(self._forgets & (self.equations.order <= -1)):
            _check_cancellation(float(self.equations.order[i]), int(self.equations.last_lags[i]))

        filters, sources, filter_weights = self._memory_terms(reach)
        self.filters = Filters(filters, reach)
        # The tap of lag 0 is cleared: the sample being solved for is not part of its own past.
        self.filters.tables.taps[:, BLOCK] = 0
        self._input_matrices = self._input_terms()

        first_state = m + len(filters)
        terms = [_Term(lag, 0, matrix) for lag, matrix in enumerate(self._input_matrices)]
        terms.append(_Term(0, m, filter_weights))
        terms += [_Term(lag, first_state, matrix) for lag, matrix in self._state_terms().items()]
        width = first_state + n * self._levels
        length = max(term.lag for term in terms) + 1
        check_memory(float(length) * width, "the past states")
        self.ring_shape = length, max(width, 1)

        offsets, columns = _packed(terms, n, width)
        self.tables = StepTables(sources, self.equations.depths, offsets=offsets, columns=columns)
        step_cost = columns.size + _OPERATIONS_PER_FILTER * len(filters)
        steps_in_cache = _NUMBERS_IN_A_PIECE // max(n, 1)
        self.steps_in_a_piece = max(1, min(steps_in_cache, _OPERATIONS_IN_A_PIECE // step_cost))

    def _memory_terms(self, reach: int) -> tuple[list[Filter], Indices, Real]:
        """Return the filters, the state that each reads, and the (n, F) weights of their outputs.

        A filter gives what the past adds to a state's difference, `shift` samples from now.
        """
        equations = self.equations
        depths, last_lags = equations.depths, equations.last_lags
        filters, sources, weights = [], [], []
        for shift, LE in enumerate(equations.shuffle.operations_on_E):
            has_memory = LE.any(axis=0) & (last_lags > depths + shift)
            for i in np.flatnonzero(has_memory):
                last = int(last_lags[i] - depths[i] - shift) if self._forgets[i] else reach
                order = float(equations.order[i] - depths[i] + self.sums[i])
                filters.append((order, shift, last))
                sources.append(i)
                weights.append(-LE[:, i])
        matrix = np.reshape(weights, (len(weights), equations.n)).T
        return filters, np.array(sources, np.intp), matrix

    def _input_terms(self) -> Real:
        """Return the (n, m) weight of the input at each lag, counted from ``u[k + lookahead]``."""
        equations = self.equations
        delays = len(equations.B)
        terms = np.zeros((delays + self.lookahead + 1, equations.n, equations.m))
        for shift, L in enumerate(equations.shuffle.operations):
            first = self.lookahead + 1 - shift
            terms[first : first + delays] += product(L, equations.B)
        return terms

    def _state_terms(self) -> dict[int, Real]:
        """Return, for each lag, the matrix that takes all levels at that time to the top ones."""
        equations, shuffle = self.equations, self.equations.shuffle
        n, levels = equations.n, self._levels
        lag_count = len(equations.A) + levels + self.sums.max(initial=0)
        check_memory(3.0 * n * n * levels * lag_count, "the recurrence")
        is_below_top = np.arange(levels)[:, None] < equations.depths
        boundaries = {i: equations.boundary_weights(int(i)) for i in np.flatnonzero(self._forgets)}
        terms: dict[int, Real] = {}

        def add(weights: Real, *, lag: int, level: int, states: slice) -> None:
            term = np.zeros((n, levels, weights.shape[1]))
            term[:, level] = weights
            # A time that has not come yet is extrapolated from lag 1, with the top levels at 0.
            while lag < 1:
                term = np.cumsum(term, axis=1) * is_below_top[:, states]
                lag += 1
            if lag not in terms:
                terms[lag] = np.zeros((n, levels, n))
            terms[lag][:, :, states] += term

        for shift, L in enumerate(shuffle.operations):
            LA = equations.A if equations.standard else product(L, equations.A)
            for delay, matrix in enumerate(times_differences(LA, self.sums)):
                add(matrix, lag=delay + 1 - shift, level=0, states=slice(None))
            LE = shuffle.operations_on_E[shift]
            for i, weights in boundaries.items():
                state = slice(i, i + 1)
                for level, weight in enumerate(weights):
                    lag = int(equations.last_lags[i]) - level - shift
                    add(-weight * LE[:, state], lag=lag, level=level, states=state)
        return {lag: term.reshape(n, levels * n) for lag, term in terms.items()}

    @cached_property
    def rescaled(self) -> "Recurrence | None":
        """The tables of the `rescaled` equations, for a shadow run; None unless E is singular."""
        rescaled = self.given.rescaled if self.given.index else None
        return Recurrence(rescaled, self._horizon) if rescaled else None

    @cached_property
    @without_float_warnings
    def input_gains(self) -> Real:
        """The largest state, in balanced units, that one sample of each input gives directly."""
        terms = self._input_matrices
        if self.weierstrass:
            terms = self.weierstrass.Q @ terms
        return np.asarray(np.abs(terms / self.given.scales.states[:, None]).max(axis=(0, 1)))

    @cached_property
    @without_float_warnings
    def is_positive(self) -> bool:
        """Whether each state is a sum of earlier states and inputs with no negative weight."""
        form, shuffle = self.weierstrass, self.equations.shuffle
        inputs = self._input_matrices
        operations, operations_on_E = shuffle.operations, shuffle.operations_on_E
        if form:
            # Signs count in the given states.
            inputs = product(form.Q, inputs)
            operations = product(product(form.Q, operations), form.P)
            operations_on_E = product(operations, self.given.E)
        if (inputs < 0).any():
            return False
        return _has_nonnegative_state_weights(self.given, operations, operations_on_E)


def _check_cancellation(order: float, memory: int) -> None:
    """Warn if the growing coefficients of a finite memory are summed with too great a loss."""
    error = EPS * coefficient_sum(order, memory)
    if not DISCRETE_RESPONSE.is_met(error):
        warn_accuracy(
            f"the coefficients of order {order:g} grow so large within a memory of {memory} that "
            f"rounding may change responses by a share of {error:.0e}; memory=None has no such loss"
        )


def _packed(terms: list[_Term], n: int, width: int) -> tuple[Indices, Real]:
    """Return the `offsets` and `columns` of `StepTables`, for the columns that are not zero."""
    used_offsets, used_columns = [], []
    for lag, start, matrix in terms:
        used = np.flatnonzero(matrix.any(axis=0))
        used_offsets.append(start + used - lag * width)
        used_columns.append(matrix[:, used].T)
    count = sum(map(len, used_offsets))
    # The kernel takes the terms in pairs.
    padded_count = max(count + count % 2, 2)
    groups = max(math.ceil(n / _LANES), 1)
    offsets = np.zeros(padded_count, np.intp)
    offsets[:count] = np.concatenate(used_offsets)
    columns = np.zeros((padded_count, _LANES * groups))
    columns[:count, :n] = np.vstack(used_columns)
    return offsets, np.ascontiguousarray(columns.reshape(-1, groups, _LANES).swapaxes(0, 1))


def _has_nonnegative_state_weights(
    equations: DifferenceEquations, operations: Real, operations_on_E: Real
) -> bool:
    """Tell whether no earlier state has a negative weight, after the row operations."""
    count = len(equations.A) + 1
    series = equations.series(count + len(operations))
    series_sizes = np.abs(series)
    series_sizes[1:count] += np.abs(equations.A)
    weights, sizes = np.zeros((2, count, equations.n, equations.n))
    for shift, (L, LE) in enumerate(zip(operations, operations_on_E, strict=True)):
        # Beyond the delays only the memory is left, which is negative for orders from 0 to 1.
        outlasts_delays = equations.last_lags > count + shift
        is_outside_0_to_1 = (equations.order < 0) | (equations.order > 1)
        has_wrong_sign = (LE < 0) | ((LE > 0) & is_outside_0_to_1)
        if (outlasts_delays & has_wrong_sign).any():
            return False
        lags = slice(shift + 1, shift + 1 + count)
        weights -= L @ series[lags]
        sizes += np.abs(L) @ series_sizes[lags]
    return bool((without_noise(weights, sizes) >= 0).all())
