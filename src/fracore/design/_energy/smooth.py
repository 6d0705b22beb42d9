"""The input of least energy among all functions of time.

A column of Φ B is steep if its square has no integral at 0. A spike of its input just before the
end then moves the state for less energy the narrower it is. So an optimum exists only if bounds
stop such spikes, or if the target has no use for them.
"""

from dataclasses import replace

import numpy as np

from fracore._arrays import Mask, Real
from fracore._errors import DivergenceError
from fracore._models.continuous.dynamics import cause_of_infinite_energy
from fracore._models.curves import Curve
from fracore._models.dynamics import ContinuousTime
from fracore.design._energy import dual
from fracore.design._energy.laws import SmoothLaw
from fracore.design._energy.optimum import Coordinates, optimum, span_of, whitened
from fracore.design._energy.programs import ContinuousProgram, SampledProgram
from fracore.design._energy.targets import Problem, Target

_NO_OPTIMUM = "no input has the least energy"

# A leading term gets an axis if the axes, of size 1, then keep their singular values above this.
_INDEPENDENT = 1e-3
# After the change of axes, an entry below this share of the largest in its term is rounding.
_ALIGNMENT_NOISE = 1e-14
_LEAST_DIVISOR = 1e-300

# A trial spike is so narrow that the leading term's integral over it is this many decades below
# that over the head. Its width is from 12 to 40 decades below that of the head.
_SPIKE_AREA_DECADES = 4
_SPIKE_WIDTH_DECADES = (12, 40)
# A spike matters if it moves the state by this share of the size of the data.
_SIGNIFICANT_MOVE = 1e-9
# An infinite bound is replaced by this many times the largest finite bound or trial input.
_CAP_FACTOR = 1e3


def smooth_law(problem: Problem, dynamics: ContinuousTime, end: float) -> SmoothLaw:
    """Return the best input over a horizon."""
    box = problem.box
    impulse = dynamics.impulse_curve(end, problem=_NO_OPTIMUM)
    second_impulse = dynamics.impulse_curve(end, problem=_NO_OPTIMUM, second=True)
    floor = min(impulse.negligible_time(), second_impulse.negligible_time())
    steep = np.asarray(impulse.not_square_integrable.any(axis=0))

    def integrable(curve: Curve) -> Curve:
        return curve.with_head_until(floor).with_constant_heads(steep)

    kernel, second_kernel = integrable(impulse), integrable(second_impulse)
    # Any positive weight in time gives the same span. This one makes every square integrable.
    weights = kernel.weights * (kernel.times / end if steep.any() else 1.0)
    errors = kernel.samples - second_kernel(kernel.times)
    span = span_of(kernel.samples, errors, weights=weights, box=box)
    target = Target(problem, dynamics.free_states(problem.x0, np.array([end]))[:, 0], span)
    # Without delays, what can be reached at one time can be reached at any.
    target.check_span(depends_on_horizon=dynamics.delayed)

    coordinates, aligned = _aligned(whitened(target), impulse, steep)
    program = ContinuousProgram(integrable(aligned), box)
    may_spike = steep & (np.isinf(box.low) | np.isinf(box.high))
    if may_spike.any():
        spikes = _Spikes(target, impulse, may_spike, coordinates=coordinates, program=program)
        # An optimum that stays clear of a bound is also the optimum without it.
        cap = spikes.cap()
        program = replace(program, box=box.capped(cap))
        point = optimum(program, target, coordinates)
        spikes.check_clear_of(cap, point.u)
    else:
        point = optimum(program, target, coordinates)

    target.check_arrival(second_kernel.convolved(point.u, np.array([end]))[:, 0], point.energy)
    return SmoothLaw(
        energy=point.energy,
        t_final=end,
        _x0=problem.x0,
        _system=problem.system,
        _kernel=kernel,
        _signal=point.u,
        _box=program.box,
    )


def _aligned(coordinates: Coordinates, impulse: Curve, steep: Mask) -> tuple[Coordinates, Curve]:
    """Return coordinates with the leading term of each steep column on an axis, and Φ B in them.

    Those terms outgrow all others, so their multipliers must be free to be tiny.
    """
    curve = impulse.mapped(lambda values: coordinates.whitening @ values)
    axes, powers = _leading_axes(curve, steep)
    if axes.size:
        complement = np.linalg.qr(axes, mode="complete")[0][:, axes.shape[1] :]
        axes = np.hstack([axes, complement])
        inverse = np.linalg.inv(axes)
        curve = curve.mapped(lambda values: inverse @ values)
        sizes = np.abs(curve.head)
        curve.head[sizes < _ALIGNMENT_NOISE * sizes.max(axis=1, keepdims=True)] = 0
    else:
        axes = np.eye(len(powers))
    whitening = np.asarray(np.linalg.solve(axes, coordinates.whitening), float)
    return Coordinates(whitening, coordinates.metric @ axes, powers), curve


def _leading_axes(curve: Curve, steep: Mask) -> tuple[Real, Real]:
    """Return independent leading terms of the steep columns, and the `powers` of `dual.solve`."""
    n = curve.head.shape[1]
    leading = curve.head.any(axis=1).argmax(axis=0)
    axes, powers = np.zeros((n, 0)), np.ones(n)
    for column in sorted(np.flatnonzero(steep), key=lambda column: leading[column]):
        term = curve.head[leading[column], :, column]
        exponent = curve.exponents[leading[column]]
        count = axes.shape[1]
        extended = np.column_stack([axes, term / max(np.abs(term).max(), _LEAST_DIVISOR)])
        if exponent < 0 and np.linalg.matrix_rank(extended, _INDEPENDENT) > count:
            # The input λ t^e is on its bound for a time like λ^(-1/e), in which t^e has an
            # integral like λ^(-1 - 1/e).
            powers[count] = min(-1 - 1 / exponent, 1)
            axes = extended
    return axes, powers


class _Spikes:
    """Tests for a target that needs spikes, which raise `DivergenceError` if it does.

    `inputs` marks those with a steep column and an infinite bound.
    """

    def __init__(
        self,
        target: Target,
        impulse: Curve,
        inputs: Mask,
        *,
        coordinates: Coordinates,
        program: ContinuousProgram,
    ) -> None:
        self._target, self._impulse, self._inputs = target, impulse, inputs
        self._coordinates, self._curve = coordinates, program.curve
        self._box = program.box

    def cap(self) -> Real:
        """Return bounds for the marked inputs, far above an optimum that has no spike."""
        spiking, peak = self._solve_with_one_spike()
        spiking &= self._inputs
        if spiking.any():
            raise self._no_optimum(int(np.argmax(spiking)))
        cap = _CAP_FACTOR * self._box.largest_finite_bound(at_least=peak)
        return np.where(self._inputs, cap, np.inf)

    def check_clear_of(self, cap: Real, u: Curve) -> None:
        """Refuse an input that moves the state significantly while it is on its cap."""
        for column in np.flatnonzero(self._inputs):
            on_cap = np.abs(u.samples[:, column, 0]) >= cap[column]
            rates = self._curve(u.times[on_cap])[:, :, column] @ self._coordinates.metric.T
            moved = u.weights[on_cap] @ np.abs(rates) * cap[column]
            if (moved > _SIGNIFICANT_MOVE).any():
                raise self._no_optimum(int(column))

    def _spike_width(self) -> float:
        impulse = self._impulse
        leading_exponent = impulse.exponents[impulse.head.any(axis=(1, 2))][0]
        decades = np.clip(_SPIKE_AREA_DECADES / (leading_exponent + 1), *_SPIKE_WIDTH_DECADES)
        return float(impulse.knots[0] * 10**-decades)

    def _solve_with_one_spike(self) -> tuple[Mask, float]:
        """Solve with an input that is constant for a last moment, and may be very large then.

        Returns the inputs that use that moment with no bound to stop them, and the largest input.
        """
        curve, box = self._curve, self._box
        whitening, metric, _ = self._coordinates
        count = int(curve.knots.searchsorted(self._spike_width()))
        width = curve.knots[count]
        area = curve.areas()[: count + 1].sum(axis=0)
        rest = replace(curve, knots=curve.knots[count:], values=curve.values[count:])
        columns = np.concatenate([area[None] / width, rest.samples])
        program = SampledProgram(columns, np.append(width, rest.weights), box)
        gap = whitening @ self._target.gap
        try:
            u = dual.solve(program, gap, start=0 * gap, metric=metric).u
        except dual.OutOfReach:
            return np.zeros(len(box.Q), bool), 0.0
        spike = u[0]
        is_unbounded = np.isinf(np.where(spike > 0, box.high, box.low))
        is_free = (spike > box.low) & (spike < box.high)
        matters = np.abs(metric @ area * spike).max(axis=0) > _SIGNIFICANT_MOVE
        return is_unbounded & is_free & matters, float(np.abs(u).max())

    def _no_optimum(self, column: int) -> DivergenceError:
        cause = cause_of_infinite_energy(self._impulse, self._target.problem.system.order, column)
        remedy = "bounds="
        if self._box.has_finite_bound:
            remedy = f"a finite bound on each side of input {column}"
        return DivergenceError(
            f"{_NO_OPTIMUM}, since ever narrower spikes cost ever less: {cause}. "
            f"Pass {remedy} or samples= for a problem that has a solution."
        )
