"""Characteristic matrices: solves, determinants and zeros."""
