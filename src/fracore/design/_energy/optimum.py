"""The dual problem in well-conditioned coordinates, and the best input that consists of samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import DivergenceError, InfeasibleError
from fracore._models.curves import square_root
from fracore._numerics.spans import Span
from fracore.design._energy import dual
from fracore.design._energy.box import Box
from fracore.design._energy.programs import Input, Point, Program, SampledProgram
from fracore.design._energy.targets import Problem, Target

# A result whose multiplier is this many times the target is checked for an energy that diverges.
_SUSPECT_MULTIPLIER = 1e6


class Coordinates(NamedTuple):
    """The map to the coordinates of the dual problem, with the arguments of `dual.solve` there."""

    whitening: Real
    metric: Real
    powers: Real | float = 1.0


def span_of(values: Real, errors: Real, *, weights: Real, box: Box) -> Span:
    """Return the span of (N, n, m) samples, with the inputs in units of equal cost."""
    units = np.linalg.inv(box.cholesky).T
    values, errors = values @ units, errors @ units
    # Scaling each row first keeps its squares in range.
    row_sizes = (np.abs(values).max(axis=2) * np.sqrt(weights)[:, None]).max(axis=0, initial=0.0)
    row_sizes[row_sizes == 0] = 1
    row_errors = np.sqrt(weights @ ((errors / row_sizes[:, None]) ** 2).sum(axis=2))
    span = Span.of(square_root(values / row_sizes[:, None], weights), row_errors)
    return replace(span, scales=span.scales * row_sizes)


def whitened(target: Target) -> Coordinates:
    """Return coordinates in which the Gramian is the identity."""
    span = target.span
    if not span.singular_values.size:
        return Coordinates(np.zeros((1, len(target.free))), np.ones((1, 1)))
    return Coordinates(
        span.whitening, np.diag(span.singular_values / (target.gap_magnitude or 1.0))
    )


def optimum(program: Program[Input], target: Target, coordinates: Coordinates) -> Point[Input]:
    """Return the input of least energy, for a program that is stated in these coordinates."""
    whitening, metric, powers = coordinates
    gap = whitening @ target.gap
    try:
        # Without bounds, and with the identity for a Gramian, the multiplier is the gap.
        point = dual.solve(program, gap, start=gap, metric=metric, powers=powers)
    except dual.OutOfReach as proof:
        raise target.beyond_bounds(proof, whitening) from None
    is_partly_bounded = program.box.has_finite_bound and program.box.has_infinite_bound
    if is_partly_bounded and dual.diverges(point, gap, _SUSPECT_MULTIPLIER):
        raise InfeasibleError(
            "no input within the bounds was found: the nearer one comes to x_final, the larger "
            "its spikes and its energy. The target is on or beyond the edge of what they allow.",
            proven=False,
        )
    if not np.isfinite(point.energy):
        raise DivergenceError("the least energy overflows double precision; rescale the problem")
    return point


def best_samples(
    problem: Problem, gains: Real, *, second_gains: Real, step: float, free: Real
) -> tuple[float, Real]:
    """Return the least energy and its (m, N) samples, each of which lasts for a `step`.

    `gains` is what each sample adds to the final state. `second_gains` is a second computation of
    the same, by which its errors are judged.
    """
    box = problem.box
    weights = np.full(len(gains), step)
    values = gains / step
    span = span_of(values, values - second_gains / step, weights=weights, box=box)
    target = Target(problem, free, span)
    target.check_span(depends_on_horizon=True)
    coordinates = whitened(target)
    program = SampledProgram(coordinates.whitening @ values, weights, box)
    point = optimum(program, target, coordinates)
    u = point.u.clip(box.low, box.high)
    target.check_arrival(np.einsum("kij,kj->i", second_gains, u), point.energy)
    return point.energy, u.T
