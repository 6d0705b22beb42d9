"""Characteristic matrices ``M(s) = Σ φ_k(s) M_k``: their solves, determinants, zeros and series."""
