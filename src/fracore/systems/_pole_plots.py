"""Drawing of poles, with the region in which they are unstable."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracore._arrays import Complex
from fracore.systems._plots import axes_for, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The shading reaches this many times beyond the view, so that it survives zooming out.
_SHADING_REACH = 1e3
# The width of the view, over that of the points which it must hold.
_VIEW_MARGIN = 1.2
# The view holds a disc around 0, whose radius is this share of the largest pole.
_DISC_AROUND_ORIGIN = 0.4
_POINTS_ON_ARC = 60
_POINTS_ON_CIRCLE = 400


class _Plane(NamedTuple):
    """A complex plane, with its `unstable` region as a polygon, and points to keep `in_view`."""

    variable: str
    unit: str
    unstable: Complex
    in_view: Complex


def _draw(ax: "Axes", poles: Complex, plane: _Plane, *, title: str) -> "Figure":
    poles = poles[np.isfinite(poles)]
    region = plane.unstable
    ax.fill(region.real, region.imag, color="tab:red", alpha=0.15, linewidth=0, label="Unstable")
    for draw_axis in (ax.axhline, ax.axvline):
        draw_axis(0, color="0.5", linewidth=0.6)
    label = "Eigenvalues" if plane.variable == "λ" else "Poles"
    ax.plot(poles.real, poles.imag, "x", markersize=8, markeredgewidth=1.5, label=label)
    points = np.append(poles, plane.in_view)
    half = _VIEW_MARGIN / 2 * max(np.ptp(points.real), np.ptp(points.imag))
    middle = (points.real.min() + points.real.max()) / 2
    ax.set(xlim=(middle - half, middle + half), ylim=(-half, half), aspect="equal", title=title)
    ax.legend(loc="best" if plane.unit else "upper right", fontsize="small")
    name = f"{plane.variable} ({plane.unit})" if plane.unit else plane.variable
    return finish(ax, f"Re {name}", f"Im {name}")


def _radius(poles: Complex) -> float:
    """Return the size of the largest finite pole, or 1 if that is 0."""
    return float(np.abs(poles[np.isfinite(poles)]).max(initial=0.0)) or 1.0


def plot_sector(poles: Complex, order: float | None, ax: "Axes | None") -> "Figure":
    """Draw eigenvalues in the plane of ``s^order``; without an order, poles and the branch cut."""
    (ax,) = axes_for(ax, 1)
    radius = _radius(poles)
    reach = _SHADING_REACH * radius
    angle = min((order or 1.0) * np.pi / 2, np.pi)
    sector = np.append(0, reach * np.exp(1j * np.linspace(-angle, angle, _POINTS_ON_ARC)))
    in_view = _DISC_AROUND_ORIGIN * radius * np.array([1, 1j, -1, -1j])
    if order is None:
        ax.plot([-reach, 0], [0, 0], ":", color="black", label="Branch cut")
    if order in (None, 1):
        plane = _Plane("s", unit="1/s", unstable=sector, in_view=in_view)
        return _draw(ax, poles, plane, title="Poles" if poles.size else "No poles")
    plane = _Plane("λ", unit=f"1/s^{order:g}", unstable=sector, in_view=in_view)
    title = f"λ = s^{order:g}: unstable where |arg λ| ≤ {np.degrees(angle):.4g}°"
    return _draw(ax, poles, plane, title=title)


def plot_discrete(poles: Complex, order: float | None, ax: "Axes | None") -> "Figure":
    """Draw poles with the unit circle; with an order, eigenvalues with the image of the circle."""
    (ax,) = axes_for(ax, 1)
    # The points are closest together at z = 1, where the image has a corner.
    circle = np.exp(1j * np.pi * (1 - np.cos(np.linspace(0, np.pi, _POINTS_ON_CIRCLE))))
    circle[-1] = 1
    boundary = circle if order is None else circle * (1 - 1 / circle) ** order
    # The region is a ring, from the boundary to a far circle. The boundary lies within |z| <= 2.
    reach = _SHADING_REACH * max(_radius(poles), 2)
    ring = np.append(boundary, reach * circle[::-1])
    plane = _Plane("z" if order is None else "λ", unit="", unstable=ring, in_view=boundary)
    title = "Poles" if order is None else f"λ = z (1 − 1/z)^{order:g}"
    return _draw(ax, poles, plane, title=title)
