"""The results of time and frequency responses."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracore import _kernels
from fracore._arguments.options import check_choice
from fracore._arrays import AnyArray, Complex, Real
from fracore.systems import _export, _plots
from fracore.systems._arguments import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def time_first(matrices: Real, t: ArrayLike) -> Real:
    """Turn (n, n, N) into (N, n, n), or into (n, n) if t is one time."""
    return matrices[:, :, 0] if np.ndim(t) == 0 else matrices.transpose(2, 0, 1)


def find_signal(name: str, groups: list[tuple[str, ...]]) -> tuple[int, int]:
    """Return the first group that has a name, and the index in it.

    The name may be in any letter case, if that is unambiguous.
    """
    positions: dict[str, tuple[int, int]] = {}
    for group, names in enumerate(groups):
        for index, known in enumerate(names):
            positions.setdefault(known, (group, index))
    matches = [known for known in positions if known == name]
    if not matches and isinstance(name, str):
        matches = [known for known in positions if known.casefold() == name.casefold()]
    if len(matches) != 1:
        raise KeyError(f"there is no signal {name!r}; the names are {', '.join(positions)}")
    return positions[matches[0]]


def _curves(name: str, values: AnyArray, inputs: tuple[str, ...]) -> list[tuple[str, AnyArray]]:
    """Label one signal, or its response to each input."""
    if values.ndim == 1:
        return [(name, values)]
    return [
        (f"{name} from {source}" if len(inputs) > 1 else name, row)
        for source, row in zip(inputs, values, strict=True)
    ]


class TimeResponse:
    """The outputs and states of a system at some times. It unpacks as ``t, y``.

    Systems return these; users do not build them. ``response[name]`` is the output, state or
    input of that name.

    Attributes
    ----------
    time : (N,) ndarray
    outputs : ndarray
        (p, N) for forced and initial responses, (p, m, N) for step and impulse responses, and (N,)
        whenever there is one output and at most one input.
    states : ndarray
        (n, N), or (n, m, N) where `outputs` is (p, m, N). Computed when first read.
    inputs : ndarray
        (m, N), or (m, m, N) where `outputs` is (p, m, N), or (N,) where it is (N,) and there is an
        input. An impulse in continuous time shows as zeros.

    Examples
    --------
    >>> response = fc.StateSpace(-1, 1, order=1, outputs="v").step_response([0, 1])
    >>> t, y = response
    >>> response["v"].round(4)
    array([0.    , 0.6321])
    """

    def __init__(
        self,
        title: str,
        names: Names,
        time: Real,
        outputs: Real,
        states: Callable[[Real], Real],
        inputs: Real,
    ) -> None:
        self._title = title
        self._names = names
        self._states = _kernels.keep_choice(states)
        self.time = time
        self.outputs = outputs.reshape(len(time)) if names.single else outputs
        self.inputs = inputs
        if names.single and names.inputs:
            # Every axis but that of time has length 1.
            self.inputs = inputs[(0,) * (inputs.ndim - 1)]
        # The states are computed from these later, so they must not change meanwhile.
        for array in (time, inputs, self.inputs):
            array.flags.writeable = False
        self._time = time

    @cached_property
    def states(self) -> Real:
        """The states, computed when first read."""
        states = self._states(self._time)
        return states.reshape(len(states), len(self._time)) if self._names.single else states

    def __iter__(self) -> Iterator[Real]:
        return iter((self.time, self.outputs))

    def __getitem__(self, name: str) -> Real:
        names = self._names
        group, index = find_signal(name, [names.outputs, names.states, names.inputs])
        # Only the attribute that is needed is read, since reading the states computes them.
        values: Real = getattr(self, ("outputs", "states", "inputs")[group])
        return values if values.ndim == 1 else np.asarray(values[index])

    def __repr__(self) -> str:
        return (
            f"<TimeResponse: {self._title.lower()} of {', '.join(self._names.outputs)} at "
            f"{len(self.time)} times from {self.time[0]:g} to {self.time[-1]:g}>"
        )

    def plot(
        self, signals: str | Sequence[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw signals against time, on a logarithmic axis if the times are spaced that way.

        Parameters
        ----------
        signals : str or sequence of str, optional
            Names of outputs, states or inputs. The default is all outputs.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fc.StateSpace(-1, 1, order=0.7).step_response().plot()
        """
        names = self._names.outputs if signals is None else signals
        if isinstance(names, str):
            names = [names]
        curves = []
        for name in names:
            curves += _curves(name, self[name], self._names.inputs)
        return self._draw(curves, ax)

    def _draw(self, curves: list[tuple[str, Real]], ax: "Axes | None") -> "Figure":
        return _plots.plot_time(self._title, self.time, curves, ax=ax)


class FrequencyResponse:
    """The values ``G(i omega)`` of a transfer matrix.

    Systems return these; users do not build them. ``response[output]`` and
    ``response[output, input]`` pick complex values by name.

    Attributes
    ----------
    omega : (N,) ndarray
        Frequencies in rad/s.
    complex : ndarray
        (p, m, N), or (N,) for one input and one output.
    magnitude, phase : ndarray
        Shaped like `complex`. The phase is in radians, unwrapped along the frequencies.

    Examples
    --------
    >>> response = fc.StateSpace(0, 1, order=0.5).frequency_response([1, 4])
    >>> response.magnitude, np.degrees(response.phase)
    (array([1. , 0.5]), array([-45., -45.]))
    """

    def __init__(self, names: Names, omega: Real, values: Complex, dt: float = 0.0) -> None:
        self._names = names
        self._values = values
        self._dt = dt
        self.omega = omega
        self.complex: Complex = values[0, 0] if values.shape[:2] == (1, 1) else values

    @property
    def magnitude(self) -> Real:
        """``abs(G)``."""
        return np.abs(self.complex)

    @property
    def phase(self) -> Real:
        """``arg G`` in radians, without jumps of 2 pi."""
        return np.unwrap(np.angle(self.complex))

    def __getitem__(self, name: str | tuple[str, str]) -> Complex:
        output, source = name if isinstance(name, tuple) else (name, None)
        _, row = find_signal(output, [self._names.outputs])
        values: Complex = self._values[row]
        if source is not None:
            _, column = find_signal(source, [self._names.inputs])
            return np.asarray(values[column])
        return np.asarray(values[0]) if len(values) == 1 else values

    def __repr__(self) -> str:
        return (
            f"<FrequencyResponse: from {', '.join(self._names.inputs)} to "
            f"{', '.join(self._names.outputs)} at {len(self.omega)} frequencies>"
        )

    def to_control(self) -> Any:
        """Return these values, of a system of any order, as python-control's frequency data.

        It needs the extra named ``control``. Frequencies are in rad/s, sorted and without repeats.

        Returns
        -------
        control.FrequencyResponseData

        Examples
        --------
        >>> (fc.s**0.5).frequency_response([1, 4]).to_control().omega
        array([1., 4.])
        """
        return _export.frequency_data(self.omega, self._values, dt=self._dt, names=self._names)

    def plot(self, kind: str = "bode", *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw the response.

        Parameters
        ----------
        kind : {"bode", "nyquist", "impedance"}
            An impedance plot shows ``-Im G`` against ``Re G`` on equal scales.
        ax : matplotlib.axes.Axes, optional
            Where to draw; for a Bode plot, a pair for magnitude and phase. The default is a new
            figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fc.StateSpace(-1, 1, order=0.7).frequency_response().plot("impedance")
        """
        check_choice(kind, "kind", ("bode", "nyquist", "impedance"))
        curves = []
        for name, values in zip(self._names.outputs, self._values, strict=True):
            curves += _curves(name, values, self._names.inputs)
        return self._draw(kind, curves, ax)

    def _draw(
        self, kind: str, curves: list[tuple[str, Complex]], ax: "Axes | Sequence[Axes] | None"
    ) -> "Figure":
        if kind == "bode":
            return _plots.plot_bode(self.omega, curves, ax)
        if kind == "nyquist":
            return _plots.plot_nyquist(self.omega, curves, ax)
        return _plots.plot_impedance(self.omega, curves, ax)
