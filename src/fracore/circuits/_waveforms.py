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
from fracore._arrays import Real
from fracore.circuits._spelling import number_text, numbers_text

MOST_CORNERS = 20_000_000
_POINTS_ON_A_LINE = 4


class Burst(NamedTuple):
    """``Re(amplitude (exp(rate (t - start)) - 1))`` from `start` on, and 0 before."""

    start: float
    amplitude: complex
    rate: complex


@dataclass(frozen=True)
class Shape:
    """Straight lines between corners, level outside them, plus bursts.

    A repeated time marks a jump. `rest` is the value before the transient starts. `lead` is how
    long before 0 the corners are counted from, which adds to their rounding errors.
    """

    times: Real
    values: Real
    rest: float
    bursts: tuple[Burst, ...] = ()
    lead: float = 0.0

    @classmethod
    def level(cls, value: float) -> "Shape":
        """Return a constant."""
        return cls(np.zeros(1), np.array([value]), value)


class Defaults(NamedTuple):
    """The step and the stop time from which SPICE fills in missing arguments.

    A run begins at 0, unless a log takes `begin` below that.
    """

    step: float
    stop: float
    begin: float = 0.0


@dataclass(frozen=True)
class Waveform(ABC):
    """A source's value in a transient."""

    keyword: ClassVar[str]
    _signed: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in fields(self):
            what = f"the {field.name} of a {self.keyword} waveform"
            value = as_scalar(getattr(self, field.name), what)
            if value < 0 and field.name not in self._signed:
                raise ValueError(f"{what} must not be negative, got {value:g}")
            object.__setattr__(self, field.name, value)

    @abstractmethod
    def _shape(self, defaults: Defaults, end: float) -> Shape:
        """Return the waveform up to the time `end`."""

    def _at_zero(self) -> float:
        """Return the value at t = 0, which is the DC value of a source that states none."""
        return self._shape(Defaults(0.0, 1.0), 0.0).rest

    def _write(self) -> str:
        """Return its part of a source's netlist line, without the trailing defaults."""
        values = list(astuple(self))
        while len(values) > 2 and values[-1] == 0:
            values.pop()
        return f"{self.keyword}({numbers_text(values)})"


def _lines(times: Real, values: Real, delay: float) -> Shape:
    """Return straight lines that rest, before the start, at their limit from the left at 0."""
    count = int(np.searchsorted(times, 0.0)) + 1
    rest = float(np.interp(0.0, times[:count], values[:count]))
    return Shape(times, values, rest, lead=max(-delay, 0.0))


def _repeated(
    offsets: Real,
    values: Real,
    start: float,
    period: float,
    span: tuple[float, float],
    most: float = math.inf,
) -> tuple[Real, Real]:
    """Repeat corners every period from `start`, over a span of time."""
    begin, end = span
    first = max(0.0, min((begin - start) // period, most) - 1)
    count = max(1.0, min((end - start) // period + 2, most) - first)
    if not count * len(offsets) <= MOST_CORNERS:
        raise ValueError(
            f"a waveform of period {period:g} has over {MOST_CORNERS:,} corners before "
            f"t = {end:g}; simulate a shorter time"
        )
    starts = start + period * (first + np.arange(count + 1))
    times = np.minimum(starts[:-1, None] + offsets, starts[1:, None])
    times[:, offsets == period] = starts[1:, None]
    return times.ravel(), np.tile(values, int(count))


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
        0 means for ever.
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

    def _shape(self, defaults: Defaults, end: float) -> Shape:
        width = self.width or 2 * (end + abs(self.delay) + self.period) + 1
        offsets = np.cumsum([0.0, self.rise or defaults.step, width, self.fall or defaults.step])
        values = np.array([self.initial, self.pulsed, self.pulsed, self.initial])
        if not self.period:
            return _lines(self.delay + offsets, values, self.delay)
        if offsets[-1] > self.period:
            # The next pulse cuts this one short.
            kept = int(np.searchsorted(offsets, self.period))
            last = np.interp(self.period, offsets[: kept + 1], values[: kept + 1])
            offsets = np.append(offsets[:kept], [self.period] * 2)
            values = np.append(values[:kept], [last, self.initial])
        span, most = (defaults.begin, end), math.ceil(self.count) or math.inf
        return _lines(*_repeated(offsets, values, self.delay, self.period, span, most), self.delay)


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

    def _shape(self, defaults: Defaults, end: float) -> Shape:
        times, values = np.array(self.times), np.array(self.values)
        if self.repeat is None:
            return _lines(times + self.delay, values, self.delay)
        first, start = int(np.searchsorted(times, self.repeat)), self.repeat + self.delay
        offsets, span = times[first:] - self.repeat, (defaults.begin, end)
        later, levels = _repeated(offsets, values[first:], start, float(offsets[-1]), span)
        times = np.append(times[:first] + self.delay, later)
        return _lines(times, np.append(values[:first], levels), min(start, self.delay))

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

    def _shape(self, defaults: Defaults, end: float) -> Shape:
        rate = complex(-self.damping, 2 * math.pi * (self.frequency or 1 / defaults.stop))
        start = max(self.delay, defaults.begin)
        if rate.real * (max(end, start) - self.delay) > 600:
            raise ValueError("a SIN waveform with this negative damping overflows")
        turn = cmath.exp(1j * math.radians(self.phase) + rate * (start - self.delay))
        amplitude = -1j * self.amplitude * turn
        rest = self.offset + amplitude.real
        return Shape(np.zeros(1), np.array([rest]), rest, (Burst(start, amplitude, rate),))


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

    def _shape(self, defaults: Defaults, end: float) -> Shape:
        step, height = defaults.step, self.pulsed - self.initial
        rise = self.rise_delay or step
        fall = self.fall_delay or (rise + step if step else 2 * (end + rise) + 1)
        # A fall that is due before the rise shows, as far as it has got, once the rise starts.
        late, fall = max(rise - fall, 0.0), max(rise, fall)
        bursts, up, down = [], height, height
        if tau := self.rise_tau or step:
            bursts.append(Burst(rise, -height, -1 / tau))
            up = 0.0
        if tau := self.fall_tau or step:
            bursts.append(Burst(fall, height * math.exp(-late / tau), -1 / tau))
            down = -height * math.expm1(-late / tau)
        values = self.initial + np.array([0.0, up, up, up - down])
        return Shape(np.array([rise, rise, fall, fall]), values, self.initial, tuple(bursts))
