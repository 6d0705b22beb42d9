"""Numerical tools that know nothing of systems. Their callers validate."""
