"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fracore._arrays import Complex, Real
from fracore._text import plural
from fracore.systems import axes_for, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fracore.circuits._circuit.circuit import Circuit

_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class FitResult:
    """What `Circuit.fit` found. Printing it gives a table.

    Attributes
    ----------
    circuit : Circuit
        The circuit with the fitted values.
    values, standard_errors : dict
        By the name of each free value. An error is inf if the data leave the value open.
    residual : float
        ``sqrt(mean(abs(Z_fit - Z)**2 / abs(Z)**2))``.

    Examples
    --------
    >>> print(fc.Circuit.from_expression("R1").fit([1, 10], [10, 11]))
    Fit to 2 points, RMS relative residual 4.76%
      R1  10.4525  ± 0.29
    """

    circuit: "Circuit"
    values: dict[str, float]
    standard_errors: dict[str, float]
    residual: float
    _port: tuple[str, str]
    _frequency: Real
    _impedance: Complex

    def __repr__(self) -> str:
        texts = {name: f"{value:.6g}" for name, value in self.values.items()}
        name_width = max(map(len, texts))
        value_width = max(map(len, texts.values()))
        count = len(self._frequency)
        lines = [f"Fit to {count:,} {plural('point', count)}, {self._describe_residual()}"]
        for name, text in texts.items():
            error = self.standard_errors[name]
            lines.append(f"  {name:{name_width}}  {text:{value_width}}  ± {error:.2g}")
        return "\n".join(lines)

    def _describe_residual(self) -> str:
        return f"RMS relative residual {100 * self.residual:.3g}%"

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw the data and the fit in the complex plane, and the misfit against frequency.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Where to draw. With one, the misfit is left out. The default is a new figure with both.

        Examples
        --------
        >>> f = np.logspace(-2, 2, 9)
        >>> fit = fc.Circuit.from_expression("p(R1,C1)").fit(f, 2 / (1 + 1j * f))
        >>> len(fit.plot().axes)
        2
        """
        if ax is None:
            (placeholder,) = axes_for(None, 1)
            figure = finish(placeholder, "", "")
            placeholder.remove()
            ax = list(figure.subplots(2, height_ratios=[2, 1]))
        if np.size(np.array(ax, dtype=object)) == 1:
            (plane,) = axes_for(ax, 1)
            return self._draw_plane(plane)
        plane, lower = axes_for(ax, 2)
        figure = self._draw_plane(plane)
        self._draw_misfit(lower)
        return figure

    def _fitted(self, hertz: Real) -> Complex:
        return np.asarray(self.circuit.impedance(*self._port, 2j * np.pi * hertz))

    def _draw_plane(self, ax: "Axes") -> "Figure":
        data = self._impedance
        curve = self._fitted(np.geomspace(self._frequency[0], self._frequency[-1], _CURVE_POINTS))
        lines = ax.plot(data.real, -data.imag, "o", ms=4, fillstyle="none", label="data")
        lines += ax.plot(curve.real, -curve.imag, label="fit")
        ax.set_title(self._describe_residual())
        ax.set_aspect("equal", adjustable="datalim")
        return finish(ax, "Re Z (Ω)", "−Im Z (Ω)", lines)

    def _draw_misfit(self, ax: "Axes") -> None:
        hertz, data = self._frequency, self._impedance
        percent = 100 * (self._fitted(hertz) - data) / np.abs(data)
        lines = ax.semilogx(hertz, percent.real, ".-", color="C2", label="real")
        lines += ax.semilogx(hertz, percent.imag, ".-", color="C4", label="imaginary")
        finish(ax, "Frequency (Hz)", "Fit − data (% of |Z|)", lines)
