"""AC sweeps: their frequencies, and the phasors of the sources."""

import cmath
import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real
from fracore._errors import warn
from fracore.circuits._cards import AcCard
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.systems import dynamics_of

# A number of steps that falls short of a whole one by less than this does so only by rounding.
_STEP_ROUNDING = 1e-9
_QUARTER_TURNS = (1, 1j, -1, -1j)


def card_frequencies(card: AcCard) -> Real:
    """Return the frequencies of an ``.ac`` card, as ngspice spaces them."""
    if card.kind == "lin":
        check_memory(8.0 * card.points, "the .ac card")
        return np.linspace(card.start, card.stop, card.points)
    base = 10.0 if card.kind == "dec" else 2.0
    steps = math.floor(card.points * math.log(card.stop / card.start, base) + _STEP_ROUNDING)
    check_memory(8.0 * steps, "the .ac card")
    if card.kind == "dec":
        return np.geomspace(card.start, card.stop, steps + 1)
    return card.start * base ** (np.arange(steps + 1) / card.points)


def natural_frequencies(model: Model, signals: list[Signal]) -> Real:
    """Return frequencies in hertz that cover the corners and resonances of some signals."""
    system = model.equations.system(signals)
    return dynamics_of(system).default_frequencies(system.C, system.D) / (2 * math.pi)


def _unit_phasor(degrees: float) -> complex:
    """Return a unit phasor, which is exact at whole quarter turns."""
    quarters, remainder = divmod(degrees, 90)
    return _QUARTER_TURNS[int(quarters % 4)] * cmath.rect(1, math.radians(remainder))


def source_phasors(network: Network) -> Complex:
    """Return the AC value of each source."""
    sources = network.sources.values()
    values = np.array([source.ac * _unit_phasor(source.phase) for source in sources], complex)
    if not values.any():
        warn("no source has an AC value, so every phasor is zero; give one source AC 1")
    return values
