"""Positive realizations."""
