"""Responses that work out any other signal of their circuit when it is asked for."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fracore._arrays import AnyArray, Complex, Real
from fracore.circuits._analyses.transient import Transient
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.systems import (
    FrequencyResponse,
    Names,
    TimeResponse,
    axes_for,
    plot_bode,
    plot_impedance,
    plot_nyquist,
    plot_time,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTITIES = {"V": "Voltage (V)", "A": "Current (A)"}


def _unit(name: str) -> str:
    """Return the unit of a signal, or of a source, whose name starts with V or I too."""
    return "V" if name.lstrip()[0] in "Vv" else "A"


def _units(curves: list[tuple[str, AnyArray]]) -> list[str]:
    return sorted({_unit(name) for name, _ in curves}, reverse=True)


def _names(signals: Sequence[Signal]) -> tuple[str, ...]:
    return tuple(signal.name for signal in signals)


def _look_up(
    name: str,
    network: Network,
    known: dict[Signal, AnyArray],
    solve: Callable[[list[Signal]], AnyArray],
) -> AnyArray:
    for signal, values in known.items():
        if signal.name == name:
            return values
    try:
        signal = network.signal(name)
    except (TypeError, ValueError) as error:
        raise KeyError(str(error)) from None
    if signal not in known:
        known[signal] = solve([signal])[0]
    return known[signal]


def _states(run: Transient, _: Real) -> Real:
    return run.solve(run.model.network.states())


class TransientResponse(TimeResponse):
    """The result of `Circuit.transient`."""

    def __init__(self, run: Transient, signals: list[Signal]) -> None:
        network, drive = run.model.network, run.drive
        names = Names(_names(network.states()), network.names(network.sources), _names(signals))
        values, times = run.solve(signals), np.array(drive.grid[drive.shown])
        super().__init__(
            "Transient", names, times, values, partial(_states, run), drive.at_outputs()
        )
        self._run, self._known = run, dict(zip(signals, values, strict=True))

    def __getitem__(self, name: str) -> Real:
        if isinstance(name, str) and "(" not in name:
            return super().__getitem__(name)
        return _look_up(name, self._run.model.network, self._known, self._run.solve)

    def _draw(self, curves: list[tuple[str, Real]], ax: "Axes | None") -> "Figure":
        """Draw voltages above currents, unless one place is given for both."""
        units = _units(curves)
        if len(units) < 2 or (ax is not None and np.size(np.array(ax, object)) == 1):
            quantity = ", ".join(_QUANTITIES[unit] for unit in units)
            return plot_time(self._title, self.time, curves, ax, quantity=quantity)
        for axes, unit, title in zip(axes_for(ax, 2), units, (self._title, ""), strict=True):
            chosen = [curve for curve in curves if _unit(curve[0]) == unit]
            figure = plot_time(title, self.time, chosen, axes, quantity=_QUANTITIES[unit])
            if title and ax is None:
                axes.set_xlabel("")
        return figure


class AcResponse(FrequencyResponse):
    """The result of `Circuit.ac`, whose one input is all the sources together."""

    def __init__(self, model: Model, hertz: Real, inputs: Complex, signals: list[Signal]) -> None:
        omega = 2 * np.pi * hertz
        self._solve = partial(model.transfer, (1j * omega).astype(complex), inputs)
        values = self._solve(signals)
        super().__init__(Names((), ("AC",), _names(signals)), omega, values[:, None])
        self._network, self._known = model.network, dict(zip(signals, values, strict=True))
        self.frequency, self._inputs = hertz, inputs

    def __getitem__(self, name: str | tuple[str, str]) -> Complex:
        if isinstance(name, tuple):
            return super().__getitem__(name)
        return _look_up(name, self._network, self._known, self._solve)

    def _draw(
        self, kind: str, curves: list[tuple[str, Complex]], ax: "Axes | Sequence[Axes] | None"
    ) -> "Figure":
        units = _units(curves)
        unit = " or ".join(units)
        if kind == "bode":
            return plot_bode(
                self.frequency, curves, ax, title="AC sweep", unit="Hz", reference=f"1 {unit}"
            )
        if kind == "nyquist":
            return plot_nyquist(self.frequency, curves, ax, unit=unit)
        sources = zip(self._network.sources.values(), self._inputs, strict=True)
        driving = [(source, phasor) for source, phasor in sources if phasor]
        symbol = "phasor"
        # Only a voltage over the one current that causes it is an impedance.
        if units == ["V"] and len(driving) == 1 and driving[0][0]._law.gives is CURRENT:
            curves, symbol, unit = [(name, z / driving[0][1]) for name, z in curves], "Z", "Ω"
        return plot_impedance(
            self.frequency, curves, ax, symbol=symbol, unit=unit, frequency_unit="Hz"
        )
