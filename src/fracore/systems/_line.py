"""The transmission line of fractional orders in space and time."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_points, as_real
from fracore._arguments.scalars import as_nonnegative, as_scalar
from fracore._arguments.vectors import as_sequence
from fracore._arrays import Complex, Real
from fracore._errors import DivergenceError
from fracore._models.line import response, sideways
from fracore._models.line.equations import Line, TerminatedLine
from fracore._models.line.panels import Data
from fracore.systems._arguments import as_elapsed, as_own_times, values_of
from fracore.systems._line_results import LineResponse, PropagatedResponse
from fracore.systems._roesser import Roesser

Waveform = ArrayLike | Callable[[float], float]
Profile = float | Callable[[float], float]

# Within these limits no intermediate product leaves the range of doubles.
_SMALLEST, _LARGEST = 1e-30, 1e30
_SMALLEST_ORDER = 0.01
# A position that rounding has put this little beyond the far end is at the far end.
_LENGTH_ROUNDING = 1e-14


def _as_size(value: ArrayLike, name: str, *, positive: bool = False) -> float:
    size = as_scalar(value, name, positive=True) if positive else as_nonnegative(value, name)
    if size and not _SMALLEST <= size <= _LARGEST:
        raise ValueError(f"{name} is {size:g}, and the limits are {_SMALLEST:g} and {_LARGEST:g}")
    return size


def _as_waveform(waveform: Waveform, name: str, times: Real) -> Data:
    """Read a constant, a sample for each time, or a function of one time."""
    if callable(waveform):
        return partial(values_of, waveform, name, as_scalar, ())
    values = as_real(waveform, name)
    if values.shape not in ((), times.shape):
        raise ValueError(
            f"{name} must be a number, a function of time, or {len(times)} samples, one for "
            f"each time; got shape {values.shape}"
        )
    return values


def _as_profile(profile: Profile, name: str) -> Data:
    """Read a constant, or a function of one position."""
    if callable(profile):
        return partial(values_of, profile, name, as_scalar, ())
    value = as_real(profile, name)
    if value.ndim:
        raise ValueError(
            f"{name} must be a number or a function of x, got shape {value.shape}. To join "
            "samples by straight lines, pass lambda x: np.interp(x, places, samples)."
        )
    return value


def _elapsed_times(times: Real, data: list[Data]) -> Real:
    """Count the times from the start of the data: the first time for samples, and otherwise 0."""
    if any(map(sideways.is_sampled, data)):
        if times[0] and any(map(callable, data)):
            raise ValueError(
                f"with both samples and a function, t must start at 0, not {times[0]:g}"
            )
        elapsed = times - times[0]
    else:
        elapsed = as_elapsed(times)
    gaps = np.diff(elapsed, prepend=0.0)
    _as_size(elapsed[-1], "the span of t")
    _as_size(gaps.min(where=gaps > 0, initial=1.0), "the shortest step of t")
    return np.asarray(elapsed)


@dataclass(frozen=True)
class TransmissionLine:
    """A uniform line with voltage u(x, t) and current i(x, t), for x from 0 to its length.

    ::

        -D_x^α u = R i + L D_t^β i
        -D_x^α i = G u + C D_t^β u

    Both derivatives are Caputo's, taken from x = 0 and t = 0. With α = β = 1 these are the
    telegrapher's equations. A line is immutable.

    Parameters
    ----------
    R, L, G, C : float
        Resistance, inductance, conductance and capacitance for a unit of length. Any may be 0.
    length : float
    space_order, time_order : float
        α and β, from 0.01 to 1.

    Examples
    --------
    A lossless line with a delay of 1 doubles a step at its open end:

    >>> line = fc.TransmissionLine(0, 50, 0, 0.02, length=1)
    >>> line.response(1, [0.5, 1.5, 3.5], source_resistance=50).voltage.round(9)
    array([[0., 1., 1.]])
    """

    R: float
    L: float
    G: float
    C: float
    _: KW_ONLY
    length: float
    space_order: float = 1.0
    time_order: float = 1.0

    def __post_init__(self) -> None:
        for name in ("R", "L", "G", "C"):
            vars(self)[name] = _as_size(getattr(self, name), name)
        vars(self)["length"] = _as_size(self.length, "length", positive=True)
        for name in ("space_order", "time_order"):
            order = as_scalar(getattr(self, name), name)
            if not _SMALLEST_ORDER <= order <= 1:
                raise ValueError(f"{name} must be from {_SMALLEST_ORDER:g} to 1, got {order:g}")
            vars(self)[name] = order

    @property
    def _line(self) -> Line:
        return Line(
            R=self.R,
            L=self.L,
            G=self.G,
            C=self.C,
            length=self.length,
            alpha=self.space_order,
            beta=self.time_order,
        )

    def _as_positions(self, x: ArrayLike) -> Real:
        positions = as_sequence(x, "x", of="place")
        outside = (positions < 0) | (positions > self.length * (1 + _LENGTH_ROUNDING))
        if outside.any():
            raise ValueError(
                f"x must lie on the line, from 0 to {self.length:g}, got {positions[outside][0]}"
            )
        return np.minimum(positions, self.length)

    def response(
        self,
        x: ArrayLike,
        t: ArrayLike,
        source: Waveform = 1.0,
        *,
        source_resistance: float = 0.0,
        load: float = math.inf,
        initial_voltage: Profile = 0,
        initial_current: Profile = 0,
    ) -> LineResponse:
        """Return the voltage and current when a source drives x = 0 and a resistor ends the line.

        The ends obey ``u = source - source_resistance i`` and ``u = load i``. The line starts from
        ``u = initial_voltage(x)`` and ``i = initial_current(x)``, which need not suit the ends.

        Parameters
        ----------
        x : float or (Nx,) array_like
            Positions on the line, in any order.
        t : float or (Nt,) array_like
            Times that never run backwards.
        source : float, (Nt,) array_like or callable
            A constant, or a function of one time, is switched on at t = 0. Samples start at
            ``t[0]`` and are joined by straight lines; a repeated time marks a jump. A function
            is probed at the times and at 4096 more, so a pulse shorter than 1/4096 of the record
            can be missed: put one of the times inside it, or give samples.
        source_resistance : float
        load : float
            0 is a short circuit, and inf an open end.
        initial_voltage, initial_current : float or callable
            A constant, or a function of one position that may have jumps and corners. They hold
            when the source starts; pass ``source=0`` for their response alone. They count as the
            charge ``C u`` and the flux ``L i``, so the first has no effect if C is 0, nor the
            second if L is 0. A function is probed at `x` and at 4096 more positions, so a pulse
            narrower than 1/4096 of the line can be missed: put one of the positions inside it.

        Returns
        -------
        LineResponse
            With `voltage` and `current`, each (Nx, Nt), and `plot`. At the start and where the
            source jumps, they are limits from later times, which may be infinite.

        Raises
        ------
        DivergenceError
            If `space_order` is below `time_order`, or below half of it when L or C is 0. The
            problem then has no solution, unless ``R C = G L``, the load is ``sqrt(L / C)`` and the
            line starts at rest.
        ValueError
            If G and C are 0, and `initial_current` varies with x or meets an open end.

        Warns
        -----
        AccuracyWarning
            If an error may exceed 1e-9 of the largest voltage or current.

        Examples
        --------
        Far from its end, an RC line follows ``erfc(x sqrt(R C / 4 t))``:

        >>> line = fc.TransmissionLine(1, 0, 0, 1, length=100)
        >>> line.response([1, 2], [1, 4]).voltage.round(6)
        array([[0.4795  , 0.723674],
               [0.157299, 0.4795  ]])

        A cable that is charged to 2 V gives a matched resistor a pulse of 1 V, two transits long:

        >>> cable = fc.TransmissionLine(0, 50, 0, 0.02, length=1)
        >>> pulse = cable.response(0, [0.1, 1.9, 2.1], 0, source_resistance=50, initial_voltage=2)
        >>> pulse.voltage.round(9) + 0
        array([[1., 1., 0.]])
        """
        positions = self._as_positions(x)
        times = as_own_times(t)
        data = _as_waveform(source, "source", times)
        elapsed = _elapsed_times(times, [data])
        terminated = TerminatedLine(
            self._line,
            load=math.inf if np.array_equal(load, math.inf) else _as_size(load, "load"),
            source_resistance=_as_size(source_resistance, "source_resistance"),
        )
        initial = (
            _as_profile(initial_voltage, "initial_voltage"),
            _as_profile(initial_current, "initial_current"),
        )
        values = response.respond(terminated, positions, elapsed, source=data, initial=initial)
        return LineResponse(positions, times, *values)

    def propagate(
        self, x: ArrayLike, t: ArrayLike, voltage: Waveform, current: Waveform
    ) -> PropagatedResponse:
        """Return the voltage and current along the line, from both of them at x = 0.

        This problem is ill-posed: the line damps fine detail, and undoing that amplifies every
        error of the data. It works for smooth data and moderate distances, away from t = 0.

        Parameters
        ----------
        x : float or (Nx,) array_like
            Positions on the line, in any order.
        t : float or (Nt,) array_like
            Times that never run backwards.
        voltage, current : float, (Nt,) array_like or callable
            A constant, or a function of one time, is switched on at t = 0. A function is also
            called beyond the last time, since what happens at x reaches 0 later. Samples start
            at ``t[0]`` and are joined by a smooth spline.

        Returns
        -------
        PropagatedResponse
            As from `response`, with the estimates `voltage_error` and `current_error`.

        Raises
        ------
        AccuracyError
            If no point has a correct digit.

        Warns
        -----
        AccuracyWarning
            If an error may exceed 1e-6 of the size of the data or of the value. Also if the line
            carries waves and cannot have been at rest at the start, since the first transit then
            depends on earlier data.

        Examples
        --------
        On an RC line, ``u = t + x² / 2`` has no current at x = 0:

        >>> line = fc.TransmissionLine(1, 0, 0, 1, length=1)
        >>> line.propagate(0.5, [1, 2], lambda t: t, 0).voltage.round(6)
        array([[1.125, 2.125]])
        """
        positions = self._as_positions(x)
        times = as_own_times(t)
        data = [_as_waveform(voltage, "voltage", times), _as_waveform(current, "current", times)]
        elapsed = _elapsed_times(times, data)
        values, errors = sideways.propagate(self._line, positions, elapsed, data=data)
        return PropagatedResponse(positions, times, *values, *errors)

    def chain_matrix(self, s: ArrayLike) -> Complex:
        """Return the ABCD matrix, which gives ``[U(0), I(0)]`` from ``[U(length), I(length)]``.

        With ``Z = R + L s^β``, ``Y = G + C s^β`` and ``γ² = Z Y``, at a space order of 1 it is ::

            [ cosh(γ length)            (Z / γ) sinh(γ length) ]
            [ (Y / γ) sinh(γ length)    cosh(γ length)         ]

        In general it is the inverse of ``E_α(-[[0, Z], [Y, 0]] length^α)``.

        Parameters
        ----------
        s : array_like
            Complex points, of any shape. Powers are principal.

        Returns
        -------
        complex ndarray
            (2, 2) followed by the shape of `s`.

        Examples
        --------
        >>> fc.TransmissionLine(3, 0, 0, 1, length=2).chain_matrix(0).real.tolist()
        [[1.0, 6.0], [0.0, 1.0]]
        """
        points = as_points(s, "s")
        with np.errstate(all="ignore"):
            matrix = self._line.chain_matrix(self._line.s_beta(points.ravel()))
        finite = np.isfinite(matrix).all(axis=(0, 1))
        if not finite.all():
            raise DivergenceError(
                f"the chain matrix at s = {points.ravel()[~finite][0]:g} is too large for double "
                "precision: next to nothing gets through the line"
            )
        return matrix.reshape(2, 2, *points.shape)

    def roesser(self) -> Roesser:
        """Return the line as a descriptor Roesser model in x and t.

        Its horizontal and its vertical state are both (u, i), and so is its output. Its one input
        has no effect. Use `response` or `propagate` to solve it.

        Examples
        --------
        >>> fc.TransmissionLine(1, 2, 3, 4, length=1).roesser().E[:2].tolist()
        [[1.0, 0.0, 0.0, 2.0], [0.0, 1.0, 4.0, 0.0]]
        """
        E = np.array([[1, 0, 0, self.L], [0, 1, self.C, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
        A = np.array([[0, -self.R, 0, 0], [-self.G, 0, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]])
        order = self.space_order, self.time_order
        return Roesser(A, np.zeros((4, 1)), np.eye(2, 4), horizontal=2, order=order, E=E)
