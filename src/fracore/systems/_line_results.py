"""Voltage and current along a transmission line."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fracore._arguments.options import check_choice
from fracore._arrays import Real
from fracore.systems import _plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 8
# A value is reliable if its error is below this share of it. Plots show the values whose error is
# below this share of the largest reliable one.
_PLOT_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class LineResponse:
    """Voltage and current at some places and times. A `TransmissionLine` returns these.

    Attributes
    ----------
    x : (Nx,) ndarray
    time : (Nt,) ndarray
    voltage, current : (Nx, Nt) ndarray
        The current is positive towards the far end.

    Examples
    --------
    >>> fc.TransmissionLine(1, 0, 0, 1, length=1).response([0.5, 1], [0, 1, 2]).voltage.shape
    (2, 3)
    """

    x: Real
    time: Real
    voltage: Real
    current: Real

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: voltage and current, {len(self.x)} x {len(self.time)} "
            f"places and times, up to t = {self.time[-1]:g}>"
        )

    def plot(self, signal: str = "voltage", *, ax: "Axes | None" = None) -> "Figure":
        """Draw a curve for each place, or else for each time, or a map if both are over eight.

        Parameters
        ----------
        signal : {"voltage", "current"}
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> line = fc.TransmissionLine(1, 0, 0, 1, length=1)
        >>> figure = line.response([0.5, 1], np.linspace(0, 2, 50)).plot("current")
        """
        check_choice(signal, "signal", ("voltage", "current"))
        values = self._shown(signal)
        label = "Voltage (V)" if signal == "voltage" else "Current (A)"
        (ax,) = _plots.axes_for(ax, 1)
        if len(self.x) <= min(_MOST_CURVES, len(self.time)):
            curves = [(f"x = {x:g}", row) for x, row in zip(self.x, values, strict=True)]
            _plots.plot_time("Transmission line", self.time, curves, ax)
            return _plots.finish(ax, "Time (s)", label)
        ax.set_title("Transmission line")
        order = np.argsort(self.x)
        if len(self.time) <= _MOST_CURVES:
            lines = [
                ax.plot(self.x[order], column, label=f"t = {time:g}")[0]
                for time, column in zip(self.time, values[order].T, strict=True)
            ]
            return _plots.finish(ax, "Position", label, lines)
        mesh = ax.pcolormesh(self.time, self.x[order], values[order], rasterized=True)
        figure = _plots.finish(ax, "Time (s)", "Position")
        figure.colorbar(mesh, ax=ax, label=label)
        ax.grid(False)
        return figure

    def _shown(self, signal: str) -> Real:
        values: Real = getattr(self, signal)
        return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class PropagatedResponse(LineResponse):
    """A `LineResponse` that tells how far each value can be trusted.

    Its plots leave out the values that may be off by more than 1% of the reliable ones.

    Attributes
    ----------
    voltage_error, current_error : (Nx, Nt) ndarray
        Estimates of the absolute errors.
    """

    voltage_error: Real
    current_error: Real

    def _shown(self, signal: str) -> Real:
        values = super()._shown(signal)
        errors = getattr(self, f"{signal}_error")
        size = np.abs(values).max(where=errors <= _PLOT_TOLERANCE * np.abs(values), initial=0.0)
        return np.where(errors <= _PLOT_TOLERANCE * size, values, np.nan) if size else values
