"""Fitting a circuit's values to an impedance spectrum."""

from fracore.circuits._fit.fitting import fit_circuit
from fracore.circuits._fit.result import FitResult

__all__ = ["FitResult", "fit_circuit"]
