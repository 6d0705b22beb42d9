"""Approximation by systems of order 1."""
