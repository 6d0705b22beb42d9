"""Continuous-time systems without delays."""
