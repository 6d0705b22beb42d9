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

# Names and titles are shown as they are, never read as markup.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LEGEND = 12
# Matplotlib's search for the best place for a legend looks at every point.
_MOST_POINTS_TO_AVOID = 100_000

# Times get a logarithmic axis if there are enough of them, and the last is so many medians away.
_FEWEST_LOGARITHMIC_TIMES = 9
_LOGARITHMIC_SPAN = 20

# A response follows a power law if the slopes between its first few values agree this well.
_VALUES_FOR_SLOPE = 4
_SLOPE_SPREAD = 0.01
# A phase agrees with that of a power law if it lies within this many degrees, modulo 360.
_PHASE_AGREEMENT = 45
# In decibels or degrees. Magnifying a flatter curve would fill the plot with rounding noise.
_SMALLEST_RANGE = 1e-3

# A Nyquist curve comes from infinity if it starts above this gain, with less than this slope.
_LARGE_GAIN = 20
_FALLING_SLOPE = -0.1
# The plot then shows the plane only up to this distance from 0.
_ZOOMED_RADIUS = 3.0

# The least distance between two labels of frequency, as a share of the curve's extent.
_LABEL_SPACING = 0.1


def axes_for(given: "Axes | Sequence[Axes] | None", count: int) -> "list[Axes]":
    """Return the axes that were given, or else a column of them in a new figure."""
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if len(axes) != count:
            raise ValueError(f"this plot needs {count} axes in ax, got {len(axes)}")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("plotting", "Matplotlib", "plot", "matplotlib") from error
    _, grid = pyplot.subplots(count, sharex=True, squeeze=False, layout="constrained")
    return list(grid[:, 0])


def finish(
    ax: "Axes",
    x_label: str,
    y_label: str,
    lines: "Sequence[Line2D]" = (),
    *,
    shortest_legend: int | None = 2,
) -> "Figure":
    """Label the axes, with a legend for `shortest_legend` lines or more, unless that is None."""
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label, **_LITERAL)
    ax.grid(visible=True, alpha=0.3)
    for line in lines:
        if np.size(line.get_xdata()) == 1:
            line.set_marker("o")
    if shortest_legend is not None and shortest_legend <= len(lines) <= _LONGEST_LEGEND:
        _add_legend(ax, lines)
    return cast("Figure", ax.figure)


def _add_legend(ax: "Axes", lines: "Sequence[Line2D]") -> None:
    points = sum(np.size(line.get_xdata()) for line in lines)
    # The names are put in afterwards, since Matplotlib skips a label that starts with _.
    placeholders = [str(k) for k in range(len(lines))]
    legend = ax.legend(
        lines, placeholders, loc="upper right" if points > _MOST_POINTS_TO_AVOID else None
    )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=excerpt(str(line.get_label())), **_LITERAL)


def _is_logarithmic(time: Real) -> bool:
    if time[0] < 0 or len(time) < _FEWEST_LOGARITHMIC_TIMES:
        return False
    return bool(0 < _LOGARITHMIC_SPAN * np.median(time) < time[-1])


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
    logarithmic = _is_logarithmic(time)
    shown = time > 0 if logarithmic else slice(None)
    lines = [ax.plot(time[shown], values[shown], label=name)[0] for name, values in curves]
    if logarithmic:
        ax.set_xscale("log")
    ax.set_title(excerpt(title), **_LITERAL)
    if quantity:
        return finish(ax, "Time (s)", quantity, lines=lines, shortest_legend=1)
    label = excerpt(curves[0][0]) if len(curves) == 1 else "Response"
    return finish(ax, "Time (s)", label, lines=lines)


@without_float_warnings
def _initial_slope(omega: Real, values: Complex) -> float:
    """Return the power of the frequency that the first values follow, or 0 if there is none."""
    first = slice(_VALUES_FOR_SLOPE)
    slopes = np.diff(np.log(np.abs(values[first]))) / np.diff(np.log(omega[first]))
    is_power_law = len(slopes) > 1 and np.ptp(slopes) < _SLOPE_SPREAD
    return float(slopes[0]) if is_power_law else 0.0


def _phase_in_degrees(omega: Real, values: Complex) -> Real:
    """Return the unwrapped phase, on the turn that its slope implies: -225° for ``s^-2.5``."""
    degrees = np.degrees(np.unwrap(np.angle(values)))
    expected = 90 * _initial_slope(omega, values)
    # Closer to 0, a phase that agrees with the expected one is already on its turn.
    if abs(expected) > 180 - _PHASE_AGREEMENT:
        offset = expected - degrees[0]
        if abs((offset + 180) % 360 - 180) < _PHASE_AGREEMENT:
            degrees += 360 * round(offset / 360)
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
        color = magnitudes[-1].get_color()
        phases += lower.plot(omega, _phase_in_degrees(omega, values), color=color)
    if (omega > 0).any():
        for axes in (upper, lower):
            axes.set_xscale("log", nonpositive="mask")
    upper.set_title(excerpt(title or "Bode plot"), **_LITERAL)
    label = f"Magnitude (dB re {reference})" if reference else "Magnitude (dB)"
    finish(upper, "", label, lines=magnitudes, shortest_legend=1 if title else 2)
    for axes in (upper, lower):
        bottom, top = axes.get_ylim()
        if top - bottom < _SMALLEST_RANGE and axes.get_autoscaley_on():
            axes.set_ylim(bottom - 1, top + 1, auto=None)
    return finish(
        lower, f"Frequency ({unit})", "Phase (degrees)", lines=phases, shortest_legend=None
    )


def _with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def plot_nyquist(
    omega: Real,
    curves: list[tuple[str, Complex]],
    ax: "Axes | Sequence[Axes] | None",
    *,
    unit: str = "",
) -> "Figure":
    """Draw values in the complex plane, with their mirror image and the direction of frequency.

    Values with no `unit` are taken for the gain of a loop, and the point -1 is marked.
    """
    (ax,) = axes_for(ax, 1)
    lines = [ax.plot(values.real, values.imag, label=name)[0] for name, values in curves]
    is_loop_gain = not unit
    zoom = is_loop_gain and _needs_zoom(omega, [values for _, values in curves])
    radius = _ZOOMED_RADIUS if zoom else np.inf
    for line, (_, values) in zip(lines, curves, strict=True):
        ax.plot(values.real, -values.imag, "--", color=line.get_color(), linewidth=1)
        _draw_arrow(ax, omega, values, radius=radius, color=line.get_color())
    if is_loop_gain:
        ax.plot(-1, 0, "r+")
    if zoom:
        ax.set(xlim=(-radius, radius), ylim=(-radius, radius))
    ax.set_aspect("equal", adjustable="box" if zoom else "datalim")
    ax.set_title("Nyquist plot")
    x_label, y_label = _with_unit("Real part", unit), _with_unit("Imaginary part", unit)
    return finish(ax, x_label, y_label, lines=lines)


def _needs_zoom(omega: Real, curves: list[Complex]) -> bool:
    """Tell whether a curve from infinity would dwarf the point -1, and all would show near it."""
    comes_from_infinity = any(
        _initial_slope(omega, values) < _FALLING_SLOPE and abs(values[0]) > _LARGE_GAIN
        for values in curves
    )
    return comes_from_infinity and all(
        np.count_nonzero(np.abs(values) < _ZOOMED_RADIUS) > 1 for values in curves
    )


def _draw_arrow(ax: "Axes", omega: Real, values: Complex, *, radius: float, color: Any) -> None:
    """Point towards higher frequencies, half way along the part of a curve within a radius."""
    shown = np.abs(values) < radius
    segments = np.flatnonzero(shown[1:] & shown[:-1])
    if not segments.size:
        return
    arc_lengths = np.abs(values[segments + 1] - values[segments]).cumsum()
    middle = segments[arc_lengths.searchsorted(arc_lengths[-1] / 2)]
    tail, head = values[middle + np.argsort(omega[middle : middle + 2])]
    style = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 16}
    ax.annotate("", xy=(head.real, head.imag), xytext=(tail.real, tail.imag), arrowprops=style)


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
        _, values = curves[0]
        _mark_decades(ax, frequency, values.conj(), unit=frequency_unit, color=lines[0].get_color())
    ax.set_title("Impedance plot")
    ax.set_aspect("equal", adjustable="datalim")
    x_label, y_label = _with_unit(f"Re {symbol}", unit), _with_unit(f"−Im {symbol}", unit)
    return finish(ax, x_label, y_label, lines=lines)


def _mark_decades(ax: "Axes", frequency: Real, points: Complex, *, unit: str, color: Any) -> None:
    """Label the sample nearest to each power of ten, unless another label is in the way."""
    from matplotlib.ticker import EngFormatter

    usable = (frequency > 0) & np.isfinite(points)
    if not usable.any():
        return
    frequency, points = frequency[usable], points[usable]
    exponents = np.log10(frequency)
    spacing = _LABEL_SPACING * max(np.ptp(points.real), np.ptp(points.imag))
    middle = (points.real.min() + points.real.max()) / 2
    marked: list[complex] = []
    for decade in np.unique(np.rint(exponents)):
        k = np.argmin(np.abs(exponents - decade))
        if all(abs(points[k] - other) > spacing for other in marked):
            marked.append(points[k])
            x, y = points[k].real, points[k].imag
            text = EngFormatter(unit)(float(f"{frequency[k]:.3g}"))
            ax.scatter(x, y, s=12, color=color)
            # The label lies on the side that faces the middle of the plot.
            shift, side = (-5, "right") if x > middle else (5, "left")
            ax.annotate(
                text,
                xy=(x, y),
                xytext=(shift, 3),
                textcoords="offset points",
                ha=side,
                size="small",
            )
