"""What only Roesser models return."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fracore import _kernels
from fracore._arguments.options import check_choice
from fracore._arrays import Real, frozen
from fracore.systems._arguments import Names
from fracore.systems._plots import axes_for
from fracore.systems._results import find_signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PLOTS = 16
_MOST_PLOTS_IN_ONE_ROW = 3
# The width and the height of each plot, in inches.
_PLOT_WIDTH, _PLOT_HEIGHT = 4.8, 4.2


@dataclass(frozen=True, eq=False)
class SeriesCoefficients:
    """The transition matrices T_ij of a Roesser model.

    Attributes
    ----------
    values : (count1, count2, n, n) ndarray
        ``values[k, l]`` is T_ij for ``i = start[0] + k`` and ``j = start[1] + l``.
    start : (int, int)
        The least i and the least j for which any T_ij is not zero.
    """

    values: Real
    start: tuple[int, int]


class SurfaceResponse:
    """The outputs and states of a Roesser model on a grid. It unpacks as ``t1, t2, y``.

    Models return these; users do not build them. ``response[name]`` is the output, state or
    input of that name.

    Attributes
    ----------
    t1, t2 : ndarray
        (N1,) and (N2,). `time` is the pair.
    outputs : ndarray
        (p, N1, N2) for a forced response, (p, m, N1, N2) for a step response, and (N1, N2)
        whenever there is one output and at most one input.
    states : ndarray
        (n, N1, N2), or (n, m, N1, N2) where `outputs` has four axes. Computed when first read.
    inputs : ndarray
        (m, N1, N2), or (m, m, N1, N2) where `outputs` has four axes, or (N1, N2) where it has two
        and there is an input.

    Examples
    --------
    >>> model = fc.Roesser(-np.eye(2), [1, 1], [1, 1], horizontal=1, order=1)
    >>> t1, t2, y = model.step_response([0, 1], [0, 100])
    >>> y.round(4)
    array([[0.    , 1.    ],
           [0.6321, 1.6321]])
    """

    def __init__(
        self,
        title: str,
        *,
        names: Names,
        time: tuple[Real, Real],
        outputs: Real,
        states: Callable[[], Real],
        inputs: Real,
    ) -> None:
        self._title = title
        self._names = names
        self._states = _kernels.keep_choice(states)
        self.t1, self.t2 = frozen(time[0]), frozen(time[1])
        self.time = self.t1, self.t2
        self._shape = outputs.shape[-2:]
        self.outputs = outputs.reshape(self._shape) if names.single else outputs
        self.inputs = np.broadcast_to(inputs, inputs.shape[:-2] + self._shape)
        if names.single and names.inputs:
            self.inputs = self.inputs[(0,) * (inputs.ndim - 2)]

    @cached_property
    def states(self) -> Real:
        """The states, computed when first read."""
        states = self._states()
        return states.reshape(len(states), *self._shape) if self._names.single else states

    def __iter__(self) -> Iterator[Real]:
        return iter((self.t1, self.t2, self.outputs))

    def __getitem__(self, name: str) -> Real:
        names = self._names
        group, index = find_signal(name, [names.outputs, names.states, names.inputs])
        values: Real = getattr(self, ("outputs", "states", "inputs")[group])
        return values if values.ndim == 2 else np.asarray(values[index])

    def __repr__(self) -> str:
        return (
            f"<SurfaceResponse: {self._title.lower()} of {', '.join(self._names.outputs)} at "
            f"{len(self.t1)} x {len(self.t2)} points up to ({self.t1[-1]:g}, {self.t2[-1]:g})>"
        )

    def _surfaces(self, signals: str | Sequence[str] | None) -> list[tuple[str, Real]]:
        """Return the title and the (N1, N2) values of each plot."""
        if signals is None:
            signals = self._names.outputs
        elif isinstance(signals, str):
            signals = [signals]
        inputs = self._names.inputs
        surfaces = []
        for name in signals:
            values = self[name]
            one_for_each_input = values.ndim == 3 and len(inputs) > 1
            for k, plane in enumerate(values.reshape(-1, *self._shape)):
                title = f"{name} from {inputs[k]}" if one_for_each_input else name
                surfaces.append((title, plane))
        return surfaces

    def plot(
        self,
        signals: str | Sequence[str] | None = None,
        *,
        kind: str = "surface",
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw each signal over the rectangle, in a plot of its own.

        Parameters
        ----------
        signals : str or sequence of str, optional
            Names of outputs, states or inputs, for up to 16 plots. The default is all outputs.
        kind : {"surface", "map"}
            A surface in three dimensions, or a flat map of colours.
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw, one for each plot. A surface needs ``projection="3d"``. The default is
            a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> t = np.linspace(0, 5, 21)
        >>> model = fc.Roesser([[-1, 1], [-1, -1]], [1, 0], horizontal=1, order=0.8)
        >>> figure = model.step_response(t, t).plot()
        """
        check_choice(kind, "kind", ("surface", "map"))
        surfaces = self._surfaces(signals)
        is_3d = kind == "surface"
        if not 0 < len(surfaces) <= _MOST_PLOTS:
            raise ValueError(
                f"a figure holds 1 to {_MOST_PLOTS} plots, not {len(surfaces)}; name the signals"
            )
        if min(self._shape) < 2:
            raise ValueError(f"a plot needs two times along each axis, got {self._shape}")
        axes: list[Any] = (
            _new_axes(len(surfaces), is_3d=is_3d) if ax is None else axes_for(ax, len(surfaces))
        )
        if any((each.name == "3d") != is_3d for each in axes):
            raise ValueError('ax must have projection="3d" for a surface, and not for a map')
        grid = np.meshgrid(self.t1, self.t2, indexing="ij")
        for each, (name, values) in zip(axes, surfaces, strict=True):
            shown = np.where(np.isfinite(values), values, np.nan)
            if is_3d:
                each.plot_surface(*grid, shown, cmap="viridis", rcount=100, ccount=100)
                each.view_init(elev=25, azim=-125)
                each.set_box_aspect(None, zoom=0.9)
            else:
                colours = each.pcolormesh(*grid, shown, shading="gouraud")
                each.figure.colorbar(colours, ax=each)
            each.set(xlabel="$t_1$", ylabel="$t_2$")
            each.set_title(name, parse_math=False)
        if ax is None:
            axes[0].figure.suptitle(self._title)
        return cast("Figure", axes[0].figure)


def _new_axes(count: int, *, is_3d: bool) -> list[Any]:
    """Return the axes of a new figure, in rows."""
    figure: Any = axes_for(None, 1)[0].figure
    columns = count if count <= _MOST_PLOTS_IN_ONE_ROW else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure.clear()
    figure.set_size_inches(_PLOT_WIDTH * columns, _PLOT_HEIGHT * rows)
    projection = "3d" if is_3d else None
    return [figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(count)]
