"""Responses of systems with delayed states."""
