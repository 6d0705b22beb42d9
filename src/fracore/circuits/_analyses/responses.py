"""Responses that compute any other signal of their circuit when it is asked for."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fracore._arrays import AnyArray, Complex, Real
from fracore.circuits._analyses.transient import Transient
from fracore.circuits._elements.laws import CURRENT, VOLTAGE, Quantity
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.circuits._signal_text import read_signal_text
from fracore.circuits._spelling import key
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

_UNITS = {VOLTAGE: "V", CURRENT: "A"}
_AXIS_LABELS = {VOLTAGE: "Voltage (V)", CURRENT: "Current (A)"}


def _quantity(network: Network, name: str) -> Quantity:
    """Return what a curve shows, given the name of its source or of its signal."""
    for source in network.sources.values():
        if key(source.name) == key(name):
            return source._law.gives
    return read_signal_text(name).quantity


def _quantities(network: Network, curves: Sequence[tuple[str, Any]]) -> list[Quantity]:
    """Return the quantities that some curves show, with voltage first."""
    shown = {_quantity(network, name) for name, _ in curves}
    return [quantity for quantity in (VOLTAGE, CURRENT) if quantity in shown]


def _names(signals: Sequence[Signal]) -> tuple[str, ...]:
    return tuple(signal.name for signal in signals)


def _look_up(
    name: str,
    network: Network,
    *,
    known: dict[Signal, AnyArray],
    solve: Callable[[list[Signal]], AnyArray],
) -> AnyArray:
    """Return the values of a signal, and add it to the `known` ones if it has to be computed."""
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
        network = run.model.network
        names = Names(_names(network.states()), network.names(network.sources), _names(signals))
        values = run.solve(signals)
        times = np.array(run.sources.output_times)
        inputs = run.sources.at_output_times()
        super().__init__("Transient", names, times, values, partial(_states, run), inputs)
        self._run = run
        self._known = dict(zip(signals, values, strict=True))

    def __getitem__(self, name: str) -> Real:
        if isinstance(name, str) and "(" not in name:
            return super().__getitem__(name)
        return _look_up(name, self._run.model.network, known=self._known, solve=self._run.solve)

    def _draw(self, curves: list[tuple[str, Real]], ax: "Axes | None") -> "Figure":
        """Draw voltages above currents, unless one `ax` is given for both."""
        network = self._run.model.network
        quantities = _quantities(network, curves)
        is_one_axes = ax is not None and np.size(np.array(ax, object)) == 1
        if len(quantities) < 2 or is_one_axes:
            label = ", ".join(_AXIS_LABELS[quantity] for quantity in quantities)
            return plot_time(self._title, self.time, curves, ax, quantity=label)
        voltages = [curve for curve in curves if _quantity(network, curve[0]) is VOLTAGE]
        currents = [curve for curve in curves if _quantity(network, curve[0]) is CURRENT]
        upper, lower = axes_for(ax, 2)
        plot_time(self._title, self.time, voltages, upper, quantity=_AXIS_LABELS[VOLTAGE])
        if ax is None:
            upper.set_xlabel("")
        return plot_time("", self.time, currents, lower, quantity=_AXIS_LABELS[CURRENT])


class AcResponse(FrequencyResponse):
    """The result of `Circuit.ac`, whose one input is all the sources together."""

    def __init__(self, model: Model, hertz: Real, inputs: Complex, signals: list[Signal]) -> None:
        omega = 2 * np.pi * hertz
        self._solve = partial(model.transfer, (1j * omega).astype(complex), inputs)
        values = self._solve(signals)
        super().__init__(Names((), ("AC",), _names(signals)), omega, values[:, None])
        self.frequency = hertz
        self._network = model.network
        self._inputs = inputs
        self._known = dict(zip(signals, values, strict=True))

    def __getitem__(self, name: str | tuple[str, str]) -> Complex:
        if isinstance(name, tuple):
            return super().__getitem__(name)
        return _look_up(name, self._network, known=self._known, solve=self._solve)

    def _only_current(self) -> complex | None:
        """Return the phasor of the driving current, if one current source is all that drives."""
        sources = zip(self._network.sources.values(), self._inputs, strict=True)
        driving = [(source, phasor) for source, phasor in sources if phasor]
        if len(driving) != 1:
            return None
        source, phasor = driving[0]
        return phasor if source._law.gives is CURRENT else None

    def _draw(
        self, kind: str, curves: list[tuple[str, Complex]], ax: "Axes | Sequence[Axes] | None"
    ) -> "Figure":
        quantities = _quantities(self._network, curves)
        unit = " or ".join(_UNITS[quantity] for quantity in quantities)
        if kind == "bode":
            return plot_bode(
                self.frequency, curves, ax, title="AC sweep", unit="Hz", reference=f"1 {unit}"
            )
        if kind == "nyquist":
            return plot_nyquist(self.frequency, curves, ax, unit=unit)
        symbol = "phasor"
        current = self._only_current()
        # Only a voltage over the one current that causes it is an impedance.
        if quantities == [VOLTAGE] and current is not None:
            curves = [(name, voltage / current) for name, voltage in curves]
            symbol, unit = "Z", "Ω"
        return plot_impedance(
            self.frequency, curves, ax, symbol=symbol, unit=unit, frequency_unit="Hz"
        )
