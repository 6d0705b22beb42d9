"""The shapes of sources in time, with the arguments and defaults of SPICE."""

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, fields
from typing import ClassVar, NamedTuple

import numpy as np

from fracore._arguments.arrays import as_real
from fracore._arguments.scalars import as_scalar
from fracore._arguments.vectors import as_times
from fracore._arrays import Real, without_float_warnings
from fracore._kernels.error_free import two_product, two_sum
from fracore.circuits._spelling import number_text, numbers_text

_MOST_CORNERS = 20_000_000
_POINTS_ON_A_LINE = 4
# A sine may grow by the exponential of this, which is 4e260.
_LARGEST_EXPONENT = 600


class ExponentialTerm(NamedTuple):
    """``Re(amplitude (exp(rate (t - start)) - 1))`` from `start` on, and 0 before."""

    start: float
    amplitude: complex
    rate: complex


@dataclass(frozen=True)
class Shape:
    """Straight lines between corners, constant outside them, plus exponential terms.

    A repeated time marks a jump. `before_start` is the value before the transient starts.
    `head_start` is how long before 0 the corners are counted from, which adds to their rounding.
    Each corner lies at its time plus its entry of `remainders`, which a double cannot hold. That is
    None if the times are exact.
    """

    times: Real
    values: Real
    before_start: float
    exponentials: tuple[ExponentialTerm, ...] = ()
    head_start: float = 0.0
    remainders: Real | None = None

    @classmethod
    def constant(cls, value: float, exponentials: tuple[ExponentialTerm, ...] = ()) -> "Shape":
        """Return a constant, plus any exponential terms."""
        return cls(np.zeros(1), np.array([value]), value, exponentials=exponentials)

    @property
    def has_corners(self) -> bool:
        """Whether the straight lines are anything but one constant."""
        return bool(np.ptp(self.values))


class Timing(NamedTuple):
    """The step and the stop time of a run, from which SPICE fills in missing arguments.

    A run begins at 0, unless samples that drive it take `begin` below that.
    """

    step: float
    stop: float
    begin: float = 0.0


@dataclass(frozen=True)
class Waveform(ABC):
    """A source's value in a transient."""

    keyword: ClassVar[str]
    # The fields that may be negative.
    _signed: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in fields(self):
            what = f"the {field.name} of a {self.keyword} waveform"
            value = as_scalar(getattr(self, field.name), what)
            if value < 0 and field.name not in self._signed:
                raise ValueError(f"{what} must not be negative, got {value:g}")
            object.__setattr__(self, field.name, value)

    @abstractmethod
    def _shape(self, timing: Timing, end: float) -> Shape:
        """Return the waveform up to the time `end`."""

    def _at_zero(self) -> float:
        """Return the value at t = 0, which is the DC value of a source that states none."""
        return self._shape(Timing(step=0.0, stop=1.0), end=0.0).before_start

    def _write(self) -> str:
        """Return its part of a source's netlist line, without the trailing defaults."""
        values = list(astuple(self))
        while len(values) > 2 and values[-1] == 0:
            values.pop()
        return f"{self.keyword}({numbers_text(values)})"


class _Corners(NamedTuple):
    """Rounded times, what the exact ones exceed them by, and the values there."""

    times: Real
    remainders: Real
    values: Real

    @without_float_warnings
    def delayed(self, delay: float) -> "_Corners":
        """Return the same corners, later by a delay."""
        times, errors = two_sum(self.times, delay)
        return _Corners(times, self.remainders + errors, self.values)

    def part(self, chosen: slice) -> "_Corners":
        """Return some of the corners."""
        return _Corners._make(each[chosen] for each in self)

    def followed_by(self, later: "_Corners") -> "_Corners":
        """Return these corners and some later ones."""
        return _Corners._make(map(np.append, self, later))


def _polyline(corners: _Corners, origin: float) -> Shape:
    """Return straight lines between corners whose times were counted from `origin`.

    Before the start, the value is the limit from the left at 0.
    """
    times, remainders, values = corners
    count = int(np.searchsorted(times, 0.0)) + 1
    before_start = float(np.interp(0.0, times[:count], values[:count]))
    return Shape(times, values, before_start, head_start=max(-origin, 0.0), remainders=remainders)


def _long_after(time: float) -> float:
    """Return a time, or a duration, that stands for "never" in a run that ends by `time`."""
    return 2 * time + 1


@without_float_warnings
def _repeated(
    cycle: _Corners,
    *,
    start: float,
    period: float,
    span: tuple[float, float],
    most_cycles: float = math.inf,
) -> _Corners:
    """Repeat corners every period from `start`, and return those that cover a span of time."""
    offsets = cycle.times
    begin, end = span
    # The cycles reach one period beyond each end of the span.
    first_cycle = max(0.0, min((begin - start) // period, most_cycles) - 1)
    stop_cycle = min((end - start) // period + 2, most_cycles)
    cycles = max(1.0, stop_cycle - first_cycle)
    if not cycles * len(offsets) <= _MOST_CORNERS:
        raise ValueError(
            f"a waveform of period {period:g} has over {_MOST_CORNERS:,} corners before "
            f"t = {end:g}; simulate a shorter time"
        )
    elapsed, product_errors = two_product(first_cycle + np.arange(cycles + 1), np.array([period]))
    boundaries, sum_errors = two_sum(elapsed, start)
    starts, ends = boundaries[:-1, None], boundaries[1:, None]
    rounded, remainders = two_sum(starts, offsets)
    # Rounding must not carry a corner into the next cycle, or move one off the end of its own.
    times = np.minimum(rounded, ends)
    times[:, offsets == period] = ends
    remainders += rounded - times
    remainders += (product_errors + sum_errors)[:-1, None] + cycle.remainders
    return _Corners(times.ravel(), remainders.ravel(), np.tile(cycle.values, int(cycles)))


@dataclass(frozen=True)
class Pulse(Waveform):
    """SPICE's ``PULSE``: trapezoids.

    Parameters
    ----------
    initial, pulsed : float
        The two levels.
    delay : float
        When the first rise starts.
    rise, fall : float
        0 means the step of the netlist's ``.tran`` card, and a jump if there is none.
    width, period : float
        0 means for ever. Under a ``.tran`` card, with a negative `delay`, 0 means the card's stop
        time, as in ngspice; with any other delay the two agree until that time.
    count : float
        The number of pulses; 0 means no end.

    Examples
    --------
    >>> fc.circuits.Pulse(0, 5, delay=1e-3, width=2e-3).period
    0.0
    """

    initial: float
    pulsed: float
    delay: float = 0.0
    rise: float = 0.0
    fall: float = 0.0
    width: float = 0.0
    period: float = 0.0
    count: float = 0.0

    keyword = "PULSE"
    _signed = ("initial", "pulsed", "delay")

    def _shape(self, timing: Timing, end: float) -> Shape:
        rise = self.rise or timing.step
        # Only a run with a .tran card has a step.
        default = timing.stop if self.delay < 0 and timing.step else 0.0
        period = self.period or default
        width = self.width or default or _long_after(end + abs(self.delay) + period)
        fall = self.fall or timing.step
        fall_start, start_error = two_sum(rise, width)
        fall_end, end_error = two_sum(fall_start, fall)
        offsets = np.array([0.0, rise, fall_start, fall_end])
        remainders = np.array([0.0, 0.0, start_error, start_error + end_error])
        values = np.array([self.initial, self.pulsed, self.pulsed, self.initial])
        cycle = _Corners(offsets, remainders, values)
        if not period:
            return _polyline(cycle.delayed(self.delay), origin=self.delay)
        if offsets[-1] > period:
            # The next pulse cuts this one short.
            kept = int(np.searchsorted(offsets, period))
            at_cut = np.interp(period, offsets[: kept + 1], values[: kept + 1])
            cut = _Corners(np.full(2, period), np.zeros(2), np.array([at_cut, self.initial]))
            cycle = cycle.part(slice(kept)).followed_by(cut)
        corners = _repeated(
            cycle,
            start=self.delay,
            period=period,
            span=(timing.begin, end),
            most_cycles=math.ceil(self.count) or math.inf,
        )
        return _polyline(corners, origin=self.delay)


@dataclass(frozen=True)
class PiecewiseLinear(Waveform):
    """SPICE's ``PWL``: straight lines between points, level before the first and after the last.

    Parameters
    ----------
    times, values : (N,) array_like
        The points. A repeated time marks a jump.
    delay : float
        Added to every time; SPICE's ``td=``.
    repeat : float, optional
        One of the times, from which the rest repeats for ever; SPICE's ``r=``.

    Examples
    --------
    >>> fc.circuits.PiecewiseLinear([0, 1, 1], [0, 2, 0]).values
    (0.0, 2.0, 0.0)
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    delay: float = 0.0
    repeat: float | None = None

    keyword = "PWL"

    def __post_init__(self) -> None:
        times, values = as_times(self.times, "times"), as_real(self.values, "values")
        if values.shape != times.shape:
            raise ValueError(f"a PWL waveform has {len(times)} times, but {values.size} values")
        repeat = None if self.repeat is None else as_scalar(self.repeat, "repeat")
        if repeat is not None and not (repeat in times and repeat < times[-1]):
            raise ValueError(
                f"a PWL waveform repeats from one of its times before the last, got {repeat:g}"
            )
        vars(self).update(
            times=tuple(times.tolist()),
            values=tuple(values.tolist()),
            delay=as_scalar(self.delay, "delay"),
            repeat=repeat,
        )

    def _shape(self, timing: Timing, end: float) -> Shape:
        times = np.array(self.times)
        points = _Corners(times, np.zeros(len(times)), np.array(self.values))
        if self.repeat is None:
            return _polyline(points.delayed(self.delay), origin=self.delay)
        first = int(np.searchsorted(times, self.repeat))
        start, start_error = two_sum(self.repeat, self.delay)
        cycle = points.part(slice(first, None)).delayed(-self.repeat)
        later = _repeated(
            cycle._replace(remainders=cycle.remainders + start_error),
            start=start,
            period=float(cycle.times[-1]),
            span=(timing.begin, end),
        )
        corners = points.part(slice(first)).delayed(self.delay).followed_by(later)
        return _polyline(corners, origin=min(start, self.delay))

    def _write(self) -> str:
        points = [numbers_text(point) for point in zip(self.times, self.values, strict=True)]
        starts = range(0, len(points), _POINTS_ON_A_LINE)
        lines = [" ".join(points[k : k + _POINTS_ON_A_LINE]) for k in starts]
        text = "PWL(" + "\n+ ".join(lines) + ")"
        if self.repeat is not None:
            text += f" r={number_text(self.repeat)}"
        if self.delay:
            text += f" td={number_text(self.delay)}"
        return text


@dataclass(frozen=True)
class Sine(Waveform):
    """SPICE's ``SIN``: ``offset + amplitude exp(-damping τ) sin(2π frequency τ + phase)``.

    τ is ``t - delay``, and 0 before the delay.

    Parameters
    ----------
    offset, amplitude : float
    frequency : float
        In hertz. 0 means one period over the transient.
    delay, damping : float
    phase : float
        In degrees.

    Examples
    --------
    >>> fc.circuits.Sine(0, 325, 50).frequency
    50.0
    """

    offset: float
    amplitude: float
    frequency: float = 0.0
    delay: float = 0.0
    damping: float = 0.0
    phase: float = 0.0

    keyword = "SIN"
    _signed = ("offset", "amplitude", "frequency", "delay", "damping", "phase")

    def _shape(self, timing: Timing, end: float) -> Shape:
        frequency = self.frequency or 1 / timing.stop
        rate = complex(-self.damping, 2 * math.pi * frequency)
        start = max(self.delay, timing.begin)
        if rate.real * (max(end, start) - self.delay) > _LARGEST_EXPONENT:
            raise ValueError("a SIN waveform with this negative damping overflows")
        at_start = cmath.exp(1j * math.radians(self.phase) + rate * (start - self.delay))
        # A sine is the real part of -i times the complex exponential.
        amplitude = -1j * self.amplitude * at_start
        term = ExponentialTerm(start, amplitude, rate)
        return Shape.constant(self.offset + amplitude.real, exponentials=(term,))


@dataclass(frozen=True)
class Exponential(Waveform):
    """SPICE's ``EXP``: an exponential approach to a level, and another back.

    Parameters
    ----------
    initial, pulsed : float
        The two levels.
    rise_delay, rise_tau, fall_delay, fall_tau : float
        When each approach starts, and its time constant. As in ngspice, 0 means the step of the
        netlist's ``.tran`` card, and for `fall_delay` one step after `rise_delay`. With no card
        the step is 0, and a `fall_delay` of 0 means never.

    Examples
    --------
    >>> fc.circuits.Exponential(0, 1, 1e-3, 2e-3, 0.01, 2e-3).rise_tau
    0.002
    """

    initial: float
    pulsed: float
    rise_delay: float = 0.0
    rise_tau: float = 0.0
    fall_delay: float = 0.0
    fall_tau: float = 0.0

    keyword = "EXP"
    _signed = ("initial", "pulsed")

    def _shape(self, timing: Timing, end: float) -> Shape:
        step = timing.step
        height = self.pulsed - self.initial
        rise_time = self.rise_delay or step
        default_fall_time = rise_time + step if step else _long_after(end + rise_time)
        fall_time = self.fall_delay or default_fall_time
        # A fall that is due before the rise starts with it, at the point that it has reached.
        overdue = max(rise_time - fall_time, 0.0)
        fall_time = max(rise_time, fall_time)

        # An approach with no time constant is a jump.
        terms = []
        jump_up = jump_down = height
        if tau := self.rise_tau or step:
            terms.append(ExponentialTerm(rise_time, -height, -1 / tau))
            jump_up = 0.0
        if tau := self.fall_tau or step:
            terms.append(ExponentialTerm(fall_time, height * math.exp(-overdue / tau), -1 / tau))
            jump_down = -height * math.expm1(-overdue / tau)
        times = np.array([rise_time, rise_time, fall_time, fall_time])
        values = self.initial + np.array([0.0, jump_up, jump_up, jump_up - jump_down])
        return Shape(times, values, self.initial, exponentials=tuple(terms))
