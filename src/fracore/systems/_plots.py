"""Drawing of results. Matplotlib is imported when first needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import missing_extra
from fracore._text import excerpt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_LONGEST_LEGEND = 12
# How much of the plane a Nyquist plot shows if its curve is unbounded.
_NEAR = 3.0
# Names and titles are shown as they are, never read as markup.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_for(given: "Axes | Sequence[Axes] | None", count: int) -> "list[Axes]":
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if len(axes) != count:
            raise ValueError(f"this plot needs {count} axes in ax, got {len(axes)}")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("plotting", "Matplotlib", "plot", "matplotlib") from error
    return list(pyplot.subplots(count, sharex=True, squeeze=False, layout="constrained")[1][:, 0])


def finish(
    ax: "Axes", x_label: str, y_label: str, lines: "Sequence[Line2D]" = (), fewest: int = 2
) -> "Figure":
    """Label the axes, with a legend if there are at least `fewest` lines."""
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label, **_LITERAL)
    ax.grid(True, alpha=0.3)
    for line in lines:
        if np.size(line.get_xdata()) == 1:
            line.set_marker("o")
    if fewest <= len(lines) <= _LONGEST_LEGEND:
        # The search for the best place looks at every point.
        large = sum(np.size(line.get_xdata()) for line in lines) > 100_000
        labels = [str(k) for k in range(len(lines))]
        legend = ax.legend(lines, labels, loc="upper right" if large else None)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=excerpt(str(line.get_label())), **_LITERAL)
    return cast("Figure", ax.figure)


def plot_time(
    title: str,
    time: Real,
    curves: list[tuple[str, Real]],
    ax: "Axes | None",
    *,
    quantity: str | None = None,
) -> "Figure":
    """Draw signals against time. `quantity` labels the axis, and leaves the names to a legend."""
    (ax,) = axes_for(ax, 1)
    logarithmic = time[0] >= 0 and len(time) > 8 and 0 < 20 * np.median(time) < time[-1]
    shown = time > 0 if logarithmic else slice(None)
    lines = [ax.plot(time[shown], values[shown], label=name)[0] for name, values in curves]
    if logarithmic:
        ax.set_xscale("log")
    ax.set_title(excerpt(title), **_LITERAL)
    label = quantity or (excerpt(curves[0][0]) if len(curves) == 1 else "Response")
    return finish(ax, "Time (s)", label, lines, 1 if quantity else 2)


@without_float_warnings
def _slope(omega: Real, values: Complex) -> float:
    """Return the power of the frequency that the first values follow, or 0 if there is none."""
    slopes = np.diff(np.log(np.abs(values[:4]))) / np.diff(np.log(omega[:4]))
    return float(slopes[0]) if len(slopes) > 1 and np.ptp(slopes) < 0.01 else 0.0


def _degrees(omega: Real, values: Complex) -> Real:
    """Return the unwrapped phase, on the turn that its slope implies: -225° for ``s^-2.5``."""
    degrees, expected = np.degrees(np.unwrap(np.angle(values))), 90 * _slope(omega, values)
    if abs(expected) > 135 and abs((expected - degrees[0] + 180) % 360 - 180) < 45:
        degrees += 360 * round((expected - degrees[0]) / 360)
    return degrees


def plot_bode(
    omega: Real,
    curves: list[tuple[str, Complex]],
    ax: "Axes | Sequence[Axes] | None",
    *,
    title: str | None = None,
    unit: str = "rad/s",
    reference: str = "",
) -> "Figure":
    """Draw magnitude and phase against frequency. With a `title`, even one curve is named.

    `reference` is what 0 dB stands for, such as "1 V".
    """
    upper, lower = axes_for(ax, 2)
    magnitudes, phases = [], []
    for name, values in curves:
        with np.errstate(divide="ignore"):
            magnitudes += upper.plot(omega, 20 * np.log10(np.abs(values)), label=name)
        phases += lower.plot(omega, _degrees(omega, values), color=magnitudes[-1].get_color())
    if (omega > 0).any():
        for axes in (upper, lower):
            axes.set_xscale("log", nonpositive="mask")
    upper.set_title(excerpt(title or "Bode plot"), **_LITERAL)
    label = f"Magnitude (dB re {reference})" if reference else "Magnitude (dB)"
    finish(upper, "", label, magnitudes, 1 if title else 2)
    for axes in (upper, lower):
        # A constant would otherwise be magnified until its rounding noise fills the plot.
        bottom, top = axes.get_ylim()
        if top - bottom < 1e-3 and axes.get_autoscaley_on():
            axes.set_ylim(bottom - 1, top + 1, auto=None)
    return finish(lower, f"Frequency ({unit})", "Phase (degrees)", phases, len(phases) + 1)


def _with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def plot_nyquist(
    omega: Real,
    curves: list[tuple[str, Complex]],
    ax: "Axes | Sequence[Axes] | None",
    *,
    unit: str = "",
) -> "Figure":
    """Draw values in the complex plane, with their mirror image and the direction of frequency."""
    (ax,) = axes_for(ax, 1)
    lines = [ax.plot(values.real, values.imag, label=name)[0] for name, values in curves]
    # A curve that comes from infinity would shrink the neighbourhood of -1 to a dot.
    far = not unit and any(_slope(omega, z) < -0.1 and abs(z[0]) > 20 for _, z in curves)
    zoom = far and all(np.count_nonzero(np.abs(z) < _NEAR) > 1 for _, z in curves)
    for line, (_, values) in zip(lines, curves, strict=True):
        ax.plot(values.real, -values.imag, "--", color=line.get_color(), linewidth=1)
        shown = np.abs(values) < (_NEAR if zoom else np.inf)
        steps = np.flatnonzero(shown[1:] & shown[:-1])
        if steps.size:
            lengths = np.abs(values[steps + 1] - values[steps]).cumsum()
            k = steps[lengths.searchsorted(lengths[-1] / 2)]
            tail, head = ((z.real, z.imag) for z in values[k + np.argsort(omega[k : k + 2])])
            style = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", head, tail, arrowprops=style | {"mutation_scale": 16})
    if not unit:
        ax.plot(-1, 0, "r+")
    if zoom:
        ax.set(xlim=(-_NEAR, _NEAR), ylim=(-_NEAR, _NEAR))
    ax.set_aspect("equal", adjustable="box" if zoom else "datalim")
    ax.set_title("Nyquist plot")
    return finish(ax, _with_unit("Real part", unit), _with_unit("Imaginary part", unit), lines)


def plot_impedance(
    frequency: Real,
    curves: list[tuple[str, Complex]],
    ax: "Axes | Sequence[Axes] | None",
    *,
    symbol: str = "Z",
    unit: str = "Ω",
    frequency_unit: str = "rad/s",
) -> "Figure":
    """Draw ``-Im Z`` against ``Re Z`` on equal scales. One curve has its decades marked."""
    (ax,) = axes_for(ax, 1)
    lines = [ax.plot(values.real, -values.imag, label=name)[0] for name, values in curves]
    if len(curves) == 1:
        _mark_decades(ax, frequency, curves[0][1].conj(), frequency_unit, lines[0].get_color())
    ax.set_title("Impedance plot")
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, _with_unit(f"Re {symbol}", unit), _with_unit(f"−Im {symbol}", unit), lines)


def _mark_decades(ax: "Axes", frequency: Real, points: Complex, unit: str, color: Any) -> None:
    """Label the sample nearest to each power of ten, unless another label is in the way."""
    from matplotlib.ticker import EngFormatter

    usable = (frequency > 0) & np.isfinite(points)
    if not usable.any():
        return
    frequency, points, marked = frequency[usable], points[usable], list[complex]()
    logs, room = np.log10(frequency), 0.1 * max(np.ptp(points.real), np.ptp(points.imag))
    middle = (points.real.min() + points.real.max()) / 2
    for decade in np.unique(np.rint(logs)):
        k = np.argmin(np.abs(logs - decade))
        if all(abs(points[k] - other) > room for other in marked):
            marked.append(points[k])
            place = points[k].real, points[k].imag
            text = EngFormatter(unit)(float(f"{frequency[k]:.3g}"))
            ax.scatter(*place, s=12, color=color)
            shift, side = (-5, "right") if place[0] > middle else (5, "left")
            ax.annotate(text, place, (shift, 3), textcoords="offset points", ha=side, size="small")
