"""Solvers: arrays in, arrays out. Their callers validate."""
