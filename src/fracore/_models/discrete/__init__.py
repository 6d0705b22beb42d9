"""Discrete-time systems: their memory, recurrence and transfer matrix."""
