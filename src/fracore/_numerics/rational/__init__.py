"""Rational approximation over a band of frequencies."""
