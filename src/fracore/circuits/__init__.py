"""Electrical circuits with fractional capacitors and inductors."""

from fracore.circuits._analyses.diagnosis import Finding
from fracore.circuits._analyses.meshes import MeshEquations
from fracore.circuits._analyses.ports import Equivalent
from fracore.circuits._circuit.circuit import Circuit
from fracore.circuits._elements.base import Coupling
from fracore.circuits._elements.controlled import CCCS, CCVS, VCCS, VCVS
from fracore.circuits._elements.passive import Capacitor, Inductor, Resistor
from fracore.circuits._elements.sources import CurrentSource, VoltageSource
from fracore.circuits._waveforms import Exponential, PiecewiseLinear, Pulse, Sine

__all__ = [
    "CCCS",
    "CCVS",
    "VCCS",
    "VCVS",
    "Capacitor",
    "Circuit",
    "Coupling",
    "CurrentSource",
    "Equivalent",
    "Exponential",
    "Finding",
    "Inductor",
    "MeshEquations",
    "PiecewiseLinear",
    "Pulse",
    "Resistor",
    "Sine",
    "VoltageSource",
]
