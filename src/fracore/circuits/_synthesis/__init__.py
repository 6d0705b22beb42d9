"""Ordinary circuits that approximate fractional ones."""
