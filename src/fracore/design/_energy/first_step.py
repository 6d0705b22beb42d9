"""The least number of steps of a discrete system, by the search that `planes` describes."""

import math
from functools import cached_property, partial

import numpy as np

from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._models.discrete.dynamics import DiscreteDynamics, input_gains
from fracore.design._energy.planes import REACHED, Lookahead, Plane, not_reached, separate
from fracore.design._energy.targets import Problem

_MOST_PLANES = 20_000
_FIRST_HORIZON = 16
# The longest horizon, for a B of up to this many entries. It is shorter in proportion for more.
_MOST_STEPS, _ENTRIES_AT_MOST_STEPS = 2**20, 8
# The shares of their terms below which a pulse along a normal, and a margin, count as 0.
_PULSE_NOISE, _MARGIN_NOISE = 1e-9, 1e-12
# A margin lands on 0 if it was this many times its noise a step earlier.
_CLEAR_OF_NOISE = 1e4


class _Horizon:
    """The pulse response and the free response, for `count` steps."""

    def __init__(self, problem: Problem, dynamics: DiscreteDynamics, count: int) -> None:
        self._dynamics, self._count = dynamics, count
        self._final, self._box = problem.final, problem.box
        self._pulses = dynamics.pulse_states(count)
        self._free = dynamics.free_states(problem.x0, np.arange(count + 1.0)).T

    @cached_property
    def _second_pulses(self) -> Real:
        return self._dynamics.pulse_states(self._count, second=True)

    def plane(self, step: int) -> Plane:
        """Return the best plane for a number of steps."""
        final, free = self._final, self._free
        columns = input_gains(self._pulses, step)
        errors = np.abs(columns - input_gains(self._second_pulses, step)).sum(axis=0)
        terms = np.abs(final) + np.abs(free[max(step - 1, 0) : step + 1]).max(axis=0)
        return separate(columns, final - free[step], self._box, errors=errors, gap_terms=terms)

    def failure(self, normal: Real, start: int, *, strict: bool = False) -> int:
        """Return the first step after `start` at which a plane fails, or one beyond the horizon.

        A margin that fades into rounding belongs to a target that is only approached, and counts as
        a failure only if `strict`.
        """
        margins, terms = self._margins(normal)
        margins = margins[start:]
        noise = _MARGIN_NOISE * terms[start:]
        is_negative = margins[1:] < -noise[1:]
        is_zero = margins[1:] <= noise[1:]
        was_clear = margins[:-1] > _CLEAR_OF_NOISE * noise[:-1]
        fails = is_negative | (is_zero & (strict | was_clear))
        return start + 1 + int(fails.argmax() if fails.any() else len(fails))

    def _margins(self, normal: Real) -> tuple[Real, Real]:
        """Return how far the target is out of reach along a normal at each step, and the terms."""
        final, free, pulses = self._final, self._free, self._pulses
        moves = self._box.support(normal @ pulses, _PULSE_NOISE * (np.abs(normal) @ np.abs(pulses)))
        # As in `input_gains`: each of the first inputs has its own pulse response, and all later
        # ones share the last, from lag 1 on.
        moves[-1, 0] = 0
        margins = (final - free) @ normal - moves[:-1].sum(axis=0) - moves[-1].cumsum()
        sizes = np.where(np.isfinite(moves), np.abs(moves), 0)
        terms = (np.abs(final) + np.abs(free)) @ np.abs(normal)
        terms += sizes[:-1].sum(axis=0) + sizes[-1].cumsum()
        return margins, terms


def first_step(problem: Problem, dynamics: DiscreteDynamics) -> int:
    """Return the least number of steps."""
    final = problem.final
    limit = _MOST_STEPS // max(dynamics.nstates * dynamics.ninputs // _ENTRIES_AT_MOST_STEPS, 1)
    normal = final - problem.x0[0]
    lookahead = Lookahead()
    step = end = 0
    for planes_tried in range(_MOST_PLANES):
        while step >= end:
            end = min(max(2 * end, _FIRST_HORIZON), limit)
            try:
                horizon = _Horizon(problem, dynamics, end)
            except DivergenceError:
                raise not_reached(normal, final, f"before step {step}") from None
            if step:
                step = horizon.failure(normal, step - 1)
            if step >= limit:
                raise not_reached(normal, final, f"before step {step}")
        normal, miss = horizon.plane(step)
        if miss <= REACHED:
            return step
        following = horizon.failure(normal, step)
        if lookahead.is_due(planes_tried, miss) and following < end:
            later = min(math.ceil(lookahead.later_time(step, 1 - step / following)), end - 1)
            holds_until = partial(horizon.failure, start=step, strict=True)
            plane = horizon.plane(later)
            normal = lookahead.better_normal(normal, plane, at=later, holds_until=holds_until)
            following = max(following, holds_until(normal))
        step = following
    raise not_reached(normal, final, f"before step {step}")
