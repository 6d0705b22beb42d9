"""Drawing of results. Matplotlib is imported when first needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from fracore._arrays import Complex, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_LONGEST_LEGEND = 12


def _axes(given: "Axes | Sequence[Axes] | None", count: int) -> "list[Axes]":
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if len(axes) != count:
            raise ValueError(f"this plot needs {count} axes in ax, got {len(axes)}")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'plotting needs Matplotlib: install fracore with its "plot" extra, '
            "or run pip install matplotlib"
        ) from error
    return list(pyplot.subplots(count, sharex=True, squeeze=False, layout="constrained")[1][:, 0])


def _finish(ax: "Axes", x_label: str, y_label: str, lines: "Sequence[Line2D]" = ()) -> "Figure":
    """Label the axes. Signal names are shown as they are, never read as markup."""
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label, parse_math=False)
    ax.grid(True, alpha=0.3)
    if 1 < len(lines) <= _LONGEST_LEGEND:
        legend = ax.legend(lines, [str(k) for k in range(len(lines))])
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), parse_math=False)
    return cast("Figure", ax.figure)


def plot_time(
    title: str, time: Real, curves: list[tuple[str, Real]], ax: "Axes | None"
) -> "Figure":
    """Draw signals against time."""
    (ax,) = _axes(ax, 1)
    logarithmic = time[0] >= 0 and len(time) > 8 and 0 < 20 * np.median(time) < time[-1]
    shown = time > 0 if logarithmic else slice(None)
    lines = [ax.plot(time[shown], values[shown], label=name)[0] for name, values in curves]
    if logarithmic:
        ax.set_xscale("log")
    ax.set_title(title)
    return _finish(ax, "Time (s)", curves[0][0] if len(curves) == 1 else "Response", lines)


def plot_bode(
    omega: Real, curves: list[tuple[str, Complex]], ax: "Axes | Sequence[Axes] | None"
) -> "Figure":
    """Draw magnitude and phase against frequency."""
    upper, lower = _axes(ax, 2)
    lines = []
    for name, values in curves:
        with np.errstate(divide="ignore"):
            lines += upper.semilogx(omega, 20 * np.log10(np.abs(values)), label=name)
        lower.semilogx(omega, np.degrees(np.unwrap(np.angle(values))), color=lines[-1].get_color())
    upper.set_title("Bode plot")
    _finish(upper, "", "Magnitude (dB)", lines)
    return _finish(lower, "Frequency (rad/s)", "Phase (degrees)")


def plot_locus(
    curves: list[tuple[str, Complex]], ax: "Axes | Sequence[Axes] | None", *, impedance: bool
) -> "Figure":
    """Draw values in the complex plane."""
    (ax,) = _axes(ax, 1)
    sign = -1 if impedance else 1
    lines = [ax.plot(values.real, sign * values.imag, label=name)[0] for name, values in curves]
    if impedance:
        ax.set_title("Impedance plot")
        ax.set_aspect("equal", adjustable="datalim")
        return _finish(ax, "Re Z (Ω)", "−Im Z (Ω)", lines)
    for line, (_, values) in zip(lines, curves, strict=True):
        ax.plot(values.real, -values.imag, "--", color=line.get_color())
    ax.plot(-1, 0, "r+")
    ax.set_title("Nyquist plot")
    return _finish(ax, "Real part", "Imaginary part", lines)
