"""Transients, sweeps, equivalents and diagnoses of a circuit."""
