"""The points of AC sweeps and of checks, and the phasors of the sources."""

import cmath
import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real
from fracore._errors import warn
from fracore.circuits._cards import AcCard
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal
from fracore.systems import dynamics_of

# A number of steps that falls short of a whole one by less than this does so only by rounding.
_STEP_ROUNDING = 1e-9
_QUARTER_TURNS = (1, 1j, -1, -1j)
# Test points lie on a ray in the right half plane, with log(abs(s)) kept within this bound.
_TEST_ANGLE = 0.7
_LARGEST_LOG_RATE = 60


def card_frequencies(card: AcCard) -> Real:
    """Return the frequencies of an ``.ac`` card, as ngspice spaces them."""
    if card.kind == "list":
        return np.array(card.listed)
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


def spanning_points(network: Network, count: int) -> list[complex]:
    """Return test points that span the rates at which a reactance equals an extreme resistance."""
    ohms = [abs(value) for value in network.resistances().values() if value] or [1.0]
    log_rates = []
    for element in network.reactive.values():
        if not element.value:
            continue
        # The coefficient value * s^order is an admittance if the law gives the current.
        sign = -1 if element._law.gives is CURRENT else 1
        for resistance in min(ohms), max(ohms):
            log_power = sign * np.log(resistance) - np.log(abs(element.value))
            log_rates.append(log_power / element.order)
    lowest, highest = min(log_rates, default=0.0), max(log_rates, default=0.0)
    log_moduli = np.linspace(lowest - 1, highest + 1, count)
    return list(np.exp(log_moduli.clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE) + 1j * _TEST_ANGLE))
