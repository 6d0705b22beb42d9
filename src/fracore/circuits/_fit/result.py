"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fracore._arrays import Complex, Real
from fracore.systems import axes_for, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fracore.circuits._circuit.circuit import Circuit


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
        left, right = max(map(len, texts)), max(map(len, texts.values()))
        count = len(self._frequency)
        lines = [
            f"Fit to {count:,} point{'s' * (count != 1)}, "
            f"RMS relative residual {100 * self.residual:.3g}%"
        ]
        for name, text in texts.items():
            lines.append(f"  {name:{left}}  {text:{right}}  ± {self.standard_errors[name]:.2g}")
        return "\n".join(lines)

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
            (blank,) = axes_for(None, 1)
            figure = finish(blank, "", "")
            blank.remove()
            ax = list(figure.subplots(2, height_ratios=[2, 1]))
        plane, *others = axes_for(ax, 1 if np.size(np.array(ax, dtype=object)) == 1 else 2)
        hertz, data = self._frequency, self._impedance
        fine = np.geomspace(hertz[0], hertz[-1], 400)
        curve = self.circuit.impedance(*self._port, 2j * np.pi * fine)
        lines = plane.plot(data.real, -data.imag, "o", ms=4, fillstyle="none", label="data")
        lines += plane.plot(curve.real, -curve.imag, label="fit")
        plane.set_title(f"RMS relative residual {100 * self.residual:.3g}%")
        plane.set_aspect("equal", adjustable="datalim")
        for lower in others:
            fitted = self.circuit.impedance(*self._port, 2j * np.pi * hertz)
            misfit = 100 * (fitted - data) / np.abs(data)
            parts = lower.semilogx(hertz, misfit.real, ".-", color="C2", label="real")
            parts += lower.semilogx(hertz, misfit.imag, ".-", color="C4", label="imaginary")
            finish(lower, "Frequency (Hz)", "Fit − data (% of |Z|)", parts)
        return finish(plane, "Re Z (Ω)", "−Im Z (Ω)", lines)
